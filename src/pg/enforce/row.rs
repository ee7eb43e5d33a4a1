//! Holds one row of a protected table, fetches it by its key, and evaluates the table's stored conditions on it.

use std::cell::OnceCell;
use std::rc::Rc;

use scopeguard::guard;

use super::{programs, running};
use crate::lang::quote::{identifier, qualified};
use crate::lang::stored::Slot;
use crate::pg::claims::current;
use crate::pg::facts::statement::Facts;
use crate::pg::ffi::boundary::{protect, text};
use crate::pg::ffi::catalog;
use crate::pg::ffi::datum::{DatumType, Scalar};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::spi::{self, Mode, Prepared};
use crate::pg::ffi::sys::{self, Datum, raw};
use crate::pg::installed::prepared::Computed;
use crate::pg::installed::protection::{Protection, TableColumn, columns};
use crate::pg::privilege::environment::Environment;
use crate::pg::privilege::unchecked::{Task, run_unchecked};

/// A row with its real values, which no mask has touched. It and its values live in the memory context that was current
/// when they were made, so it is not kept beyond the call that made it.
pub struct TableRow<'p> {
    protection: &'p Protection,
    slot: *mut sys::TupleTableSlot,
}

impl<'p> TableRow<'p> {
    pub fn protection(&self) -> &'p Protection {
        self.protection
    }

    pub fn of_nulls(protection: &'p Protection) -> Self {
        // SAFETY: the descriptor is not reference counted, so the slot needs no clean-up.
        let slot = unsafe {
            sys::ExecStoreAllNullTuple(sys::MakeSingleTupleTableSlot(
                protection.descriptor,
                &raw const sys::TTSOpsVirtual,
            ))
        };
        Self { protection, slot }
    }

    /// Takes the values of a slot without copying them.
    ///
    /// # Safety
    /// `source` must hold a row that outlives the result. With `own` it must be a row of the protected table. Without,
    /// it must be a row of one of its foreign partitions, whose columns may be in another order.
    pub(super) unsafe fn from_slot(protection: &'p Protection, source: *mut sys::TupleTableSlot, own: bool) -> Self {
        let mut row = Self::of_nulls(protection);
        // SAFETY: all of the source's attributes are extracted before they are read.
        unsafe {
            let descriptor = (*source).tts_tupleDescriptor;
            if i32::from((*source).tts_nvalid) < (*descriptor).natts {
                sys::slot_getsomeattrs_int(source, (*descriptor).natts);
            }
            let theirs = if own { Vec::new() } else { columns(descriptor) };
            for column in &protection.columns {
                let number =
                    theirs.iter().find(|their| their.name == column.name).map_or(column.number, |their| their.number);
                assert!(i32::from(number) <= (*descriptor).natts);
                let index = number as usize - 1;
                row.set(column, (!*(*source).tts_isnull.add(index)).then(|| *(*source).tts_values.add(index)));
            }
        }
        row
    }

    pub fn duplicate(&self) -> Self {
        // SAFETY: the slot is a row of this table.
        unsafe { Self::from_slot(self.protection, self.slot, true) }
    }

    /// The row with this key, fetched with permission checks off. With `locked`, it is the latest version.
    pub fn fetch(protection: &'p Protection, facts: &Facts, key: &[String], locked: bool) -> Option<Self> {
        let owner = catalog::class(protection.relation)?.owner;
        let (cell, mode) = match locked {
            true => (&protection.evaluation.fetch_locked, Mode::Write),
            false => (&protection.evaluation.fetch, Mode::Read(facts.snapshot)),
        };
        let (key, mut row) = (parse_key(protection, key), Self::of_nulls(protection));
        let sql = || {
            // A virtual column's error could show the hidden value that it is computed from.
            let name = |column: &TableColumn| match column.is_virtual && !protection.is_key(column) {
                true => "NULL".into(),
                false => identifier(&column.name),
            };
            let names: Vec<String> = protection.columns.iter().map(name).collect();
            let lock = if locked { " FOR NO KEY UPDATE" } else { "" };
            format!("SELECT {} {}{lock}", names.join(", "), by_key(protection))
        };
        // A virtual key is computed for hidden rows too. If the search ended at the first match, whether it got as far
        // as a row that fails would tell whether a hidden row has the key.
        let is_computed = protection.rules.key.iter().any(|slot| protection.column(*slot).is_virtual);
        let limit = usize::from(locked || !is_computed);
        let fetch = || with_key(cell, sql, (mode, limit), &key, |rows| row.take_values(rows));
        let is_sealed =
            !is_computed && !protection.has_other_policies && key.iter().all(|part| sys::is_built_in(part.ty().oid()));
        let task = match &protection.rules.entity {
            entity if locked => Task::Lock(entity),
            entity if is_sealed => Task::ReadSealed(entity),
            entity => Task::Read(entity),
        };
        run_unchecked(owner, task, &Environment::without_policy(), fetch).map(|()| row)
    }

    /// Whether the current role's own query finds the row with this key, under all of the table's RLS policies.
    pub fn is_found(protection: &Protection, facts: &Facts, key: &[String]) -> bool {
        // One of those policies may call `can` on this very row. The outer search then still decides.
        let sought = &protection.evaluation.sought;
        if sought.borrow().iter().any(|outer| outer == key) {
            return true;
        }
        sought.borrow_mut().push(key.to_vec());
        let _done = guard((), |()| drop(sought.borrow_mut().pop()));
        let (key, sql) = (parse_key(protection, key), || format!("SELECT {}", by_key(protection)));
        let find = || with_key(&protection.evaluation.find, sql, (Mode::Read(facts.snapshot), 1), &key, |_| ());
        current::inheriting(&facts.claims, find).is_some()
    }

    fn take_values(&mut self, rows: &spi::Rows) {
        for (index, column) in self.protection.columns.iter().enumerate() {
            // SAFETY: the query lists the columns in this order, and the value is copied out of SPI's memory.
            let value = rows.datum(0, index).map(|datum| unsafe {
                let attribute = &*sys::attribute(self.protection.descriptor, column.number);
                sys::SPI_datumTransfer(datum, attribute.attbyval, attribute.attlen.into())
            });
            self.set(column, value);
        }
    }

    /// A column's value, or `None` for NULL.
    pub(super) fn get(&self, column: &TableColumn) -> Option<Datum> {
        let index = self.index(column);
        // SAFETY: the index is within the slot.
        unsafe { (!*(*self.slot).tts_isnull.add(index)).then(|| *(*self.slot).tts_values.add(index)) }
    }

    fn set(&mut self, column: &TableColumn, value: Option<Datum>) {
        let index = self.index(column);
        // SAFETY: the index is within the slot.
        unsafe {
            *(*self.slot).tts_isnull.add(index) = value.is_none();
            *(*self.slot).tts_values.add(index) = value.unwrap_or(Datum::null());
        }
    }

    fn index(&self, column: &TableColumn) -> usize {
        assert!(self.protection.columns.as_ptr_range().contains(&std::ptr::from_ref(column)));
        column.number as usize - 1
    }

    pub fn is_null(&self, column: &TableColumn) -> bool {
        self.get(column).is_none()
    }

    pub(super) fn copy_from(&mut self, other: &Self, column: &TableColumn) {
        self.set(column, other.get(column));
    }

    /// Whether both rows have the same value in a column. Numbers are compared by value, so 1.5 for 1.50 is no change.
    pub(super) fn agrees(&self, other: &Self, column: &TableColumn) -> bool {
        let (Some(left), Some(right)) = (self.get(column), other.get(column)) else {
            return self.is_null(column) == other.is_null(column);
        };
        // SAFETY: both are values of the column's type.
        unsafe {
            let attribute = &*sys::attribute(self.protection.descriptor, column.number);
            protect(|| raw::datum_image_eq(left, right, attribute.attbyval, attribute.attlen.into()))
                || base_type(column).oid() == sys::NUMERICOID
                    && sys::OidFunctionCall2Coll(sys::F_NUMERIC_EQ.into(), sys::Oid::INVALID, left, right).value() as u8
                        != 0
        }
    }

    /// Sets a column as `jsonb_to_record` would.
    pub fn set_json(&mut self, facts: &Facts, column: &TableColumn, value: &serde_json::Value) {
        // SAFETY: `index` checks that the column is one of the descriptor's.
        let attribute = unsafe { &*sys::attribute(self.protection.descriptor, self.index(column) as i16 + 1) };
        let ty = type_name(column.ty, attribute.atttypmod);
        let sql = format!("SELECT v FROM pg_catalog.jsonb_to_record($1::pg_catalog.jsonb) AS t(v {ty})");
        let json = Scalar::text(&serde_json::json!({ "v": value }).to_string());
        let datum =
            Prepared::new(&sql, vec![DatumType::TEXT]).run(Mode::Read(facts.snapshot), &[Some(&json)], 1, |rows| {
                // SAFETY: the value is of the column's type, and is copied out of SPI's memory.
                rows.datum(0, 0)
                    .map(|datum| unsafe { sys::SPI_datumTransfer(datum, attribute.attbyval, attribute.attlen.into()) })
            });
        self.set(column, datum);
    }

    /// Sets a column to its default or generated value. If that is volatile, it sets NULL and returns false.
    pub fn set_default(&mut self, facts: &Rc<Facts>, column: &TableColumn) -> bool {
        let value = self.evaluate(facts, Computed::Default(column.number));
        self.set(column, value.flatten());
        value.is_some()
    }

    /// Whether a stored condition is true of this row.
    pub fn holds(&self, facts: &Rc<Facts>, condition: Slot) -> bool {
        self.evaluate(facts, Computed::Condition(condition)).flatten().is_some_and(|datum| datum.value() as u8 != 0)
    }

    fn evaluate(&self, facts: &Rc<Facts>, subject: Computed) -> Option<Option<Datum>> {
        // SAFETY: the slot is a row of this table.
        running::on_behalf_of(facts, || unsafe { programs::evaluate(self.protection, subject, self.slot) })
    }
}

fn base_type(column: &TableColumn) -> DatumType {
    // SAFETY: the column's type exists.
    let base = unsafe { sys::getBaseType(column.ty) };
    DatumType::of(if base == sys::VARCHAROID { sys::TEXTOID } else { base })
}

/// The qualified name of a type, as SQL.
fn type_name(ty: sys::Oid, modifier: i32) -> String {
    let flags = sys::FORMAT_TYPE_TYPEMOD_GIVEN | sys::FORMAT_TYPE_FORCE_QUALIFY;
    // SAFETY: an unknown type raises an error, and the result is a C string.
    let name = unsafe { text(sys::format_type_extended(ty, modifier, flags as _)) };
    name.unwrap_or_else(|| Error::new(code::INTERNAL, "a column's type has no name").raise())
}

fn parse_key(protection: &Protection, key: &[String]) -> Vec<Scalar> {
    let types = protection.rules.key.iter().map(|slot| base_type(protection.column(*slot)).widened());
    // SAFETY: the datum has just been read as this type.
    types.zip(key).map(|(ty, text)| unsafe { Scalar::copy(ty, DatumType::read(ty.oid(), -1, text)) }).collect()
}

/// Reads the row that a statement finds, if any. The statement is prepared on first use.
fn with_key(
    statement: &OnceCell<Prepared>,
    sql: impl FnOnce() -> String,
    (mode, limit): (Mode, usize),
    key: &[Scalar],
    read: impl FnOnce(&spi::Rows),
) -> Option<()> {
    // The statement names the key's types, and nothing tells when a type is renamed.
    let for_once = OnceCell::new();
    let statement = if key.iter().all(|part| sys::is_built_in(part.ty().oid())) { statement } else { &for_once };
    if statement.get().is_none() {
        let _ = statement.set(Prepared::new(&sql(), key.iter().map(|part| part.ty()).collect()));
    }
    let arguments: Vec<Option<&Scalar>> = key.iter().map(Some).collect();
    statement.get()?.run(mode, &arguments, limit, |rows| (rows.count() > 0).then(|| read(rows)))
}

/// The `FROM` and `WHERE` that find a row by its key. Every name is qualified, as the caller's search path is in force.
fn by_key(protection: &Protection) -> String {
    let test = |(slot, position): (&usize, usize)| {
        let column = protection.column(*slot);
        let base = base_type(column).oid();
        // SAFETY: the type exists, and the name of a schema is null or a C string.
        let schema = unsafe {
            let equals = (*sys::lookup_type_cache(base, sys::TYPECACHE_EQ_OPR as _)).eq_opr;
            text(sys::get_namespace_name(sys::get_func_namespace(sys::get_opcode(equals))))
        };
        let schema = identifier(schema.as_deref().unwrap_or("pg_catalog"));
        format!("{}::{} OPERATOR({schema}.=) ${position}", identifier(&column.name), type_name(base, -1))
    };
    let tests: Vec<String> = protection.rules.key.iter().zip(1..).map(test).collect();
    format!("FROM {} WHERE {}", qualified(&catalog::relation_name(protection.relation)), tests.join(" AND "))
}
