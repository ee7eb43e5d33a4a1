//! Any text is parsed, checked and emitted, or refused with a message.
#![no_main]

#[path = "../../compiler/database.rs"]
mod database;

use serde_json::json;
use time_permissions::lang::diagnostic::Diagnostics;
use time_permissions::lang::document::Tree;
use time_permissions::lang::document::model::Document;
use time_permissions::lang::emit::{self, CallerSql};
use time_permissions::lang::{check, tcql};

use self::database::Database;

/// Parts an input into a condition or query, the body of `:F(X)`, and the query of `Set('S')`.
const SEPARATOR: &str = "\n====\n";

// Short names are easy for the fuzzer to hit.
const TABLES: &str = "
    u: *id int, name text, boss_id int>u, login citext, ok bool
    g: *id int, d date
    p: *id uuid, name text, u_id int>u
    k: *a int2, *b text
    t: *id int8, u_id int>u, p_id uuid>p, a int2, b text, a+b>k, c bool, d date, e state, f float, h time, j json, \
       n numeric, s timestamp, z timestamptz";

const POLICY: &str = "
version: 1
time_zone: Europe/Vienna
users: U
settings: G
sets:
  CurrentUserRoles: From A In U Where A = Environment.CurrentUser Select A.Name
  S: From A In P Where A.U = Environment.CurrentUser Select A
functions:
  F(X): X
  Q(X): { function: public.q }
entities:
  P: { permissions: { Read: { access: read, when: Current.U.Ok } } }
  T:
    calculated: { Y: ':Year(Current.S)' }
    permissions:
      Row: { access: [read, write], when: True }
      Mask: { access: [read, write], when: True, properties: [N] }
    actions: { Go: { when: True } }
";

thread_local! {
    static DATABASE: Database = Database::new(TABLES).function("q(int) date");
    static BASE: Tree = Tree::read(POLICY, None).expect("the policy is valid");
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    let mut parts = input.split(SEPARATOR);
    let text = parts.next().unwrap_or_default();
    let mut tree = BASE.with(Tree::clone);
    for (path, definition) in [["functions", "F"], ["sets", "S"]].iter().zip(parts) {
        tree.set(path, definition);
    }
    _ = tcql::parse_signature(text);
    if tcql::parse_query(text).is_ok() {
        show(query(&tree, text));
    } else if tcql::parse_expression(text).is_ok() {
        for [section, name] in [["permissions", "Row"], ["permissions", "Mask"], ["actions", "Go"]] {
            tree.set(&["entities", "T", section, name, "when"], text);
        }
        show(tree.document().and_then(|document| policy(&document)));
    }
});

fn policy(document: &Document) -> Result<(), Diagnostics> {
    let policy = DATABASE.with(|database| check::policy(document, database))?;
    let compiled = emit::compile(&policy, &|| {})?;
    let functions = compiled.functions.iter().map(|function| function.create());
    let tables = compiled.tables.iter().flat_map(|it| it.protection.install(&it.table.name, it.table.kind));
    functions.chain(tables).for_each(|sql| assert_c_string(&sql));
    Ok(())
}

fn query(tree: &Tree, text: &str) -> Result<(), Diagnostics> {
    let document = tree.document()?;
    let parameters = json!({"A": 1, "B": "it's", "D": "2031-03-09", "L": [1, 2], "N": null});
    let parameters = parameters.as_object().expect("it is an object");
    let select = DATABASE.with(|database| check::query(&document, database, text, parameters))?;
    assert_c_string(&CallerSql::new(&select).sql);
    Ok(())
}

fn show(outcome: Result<(), Diagnostics>) {
    if let Err(mistakes) = outcome {
        assert!(!mistakes.is_empty());
        mistakes.iter().for_each(|mistake| assert_c_string(&mistake.to_string()));
    }
}

/// PostgreSQL would cut a statement or a message at a NUL.
fn assert_c_string(text: &str) {
    assert!(!text.contains('\0'), "{text:?}");
}
