//! A place in a value leads to its line and column in the file, however the value was written.

use crate::*;

#[test]
fn a_word_is_found_in_each_style_of_scalar() {
    for written in [
        "Current.Größe = Wrong Or True",
        "Current.A\n  Or   Wrong\n\n  Or True",
        "'''a'' = ''😀'' Or Wrong'",
        r#""\"a\" = \u00e9 \t\\ \x41\U0001F600\nOr Wrong""#,
        "\"Current.A \\\n  Or\\ \\_ Wrong\"",
        "> # a comment\n  Current.A\n\n    Or Wrong\n  Or True",
        "|+\n\n  Current.A\n  Or Wrong\n",
        ">-\n  #2031-01-01# > Wrong",
        ">\n  !Current.A\n  Or Wrong",
        "|\n  Current.A Or Wrong",
        ">\n  Wrong",
        "&name !!str Wrong",
        "&name >\n  Current.A\n  Or Wrong",
    ] {
        for line_end in ["\n", "\r\n"] {
            let text = condition(written).replace('\n', line_end);
            assert_found(&when(&text), &text);
        }
    }
}

#[test]
fn a_word_is_found_in_json() {
    let text = "{\"actions\":\t{\"Gö\\ud83d\\ude00\": {\"when\": \"'\\ud83d\\ude00\\/' = Wrong\"}}}";
    assert_found(&document(&[text]).actions[0].value.when, text);
}

#[track_caller]
fn assert_found(value: &Text, text: &str) {
    let start = value.as_str().find("Wrong").unwrap();
    let place = value.locate(start..start + 5);
    let (line, content) = text.lines().enumerate().find(|(_, line)| line.contains("Wrong")).unwrap();
    let column = content[..content.find("Wrong").unwrap()].chars().count();
    assert_eq!((place.line, place.column, place.width), (line + 1, column + 1, 5), "{text}");
    assert_eq!(place.excerpt.chars().skip(place.indent).take(5).collect::<String>(), "Wrong");
}

#[test]
fn the_end_of_a_value_is_just_after_its_last_word() {
    let value = when(&condition(">\n  Current.A Or\nmessage: No"));
    let place = value.locate(value.as_str().len()..value.as_str().len());
    assert_eq!((place.line, place.column), (7, 23));
}

#[test]
fn a_long_line_is_cut_around_the_place() {
    let value = Text::standalone(format!("a\n{} Wrong {}", "é".repeat(5000), "b".repeat(5000)));
    assert_found(&value, value.as_str());
    assert!(value.locate(10_003..10_008).excerpt.chars().count() < 200);
}
