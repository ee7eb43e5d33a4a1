use crate::*;

const POLICY: &str = "
all_entities:
  except: [country]
  permissions:
    Tenant: {access: [read, write], restrictive: true, when: Current.Org = 1}
entities:
  Note: {permissions: {Own: {access: read, when: True}}}
  Task: {}
  Country: {}
  Log: {protected: false}
";

fn permissions(overlay: &str) -> Vec<String> {
    document(&[POLICY, overlay]).entities.iter().map(|entity| names(&entity.value.permissions).join(" ")).collect()
}

#[test]
fn each_protected_entity_gets_them_unless_it_is_excepted() {
    assert_eq!(permissions("{}"), ["Own Tenant", "Tenant", "", ""]);
    assert_eq!(permissions("all_entities: {except: Note}"), ["Own", "Tenant", "Tenant", ""]);
    assert_eq!(permissions("all_entities: {permissions: {tenant: null}}"), ["Own", "", "", ""]);
    assert_eq!(permissions("entities: {Later: {}}")[4], "Tenant");
}

#[test]
fn they_are_exported_once() {
    assert_eq!(merge(&[POLICY]).to_yaml().matches("Tenant").count(), 1);
}

#[test]
fn mistakes_are_named() {
    for (overlay, phrase) in [
        ("all_entities: {permissions: {Tenant: {restrictive: null}}}", "must be restrictive"),
        ("all_entities: {except: [Contry]}", "did you mean \"Country\"?"),
        ("entities: {Task: {permissions: {TENANT: {access: read, when: True}}}}", "and so has all_entities"),
        ("entities: {Country: {permissions: {Tenant: {access: read, when: True}}}}", "and so has all_entities"),
        ("missing_user: fail", "the values are empty, error"),
    ] {
        let shown = mistakes(&[POLICY, overlay])[0].to_string();
        assert!(shown.contains(phrase), "{shown}");
    }
}

#[test]
fn their_number_is_bounded() {
    let many = |entry: &str| (0..300).map(|number| format!("N{number}: {entry}")).collect::<Vec<_>>().join(", ");
    let permissions = many("{access: read, restrictive: true, when: True}");
    refused(
        &format!("{{all_entities: {{permissions: {{{permissions}}}}}, entities: {{{}}}}}", many("{}")),
        &["more than"],
    );
}

#[test]
fn their_changes_are_listed() {
    let overlay = "all_entities: {except: [], permissions: {Tenant: {when: False}}}";
    let changes = merge(&[POLICY, overlay]).changes_from(&merge(&[POLICY]));
    let changes: Vec<String> = changes.iter().map(|it| format!("{} {} {}", it.change, it.kind, it.object)).collect();
    assert_eq!(changes, ["changed setting all_entities.except", "changed permission all_entities.Tenant"]);
}
