//! Builds the rule query that finds the user whom a session claims.

use std::rc::Rc;

use super::checker::{Checker, NOWHERE, Place, only_current};
use super::entities::EntityTable;
use super::fault::{Checked, Fault, fault, hinted};
use super::types::{cast, template};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::ir::{Expr, Input, Kind, Select, Users};

const DECIMAL: &str = "^[+-]?[0-9]{1,100}([.][0-9]{1,100})?$";

impl<'a> Checker<'a> {
    pub fn users_target(&mut self) -> Checked<EntityTable> {
        let place = Place::new("users");
        if let Some(users) = &self.document.users {
            return self.about(users, &place, self.entities.named(users.as_str()));
        }
        let hint = "Add the top-level key users, with the name of the entity that has a row for each user.";
        let missing = hinted(Problem::Invalid, "the policy does not say who its users are", hint);
        Err(match self.what_needs_users() {
            Some(text) => self.report_in(text, 0..text.as_str().len(), "", missing),
            None => self.report(NOWHERE, missing),
        })
    }

    fn what_needs_users(&self) -> Option<&'a Text> {
        let document = self.document;
        let entities = document.entities.iter().filter(|entity| entity.value.protected).map(|entity| &entity.name);
        let (sets, actions) =
            (document.sets.iter().map(|set| &set.name), document.actions.iter().map(|action| &action.name));
        entities.chain(sets).chain(actions).chain(&document.user_enabled).next()
    }

    pub fn users(&mut self) -> Checked<Option<Users>> {
        if self.document.users.is_none() && self.what_needs_users().is_none() {
            return Ok(None);
        }
        let (target, place, variable) = (self.users_target()?, Place::new("users"), self.new_variable());
        let Some(name) = &self.document.users else { return Ok(None) };
        let row = self.about(name, &place, self.current_user(&target).and_then(|_| self.bound(variable, &target)))?;
        self.uses.entity(&place.owner, name.as_str(), &target.table);
        let columns = self.about(name, &place, row.key())?;
        let elements = (0..columns.len()).map(|element| (columns.len() > 1).then_some(element));
        let tests = columns.iter().zip(elements).map(|(column, element)| self.is_claimed(column, element)).collect();
        let mut tests: Vec<Expr> = self.about(name, &place, tests)?;
        if let Some(text) = &self.document.user_enabled {
            let place = Place { context: "user_enabled".into(), ..place };
            let enabled = self.condition(text, place.clone(), NOWHERE, only_current(Some(&row)))?;
            if enabled.expr.footprint.mentions_user {
                let message = "user_enabled decides who the user is, so it cannot depend on the user";
                return self.about(
                    text,
                    &place,
                    Err(hinted(Problem::Cycle, message, "Here the user's row is Current.")),
                );
            }
            tests.push(enabled.expr);
        }
        let filter = Expr::condition(Kind::And(tests));
        let lookup = |(name, column): (&String, Expr)| {
            let (ty, columns) = (column.ty.clone(), vec![(name.clone(), column)]);
            let select =
                Select { take: Some(1), ..Select::new(variable, target.table.clone(), Some(filter.clone()), columns) };
            (name.clone(), Expr::new(Kind::Scalar(Rc::new(select)), ty))
        };
        let key = row.key_columns.iter().zip(columns).map(lookup).collect();
        Ok(Some(Users { entity: name.as_str().to_owned(), table: target.table, key }))
    }

    /// The claimed text is converted, and not the column, so that the key's index finds the row.
    fn is_claimed(&self, column: &Expr, element: Option<usize>) -> Result<Expr, Fault> {
        let claimed = Expr::new(Kind::Input(Input::ClaimedUser { element }), Type::Text);
        let parsed = |sql: &'static str, ty: Type| template(sql, [claimed.clone()], ty);
        let (column, value) = match &column.ty {
            ty if ty.is_integer() => (column.clone(), parsed("time_permissions.bigint_or_null({0})", Type::BigInt)),
            Type::Uuid => (column.clone(), parsed("time_permissions.uuid_or_null({0})", Type::Uuid)),
            Type::Decimal => {
                let arguments = [claimed, Expr::literal(DECIMAL, Type::Text)];
                (
                    column.clone(),
                    cast(template("CASE WHEN {0} ~ {1} THEN {0} END", arguments, Type::Text), Type::Decimal),
                )
            }
            Type::Text => (column.clone(), claimed),
            Type::Other(other) if other.textual => (column.clone(), cast(claimed, column.ty.clone())),
            Type::Other(other) => {
                return Err(fault(
                    Problem::Unsupported,
                    format!("a user's key cannot have the type {}", other.name.name),
                ));
            }
            _ => (self.types.display(&column.clone().into())?, claimed),
        };
        self.types.all_equal(&[column], &[value])
    }
}
