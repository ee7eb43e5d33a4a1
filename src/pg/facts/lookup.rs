//! Runs generated functions: as their owner, with the rules lifted, on the statement's snapshot.

use std::cell::{OnceCell, RefCell};
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::cache::{Key, Question, Sources};
use super::{Counter, KeySet, Session, Value};
use crate::lang::emit::quote::{identifier, search_path};
use crate::lang::stored::{Environment, Lookup, RULES_SCHEMA, Returns};
use crate::pg::error::{Error, code};
use crate::pg::ffi::boundary::censored;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::datum::{Scalar, Type};
use crate::pg::ffi::executor::observing;
use crate::pg::ffi::extension::{Extension, SCHEMA};
use crate::pg::ffi::global::Global;
use crate::pg::ffi::planner::Purity;
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::spi::{Mode, Prepared, Rows};
use crate::pg::ffi::watch::Watch;
use crate::pg::ffi::{Oid, pins};
use crate::pg::identity;

pub struct Function {
    number: usize,
    name: Name,
    loaded: RefCell<Option<Rc<Loaded>>>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct Name {
    schema: &'static str,
    name: String,
    returns: Returns,
    foreign: Option<Environment>,
}

struct Loaded {
    watch: Watch,
    owner: Oid,
    parameters: Vec<Type>,
    result: Type,
    all: Statement,
    probe: Statement,
}

struct Statement {
    sql: String,
    prepared: OnceCell<Prepared>,
    /// What it read the last time, to be shared among kept results.
    sources: RefCell<Option<Rc<Sources>>>,
}

pub(super) struct Outcome {
    pub value: Value,
    /// `None` if the result holds for this statement only.
    pub sources: Option<Rc<Sources>>,
    /// More than the keys of a set, where some are null.
    pub rows: usize,
    pub estimated_rows: f64,
}

static FUNCTIONS: Global<RefCell<FxHashMap<Name, &'static Function>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));

impl Function {
    pub(super) fn generated<R>(lookup: &Lookup<R>) -> &'static Self {
        Self::named(Name {
            schema: RULES_SCHEMA,
            name: lookup.function.clone(),
            returns: lookup.returns,
            foreign: lookup.foreign.clone(),
        })
    }

    /// A function of the extension's own script that returns one value.
    pub fn built_in(name: &str) -> &'static Self {
        Self::named(Name { schema: SCHEMA, name: name.into(), returns: Returns::Value, foreign: None })
    }

    fn named(name: Name) -> &'static Self {
        let mut functions = FUNCTIONS.borrow_mut();
        let number = functions.len();
        functions.entry(name).or_insert_with_key(|name| {
            Box::leak(Box::new(Self { number, name: name.clone(), loaded: RefCell::default() }))
        })
    }

    pub(super) fn returns(&self) -> Returns {
        self.name.returns
    }

    pub(super) fn key(&self, arguments: Vec<Value>) -> Key {
        Key { question: Question::Result(self.number), arguments }
    }

    pub(super) fn probe_key(&self, arguments: &[Value], sought: Scalar) -> Key {
        Key { question: Question::Holds(self.number), arguments: [arguments, &[Some(sought).into()]].concat() }
    }

    fn load(&self) -> Rc<Loaded> {
        let earlier = self.loaded.borrow().clone();
        match earlier {
            Some(loaded) if loaded.watch.is_current() => return loaded,
            // They all go stale together, and some will never be asked for again.
            Some(_) => FUNCTIONS.borrow().values().for_each(|function| drop(function.loaded.take())),
            None => {}
        }
        let (watch, extension, Name { schema, name, .. }) = (Watch::start([]), Extension::get(), &self.name);
        let function =
            Procedure::named(if *schema == SCHEMA { extension.schema } else { extension.rules_schema }, name);
        let function = function.unwrap_or_else(|| missing(name));
        let count = function.parameters.len();
        let parameters: Vec<String> = (1..=count).map(|position| format!("${position}")).collect();
        let sql = format!("SELECT f FROM {schema}.{}({}) f", identifier(name), parameters.join(", "));
        let statement = |sql| Statement { sql, prepared: OnceCell::new(), sources: RefCell::default() };
        let loaded = Rc::new(Loaded {
            watch,
            owner: function.owner,
            parameters: function.parameter_types(),
            result: Type::of(function.result),
            probe: statement(format!("{sql} WHERE f OPERATOR(pg_catalog.=) ${}", count + 1)),
            all: statement(sql),
        });
        self.loaded.replace(Some(loaded.clone()));
        loaded
    }

    /// A `limit` of 0 is none.
    pub(super) fn run(&self, session: &Session, key: &Key, limit: usize) -> Outcome {
        Counter::Lookups.count();
        let loaded = self.load();
        let probes = matches!(key.question, Question::Holds(_));
        let statement = if probes { &loaded.probe } else { &loaded.all };
        let types = || loaded.parameters.iter().copied().chain(probes.then(|| loaded.result.widened()));
        let values: Vec<Option<Rc<Scalar>>> =
            key.arguments.iter().zip(types()).map(|(value, ty)| argument(value, ty)).collect();
        let arguments: Vec<Option<&Scalar>> = values.iter().map(Option::as_deref).collect();
        let read = |rows: &Rows| match self.name.returns {
            _ if probes => Value::Truth(rows.count > 0),
            Returns::Value => rows.first_column().next().flatten().into(),
            Returns::Set | Returns::Parents => Value::Set(Rc::new(KeySet::new(rows.first_column().flatten()))),
        };
        let limit = if probes || self.name.returns == Returns::Value { 1 } else { limit };
        let execute = || {
            if statement.prepared.get().is_none() {
                let _ = statement.prepared.set(Prepared::new(&statement.sql, types().collect()));
            }
            statement.prepared.get().map_or((Value::Null, 0), |plan| {
                plan.run(Mode::Read(session.snapshot), &arguments, limit, |rows| (read(rows), rows.count))
            })
        };
        let ((value, rows), observation) = censored(
            |error| self.censor(error),
            || {
                let lifted = || role::run_lifted(loaded.owner, Purpose::Reading, || observing(&statement.sql, execute));
                identity::inheriting(&session.claims, || environment(self.name.foreign.as_ref(), lifted))
            },
        );
        let estimated_rows = observation.as_ref().map_or(0.0, |observation| observation.estimated_rows);
        let repeatable =
            |purity| purity == Purity::Pure || purity == Purity::StableInItself && self.name.foreign.is_none();
        let sources = observation.filter(|seen| repeatable(seen.purity)).and_then(|seen| statement.sources(seen.watch));
        Outcome { value, sources, rows, estimated_rows }
    }

    /// Errors about data quote the value, which may be one that the caller cannot read.
    fn censor(&self, error: &Error) -> Option<Error> {
        let label = self.name.name.rsplit_once(' ').map_or(self.name.name.as_str(), |(label, _)| label);
        if error.sqlstate == code::SEVERAL_ROWS {
            let message = format!("the policy's look-up of {label} found several rows where it needs one");
            return Some(Error::new(code::SEVERAL_ROWS, message).hint(
                "The table under `settings` may have only one row, and the same holds for a subquery used as a value.",
            ));
        }
        ["22", "23", "P0"].iter().any(|class| error.sqlstate.starts_with(class)).then(|| {
            Error::new(&error.sqlstate, format!("the policy's look-up of {label} failed"))
                .hint("The cause may name hidden values, so it is in the server log only.")
        })
    }
}

impl Statement {
    fn sources(&self, watch: Watch) -> Option<Rc<Sources>> {
        let earlier = self.sources.borrow().clone().filter(|sources| sources.covers(&watch));
        let sources = earlier.or_else(|| Sources::new(watch).map(Rc::new));
        self.sources.replace(sources.clone());
        sources
    }
}

fn argument(value: &Value, ty: Type) -> Option<Rc<Scalar>> {
    let Value::Set(keys) = value else { return value.only() };
    let element = catalog::element_type(ty.oid).filter(|element| keys.ty().is_none_or(|own| element.accepts(own)));
    Some(keys.array(element.unwrap_or_else(|| {
        Error::damaged("a generated function does not take the set that its rule gives it").raise()
    })))
}

fn missing(name: &str) -> ! {
    Error::damaged(format!("the generated function \"{name}\" does not exist"))
        .detail("It was dropped, or the policy has changed since this transaction took its snapshot.")
        .raise()
}

/// Runs `work` under settings that the caller cannot have bent.
pub fn environment<T>(policy: Option<&Environment>, work: impl FnOnce() -> T) -> T {
    let path = policy.map(|policy| search_path(&policy.schemas));
    let mut pins = pins::neutral_formats();
    if let (Some(policy), Some(path)) = (policy, &path) {
        pins.extend([(c"search_path", path.as_str()), (c"TimeZone", policy.time_zone.as_str())]);
        pins.extend(pins::regional().map(|(name, value)| (name, value as &str)));
    }
    if pins.is_empty() { work() } else { pins::pinned(&pins, work) }
}
