//! Keeps the policy as its owner wrote it, and shows the database to the compiler.
//!
//! Enforcement needs none of this. The text is read by the functions that change or explain the policy. Its names are
//! those of the day on which it was applied, so [`anchors`] record what each name stood for, and [`renames`] uses them
//! to bring the text up to date. [`places`] keep the names themselves, for the tables that take them later.
#![forbid(unsafe_code)]

pub mod anchors;
pub mod checked;
pub mod database;
pub mod places;
pub mod renames;
pub mod rule_tables;
pub mod versions;
