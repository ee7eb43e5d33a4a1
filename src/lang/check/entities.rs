//! Finds the table that an entity's name means.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::fault::{Fault, ambiguous, fault, qualified, unknown};
use crate::lang::catalog::{Catalog, Relation, Table, TableId};
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model::{Document, EntityDefinition, Named};
use crate::lang::names::{Index, Spelling, best, pascal_case, split_qualified};

/// Pairs a table with the entry under `entities` by which it was named.
#[derive(Clone, Debug)]
pub struct EntityTable {
    pub table: Rc<Table>,
    pub entity: Option<usize>,
}

pub struct Entities<'a> {
    pub declared: &'a [Named<EntityDefinition>],
    pub schemas: Vec<String>,
    pub closes_unlisted: bool,
    catalog: &'a dyn Catalog,
    declared_names: Index,
    relations: Vec<Relation>,
    relation_names: Index,
    relation_positions: HashMap<TableId, usize>,
    /// Lists the entries for each table, the protected one first.
    on_table: HashMap<TableId, Vec<usize>>,
    tables: RefCell<HashMap<TableId, Option<Rc<Table>>>>,
}

impl<'a> Entities<'a> {
    pub fn new(document: &'a Document, catalog: &'a dyn Catalog) -> Self {
        let mut relations = catalog.relations();
        relations.sort_by(|left, right| left.name.cmp(&right.name));
        let mut entities = Self {
            declared: &document.entities,
            schemas: document.searched_schemas(),
            closes_unlisted: document.closes_unlisted,
            catalog,
            declared_names: Index::new(document.entities.iter().map(|entity| entity.name.as_str())),
            relation_names: Index::new(relations.iter().map(|relation| relation.name.name.as_str())),
            relation_positions: relations.iter().enumerate().map(|(at, relation)| (relation.id, at)).collect(),
            relations,
            on_table: HashMap::new(),
            tables: RefCell::default(),
        };
        let mut order: Vec<usize> = (0..document.entities.len()).collect();
        order.sort_by_key(|entity| !document.entities[*entity].value.protected);
        for entity in order {
            if let [relation] = entities.candidates(&entities.table_path(entity))[..] {
                entities.on_table.entry(entities.relations[relation].id).or_default().push(entity);
            }
        }
        entities
    }

    pub fn named(&self, name: &str) -> Result<EntityTable, Fault> {
        self.at_path(&split_qualified(name))
    }

    /// Finds a declared entity, or else a table. A path of two parts is a schema and a table.
    pub fn at_path(&self, path: &[String]) -> Result<EntityTable, Fault> {
        let name = path.join(".");
        match self.declared_names.find(&name)[..] {
            [] => Ok(EntityTable { table: self.find_table(path, true)?, entity: None }),
            [entity] => self.declared_target(entity),
            ref several => {
                let names = several.iter().map(|entity| format!("\"{}\"", self.declared[*entity].name.as_str()));
                Err(ambiguous("entity", &name, names, "Write the name exactly as it stands under entities."))
            }
        }
    }

    pub fn declared_target(&self, entity: usize) -> Result<EntityTable, Fault> {
        Ok(EntityTable { table: self.find_table(&self.table_path(entity), false)?, entity: Some(entity) })
    }

    /// Tells whether the entry is `optional` and no table matches it.
    pub fn is_absent(&self, entity: usize) -> bool {
        self.declared[entity].value.optional && self.candidates(&self.table_path(entity)).is_empty()
    }

    /// Returns the text that names a declared entity's table.
    pub fn table_text(&self, entity: usize) -> &'a Text {
        let Named { name, value } = &self.declared[entity];
        value.table.as_ref().unwrap_or(name)
    }

    fn table_path(&self, entity: usize) -> Vec<String> {
        split_qualified(self.table_text(entity).as_str())
    }

    /// Returns the entries whose members apply to a target, in the order in which they count.
    pub fn definitions(&self, target: &EntityTable) -> Vec<usize> {
        let others = self.on_table.get(&target.table.id).into_iter().flatten().copied();
        target.entity.into_iter().chain(others.filter(|other| Some(*other) != target.entity)).collect()
    }

    pub fn protecting(&self, table: TableId) -> Option<usize> {
        self.on_table.get(&table)?.first().copied().filter(|entity| self.declared[*entity].value.protected)
    }

    /// Returns the name by which messages call the entity.
    pub fn title(&self, target: &EntityTable) -> String {
        let declared = self.definitions(target).first().map(|entity| self.declared[*entity].name.as_str());
        declared.unwrap_or(&target.table.name.name).to_owned()
    }

    pub fn table(&self, id: TableId) -> Result<Rc<Table>, Fault> {
        let table = self.tables.borrow_mut().entry(id).or_insert_with(|| self.catalog.table(id)).clone();
        table.ok_or_else(|| fault(Problem::UnknownEntity, format!("the table with OID {id} does not exist")))
    }

    /// Returns the table's own name and those of its entries, without loading it.
    pub fn names_of(&self, table: TableId) -> Vec<&str> {
        let own = self.relation_positions.get(&table).map(|at| self.relations[*at].name.name.as_str());
        let declared = self.on_table.get(&table).into_iter().flatten();
        own.into_iter().chain(declared.map(|entity| self.declared[*entity].name.as_str())).collect()
    }

    pub fn find_table(&self, path: &[String], suggest_entities: bool) -> Result<Rc<Table>, Fault> {
        match self.candidates(path)[..] {
            [only] => self.table(self.relations[only].id),
            [] => Err(self.missing(path, suggest_entities)),
            ref several => {
                let names = several.iter().map(|at| qualified(&self.relations[*at].name));
                Err(ambiguous("entity", &path.join("."), names, "Name its table under entities: table: schema.name."))
            }
        }
    }

    fn candidates(&self, path: &[String]) -> Vec<usize> {
        let Some((name, schema)) = path.split_last() else { return Vec::new() };
        let schema_rank = |at: usize| {
            let actual = &self.relations[at].name.schema;
            match schema {
                [] => self.schemas.contains(actual).then_some(0),
                [wanted] if wanted == actual => Some(0),
                [wanted] => wanted.eq_ignore_ascii_case(actual).then_some(1),
                _ => None,
            }
        };
        let matches = self.relation_names.matches(&Spelling::new(name).table_forms());
        best(matches.into_iter().filter_map(|(rank, at)| Some(((schema_rank(at)?, rank), at))))
    }

    fn missing(&self, path: &[String], suggest_entities: bool) -> Fault {
        let (name, schemas) = match path {
            [schema, name] => (name.clone(), std::slice::from_ref(schema)),
            _ => (path.join("."), &self.schemas[..]),
        };
        let message = format!("no table in schema {} matches \"{name}\"", schemas.join(" or "));
        let elsewhere = best(self.relation_names.matches(&Spelling::new(&name).table_forms()));
        if let Some(relation) = elsewhere.first().map(|at| qualified(&self.relations[*at].name)) {
            let hint = format!("Did you mean {relation}? Add its schema to schemas, or name it with table.");
            return unknown(Problem::UnknownEntity, message, &name, [], &hint);
        }
        let tables = self.relations.iter().filter(|relation| schemas.contains(&relation.name.schema));
        let tables: Vec<String> = tables.map(|relation| pascal_case(&relation.name.name)).collect();
        let declared = self.declared.iter().map(|entity| entity.name.as_str()).filter(|_| suggest_entities);
        let candidates = declared.chain(tables.iter().map(String::as_str));
        let hint = "If its table has another name, say so under entities: table: schema.name.";
        unknown(Problem::UnknownEntity, message, &name, candidates, hint)
    }
}
