//! Implements the functions behind TCQL's dates and formats, and those that read a user's key. No setting changes their
//! results, and no data makes them fail.

use chrono::DateTime;
use uuid::Uuid;
use uuid::fmt::Hyphenated;

use crate::lang::format;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::ffi::clock::{SECOND, UNIX_SECONDS_AT_2000, Zone};
use crate::pg::ffi::datum::{DatumType, Scalar};

fn in_zone(call: &Call, convert: fn(Zone, i64) -> i64) -> Reply {
    let converted = call.word(0).zip(call.text(1).and_then(Zone::find)).map(|(time, zone)| convert(zone, time));
    converted.map_or(Reply::Null, |time| Reply::Value(Scalar::word(DatumType::INSTANT, time)))
}

/// The time that a zone's clocks show at an instant.
pub fn wall_clock(call: &Call) -> Reply {
    in_zone(call, Zone::wall_clock)
}

/// The instant at which a zone's clocks show a time.
pub fn instant(call: &Call) -> Reply {
    in_zone(call, Zone::instant)
}

pub fn format_date(call: &Call) -> Reply {
    let time =
        call.word(0).and_then(|time| DateTime::from_timestamp_micros(time.checked_add(UNIX_SECONDS_AT_2000 * SECOND)?));
    time.zip(call.text(1))
        .and_then(|(time, pattern)| format::date(time.naive_utc(), pattern))
        .map_or(Reply::Null, Reply::Text)
}

pub fn format_number(call: &Call) -> Reply {
    call.printed(0)
        .zip(call.text(1))
        .and_then(|(number, pattern)| format::number(&number, pattern))
        .map_or(Reply::Null, Reply::Text)
}

pub fn soundex(call: &Call) -> Reply {
    call.text(0).map_or(Reply::Null, |text| Reply::Text(format::soundex(text)))
}

pub fn bigint_or_null(call: &Call) -> Reply {
    let number = call.text(0).and_then(|text| text.parse().ok());
    number.map_or(Reply::Null, |number| Reply::Value(Scalar::word(DatumType::BIGINT, number)))
}

/// Reads a UUID. As in PostgreSQL, it may be in braces, and a hyphen may follow any group of four digits.
pub fn uuid_or_null(call: &Call) -> Reply {
    let text = call.text(0).unwrap_or_default();
    let text = text.strip_prefix('{').and_then(|text| text.strip_suffix('}')).unwrap_or(text);
    let well_grouped = || text.split('-').all(|group| !group.is_empty() && group.len() % 4 == 0);
    let usual = Uuid::try_parse(text).ok().filter(|_| text.len() <= Hyphenated::LENGTH);
    let uuid = usual.or_else(|| well_grouped().then(|| Uuid::try_parse(&text.replace('-', "")).ok())?);
    uuid.map_or(Reply::Null, |uuid| Reply::Value(Scalar::uuid(uuid)))
}
