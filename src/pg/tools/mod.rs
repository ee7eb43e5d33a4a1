//! The tools that answer "why?", "who?" and "what if?".
//!
//! Decisions come from the stored conditions that enforce them. Their parts, and policies that are not in force, are
//! examined in the typed tree that those conditions are compiled from.

mod causes;
mod examiner;
pub mod explain;
pub mod impact;
pub mod lint;
pub mod listing;
pub mod review;

use std::cell::RefCell;
use std::rc::Rc;

use super::admin::{catalog::Database, store};
use super::error::OrRaise;
use super::ffi::call::Cells;
use super::ffi::global::Global;
use crate::lang::check;
use crate::lang::document::model::Document;
use crate::lang::ir::Policy;

/// Checked once for each reading of the document, which is read again when a table that it names changes.
fn current_policy() -> Rc<Policy> {
    type Checked = (Rc<Document>, Rc<Policy>);
    static LAST: Global<RefCell<Option<Checked>>> = Global::new(RefCell::new(None));
    let document = store::document();
    if let Some((_, policy)) = LAST.borrow().as_ref().filter(|(known, _)| Rc::ptr_eq(known, &document)) {
        return policy.clone();
    }
    let policy = Rc::new(store::as_author(|| check::policy(&document, &Database::default())).or_raise());
    LAST.replace(Some((document, policy.clone())));
    policy
}

/// An empty text is null.
fn cells<const N: usize>(texts: [&str; N]) -> Cells {
    texts.into_iter().map(|text| (!text.is_empty()).then(|| text.to_owned())).collect()
}
