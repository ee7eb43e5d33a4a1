//! Bounds on input. Each is refused with a class 54 error, and listed in docs/policy.md.

pub const DOCUMENT_BYTES: usize = 4 * 1024 * 1024;
pub const EXPRESSION_BYTES: usize = 64 * 1024;
/// Nesting of an expression as written.
pub const EXPRESSION_DEPTH: usize = 200;
/// Nesting once functions, calculated properties and sets are expanded. Later stages recurse this deep.
pub const EXPANDED_DEPTH: usize = 400;
/// Nodes of one expression once functions and calculated properties are expanded.
pub const EXPANDED_NODES: usize = 100_000;
/// The same, over all expressions of a policy.
pub const POLICY_NODES: usize = 2_000_000;
/// Digits of a number as written.
pub const NUMBER_DIGITS: usize = 100;
/// Columns that a query selects, and values that it is ordered by.
pub const QUERY_COLUMNS: usize = 800;
/// A name in PostgreSQL, such as that of a query's column.
pub const NAME_BYTES: usize = 63;
/// Mistakes listed before checking stops.
pub const MISTAKES: usize = 200;
/// Nesting of a document's mappings and lists, with aliases expanded.
pub const YAML_DEPTH: usize = 64;
/// Keys and values that a document's aliases may repeat, in all. Their text may add up to `DOCUMENT_BYTES`.
pub const YAML_ALIAS_NODES: usize = 100_000;
/// A role, set or permission name under `role_permissions`.
pub const ROLE_NAME_BYTES: usize = 255;
/// List entries visited while `role_permissions` is resolved, over all roles.
pub const ROLE_ENTRIES: usize = 500_000;
/// The format string of `:FormatDate` or `:FormatNumber`.
pub const FORMAT_BYTES: usize = 1000;
