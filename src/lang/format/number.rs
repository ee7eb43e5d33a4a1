//! Formats numbers by standard format strings for numbers: a letter and a precision, such as `N2`.

use super::decimal::{Decimal, ends_group, exponent};
use super::picture;
use crate::lang::limits::FORMAT_BYTES;

const MOST_PRECISION: usize = 99;

/// Formats a number that is given as PostgreSQL prints it. It returns `None` for a format that cannot be read or does
/// not fit the number.
pub fn number(decimal: &str, format: &str) -> Option<String> {
    if format.len() > FORMAT_BYTES {
        return None;
    }
    if matches!(decimal, "NaN" | "Infinity" | "-Infinity") {
        return Some(decimal.to_owned());
    }
    let value = Decimal::parse(decimal)?;
    let mut rest = format.chars();
    match (rest.next().unwrap_or('G'), rest.as_str()) {
        (letter, "") if letter.is_ascii_alphabetic() => standard(value, letter, None),
        (letter, digits) if letter.is_ascii_alphabetic() && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            standard(value, letter, Some(digits.parse().ok().filter(|precision| *precision <= MOST_PRECISION)?))
        }
        _ => picture::custom(&value, format),
    }
}

fn standard(value: Decimal, letter: char, precision: Option<usize>) -> Option<String> {
    let places = precision.unwrap_or(2);
    let e = if letter.is_ascii_uppercase() { 'E' } else { 'e' };
    let is_integer = value.fraction(0).is_empty();
    Some(match (letter.to_ascii_uppercase(), precision) {
        ('F', _) => fixed(&value.rounded(places), places, false),
        ('N', _) => fixed(&value.rounded(places), places, true),
        ('P', _) => fixed(&value.shifted(2).rounded(places), places, true) + " %",
        ('C', _) => {
            let amount = fixed(&value.rounded(places), places, true);
            amount.strip_prefix('-').map_or_else(|| format!("¤{amount}"), |debt| format!("(¤{debt})"))
        }
        ('E', _) => {
            let places = precision.unwrap_or(6);
            let (mantissa, power) = value.significant(places + 1).scientific(1);
            fixed(&mantissa, places, false) + &exponent(e, power, true, 3)
        }
        ('G', Some(digits @ 1..)) => {
            let value = value.significant(digits);
            match value.clone().scientific(1) {
                (_, power) if (-4..digits as i64).contains(&power) => fixed(&value, 0, false),
                (mantissa, power) => fixed(&mantissa, 0, false) + &exponent(e, power, true, 2),
            }
        }
        ('G', Some(0)) => fixed(&value, 0, false),
        ('G' | 'R', _) => fixed(&value, value.scale, false),
        ('D', _) if is_integer => format!("{}{}", value.sign(), value.whole(precision.unwrap_or(1).max(1))),
        // The digits of a negative number would depend on a width that the value does not have.
        ('X', _) if is_integer && !value.is_negative() => {
            let (number, width) = (value.whole(1).parse::<u128>().ok()?, precision.unwrap_or(1));
            if letter == 'X' { format!("{number:0width$X}") } else { format!("{number:0width$x}") }
        }
        _ => return None,
    })
}

/// Writes all of a number's digits, with at least `places` after the point.
fn fixed(value: &Decimal, places: usize, grouped: bool) -> String {
    let mut out = String::from(value.sign());
    let (whole, fraction) = (value.whole(1), value.fraction(places));
    for (digit, remaining) in whole.chars().zip((0..whole.len()).rev()) {
        out.push(digit);
        out.extend((grouped && ends_group(remaining)).then_some(','));
    }
    out.extend((!fraction.is_empty()).then_some('.'));
    out + &fraction
}
