//! Refuses the drops that PostgreSQL would allow, but that leave a table open.

use std::cell::RefCell;

use serde::Deserialize;

use super::{events, tables};
use crate::lang::stored::names;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::catalog;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Global;
use crate::pg::installed::own_sql;
use crate::pg::source::versions;

/// A way in which a table could be read without its rules, as `sql/openings.sql` finds it.
#[derive(Deserialize)]
struct Opening {
    entity: String,
    /// The table, and what it would be read through.
    relations: Vec<u32>,
    table: String,
    reason: String,
}

/// The result of `sql/dropped_objects.sql`.
#[derive(Deserialize)]
struct Dropped {
    /// The entities with a table that is still there, and has lost an RLS policy.
    entities: Vec<String>,
    has_tables: bool,
}

/// The openings at the start of the last command that could drop the extension, and with it the means to find them.
static OPENINGS_BEFORE_DROP: Global<RefCell<Vec<Opening>>> = Global::new(RefCell::new(Vec::new()));

fn openings() -> Vec<Opening> {
    own_sql::json(
        include_str!("sql/openings.sql"),
        &[Some(names::GATE), Some(names::CONDITIONS), Some(names::TRUSTED_VIEW)],
    )
}

/// The event trigger at the start of a command that could drop the extension.
pub fn before_drop(_: &Call) -> Reply {
    OPENINGS_BEFORE_DROP.replace(if events::are_watched() { openings() } else { Vec::new() });
    Reply::Void
}

/// Refuses to let the extension go if that leaves a table open.
pub fn extension_dropped() {
    let remains = |opening: &Opening| opening.relations.iter().all(|id| catalog::class((*id).into()).is_some());
    if let Some(opening) = OPENINGS_BEFORE_DROP.take().into_iter().find(remains) {
        opening.refuse("To open all tables on purpose, first run: SELECT * FROM time_permissions.apply('version: 1');");
    }
}

/// The event trigger that runs once objects have been dropped. An error here undoes the drop.
pub fn after_drop(_: &Call) -> Reply {
    OPENINGS_BEFORE_DROP.take();
    if !events::are_watched() {
        return Reply::Void;
    }
    let policies = tables::rls_policy_names();
    let Dropped { entities, has_tables } = own_sql::json(include_str!("sql/dropped_objects.sql"), &[Some(&policies)]);
    if !entities.is_empty()
        && let Some(opening) = openings().into_iter().find(|opening| entities.contains(&opening.entity))
    {
        opening.refuse("Take what is to be dropped out of the policy first.");
    }
    if has_tables {
        versions::forget_dropped_tables();
    }
    Reply::Void
}

impl Opening {
    fn refuse(self, hint: &str) -> ! {
        let message = format!("cannot drop the rules of table \"{}\", because that would leave it open", self.table);
        Error::new(code::DEPENDED_ON, message).detail(self.reason).hint(hint).raise()
    }
}
