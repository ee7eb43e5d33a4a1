//! Files as people save them give the same policy, or a message that names the cause.

use time_permissions::lang::document::decode;

use crate::*;

#[track_caller]
fn same(bytes: &[u8]) {
    let tree = merge(&[&decode(bytes).unwrap()]);
    assert_eq!(tree.to_yaml(), merge(&[EVERY_KEY]).to_yaml());
}

#[test]
fn unicode_encodings_with_and_without_a_mark() {
    for text in [EVERY_KEY.to_owned(), format!("\u{FEFF}{EVERY_KEY}")] {
        same(text.as_bytes());
        for unit in [u16::to_le_bytes, u16::to_be_bytes] {
            same(&text.encode_utf16().flat_map(unit).collect::<Vec<_>>());
        }
        for unit in [u32::to_le_bytes, u32::to_be_bytes] {
            same(&text.chars().map(u32::from).flat_map(unit).collect::<Vec<_>>());
        }
    }
    assert_eq!(merge(&["\u{FEFF}users: U"]).get(&["users"]), Some("U"));
}

#[test]
fn line_ends_and_margins() {
    for line_end in ["\r\n", "\r"] {
        same(EVERY_KEY.replace('\n', line_end).as_bytes());
    }
    same(EVERY_KEY.trim_end().as_bytes());
    same(format!("%YAML 1.2\n---\n{EVERY_KEY}...\n\n").as_bytes());
    same(EVERY_KEY.lines().map(|line| format!("    {line}\n")).collect::<String>().as_bytes());
    same(EVERY_KEY.replace("users: ", "users:\t").replace("skip\n", "skip \t\n").as_bytes());
}

#[test]
fn other_encodings_are_named() {
    let windows: Vec<u8> = "version: 1\r\nusers: Bürger".chars().map(|c| u8::try_from(c).unwrap()).collect();
    let mistake = decode(&windows).unwrap_err();
    assert_eq!(mistake.message, "the document is not UTF-8: line 2 has the byte 0xFC");
    assert_eq!(mistake.problem.sqlstate(), "22021");
    assert!(mistake.hint.unwrap().contains("Windows-1252"));
    assert!(decode(b"\xFF\xFEa\0b").unwrap_err().message.contains("is not UTF-16"));
    assert!(decode(b"\xFF\xFEa\0\0\xD8b\0").unwrap_err().message.contains("is not UTF-16"));
}

#[test]
fn a_file_that_came_out_empty() {
    for text in ["", " \r\n", "\u{FEFF}"] {
        assert_eq!(Tree::read(text, Some("document 2")).unwrap_err()[0].message, "document 2 is empty");
    }
}

#[test]
fn tabs_as_indentation() {
    refused("entities:\n\tTask: {}", &["line 2", "a tab as indentation"]);
    refused("entities:\n  Task:\n  \topen: read", &["line 3", "a tab as indentation"]);
    refused(&EVERY_KEY.replace("  ", "\t"), &["line 13", "a tab as indentation"]);
    assert_eq!(merge(&["{\n\t\"users\":\t\"U\"\n}"]).get(&["users"]), Some("U"));
}

#[test]
fn characters_pasted_from_a_page() {
    refused("users: “UserDetail”", &["a curly quote (U+201C)", "straight quote"]);
    refused("role_permissions: {roles: {R: [‘!book’]}}", &["a curly quote"]);
    refused("users:\u{A0}UserDetail", &["a non-breaking space"]);
    refused("version: 1\nusers:\u{A0}UserDetail\nsettings: S", &["line 2", "a non-breaking space"]);
    refused("entities:\n\u{A0}\u{A0}Task: {}", &["line 2", "a non-breaking space"]);
    refused(&EVERY_KEY.replace("  ", "\u{A0} "), &["a non-breaking space"]);
    refused(&EVERY_KEY.replace(' ', "\u{A0}"), &["a non-breaking space"]);
    refused("```yaml\nusers: U\n```", &["line 1", "a Markdown code fence"]);
    refused("users: User\u{200B}Detail", &["an invisible character"]);
    refused("version: 1\n\u{FEFF}users: U", &["line 2", "an invisible character"]);
    let policy = document(&[&condition("True\nmessage: Ask “HR”\u{A0}first")]);
    assert_eq!(policy.entities[0].value.permissions[0].value.message.as_deref(), Some("Ask “HR”\u{A0}first"));
}

#[test]
fn control_characters() {
    refused("users: U\0\nsettings: S", &["U+0000", "UTF-16"]);
    refused("users: \"U\\0\"", &["U+0000"]);
    refused("users: U\n\u{1A}", &["line 2", "U+001A"]);
}
