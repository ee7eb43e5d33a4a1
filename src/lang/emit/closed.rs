//! Writes the protection of a table that gives nobody a row. It names no column, so it fits every table.

use super::ddl::{PolicySql, Protection};
use super::table::NOBODY;
use crate::lang::diagnostic::Diagnostic;
use crate::lang::document::model::Access;
use crate::lang::quote::literal;
use crate::lang::stored::{Clause, Fact, Gate, Misfit, Rules, Step, Subject, Token, names};

/// With a `misfit`, a statement on the table raises that error. Without one, it finds no rows, and cannot add any.
pub fn closed(entity: &str, misfit: Option<Misfit>) -> Result<Protection, Diagnostic> {
    let token = |token: Token| Ok(format!("{}::time_permissions.token", literal(&token.to_json()?)));
    let fact = Fact { label: "a condition on the user".into(), steps: vec![Step::ChecksOff] };
    let checks_are_off = format!("time_permissions.holds({})", token(Token::Fact(fact))?);
    let refused = vec![Clause { about: Subject::Row, condition: 0, reasons: Vec::new() }];
    let rules = Rules {
        entity: entity.into(),
        insert: refused.clone(),
        update_old: refused.clone(),
        delete: refused,
        misfit,
        ..Rules::default()
    };
    let gate = Gate { guards_update: true, guards_delete: true, ..Gate::default() };
    let rule = |access, definition| PolicySql::new(names::policy(access), format!("AS RESTRICTIVE FOR {definition}"));
    let new_row = token(Token::NewRow(Access::Insert))?;
    let stored = token(Token::Rules(Box::new(rules)))?;
    let policies = vec![
        PolicySql::new(
            names::GATE,
            format!("USING (time_permissions.intact({}, tableoid))", token(Token::Gate(gate))?),
        ),
        rule(Access::Read, format!("SELECT USING ({checks_are_off})")),
        rule(
            Access::Insert,
            format!("INSERT WITH CHECK (time_permissions.require({new_row}, tableoid, ARRAY[{checks_are_off}]))"),
        ),
        rule(Access::Update, format!("UPDATE USING ({checks_are_off})")),
        rule(Access::Delete, format!("DELETE USING ({checks_are_off})")),
        PolicySql::new(
            names::CONDITIONS,
            format!(
                "FOR DELETE TO {NOBODY} USING (time_permissions.conditions({stored}, ARRAY[{checks_are_off}], ARRAY[]::boolean[]))"
            ),
        ),
    ];
    Ok(Protection { gate, policies })
}
