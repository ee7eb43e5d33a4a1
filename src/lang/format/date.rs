//! Formats dates by standard and custom format strings.

use std::iter::Peekable;
use std::str::Chars;

use chrono::{Datelike, NaiveDateTime, Timelike};

use crate::lang::limits::FORMAT_BYTES;

const FRACTION_DIGITS: usize = 7;

/// Formats a date. It returns `None` for a format that cannot be read or needs a time zone, and for a year outside 1 to
/// 9999.
pub fn date(value: NaiveDateTime, format: &str) -> Option<String> {
    if format.len() > FORMAT_BYTES || !(1..=9999).contains(&value.year()) {
        return None;
    }
    let custom = if format.chars().nth(1).is_some() { format } else { standard(format)? };
    let mut out = String::new();
    let mut rest = custom.chars().peekable();
    while let Some(c) = rest.next() {
        match c {
            '\\' => out.push(rest.next()?),
            '\'' | '"' => quoted(&mut out, c, &mut rest)?,
            '%' => field(&mut out, value, rest.next().filter(|c| !matches!(c, '%' | '\\' | '\'' | '"'))?, 1)?,
            _ => field(&mut out, value, c, 1 + std::iter::from_fn(|| rest.next_if_eq(&c)).count())?,
        }
    }
    Some(out)
}

fn standard(letter: &str) -> Option<&'static str> {
    Some(match letter {
        "d" => "MM/dd/yyyy",
        "D" => "dddd, dd MMMM yyyy",
        "f" => "dddd, dd MMMM yyyy HH:mm",
        "F" => "dddd, dd MMMM yyyy HH:mm:ss",
        "g" => "MM/dd/yyyy HH:mm",
        "G" | "" => "MM/dd/yyyy HH:mm:ss",
        "m" | "M" => "MMMM dd",
        "o" | "O" => "yyyy-MM-ddTHH:mm:ss.fffffff",
        "r" | "R" => "ddd, dd MMM yyyy HH:mm:ss 'GMT'",
        "s" => "yyyy-MM-ddTHH:mm:ss",
        "t" => "HH:mm",
        "T" => "HH:mm:ss",
        "u" => "yyyy-MM-dd HH:mm:ssZ",
        "y" | "Y" => "yyyy MMMM",
        _ => return None,
    })
}

fn quoted(out: &mut String, quote: char, rest: &mut Peekable<Chars<'_>>) -> Option<()> {
    loop {
        match rest.next()? {
            '\\' => out.push(rest.next()?),
            c if c == quote => return Some(()),
            c => out.push(c),
        }
    }
}

/// Writes what `count` of one letter in a row stand for.
fn field(out: &mut String, value: NaiveDateTime, letter: char, count: usize) -> Option<()> {
    let padded = |number: u32| format!("{number:0width$}", width = count.min(2));
    let named = |short: &str, long: &str| value.format(if count == 3 { short } else { long }).to_string();
    let (is_afternoon, hour) = value.hour12();
    let text = match letter {
        'd' if count > 2 => named("%a", "%A"),
        'd' => padded(value.day()),
        'M' if count > 2 => named("%b", "%B"),
        'M' => padded(value.month()),
        'y' if count > 2 => format!("{:0count$}", value.year()),
        'y' => padded(value.year_ce().1 % 100),
        'h' => padded(hour),
        'H' => padded(value.hour()),
        'm' => padded(value.minute()),
        's' => padded(value.second()),
        'f' => fraction(value, count)?,
        'F' => fraction(value, count)?.trim_end_matches('0').to_owned(),
        't' => if is_afternoon { "PM" } else { "AM" }.chars().take(count).collect(),
        'g' => "A.D.".to_owned(),
        // The values are wall-clock times: K has nothing to show, and any offset would be a guess.
        'K' => String::new(),
        'z' => return None,
        _ => letter.to_string().repeat(count),
    };
    if letter == 'F' && text.is_empty() && out.ends_with('.') {
        out.pop();
    }
    out.push_str(&text);
    Some(())
}

fn fraction(value: NaiveDateTime, digits: usize) -> Option<String> {
    let nanoseconds = format!("{:09}", value.nanosecond() % 1_000_000_000);
    (digits <= FRACTION_DIGITS).then(|| nanoseconds.chars().take(digits).collect())
}
