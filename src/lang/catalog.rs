//! The compiler's only view of the database.

use std::rc::Rc;

use serde::Deserialize;

use super::diagnostic::Diagnostic;

pub trait Catalog {
    /// Tables, views and foreign tables of every schema that is neither PostgreSQL's nor temporary.
    fn relations(&self) -> Vec<Relation>;
    fn table(&self, id: TableId) -> Option<Rc<Table>>;
    fn schema_exists(&self, name: &str) -> bool;
    fn time_zone_exists(&self, name: &str) -> bool;
    /// Every overload of exactly this name.
    fn functions(&self, name: &QualifiedName) -> Vec<Function>;
    /// Analyses one read-only SELECT, with `schemas` as its search path, and does not run it.
    fn describe(&self, sql: &str, parameters: &[Parameter], schemas: &[String]) -> Result<Described, SqlMistake>;
    /// Called in long loops, so that the server can cancel the work.
    fn check_for_interrupts(&self) {}
}

pub type TableId = u32;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Deserialize)]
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
    /// Empty when the table has none.
    pub primary_key: Vec<String>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Tables with a foreign key to this one.
    pub referenced_by: Vec<TableId>,
    /// Tables that this one inherits from or is a partition of.
    pub parents: Vec<TableId>,
    /// The columns of each complete index, in order, up to its first expression.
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
    /// Whether it sorts by a collation other than the database's.
    pub collated: bool,
    /// `GENERATED ALWAYS AS (...)`, which no statement writes.
    #[serde(default)]
    pub generated: bool,
}

#[derive(Clone, Debug, Deserialize)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<String>,
    pub target: TableId,
    pub target_columns: Vec<String>,
    /// If not, older rows may refer to nothing.
    pub validated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub enum Type {
    Boolean,
    SmallInt,
    Integer,
    BigInt,
    Decimal,
    /// `real` and `double precision`.
    Float,
    /// `text` and `varchar`, where equal strings have equal bytes.
    Text,
    Uuid,
    Date,
    Time,
    /// A wall-clock time: `timestamp`.
    Timestamp,
    /// A point in time: `timestamptz`.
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
    /// Where its comparison operators are. Without any, a value can only be tested for null.
    pub operator_schema: Option<String>,
    /// Text with its own idea of equality: `citext`, `char(n)`, a nondeterministic collation.
    pub textual: bool,
    /// The nondeterministic collation that gives it that equality, if one does.
    pub collation: Option<QualifiedName>,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct Function {
    pub name: QualifiedName,
    pub parameters: Vec<Type>,
    pub result: Type,
    pub returns_set: bool,
    pub volatile: bool,
    /// A security-definer function that roles other than its owner may call.
    pub open_definer: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    pub ty: Type,
    pub array: bool,
}

#[derive(Debug)]
pub struct Described {
    /// The statement without a closing semicolon.
    pub sql: String,
    pub columns: Vec<Column>,
}

#[derive(Debug)]
pub struct SqlMistake {
    pub diagnostic: Diagnostic,
    /// The byte of the SQL at which the server stopped.
    pub offset: Option<usize>,
}
