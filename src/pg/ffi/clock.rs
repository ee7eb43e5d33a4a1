//! Converts times between zones, so that no session setting can move them. Times count microseconds from the year 2000.

use super::boundary::c_string;
use super::error::{Error, code};
use super::global::Latest;
use super::sys;

pub const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;
pub const UNIX_SECONDS_AT_2000: i64 = 946_684_800;
/// The range of a timestamp, less a day at each end. Infinities are outside it.
const ORDINARY: std::ops::Range<i64> = -211_813_488_000_000_000 + DAY..9_223_371_331_200_000_000 - DAY;

/// The offset of a zone at some second. A busy backend asks about the same one many times.
static OFFSET: Latest<(Zone, i64), i64> = Latest::new();

#[derive(Clone, Copy, PartialEq)]
pub struct Zone(*mut sys::pg_tz);

impl Zone {
    pub fn find(name: &str) -> Option<Self> {
        // SAFETY: zones are loaded once and never freed.
        let zone = unsafe { sys::pg_tzset(c_string(name).as_ptr()) };
        (!zone.is_null()).then_some(Self(zone))
    }

    pub fn named(name: &str) -> Self {
        Self::find(name)
            .unwrap_or_else(|| Error::new(code::BAD_ARGUMENT, format!("unknown time zone \"{name}\"")).raise())
    }

    /// What the zone's clocks show at an instant.
    pub fn wall_clock(self, instant: i64) -> i64 {
        if !ORDINARY.contains(&instant) {
            return instant;
        }
        let seconds = instant.div_euclid(SECOND) + UNIX_SECONDS_AT_2000;
        let offset =
            OFFSET.get_or_make(|known| *known == (self, seconds), || ((self, seconds), self.offset_at(seconds)));
        instant + offset * SECOND
    }

    fn offset_at(self, unix_seconds: i64) -> i64 {
        // SAFETY: the result is null or a static buffer.
        let local = unsafe { sys::pg_localtime(&unix_seconds, self.0).as_ref() };
        local.unwrap_or_else(|| Error::new(code::BAD_ARGUMENT, "timestamp out of range").raise()).tm_gmtoff
    }

    /// When the zone's clocks show this time; PostgreSQL decides for the hours that are skipped or repeated.
    pub fn instant(self, wall_clock: i64) -> i64 {
        if !ORDINARY.contains(&wall_clock) {
            return wall_clock;
        }
        let (mut fields, mut fraction) = (sys::pg_tm::default(), 0);
        // SAFETY: the time is in range, and the optional results are not asked for.
        let seconds_west = unsafe {
            use std::ptr::null_mut;
            sys::timestamp2tm(wall_clock, null_mut(), &mut fields, &mut fraction, null_mut(), null_mut());
            sys::DetermineTimeZoneOffset(&mut fields, self.0)
        };
        wall_clock + i64::from(seconds_west) * SECOND
    }
}

/// When the statement began. Within a procedure that commits, each new transaction moves that time on.
pub fn statement_start() -> i64 {
    // SAFETY: this reads a variable.
    message_start().max(unsafe { sys::raw::GetCurrentTransactionStartTimestamp() })
}

/// When the client's latest message arrived.
pub fn message_start() -> i64 {
    // SAFETY: this reads a variable.
    unsafe { sys::raw::GetCurrentStatementStartTimestamp() }
}
