//! Finds out what a DDL command is about to do, and what it has touched.
//!
//! Whatever changes a relation must invalidate its entry in the relation cache. So those invalidations tell which
//! relations any command has changed, by cascade too, and no list of commands is needed.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ptr::null_mut;

use super::boundary::{required_text, text};
use super::global::Global;
use super::nodes::{cells, item, items};
use super::sys::{self, AlterTableType, Datum, List, Node, NodeTag, ObjectType, Oid};
use super::{catalog, role};

/// What has to be known of a command before it runs.
#[derive(Default)]
pub struct Command {
    /// Whether it may change or drop something that exists.
    pub alters: bool,
    /// The table, locked by its owner, and the columns that get another type.
    pub retypes: Option<(Oid, Vec<String>)>,
    pub drops_constraint: bool,
    /// Whether it turns row security or triggers on or off.
    pub switches: bool,
    /// The table from which it drops an RLS policy or a trigger.
    pub strips: Option<Oid>,
}

/// What a command has changed.
#[derive(Default)]
pub struct Touched {
    /// The relations that it created, changed or dropped, without temporary ones.
    pub relations: BTreeSet<u32>,
    pub created: BTreeSet<u32>,
    pub functions_or_schemas: bool,
    /// A relation cannot be asked whether it was temporary once it has been dropped.
    temporary: BTreeSet<u32>,
}

/// It is never borrowed across a call to PostgreSQL.
static TOUCHED: Global<RefCell<Option<Touched>>> = Global::new(RefCell::new(None));

/// Whether a statement is DDL, and neither a part of another command nor of an extension's script.
///
/// # Safety
/// `statement` must be a live utility statement.
pub unsafe fn is_ddl(statement: *mut Node, context: sys::ProcessUtilityContext::Type) -> bool {
    // SAFETY: the statement is only read. One that ends a failed transaction is not DDL, and is told by its tag alone.
    unsafe {
        context != sys::ProcessUtilityContext::PROCESS_UTILITY_SUBCOMMAND
            && !sys::creating_extension
            && !sys::IsBinaryUpgrade
            && TOUCHED.borrow().is_none()
            && sys::GetCommandLogLevel(statement) == sys::LogStmtLevel::LOGSTMT_DDL
            && (*statement).type_ != NodeTag::T_PrepareStmt
    }
}

impl Command {
    /// # Safety
    /// `statement` must be a live utility statement.
    pub unsafe fn read(statement: *mut Node) -> Self {
        // SAFETY: the statement is read as its kind.
        unsafe {
            match (*statement).type_ {
                NodeTag::T_AlterTableStmt => Self::of_alter_table(statement.cast()),
                NodeTag::T_DropStmt => Self::of_drop(&*statement.cast()),
                NodeTag::T_RenameStmt | NodeTag::T_AlterObjectSchemaStmt | NodeTag::T_AlterPolicyStmt => {
                    Self { alters: true, ..Self::default() }
                }
                _ => Self::default(),
            }
        }
    }

    /// # Safety
    /// `statement` must be live.
    unsafe fn of_alter_table(statement: *mut sys::AlterTableStmt) -> Self {
        use AlterTableType::*;
        let switches = [
            AT_DisableRowSecurity,
            AT_NoForceRowSecurity,
            AT_EnableTrig,
            AT_EnableReplicaTrig,
            AT_DisableTrig,
            AT_EnableTrigAll,
            AT_DisableTrigAll,
            AT_EnableTrigUser,
            AT_DisableTrigUser,
        ];
        let (mut command, mut retyped) = (Self { alters: true, ..Self::default() }, Vec::new());
        // SAFETY: the list holds subcommands, and one that changes a type names its column. The look-up is the one
        // that the command itself starts with: it checks the owner before it locks.
        unsafe {
            for part in items::<sys::AlterTableCmd>((*statement).cmds).map(|part| &*part) {
                if part.subtype == AT_AlterColumnType {
                    retyped.push(required_text(part.name));
                }
                command.drops_constraint |= part.subtype == AT_DropConstraint;
                command.switches |= switches.contains(&part.subtype);
            }
            if !retyped.is_empty() {
                let table = sys::AlterTableLookupRelation(statement, sys::AccessExclusiveLock as _);
                command.retypes = (table != Oid::INVALID).then_some((table, retyped));
            }
        }
        command
    }

    /// # Safety
    /// The lists of `statement` must be live.
    unsafe fn of_drop(statement: &sys::DropStmt) -> Self {
        let mut command = Self { alters: !statement.concurrent, ..Self::default() };
        if [ObjectType::OBJECT_POLICY, ObjectType::OBJECT_TRIGGER].contains(&statement.removeType) {
            // SAFETY: such a command has one object, which is a list of the table's name and its own.
            let table = unsafe {
                let name = item::<List>(statement.objects, 0);
                let name = sys::list_truncate(sys::list_copy(name), cells(name).len() as i32 - 1);
                sys::RangeVarGetRelidExtended(
                    sys::makeRangeVarFromNameList(name),
                    sys::NoLock as _,
                    sys::RVROption::RVR_MISSING_OK as _,
                    None,
                    null_mut(),
                )
            };
            let is_own = catalog::class(table).is_some_and(|it| role::has_privileges_of(role::current(), it.owner));
            command.strips = is_own.then_some(table);
        }
        command
    }
}

/// Ends the observation of a command, also of one that fails.
struct Observing;

impl Drop for Observing {
    fn drop(&mut self) {
        TOUCHED.take();
    }
}

/// Runs a command, and returns what it has touched.
pub fn observe(run: impl FnOnce()) -> Touched {
    TOUCHED.replace(Some(Touched::default()));
    let _stop = Observing;
    run();
    // SAFETY: the command is over. This delivers the invalidations that it has queued.
    unsafe { sys::CommandCounterIncrement() };
    let mut touched = TOUCHED.take().unwrap_or_default();
    // Other sessions' invalidations arrive too, but only for relations that this one has not locked against them.
    let is_locked = |relation| {
        (sys::ShareUpdateExclusiveLock..=sys::AccessExclusiveLock).any(|mode| sys::holds_lock(relation, mode))
    };
    let matters = |class: catalog::Class| !class.temporary && b"rpvmf".contains(&class.kind);
    touched.relations.retain(|id| is_locked((*id).into()) && catalog::class((*id).into()).is_none_or(matters));
    touched.relations.retain(|id| !touched.temporary.contains(id));
    touched.created.retain(|id| touched.relations.contains(id));
    touched
}

/// Notes an object that the running command has created, changed or dropped.
pub fn note_object(class: Oid, object: Oid, is_new: bool) {
    let is_asked = TOUCHED.borrow().is_some() && !is_new && class == sys::RelationRelationId;
    let is_temporary = is_asked && catalog::class(object).is_some_and(|class| class.temporary);
    if let Some(touched) = TOUCHED.borrow_mut().as_mut() {
        touched.temporary.extend(is_temporary.then_some(object.to_u32()));
        touched.functions_or_schemas |= [sys::ProcedureRelationId, sys::NamespaceRelationId].contains(&class);
        if is_new && class == sys::RelationRelationId {
            touched.created.insert(object.to_u32());
        }
    }
}

extern "C-unwind" fn on_relation_change(_: Datum, relation: Oid) {
    if let Ok(mut touched) = TOUCHED.try_borrow_mut()
        && let Some(touched) = touched.as_mut()
        && !sys::is_built_in(relation)
    {
        touched.relations.insert(relation.to_u32());
    }
}

/// Whether a superuser is running the output of `pg_dump`, which always begins by making these settings.
pub fn is_restore() -> bool {
    // SAFETY: this reads two settings, of which the second is null or a C string.
    let (checks_bodies, path) = unsafe { (sys::check_function_bodies, text(sys::namespace_search_path)) };
    !checks_bodies && path.is_some_and(|path| path.is_empty()) && role::is_superuser(role::current())
}

/// Gives `work` a snapshot. There is none at a commit, or after a command that ends transactions itself.
pub fn with_snapshot<T>(work: impl FnOnce() -> T) -> T {
    // SAFETY: a transaction is in progress, and its end removes the snapshot if `work` fails.
    unsafe { sys::PushActiveSnapshot(sys::GetTransactionSnapshot()) };
    let result = work();
    // SAFETY: this is the snapshot from above.
    unsafe { sys::PopActiveSnapshot() };
    result
}

pub fn install() {
    // SAFETY: the callback touches only the static above.
    unsafe { sys::CacheRegisterRelcacheCallback(Some(on_relation_change), Datum::null()) };
}
