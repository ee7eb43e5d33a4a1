//! Holds a decimal number as digits, so that formatting never rounds twice.

/// This is more digits than PostgreSQL's `numeric` has before and after the point together.
const MOST_DIGITS: usize = 150_000;

#[derive(Clone)]
pub(super) struct Decimal {
    negative: bool,
    /// Holds ASCII digits, with no zero at either end. It is empty for zero.
    digits: Vec<u8>,
    /// Says how many digits stand before the point: the value is `0.digits` times ten to this.
    point: i64,
    /// Counts the digits after the point as written, trailing zeros included.
    pub scale: usize,
}

impl Decimal {
    pub fn parse(text: &str) -> Option<Self> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let exponent = i64::from(exponent.parse::<i32>().ok()?);
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        if text.len() > MOST_DIGITS || exponent.unsigned_abs() > MOST_DIGITS as u64 {
            return None;
        }
        let written = [whole, fraction].concat();
        if written.is_empty() || !written.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let significant = written.trim_start_matches('0');
        let scale = fraction.len() as i64 - exponent;
        let number = Self {
            negative: text.starts_with('-'),
            digits: significant.into(),
            point: significant.len() as i64 - scale,
            scale: usize::try_from(scale).unwrap_or(0),
        };
        Some(number.normal())
    }

    fn normal(mut self) -> Self {
        while self.digits.pop_if(|digit| *digit == b'0').is_some() {}
        if self.is_zero() {
            (self.negative, self.point) = (false, 0);
        }
        self
    }

    pub fn is_zero(&self) -> bool {
        self.digits.is_empty()
    }

    pub fn is_negative(&self) -> bool {
        self.negative
    }

    pub fn sign(&self) -> &'static str {
        if self.negative { "-" } else { "" }
    }

    /// Multiplies by a power of ten.
    pub fn shifted(mut self, power: i64) -> Self {
        self.point += power;
        self.normal()
    }

    /// Rounds to so many digits after the point, with ties away from zero.
    pub fn rounded(self, places: usize) -> Self {
        match usize::try_from(self.point + places as i64) {
            Ok(count) => self.significant(count),
            Err(_) => Self { digits: Vec::new(), ..self }.normal(),
        }
    }

    /// Rounds to so many digits in all.
    pub fn significant(mut self, count: usize) -> Self {
        let rounds_up = self.digits.get(count).is_some_and(|digit| *digit >= b'5');
        self.digits.truncate(count);
        if rounds_up {
            while self.digits.pop_if(|digit| *digit == b'9').is_some() {}
            match self.digits.last_mut() {
                Some(digit) => *digit += 1,
                None => (self.digits, self.point) = (vec![b'1'], self.point + 1),
            }
        }
        self.normal()
    }

    /// Returns a mantissa with `whole` digits before the point, and the power of ten that goes with it.
    pub fn scientific(self, whole: usize) -> (Self, i64) {
        let exponent = if self.is_zero() { 0 } else { self.point - whole as i64 };
        (self.shifted(-exponent), exponent)
    }

    /// Returns the digits before the point, at least `width` of them.
    pub fn whole(&self, width: usize) -> String {
        (self.point - self.point.max(width as i64)..self.point).map(|at| self.digit(at)).collect()
    }

    /// Returns the digits after the point, at least `width` of them.
    pub fn fraction(&self, width: usize) -> String {
        (self.point..(self.point + width as i64).max(self.digits.len() as i64)).map(|at| self.digit(at)).collect()
    }

    fn digit(&self, at: i64) -> char {
        usize::try_from(at).ok().and_then(|at| self.digits.get(at)).map_or('0', |digit| char::from(*digit))
    }
}

/// Writes an exponent such as `E+03`: the letter, a sign, and at least `width` digits.
pub(super) fn exponent(letter: char, power: i64, plus: bool, width: usize) -> String {
    let sign = match power {
        ..0 => "-",
        _ if plus => "+",
        _ => "",
    };
    format!("{letter}{sign}{:0width$}", power.unsigned_abs())
}

/// Tells whether a group separator follows a digit that has this many more before the point.
pub(super) fn ends_group(remaining: usize) -> bool {
    remaining > 0 && remaining.is_multiple_of(3)
}
