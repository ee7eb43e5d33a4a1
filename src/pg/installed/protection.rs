//! A protected table's rules, read from its policies in the relation cache.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::extension::Extension;
use super::prepared::Evaluation;
use super::token::{Constant, Meaning, unreadable};
use crate::lang::document::model::Access;
use crate::lang::stored::{ColumnSlot, Gate, Rules, Slot, names};
use crate::pg::ffi::boundary::text;
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::Error;
use crate::pg::ffi::global::Global;
use crate::pg::ffi::memory::OwnedContext;
use crate::pg::ffi::nodes::{any_node, cast, copy, item, items};
use crate::pg::ffi::sys::{self, Node, Oid, Relation};
use crate::pg::ffi::watch::Watch;

pub struct Protection {
    pub relation: Oid,
    pub rules: Rc<Rules>,
    pub gate: Gate,
    /// Whether all of its policies are there, and of the right kind.
    pub is_complete: bool,
    pub has_foreign_partitions: bool,
    /// Without dropped ones.
    pub columns: Vec<Column>,
    /// Each hidden column, and the conditions that must all hold for it to be seen.
    pub masks: Vec<(i16, Vec<Slot>)>,
    /// Whether a restrictive policy of other origin may hide further rows.
    pub has_other_policies: bool,
    column_slots: Vec<i16>,
    /// Their columns are of range table entry 1.
    pub conditions: Vec<*mut Node>,
    pub descriptor: sys::TupleDesc,
    pub evaluation: Evaluation,
    pub context: OwnedContext,
}

pub struct Column {
    pub number: i16,
    pub name: String,
    pub ty: Oid,
    pub generated: bool,
    /// Generated when it is read. Conditions hold its expression instead, so a [`super::row::Row`] needs no value.
    pub is_virtual: bool,
}

struct Known {
    watch: Watch,
    protection: Option<Rc<Protection>>,
    /// The events for which the row trigger fires, as bits of `tgtype`.
    guarded: u32,
    /// Those for which anybody else's trigger fires before the row is stored.
    edited: u32,
}

static KNOWN: Global<RefCell<FxHashMap<Oid, Rc<Known>>>> =
    Global::new(RefCell::new(HashMap::with_hasher(FxBuildHasher)));

fn known(relation: Oid) -> Rc<Known> {
    let earlier = KNOWN.borrow().get(&relation).cloned();
    match earlier {
        Some(known) if known.watch.is_current() => return known,
        Some(_) => KNOWN.borrow_mut().retain(|_, known| known.watch.is_current()),
        None => {}
    }
    let mut known = Known { watch: Watch::start([relation]), protection: None, guarded: 0, edited: 0 };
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
    KNOWN.borrow_mut().insert(relation, known.clone());
    known
}

impl Protection {
    pub fn of(relation: Oid) -> Option<Rc<Self>> {
        known(relation).protection.clone()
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
        let guarded = known(leaf).guarded;
        events.into_iter().all(|(needed, event)| guarded & event != 0 || !needed && leaf == self.relation)
    }

    /// Whether a trigger of the table's owner runs on each new row before it is stored. `event` is a bit of `tgtype`.
    pub fn is_edited_on(relation: Oid, event: u32) -> bool {
        known(relation).edited & event != 0
    }

    pub fn skips_refusals(&self) -> bool {
        !self.gate.guards_delete
    }

    pub fn column(&self, slot: ColumnSlot) -> &Column {
        let number = self.column_slots.get(slot);
        self.columns.iter().find(|column| Some(&column.number) == number).unwrap_or_else(|| unreadable())
    }

    pub fn is_key(&self, column: &Column) -> bool {
        self.rules.key.iter().any(|slot| self.column(*slot).number == column.number)
    }

    pub fn condition(&self, slot: Slot) -> *mut Node {
        self.conditions.get(slot).copied().unwrap_or_else(|| unreadable())
    }

    unsafe fn read(table: Relation, extension: &Extension) -> Option<Self> {
        // SAFETY: the table is open, and its policies are copied before anything can invalidate them.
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

    /// A generated column is hidden wherever a column that it is computed from is.
    unsafe fn find_masks(&self, table: Relation) -> Vec<(i16, Vec<Slot>)> {
        let hidden = self
            .rules
            .properties
            .iter()
            .filter_map(|property| Some((self.column(property.column).number, property.read?)));
        let hidden: Vec<(i16, Slot)> = hidden.collect();
        let mask = |column: &Column| {
            let mut sources = vec![column.number];
            if column.generated && !hidden.is_empty() {
                // SAFETY: the table is open.
                sources.extend(unsafe { mentioned_columns(sys::build_column_default(table, column.number.into())) });
            }
            let slots: Vec<Slot> =
                hidden.iter().filter(|(number, _)| sources.contains(number)).map(|(_, slot)| *slot).collect();
            (!slots.is_empty()).then_some((column.number, slots))
        };
        self.columns.iter().filter_map(mask).collect()
    }
}

/// Each with its name.
unsafe fn policies<'a>(table: Relation) -> impl Iterator<Item = (&'a [u8], &'a sys::RowSecurityPolicy)> {
    // SAFETY: the table is open.
    unsafe {
        let all = (*table).rd_rsdesc.as_ref().into_iter().flat_map(|all| items::<sys::RowSecurityPolicy>(all.policies));
        all.map(|policy| (std::ffi::CStr::from_ptr((*policy).policy_name).to_bytes(), &*policy))
    }
}

unsafe fn policy<'a>(table: Relation, wanted: &str) -> Option<&'a sys::RowSecurityPolicy> {
    // SAFETY: the table is open.
    unsafe { policies(table) }.find_map(|(name, policy)| (name == wanted.as_bytes()).then_some(policy))
}

unsafe fn has_other_policies(table: Relation) -> bool {
    let is_ours = |name| names::policies().any(|ours| ours.as_bytes() == name);
    // SAFETY: the table is open.
    unsafe { policies(table) }.any(|(name, policy)| !policy.permissive && !is_ours(name))
}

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

unsafe fn edited_events(table: Relation, extension: &Extension) -> u32 {
    // SAFETY: the table is open.
    before_row_events(unsafe { triggers(table) }.iter().filter(|trigger| trigger.tgfoid != extension.guard))
}

unsafe fn guarded_events(table: Relation, extension: &Extension) -> u32 {
    // SAFETY: the table is open.
    before_row_events(unsafe { triggers(table) }.iter().filter(|trigger| {
        let unconditional = trigger.tgqual.is_null() && trigger.tgnattr == 0;
        trigger.tgfoid == extension.guard && b"OA".contains(&(trigger.tgenabled as u8)) && unconditional
    }))
}

pub unsafe fn columns(descriptor: sys::TupleDesc) -> Vec<Column> {
    // SAFETY: the descriptor has `natts` attributes.
    unsafe {
        let attributes = (1..=(*descriptor).natts as i16).map(|number| &*sys::attribute(descriptor, number));
        let column = |attribute: &sys::FormData_pg_attribute| Column {
            number: attribute.attnum,
            name: text(attribute.attname.data.as_ptr()).unwrap_or_default(),
            ty: attribute.atttypid,
            generated: attribute.attgenerated != 0,
            is_virtual: attribute.attgenerated as u8 == b'v',
        };
        attributes.filter(|attribute| !attribute.attisdropped).map(column).collect()
    }
}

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

pub fn incomplete(relation: Oid) -> ! {
    Error::damaged(format!("the protection of table \"{}\" is incomplete", catalog::relation_name(relation).name))
        .detail("One of its policies or triggers has been dropped, changed or disabled, or is still being restored.")
        .raise()
}

/// The conditions that must all hold for a column to be seen.
pub fn masks<'p>(protection: &'p Protection, column: &Column) -> &'p [Slot] {
    protection.masks.iter().find(|(number, _)| *number == column.number).map_or(&[], |(_, slots)| slots)
}
