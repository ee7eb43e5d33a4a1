//! Everything that touches PostgreSQL's internals, and so all the `unsafe` of the extension.
//!
//! A backend has one thread. An `unsafe fn` here expects live pointers to nodes of the types that its signature names.

mod access;
pub mod body;
pub mod boundary;
pub mod call;
pub mod catalog;
pub mod clock;
mod conditions;
pub mod datum;
mod demotion;
pub mod describe;
pub mod executor;
mod exports;
pub mod extension;
pub mod global;
pub mod locks;
mod memory;
mod nodes;
mod objects;
pub mod pins;
pub mod planner;
mod plpgsql;
mod programs;
pub mod protection;
pub mod role;
pub mod row;
mod row_text;
mod running;
pub mod settings;
pub mod snapshot;
pub mod spi;
mod sys;
pub mod token;
pub mod trigger;
pub mod watch;
pub mod writers;

pub use memory::scratch;
pub use sys::Oid;

pgrx::pg_module_magic!();

#[unsafe(no_mangle)]
extern "C-unwind" fn _PG_init() {
    boundary::boundary(|| {
        boundary::install();
        settings::define();
        watch::install();
        writers::install();
        pins::install();
        demotion::install();
        planner::install();
        executor::install();
        running::install();
        access::install();
        objects::install();
    });
}
