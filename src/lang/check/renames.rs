//! Keeps a policy's names on the tables and columns that they stood for, by adding `table`, `members` and `key`.

use std::collections::HashSet;
use std::rc::Rc;

use serde_json::{Value, json};

use super::entities::{Entities, EntityTable};
use super::members::Member;
use crate::lang::catalog::{Catalog, QualifiedName, Table, TableKind};
use crate::lang::diagnostic::Diagnostics;
use crate::lang::document::Tree;
use crate::lang::document::model;
use crate::lang::ir::{TableUse, Uses};
use crate::lang::names::{Index, fold};
use crate::lang::quote::identifier;

/// Adds to the tree what keeps its names' meaning, and returns the names that still mean something else. `uses` pairs
/// the policy's names with today's tables and columns.
pub fn preserve_names(tree: &mut Tree, catalog: &dyn Catalog, uses: &[Uses]) -> Result<Vec<String>, Diagnostics> {
    // Each step resolves names through what the earlier ones have added.
    let mut steps = [declared_tables, other_tables, declared_members, other_members].into_iter();
    loop {
        let document = tree.document()?;
        let entities = Entities::new(&document, catalog);
        let additions_of = |step: fn(&Entities, &[Uses], &mut Value)| {
            let mut additions = json!({});
            step(&entities, uses, &mut additions);
            Some(additions).filter(|additions| *additions != json!({}))
        };
        let Some(additions) = steps.find_map(additions_of) else { return Ok(with_other_meaning(&entities, uses)) };
        tree.overlay(Tree::read(&additions.to_string(), None)?);
    }
}

/// Does the same for an earlier policy than the one that `uses` come from. That may have meant something else by a name,
/// so only the names that now mean nothing are looked up in `uses`.
pub fn restore_lost_names(tree: &mut Tree, catalog: &dyn Catalog, mut uses: Vec<Uses>) -> Result<(), Diagnostics> {
    let document = tree.document()?;
    let entities = Entities::new(&document, catalog);
    for part in &mut uses {
        part.tables.retain(|used| {
            let is_another = |name: &String| entities.named(name).is_ok_and(|target| target.table.id != used.table.id);
            !used.entity.as_ref().is_some_and(is_another)
        });
        for used in &mut part.tables {
            let lost = used.members.iter().filter(|member| meanings(&entities, used, &member.name).is_empty());
            used.members = lost.cloned().collect();
        }
    }
    preserve_names(tree, catalog, &uses).map(drop)
}

/// Spells a name as a policy writes it.
pub fn policy_spelling(name: &QualifiedName) -> String {
    let part = |part: &str| {
        if part.chars().all(|c| c.is_alphanumeric() || c == '_') { part.to_owned() } else { identifier(part) }
    };
    format!("{}.{}", part(&name.schema), part(&name.name))
}

/// Returns what each entry under `entities` says of its own table.
fn declared<'u>(entities: &Entities, uses: &'u [Uses]) -> Vec<(usize, &'u TableUse, &'u Uses)> {
    let own = |(position, entity): (usize, &model::Named<model::EntityDefinition>)| {
        let name = entity.name.as_str();
        let uses = uses.iter().find(|uses| uses.owner.strip_prefix("entity ") == Some(name))?;
        Some((position, uses.tables.iter().find(|used| used.entity.as_deref() == Some(name))?, uses))
    };
    entities.declared.iter().enumerate().filter_map(own).collect()
}

fn declared_tables(entities: &Entities, uses: &[Uses], additions: &mut Value) {
    for (entity, used, _) in declared(entities, uses) {
        if !entities.declared_target(entity).is_ok_and(|target| target.table.id == used.table.id) {
            additions["entities"][entities.declared[entity].name.as_str()]["table"] =
                policy_spelling(&used.table.name).into();
        }
    }
}

fn other_tables(entities: &Entities, uses: &[Uses], additions: &mut Value) {
    let mut taken: HashSet<String> = entities.declared.iter().map(|entity| fold(entity.name.as_str())).collect();
    for used in tables(uses) {
        if let Some(name) = &used.entity
            && !entities.named(name).is_ok_and(|target| target.table.id == used.table.id)
            && taken.insert(fold(name))
        {
            list(entities, &used.table, additions, name);
        }
    }
}

fn declared_members(entities: &Entities, uses: &[Uses], additions: &mut Value) {
    for (entity, used, own) in declared(entities, uses) {
        let (definition, target) =
            (&entities.declared[entity], EntityTable { table: used.table.clone(), entity: Some(entity) });
        let name = definition.name.as_str();
        let columns_of = |member: &str| -> Vec<String> {
            own.tables
                .iter()
                .filter(|other| other.table.id == used.table.id)
                .flat_map(|it| columns(it, member))
                .collect()
        };
        for member in &definition.value.members {
            let wanted = columns_of(member.name.as_str());
            if !entities.declared_member(&target, &member.value).is_ok_and(|found| is_among(&found, &wanted))
                && let Some(spelling) = name_for(&used.table, &wanted)
            {
                additions["entities"][name]["members"][member.name.as_str()] = match member.value {
                    model::MemberDefinition::Name(_) => spelling.into(),
                    model::MemberDefinition::Relation { .. } => json!({ "column": spelling }),
                };
            }
        }
        let key: Vec<String> = definition.value.key.iter().flat_map(|part| columns_of(part.as_str()).pop()).collect();
        if !key.is_empty()
            && key.len() == definition.value.key.len()
            && entities.key(&target).ok().as_ref() != Some(&key)
        {
            additions["entities"][name]["key"] = key.into();
        }
    }
}

fn other_members(entities: &Entities, uses: &[Uses], additions: &mut Value) {
    let mut added = HashSet::new();
    for used in tables(uses) {
        for member in &used.members {
            let wanted = columns(used, &member.name);
            if meanings(entities, used, &member.name).iter().any(|found| is_among(found, &wanted))
                || !added.insert((used.table.id, fold(&member.name)))
            {
                continue;
            }
            let Some(spelling) = name_for(&used.table, &wanted) else { continue };
            let entity = match entities.definitions(&EntityTable { table: used.table.clone(), entity: None }).first() {
                Some(entity) => &mut additions["entities"][entities.declared[*entity].name.as_str()],
                None => {
                    let name = new_entity_name(entities, uses, &used.table);
                    list(entities, &used.table, additions, &name);
                    &mut additions["entities"][name]
                }
            };
            entity["members"][&member.name] = spelling.into();
        }
    }
}

/// Adds an entry for a table. One that is closed because it is not listed stays closed, as an entity with no permissions.
fn list(entities: &Entities, table: &Rc<Table>, additions: &mut Value, name: &str) {
    let spelling = policy_spelling(&table.name);
    let is_added = |(other, entry): (&String, &Value)| other != name && entry["table"] == spelling.as_str();
    let is_closed = entities.closes_unlisted
        && entities.schemas.contains(&table.name.schema)
        && matches!(table.kind, TableKind::Plain | TableKind::Partitioned)
        && table.parents.is_empty()
        && entities.definitions(&EntityTable { table: table.clone(), entity: None }).is_empty()
        && !additions["entities"].as_object().is_some_and(|added| added.iter().any(is_added));
    let entry = &mut additions["entities"][name];
    entry["table"] = spelling.into();
    if !is_closed {
        entry["protected"] = false.into();
    }
}

/// Chooses a name for an entry that only holds members. It must not take a name that means another table.
fn new_entity_name(entities: &Entities, uses: &[Uses], table: &Table) -> String {
    let declared = Index::new(entities.declared.iter().map(|entity| entity.name.as_str()));
    let is_free = |name: &String| {
        declared.find(name).is_empty() && entities.named(name).is_ok_and(|target| target.table.id == table.id)
    };
    let spelled = tables(uses).filter(|used| used.table.id == table.id).filter_map(|used| used.entity.clone());
    spelled.chain([table.name.name.clone()]).find(is_free).unwrap_or_else(|| policy_spelling(&table.name))
}

fn with_other_meaning(entities: &Entities, uses: &[Uses]) -> Vec<String> {
    let mut names = Vec::new();
    for used in tables(uses) {
        let is_another = |name: &&String| entities.named(name).is_ok_and(|target| target.table.id != used.table.id);
        names.extend(used.entity.iter().filter(is_another).cloned());
        for member in &used.members {
            let (found, wanted) = (meanings(entities, used, &member.name), columns(used, &member.name));
            if !found.is_empty() && !found.iter().any(|found| is_among(found, &wanted)) {
                names.push(format!("{}.{}", used.table.name.name, member.name));
            }
        }
    }
    names.sort();
    names.dedup();
    names
}

fn tables(uses: &[Uses]) -> impl Iterator<Item = &TableUse> {
    uses.iter().flat_map(|uses| &uses.tables)
}

fn columns(used: &TableUse, name: &str) -> Vec<String> {
    used.members.iter().filter(|member| member.name == name).map(|member| member.column.clone()).collect()
}

/// Returns what the name means through each of the table's entries.
fn meanings(entities: &Entities, used: &TableUse, name: &str) -> Vec<Member> {
    let target = |entity| EntityTable { table: used.table.clone(), entity };
    let ways = entities.definitions(&target(None)).into_iter().map(Some).chain([None]);
    ways.filter_map(|entity| entities.member(&target(entity), name).ok()).collect()
}

fn is_among(member: &Member, columns: &[String]) -> bool {
    !member.columns().is_empty() && member.columns().iter().all(|column| columns.contains(column))
}

/// One column goes by its own name, and several by that of their foreign key.
fn name_for(table: &Table, columns: &[String]) -> Option<String> {
    let same = |own: &[String]| own.len() == columns.len() && own.iter().all(|column| columns.contains(column));
    match columns {
        [only] => Some(only.clone()),
        _ => table.foreign_keys.iter().find(|key| same(&key.columns)).map(|key| key.name.clone()),
    }
}
