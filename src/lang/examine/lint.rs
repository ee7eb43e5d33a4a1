//! Finds what `lint` can tell from the policy alone.

use std::rc::Rc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::indexes;
use super::reads::{nested, visit};
use super::rights::{Right, Verb};
use crate::lang::catalog::Table;
use crate::lang::diagnostic::Warning;
use crate::lang::document::model::Access;
use crate::lang::ir::{
    CURRENT, Comparison, Condition, Entity, Expr, Kind, Outcomes, Policy, ROLES_SET, Row, Select, SetSource, Stage,
};
use crate::lang::names::fold;
use crate::lang::optimise::{is_bytewise, is_constant};
use crate::lang::quote::literal;

/// With more distinct tests or more nodes than this, a condition's truth table is not worked out.
const TESTS_TRIED: usize = 7;
const NODES_TRIED: usize = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    Error,
    Warning,
    Notice,
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Notice => "notice",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
pub struct Finding {
    pub severity: Severity,
    pub code: String,
    pub object: String,
    pub message: String,
    pub hint: String,
}

impl From<&Warning> for Finding {
    fn from(Warning { code, diagnostic }: &Warning) -> Self {
        Self {
            severity: Severity::Warning,
            code: (*code).to_owned(),
            object: diagnostic.context.clone().unwrap_or_else(|| "policy".to_owned()),
            message: diagnostic.message.clone(),
            hint: diagnostic.hint.clone().unwrap_or_default(),
        }
    }
}

/// Describes an index that a rule could use.
#[derive(Debug)]
pub struct WantedIndex {
    pub table: Rc<Table>,
    pub column: String,
    pub rule: String,
}

/// Gives the value of a test that is made of literals.
pub type Constants<'c> = &'c mut dyn FnMut(&Expr) -> Outcomes;

/// Holds a condition, and where it is in the document.
struct PlacedCondition<'p> {
    object: String,
    path: Vec<&'p str>,
    key: &'static str,
    condition: &'p Condition,
    /// Says whether a `when` has a `check` beside it or the other way round, so that one of them may well be `True`.
    is_paired: bool,
}

fn rules(policy: &Policy) -> Vec<PlacedCondition<'_>> {
    let mut rules = Vec::new();
    for action in &policy.actions {
        let (object, path) = (format!("action {}", action.name), vec!["actions", &action.name]);
        rules.push(PlacedCondition { object, path, key: "when", condition: &action.when, is_paired: false });
    }
    for entity in &policy.entities {
        for permission in &entity.permissions {
            let conditions = [
                ("when", Some(&permission.when)),
                ("check", permission.check.as_ref().filter(|check| check.source != permission.when.source)),
                ("disabled_when", permission.disabled_when.as_ref()),
            ];
            rules.extend(conditions.into_iter().filter_map(|(key, condition)| {
                Some(PlacedCondition {
                    object: format!("permission {}.{}", entity.name, permission.name),
                    path: vec!["entities", &entity.name, "permissions", &permission.name],
                    key,
                    condition: condition?,
                    is_paired: permission.check.is_some() && key != "disabled_when",
                })
            }));
        }
        rules.extend(entity.actions.iter().map(|action| PlacedCondition {
            object: format!("action {}.{}", entity.name, action.name),
            path: vec!["entities", &entity.name, "actions", &action.name],
            key: "when",
            condition: &action.when,
            is_paired: false,
        }));
    }
    rules
}

/// Returns the queries of the named sets that are in use.
fn set_queries(policy: &Policy) -> impl Iterator<Item = (String, &Select)> {
    policy.sets.iter().filter(|set| set.used).filter_map(|set| match &set.columns.first()?.1.source {
        SetSource::Query { select, .. } => Some((format!("set {}", set.name), &**select)),
        _ => None,
    })
}

/// Returns each condition and each part of a set that is in use, with the name of what holds it.
pub(super) fn expressions(policy: &Policy) -> impl Iterator<Item = (String, &Expr)> {
    let in_sets =
        set_queries(policy).flat_map(|(object, select)| select.expressions().map(move |part| (object.clone(), part)));
    rules(policy).into_iter().map(|rule| (rule.object, &rule.condition.expr)).chain(in_sets)
}

pub fn findings(policy: &Policy, constants: Constants) -> Vec<Finding> {
    let mut findings = Vec::new();
    for rule in rules(policy) {
        findings.extend(constant_condition(&rule, constants));
        inequalities(&rule.object, rule.condition, &tested_for_null(&rule.condition.expr), &mut findings);
    }
    for (object, select) in set_queries(policy) {
        let columns = select.filter.iter().flat_map(|filter| unguarded_columns(filter, &tested_for_null(filter)));
        findings.extend(columns.map(|(_, column)| nullable_inequality(&object, &column, None)));
    }
    // The application may ask for the roles, though no rule does.
    let is_roles = |name: &str| fold(name) == fold(ROLES_SET);
    findings.extend(policy.sets.iter().filter(|set| !set.used && !is_roles(&set.name)).map(|set| Finding {
        severity: Severity::Notice,
        code: "unused_set".into(),
        object: format!("set {}", set.name),
        message: "No permission or action uses this set.".into(),
        hint: amendment(&["sets", &set.name], Value::Null),
    }));
    findings
}

/// Returns the statement that sets one key of the policy.
pub fn amendment(path: &[&str], value: Value) -> String {
    let document = path.iter().rev().fold(value, |value, key| json!({ *key: value }));
    format!("SELECT * FROM time_permissions.amend({});", literal(&document.to_string()))
}

fn constant_condition(rule: &PlacedCondition, constants: Constants) -> Option<Finding> {
    let holds = always(&rule.condition.expr, constants)?;
    let written: String = rule.condition.source.split_whitespace().collect::<String>().to_lowercase();
    let is_plain = ["true", "false", "1=1", "0=1", "1=0"].contains(&written.as_str());
    if is_plain && rule.is_paired && holds {
        return None;
    }
    // A function with a constant body is how a policy offers a switch.
    let is_meant = is_plain || is_switched(rule.condition);
    let (key, never_applies) = (rule.key, holds == (rule.key == "disabled_when"));
    let hint = match (never_applies, key) {
        (true, "when" | "disabled_when") if !is_meant => {
            format!("Correct it. Only if the rule is not needed: {}", amendment(&rule.path, Value::Null))
        }
        _ => format!("If that is not meant: {}", amendment(&[&rule.path[..], &[key]].concat(), json!("<condition>"))),
    };
    Some(Finding {
        severity: if is_meant { Severity::Notice } else { Severity::Warning },
        code: if holds { "always_true" } else { "never_true" }.into(),
        object: rule.object.clone(),
        message: format!("Its {key} is {} true: {}", if holds { "always" } else { "never" }, rule.condition.source),
        hint,
    })
}

fn is_switched(condition: &Condition) -> bool {
    condition.source.starts_with(':') && condition.expr.as_boolean().is_some()
        || condition.parts.iter().any(is_switched)
}

/// Tells whether the condition is true, if that is the same for all rows and users.
fn always(condition: &Expr, constants: Constants) -> Option<bool> {
    let mut tests: Vec<(Expr, Outcomes)> = Vec::new();
    let independent = Outcomes::of(condition, &mut |test| {
        let known = tests.iter().find(|(known, _)| known == test).map(|(_, outcomes)| *outcomes);
        known.unwrap_or_else(|| {
            let outcomes = if is_constant(test) { constants(test) } else { possible(test) };
            if tests.len() <= TESTS_TRIED {
                tests.push((test.clone(), outcomes));
            }
            outcomes
        })
    });
    if independent.holds().is_some() || tests.len() > TESTS_TRIED || condition.footprint.size > NODES_TRIED {
        return independent.holds();
    }
    let mut cases: Vec<Vec<Option<bool>>> = vec![Vec::new()];
    for (test, outcomes) in &tests {
        let fits = |case: &[Option<bool>], outcome| {
            tests.iter().zip(case).all(|((earlier, _), its)| can_coincide((earlier, *its), (test, outcome)))
        };
        let extended = |case: &Vec<_>| {
            outcomes
                .iter()
                .filter(|outcome| fits(case, *outcome))
                .map(|outcome| [&case[..], &[outcome]].concat())
                .collect::<Vec<_>>()
        };
        cases = cases.iter().flat_map(extended).collect();
    }
    let outcomes = cases.iter().flat_map(|case| {
        let assumed =
            |test: &Expr| tests.iter().position(|(known, _)| known == test).map(|at| Outcomes::only(case[at]));
        Outcomes::of(condition, &mut |test| assumed(test).unwrap_or(Outcomes::ANY)).iter()
    });
    outcomes.collect::<Outcomes>().holds()
}

fn possible(test: &Expr) -> Outcomes {
    let either = |nullable: bool, truths: &[bool]| {
        truths.iter().map(|truth| Some(*truth)).chain(nullable.then_some(None)).collect()
    };
    match &test.kind {
        Kind::IsNull(value) if !is_nullable(value) => either(false, &[false]),
        Kind::IsNull(_) => either(false, &[true, false]),
        // A value that is compared with itself is a slip, null or not.
        Kind::Compare { operator, left, right } if left == right => either(
            false,
            &[matches!(operator, Comparison::Equal | Comparison::LessOrEqual | Comparison::GreaterOrEqual)],
        ),
        Kind::Compare { left, right, .. } => either(is_nullable(left) || is_nullable(right), &[true, false]),
        Kind::InSet { value, .. } => either(is_nullable(value), &[true, false]),
        _ => either(is_nullable(test), &[true, false]),
    }
}

/// Knows that `=` and `<>` are opposites, and that a value does not equal two different constants.
fn can_coincide(first: (&Expr, Option<bool>), second: (&Expr, Option<bool>)) -> bool {
    fn equality((test, outcome): (&Expr, Option<bool>)) -> Option<(&Expr, &Expr, Option<bool>)> {
        let Kind::Compare { operator: operator @ (Comparison::Equal | Comparison::NotEqual), left, right } = &test.kind
        else {
            return None;
        };
        Some((left, right, outcome.map(|truth| truth == (*operator == Comparison::Equal))))
    }
    let is_exact = |value: &Expr| matches!(value.kind, Kind::Literal(Some(_))) && is_bytewise(&value.ty);
    match (equality(first), equality(second)) {
        (Some((left, right, equal)), Some((same_left, other, also_equal))) if left == same_left => {
            if right == other {
                return equal == also_equal;
            }
            !(is_exact(right)
                && is_exact(other)
                && right.kind != other.kind
                && equal == Some(true)
                && also_equal == Some(true))
        }
        _ => true,
    }
}

fn is_nullable(value: &Expr) -> bool {
    match &value.kind {
        Kind::Literal(text) => text.is_none(),
        Kind::Input(_) => false,
        Kind::Cast(inner) => is_nullable(inner),
        Kind::Column { row: Row::Bound { table, .. }, name } => {
            !table.column(name).is_some_and(|column| column.not_null)
        }
        _ => true,
    }
}

fn inequalities(object: &str, condition: &Condition, guarded: &[&Expr], findings: &mut Vec<Finding>) {
    if !condition.parts.is_empty() {
        return condition.parts.iter().for_each(|part| inequalities(object, part, guarded, findings));
    }
    let sides = condition.source.split_once("<>").filter(|(_, right)| !right.contains("<>"));
    for (is_left, column) in unguarded_columns(&condition.expr, guarded) {
        let is_whole = matches!(condition.expr.kind, Kind::Compare { operator: Comparison::NotEqual, .. });
        let member = sides.filter(|_| is_whole).map(|(left, right)| if is_left { left.trim() } else { right.trim() });
        let mended = member.map(|member| format!("({} Or {member} = Null)", condition.source));
        findings.push(nullable_inequality(object, &column, mended));
    }
}

fn tested_for_null(condition: &Expr) -> Vec<&Expr> {
    let mut tested = Vec::new();
    visit(condition, &mut |node| {
        if let Kind::IsNull(value) = &node.kind {
            tested.push(value);
        }
    });
    tested
}

/// Returns the nullable columns on a side of `<>` that are not `guarded`; each with whether it is the left side.
fn unguarded_columns(condition: &Expr, guarded: &[&Expr]) -> Vec<(bool, String)> {
    let mut found = Vec::new();
    visit(condition, &mut |node| {
        let Kind::Compare { operator: Comparison::NotEqual, left, right } = &node.kind else { return };
        for (is_left, side) in [(true, left), (false, right)] {
            let side = if let Kind::Cast(inner) = &side.kind { inner } else { side };
            let Kind::Column { row, name } = &side.kind else { continue };
            let is_guarded = row.table().column(name).is_some_and(|column| column.not_null) || guarded.contains(&side);
            found.extend((!is_guarded).then(|| (is_left, format!("{}.{name}", row.table().name.name))));
        }
    });
    found
}

fn nullable_inequality(object: &str, column: &str, mended: Option<String>) -> Finding {
    Finding {
        severity: Severity::Warning,
        code: "nullable_inequality".into(),
        object: object.into(),
        message: format!("{column} can be null, and <> is then neither true nor false."),
        hint: format!("If null counts as different, write {}", mended.as_deref().unwrap_or("(x <> y Or x = Null)")),
    }
}

/// Writes name their rows, so only reading and the queries within rules have to search.
pub fn wanted_indexes(policy: &Policy) -> Vec<WantedIndex> {
    let mut wanted: Vec<WantedIndex> = Vec::new();
    let mut search = |rule: &str, filter: Option<&Expr>, variable| {
        for (table, column) in filter.map(|filter| indexes::missing(filter, variable)).unwrap_or_default() {
            if !wanted.iter().any(|known| known.table == table && known.column == column) {
                wanted.push(WantedIndex { table, column, rule: rule.into() });
            }
        }
    };
    for entity in &policy.entities {
        for permission in entity.covering(Access::Read, None) {
            search(&format!("permission {}.{}", entity.name, permission.name), Some(&permission.when.expr), CURRENT);
        }
    }
    let (rules, sets): (_, Vec<_>) = (rules(policy), set_queries(policy).collect());
    let mut queries: Vec<(&str, &Select)> = sets.iter().map(|(object, select)| (object.as_str(), *select)).collect();
    let in_sets = sets.iter().flat_map(|(object, select)| select.expressions().map(move |part| (object, part)));
    for (object, value) in rules.iter().map(|rule| (&rule.object, &rule.condition.expr)).chain(in_sets) {
        visit(value, &mut |node| queries.extend(nested(node).map(|select| (object.as_str(), select))));
    }
    for (object, select) in queries {
        search(object, select.filter.as_ref(), select.variable);
    }
    wanted
}

/// Returns the protected tables that every user may insert into or update without limit, with their entities' names.
pub fn freely_written<'p>(policy: &'p Policy, constants: Constants) -> Vec<(&'p str, &'p Rc<Table>)> {
    let mut is_free = |entity: &Entity, access| {
        let right = Right { verb: Verb::Access(access), property: None };
        let parts = vec![right.condition(Some(entity)), entity.row_decision(access, Stage::New)];
        let guards_properties =
            entity.permissions.iter().any(|p| !p.properties.is_empty() && p.access.contains(&access));
        !guards_properties && always(&Expr::condition(Kind::And(parts)), constants) == Some(true)
    };
    let free = policy.entities.iter().filter(|entity| Access::WRITE.into_iter().any(|access| is_free(entity, access)));
    free.map(|entity| (entity.name.as_str(), &entity.table)).collect()
}
