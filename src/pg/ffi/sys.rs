//! Re-exports pgrx's bindings, and adds what they lack and what differs between major versions.

use std::ffi::{c_char, c_int, c_void};

pub use pgrx::pg_sys::*;

/// The B-tree operator family of all integer types.
pub const INTEGER_OPERATORS: Oid = Oid::from_u32(1976);
pub const INTERNAL_LANGUAGE: u32 = 12;
pub const C_LANGUAGE: u32 = 13;
pub const SQL_LANGUAGE: u32 = 14;
pub const BYTEA_AS_HEX: c_int = 1;

/// Whether it is `internal` or `c`.
pub fn is_compiled_language(language: u32) -> bool {
    language <= C_LANGUAGE
}

/// Whether it is one of those, or `sql`.
pub fn is_built_in_language(language: u32) -> bool {
    language <= SQL_LANGUAGE
}

pub fn is_built_in(object: Oid) -> bool {
    object.to_u32() < FirstNormalObjectId
}

/// Functions as C declares them, without pgrx's guard. Unless one cannot fail, call it inside
/// [`super::boundary::protect`].
pub mod raw {
    use super::*;

    pub type Walker = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> bool;
    pub type CostEstimator = unsafe extern "C-unwind" fn(
        *mut PlannerInfo,
        *mut IndexPath,
        f64,
        *mut f64,
        *mut f64,
        *mut f64,
        *mut f64,
        *mut f64,
    );
    pub type Mutator = unsafe extern "C-unwind" fn(*mut Node, *mut c_void) -> *mut Node;

    unsafe extern "C-unwind" {
        pub static mut bytea_output: c_int;
        pub static mut GinFuzzySearchLimit: c_int;

        pub fn errstart(level: c_int, domain: *const c_char) -> bool;
        pub fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
        pub fn errcode(code: c_int) -> c_int;
        pub fn errmsg(format: *const c_char, ...) -> c_int;
        pub fn errdetail(format: *const c_char, ...) -> c_int;
        pub fn errhint(format: *const c_char, ...) -> c_int;
        pub fn err_generic_string(field: c_int, text: *const c_char) -> c_int;
        pub fn pg_re_throw() -> !;
        pub fn stack_is_too_deep() -> bool;
        pub fn InNoForceRLSOperation() -> bool;
        pub fn ResetPlanCache();
        pub fn CheckDeadLockAlert();
        pub fn RegisterTimeout(timer: c_int, handler: unsafe extern "C-unwind" fn()) -> c_int;
        pub fn enable_timeout_every(timer: c_int, first: TimestampTz, milliseconds: c_int);
        pub fn disable_timeout(timer: c_int, keeps_indicator: bool);
        pub fn pg_trigger_depth(call: FunctionCallInfo) -> Datum;
        pub fn EstimateLibraryStateSpace() -> usize;
        pub fn sql_fn_parser_setup(state: *mut ParseState, function: *mut c_void);
        pub fn NewGUCNestLevel() -> c_int;
        pub fn pg_get_timezone_name(zone: *mut pg_tz) -> *const c_char;
        pub fn GetTempNamespaceState(schema: *mut Oid, toast_schema: *mut Oid);
        pub fn GetCurrentTimestamp() -> TimestampTz;
        pub fn GetCurrentTransactionStartTimestamp() -> TimestampTz;
        pub fn InSecurityRestrictedOperation() -> bool;
        pub fn standard_ProcessUtility(
            statement: *mut PlannedStmt,
            text: *const c_char,
            is_read_only: bool,
            context: ProcessUtilityContext::Type,
            parameters: ParamListInfo,
            environment: *mut QueryEnvironment,
            destination: *mut DestReceiver,
            completion: *mut QueryCompletion,
        );
        pub fn GetUserId() -> Oid;
        pub fn GetOuterUserId() -> Oid;
        pub fn GetUserIdAndSecContext(role: *mut Oid, context: *mut c_int);
        pub fn SetUserIdAndSecContext(role: Oid, context: c_int);
        pub fn GetCurrentStatementStartTimestamp() -> TimestampTz;
        pub fn GetTopFullTransactionIdIfAny() -> FullTransactionId;
        pub fn MemoryContextRegisterResetCallback(context: MemoryContext, callback: *mut MemoryContextCallback);
        pub fn SPI_getbinval(row: HeapTuple, descriptor: TupleDesc, number: c_int, is_null: *mut bool) -> Datum;

        #[cfg_attr(not(feature = "pg15"), link_name = "expression_tree_walker_impl")]
        pub fn expression_tree_walker(node: *mut Node, walker: Walker, context: *mut c_void) -> bool;
        #[cfg_attr(not(feature = "pg15"), link_name = "query_tree_walker_impl")]
        pub fn query_tree_walker(query: *mut Query, walker: Walker, context: *mut c_void, flags: c_int) -> bool;
        #[cfg_attr(not(feature = "pg15"), link_name = "expression_tree_mutator_impl")]
        pub fn expression_tree_mutator(node: *mut Node, mutator: Mutator, context: *mut c_void) -> *mut Node;
        #[cfg_attr(not(feature = "pg15"), link_name = "query_tree_mutator_impl")]
        pub fn query_tree_mutator(
            query: *mut Query,
            mutator: Mutator,
            context: *mut c_void,
            flags: c_int,
        ) -> *mut Query;

        pub fn standard_planner(
            query: *mut Query,
            text: *const c_char,
            options: c_int,
            parameters: ParamListInfo,
        ) -> *mut PlannedStmt;
        pub fn standard_ExecutorStart(query: *mut QueryDesc, flags: c_int);
        #[cfg(not(feature = "pg18"))]
        pub fn standard_ExecutorRun(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64, once: bool);
        #[cfg(feature = "pg18")]
        pub fn standard_ExecutorRun(query: *mut QueryDesc, direction: ScanDirection::Type, count: u64);
        pub fn btcostestimate(
            root: *mut PlannerInfo,
            path: *mut IndexPath,
            loops: f64,
            startup: *mut f64,
            total: *mut f64,
            selectivity: *mut f64,
            correlation: *mut f64,
            pages: *mut f64,
        );
        pub fn standard_ExecutorFinish(query: *mut QueryDesc);
        pub fn inline_set_returning_function(root: *mut PlannerInfo, entry: *mut RangeTblEntry) -> *mut Query;
        pub fn eval_const_expressions(root: *mut PlannerInfo, node: *mut Node) -> *mut Node;
        pub fn contain_volatile_functions(node: *mut Node) -> bool;
        pub fn find_all_inheritors(parent: Oid, lock: LOCKMODE, parents: *mut *mut List) -> *mut List;
        pub fn datumCopy(value: Datum, by_value: bool, length: c_int) -> Datum;
        pub fn datum_image_eq(left: Datum, right: Datum, by_value: bool, length: c_int) -> bool;

        pub fn raw_parser(sql: *const c_char, mode: RawParseMode::Type) -> *mut List;
        pub fn parse_analyze_fixedparams(
            statement: *mut RawStmt,
            sql: *const c_char,
            types: *const Oid,
            count: c_int,
            environment: *mut QueryEnvironment,
        ) -> *mut Query;
        pub fn SPI_execute(sql: *const c_char, read_only: bool, limit: std::ffi::c_long) -> c_int;
        pub fn SPI_prepare_cursor(sql: *const c_char, count: c_int, types: *mut Oid, options: c_int) -> SPIPlanPtr;
        pub fn SPI_execute_snapshot(
            plan: SPIPlanPtr,
            values: *mut Datum,
            nulls: *const c_char,
            snapshot: Snapshot,
            crosscheck: Snapshot,
            read_only: bool,
            fire_triggers: bool,
            limit: std::ffi::c_long,
        ) -> c_int;
    }
}

/// Points to the role whose privileges the relation is used with, if that is not the current one: a view's owner. The
/// pointer is null for an entry that needs no privileges.
///
/// # Safety
/// `entry` must be in the range table of `query`, and both must be live.
pub unsafe fn checked_as(query: *mut Query, entry: *mut RangeTblEntry) -> *mut Oid {
    // SAFETY: the entry belongs to the query.
    unsafe {
        #[cfg(feature = "pg15")]
        {
            let _ = query;
            &raw mut (*entry).checkAsUser
        }
        #[cfg(not(feature = "pg15"))]
        if (*entry).perminfoindex == 0 {
            std::ptr::null_mut()
        } else {
            &raw mut (*getRTEPermissionInfo((*query).rteperminfos, entry)).checkAsUser
        }
    }
}

/// The same role as [`checked_as`], for a relation of a plan.
///
/// # Safety
/// `entry` must be in the range table of `plan`, and need privileges.
pub unsafe fn planned_as(plan: &PlannedStmt, entry: &RangeTblEntry) -> Option<Oid> {
    #[cfg(feature = "pg15")]
    let (_, role) = (plan, entry.checkAsUser);
    #[cfg(not(feature = "pg15"))]
    // SAFETY: the entry belongs to the plan, and is only read.
    let role = unsafe { (*getRTEPermissionInfo(plan.permInfos, std::ptr::from_ref(entry).cast_mut())).checkAsUser };
    (role != Oid::INVALID).then_some(role)
}

/// Points to a column of a descriptor, counting from 1.
///
/// # Safety
/// `descriptor` must be live, and `number` between 1 and its `natts`.
pub unsafe fn attribute(descriptor: TupleDesc, number: AttrNumber) -> *mut FormData_pg_attribute {
    // SAFETY: the caller names an attribute of this descriptor.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let first = (*descriptor).attrs.as_mut_ptr();
        #[cfg(feature = "pg18")]
        let first = (*descriptor).compact_attrs.as_mut_ptr().add((*descriptor).natts as usize).cast();
        <*mut FormData_pg_attribute>::add(first, number as usize - 1)
    }
}

/// A stored row holds null for a virtual column, so an expression about range table entry 1 has to compute it.
///
/// # Safety
/// `table` must be open, and `expression` must be an expression over its columns.
pub unsafe fn without_virtual_columns(expression: *mut Node, table: Relation) -> *mut Node {
    #[cfg(feature = "pg18")]
    // SAFETY: the table is open.
    return unsafe { expand_generated_columns_in_expr(expression, table, 1) };
    #[cfg(not(feature = "pg18"))]
    {
        let _ = table;
        expression
    }
}

/// Whether this backend holds a lock of exactly this mode on the relation.
pub fn holds_lock(relation: Oid, mode: u32) -> bool {
    // SAFETY: the tag is that of a relation in this database, and the call only reads the local lock table.
    unsafe {
        let tag = LOCKTAG {
            locktag_field1: MyDatabaseId.to_u32(),
            locktag_field2: relation.to_u32(),
            locktag_field3: 0,
            locktag_field4: 0,
            locktag_type: LockTagType::LOCKTAG_RELATION as u8,
            locktag_lockmethodid: DEFAULT_LOCKMETHOD as u8,
        };
        #[cfg(any(feature = "pg15", feature = "pg16"))]
        return LockHeldByMe(&tag, mode as LOCKMODE);
        #[cfg(not(any(feature = "pg15", feature = "pg16")))]
        return LockHeldByMe(&tag, mode as LOCKMODE, false);
    }
}

pub fn may_use_schema(schema: Oid, role: Oid) -> bool {
    // SAFETY: an unknown schema raises an error.
    unsafe {
        #[cfg(feature = "pg15")]
        let result = pg_namespace_aclcheck(schema, role, ACL_USAGE as AclMode);
        #[cfg(not(feature = "pg15"))]
        let result = object_aclcheck(NamespaceRelationId, schema, role, ACL_USAGE as AclMode);
        result == AclResult::ACLCHECK_OK
    }
}
