//! Runs rule queries. Each is a generated function, and runs as its owner, with permission checks off, on the
//! statement's snapshot.

use std::cell::{Cell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::cache::{Asked, CacheKey, Sources};
use super::counters::Counter;
use super::observe::{Observation, Purity, observing};
use super::statement::Facts;
use super::value::Value;
use crate::lang::quote::identifier;
use crate::lang::stored::{self, Lookup, RULES_SCHEMA, Returns};
use crate::pg::claims::current;
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::snapshot::Snapshot;
use crate::pg::ffi::spi::{Mode, Prepared, Rows};
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::{Extension, SCHEMA};
use crate::pg::installed::graph::FactId;
use crate::pg::installed::support::as_rule_query;
use crate::pg::privilege::environment::Environment;
use crate::pg::privilege::unchecked::{Task, run_unchecked};

/// A function that evaluates part of a rule. There is one of these for each name, for the life of the backend.
pub struct RuleQuery {
    number: usize,
    name: FunctionName,
    loaded: RefCell<Option<Rc<LoadedFunction>>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct FunctionName {
    schema: &'static str,
    name: String,
    returns: Returns,
    user_sql: Option<stored::Environment>,
}

struct LoadedFunction {
    watch: Watch,
    owner: Oid,
    parameters: Vec<DatumType>,
    result: DatumType,
    all: Invocation,
    probe: Invocation,
}

/// A statement that calls the function, either for all its rows or to probe for one key.
struct Invocation {
    sql: String,
    prepared: RefCell<Option<Rc<Prepared>>>,
    is_sealed: Cell<bool>,
    /// That of the last run, if the result could be cached. This spares the next run a look at the policy.
    environment: RefCell<Option<Rc<Environment>>>,
    /// What it read the last time, to be shared among cached results.
    sources: RefCell<Option<Rc<Sources>>>,
}

pub struct QueryResult {
    pub value: Value,
    /// This is `None` if the result holds for this statement only.
    pub sources: Option<Rc<Sources>>,
    /// The number of rows, which exceeds the keys of a set where some are null.
    pub rows: usize,
    pub estimated_rows: f64,
}

static FUNCTIONS: Global<RefCell<FxHashMap<FunctionName, &'static RuleQuery>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));
static OF_STEPS: Global<RefCell<Vec<Option<&'static RuleQuery>>>> = Global::new(RefCell::new(Vec::new()));

impl RuleQuery {
    /// Returns the rule query that a step runs. `lookup` is that step.
    pub(super) fn of_step(step: FactId, lookup: &Lookup<FactId>) -> &'static Self {
        let (mut known, index) = (OF_STEPS.borrow_mut(), step.number() as usize);
        if known.len() <= index {
            known.resize(index + 1, None);
        }
        known[index].get_or_insert_with(|| Self::generated(lookup))
    }

    fn generated(lookup: &Lookup<FactId>) -> &'static Self {
        Self::named(FunctionName {
            schema: RULES_SCHEMA,
            name: lookup.function.clone(),
            returns: lookup.returns,
            user_sql: lookup.user_sql.clone(),
        })
    }

    /// A function of the extension's own script that returns one value.
    pub fn built_in(name: &str) -> &'static Self {
        Self::named(FunctionName { schema: SCHEMA, name: name.into(), returns: Returns::Value, user_sql: None })
    }

    fn named(name: FunctionName) -> &'static Self {
        let mut functions = FUNCTIONS.borrow_mut();
        let number = functions.len();
        functions.entry(name).or_insert_with_key(|name| {
            Box::leak(Box::new(Self { number, name: name.clone(), loaded: RefCell::default() }))
        })
    }

    pub fn key(&self, arguments: Vec<Value>) -> CacheKey {
        CacheKey { asked: Asked::Result(self.number), arguments }
    }

    pub(super) fn probe_key(&self, arguments: &[Value], sought: Scalar) -> CacheKey {
        CacheKey { asked: Asked::Holds(self.number), arguments: [arguments, &[Some(sought).into()]].concat() }
    }

    fn load(&self, facts: &Facts) -> Rc<LoadedFunction> {
        let earlier = self.loaded.borrow().clone();
        match earlier {
            Some(loaded) if loaded.watch.is_current() => return loaded,
            // They all go stale together, and some will never be asked for again.
            Some(_) => FUNCTIONS.borrow().values().for_each(|function| drop(function.loaded.take())),
            None => {}
        }
        let (watch, extension, FunctionName { schema, name, .. }) = (Watch::start([]), Extension::get(), &self.name);
        let function =
            Procedure::named(if *schema == SCHEMA { extension.schema } else { extension.rules_schema }, name);
        let function = function.unwrap_or_else(|| missing(name, facts));
        let count = function.parameters.len();
        let parameters: Vec<String> = (1..=count).map(|position| format!("${position}")).collect();
        let sql = format!("SELECT f FROM {schema}.{}({}) f", identifier(name), parameters.join(", "));
        let statement = |sql| Invocation {
            sql,
            prepared: RefCell::default(),
            is_sealed: Cell::default(),
            environment: RefCell::default(),
            sources: RefCell::default(),
        };
        let loaded = Rc::new(LoadedFunction {
            watch,
            owner: function.owner,
            parameters: function.parameter_types(),
            result: DatumType::of(function.result),
            probe: statement(format!("{sql} WHERE f OPERATOR(pg_catalog.=) ${}", count + 1)),
            all: statement(sql),
        });
        self.loaded.replace(Some(loaded.clone()));
        loaded
    }

    /// Fetches at most `limit` rows. A `limit` of 0 means all rows.
    pub fn run(&self, facts: &Facts, key: &CacheKey, limit: usize) -> QueryResult {
        Counter::RuleQueries.count();
        let loaded = self.load(facts);
        let probes = matches!(key.asked, Asked::Holds(_));
        let statement = if probes { &loaded.probe } else { &loaded.all };
        let types = || loaded.parameters.iter().copied().chain(probes.then(|| loaded.result.widened()));
        let values: Vec<Option<Rc<Scalar>>> =
            key.arguments.iter().zip(types()).map(|(value, ty)| argument(value, ty)).collect();
        let arguments: Vec<Option<&Scalar>> = values.iter().map(Option::as_deref).collect();
        let read = |rows: &Rows| match self.name.returns {
            _ if probes => Value::Truth(rows.count() > 0),
            Returns::Value => rows.first_column().next().flatten().into(),
            Returns::Set | Returns::Parents => Value::Set(Rc::new(KeySet::new(rows.first_column().flatten()))),
        };
        let limit = if probes || self.name.returns == Returns::Value { 1 } else { limit };
        let environment = self.environment(facts, statement);
        let label = self.name.name.rsplit_once(' ').map_or(self.name.name.as_str(), |(label, _)| label);
        let run_on = |snapshot| {
            let execute = || {
                statement.plan(types).run(Mode::Read(snapshot), &arguments, limit, |rows| (read(rows), rows.count()))
            };
            let observed = || observing(&statement.sql, || as_rule_query(execute));
            // Until a run has shown what the plan is now, it may be anything.
            let is_sealed = statement.is_sealed.replace(false) || statement.prepared.borrow().is_none();
            let task =
                if is_sealed && self.name.user_sql.is_none() { Task::ReadSealed(label) } else { Task::Read(label) };
            current::inheriting(&facts.claims, || run_unchecked(loaded.owner, task, &environment, observed))
        };
        let (((value, rows), observation), is_of_snapshot) = on_fitting_snapshot(facts.snapshot, &run_on);
        let estimated_rows = observation.as_ref().map_or(0.0, |observation| observation.estimated_rows);
        let is_repeatable = |seen: &Observation| {
            let is_pure = match seen.purity {
                Purity::Pure | Purity::Sealed { is_immutable: true } => true,
                Purity::StableInItself | Purity::Sealed { .. } => self.name.user_sql.is_none(),
                Purity::Impure => false,
            };
            is_pure && is_of_snapshot && !seen.is_plan_transient
        };
        if observation.as_ref().is_some_and(|seen| seen.is_plan_transient) {
            statement.prepared.take();
        }
        let is_sealed = observation.as_ref().is_some_and(|seen| matches!(seen.purity, Purity::Sealed { .. }));
        let sources = observation.filter(is_repeatable).and_then(|seen| statement.sources(seen.watch));
        statement.is_sealed.set(is_sealed && sources.is_some());
        statement.environment.replace(sources.as_ref().map(|_| environment));
        QueryResult { value, sources, rows, estimated_rows }
    }

    /// Even a query that the compiler wrote may reach anybody's SQL through a view, so each gets the policy's settings.
    fn environment(&self, facts: &Facts, statement: &Invocation) -> Rc<Environment> {
        let known = statement.environment.borrow().clone();
        known.unwrap_or_else(|| {
            let installed = || (self.name.schema != SCHEMA).then(|| facts.installed().environment.as_ref())?;
            self.name.user_sql.as_ref().or_else(installed).map_or_else(Environment::without_policy, Environment::of)
        })
    }
}

/// A rule query locks its tables only after the statement has its snapshot, and TRUNCATE and rewrites leave nothing for
/// an earlier snapshot to see. It then runs again, on a snapshot that is taken under the locks, and the second result
/// says that this happened.
fn on_fitting_snapshot<T>(
    snapshot: Snapshot,
    run_on: &dyn Fn(Snapshot) -> (T, Option<Observation>),
) -> ((T, Option<Observation>), bool) {
    let result = run_on(snapshot);
    let Some(table) = result.1.as_ref().and_then(|seen| seen.unseen_table) else { return (result, true) };
    check_stack();
    // Another server keeps to one snapshot for the whole transaction.
    let is_local = catalog::class(table).is_some_and(|class| class.kind != sys::RELKIND_FOREIGN_TABLE);
    let renewed = is_local.then(|| snapshot.renewed(|latest| (on_fitting_snapshot(latest, run_on).0, false))).flatten();
    renewed.unwrap_or_else(|| {
        let name = catalog::relation_name(table).name;
        Error::new(
            code::SERIALIZATION_FAILURE,
            format!("could not check permissions, since table \"{name}\" has been replaced"),
        )
        .detail("The rules read it, and it was truncated or rewritten after this transaction took its snapshot.")
        .hint("Run the transaction again.")
        .raise()
    })
}

impl Invocation {
    fn plan<I: Iterator<Item = DatumType>>(&self, types: impl FnOnce() -> I) -> Rc<Prepared> {
        // Preparing may run this same rule query, so nothing is borrowed meanwhile.
        let known = self.prepared.borrow().clone();
        known.unwrap_or_else(|| {
            let plan = Rc::new(Prepared::new(&self.sql, types().collect()));
            self.prepared.replace(Some(plan.clone()));
            plan
        })
    }

    fn sources(&self, watch: Watch) -> Option<Rc<Sources>> {
        let earlier = self.sources.borrow().clone().filter(|sources| sources.covers(&watch));
        let sources = earlier.or_else(|| Sources::new(watch).map(Rc::new));
        self.sources.replace(sources.clone());
        sources
    }
}

fn argument(value: &Value, ty: DatumType) -> Option<Rc<Scalar>> {
    let Value::Set(keys) = value else { return value.only() };
    let element = catalog::element_type(ty.oid()).filter(|element| keys.ty().is_none_or(|own| element.accepts(own)));
    Some(keys.array(element.unwrap_or_else(|| {
        Error::damaged("a generated function does not take the set that its rule gives it").raise()
    })))
}

fn missing(name: &str, facts: &Facts) -> ! {
    if facts.has_earlier_policy() {
        Error::new(code::SERIALIZATION_FAILURE, "could not check permissions, since the policy has just changed")
            .hint("Run the transaction again.")
            .raise();
    }
    Error::damaged(format!("the generated function \"{name}\" does not exist"))
        .hint("An administrator finds the rule and its repair with: SELECT * FROM time_permissions.lint();")
        .raise()
}
