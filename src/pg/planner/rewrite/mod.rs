//! Changes a query where PostgreSQL's own row security would show too much.
//!
//! [`prepare`] walks the query after the rewriter has added the RLS policies. At each level it replaces a masked column
//! by a `CASE`, applies the rules to tables that are read through a view whose owner bypasses them, and tightens
//! upserts and `MERGE`. A table with masked columns has an RLS policy that only raises an error, and masking removes
//! it; so a route that this walk misses fails instead of leaking.

mod aliases;
pub mod columns;
mod grouping;
mod masks;
pub mod prepare;
mod targets;
mod views;
