//! Finds the table, column or action that a caller names.

use std::rc::Rc;

use crate::lang::catalog::{Catalog, Table};
use crate::lang::check;
use crate::lang::diagnostic::closest;
use crate::lang::names::EXECUTE;
use crate::lang::stored::{Slot, StoredAction};
use crate::pg::claims::key::key_parts;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, OrRaise, bad_argument, code};
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::graph::FactId;
use crate::pg::installed::manifest::{self, Installed};
use crate::pg::installed::own_sql;
use crate::pg::installed::protection::{self, Protection, TableColumn};
use crate::pg::source::database::Database;
use crate::pg::source::versions;

/// The values of a key's columns. A composite key is given as a JSON array.
pub fn split_key(protection: &Protection, key: &str) -> Vec<String> {
    let entity = &protection.rules.entity;
    match protection.rules.key.len() {
        0 => Error::new(code::WRONG_KIND, format!("the rows of {entity} have no key"))
            .hint("Give the table a primary key, or the entity a `key`.")
            .raise(),
        1 => vec![key.to_owned()],
        count => key_parts(key)
            .filter(|parts| parts.len() == count)
            .unwrap_or_else(|| bad_argument(&format!("the key of {entity} is a JSON array of {count} values"))),
    }
}

/// The table of an entity, protected or not. It is locked against changes to its definition.
pub fn find_table(facts: &Facts, entity: &str) -> Oid {
    let protected = manifest::named(&facts.installed().entities, |known| &known.name, entity);
    let relation = protected.map(|known| known.relation).unwrap_or_else(|| {
        let document = versions::document();
        versions::as_policy_owner(|| check::entity(&document, &Database::default(), entity)).or_raise().id.into()
    });
    catalog::lock(relation);
    if protected.is_some()
        && Protection::of(relation).is_none_or(|protection| !protection.is_complete)
        && catalog::class(relation).is_none_or(|class| class.row_security)
    {
        protection::incomplete(relation);
    }
    Protection::of(relation).inspect(|protection| protection.require_support());
    relation
}

/// Raises an error for a view, whose GRANTs alone would say yes to rows that the tables behind it hide.
pub(super) fn expect_no_view(relation: Oid, entity: &str) {
    if catalog::class(relation).is_some_and(|class| class.is_view()) {
        Error::new(code::WRONG_KIND, format!("{entity} is a view, which has no permissions of its own"))
            .hint("Ask about the tables behind it.")
            .raise();
    }
}

/// The column that a caller means, by its own name or by one that the policy gives it.
pub fn find_column<'p>(protection: &'p Protection, name: &str) -> &'p TableColumn {
    let rules = &protection.rules;
    let exact = protection.columns.iter().find(|column| column.name == name);
    let alias = || manifest::named(&rules.aliases, |(alias, _)| alias, name).map(|(_, slot)| protection.column(*slot));
    let property = || {
        rules
            .properties
            .iter()
            .find(|property| property.name == name)
            .map(|property| protection.column(property.column))
    };
    exact
        .or_else(alias)
        .or_else(property)
        .or_else(|| manifest::named(&protection.columns, |column| &column.name, name))
        .unwrap_or_else(|| {
            let table = Database::default().table(protection.relation.to_u32());
            let found = table.map(|table| column_of(table, name));
            let column = protection.columns.iter().find(|column| Some(&column.name) == found.as_ref());
            column.unwrap_or_else(|| {
                Error::new(code::UNKNOWN_COLUMN, format!("{} has no property {name}", rules.entity)).raise()
            })
        })
}

/// Finds a column by the names that the policy uses, which outlast a rename.
fn column_of(table: Rc<Table>, name: &str) -> String {
    let document = versions::document();
    versions::as_policy_owner(|| check::property(&document, &Database::default(), table, name)).or_raise()
}

/// The number of a column of a table that is not protected.
pub(super) fn unprotected_column(relation: Oid, name: &str) -> i16 {
    let table = Database::default().table(relation.to_u32());
    let column = table.map(|table| column_of(table, name));
    let sql = "SELECT to_json(attnum) FROM pg_attribute WHERE attrelid = $1::oid AND attname = $2";
    own_sql::json(sql, &[Some(&relation.to_u32().to_string()), column.as_deref()])
}

/// The policy's action of this name, unless a named permission matches the name better.
pub fn action_without_row<'i>(installed: &'i Installed, name: &str) -> Option<&'i StoredAction<FactId>> {
    let is_permission = || installed.permission_names.iter().any(|known| known == name);
    installed.action(name).filter(|action| action.name == name || !is_permission())
}

pub fn find_action<'p>(protection: &'p Protection, name: &str) -> &'p StoredAction<Slot> {
    let rules = &protection.rules;
    manifest::named_action(&rules.actions, name).unwrap_or_else(|| {
        unknown_action(name, Some(&rules.entity), rules.actions.iter().map(|action| action.name.as_str()))
    })
}

/// The actions that a question is about. `Execute` stands for all of them, unless one has that name.
pub fn asked_actions<'p>(protection: &'p Protection, name: &str) -> &'p [StoredAction<Slot>] {
    let actions = &protection.rules.actions;
    if name.eq_ignore_ascii_case(EXECUTE) && manifest::named_action(actions, name).is_none() {
        return actions;
    }
    std::slice::from_ref(find_action(protection, name))
}

/// Raises an error that suggests the closest of the `known` actions.
pub fn unknown_action<'a>(name: &str, entity: Option<&str>, known: impl IntoIterator<Item = &'a str>) -> ! {
    let accesses = ["read", "insert", "update", "delete", "write"];
    // The accesses all need an entity.
    let candidates = known.into_iter().chain(accesses.into_iter().filter(|_| entity.is_some()));
    let hint = match (closest(name, candidates), entity) {
        (Some(near), _) => format!("Did you mean {near}?"),
        (None, Some(_)) => "An access is read, insert, update, delete or write, or an action of the entity.".into(),
        (None, None) => "If it is an access or an entity's action, give the entity as the second argument.".into(),
    };
    Error::new(code::UNKNOWN_NAME, format!("{} has no action {name}", entity.unwrap_or("the policy")))
        .hint(hint)
        .raise()
}
