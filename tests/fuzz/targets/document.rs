//! Any bytes are read or refused, and what is accepted reads back from its export unchanged.
#![no_main]

use time_permissions::lang::diagnostic::Diagnostic;
use time_permissions::lang::document::{Text, Tree, decode, resolve_permissions};

/// Parts the documents of one input, which overlay each other.
const SEPARATOR: &str = "\n====\n";

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Err(mistakes) = read(bytes) {
        assert!(!mistakes.is_empty());
        for mistake in mistakes {
            // PostgreSQL's messages are C strings.
            assert!(!mistake.to_string().contains('\0'));
        }
    }
});

fn read(bytes: &[u8]) -> Result<(), Vec<Diagnostic>> {
    let text = decode(bytes).map_err(|mistake| vec![mistake])?;
    let documents: Vec<&str> = text.split(SEPARATOR).collect();
    let grants = resolve_permissions(&documents);
    let mut tree = Tree::empty();
    for document in documents {
        tree.overlay(Tree::read(document, None)?);
    }
    let policy = tree.document()?;
    policy.users.iter().chain(&policy.user_enabled).chain(&policy.schemas).for_each(locate_everywhere);

    let export = tree.to_yaml();
    let again = Tree::read(&export, None).expect("an export can be read");
    assert_eq!(again.changes_from(&tree), []);
    assert_eq!(again.to_yaml(), export);
    let named = again.document().expect("an export is valid").role_permissions;
    assert_eq!(named.map(|named| named.grants), policy.role_permissions.map(|named| named.grants));
    grants.map(drop)
}

fn locate_everywhere(text: &Text) {
    for (at, c) in text.as_str().char_indices().take(50) {
        let place = text.locate(at..at + c.len_utf8());
        assert!(place.indent <= place.excerpt.chars().count());
    }
}
