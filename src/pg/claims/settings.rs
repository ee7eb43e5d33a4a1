//! The extension's settings.

use std::cell::Cell;

use crate::pg::ffi::global::Global;
use crate::pg::ffi::guc::Text;

pub static USER_ID: Text = Text::new(c"time_permissions.user_id");
pub static ROLES: Text = Text::new(c"time_permissions.roles");
pub static NOW: Text = Text::new(c"time_permissions.now");
pub static REASON: Text = Text::new(c"time_permissions.reason");
/// A setting, so that it ends with its transaction or savepoint and reaches parallel workers.
pub static IMPERSONATED: Text = Text::new(c"time_permissions.impersonated");
pub static SYSTEM_MODE: Global<Cell<bool>> = Global::new(Cell::new(false));
pub static SPECIALIZE: Global<Cell<bool>> = Global::new(Cell::new(true));
