//! Walks through an expression, with its nested queries and sets.

use std::rc::Rc;

use super::known::LISTED;
use crate::lang::catalog::Table;
use crate::lang::ir::{Argument, Expr, Kind, Row, Select, Set, SetSource};

/// Calls `see` for each node, those of nested queries and inline sets included, but not those of named sets.
pub fn visit<'e>(value: &'e Expr, see: &mut dyn FnMut(&'e Expr)) {
    see(value);
    value
        .kind
        .operands()
        .into_iter()
        .chain(nested(value).into_iter().flat_map(Select::expressions))
        .for_each(|part| visit(part, see));
}

/// Returns the query that this very node holds.
pub(super) fn nested(value: &Expr) -> Option<&Select> {
    match &value.kind {
        Kind::Scalar(select) => Some(select),
        Kind::InSet { set, .. } if let (None, SetSource::Query { select, .. }) = (&set.name, &set.source) => {
            Some(select)
        }
        _ => None,
    }
}

/// Lists all that it takes to evaluate something.
#[derive(Debug, Default)]
pub struct Reads {
    /// Lists the columns of single rows, whose keys are the same wherever they are needed.
    pub lookups: Vec<Expr>,
    /// Lists the tables of which any row may be read, with the columns.
    pub tables: Vec<(Rc<Table>, Vec<String>)>,
    /// Says whether it holds user SQL, which the compiler did not write and which may read anything.
    pub user_sql: bool,
    /// Says whether it depends on the user or the clock.
    pub session: bool,
}

impl Reads {
    pub fn of(value: &Expr) -> Self {
        let mut reads = Self::default();
        reads.value(value);
        reads
    }

    pub fn of_set(set: &Set) -> Self {
        let mut reads = Self::default();
        reads.set(set);
        reads
    }

    pub fn of_select(select: &Select) -> Self {
        let mut reads = Self::default();
        reads.select(select);
        reads
    }

    fn value(&mut self, value: &Expr) {
        match &value.kind {
            Kind::Column { row: Row::Keyed { .. }, .. } if value.is_closed() => self.lookups.push(value.clone()),
            Kind::Column { row, name } => {
                self.table(row.table(), Some(name));
                if let Row::Keyed { table, key } = row {
                    key.iter().for_each(|(column, _)| self.table(table, Some(column)));
                }
            }
            Kind::Input(_) => self.session = true,
            Kind::External { function, .. } => self.user_sql |= function.is_user_sql(),
            Kind::Scalar(select) => self.select(select),
            Kind::InSet { set, .. } => self.set(set),
            _ => {}
        }
        value.kind.operands().into_iter().for_each(|operand| self.value(operand));
    }

    fn select(&mut self, select: &Select) {
        self.table(&select.table, None);
        select.expressions().for_each(|part| self.value(part));
    }

    fn set(&mut self, set: &Set) {
        match &set.source {
            SetSource::Query { select, .. } => self.select(select),
            SetSource::Sql { sql, arguments, .. } => {
                self.user_sql |= sql != LISTED;
                for argument in arguments {
                    match argument {
                        Argument::Value(value) => self.value(value),
                        Argument::Array(set) => self.set(set),
                    }
                }
            }
            SetSource::Roles(query) => query.iter().for_each(|query| self.set(query)),
            SetSource::Permissions { roles, overrides, .. } => {
                self.set(roles);
                overrides.iter().for_each(|select| self.select(select));
            }
        }
    }

    fn table(&mut self, table: &Rc<Table>, column: Option<&String>) {
        let position = self.tables.iter().position(|(known, _)| known == table).unwrap_or_else(|| {
            self.tables.push((table.clone(), Vec::new()));
            self.tables.len() - 1
        });
        let columns = &mut self.tables[position].1;
        columns.extend(column.filter(|column| !columns.contains(column)).cloned());
    }
}
