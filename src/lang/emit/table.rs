//! Writes the RLS policies of one protected entity.

use super::condition;
use super::ddl::{PolicySql, Protection};
use super::facts::FactWriter;
use crate::lang::document::model::{Access, MissingUser, Refusals};
use crate::lang::ir::{Entity, Expr, Input, Kind, Permission, Policy, Stage, requirements};
use crate::lang::lists::position_of;
use crate::lang::optimise::simplify;
use crate::lang::quote::identifier;
use crate::lang::stored::{Clause, Gate, Reason, Rules, Slot, StoredAction, StoredProperty, Subject, Token, names};

/// In practice nobody is a member of this database role. The RLS policy given to it is permissive beside the gate, and
/// false, so it would change nothing for a member either.
pub(super) const NOBODY: &str = "pg_checkpoint";

pub fn protection(facts: &mut FactWriter, policy: &Policy, entity: &Entity) -> Protection {
    let mut table = TableWriter { facts, policy, entity, conditions: Vec::new(), columns: Vec::new() };
    let rules = table.rules();
    let skip = policy.refusals == Refusals::Skip;
    let about_properties = |clauses: &[Clause]| !clauses.iter().all(Clause::is_about_row);
    let masks = rules.properties.iter().any(|property| property.read.is_some());
    let gate = Gate {
        masks,
        guards_insert: about_properties(&rules.insert),
        guards_update: !skip || masks || about_properties(&rules.update_old) || about_properties(&rules.update_new),
        guards_delete: !skip,
        needs_user: policy.missing_user == MissingUser::Error,
    };

    let read = table.conditions[rules.read].clone();
    // To be refused with a reason, a readable row has to reach the trigger. To be skipped, it must not.
    let mut reachable = |access| if skip { table.visible_for(&[Access::Read, access]) } else { read.clone() };
    let (updatable, deletable) = (reachable(Access::Update), reachable(Access::Delete));
    let rule = |access, definition| PolicySql::new(names::policy(access), format!("AS RESTRICTIVE FOR {definition}"));
    let mut policies = vec![
        PolicySql::new(
            names::GATE,
            format!("USING (time_permissions.intact({}, tableoid))", table.facts.token(&Token::Gate(gate))),
        ),
        rule(Access::Read, format!("SELECT USING ({read})")),
        rule(Access::Insert, format!("INSERT {}", table.with_check(&rules, Access::Insert))),
        rule(Access::Update, format!("UPDATE USING ({updatable}) {}", table.with_check(&rules, Access::Update))),
        rule(Access::Delete, format!("DELETE USING ({deletable})")),
    ];
    if gate.masks {
        policies.push(PolicySql::new(names::MASKS, "AS RESTRICTIVE USING (time_permissions.unmasked())".into()));
    }
    let columns: Vec<String> = table.columns.iter().map(|column| format!("{} IS NULL", identifier(column))).collect();
    let stored = format!(
        "FOR DELETE TO {NOBODY} USING (time_permissions.conditions({}, ARRAY[{}], ARRAY[{}]::boolean[]))",
        table.facts.token(&Token::Rules(Box::new(rules))),
        table.conditions.join(", "),
        columns.join(", "),
    );
    policies.push(PolicySql::new(names::CONDITIONS, stored));
    Protection { gate, policies }
}

struct TableWriter<'t, 'a> {
    facts: &'t mut FactWriter<'a>,
    policy: &'t Policy,
    entity: &'t Entity,
    conditions: Vec<String>,
    columns: Vec<String>,
}

impl TableWriter<'_, '_> {
    fn rules(&mut self) -> Rules {
        let entity = self.entity;
        let read = self.visible_for(&[Access::Read]);
        let mut rules = Rules {
            entity: entity.name.clone(),
            key: entity.key.iter().map(|column| self.column(column)).collect(),
            aliases: entity.aliases.iter().map(|alias| (alias.name.clone(), self.column(&alias.column))).collect(),
            read: position_of(&mut self.conditions, read),
            insert: self.row_clauses(Access::Insert, Stage::New),
            update_old: self.row_clauses(Access::Update, Stage::Old),
            update_new: self.row_clauses(Access::Update, Stage::New),
            delete: self.row_clauses(Access::Delete, Stage::Old),
            properties: Vec::new(),
            actions: Vec::new(),
            misfit: None,
        };
        for property in entity.guarded_properties() {
            self.add_property(&mut rules, &property.name, &property.column);
        }
        for action in &entity.actions {
            rules.actions.push(StoredAction {
                name: action.name.clone(),
                when: self.slot(&action.when.expr),
                message: None,
                call: self.facts.action_call(action),
            });
        }
        rules
    }

    fn add_property(&mut self, rules: &mut Rules, name: &str, column: &str) {
        let (entity, index) = (self.entity, rules.properties.len());
        let (inserts, updates) =
            (entity.covering(Access::Insert, Some(column)), entity.covering(Access::Update, Some(column)));
        rules.insert.extend(self.clauses(Subject::Property(index), &inserts, Stage::New, true));
        rules.update_old.extend(self.clauses(Subject::Property(index), &updates, Stage::Old, true));
        rules.update_new.extend(self.clauses(Subject::Property(index), &updates, Stage::New, true));

        let visible = simplify(&entity.property_decision(column, Access::Read, Stage::Old));
        let read = (visible.as_boolean() != Some(true)).then(|| self.slot(&unless_checks_are_off(visible.clone())));
        if read.is_some() {
            rules.update_old.extend(self.clauses(Subject::Overwrite(index), &updates, Stage::Old, false));
            if !visible.is_closed() {
                let condition = self.slot(&visible.is_not_true());
                rules.update_new.push(Clause { about: Subject::Disclosure(index), condition, reasons: Vec::new() });
            }
        }
        rules.properties.push(StoredProperty { name: name.to_owned(), column: self.column(column), read });
    }

    /// Writes the condition for the stored rows that the user has all of these accesses to.
    fn visible_for(&mut self, accesses: &[Access]) -> String {
        let decisions = accesses.iter().map(|access| self.entity.row_decision(*access, Stage::Old));
        let allowed =
            Expr::condition(Kind::And(std::iter::once(self.policy.has_identity()).chain(decisions).collect()));
        condition::write(self.facts, &unless_checks_are_off(allowed))
    }

    fn row_clauses(&mut self, access: Access, stage: Stage) -> Vec<Clause> {
        let identity = self.slot(&self.policy.has_identity());
        let mut clauses = vec![Clause { about: Subject::Identity, condition: identity, reasons: Vec::new() }];
        let entity = self.entity;
        clauses.extend(self.clauses(
            Subject::Row,
            &entity.covering(access, None),
            stage,
            entity.open.contains(&access),
        ));
        clauses
    }

    fn clauses(&mut self, about: Subject, permissions: &[&Permission], stage: Stage, open: bool) -> Vec<Clause> {
        let mut clauses = Vec::new();
        for requirement in requirements(permissions, stage, open) {
            if simplify(&requirement.condition).as_boolean() != Some(true) {
                let reasons = requirement.permissions.iter().map(|permission| self.reason(permission)).collect();
                clauses.push(Clause { about, condition: self.slot(&requirement.condition), reasons });
            }
        }
        clauses
    }

    fn reason(&mut self, permission: &Permission) -> Reason {
        let disabled = permission.disabled_when.as_ref().map(|condition| {
            let step = self.facts.condition(&condition.expr);
            self.facts.fact("disabled".into(), step)
        });
        Reason { permission: permission.name.clone(), message: None, disabled }
    }

    fn with_check(&mut self, rules: &Rules, access: Access) -> String {
        let conditions: Vec<&str> =
            rules.for_new_row(access).iter().map(|c| self.conditions[c.condition].as_str()).collect();
        let token = self.facts.token(&Token::NewRow(access));
        format!("WITH CHECK (time_permissions.require({token}, tableoid, ARRAY[{}]))", conditions.join(", "))
    }

    fn slot(&mut self, condition: &Expr) -> Slot {
        position_of(&mut self.conditions, condition::write(self.facts, condition))
    }

    fn column(&mut self, name: &str) -> usize {
        position_of(&mut self.columns, name.to_owned())
    }
}

/// Lets every row through while permission checks are off. That test comes first, so that a rule query on a protected
/// table never starts another one.
fn unless_checks_are_off(condition: Expr) -> Expr {
    Expr::condition(Kind::Or(vec![Expr::condition(Kind::Input(Input::ChecksOff)), condition]))
}
