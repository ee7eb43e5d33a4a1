//! Makes the checks that decide a question, in the order in which a real statement would make them.

use std::rc::Rc;

use super::names::{
    action_without_row, asked_actions, expect_no_view, find_column, find_table, split_key, unknown_action,
    unprotected_column,
};
use super::proposed::{find_effects, generate_columns, proposed_row};
use super::question::{JsonRow, Question};
use crate::lang::document::model::Access;
use crate::lang::ir::Stage;
use crate::lang::stored::{Slot, StoredAction, Subject};
use crate::pg::enforce::clauses;
use crate::pg::enforce::row::TableRow;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::enforce::writes::Write;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::call::Call;
use crate::pg::ffi::error::bad_argument;
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::protection::{Protection, TableColumn, masks};
use crate::pg::planner::specialise::fold::truth_for_all_rows;

/// One step of a decision, as it is reported to the witness.
pub struct Check<'c> {
    pub access: Access,
    pub aspect: Aspect<'c>,
    /// The row that was checked. Without one, the check is about any row that there could be.
    pub row: Option<&'c TableRow<'c>>,
    pub passed: bool,
}

/// What a check is about.
#[derive(Clone, Copy)]
pub enum Aspect<'c> {
    /// The calling role's privilege on the table or a column.
    Grant(Option<&'c TableColumn>),
    /// Whether the user can read a row with the key.
    Found,
    /// The permissions on the old or the new row as a whole.
    Row(Stage),
    /// The permissions on one column of the old or the new row.
    Property(Stage, &'c TableColumn),
    /// Whether the user may write over a value that is hidden from them.
    Overwrite(&'c TableColumn),
    /// Whether a hidden value stays hidden after the change.
    Disclosure(&'c TableColumn),
    /// The condition of the action with this name.
    Action(&'c str),
}

impl<'c> Aspect<'c> {
    /// What the clauses about `subject` check.
    fn of(protection: &'c Protection, stage: Stage, subject: Subject) -> Self {
        let column =
            |index: usize| protection.rules.properties.get(index).map(|property| protection.column(property.column));
        let of_column = match subject {
            Subject::Identity | Subject::Row => None,
            Subject::Property(index) => column(index).map(|column| Self::Property(stage, column)),
            Subject::Overwrite(index) => column(index).map(Self::Overwrite),
            Subject::Disclosure(index) => column(index).map(Self::Disclosure),
        };
        of_column.unwrap_or(Self::Row(stage))
    }
}

impl<'c> Check<'c> {
    fn new(access: Access, aspect: Aspect<'c>, row: Option<&'c TableRow<'c>>) -> Self {
        Self { access, aspect, row, passed: false }
    }

    /// Tells the witness how the check came out, and returns that outcome.
    fn report(self, witness: &mut impl FnMut(&Check), passed: bool) -> bool {
        witness(&Self { passed, ..self });
        passed
    }
}

/// The user whom a question is about, and how the calling database role bears on the answer.
pub struct Asker {
    pub facts: Rc<Facts>,
    /// Whether the caller's GRANTs count. They do not for a role that bypasses the rules, which asks on a user's
    /// behalf.
    pub needs_grants: bool,
    /// A role that bypasses the rules and acts as no user may do everything.
    pub is_unrestricted: bool,
}

impl Asker {
    /// The user and the database role that a SQL function was called for.
    pub fn of(call: &Call) -> Self {
        let facts = facts_of_call(call);
        let bypasses = facts.unchecked || role::bypasses_rules(role::current());
        let facts = if facts.unchecked { facts.with_claims(facts.claims.clone()) } else { facts };
        let is_unrestricted = bypasses && role::session_bypasses_rules() && user::claimed(&facts).user.is_none();
        Self { facts, needs_grants: !bypasses, is_unrestricted }
    }

    pub fn can(&self, question: &Question) -> bool {
        self.decide(question, &mut |_| {})
    }

    /// Answers the question, and reports each check on an entity to `witness`. It stops at the first that fails.
    pub fn decide(&self, question: &Question, witness: &mut impl FnMut(&Check)) -> bool {
        let Some(entity) = question.entity else { return self.can_without_entity(question.access) };
        let relation = find_table(&self.facts, entity);
        let Some(protection) = Protection::of(relation) else {
            expect_no_view(relation, entity);
            let accesses = question.accesses().unwrap_or_else(|| unknown_action(question.access, Some(entity), []));
            let column = question.property.map(|name| unprotected_column(relation, name));
            return accesses.into_iter().all(|access| {
                Check::new(access, Aspect::Grant(None), None).report(witness, self.is_granted(relation, column, access))
            });
        };
        let column = question.property.map(|name| find_column(&protection, name));
        let accesses = question.accesses();
        let actions = accesses.is_none().then(|| asked_actions(&protection, question.access));
        let row = question.key.as_ref().map(|key| self.visible_row(&protection, key, false));
        let (is_found, row) = (row.as_ref().is_none_or(Option::is_some), row.flatten());
        let row = row.as_ref();
        if question.key.is_some() && !Check::new(Access::Read, Aspect::Found, row).report(witness, is_found) {
            return false;
        }
        let is_readable = |witness: &mut _| {
            row.is_some()
                || self.is_unrestricted
                || Check::new(Access::Read, Aspect::Row(Stage::Old), None)
                    .report(witness, self.may_hold(&protection, protection.rules.read, None))
        };
        if let Some(actions) = actions {
            return is_readable(witness)
                && actions.iter().any(|action| {
                    Check::new(Access::Read, Aspect::Action(&action.name), row)
                        .report(witness, self.is_unrestricted || self.may_hold(&protection, action.when, row))
                });
        }
        accesses.into_iter().flatten().all(|access| {
            let is_granted = self.is_granted(relation, column.map(|column| column.number), access);
            Check::new(access, Aspect::Grant(column), None).report(witness, is_granted)
                && (access == Access::Insert || is_readable(witness))
                && (self.is_unrestricted
                    || self.can_access(&protection, access, (row, column), question.new_row.as_ref(), witness))
        })
    }

    /// Answers for an action that has no row, or for a named permission.
    fn can_without_entity(&self, name: &str) -> bool {
        let (facts, installed) = (&self.facts, self.facts.installed());
        if let Some(action) = action_without_row(installed, name) {
            return self.is_unrestricted || user::exists(facts) && facts.holds(action.when);
        }
        if Access::parse(name).is_some() {
            bad_argument(&format!("the access \"{name}\" needs an entity"));
        }
        // Rows in the database may give permissions that the policy does not mention.
        let known = &installed.permission_names;
        if known.is_empty() || installed.entity_actions.contains(name) && !known.iter().any(|known| known == name) {
            unknown_action(name, None, installed.actions.iter().map(|action| action.name.as_str()));
        }
        self.is_unrestricted || user::permissions(facts).contains(name.as_bytes())
    }

    fn is_granted(&self, relation: Oid, column: Option<i16>, access: Access) -> bool {
        !self.needs_grants || role::is_granted(relation, column, access)
    }

    /// The row with this key, if the user can read it. A hidden row looks the same as a missing one.
    pub fn visible_row<'p>(&self, protection: &'p Protection, key: &str, locked: bool) -> Option<TableRow<'p>> {
        let (rules, key) = (&protection.rules, split_key(protection, key));
        let granted =
            |slot: &usize| self.is_granted(protection.relation, Some(protection.column(*slot).number), Access::Read);
        let row = rules.key.iter().all(granted).then(|| TableRow::fetch(protection, &self.facts, &key, locked))??;
        // A search by a hidden key finds nothing.
        let key_masks = rules.key.iter().flat_map(|slot| masks(protection, protection.column(*slot)));
        let is_readable = || {
            std::iter::once(&rules.read).chain(key_masks).all(|slot| row.holds(&self.facts, *slot))
                && (!(self.needs_grants && protection.has_other_policies)
                    || TableRow::is_found(protection, &self.facts, &key))
        };
        (self.is_unrestricted || is_readable()).then_some(row)
    }

    /// Whether the user can read the row, and the action's condition holds for it.
    pub fn can_act(&self, protection: &Protection, action: &StoredAction<Slot>, row: Option<&TableRow>) -> bool {
        self.is_unrestricted
            || [protection.rules.read, action.when].into_iter().all(|slot| self.may_hold(protection, slot, row))
    }

    /// Whether a condition holds for this row or, without one, for some row that there could be.
    fn may_hold(&self, protection: &Protection, condition: Slot, row: Option<&TableRow>) -> bool {
        match row {
            Some(row) => row.holds(&self.facts, condition),
            None => truth_for_all_rows(protection, condition, &self.facts) != Some(false),
        }
    }

    /// Checks the permissions on a row that the user can read. With `changes`, it checks the very write that they make.
    fn can_access(
        &self,
        protection: &Protection,
        access: Access,
        (row, column): (Option<&TableRow>, Option<&TableColumn>),
        changes: Option<&JsonRow>,
        witness: &mut impl FnMut(&Check),
    ) -> bool {
        let (facts, rules) = (&self.facts, &protection.rules);
        if access == Access::Read {
            return column.is_none_or(|column| {
                let is_visible = masks(protection, column).iter().all(|slot| self.may_hold(protection, *slot, row));
                Check::new(access, Aspect::Property(Stage::Old, column), row).report(witness, is_visible)
            });
        }
        let Some(changes) = changes else {
            // What a stored row will be changed to is not known. To insert it is to insert one like it.
            let mut passes = |stage| {
                let violated = clauses::first_violated(
                    clauses::of(rules, access, stage),
                    |subject| self.concerns(protection, subject, column, row),
                    |clause| self.may_hold(protection, clause.condition, row),
                    |subject, passed| {
                        Check::new(access, Aspect::of(protection, stage, subject), row).report(witness, passed);
                    },
                );
                violated.is_none()
            };
            let checks_new_row = row.is_none() || access == Access::Insert;
            return passes(Stage::Old) && (!checks_new_row || passes(Stage::New));
        };
        let old = row.filter(|_| access == Access::Update);
        let (new, assigned) = proposed_row(facts, protection, old, changes);
        let is_assigned = |column: &TableColumn| assigned.iter().any(|other| other.number == column.number);
        let mut write = match old {
            Some(old) => Write::Update { old: old.duplicate(), new, assigned: &is_assigned },
            None => Write::Insert { new },
        };
        let effects = find_effects(facts, &mut write, &is_assigned, column);
        let are_granted = assigned.iter().all(|column| {
            let is_granted = self.is_granted(protection.relation, Some(column.number), access);
            Check::new(access, Aspect::Grant(Some(column)), None).report(witness, is_granted)
        });
        // As in a real write, generated columns are computed only after the old row has passed. An error in one of them
        // could show a hidden value that it is computed from.
        let complete_new_row = |write: &mut Write| {
            generate_columns(facts, write);
            true
        };
        let report = |stage, subject, row: &TableRow, passed| {
            Check::new(access, Aspect::of(protection, stage, subject), Some(row)).report(witness, passed);
        };
        if !are_granted || write.first_refusal(facts, (access, &effects), complete_new_row, report).is_some() {
            return false;
        }
        // PostgreSQL wants the new row readable when an UPDATE has a WHERE.
        let (_, new) = write.rows();
        access == Access::Insert
            || Check::new(Access::Read, Aspect::Row(Stage::New), new)
                .report(witness, self.may_hold(protection, rules.read, new))
    }

    /// Whether the clauses about `subject` bear on writing the row, or this column of it, with unknown new values.
    fn concerns(
        &self,
        protection: &Protection,
        subject: Subject,
        column: Option<&TableColumn>,
        row: Option<&TableRow>,
    ) -> bool {
        let asked = |index: usize| {
            let property = protection.rules.properties.get(index)?;
            (Some(protection.column(property.column).number) == column.map(|column| column.number)).then_some(property)
        };
        match subject {
            Subject::Identity | Subject::Row => true,
            Subject::Property(index) => asked(index).is_some(),
            Subject::Overwrite(index) => asked(index)
                .and_then(|property| property.read)
                .is_some_and(|slot| !self.may_hold(protection, slot, row)),
            Subject::Disclosure(_) => false,
        }
    }
}
