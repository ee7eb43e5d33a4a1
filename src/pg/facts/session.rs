//! One statement's view of the facts: fixed claims, one snapshot, one clock, and each step evaluated at most once.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cache::{self, Key, Question};
use super::graph::Node;
use super::large::{self, Partial};
use super::lookup::Outcome;
use super::{Function, KeySet, NodeId, Value};
use crate::lang::stored::{Lookup, Returns, Step};
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::clock::{self, Zone};
use crate::pg::ffi::datum::{Scalar, Type};
use crate::pg::ffi::snapshot::{self, Snapshot, Stamp};
use crate::pg::ffi::{role, watch};
use crate::pg::identity::{self, Claimed, Claims};
use crate::pg::installed::Installed;
use crate::pg::writes::RowInFlight;

const STEPS_EXPECTED: usize = 28;
/// Look-ups for single rows: how many a statement remembers, and how many of them it keeps for later statements.
const ROW_ANSWERS: usize = 10_000;
const ROW_ANSWERS_KEPT: usize = 64;

pub struct Session {
    pub claims: Rc<Claims>,
    pub snapshot: Snapshot,
    pub lifted: bool,
    pub claimed: OnceCell<Claimed>,
    pub installed: OnceCell<Rc<Installed>>,
    pub row_in_flight: RefCell<Option<RowInFlight>>,
    started: i64,
    values: RefCell<FxHashMap<NodeId, Value>>,
    row_answers: RefCell<FxHashMap<Key, Value>>,
    row_lookups: Cell<usize>,
    caught_up: Cell<bool>,
    /// Whether it has run a look-up whose result could not be kept.
    has_unkept: Cell<bool>,
}

/// What a session has found out, for a later one of the same statement.
pub struct Findings {
    circumstances: (Rc<Claims>, bool, i64, Stamp),
    values: FxHashMap<NodeId, Value>,
}

impl Session {
    pub fn begin(snapshot: Snapshot) -> Rc<Self> {
        Self::new(identity::claims(), snapshot, role::is_lifted(), clock::statement_start())
    }

    /// The same moment for other claims, with the rules in force.
    pub fn with_claims(&self, claims: Rc<Claims>) -> Rc<Self> {
        Self::new(claims, self.snapshot, false, self.started)
    }

    fn new(claims: Rc<Claims>, snapshot: Snapshot, lifted: bool, started: i64) -> Rc<Self> {
        let (claimed, installed, row_in_flight, values, row_answers, row_lookups, caught_up, has_unkept) =
            Default::default();
        Rc::new(Self {
            claims,
            snapshot,
            lifted,
            claimed,
            installed,
            row_in_flight,
            started,
            values,
            row_answers,
            row_lookups,
            caught_up,
            has_unkept,
        })
    }

    pub fn holds(&self, condition: NodeId) -> bool {
        self.value(condition).is_true()
    }

    pub fn class(&self, fact: NodeId) -> u8 {
        self.value(fact).class()
    }

    /// All the keys of a set, however large.
    pub fn keys(&self, set: NodeId) -> Rc<KeySet> {
        match self.value(set) {
            Value::Set(keys) => keys,
            Value::Partial(partial) => partial.whole(self),
            other => Rc::new(KeySet::new(other.only().into_iter().map(Rc::unwrap_or_clone))),
        }
    }

    pub fn value(&self, fact: NodeId) -> Value {
        if let Some(value) = self.values.borrow().get(&fact) {
            return value.clone();
        }
        check_stack();
        let value = self.evaluate(fact.node());
        self.remember(fact, value.clone());
        value
    }

    pub fn remember(&self, fact: NodeId, value: Value) {
        let mut values = self.values.borrow_mut();
        if values.is_empty() {
            values.reserve(STEPS_EXPECTED);
        }
        values.insert(fact, value);
    }

    fn evaluate(&self, node: &'static Node) -> Value {
        let zone = |name| *node.zone.get_or_init(|| Zone::named(name));
        match &node.step {
            Step::Lifted => Value::Truth(self.lifted),
            Step::SystemMode => Value::Truth(self.claims.system_mode),
            Step::ClaimedUser(element) => identity::claimed(self).part(*element),
            Step::Now(name) => Some(Scalar::word(Type::INSTANT, self.now(zone(name)))).into(),
            Step::Today(name) => {
                let zone = zone(name);
                Some(Scalar::word(Type::DATE, zone.wall_clock(self.now(zone)).div_euclid(clock::DAY))).into()
            }
            Step::Roles(query) => match identity::claimed(self).roles.clone() {
                Some(roles) => Value::Set(roles),
                None => query.map_or_else(|| Value::Set(Rc::default()), |query| self.value(query)),
            },
            Step::Lookup(lookup) => node.function.map_or(Value::Null, |function| {
                self.answer(function, function.key(self.arguments(lookup)), self.is_keepable(lookup))
            }),
            Step::All(parts) => Value::Truth(parts.iter().all(|part| self.holds(*part))),
            Step::Any(parts) => Value::Truth(parts.iter().any(|part| self.holds(*part))),
            Step::Not(condition) => Value::Truth(!self.holds(*condition)),
            Step::IsTrue(value) => Value::Truth(self.holds(*value)),
            Step::IsNull(value) => Value::Truth(matches!(self.value(*value), Value::Null)),
            Step::Has(set, text) => Value::Truth(self.keys(*set).contains(text.as_bytes())),
            Step::Choose(condition, then, otherwise) => {
                self.value(if self.holds(*condition) { *then } else { *otherwise })
            }
            Step::Union(parts) => self.union(parts),
        }
    }

    fn now(&self, zone: Zone) -> i64 {
        self.claims.clock.map_or(self.started, |clock| clock.instant(zone))
    }

    fn arguments(&self, lookup: &Lookup<NodeId>) -> Vec<Value> {
        lookup.with.iter().map(|fact| self.value(*fact)).collect()
    }

    /// A result for this very microsecond would only crowd out others.
    fn is_keepable(&self, lookup: &Lookup<NodeId>) -> bool {
        self.claims.clock.is_some() || !lookup.with.iter().any(|fact| matches!(fact.node().step, Step::Now(_)))
    }

    fn union(&self, parts: &[(NodeId, NodeId)]) -> Value {
        let (mut known, mut deferred) = (Vec::new(), Vec::new());
        for (_, keys) in parts.iter().filter(|(guard, _)| self.holds(*guard)) {
            match keys.node() {
                Node { step: Step::Lookup(lookup), function: Some(function), .. }
                    if function.returns() == Returns::Parents && !self.values.borrow().contains_key(keys) =>
                {
                    match large::parents(self, function, function.key(self.arguments(lookup)), self.is_keepable(lookup))
                    {
                        Ok(value) => {
                            self.remember(*keys, value.clone());
                            known.push(value);
                        }
                        Err(part) => deferred.push(part),
                    }
                }
                _ => known.push(self.value(*keys)),
            }
        }
        known.retain(|part| part.size() > 0);
        let known = self.merge(known);
        if deferred.is_empty() { Value::Set(known) } else { Value::Partial(Rc::new(Partial::new(known, deferred))) }
    }

    fn merge(&self, parts: Vec<Value>) -> Rc<KeySet> {
        fn keys(part: &Value) -> Vec<Scalar> {
            match part {
                Value::Set(set) => set.iter().cloned().collect(),
                other => other.only().into_iter().map(Rc::unwrap_or_clone).collect(),
            }
        }
        match parts.as_slice() {
            [Value::Set(only)] => return only.clone(),
            // Single values compare without their types, so a union of them alone is not looked for among the kept.
            _ if !parts.iter().any(|part| matches!(part, Value::Set(_))) => {
                return Rc::new(KeySet::new(parts.iter().flat_map(keys)));
            }
            _ => {}
        }
        let key = Key { question: Question::Union, arguments: parts };
        if let Some(Value::Set(kept)) = cache::find(&key, self.snapshot) {
            return kept;
        }
        let merged = Rc::new(KeySet::new(key.arguments.iter().flat_map(keys)));
        cache::keep_for_good(key, &Value::Set(merged.clone()));
        merged
    }

    /// A look-up that takes columns of the row after its facts.
    pub fn value_for_row(&self, fact: NodeId, columns: impl Iterator<Item = Value>) -> Value {
        let Node { step: Step::Lookup(lookup), function: Some(function), .. } = fact.node() else { return Value::Null };
        let mut arguments = self.arguments(lookup);
        arguments.extend(columns);
        self.answer_for_row(function, function.key(arguments), self.is_keepable(lookup))
    }

    pub fn call(&self, function: &Function, arguments: Vec<Value>) -> Value {
        self.answer(function, function.key(arguments), true)
    }

    pub(super) fn answer_for_row(&self, function: &Function, key: Key, keepable: bool) -> Value {
        if let Some(value) = self.row_answers.borrow().get(&key) {
            return value.clone();
        }
        self.row_lookups.update(|count| count + 1);
        let value = self.answer(function, key.clone(), keepable && self.row_lookups.get() <= ROW_ANSWERS_KEPT);
        let mut answers = self.row_answers.borrow_mut();
        if answers.len() >= ROW_ANSWERS {
            answers.clear();
        }
        answers.insert(key, value.clone());
        value
    }

    pub(super) fn answer(&self, function: &Function, key: Key, keepable: bool) -> Value {
        self.kept(&key).unwrap_or_else(|| {
            let outcome = function.run(self, &key, 0);
            self.keep(key, outcome, keepable)
        })
    }

    pub(super) fn kept(&self, key: &Key) -> Option<Value> {
        if !self.caught_up.replace(true) {
            watch::catch_up();
        }
        if snapshot::is_serializable() { None } else { cache::find(key, self.snapshot) }
    }

    pub(super) fn keep(&self, key: Key, outcome: Outcome, keepable: bool) -> Value {
        let sources = outcome.sources.filter(|_| keepable && !snapshot::is_serializable());
        if !sources.is_some_and(|sources| cache::keep(key, &outcome.value, sources, self.snapshot)) {
            self.has_unkept.set(true);
        }
        outcome.value
    }

    /// `None` if the cache has it all.
    pub fn findings(&self) -> Option<Findings> {
        let circumstances = self.has_unkept.get().then(|| self.circumstances())??;
        Some(Findings { circumstances, values: self.values.borrow().clone() })
    }

    pub fn adopt(&self, findings: Findings) {
        let (claims, lifted, started, stamp) = &findings.circumstances;
        let same = |now: (Rc<Claims>, bool, i64, Stamp)| {
            Rc::ptr_eq(&now.0, claims) && (now.1, now.2, &now.3) == (*lifted, *started, stamp)
        };
        if self.circumstances().is_some_and(same) {
            self.values.replace(findings.values);
        }
    }

    fn circumstances(&self) -> Option<(Rc<Claims>, bool, i64, Stamp)> {
        Some((self.claims.clone(), self.lifted, self.started, self.snapshot.stamp(u64::MAX, None)?))
    }
}
