//! A condition as an indented list of its parts.

use crate::lang::ir::{Condition, Expr, Kind};

#[derive(Debug)]
pub struct Line<'c> {
    pub depth: usize,
    pub text: &'c str,
    pub condition: &'c Expr,
    /// Whether no further lines break it down.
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
    let is_call = !std::ptr::eq(body, condition);
    let line = |depth, text| Line { depth, text, condition: &condition.expr, is_leaf: body.parts.is_empty() };
    let depth = match (heading(body), is_call) {
        (Some(heading), true) => {
            lines.extend([line(depth, condition.source.as_str()), line(depth + 1, heading)]);
            depth + 1
        }
        (heading, _) => {
            lines.push(line(depth, heading.unwrap_or(&condition.source)));
            depth
        }
    };
    body.parts.iter().for_each(|part| add(part, depth + 1, lines));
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
