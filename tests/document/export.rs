use serde_json::json;

use crate::*;

#[track_caller]
fn read_back(tree: &Tree) -> Tree {
    let yaml = tree.to_yaml();
    let again = Tree::read(&yaml, None).unwrap_or_else(|mistakes| panic!("{}\n{yaml}", mistakes[0]));
    assert_eq!(again.changes_from(tree), [], "{yaml}");
    assert_eq!(again.to_yaml(), yaml);
    again
}

#[test]
fn an_export_reads_back_as_the_same_policy() {
    assert!(read_back(&merge(&[EVERY_KEY])).document().is_ok());
    assert_eq!(read_back(&Tree::empty()).to_yaml(), "version: 1\n");
}

#[test]
fn an_export_is_pleasant_to_edit() {
    let text = r#"{"entities": {"Task": {"permissions": {"Read": {"access": ["read"], "when": "'A' In Set('R')"}}}}}"#;
    let expected = "\
version: 1

entities:
  Task:
    permissions:
      Read:
        access: [read]
        when: >-
          'A' In Set('R')
";
    assert_eq!(merge(&[text]).to_yaml(), expected);
}

fn awkward(random: &mut fastrand::Rng) -> String {
    let pieces: Vec<&str> =
        "a|Word| | |  |\n|\n\n|\t|\r|'|\"|\\|#| #|: |:|-|- |?|,|[|]|{|}|(|)|&|*|!|>|%|@|`|~|null|<<|\
        ---|...|$1|é|😀|“|\u{A0}|\u{2028}|\u{FEFF}|\u{FFFF}|\u{3000}| And |kimai|\\n"
            .split('|')
            .chain(["|"])
            .collect();
    let most = [2, 4, 12, 120][random.usize(..4)];
    loop {
        let text: String = (0..random.usize(1..=most)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        if !text.trim().is_empty() {
            return text;
        }
    }
}

#[test]
fn awkward_strings_come_back_exactly() {
    let mut random = fastrand::Rng::with_seed(7);
    for round in 0..2000 {
        let [mut name, code, prose, first, second] = std::array::from_fn(|_| awkward(&mut random));
        if round % 100 == 0 {
            name = name.repeat(1200 / name.len() + 1);
        }
        let actions = json!({&name: {"when": code, "message": prose}});
        let text = json!({"schemas": [first, second], "users": first, "actions": actions}).to_string();
        let again = read_back(&merge(&[&text]));
        let policy = again.document().unwrap();
        assert_eq!(strings(&policy.schemas), [&first, &second]);
        assert_eq!(policy.users.unwrap().as_str(), first);
        assert_eq!(names(&policy.actions), [&name]);
        assert_eq!(policy.actions[0].value.when.as_str(), code);
        assert_eq!(again.get(&["actions", &name, "message"]), Some(&*prose));
    }
}
