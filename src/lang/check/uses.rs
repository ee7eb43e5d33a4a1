//! Notes which tables and columns each part of the policy names.

use std::collections::BTreeMap;
use std::rc::Rc;

use crate::lang::catalog::{QualifiedName, Table};
use crate::lang::ir::{Property, TableUse, Uses};

/// Keeps the uses sorted by name, so that neither the order of checking nor a table's OID shows in the result.
#[derive(Default)]
pub struct UseRecorder(BTreeMap<Rc<str>, Tables>);

/// Is keyed by the table's name and the entity's.
type Tables = BTreeMap<(QualifiedName, Option<String>), TableUse>;

impl UseRecorder {
    pub fn entity(&mut self, owner: &Rc<str>, name: &str, table: &Rc<Table>) {
        self.entry(owner, Some(name.to_owned()), table);
    }

    pub fn member(&mut self, owner: &Rc<str>, table: &Rc<Table>, name: &str, columns: &[String]) {
        let members = &mut self.entry(owner, None, table).members;
        for column in columns {
            let found = members.binary_search_by_key(&(name, column), |member| (&member.name, &member.column));
            if let Err(position) = found {
                members.insert(position, Property { name: name.to_owned(), column: column.clone() });
            }
        }
    }

    fn entry(&mut self, owner: &Rc<str>, entity: Option<String>, table: &Rc<Table>) -> &mut TableUse {
        let tables = self.0.entry(owner.clone()).or_default();
        let key = (table.name.clone(), entity.clone());
        tables.entry(key).or_insert_with(|| TableUse { entity, table: table.clone(), members: Vec::new() })
    }

    pub fn into_uses(self) -> Vec<Uses> {
        let merged = |tables: Tables| {
            let mut merged: Vec<TableUse> = Vec::new();
            for table in tables.into_values() {
                match merged.last_mut().filter(|last| last.table == table.table && last.entity.is_none()) {
                    Some(last) => last.entity = table.entity,
                    None => merged.push(table),
                }
            }
            merged
        };
        self.0.into_iter().map(|(owner, tables)| Uses { owner: owner.to_string(), tables: merged(tables) }).collect()
    }
}
