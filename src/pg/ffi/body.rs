//! Reads the SQL-standard body of a function, without running it.

use super::boundary::text;
use super::datum::payload;
use super::nodes::{cast, item, items};
use super::sys::{self, List, Node, NodeTag, Oid, Query, SysCacheIdentifier};

/// One item of a select list.
pub enum SelectItem {
    Text(String),
    /// A column, by the name that it has today.
    Column(String),
    /// A constant such as a `regprocedure`.
    Object(Oid),
    Other,
}

pub struct BodyStatement {
    /// The first relation after FROM.
    pub relation: Option<Oid>,
    pub items: Vec<SelectItem>,
}

pub fn statements(function: Oid) -> Vec<BodyStatement> {
    // SAFETY: the queries are analysed ones, whose lists hold range table entries and target entries.
    let statement = |query: *mut Query| unsafe {
        let first = item::<sys::RangeTblEntry>((*query).rtable, 0).as_ref();
        let relation = first.filter(|entry| entry.rtekind == sys::RTEKind::RTE_RELATION).map(|entry| entry.relid);
        let entries = items::<sys::TargetEntry>((*query).targetList);
        BodyStatement { relation, items: entries.map(|entry| read((*entry).expr.cast(), relation)).collect() }
    };
    queries(function).into_iter().map(statement).collect()
}

/// Writes the last statement as SQL, with today's names.
pub fn last_statement(function: Oid) -> Option<String> {
    // SAFETY: the query is a copy, which printing may change.
    unsafe { text(sys::pg_get_querydef(queries(function).pop()?, false)) }
}

/// # Safety
/// `expression` must be a live expression that has been analysed.
unsafe fn read(expression: *mut Node, relation: Option<Oid>) -> SelectItem {
    // SAFETY: a constant is read as its type.
    unsafe {
        if let Some((column, relation)) = cast::<sys::Var>(expression).zip(relation) {
            return text(sys::get_attname(relation, column.varattno, true))
                .map_or(SelectItem::Other, SelectItem::Column);
        }
        match cast::<sys::Const>(expression).filter(|constant| !constant.constisnull) {
            Some(constant) if constant.consttype == sys::TEXTOID => {
                SelectItem::Text(String::from_utf8_lossy(payload(constant.constvalue)).into_owned())
            }
            Some(constant) if [sys::REGPROCEDUREOID, sys::REGNAMESPACEOID].contains(&constant.consttype) => {
                SelectItem::Object((constant.constvalue.value() as u32).into())
            }
            _ => SelectItem::Other,
        }
    }
}

/// Returns no queries for a function that has no `BEGIN ATOMIC`.
pub fn queries(function: Oid) -> Vec<*mut Query> {
    // SAFETY: the column holds a printed node, which for `BEGIN ATOMIC` is a list of one list of queries.
    unsafe {
        let cache = SysCacheIdentifier::PROCOID as _;
        let (tuple, mut is_null) = (sys::SearchSysCache1(cache, function.into()), true);
        if tuple.is_null() {
            return Vec::new();
        }
        let stored = sys::SysCacheGetAttr(cache, tuple, sys::Anum_pg_proc_prosqlbody as _, &mut is_null);
        let body = (!is_null).then(|| sys::stringToNode(sys::text_to_cstring(stored.cast_mut_ptr())).cast::<List>());
        sys::ReleaseSysCache(tuple);
        let body = body.filter(|body| !body.is_null() && (**body).type_ == NodeTag::T_List);
        body.map_or_else(Vec::new, |body| items(item::<List>(body, 0)).collect())
    }
}
