//! Asks the catalog without SQL, which can also be done while planning.

use std::ffi::CString;

use super::boundary::{c_string, protect, required_text, text};
use super::datum::{DatumType, elements, payload};
use super::error::{Error, code};
use super::nodes::{any_node, cast, oids};
use super::sys::{self, Datum, Oid, SysCacheIdentifier, raw};
use crate::lang::catalog::QualifiedName;

pub const PG_POLICY: u32 = 3256;
/// The catalog `pg_statistic`.
pub const STATISTICS: Oid = sys::StatisticRelationId;
/// The catalog `pg_statistic_ext_data`.
pub const EXTENDED_STATISTICS: Oid = Oid::from_u32(3429);
const PG_DEPEND: u32 = 2608;
const PG_DEPEND_BY_REFERENCE: u32 = 2674;
const PG_INHERITS: u32 = 2611;
const PG_INHERITS_BY_CHILD: u32 = 2680;

/// A function's row of pg_proc.
pub struct Procedure {
    pub oid: Oid,
    pub name: String,
    pub schema: Oid,
    pub owner: Oid,
    pub language: Oid,
    pub volatility: u8,
    pub parameters: Vec<Oid>,
    pub result: Oid,
}

impl Procedure {
    pub fn is_sql(function: Oid) -> bool {
        Self::with_oid(function).is_some_and(|function| function.language.to_u32() == sys::SQL_LANGUAGE)
    }

    /// # Safety
    /// `tuple` must be a live row of pg_proc.
    unsafe fn read(tuple: sys::HeapTuple) -> Self {
        // SAFETY: the tuple is a row of pg_proc.
        unsafe {
            let row = &*sys::heap_tuple_get_struct::<sys::FormData_pg_proc>(tuple);
            Self {
                oid: row.oid,
                name: required_text(row.proname.data.as_ptr()),
                schema: row.pronamespace,
                owner: row.proowner,
                language: row.prolang,
                volatility: row.provolatile as u8,
                parameters: row.proargtypes.values.as_slice(row.pronargs as usize).to_vec(),
                result: row.prorettype,
            }
        }
    }

    pub fn with_oid(oid: Oid) -> Option<Self> {
        // SAFETY: the cache holds rows of pg_proc.
        unsafe { cached(SysCacheIdentifier::PROCOID, oid, |tuple| Self::read(tuple)) }
    }

    /// Lists every function that did not come with PostgreSQL.
    pub fn all() -> Vec<Self> {
        // SAFETY: this is a system catalog.
        let all = unsafe { scan(sys::ProcedureRelationId.to_u32(), None, &[], 1) };
        all.into_iter().filter(|oid| !sys::is_built_in(*oid)).filter_map(Self::with_oid).collect()
    }

    /// The number by which a plan's dependencies name this function.
    pub fn hash(&self) -> u32 {
        let none = Datum::null();
        // SAFETY: the cache has one key, an OID.
        unsafe { sys::GetSysCacheHashValue(SysCacheIdentifier::PROCOID as _, self.oid.into(), none, none, none) }
    }

    /// Whether it is written in C.
    pub fn is_compiled(&self) -> bool {
        [sys::C_LANGUAGE, sys::INTERNAL_LANGUAGE].contains(&self.language.to_u32())
    }

    /// Finds a function whose name is not overloaded.
    pub fn named(schema: Oid, name: &str) -> Option<Self> {
        let (name, none) = (c_string(name), Datum::null());
        // SAFETY: the list holds `n_members` rows of pg_proc, and is released.
        unsafe {
            let list =
                sys::SearchSysCacheList(SysCacheIdentifier::PROCNAMEARGSNSP as _, 1, name.as_ptr().into(), none, none);
            let members = (*list).members.as_slice((*list).n_members as usize);
            let found =
                members.iter().map(|member| Self::read(&raw mut (**member).tuple)).find(|found| found.schema == schema);
            sys::ReleaseCatCacheList(list);
            found
        }
    }

    /// Whether the function has a SET clause for this setting.
    pub fn sets(&self, setting: &str) -> bool {
        let prefix = format!("{setting}=");
        let cache = SysCacheIdentifier::PROCOID;
        // SAFETY: the cache holds rows of pg_proc, whose `proconfig` is null or an array of text.
        unsafe {
            cached(cache, self.oid, |tuple| {
                let mut is_null = false;
                let clauses = sys::SysCacheGetAttr(cache as _, tuple, sys::Anum_pg_proc_proconfig as _, &mut is_null);
                let names_it = |clause| payload(clause).starts_with(prefix.as_bytes());
                !is_null && elements(clauses).1.into_iter().flatten().any(names_it)
            }) == Some(true)
        }
    }

    pub fn parameter_types(&self) -> Vec<DatumType> {
        self.parameters.iter().copied().map(DatumType::of).collect()
    }
}

/// Passes the row with this OID in a system cache to `read`, if there is one.
///
/// # Safety
/// The one key of `cache` must be an OID. `read` must not keep the row.
pub(super) unsafe fn cached<T>(
    cache: SysCacheIdentifier::Type,
    oid: Oid,
    read: impl FnOnce(sys::HeapTuple) -> T,
) -> Option<T> {
    // SAFETY: the cache has one key, an OID, and the row is released.
    unsafe {
        let tuple = sys::SearchSysCache1(cache as _, oid.into());
        (!tuple.is_null()).then(|| {
            let result = read(tuple);
            sys::ReleaseSysCache(tuple);
            result
        })
    }
}

/// Whether the function is written in SQL and returns a set, so that the planner may inline it.
pub fn is_sql_set(function: Oid) -> bool {
    // SAFETY: an unknown function raises an error.
    let returns_set = unsafe { sys::get_func_retset(function) };
    returns_set && Procedure::is_sql(function)
}

/// Returns a call's arguments in the order of the parameters, with the defaults of those that it leaves out.
///
/// # Safety
/// `call` must be a live expression that has been analysed.
pub unsafe fn all_arguments(call: &sys::FuncExpr) -> *mut sys::List {
    // SAFETY: the cache holds rows of pg_proc, and the call's own list is not changed.
    unsafe {
        let expand = |tuple| sys::expand_function_arguments(call.args, false, call.funcresulttype, tuple);
        cached(SysCacheIdentifier::PROCOID, call.funcid, expand).unwrap_or(call.args)
    }
}

pub fn schema(name: &str) -> Option<Oid> {
    // SAFETY: the name is only read.
    Some(unsafe { sys::get_namespace_oid(c_string(name).as_ptr(), true) }).filter(|oid| *oid != Oid::INVALID)
}

/// A type's owner and schema.
pub fn origin_of_type(ty: Oid) -> Option<(Oid, Oid)> {
    // SAFETY: the cache holds rows of pg_type.
    unsafe {
        cached(SysCacheIdentifier::TYPEOID, ty, |tuple| {
            let row = &*sys::heap_tuple_get_struct::<sys::FormData_pg_type>(tuple);
            (row.typowner, row.typnamespace)
        })
    }
}

pub fn element_type(array: Oid) -> Option<DatumType> {
    // SAFETY: the result is invalid for a type that is not an array.
    Some(unsafe { sys::get_element_type(array) }).filter(|oid| *oid != Oid::INVALID).map(DatumType::of)
}

/// A relation's row of pg_class.
#[derive(Clone, Copy)]
pub struct Class {
    pub kind: u8,
    pub owner: Oid,
    pub access_method: Oid,
    pub temporary: bool,
    pub row_security: bool,
    pub has_children: bool,
    pub has_rules: bool,
}

impl Class {
    /// An ordinary table that holds all of its rows itself.
    pub fn is_leaf(self) -> bool {
        self.kind == sys::RELKIND_RELATION && !self.has_children
    }

    pub fn is_view(&self) -> bool {
        self.kind == sys::RELKIND_VIEW
    }
}

pub fn class(relation: Oid) -> Option<Class> {
    // SAFETY: the cache holds rows of pg_class.
    unsafe {
        cached(SysCacheIdentifier::RELOID, relation, |tuple| {
            let row = &*sys::heap_tuple_get_struct::<sys::FormData_pg_class>(tuple);
            Class {
                kind: row.relkind as u8,
                owner: row.relowner,
                access_method: row.relam,
                temporary: row.relpersistence as u8 == sys::RELPERSISTENCE_TEMP,
                row_security: row.relrowsecurity,
                has_children: row.relhassubclass,
                has_rules: row.relhasrules,
            }
        })
    }
}

/// Raises an error if the relation has been dropped.
pub fn relation_named(name: &QualifiedName) -> Option<Oid> {
    let (schema, name) = (schema(&name.schema)?, c_string(&name.name));
    // SAFETY: the name is only read.
    Some(unsafe { sys::get_relname_relid(name.as_ptr(), schema) }).filter(|oid| *oid != Oid::INVALID)
}

pub fn relation_name(relation: Oid) -> QualifiedName {
    // SAFETY: each is a C string, or null for a relation that does not exist.
    let (schema, name) =
        unsafe { (text(sys::get_namespace_name(sys::get_rel_namespace(relation))), text(sys::get_rel_name(relation))) };
    let Some((schema, name)) = schema.zip(name) else {
        Error::new(code::UNKNOWN_TABLE, format!("relation with OID {} does not exist", relation.to_u32())).raise()
    };
    QualifiedName { schema, name }
}

/// Whether all changes to the relation's rows show in snapshots and in its writers' locks.
pub fn changes_are_tracked(relation: Oid) -> bool {
    let ordinary = |class: Class| !class.temporary && b"rpvm".contains(&class.kind);
    relation.to_u32() >= sys::FirstNormalObjectId && class(relation).is_some_and(ordinary)
}

/// Keeps the relation's definition as it is until the transaction ends.
pub fn lock(relation: Oid) {
    // SAFETY: locking a relation that does not exist is harmless.
    unsafe { sys::LockRelationOid(relation, sys::AccessShareLock as _) }
}

/// Returns one OID column of the rows of a catalog whose OID columns have these values. Columns count from 1.
///
/// # Safety
/// `catalog` must be a system catalog, `index` one of its indexes, and each key one of its OID columns.
pub(super) unsafe fn scan(catalog: u32, index: Option<u32>, keys: &[(i16, Oid)], wanted: usize) -> Vec<Oid> {
    // SAFETY: the caller vouches for the catalog, the index and the keys.
    unsafe { scan_with(catalog, index, keys, |values, _| Some(Oid::from(values[wanted - 1].value() as u32))) }
}

/// Scans as [`scan`] does. `read` gets each row's values, and which of them are null.
///
/// # Safety
/// `catalog` must be a system catalog, `index` one of its indexes, and each key one of its OID columns.
pub(super) unsafe fn scan_with<T>(
    catalog: u32,
    index: Option<u32>,
    keys: &[(i16, Oid)],
    read: impl Fn(&[Datum], &[bool]) -> Option<T>,
) -> Vec<T> {
    // SAFETY: the named columns are OIDs, and the buffers have one place for each column.
    unsafe {
        let mut scan_keys = vec![sys::ScanKeyData::default(); keys.len()];
        for (key, (column, value)) in scan_keys.iter_mut().zip(keys) {
            sys::ScanKeyInit(key, *column, sys::BTEqualStrategyNumber as _, sys::F_OIDEQ.into(), (*value).into());
        }
        let table = sys::table_open(catalog.into(), sys::AccessShareLock as _);
        let width = (*(*table).rd_att).natts as usize;
        let (mut values, mut nulls, mut found) = (vec![Datum::null(); width], vec![false; width], Vec::new());
        let (by, latest) = (index.map_or(Oid::INVALID, Oid::from), std::ptr::null_mut());
        let scan =
            sys::systable_beginscan(table, by, index.is_some(), latest, keys.len() as i32, scan_keys.as_mut_ptr());
        while let Some(tuple) = sys::systable_getnext(scan).as_mut() {
            sys::heap_deform_tuple(tuple, (*table).rd_att, values.as_mut_ptr(), nulls.as_mut_ptr());
            found.extend(read(&values, &nulls));
        }
        sys::systable_endscan(scan);
        sys::table_close(table, sys::AccessShareLock as _);
        found
    }
}

pub fn parents(relation: Oid) -> Vec<Oid> {
    const CHILD: i16 = 1;
    const PARENT: usize = 2;
    // SAFETY: the index is that of the catalog, and the child is an OID.
    unsafe { scan(PG_INHERITS, Some(PG_INHERITS_BY_CHILD), &[(CHILD, relation)], PARENT) }
}

/// The relation's parents, their parents, and so on.
pub fn ancestors(relation: Oid) -> Vec<Oid> {
    parents(relation).into_iter().flat_map(|parent| [parent].into_iter().chain(ancestors(parent))).collect()
}

/// Makes every backend forget what it has cached about the relation, plans included, once this transaction commits.
pub fn invalidate(relation: Oid) {
    // SAFETY: this only queues a message, or raises an error for an unknown relation.
    unsafe { sys::CacheInvalidateRelcacheByRelid(relation) }
}

/// Pairs the name of each generated column with that of each column that it is computed from. It takes no lock on the
/// table.
pub fn generated_columns(table: Oid) -> Vec<(String, String)> {
    const PG_ATTRDEF: u32 = 2604;
    const BY_TABLE: u32 = 2656;
    // SAFETY: the catalog's columns are an OID, the table's OID, the column's number and a node tree. The cache holds
    // rows of pg_attribute, and each is released.
    unsafe {
        let column = |number: i16| {
            let tuple = sys::SearchSysCacheAttNum(table, number).as_mut()?;
            let row = &*sys::heap_tuple_get_struct::<sys::FormData_pg_attribute>(tuple);
            let found = (required_text(row.attname.data.as_ptr()), row.attgenerated != 0);
            sys::ReleaseSysCache(tuple);
            Some(found)
        };
        let generated = scan_with(PG_ATTRDEF, Some(BY_TABLE), &[(2, table)], |values, _| {
            let [_, _, number, expression] = values else { return None };
            let (name, _) = column(number.value() as i16).filter(|(_, is_generated)| *is_generated)?;
            let mut pairs = Vec::new();
            any_node(sys::stringToNode(sys::text_to_cstring(expression.cast_mut_ptr())).cast(), &mut |node| {
                let source = cast::<sys::Var>(node).and_then(|source| column(source.varattno));
                pairs.extend(source.map(|(source, _)| (name.clone(), source)));
                false
            });
            Some(pairs)
        });
        generated.concat()
    }
}

/// The relation, its partitions and its children, at any depth.
pub fn family(relation: Oid) -> Vec<Oid> {
    // SAFETY: the result is a list of OIDs.
    unsafe { oids(protect(|| raw::find_all_inheritors(relation, sys::NoLock as _, std::ptr::null_mut()))).collect() }
}

pub fn functions_that_depend_on(relation: Oid) -> impl Iterator<Item = Procedure> {
    const CLASS: usize = 1;
    const OBJECT: usize = 2;
    const REFERENCED_CLASS: i16 = 4;
    const REFERENCED_OBJECT: i16 = 5;
    let keys = [(REFERENCED_CLASS, sys::RelationRelationId), (REFERENCED_OBJECT, relation)];
    // SAFETY: the index is that of the catalog, and both keys are OIDs.
    let column = |wanted| unsafe { scan(PG_DEPEND, Some(PG_DEPEND_BY_REFERENCE), &keys, wanted) };
    let (classes, objects) = (column(CLASS), column(OBJECT));
    let functions = classes.into_iter().zip(objects).filter(|(class, _)| *class == sys::ProcedureRelationId);
    functions.filter_map(|(_, function)| Procedure::with_oid(function))
}

/// The tables with an RLS policy of this name whose USING passes the test. None of them is opened or locked.
pub fn tables_with_policy(name: &str, test: impl Fn(*mut sys::Node) -> bool) -> Vec<Oid> {
    find_policies(None, name, test)
}

/// The same question for one table.
pub fn has_policy(table: Oid, name: &str, test: impl Fn(*mut sys::Node) -> bool) -> bool {
    !find_policies(Some(table), name, test).is_empty()
}

fn find_policies(table: Option<Oid>, name: &str, test: impl Fn(*mut sys::Node) -> bool) -> Vec<Oid> {
    const BY_TABLE: u32 = 3258;
    const NAME: usize = 1;
    const TABLE: usize = 2;
    const USING: usize = 6;
    // SAFETY: these columns are a name, an OID and a node tree.
    unsafe {
        scan_with(
            PG_POLICY,
            table.map(|_| BY_TABLE),
            table.map(|table| (TABLE as i16 + 1, table)).as_slice(),
            |values, nulls| {
                let using = || sys::stringToNode(sys::text_to_cstring(values[USING].cast_mut_ptr())).cast();
                let is_named = text(values[NAME].cast_mut_ptr()).is_some_and(|own| own == name);
                (is_named && !nulls[USING] && test(using())).then(|| Oid::from(values[TABLE].value() as u32))
            },
        )
    }
}

/// The table that an index or an extended statistics object describes.
pub fn described_table(object: Oid, extended: bool) -> Option<Oid> {
    // SAFETY: the cache holds rows of pg_statistic_ext; the other call gives an invalid OID for what is no index.
    unsafe {
        if extended {
            // Its first two columns are its own OID and the table's.
            let table = |tuple| (*sys::heap_tuple_get_struct::<[Oid; 2]>(tuple))[1];
            return cached(SysCacheIdentifier::STATEXTOID, object, table);
        }
        Some(sys::IndexGetRelation(object, true)).filter(|table| *table != Oid::INVALID).or(Some(object))
    }
}

/// What the hooks need to know of a function. Reading it allocates nothing.
#[derive(Clone, Copy)]
pub struct Traits {
    pub oid: Oid,
    pub schema: Oid,
    pub owner: Oid,
    pub language: u32,
    pub is_definer: bool,
    pub is_trigger: bool,
    pub is_event_trigger: bool,
    pub is_volatile: bool,
    pub has_settings: bool,
}

impl Traits {
    pub fn of(oid: Oid) -> Option<Self> {
        // SAFETY: the cache holds rows of pg_proc.
        unsafe {
            cached(SysCacheIdentifier::PROCOID, oid, |tuple| {
                let row = &*sys::heap_tuple_get_struct::<sys::FormData_pg_proc>(tuple);
                Self {
                    oid,
                    schema: row.pronamespace,
                    owner: row.proowner,
                    language: row.prolang.to_u32(),
                    is_definer: row.prosecdef,
                    is_trigger: row.prorettype == sys::TRIGGEROID,
                    is_event_trigger: row.prorettype == sys::EVENT_TRIGGEROID,
                    is_volatile: row.provolatile as u8 == sys::PROVOLATILE_VOLATILE,
                    has_settings: !sys::heap_attisnull(tuple, sys::Anum_pg_proc_proconfig as _, std::ptr::null_mut()),
                }
            })
        }
    }

    /// Whether it would run another role's code with the privileges of whoever sets it off.
    pub fn is_borrowed_by(&self, role: Oid) -> bool {
        !self.is_definer && !super::role::has_privileges_of(role, self.owner)
    }
}

pub struct Trigger {
    pub table: Oid,
    pub function: Oid,
    pub is_deferrable: bool,
}

/// The database's triggers, without those of constraints. No table is opened or locked.
pub fn triggers() -> Vec<Trigger> {
    let column = |number: u32| number as usize - 1;
    let (table, function) = (column(sys::Anum_pg_trigger_tgrelid), column(sys::Anum_pg_trigger_tgfoid));
    let (internal, deferrable) = (column(sys::Anum_pg_trigger_tgisinternal), column(sys::Anum_pg_trigger_tgdeferrable));
    let read = |values: &[Datum], _: &[bool]| {
        let (oid, flag) = (|at: usize| Oid::from(values[at].value() as u32), |at: usize| values[at].value() as u8 != 0);
        (!flag(internal)).then(|| Trigger {
            table: oid(table),
            function: oid(function),
            is_deferrable: flag(deferrable),
        })
    };
    // SAFETY: there are no keys, and the columns are read as their types.
    unsafe { scan_with(sys::TriggerRelationId.to_u32(), None, &[], read) }
}

/// The names and values that ALTER DATABASE has set for this database, and then those of ALTER ROLE ALL.
pub fn database_settings() -> Vec<(CString, CString)> {
    const PG_DB_ROLE_SETTING: u32 = 2964;
    const CONFIGURATION: usize = 2;
    // SAFETY: the first two columns are the database and the role, and the third is null or an array of text.
    unsafe {
        let read = |values: &[Datum], nulls: &[bool]| {
            let pair = |clause| {
                let clause = String::from_utf8_lossy(payload(clause));
                clause.split_once('=').map(|(name, value)| (c_string(name), c_string(value)))
            };
            let pairs = || elements(values[CONFIGURATION]).1.into_iter().flatten().filter_map(pair).collect::<Vec<_>>();
            (!nulls[CONFIGURATION]).then(pairs)
        };
        let of = |database| scan_with(PG_DB_ROLE_SETTING, None, &[(1, database), (2, Oid::INVALID)], read);
        [sys::MyDatabaseId, Oid::INVALID].into_iter().flat_map(of).flatten().collect()
    }
}

pub fn has_temporary_schema() -> bool {
    let (mut schema, mut toast_schema) = (Oid::INVALID, Oid::INVALID);
    // SAFETY: this reads two variables.
    unsafe { raw::GetTempNamespaceState(&mut schema, &mut toast_schema) };
    schema != Oid::INVALID
}

pub fn is_catalog(relation: Oid) -> bool {
    // SAFETY: the result is invalid for a relation that does not exist.
    sys::is_built_in(relation) && unsafe { sys::get_rel_namespace(relation) }.to_u32() == sys::PG_CATALOG_NAMESPACE
}

pub fn is_plpgsql(language: u32) -> bool {
    // SAFETY: the result is invalid if the language has been dropped.
    !sys::is_built_in_language(language)
        && unsafe { sys::get_language_oid(c"plpgsql".as_ptr(), true) }.to_u32() == language
}

/// The schemas that are searched now, apart from the temporary one.
pub fn search_path() -> Vec<Oid> {
    // SAFETY: no more OIDs are written than there is room for.
    unsafe {
        let mut path = vec![Oid::INVALID; sys::fetch_search_path_array(std::ptr::null_mut(), 0) as usize];
        sys::fetch_search_path_array(path.as_mut_ptr(), path.len() as i32);
        path
    }
}
