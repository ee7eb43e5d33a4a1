//! Turns the grammar's pairs into the syntax tree. Operators are ordered on a stack, so only brackets recurse.

use pest::iterators::{Pair, Pairs};

use super::grammar::{Rule, span};
use super::mistake::{SyntaxMistake, incomplete, too_deep};
use super::syntax::{Arithmetic, Include, Name, Query, Signature, Span, Syntax, SyntaxNode};
use crate::lang::ir::{Aggregate, Comparison};
use crate::lang::limits::EXPRESSION_DEPTH;

type Matched<'a> = Pair<'a, Rule>;

#[derive(Clone, Copy, PartialEq)]
enum Operator {
    Or,
    And,
    Not,
    Compare(Comparison),
    In { negated: bool },
    Like { negated: bool },
    Contains,
    Arithmetic(Arithmetic),
    Negative,
}

impl Operator {
    fn of(token: &Matched) -> Option<Self> {
        Some(match (token.as_rule(), token.as_str()) {
            (Rule::or, _) => Self::Or,
            (Rule::and, _) => Self::And,
            (Rule::not, _) => Self::Not,
            (Rule::negative, _) => Self::Negative,
            (Rule::like, _) => Self::Like { negated: false },
            (Rule::not_like, _) => Self::Like { negated: true },
            (Rule::contains, _) => Self::Contains,
            (Rule::membership, _) => Self::In { negated: child(token, Rule::not).is_some() },
            (Rule::comparison, "=") => Self::Compare(Comparison::Equal),
            (Rule::comparison, "<>") => Self::Compare(Comparison::NotEqual),
            (Rule::comparison, "<") => Self::Compare(Comparison::Less),
            (Rule::comparison, "<=") => Self::Compare(Comparison::LessOrEqual),
            (Rule::comparison, ">") => Self::Compare(Comparison::Greater),
            (Rule::comparison, _) => Self::Compare(Comparison::GreaterOrEqual),
            (Rule::arithmetic, "+") => Self::Arithmetic(Arithmetic::Add),
            (Rule::arithmetic, "-") => Self::Arithmetic(Arithmetic::Subtract),
            (Rule::arithmetic, "*") => Self::Arithmetic(Arithmetic::Multiply),
            (Rule::arithmetic, "/") => Self::Arithmetic(Arithmetic::Divide),
            (Rule::arithmetic, _) => Self::Arithmetic(Arithmetic::Remainder),
            _ => return None,
        })
    }

    fn precedence(self) -> u8 {
        match self {
            Self::Or => 1,
            Self::And => 2,
            Self::Not => 3,
            Self::Compare(Comparison::Equal | Comparison::NotEqual) => 4,
            Self::Compare(_) | Self::In { .. } | Self::Like { .. } | Self::Contains => 5,
            Self::Arithmetic(Arithmetic::Add | Arithmetic::Subtract) => 6,
            Self::Arithmetic(_) => 7,
            Self::Negative => 8,
        }
    }

    fn is_prefix(self) -> bool {
        matches!(self, Self::Not | Self::Negative)
    }
}

#[derive(Default)]
struct Stacks {
    /// Holds each operand with its span, parentheses included.
    operands: Vec<(SyntaxNode, Span)>,
    /// Holds each operator with its position.
    operators: Vec<(Operator, usize)>,
}

impl Stacks {
    fn pop(&mut self) -> Result<(SyntaxNode, Span), SyntaxMistake> {
        self.operands.pop().ok_or_else(incomplete)
    }

    fn push(&mut self, kind: Syntax, span: Span) -> Result<(), SyntaxMistake> {
        self.operands.push((node(kind, span.clone())?, span));
        Ok(())
    }

    fn operator(&mut self, operator: Operator, position: usize) -> Result<(), SyntaxMistake> {
        if !operator.is_prefix() {
            self.reduce(operator.precedence())?;
        }
        self.operators.push((operator, position));
        Ok(())
    }

    fn members(&mut self, token: Matched) -> Result<(), SyntaxMistake> {
        let (of, outer) = self.pop()?;
        let names = names(token);
        let end = names.last().map_or(outer.end, |name| name.span.end);
        self.push(Syntax::Members(Box::new(of), names), outer.start..end)
    }

    /// Applies the waiting operators that bind at least this tightly.
    fn reduce(&mut self, precedence: u8) -> Result<(), SyntaxMistake> {
        while let Some((operator, position)) = self.operators.pop_if(|(top, _)| top.precedence() >= precedence) {
            let (right, Span { end, .. }) = self.pop()?;
            match operator {
                Operator::Not => self.push(Syntax::Not(Box::new(right)), position..end)?,
                Operator::Negative => self.push(Syntax::Negative(Box::new(right)), position..end)?,
                Operator::And | Operator::Or => self.junction(operator, right, end)?,
                _ => self.binary(operator, Box::new(right), end)?,
            }
        }
        Ok(())
    }

    fn junction(&mut self, operator: Operator, right: SyntaxNode, end: usize) -> Result<(), SyntaxMistake> {
        let (mut left, outer) = self.pop()?;
        let (span, bare) = (outer.start..end, left.span == outer);
        match (&mut left.kind, operator) {
            (Syntax::And(parts), Operator::And) | (Syntax::Or(parts), Operator::Or) if bare => {
                left.height = left.height.max(right.height + 1);
                left.span = span.clone();
                parts.push(right);
                self.operands.push((within_limit(left)?, span));
                Ok(())
            }
            (_, Operator::And) => self.push(Syntax::And(vec![left, right]), span),
            _ => self.push(Syntax::Or(vec![left, right]), span),
        }
    }

    fn binary(&mut self, operator: Operator, right: Box<SyntaxNode>, end: usize) -> Result<(), SyntaxMistake> {
        let (left, outer) = self.pop()?;
        let (left, span) = (Box::new(left), outer.start..end);
        let kind = match operator {
            Operator::Compare(comparison) => Syntax::Compare(comparison, left, right),
            Operator::Arithmetic(arithmetic) => Syntax::Arithmetic(arithmetic, left, right),
            Operator::Like { .. } => Syntax::Like(left, right),
            Operator::Contains => Syntax::In(right, left),
            _ => Syntax::In(left, right),
        };
        if matches!(operator, Operator::In { negated: true } | Operator::Like { negated: true }) {
            return self.push(Syntax::Not(Box::new(node(kind, span.clone())?)), span);
        }
        self.push(kind, span)
    }
}

fn node(kind: Syntax, span: Span) -> Result<SyntaxNode, SyntaxMistake> {
    within_limit(SyntaxNode::new(kind, span))
}

fn within_limit(node: SyntaxNode) -> Result<SyntaxNode, SyntaxMistake> {
    if node.height > EXPRESSION_DEPTH { Err(too_deep(node.span)) } else { Ok(node) }
}

fn child<'a>(token: &Matched<'a>, rule: Rule) -> Option<Matched<'a>> {
    token.clone().into_inner().find(|inner| inner.as_rule() == rule)
}

/// Returns the one child that has a value.
fn content(token: Matched) -> Result<Matched, SyntaxMistake> {
    use Rule::{expression, list, number, parameter, query, set};
    let has_value = |inner: &Matched| matches!(inner.as_rule(), expression | query | list | set | parameter | number);
    token.into_inner().find(has_value).ok_or_else(incomplete)
}

pub fn expression(token: Matched) -> Result<SyntaxNode, SyntaxMistake> {
    let mut stacks = Stacks::default();
    for token in token.into_inner() {
        let outer = span(&token);
        let operator = Operator::of(&token);
        if let Some(operator) = operator {
            stacks.operator(operator, outer.start)?;
        }
        if token.as_rule() == Rule::members {
            stacks.members(token)?;
        } else if let None | Some(Operator::In { .. }) = operator {
            stacks.operands.push((operand(token)?, outer));
        }
    }
    stacks.reduce(0)?;
    stacks.pop().map(|(node, _)| node)
}

fn operand(mut token: Matched) -> Result<SyntaxNode, SyntaxMistake> {
    while !matches!(
        token.as_rule(),
        Rule::expression | Rule::query | Rule::list | Rule::call | Rule::set | Rule::aggregate
    ) {
        if token.clone().into_inner().next().is_none() {
            return Ok(leaf(&token));
        }
        token = content(token)?;
    }
    match token.as_rule() {
        Rule::expression => expression(token),
        Rule::query => query(token),
        _ => with_arguments(token),
    }
}

fn with_arguments(token: Matched) -> Result<SyntaxNode, SyntaxMistake> {
    let mut arguments = Vec::new();
    for inner in child(&token, Rule::list).unwrap_or_else(|| token.clone()).into_inner() {
        if inner.as_rule() == Rule::expression {
            arguments.push(expression(inner)?);
        }
    }
    applied(&token, arguments)
}

fn applied(token: &Matched, arguments: Vec<SyntaxNode>) -> Result<SyntaxNode, SyntaxMistake> {
    let kind = match token.as_rule() {
        Rule::call => Syntax::Call(name(&child(token, Rule::name).ok_or_else(incomplete)?), arguments),
        Rule::set => Syntax::Set(arguments),
        Rule::aggregate => {
            let word = child(token, Rule::aggregate_name).ok_or_else(incomplete)?.as_str().to_ascii_lowercase();
            let function = match word.as_str() {
                "count" => Aggregate::Count,
                "countdistinct" => Aggregate::CountDistinct,
                "sum" => Aggregate::Sum,
                "min" => Aggregate::Min,
                "max" => Aggregate::Max,
                _ => Aggregate::Avg,
            };
            Syntax::Aggregate(function, arguments)
        }
        _ => Syntax::List(arguments),
    };
    node(kind, span(token))
}

fn leaf(token: &Matched) -> SyntaxNode {
    let text = token.as_str();
    let kind = match token.as_rule() {
        Rule::null => Syntax::Null,
        Rule::true_ => Syntax::Boolean(true),
        Rule::false_ => Syntax::Boolean(false),
        Rule::number => Syntax::Number(text.into()),
        Rule::text => Syntax::Text(unescape(text)),
        Rule::moment => Syntax::Moment(inside(text).into()),
        Rule::uuid => Syntax::Uuid(inside(text).into()),
        Rule::parameter => Syntax::Parameter(text.trim_start_matches('@').into()),
        _ => Syntax::Alias(text.into()),
    };
    SyntaxNode::new(kind, span(token))
}

/// Returns the text without the first and last character.
fn inside(text: &str) -> &str {
    let mut characters = text.chars();
    characters.next();
    characters.next_back();
    characters.as_str()
}

fn unescape(literal: &str) -> String {
    let (quote, mut characters) = (literal.chars().next(), inside(literal).chars());
    let mut text = String::new();
    while let Some(c) = characters.next() {
        if c == '\\' {
            match characters.next() {
                Some('n') => text.push('\n'),
                Some('r') => text.push('\r'),
                Some(escaped @ ('\\' | '\'' | '"')) => text.push(escaped),
                other => text.extend(std::iter::once(c).chain(other)),
            }
        } else {
            text.push(c);
            if Some(c) == quote {
                characters.next();
            }
        }
    }
    text
}

fn name(token: &Matched) -> Name {
    let text = token.as_str();
    Name { text: if text.starts_with('[') { inside(text).replace("]]", "]") } else { text.into() }, span: span(token) }
}

fn names(token: Matched) -> Vec<Name> {
    token.into_inner().filter(|inner| inner.as_rule() == Rule::name).map(|inner| name(&inner)).collect()
}

pub fn query(token: Matched) -> Result<SyntaxNode, SyntaxMistake> {
    let (start, mut end) = (span(&token).start, 0);
    let mut query = Box::<Query>::default();
    for clause in token.into_inner() {
        end = span(&clause).end;
        match clause.as_rule() {
            Rule::alias => query.alias = clause.as_str().into(),
            Rule::source => source(&mut query, clause)?,
            Rule::distinct => query.distinct = true,
            Rule::order | Rule::columns => {
                query.braced |= clause.as_rule() == Rule::columns;
                for item in clause.into_inner().filter(|item| matches!(item.as_rule(), Rule::ordering | Rule::column)) {
                    add(&mut query, &item, operand(item.clone())?);
                }
            }
            Rule::filter | Rule::skip | Rule::take | Rule::top | Rule::expression => {
                add(&mut query, &clause, operand(clause.clone())?);
            }
            _ => {}
        }
    }
    node(Syntax::Query(query), start..end)
}

fn source(query: &mut Query, token: Matched) -> Result<(), SyntaxMistake> {
    for include in token.clone().into_inner().filter(|inner| inner.as_rule() == Rule::include) {
        if let Some(condition) = child(&include, Rule::expression) {
            let [alias, back_reference] = <[Name; 2]>::try_from(names(include)).map_err(|_| incomplete())?;
            query.includes.push(Include { alias, back_reference, condition: expression(condition)? });
        }
    }
    query.source = names(token);
    Ok(())
}

fn add(query: &mut Query, clause: &Matched, value: SyntaxNode) {
    match clause.as_rule() {
        Rule::filter => query.filter = Some(value),
        Rule::skip => query.skip = Some(value),
        Rule::take => query.take = Some(value),
        Rule::top => query.top = Some(value),
        Rule::ordering => query.order.push((value, child(clause, Rule::descending).is_some())),
        _ => query.columns.push((child(clause, Rule::name).map(|token| name(&token)), value)),
    }
}

pub fn signature(mut tokens: Pairs<'_, Rule>) -> Result<Signature, SyntaxMistake> {
    let function = name(&tokens.next().ok_or_else(incomplete)?);
    let parameter = |token: Matched| Some((name(&child(&token, Rule::alias)?), names(token)));
    Ok(Signature { name: function.text, parameters: tokens.filter_map(parameter).collect() })
}
