#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use chrono::{NaiveDate, NaiveDateTime};
use time_permissions::lang::format::{date, number, soundex};

fn moment(text: &str) -> NaiveDateTime {
    text.parse().unwrap()
}

#[test]
fn dates() {
    let afternoon = moment("2031-03-09T17:05:04.012300");
    for (format, expected) in [
        ("", "03/09/2031 17:05:04"),
        ("d", "03/09/2031"),
        ("D", "Sunday, 09 March 2031"),
        ("f", "Sunday, 09 March 2031 17:05"),
        ("F", "Sunday, 09 March 2031 17:05:04"),
        ("g", "03/09/2031 17:05"),
        ("M", "March 09"),
        ("o", "2031-03-09T17:05:04.0123000"),
        ("R", "Sun, 09 Mar 2031 17:05:04 GMT"),
        ("s", "2031-03-09T17:05:04"),
        ("t", "17:05"),
        ("T", "17:05:04"),
        ("u", "2031-03-09 17:05:04Z"),
        ("Y", "2031 March"),
        ("dd.MM.yyyy", "09.03.2031"),
        ("d.M.y yy yyy yyyyy", "9.3.31 31 2031 02031"),
        ("ddd MMM ddddd MMMMM", "Sun Mar Sunday March"),
        ("h:m:s t, hh:mm:ss tt, HHH", "5:5:4 P, 05:05:04 PM, 17"),
        ("s.f s.fff s.FFFFFFF s.F", "4.0 4.012 4.0123 4"),
        ("%d", "9"),
        ("%d%d", "99"),
        (r#"'day' d "of" \M gK 'o\'clock' ü"#, "day 9 of M A.D. o'clock ü"),
    ] {
        assert_eq!(date(afternoon, format).as_deref(), Some(expected), "{format}");
    }
    assert_eq!(date(moment("0005-01-01T00:00:00"), "h tt yyyy y").unwrap(), "12 AM 0005 5");
    assert_eq!(date(moment("2031-01-01T12:00:00"), "h tt").unwrap(), "12 PM");
}

#[test]
fn dates_that_cannot_be_formatted() {
    for format in ["x", "H", "U", "d 'open", "dd\\", "dd%", "%%", "ffffffff", "HH zzz", &"d".repeat(1001)] {
        assert_eq!(date(moment("2031-03-09T17:05:04"), format), None, "{format}");
    }
    for year in [0, -44, 10_000] {
        assert_eq!(date(NaiveDate::from_ymd_opt(year, 1, 1).unwrap().into(), "yyyy"), None);
    }
}

#[test]
fn numbers() {
    for (decimal, format, expected) in [
        ("1234.50", "", "1234.50"),
        ("1234.50", "G0", "1234.5"),
        ("1e+20", "R", "100000000000000000000"),
        ("1.5e-05", "G", "0.000015"),
        ("123.4546", "G4", "123.5"),
        ("12345.6789", "G2", "1.2E+04"),
        ("0.0001234", "g2", "0.00012"),
        ("0.00001234", "g2", "1.2e-05"),
        ("1234.567", "F", "1234.57"),
        ("2.5", "F0", "3"),
        ("-2.5", "F0", "-3"),
        ("0.005", "F2", "0.01"),
        ("0.0005", "F2", "0.00"),
        ("-0.004", "F2", "0.00"),
        ("999999.995", "N", "1,000,000.00"),
        ("-123456", "n0", "-123,456"),
        ("12345678901234567890.125", "N2", "12,345,678,901,234,567,890.13"),
        ("0.12345", "P1", "12.3 %"),
        ("1234.5", "C", "¤1,234.50"),
        ("-1234.5", "C0", "(¤1,235)"),
        ("1052.0329", "E", "1.052033E+003"),
        ("-0.09996", "e2", "-1.00e-001"),
        ("0", "E1", "0.0E+000"),
        ("-42", "D5", "-00042"),
        ("0", "D0", "0"),
        ("255.00", "X4", "00FF"),
        ("255", "x", "ff"),
        ("NaN", "N2", "NaN"),
        ("1234.5", "#,##0.00", "1,234.50"),
        ("1234.5", "000000", "001235"),
        ("12", "0,000", "0,012"),
        ("0.456", "#.##", ".46"),
        ("0", "#", ""),
        ("5", "0.##", "5"),
        ("5", "0#.#0", "05.00"),
        ("12.3", ".00", "12.30"),
        ("-7.5", "0.00 h", "-7.50 h"),
        ("1234567890", "(###) ###-####", "(123) 456-7890"),
        ("1234567890", "#,##0,, 'M'", "1,235 M"),
        ("1234567", "0,.0", "1234.6"),
        ("0.086", "#0.##%", "8.6%"),
        ("0.00354", "0.0‰", "3.5‰"),
        ("86000", "0.###E+0", "8.6E+4"),
        ("86000", "00.0e-000", "86.0e003"),
        ("0.00999", "0.0E0", "1.0E-2"),
        ("12", r"\#0 '%;' EUR", "#12 %; EUR"),
        ("-12", "0;(0)", "(12)"),
        ("-12", "0;;nil", "-12"),
        ("0", "0;(0);nil", "nil"),
        ("-0.2", "0;(0);nil", "nil"),
        ("-0.2", "0;(0)", "0"),
    ] {
        assert_eq!(number(decimal, format).as_deref(), Some(expected), "{decimal} as {format}");
    }
}

#[test]
fn numbers_that_cannot_be_formatted() {
    let long = "0".repeat(1001);
    for (decimal, format) in [("1", "Q"), ("1", "F100"), ("1.5", "D"), ("-1", "X"), ("1", &long), ("1e999999999", "F")]
    {
        assert_eq!(number(decimal, format), None, "{decimal} as {format}");
    }
    for decimal in ["", ".", "-", "1,5", "--1", "1e", "one"] {
        assert_eq!(number(decimal, "F"), None, "{decimal}");
    }
}

#[test]
fn any_format_gives_a_short_answer() {
    let mut random = fastrand::Rng::with_seed(1);
    let alphabet: Vec<char> = "00##..,,;%‰\\'\"eE+-9dMyhHfFtgKNGü ".chars().collect();
    for _ in 0..20_000 {
        let format: String = (0..random.usize(..10)).map(|_| alphabet[random.usize(..alphabet.len())]).collect();
        let decimal = format!("{}e{}", random.i32(-999..999), random.i32(-9..9));
        for text in [number(&decimal, &format), date(moment("2031-09-10T17:05:04"), &format)] {
            assert!(text.is_none_or(|text| text.len() < 150), "{decimal} as {format}");
        }
    }
}

#[test]
fn sounds() {
    for (name, expected) in [
        ("Robert", "R163"),
        ("rupert", "R163"),
        ("Ashcraft", "A261"),
        ("Tymczak", "T522"),
        ("Pfister", "P236"),
        ("Lee", "L000"),
        ("Müller", "M460"),
        ("van Dyke", "V500"),
        ("", "0000"),
        ("42", "0000"),
    ] {
        assert_eq!(soundex(name), expected, "{name}");
    }
}
