//! Implements `explain`, which lists the checks that `can` makes, each with its permissions and their parts.
//!
//! The outcome of a check is what `can` and a refusal reveal anyway, and the list ends at the first that fails. Below
//! that, an ordinary user gets only what follows from values that they can read.

use std::collections::HashMap;

use super::causes::Causes;
use super::cells;
use super::examiner::{Examiner, known_with_user};
use crate::lang::document::model::{Access, MissingUser};
use crate::lang::examine::{KnownValues, outline};
use crate::lang::ir::{Condition, Entity, Expr, Outcomes, Permission, Policy, SetSource, Stage};
use crate::pg::decide::asker::{Asker, Aspect, Check};
use crate::pg::decide::names::{action_without_row, find_column, find_table, split_key};
use crate::pg::decide::question::Question;
use crate::pg::enforce::row::TableRow;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::check_for_interrupts;
use crate::pg::ffi::call::{Call, Cells, Reply};
use crate::pg::ffi::error::Error;
use crate::pg::ffi::fixed::{self};
use crate::pg::ffi::role;
use crate::pg::installed::protection::{Protection, TableColumn, masks};
use crate::pg::source::checked::current_policy;

pub fn explain(call: &Call) -> Reply {
    let (asker, question, policy) = (Asker::of(call), Question::of(call), current_policy());
    let mut explanation = Explanation {
        asker: &asker,
        question: &question,
        policy: &policy,
        examiner: Examiner::for_anyone(&asker.facts),
        known: known_with_user(&asker.facts, &policy),
        has_row: false,
        unreadable: Vec::new(),
        level: "identity",
        access: String::new(),
        rows: Vec::new(),
    };
    let allowed = explanation.decide();
    let note = match allowed {
        true => String::new(),
        false => format!("denied at the level {}", explanation.level),
    };
    let subject =
        [question.entity, question.key.as_deref(), question.property].into_iter().flatten().collect::<Vec<_>>();
    let decision = cells(["decision", question.access, "", &subject.join(" "), truth(allowed), &note]);
    Reply::Rows(std::iter::once(decision).chain(explanation.rows).collect())
}

/// The result of `explain`, while it is being built.
struct Explanation<'a> {
    asker: &'a Asker,
    question: &'a Question<'a>,
    policy: &'a Policy,
    examiner: Examiner,
    known: KnownValues,
    has_row: bool,
    /// The columns of the stored row that the user cannot read.
    unreadable: Vec<i16>,
    /// The level and the access of the rows that are being added.
    level: &'static str,
    access: String,
    rows: Vec<Cells>,
}

impl<'a> Explanation<'a> {
    /// Has the question decided, and adds rows for each check. It returns the answer.
    fn decide(&mut self) -> bool {
        let (asker, question, policy) = (self.asker, self.question, self.policy);
        let Some(name) = question.entity else {
            let allowed = asker.can(question);
            if self.add_identity() {
                self.add_without_entity(allowed);
            }
            return allowed;
        };
        let relation = find_table(&asker.facts, name);
        if Protection::of(relation).is_none() {
            self.level = "entity";
            self.add("", name, "true", "it is not protected");
            return asker.decide(question, &mut |check| self.add_missing_grant(check));
        }
        let entity = policy.entities.iter().find(|entity| entity.table.id == relation.to_u32());
        let entity = entity.unwrap_or_else(|| {
            Error::damaged(format!("the entity {name} no longer means the table that it did")).raise()
        });
        if !self.add_identity() {
            return asker.can(question);
        }
        asker.decide(question, &mut |check| self.add_check(entity, check))
    }

    fn add(&mut self, permission: &str, condition: &str, result: &str, note: &str) {
        check_for_interrupts();
        self.rows.push(cells([self.level, &self.access, permission, condition, result, note]));
    }

    /// Adds the row that says who the user is. It returns whether there is a user whose permissions are to be listed.
    fn add_identity(&mut self) -> bool {
        let facts = &self.asker.facts;
        if self.asker.is_unrestricted {
            let role = role::label(role::of_session());
            self.add("", "", "true", &format!("role {role} bypasses the rules and acts as no user"));
            return false;
        }
        let Some(user) = user::user_id(facts) else {
            let note = match user::claimed(facts).user.as_ref().map(|user| user.print()) {
                None if facts.claims.is_visitor => "no identity: the session acts for a visitor".into(),
                None if self.policy.missing_user == MissingUser::Error => {
                    "no identity: the session names no user, so its statements on protected tables fail".into()
                }
                None => "no identity: the session names no user".into(),
                Some(user) if !self.examiner.sees_all() => format!("no identity: user {user} is unknown or disabled"),
                Some(user) if self.examiner.user_ids(self.policy).contains(&user) => {
                    format!("no identity: user {user} is disabled")
                }
                Some(user) => format!("no identity: user {user} is unknown"),
            };
            self.add("", "", "false", &note);
            return false;
        };
        let note = match self.known.roles.as_deref().unwrap_or_default() {
            [] => "no roles".into(),
            roles => format!("roles: {}", roles.join(", ")),
        };
        let how = if facts.claims.impersonated.is_some() { ", impersonated" } else { "" };
        self.add("", &format!("user {user}{how}"), "true", &note);
        true
    }

    fn add_without_entity(&mut self, allowed: bool) {
        let (name, policy) = (self.question.access, self.policy);
        if let Some(action) = action_without_row(self.asker.facts.installed(), name) {
            (self.level, self.access) = ("action", action.name.clone());
            self.add("", "", truth(allowed), action.message.as_deref().filter(|_| !allowed).unwrap_or_default().trim());
            for action in policy.actions.iter().filter(|known| known.name == action.name) {
                self.add_condition(&action.name, &action.when, "");
            }
        } else if let SetSource::Permissions { grants, overrides, .. } = &policy.permissions.source {
            self.level = "role";
            for cause in self.causes().named_permission(name, allowed, grants, overrides.as_deref()) {
                self.add(name, "", truth(cause.gives), &cause.text);
            }
        }
    }

    fn add_missing_grant(&mut self, check: &Check) {
        if let (Aspect::Grant(column), false) = (check.aspect, check.passed) {
            (self.level, self.access) = ("grant", check.access.name().into());
            let privilege = if check.access == Access::Read { "SELECT".into() } else { self.access.to_uppercase() };
            let role = role::label(role::current());
            let column = column.map(|column| format!(" ({})", column.name)).unwrap_or_default();
            self.add("", &format!("{privilege}{column}"), "false", &format!("role {role} lacks this privilege"));
        }
    }

    fn add_check(&mut self, entity: &'a Entity, check: &Check) {
        if let Aspect::Grant(_) = check.aspect {
            return self.add_missing_grant(check);
        }
        self.take_row_of(check);
        let (access, passed) = (check.access, check.passed);
        let row_level = |stage| match (check.row, stage) {
            (None, _) => "entity",
            (_, Stage::Old) => "row",
            (_, Stage::New) => "new row",
        };
        let covering =
            |column: Option<&TableColumn>| entity.covering(access, column.map(|column| column.name.as_str()));
        // If the question is about another access, the permissions for reading are listed only when they fail.
        let is_brief = access == Access::Read && passed && self.question.accesses() != Some(vec![Access::Read]);
        self.access = access.name().into();
        match check.aspect {
            Aspect::Grant(_) => {}
            Aspect::Found if !passed => self.add_not_found(entity),
            Aspect::Found | Aspect::Row(_) => {
                let stage = if let Aspect::Row(stage) = check.aspect { stage } else { Stage::Old };
                // Without a row, one of the two stages of an update would repeat the other.
                if passed && check.row.is_none() && stage == Stage::New && access == Access::Update {
                    return;
                }
                self.level = row_level(stage);
                let permissions = if is_brief { Vec::new() } else { covering(None) };
                let stage = if access == Access::Read { Stage::Old } else { stage };
                let note = match self.grants_nothing(&permissions) {
                    _ if is_brief => String::new(),
                    true if entity.open.contains(&access) => format!("{} is open", access.name()),
                    true => format!("no enabled permission grants {}", access.name()),
                    false => String::new(),
                };
                self.add_permissions(&entity.name, passed, &note, &permissions, stage);
            }
            // Listing a hidden value as written would tell the user that their guess at it is wrong.
            Aspect::Property(_, column)
                if passed && self.question.new_row.is_some() && self.unreadable.contains(&column.number) => {}
            Aspect::Property(stage, column) => {
                self.level = "property";
                let permissions = covering(Some(column));
                let note = match (permissions.is_empty(), passed) {
                    (true, true) => "it follows its row",
                    (true, false) => "it is computed from a hidden value",
                    (false, _) => "",
                };
                let age = if stage == Stage::New { "new " } else { "" };
                self.add_permissions(&format!("{age}{}", column.name), passed, note, &permissions, stage);
            }
            Aspect::Overwrite(column) => {
                self.level = "property";
                let note = "it is hidden, so writing it needs a permission of its own";
                self.add_permissions(&column.name, passed, note, &covering(Some(column)), Stage::Old);
            }
            Aspect::Disclosure(column) if !passed => {
                self.level = "property";
                self.add(
                    "",
                    &column.name,
                    "false",
                    "the change would make it visible, which needs permission to write it",
                );
            }
            Aspect::Disclosure(_) => {}
            Aspect::Action(name) => {
                (self.level, self.access) = ("action", name.into());
                for action in entity.actions.iter().filter(|action| action.name == name) {
                    let message = action.message.as_deref().filter(|_| !passed).unwrap_or_default();
                    self.add("", &entity.name, truth(passed), message.trim());
                    self.add_condition(name, &action.when, "");
                }
            }
        }
    }

    /// Explains a row that the user cannot find. For an ordinary user, nothing here depends on whether the row exists.
    fn add_not_found(&mut self, entity: &'a Entity) {
        let (facts, relation) = (&self.asker.facts, entity.table.id.into());
        let (protection, key) = (Protection::of(relation), self.question.key.as_deref().unwrap_or_default());
        self.level = "row";
        let Some(protection) = protection.as_deref() else { return };
        let is_granted = |slot: &usize| self.examiner.is_granted(relation, Some(protection.column(*slot).number));
        if self.asker.needs_grants && !protection.rules.key.iter().all(is_granted) {
            return self.add_missing_grant(&Check {
                access: Access::Read,
                aspect: Aspect::Grant(None),
                row: None,
                passed: false,
            });
        }
        let mut note = "the user can see no row with this key";
        if self.examiner.sees_all() {
            let Some(row) = TableRow::fetch(protection, facts, &split_key(protection, key), false) else {
                return self.add("", &entity.name, "false", "there is no row with this key");
            };
            (self.known.row, self.has_row) = (self.values(&row, &[]), true);
            note = if row.holds(facts, protection.rules.read) { "its key is hidden by a mask" } else { "" };
        }
        self.add_permissions(&entity.name, false, note, &entity.covering(Access::Read, None), Stage::Old);
    }

    /// Takes the values of the row that was checked, except those that the user cannot read.
    fn take_row_of(&mut self, check: &Check) {
        self.has_row = check.row.is_some();
        let Some(row) = check.row else { return self.known.row.clear() };
        let (protection, facts) = (row.protection(), &self.asker.facts);
        if matches!(check.aspect, Aspect::Found) && !self.examiner.sees_all() {
            let is_readable = |column: &TableColumn| {
                self.examiner.is_granted(protection.relation, Some(column.number))
                    && masks(protection, column).iter().all(|slot| row.holds(facts, *slot))
            };
            self.unreadable =
                protection.columns.iter().filter(|c| !is_readable(c)).map(|column| column.number).collect();
        }
        let mut hidden = self.unreadable.clone();
        let is_new =
            matches!(check.aspect, Aspect::Row(Stage::New) | Aspect::Property(Stage::New, _) | Aspect::Disclosure(_));
        if let Some(changes) = self.question.new_row.as_ref().filter(|_| is_new && !hidden.is_empty()) {
            // A null leaves a hidden value as it is, and a generated column may be computed from one.
            let given = changes.iter().filter(|(_, value)| !value.is_null());
            let given: Vec<i16> = given.map(|(name, _)| find_column(protection, name).number).collect();
            hidden.retain(|number| !given.contains(number));
            hidden.extend(protection.columns.iter().filter(|column| column.generated).map(|column| column.number));
        }
        self.known.row = self.values(row, &hidden);
    }

    fn values(&self, row: &TableRow, hidden: &[i16]) -> HashMap<String, Option<String>> {
        let shown = row.protection().columns.iter().filter(|column| !hidden.contains(&column.number));
        let mut row = row.duplicate();
        for column in shown.clone().filter(|column| column.is_virtual) {
            row.set_default(&self.asker.facts, column);
        }
        fixed::with_formats(|| shown.map(|column| (column.name.clone(), row.printed(column))).collect())
    }

    fn outcomes(&self, condition: &Expr) -> Outcomes {
        self.examiner.outcomes(self.policy, &self.known, condition)
    }

    fn is_disabled(&self, permission: &Permission) -> Option<bool> {
        permission.disabled_when.as_ref().map_or(Some(false), |condition| self.outcomes(&condition.expr).holds())
    }

    fn grants_nothing(&self, permissions: &[&Permission]) -> bool {
        permissions.iter().all(|permission| permission.restrictive || self.is_disabled(permission) == Some(true))
    }

    /// Adds the outcome of a check, and below it each permission that bears on it.
    fn add_permissions(&mut self, subject: &str, passed: bool, note: &str, permissions: &[&Permission], stage: Stage) {
        self.add("", subject, truth(passed), note);
        for permission in permissions {
            let (condition, is_disabled) = (permission.condition(stage), self.is_disabled(permission));
            if let (Some(true), Some(switch)) = (is_disabled, &permission.disabled_when) {
                self.add(&permission.name, "", "disabled", &format!("permission disabled by {}", switch.source));
                continue;
            }
            let may_fail = !passed && self.outcomes(&condition.expr).holds() != Some(true);
            let notes = [
                permission.restrictive.then_some("restrictive"),
                is_disabled.is_none().then_some("may be disabled"),
                permission.message.as_deref().filter(|_| may_fail).map(str::trim),
            ];
            self.add_condition(
                &permission.name,
                condition,
                &notes.into_iter().flatten().collect::<Vec<_>>().join("\n"),
            );
        }
    }

    /// Adds a row for each part of a condition. The first carries the name and the note.
    fn add_condition(&mut self, mut name: &str, condition: &Condition, mut note: &str) {
        for line in outline(condition) {
            let outcomes: Vec<Option<bool>> = self.outcomes(line.condition).iter().collect();
            let settled = <[_; 1]>::try_from(outcomes).ok().map(|[only]| only);
            let result = match settled {
                Some(outcome) => outcome.map_or("unknown", truth),
                None if !self.has_row && !line.condition.is_closed() => "depends",
                None if self.examiner.sees_all() => "error",
                None => "hidden",
            };
            let cause = line.is_leaf.then(|| self.causes().of(line.condition, settled)).flatten();
            let notes: Vec<&str> =
                cause.as_deref().into_iter().chain(Some(note).filter(|note| !note.is_empty())).collect();
            self.add(name, &format!("{}{}", "  ".repeat(line.depth), line.text), result, &notes.join("\n"));
            (name, note) = ("", "");
        }
    }

    fn causes(&self) -> Causes<'_> {
        let roles_are_set = user::claimed(&self.asker.facts).roles.is_some();
        Causes { examiner: &self.examiner, policy: self.policy, known: &self.known, roles_are_set }
    }
}

fn truth(value: bool) -> &'static str {
    if value { "true" } else { "false" }
}
