//! Parses the text of a TCQL expression, query or function signature into a syntax tree.
//!
//! The parser knows no names and no types; those are the checker's. It makes two passes with grammar.pest. The first
//! does not recurse: it refuses text that is too long, too deeply nested or not closed, so that the second cannot run
//! out of stack. The grammar leaves operators in a flat row, and `build` orders them by precedence.
//!
//! Every node and every mistake has a span of bytes in the parsed text. The caller knows where that text stands in its
//! document, and turns the span into a line and a column.

mod build;
mod grammar;
mod mistake;
pub(super) mod syntax;

use pest::Parser;
use pest::iterators::{Pair, Pairs};

pub use mistake::SyntaxMistake;

use self::grammar::{Grammar, Rule, span};
use self::syntax::{Signature, Span, SyntaxNode};
use super::diagnostic::Problem;
use super::limits::{EXPRESSION_BYTES, EXPRESSION_DEPTH};

#[derive(Debug)]
pub struct Parsed {
    pub root: SyntaxNode,
    /// Lists the runs of white space and comments, in order.
    gaps: Vec<Span>,
}

impl Parsed {
    /// Returns a part of the parsed text on one line, without comments.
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

pub fn parse_expression(text: &str) -> Result<Parsed, SyntaxMistake> {
    let gaps = scan(text)?;
    Ok(Parsed { root: build::expression(first(parse(Rule::whole_expression, text)?)?)?, gaps })
}

/// Parses a whole query. The root of the result is a `Syntax::Query`.
pub fn parse_query(text: &str) -> Result<Parsed, SyntaxMistake> {
    let gaps = scan(text)?;
    Ok(Parsed { root: build::query(first(parse(Rule::whole_query, text)?)?)?, gaps })
}

pub fn parse_signature(text: &str) -> Result<Signature, SyntaxMistake> {
    scan(text)?;
    build::signature(parse(Rule::whole_signature, text)?)
}

fn parse(rule: Rule, text: &str) -> Result<Pairs<'_, Rule>, SyntaxMistake> {
    Grammar::parse(rule, text).map_err(|error| mistake::unexpected(text, &error))
}

fn first(mut pairs: Pairs<'_, Rule>) -> Result<Pair<'_, Rule>, SyntaxMistake> {
    pairs.next().ok_or_else(mistake::incomplete)
}

/// Refuses what the recursive grammar must not see, and returns the gaps.
fn scan(text: &str) -> Result<Vec<Span>, SyntaxMistake> {
    if text.len() > EXPRESSION_BYTES {
        let message = format!("the expression has {} bytes, and the limit is {EXPRESSION_BYTES}", text.len());
        return Err(
            SyntaxMistake::new(Problem::TooLarge, message, 0..0).hint("Move parts of it into functions or sets.")
        );
    }
    if let Some(position) = text.find('\0') {
        return Err(SyntaxMistake::new(
            Problem::Encoding,
            "TCQL cannot hold the character U+0000",
            position..position + 1,
        ));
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
