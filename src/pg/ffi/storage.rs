//! Tells whether a relation's rows are stored and found by PostgreSQL alone.
//!
//! Citus and TimescaleDB leave no mark in `pg_class`, so their own catalogs are asked. Citus also makes its tables depend
//! on the extension, which no SQL command can do, and that test finds any other extension that does the same.

use std::ffi::CStr;
use std::fmt::{self, Display};
use std::ptr::null_mut;

use super::boundary::text;
use super::catalog::{self, scan_with};
use super::sys::{self, Oid};

/// The handlers of the foreign data wrappers that come with PostgreSQL.
const KNOWN_WRAPPERS: [&str; 2] = ["postgres_fdw_handler", "file_fdw_handler"];

/// What keeps a relation from being one of the known kinds.
#[derive(Clone, Debug)]
pub enum Obstacle {
    AccessMethod(String),
    Wrapper(String),
    Extension(String),
    Kind,
}

impl Display for Obstacle {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::AccessMethod(name) => write!(to, "uses the access method \"{name}\""),
            Self::Wrapper(name) => write!(to, "uses the foreign data wrapper \"{name}\""),
            Self::Extension(name) => write!(to, "is managed by the extension \"{name}\""),
            Self::Kind => write!(to, "is of an unknown kind"),
        }
    }
}

/// Looks at the relation alone, and not at its children or at what it reads. It takes no lock on it.
pub fn obstacle(relation: Oid) -> Option<Obstacle> {
    let class = catalog::class(relation)?;
    let own = match class.kind {
        sys::RELKIND_RELATION | sys::RELKIND_MATVIEW | sys::RELKIND_TOASTVALUE => access_method(class.access_method),
        sys::RELKIND_FOREIGN_TABLE => wrapper(relation),
        sys::RELKIND_PARTITIONED_TABLE | sys::RELKIND_VIEW | sys::RELKIND_SEQUENCE => None,
        _ => Some(Obstacle::Kind),
    };
    let manager = || {
        let named = || is_distributed(relation).then_some("citus").or(is_hypertable(relation).then_some("timescaledb"));
        required_extension(relation).or_else(|| named().map(String::from))
    };
    own.or_else(|| manager().map(Obstacle::Extension))
}

/// Whether Citus is installed in this database.
pub fn has_citus() -> bool {
    citus_tables().is_some()
}

fn access_method(method: Oid) -> Option<Obstacle> {
    // SAFETY: the name is null or a C string.
    let name = || unsafe { text(sys::get_am_name(method)) }.unwrap_or_default();
    (method != sys::HEAP_TABLE_AM_OID).then(|| Obstacle::AccessMethod(name()))
}

/// A wrapper can be given any name, so it is known by the C symbol of its handler.
fn wrapper(relation: Oid) -> Option<Obstacle> {
    const PG_FOREIGN_TABLE: u32 = 3118;
    const BY_TABLE: u32 = 3119;
    // SAFETY: the catalog's first two columns are the OIDs of the table and of its server. A server has a wrapper, and
    // the wrapper's name and its handler's symbol are null or C strings.
    unsafe {
        let server = catalog::scan(PG_FOREIGN_TABLE, Some(BY_TABLE), &[(1, relation)], 2).pop()?;
        let wrapper = &*sys::GetForeignDataWrapper((*sys::GetForeignServer(server)).fdwid);
        let (mut library, mut symbol) = (null_mut(), null_mut());
        if wrapper.fdwhandler != Oid::INVALID {
            sys::fmgr_symbol(wrapper.fdwhandler, &mut library, &mut symbol);
        }
        let is_known = text(symbol).is_some_and(|symbol| KNOWN_WRAPPERS.contains(&symbol.as_str()));
        (!is_known).then(|| Obstacle::Wrapper(text(wrapper.fdwname).unwrap_or_default()))
    }
}

/// The extension that a relation depends on, other than by being one of its members.
fn required_extension(relation: Oid) -> Option<String> {
    const PG_DEPEND: u32 = 2608;
    const BY_DEPENDER: u32 = 2673;
    let keys = [(1, sys::RelationRelationId), (2, relation)];
    // SAFETY: the keys are OID columns of that index. The other columns are those that the pattern names.
    unsafe {
        let mut extensions = scan_with(PG_DEPEND, Some(BY_DEPENDER), &keys, |values, _| {
            let [_, _, _, class, object, _, kind] = values else { return None };
            (class.value() as u32 == sys::ExtensionRelationId.to_u32() && kind.value() as u8 == b'n')
                .then(|| Oid::from(object.value() as u32))
        });
        text(sys::get_extension_name(extensions.pop()?))
    }
}

/// Another extension's catalog, with the places of those of its columns that are asked for by name and type. Anyone
/// could make a table of that name, so it counts only if it is a superuser's.
fn other_catalog<const N: usize>(schema: &str, name: &CStr, columns: [(&CStr, Oid); N]) -> Option<(u32, [usize; N])> {
    // SAFETY: the names are only read, and an unknown one gives an invalid OID or number.
    unsafe {
        let table = sys::get_relname_relid(name.as_ptr(), catalog::schema(schema)?);
        catalog::class(table).filter(|class| class.kind == sys::RELKIND_RELATION && sys::superuser_arg(class.owner))?;
        let place = |(name, ty): (&CStr, Oid)| {
            let number = sys::get_attnum(table, name.as_ptr());
            (number > 0 && sys::get_atttype(table, number) == ty).then(|| number as usize - 1)
        };
        let places: Vec<usize> = columns.into_iter().map(place).collect::<Option<_>>()?;
        Some((table.to_u32(), places.try_into().ok()?))
    }
}

fn citus_tables() -> Option<(u32, [usize; 1])> {
    other_catalog("pg_catalog", c"pg_dist_partition", [(c"logicalrelid", sys::REGCLASSOID)])
}

/// Citus lists its distributed, reference and local tables in one catalog.
fn is_distributed(relation: Oid) -> bool {
    citus_tables().is_some_and(|(tables, [place])| {
        // SAFETY: the key is a column of the type `regclass`.
        unsafe { !scan_with(tables, None, &[(place as i16 + 1, relation)], |_, _| Some(())).is_empty() }
    })
}

/// Whether the relation is a hypertable or one of its chunks, which are its children.
fn is_hypertable(relation: Oid) -> bool {
    let columns = [(c"schema_name", sys::NAMEOID), (c"table_name", sys::NAMEOID)];
    let Some((tables, [schema, name])) = other_catalog("_timescaledb_catalog", c"hypertable", columns) else {
        return false;
    };
    // SAFETY: both columns are names, and are read only where they are not null.
    let hypertables = unsafe {
        scan_with(tables, None, &[], |values, nulls| {
            let named = |place: usize| (!nulls[place]).then(|| values[place].cast_mut_ptr());
            Some(sys::get_relname_relid(named(name)?, sys::get_namespace_oid(named(schema)?, true)))
        })
    };
    hypertables.contains(&relation) || catalog::ancestors(relation).iter().any(|parent| hypertables.contains(parent))
}
