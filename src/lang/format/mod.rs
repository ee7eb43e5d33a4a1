//! Computes `:FormatDate`, `:FormatNumber` and `:Soundex`, which PostgreSQL does not have in TCQL's form.
//!
//! The checker emits calls of SQL functions for them, and the server answers those calls from here while a query runs.
//! Format strings are .NET's, in the invariant culture, so no setting changes a result. A format that cannot be read
//! gives `None`, and so null, since no expression may raise an error on any data.

mod date;
mod decimal;
mod number;
mod picture;
mod soundex;

pub use date::date;
pub use number::number;
pub use soundex::soundex;
