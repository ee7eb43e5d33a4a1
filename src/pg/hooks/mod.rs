//! Where PostgreSQL calls in: `_PG_init`, the symbols that the SQL script names, and the hooks.
//!
//! Every entry point runs inside `boundary`, which hands errors back to PostgreSQL. A hook calls the one that was installed
//! before it, and runs in every database, so it steps aside quickly where the extension has not been created.

mod access;
mod calls;
mod commands;
mod ddl;
mod exports;
mod messages;
mod objects;
mod parser;
mod planner;
mod run;
mod search_path;
mod settings;
mod start;

use crate::pg::ffi::{boundary, fixed, watch, writers};

pgrx::pg_module_magic!();

/// # Safety
/// Only PostgreSQL may call this, once, as it loads the library.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _PG_init() {
    // SAFETY: the library is loading, and this frame owns nothing.
    unsafe {
        boundary::boundary(|| {
            boundary::install();
            settings::define();
            watch::install();
            writers::install();
            fixed::install();
            commands::install();
            messages::install();
            parser::install();
            search_path::install();
            calls::install();
            planner::install();
            start::install();
            run::install();
            access::install();
            objects::install();
            ddl::install();
        });
    }
}
