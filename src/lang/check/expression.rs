//! Walks the syntax tree. The functions that recurse do little else, which keeps their stack frames small.

use serde_json::Value as Json;

use super::checker::{Checker, Place, ScopedName};
use super::fault::{Checked, Fault, Reported, fault, hinted, unknown};
use super::operand::Operand;
use super::{dates, numbers, operators, strings, types};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::ir::{Comparison, Condition, Expr, Kind};
use crate::lang::limits::EXPANDED_NODES;
use crate::lang::names::fold;
use crate::lang::tcql::parse_expression;
use crate::lang::tcql::syntax::{Span, Syntax, SyntaxNode};

/// The text of a condition counts against the limits as one node for so many bytes.
const BYTES_PER_NODE: usize = 256;

impl<'a> Checker<'a> {
    /// Checks another text, the body of a function or of a calculated property, and returns its value.
    pub fn expand(&mut self, text: &'a Text, place: Place, call: &Span, names: Vec<ScopedName>) -> Checked<Operand> {
        self.within((text, parse_expression), (place, call), names, Self::value)
    }

    /// Checks a whole text that must be a condition.
    pub fn condition(
        &mut self,
        text: &'a Text,
        place: Place,
        call: &Span,
        names: Vec<ScopedName>,
    ) -> Checked<Condition> {
        self.within((text, parse_expression), (place, call), names, |checker, root| {
            let mark = checker.parts.len();
            let expr = checker.boolean(root)?;
            checker.charge_policy(expr.footprint.size.saturating_sub(checker.work))?;
            let described = checker.parts.split_off(mark).pop();
            Ok(described.unwrap_or_else(|| Condition { source: checker.wording(&root.span), expr, parts: Vec::new() }))
        })
    }

    pub fn boolean(&mut self, node: &SyntaxNode) -> Checked<Expr> {
        let value = self.value(node)?;
        self.at(&node.span, operators::condition(&value))
    }

    pub fn value(&mut self, node: &SyntaxNode) -> Checked<Operand> {
        let mark = self.parts.len();
        let value = self.deeper(|checker| match &node.kind {
            Syntax::Members(of, names) => checker.path(of, names),
            Syntax::Call(name, arguments) => checker.call(name, arguments, &node.span),
            Syntax::Aggregate(function, arguments) => checker.aggregate(*function, arguments, &node.span),
            Syntax::And(parts) => checker.junction(parts, Kind::And),
            Syntax::Or(parts) => checker.junction(parts, Kind::Or),
            Syntax::Not(inner) | Syntax::Negative(inner) => checker.operation(node, &[inner]),
            Syntax::Compare(_, left, right) | Syntax::Arithmetic(_, left, right) | Syntax::Like(left, right) => {
                checker.operation(node, &[left, right])
            }
            Syntax::In(value, collection) => checker.membership(value, collection, &node.span),
            Syntax::Query(query) => checker.nested_value(query, &node.span),
            _ => checker.leaf(node),
        });
        self.conclude(node, value, mark)
    }

    pub fn values(&mut self, nodes: &[SyntaxNode]) -> Checked<Vec<Operand>> {
        self.each(nodes, Self::value)
    }

    /// Holds the result against the limits and, if it is a condition, notes it as a part of the one around it.
    fn conclude(&mut self, node: &SyntaxNode, value: Checked<Operand>, mark: usize) -> Checked<Operand> {
        let mut parts = self.parts.split_off(mark);
        let Ok(Operand::Scalar(expr)) = &value else { return value };
        self.check_size(&expr.footprint)?;
        if expr.ty != Type::Boolean || matches!(node.kind, Syntax::Boolean(_)) {
            return value;
        }
        let is_truth = |side: &SyntaxNode| matches!(side.kind, Syntax::Boolean(_));
        match &node.kind {
            Syntax::And(_) | Syntax::Or(_) | Syntax::Call(..) | Syntax::Members(..) => {}
            // `Not In` and `Not Like` have no inner condition of their own in the text.
            Syntax::Not(inner) if inner.span != node.span => {}
            Syntax::Compare(Comparison::Equal | Comparison::NotEqual, left, right)
                if is_truth(left) || is_truth(right) => {}
            _ => parts.clear(),
        }
        self.charge_policy(node.span.len() / BYTES_PER_NODE)?;
        self.parts.push(Condition { source: self.wording(&node.span), expr: expr.clone(), parts });
        value
    }

    fn wording(&self, span: &Span) -> String {
        self.frames.last().map(|frame| frame.parsed.one_line(frame.text.as_str(), span)).unwrap_or_default()
    }

    fn junction(&mut self, parts: &[SyntaxNode], kind: fn(Vec<Expr>) -> Kind) -> Checked<Operand> {
        self.each(parts, Self::boolean).map(|parts| Expr::condition(kind(parts)).into())
    }

    fn operation(&mut self, node: &SyntaxNode, operands: &[&SyntaxNode]) -> Checked<Operand> {
        let values = self.each(operands.iter().copied(), Self::value)?;
        self.apply(node, &values)
    }

    fn apply(&mut self, node: &SyntaxNode, values: &[Operand]) -> Checked<Operand> {
        let result = match (&node.kind, values) {
            (Syntax::Not(_), [value]) => operators::condition(value).map(operators::not),
            (Syntax::Negative(_), [value]) => numbers::negative(value),
            (Syntax::Compare(operator, ..), [left, right]) => self.types.compare(*operator, left, right),
            (Syntax::Arithmetic(operator, ..), [left, right]) => self.types.arithmetic(*operator, left, right),
            (Syntax::Like(..), [value, pattern]) => strings::like(value, pattern),
            _ => return Err(Reported),
        };
        self.at(&node.span, result.map(Operand::from))
    }

    fn membership(&mut self, value: &SyntaxNode, collection: &SyntaxNode, span: &Span) -> Checked<Operand> {
        let value = self.value(value);
        let items = match &collection.kind {
            Syntax::List(items) => self.values(items),
            Syntax::Parameter(name) => self.list_parameter(name, &collection.span),
            _ => return self.in_set(value, collection, span),
        };
        let result = self.types.in_list(&value?, &items?);
        self.at(span, result.map(Operand::from))
    }

    fn leaf(&mut self, node: &SyntaxNode) -> Checked<Operand> {
        let result = match &node.kind {
            Syntax::Null => return Ok(Operand::Null),
            Syntax::Alias(name) => return self.alias(name, &node.span),
            Syntax::Parameter(name) => return self.at(&node.span, self.parameter(name).and_then(from_json)),
            Syntax::Boolean(value) => Ok(Expr::boolean(*value)),
            Syntax::Number(text) => numbers::literal(text),
            Syntax::Text(text) => {
                self.charge(text.len() / BYTES_PER_NODE)?;
                Ok(Expr::literal(text, Type::Text))
            }
            Syntax::Moment(text) => dates::literal(text),
            Syntax::Uuid(text) => types::uuid(text),
            _ => Err(hinted(Problem::Type, "a set is not a value", "Test for a member of it: x In Set('Name').")),
        };
        self.at(&node.span, result.map(Operand::from))
    }

    fn alias(&mut self, name: &str, span: &Span) -> Checked<Operand> {
        if let Some(value) = self.lookup(name) {
            return value.clone().ok_or(Reported);
        }
        let fault = if name.eq_ignore_ascii_case("Current") {
            let hint = "Current is the row in an entity's permissions, actions and calculated properties.";
            hinted(Problem::UnknownName, "there is no Current row here", hint)
        } else if name.eq_ignore_ascii_case("Environment") {
            hinted(
                Problem::Type,
                "Environment is not a value",
                "Write Environment.CurrentUser or Environment.GlobalSettings.",
            )
        } else if let Some(member) = ["CurrentUser", "GlobalSettings"].iter().find(|member| fold(member) == fold(name))
        {
            hinted(Problem::UnknownName, format!("unknown name \"{name}\""), format!("Write Environment.{member}."))
        } else {
            let known: Vec<&str> =
                self.frames.last().iter().flat_map(|frame| &frame.names).map(|(name, _)| name.as_str()).collect();
            let row = known.last().unwrap_or(&"Current");
            let hint = format!("A member follows its row, as in {row}.{name}. Text stands in quotes: '{name}'.");
            let candidates = known.iter().copied().chain(["Environment", "True", "False", "Null"]);
            unknown(Problem::UnknownName, format!("unknown name \"{name}\""), name, candidates, &hint)
        };
        Err(self.report(span, fault))
    }

    /// Only the query's own text sees its parameters.
    fn parameter(&self, name: &str) -> Result<&'a Json, Fault> {
        let Some(parameters) = self.parameters.filter(|_| self.frames.len() == 1) else {
            return Err(hinted(
                Problem::UnknownName,
                format!("a policy has no parameter @{name}"),
                "Parameters are for queries.",
            ));
        };
        let spelled = |key: &&String| key.strip_prefix('@').unwrap_or(key).eq_ignore_ascii_case(name);
        let mut keys = parameters.keys().filter(spelled);
        let found = parameters.get(name).or_else(|| parameters.get(keys.next().filter(|_| keys.next().is_none())?));
        found.ok_or_else(|| {
            let hint = format!("Pass it in the parameters: {{\"{name}\": ...}}.");
            unknown(
                Problem::UnknownName,
                format!("no value is given for @{name}"),
                name,
                parameters.keys().map(String::as_str),
                &hint,
            )
        })
    }

    fn list_parameter(&mut self, name: &str, span: &Span) -> Checked<Vec<Operand>> {
        let items = match self.at(span, self.parameter(name))? {
            Json::Array(items) => items.as_slice(),
            other => std::slice::from_ref(other),
        };
        self.charge(items.len().min(EXPANDED_NODES + 1))?;
        self.at(span, items.iter().map(from_json).collect())
    }
}

fn from_json(json: &Json) -> Result<Operand, Fault> {
    Ok(Operand::Scalar(match json {
        Json::Null => return Ok(Operand::Null),
        Json::Bool(value) => Expr::boolean(*value),
        // Rust writes a float without an exponent.
        Json::Number(number) => match number.to_string() {
            text if text.contains(['e', 'E']) => {
                numbers::literal(&number.as_f64().ok_or_else(numbers::too_many_digits)?.to_string())?
            }
            text => numbers::literal(&text)?,
        },
        Json::String(text) if text.contains('\0') => {
            return Err(fault(Problem::Encoding, "text cannot hold the character U+0000"));
        }
        Json::String(text) => Expr::literal(text, Type::Text),
        Json::Array(_) | Json::Object(_) => {
            let message = "a parameter must be a string, a number, a boolean or null";
            return Err(hinted(Problem::Type, message, "An array of those can follow In: x In @List."));
        }
    }))
}
