//! Reads a protected table's rules from its RLS policies in the relation cache.

use std::rc::Rc;

use super::extension::Extension;
use super::family::{self, Family};
use super::prepared::Evaluation;
use super::relation_cache::RelationCache;
use super::support::Usage;
use super::token::{Constant, Meaning, unreadable};
use crate::lang::document::model::Access;
use crate::lang::stored::{ColumnSlot, Gate, Rules, Slot, names};
use crate::pg::ffi::boundary::required_text;
use crate::pg::ffi::error::Error;
use crate::pg::ffi::memory::OwnedContext;
use crate::pg::ffi::nodes::{any_node, cast, copy, item, items};
use crate::pg::ffi::sys::{self, Node, Oid, Relation};
use crate::pg::ffi::watch::Watch;
use crate::pg::ffi::{catalog, role};

/// The rules of one table, as the catalog held them when they were read.
pub struct Protection {
    pub relation: Oid,
    pub rules: Rc<Rules>,
    pub gate: Gate,
    /// Whether all of its RLS policies are there, and of the right kind.
    pub is_complete: bool,
    pub family: Family,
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

#[derive(Default)]
struct CachedTable {
    protection: Option<Rc<Protection>>,
    /// The events for which the row trigger always fires, as bits of `tgtype`.
    guarded: u32,
    /// The events for which it fires unless `session_replication_role` is `replica`, as after `ENABLE TRIGGER ALL`.
    guarded_on_origin: u32,
    /// The events for which anybody else's trigger fires before the row is stored.
    edited: u32,
}

static TABLES: RelationCache<CachedTable> = RelationCache::new();

fn cached_table(relation: Oid) -> Rc<CachedTable> {
    TABLES.get(relation, |watch| {
        let mut known = CachedTable::default();
        if let Some(extension) = Extension::find() {
            // SAFETY: the relation is open while it is read, and what is kept of it is copied.
            unsafe {
                let table = sys::try_relation_open(relation, sys::AccessShareLock as _);
                if !table.is_null() {
                    known.guarded = guarded_events(table, &extension, sys::TRIGGER_FIRES_ALWAYS);
                    known.guarded_on_origin = guarded_events(table, &extension, sys::TRIGGER_FIRES_ON_ORIGIN);
                    known.edited = edited_events(table, &extension);
                    known.protection = Protection::read(table, &extension, watch).map(Rc::new);
                    sys::relation_close(table, sys::AccessShareLock as _);
                }
            }
        }
        known
    })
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
        let table = cached_table(leaf);
        let is_origin = table.guarded_on_origin != 0 && !role::may_act_as_replica();
        let guarded = table.guarded | if is_origin { table.guarded_on_origin } else { 0 };
        events.into_iter().all(|(needed, event)| guarded & event != 0 || !needed && leaf == self.relation)
    }

    /// Whether the answer of [`Self::guards`] depends on the session, so that no plan may rely on it.
    pub fn is_guarded_on_origin_only(leaf: Oid) -> bool {
        cached_table(leaf).guarded_on_origin != 0
    }

    /// Raises an error if the table, or one of its partitions or children, has become one that cannot be protected.
    pub fn require_support(&self) {
        if let Some(member) = &self.family.unsupported {
            member.refuse(Usage::Protected);
        }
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
    unsafe fn read(table: Relation, extension: &Extension, watch: &mut Watch) -> Option<Self> {
        // SAFETY: the table is open, and the arguments of its RLS policy are copied into `context` before anything can
        // invalidate them. Each node's tag is checked before it is read. The pointers that the result keeps all point
        // into `context`, which it owns.
        unsafe {
            let stored = cast::<sys::FuncExpr>(policy(table, names::CONDITIONS)?.qual)?;
            let gate = cast::<sys::FuncExpr>(policy(table, names::GATE)?.qual)?;
            let meaning = |call: &sys::FuncExpr| Constant::of(item(call.args, 0), extension).map(Constant::meaning);
            let (Meaning::Rules(rules), Meaning::Gate(gate)) = (meaning(stored)?, meaning(gate)?) else { return None };
            let (context, is_complete) = (OwnedContext::new(), rules.misfit.is_none() && has_all_policies(table, gate));
            let (arguments, descriptor) =
                context.hold(|| (copy(stored.args), sys::CreateTupleDescCopyConstr((*table).rd_att)));
            let array = |index| {
                cast::<sys::ArrayExpr>(item::<Node>(arguments, index)).map(|array| items::<Node>(array.elements))
            };
            let stored = array(1)?;
            let conditions = context.hold(|| stored.map(|one| sys::without_virtual_columns(one, table)).collect());
            let relation = (*table).rd_id;
            let mut protection = Self {
                relation,
                rules,
                gate,
                is_complete,
                family: Family::read(relation, watch),
                columns: columns(descriptor),
                masks: Vec::new(),
                has_other_policies: has_other_policies(table),
                column_slots: array(2)?.flat_map(|test| mentioned_columns(test)).collect(),
                conditions,
                descriptor,
                evaluation: Evaluation::default(),
                context,
            };
            protection.masks = protection.find_masks(watch);
            Some(protection)
        }
    }

    /// A generated column is masked wherever a column that it is computed from is.
    fn find_masks(&self, watch: &mut Watch) -> Vec<(i16, Vec<Slot>)> {
        let properties = self.rules.properties.iter();
        let masked: Vec<(&String, Slot)> =
            properties.filter_map(|property| Some((&self.column(property.column).name, property.read?))).collect();
        if masked.is_empty() {
            return Vec::new();
        }
        let derivations = family::derivations(self.relation, watch);
        let mask = |column: &TableColumn| {
            let computed_from = derivations.iter().filter(|(name, _)| *name == column.name).map(|(_, source)| source);
            let sources: Vec<&String> = computed_from.chain([&column.name]).collect();
            let slots: Vec<Slot> =
                masked.iter().filter(|(name, _)| sources.contains(name)).map(|(_, slot)| *slot).collect();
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
    // SAFETY: the table is open.
    unsafe { policies(table) }.any(|(name, policy)| !policy.permissive && !is_ours(name))
}

/// Whether the table has any RLS policy that is not this extension's, permissive or not.
///
/// # Safety
/// `table` must be open.
pub(super) unsafe fn has_policies_of_others(table: Relation) -> bool {
    // SAFETY: the table is open.
    unsafe { policies(table) }.any(|(name, _)| !is_ours(name))
}

fn is_ours(policy: &[u8]) -> bool {
    names::policies().any(|ours| ours.as_bytes() == policy)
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
unsafe fn guarded_events(table: Relation, extension: &Extension, enabled: u8) -> u32 {
    // SAFETY: the table is open.
    before_row_events(unsafe { triggers(table) }.iter().filter(|trigger| {
        let unconditional = trigger.tgqual.is_null() && trigger.tgnattr == 0;
        trigger.tgfoid == extension.guard && trigger.tgenabled as u8 == enabled && unconditional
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
    if let Some(misfit) = Protection::governing(relation).and_then(|protection| protection.rules.misfit.clone()) {
        let message = format!("table \"{}\" is closed until the policy fits it", catalog::relation_name(relation).name);
        Error::damaged(message).detail(misfit.detail).hint(misfit.hint).raise();
    }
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
