//! TCQL as written. Spans are bytes of the parsed text.

use std::ops::Range;

use crate::lang::ir::{Aggregate, Comparison};

pub type Span = Range<usize>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Node {
    /// Without the parentheses around it.
    pub span: Span,
    /// Levels of operators, calls and queries.
    pub height: usize,
    pub kind: Syntax,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Syntax {
    Null,
    Boolean(bool),
    Number(String),
    Text(String),
    /// What stands between `#` and `#`.
    Moment(String),
    Uuid(String),
    Parameter(String),
    /// `Current`, `Environment`, a query's alias or a function's parameter.
    Alias(String),
    Members(Box<Node>, Vec<Name>),
    Call(Name, Vec<Node>),
    Aggregate(Aggregate, Vec<Node>),
    And(Vec<Node>),
    Or(Vec<Node>),
    Not(Box<Node>),
    Negative(Box<Node>),
    Compare(Comparison, Box<Node>, Box<Node>),
    Arithmetic(Arithmetic, Box<Node>, Box<Node>),
    Like(Box<Node>, Box<Node>),
    /// The value, then the collection. `Contains` is this with its sides exchanged.
    In(Box<Node>, Box<Node>),
    List(Vec<Node>),
    /// The arguments of `Set(...)`.
    Set(Vec<Node>),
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
    /// An entity, perhaps with its schema, or a path that ends in a back-reference.
    pub source: Vec<Name>,
    pub filter: Option<Node>,
    /// Each value, and whether it is descending.
    pub order: Vec<(Node, bool)>,
    pub skip: Option<Node>,
    pub take: Option<Node>,
    pub top: Option<Node>,
    pub distinct: bool,
    /// Whether the columns stand in `New With { }`.
    pub braced: bool,
    pub columns: Vec<(Option<Name>, Node)>,
}

/// `Cutoff(U In UserDetail, Days)`.
#[derive(Debug, PartialEq, Eq)]
pub struct Signature {
    pub name: String,
    /// Each parameter, and the entity that types it, which is empty if none does.
    pub parameters: Vec<(Name, Vec<Name>)>,
}

impl Query {
    fn nodes(&self) -> impl Iterator<Item = &Node> {
        let (order, columns) = (self.order.iter().map(|(node, _)| node), self.columns.iter().map(|(_, node)| node));
        self.filter.iter().chain(order).chain(columns)
    }
}

impl Node {
    pub(super) fn new(kind: Syntax, span: Span) -> Self {
        fn above<'a>(nodes: impl IntoIterator<Item = &'a Node>) -> usize {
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
