//! The compiler turns a policy document into the SQL that enforces it.
//!
//! It sees the database only through [`catalog::Catalog`] and it runs no statement, so it builds and is tested without a
//! server. A policy takes this way through it:
//!
//! ```text
//! YAML or JSON text
//!   | document::Tree::read, Tree::overlay, Tree::document
//!   v
//! document::model::Document    Keys and values are well formed. Names and conditions are still text.
//!   | check::policy, which has tcql parse each condition and asks the catalog what each name means
//!   v
//! ir::Policy                   Every name is resolved, every function expanded and every value typed.
//!   | emit::compile, which has optimise reshape each condition
//!   v
//! emit::Compiled               Functions, RLS policies and triggers, with the types of `stored` inside them.
//! ```
//!
//! A stage returns either its whole result or a list of [`diagnostic::Diagnostic`]s, and never a part of a result. The
//! stages up to `check` refuse input beyond the [`limits`], so the later ones can recurse freely.
//!
//! A caller's TCQL query takes the same way, through [`check::query`]. Two folders lie beside the way: [`examine`]
//! reasons about a checked policy for the tools that explain it, and [`format`](mod@format) computes the TCQL functions
//! that SQL lacks.
//!
//! Modules import one way only, and so do the files inside each folder. tests/layers.rs holds their order.
#![forbid(unsafe_code)]

pub mod catalog;
pub mod check;
pub mod diagnostic;
pub mod document;
pub mod emit;
pub mod examine;
pub mod format;
pub mod ir;
pub mod limits;
pub mod lists;
pub mod names;
pub mod optimise;
pub mod quote;
pub mod stored;
pub mod tcql;
