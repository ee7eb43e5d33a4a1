//! Checks writes. The trigger checks the old row. The RLS policy's `WITH CHECK` checks the new one, after all triggers.

use std::rc::Rc;

use super::row::TableRow;
use super::{audit, clauses};
use crate::lang::document::model::Access;
use crate::lang::ir::Stage;
use crate::lang::stored::{Clause, Reason, Subject};
use crate::pg::facts::effects::{Effect, RowInFlight};
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::installed::graph::FactId;
use crate::pg::installed::messages;
use crate::pg::installed::protection::{Protection, TableColumn, incomplete};

/// The change to one row. `assigned` says whether the statement names a column in its `SET` list.
pub enum Write<'p, 'a> {
    Insert { new: TableRow<'p> },
    Update { old: TableRow<'p>, new: TableRow<'p>, assigned: &'a dyn Fn(&TableColumn) -> bool },
    Delete { old: TableRow<'p> },
}

impl<'p> Write<'p, '_> {
    fn access(&self) -> Access {
        match self {
            Self::Insert { .. } => Access::Insert,
            Self::Update { .. } => Access::Update,
            Self::Delete { .. } => Access::Delete,
        }
    }

    /// The old and the new row.
    pub fn rows(&self) -> (Option<&TableRow<'p>>, Option<&TableRow<'p>>) {
        match self {
            Self::Insert { new } => (None, Some(new)),
            Self::Update { old, new, .. } => (Some(old), Some(new)),
            Self::Delete { old } => (Some(old), None),
        }
    }

    pub fn protection(&self) -> &'p Protection {
        let (Self::Insert { new: row } | Self::Update { old: row, .. } | Self::Delete { old: row }) = self;
        row.protection()
    }

    /// Works out what the write does to each property. Where NULL is written over a hidden value, the new row gets that
    /// value back; those columns are the second result.
    pub fn find_effects(&mut self, facts: &Rc<Facts>) -> (Vec<Effect>, Vec<&'p TableColumn>) {
        let (protection, mut kept) = (self.protection(), Vec::new());
        let rules = &protection.rules;
        let mut effects = vec![Effect::default(); rules.properties.len()];
        for ((index, property), effect) in rules.properties.iter().enumerate().zip(&mut effects) {
            let column = protection.column(property.column);
            match self {
                Self::Insert { new }
                    if !column.generated
                        && rules.insert.iter().any(|clause| clause.about == Subject::Property(index)) =>
                {
                    let mut default = TableRow::of_nulls(protection);
                    effect.written = !(default.set_default(facts, column) && default.agrees(new, column));
                }
                Self::Update { old, new, assigned } => {
                    effect.hidden = property.read.is_some_and(|visible| !old.holds(facts, visible));
                    let mut overwrite =
                        rules.update_old.iter().filter(|clause| clause.about == Subject::Overwrite(index));
                    effect.must_stay_hidden =
                        effect.hidden && !overwrite.all(|clause| old.holds(facts, clause.condition));
                    if column.generated {
                        continue;
                    }
                    // Whether a guess equals a hidden value must make no difference.
                    effect.written =
                        if effect.hidden { assigned(column) && !new.is_null(column) } else { !old.agrees(new, column) };
                    if effect.hidden && new.is_null(column) && !old.is_null(column) {
                        new.copy_from(old, column);
                        kept.push(column);
                    }
                }
                _ => {}
            }
        }
        if let Self::Update { old, new, .. } = self {
            // A column that is no property is masked here because another partition generates it.
            for (number, slots) in &protection.masks {
                if let Some(column) = protection.columns.iter().find(|column| column.number == *number)
                    && !column.generated
                    && new.is_null(column)
                    && !old.is_null(column)
                    && !slots.iter().all(|slot| old.holds(facts, *slot))
                {
                    new.copy_from(old, column);
                    kept.push(column);
                }
            }
        }
        (effects, kept)
    }

    /// Checks the old row and then the new one, and returns the first clause that refuses the write.
    ///
    /// `complete_new_row` runs once the old row has passed, and returns whether the new row is to be checked here.
    /// `witness` is told the outcome of each check.
    pub fn first_refusal(
        &mut self,
        facts: &Rc<Facts>,
        (access, effects): (Access, &[Effect]),
        complete_new_row: impl FnOnce(&mut Self) -> bool,
        mut witness: impl FnMut(Stage, Subject, &TableRow, bool),
    ) -> Option<(Stage, &'p Clause)> {
        let rules = &self.protection().rules;
        let mut check = |stage: Stage, row: &TableRow| {
            let violated = clauses::first_violated(
                clauses::of(rules, access, stage),
                |subject| clauses::applies(subject, effects),
                |clause| row.holds(facts, clause.condition),
                |subject, passed| witness(stage, subject, row, passed),
            );
            violated.map(|clause| (stage, clause))
        };
        if let Some(refusal) = self.rows().0.and_then(|old| check(Stage::Old, old)) {
            return Some(refusal);
        }
        if complete_new_row(self) { check(Stage::New, self.rows().1?) } else { None }
    }
}

/// Notes that the row which was just updated is moving to another partition.
pub(super) fn start_move(facts: &Facts) {
    if let Some(row) = facts.row_in_flight.borrow_mut().as_mut() {
        row.moving = true;
    }
}

/// The trigger's check of one row. It returns the columns whose old values are to be kept, or `None` to skip the row.
///
/// `checks_new_row` is set for a foreign partition, whose new rows PostgreSQL does not check.
pub(super) fn guard<'p>(
    facts: &Rc<Facts>,
    write: &mut Write<'p, '_>,
    checks_new_row: bool,
) -> Option<Vec<&'p TableColumn>> {
    let protection = write.protection();
    let rules = &protection.rules;
    let earlier = facts.row_in_flight.take().filter(|row| Rc::ptr_eq(&row.rules, rules));
    let (moving, updated) = earlier.map_or((false, Vec::new()), |row| (row.moving, row.updated));
    let (access, (effects, kept)) = match write.access() {
        Access::Insert if moving && checks_new_row => (Access::Update, (updated.clone(), Vec::new())),
        access => (access, write.find_effects(facts)),
    };
    if let Some((stage, clause)) = write.first_refusal(facts, (access, &effects), |_| checks_new_row, |_, _, _, _| ()) {
        if stage == Stage::Old && protection.skips_refusals() && clause.is_about_row() {
            return None;
        }
        refuse(facts, protection, access, clause, stage);
    }
    let (inserted, updated) = if access == Access::Insert { (effects, updated) } else { (Vec::new(), effects) };
    facts.row_in_flight.replace(Some(RowInFlight { rules: rules.clone(), inserted, updated, moving: false }));
    Some(kept)
}

/// The RLS policy's check of one row. `outcomes` says which clauses hold for the new row, or for a deleted one.
///
/// If the trigger has not recorded the write's effects, every clause applies.
pub(super) fn require(facts: &Facts, protection: &Protection, access: Access, outcomes: &[bool]) {
    if facts.unchecked {
        return;
    }
    let stage = if access == Access::Delete { Stage::Old } else { Stage::New };
    let all = clauses::of(&protection.rules, access, stage);
    if all.len() != outcomes.len() {
        incomplete(protection.relation);
    }
    let failed = {
        let in_flight = facts.row_in_flight.borrow();
        let same = in_flight.as_ref().filter(|row| Rc::ptr_eq(&row.rules, &protection.rules));
        let effects = same.map_or(&[][..], |row| row.effects(access));
        all.iter().zip(outcomes).find(|(clause, holds)| !**holds && clauses::applies(clause.about, effects))
    };
    if let Some((clause, _)) = failed {
        refuse(facts, protection, access, clause, stage);
    }
}

/// Logs the refusal, and raises an error that names the permissions which could have allowed the write.
fn refuse(facts: &Facts, protection: &Protection, access: Access, clause: &Clause, stage: Stage) -> ! {
    let row = if stage == Stage::Old { "the row as it is" } else { "the new row" };
    let (rules, verb) = (&protection.rules, access.name());
    let property = match clause.about {
        Subject::Property(index) | Subject::Overwrite(index) | Subject::Disclosure(index) => {
            rules.properties.get(index)
        }
        Subject::Identity | Subject::Row => None,
    };
    let is_enabled = |reason: &&Reason| {
        reason.disabled.as_ref().is_none_or(|disabled| !disabled.is_well_formed() || !facts.holds(FactId::of(disabled)))
    };
    let reasons: Vec<&Reason> = clause.reasons.iter().filter(is_enabled).collect();
    let names = reasons.iter().map(|reason| reason.permission.as_str()).collect::<Vec<_>>().join(", ");
    let detail = match (clause.about, reasons.len()) {
        (Subject::Identity, _) => "The session has no user.".to_owned(),
        (Subject::Disclosure(_), _) => {
            "The change would make the property visible, which needs permission to write it.".to_owned()
        }
        (Subject::Overwrite(_), 0) => "The property is hidden, and no permission allows writing over it.".to_owned(),
        (_, 0) => format!("No enabled permission allows {verb}."),
        (_, 1) => format!("Permission {names} does not hold for {row}."),
        _ => format!("None of the permissions {names} holds for {row}."),
    };
    let target =
        property.map_or(rules.entity.clone(), |property| format!("property {} of {}", property.name, rules.entity));
    let (stored, mut messages) = (messages::of(&rules.entity).permissions, Vec::<&str>::new());
    for message in reasons.iter().filter_map(|reason| reason.message.as_ref().or(stored.get(&reason.permission))) {
        let message = message.trim();
        if !messages.contains(&message) {
            messages.push(message);
        }
    }
    let said = if messages.is_empty() { String::new() } else { format!(": {}", messages.join(" ")) };
    let hint = match clause.about {
        Subject::Identity => user::HOW_TO_SET,
        _ => "time_permissions.explain() shows which condition decided.",
    };
    audit::log(facts, &format!("refused to {verb} {target}"));
    let table = catalog::relation_name(protection.relation);
    let column = property.map(|property| protection.column(property.column).name.clone());
    let error =
        Error::new(code::PRIVILEGE, format!("permission denied to {verb} {target}{said}")).detail(detail).hint(hint);
    Error { schema: Some(table.schema), table: Some(table.name), column, ..error }.raise()
}
