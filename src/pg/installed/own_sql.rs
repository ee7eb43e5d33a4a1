//! Runs the extension's own SQL, which reads the catalog and the extension's tables.

use super::extension::Extension;
use crate::pg::ffi::call::Cells;
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::role::{self, Purpose};
use crate::pg::ffi::spi::{self, Mode};
use crate::pg::ffi::storage;
use crate::pg::ffi::sys::Oid;

/// Runs the extension's own SQL as its owner. It sees the latest data, as the catalog that it goes with does.
pub fn sql(sql: &str, parameters: &[Option<&str>]) -> Vec<Cells> {
    as_administrator(Extension::get().owner, || spi::run(Mode::Latest, sql, parameters))
}

/// Does the same as [`sql`], for a query that gives one JSON value.
pub fn json<T: serde::de::DeserializeOwned>(sql: &str, parameters: &[Option<&str>]) -> T {
    as_administrator(Extension::get().owner, || spi::json(Mode::Latest, sql, parameters))
}

/// Runs `work` as `role`, under the settings that the compiler's SQL is written for.
pub fn as_administrator<T>(role: Oid, work: impl FnOnce() -> T) -> T {
    let mut given = vec![(c"search_path", c"pg_catalog, pg_temp"), (c"check_function_bodies", c"on"), (c"jit", c"off")];
    // The rules concern only local tables. Citus would send their functions to its workers, and misquote the names.
    given.extend(storage::has_citus().then_some((c"citus.enable_ddl_propagation", c"off")));
    role::run_as(role, Purpose::Reading, || fixed::with(Extent::All, &given, work))
}
