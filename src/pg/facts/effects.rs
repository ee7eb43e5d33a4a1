//! Holds what a statement remembers of the row that it is writing, from its trigger to its last check.

use std::rc::Rc;

use crate::lang::document::model::Access;
use crate::lang::stored::Rules;

/// What a write does to one property.
#[derive(Clone, Copy, Default)]
pub struct Effect {
    pub written: bool,
    /// Whether the value is hidden in the old row.
    pub hidden: bool,
    /// Whether the value is hidden, and the user may not overwrite it.
    pub must_stay_hidden: bool,
}

/// What the trigger has found out about the latest rows, for the checks of their new versions.
pub struct RowInFlight {
    pub rules: Rc<Rules>,
    pub inserted: Vec<Effect>,
    /// A row that moves to another partition is inserted before it is checked as an update.
    pub updated: Vec<Effect>,
    /// Whether the updated row has been deleted from one partition, and is about to be inserted in another.
    pub moving: bool,
}

impl RowInFlight {
    pub fn effects(&self, access: Access) -> &[Effect] {
        match access {
            Access::Insert => &self.inserted,
            Access::Update => &self.updated,
            Access::Read | Access::Delete => &[],
        }
    }
}
