//! Checks the current policy against the catalog, for the tools that examine its typed tree.

use std::rc::Rc;

use super::database::Database;
use super::versions;
use crate::lang::check;
use crate::lang::document::model::Document;
use crate::lang::ir::Policy;
use crate::pg::ffi::error::OrRaise;
use crate::pg::ffi::global::Latest;

/// The current policy as a typed tree. It is cached for as long as [`versions::document`] is.
pub fn current_policy() -> Rc<Policy> {
    static LAST: Latest<Rc<Document>, Rc<Policy>> = Latest::new();
    let document = versions::document();
    let check = || versions::as_policy_owner(|| check::policy(&document, &Database::default())).or_raise();
    LAST.get_or_make(|known| Rc::ptr_eq(known, &document), || (document.clone(), Rc::new(check())))
}
