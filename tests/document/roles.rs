//! Named permissions.

use time_permissions::lang::document::resolve_permissions;

use crate::*;

const LIBRARY: &str = "
sets:
  LOANS: [borrow, renew]
  SHELVES: [browse, shelve]
  DESK: [search, see_fines, see_readers]
  STAFF: ['@DESK', '@SHELVES']
  KIOSK: ['@DESK', '!see_fines']
maps:
  READER: [LOANS, KIOSK]
  CLERK: [LOANS, STAFF]
roles:
  READER: ['!see_readers']
  CLERK: [discard]
";

#[track_caller]
fn held(documents: &[&str], role: &str) -> String {
    let grants = resolve_permissions(documents).unwrap_or_else(|mistakes| panic!("{}", mistakes[0])).entries;
    let held: Vec<_> = grants.into_iter().filter(|it| it.held && it.role == role).map(|it| it.permission).collect();
    held.join(" ")
}

#[track_caller]
fn mistake(text: &str) -> String {
    resolve_permissions(&[text]).unwrap_err()[0].to_string()
}

#[test]
fn sets_then_maps_then_roles() {
    assert_eq!(held(&[LIBRARY], "READER"), "borrow renew search");
    assert_eq!(held(&[LIBRARY], "CLERK"), "borrow browse discard renew search see_fines see_readers shelve");
}

#[test]
fn each_grant_says_where_it_came_from() {
    let grants = resolve_permissions(&[LIBRARY]).unwrap().entries;
    let origin = |name| &grants.iter().find(|it| it.role == "READER" && it.permission == name).unwrap().origin;
    assert_eq!(origin("borrow"), "set LOANS in the map of READER");
    assert_eq!(origin("search"), "set DESK, through set KIOSK in the map of READER");
    assert_eq!(origin("see_fines"), "!see_fines in set KIOSK in the map of READER");
    assert_eq!(origin("see_readers"), "!see_readers in the list of READER under roles");
}

#[test]
fn how_far_a_negation_reaches() {
    for (text, expected) in [
        ("{sets: {A: ['!x', x, y]}, maps: {R: [A]}}", "y"),
        ("{sets: {A: ['@B', '@C', y], B: ['!x', '!y'], C: [x, z]}, maps: {R: [A]}}", "z"),
        ("{sets: {A: [x, '!x'], B: [x]}, maps: {R: [A, B]}}", "x"),
        ("{sets: {A: [x, '!x']}, maps: {R: [A]}, roles: {R: [x]}}", "x"),
        ("{roles: {R: ['!x', x, y, '!absent'], Other: ['!y']}}", "y"),
        ("{roles: {R: [x, '!X']}}", "x"),
        ("{roles: {R: ['!x']}, always: {R: [x]}}", "x"),
        ("{sets: {A: ['@B', '@C'], B: ['@D'], C: ['@D'], D: [x]}, maps: {R: [A], Other: []}}", "x"),
    ] {
        assert_eq!(held(&[text], "R"), expected, "{text}");
    }
}

#[test]
fn a_later_document_replaces_sets_and_maps_and_appends_to_roles() {
    assert_eq!(held(&[LIBRARY, "sets: {LOANS: [reserve]}"], "READER"), "reserve search");
    assert_eq!(held(&[LIBRARY, "maps: {READER: [SHELVES]}"], "READER"), "browse shelve");
    assert_eq!(held(&[LIBRARY, "roles: {READER: [print, '!renew']}"], "READER"), "borrow print search");
    assert_eq!(held(&[LIBRARY, "roles: {READER: null}"], "READER"), "borrow renew search see_readers");
}

#[test]
fn an_unquoted_negation_is_taken_as_meant_or_explained() {
    for list in ["[!renew, !search]", "[ !renew , !search ]", "\n    - !renew\n    - !search"] {
        assert_eq!(held(&[LIBRARY, &format!("roles:\n  READER: {list}")], "READER"), "borrow", "{list}");
    }
    assert_eq!(held(&["roles: {R: [a-b.c, größe, x, !a-b.c, '!größe']}"], "R"), "x");
    assert!(mistake("roles: {R: [!renew search]}").contains("as a tag"));
    assert!(mistake("roles:\n  R: !renew").contains("['!renew']"));
    assert!(mistake("roles: {R: [borrow !renew]}").contains("put commas between names"));
    assert!(mistake("roles: {R: [! renew]}").contains("as a tag"));
}

#[test]
fn mistakes_name_their_sets() {
    assert!(mistake("sets: {A: ['@B'], B: ['@C'], C: ['@B']}").contains("B -> C -> B"));
    assert!(mistake("sets: {A: ['@A']}").contains("A -> A"));
    assert!(mistake("sets: {A: ['@LOAN'], LOANS: []}").contains("did you mean \"LOANS\"?"));
    assert!(mistake("maps: {R: [Z]}").contains("unknown permission set \"Z\""));
    assert!(mistake("{sets: {A: []}, maps: {R: ['@A']}}").contains("without @"));
    assert!(mistake("{sets: {A: []}, roles: {R: ['@A']}}").contains("under \"maps\""));
    assert!(mistake("sets: {A: [], B: ['!@A']}").contains("cannot take a whole set away"));
    assert!(mistake("always: {R: ['!x']}").contains("cannot stand under"));
}

#[test]
fn a_kimai_file_is_an_overlay_whose_other_sections_are_passed_over() {
    let local = "
parameters:
    sender: %env(SENDER)%
kimai:
    timesheet:
        rounding:
        rules: [{days: [monday]}, !php/const PHP_INT_MAX]
    permissions:
        roles:
            ROLE_USER: [!book, print]
    user: {registration: false}
";
    assert_eq!(held(&[EVERY_KEY, local], "ROLE_USER"), "print");
    let changes = merge(&[EVERY_KEY, local]).changes_from(&merge(&[EVERY_KEY]));
    assert_eq!(changes.iter().map(|it| &it.object).collect::<Vec<_>>(), ["roles.ROLE_USER"]);
    for silent in ["kimai: {user: {}}", "kimai: {permissions: ~}", "kimai:\n  permissions:\n    # roles: {}"] {
        assert_eq!(held(&[EVERY_KEY, silent], "ROLE_USER"), "book");
    }
    assert_eq!(held(&["    permissions:\n        roles: {R: [x]}"], "R"), "x");
    refused("kimai: {permissions: {role: {}}}", &["did you mean \"roles\"?"]);
    refused("permissions: {roles: {}}", &["unknown key \"permissions\""]);
}
