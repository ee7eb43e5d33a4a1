//! Brings the RLS policies and triggers of tables in line with a policy. A table that needs no change is not locked.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

use super::change::Scope;
use super::report::row;
use crate::lang::catalog::{QualifiedName, TableKind};
use crate::lang::emit::ddl::{self, Protection};
use crate::lang::emit::{self, Compiled};
use crate::lang::stored::names;
use crate::pg::ffi::boundary::{LogLevel, censored, check_for_interrupts, report};
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, locks, role, spi};
use crate::pg::installed::{own_sql, token};
use crate::pg::privilege::trust;
use crate::pg::source::versions;

/// What is on a table now, as `sql/table_states.sql` describes it.
#[derive(Deserialize)]
pub(super) struct TableState {
    name: QualifiedName,
    shown: String,
    kind: TableKind,
    owner: u32,
    policies: Vec<String>,
    triggers: Vec<String>,
    pub entity: Option<String>,
    pub is_root: Option<bool>,
    /// The digest of the protection that was installed, if that is still in place.
    pub digest: Option<String>,
    had_row_security: bool,
    had_forcing: bool,
}

/// The states of these tables and, with `and_protected`, of all that are or were protected.
pub(super) fn states(relations: &[u32], and_protected: bool) -> BTreeMap<u32, TableState> {
    let triggers = serde_json::json!([names::ROW_TRIGGER, names::TRUNCATE_TRIGGER]).to_string();
    let (relations, and_protected) = (serde_json::json!(relations).to_string(), and_protected.to_string());
    let parameters = [&relations, &rls_policy_names(), &triggers, &and_protected, names::GATE];
    own_sql::json(include_str!("sql/table_states.sql"), &parameters.map(Some))
}

/// The names of the extension's RLS policies, as a JSON array.
pub(super) fn rls_policy_names() -> String {
    serde_json::json!(names::policies().collect::<Vec<_>>()).to_string()
}

/// What should be on a table.
#[derive(Clone)]
pub(super) struct WantedProtection {
    pub entity: String,
    /// This is false for a partition or child.
    pub is_root: bool,
    /// Whether it was a partition or child, and still follows its former parent.
    pub is_detached: bool,
    pub digest: String,
    pub protection: Protection,
}

impl WantedProtection {
    pub fn unlisted() -> Self {
        let protection = emit::closed(names::UNLISTED, None).or_raise();
        Self {
            entity: names::UNLISTED.into(),
            is_root: false,
            is_detached: false,
            digest: protection.digest(),
            protection,
        }
    }
}

/// The change to one table. Without `wanted`, it stops being protected.
pub(super) struct TableStep {
    pub relation: u32,
    pub state: TableState,
    pub wanted: Option<WantedProtection>,
}

/// The changes to all tables, in the order in which they are made.
pub(super) struct TableChanges {
    steps: Vec<TableStep>,
    scope: Scope,
}

impl TableChanges {
    pub fn new(compiled: &Compiled, scope: Scope) -> Self {
        let mut wanted: BTreeMap<u32, WantedProtection> = BTreeMap::new();
        for table in &compiled.tables {
            for member in catalog::family(table.table.id.into()).into_iter().map(Oid::to_u32) {
                let (entity, protection) = (table.entity.clone(), table.protection.clone());
                let own = WantedProtection {
                    entity,
                    is_root: member == table.table.id,
                    is_detached: false,
                    digest: protection.digest(),
                    protection,
                };
                if let Some(other) = wanted.insert(member, own) {
                    let name = catalog::relation_name(member.into()).name;
                    Error::new(
                        code::UNSUPPORTED,
                        format!("table \"{name}\" would follow both {} and {}", other.entity, table.entity),
                    )
                    .hint("A table can inherit from one protected table only.")
                    .raise();
                }
            }
        }
        for (member, own) in &wanted {
            if let Some(parent) =
                catalog::parents((*member).into()).into_iter().find(|parent| !wanted.contains_key(&parent.to_u32()))
            {
                refuse_open_parent(&own.entity, (*member).into(), parent);
            }
        }
        let unlisted: Vec<u32> =
            scope.closed.iter().flat_map(|it| catalog::family((*it).into())).map(Oid::to_u32).collect();
        let states = states(&wanted.keys().chain(&unlisted).copied().collect::<Vec<_>>(), true);
        keep_detached(&mut wanted, &states, &scope.listed);
        for table in unlisted {
            wanted.entry(table).or_insert_with(WantedProtection::unlisted);
        }
        let mut steps = Vec::new();
        for (relation, state) in states {
            // A table that was closed as it was created may belong to anyone, and may stay as it is.
            let stays_closed = wanted
                .get(&relation)
                .is_some_and(|it| it.entity == names::UNLISTED && state.digest.as_ref() == Some(&it.digest));
            if !stays_closed && !role::has_privileges_of(role::current(), state.owner.into()) {
                Error::new(code::PRIVILEGE, format!("must be owner of table {}", state.shown))
                    .detail(format!(
                        "The policy owner, {}, must own all the tables that it protects.",
                        role::label(role::current())
                    ))
                    .hint(
                        "A superuser's amend() keeps the policy owner. To become the owner, use apply(export(), amendment).",
                    )
                    .raise();
            }
            let wanted = wanted.remove(&relation);
            let in_place = |wanted: &WantedProtection| {
                state.digest.as_ref() == Some(&wanted.digest) && state.is_root == Some(wanted.is_root)
            };
            if !wanted.as_ref().is_some_and(in_place) {
                steps.push(TableStep { relation, state, wanted });
            }
        }
        // A parent is locked before its children, as queries do it.
        steps.sort_by_key(|step| {
            !step.wanted.as_ref().map_or(step.state.is_root == Some(true), |wanted| wanted.is_root)
        });
        let has_rules = |step: &&TableStep| step.wanted.as_ref().is_some_and(|wanted| wanted.entity != names::UNLISTED);
        steps.iter().filter(has_rules).for_each(TableStep::check_triggers);
        Self { steps, scope }
    }

    /// Locks the tables that change, and `others`. While it waits, they may get partitions, so it then plans again.
    pub fn lock(&mut self, compiled: &Compiled, others: &[Oid]) {
        let mut locked = BTreeSet::new();
        loop {
            let tables = self.steps.iter().map(|step| step.relation.into()).chain(others.iter().copied());
            let tables: Vec<Oid> = tables.filter(|table: &Oid| locked.insert(table.to_u32())).collect();
            if tables.is_empty() {
                return;
            }
            locks::take_all(tables);
            *self = Self::new(compiled, std::mem::take(&mut self.scope));
        }
    }

    pub fn steps(&self) -> &[TableStep] {
        &self.steps
    }

    pub fn rows(&self) -> impl Iterator<Item = Cells> {
        self.steps.iter().map(|step| {
            let change = match (&step.wanted, &step.state.entity) {
                (None, _) => "unprotected",
                (Some(_), None) => "protected",
                (Some(_), Some(_)) => "changed",
            };
            row(change, "table", &step.state.shown, &step.statements())
        })
    }

    pub fn install(&self) {
        versions::forget_dropped_tables();
        self.steps.iter().for_each(TableStep::run);
    }
}

/// Keeps detached partitions and replaced tables protected. The policy does not name them, and its silence does not
/// open them.
fn keep_detached(wanted: &mut BTreeMap<u32, WantedProtection>, states: &BTreeMap<u32, TableState>, declared: &[u32]) {
    let strays = states.iter().filter(|(table, state)| state.is_root == Some(false) && !wanted.contains_key(table));
    let strays: Vec<(&u32, &TableState)> = strays.collect();
    let released = strays.iter().filter(|(table, _)| declared.contains(table));
    let released: Vec<Oid> = released.flat_map(|(table, _)| catalog::family((**table).into())).collect();
    for (table, stray) in strays.into_iter().filter(|(table, _)| !released.contains(&(**table).into())) {
        let root = states.iter().find(|(_, state)| state.is_root == Some(true) && state.entity == stray.entity);
        let by_name = || wanted.values().find(|other| other.is_root && Some(&other.entity) == stray.entity.as_ref());
        if let Some(parent) = root.and_then(|(root, _)| wanted.get(root)).or_else(by_name) {
            wanted.insert(*table, WantedProtection { is_root: false, is_detached: true, ..parent.clone() });
        }
    }
}

/// Raises the error for a protected table with a parent through which its rows could be read unfiltered.
pub(super) fn refuse_open_parent(entity: &str, table: Oid, parent: Oid) -> ! {
    let (table, parent) = (catalog::relation_name(table).name, catalog::relation_name(parent).name);
    Error::new(
        code::UNSUPPORTED,
        format!(
            "table \"{table}\" of entity {entity} cannot have the parent \"{parent}\", which has other rules or none"
        ),
    )
    .detail("A query on the parent would return its rows without its rules.")
    .hint("Protect the parent instead; its rules then cover its partitions and children.")
    .raise()
}

impl TableStep {
    /// Raises an error if the table has a trigger that may not be trusted with hidden values.
    pub fn check_triggers(&self) {
        if let Some((trigger, owner)) = own_sql::json::<Option<(String, String)>>(
            include_str!("sql/untrusted_trigger.sql"),
            &[Some(&self.relation.to_string())],
        ) {
            Error::new(code::PRIVILEGE, format!("table {} has the trigger \"{trigger}\", whose function belongs to {owner}", self.state.shown))
                .detail("A trigger sees hidden values, and that role does not own the table.")
                .hint("Drop the trigger, or review its function and give it to the table's owner with ALTER FUNCTION ... OWNER TO.")
                .raise();
        }
    }

    fn statements(&self) -> Vec<String> {
        let TableState { name, kind, policies, triggers, had_row_security, had_forcing, .. } = &self.state;
        let mut statements = ddl::remove(name, policies, triggers);
        match &self.wanted {
            Some(wanted) => statements.extend(wanted.protection.install(name, *kind)),
            None if *kind != TableKind::Foreign => {
                statements.push(ddl::restore_row_security(name, *had_row_security, *had_forcing))
            }
            None => {}
        }
        statements
    }

    /// Changes the table, and records what is now on it.
    pub fn run(&self) {
        check_for_interrupts();
        trust::forget_table_owners();
        let (state, relation) = (&self.state, self.relation.to_string());
        // Taking the strongest lock first avoids upgrading one.
        locks::take_all(vec![self.relation.into()]);
        let explain = |error: &Error| {
            let wanted =
                self.wanted.as_ref().filter(|wanted| wanted.is_detached && error.sqlstate.starts_with("42"))?;
            let message = format!("the rules of {} do not fit the detached table {}", wanted.entity, state.shown);
            let hint = "Give it the columns of its former parent, drop it, or list it as an entity of its own.";
            Some(Error::new(&error.sqlstate, message).detail(&error.message).hint(hint))
        };
        censored(explain, || token::minting(|| self.statements().iter().for_each(|statement| spi::script(statement))));
        let Some(wanted) = &self.wanted else {
            own_sql::sql("DELETE FROM time_permissions.installed_table WHERE relation = $1::oid", &[Some(&relation)]);
            let warning = Error::new(code::WARNING, format!("table {} is no longer protected", state.shown))
                .detail("Every role with a GRANT on it can now see and change all of its rows.")
                .hint("apply() replaces the whole policy. To change a part of it, use amend().");
            return report(LogLevel::Warning, warning);
        };
        let flags = [wanted.is_root, state.had_row_security, state.had_forcing].map(|flag| flag.to_string());
        let values = [&relation, &wanted.entity, &flags[0], &wanted.digest, &flags[1], &flags[2]];
        own_sql::sql(include_str!("sql/record_table.sql"), &values.map(|value| Some(value.as_str())));
    }
}
