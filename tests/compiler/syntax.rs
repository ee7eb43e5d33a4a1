use time_permissions::lang::ir::{Condition, Kind};

use crate::firm::*;

#[test]
fn operators_bind_as_in_sql() {
    same("Current.Billed Or 1 = 2 And 3 = 4", "Current.Billed Or ((1 = 2) And (3 = 4))");
    same("Not Current.Hours = 1 And Current.Billed", "(Not (Current.Hours = 1)) And Current.Billed");
    same("Current.Hours + 2 * 3 - 4 > -5", "((Current.Hours + (2 * 3)) - 4) > (-5)");
    same("Current.Hours / 2 % 3 = 1", "((Current.Hours / 2) % 3) = 1");
    same("Current.Hours < 1 = Current.Billed", "(Current.Hours < 1) = Current.Billed");
    same("Current.Order + 1 In (1, 2) = True", "((Current.Order + 1) In (1, 2)) = True");
    same("Current.Note Not Like 'a' + 'b'", "Not (Current.Note Like 'ab')");
    same("Current.Order Not In(1)", "Not (Current.Order In (1))");
}

#[test]
fn keywords_may_have_any_case_and_name_members() {
    same(
        "current.ORDER in (1) AND not :iif(NULL, tRuE, false) or 'a' IN SET('currentuserroles')",
        "Current.Order In (1) And Not :Iif(Null, True, False) Or 'a' In Set ('CurrentUserRoles')",
    );
    same("Current.[order] = 1", "Current.Order = 1");
}

#[test]
fn comments_and_pasted_characters_change_nothing() {
    let plain = "Current.Note = 'a b' Or Current.Note = 'c'";
    same("// (\nCurrent.Note /* ' */ = 'a b' -- \"\r\nOr Current.Note = \"c\" --", plain);
    same("\u{feff}Current.Note\u{a0}=\u{200b}‘a b’\u{202f}Or Current.Note = “c”", plain);
    refused(rule("Current.Hours \u{2013} 1 = 0"), "42601", "typographic dash");
}

#[test]
fn strings_take_both_kinds_of_escape() {
    for (written, meant) in [
        (r"'it''s'", "it's"),
        (r"'it\'s'", "it's"),
        (r#""a""b'""#, "a\"b'"),
        (r"'\\\r\n\d'", "\\\r\n\\d"),
        ("'--/*'", "--/*"),
        ("''", ""),
    ] {
        let select = passing(query(&format!("From T In Timesheet Select {written}")));
        assert_eq!(select.columns[0].1.kind, Kind::Literal(Some(meant.into())));
    }
}

#[test]
fn a_syntax_error_names_its_cause() {
    for (written, words) in [
        ("Current.Hours != 1", "Write <>"),
        ("Current.Hours == 1", "Write ="),
        ("Current.Billed && True", "Write And"),
        ("Current.Note Is Null", "Write = Null"),
        ("Today() = Current.Day", "starts with a colon"),
        (":Today = Current.Day", "needs parentheses"),
        ("'a' In CurrentUserRoles", "In Set('Name')"),
        ("Current.Order In [1, 2]", "In (1, 2)"),
        ("Current.Note ILike 'a%'", "Write Like"),
        ("Exists (From P In Project Select P)", "Count()) > 0"),
        ("(From P In Project Select Count(*)) > 0", "Write Count()"),
        ("Current.Hours =", "expected a value, found the end"),
        ("(Current.Billed", "\")\", found the end"),
        ("Current.Billed)", "found \")\""),
        ("Current.", "expected a name"),
        ("Current.Note = 'a", "string is never closed"),
        ("Current.Billed /* a", "comment is never closed"),
        ("Current.Billed # a", "A comment starts with"),
        ("-- nothing", "expected a value"),
    ] {
        refused(rule(written), "42601", words);
    }
}

#[test]
fn a_member_of_the_environment_is_not_mistaken_for_current() {
    refused(rule("CurrentUser = Null"), "42704", "Write Environment.CurrentUser.");
    refused(rule("current_user = Null"), "42704", "Write Environment.CurrentUser.");
    refused(rule("GlobalSettings.Id = 1"), "42704", "Write Environment.GlobalSettings.");
}

#[test]
fn mistakes_are_listed_together_with_their_places() {
    let mistakes = policy(
        "entities:
  Timesheet:
    permissions:
      First:
        access: [read]
        when: >
          Current.Billed
          And Current.Hourz > :Todey()
      Second: { access: [read], when: Current.Note = }
",
    );
    let mistakes = mistakes.unwrap_err();
    assert_eq!(
        shown(&mistakes).lines().map(str::trim).filter(|line| line.starts_with(['e', 'D'])).collect::<Vec<_>>(),
        [
            "entity Timesheet, permission First, line 16: Timesheet has no member \"Hourz\"",
            "Did you mean \"Hours\"?",
            "entity Timesheet, permission First, line 16: unknown function :Todey",
            "Did you mean \"Today\"?",
            "entity Timesheet, permission Second, line 17: syntax error: expected a value, found the end",
        ]
    );
    let place = mistakes[0].location.as_ref().unwrap();
    assert_eq!(&place.excerpt[place.indent..][..place.width], "Hourz");
}

fn outline(condition: &Condition) -> String {
    let parts: Vec<String> = condition.parts.iter().map(outline).collect();
    if parts.is_empty() { condition.source.clone() } else { format!("[{}]", parts.join(" | ")) }
}

#[test]
fn a_condition_knows_its_parts_in_their_own_words() {
    let functions = "functions: { Long(T): T.Hours > 8 Or T.Billed }";
    let condition = ":Iif(:Long(Current), True, Current.Order  Not In (1, /* or */ 2)) = True\n And Not (1 = 2)";
    let condition = passing(rule_with(functions, condition));
    assert_eq!(condition.source, ":Iif(:Long(Current), True, Current.Order Not In (1, 2)) = True And Not (1 = 2)");
    assert_eq!(outline(&condition), "[[[[[T.Hours > 8 | T.Billed]] | Current.Order Not In (1, 2)]] | [1 = 2]]");
    assert!(passing(rule("(From P In Project Where P.Id = 1 Select P) Contains Current.Project")).parts.is_empty());
}
