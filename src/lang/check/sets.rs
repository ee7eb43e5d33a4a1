//! Checks named and inline sets, and tests against them.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::checked_sets::{CheckedSet, SetColumn};
use super::checker::{Checker, NOWHERE, Place};
use super::fault::{Checked, Fault, Reported, ambiguous, fault, hinted, unknown};
use super::operand::{Operand, expect_same_entity};
use super::query::Selection;
use super::types::{are_comparable, expect_comparable, is_number, is_textual, mismatch, text_literal};
use crate::lang::catalog::{Parameter, SqlMistake, Type};
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model;
use crate::lang::ir::{Argument, Expr, Kind, NamedSet, PERMISSIONS_SET, ROLES_SET, Select, Set, SetSource};
use crate::lang::names::{Spelling, best, fold};
use crate::lang::tcql::parse_expression;
use crate::lang::tcql::syntax::{Span, Syntax, SyntaxNode};

impl<'a> Checker<'a> {
    pub fn in_set(&mut self, value: Checked<Operand>, collection: &SyntaxNode, span: &Span) -> Checked<Operand> {
        let column = self.collection(collection)?;
        self.at(span, self.test(&value?, &column).map(Operand::from))
    }

    fn collection(&mut self, node: &SyntaxNode) -> Checked<SetColumn> {
        let columns = match &node.kind {
            Syntax::Set(arguments) => return self.set_reference(arguments, &node.span),
            Syntax::Query(query) => columns_of(None, *self.query(query, &node.span, false)?),
            _ => {
                let message = "Contains needs a query or a set on its left";
                return Err(self.report(&node.span, hinted(Problem::Type, message, "For text, write x Like '%part%'.")));
            }
        };
        let only = <[SetColumn; 1]>::try_from(columns).map(|[only]| only);
        self.at(&node.span, only.map_err(|_| fault(Problem::Type, "a query used as a set must select one column")))
    }

    fn test(&self, value: &Operand, column: &SetColumn) -> Result<Expr, Fault> {
        let set = &column.set;
        let value = match (value, &column.rows) {
            (Operand::Row(row), Some(rows)) => {
                expect_same_entity(&row.target(), rows).and_then(|()| row.key_value())?
            }
            _ => value.scalar_beside(&set.ty)?,
        };
        let value = self.types.read_literal_as(value, &set.ty)?;
        let ty = match (&value.ty, &set.ty) {
            // Whatever defines the roles, the `roles` setting gives them as text.
            _ if matches!(set.source, SetSource::Roles(_)) => Type::Text,
            (own, other) if !are_comparable(own, other) => return Err(mismatch(own, other)),
            (own, other) if own == other || own.is_integer() && other.is_integer() => other.clone(),
            (own, _) if is_number(own) => Type::Decimal,
            (own, _) if is_textual(own) => Type::Text,
            (_, Type::Instant) => Type::Instant,
            _ => Type::Timestamp,
        };
        expect_comparable(&ty)?;
        let value = match (&value.ty, &ty) {
            (own, other) if own.is_integer() && other.is_integer() => value,
            (Type::Text, Type::Text) if !matches!(set.source, SetSource::Sql { .. }) => value,
            (_, Type::Text) => self.types.display(&value.into())?,
            _ => self.types.convert(value, &ty)?,
        };
        Ok(Expr::condition(Kind::InSet { value, set: self.retyped(set, &ty)? }))
    }

    fn retyped(&self, set: &Rc<Set>, ty: &Type) -> Result<Rc<Set>, Fault> {
        let mut source = match &set.source {
            _ if set.ty == *ty => return Ok(set.clone()),
            source => source.clone(),
        };
        if let SetSource::Query { select, column } = &mut source {
            let select = Rc::make_mut(select);
            let (name, value) = select.columns[*column].clone();
            select.columns[*column].1 = if *ty == Type::Text {
                self.types.display(&value.clone().into())?
            } else {
                self.types.convert(value.clone(), ty)?
            };
            // The rows are still to be merged and ordered by the value as it was.
            if select.distinct && !select.order.is_empty() || select.has_aggregates() {
                select.columns.push((name, value));
            }
        }
        Ok(Set::new(set.name.clone(), ty.clone(), source))
    }

    /// Checks `Set('Name')` or `Set('Name', 'Column')`.
    fn set_reference(&mut self, arguments: &[SyntaxNode], span: &Span) -> Checked<SetColumn> {
        let (set, column) = self.set_arguments(arguments, span)?;
        let definition = self.set_definition(set, span)?;
        self.charge(definition.weight)?;
        let name = definition.columns.first().and_then(|column| column.set.name.as_deref()).unwrap_or_default();
        // The roles are known by the name of their column, and always by `Code`.
        let column = column.filter(|column| set != self.sets.roles() || fold(column) != "code");
        self.at(span, pick(&definition.columns, name, column.as_deref()))
    }

    fn set_arguments(&mut self, arguments: &[SyntaxNode], span: &Span) -> Checked<(usize, Option<String>)> {
        let text = |value: &Operand| {
            if let Operand::Scalar(value) = value { text_literal(value).map(str::to_owned) } else { None }
        };
        let texts: Option<Vec<String>> = self.values(arguments)?.iter().map(text).collect();
        let (name, column) = match texts.as_deref() {
            Some([name]) => (name, None),
            Some([name, column]) => (name, Some(column.clone())),
            _ => return Err(self.report(span, fault(Problem::Syntax, "write Set('Name') or Set('Name', 'Column')"))),
        };
        Ok((self.at(&arguments[0].span, self.find_set(name))?, column))
    }

    fn find_set(&self, name: &str) -> Result<usize, Fault> {
        let name_of = |set: &usize| self.document.sets[*set].name.as_str();
        match &self.sets.index.find(name)[..] {
            _ if fold(name) == fold(ROLES_SET) => Ok(self.sets.roles()),
            _ if fold(name) == fold(PERMISSIONS_SET) => Ok(self.sets.permissions()),
            [only] => Ok(*only),
            [] => {
                let candidates =
                    self.document.sets.iter().map(|set| set.name.as_str()).chain([ROLES_SET, PERMISSIONS_SET]);
                Err(unknown(
                    Problem::UnknownName,
                    format!("unknown set \"{name}\""),
                    name,
                    candidates,
                    "Define it under sets.",
                ))
            }
            several => {
                let names = several.iter().map(|set| format!("\"{}\"", name_of(set)));
                Err(ambiguous("set", name, names, "Write the name exactly as it is defined."))
            }
        }
    }

    /// A set that needs itself is found when its text is entered for the second time.
    fn set_definition(&mut self, set: usize, call: &Span) -> Checked<Rc<CheckedSet>> {
        self.sets.needed.insert(set);
        if let Some(definition) = &self.sets.definitions[set] {
            return definition.clone();
        }
        let (outer_needs, outer_work) = (std::mem::take(&mut self.sets.needed), std::mem::take(&mut self.work));
        let columns = self.deeper(|checker| checker.set_columns(set, call));
        let needs = std::mem::replace(&mut self.sets.needed, outer_needs);
        let weight = std::mem::replace(&mut self.work, outer_work);
        let definition = columns.map(|columns| Rc::new(CheckedSet { columns, weight, needs }));
        self.sets.definitions[set] = Some(definition.clone());
        definition
    }

    fn set_columns(&mut self, set: usize, call: &Span) -> Checked<Vec<SetColumn>> {
        let Some(model::Named { name, value }) = self.document.sets.get(set) else {
            return if set == self.sets.roles() { self.define_roles(call) } else { self.define_permissions(call) };
        };
        let place = Place::new(&format!("set {}", name.as_str()));
        match value {
            model::SetDefinition::Tcql(text) => {
                self.definition(text, place, call).map(|found| columns_of(Some(name.as_str()), *found))
            }
            model::SetDefinition::Sql { sql, arguments } => {
                let arguments =
                    self.each(arguments, |checker, text| checker.sql_argument(text, place.clone(), call))?;
                self.sql_set(name, sql, arguments, &place)
            }
        }
    }

    fn sql_argument(&mut self, text: &'a Text, place: Place, call: &Span) -> Checked<Argument> {
        let mark = self.parts.len();
        let argument = self.within((text, parse_expression), (place, call), Vec::new(), |checker, root| {
            if let Syntax::Set(_) = root.kind {
                return Ok(Argument::Array(checker.collection(root)?.set));
            }
            let value = checker.value(root)?;
            checker.at(&root.span, value.scalar(&Type::Text).map(Argument::Value))
        });
        self.parts.truncate(mark);
        argument
    }

    fn sql_set(
        &mut self,
        name: &Text,
        sql: &Text,
        mut arguments: Vec<Argument>,
        place: &Place,
    ) -> Checked<Vec<SetColumn>> {
        let users = self.users_target()?;
        let key = self.about(sql, place, self.current_user(&users).and_then(|user| user.key_value()))?;
        arguments.insert(0, Argument::Value(key));
        let parameter = |argument: &Argument| match argument {
            Argument::Value(value) => Parameter { ty: value.ty.clone(), array: false },
            Argument::Array(set) => Parameter { ty: set.ty.clone(), array: true },
        };
        let parameters: Vec<Parameter> = arguments.iter().map(parameter).collect();
        let described = self.catalog.describe(sql.as_str(), &parameters, &self.entities.schemas);
        let described = described.map_err(|SqlMistake { diagnostic, offset }| {
            let span = offset.map_or(0..sql.as_str().len(), |offset| offset..offset);
            self.report_in(sql, span, &place.context, Box::new(diagnostic))
        })?;
        if described.columns.is_empty() {
            return self.about(sql, place, Err(fault(Problem::Invalid, "a set must select at least one column")));
        }
        // Each `$2` repeats its argument.
        self.charge(self.work.saturating_mul(described.sql.matches('$').count().saturating_sub(arguments.len())))?;
        let columns = described.columns.iter().enumerate().map(|(column, described_column)| {
            let source = SetSource::Sql { sql: described.sql.clone(), column, arguments: arguments.clone() };
            let set = Set::new(Some(name.as_str().to_owned()), described_column.ty.clone(), source);
            SetColumn { name: described_column.name.clone(), set, rows: None }
        });
        Ok(columns.collect())
    }

    /// Only the column of codes can be used, since the `roles` setting stands in for nothing else.
    fn define_roles(&mut self, call: &Span) -> Checked<Vec<SetColumn>> {
        let query = match self.sets.index.find(ROLES_SET)[..] {
            [] => None,
            [set] => Some((set, self.set_definition(set, call)?)),
            [_, second, ..] => {
                let twice = Err(fault(Problem::Ambiguous, format!("{ROLES_SET} is defined twice")));
                return self.about(&self.document.sets[second].name, &Place::new("sets"), twice);
            }
        };
        let codes = query.map(|(set, definition)| self.role_codes(set, &definition)).transpose()?;
        let name = codes.as_ref().map_or("Code".into(), |codes| codes.name.clone());
        let set = Set::new(Some(ROLES_SET.into()), Type::Text, SetSource::Roles(codes.map(|codes| codes.set)));
        Ok(vec![SetColumn { name, set, rows: None }])
    }

    fn role_codes(&mut self, set: usize, definition: &CheckedSet) -> Checked<SetColumn> {
        self.charge(definition.weight)?;
        let column = pick(&definition.columns, ROLES_SET, (definition.columns.len() > 1).then_some("Code"));
        let codes = column.and_then(|column| Ok(SetColumn { set: self.retyped(&column.set, &Type::Text)?, ..column }));
        self.about(&self.document.sets[set].name, &Place::new(&format!("set {ROLES_SET}")), codes)
    }

    fn define_permissions(&mut self, call: &Span) -> Checked<Vec<SetColumn>> {
        let configuration = self.document.role_permissions.as_ref();
        let overrides = configuration.and_then(|configuration| configuration.overrides.as_ref());
        let overrides = overrides.map(|text| self.overrides(text, call)).transpose();
        let roles = self.set_definition(self.sets.roles(), call)?;
        self.charge(roles.weight)?;
        let grants = Rc::new(configuration.map(|configuration| configuration.grants.clone()).unwrap_or_default());
        let source = SetSource::Permissions { roles: roles.columns[0].set.clone(), grants, overrides: overrides? };
        Ok(vec![SetColumn {
            name: "Permission".into(),
            set: Set::new(Some(PERMISSIONS_SET.into()), Type::Text, source),
            rows: None,
        }])
    }

    fn overrides(&mut self, text: &'a Text, call: &Span) -> Checked<Rc<Select>> {
        let place = Place::new("role_permissions");
        let mut select = self.definition(text, place.clone(), call)?.select;
        let typed = if select.columns.len() == 3 {
            let mut columns = select.columns.iter_mut().zip([Type::Text, Type::Text, Type::Boolean]);
            columns.try_for_each(|((_, value), ty)| self.types.convert(value.clone(), &ty).map(|typed| *value = typed))
        } else {
            Err(fault(
                Problem::Type,
                "overrides must select three columns: the role, the permission, and whether it is allowed",
            ))
        };
        self.about(text, &place, typed.map(|()| Rc::new(select)))
    }

    /// Checks `Set('CurrentUserRoles')` and `Set('CurrentUserPermissions')`.
    pub fn built_in_sets(&mut self) -> Checked<[Rc<Set>; 2]> {
        if let Some(set) = self.document.sets.iter().find(|set| fold(set.name.as_str()) == fold(PERMISSIONS_SET)) {
            let hint = "It holds what role_permissions gives to the user's roles. Give this set another name.";
            let built_in = Err(hinted(Problem::Invalid, format!("{PERMISSIONS_SET} cannot be defined"), hint));
            return self.about(&set.name, &Place::new("sets"), built_in);
        }
        let [roles, permissions] =
            [self.sets.roles(), self.sets.permissions()].map(|set| self.set_definition(set, NOWHERE));
        Ok([roles?, permissions?].map(|definition| definition.columns[0].set.clone()))
    }

    /// `needed` are the sets that permissions and actions name.
    pub fn named_sets(&mut self, needed: BTreeSet<usize>) -> Checked<Vec<NamedSet>> {
        let used = self.sets.closure(needed);
        self.each(self.document.sets.iter().enumerate(), |checker, (set, model::Named { name, value })| {
            let definition = checker.set_definition(set, NOWHERE)?;
            let (model::SetDefinition::Tcql(source) | model::SetDefinition::Sql { sql: source, .. }) = value;
            Ok::<_, Reported>(NamedSet {
                name: name.as_str().to_owned(),
                source: source.as_str().trim().to_owned(),
                columns: definition.columns.iter().map(|column| (column.name.clone(), column.set.clone())).collect(),
                used: used.contains(&set),
            })
        })
    }
}

fn columns_of(name: Option<&str>, Selection { select, rows }: Selection) -> Vec<SetColumn> {
    let select = Rc::new(select);
    let columns = select.columns.iter().zip(rows).enumerate().map(|(column, ((column_name, value), rows))| {
        let source = SetSource::Query { select: select.clone(), column };
        SetColumn { name: column_name.clone(), set: Set::new(name.map(str::to_owned), value.ty.clone(), source), rows }
    });
    columns.collect()
}

fn pick(columns: &[SetColumn], set: &str, wanted: Option<&str>) -> Result<SetColumn, Fault> {
    let names = || columns.iter().map(|column| column.name.as_str());
    let hint = || format!("Its columns are {}. Write Set('{set}', 'Column').", names().collect::<Vec<_>>().join(", "));
    let name = match (wanted, columns) {
        (None, [only]) => return Ok(only.clone()),
        (None, _) => return Err(hinted(Problem::Ambiguous, format!("set {set} has several columns"), hint())),
        (Some(name), _) => name,
    };
    let wanted = Spelling::new(name);
    match &best(columns.iter().filter_map(|column| Some((wanted.rank(&Spelling::new(&column.name))?, column))))[..] {
        [only] => Ok((*only).clone()),
        [] => {
            Err(unknown(Problem::UnknownMember, format!("set {set} has no column \"{name}\""), name, names(), &hint()))
        }
        several => Err(ambiguous("column", name, several.iter().map(|column| format!("\"{}\"", column.name)), &hint())),
    }
}
