use crate::database::Database;
use crate::firm::*;

#[test]
fn only_a_table_of_its_own_can_be_protected() {
    let database = Database::new("u: *id int\nt: *id int\npart<t: *id int\nview v: id int\nforeign f: id int");
    let check = |entities: &str| compile(&database, &format!("version: 1\nusers: U\nentities: {{ {entities} }}"));
    refused(check("Part: { open: [read] }"), "0A000", "Protect public.t");
    refused(check("V: { open: [read] }"), "0A000", "is a view");
    refused(check("F: { open: [read] }"), "0A000", "is a foreign table");
    refused(check("T: { open: [read] }, Again: { table: t, open: [read] }"), "42702", "already protected as entity T");
    let policy = passing(check(
        "Again: { table: t, protected: false }, T: { open: [read] }, V: { protected: false, key: [Id] }",
    ));
    assert_eq!(policy.entities.iter().map(|entity| entity.name.as_str()).collect::<Vec<_>>(), ["T"]);
}

#[test]
fn the_settings_of_a_policy_are_checked() {
    let database = Database::new("u: *id int\nkeyless: id int\nview v: id int");
    for (lines, sqlstate, words) in [
        ("entities: { U: { open: [read] } }", "22023", "who its users are"),
        ("users: Keyless", "22023", "has no primary key"),
        ("users: Nobody", "42P01", "users, line 2"),
        ("settings: Nothing", "42P01", "settings, line 2"),
        ("schemas: [public, nowhere]", "42704", "nowhere"),
        ("time_zone: Mars/Olympus", "22023", "unknown time zone"),
        ("time_zone: +02:00", "22023", "east or west"),
        ("time_zone: utc-5", "22023", "east or west"),
        ("time_zone: 2", "22023", "east or west"),
        ("trusted_views: [v, public.u]", "22023", "public.u is not a view"),
        ("users: U\nuser_enabled: Current = Environment.CurrentUser", "42P19", "cannot depend on the user"),
        ("users: U\nactions: { A: { when: Environment.GlobalSettings.Id = 1 } }", "22023", "top-level key settings"),
    ] {
        refused(compile(&database, &format!("version: 1\n{lines}")), sqlstate, words);
    }
    assert!(passing(compile(&database, "version: 1")).users.is_none());
}

#[test]
fn disabled_when_is_the_same_for_everyone() {
    let check = |text: &str| {
        policy(&format!(
            "entities: {{ Timesheet: {{ permissions: {{ P: {{ access: [read], when: 1 = 1, disabled_when: \"{text}\" }} }} }} }}"
        ))
    };
    passing(check("Environment.GlobalSettings.Cutoff < :Today()"));
    refused(check("Current.Billed"), "22023", "may not depend on Current");
    for text in ["Environment.CurrentUser.IsEnabled", "'a' In Set('CurrentUserRoles')", "1 In Set('MyProjects')"] {
        refused(check(text), "22023", "may not depend on the user");
    }
}

#[test]
fn a_property_is_one_column() {
    let check = |properties: &str| {
        policy(&format!(
            "entities: {{ Timesheet: {{ members: {{ Text: note }}, calculated: {{ Two: '2' }}, \
             permissions: {{ P: {{ access: [read], when: 1 = 1, properties: [{properties}] }} }} }} }}"
        ))
    };
    let entity = passing(check("Text, APP_Project")).entities.remove(0);
    let columns: Vec<&str> = entity.permissions[0].properties.iter().map(|property| property.column.as_str()).collect();
    assert_eq!(columns, ["note", "project_id"]);
    assert_eq!((entity.aliases[0].name.as_str(), entity.aliases[0].column.as_str()), ("Text", "note"));
    refused(check("Two"), "22023", "a calculated property");
    refused(check("Nate"), "42703", "Did you mean \"Note\"?");
}

#[test]
fn an_action_needs_a_function_of_the_right_shape() {
    let database = firm()
        .function("approve(int, jsonb) jsonb volatile")
        .function("by_uuid(uuid, jsonb) jsonb")
        .function("report(jsonb) jsonb")
        .function("backdoor(jsonb) jsonb definer");
    let check = |lines: String| compile(&database, &format!("version: 1\nusers: UserDetail\n{lines}"));
    let global = |name: &str, function: &str| format!("actions: {{ {name}: {{ when: 1 = 1, function: {function} }} }}");
    let on_rows = |function: &str| format!("entities: {{ Timesheet: {{ {} }} }}", global("A", function));
    passing(check(format!("{}\n{}", global("A", "report"), on_rows("public.approve"))));
    refused(check(global("A", "approve")), "42804", "approve(arguments jsonb) RETURNS jsonb");
    refused(check(on_rows("by_uuid")), "42804", "by_uuid(key integer, arguments jsonb)");
    refused(check(global("A", "backdoor")), "42501", "REVOKE EXECUTE");
    refused(check("actions: { A: { when: Current.Billed } }".into()), "42704", "no Current row");
}

#[test]
fn each_part_lists_the_names_that_it_spells() {
    let functions = "functions: { Named(P): P.Name <> Null }";
    let policy = passing(policy(&format!("{functions}\n{}", reading("Timesheet", ":Named(Current.APP_Project)"))));
    let uses = |owner: &str| {
        let tables = &policy.uses.iter().find(|uses| uses.owner == owner).unwrap().tables;
        let described = tables.iter().map(|table| {
            let members: String =
                table.members.iter().map(|member| format!(" {}={}", member.name, member.column)).collect();
            format!("{}={}{members}", table.entity.as_deref().unwrap_or_default(), table.table.name.name)
        });
        described.collect::<Vec<_>>()
    };
    assert_eq!(uses("entity Timesheet"), ["Timesheet=timesheet"]);
    assert_eq!(uses("permission Timesheet.Read"), ["=timesheet APP_Project=project_id"]);
    assert_eq!(uses("function Named"), ["=project Name=name"]);
    assert_eq!(uses("set MyProjects"), ["Project=project Manager1=manager1", "=user_detail UserDetailUuid=id"]);
}

#[test]
fn an_optional_entity_is_passed_over_only_if_its_table_is_missing() {
    let entity = |name: &str| {
        format!(
            "{name}: {{ optional: true, calculated: {{ C: Current.Id }}, permissions: {{ P: {{ access: [read], when: Current.C = 1 }} }} }}"
        )
    };
    let policy = passing(policy(&format!("entities: {{ {}, {} }}", entity("Nothing"), entity("Project"))));
    assert_eq!(policy.entities.iter().map(|entity| entity.name.as_str()).collect::<Vec<_>>(), ["Project"]);
}

#[test]
fn an_optional_permission_skips_missing_properties_and_never_covers_the_row() {
    let database = Database::new("t: *id int, note text, pinned bool");
    let covered = |properties: &str| {
        let permission = format!("{{ access: [read], when: 1 = 1, optional: true, {properties} }}");
        let text = format!(
            "version: 1\nusers: T\nentities: {{ T: {{ calculated: {{ C: '1' }}, permissions: {{ P: {permission} }} }} }}"
        );
        compile(&database, &text).map(|policy| {
            let permissions = policy.entities[0].permissions.iter();
            permissions.map(|it| it.properties.iter().map(|p| p.column.clone()).collect::<Vec<_>>()).collect::<Vec<_>>()
        })
    };
    assert_eq!(passing(covered("properties: [Note, Color]")), [["note"]]);
    assert_eq!(passing(covered("properties_except: [Id, Color]")), [["note", "pinned"]]);
    assert!(passing(covered("properties: [Color]")).is_empty());
    assert!(passing(covered("properties_except: [Id, Note, Pinned, Color]")).is_empty());
    assert!(covered("properties: [C]").is_err());
}

#[test]
fn properties_except_covers_the_other_columns_and_never_the_row() {
    let database = Database::new("t: *id int, note text, pinned bool, computed int");
    let covered = |access: &str, excepted: &str| {
        let permission = format!("{{ access: [{access}], when: 1 = 1, properties_except: [{excepted}] }}");
        let policy = compile(
            &database,
            &format!("version: 1\nusers: T\nentities: {{ T: {{ permissions: {{ P: {permission} }} }} }}"),
        );
        policy.map(|policy| {
            policy.entities[0].permissions[0].properties.iter().map(|p| p.column.clone()).collect::<Vec<_>>()
        })
    };
    assert_eq!(passing(covered("update", "Pinned")), ["id", "note"]);
    assert_eq!(passing(covered("read", "Id")), ["note", "pinned", "computed"]);
    refused(covered("update", "Id, Note, Pinned"), "22023", "leaves no property");
    refused(covered("update", "Pined"), "42703", "Did you mean");
}
