//! `can`.

use crate::pg::decide::asker::Asker;
use crate::pg::decide::question::Question;
use crate::pg::ffi::call::{Call, Reply};

pub fn can(call: &Call) -> Reply {
    Reply::Boolean(Asker::of(call).can(&Question::of(call)))
}
