//! Implements `can`.

use crate::pg::decide::asker::Asker;
use crate::pg::decide::question::Question;
use crate::pg::ffi::call::{Call, Reply};

/// `can(access, entity, key, property, new_row)` says whether the current user may do something.
pub fn can(call: &Call) -> Reply {
    Reply::Boolean(Asker::of(call).can(&Question::of(call)))
}
