//! Time zones, read so that no session setting can move them. Times count microseconds from the year 2000.

use std::cell::Cell;

use super::boundary::c_string;
use super::error::{Error, code};
use super::global::Global;
use super::sys;

pub const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;
pub const UNIX_SECONDS_AT_2000: i64 = 946_684_800;
/// The range of a timestamp, less a day at each end. Infinities are outside it.
const ORDINARY: std::ops::Range<i64> = -211_813_488_000_000_000 + DAY..9_223_371_331_200_000_000 - DAY;

/// A zone, a second and the offset then; a busy backend asks about the same one many times.
static LAST_OFFSET: Global<Cell<(*mut sys::pg_tz, i64, i64)>> = Global::new(Cell::new((std::ptr::null_mut(), 0, 0)));

#[derive(Clone, Copy)]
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
        let (zone, second, mut offset) = LAST_OFFSET.get();
        if (zone, second) != (self.0, seconds) {
            // SAFETY: the result is null or a static buffer.
            offset = unsafe { sys::pg_localtime(&seconds, self.0).as_ref() }.map_or(0, |local| local.tm_gmtoff);
            LAST_OFFSET.set((self.0, seconds, offset));
        }
        instant + offset * SECOND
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

pub fn statement_start() -> i64 {
    // SAFETY: this reads a variable.
    unsafe { sys::raw::GetCurrentStatementStartTimestamp() }
}
