//! Sets the bounds on input. Input beyond one is refused with a class 54 error. docs/policy.md lists them.

pub const DOCUMENT_BYTES: usize = 4 * 1024 * 1024;
pub const EXPRESSION_BYTES: usize = 64 * 1024;
/// Bounds the nesting of an expression as written.
pub const EXPRESSION_DEPTH: usize = 200;
/// Bounds the nesting once functions, calculated properties and sets are expanded. Later stages recurse this deep.
pub const EXPANDED_DEPTH: usize = 400;
/// Bounds the nodes of one expression once functions and calculated properties are expanded.
pub const EXPANDED_NODES: usize = 100_000;
/// Bounds the same over all expressions of a policy.
pub const POLICY_NODES: usize = 2_000_000;
/// Bounds the permissions under `all_entities` times the entities.
pub const SHARED_PERMISSIONS: usize = 50_000;
/// Bounds the digits of a number as written.
pub const NUMBER_DIGITS: usize = 100;
/// Bounds the columns that a query selects, and the values that it is ordered by.
pub const QUERY_COLUMNS: usize = 800;
/// Bounds a name in PostgreSQL, such as that of a query's column.
pub const NAME_BYTES: usize = 63;
/// Checking stops after this many mistakes.
pub const MISTAKES: usize = 200;
/// Bounds the nesting of a document's mappings and lists, with aliases expanded.
pub const YAML_DEPTH: usize = 64;
/// Bounds the keys and values that a document's aliases may repeat, in all. Their text may add up to `DOCUMENT_BYTES`.
pub const YAML_ALIAS_NODES: usize = 100_000;
/// Bounds a role, set or permission name under `role_permissions`.
pub const ROLE_NAME_BYTES: usize = 255;
/// Bounds the list entries visited while `role_permissions` is resolved, over all roles.
pub const ROLE_ENTRIES: usize = 500_000;
/// Bounds the format string of `:FormatDate` or `:FormatNumber`.
pub const FORMAT_BYTES: usize = 1000;
