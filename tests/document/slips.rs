//! What is valid, but probably a slip, gets a warning. What only resembles one gets none.

use serde_json::Value;
use time_permissions::lang::document::resolve_permissions;

use crate::*;

fn warnings(tree: &Tree) -> Vec<String> {
    tree.warnings().iter().map(|warning| format!("{}: {}", warning.code, warning.diagnostic)).collect()
}

/// Returns each key that the JSON Schema gives a permission or an action, with values that it may have.
fn keys_and_values(definition: &str) -> Vec<(String, &'static str)> {
    let schema: Value = serde_json::from_str(include_str!("../../docs/policy.schema.json")).unwrap();
    let keys = schema["definitions"][definition]["properties"].as_object().unwrap().keys();
    let values = |key: &str| match key {
        "access" => vec!["read", "[read, write]"],
        "when" | "check" | "disabled_when" => vec!["Current.Secret", "\":IsOff()\"", "False", "0 = 1", ">"],
        "message" | "description" => vec!["Ask HR."],
        "properties" | "properties_except" | "function" => vec!["Rate", "[Rate, Cost]"],
        _ => vec!["true", "True # for now"],
    };
    keys.flat_map(|key| values(key).into_iter().map(|value| (key.clone(), value))).collect()
}

#[test]
fn every_key_is_found_in_every_kind_of_text_also_once_it_is_stored() {
    for (section, definition, rest) in
        [("permissions", "permission", "access: read"), ("actions", "action", "function: f")]
    {
        for (key, value) in keys_and_values(definition) {
            for (owner, style) in [("message", ">"), ("message", "|-"), ("description", ">-")] {
                let lines =
                    format!("{rest}\nwhen: True\n{owner}: {style}\n  Secret notes stay closed.\n  {key}: {value}");
                let tree = merge(&[&permission(&lines).replace("permissions", section)]);
                let said = format!("\"{key}:\" is part of the text of \"{owner}\"");
                let found = warnings(&tree);
                assert!(
                    found.len() == 1 && found[0].contains(&said) && found[0].contains("line 9"),
                    "{lines}\n{found:?}"
                );
                let stored = document(&[&tree.to_yaml()]).warnings;
                assert!(stored.len() == 1 && stored[0].diagnostic.message.contains(&said), "{lines}\n{stored:?}");
            }
        }
    }
}

#[test]
fn a_key_is_found_however_it_is_written() {
    for (text, count) in [
        ("Closed\n  Restrictive : TRUE", 1),
        ("Closed\n    restrictive: maybe, later", 1),
        ("restrictive: true", 1),
        ("Größe restrictive:true", 1),
        ("Closed\n  \"restrictive\": true\n  properties: [Rate]\n  check: Current.Open", 3),
    ] {
        let tree = merge(&[&permission(&format!("access: read\nwhen: True\nmessage: >\n  {text}"))]);
        assert_eq!(warnings(&tree).len(), count, "{text}");
    }
}

#[test]
fn a_sentence_with_a_colon_is_left_alone() {
    for text in [
        "No access: ask HR.",
        "Access: read the handbook first.",
        "Please check: is it approved?",
        "You can book when: the month is open.",
        "See the description: it says why.",
        "These properties: rate and cost.",
        "Unrestrictive: true",
        "Note: true",
    ] {
        let tree = merge(&[&permission(&format!("access: read\nwhen: True\nmessage: >\n  {text}"))]);
        assert_eq!(warnings(&tree), [""; 0], "{text}");
    }
}

#[test]
fn another_owners_name_still_changes_the_earlier_one_but_says_how_to_have_both() {
    let both = |set: &str, permission: &str| {
        format!("{{sets: {{{set}}}, entities: {{Note: {{permissions: {{{permission}}}}}}}}}")
    };
    let sides = |name: &str, text: &str| (format!("{name}: {text}"), format!("{name}: {{access: read, when: {text}}}"));
    for earlier in ["", "APP_", "USR_", "SYS_"] {
        for later in ["", "APP_", "usr_"] {
            let (earlier_name, later_name) = (format!("{earlier}Mine"), format!("{later}Mine"));
            let ((set, rule), (later_set, later_rule)) = (sides(&earlier_name, "A"), sides(&later_name, "B"));
            let tree = merge(&[&both(&set, &rule), &both(&later_set, &later_rule)]);
            assert_eq!(tree.get(&["sets", &earlier_name]), Some("B"));
            let is_same = later.is_empty() || earlier.eq_ignore_ascii_case(later) || (earlier, later) == ("", "APP_");
            let found = warnings(&tree);
            assert_eq!(found.len(), if is_same { 0 } else { 2 }, "{earlier} {later}");

            let kept = format!("{earlier_name}: {{}}");
            for warning in found {
                assert!(warning.contains(&kept), "{warning}");
                let overlay = both(&format!("{later_set}, {kept}"), &format!("{later_rule}, {kept}"));
                let tree = merge(&[&both(&set, &rule), &overlay, &overlay]);
                let expected = merge(&[&both(&format!("{set}, {later_set}"), &format!("{rule}, {later_rule}"))]);
                assert_eq!((tree.to_yaml(), warnings(&tree)), (expected.to_yaml(), vec![]));
            }
        }
    }
    assert_eq!(warnings(&merge(&["sets: {APP_Mine: A}", "sets: {USR_Mine: null}"])).len(), 1);
}

#[test]
fn an_action_beside_its_short_name_is_pointed_out() {
    let tree = merge(&["actions: {Approve: {when: A}}", "actions: {APP_ApproveAbsenceAction: {when: B}}"]);
    assert_eq!(names(&tree.document().unwrap().actions), ["Approve", "APP_ApproveAbsenceAction"]);
    assert!(matches!(&warnings(&tree)[..], [only] if only.starts_with("twin_action")));
}

#[test]
fn the_editors_schema_is_no_part_of_the_policy() {
    let tree = merge(&[r#"{"$schema": "policy.schema.json", "version": 1}"#]);
    assert_eq!(tree.to_yaml(), Tree::empty().to_yaml());
    refused(r#"{"entities": {"Note": {"$schema": "policy.schema.json"}}}"#, &["unknown key"]);
}

#[test]
fn an_empty_document_is_not_resolved() {
    for empty in ["", " \r\n", "\u{FEFF}"] {
        let mistakes = resolve_permissions(&["roles: {R: [book]}", empty]).unwrap_err();
        assert_eq!(mistakes[0].message, "document 2 is empty");
    }
    assert_eq!(resolve_permissions(&["roles: {R: [book]}", "{}"]).unwrap().entries.len(), 1);
}

#[test]
fn a_property_cannot_be_executed() {
    refused(&permission("access: [read, Execute]\nwhen: True\nproperties: [Rate]"), &["cannot be executed"]);
    refused(&permission("access: [insert, execute]\ncheck: True"), &["\"when\" is missing"]);
}
