//! Builds the rows in which `plan` and `apply` report a change.

use crate::pg::ffi::call::Cells;

pub(super) fn row(change: &str, kind: &str, object: &str, statements: &[String]) -> Cells {
    let sql = (!statements.is_empty()).then(|| statements.join(";\n") + ";");
    vec![Some(change.into()), Some(kind.into()), Some(object.into()), sql]
}
