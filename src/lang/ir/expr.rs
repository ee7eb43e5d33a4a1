//! Typed expressions, with SQL's three-valued logic.

use std::collections::BTreeSet;
use std::ops::Deref;
use std::rc::Rc;

use super::{Select, Set};
use crate::lang::catalog::{Function, Table, Type};

/// Names a row in scope. Each `From` has its own.
pub type Variable = u32;
/// The row that a permission judges.
pub const CURRENT: Variable = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr(Rc<Node>);

#[derive(Debug, PartialEq, Eq)]
pub struct Node {
    pub traits: Traits,
    pub ty: Type,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// In a form that PostgreSQL reads the same under any setting; booleans are `true` and `false`.
    Literal(Option<String>),
    /// Null when the row does not exist.
    Column {
        row: Row,
        name: String,
    },
    Input(Input),
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Expr),
    IsNull(Expr),
    /// The sides have one type, or are both integers.
    Compare {
        operator: Comparison,
        left: Expr,
        right: Expr,
    },
    InList {
        value: Expr,
        items: Vec<Expr>,
    },
    /// Sets hold no nulls. As in SQL, a null value gives null, or false if the set is empty.
    InSet {
        value: Expr,
        set: Rc<Set>,
    },
    /// `otherwise` also when the condition is null. Both branches have the node's type.
    Case {
        condition: Expr,
        then: Expr,
        otherwise: Expr,
    },
    /// To the node's type; null exactly when its operand is.
    Cast(Expr),
    /// Immutable SQL of the node's type, in which `{0}`, `{1}` stand for the arguments.
    /// `strict` promises null whenever an argument is null.
    Template {
        sql: &'static str,
        arguments: Vec<Expr>,
        strict: bool,
    },
    /// A SQL function that the policy names. The arguments have its parameters' types.
    External {
        function: Rc<Function>,
        arguments: Vec<Expr>,
    },
    /// The only column of at most one row.
    Scalar(Rc<Select>),
    /// Only in the columns of a [`Select`]. `Count` has no argument.
    Aggregate {
        function: Aggregate,
        argument: Option<Expr>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    /// The same in TCQL and in SQL.
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    Count,
    CountDistinct,
    Sum,
    Min,
    Max,
    Avg,
}

/// A value that comes from the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// The text that the session gives for its user, or one element of it if the key is composite.
    ClaimedUser {
        element: Option<usize>,
    },
    /// One column of the key of the known, enabled user; see [`super::Users::key`].
    UserKey(usize),
    /// An instant.
    Now,
    /// A date in the policy's time zone.
    Today,
    SystemMode,
    /// Whether the rules are lifted. Only the emitter asks this.
    Lifted,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Row {
    Bound {
        variable: Variable,
        table: Rc<Table>,
    },
    /// The row whose unique columns have these values: a relation's target, or the user.
    Keyed {
        table: Rc<Table>,
        key: Vec<(String, Expr)>,
    },
    /// The row of a one-row table.
    Only(Rc<Table>),
}

impl Row {
    pub fn table(&self) -> &Rc<Table> {
        match self {
            Self::Bound { table, .. } | Self::Keyed { table, .. } | Self::Only(table) => table,
        }
    }
}

/// What an expression depends on, and how large it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Traits {
    /// Nodes, counting a shared subtree at each use and a set that mentions no outer row as one.
    pub size: usize,
    /// Levels, those of the sets it uses included.
    pub depth: usize,
    /// The rows in scope that it mentions.
    pub variables: BTreeSet<Variable>,
    pub mentions_user: bool,
}

impl Traits {
    pub(super) fn leaf() -> Self {
        Self { size: 1, depth: 1, ..Self::default() }
    }

    pub(super) fn include(&mut self, part: &Traits) {
        self.size = self.size.saturating_add(part.size);
        self.depth = self.depth.max(part.depth + 1);
        self.variables.extend(&part.variables);
        self.mentions_user |= part.mentions_user;
    }

    pub(super) fn include_set(&mut self, set: &Set) {
        let size = if set.traits.variables.is_empty() { 1 } else { set.traits.size };
        self.include(&Traits { size, ..set.traits.clone() });
    }
}

impl Kind {
    /// The direct operands, without those inside a set or a nested query.
    pub fn operands(&self) -> Vec<&Expr> {
        match self {
            Self::Literal(_) | Self::Input(_) | Self::Scalar(_) => Vec::new(),
            Self::Column { row: Row::Keyed { key, .. }, .. } => key.iter().map(|(_, value)| value).collect(),
            Self::Column { .. } => Vec::new(),
            Self::And(parts) | Self::Or(parts) => parts.iter().collect(),
            Self::Not(value) | Self::IsNull(value) | Self::Cast(value) | Self::InSet { value, .. } => vec![value],
            Self::Compare { left, right, .. } => vec![left, right],
            Self::InList { value, items } => std::iter::once(value).chain(items).collect(),
            Self::Case { condition, then, otherwise } => vec![condition, then, otherwise],
            Self::Template { arguments, .. } | Self::External { arguments, .. } => arguments.iter().collect(),
            Self::Aggregate { argument, .. } => argument.iter().collect(),
        }
    }
}

impl Expr {
    pub fn new(kind: Kind, ty: Type) -> Self {
        let mut traits = Traits::leaf();
        let operands = kind.operands();
        for operand in &operands {
            traits.include(&operand.traits);
        }
        match &kind {
            Kind::Column { row: Row::Bound { variable, .. }, .. } => traits.variables.extend([*variable]),
            Kind::Input(Input::ClaimedUser { .. } | Input::UserKey(_)) => traits.mentions_user = true,
            Kind::InSet { set, .. } => traits.include_set(set),
            Kind::Scalar(select) => traits.include(&select.traits()),
            // A template that repeats an argument repeats its SQL.
            Kind::Template { sql, .. } => {
                for (index, operand) in operands.iter().enumerate() {
                    let repeats = sql.matches(&format!("{{{index}}}")).count().saturating_sub(1);
                    traits.size = traits.size.saturating_add(operand.traits.size.saturating_mul(repeats));
                }
            }
            _ => {}
        }
        Self(Rc::new(Node { traits, ty, kind }))
    }

    pub fn condition(kind: Kind) -> Self {
        Self::new(kind, Type::Boolean)
    }

    pub fn literal(text: impl Into<String>, ty: Type) -> Self {
        Self::new(Kind::Literal(Some(text.into())), ty)
    }

    pub fn null(ty: Type) -> Self {
        Self::new(Kind::Literal(None), ty)
    }

    pub fn boolean(value: bool) -> Self {
        Self::literal(value.to_string(), Type::Boolean)
    }

    pub fn as_boolean(&self) -> Option<bool> {
        match &self.kind {
            Kind::Literal(Some(text)) if self.ty == Type::Boolean => Some(text == "true"),
            _ => None,
        }
    }

    /// True when this is false or null; never null itself.
    pub fn is_not_true(&self) -> Self {
        let (then, otherwise) = (Self::boolean(false), Self::boolean(true));
        Self::condition(Kind::Case { condition: self.clone(), then, otherwise })
    }

    /// Whether it needs the rows of its query, although `Count()` mentions none.
    pub fn holds_aggregate(&self) -> bool {
        matches!(self.kind, Kind::Aggregate { .. }) || self.kind.operands().into_iter().any(Self::holds_aggregate)
    }

    /// Whether it has one value for all rows.
    pub fn is_closed(&self) -> bool {
        self.traits.variables.is_empty()
    }
}

impl Deref for Expr {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.0
    }
}
