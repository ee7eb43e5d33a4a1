//! Defines typed expressions, queries and sets, which hold each other. Their logic is SQL's, with three values.

use std::collections::BTreeSet;
use std::ops::Deref;
use std::rc::Rc;

use crate::lang::catalog::{SqlFunction, Table, Type};
use crate::lang::document::model::Grants;

/// Names a row in scope. Each `From` has its own.
pub type Variable = u32;
/// Names the row that a permission is checked on.
pub const CURRENT: Variable = 0;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr(Rc<ExprNode>);

#[derive(Debug, PartialEq, Eq)]
pub struct ExprNode {
    pub footprint: Footprint,
    pub ty: Type,
    pub kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// The text is in a form that PostgreSQL reads the same under any setting; booleans are `true` and `false`.
    Literal(Option<String>),
    /// Is null when the row does not exist.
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
    /// Gives `otherwise` also when the condition is null. Both branches have the node's type.
    Case {
        condition: Expr,
        then: Expr,
        otherwise: Expr,
    },
    /// Converts to the node's type, and is null exactly when its operand is.
    Cast(Expr),
    /// Holds immutable SQL of the node's type, in which `{0}`, `{1}` stand for the arguments. `strict` promises null
    /// whenever an argument is null.
    Template {
        sql: &'static str,
        arguments: Vec<Expr>,
        strict: bool,
    },
    /// Calls a SQL function that the policy names. The arguments have its parameters' types.
    External {
        function: Rc<SqlFunction>,
        arguments: Vec<Expr>,
    },
    /// Gives the only column of at most one row.
    Scalar(Rc<Select>),
    /// Stands only in the columns of a [`Select`]. `Count` has no argument.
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
    /// Returns the operator's symbol, which is the same in TCQL and in SQL.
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

/// Stands for a value that comes from the session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    /// Gives the text that the session gives for its user, or one element of it if the key is composite.
    ClaimedUser {
        element: Option<usize>,
    },
    /// Gives one column of the key of the known, enabled user; see [`super::Users::key`].
    UserKey(usize),
    /// Gives the present instant.
    Now,
    /// Gives today's date in the policy's time zone.
    Today,
    SystemMode,
    /// Says whether permission checks are off. Only the emitter asks this.
    ChecksOff,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Row {
    Bound {
        variable: Variable,
        table: Rc<Table>,
    },
    /// Stands for the row whose unique columns have these values: a relation's target, or the user.
    Keyed {
        table: Rc<Table>,
        key: Vec<(String, Expr)>,
    },
    /// Stands for the row of a one-row table.
    Only(Rc<Table>),
    /// Stands for a row of one of the [`Select::joins`] of the query that has this variable. It may be missing.
    Included {
        variable: Variable,
        name: String,
        table: Rc<Table>,
        /// Names a column that is null exactly when the row is missing.
        witness: String,
    },
}

impl Row {
    pub fn table(&self) -> &Rc<Table> {
        match self {
            Self::Bound { table, .. }
            | Self::Keyed { table, .. }
            | Self::Included { table, .. }
            | Self::Only(table) => table,
        }
    }
}

/// Says what an expression depends on, and how large it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// Counts the nodes: a shared subtree at each use, and a set that mentions no outer row as one.
    pub size: usize,
    /// Counts the levels, those of the sets it uses included.
    pub depth: usize,
    /// Lists the rows in scope that it mentions.
    pub variables: BTreeSet<Variable>,
    pub mentions_user: bool,
}

impl Footprint {
    pub(super) fn leaf() -> Self {
        Self { size: 1, depth: 1, ..Self::default() }
    }

    pub(super) fn include(&mut self, part: &Footprint) {
        self.size = self.size.saturating_add(part.size);
        self.depth = self.depth.max(part.depth + 1);
        self.variables.extend(&part.variables);
        self.mentions_user |= part.mentions_user;
    }

    pub(super) fn include_set(&mut self, set: &Set) {
        let size = if set.footprint.variables.is_empty() { 1 } else { set.footprint.size };
        self.include(&Footprint { size, ..set.footprint.clone() });
    }
}

impl Kind {
    /// Tells whether the node is null whenever one of its operands is.
    pub fn is_strict(&self) -> bool {
        matches!(self, Self::Column { .. } | Self::Cast(_) | Self::Compare { .. } | Self::Template { strict: true, .. })
    }

    /// Returns the direct operands, without those inside a set or a nested query.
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
        let mut footprint = Footprint::leaf();
        let operands = kind.operands();
        for operand in &operands {
            footprint.include(&operand.footprint);
        }
        match &kind {
            Kind::Column { row: Row::Bound { variable, .. } | Row::Included { variable, .. }, .. } => {
                footprint.variables.extend([*variable])
            }
            Kind::Input(Input::ClaimedUser { .. } | Input::UserKey(_)) => footprint.mentions_user = true,
            Kind::InSet { set, .. } => footprint.include_set(set),
            Kind::Scalar(select) => footprint.include(&select.footprint()),
            // A template that repeats an argument repeats its SQL.
            Kind::Template { sql, .. } => {
                for (index, operand) in operands.iter().enumerate() {
                    let repeats = sql.matches(&format!("{{{index}}}")).count().saturating_sub(1);
                    footprint.size = footprint.size.saturating_add(operand.footprint.size.saturating_mul(repeats));
                }
            }
            _ => {}
        }
        Self(Rc::new(ExprNode { footprint, ty, kind }))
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

    /// Returns a condition that is true when this one is false or null. It is never null itself.
    pub fn is_not_true(&self) -> Self {
        let (then, otherwise) = (Self::boolean(false), Self::boolean(true));
        Self::condition(Kind::Case { condition: self.clone(), then, otherwise })
    }

    /// Tells whether it needs the rows of its query, although `Count()` mentions none.
    pub fn holds_aggregate(&self) -> bool {
        matches!(self.kind, Kind::Aggregate { .. }) || self.kind.operands().into_iter().any(Self::holds_aggregate)
    }

    /// Tells whether it has one value for all rows.
    pub fn is_closed(&self) -> bool {
        self.footprint.variables.is_empty()
    }
}

impl Deref for Expr {
    type Target = ExprNode;

    fn deref(&self) -> &ExprNode {
        &self.0
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Select {
    pub variable: Variable,
    pub table: Rc<Table>,
    /// Lists the rows that are joined to the table's, as by LEFT JOIN, each with its condition. Only the outermost
    /// query of a caller has any, so rules never meet one.
    pub joins: Vec<(Row, Expr)>,
    /// For a back-reference, this includes the link to the outer row.
    pub filter: Option<Expr>,
    /// If some hold an aggregate, the others group the rows.
    pub columns: Vec<(String, Expr)>,
    pub distinct: bool,
    pub order: Vec<Ordering>,
    pub skip: Option<u64>,
    pub take: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ordering {
    pub value: Expr,
    pub descending: bool,
}

impl Select {
    pub fn new(variable: Variable, table: Rc<Table>, filter: Option<Expr>, columns: Vec<(String, Expr)>) -> Self {
        Self {
            variable,
            table,
            joins: Vec::new(),
            filter,
            columns,
            distinct: false,
            order: Vec::new(),
            skip: None,
            take: None,
        }
    }

    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let columns = self.columns.iter().map(|(_, value)| value);
        let (order, joins) = (self.order.iter().map(|ordering| &ordering.value), self.joins.iter().map(|(_, on)| on));
        self.filter.iter().chain(columns).chain(order).chain(joins)
    }

    pub fn has_aggregates(&self) -> bool {
        self.columns.iter().any(|(_, value)| value.holds_aggregate())
    }

    pub fn footprint(&self) -> Footprint {
        let mut footprint = Footprint::leaf();
        self.expressions().for_each(|part| footprint.include(&part.footprint));
        footprint.variables.remove(&self.variable);
        footprint
    }
}

/// Holds one column of a named or inline set, without its nulls.
#[derive(Debug, PartialEq, Eq)]
pub struct Set {
    /// Is spelled as in the policy, and is `None` for an inline set.
    pub name: Option<String>,
    /// The source's column is cast to this. It is the type of the value tested, unless both are integers.
    pub ty: Type,
    pub footprint: Footprint,
    pub source: SetSource,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SetSource {
    Query {
        select: Rc<Select>,
        column: usize,
    },
    /// `arguments` are `$1` onward.
    Sql {
        sql: String,
        column: usize,
        arguments: Vec<Argument>,
    },
    /// Gives the `roles` setting where it counts, otherwise this set of text, otherwise nothing.
    Roles(Option<Rc<Set>>),
    /// Gives the named permissions of `roles`. `overrides` has the columns role (text), permission (text), allowed.
    Permissions {
        roles: Rc<Set>,
        grants: Rc<Grants>,
        overrides: Option<Rc<Select>>,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Argument {
    Value(Expr),
    Array(Rc<Set>),
}

impl Set {
    pub fn new(name: Option<String>, ty: Type, source: SetSource) -> Rc<Self> {
        let mut footprint = Footprint::leaf();
        match &source {
            SetSource::Query { select, .. } => footprint.include(&select.footprint()),
            SetSource::Sql { arguments, .. } => arguments.iter().for_each(|argument| match argument {
                Argument::Value(value) => footprint.include(&value.footprint),
                Argument::Array(set) => footprint.include_set(set),
            }),
            SetSource::Roles(query) => {
                query.iter().for_each(|set| footprint.include_set(set));
                footprint.mentions_user = true;
            }
            SetSource::Permissions { roles, overrides, .. } => {
                footprint.include_set(roles);
                overrides.iter().for_each(|select| footprint.include(&select.footprint()));
            }
        }
        Rc::new(Self { name, ty, footprint, source })
    }
}
