//! Defines the built-in functions that need nothing but their arguments.

use std::ops::RangeInclusive;

use super::dates::{self, Unit};
use super::fault::{Fault, fault, hinted};
use super::operand::Operand;
use super::strings::{self, DATE, DATE_AND_TIME, text};
use super::types::{Types, non_strict_template, template};
use super::{numbers, operators};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Input, Kind};
use crate::lang::names::fold;

/// Builds a call of a built-in function. It is given as many arguments as its entry in [`FUNCTIONS`] allows.
type Body = fn(&Types, &[Operand]) -> Result<Expr, Fault>;

pub const FUNCTIONS: &[(&str, RangeInclusive<usize>, Body)] = &[
    ("Today", 0..=0, |_, _| Ok(Expr::new(Kind::Input(Input::Today), Type::Date))),
    ("Now", 0..=0, |_, _| Ok(Expr::new(Kind::Input(Input::Now), Type::Instant))),
    ("GetIsInSystemMode", 0..=0, |_, _| Ok(Expr::condition(Kind::Input(Input::SystemMode)))),
    ("Date", 1..=1, |t, a| t.date(&a[0])),
    ("Year", 1..=1, |t, a| t.of_calendar("extract(year FROM {0})::integer", &a[0], Type::Integer)),
    ("Quarter", 1..=1, |t, a| t.of_calendar("extract(quarter FROM {0})::integer", &a[0], Type::Integer)),
    ("Month", 1..=1, |t, a| t.of_calendar("extract(month FROM {0})::integer", &a[0], Type::Integer)),
    ("Day", 1..=1, |t, a| t.of_calendar("extract(day FROM {0})::integer", &a[0], Type::Integer)),
    ("DayOfWeek", 1..=1, |t, a| t.of_calendar("extract(dow FROM {0})::integer", &a[0], Type::Integer)),
    ("IsoWeek", 1..=1, |t, a| t.of_calendar("extract(week FROM {0})::integer", &a[0], Type::Integer)),
    ("NewDate", 3..=3, |_, a| dates::new_date(&a[0], &a[1], &a[2])),
    ("AddYears", 2..=2, |t, a| t.shift(Unit::Years, &a[0], &a[1])),
    ("AddMonths", 2..=2, |t, a| t.shift(Unit::Months, &a[0], &a[1])),
    ("AddDays", 2..=2, |t, a| t.shift(Unit::Days, &a[0], &a[1])),
    ("AddHours", 2..=2, |t, a| t.shift(Unit::Hours, &a[0], &a[1])),
    ("AddMinutes", 2..=2, |t, a| t.shift(Unit::Minutes, &a[0], &a[1])),
    ("AddSeconds", 2..=2, |t, a| t.shift(Unit::Seconds, &a[0], &a[1])),
    ("FirstOfMonth", 1..=1, |t, a| t.of_calendar("date_trunc('month', {0})::date", &a[0], Type::Date)),
    ("LastOfMonth", 1..=1, |t, a| {
        t.of_calendar("(date_trunc('month', {0}) + interval '1 month')::date - 1", &a[0], Type::Date)
    }),
    ("LastOfInterval", 2..=2, |t, a| t.last_of_interval(&a[0], &a[1])),
    ("RoundDateTime", 2..=2, |t, a| t.round_date_time(&a[0], &a[1])),
    ("FormatDate", 2..=2, format_date),
    ("FormatNumber", 2..=2, format_number),
    ("FormatDateAsPeriod", 1..=1, |t, a| t.of_calendar("to_char({0}, 'YYYY/MM')", &a[0], Type::Text)),
    ("FormatDateCanonical", 1..=2, format_date_canonical),
    ("Len", 1..=1, |_, a| Ok(template("length({0})", [text(&a[0])?], Type::Integer))),
    ("Replace", 3..=3, |_, a| strings::replace(&a[0], &a[1], &a[2])),
    ("IsNullOrEmpty", 1..=1, |_, a| Ok(non_strict_template("coalesce({0}, '') = ''", [text(&a[0])?], Type::Boolean))),
    ("Substring", 3..=3, |_, a| strings::substring(&a[0], &a[1], &a[2])),
    ("Soundex", 1..=1, |_, a| Ok(template("time_permissions.soundex({0})", [text(&a[0])?], Type::Text))),
    ("Round", 1..=2, |_, a| numbers::round(&a[0], a.get(1))),
    ("ObjectUuid", 1..=1, object_uuid),
];

const LABELS: [&str; 5] = [
    "FriendlyName",
    "BackreferenceFriendlyName",
    "DefaultDisplayPropertyFriendlyName",
    "Translate",
    "GetDataContextType",
];
const WORKING_TIME: [&str; 7] = [
    "RemainingVacationWeeks",
    "PlannedHoursOfWork",
    "ActualHoursOfWork",
    "Overtime",
    "AverageHoursOfWorkPerDay",
    "GetWorkTime",
    "GetWeeklyHoursOfWork",
];
/// These functions depend on a data model, so each policy defines them.
const LEFT_TO_THE_POLICY: [(&str, &str); 3] = [
    ("GetBookingCompletionDate", "(): Environment.GlobalSettings.BookingCompletionDate"),
    ("BookingCompletionDateOfUser", "(U In UserDetail): U.DeviatingBookingCompletionDate"),
    ("IsFeatureFlagEnabled", "(Name): Name Not In Set('FlagsSwitchedOff')"),
];

/// Explains why a function that time cockpit has is not here.
pub fn absent(name: &str) -> Option<Fault> {
    let wanted = fold(name);
    if let Some((name, example)) = LEFT_TO_THE_POLICY.iter().find(|(name, _)| fold(name) == wanted) {
        let hint = format!("Define it under functions, for example: {name}{example}");
        return Some(hinted(Problem::UnknownFunction, format!("function :{name} is not defined"), hint));
    }
    let name = LABELS.iter().chain(&WORKING_TIME).find(|name| fold(name) == wanted)?;
    let reason =
        if LABELS.contains(name) { "it belongs to a user interface" } else { "it needs a model of working time" };
    let hint = format!(
        "Define it under functions, as a TCQL expression or as a STABLE SQL function: \
         \"{name}(A, B)\": {{ function: public.my_function }}"
    );
    Some(hinted(Problem::Unsupported, format!("function :{name} is not supported: {reason}"), hint))
}

fn format_date(types: &Types, arguments: &[Operand]) -> Result<Expr, Fault> {
    let arguments = [types.calendar(&arguments[0])?, strings::format(&arguments[1])?];
    Ok(template("time_permissions.format_date({0}, {1})", arguments, Type::Text))
}

fn format_number(_: &Types, arguments: &[Operand]) -> Result<Expr, Fault> {
    let arguments = [numbers::bounded(numbers::number(&arguments[0])?), strings::format(&arguments[1])?];
    Ok(template("time_permissions.format_number({0}, {1})", arguments, Type::Text))
}

fn format_date_canonical(types: &Types, arguments: &[Operand]) -> Result<Expr, Fault> {
    let with_time = arguments.get(1).map_or(Ok(Expr::boolean(false)), operators::condition)?;
    let format = |sql| types.of_calendar(sql, &arguments[0], Type::Text);
    match with_time.as_boolean() {
        Some(with_time) => format(if with_time { DATE_AND_TIME } else { DATE }),
        None => {
            let (then, otherwise) = (format(DATE_AND_TIME)?, format(DATE)?);
            Ok(Expr::new(Kind::Case { condition: with_time, then, otherwise }, Type::Text))
        }
    }
}

fn object_uuid(_: &Types, arguments: &[Operand]) -> Result<Expr, Fault> {
    if let Operand::Row(row) = &arguments[0] { row.key_value() } else { Err(not_a_row()) }
}

pub fn not_a_row() -> Fault {
    fault(Problem::Type, "expected a row: Current, an alias or a relation")
}
