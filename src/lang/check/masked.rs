//! Masks a calculated property in a caller's query wherever a value that it reads is hidden.
//!
//! A hidden value reads as null, so nothing can leak through a calculation. But one that falls back on another value, or
//! adds values up, would give a wrong result in place of none. Rules see all values, and need none of this.

use super::checker::Checker;
use super::entities::EntityTable;
use super::fault::Fault;
use super::operand::{Operand, is_null};
use super::types::non_strict_template;
use crate::lang::catalog::Type;
use crate::lang::document::Text;
use crate::lang::document::model::{Access, PermissionDefinition};
use crate::lang::ir::{Expr, Kind, Row, Select, SetSource};
use crate::lang::lists::position_of;

/// Tells whether the caller may not read a column. It takes the table's OID, the entity, the row's key and the column.
const IS_HIDDEN: &str = "CASE WHEN NOT row_security_active({0}::oid) THEN false WHEN {2} IS NULL THEN true \
                         ELSE NOT time_permissions.can('read', {1}, {2}, {3}) END";

impl Checker<'_> {
    /// Returns the value of a calculated property, or null where it depends on a hidden value. One that reads no masked
    /// column is returned as it is.
    pub fn masked(&self, value: Operand) -> Result<Operand, Fault> {
        // The outermost calculation covers those that it uses.
        let caller = self.frames.iter().rfind(|frame| !frame.place.is_function);
        if self.parameters.is_none() || caller.is_some_and(|frame| frame.place.is_calculation()) {
            return Ok(value);
        }
        let parts: Vec<&Expr> = match &value {
            Operand::Scalar(scalar) => vec![scalar],
            Operand::Row(row) if let Row::Keyed { key, .. } = &row.row => key.iter().map(|(_, part)| part).collect(),
            _ => Vec::new(),
        };
        let mut tests = Vec::new();
        parts.into_iter().try_for_each(|part| self.find_hidden(part, true, &mut tests))?;
        if tests.is_empty() {
            return Ok(value);
        }
        self.types.choose(&Expr::condition(Kind::Or(tests)), &Operand::Null, &value)
    }

    /// Adds a test for each masked column that the value reads. A column whose null `reaches_result` needs none.
    fn find_hidden(&self, value: &Expr, reaches_result: bool, tests: &mut Vec<Expr>) -> Result<(), Fault> {
        let test = match &value.kind {
            Kind::Column { row, name } if !reaches_result => self.hidden_column(value, row, name)?,
            Kind::Scalar(select) => self.hidden_in_query(select)?,
            Kind::InSet { set, .. } if let SetSource::Query { select, .. } = &set.source => {
                self.hidden_in_query(select)?
            }
            _ => None,
        };
        if let Some(test) = test {
            position_of(tests, test);
        }
        let reaches_result = reaches_result && value.kind.is_strict();
        value.kind.operands().into_iter().try_for_each(|operand| self.find_hidden(operand, reaches_result, tests))
    }

    /// Only a null can be a hidden value, so `can` is asked about nothing else.
    fn hidden_column(&self, value: &Expr, row: &Row, column: &str) -> Result<Option<Expr>, Fault> {
        let table = row.table();
        let Some(entity) = self.entities.protecting(table.id) else { return Ok(None) };
        let (target, definition) =
            (EntityTable { table: table.clone(), entity: Some(entity) }, &self.document.entities[entity]);
        if !definition.value.permissions.iter().any(|permission| self.masks(&permission.value, &target, column)) {
            return Ok(None);
        }
        let row = self.row(row.clone(), &target, false)?;
        // Nobody can ask about a row that has no key, so there every null counts as hidden.
        let key = row.key_value().and_then(|key| self.types.display(&key.into()));
        let arguments = [
            Expr::literal(table.id.to_string(), Type::BigInt),
            Expr::literal(definition.name.as_str(), Type::Text),
            key.unwrap_or_else(|_| Expr::null(Type::Text)),
            Expr::literal(column, Type::Text),
        ];
        let has_row = Expr::condition(Kind::Not(Operand::Row(row).is_null()));
        Ok(Some(Expr::condition(Kind::Case {
            condition: Expr::condition(Kind::And(vec![is_null(value.clone()), has_row])),
            then: non_strict_template(IS_HIDDEN, arguments, Type::Boolean),
            otherwise: Expr::boolean(false),
        })))
    }

    /// Tells whether the permission may mask the column. A generated column is masked along with those that it reads.
    fn masks(&self, permission: &PermissionDefinition, target: &EntityTable, column: &str) -> bool {
        let is_listed = |names: &[Text]| {
            let mut members = names.iter().filter_map(|name| self.entities.member(target, name.as_str()).ok());
            members.any(|member| member.columns() == [column])
        };
        let is_generated = target.table.column(column).is_some_and(|column| column.generated);
        permission.access.contains(&Access::Read)
            && match &permission.properties_except {
                Some(excepted) => is_generated || !is_listed(excepted),
                None => is_generated && !permission.properties.is_empty() || is_listed(&permission.properties),
            }
    }

    /// Tests for a hidden value in any row that the query may find. A condition that reads one rules no row out.
    fn hidden_in_query(&self, select: &Select) -> Result<Option<Expr>, Fault> {
        let (mut tests, mut filter) = (Vec::new(), Vec::new());
        let mut conditions: Vec<&Expr> = select.filter.iter().collect();
        while let Some(condition) = conditions.pop() {
            if let Kind::And(parts) = &condition.kind {
                conditions.extend(parts);
                continue;
            }
            let mut own = Vec::new();
            self.find_hidden(condition, false, &mut own)?;
            filter.extend(own.is_empty().then(|| condition.clone()));
            tests.extend(own);
        }
        let mut results = select.expressions().skip(usize::from(select.filter.is_some()));
        results.try_for_each(|value| self.find_hidden(value, false, &mut tests))?;
        if tests.is_empty() {
            return Ok(None);
        }
        filter.push(Expr::condition(Kind::Or(tests)));
        let (filter, found) = (Expr::condition(Kind::And(filter)), vec![("Found".into(), Expr::boolean(true))]);
        let search =
            Select { take: Some(1), ..Select::new(select.variable, select.table.clone(), Some(filter), found) };
        Ok(Some(Expr::condition(Kind::Scalar(search.into()))))
    }
}
