//! YAML that does not say what its author meant.

use crate::*;

/// Asserts that a condition is refused for a cause, and that the hint's block form gives the whole condition.
#[track_caller]
fn trapped(written: &str, cause: &str) {
    for after in ["", "\nmessage: No"] {
        let mistake = refused(&condition(&format!("{written}{after}")), &[cause, "block form"]);
        assert_eq!(mistake.problem.sqlstate(), "42601");
        let hint = mistake.hint.unwrap();
        let block: Vec<&str> = hint.lines().filter_map(|line| line.strip_prefix("  ")).collect();
        let mended = when(&permission(&format!("access: read\n{}", block.join("\n"))));
        assert!(mended.as_str().split_whitespace().eq(written.split_whitespace()), "{hint}");
    }
}

#[test]
fn a_condition_that_begins_with_a_quote() {
    trapped("'Admin' In Set('CurrentUserRoles')", "begins with a quote");
    trapped("\"Admin\" In Set('CurrentUserRoles')", "begins with a quote");
    trapped("'Admin' In Set('Roles')\n  Or Current.Mine", "begins with a quote");
    trapped("'Admin'\n  In Set('Roles')", "begins with a quote");
    trapped("'a' = Current.Code Or 'b' = 'b'", "begins with a quote");
    refused(
        "actions:\n  Go: { when: 'Admin' In Set('Roles') }",
        &["begins with a quote", "    'Admin' In Set('Roles')"],
    );
}

#[test]
fn a_condition_that_holds_a_hash() {
    trapped("Current.Day > #2031-01-01#", "start of a comment");
    trapped("Current.Mine Or Current.Day > #2031-01-01# And Current.Open", "start of a comment");
    trapped("#2031-01-01# < Current.Day", "start of a comment");
    trapped("Current.Note = 'room # 4'", "start of a comment");
    trapped("Current.Day >\n  #2031-01-01#", "start of a comment");
    trapped("Current.Day > #2031-01-01#\n  And Current.Open", "start of a comment");
    refused(&condition("True\nmessage: Ask in #billing"), &["start of a comment"]);
}

#[test]
fn comments_stay_comments() {
    for written in ["Current.Mine # the owner's", "Current.Mine\n#message: No", "\n  # the owner\n  Current.Mine"] {
        assert_eq!(when(&condition(written)).as_str(), "Current.Mine");
    }
    assert_eq!(when(&condition(">-\n  Current.Day >\n  #2031-01-01#")).as_str(), "Current.Day > #2031-01-01#");
    assert_eq!(when(&condition("\"Current.Mine\" #tight")).as_str(), "Current.Mine");
}

#[test]
fn a_condition_that_holds_a_colon_or_begins_with_a_symbol() {
    trapped("Current.Note = 'Re: hours'", "as the end of a key");
    trapped("!Current.Locked", "as a tag");
    trapped("! Current.Locked", "as a tag");
    trapped("@Day > Current.Day", "to begin with @");
    trapped("{1, 2} Contains Current.Level", "begins with {");
    assert_eq!(when(&condition(":Today() > Current.Day")).as_str(), ":Today() > Current.Day");
}

#[test]
fn a_comma_inside_braces() {
    let found = mistakes(&["actions:\n  Go: { when: Current.Level In (1, 2) }"]);
    assert!(found.iter().any(|mistake| mistake.to_string().contains("a comma ends a value")), "{found:?}");
}

#[test]
fn scalars_keep_their_spelling() {
    for written in ["True", "no", "010", "1e3", "1.10", "2031-01-01"] {
        assert_eq!(when(&condition(written)).as_str(), written);
    }
}

#[test]
fn other_slips() {
    refused("users: *U", &["put it in quotes"]);
    refused("users: \"C:\\data\"", &["write a backslash as"]);
    refused("schemas: [a, b\nusers: U", &["not valid YAML"]);
    refused("entities:\n    A: {}\n  B: {}", &["line 3", "same column"]);
    refused("role_permissions: {sets: {A: [@B]}}", &["put it in quotes: '@B'"]);
}

#[test]
fn a_comment_ends_with_the_line_that_it_was_written_on() {
    for (open, close) in [(">-\n  ", ""), ("|-\n  ", ""), ("", ""), ("\"", "\""), ("'", "'")] {
        for comment in ["-- é", "//"] {
            let written = format!("{open}A {comment}\n  And B\n  Or C {comment}{close}");
            let joint = if open.starts_with('|') { '\n' } else { ' ' };
            assert_eq!(when(&condition(&written)).as_str(), format!("A {comment}\nAnd B{joint}Or C {comment}"));
        }
    }
    assert_eq!(when(&condition(">-\n  -- first\n  A -- second\n\n  Or B")).as_str(), "-- first\nA -- second\nOr B");
    let set = document(&["sets:\n  S:\n    sql: >-\n      SELECT id FROM t -- mine\n      WHERE owner = $1"]);
    assert!(format!("{:?}", set.sets[0].value).contains(r"-- mine\nWHERE"));
}

#[test]
fn the_export_breaks_no_line_that_may_hold_a_comment() {
    let long = format!("Current.Url = 'http://a{0}' -- no{0}", " Or True".repeat(30));
    assert_eq!(when(&merge(&[&condition(&long)]).to_yaml()).as_str(), long);
}

#[test]
fn a_comment_mark_in_a_literal_begins_no_comment() {
    for (written, read) in [
        (">-\n  U = 'http://a' And N <> 'Big\n  Co'", "U = 'http://a' And N <> 'Big Co'"),
        (
            ">-\n  N = 'a\n  b -- c\n  d' -- it's so\n  Or /* ' */ B // '\n  Or C",
            "N = 'a b -- c d' -- it's so\nOr /* ' */ B // '\nOr C",
        ),
        (">-\n  N = 'it\\'s' -- so\n  And B", "N = 'it\\'s' -- so\nAnd B"),
        (">-\n  N = $q$'$q$ -- so\n  And B", "N = $q$'$q$ -- so\nAnd B"),
        ("\"A -- so\\\n  And B\"", "A -- so\nAnd B"),
    ] {
        assert_eq!(when(&condition(written)).as_str(), read);
    }
}
