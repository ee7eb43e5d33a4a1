//! Follows members from a row: `Current.Project.Manager1`, `Environment.CurrentUser.Department`.

use std::rc::Rc;

use super::checker::{Checker, Place, only_current};
use super::entities::EntityTable;
use super::fault::{Checked, Fault, Reported, hinted, type_name, unknown};
use super::members::{Link, Member};
use super::operand::{Operand, RowOperand, column_type};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::ir::{Expr, Footprint, Input, Kind, Row, Variable};
use crate::lang::names::fold;
use crate::lang::tcql::syntax::{Name, Syntax, SyntaxNode};

impl<'a> Checker<'a> {
    pub fn path(&mut self, of: &SyntaxNode, names: &[Name]) -> Checked<Operand> {
        match &of.kind {
            Syntax::Alias(root) if self.is_environment(root) => self.environment(names),
            _ => self.value(of).and_then(|value| self.follow(value, names)),
        }
    }

    pub fn is_environment(&self, name: &str) -> bool {
        name.eq_ignore_ascii_case("Environment") && self.lookup(name).is_none()
    }

    pub fn follow(&mut self, mut value: Operand, names: &[Name]) -> Checked<Operand> {
        for name in names {
            value = match &value {
                Operand::Row(row) => self.member(row, name)?,
                Operand::Null => return Ok(Operand::Null),
                Operand::Scalar(scalar) => return Err(self.report(&name.span, no_members(scalar, name))),
            };
        }
        Ok(value)
    }

    /// `names` are those after `Environment`.
    pub fn environment(&mut self, names: &[Name]) -> Checked<Operand> {
        let (name, rest) = names.split_first().ok_or(Reported)?;
        let row = self.environment_row(name)?;
        self.follow(row, rest)
    }

    fn environment_row(&mut self, name: &Name) -> Checked<Operand> {
        let row = match fold(&name.text).as_str() {
            "currentuser" => {
                let target = self.configured(self.document.users.as_ref(), "users", name)?;
                self.current_user(&target)
            }
            "globalsettings" => {
                let target = self.configured(self.document.settings.as_ref(), "settings", name)?;
                self.row(Row::Only(target.table.clone()), &target, false)
            }
            _ => {
                let (message, members) =
                    (format!("Environment has no member \"{}\"", name.text), ["CurrentUser", "GlobalSettings"]);
                Err(unknown(
                    Problem::UnknownMember,
                    message,
                    &name.text,
                    members,
                    "It has CurrentUser and GlobalSettings.",
                ))
            }
        };
        self.at(&name.span, row.map(Operand::Row))
    }

    fn configured(&mut self, entity: Option<&Text>, key: &str, name: &Name) -> Checked<EntityTable> {
        let Some(entity) = entity else {
            let message = format!("Environment.{} needs the policy to say which entity it is", name.text);
            let hint = format!("Add the top-level key {key}, with the entity's name.");
            return Err(self.report(&name.span, hinted(Problem::Invalid, message, hint)));
        };
        self.about(entity, &Place::new(key), self.entities.named(entity.as_str()))
    }

    pub fn current_user(&self, users: &EntityTable) -> Result<Rc<RowOperand>, Fault> {
        let columns = self.entities.key(users)?;
        if columns.is_empty() {
            let message = format!("the users' table {} has no primary key", users.table.name.name);
            return Err(hinted(
                Problem::Invalid,
                message,
                "Add one, or list the identifying columns under the entity's key.",
            ));
        }
        let part = |(part, name): (usize, String)| {
            let ty = column_type(&users.table, &name)?;
            Ok((name, Expr::new(Kind::Input(Input::UserKey(part)), ty)))
        };
        let key = columns.into_iter().enumerate().map(part).collect::<Result<_, Fault>>()?;
        self.row(Row::Keyed { table: users.table.clone(), key }, users, true)
    }

    pub fn bound(&self, variable: Variable, target: &EntityTable) -> Result<Rc<RowOperand>, Fault> {
        self.row(Row::Bound { variable, table: target.table.clone() }, target, true)
    }

    pub fn row(&self, row: Row, target: &EntityTable, backed: bool) -> Result<Rc<RowOperand>, Fault> {
        let key_columns = self.entities.key(target)?;
        Ok(Rc::new(RowOperand { row, entity: target.entity, key_columns, backed, written_column: None }))
    }

    pub fn member(&mut self, row: &Rc<RowOperand>, name: &Name) -> Checked<Operand> {
        if let Some(included) = self.included_row(row, name) {
            return Ok(Operand::Row(included));
        }
        match self.resolve(&row.target(), name)? {
            Member::Calculated(entity, position) => self.calculated(row, entity, position, name),
            member => self.stored_member(row, &member, name),
        }
    }

    /// Finds the row that `.Include` has given this name. Only the query's own text knows such names.
    pub fn included_row(&self, outer: &RowOperand, wanted: &Name) -> Option<Rc<RowOperand>> {
        let is_it = |included: &&Rc<RowOperand>| match (&included.row, &outer.row) {
            (Row::Included { variable, name, .. }, Row::Bound { variable: outer, .. }) => {
                variable == outer && name.eq_ignore_ascii_case(&wanted.text)
            }
            _ => false,
        };
        self.included.iter().find(is_it).filter(|_| self.frames.len() == 1).cloned()
    }

    fn resolve(&mut self, target: &EntityTable, name: &Name) -> Checked<Member> {
        self.charge(1)?;
        let key = (target.table.id, target.entity, name.text.clone());
        let member = match self.members.get(&key) {
            Some(member) => member.clone(),
            None => {
                let member = self.at(&name.span, self.entities.member(target, &name.text))?;
                self.members.insert(key, member.clone());
                member
            }
        };
        self.note_member(target, &name.text, member.columns());
        Ok(member)
    }

    fn stored_member(&mut self, row: &Rc<RowOperand>, member: &Member, name: &Name) -> Checked<Operand> {
        let value = match member {
            Member::Column(column) => row.column(column).map(Operand::from),
            Member::Relation(link) => return self.related(row, link, name).map(Operand::Row),
            Member::Key => row.key_value().map(Operand::from),
            Member::Itself | Member::Calculated(..) => Ok(Operand::Row(row.clone())),
        };
        self.at(&name.span, value)
    }

    pub fn related(&mut self, row: &RowOperand, link: &Link, name: &Name) -> Checked<Rc<RowOperand>> {
        let related = self.at(&name.span, self.across(row, link))?;
        if let Row::Keyed { key, .. } = &related.row {
            // Writing a join takes about twice the stack that an operator does.
            key.iter().try_for_each(|(_, value)| {
                self.check_size(&Footprint { depth: 2 * value.footprint.depth, ..value.footprint.clone() })
            })?;
        }
        Ok(Rc::new(related))
    }

    pub fn across(&self, row: &RowOperand, link: &Link) -> Result<RowOperand, Fault> {
        let target = EntityTable { table: self.entities.table(link.target)?, entity: link.target_entity };
        let values = link.columns.iter().map(|column| row.column(column)).collect::<Result<Vec<_>, _>>()?;
        let written_column = values.first().filter(|_| link.by_column).cloned();
        let mut key_columns = self.entities.key(&target)?;
        if key_columns.is_empty() {
            key_columns.clone_from(&link.target_columns);
        }
        let row = self.keyed(&target, &link.target_columns, values)?;
        Ok(RowOperand { row, entity: target.entity, key_columns, backed: link.backed, written_column })
    }

    /// Returns the row whose columns have these values.
    pub fn keyed(&self, target: &EntityTable, columns: &[String], values: Vec<Expr>) -> Result<Row, Fault> {
        let mut key = Vec::new();
        for (name, value) in columns.iter().zip(values) {
            let column = target.table.column(name);
            let fits = |ty: &_| value.ty == *ty || value.ty.is_integer() && Type::is_integer(ty);
            let converted =
                column.filter(|column| !fits(&column.ty) || column.collated && super::strings::is_collated(&value));
            key.push((
                name.clone(),
                converted.map_or(Ok(value.clone()), |column| self.types.convert(value, &column.ty))?,
            ));
        }
        Ok(Row::Keyed { table: target.table.clone(), key })
    }

    fn calculated(&mut self, row: &Rc<RowOperand>, entity: usize, position: usize, name: &Name) -> Checked<Operand> {
        let (text, place) = self.calculation(entity, position);
        let current = row.as_entity(Some(entity));
        let value = self.expand(text, place, &name.span, only_current(Some(&current)))?;
        let value = self.at(&name.span, self.masked(value))?;
        self.unless_missing(row, value, name)
    }

    pub fn calculation(&self, entity: usize, position: usize) -> (&'a Text, Place) {
        let entity = &self.document.entities[entity];
        let property = &entity.value.calculated[position];
        (&property.value, Place::within(entity.name.as_str(), "calculated", property.name.as_str()))
    }

    /// A calculated property of an empty relation is null, as any other is, even if it is `Current.ClosedAt = Null`.
    fn unless_missing(&mut self, row: &RowOperand, value: Operand, name: &Name) -> Checked<Operand> {
        let vanishes = match &value {
            Operand::Null => true,
            Operand::Scalar(scalar) => vanishes_with(scalar, &row.row),
            Operand::Row(other) => match &other.row {
                Row::Keyed { key, .. } => {
                    other.row == row.row || key.iter().any(|(_, part)| vanishes_with(part, &row.row))
                }
                _ => false,
            },
        };
        // The optimiser takes a condition apart, but can turn any other value into keys only if it reads just the parent.
        let is_condition = matches!(&value, Operand::Scalar(scalar) if scalar.ty == Type::Boolean);
        let exists = if is_condition && self.parameters.is_none() { row.exists_by_key() } else { row.exists() };
        if vanishes || exists.as_boolean() == Some(true) {
            return Ok(value);
        }
        self.at(&name.span, self.types.choose(&exists, &value, &Operand::Null))
    }
}

/// Tells whether the value is null whenever the row does not exist.
fn vanishes_with(value: &Expr, missing: &Row) -> bool {
    match &value.kind {
        Kind::Column { row, .. } if row == missing => true,
        kind => kind.is_strict() && kind.operands().into_iter().any(|operand| vanishes_with(operand, missing)),
    }
}

fn no_members(value: &Expr, name: &Name) -> Fault {
    let message = format!("{} has no member \"{}\"", type_name(&value.ty), name.text);
    let hint = "Only a relation has members. A column is one if it has a foreign key, or is declared under members: \
                Owner: { column: owner_id, entity: UserDetail }.";
    hinted(Problem::UnknownMember, message, hint)
}
