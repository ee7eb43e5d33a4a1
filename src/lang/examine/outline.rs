//! Lays out a condition as an indented list of its parts.

use crate::lang::ir::{Condition, Expr, Kind};

#[derive(Debug)]
pub struct Line<'c> {
    pub depth: usize,
    pub text: String,
    pub condition: &'c Expr,
    /// Says whether no further lines break it down.
    pub is_leaf: bool,
}

/// The first line is the whole condition.
pub fn outline(condition: &Condition) -> Vec<Line<'_>> {
    let mut lines = Vec::new();
    add(condition, 0, &mut lines);
    lines
}

fn add<'c>(condition: &'c Condition, depth: usize, lines: &mut Vec<Line<'c>>) {
    // A function that only hands on to one other test says no more than its call.
    let mut body = condition;
    while let [only] = &body.parts[..]
        && only.expr == body.expr
    {
        body = only;
    }
    let text = match heading(body) {
        Some(heading) if std::ptr::eq(body, condition) => heading.into(),
        Some(heading) => format!("{}: {heading}", condition.source),
        None => condition.source.clone(),
    };
    // Nor does a line for `x` say more than the one for `Not x` or `x = False`.
    let is_leaf = match &body.parts[..] {
        [only] if matches!(body.expr.kind, Kind::Not(_) | Kind::Compare { .. }) => is_single(only),
        parts => parts.is_empty(),
    };
    lines.push(Line { depth, text, condition: &condition.expr, is_leaf });
    body.parts.iter().filter(|_| !is_leaf).for_each(|part| add(part, depth + 1, lines));
}

fn is_single(condition: &Condition) -> bool {
    condition.parts.len() <= 1 && condition.parts.iter().all(is_single)
}

/// The text of a junction would only repeat that of its parts.
fn heading(condition: &Condition) -> Option<&'static str> {
    let are_listed = |operands: &[Expr]| operands.iter().eq(condition.parts.iter().map(|part| &part.expr));
    match &condition.expr.kind {
        Kind::And(operands) if operands.len() > 1 && are_listed(operands) => Some("all of"),
        Kind::Or(operands) if operands.len() > 1 && are_listed(operands) => Some("any of"),
        _ => None,
    }
}
