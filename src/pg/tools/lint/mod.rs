//! Implements `lint`, which reports what the policy itself shows, and what the catalog shows around it.

use std::rc::Rc;

use serde_json::json;

use crate::lang::catalog::Table;
use crate::lang::examine::lint::{self, Finding, Severity};
use crate::lang::examine::{KnownValues, unheld};
use crate::lang::ir::Policy;
use crate::lang::stored::names;
use crate::pg::admin::repair;
use crate::pg::enforce::running::facts_of_call;
use crate::pg::facts::statement::Facts;
use crate::pg::facts::user;
use crate::pg::ffi::boundary::attempt;
use crate::pg::ffi::call::{Call, Reply};
use crate::pg::installed::own_sql;
use crate::pg::installed::support::{Unsupported, Usage};
use crate::pg::source::checked::current_policy;
use crate::pg::source::places;
use crate::pg::source::rule_tables;
use crate::pg::source::versions;
use crate::pg::tools::examiner::Examiner;

/// Each query gives rows of severity, code, object, message and hint, and may use the tables of `context.sql`.
const QUERIES: [&str; 9] = [
    include_str!("protection.sql"),
    include_str!("server.sql"),
    include_str!("logins.sql"),
    include_str!("privileges.sql"),
    include_str!("writers.sql"),
    include_str!("exposure.sql"),
    include_str!("settings.sql"),
    include_str!("paths.sql"),
    include_str!("indexes.sql"),
];

pub fn lint(call: &Call) -> Reply {
    let facts = facts_of_call(call);
    let (mut findings, mut context) = match attempt(current_policy) {
        Ok(policy) => of_policy(&facts, &policy),
        Err(mistake) => {
            let finding = Finding {
                severity: Severity::Error,
                code: "policy_mismatch".into(),
                object: "policy".into(),
                message: format!("The policy no longer fits the database: {}", mistake.message),
                hint: match repair::statement(true) {
                    Some(removal) => format!("{removal} -- this removes rules; or put back what they need"),
                    None => "SELECT time_permissions.export(); -- correct this text, and apply it".into(),
                },
            };
            (vec![finding], json!({}))
        }
    };
    context["rls_policies"] = names::policies().collect();
    context["trusted_view_prefix"] = names::TRUSTED_VIEW.into();
    for query in QUERIES {
        let sql = format!(
            "{} SELECT coalesce(json_agg(f), '[]') FROM ({query}) f (severity, code, object, message, hint)",
            include_str!("context.sql")
        );
        findings.extend(own_sql::json::<Vec<Finding>>(&sql, &[Some(&context.to_string())]));
    }
    for usage in [Usage::Protected, Usage::ReadByRule] {
        findings.extend(rule_tables::unsupported(usage).map(|table| of_unsupported(&table, usage)));
    }
    findings.sort();
    findings.dedup();
    let row = |Finding { severity, code, object, message, hint }| [code, severity.name().into(), object, message, hint];
    Reply::Rows(findings.into_iter().map(|finding| row(finding).map(Some).to_vec()).collect())
}

/// The tables that a policy has nothing to say about. Those that its rules only read are left to `writers.sql`.
fn unlisted(policy: &Policy) -> Vec<u32> {
    let named = policy.uses.iter().flat_map(|uses| &uses.tables).map(|used| used.table.id);
    let named = if policy.closes_unlisted { policy.listed_tables() } else { named.collect() };
    if policy.entities.is_empty() && !policy.closes_unlisted {
        Vec::new()
    } else {
        places::unlisted(&policy.schemas, &named, None)
    }
}

/// The findings that need no catalog, and what the queries need to know of the policy.
fn of_policy(facts: &Rc<Facts>, policy: &Policy) -> (Vec<Finding>, serde_json::Value) {
    let (examiner, nothing) = (Examiner::for_auditor(facts), KnownValues::default());
    let mut constants = |test: &_| examiner.outcomes(policy, &nothing, test);
    let index =
        |wanted: lint::WantedIndex| json!({ "relation": wanted.table.id, "name": wanted.column, "rule": wanted.rule });
    let free = |(entity, table): (&str, &Rc<Table>)| json!({ "relation": table.id, "entity": entity });
    let mapped: Vec<String> =
        own_sql::json("SELECT to_json(ARRAY(SELECT DISTINCT user_id FROM time_permissions.login_mapping))", &[]);
    let is_missing = |user: &&String| !user::exists(&facts.with_claims(Rc::new(facts.claims.for_user(user))));
    let context = json!({
        "indexes": lint::wanted_indexes(policy).into_iter().map(index).collect::<Vec<_>>(),
        "freely_written": lint::freely_written(policy, &mut constants).into_iter().map(free).collect::<Vec<_>>(),
        "unlisted": unlisted(policy),
        "missing_users": mapped.iter().filter(is_missing).collect::<Vec<_>>(),
    });
    let mut findings = lint::findings(policy, &mut constants);
    findings.extend(versions::document().warnings.iter().map(Finding::from));
    // A table whose protection is damaged cannot be read, and has a finding of its own.
    findings.extend(unheld::findings(policy, &|select| attempt(|| examiner.values(policy, select)).ok()?));
    (findings, context)
}

fn of_unsupported(table: &Unsupported, usage: Usage) -> Finding {
    let error = table.error(usage);
    Finding {
        severity: Severity::Error,
        code: "unsupported_table".into(),
        object: own_sql::json("SELECT to_json($1::oid::regclass::text)", &[Some(&table.relation.to_u32().to_string())]),
        message: format!("Users' statements fail: {}.", error.message),
        hint: format!("-- {}", error.hint.unwrap_or_default()),
    }
}
