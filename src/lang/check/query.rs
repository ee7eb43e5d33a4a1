//! Checks a caller's query, a set's query, and the queries nested in an expression.

use std::collections::HashSet;
use std::rc::Rc;

use super::checker::{Checker, NOWHERE, Place, ScopedName};
use super::entities::EntityTable;
use super::fault::{Checked, Fault, Reported, expected, fault, hinted};
use super::numbers::{self, integer_literal};
use super::operand::{Operand, RowOperand};
use super::strings;
use super::types::{cast, expect_comparable, is_textual, template};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::ir::{Aggregate, Expr, Kind, Ordering, Row, Select, Variable};
use crate::lang::limits::{NAME_BYTES, QUERY_COLUMNS};
use crate::lang::tcql::parse_query;
use crate::lang::tcql::syntax::{Include, Name, Query, Span, Syntax, SyntaxNode};

/// Holds a checked query, and for each column the entity whose keys it holds, if it was selected as a row.
pub struct Selection {
    pub select: Select,
    pub rows: Vec<Option<EntityTable>>,
}

/// Holds a query's clauses, each checked by itself.
struct Clauses {
    variable: Variable,
    row: Rc<RowOperand>,
    tie: Option<Expr>,
    joins: Vec<(Row, Expr)>,
    filter: Option<Expr>,
    columns: Vec<Operand>,
    order: Vec<Operand>,
}

impl<'a> Checker<'a> {
    /// Checks a caller's query.
    pub fn statement(&mut self, text: &'a Text) -> Checked<Select> {
        self.within((text, parse_query), (Place::new(""), NOWHERE), Vec::new(), |checker, root| {
            let Syntax::Query(query) = &root.kind else { return Err(Reported) };
            Ok(checker.query(query, &root.span, true)?.select)
        })
    }

    /// Checks a query that is a whole text of the policy.
    pub fn definition(&mut self, text: &'a Text, place: Place, call: &Span) -> Checked<Box<Selection>> {
        self.within((text, parse_query), (place, call), Vec::new(), |checker, root| {
            let Syntax::Query(query) = &root.kind else { return Err(Reported) };
            checker.query(query, &root.span, false)
        })
    }

    /// In the `outermost` query, `Select A` gives all columns. Elsewhere it gives the key.
    pub fn query(&mut self, query: &Query, span: &Span, outermost: bool) -> Checked<Box<Selection>> {
        // PostgreSQL would count the rows of this query, not those of the function's caller.
        let is_aggregate =
            |(_, value): &ScopedName| matches!(value, Some(Operand::Scalar(value)) if value.holds_aggregate());
        if self.frames.last().is_some_and(|frame| frame.names.iter().any(is_aggregate)) {
            return Err(self.report(span, fault(Problem::Invalid, "a function with a query cannot take an aggregate")));
        }
        if let Some(include) = query.includes.first().filter(|_| !outermost) {
            let message = "an Include with a condition can stand only in the outermost query of a call of query()";
            let hint = "Write a nested query over the back-reference: (From W In U.Periods Where ... Select ...).";
            return Err(self.report(&include.alias.span, hinted(Problem::Unsupported, message, hint)));
        }
        let (variable, mark) = (self.new_variable(), self.parts.len());
        let source = self.source(&query.source, variable);
        let frame = self.frames.last_mut().ok_or(Reported)?;
        frame.names.push((query.alias.clone(), source.as_ref().ok().map(|(row, _)| Operand::Row(row.clone()))));
        let outer = frame.aggregating.take();
        let clauses = self.deeper(|checker| checker.clauses(query, variable, source));
        let frame = self.frames.last_mut().ok_or(Reported)?;
        frame.names.pop();
        frame.aggregating = outer;
        self.parts.truncate(mark);
        self.assemble(query, *clauses?, span, outermost)
    }

    fn clauses(
        &mut self,
        query: &Query,
        variable: Variable,
        source: Checked<(Rc<RowOperand>, Option<Expr>)>,
    ) -> Checked<Box<Clauses>> {
        let outer = source.as_ref().map(|(row, _)| row.clone()).map_err(|reported| *reported);
        let joins = self.each(&query.includes, |checker, include| checker.include(&*outer.clone()?, include))?;
        let filter = self.each(&query.filter, Self::boolean);
        self.frames.last_mut().ok_or(Reported)?.aggregating = Some(variable);
        let columns = self.each(&query.columns, |checker, (_, node)| checker.value(node));
        let order = self.each(&query.order, |checker, (node, _)| match checker.column_named(query, node) {
            Some(position) => Ok(columns.as_ref().map_err(|reported| *reported)?[position].clone()),
            None => checker.value(node),
        });
        let (row, tie) = source?;
        Ok(Box::new(Clauses { variable, row, tie, joins, filter: filter?.pop(), columns: columns?, order: order? }))
    }

    /// Checks `.Include(W, BackReference, condition)`, and returns the row that it joins and the condition of the join.
    fn include(&mut self, outer: &RowOperand, include: &Include) -> Checked<(Row, Expr)> {
        let (row, tie) = self.included_source(outer, include)?;
        self.included.push(row.clone());
        Ok((row.row.clone(), Expr::condition(Kind::And(vec![tie, self.boolean(&include.condition)?]))))
    }

    /// Finds the column that `Order By Hours` means, where the query selects `.Hours = ...`.
    fn column_named(&self, query: &Query, node: &SyntaxNode) -> Option<usize> {
        let Syntax::Alias(name) = &node.kind else { return None };
        let mut columns = query.columns.iter().filter(|_| self.lookup(name).is_none());
        columns
            .position(|(given, node)| column_name(given, node).is_some_and(|column| column.eq_ignore_ascii_case(name)))
    }

    fn assemble(&mut self, query: &Query, clauses: Clauses, span: &Span, outermost: bool) -> Checked<Box<Selection>> {
        let Clauses { variable, row, tie, joins, filter, columns, order } = clauses;
        if query.columns.len().max(query.order.len()) > QUERY_COLUMNS {
            return Err(self
                .report(span, fault(Problem::TooLarge, format!("a query may have at most {QUERY_COLUMNS} columns"))));
        }
        let filter = tie.into_iter().chain(filter).reduce(|tie, filter| Expr::condition(Kind::And(vec![tie, filter])));
        let mut select = Select { joins, ..Select::new(variable, row.row.table().clone(), filter, Vec::new()) };
        let rows = match &columns[..] {
            [Operand::Row(whole)] if outermost && !query.braced && whole.row == row.row => {
                let columns =
                    select.table.columns.iter().map(|column| Ok((column.name.clone(), row.column(&column.name)?)));
                select.columns = self.at(span, columns.collect())?;
                Vec::new()
            }
            _ => self.add_columns(&mut select, query, &columns, outermost)?,
        };
        select.distinct = query.distinct;
        let grouped = self.at(span, check_grouping(&select))?;
        for ((node, descending), value) in query.order.iter().zip(order) {
            let value = self.at(&node.span, ordering(&select, grouped, &value, outermost))?;
            select.order.push(Ordering { value, descending: *descending });
        }
        let [skip, take, top] =
            [&query.skip, &query.take, &query.top].map(|count| count.as_ref().map(|node| self.count(node)).transpose());
        (select.skip, select.take) = (skip?, take?.into_iter().chain(top?).min());
        if !outermost && select.skip.or(select.take).is_some() {
            settle_ties(&mut select, grouped, &row);
        }
        self.check_size(&select.footprint())?;
        Ok(Box::new(Selection { select, rows }))
    }

    fn add_columns(
        &mut self,
        select: &mut Select,
        query: &Query,
        values: &[Operand],
        outermost: bool,
    ) -> Checked<Vec<Option<EntityTable>>> {
        let mut names = HashSet::new();
        self.each(query.columns.iter().zip(values), |checker, ((given, node), value)| {
            let name = match column_name(given, node) {
                // PostgreSQL would cut it short.
                Some(name) if outermost && name.len() > NAME_BYTES => {
                    Err(fault(Problem::TooLarge, format!("a column's name may have at most {NAME_BYTES} bytes")))
                }
                Some(name) if names.insert(name.clone()) => Ok(name),
                None if !query.braced => Ok("Value".to_owned()),
                Some(name) => Err(hinted(
                    Problem::Ambiguous,
                    format!("two columns are named \"{name}\""),
                    "Name one: .Other = ...",
                )),
                None => Err(hinted(Problem::Syntax, "this column needs a name", "Write .Name = in front of it.")),
            };
            let name = checker.at(&node.span, name)?;
            let selected = checker.at(&node.span, selected(value, outermost))?;
            let rows = match value {
                Operand::Row(row) if row.key_value().is_ok_and(|key| strings::uncollated(key) == selected) => {
                    Some(row.target())
                }
                _ => None,
            };
            select.columns.push((name, selected));
            Ok(rows)
        })
    }

    fn count(&mut self, node: &SyntaxNode) -> Checked<u64> {
        let count = if let Operand::Scalar(value) = self.value(node)? { integer_literal(&value) } else { None };
        let count = count.and_then(|count| u64::try_from(count).ok());
        self.at(
            &node.span,
            count.ok_or_else(|| fault(Problem::Invalid, "a number of rows must be a whole number from 0")),
        )
    }

    /// Checks a query in the place of a value.
    pub fn nested_value(&mut self, query: &Query, span: &Span) -> Checked<Operand> {
        let selection = self.query(query, span, false)?;
        self.at(span, single_value(selection.select).map(Operand::from))
    }

    pub fn aggregate(&mut self, function: Aggregate, arguments: &[SyntaxNode], span: &Span) -> Checked<Operand> {
        let over = self.frames.last_mut().ok_or(Reported)?.aggregating.take();
        let values = self.values(arguments);
        self.frames.last_mut().ok_or(Reported)?.aggregating = over;
        self.at(span, aggregate(function, &values?, over).map(Operand::from))
    }
}

fn column_name(given: &Option<Name>, node: &SyntaxNode) -> Option<String> {
    match (given, &node.kind) {
        (Some(name), _) => Some(name.text.clone()),
        (_, Syntax::Members(_, names)) => names.last().map(|name| name.text.clone()),
        (_, Syntax::Alias(name)) => Some(name.clone()),
        (_, Syntax::Aggregate(function, _)) => Some(format!("{function:?}")),
        _ => None,
    }
}

/// Only the outermost query keeps a column's collation, since nothing is compared with its result.
fn selected(value: &Operand, outermost: bool) -> Result<Expr, Fault> {
    let value = value.scalar(&Type::Text)?;
    Ok(if outermost { value } else { strings::uncollated(value) })
}

/// Tells whether the value depends on one row of a group.
fn varies_in_group(value: &Expr, variable: Variable) -> bool {
    let in_operands = || value.kind.operands().into_iter().any(|operand| varies_in_group(operand, variable));
    match &value.kind {
        Kind::Aggregate { .. } => false,
        Kind::InSet { set, .. } => set.footprint.variables.contains(&variable) || in_operands(),
        Kind::Column { row: Row::Bound { .. } | Row::Included { .. }, .. } | Kind::Scalar(_) => {
            value.footprint.variables.contains(&variable)
        }
        _ => in_operands(),
    }
}

/// Tells whether the query merges rows, by `Distinct` or by aggregates.
fn check_grouping(select: &Select) -> Result<bool, Fault> {
    let grouped = select.distinct || select.has_aggregates();
    for (name, value) in select.columns.iter().filter(|_| grouped) {
        expect_comparable(&value.ty)?;
        if value.holds_aggregate() && varies_in_group(value, select.variable) {
            let message = format!("column \"{name}\" mixes an aggregate with a value of a single row");
            return Err(hinted(
                Problem::Type,
                message,
                "Select that value as a column of its own, or put it inside an aggregate.",
            ));
        }
    }
    Ok(grouped)
}

fn ordering(select: &Select, grouped: bool, value: &Operand, outermost: bool) -> Result<Expr, Fault> {
    let value = selected(value, outermost)?;
    expect_comparable(&value.ty)?;
    if (grouped || value.holds_aggregate()) && !select.columns.iter().any(|(_, column)| *column == value) {
        let message = "a query with an aggregate or Distinct can be ordered only by its own columns";
        return Err(hinted(Problem::Invalid, message, "Select this value too."));
    }
    Ok(value)
}

/// Adds to the order until no rows tie, since which rows a set or a nested query keeps must not depend on the plan.
fn settle_ties(select: &mut Select, grouped: bool, row: &RowOperand) {
    let columns = || select.columns.iter().map(|(_, value)| value.clone()).collect();
    let values: Vec<Expr> = if grouped { columns() } else { row.key().unwrap_or_else(|_| columns()) };
    let sortable = values.into_iter().filter(|value| expect_comparable(&value.ty).is_ok());
    select.order.extend(sortable.map(|value| Ordering { value, descending: false }));
}

fn single_value(select: Select) -> Result<Expr, Fault> {
    let [(_, value)] = &select.columns[..] else {
        return Err(fault(Problem::Type, "a query in the place of a value must select one column"));
    };
    if !value.holds_aggregate() && select.take.is_none_or(|rows| rows > 1) {
        let hint = "Select an aggregate or Top 1, or test for a member: (From ...) Contains x.";
        return Err(hinted(Problem::Type, "a query in the place of a value must give at most one row", hint));
    }
    let ty = value.ty.clone();
    Ok(Expr::new(Kind::Scalar(Rc::new(select)), ty))
}

fn aggregate(function: Aggregate, arguments: &[Operand], over: Option<Variable>) -> Result<Expr, Fault> {
    let Some(over) = over else {
        let hint = "It belongs after Select, outside other aggregates: (From T In Timesheet Select Sum(T.Hours)).";
        return Err(hinted(Problem::Invalid, format!("{function:?} is not allowed here"), hint));
    };
    let argument = match (function, arguments) {
        (Aggregate::Count, []) => return Ok(Expr::new(Kind::Aggregate { function, argument: None }, Type::BigInt)),
        (Aggregate::Sum | Aggregate::Avg, [value]) => numbers::bounded(numbers::number(value)?),
        (_, [value]) => value.scalar(&Type::Text)?,
        _ => {
            return Err(fault(
                Problem::UnknownFunction,
                format!("{function:?} takes 1 argument, not {}", arguments.len()),
            ));
        }
    };
    // PostgreSQL would give such an aggregate to the outer query.
    if argument.holds_aggregate() || !argument.is_closed() && !argument.footprint.variables.contains(&over) {
        return Err(fault(Problem::Invalid, format!("{function:?} must run over the rows of its own query")));
    }
    let of = |argument: Expr, ty: Type| Expr::new(Kind::Aggregate { function, argument: Some(argument) }, ty);
    Ok(match (function, argument.ty.clone()) {
        (Aggregate::Count, _) => of(argument, Type::BigInt),
        (Aggregate::CountDistinct, ty) => expect_comparable(&ty).map(|()| of(argument, Type::BigInt))?,
        (Aggregate::Avg, ty) => template("trim_scale({0})", [of(argument, ty)], Type::Decimal),
        (_, Type::Boolean) => cast(of(cast(argument, Type::Integer), Type::Integer), Type::Boolean),
        (_, Type::Uuid) => {
            cast(of(template("{0}::text COLLATE \"C\"", [argument], Type::Text), Type::Text), Type::Uuid)
        }
        (_, ty @ (Type::Other(_) | Type::Text)) if is_textual(&ty) => of(strings::of_textual(argument), Type::Text),
        (_, ty @ Type::Other(_)) => return Err(expected("a value that has an order", &ty)),
        (_, ty) => of(argument, ty),
    })
}
