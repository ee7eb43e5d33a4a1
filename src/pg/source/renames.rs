//! Brings the stored policy's names up to date with what has been renamed or added since it was applied.

use serde::Deserialize;
use serde_json::{Value, json};

use super::anchors::{self, FUNCTION, SCHEMA, SET};
use super::database::Database;
use crate::lang::catalog::{Catalog, QualifiedName};
use crate::lang::check;
use crate::lang::document::Tree;
use crate::lang::document::model::Document;
use crate::lang::ir::{Property, TableUse, Uses};
use crate::lang::stored::names;
use crate::pg::ffi::body::{self, BodyStatement, Item};
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, OrRaise, code};
use crate::pg::ffi::role;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::own_sql::{self, as_administrator};

const ANCHORS: &str = "
    SELECT to_json(ARRAY(
        SELECT json_build_object('id', p.oid::bigint, 'is_view', starts_with(proname, $1), 'is_of_tables', NOT proretset,
            'has_moved', i.bindings <> time_permissions.bindings(p.tableoid, p.oid))
        FROM pg_proc p JOIN time_permissions.installed_function i ON i.name = proname
        WHERE pronamespace = 'time_permissions_rules'::regnamespace AND prorettype = 'void'::regtype ORDER BY proname))";

const RELATIONS: &str = "
    SELECT to_json(ARRAY(
        SELECT DISTINCT refobjid::bigint FROM pg_proc p JOIN pg_depend ON (classid, objid) = (p.tableoid, p.oid)
        WHERE pronamespace = 'time_permissions_rules'::regnamespace AND refclassid = 'pg_class'::regclass))";

const NAMES_DIGEST: &str = "
    SELECT to_json(bit_xor(hashnameextended(relname, oid::bigint << 32 | relnamespace::bigint)))
    FROM pg_class WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't'";

#[derive(Deserialize)]
struct Anchor {
    id: u32,
    is_view: bool,
    is_of_tables: bool,
    has_moved: bool,
}

/// Those that the policy names.
pub fn relations() -> Vec<Oid> {
    own_sql::json::<Vec<u32>>(RELATIONS, &[]).into_iter().map(Oid::from).collect()
}

/// Changes when a table or view is made or renamed.
pub fn names_digest() -> i64 {
    own_sql::json(NAMES_DIGEST, &[])
}

/// Returns a complaint if a name could not be kept from meaning another table or column.
pub fn follow(tree: &mut Tree) -> Option<Error> {
    let all: Vec<Anchor> = own_sql::json(ANCHORS, &[Some(names::TRUSTED_VIEW)]);
    let moved = || all.iter().filter(|anchor| anchor.has_moved);
    all.first()?;
    let (document, database) = (tree.document().or_raise(), Database::default());
    let mut pins = json!({});
    if moved().any(|anchor| anchor.is_view) {
        let views = all.iter().filter(|anchor| anchor.is_view);
        let views = views.filter_map(|anchor| body::statements(anchor.id.into()).first()?.relation);
        pins["trusted_views"] = views.map(|view| check::policy_spelling(&catalog::relation_name(view))).collect();
    }
    for anchor in moved().filter(|anchor| !anchor.is_of_tables) {
        pin(anchor.id.into(), &document, &mut pins);
    }
    tree.overlay(Tree::read(&pins.to_string(), None).or_raise());

    // A new table or column can take a name, or tie for it, although nothing has moved.
    let of_tables = all.iter().filter(|anchor| anchor.is_of_tables && !anchor.is_view);
    let uses: Vec<Uses> = of_tables.filter_map(|anchor| uses(anchor.id.into(), &database)).collect();
    let misbound = check::preserve_names(tree, &database, &uses).or_raise();
    (!misbound.is_empty()).then(|| {
        Error::new(code::WRONG_STATE, format!("since a schema change, {} means something else", misbound.join(", ")))
            .detail("The rules in force are unchanged, but the policy's text no longer says the same.")
            .hint("Correct the names in the result of time_permissions.export(), and apply it.")
    })
}

fn pin(anchor: Oid, document: &Document, pins: &mut Value) -> Option<()> {
    let statements = body::statements(anchor);
    let [Item::Text(kind), Item::Text(name)] = &statements.first()?.items[..] else { return None };
    match (kind.as_str(), statements.last()?.items.first()?) {
        (SET, _) => {
            let sql = as_administrator(role::current(), || body::last_statement(anchor))?;
            pins["sets"][name]["sql"] = sql.trim().into();
        }
        (SCHEMA, Item::Object(schema)) => {
            let mut listed: Vec<&str> = document.schemas.iter().map(|schema| schema.as_str()).collect();
            listed.extend(listed.is_empty().then_some("public"));
            let position = listed.iter().position(|listed| listed == name)?;
            if pins["schemas"].is_null() {
                pins["schemas"] = listed.into();
            }
            pins["schemas"][position] = schema_name(*schema).into();
        }
        (FUNCTION, Item::Object(function)) => {
            let function = Procedure::with_oid(*function)?;
            let written =
                check::policy_spelling(&QualifiedName { schema: schema_name(function.schema), name: function.name });
            for (path, _) in anchors::function_names(document).into_iter().filter(|(_, spelled)| spelled == name) {
                path.into_iter().fold(&mut *pins, |inner, key| &mut inner[key])["function"] = written.clone().into();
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
    let Item::Text(owner) = statements.pop()?.items.pop()? else { return None };
    let table = |BodyStatement { relation, items }: BodyStatement| {
        let (entity, pairs) = items.split_first()?;
        let member = |pair: &[Item]| match pair {
            [Item::Text(name), Item::Column(column)] => Some(Property { name: name.clone(), column: column.clone() }),
            _ => None,
        };
        Some(TableUse {
            entity: if let Item::Text(name) = entity { Some(name.clone()) } else { None },
            table: database.table(relation?.to_u32())?,
            members: pairs.chunks(2).filter_map(member).collect(),
        })
    };
    Some(Uses { owner, tables: statements.into_iter().filter_map(table).collect() })
}
