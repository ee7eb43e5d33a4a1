//! Works out an amendment after which a policy that no longer fits the database compiles again.

use serde_json::{Value, json};

use crate::lang::check;
use crate::lang::diagnostic::Diagnostic;
use crate::lang::document::Tree;
use crate::lang::quote::literal;
use crate::pg::ffi::boundary::attempt;
use crate::pg::installed::own_sql;
use crate::pg::source::database::Database;
use crate::pg::source::versions;

/// Removing a set breaks the permissions that use it, and so on.
const ROUNDS: usize = 5;

/// Says how to repair the policy. A hint that is stored may be followed much later, when a dropped table is back, so it
/// must not remove entities.
pub(super) fn hint(may_remove_entities: bool) -> String {
    match statement(may_remove_entities) {
        Some(statement) => format!(
            "Put back what the rules need, or change them. An administrator can also remove them, which may widen access: {statement}"
        ),
        None => {
            "Put back what the rules need. Or correct the result of time_permissions.export(), and apply it.".into()
        }
    }
}

/// A call of `amend` that removes the parts which do not compile, if the rest then does.
pub fn statement(may_remove_entities: bool) -> Option<String> {
    let amendment = attempt(|| amendment(may_remove_entities)).ok()??;
    Some(format!("SELECT * FROM time_permissions.amend({});", literal(&amendment.to_string())))
}

fn amendment(may_remove_entities: bool) -> Option<Value> {
    let (current, mut amendment) = (versions::current_or_refuse()?, json!({}));
    versions::known_owner()?;
    let with_tables: Vec<String> =
        own_sql::json("SELECT to_json(ARRAY(SELECT entity FROM time_permissions.installed_table WHERE is_root))", &[]);
    for round in 0..ROUNDS {
        let mut tree = current.clone();
        tree.overlay(Tree::read(&amendment.to_string(), None).ok()?);
        let document = tree.document().ok()?;
        let Err(mistakes) = versions::as_policy_owner(|| check::policy(&document, &Database::default())) else {
            return (round > 0).then_some(amendment);
        };
        let mut paths: Vec<Vec<&str>> = mistakes.iter().map(path).collect::<Option<_>>()?;
        // An entity comes after its parts, so that its removal replaces theirs.
        paths.sort_by_key(|path| std::cmp::Reverse(path.len()));
        for path in paths {
            if let ["entities", entity] = path[..]
                && (!may_remove_entities || with_tables.iter().any(|known| known == entity))
            {
                return None;
            }
            *path.into_iter().fold(&mut amendment, |inner, key| &mut inner[key]) = Value::Null;
        }
    }
    None
}

/// The keys that lead to the part of the policy in which a mistake is.
fn path(mistake: &Diagnostic) -> Option<Vec<&str>> {
    let mut path = Vec::new();
    for part in mistake.context.as_deref()?.split(", ") {
        let (kind, name) = part.split_once(' ')?;
        let key = match kind {
            "entity" => "entities",
            "permission" => "permissions",
            "action" => "actions",
            "set" => "sets",
            _ => return None,
        };
        path.extend([key, name]);
    }
    Some(path)
}
