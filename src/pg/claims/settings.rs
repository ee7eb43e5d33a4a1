//! Holds the values of the extension's settings, which `hooks::settings` defines.

use std::cell::Cell;

use crate::pg::ffi::global::Global;
use crate::pg::ffi::guc::TextSetting;

pub static USER_ID: TextSetting = TextSetting::new(c"time_permissions.user_id");
pub static ROLES: TextSetting = TextSetting::new(c"time_permissions.roles");
pub static NOW: TextSetting = TextSetting::new(c"time_permissions.now");
pub static REASON: TextSetting = TextSetting::new(c"time_permissions.reason");
/// This is a setting so that it ends with its transaction or savepoint, and reaches parallel workers.
pub static IMPERSONATED: TextSetting = TextSetting::new(c"time_permissions.impersonated");
/// Set by `act_as(NULL)`, and a setting for the same reasons.
pub static VISITOR: TextSetting = TextSetting::new(c"time_permissions.visitor");
pub static SYSTEM_MODE: Global<Cell<bool>> = Global::new(Cell::new(false));
pub static SPECIALIZE: Global<Cell<bool>> = Global::new(Cell::new(true));
