//! The TCQL parser: text to a syntax tree.

mod build;
mod mistake;
pub mod syntax;

use pest::Parser;
use pest::iterators::{Pair, Pairs};

pub use mistake::Mistake;

use self::grammar::{Grammar, Rule};
use self::syntax::{Node, Signature, Span};
use super::diagnostic::Problem;
use super::limits::{EXPRESSION_BYTES, EXPRESSION_DEPTH};

mod grammar {
    #[derive(pest_derive::Parser)]
    #[grammar = "lang/tcql/grammar.pest"]
    pub struct Grammar;
}

#[derive(Debug)]
pub struct Parsed {
    pub root: Node,
    /// Runs of white space and comments, in order.
    gaps: Vec<Span>,
}

impl Parsed {
    /// A part of the parsed text on one line, without comments.
    pub fn one_line(&self, text: &str, span: &Span) -> String {
        let first = self.gaps.partition_point(|gap| gap.start < span.start);
        let (mut line, mut position) = (String::new(), span.start);
        for gap in self.gaps[first..].iter().take_while(|gap| gap.end <= span.end) {
            line.push_str(&text[position..gap.start]);
            line.push(' ');
            position = gap.end;
        }
        line + &text[position..span.end]
    }
}

pub fn parse_expression(text: &str) -> Result<Parsed, Mistake> {
    let gaps = scan(text)?;
    Ok(Parsed { root: build::expression(first(parse(Rule::whole_expression, text)?)?)?, gaps })
}

/// The root is a [`syntax::Syntax::Query`].
pub fn parse_query(text: &str) -> Result<Parsed, Mistake> {
    let gaps = scan(text)?;
    Ok(Parsed { root: build::query(first(parse(Rule::whole_query, text)?)?)?, gaps })
}

pub fn parse_signature(text: &str) -> Result<Signature, Mistake> {
    scan(text)?;
    build::signature(parse(Rule::whole_signature, text)?)
}

fn parse(rule: Rule, text: &str) -> Result<Pairs<'_, Rule>, Mistake> {
    Grammar::parse(rule, text).map_err(|error| mistake::unexpected(text, &error))
}

fn first(mut pairs: Pairs<'_, Rule>) -> Result<Pair<'_, Rule>, Mistake> {
    pairs.next().ok_or_else(mistake::incomplete)
}

fn span(pair: &Pair<'_, Rule>) -> Span {
    pair.as_span().start()..pair.as_span().end()
}

/// Refuses what the recursive grammar must not see, and returns the gaps.
fn scan(text: &str) -> Result<Vec<Span>, Mistake> {
    if text.len() > EXPRESSION_BYTES {
        let message = format!("the expression has {} bytes, and the limit is {EXPRESSION_BYTES}", text.len());
        return Err(Mistake::new(Problem::TooLarge, message, 0..0).hint("Move parts of it into functions or sets."));
    }
    if let Some(position) = text.find('\0') {
        return Err(Mistake::new(Problem::Encoding, "TCQL cannot hold the character U+0000", position..position + 1));
    }
    let (mut gaps, mut depth) = (Vec::new(), 0_usize);
    for token in first(parse(Rule::scan, text)?)?.into_inner() {
        match token.as_rule() {
            Rule::gap => gaps.push(span(&token)),
            Rule::unclosed => return Err(mistake::unclosed(token.as_str(), span(&token).start)),
            Rule::open if depth == EXPRESSION_DEPTH => return Err(mistake::too_deep(span(&token))),
            Rule::open => depth += 1,
            Rule::close => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    Ok(gaps)
}
