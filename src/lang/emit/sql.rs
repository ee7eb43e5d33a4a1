//! Writes the typed tree as SQL. Every result can be used as an operand without further parentheses.

use std::rc::Rc;

use super::placeholders::{fill, with_arguments};
use crate::lang::catalog::{Table, TableKind, Type};
use crate::lang::document::model::Grants;
use crate::lang::ir::{Aggregate, Argument, Expr, Kind, Row, Select, Set, SetSource, Variable};
use crate::lang::quote::{cast, identifier, literal, operator, qualified};

/// Decides how values get into the SQL from outside it: as parameters, or as calls that the server answers.
pub trait Substitutes {
    /// Returns what stands for this expression, if it is not to be written out.
    fn value(&mut self, _value: &Expr) -> Option<String> {
        None
    }
    /// Returns an array that stands for this set, if it is not to be written out.
    fn array(&mut self, _set: &Rc<Set>) -> Option<String> {
        None
    }
    /// Returns a test of `value` against a set, where there is a better one than the ordinary.
    fn membership(&mut self, _value: &str, _ty: &Type, _set: &Rc<Set>) -> Option<String> {
        None
    }
    /// Notes that the SQL calls code which the compiler did not write.
    fn note_user_sql(&mut self) {}
}

/// Holds the FROM clause of one query. Relations are joined to it as they come up.
#[derive(Default)]
struct Scope {
    variable: Option<Variable>,
    rows: Vec<(Row, String)>,
    joins: String,
}

pub struct Writer<'a> {
    substitutes: &'a mut dyn Substitutes,
    scopes: Vec<Scope>,
    aliases: usize,
}

impl<'a> Writer<'a> {
    pub fn new(substitutes: &'a mut dyn Substitutes) -> Self {
        Self { substitutes, scopes: Vec::new(), aliases: 0 }
    }

    pub fn expr(&mut self, value: &Expr) -> String {
        self.substitutes.value(value).unwrap_or_else(|| self.written_out(value))
    }

    /// Writes the expression's own node, even if there is a substitute for it.
    pub fn written_out(&mut self, value: &Expr) -> String {
        match &value.kind {
            Kind::Literal(_) if let Some(truth) = value.as_boolean() => truth.to_string(),
            Kind::Literal(text) => cast(&text.as_deref().map_or("NULL".into(), literal), &value.ty),
            Kind::Column { row, name } => self.column(row, name),
            // An input normally has a substitute. One that has none is null, which grants nothing.
            Kind::Input(_) => cast("NULL", &value.ty),
            Kind::And(parts) if parts.is_empty() => "true".into(),
            Kind::Or(parts) if parts.is_empty() => "false".into(),
            Kind::And(parts) => format!("({})", self.list(parts, " AND ")),
            Kind::Or(parts) => format!("({})", self.list(parts, " OR ")),
            Kind::Not(inner) => format!("(NOT {})", self.expr(inner)),
            // IS NULL would also hold for a composite value whose fields are all null.
            Kind::IsNull(inner) if matches!(inner.ty, Type::Other(_)) => {
                format!("({} IS NOT DISTINCT FROM NULL)", self.expr(inner))
            }
            Kind::IsNull(inner) => format!("({} IS NULL)", self.expr(inner)),
            Kind::Compare { operator: comparison, left, right } => {
                format!("({} {} {})", self.operand(left), operator(comparison.symbol(), &left.ty), self.operand(right))
            }
            Kind::InList { items, .. } if items.is_empty() => "false".into(),
            Kind::InList { value, items } => {
                let (equals, value) = (operator("=", &value.ty), self.operand(value));
                format!("({value} {equals} ANY (ARRAY[{}]))", self.typed_list(items))
            }
            Kind::InSet { value, set } => self.in_set(value, set),
            Kind::Case { condition, then, otherwise } => match (then.as_boolean(), otherwise.as_boolean()) {
                (Some(false), Some(true)) => format!("({} IS NOT TRUE)", self.expr(condition)),
                _ => {
                    let (condition, then) = (self.expr(condition), self.typed(then));
                    format!("(CASE WHEN {condition} THEN {then} ELSE {} END)", self.typed(otherwise))
                }
            },
            // A `real` would be rounded to six digits here, and not where it has come through a parameter.
            Kind::Cast(inner) if inner.ty == Type::Float => cast(&self.typed(inner), &value.ty),
            Kind::Cast(inner) => cast(&self.expr(inner), &value.ty),
            Kind::Template { sql, arguments, .. } => {
                let arguments: Vec<String> = arguments.iter().map(|part| format!("({})", self.typed(part))).collect();
                format!("({})", fill(sql, &arguments))
            }
            Kind::External { function, arguments } => {
                if function.is_user_sql() {
                    self.substitutes.note_user_sql();
                }
                format!("{}({})", qualified(&function.name), self.typed_list(arguments))
            }
            Kind::Scalar(select) => format!("({})", self.select(select)),
            Kind::Aggregate { function, argument } => {
                let argument = argument.as_ref().map_or("*".into(), |argument| self.typed(argument));
                cast(&format!("{}{argument})", aggregate_opening(*function)), &value.ty)
            }
        }
    }

    /// Writes a value as exactly its declared type, since a column may be of a domain or `varchar`.
    pub fn typed(&mut self, value: &Expr) -> String {
        let sql = self.expr(value);
        if matches!(value.kind, Kind::Literal(_) | Kind::Cast(_)) { sql } else { cast(&sql, &value.ty) }
    }

    /// A domain over an enum has no operators of its own.
    fn operand(&mut self, value: &Expr) -> String {
        if matches!(value.ty, Type::Enum(_) | Type::Other(_)) { self.typed(value) } else { self.expr(value) }
    }

    fn list(&mut self, parts: &[Expr], separator: &str) -> String {
        parts.iter().map(|part| self.expr(part)).collect::<Vec<_>>().join(separator)
    }

    fn typed_list(&mut self, parts: &[Expr]) -> String {
        parts.iter().map(|part| self.typed(part)).collect::<Vec<_>>().join(", ")
    }

    fn in_set(&mut self, value: &Expr, set: &Rc<Set>) -> String {
        let sql = self.typed(value);
        self.substitutes
            .membership(&sql, &value.ty, set)
            .unwrap_or_else(|| format!("({sql} {} ANY ({}))", operator("=", &value.ty), self.set(set)))
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    fn column(&mut self, row: &Row, name: &str) -> String {
        let name = identifier(name);
        let known = self.scopes.iter().rev().find_map(|scope| scope.rows.iter().find(|(known, _)| known == row));
        if let Some((_, alias)) = known {
            return format!("{alias}.{name}");
        }
        match row {
            // In an RLS policy, the table's own columns need no alias.
            Row::Bound { .. } | Row::Included { .. } => name,
            Row::Only(table) => {
                let alias = self.alias();
                format!("(SELECT {alias}.{name} FROM {} {alias})", qualified(&table.name))
            }
            Row::Keyed { table, key } => {
                let alias = self.alias();
                let mut matches = Vec::new();
                for (column, value) in key {
                    let ty = table.column(column).map_or(&value.ty, |column| &column.ty);
                    let column = format!("{alias}.{}", identifier(column));
                    let column = if matches!(ty, Type::Enum(_)) { cast(&column, ty) } else { column };
                    matches.push(format!("{column} {} {}", operator("=", ty), self.operand(value)));
                }
                let (target, matches) = (unique_rows(table), matches.join(" AND "));
                // A key matches at most one row, so a join adds none; and unlike a subquery it can be reordered.
                let joinable = |scope: &&mut Scope| {
                    let mentioned =
                        |variable| key.iter().any(|(_, value)| value.footprint.variables.contains(&variable));
                    scope.variable.is_none_or(mentioned)
                };
                match self.scopes.last_mut().filter(joinable) {
                    Some(scope) => {
                        scope.joins += &format!(" LEFT JOIN {target} {alias} ON {matches}");
                        scope.rows.push((row.clone(), alias.clone()));
                        format!("{alias}.{name}")
                    }
                    None => format!("(SELECT {alias}.{name} FROM {target} {alias} WHERE {matches})"),
                }
            }
        }
    }

    /// Writes `clauses` with `row` in scope, and returns them with the FROM clause that they need.
    fn over<T>(&mut self, row: Row, source: &str, clauses: impl FnOnce(&mut Self) -> T) -> (T, String) {
        let alias = self.alias();
        let variable = if let Row::Bound { variable, .. } = row { Some(variable) } else { None };
        self.scopes.push(Scope { variable, rows: vec![(row, alias.clone())], joins: String::new() });
        let written = clauses(self);
        (written, format!("FROM {source} {alias}{}", self.scopes.pop().unwrap_or_default().joins))
    }

    /// Writes a query whose columns are named `c1` onward.
    pub fn select(&mut self, select: &Select) -> String {
        let row = Row::Bound { variable: select.variable, table: select.table.clone() };
        let ((columns, rest), from) = self.over(row, &qualified(&select.table.name), |writer| {
            select.joins.iter().for_each(|(row, condition)| writer.join(row, condition));
            let columns =
                select.columns.iter().zip(1..).map(|((_, value), n)| format!("{} AS c{n}", writer.typed(value)));
            (columns.collect::<Vec<_>>().join(", "), writer.select_tail(select))
        });
        format!("SELECT {}{columns} {from}{rest}", if select.distinct { "DISTINCT " } else { "" })
    }

    fn join(&mut self, row: &Row, condition: &Expr) {
        let alias = self.alias();
        // No relation can be joined ahead of the row that leads to it, so the condition gets a scope that joins none.
        let rows = vec![(row.clone(), alias.clone())];
        self.scopes.push(Scope { variable: Some(Variable::MAX), rows, joins: String::new() });
        let condition = self.expr(condition);
        self.scopes.pop();
        if let Some(scope) = self.scopes.last_mut() {
            scope.joins += &format!(" LEFT JOIN {} {alias} ON {condition}", qualified(&row.table().name));
            scope.rows.push((row.clone(), alias));
        }
    }

    fn select_tail(&mut self, select: &Select) -> String {
        let mut sql = select.filter.as_ref().map(|filter| format!(" WHERE {}", self.expr(filter))).unwrap_or_default();
        if select.has_aggregates() {
            let plain = select.columns.iter().zip(1..).filter(|((_, value), _)| !value.holds_aggregate());
            let positions: Vec<String> = plain.map(|(_, position)| position.to_string()).collect();
            if !positions.is_empty() {
                sql += &format!(" GROUP BY {}", positions.join(", "));
            }
        }
        let mut order = Vec::new();
        for ordering in &select.order {
            let position = select.columns.iter().position(|(_, value)| *value == ordering.value);
            let value = position.map_or_else(|| self.typed(&ordering.value), |index| (index + 1).to_string());
            order.push(if ordering.descending { format!("{value} DESC") } else { value });
        }
        if !order.is_empty() {
            sql += &format!(" ORDER BY {}", order.join(", "));
        }
        sql.extend(select.take.map(|count| format!(" LIMIT {count}")));
        sql.extend(select.skip.map(|count| format!(" OFFSET {count}")));
        sql
    }

    /// Selects the keys of the parent rows for which the condition is true.
    pub fn parents(&mut self, row: &Row, key: &Expr, condition: &Expr) -> String {
        let ((key, condition), from) =
            self.over(row.clone(), &unique_rows(row.table()), |writer| (writer.typed(key), writer.expr(condition)));
        format!("SELECT {key} {from} WHERE {condition}")
    }

    /// Writes a query for the set's members.
    fn set(&mut self, set: &Rc<Set>) -> String {
        match self.substitutes.array(set) {
            Some(array) => format!("SELECT unnest({array})"),
            None => self.set_written_out(set),
        }
    }

    /// Selects the set's members as another type.
    pub fn set_as(&mut self, set: &Rc<Set>, ty: &Type) -> String {
        let query = self.set(set);
        members(&self.alias(), &query, 0, ty)
    }

    pub fn set_written_out(&mut self, set: &Set) -> String {
        let (source, column) = match &set.source {
            SetSource::Query { select, column } => (self.select(select), *column),
            SetSource::Sql { sql, column, arguments } => {
                let arguments: Vec<String> = arguments.iter().map(|argument| self.argument(argument)).collect();
                self.substitutes.note_user_sql();
                (format!("\n{}\n", with_arguments(sql, &arguments)), *column)
            }
            SetSource::Roles(query) => {
                // Where the `roles` setting counts, the set has a substitute and is not written out.
                let query = query.as_ref().map_or("'{}'".into(), |query| format!("ARRAY({})", self.set(query)));
                (format!("SELECT unnest(coalesce(NULL::text[], {query}))"), 0)
            }
            SetSource::Permissions { roles, grants, overrides } => (self.permissions(roles, grants, overrides), 0),
        };
        members(&self.alias(), &source, column, &set.ty)
    }

    fn argument(&mut self, argument: &Argument) -> String {
        match argument {
            Argument::Value(value) => self.typed(value),
            Argument::Array(set) => self.substitutes.array(set).unwrap_or_else(|| format!("ARRAY({})", self.set(set))),
        }
    }

    /// Selects what each role holds by configuration, less what an override denies to that role, plus what one allows.
    fn permissions(&mut self, roles: &Rc<Set>, grants: &Grants, overrides: &Option<Rc<Select>>) -> String {
        let held = || grants.entries.iter().filter(|grant| grant.held);
        let array = |items: Vec<String>, ty: &str| format!("ARRAY[{}]::{ty}[]", items.join(", "));
        let configured = format!(
            "SELECT g.permission FROM unnest({}, {}, {}) g(role, permission, always) WHERE g.role = ANY (SELECT * FROM roles)",
            array(held().map(|grant| literal(&grant.role)).collect(), "text"),
            array(held().map(|grant| literal(&grant.permission)).collect(), "text"),
            array(held().map(|grant| grant.always.to_string()).collect(), "boolean"),
        );
        let roles = self.set(roles);
        let Some(overrides) = overrides else { return format!("WITH roles AS ({roles}) {configured}") };
        let denied = |row: &str| {
            format!(
                "EXISTS (SELECT FROM overrides d WHERE (d.role, d.permission) = ({row}.role, {row}.permission) AND NOT d.allowed)"
            )
        };
        format!(
            "WITH roles AS ({roles}), overrides AS (SELECT * FROM ({}) o(role, permission, allowed) \
             WHERE o.role = ANY (SELECT * FROM roles)) {configured} AND (g.always OR NOT {}) \
             UNION ALL SELECT o.permission FROM overrides o WHERE o.allowed AND NOT {}",
            self.select(overrides),
            denied("g"),
            denied("o"),
        )
    }
}

/// Selects one column of a query, without its nulls.
fn members(alias: &str, query: &str, column: usize, ty: &Type) -> String {
    // The names are ones that the query's further columns are unlikely to have.
    let names: Vec<String> = (0..=column).map(|position| format!("\"#{position}\"")).collect();
    let value = format!("{alias}.\"#{column}\"");
    format!("SELECT {} FROM ({query}) {alias}({}) WHERE {value} IS NOT NULL", cast(&value, ty), names.join(", "))
}

/// Names the rows that a unique key of the table covers, which those of its child tables are not.
fn unique_rows(table: &Table) -> String {
    let only = if table.kind == TableKind::Plain { "ONLY " } else { "" };
    format!("{only}{}", qualified(&table.name))
}

fn aggregate_opening(function: Aggregate) -> &'static str {
    match function {
        Aggregate::Count => "count(",
        Aggregate::CountDistinct => "count(DISTINCT ",
        Aggregate::Sum => "sum(",
        Aggregate::Min => "min(",
        Aggregate::Max => "max(",
        Aggregate::Avg => "avg(",
    }
}
