//! Implements `impact`, which says what each user would gain and lose by another policy. It only reads.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::cells;
use super::examiner::{Examiner, known_without_user, owns};
use crate::lang::catalog::{Catalog, Table, Type};
use crate::lang::check;
use crate::lang::emit::PlainSql;
use crate::lang::examine::{KnownValues, Right};
use crate::lang::ir::{Aggregate, CURRENT, Entity, Expr, Input, Kind, Policy, Select, Set};
use crate::lang::lists::position_of;
use crate::lang::optimise::simplify;
use crate::pg::admin::apply;
use crate::pg::claims::key::key_parts;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::{LogLevel, check_for_interrupts, report};
use crate::pg::ffi::call::{Call, Cells, Reply};
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::{catalog, role};
use crate::pg::installed::own_sql::as_administrator;
use crate::pg::source::checked::current_policy;
use crate::pg::source::database::Database;
use crate::pg::source::{places, versions};

const PROGRESS_EVERY: Duration = Duration::from_secs(5);
/// This is well below PostgreSQL's limit on the columns of a query.
const TESTS_AT_ONCE: usize = 500;
const MOST_READINGS_CACHED: usize = 1000;

/// The policy in force, and the proposed one.
type Both<T> = [T; 2];

pub fn impact(call: &Call) -> Reply {
    let (facts, mut tree) = (facts_of_call(call), apply::merge(&apply::documents(call)));
    apply::keep_time_zone(&mut tree, versions::current().as_ref());
    let examiner = Examiner::for_administrator(&facts).unwrap_or_else(|refusal| refusal.raise());
    let document = tree.document().or_raise();
    let proposed = as_administrator(examiner.role(), || check::policy(&document, &Database::default())).or_raise();
    let current = current_policy();
    let policies = [&*current, &proposed];
    // The caller's SQL runs with permission checks off. That is only for those who could remove the rules anyway.
    let protected = facts.installed().entities.iter().map(|entity| entity.relation);
    let mut tables = protected.chain(proposed.entities.iter().map(|entity| entity.table.id.into()));
    if let Some(table) = tables.find(|table| !owns(role::current(), *table)) {
        Error::new(code::PRIVILEGE, format!("must be owner of table {}", catalog::relation_name(table).name))
            .detail("Whoever tries a policy out must own all the tables that it, or the current one, protects.")
            .raise();
    }
    let mut users = examiner.user_ids(&proposed);
    let known: BTreeSet<String> = users.iter().cloned().collect();
    users.extend(examiner.user_ids(policies[0]).into_iter().filter(|user| !known.contains(user)));

    let closed = policies.map(unlisted_entities);
    let mut comparison =
        PolicyComparison { examiner, facts: &facts, policies, readings: HashMap::new(), rows: Vec::new() };
    let (tables, mut reported) = (tables_of(policies, &closed), Instant::now());
    for (done, user) in users.iter().enumerate() {
        let known = policies.map(|policy| comparison.known_for_user(policy, user));
        for table in &tables {
            check_for_interrupts();
            comparison.table(user, &known, table);
            if reported.elapsed() >= PROGRESS_EVERY {
                report(
                    LogLevel::Notice,
                    Error::new("00000", format!("impact: {done} of {} users compared", users.len())),
                );
                reported = Instant::now();
            }
        }
        comparison.without_rows(user, &known);
    }
    Reply::Rows(comparison.rows)
}

/// A table that either policy protects.
struct ComparedTable<'p> {
    name: &'p str,
    table: &'p Rc<Table>,
    is_protected: Both<bool>,
    /// The distinct conditions of each policy, since rights have most of them in common.
    conditions: Both<Vec<Expr>>,
    /// Each right, with the positions of the conditions that must all hold for it.
    rights: Vec<(Right, Both<Vec<usize>>)>,
}

/// The tables that a policy closes because it does not list them, as entities with no permissions.
fn unlisted_entities(policy: &Policy) -> Vec<Entity> {
    let database = Database::default();
    let entity = |table: Rc<Table>| Entity {
        name: table.name.name.clone(),
        key: table.primary_key.clone(),
        table,
        aliases: Vec::new(),
        open: Vec::new(),
        permissions: Vec::new(),
        actions: Vec::new(),
    };
    places::closed_by(policy).into_iter().filter_map(|table| database.table(table)).map(entity).collect()
}

fn tables_of<'p>(policies: Both<&'p Policy>, closed: &'p Both<Vec<Entity>>) -> Vec<ComparedTable<'p>> {
    let mut tables: Vec<ComparedTable> = Vec::new();
    for Entity { name, table, .. } in
        policies.iter().rev().flat_map(|policy| &policy.entities).chain(closed.iter().flatten())
    {
        if tables.iter().any(|known| known.table == table) {
            continue;
        }
        let entities = [0, 1]
            .map(|side| policies[side].entities.iter().chain(&closed[side]).find(|entity| entity.table == *table));
        let (mut conditions, mut rights) = (Both::<Vec<Expr>>::default(), Vec::<(Right, _)>::new());
        for right in entities.iter().rev().flatten().flat_map(|entity| Right::all(entity)) {
            if !rights.iter().any(|(known, _)| *known == right) {
                let positions = [0, 1].map(|side| {
                    let parts = conjuncts(&right.condition(entities[side]));
                    parts.into_iter().map(|part| position_of(&mut conditions[side], part)).collect()
                });
                rights.push((right, positions));
            }
        }
        tables.push(ComparedTable {
            name,
            table,
            is_protected: entities.map(|entity| entity.is_some()),
            conditions,
            rights,
        });
    }
    tables
}

struct PolicyComparison<'a> {
    examiner: Examiner,
    facts: &'a Facts,
    policies: Both<&'a Policy>,
    /// Users whom the rules treat alike share one reading of a table.
    readings: HashMap<Vec<u8>, Rc<Vec<Cells>>>,
    rows: Vec<Cells>,
}

impl PolicyComparison<'_> {
    /// What a policy makes of a user, or `None` for someone who is no user under it.
    fn known_for_user(&self, policy: &Policy, user: &str) -> Option<KnownValues> {
        let (mut known, key) = (known_without_user(self.facts, policy), &policy.users.as_ref()?.key);
        known.inputs.push((Input::ClaimedUser { element: None }, Some(user.into())));
        let parts = key_parts(user).unwrap_or_default().into_iter().enumerate();
        known.inputs.extend(parts.map(|(index, part)| (Input::ClaimedUser { element: Some(index) }, Some(part))));
        for (part, (_, lookup)) in key.iter().enumerate() {
            let value = self.value(policy, &known.fill(lookup))?;
            known.inputs.push((Input::UserKey(part), Some(value)));
        }
        let members = |known: &KnownValues, set: &Set| self.examiner.members(policy, &known.fill_set(set));
        known.roles = members(&known, &policy.roles);
        known.permissions = members(&known, &policy.permissions);
        Some(known)
    }

    fn value(&self, policy: &Policy, value: &Expr) -> Option<String> {
        self.examiner.rows(policy, &PlainSql::value(value)).into_iter().flatten().next().flatten()
    }

    /// Adds a row for each right on the table in which the user would gain or lose rows.
    fn table(&mut self, user: &str, known: &Both<Option<KnownValues>>, compared: &ComparedTable) {
        let select = |filter, columns| Select::new(CURRENT, compared.table.clone(), filter, columns);
        // The two policies' trees differ in the numbers of their variables, and their SQL does not.
        let (mut texts, mut tests) = (Vec::new(), Vec::new());
        let positions = [0, 1].map(|side| {
            let position = |condition: &Expr| {
                let test = match &known[side] {
                    Some(known) => simplify(&known.fill(condition)),
                    None if compared.is_protected[side] => Expr::boolean(false),
                    None => condition.clone(),
                };
                let position = position_of(&mut texts, PlainSql::select(&select(Some(test.clone()), Vec::new())));
                tests.extend((position == tests.len()).then_some(test));
                position
            };
            compared.conditions[side].iter().map(position).collect::<Vec<usize>>()
        });
        // These are the tests that a right needs, or `None` if it holds for no row.
        let needed = |side: usize, conditions: &[usize]| {
            let all = conditions.iter().map(|condition| positions[side][*condition]);
            let all: BTreeSet<usize> = all.filter(|test| tests[*test].as_boolean() != Some(true)).collect();
            Some(all).filter(|all| all.iter().all(|test| tests[*test].as_boolean().is_none()))
        };
        let rights = compared.rights.iter().map(|(right, own)| (right, [0, 1].map(|side| needed(side, &own[side]))));
        let mut waiting = rights.filter(|(_, [before, after])| before != after).peekable();
        while waiting.peek().is_some() {
            let (mut batch, mut used) = (Vec::new(), BTreeSet::<usize>::new());
            while let Some((right, needs)) = waiting.next_if(|_| used.len() < TESTS_AT_ONCE) {
                used.extend(needs.iter().flatten().flatten());
                batch.push((right, needs));
            }
            // The query counts the rows for each combination of failed tests.
            let count = Expr::new(Kind::Aggregate { function: Aggregate::Count, argument: None }, Type::BigInt);
            let columns = std::iter::once(count).chain(used.iter().map(|test| tests[*test].is_not_true()));
            let groups = self.read(&select(None, columns.map(|column| (String::new(), column)).collect()));
            for (right, [before, after]) in batch {
                let holds = |needs: &Option<BTreeSet<usize>>, group: &Cells| {
                    let mut failed = used.iter().zip(&group[1..]).filter(|(_, failed)| failed.as_deref() == Some("t"));
                    needs.as_ref().is_some_and(|needs| !failed.any(|(test, _)| needs.contains(test)))
                };
                let [gained, lost] = [(&after, &before), (&before, &after)].map(|(is, is_not)| {
                    let groups = groups.iter().filter(|group| holds(is, group) && !holds(is_not, group));
                    groups.filter_map(|group| group[0].as_ref()?.parse::<u64>().ok()).sum::<u64>()
                });
                let property = right.property.as_ref().map_or("", |property| &property.name);
                if gained + lost > 0 {
                    let [gained, lost] = [gained, lost].map(|count| count.to_string());
                    self.rows.push(cells([user, compared.name, right.name(), property, &gained, &lost]));
                }
            }
        }
    }

    fn read(&mut self, select: &Select) -> Rc<Vec<Cells>> {
        let statement = PlainSql::select(select);
        if self.readings.len() >= MOST_READINGS_CACHED {
            self.readings.clear();
        }
        let reading = self.readings.entry(Sha256::digest(&statement.sql).to_vec());
        reading.or_insert_with(|| Rc::new(self.examiner.rows(self.policies[1], &statement))).clone()
    }

    /// Compares the actions without a row, and the named permissions. Each counts as one row.
    fn without_rows(&mut self, user: &str, known: &Both<Option<KnownValues>>) {
        let [before, after] = [0, 1].map(|side| {
            let (policy, Some(known)) = (self.policies[side], &known[side]) else { return BTreeSet::new() };
            let holds = |condition: &Expr| match simplify(&known.fill(condition)) {
                settled if let Some(truth) = settled.as_boolean() => truth,
                open => self.value(policy, &open).as_deref() == Some("t"),
            };
            let actions = policy.actions.iter().filter(|action| holds(&action.when.expr)).map(|action| &action.name);
            actions.chain(known.permissions.iter().flatten()).cloned().collect::<BTreeSet<String>>()
        });
        for name in before.symmetric_difference(&after) {
            let (gained, lost) = if after.contains(name) { ("1", "0") } else { ("0", "1") };
            self.rows.push(cells([user, "", name, "", gained, lost]));
        }
    }
}

fn conjuncts(condition: &Expr) -> Vec<Expr> {
    match &condition.kind {
        Kind::And(parts) if !parts.is_empty() => parts.iter().flat_map(conjuncts).collect(),
        _ => vec![condition.clone()],
    }
}
