//! `impact`: what each user would gain and lose by another policy. It only reads.

use std::collections::{BTreeSet, HashMap};
use std::rc::Rc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use super::examiner::{Examiner, moment, owns};
use super::{cells, current_policy};
use crate::lang::catalog::{Table, Type};
use crate::lang::check;
use crate::lang::emit::plain::Statement;
use crate::lang::examine::{Known, Right};
use crate::lang::ir::{Aggregate, CURRENT, Entity, Expr, Input, Kind, Policy, Select, Set};
use crate::lang::optimise::{all, simplify};
use crate::pg::admin::{self, catalog::Database, store};
use crate::pg::error::{Error, OrRaise, code};
use crate::pg::facts::Session;
use crate::pg::ffi::boundary::{Level, check_for_interrupts, report};
use crate::pg::ffi::call::{Call, Cells, Reply};
use crate::pg::ffi::{catalog, role};
use crate::pg::{identity, installed};

const PROGRESS_EVERY: Duration = Duration::from_secs(5);
/// Well below PostgreSQL's limit on the columns of a query.
const COUNTS_AT_ONCE: usize = 200;
const COUNTS_KEPT: usize = 10_000;

/// The policy in force, and the proposed one.
type Both<T> = [T; 2];

pub fn impact(call: &Call) -> Reply {
    let (session, mut tree) = (call.session(), admin::merge(&admin::documents(call)));
    admin::pin_time_zone(&mut tree, store::current().as_ref());
    let examiner = Examiner::for_administrator(&session).unwrap_or_else(|refusal| refusal.raise());
    let document = tree.document().or_raise();
    let proposed =
        admin::as_administrator(examiner.role(), || check::policy(&document, &Database::default())).or_raise();
    let policies = [&current_policy(), &proposed];
    // The rules are lifted for the caller's SQL, which is for those only who could lift them for good.
    let protected = installed::of(&session).entities.iter().map(|entity| entity.relation);
    let mut tables = protected.chain(proposed.entities.iter().map(|entity| entity.table.id.into()));
    if let Some(table) = tables.find(|table| !owns(role::current(), *table)) {
        Error::new(code::PRIVILEGE, format!("must be owner of table {}", catalog::relation_name(table).name))
            .detail("Whoever tries a policy out must own all the tables that it, or the current one, protects.")
            .raise();
    }
    let mut users = examiner.user_ids(&proposed);
    let known: BTreeSet<String> = users.iter().cloned().collect();
    users.extend(examiner.user_ids(policies[0]).into_iter().filter(|user| !known.contains(user)));

    let mut comparison = Comparison { examiner, session: &session, policies, counts: HashMap::new(), rows: Vec::new() };
    let (tables, mut reported) = (tables_of(policies), Instant::now());
    for (done, user) in users.iter().enumerate() {
        let known = policies.map(|policy| comparison.circumstances(policy, user));
        for table in &tables {
            check_for_interrupts();
            comparison.table(user, &known, table);
            if reported.elapsed() >= PROGRESS_EVERY {
                report(Level::Notice, Error::new("00000", format!("impact: {done} of {} users compared", users.len())));
                reported = Instant::now();
            }
        }
        comparison.without_rows(user, &known);
    }
    Reply::Rows(comparison.rows)
}

/// A table that either policy protects.
struct Compared<'p> {
    name: &'p str,
    table: &'p Rc<Table>,
    is_protected: Both<bool>,
    rights: Vec<(Right, Both<Expr>)>,
}

fn tables_of<'p>(policies: Both<&'p Policy>) -> Vec<Compared<'p>> {
    let mut tables: Vec<Compared> = Vec::new();
    for Entity { name, table, .. } in policies.iter().rev().flat_map(|policy| &policy.entities) {
        if tables.iter().any(|known| known.table == table) {
            continue;
        }
        let entities = policies.map(|policy| policy.entities.iter().find(|entity| entity.table == *table));
        let mut rights: Vec<(Right, Both<Expr>)> = Vec::new();
        for right in entities.iter().rev().flatten().flat_map(|entity| Right::all(entity)) {
            if !rights.iter().any(|(known, _)| *known == right) {
                rights.push((right.clone(), entities.map(|entity| right.condition(entity))));
            }
        }
        tables.push(Compared { name, table, is_protected: entities.map(|entity| entity.is_some()), rights });
    }
    tables
}

struct Comparison<'a> {
    examiner: Examiner,
    session: &'a Session,
    policies: Both<&'a Policy>,
    /// Users whom the rules treat alike share one reading of a table.
    counts: HashMap<Vec<u8>, Cells>,
    rows: Vec<Cells>,
}

impl Comparison<'_> {
    /// `None` for someone who is no user under this policy.
    fn circumstances(&self, policy: &Policy, user: &str) -> Option<Known> {
        let (mut known, key) = (moment(self.session, policy), &policy.users.as_ref()?.key);
        known.inputs.push((Input::ClaimedUser { element: None }, Some(user.into())));
        let parts = identity::key_parts(user).unwrap_or_default().into_iter().enumerate();
        known.inputs.extend(parts.map(|(index, part)| (Input::ClaimedUser { element: Some(index) }, Some(part))));
        for (part, (_, lookup)) in key.iter().enumerate() {
            let value = self.value(policy, &known.fill(lookup))?;
            known.inputs.push((Input::UserKey(part), Some(value)));
        }
        let members = |known: &Known, set: &Set| self.examiner.members(policy, &known.fill_set(set));
        known.roles = members(&known, &policy.roles);
        known.permissions = members(&known, &policy.permissions);
        Some(known)
    }

    fn value(&self, policy: &Policy, value: &Expr) -> Option<String> {
        self.examiner.rows(policy, &Statement::value(value)).into_iter().flatten().next().flatten()
    }

    fn table(&mut self, user: &str, known: &Both<Option<Known>>, compared: &Compared) {
        let mut differing: Vec<(&Right, Both<Expr>)> = Vec::new();
        for (right, conditions) in &compared.rights {
            let filled = [0, 1].map(|side| match &known[side] {
                Some(known) => simplify(&known.fill(&conditions[side])),
                None if compared.is_protected[side] => Expr::boolean(false),
                None => conditions[side].clone(),
            });
            // The trees differ in the numbers of their variables, and the SQL does not.
            let [before, after] = filled.clone().map(|condition| {
                Statement::select(&Select::new(CURRENT, compared.table.clone(), Some(condition), Vec::new()))
            });
            if before != after {
                differing.push((right, filled));
            }
        }
        for chunk in differing.chunks(COUNTS_AT_ONCE / 2) {
            let only = |is: &Expr, is_not: &Expr| count_where(all(vec![is.clone(), is_not.is_not_true()]));
            let counts = chunk.iter().flat_map(|(_, [before, after])| [only(after, before), only(before, after)]);
            let columns = counts.map(|count| (String::new(), count)).collect();
            let counts = self.count(Statement::select(&Select::new(CURRENT, compared.table.clone(), None, columns)));
            for ((right, _), pair) in chunk.iter().zip(counts.chunks(2)) {
                let [gained, lost] = [0, 1].map(|index| pair[index].as_deref().unwrap_or("0"));
                let property = right.property.as_ref().map_or("", |property| &property.name);
                if (gained, lost) != ("0", "0") {
                    self.rows.push(cells([user, compared.name, right.name(), property, gained, lost]));
                }
            }
        }
    }

    fn count(&mut self, statement: Statement) -> Cells {
        let digest = Sha256::digest(&statement.sql).to_vec();
        if let Some(counts) = self.counts.get(&digest) {
            return counts.clone();
        }
        let counts: Cells = self.examiner.rows(self.policies[1], &statement).into_iter().flatten().collect();
        if self.counts.len() < COUNTS_KEPT {
            self.counts.insert(digest, counts.clone());
        }
        counts
    }

    /// Actions without a row, and named permissions. Each counts as one row.
    fn without_rows(&mut self, user: &str, known: &Both<Option<Known>>) {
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

fn count_where(condition: Expr) -> Expr {
    let (then, otherwise) = (Expr::literal("1", Type::Integer), Expr::null(Type::Integer));
    let argument = Some(Expr::new(Kind::Case { condition, then, otherwise }, Type::Integer));
    Expr::new(Kind::Aggregate { function: Aggregate::Count, argument }, Type::BigInt)
}
