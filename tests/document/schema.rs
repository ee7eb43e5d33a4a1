//! docs/policy.schema.json and docs/policy.md have every key that the reader accepts, and the schema no other.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::*;

const REFERENCE: &str = include_str!("../../docs/policy.md");

fn schema() -> Value {
    serde_json::from_str(include_str!("../../docs/policy.schema.json")).unwrap()
}

/// The forms that a value may take.
fn forms<'a>(root: &'a Value, node: &'a Value) -> Vec<&'a Value> {
    match (node["$ref"].as_str(), node["anyOf"].as_array()) {
        (Some(pointer), _) => forms(root, root.pointer(&pointer[1..]).unwrap()),
        (_, Some(choices)) => choices.iter().flat_map(|choice| forms(root, choice)).collect(),
        _ => vec![node],
    }
}

/// Calls `visit` with each form of each value, and the keys that lead to it.
fn walk(root: &Value, node: &Value, path: &[&str], visit: &mut impl FnMut(&[&str], &Value)) {
    for form in forms(root, node) {
        visit(path, form);
        let fixed = form["properties"].as_object().into_iter().flatten().map(|(key, inner)| (key.as_str(), inner));
        let named = Some(("Name", &form["additionalProperties"])).filter(|(_, inner)| inner.is_object());
        for (key, inner) in fixed.chain(named) {
            walk(root, inner, &[path, &[key]].concat(), visit);
        }
    }
}

fn each_form(mut visit: impl FnMut(&[&str], &Value)) {
    let root = schema();
    walk(&root, &root, &[], &mut visit);
}

/// What the reader says about a document that has only this value, less what that document lacks.
fn complaints(path: &[&str], value: Value) -> Vec<Diagnostic> {
    let text = path.iter().rev().fold(value, |inner, key| json!({*key: inner})).to_string();
    let mut found = try_merge(&[&text]).and_then(|tree| tree.document()).err().unwrap_or_default();
    let lacks = ["is missing", "has no \"version\"", "unknown permission set", "must be restrictive", "of one entity"];
    found.retain(|mistake| !lacks.iter().any(|phrase| mistake.message.contains(phrase)));
    found
}

/// The choices that the reader lists when it is given none of them.
#[track_caller]
fn offered(path: &[&str], value: Value) -> BTreeSet<String> {
    let found = complaints(path, value);
    let choices = found.iter().find_map(|it| it.hint.as_ref()?.strip_prefix("the ")?.split_once(" are "));
    choices.map(|(_, list)| list.split(", ").map(str::to_owned).collect()).unwrap_or_default()
}

#[test]
fn the_schema_has_the_readers_keys_and_no_others() {
    let (mut records, mut with_keys) = (BTreeSet::new(), BTreeSet::new());
    each_form(|path, form| {
        let keys = offered(path, json!({"zzzzzzzz": null}));
        if !keys.is_empty() {
            with_keys.insert(path.join("."));
        }
        let Some(properties) = form["properties"].as_object() else { return };
        records.insert(path.join("."));
        assert_eq!(properties.keys().cloned().collect::<BTreeSet<_>>(), keys, "{path:?}");
        assert_eq!(form["additionalProperties"], false, "{path:?}");
        for (key, property) in properties {
            assert!(property["description"].is_string(), "{path:?}: {key} has no description");
            assert!(REFERENCE.contains(&format!("`{key}`")), "{key} is not in the reference");
        }
    });
    assert_eq!(records, with_keys);
}

#[test]
fn the_reader_takes_each_form_of_value_in_the_schema() {
    let root = schema();
    let samples = |form: &Value, kind: &str| match (form["enum"].as_array(), kind) {
        (Some(words), _) => words.clone(),
        (_, "string") => vec![json!("x")],
        (_, "number") => vec![json!(1.5)],
        (_, "boolean") => vec![json!(true), json!(false)],
        (_, "null") => vec![Value::Null],
        (_, "object") => vec![json!({})],
        _ => panic!("no sample for {form}"),
    };
    each_form(|path, form| {
        let kinds = form["type"].as_array().cloned().unwrap_or_else(|| vec![form["type"].clone()]);
        for kind in kinds.iter().map(|kind| kind.as_str().unwrap_or_default()) {
            let values = match kind {
                "array" => samples(forms(&root, &form["items"])[0], "string").iter().map(|it| json!([it])).collect(),
                _ => samples(form, kind),
            };
            for value in values {
                assert_eq!(complaints(path, value.clone()), [], "{path:?}: {value}");
            }
        }
    });
}

#[test]
fn the_schema_has_the_readers_words() {
    each_form(|path, form| {
        let Some(words) = form["enum"].as_array().filter(|_| path != ["version"]) else { return };
        let words: BTreeSet<String> = words.iter().filter_map(Value::as_str).map(str::to_owned).collect();
        assert_eq!(words, offered(path, json!("zzzzzzzz")), "{path:?}");
    });
}

#[test]
fn the_references_examples_are_read() {
    let examples: Vec<_> = REFERENCE.split("```yaml\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    assert!(!examples.is_empty());
    for example in examples {
        document(&[example]);
    }
}
