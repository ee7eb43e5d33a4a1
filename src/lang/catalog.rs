//! Describes the database to the compiler, which has no other view of it.

use std::rc::Rc;

use serde::Deserialize;

use super::diagnostic::Diagnostic;

pub trait Catalog {
    /// Returns the tables, views and foreign tables of every schema that is neither PostgreSQL's nor temporary.
    fn relations(&self) -> Vec<Relation>;
    fn table(&self, id: TableId) -> Option<Rc<Table>>;
    fn schema_exists(&self, name: &str) -> bool;
    fn time_zone_exists(&self, name: &str) -> bool;
    /// Returns every overload of exactly this name.
    fn functions(&self, name: &QualifiedName) -> Vec<SqlFunction>;
    /// Analyses one read-only SELECT, with `schemas` as its search path, and does not run it.
    fn describe(&self, sql: &str, parameters: &[Parameter], schemas: &[String]) -> Result<Described, SqlMistake>;
    /// Is called in long loops, so that the server can cancel the work.
    fn check_for_interrupts(&self) {}
}

pub type TableId = u32;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, Deserialize)]
pub struct QualifiedName {
    pub schema: String,
    pub name: String,
}

#[derive(Clone, Debug, Deserialize)]
pub struct Relation {
    pub id: TableId,
    pub name: QualifiedName,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum TableKind {
    Plain,
    Partitioned,
    View,
    MaterializedView,
    Foreign,
}

#[derive(Debug, Deserialize)]
pub struct Table {
    pub id: TableId,
    pub name: QualifiedName,
    pub kind: TableKind,
    pub columns: Vec<Column>,
    /// Is empty when the table has no primary key.
    pub primary_key: Vec<String>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Lists the tables with a foreign key to this one.
    pub referenced_by: Vec<TableId>,
    /// Lists the tables that this one inherits from or is a partition of.
    pub parents: Vec<TableId>,
    /// Lists the columns of each complete index, in order, up to its first expression.
    pub indexes: Vec<Vec<String>>,
}

impl Table {
    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Eq for Table {}

#[derive(Clone, Debug, Deserialize)]
pub struct Column {
    pub name: String,
    /// A domain appears as its base type.
    pub ty: Type,
    pub not_null: bool,
    /// Says whether it sorts by a collation other than the database's.
    pub collated: bool,
    /// Says whether it is `GENERATED ALWAYS AS (...)`, so that no statement writes it.
    #[serde(default)]
    pub generated: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<String>,
    pub target: TableId,
    pub target_columns: Vec<String>,
    /// Says whether PostgreSQL has checked all rows. If not, older rows may refer to nothing.
    pub validated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub enum Type {
    Boolean,
    SmallInt,
    Integer,
    BigInt,
    Decimal,
    /// Stands for `real` and `double precision`.
    Float,
    /// Stands for `text` and `varchar`, where equal strings have equal bytes.
    Text,
    Uuid,
    Date,
    Time,
    /// Stands for a wall-clock time: `timestamp`.
    Timestamp,
    /// Stands for a point in time: `timestamptz`.
    Instant,
    Enum(Rc<EnumType>),
    Other(Rc<OtherType>),
}

impl Type {
    pub fn is_integer(&self) -> bool {
        matches!(self, Self::SmallInt | Self::Integer | Self::BigInt)
    }
}

#[derive(Debug, PartialEq, Eq, Deserialize)]
pub struct EnumType {
    pub name: QualifiedName,
    pub labels: Vec<String>,
}

#[derive(Debug, PartialEq, Eq, Deserialize)]
pub struct OtherType {
    pub name: QualifiedName,
    /// Names the schema of its comparison operators. Without any, a value can only be tested for null.
    pub operator_schema: Option<String>,
    /// Says whether it is text with its own idea of equality: `citext`, `char(n)` or a nondeterministic collation.
    pub textual: bool,
    /// Names the nondeterministic collation that gives it that equality, if one does.
    pub collation: Option<QualifiedName>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct SqlFunction {
    pub name: QualifiedName,
    pub parameters: Vec<Type>,
    pub result: Type,
    pub returns_set: bool,
    pub volatile: bool,
    /// Says whether it is a security-definer function that roles other than its owner may call.
    pub open_definer: bool,
}

impl SqlFunction {
    /// Tells whether the function is someone else's code, which may read anything, and not the extension's own.
    pub fn is_user_sql(&self) -> bool {
        self.name.schema != "time_permissions"
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    pub ty: Type,
    pub array: bool,
}

#[derive(Debug)]
pub struct Described {
    /// Holds the statement without a closing semicolon.
    pub sql: String,
    pub columns: Vec<Column>,
}

#[derive(Debug)]
pub struct SqlMistake {
    pub diagnostic: Diagnostic,
    /// Holds the byte of the SQL at which the server stopped.
    pub offset: Option<usize>,
}
