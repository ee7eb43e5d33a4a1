//! Defines what an expression stands for while it is being checked: a value, a row, or an untyped `Null`.

use std::rc::Rc;

use super::entities::EntityTable;
use super::fault::{Fault, fault, hinted};
use super::types::{self, template};
use crate::lang::catalog::{Table, TableKind, Type};
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Input, Kind, Row};
use crate::lang::names::pascal_case;

#[derive(Clone, Debug)]
pub enum Operand {
    Null,
    Scalar(Expr),
    Row(Rc<RowOperand>),
}

#[derive(Clone, Debug)]
pub struct RowOperand {
    pub row: Row,
    pub entity: Option<usize>,
    /// Is empty when nothing identifies a row.
    pub key_columns: Vec<String>,
    /// Says whether the row exists whenever the values that lead to it are not null.
    pub backed: bool,
    /// Holds the column by whose full name the relation was written.
    pub written_column: Option<Expr>,
}

impl Operand {
    /// Returns one expression. A row gives its key, and `Null` takes this type.
    pub fn scalar(&self, null: &Type) -> Result<Expr, Fault> {
        match self {
            Self::Null => Ok(Expr::null(null.clone())),
            Self::Scalar(value) => Ok(value.clone()),
            Self::Row(row) => row.value(),
        }
    }

    /// Does what [`Self::scalar`] does, for an operand that is to meet a value of this type.
    pub fn scalar_beside(&self, other: &Type) -> Result<Expr, Fault> {
        match self {
            Self::Row(row)
                if row.written_column.as_ref().is_some_and(|column| !types::are_comparable(&column.ty, other)) =>
            {
                row.key_value()
            }
            _ => self.scalar(other),
        }
    }

    pub fn is_null(&self) -> Expr {
        match self {
            Self::Null => Expr::boolean(true),
            Self::Scalar(value) => is_null(value.clone()),
            Self::Row(row) => row.is_empty(),
        }
    }
}

impl From<Expr> for Operand {
    fn from(value: Expr) -> Self {
        Self::Scalar(value)
    }
}

impl RowOperand {
    pub fn target(&self) -> EntityTable {
        EntityTable { table: self.row.table().clone(), entity: self.entity }
    }

    /// Returns the same row as one of this entry under `entities`, whatever relation led to it.
    pub fn as_entity(&self, entity: Option<usize>) -> Rc<Self> {
        Rc::new(Self { entity, written_column: None, ..self.clone() })
    }

    pub fn column(&self, name: &str) -> Result<Expr, Fault> {
        if let Row::Keyed { key, .. } = &self.row {
            // One part of a composite foreign key may be set while the relation is empty. The user's key is whole.
            let whole = |value: &Expr| key.len() == 1 || matches!(value.kind, Kind::Input(Input::UserKey(_)));
            if let Some((_, value)) = key.iter().find(|(column, value)| self.backed && column == name && whole(value)) {
                return Ok(value.clone());
            }
        }
        self.looked_up(name)
    }

    fn looked_up(&self, name: &str) -> Result<Expr, Fault> {
        let ty = column_type(self.row.table(), name)?;
        Ok(Expr::new(Kind::Column { row: self.row.clone(), name: name.to_owned() }, ty))
    }

    /// Returns the parts of the key. If any is null, there is no row.
    pub fn key(&self) -> Result<Vec<Expr>, Fault> {
        if self.key_columns.is_empty() {
            let message =
                format!("{} has no primary key, so its rows cannot be used as values", self.row.table().name.name);
            return Err(hinted(Problem::Type, message, "Name a column, or list the identifying columns under key."));
        }
        let known = |name: &String| match &self.row {
            Row::Keyed { key, .. } => key.iter().find(|(column, _)| column == name).map(|(_, value)| value.clone()),
            _ => None,
        };
        let known: Option<Vec<Expr>> = self.key_columns.iter().map(known).collect();
        known.map_or_else(|| self.key_columns.iter().map(|name| self.looked_up(name)).collect(), Ok)
    }

    /// Returns the column that the relation was written as, or else the key. If they differ yet could be compared, as a
    /// badge number and an id, either might be meant.
    fn value(&self) -> Result<Expr, Fault> {
        let Some(column) = &self.written_column else { return self.key_value() };
        if let (Row::Keyed { table, key }, [own]) = (&self.row, &self.key_columns[..])
            && let [(referenced, _)] = &key[..]
            && referenced != own
            && types::are_comparable(&column.ty, &self.looked_up(own)?.ty)
        {
            let message =
                format!("this relation holds \"{referenced}\" of {}, whose key is \"{own}\"", table.name.name);
            let hint = format!("Add .{} or .{} to say which is meant.", pascal_case(referenced), pascal_case(own));
            return Err(hinted(Problem::Ambiguous, message, hint));
        }
        Ok(column.clone())
    }

    /// Returns the key as one value. A composite key becomes the text of a JSON array.
    pub fn key_value(&self) -> Result<Expr, Fault> {
        let key = self.key()?;
        if let [only] = &key[..] {
            return Ok(only.clone());
        }
        // Where equal texts can be spelled differently, a foreign key need not spell them as its target does.
        let spelled = |(part, name): (Expr, &String)| match self.looked_up(name)? {
            own if matches!(&own.ty, Type::Other(other) if other.textual) => Ok(own),
            _ => Ok(part),
        };
        let key = key.into_iter().zip(&self.key_columns).map(spelled).collect::<Result<Vec<_>, Fault>>()?;
        let joined =
            key.iter().map(json_text).reduce(|left, right| template("{0} || ', ' || {1}", [left, right], Type::Text));
        Ok(template("'[' || {0} || ']'", joined, Type::Text))
    }

    /// Tells whether nothing leads to a row, as in `Current.Project = Null`.
    fn is_empty(&self) -> Expr {
        match &self.row {
            Row::Bound { .. } => Expr::boolean(false),
            Row::Keyed { key, .. } => any_null(key.iter().map(|(_, value)| value.clone())),
            Row::Only(_) | Row::Included { .. } => Expr::condition(Kind::Not(self.exists())),
        }
    }

    /// Does what [`Self::exists`] does, but needs no query where a foreign key answers. That is right only if all rows
    /// are visible.
    pub fn exists_by_key(&self) -> Expr {
        match self.row {
            Row::Keyed { .. } if self.backed => Expr::condition(Kind::Not(self.is_empty())),
            _ => self.exists(),
        }
    }

    pub fn exists(&self) -> Expr {
        let witness = match &self.row {
            Row::Bound { .. } => None,
            Row::Keyed { key, .. } => key.first().map(|(column, _)| column),
            Row::Only(table) => table.columns.iter().find(|column| column.not_null).map(|column| &column.name),
            Row::Included { witness, .. } => Some(witness),
        };
        let witness = witness.and_then(|column| self.looked_up(column).ok());
        witness.map_or(Expr::boolean(true), |column| Expr::condition(Kind::Not(is_null(column))))
    }
}

pub fn column_type(table: &Table, name: &str) -> Result<Type, Fault> {
    let missing = || fault(Problem::UnknownMember, format!("{} has no column \"{name}\"", table.name.name));
    Ok(table.column(name).ok_or_else(missing)?.ty.clone())
}

/// Refuses to mix the keys of two tables, unless one may hold the other's: a view, or a table that shares its key.
pub fn expect_same_entity(left: &EntityTable, right: &EntityTable) -> Result<(), Fault> {
    let may_hold = |table: &EntityTable, other: &EntityTable| {
        let table = &table.table;
        !matches!(table.kind, TableKind::Plain | TableKind::Partitioned)
            || table.parents.contains(&other.table.id)
            || table.foreign_keys.iter().any(|key| key.columns == table.primary_key)
    };
    if left.table == right.table || may_hold(left, right) || may_hold(right, left) {
        return Ok(());
    }
    let message = format!("a row of {} is never a row of {}", left.table.name.name, right.table.name.name);
    Err(hinted(
        Problem::Type,
        message,
        "Is a relation missing from the path? To compare the bare keys, use :ObjectUuid(...).",
    ))
}

pub fn is_null(value: Expr) -> Expr {
    match &value.kind {
        Kind::Literal(text) => Expr::boolean(text.is_none()),
        _ => Expr::condition(Kind::IsNull(value)),
    }
}

pub fn any_null(values: impl IntoIterator<Item = Expr>) -> Expr {
    let tests: Vec<Expr> = values.into_iter().map(is_null).collect();
    <[Expr; 1]>::try_from(tests).map_or_else(|tests| Expr::condition(Kind::Or(tests)), |[only]| only)
}

/// Writes a part of a key as JSON. Equal values give equal text, under any setting.
fn json_text(part: &Expr) -> Expr {
    let sql = match &part.ty {
        Type::Instant => "to_json({0} AT TIME ZONE 'UTC')::text",
        Type::Decimal | Type::Float => "to_json(trim_scale({0}::numeric))::text",
        Type::Other(other) if other.name.name == "citext" => "to_json(lower({0}::text))::text",
        Type::Other(other) if other.textual => "to_json({0}::text)::text",
        _ => "to_json({0})::text",
    };
    template(sql, [part.clone()], Type::Text)
}
