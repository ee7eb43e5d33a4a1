//! Looks at SQL without running it.

use std::ptr::null_mut;

use super::boundary::{c_string, protect, required_text};
use super::call::Call;
use super::error::{Error, code};
use super::nodes::{cast, item, items};
use super::sys::{self, AlterTableType, NodeTag, Oid, raw};

pub struct Analysed {
    /// The bytes up to the closing semicolon, if there is one.
    pub length: usize,
    /// The name, type and collation of each column.
    pub columns: Vec<(String, Oid, Oid)>,
}

/// Raises an error unless `sql` is one SELECT that changes nothing.
pub fn select(sql: &str, parameters: &[Oid]) -> Analysed {
    let refuse = |message: &str| -> ! { Error::new(code::UNSUPPORTED, message).raise() };
    let source = c_string(sql);
    // SAFETY: the parser returns a list of raw statements, and the first is read only if there is one.
    let statement = unsafe {
        let statements = protect(|| raw::raw_parser(source.as_ptr(), sys::RawParseMode::RAW_PARSE_DEFAULT));
        let statement = item::<sys::RawStmt>(statements, 0);
        if items::<sys::RawStmt>(statements).len() != 1 || cast::<sys::SelectStmt>((*statement).stmt).is_none() {
            refuse("a SQL set must be one SELECT");
        }
        statement
    };
    // SAFETY: the statement is a SELECT, whose analysis is a query, and the types outlive the call.
    let query = unsafe {
        let (types, count) = (parameters.as_ptr(), parameters.len() as i32);
        let query = protect(|| raw::parse_analyze_fixedparams(statement, source.as_ptr(), types, count, null_mut()));
        if (*query).commandType != sys::CmdType::CMD_SELECT || (*query).hasModifyingCTE || (*query).hasForUpdate {
            refuse("a SQL set may only read");
        }
        if sys::contain_volatile_functions(query.cast()) {
            refuse("a SQL set may not call a VOLATILE function");
        }
        query
    };
    // SAFETY: the target list holds target entries, and those that are not junk have a name.
    unsafe {
        let column = |entry: &sys::TargetEntry| {
            (required_text(entry.resname), sys::exprType(entry.expr.cast()), sys::exprCollation(entry.expr.cast()))
        };
        let entries = items::<sys::TargetEntry>((*query).targetList).map(|entry| &*entry);
        let end = ((*statement).stmt_location + (*statement).stmt_len) as usize;
        Analysed {
            length: if (*statement).stmt_len > 0 { end } else { sql.len() },
            columns: entries.filter(|entry| !entry.resjunk).map(column).collect(),
        }
    }
}

/// Whether the command that fired an event trigger may have given a table a parent.
pub fn may_add_child(call: &Call) -> bool {
    // SAFETY: the context is checked to be an event trigger's, and the statement's kind before it is read.
    unsafe {
        let Some(event) = cast::<sys::EventTriggerData>((*call.info()).context) else { return false };
        if (*event.parsetree).type_ != NodeTag::T_AlterTableStmt {
            return true;
        }
        let mut commands = items::<sys::AlterTableCmd>((*event.parsetree.cast::<sys::AlterTableStmt>()).cmds);
        commands.any(|command| {
            matches!((*command).subtype, AlterTableType::AT_AttachPartition | AlterTableType::AT_AddInherit)
        })
    }
}
