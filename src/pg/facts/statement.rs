//! One statement's view of the facts: fixed claims, one snapshot, one clock, and each step evaluated at most once.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cache::{self, Asked, Key, Sources};
use super::effects::RowInFlight;
use super::large::{self, Partial};
use super::memo::Memo;
use super::rule_query::{Outcome, RuleQuery};
use super::user::{self, Claimed};
use super::value::Value;
use crate::lang::stored::{Lookup, Returns, Step};
use crate::pg::claims::current::{self, Claims};
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::clock::{self, Zone};
use crate::pg::ffi::datum::{Scalar, Type};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::snapshot::{self, Moment, Snapshot};
use crate::pg::ffi::watch;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::manifest::Installed;
use crate::pg::privilege::trust;

/// Look-ups for single rows: how many a statement remembers, and how many of them it keeps for later statements.
const ROW_ANSWERS: usize = 10_000;
const ROW_ANSWERS_KEPT: usize = 64;

pub struct Facts {
    pub claims: Rc<Claims>,
    pub snapshot: Snapshot,
    pub unchecked: bool,
    pub claimed: OnceCell<Claimed>,
    pub installed: OnceCell<Rc<Installed>>,
    pub row_in_flight: RefCell<Option<RowInFlight>>,
    started: i64,
    memo: OnceCell<RefCell<Memo>>,
    row_answers: RefCell<FxHashMap<Key, Value>>,
    row_lookups: Cell<usize>,
    /// Whether it has run a look-up whose result could not be kept.
    has_unkept: Cell<bool>,
}

/// What a session has found out, for a later one of the same statement.
pub struct Findings {
    circumstances: (Rc<Claims>, bool, i64, Moment),
    values: FxHashMap<FactId, Value>,
}

impl Facts {
    pub fn begin(snapshot: Snapshot) -> Rc<Self> {
        Self::new(current::claims(), snapshot, trust::checks_are_off(), clock::statement_start())
    }

    /// The same moment for other claims, with the rules in force.
    pub fn with_claims(&self, claims: Rc<Claims>) -> Rc<Self> {
        Self::new(claims, self.snapshot, false, self.started)
    }

    fn new(claims: Rc<Claims>, snapshot: Snapshot, unchecked: bool, started: i64) -> Rc<Self> {
        let (claimed, installed, row_in_flight, memo, row_answers, row_lookups, has_unkept) = Default::default();
        Rc::new(Self {
            claims,
            snapshot,
            unchecked,
            claimed,
            installed,
            row_in_flight,
            started,
            memo,
            row_answers,
            row_lookups,
            has_unkept,
        })
    }

    /// It is never borrowed while a step is evaluated.
    fn memo(&self) -> RefMut<'_, Memo> {
        let recall = || {
            watch::catch_up();
            let shares = !self.unchecked && !snapshot::is_serializable();
            if shares { Memo::recall(&self.claims, self.snapshot, |zone| self.today(zone)) } else { Memo::default() }
        };
        self.memo.get_or_init(|| recall().into()).borrow_mut()
    }

    pub fn holds(&self, condition: FactId) -> bool {
        self.value(condition).is_true()
    }

    pub fn class(&self, fact: FactId) -> u8 {
        self.value(fact).class()
    }

    /// All the keys of a set, however large.
    pub fn keys(&self, set: FactId) -> Rc<KeySet> {
        match self.value(set) {
            Value::Set(keys) => keys,
            Value::Partial(partial) => partial.whole(self),
            other => Rc::new(KeySet::new(other.only().into_iter().map(Rc::unwrap_or_clone))),
        }
    }

    pub fn value(&self, fact: FactId) -> Value {
        if let Some(value) = self.memo().values.get(&fact) {
            return value.clone();
        }
        check_stack();
        let value = self.evaluate(fact);
        self.memo().values.insert(fact, value.clone());
        value
    }

    /// Takes a value that the statement's leader has found.
    pub fn remember(&self, fact: FactId, value: Value) {
        let mut memo = self.memo();
        memo.mark_single_use();
        memo.values.insert(fact, value);
    }

    fn evaluate(&self, fact: FactId) -> Value {
        let interned = fact.interned();
        let zone = |name| *interned.zone.get_or_init(|| Zone::named(name));
        match &interned.step {
            Step::ChecksOff => Value::Truth(self.unchecked),
            Step::SystemMode => Value::Truth(self.claims.system_mode),
            Step::ClaimedUser(element) => user::claimed(self).part(*element),
            Step::Now(name) => {
                if self.claims.clock.is_none() {
                    self.memo().mark_single_use();
                }
                Some(Scalar::word(Type::INSTANT, self.now(zone(name)))).into()
            }
            Step::Today(name) => {
                let (zone, day) = (zone(name), self.today(zone(name)));
                self.memo().depend_on_day(zone, day);
                Some(Scalar::word(Type::DATE, day)).into()
            }
            Step::Roles(query) => match user::claimed(self).roles.clone() {
                Some(roles) => Value::Set(roles),
                None => query.map_or_else(|| Value::Set(Rc::default()), |query| self.value(query)),
            },
            Step::Lookup(lookup) => {
                let function = RuleQuery::of_step(fact, lookup);
                self.answer(function, function.key(self.arguments(lookup)), self.is_keepable(lookup))
            }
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

    fn today(&self, zone: Zone) -> i64 {
        zone.wall_clock(self.now(zone)).div_euclid(clock::DAY)
    }

    fn arguments(&self, lookup: &Lookup<FactId>) -> Vec<Value> {
        lookup.with.iter().map(|fact| self.value(*fact)).collect()
    }

    /// A result for this very microsecond would only crowd out others.
    fn is_keepable(&self, lookup: &Lookup<FactId>) -> bool {
        self.claims.clock.is_some() || !lookup.with.iter().any(|fact| matches!(fact.interned().step, Step::Now(_)))
    }

    fn union(&self, parts: &[(FactId, FactId)]) -> Value {
        let (mut known, mut deferred) = (Vec::new(), Vec::new());
        for (_, keys) in parts.iter().filter(|(guard, _)| self.holds(*guard)) {
            match &keys.interned().step {
                Step::Lookup(lookup)
                    if lookup.returns == Returns::Parents && !self.memo().values.contains_key(keys) =>
                {
                    let function = RuleQuery::of_step(*keys, lookup);
                    match large::parents(self, function, function.key(self.arguments(lookup)), self.is_keepable(lookup))
                    {
                        Ok(value) => {
                            self.memo().values.insert(*keys, value.clone());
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
        if deferred.is_empty() {
            return Value::Set(known);
        }
        self.memo().mark_single_use();
        Value::Partial(Rc::new(Partial::new(known, deferred)))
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
        let key = Key { asked: Asked::Union, arguments: parts };
        if let Some((Value::Set(kept), _)) = cache::find(&key, self.snapshot) {
            return kept;
        }
        let merged = Rc::new(KeySet::new(key.arguments.iter().flat_map(keys)));
        cache::keep_for_good(key, &Value::Set(merged.clone()));
        merged
    }

    /// A look-up that takes columns of the row after its facts.
    pub fn value_for_row(&self, fact: FactId, columns: impl Iterator<Item = Value>) -> Value {
        let Step::Lookup(lookup) = &fact.interned().step else { return Value::Null };
        let (function, mut arguments) = (RuleQuery::of_step(fact, lookup), self.arguments(lookup));
        arguments.extend(columns);
        self.answer_for_row(function, function.key(arguments), self.is_keepable(lookup))
    }

    pub fn call(&self, function: &RuleQuery, arguments: Vec<Value>) -> Value {
        self.answer(function, function.key(arguments), true)
    }

    pub(super) fn answer_for_row(&self, function: &RuleQuery, key: Key, keepable: bool) -> Value {
        if let Some(value) = self.row_answers.borrow().get(&key) {
            return value.clone();
        }
        self.row_lookups.update(|count| count + 1);
        // The memo holds no such answer, so it need not rest on their tables.
        let value = self.find(&key).map(|(value, _)| value).unwrap_or_else(|| {
            let outcome = function.run(self, &key, 0);
            self.store(key.clone(), &outcome, keepable && self.row_lookups.get() <= ROW_ANSWERS_KEPT);
            outcome.value
        });
        let mut answers = self.row_answers.borrow_mut();
        if answers.len() >= ROW_ANSWERS {
            answers.clear();
        }
        answers.insert(key, value.clone());
        value
    }

    pub fn answer(&self, function: &RuleQuery, key: Key, keepable: bool) -> Value {
        self.kept(&key).unwrap_or_else(|| {
            let outcome = function.run(self, &key, 0);
            self.keep(key, outcome, keepable)
        })
    }

    pub(super) fn kept(&self, key: &Key) -> Option<Value> {
        let (value, sources) = self.find(key)?;
        sources.inspect(|sources| self.memo().depend_on(sources, self.snapshot));
        Some(value)
    }

    pub(super) fn keep(&self, key: Key, outcome: Outcome, keepable: bool) -> Value {
        match self.store(key, &outcome, keepable) {
            Some(sources) => self.memo().depend_on(sources, self.snapshot),
            None => {
                self.has_unkept.set(true);
                self.memo().mark_single_use();
            }
        }
        outcome.value
    }

    fn find(&self, key: &Key) -> Option<(Value, Option<Rc<Sources>>)> {
        // Starting the memo takes in other backends' changes to the catalog.
        drop(self.memo());
        if snapshot::is_serializable() { None } else { cache::find(key, self.snapshot) }
    }

    /// What the result rests on, if it could be kept.
    fn store<'o>(&self, key: Key, outcome: &'o Outcome, keepable: bool) -> Option<&'o Rc<Sources>> {
        let sources = outcome.sources.as_ref().filter(|_| keepable && !snapshot::is_serializable())?;
        cache::keep(key, &outcome.value, sources.clone(), self.snapshot).then_some(sources)
    }

    /// `None` if the cache has it all.
    pub fn findings(&self) -> Option<Findings> {
        let circumstances = self.has_unkept.get().then(|| self.circumstances())??;
        Some(Findings { circumstances, values: self.memo().values.clone() })
    }

    pub fn adopt(&self, findings: Findings) {
        let (claims, unchecked, started, moment) = &findings.circumstances;
        let same = |now: (Rc<Claims>, bool, i64, Moment)| {
            Rc::ptr_eq(&now.0, claims) && (now.1, now.2, &now.3) == (*unchecked, *started, moment)
        };
        if self.circumstances().is_some_and(same) {
            findings.values.into_iter().for_each(|(fact, value)| self.remember(fact, value));
        }
    }

    fn circumstances(&self) -> Option<(Rc<Claims>, bool, i64, Moment)> {
        Some((self.claims.clone(), self.unchecked, self.started, self.snapshot.moment()?))
    }
}

impl Drop for Facts {
    fn drop(&mut self) {
        if let Some(memo) = self.memo.take().filter(|_| !self.unchecked) {
            memo.into_inner().save_for_next(&self.claims);
        }
    }
}
