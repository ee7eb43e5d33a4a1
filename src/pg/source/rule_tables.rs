//! Finds the tables that the installed policy protects or reads, and that are not supported.

use crate::pg::ffi::catalog;
use crate::pg::ffi::sys::Oid;
use crate::pg::installed::own_sql;
use crate::pg::installed::support::{Unsupported, Usage};

/// The relations that rule queries read, through views, `BEGIN ATOMIC` functions, partitions and children. PostgreSQL
/// does not know the tables of other functions, so those are checked only when they run.
const READ: &str = include_str!("sql/rule_tables.sql");

const PROTECTED: &str =
    "SELECT to_json(ARRAY(SELECT relation::oid::bigint FROM time_permissions.installed_table ORDER BY 1))";

/// A table stands for its children, of which a hypertable may have thousands.
pub fn unsupported(usage: Usage) -> impl Iterator<Item = Unsupported> {
    let query = match usage {
        Usage::Protected => PROTECTED,
        Usage::ReadByRule => READ,
    };
    let is_topmost = |table: &Unsupported| {
        catalog::parents(table.relation).into_iter().all(|parent| Unsupported::of(parent).is_none())
    };
    own_sql::json::<Vec<u32>>(query, &[]).into_iter().map(Oid::from).filter_map(Unsupported::of).filter(is_topmost)
}
