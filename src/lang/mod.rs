//! The compiler.
//!
//! | Stage | From | To |
//! |---|---|---|
//! | [`document`] | YAML or JSON text | [`document::model::Document`] |
//! | [`tcql`] | an expression's text | a syntax tree |
//! | [`check`] | a document and a [`catalog::Catalog`] | [`ir::Policy`], a typed tree |
//! | `optimise` | a typed condition | a formula of facts and tests on the row |
//! | `emit` | a policy | functions, policies and triggers |
//! | [`examine`] | a policy | what `explain`, `matrix`, `impact` and `lint` need to know of it |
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
pub mod names;
pub mod optimise;
pub mod stored;
pub mod tcql;
