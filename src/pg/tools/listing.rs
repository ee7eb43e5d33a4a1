//! Builds the rows of the views that list the policy, as JSON objects.

use serde_json::{Value, json};

use crate::lang::document::model::Access;
use crate::lang::emit::{shown_select, shown_set, shown_value};
use crate::lang::ir::{Action, CURRENT, Entity, Expr, Kind, Permission, Policy, Row, Select, Stage};
use crate::lang::optimise::simplify;
use crate::lang::quote::qualified;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::source::checked::current_policy;

pub fn listing(_: &Call) -> Reply {
    let policy = current_policy();
    let of_entities =
        policy.entities.iter().flat_map(|entity| entity.actions.iter().map(move |action| (Some(entity), action)));
    let actions = policy.actions.iter().map(|action| (None, action)).chain(of_entities);
    let permissions =
        policy.entities.iter().flat_map(|entity| entity.permissions.iter().map(|p| permission(entity, p)));
    let listing = json!({
        "entities": policy.entities.iter().map(entity).collect::<Value>(),
        "permissions": permissions.collect::<Value>(),
        "actions": actions.map(|(entity, each)| action(entity, each)).collect::<Value>(),
        "sets": sets(&policy),
    });
    Reply::Parsed(listing.to_string())
}

/// The query for the keys of the rows of which the condition is true.
fn rows_where(entity: &Entity, condition: &Expr) -> String {
    let row = Row::Bound { variable: CURRENT, table: entity.table.clone() };
    let key = entity.key.iter().filter_map(|name| entity.table.column(name)).map(|column| {
        (
            column.name.clone(),
            Expr::new(Kind::Column { row: row.clone(), name: column.name.clone() }, column.ty.clone()),
        )
    });
    shown_select(&Select::new(CURRENT, entity.table.clone(), Some(simplify(condition)), key.collect()))
}

fn entity(entity: &Entity) -> Value {
    json!({
        "entity": entity.name,
        "relation": entity.table.id,
        "key": entity.key,
        "open": entity.open,
        "read_sql": rows_where(entity, &entity.row_decision(Access::Read, Stage::Old)),
    })
}

fn permission(entity: &Entity, permission: &Permission) -> Value {
    json!({
        "entity": entity.name,
        "permission": permission.name,
        "access": permission.access,
        "properties": permission.properties.iter().map(|property| property.name.as_str()).collect::<Value>(),
        "restrictive": permission.restrictive,
        "when_source": permission.when.source,
        "check_source": permission.check.as_ref().map(|check| &check.source),
        "disabled_when_source": permission.disabled_when.as_ref().map(|switch| &switch.source),
        "message": permission.message,
        "description": permission.description,
        "when_sql": rows_where(entity, &permission.when.expr),
        "check_sql": permission.check.as_ref().map(|check| rows_where(entity, &check.expr)),
    })
}

fn action(entity: Option<&Entity>, action: &Action) -> Value {
    let when = &action.when.expr;
    json!({
        "entity": entity.map(|entity| &entity.name),
        "action": action.name,
        "when_source": action.when.source,
        "function": action.function.as_ref().map(|function| qualified(&function.name)),
        "message": action.message,
        "description": action.description,
        "when_sql": entity.map_or_else(|| shown_value(when), |entity| rows_where(entity, when)),
    })
}

fn sets(policy: &Policy) -> Value {
    let columns = policy.sets.iter().flat_map(|set| set.columns.iter().map(move |column| (set, column)));
    columns
        .map(|(set, (column, members))| {
            json!({ "name": set.name, "column_name": column, "used": set.used, "source": set.source, "sql": shown_set(members) })
        })
        .collect()
}
