//! Evaluates parts of a policy that are not installed by themselves, and decides with whose privileges.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use crate::lang::catalog::{Table, TableKind};
use crate::lang::document::model::Access;
use crate::lang::emit::Binding;
use crate::lang::emit::PlainSql;
use crate::lang::examine::{KnownValues, Reads};
use crate::lang::ir::{CURRENT, Expr, Input, Kind, Ordering, Outcomes, Policy, Row, Select, Set};
use crate::lang::stored;
use crate::pg::api::query;
use crate::pg::claims::current;
use crate::pg::claims::key::key_text;
use crate::pg::enforce::row::TableRow;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::attempt;
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::memory::scratch;
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::spi::{self, Mode};
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::extension::Extension;
use crate::pg::installed::own_sql;
use crate::pg::installed::protection::{Protection, masks};
use crate::pg::planner::specialise::fold::truth_for_all_rows;
use crate::pg::privilege::environment::Environment;
use crate::pg::privilege::trust;
use crate::pg::privilege::unchecked::{Task, run_unchecked};
use crate::pg::source::versions;

/// How much of the data an examiner may use.
#[derive(Clone, Copy, PartialEq)]
enum Visibility {
    /// The statements are subject to the rules, and a value is given only if the user can read all that it depends on.
    Own,
    /// Permission checks are off for the tables that the installed policy reads. User SQL is not run: its names would
    /// be resolved anew, and could by now mean somebody else's code.
    Installed,
    /// Permission checks are off, and user SQL runs too.
    All,
}

/// Runs parts of a policy as SQL, as one database role, and caches their values for one call of a tool.
pub(super) struct Examiner {
    facts: Rc<Facts>,
    role: Oid,
    visibility: Visibility,
    answers: RefCell<HashMap<PlainSql, Option<Option<String>>>>,
}

impl Examiner {
    fn new(facts: &Rc<Facts>, role: Oid, visibility: Visibility) -> Self {
        Self { facts: facts.clone(), role, visibility, answers: RefCell::default() }
    }

    /// An examiner for any caller. In a SECURITY DEFINER function, which either side could have made for an attack, it
    /// gets no more than the lesser of the two roles.
    pub fn for_anyone(facts: &Rc<Facts>) -> Self {
        let (current, outer) = (role::current(), role::of_session());
        match [current, outer].into_iter().find(|role| !is_administrator(facts, *role)) {
            Some(lesser) => Self::new(facts, lesser, Visibility::Own),
            None => Self::for_administrator(facts).unwrap_or_else(|_| Self::new(facts, current, Visibility::Own)),
        }
    }

    /// An examiner of the current policy, for a caller who was granted a tool but may have no privilege on any table.
    pub fn for_auditor(facts: &Rc<Facts>) -> Self {
        let owner = versions::policy_owner();
        let visibility =
            if role::has_privileges_of(role::current(), owner) { Visibility::All } else { Visibility::Installed };
        Self::new(facts, owner, visibility)
    }

    /// An examiner that runs as the lesser of the caller and the policy owner, so that the SQL of neither gains
    /// privileges.
    pub fn for_administrator(facts: &Rc<Facts>) -> Result<Self, Box<Error>> {
        let (caller, owner) = (role::current(), versions::policy_owner());
        let lesser = [(owner, caller), (caller, owner)].into_iter().find(|(lesser, greater)| {
            role::has_privileges_of(*greater, *lesser)
                && (role::bypasses_rules(*greater) || !role::bypasses_rules(*lesser))
        });
        lesser.map(|(role, _)| Self::new(facts, role, Visibility::All)).ok_or_else(|| {
            let owner = role::label(owner);
            let error = Error::new(code::PRIVILEGE, format!("must have the privileges of role \"{owner}\""));
            Box::new(error.detail("That role owns the current policy, whose rule queries have to be run."))
        })
    }

    pub fn sees_all(&self) -> bool {
        self.visibility == Visibility::All
    }

    pub fn role(&self) -> Oid {
        self.role
    }

    /// Runs a statement. It is for the caller to decide whether the result may be shown.
    pub fn rows(&self, policy: &Policy, statement: &PlainSql) -> Vec<Cells> {
        let environment = stored::Environment { schemas: policy.schemas.clone(), time_zone: policy.time_zone.clone() };
        let environment = Environment::of(&environment);
        let read = || spi::run(Mode::Read(self.facts.snapshot), &statement.sql, &[]);
        let run = || match self.visibility {
            Visibility::Own => role::run_as(self.role, Purpose::Reading, || environment.around(Extent::All, read)),
            Visibility::Installed | Visibility::All => {
                run_unchecked(self.role, Task::Read("a tool"), &environment, read)
            }
        };
        scratch(|| current::inheriting(&self.facts.claims, run))
    }

    /// The value that the rules see. It is `None` if the expression is not filled in, is not to be shown, or fails.
    pub fn value(&self, policy: &Policy, value: &Expr) -> Option<Option<String>> {
        match &value.kind {
            Kind::Literal(text) => Some(text.clone()),
            _ => self.may_read(policy, &Reads::of(value)).then(|| self.visible_value(policy, value))?,
        }
    }

    /// The value as far as the examiner's role can see; what is hidden from it counts as missing.
    pub fn visible_value(&self, policy: &Policy, value: &Expr) -> Option<Option<String>> {
        let reads = Reads::of(value);
        if !value.is_closed() || reads.session || self.visibility != Visibility::All && reads.user_sql {
            return None;
        }
        // PostgreSQL filters nothing for a role that bypasses the rules, so the examiner has to hold back by itself.
        if self.visibility == Visibility::Own
            && (role::bypasses_rules(self.role) || self.checks_are_off())
            && !self.may_read(policy, &reads)
        {
            return None;
        }
        let statement = PlainSql::value(value);
        if let Some(answer) = self.answers.borrow().get(&statement) {
            return answer.clone();
        }
        let answer = attempt(|| self.rows(policy, &statement).into_iter().flatten().next().flatten()).ok();
        self.answers.borrow_mut().insert(statement, answer.clone());
        answer
    }

    fn checks_are_off(&self) -> bool {
        role::run_as(self.role, Purpose::Reading, trust::checks_are_off)
    }

    /// What a condition can come to, given what is known and may be shown.
    pub fn outcomes(&self, policy: &Policy, known: &KnownValues, condition: &Expr) -> Outcomes {
        Outcomes::of(condition, &mut |test| match self.value(policy, &known.fill(test)) {
            Some(value) => Outcomes::only(value.map(|truth| truth.starts_with('t'))),
            None => Outcomes::ANY,
        })
    }

    /// The rows of a query, or `None` if this examiner may not read them.
    pub fn select(&self, policy: &Policy, select: &Select) -> Option<Vec<Cells>> {
        let reads = Reads::of_select(select);
        (!reads.session && self.may_read(policy, &reads)).then(|| self.rows(policy, &PlainSql::select(select)))
    }

    /// The values of a query of one column, without its nulls, or `None` if this examiner may not read them.
    pub fn values(&self, policy: &Policy, select: &Select) -> Option<Vec<String>> {
        Some(self.select(policy, select)?.into_iter().flatten().flatten().collect())
    }

    /// The members of a set, sorted, or `None` if this examiner may not read them.
    pub fn members(&self, policy: &Policy, set: &Set) -> Option<Vec<String>> {
        let reads = Reads::of_set(set);
        let rows =
            (!reads.session && self.may_read(policy, &reads)).then(|| self.rows(policy, &PlainSql::members(set)))?;
        let mut members: Vec<String> = rows.into_iter().flatten().flatten().collect();
        members.sort();
        members.dedup();
        Some(members)
    }

    /// The key of each row of the users' table, as `user_id` takes it, in the order of the keys.
    pub fn user_ids(&self, policy: &Policy) -> Vec<String> {
        let Some(users) = &policy.users else { return Vec::new() };
        let row = Row::Bound { variable: CURRENT, table: users.table.clone() };
        let column = |(name, key): &(String, Expr)| {
            (name.clone(), Expr::new(Kind::Column { row: row.clone(), name: name.clone() }, key.ty.clone()))
        };
        let mut select = Select::new(CURRENT, users.table.clone(), None, users.key.iter().map(column).collect());
        select.order =
            select.columns.iter().map(|(_, key)| Ordering { value: key.clone(), descending: false }).collect();
        select.distinct = true;
        let rows = self.select(policy, &select).unwrap_or_else(|| {
            Error::damaged(format!("the entity {} no longer means the table that it did", users.entity)).raise()
        });
        let are_integers = || users.key.iter().map(|(_, key)| key.ty.is_integer());
        let id = |parts: Vec<String>| key_text(parts.into_iter().zip(are_integers()).collect());
        rows.into_iter().filter_map(|parts| parts.into_iter().collect::<Option<Vec<_>>>()).map(id).collect()
    }

    fn may_read(&self, policy: &Policy, reads: &Reads) -> bool {
        let is_installed = |table: &Rc<Table>| {
            let rules = Extension::get().rules_schema;
            catalog::functions_that_depend_on(table.id.into()).any(|function| function.schema == rules)
        };
        let mut lookups = reads.lookups.iter().filter_map(|lookup| match &lookup.kind {
            Kind::Column { row: Row::Keyed { table, key }, name } => Some((table, key, name)),
            _ => None,
        });
        match self.visibility {
            Visibility::All => true,
            _ if reads.user_sql => false,
            Visibility::Installed => {
                reads.tables.iter().all(|(table, _)| is_installed(table))
                    && lookups.all(|(table, ..)| is_installed(table))
            }
            Visibility::Own => {
                reads.tables.iter().all(|(table, columns)| self.sees(table, columns, None))
                    && lookups.all(|(table, key, name)| self.sees_lookup(policy, table, key, name))
            }
        }
    }

    fn sees_lookup(&self, policy: &Policy, table: &Table, key: &[(String, Expr)], name: &str) -> bool {
        let columns: Vec<String> = key.iter().map(|(column, _)| column.clone()).chain([name.to_owned()]).collect();
        let value = |(column, value): &(String, Expr)| Some((column.clone(), self.value(policy, value)?));
        self.sees(table, &columns, None)
            || key
                .iter()
                .map(value)
                .collect::<Option<HashMap<_, _>>>()
                .is_some_and(|key| key.values().any(Option::is_none) || self.sees(table, &columns, Some(&key)))
    }

    /// Whether the user can read these columns in the row with this key, or else in every row. Then nothing that is
    /// computed from them is a secret. A row that is missing counts as hidden.
    fn sees(&self, table: &Table, columns: &[String], key: Option<&HashMap<String, Option<String>>>) -> bool {
        let relation = Oid::from(table.id);
        if !matches!(table.kind, TableKind::Plain | TableKind::Partitioned) {
            return false;
        }
        catalog::lock(relation);
        let Some(protection) = Protection::of(relation) else {
            return self.is_granted(relation, None)
                && catalog::class(relation).is_some_and(|class| !class.row_security);
        };
        let row = key.map(|key| {
            let parts = protection.rules.key.iter().map(|slot| key.get(&protection.column(*slot).name)?.clone());
            let parts = parts.collect::<Option<Vec<_>>>().filter(|parts| parts.len() == key.len())?;
            TableRow::fetch(&protection, &self.facts, &parts, false)
        });
        let holds = |slot| match &row {
            Some(row) => row.as_ref().is_some_and(|row| row.holds(&self.facts, slot)),
            None => truth_for_all_rows(&protection, slot, &self.facts) == Some(true),
        };
        let mut read = protection.columns.iter().filter(|column| columns.contains(&column.name));
        holds(protection.rules.read)
            && read.all(|column| {
                self.is_granted(relation, Some(column.number)) && masks(&protection, column).iter().copied().all(holds)
            })
            && !protection.has_other_policies
    }

    /// Whether the examiner's role has the SELECT privilege on a table or a column.
    pub fn is_granted(&self, relation: Oid, column: Option<i16>) -> bool {
        role::run_as(self.role, Purpose::Reading, || role::is_granted(relation, column, Access::Read))
    }
}

/// Whether the role bypasses the rules, or else may read the policy and could take the protection off every table.
fn is_administrator(facts: &Facts, role: Oid) -> bool {
    let may_export = "SELECT to_json(has_function_privilege($1::oid, 'time_permissions.export()', 'EXECUTE'))";
    role::bypasses_rules(role)
        || facts.installed().entities.iter().all(|entity| owns(role, entity.relation))
            && own_sql::json(may_export, &[Some(&role.to_u32().to_string())])
}

pub(super) fn owns(role: Oid, relation: Oid) -> bool {
    catalog::class(relation).is_none_or(|class| role::has_privileges_of(role, class.owner))
}

/// The statement's clock and system mode, in the policy's time zone.
pub(super) fn known_without_user(facts: &Facts, policy: &Policy) -> KnownValues {
    let clock = |input| (input, fixed::with_formats(|| query::bind(facts, Binding::Input(input), &policy.time_zone)));
    let system_mode = (Input::SystemMode, Some(facts.claims.system_mode.to_string()));
    KnownValues { inputs: vec![clock(Input::Now), clock(Input::Today), system_mode], ..KnownValues::default() }
}

/// The same, and also the user with their application roles and named permissions, as enforcement has them.
pub(super) fn known_with_user(facts: &Facts, policy: &Policy) -> KnownValues {
    let mut known = known_without_user(facts, policy);
    for part in 0..facts.installed().user_key.len() {
        let key = Input::UserKey(part);
        known.inputs.push((key, fixed::with_formats(|| query::bind(facts, Binding::Input(key), &policy.time_zone))));
    }
    let sorted = |keys: Rc<KeySet>| {
        let mut texts: Vec<String> = keys.iter().map(|key| key.print()).collect();
        texts.sort();
        Some(texts)
    };
    KnownValues { roles: sorted(user::roles(facts)), permissions: sorted(user::permissions(facts)), ..known }
}
