//! Checks the current policy against the catalog, for the tools that examine its typed tree.

use std::cell::RefCell;
use std::rc::Rc;

use super::database::Database;
use super::versions;
use crate::lang::check;
use crate::lang::document::model::Document;
use crate::lang::ir::Policy;
use crate::pg::ffi::error::OrRaise;
use crate::pg::ffi::global::Global;

/// The current policy as a typed tree. It is cached for as long as [`versions::document`] is.
pub fn current_policy() -> Rc<Policy> {
    type Checked = (Rc<Document>, Rc<Policy>);
    static LAST: Global<RefCell<Option<Checked>>> = Global::new(RefCell::new(None));
    let document = versions::document();
    if let Some((_, policy)) = LAST.borrow().as_ref().filter(|(known, _)| Rc::ptr_eq(known, &document)) {
        return policy.clone();
    }
    let policy = Rc::new(versions::as_policy_owner(|| check::policy(&document, &Database::default())).or_raise());
    LAST.replace(Some((document, policy.clone())));
    policy
}
