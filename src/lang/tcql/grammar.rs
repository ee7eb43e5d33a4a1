//! Holds the parser that pest generates from grammar.pest.

use pest::iterators::Pair;

use super::syntax::Span;

#[derive(pest_derive::Parser)]
#[grammar = "lang/tcql/grammar.pest"]
pub struct Grammar;

pub fn span(pair: &Pair<'_, Rule>) -> Span {
    pair.as_span().start()..pair.as_span().end()
}
