//! time cockpit's published rules and examples compile as they are written.

use std::collections::BTreeSet;

use serde_json::json;

use crate::database::Database;
use crate::firm::*;
use crate::shared;

fn published(prefix: &str) -> String {
    let files = shared().join("spec").read_dir().unwrap();
    let file = files.flatten().find(|file| file.file_name().to_string_lossy().starts_with(prefix)).unwrap();
    std::fs::read_to_string(file.path()).unwrap()
}

/// Each table has every member that any of the texts names.
fn database<'a>(entities: impl IntoIterator<Item = &'a str>) -> Database {
    let members = "user_detail_id uuid>user_detail, manager1 uuid>user_detail, manager2 uuid>user_detail, \
        sender_id uuid>user_detail, receiver_id uuid>user_detail, account_manager_id uuid>user_detail, \
        department_id uuid>app_department, project_id uuid>app_project, invoice_id uuid>app_invoice, \
        company_id uuid>app_company, user_role_id uuid>app_userrole, formatting_profile_id uuid>app_formattingprofile, \
        code text, begin_time timestamp, date_actual date, valid_from date, valid_to date, billed bool, is_approved bool, \
        is_absence_approval_required bool, is_pre_configured bool, invoice_number_is_set bool, \
        allow_deviating_booking_completion_date_until date";
    let names: BTreeSet<String> =
        entities.into_iter().filter(|name| *name != "APP_UserDetail").map(str::to_lowercase).collect();
    let tables: String = names.iter().map(|name| format!("{name}: *id uuid, {members}\n")).collect();
    Database::new(&format!("{tables}user_detail: *id uuid, {}", members.split_once(", ").unwrap().1))
}

/// The entity and the condition of each standard rule.
fn standard_rules(page: &str) -> Vec<(&str, &str)> {
    let rows = page.lines().filter(|line| line.starts_with("| APP_"));
    rows.map(|row| (row.split(' ').nth(1).unwrap(), row.split('`').nth(1).unwrap())).collect()
}

fn compiles(database: &Database, entity: &str, when: &str, set: Option<&str>) -> Result<(), String> {
    let mut sets = json!({
        "APP_MyDepartmentsAsLead": "From D In Department Select D",
        "APP_MyManagedProjects": "From P In Project Select P",
        "APP_MyManagedCustomers": "From C In Customer Select C",
    });
    if let Some(set) = set {
        sets["Tested"] = set.into();
    }
    let functions = json!({
        "GetBookingCompletionDate()": ":Today()",
        "BookingCompletionDateOfUser(U In UserDetail)": "U.ValidTo",
        "IsFeatureFlagEnabled(Name)": "Name = ''",
    });
    let text =
        format!("version: 1\nusers: UserDetail\nsets: {sets}\nfunctions: {functions}\n{}", reading(entity, when));
    compile(database, &text).map(drop).map_err(|mistakes| shown(&mistakes))
}

pub fn the_standard_rules_compile() {
    let page = published("000");
    let rules = standard_rules(&page);
    let database = database(rules.iter().map(|(entity, _)| *entity));
    assert_eq!(rules.len(), 62);
    for (entity, when) in rules {
        compiles(&database, entity, when, None).unwrap();
    }
}

pub fn the_examples_of_the_guides_compile() {
    let [page, guide, basics] = ["000", "001", "003"].map(published);
    let database = database(standard_rules(&page).into_iter().map(|(entity, _)| entity));
    let mut paragraphs = vec![String::new()];
    for line in guide.lines().chain(basics.lines()).map(str::trim) {
        // An example may follow its prose with no blank line, but then begins with a comment.
        if line.is_empty() || line.starts_with("-- ") || line.starts_with("```") {
            paragraphs.push(String::new());
        }
        if !line.starts_with("```") {
            *paragraphs.last_mut().unwrap() += &format!("{line}\n");
        }
    }
    let is_example =
        |text: &&str| ["-- ", "/* ", ":Iif(", "'", "From ", "Current."].iter().any(|start| text.starts_with(start));
    let examples = paragraphs.iter().map(|text| text.trim()).filter(is_example);
    let examples: Vec<&str> = examples.filter(|text| text.lines().any(|line| !line.starts_with("-- "))).collect();
    assert!(examples.len() > 30, "{}", examples.len());
    for example in examples {
        let is_query = example.lines().any(|line| line.starts_with("From "));
        let (when, set) = if is_query { ("True", Some(example)) } else { (example, None) };
        let entity = if when.contains("Current.APP_UserDetailUuid") { "UserDetail" } else { "Customer" };
        compiles(&database, entity, when, set).unwrap();
    }
}
