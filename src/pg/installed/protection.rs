//! Reads a protected table's rules from its RLS policies in the relation cache.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::extension::Extension;
use super::prepared::Evaluation;
use super::token::{Constant, Meaning, unreadable};
use crate::lang::document::model::Access;
use crate::lang::stored::{ColumnSlot, Gate, Rules, Slot, names};
use crate::pg::ffi::boundary::required_text;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::Error;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::OwnedContext;
use crate::pg::ffi::nodes::{any_node, cast, copy, item, items};
use crate::pg::ffi::sys::{self, Node, Oid, Relation};
use crate::pg::ffi::watch::Watch;

/// The rules of one table, as the catalog held them when they were read.
pub struct Protection {
    pub relation: Oid,
    pub rules: Rc<Rules>,
    pub gate: Gate,
    /// Whether all of its RLS policies are there, and of the right kind.
    pub is_complete: bool,
    pub has_foreign_partitions: bool,
    /// The columns that have not been dropped.
    pub columns: Vec<TableColumn>,
    /// Each masked column, and the conditions that must all hold for it to be seen.
    pub masks: Vec<(i16, Vec<Slot>)>,
    /// Whether somebody else's restrictive RLS policy may hide further rows.
    pub has_other_policies: bool,
    column_slots: Vec<i16>,
    /// The stored conditions, whose columns refer to range table entry 1.
    conditions: Vec<*mut Node>,
    pub descriptor: sys::TupleDesc,
    pub evaluation: Evaluation,
    /// The memory that holds the conditions and the descriptor.
    pub context: OwnedContext,
}

pub struct TableColumn {
    pub number: i16,
    pub name: String,
    pub ty: Oid,
    pub generated: bool,
    /// Whether it is generated when it is read. Conditions hold its expression instead, so a row needs no value for it.
    pub is_virtual: bool,
}

struct CachedTable {
    watch: Watch,
    protection: Option<Rc<Protection>>,
    /// The events for which the row trigger fires, as bits of `tgtype`.
    guarded: u32,
    /// The events for which anybody else's trigger fires before the row is stored.
    edited: u32,
}

static TABLES: Global<RefCell<FxHashMap<Oid, Rc<CachedTable>>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));

fn cached_table(relation: Oid) -> Rc<CachedTable> {
    let earlier = TABLES.borrow().get(&relation).cloned();
    match earlier {
        Some(known) if known.watch.is_current() => return known,
        Some(_) => TABLES.borrow_mut().retain(|_, known| known.watch.is_current()),
        None => {}
    }
    let mut known = CachedTable { watch: Watch::start([relation]), protection: None, guarded: 0, edited: 0 };
    if let Some(extension) = Extension::find() {
        // SAFETY: the relation is open while it is read, and what is kept of it is copied.
        unsafe {
            let table = sys::try_relation_open(relation, sys::AccessShareLock as _);
            if !table.is_null() {
                known.guarded = guarded_events(table, &extension);
                known.edited = edited_events(table, &extension);
                known.protection = Protection::read(table, &extension).map(Rc::new);
                sys::relation_close(table, sys::AccessShareLock as _);
            }
        }
    }
    let known = Rc::new(known);
    TABLES.borrow_mut().insert(relation, known.clone());
    known
}

impl Protection {
    /// Returns `None` for a table that is not protected.
    pub fn of(relation: Oid) -> Option<Rc<Self>> {
        cached_table(relation).protection.clone()
    }

    /// A foreign partition has no policies of its own, and follows its nearest protected ancestor.
    pub fn governing(relation: Oid) -> Option<Rc<Self>> {
        Self::of(relation).or_else(|| catalog::parents(relation).into_iter().find_map(Self::governing))
    }

    /// Whether the table that holds the rows has the triggers that these rules need.
    pub fn guards(&self, leaf: Oid) -> bool {
        let Gate { guards_insert, guards_update, guards_delete, .. } = self.gate;
        let events = [
            (guards_insert, sys::TRIGGER_TYPE_INSERT),
            (guards_update, sys::TRIGGER_TYPE_UPDATE),
            (guards_delete, sys::TRIGGER_TYPE_DELETE),
        ];
        let guarded = cached_table(leaf).guarded;
        events.into_iter().all(|(needed, event)| guarded & event != 0 || !needed && leaf == self.relation)
    }

    /// Whether a trigger of the table's owner runs on each new row before it is stored. `event` is a bit of `tgtype`.
    pub fn is_edited_on(relation: Oid, event: u32) -> bool {
        cached_table(relation).edited & event != 0
    }

    /// Whether a DELETE skips the rows that the user may not delete, instead of raising an error.
    pub fn skips_refusals(&self) -> bool {
        !self.gate.guards_delete
    }

    pub fn column(&self, slot: ColumnSlot) -> &TableColumn {
        let number = self.column_slots.get(slot);
        self.columns.iter().find(|column| Some(&column.number) == number).unwrap_or_else(|| unreadable())
    }

    pub fn is_key(&self, column: &TableColumn) -> bool {
        self.rules.key.iter().any(|slot| self.column(*slot).number == column.number)
    }

    /// Points to a stored condition, whose columns refer to range table entry 1. It lives as long as `self` and is
    /// shared, so copy it before changing it.
    pub fn condition(&self, slot: Slot) -> *mut Node {
        self.conditions.get(slot).copied().unwrap_or_else(|| unreadable())
    }

    /// # Safety
    /// `table` must be open.
    unsafe fn read(table: Relation, extension: &Extension) -> Option<Self> {
        // SAFETY: the table is open, and the arguments of its RLS policy are copied into `context` before anything can
        // invalidate them. Each node's tag is checked before it is read. The pointers that the result keeps all point
        // into `context`, which it owns.
        unsafe {
            let stored = cast::<sys::FuncExpr>(policy(table, names::CONDITIONS)?.qual)?;
            let gate = cast::<sys::FuncExpr>(policy(table, names::GATE)?.qual)?;
            let meaning = |call: &sys::FuncExpr| Constant::of(item(call.args, 0), extension).map(Constant::meaning);
            let (Meaning::Rules(rules), Meaning::Gate(gate)) = (meaning(stored)?, meaning(gate)?) else { return None };
            let (context, is_complete) = (OwnedContext::new(), has_all_policies(table, gate));
            let (arguments, descriptor) =
                context.hold(|| (copy(stored.args), sys::CreateTupleDescCopyConstr((*table).rd_att)));
            let array = |index| {
                cast::<sys::ArrayExpr>(item::<Node>(arguments, index)).map(|array| items::<Node>(array.elements))
            };
            let stored = array(1)?;
            let conditions = context.hold(|| stored.map(|one| sys::without_virtual_columns(one, table)).collect());
            let relation = (*table).rd_id;
            let is_foreign =
                |member: &Oid| catalog::class(*member).is_some_and(|class| class.kind == sys::RELKIND_FOREIGN_TABLE);
            let mut protection = Self {
                relation,
                rules,
                gate,
                is_complete,
                has_foreign_partitions: catalog::family(relation).iter().any(is_foreign),
                columns: columns(descriptor),
                masks: Vec::new(),
                has_other_policies: has_other_policies(table),
                column_slots: array(2)?.flat_map(|test| mentioned_columns(test)).collect(),
                conditions,
                descriptor,
                evaluation: Evaluation::default(),
                context,
            };
            protection.masks = protection.find_masks(table);
            Some(protection)
        }
    }

    /// A generated column is masked wherever a column that it is computed from is.
    ///
    /// # Safety
    /// `table` must be open, and be the table of these rules.
    unsafe fn find_masks(&self, table: Relation) -> Vec<(i16, Vec<Slot>)> {
        let masked = self
            .rules
            .properties
            .iter()
            .filter_map(|property| Some((self.column(property.column).number, property.read?)));
        let masked: Vec<(i16, Slot)> = masked.collect();
        let mask = |column: &TableColumn| {
            let mut sources = vec![column.number];
            if column.generated && !masked.is_empty() {
                // SAFETY: the table is open.
                sources.extend(unsafe { mentioned_columns(sys::build_column_default(table, column.number.into())) });
            }
            let slots: Vec<Slot> =
                masked.iter().filter(|(number, _)| sources.contains(number)).map(|(_, slot)| *slot).collect();
            (!slots.is_empty()).then_some((column.number, slots))
        };
        self.columns.iter().filter_map(mask).collect()
    }
}

/// Lists the table's RLS policies, each with its name.
///
/// # Safety
/// `table` must stay open for `'a`, and no invalidation may be processed in that time, as that could rebuild its cache
/// entry.
unsafe fn policies<'a>(table: Relation) -> impl Iterator<Item = (&'a [u8], &'a sys::RowSecurityPolicy)> {
    // SAFETY: the table is open.
    unsafe {
        let all = (*table).rd_rsdesc.as_ref().into_iter().flat_map(|all| items::<sys::RowSecurityPolicy>(all.policies));
        all.map(|policy| (std::ffi::CStr::from_ptr((*policy).policy_name).to_bytes(), &*policy))
    }
}

/// # Safety
/// `table` must stay open for `'a`, and no invalidation may be processed in that time, as that could rebuild its cache
/// entry.
unsafe fn policy<'a>(table: Relation, wanted: &str) -> Option<&'a sys::RowSecurityPolicy> {
    // SAFETY: the table is open.
    unsafe { policies(table) }.find_map(|(name, policy)| (name == wanted.as_bytes()).then_some(policy))
}

/// # Safety
/// `table` must be open.
unsafe fn has_other_policies(table: Relation) -> bool {
    let is_ours = |name| names::policies().any(|ours| ours.as_bytes() == name);
    // SAFETY: the table is open.
    unsafe { policies(table) }.any(|(name, policy)| !policy.permissive && !is_ours(name))
}

/// # Safety
/// `table` must be open.
unsafe fn has_all_policies(table: Relation, gate: Gate) -> bool {
    let commands = Access::ALL.map(names::policy).into_iter().zip(*b"rawd");
    commands.chain(gate.masks.then_some((names::MASKS, b'*'))).all(|(name, command)| {
        // SAFETY: the table is open, and a policy's roles are a plain array of at least one OID.
        unsafe {
            policy(table, name).is_some_and(|policy| {
                let first_role =
                    *policy.roles.byte_add(size_of::<sys::ArrayType>() + 2 * size_of::<i32>()).cast::<u32>();
                !policy.permissive && policy.polcmd as u8 == command && first_role == sys::ACL_ID_PUBLIC
            })
        }
    })
}

/// # Safety
/// `table` must stay open for `'a`, and no invalidation may be processed in that time, as that could rebuild its cache
/// entry.
pub unsafe fn triggers<'a>(table: Relation) -> &'a [sys::Trigger] {
    // SAFETY: the table is open, and has `numtriggers` triggers.
    unsafe {
        (*table).trigdesc.as_ref().map_or(&[], |all| std::slice::from_raw_parts(all.triggers, all.numtriggers as usize))
    }
}

/// The events for which any of these fires before each row.
fn before_row_events<'a>(triggers: impl Iterator<Item = &'a sys::Trigger>) -> u32 {
    let before_row = sys::TRIGGER_TYPE_ROW | sys::TRIGGER_TYPE_BEFORE;
    triggers
        .map(|trigger| trigger.tgtype as u32)
        .filter(|kind| kind & before_row == before_row)
        .fold(0, |all, kind| all | kind)
}

/// # Safety
/// `table` must be open.
unsafe fn edited_events(table: Relation, extension: &Extension) -> u32 {
    // SAFETY: the table is open.
    before_row_events(unsafe { triggers(table) }.iter().filter(|trigger| trigger.tgfoid != extension.guard))
}

/// # Safety
/// `table` must be open.
unsafe fn guarded_events(table: Relation, extension: &Extension) -> u32 {
    // SAFETY: the table is open.
    before_row_events(unsafe { triggers(table) }.iter().filter(|trigger| {
        let unconditional = trigger.tgqual.is_null() && trigger.tgnattr == 0;
        trigger.tgfoid == extension.guard && b"OA".contains(&(trigger.tgenabled as u8)) && unconditional
    }))
}

/// Lists the columns that have not been dropped.
///
/// # Safety
/// `descriptor` must be live.
pub unsafe fn columns(descriptor: sys::TupleDesc) -> Vec<TableColumn> {
    // SAFETY: the descriptor has `natts` attributes.
    unsafe {
        let attributes = (1..=(*descriptor).natts as i16).map(|number| &*sys::attribute(descriptor, number));
        let column = |attribute: &sys::FormData_pg_attribute| TableColumn {
            number: attribute.attnum,
            name: required_text(attribute.attname.data.as_ptr()),
            ty: attribute.atttypid,
            generated: attribute.attgenerated != 0,
            is_virtual: attribute.attgenerated as u8 == b'v',
        };
        attributes.filter(|attribute| !attribute.attisdropped).map(column).collect()
    }
}

/// Lists the numbers of the columns in an expression, where 0 is the whole row.
///
/// # Safety
/// `expression` must be null, or a live expression or list of them.
pub unsafe fn mentioned_columns(expression: *mut Node) -> Vec<i16> {
    let mut numbers = Vec::new();
    // SAFETY: the expression is null or live.
    unsafe {
        any_node(expression, &mut |node| {
            numbers.extend(cast::<sys::Var>(node).map(|column| column.varattno));
            false
        });
    }
    numbers
}

/// Raises the error for a table whose protection has been taken apart.
pub fn incomplete(relation: Oid) -> ! {
    Error::damaged(format!("the protection of table \"{}\" is incomplete", catalog::relation_name(relation).name))
        .detail(
            "One of its RLS policies or triggers has been dropped, changed or disabled, or is still being restored.",
        )
        .raise()
}

/// The conditions that must all hold for a column to be seen.
pub fn masks<'p>(protection: &'p Protection, column: &TableColumn) -> &'p [Slot] {
    protection.masks.iter().find(|(number, _)| *number == column.number).map_or(&[], |(_, slots)| slots)
}
