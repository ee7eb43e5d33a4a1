//! Builds the row that a write would store.

use std::rc::Rc;

use super::names::find_column;
use super::question::JsonRow;
use crate::pg::enforce::row::TableRow;
use crate::pg::enforce::writes::Write;
use crate::pg::facts::effects::Effect;
use crate::pg::facts::statement::Facts;
use crate::pg::installed::protection::{Protection, TableColumn};

/// Works out the write's effects as the trigger would, except that a column which is asked about counts as written.
pub(super) fn find_effects(
    facts: &Rc<Facts>,
    write: &mut Write,
    is_assigned: &dyn Fn(&TableColumn) -> bool,
    asked: Option<&TableColumn>,
) -> Vec<Effect> {
    let (protection, (mut effects, _)) = (write.protection(), write.find_effects(facts));
    for (property, effect) in protection.rules.properties.iter().zip(&mut effects) {
        let column = protection.column(property.column);
        effect.written =
            effect.written && is_assigned(column) || asked.is_some_and(|asked| asked.number == column.number);
    }
    effects
}

/// Computes the stored generated columns of the new row.
pub(super) fn generate_columns(facts: &Rc<Facts>, write: &mut Write) {
    if let Write::Insert { new } | Write::Update { new, .. } = write {
        for column in new.protection().columns.iter().filter(|column| column.generated && !column.is_virtual) {
            new.set_default(facts, column);
        }
    }
}

/// The row that these changes would make, and the columns that they name.
pub(super) fn proposed_row<'p>(
    facts: &Rc<Facts>,
    protection: &'p Protection,
    old: Option<&TableRow<'p>>,
    changes: &JsonRow,
) -> (TableRow<'p>, Vec<&'p TableColumn>) {
    let mut new = old.map_or_else(|| TableRow::of_nulls(protection), TableRow::duplicate);
    let assigned: Vec<&TableColumn> = changes.keys().map(|name| find_column(protection, name)).collect();
    let is_left_out = |column: &&TableColumn| {
        old.is_none() && !column.generated && !assigned.iter().any(|other| other.number == column.number)
    };
    for column in protection.columns.iter().filter(is_left_out) {
        new.set_default(facts, column);
    }
    for (column, value) in assigned.iter().zip(changes.values()) {
        new.set_json(facts, column, value);
    }
    (new, assigned)
}
