//! The settings under which rule queries and actions run.

use crate::lang::quote::search_path;
use crate::lang::stored::Environment;
use crate::pg::ffi::pins;

/// Runs `work` under settings that the caller cannot have bent.
pub fn environment<T>(policy: Option<&Environment>, work: impl FnOnce() -> T) -> T {
    let path = policy.map(|policy| search_path(&policy.schemas));
    let mut pins = pins::neutral_formats();
    if let (Some(policy), Some(path)) = (policy, &path) {
        pins.extend([(c"search_path", path.as_str()), (c"TimeZone", policy.time_zone.as_str())]);
        pins.extend(pins::regional().map(|(name, value)| (name, value as &str)));
    }
    if pins.is_empty() { work() } else { pins::pinned(&pins, work) }
}
