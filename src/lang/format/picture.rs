//! Formats numbers by custom format strings for numbers, such as `#,##0.00;(#,##0.00);-`.

use std::iter::Peekable;
use std::str::Chars;

use super::decimal::{Decimal, ends_group, exponent};

enum Symbol {
    WholeDigit,
    Point,
    FractionDigit,
    Exponent { letter: char, plus: bool, width: usize },
    Literal(char),
}

/// Holds the part of a format for positive numbers, for negative ones, or for zero.
#[derive(Default)]
struct Section {
    is_written: bool,
    symbols: Vec<Symbol>,
    whole: Digits,
    fraction: Digits,
    has_point: bool,
    has_exponent: bool,
    grouped: bool,
    /// Counts the commas since the last digit. Before another digit they group; before the point each divides by 1000.
    commas: i64,
    /// Holds the power of ten that `%` and `‰` multiply by.
    power: i64,
}

#[derive(Default)]
struct Digits {
    places: usize,
    /// Counts the places that show a digit even when it is a zero at the number's edge.
    required: usize,
}

pub(super) fn custom(value: &Decimal, format: &str) -> Option<String> {
    let sections = read(format)?;
    let written = |index: usize| sections.get(index).filter(|section| section.is_written);
    let general = sections.first()?;
    let negative = written(1).filter(|_| value.is_negative());
    let section = negative.unwrap_or(general);
    let (shown, power) = section.round(value.clone());
    if shown.is_zero() {
        return Some(written(2).unwrap_or(general).write(&shown, 0));
    }
    let text = section.write(&shown, power);
    Some(if negative.is_some() || text.is_empty() { text } else { format!("{}{text}", shown.sign()) })
}

fn read(format: &str) -> Option<Vec<Section>> {
    let mut sections = vec![Section::default()];
    let mut rest = format.chars().peekable();
    while let Some(c) = rest.next() {
        if c == ';' {
            sections.push(Section::default());
        } else {
            sections.last_mut()?.read(c, &mut rest);
        }
    }
    Some(sections)
}

impl Section {
    fn read(&mut self, c: char, rest: &mut Peekable<Chars<'_>>) {
        self.is_written = true;
        match c {
            '0' | '#' if self.has_point => {
                self.fraction.places += 1;
                if c == '0' {
                    self.fraction.required = self.fraction.places;
                }
                self.symbols.push(Symbol::FractionDigit);
            }
            '0' | '#' => {
                self.whole.places += 1;
                self.whole.required += usize::from(c == '0' || self.whole.required > 0);
                self.grouped |= std::mem::take(&mut self.commas) > 0;
                self.symbols.push(Symbol::WholeDigit);
            }
            '.' => self.symbols.extend((!std::mem::replace(&mut self.has_point, true)).then_some(Symbol::Point)),
            ',' => self.commas += i64::from(self.whole.places > 0 && !self.has_point),
            '%' | '‰' => {
                self.power += if c == '%' { 2 } else { 3 };
                self.symbols.push(Symbol::Literal(c));
            }
            '\\' => self.symbols.extend(rest.next().map(Symbol::Literal)),
            '\'' | '"' => self.symbols.extend(rest.take_while(|inner| *inner != c).map(Symbol::Literal)),
            'e' | 'E' if !self.has_exponent && begins_exponent(rest.clone()) => {
                let plus = rest.next_if(|sign| matches!(sign, '+' | '-')) == Some('+');
                let width = std::iter::from_fn(|| rest.next_if_eq(&'0')).count();
                self.has_exponent = true;
                self.symbols.push(Symbol::Exponent { letter: c, plus, width });
            }
            _ => self.symbols.push(Symbol::Literal(c)),
        }
    }

    /// Returns the number that is shown, and its exponent.
    fn round(&self, value: Decimal) -> (Decimal, i64) {
        let value = value.shifted(self.power - 3 * self.commas);
        if self.has_exponent {
            value.significant(self.whole.places + self.fraction.places).scientific(self.whole.places)
        } else {
            (value.rounded(self.fraction.places), 0)
        }
    }

    fn write(&self, value: &Decimal, power: i64) -> String {
        let (whole, fraction) = (value.whole(self.whole.required), value.fraction(self.fraction.required));
        let mut whole_digits = whole.chars().zip((0..whole.len()).rev()).peekable();
        let mut fraction_digits = fraction.chars();
        let mut places_left = self.whole.places;
        let mut out = String::new();
        for symbol in &self.symbols {
            match symbol {
                // The first place takes all the digits that have none of their own.
                Symbol::WholeDigit | Symbol::Point => {
                    places_left = places_left.saturating_sub(1);
                    while let Some((digit, remaining)) = whole_digits.next_if(|(_, after)| *after >= places_left) {
                        out.push(digit);
                        out.extend((self.grouped && ends_group(remaining)).then_some(','));
                    }
                    out.extend((matches!(symbol, Symbol::Point) && !fraction.is_empty()).then_some('.'));
                }
                Symbol::FractionDigit => out.extend(fraction_digits.next()),
                Symbol::Exponent { letter, plus, width } => out.push_str(&exponent(*letter, power, *plus, *width)),
                Symbol::Literal(c) => out.push(*c),
            }
        }
        out
    }
}

fn begins_exponent(mut rest: Peekable<Chars<'_>>) -> bool {
    rest.next_if(|sign| matches!(sign, '+' | '-'));
    rest.next() == Some('0')
}
