//! Runs rule queries. Each is a generated function, and runs as its owner, with permission checks off, on the
//! statement's snapshot.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::cache::{Asked, CacheKey, Sources};
use super::counters::Counter;
use super::observe::{Purity, observing};
use super::statement::Facts;
use super::value::Value;
use crate::lang::quote::identifier;
use crate::lang::stored::{Environment, Lookup, RULES_SCHEMA, Returns};
use crate::pg::claims::current;
use crate::pg::ffi::boundary::censored;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::role::Purpose;
use crate::pg::ffi::spi::{Mode, Prepared, Rows};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::watch::Watch;
use crate::pg::installed::extension::{Extension, SCHEMA};
use crate::pg::installed::graph::FactId;
use crate::pg::privilege::environment::environment;
use crate::pg::privilege::unchecked;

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
    foreign: Option<Environment>,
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
    prepared: OnceCell<Prepared>,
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
            foreign: lookup.user_sql.clone(),
        })
    }

    /// A function of the extension's own script that returns one value.
    pub fn built_in(name: &str) -> &'static Self {
        Self::named(FunctionName { schema: SCHEMA, name: name.into(), returns: Returns::Value, foreign: None })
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

    fn load(&self) -> Rc<LoadedFunction> {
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
        let function = function.unwrap_or_else(|| missing(name));
        let count = function.parameters.len();
        let parameters: Vec<String> = (1..=count).map(|position| format!("${position}")).collect();
        let sql = format!("SELECT f FROM {schema}.{}({}) f", identifier(name), parameters.join(", "));
        let statement = |sql| Invocation { sql, prepared: OnceCell::new(), sources: RefCell::default() };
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
        let loaded = self.load();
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
        let execute = || {
            // Preparing may run this same rule query, which `get_or_init` would not allow.
            let plan = statement.prepared.get().unwrap_or_else(|| {
                let plan = Prepared::new(&statement.sql, types().collect());
                statement.prepared.get_or_init(|| plan)
            });
            plan.run(Mode::Read(facts.snapshot), &arguments, limit, |rows| (read(rows), rows.count()))
        };
        let ((value, rows), observation) = censored(
            |error| self.censor(error),
            || {
                let unchecked =
                    || unchecked::run_unchecked(loaded.owner, Purpose::Reading, || observing(&statement.sql, execute));
                current::inheriting(&facts.claims, || environment(self.name.foreign.as_ref(), unchecked))
            },
        );
        let estimated_rows = observation.as_ref().map_or(0.0, |observation| observation.estimated_rows);
        let repeatable =
            |purity| purity == Purity::Pure || purity == Purity::StableInItself && self.name.foreign.is_none();
        let sources = observation.filter(|seen| repeatable(seen.purity)).and_then(|seen| statement.sources(seen.watch));
        QueryResult { value, sources, rows, estimated_rows }
    }

    /// Errors about data quote the value, which may be one that the caller cannot read.
    fn censor(&self, error: &Error) -> Option<Error> {
        let label = self.name.name.rsplit_once(' ').map_or(self.name.name.as_str(), |(label, _)| label);
        if error.sqlstate == code::SEVERAL_ROWS {
            let message = format!("the rule query for {label} found several rows where it needs one");
            return Some(Error::new(code::SEVERAL_ROWS, message).hint(
                "The table under `settings` may have only one row, and the same holds for a subquery used as a value.",
            ));
        }
        ["22", "23", "P0"].iter().any(|class| error.sqlstate.starts_with(class)).then(|| {
            Error::new(&error.sqlstate, format!("the rule query for {label} failed"))
                .hint("The cause may name hidden values, so it is in the server log only.")
        })
    }
}

impl Invocation {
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

fn missing(name: &str) -> ! {
    Error::damaged(format!("the generated function \"{name}\" does not exist"))
        .detail("It was dropped, or the policy has changed since this transaction took its snapshot.")
        .raise()
}
