//! Nothing that restricts is dropped without a word: it takes effect, or is refused or warned about.

use time_permissions::lang::document::resolve_permissions;

use crate::*;

const BASE: &str = "
role_permissions:
  sets: {BOOKING: [book, cancel], SPARE: [print], OLD: ['@BOOKING']}
  maps: {ROLE_USER: [BOOKING]}
  roles: {ROLE_USER: [tag]}
  always: {ROLE_USER: [log_in]}
";
const NO_BOOKING: &str = "{roles: {ROLE_USER: ['!book']}}";

#[track_caller]
fn warnings(overlay: &str) -> Vec<String> {
    merge(&[BASE, overlay]).warnings().iter().map(|warning| warning.diagnostic.to_string()).collect()
}

#[track_caller]
fn warns(overlay: &str, phrases: &[&str]) {
    let found = warnings(overlay);
    assert!(found.len() == 1 && phrases.iter().all(|phrase| found[0].contains(phrase)), "{overlay}\n{found:#?}");
}

fn held(overlay: &str) -> Vec<String> {
    let grants = resolve_permissions(&[BASE, overlay]).unwrap().entries;
    grants.into_iter().filter(|grant| grant.held).map(|grant| grant.permission).collect()
}

#[test]
fn the_production_block_is_laid_over_the_rest_wherever_it_stands() {
    let general = "kimai: {permissions: {sets: {BOOKING: [book, move]}, roles: {ROLE_USER: ['!tag']}}}";
    let production = "when@prod:\n  kimai:\n    key: %env(KEY)%\n    permissions: {sets: {BOOKING: [cancel]}, roles: {ROLE_USER: [print]}}";
    for file in [format!("{general}\n{production}"), format!("{production}\n{general}")] {
        assert_eq!(held(&file), ["cancel", "log_in", "print"]);
        assert_eq!(warnings(&file), [""; 0]);
    }
    assert_eq!(held(production), ["cancel", "log_in", "print", "tag"]);
}

#[test]
fn a_restriction_under_any_keys_takes_effect_or_is_reported() {
    let keys =
        ["", "kimai", "Kimai", "kimia", "when@prod", "when@dev", "permissions", "permission", "timesheet", "rights"];
    let mut applied = 0;
    for path in keys.iter().flat_map(|a| keys.iter().flat_map(move |b| keys.map(|c| [*a, *b, c]))) {
        let inner = path.iter().rev().filter(|key| !key.is_empty());
        let nested = inner.fold(NO_BOOKING.to_owned(), |inner, key| format!("{{{key}: {inner}}}"));
        let file = format!("kimai: {{user: {{}}}}\n{}", &nested[1..nested.len() - 1]);
        let Ok(tree) = try_merge(&[BASE, &file]).and_then(|tree| tree.document().map(|_| tree)) else { continue };
        let takes_effect = !held(&file).contains(&"book".to_owned());
        assert_eq!(takes_effect, tree.warnings().is_empty(), "{file}");
        applied += usize::from(takes_effect);
    }
    assert!(applied > 0);
}

#[test]
fn a_stray_section_is_refused_with_its_place() {
    refused(&format!("kimai: {{}}\npermissions: {NO_BOOKING}"), &["line 2", "directly under \"kimai\""]);
    refused("kimai: {premissions: {role: {x: y}}}", &["\"premissions\" is misspelt"]);
    refused("kimai:\n  permissions:\n  roles:\n    ROLE_USER: [!book]", &["line 3", "wrong place"]);
    refused("kimai:\n  permissions:\n  ROLE_USER: [!book]", &["line 3", "wrong place"]);
    warns(
        &format!("kimai: {{}}\nwhen@production: {{kimai: {{permissions: {NO_BOOKING}}}}}"),
        &["under when@production"],
    );
}

#[test]
fn what_only_looks_like_permissions_is_left_alone() {
    let file = format!(
        "
parameters: {{shared: &shared {NO_BOOKING}}}
security: {{role_hierarchy: {{ROLE_ADMIN: [ROLE_USER]}}}}
flysystem: {{storages: {{local: {{permissions: {{file: {{public: 420}}}}}}}}}}
kimai:
    saml: {{roles: {{attribute: Roles, mapping: [{{saml: Admins, kimai: ROLE_ADMIN}}]}}}}
    timesheet: {{mode: default, rules: {{allow_future_times: true, long_running_duration: 0, lockdown_period_end: ~}}}}
    permissions: {{<<: *shared}}
when@dev: {{kimai: {{timesheet: {{mode: punch}}}}}}
"
    );
    assert_eq!(warnings(&file), [""; 0]);
    assert_eq!(held(&file), ["cancel", "log_in", "tag"]);
}

#[test]
fn each_restricting_setting_is_named() {
    for name in ["lockdown_period_start", "lockdown_period_end", "lockdown_period_timezone", "lockdown_grace_period"] {
        let hint = format!("timesheet.rules.{name}");
        warns(&format!("kimai: {{timesheet: {{rules: {{{name}: x}}}}}}"), &[&hint]);
        warns(&format!("when@prod: {{kimai: {{timesheet: {{{name}: x}}}}}}"), &[&hint]);
    }
    for setting in [
        "rules: {allow_future_times: false}",
        "rules: {long_running_duration: 480}",
        "mode: punch",
        "active_entries: {hard_limit: 1}",
    ] {
        warns(&format!("kimai: {{timesheet: {{{setting}}}}}"), &["the application must"]);
    }
    warns("kimai: {}\nimports: [{resource: more.yaml}]", &["imported files"]);
    warns("version: 1\nkimai: {}\nentities: {Salary: {}}", &["\"entities\" is not applied"]);
}

#[test]
fn a_negation_that_takes_nothing_away_is_explained() {
    for (overlay, hint) in [
        ("roles: {ROLE_USER: ['!bok']}", "did you mean \"!book\"?"),
        ("roles: {ROLE_USERS: ['!book']}", "the name of the role"),
        ("roles: {ROLE_USER: ['!log_in']}", "under always gives it"),
        ("sets: {BOOKING: [book, '!print']}", "check its spelling"),
        ("sets: {BOOKING: [book, tag, '!tag']}", "under roles gives it"),
        (
            "sets: {LESS: ['@BOOKING', '!book']}, maps: {ROLE_USER: [LESS, BOOKING]}",
            "set BOOKING in the map of ROLE_USER",
        ),
    ] {
        let overlay = format!("role_permissions: {{{overlay}}}");
        warns(&overlay, &["takes nothing away", hint]);
        assert_eq!(document(&[BASE, &overlay]).warnings.len(), 1);
    }
    for overlay in
        ["roles: {ROLE_USER: ['!book', '!tag']}", "sets: {LESS: ['@OLD', '!book']}, maps: {ROLE_USER: [LESS]}"]
    {
        assert_eq!(warnings(&format!("role_permissions: {{{overlay}}}")), [""; 0]);
    }
}

#[test]
fn a_changed_set_that_no_role_has_is_named() {
    warns("role_permissions: {sets: {OLD: [cancel]}}", &["no role has the permission set \"OLD\""]);
    warns("role_permissions: {sets: {BOOKINGS: [cancel]}}", &["\"BOOKINGS\""]);
    assert_eq!(warnings(BASE), [""; 0]);
}
