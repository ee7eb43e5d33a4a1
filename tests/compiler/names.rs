use time_permissions::lang::check;
use time_permissions::lang::diagnostic::Diagnostics;
use time_permissions::lang::ir::{Kind, Row};

use crate::database::Database;
use crate::firm::*;

/// The columns that a path from `entity` reads, from the first to the last.
fn columns(tables: &str, more: &str, entity: &str, path: &str) -> Result<String, Diagnostics> {
    let (document, text) = (document(&format!("version: 1\n{more}")), format!("From A In {entity} Select A.{path}"));
    let mut value = check::query(&document, &Database::new(tables), &text, &Default::default())?.columns.remove(0).1;
    let mut names = Vec::new();
    while let Kind::Column { row, name } = value.kind.clone() {
        names.insert(0, format!("{}.{name}", row.table().name.name));
        let Row::Keyed { mut key, .. } = row else { break };
        value = key.pop().unwrap().1;
    }
    Ok(names.join(" "))
}

#[test]
fn one_path_works_in_every_naming_style() {
    for (users, key, timesheets, column) in [
        ("user_detail", "user_detail_uuid", "timesheet", "user_detail_uuid"),
        ("user_details", "id", "timesheets", "user_detail_id"),
        ("UserDetail", "Id", "Timesheet", "UserDetailId"),
        ("app_userdetail", "app_userdetailuuid", "app_timesheet", "relation_app_userdetail"),
    ] {
        let tables = format!("{users}: *{key} uuid, name text\n{timesheets}: *n int, {column} uuid>{users}");
        let read = |path| passing(columns(&tables, "", "APP_Timesheet", path));
        for path in ["APP_UserDetail.UserDetailUuid", "UserDetail.APP_UserDetailUuid", "userdetail", "UserDetailUuid"] {
            assert_eq!(read(path), format!("{timesheets}.{column}"), "{path}");
        }
        assert_eq!(read("Me.UserDetail.UserDetail.USR_Name"), format!("{timesheets}.{column} {users}.name"));
        assert_eq!(read("TimesheetUuid"), format!("{timesheets}.n"));
    }
}

#[test]
fn a_table_may_be_in_the_plural() {
    for (entity, table) in
        [("Country", "countries"), ("Address", "addresses"), ("Person", "people"), ("AppUser", "app_users")]
    {
        let read = columns(&format!("{table}: *id int"), "", entity, &format!("{entity}Uuid"));
        assert_eq!(passing(read), format!("{table}.id"));
    }
}

#[test]
fn an_exact_name_wins_and_equal_matches_are_both_named() {
    let tables = "u: *id int\nt: *id int, app_id int, user_id int, userid int, app_code text, usr_code text, owner text, owner_id int>u";
    let read = |path| columns(tables, "", "T", path);
    for (path, column) in [
        ("userid", "t.userid"),
        ("Id", "t.id"),
        ("AppId", "t.app_id"),
        ("USR_Code", "t.usr_code"),
        ("owner", "t.owner"),
    ] {
        assert_eq!(passing(read(path)), column);
    }
    refused(read("UserId"), "42702", "\"user_id\" and \"userid\"");
    refused(read("Code"), "42702", "\"app_code\" and \"usr_code\"");
    refused(read("Owner"), "42702", "\"owner\" and \"owner_id\"");
    refused(columns("t: *id int, t_uuid uuid", "", "T", "TUuid"), "42702", "\"t_uuid\" and \"id\"");
    refused(columns("note: *id int\nnotes: *id int", "", "Note", "Id"), "42702", "public.note and public.notes");
}

#[test]
fn entities_are_found_in_the_listed_schemas() {
    let tables = "a.note: *in_a int\nb.note: *in_b int\nb.Odd Name: *the key int";
    assert_eq!(passing(columns(tables, "schemas: [a]", "Note", "NoteUuid")), "note.in_a");
    assert_eq!(passing(columns(tables, "schemas: [a]", "b.Note", "NoteUuid")), "note.in_b");
    assert_eq!(passing(columns(tables, "", "b.[Odd Name]", "[the key]")), "Odd Name.the key");
    let declared = "entities: { Odd: { table: '\"b\".\"Odd Name\"', protected: false } }";
    assert_eq!(passing(columns(tables, declared, "Odd", "OddUuid")), "Odd Name.the key");
    refused(columns(tables, "schemas: [a, b]", "Note", "Id"), "42702", "a.note and b.note");
    refused(columns(tables, "", "Note", "Id"), "42P01", "Did you mean a.note?");
    refused(columns(tables, "schemas: [a]", "Nate", "Id"), "42P01", "Did you mean \"Note\"?");
}

#[test]
fn members_name_columns_foreign_keys_and_unbacked_relations() {
    let tables = "u: *id int, name text\nt: *id int, created_by int>u, author_id int, label text";
    let declared = "entities: { T: { protected: false, members: { Owner: created_by, Maker: t_created_by_fkey, \
                    Title: label, Writer: { column: author_id, entity: U } } } }";
    let read = |path| columns(tables, declared, "T", path);
    assert_eq!(passing(read("Owner.Name")), "t.created_by u.name");
    assert_eq!(passing(read("Maker.Id")), "t.created_by");
    assert_eq!(passing(read("title")), "t.label");
    // Without a foreign key the row may be missing, so its key is looked up.
    assert_eq!(passing(read("Writer.Id")), "t.author_id u.id");
    refused(read("Author.Name"), "42703", "no foreign key");
    refused(read("Ownr"), "42703", "Did you mean \"Owner\"?");
    refused(read("Label.Length"), "42703", "Only a relation has members");
}

#[test]
fn a_composite_relation_goes_by_its_column_or_its_target() {
    let tables =
        "project: *tenant int, *id int, name text\ntask: *tenant int, *id int, parent_id int, tenant+parent_id>project";
    for path in ["Parent.Name", "Project.Name"] {
        assert_eq!(passing(columns(tables, "", "Task", path)), "task.parent_id project.name");
    }
    assert_eq!(passing(columns(tables, "", "Task", "Tenant")), "task.tenant");
    // The task's own tenant is set also when it has no project.
    assert_eq!(passing(columns(tables, "", "Task", "Project.Tenant")), "task.parent_id project.tenant");
}

#[test]
fn the_server_can_ask_for_a_table_and_a_column() {
    let document = document("version: 1\nentities: { Booking: { table: timesheet, protected: false } }");
    let table = check::entity(&document, &firm(), "APP_Booking").unwrap();
    assert_eq!(table, check::entity(&document, &firm(), "public.timesheet").unwrap());
    let property = |name| check::property(&document, &firm(), table.clone(), name);
    for (name, column) in [("Project", "project_id"), ("BeginTime", "begin_time"), ("TimesheetUuid", "id")] {
        assert_eq!(property(name).unwrap(), column);
    }
    assert_eq!(property("Nothing").unwrap_err().problem.sqlstate(), "42703");
    assert_eq!(check::entity(&document, &firm(), "Nothing").unwrap_err().problem.sqlstate(), "42P01");
}
