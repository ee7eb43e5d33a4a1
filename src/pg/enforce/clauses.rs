//! Decides which clauses apply to a write, and which of them refuses it.
//!
//! The trigger, the RLS policy's check of the new row and `can` all decide here, so they cannot disagree.

use crate::lang::document::model::Access;
use crate::lang::ir::Stage;
use crate::lang::stored::{Clause, Rules, Subject};
use crate::pg::facts::effects::Effect;

/// The clauses that the old or the new row of a write must satisfy, in the order in which they are checked.
pub fn of(rules: &Rules, access: Access, stage: Stage) -> &[Clause] {
    if stage == Stage::Old { rules.for_old_row(access) } else { rules.for_new_row(access) }
}

/// Whether the clauses about `subject` apply to a write with these effects. They do if the effect is not known.
pub(super) fn applies(subject: Subject, effects: &[Effect]) -> bool {
    let effect = |property: usize| effects.get(property);
    match subject {
        Subject::Identity | Subject::Row => true,
        Subject::Property(property) => effect(property).is_none_or(|effect| effect.written),
        Subject::Overwrite(property) => effect(property).is_none_or(|effect| effect.written && effect.hidden),
        Subject::Disclosure(property) => effect(property).is_none_or(|effect| effect.must_stay_hidden),
    }
}

/// The first clause that applies and does not hold. `witness` is told, for each subject that is checked, if it passed.
pub fn first_violated(
    clauses: &[Clause],
    applies: impl Fn(Subject) -> bool,
    holds: impl Fn(&Clause) -> bool,
    mut witness: impl FnMut(Subject, bool),
) -> Option<&Clause> {
    // That there is a user at all counts as a part of the check on the row.
    let subject = |clause: &Clause| if clause.about == Subject::Identity { Subject::Row } else { clause.about };
    let groups = clauses.chunk_by(|one, next| subject(one) == subject(next));
    groups.filter(|group| applies(group[0].about)).find_map(|group| {
        let violated = group.iter().find(|clause| !holds(clause));
        witness(subject(&group[0]), violated.is_none());
        violated
    })
}
