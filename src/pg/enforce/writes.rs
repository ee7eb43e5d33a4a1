//! Judges writes. The trigger judges the old row; the policy's WITH CHECK, after all triggers, the new one.

use std::rc::Rc;

use super::audit;
use super::row::Row;
use crate::lang::document::model::Access;
use crate::lang::stored::{Clause, Reason, Subject};
use crate::pg::facts::effects::{Effect, RowInFlight};
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::installed::graph::FactId;
use crate::pg::installed::protection::{Column, Protection, incomplete};

pub enum Write<'p, 'a> {
    Insert { new: Row<'p> },
    Update { old: Row<'p>, new: Row<'p>, assigned: &'a dyn Fn(&Column) -> bool },
    Delete { old: Row<'p> },
}

pub fn applies(clause: &Clause, effects: &[Effect]) -> bool {
    let effect = |property: usize| effects.get(property);
    match clause.about {
        Subject::Identity | Subject::Row => true,
        Subject::Property(property) => effect(property).is_none_or(|effect| effect.written),
        Subject::Overwrite(property) => effect(property).is_none_or(|effect| effect.written && effect.hidden),
        Subject::Disclosure(property) => effect(property).is_none_or(|effect| effect.must_stay_hidden),
    }
}

impl<'p> Write<'p, '_> {
    pub fn access(&self) -> Access {
        match self {
            Self::Insert { .. } => Access::Insert,
            Self::Update { .. } => Access::Update,
            Self::Delete { .. } => Access::Delete,
        }
    }

    pub fn rows(&self) -> (Option<&Row<'p>>, Option<&Row<'p>>) {
        match self {
            Self::Insert { new } => (None, Some(new)),
            Self::Update { old, new, .. } => (Some(old), Some(new)),
            Self::Delete { old } => (Some(old), None),
        }
    }

    pub fn protection(&self) -> &'p Protection {
        let (Self::Insert { new: row } | Self::Update { old: row, .. } | Self::Delete { old: row }) = self;
        row.protection
    }

    /// The effect on each property. Where NULL is written over a hidden value, the new row gets that value back;
    /// those columns are the second result.
    pub fn settle(&mut self, facts: &Rc<Facts>) -> (Vec<Effect>, Vec<&'p Column>) {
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
                    let mut default = Row::of_nulls(protection);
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
        (effects, kept)
    }
}

/// The first of the clauses that applies and does not hold.
pub fn violated<'c>(
    facts: &Rc<Facts>,
    clauses: &'c [Clause],
    effects: &[Effect],
    row: Option<&Row>,
) -> Option<&'c Clause> {
    let row = row?;
    clauses.iter().find(|clause| applies(clause, effects) && !row.holds(facts, clause.condition))
}

pub fn start_move(facts: &Facts) {
    if let Some(row) = facts.row_in_flight.borrow_mut().as_mut() {
        row.moving = true;
    }
}

/// The columns whose old values are to be kept, or `None` to pass over the row.
/// `judges_new` is for a foreign partition, whose new rows PostgreSQL does not check.
pub fn guard<'p>(facts: &Rc<Facts>, write: &mut Write<'p, '_>, judges_new: bool) -> Option<Vec<&'p Column>> {
    let protection = write.protection();
    let rules = &protection.rules;
    let earlier = facts.row_in_flight.take().filter(|row| Rc::ptr_eq(&row.rules, rules));
    let (moving, updated) = earlier.map(|row| (row.moving, row.updated)).unwrap_or_default();
    let (access, (effects, kept)) = match write.access() {
        Access::Insert if moving && judges_new => (Access::Update, (updated.clone(), Vec::new())),
        access => (access, write.settle(facts)),
    };
    let (old, new) = write.rows();
    if let Some(clause) = violated(facts, rules.for_old_row(access), &effects, old) {
        if protection.skips_refusals() && clause.is_about_row() {
            return None;
        }
        refuse(facts, protection, access, clause, "the row as it is");
    }
    if let Some(clause) = violated(facts, rules.for_new_row(access), &effects, new.filter(|_| judges_new)) {
        refuse(facts, protection, access, clause, "the new row");
    }
    let (inserted, updated) = if access == Access::Insert { (effects, updated) } else { (Vec::new(), effects) };
    facts.row_in_flight.replace(Some(RowInFlight { rules: rules.clone(), inserted, updated, moving: false }));
    Some(kept)
}

/// `outcomes` are those of the new row's clauses, or of a deleted row's.
/// Without word from the trigger, every clause applies.
pub fn require(facts: &Facts, protection: &Protection, access: Access, outcomes: &[bool]) {
    if facts.unchecked {
        return;
    }
    let (clauses, row) = match access {
        Access::Delete => (protection.rules.for_old_row(access), "the row as it is"),
        _ => (protection.rules.for_new_row(access), "the new row"),
    };
    if clauses.len() != outcomes.len() {
        incomplete(protection.relation);
    }
    let failed = {
        let in_flight = facts.row_in_flight.borrow();
        let same = in_flight.as_ref().filter(|row| Rc::ptr_eq(&row.rules, &protection.rules));
        let effects = same.map_or(&[][..], |row| row.effects(access));
        clauses.iter().zip(outcomes).find(|(clause, holds)| !**holds && applies(clause, effects))
    };
    if let Some((clause, _)) = failed {
        refuse(facts, protection, access, clause, row);
    }
}

fn refuse(facts: &Facts, protection: &Protection, access: Access, clause: &Clause, row: &str) -> ! {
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
    let mut messages: Vec<&str> = Vec::new();
    for message in reasons.iter().filter_map(|reason| reason.message.as_deref()).map(str::trim) {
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
