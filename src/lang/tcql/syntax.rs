//! Holds TCQL as it was written. Spans are bytes of the parsed text.

use std::ops::Range;

use crate::lang::ir::{Aggregate, Comparison};

pub type Span = Range<usize>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, PartialEq, Eq)]
pub struct SyntaxNode {
    /// Leaves out the parentheses around it.
    pub span: Span,
    /// Counts the levels of operators, calls and queries.
    pub height: usize,
    pub kind: Syntax,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Syntax {
    Null,
    Boolean(bool),
    Number(String),
    Text(String),
    /// Holds what stands between `#` and `#`.
    Moment(String),
    Uuid(String),
    Parameter(String),
    /// Stands for `Current`, `Environment`, a query's alias or a function's parameter.
    Alias(String),
    Members(Box<SyntaxNode>, Vec<Name>),
    Call(Name, Vec<SyntaxNode>),
    Aggregate(Aggregate, Vec<SyntaxNode>),
    And(Vec<SyntaxNode>),
    Or(Vec<SyntaxNode>),
    Not(Box<SyntaxNode>),
    Negative(Box<SyntaxNode>),
    Compare(Comparison, Box<SyntaxNode>, Box<SyntaxNode>),
    Arithmetic(Arithmetic, Box<SyntaxNode>, Box<SyntaxNode>),
    Like(Box<SyntaxNode>, Box<SyntaxNode>),
    /// Holds the value, then the collection. `Contains` is this with its sides exchanged.
    In(Box<SyntaxNode>, Box<SyntaxNode>),
    List(Vec<SyntaxNode>),
    /// Holds the arguments of `Set(...)`.
    Set(Vec<SyntaxNode>),
    Query(Box<Query>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Query {
    pub alias: String,
    /// Holds an entity, perhaps with its schema, or a path that ends in a back-reference.
    pub source: Vec<Name>,
    /// Holds only the includes that have a condition, since the others do nothing.
    pub includes: Vec<Include>,
    pub filter: Option<SyntaxNode>,
    /// Holds each value, and whether it is descending.
    pub order: Vec<(SyntaxNode, bool)>,
    pub skip: Option<SyntaxNode>,
    pub take: Option<SyntaxNode>,
    pub top: Option<SyntaxNode>,
    pub distinct: bool,
    /// Says whether the columns stand in `New With { }`.
    pub braced: bool,
    pub columns: Vec<(Option<Name>, SyntaxNode)>,
}

/// Holds `.Include(W, WeeklyHoursOfWork, condition)`.
#[derive(Debug, PartialEq, Eq)]
pub struct Include {
    pub alias: Name,
    pub back_reference: Name,
    pub condition: SyntaxNode,
}

/// Holds a function's declaration, such as `Cutoff(U In UserDetail, Days)`.
#[derive(Debug, PartialEq, Eq)]
pub struct Signature {
    pub name: String,
    /// Holds each parameter, and the entity that types it, which is empty if none does.
    pub parameters: Vec<(Name, Vec<Name>)>,
}

impl Query {
    fn nodes(&self) -> impl Iterator<Item = &SyntaxNode> {
        let (order, columns) = (self.order.iter().map(|(node, _)| node), self.columns.iter().map(|(_, node)| node));
        self.includes.iter().map(|include| &include.condition).chain(&self.filter).chain(order).chain(columns)
    }
}

impl SyntaxNode {
    pub(super) fn new(kind: Syntax, span: Span) -> Self {
        fn above<'a>(nodes: impl IntoIterator<Item = &'a SyntaxNode>) -> usize {
            nodes.into_iter().map(|node| node.height).max().unwrap_or(0) + 1
        }
        let height = match &kind {
            Syntax::Members(of, _) if matches!(of.kind, Syntax::Alias(_)) => 0,
            Syntax::Members(inner, _) | Syntax::Not(inner) | Syntax::Negative(inner) => inner.height + 1,
            Syntax::Call(_, nodes) | Syntax::Aggregate(_, nodes) | Syntax::And(nodes) | Syntax::Or(nodes) => {
                above(nodes)
            }
            Syntax::List(nodes) | Syntax::Set(nodes) => above(nodes) - 1,
            Syntax::Compare(_, left, right)
            | Syntax::Arithmetic(_, left, right)
            | Syntax::Like(left, right)
            | Syntax::In(left, right) => above([&**left, &**right]),
            Syntax::Query(query) => above(query.nodes()),
            _ => 0,
        };
        Self { span, height, kind }
    }
}
