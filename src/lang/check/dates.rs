//! Checks what is done with dates and times. Calendar work is done on the wall clock of the policy's time zone, within
//! the years 1 to 9999.

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, Timelike};

use super::fault::{Fault, expected, hinted};
use super::numbers::{self, STRICTLY_BETWEEN, number};
use super::operand::Operand;
use super::types::{Types, cast, is_moment, template, text_literal};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Input, Kind};

/// Shifts are limited to about 3,800 years, which keeps the result within PostgreSQL's range.
const MOST_DAYS: i64 = 1_390_000;

#[derive(Clone, Copy)]
pub enum Unit {
    Years,
    Months,
    Days,
    Hours,
    Minutes,
    Seconds,
}

/// Reads a date, a time, or both. The forms of ISO 8601 are there for parameters, which come as JSON.
pub fn literal(written: &str) -> Result<Expr, Fault> {
    let text = written.trim().replacen('T', " ", 1);
    let time = |text: &str| {
        let time = ["%H:%M:%S%.f", "%H:%M"].iter().find_map(|format| NaiveTime::parse_from_str(text, format).ok());
        time.filter(|time| time.nanosecond() < 1_000_000_000)
    };
    let date = |text: &str| {
        let date = NaiveDate::parse_from_str(text, "%Y-%m-%d").ok().filter(|_| text.find('-') == Some(4));
        date.filter(|date| date.year() >= 1)
    };
    let both =
        || text.split_once(char::is_whitespace).and_then(|(d, t)| Some(NaiveDateTime::new(date(d)?, time(t.trim())?)));
    let instant = || DateTime::parse_from_rfc3339(written.trim()).ok().map(|instant| instant.naive_utc());
    let instant = || instant().filter(|utc| (1..=9999).contains(&utc.year()) && utc.nanosecond() < 1_000_000_000);
    (date(&text).map(|date| Expr::literal(date.to_string(), Type::Date)))
        .or_else(|| Some(Expr::literal(time(&text)?.to_string(), Type::Time)))
        .or_else(|| Some(Expr::literal(both()?.to_string(), Type::Timestamp)))
        .or_else(|| Some(Expr::literal(format!("{}+00", instant()?), Type::Instant)))
        .ok_or_else(|| {
            let hint = "Write #2031-03-09#, #17:05:00# or #2031-03-09 17:05:00#.";
            hinted(Problem::Type, format!("\"{written}\" is not a date or time"), hint)
        })
}

/// Converts between dates, wall-clock times and instants.
pub fn convert(value: Expr, ty: &Type, zone: Expr) -> Expr {
    // A date reaches further into the future than a timestamp does.
    const MIDNIGHT: &str = "CASE WHEN {0} < date '294277-01-01' OR {0} = date 'infinity' THEN {0}::timestamp END";
    let wall_clock = match &value.ty {
        from if from == ty => return value,
        Type::Instant => template("time_permissions.wall_clock({0}, {1})", [value, zone.clone()], Type::Timestamp),
        Type::Date if !is_ordinary(&value) => template(MIDNIGHT, [value], Type::Timestamp),
        _ => cast(value, Type::Timestamp),
    };
    match ty {
        Type::Instant => template("time_permissions.instant({0}, {1})", [wall_clock, zone], Type::Instant),
        _ => cast(wall_clock, ty.clone()),
    }
}

/// Tells whether it is known to lie in the years 1 to 9999.
fn is_ordinary(value: &Expr) -> bool {
    matches!(value.kind, Kind::Literal(_) | Kind::Input(Input::Today))
}

/// Converts a value to a wall-clock time, which is null outside the years 1 to 9999.
pub fn calendar(value: Expr, zone: Expr) -> Expr {
    let (value, bounds) = match value.ty {
        _ if is_ordinary(&value) => return convert(value, &Type::Timestamp, zone),
        Type::Date => (value, ["0001-12-31 BC", "10000-01-01"]),
        _ => (convert(value, &Type::Timestamp, zone), ["0001-12-31 23:59:59.999999 BC", "10000-01-01"]),
    };
    let [low, high] = bounds.map(|bound| Expr::literal(bound, value.ty.clone()));
    let ty = value.ty.clone();
    cast(template(STRICTLY_BETWEEN, [value, low, high], ty), Type::Timestamp)
}

fn utc() -> Expr {
    Expr::literal("UTC", Type::Text)
}

impl Types<'_> {
    pub fn moment(&self, value: &Operand) -> Result<Expr, Fault> {
        let value = self.read_literal_as(value.scalar(&Type::Timestamp)?, &Type::Timestamp)?;
        if is_moment(&value.ty) { Ok(value) } else { Err(expected("a date", &value.ty)) }
    }

    pub fn calendar(&self, value: &Operand) -> Result<Expr, Fault> {
        Ok(calendar(self.moment(value)?, self.zone()))
    }

    /// Applies `sql` to the value as a wall-clock time.
    pub fn of_calendar(&self, sql: &'static str, value: &Operand, ty: Type) -> Result<Expr, Fault> {
        Ok(template(sql, [self.calendar(value)?], ty))
    }

    pub fn date(&self, value: &Operand) -> Result<Expr, Fault> {
        Ok(convert(self.moment(value)?, &Type::Date, self.zone()))
    }

    /// Subtracts two dates or times, in days. Between two instants it is the time that has passed, whatever the clocks
    /// did.
    pub fn difference(&self, left: Expr, right: Expr) -> Result<Expr, Fault> {
        let sides = match (&left.ty, &right.ty) {
            (Type::Time, Type::Time) => [left, right],
            (Type::Instant, Type::Instant) => [calendar(left, utc()), calendar(right, utc())],
            _ => [self.calendar(&left.into())?, self.calendar(&right.into())?],
        };
        Ok(template("trim_scale(extract(epoch FROM {0} - {1}) / 86400)", sides, Type::Decimal))
    }

    pub fn shift(&self, unit: Unit, value: &Operand, amount: &Operand) -> Result<Expr, Fault> {
        let (value, amount) = (self.moment(value)?, number(amount)?);
        let whole = |limit: i64| numbers::whole(amount.clone(), -limit, limit, Type::Integer);
        let fraction = |per_day: i64| numbers::amount(amount.clone(), MOST_DAYS * per_day);
        let (sql, step) = match unit {
            Unit::Years => ("{0} + make_interval(years => {1})", whole(MOST_DAYS / 365)),
            Unit::Months => ("{0} + make_interval(months => {1})", whole(MOST_DAYS / 30)),
            Unit::Days => ("{0} + {1} * interval '1 day'", fraction(1)),
            Unit::Hours => ("{0} + {1} * interval '1 hour'", fraction(24)),
            Unit::Minutes => ("{0} + {1} * interval '1 minute'", fraction(24 * 60)),
            Unit::Seconds => ("{0} + {1} * interval '1 second'", fraction(24 * 60 * 60)),
        };
        let within_a_day = matches!(unit, Unit::Hours | Unit::Minutes | Unit::Seconds);
        let whole_days = !within_a_day && (amount.ty.is_integer() || !matches!(unit, Unit::Days));
        let (zone, ty) = match value.ty {
            Type::Instant if within_a_day => (utc(), Type::Instant),
            Type::Date if whole_days => (self.zone(), Type::Date),
            _ => (self.zone(), Type::Timestamp),
        };
        Ok(convert(template(sql, [calendar(value, zone.clone()), step], Type::Timestamp), &ty, zone))
    }

    pub fn last_of_interval(&self, value: &Operand, unit: &Operand) -> Result<Expr, Fault> {
        let unit = unit.scalar(&Type::Text)?;
        let sql = match text_literal(&unit).map(str::to_ascii_lowercase).as_deref() {
            Some("day") => "date_trunc('day', {0}) + interval '1 day' - interval '1 microsecond'",
            Some("month") => "date_trunc('month', {0}) + interval '1 month' - interval '1 microsecond'",
            Some("quarter") => "date_trunc('quarter', {0}) + interval '3 months' - interval '1 microsecond'",
            Some("year") => "date_trunc('year', {0}) + interval '1 year' - interval '1 microsecond'",
            _ => {
                return Err(hinted(Problem::Invalid, "unknown interval", "Write 'Day', 'Month', 'Quarter' or 'Year'."));
            }
        };
        self.of_calendar(sql, value, Type::Timestamp)
    }

    /// Rounds to the nearest multiple of the step since midnight; a tie goes up.
    pub fn round_date_time(&self, value: &Operand, minutes: &Operand) -> Result<Expr, Fault> {
        const SQL: &str =
            "date_bin({1} * interval '1 minute', {0} + {1} * interval '30 seconds', date_trunc('day', {0}))";
        let step = numbers::whole(number(minutes)?, 1, 24 * 60, Type::Integer);
        Ok(template(SQL, [self.calendar(value)?, step], Type::Timestamp))
    }
}

/// Builds a date, which is null where there is no such day.
pub fn new_date(year: &Operand, month: &Operand, day: &Operand) -> Result<Expr, Fault> {
    const SQL: &str = "CASE WHEN extract(day FROM {0} + ({1} - 1)) = {1} THEN {0} + ({1} - 1) END";
    let part = |value: &Operand, most: i64| Ok::<_, Fault>(numbers::whole(number(value)?, 1, most, Type::Integer));
    let first = template("make_date({0}, {1}, 1)", [part(year, 9999)?, part(month, 12)?], Type::Date);
    Ok(template(SQL, [first, part(day, 31)?], Type::Date))
}
