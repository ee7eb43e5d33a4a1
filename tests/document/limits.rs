use time_permissions::lang::document::decode;
use time_permissions::lang::limits::{DOCUMENT_BYTES, YAML_DEPTH};

use crate::*;

/// Asserts a class 54 refusal, on a stack far smaller than a backend's.
fn too_much(text: String, phrase: &'static str) {
    let check = move || assert!(refused(&text, &[phrase]).problem.sqlstate().starts_with("54"));
    #[allow(clippy::disallowed_methods, reason = "no server runs here")]
    std::thread::Builder::new().stack_size(512 * 1024).spawn(check).unwrap().join().unwrap();
}

#[test]
fn size() {
    let full = format!("users: U\n#{}", "x".repeat(DOCUMENT_BYTES - 10));
    assert_eq!(document(&[&decode(full.as_bytes()).unwrap()]).users.unwrap().as_str(), "U");
    let over = full + "x";
    assert_eq!(decode(over.as_bytes()).unwrap_err().problem.sqlstate(), "54000");
    too_much(over, "larger than 4 MB");
}

#[test]
fn the_merged_policy_has_the_same_bound() {
    let mut tree = Tree::empty();
    for name in ["A", "B"] {
        tree.set(&["sets", name], &"x".repeat(DOCUMENT_BYTES / 2));
    }
    assert_eq!(tree.document().unwrap_err()[0].problem.sqlstate(), "54000");
}

#[test]
fn nesting() {
    for opening in ["[", "{a: ", "- ", "? ", "{\"a\":"] {
        too_much(opening.repeat(100_000), "levels deep");
    }
    too_much(format!("{}1{}", "{\"a\":".repeat(100_000), "}".repeat(100_000)), "levels deep");
    too_much((0..500).map(|depth| format!("{}a:\n", " ".repeat(depth))).collect(), "levels deep");
    too_much((1..100).fold("- &a0 x\n".into(), |text, n| text + &format!("- &a{n} [*a{}]\n", n - 1)), "levels deep");
    refused(&format!("{}b{}", "{a: ".repeat(YAML_DEPTH), "}".repeat(YAML_DEPTH)), &["unknown key \"a\""]);
}

#[test]
fn aliases() {
    let doubling = |text, n| text + &*format!("k{n}: &a{n} {{<<: [*a{0}, *a{0}]}}\n", n - 1);
    too_much((1..30).fold(String::from("k0: &a0 {a: b}\n"), doubling), "aliases repeat more than");
    too_much(format!("users: &a {}\nschemas: [{}]", "x".repeat(10_000), "*a,".repeat(500)), "aliases repeat more than");
}

#[test]
fn a_repeated_tag_counts_as_text() {
    let (tag, aliases) = ("x".repeat(10_000), "*a,".repeat(500));
    too_much(format!("role_permissions: {{roles: {{R: [&a !{tag} , {aliases}]}}}}"), "aliases repeat more than");
}

#[test]
fn white_space_after_an_anchor_is_not_walked_for_each_alias() {
    let aliases: String = (0..5000).map(|n| format!("  S{n}: *a\n")).collect();
    let text = format!("users: &a x\n{}# a comment\nsets:\n{aliases}", " ".repeat(1_000_000));
    assert_eq!(document(&[&text]).sets.len(), 5000);
}

#[test]
fn named_permissions() {
    too_much(format!("role_permissions: {{roles: {{R: [{}]}}}}", "x".repeat(256)), "longer than 255 bytes");
    let (set, map) = ("x,".repeat(1000), "S,".repeat(501));
    too_much(format!("role_permissions: {{sets: {{S: [{set}]}}, maps: {{R: [{map}]}}}}"), "the maps expand to more");
}

#[test]
fn a_long_chain_of_permission_sets_resolves() {
    let chain: String = (0..10_000).map(|n| format!("    S{n}: ['@S{}']\n", n + 1)).collect();
    let policy = document(&[&format!("role_permissions:\n  maps: {{R: [S0]}}\n  sets:\n{chain}    S10000: [x]")]);
    assert_eq!(policy.role_permissions.unwrap().grants.entries[0].permission, "x");
}

#[test]
fn the_list_of_mistakes_is_bounded() {
    let text: String = (0..5000).map(|n| format!("key{n}: x\n")).collect();
    assert_eq!(mistakes(&[&text]).len(), 100);
}
