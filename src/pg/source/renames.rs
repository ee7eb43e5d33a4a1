//! Brings the stored policy's names up to date with what has been renamed or added since it was applied.

use std::collections::HashMap;

use serde::Deserialize;
use serde_json::{Value, json};

use super::anchors::{self, FUNCTION, SCHEMA, SET};
use super::database::Database;
use super::places;
use crate::lang::catalog::{Catalog, QualifiedName};
use crate::lang::check;
use crate::lang::document::Tree;
use crate::lang::document::model::Document;
use crate::lang::ir::{Property, TableUse, Uses};
use crate::lang::stored::names;
use crate::pg::ffi::body::{self, BodyStatement, SelectItem};
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::own_sql::{self, as_administrator};

/// One row of `sql/anchors.sql`.
#[derive(Deserialize)]
struct Anchor {
    id: u32,
    is_view: bool,
    is_of_tables: bool,
    has_moved: bool,
}

/// The tables and views that the policy names.
pub fn relations() -> Vec<Oid> {
    own_sql::json::<Vec<u32>>(include_str!("sql/named_relations.sql"), &[]).into_iter().map(Oid::from).collect()
}

/// A number that changes when a table or view is created or renamed.
pub(super) fn names_digest() -> i64 {
    own_sql::json(include_str!("sql/names_digest.sql"), &[])
}

/// Rewrites the names in the policy so that they mean what they meant when it was applied. It returns an error, without
/// raising it, if a name could not be kept from meaning another table or column.
pub(super) fn update_names(tree: &mut Tree) -> Option<Error> {
    let successors: HashMap<u32, u32> = places::successors().into_iter().collect();
    let all = anchors(&successors);
    let moved = || all.iter().filter(|anchor| anchor.has_moved);
    all.first()?;
    let (document, database) = (tree.document().or_raise(), Database::default());
    let mut overlay = json!({});
    if moved().any(|anchor| anchor.is_view) {
        let views = all.iter().filter(|anchor| anchor.is_view);
        let views = views.filter_map(|anchor| body::statements(anchor.id.into()).first()?.relation);
        overlay["trusted_views"] = views.map(|view| check::policy_spelling(&catalog::relation_name(view))).collect();
    }
    for anchor in moved().filter(|anchor| !anchor.is_of_tables) {
        add_new_name(anchor.id.into(), &document, &successors, &mut overlay);
    }
    tree.overlay(Tree::read(&overlay.to_string(), None).or_raise());

    // A new table or column can take a name, or tie for it, although nothing has moved.
    let misbound = check::preserve_names(tree, &database, &all_uses(&all, &successors, &database)).or_raise();
    (!misbound.is_empty()).then(|| {
        Error::new(code::WRONG_STATE, format!("since a schema change, {} means something else", misbound.join(", ")))
            .detail("The rules in force are unchanged, but the policy's text no longer says the same.")
            .hint("Correct the names in the result of time_permissions.export(), and apply it.")
    })
}

/// Gives an earlier version of the policy today's names for what it can no longer find.
pub fn restore_lost_names(tree: &mut Tree) {
    let (successors, database) = (places::successors().into_iter().collect(), Database::default());
    let uses = all_uses(&anchors(&successors), &successors, &database);
    check::restore_lost_names(tree, &database, uses).or_raise();
}

fn anchors(successors: &HashMap<u32, u32>) -> Vec<Anchor> {
    let replaced = json!(successors.keys().collect::<Vec<_>>()).to_string();
    own_sql::json(include_str!("sql/anchors.sql"), &[Some(names::TRUSTED_VIEW), Some(&replaced)])
}

/// What the names in the policy stand for. A table that has been replaced gives way to its successor.
fn all_uses(anchors: &[Anchor], successors: &HashMap<u32, u32>, database: &Database) -> Vec<Uses> {
    let of_tables = anchors.iter().filter(|anchor| anchor.is_of_tables && !anchor.is_view);
    let mut all: Vec<Uses> = of_tables.filter_map(|anchor| uses(anchor.id.into(), database)).collect();
    for used in all.iter_mut().flat_map(|uses| &mut uses.tables) {
        if let Some(successor) = successors.get(&used.table.id).and_then(|successor| database.table(*successor)) {
            used.members.retain(|member| successor.columns.iter().any(|column| column.name == member.column));
            used.table = successor;
        }
    }
    all
}

/// Adds to `overlay` today's name of the schema or function that an anchor stands for, or today's text of its SQL set.
fn add_new_name(anchor: Oid, document: &Document, successors: &HashMap<u32, u32>, overlay: &mut Value) -> Option<()> {
    let statements = body::statements(anchor);
    let [SelectItem::Text(kind), SelectItem::Text(name)] = &statements.first()?.items[..] else { return None };
    match (kind.as_str(), statements.last()?.items.first()?) {
        (SET, _) => {
            let sql = as_administrator(role::current(), || body::last_statement(anchor))?;
            overlay["sets"][name]["sql"] = sql.trim().into();
        }
        // Another schema has taken the name, and its tables have taken their places.
        (SCHEMA, _) if successors.values().any(|table| catalog::relation_name((*table).into()).schema == *name) => {}
        (SCHEMA, SelectItem::Object(schema)) => {
            let mut listed: Vec<&str> = document.schemas.iter().map(|schema| schema.as_str()).collect();
            listed.extend(listed.is_empty().then_some("public"));
            let position = listed.iter().position(|listed| listed == name)?;
            if overlay["schemas"].is_null() {
                overlay["schemas"] = listed.into();
            }
            overlay["schemas"][position] = schema_name(*schema).into();
        }
        (FUNCTION, SelectItem::Object(function)) => {
            let function = Procedure::with_oid(*function)?;
            let written =
                check::policy_spelling(&QualifiedName { schema: schema_name(function.schema), name: function.name });
            for (path, _) in anchors::function_names(document).into_iter().filter(|(_, spelled)| spelled == name) {
                path.into_iter().fold(&mut *overlay, |inner, key| &mut inner[key])["function"] = written.clone().into();
            }
        }
        _ => {}
    }
    Some(())
}

fn schema_name(schema: Oid) -> String {
    own_sql::json(
        "SELECT to_json(nspname) FROM pg_namespace WHERE oid = $1::oid",
        &[Some(&schema.to_u32().to_string())],
    )
}

/// Reads back what [`crate::lang::emit::GeneratedFunction::anchor`] wrote.
fn uses(anchor: Oid, database: &Database) -> Option<Uses> {
    let mut statements = body::statements(anchor);
    let SelectItem::Text(owner) = statements.pop()?.items.pop()? else { return None };
    let table = |BodyStatement { relation, items }: BodyStatement| {
        let (entity, pairs) = items.split_first()?;
        let member = |pair: &[SelectItem]| match pair {
            [SelectItem::Text(name), SelectItem::Column(column)] => {
                Some(Property { name: name.clone(), column: column.clone() })
            }
            _ => None,
        };
        Some(TableUse {
            entity: if let SelectItem::Text(name) = entity { Some(name.clone()) } else { None },
            table: database.table(relation?.to_u32())?,
            members: pairs.chunks(2).filter_map(member).collect(),
        })
    };
    Some(Uses { owner, tables: statements.into_iter().filter_map(table).collect() })
}
