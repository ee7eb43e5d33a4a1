//! Evaluates facts for one statement, with fixed claims, one snapshot and one clock. Each step is evaluated at most
//! once.

use std::cell::{Cell, OnceCell, RefCell, RefMut};
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::cache::{self, Asked, CacheKey, Sources};
use super::effects::RowInFlight;
use super::large::{self, Partial};
use super::memo::Memo;
use super::rule_query::{QueryResult, RuleQuery};
use super::user::{self, Claimed};
use super::value::Value;
use crate::lang::stored::{Lookup, Returns, Step};
use crate::pg::claims::current::{self, Claims};
use crate::pg::ffi::boundary::check_stack;
use crate::pg::ffi::clock::{self, Zone};
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::key_set::KeySet;
use crate::pg::ffi::snapshot::{self, Moment, Snapshot};
use crate::pg::ffi::watch;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::manifest::Installed;
use crate::pg::installed::token;
use crate::pg::privilege::trust;

/// How many answers for single rows a statement remembers.
const ROW_ANSWERS: usize = 10_000;
/// How many of those it caches for later statements.
const ROW_ANSWERS_CACHED: usize = 64;

/// What one statement knows about its user.
pub struct Facts {
    pub claims: Rc<Claims>,
    pub snapshot: Snapshot,
    /// Whether permission checks were off when the statement began.
    pub unchecked: bool,
    pub claimed: OnceCell<Claimed>,
    pub installed: OnceCell<Rc<Installed>>,
    pub row_in_flight: RefCell<Option<RowInFlight>>,
    started: i64,
    memo: OnceCell<RefCell<Memo>>,
    row_answers: RefCell<FxHashMap<CacheKey, Value>>,
    row_queries: Cell<usize>,
    /// Whether it has run a rule query whose result could not be cached.
    has_uncached: Cell<bool>,
}

/// What was found out while a statement was planned, for the same statement to run with.
pub struct Findings {
    circumstances: (Rc<Claims>, bool, i64, Moment),
    values: FxHashMap<FactId, Value>,
}

impl Facts {
    pub fn begin(snapshot: Snapshot) -> Rc<Self> {
        Self::new(current::claims(), snapshot, trust::checks_are_off(), clock::statement_start())
    }

    /// Returns the facts of the same moment for other claims, with permission checks on.
    pub fn with_claims(&self, claims: Rc<Claims>) -> Rc<Self> {
        Self::new(claims, self.snapshot, false, self.started)
    }

    /// Returns facts for another snapshot, which share nothing with the statement before or after.
    pub(super) fn apart(&self, snapshot: Snapshot) -> Rc<Self> {
        Self::new(self.claims.clone(), snapshot, true, self.started)
    }

    fn new(claims: Rc<Claims>, snapshot: Snapshot, unchecked: bool, started: i64) -> Rc<Self> {
        let (claimed, installed, row_in_flight, memo, row_answers, row_queries, has_uncached) = Default::default();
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
            row_queries,
            has_uncached,
        })
    }

    /// The memo must not stay borrowed while a step is evaluated.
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

    /// See [`Value::class`].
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

    /// Takes a value that was found elsewhere for this statement, such as in the leader of a parallel query.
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
                Some(Scalar::word(DatumType::INSTANT, self.now(zone(name)))).into()
            }
            Step::Today(name) => {
                let (zone, day) = (zone(name), self.today(zone(name)));
                self.memo().depend_on_day(zone, day);
                Some(Scalar::word(DatumType::DATE, day)).into()
            }
            Step::Roles(query) => match user::claimed(self).roles.clone() {
                Some(roles) => Value::Set(roles),
                None => query.map_or_else(|| Value::Set(Rc::default()), |query| self.value(query)),
            },
            Step::Lookup(lookup) => {
                let rule_query = RuleQuery::of_step(fact, lookup);
                self.answer(rule_query, rule_query.key(self.arguments(lookup)), self.is_cacheable(lookup))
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
    fn is_cacheable(&self, lookup: &Lookup<FactId>) -> bool {
        self.claims.clock.is_some() || !lookup.with.iter().any(|fact| matches!(fact.interned().step, Step::Now(_)))
    }

    fn union(&self, parts: &[(FactId, FactId)]) -> Value {
        let (mut known, mut deferred) = (Vec::new(), Vec::new());
        for (_, keys) in parts.iter().filter(|(guard, _)| self.holds(*guard)) {
            match &keys.interned().step {
                Step::Lookup(lookup)
                    if lookup.returns == Returns::Parents && !self.memo().values.contains_key(keys) =>
                {
                    let rule_query = RuleQuery::of_step(*keys, lookup);
                    match large::parents(
                        self,
                        rule_query,
                        rule_query.key(self.arguments(lookup)),
                        self.is_cacheable(lookup),
                    ) {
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
            // Single values compare without their types, so a union of them alone is not looked for in the cache.
            _ if !parts.iter().any(|part| matches!(part, Value::Set(_))) => {
                return Rc::new(KeySet::new(parts.iter().flat_map(keys)));
            }
            _ => {}
        }
        let key = CacheKey { asked: Asked::Union, arguments: parts };
        if let Some((Value::Set(cached), _)) = cache::find(&key, self.snapshot) {
            return cached;
        }
        let merged = Rc::new(KeySet::new(key.arguments.iter().flat_map(keys)));
        cache::insert_constant(key, &Value::Set(merged.clone()));
        merged
    }

    /// Runs a rule query that takes columns of the row after its facts.
    pub fn value_for_row(&self, fact: FactId, columns: impl Iterator<Item = Value>) -> Value {
        let Step::Lookup(lookup) = &fact.interned().step else { token::unreadable() };
        let (rule_query, mut arguments) = (RuleQuery::of_step(fact, lookup), self.arguments(lookup));
        arguments.extend(columns);
        self.answer_for_row(rule_query, rule_query.key(arguments), self.is_cacheable(lookup))
    }

    pub fn call(&self, rule_query: &RuleQuery, arguments: Vec<Value>) -> Value {
        self.answer(rule_query, rule_query.key(arguments), true)
    }

    pub(super) fn answer_for_row(&self, rule_query: &RuleQuery, key: CacheKey, cacheable: bool) -> Value {
        if let Some(value) = self.row_answers.borrow().get(&key) {
            return value.clone();
        }
        self.row_queries.update(|count| count + 1);
        // The memo holds no such answer, so it need not depend on their tables.
        let value = self.find(&key).map(|(value, _)| value).unwrap_or_else(|| {
            let outcome = rule_query.run(self, &key, 0);
            self.store(key.clone(), &outcome, cacheable && self.row_queries.get() <= ROW_ANSWERS_CACHED);
            outcome.value
        });
        let mut answers = self.row_answers.borrow_mut();
        if answers.len() >= ROW_ANSWERS {
            answers.clear();
        }
        answers.insert(key, value.clone());
        value
    }

    pub fn answer(&self, rule_query: &RuleQuery, key: CacheKey, cacheable: bool) -> Value {
        self.cached(&key).unwrap_or_else(|| {
            let outcome = rule_query.run(self, &key, 0);
            self.record(key, outcome, cacheable)
        })
    }

    pub(super) fn cached(&self, key: &CacheKey) -> Option<Value> {
        let (value, sources) = self.find(key)?;
        sources.inspect(|sources| self.memo().depend_on(sources, self.snapshot));
        Some(value)
    }

    /// Caches a result if it can, and notes in the memo what it depends on.
    pub(super) fn record(&self, key: CacheKey, outcome: QueryResult, cacheable: bool) -> Value {
        match self.store(key, &outcome, cacheable) {
            Some(sources) => self.memo().depend_on(sources, self.snapshot),
            None => {
                self.has_uncached.set(true);
                self.memo().mark_single_use();
            }
        }
        outcome.value
    }

    fn find(&self, key: &CacheKey) -> Option<(Value, Option<Rc<Sources>>)> {
        // Starting the memo takes in other backends' changes to the catalog.
        drop(self.memo());
        if snapshot::is_serializable() { None } else { cache::find(key, self.snapshot) }
    }

    /// Caches a result if it can, and then returns the tables that it depends on.
    fn store<'o>(&self, key: CacheKey, outcome: &'o QueryResult, cacheable: bool) -> Option<&'o Rc<Sources>> {
        let sources = outcome.sources.as_ref().filter(|_| cacheable && !snapshot::is_serializable())?;
        cache::insert(key, &outcome.value, sources.clone(), self.snapshot).then_some(sources)
    }

    /// Returns `None` if the cache has it all.
    pub fn findings(&self) -> Option<Findings> {
        let circumstances = self.has_uncached.get().then(|| self.circumstances())??;
        Some(Findings { circumstances, values: self.memo().values.clone() })
    }

    /// Takes over the findings, if they were made for the same claims and the same moment.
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
