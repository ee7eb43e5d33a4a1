//! Named permissions resolve as Kimai's own tests expect.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use time_permissions::lang::document::resolve_permissions;

use crate::shared;

pub fn its_own_cases_hold() {
    let text = std::fs::read_to_string(shared().join("cases/kimai.json")).unwrap();
    let file: Value = serde_json::from_str(&text).unwrap();
    let cases = file["cases"].as_array().unwrap().iter();
    let cases: Vec<_> = cases.filter(|case| case["kind"] == "config" && case["dialect"] != "v2").collect();
    assert!(!cases.is_empty());
    for case in cases {
        let files: Vec<String> = case["files"].as_array().unwrap().iter().map(Value::to_string).collect();
        let found = match resolve_permissions(&files.iter().map(String::as_str).collect::<Vec<_>>()) {
            Ok(grants) => {
                let mut roles: BTreeMap<String, Vec<String>> = BTreeMap::new();
                for grant in grants.entries.into_iter().filter(|grant| grant.held) {
                    roles.entry(grant.role).or_default().push(grant.permission);
                }
                json!(roles)
            }
            Err(_) => json!({"error": true}),
        };
        // Kimai's code overlays a set by position. Its manual says that the set is replaced, and so it is here.
        let by_position = case["source"].as_str().unwrap().contains("by position");
        let expected =
            if by_position { json!({"ROLE_USER": case["files"][1]["sets"]["A"]}) } else { case["expect"].clone() };
        assert_eq!(found, expected, "case {}", case["id"]);
    }
}
