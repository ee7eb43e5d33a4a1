//! Reads the setting `time_permissions.now`, which stops the clock for trying rules out.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use crate::pg::ffi::clock::{self, Zone};

/// The `now` setting, in microseconds from the year 2000.
#[derive(Clone, Copy, PartialEq)]
pub enum FixedClock {
    Instant(i64),
    /// A time without a zone, which is read in the policy's time zone.
    WallClock(i64),
}

impl FixedClock {
    /// Accepts only ISO forms, so that the text means the same under any `DateStyle`.
    pub fn parse(text: &str) -> Option<Self> {
        let since_2000 =
            |time: NaiveDateTime| time.and_utc().timestamp_micros() - clock::UNIX_SECONDS_AT_2000 * clock::SECOND;
        let text = text.trim();
        if let Ok(date) = NaiveDate::parse_from_str(text, "%Y-%m-%d") {
            return Some(Self::WallClock(since_2000(date.and_time(NaiveTime::MIN))));
        }
        ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M"].into_iter().find_map(
            |format| {
                if let Ok(time) = DateTime::parse_from_str(text, &format!("{format}%#z")) {
                    return Some(Self::Instant(since_2000(time.naive_utc())));
                }
                let (time, zone) = NaiveDateTime::parse_and_remainder(text, format).ok()?;
                match zone.trim() {
                    "" => Some(Self::WallClock(since_2000(time))),
                    zone if zone.starts_with(char::is_alphabetic) => {
                        Some(Self::Instant(Zone::find(zone)?.instant(since_2000(time))))
                    }
                    _ => None,
                }
            },
        )
    }

    pub fn instant(self, zone: Zone) -> i64 {
        match self {
            Self::Instant(instant) => instant,
            Self::WallClock(time) => zone.instant(time),
        }
    }
}
