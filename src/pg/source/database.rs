//! Answers the compiler's questions about this database, from the system catalogs.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use serde::Deserialize;

use crate::lang::catalog::*;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::quote::{search_path, type_name};
use crate::pg::ffi::boundary::c_string;
use crate::pg::ffi::boundary::{attempt, check_for_interrupts};
use crate::pg::ffi::clock::Zone;
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::fixed::{self, Extent};
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, describe};
use crate::pg::installed::own_sql;

/// The OID of the collation `default`.
const DEFAULT_COLLATION: u32 = 100;

/// The result of `sql/table.sql`. A column is its name, type, collation, and whether it is not null and is generated.
#[derive(Deserialize)]
struct StoredTable {
    name: QualifiedName,
    kind: TableKind,
    columns: Vec<(String, u32, u32, bool, bool)>,
    primary_key: Vec<String>,
    foreign_keys: Vec<ForeignKey>,
    referenced_by: Vec<TableId>,
    parents: Vec<TableId>,
    indexes: Vec<Vec<String>>,
}

/// The result of `sql/type.sql`.
#[derive(Deserialize)]
struct StoredType {
    name: QualifiedName,
    textual: bool,
    labels: Option<Vec<String>>,
    operator_schema: Option<String>,
    collation: Option<QualifiedName>,
}

/// The catalog as one compilation sees it. It caches what it reads, so it is not kept beyond that.
#[derive(Default)]
pub struct Database {
    tables: RefCell<HashMap<TableId, Option<Rc<Table>>>>,
    types: RefCell<HashMap<(u32, u32), Type>>,
    signatures: RefCell<Vec<(SqlFunction, String)>>,
    /// The statement and the parameter types of each SQL set, by the text that the policy gives.
    statements: RefCell<HashMap<String, (String, Vec<String>)>>,
}

impl Database {
    /// The signature of a function that the compiler has found through this catalog, as `regprocedure` reads it.
    pub(super) fn signature(&self, function: &SqlFunction) -> String {
        let known = self.signatures.borrow();
        let signature = known.iter().find(|(own, _)| own == function).map(|(_, signature)| signature.clone());
        signature.unwrap_or_else(|| {
            Error::new(code::INTERNAL, format!("function {} was not read from the catalog", function.name.name)).raise()
        })
    }

    /// The statement and parameter types of a SQL set that the compiler has had described.
    pub(super) fn described(&self, sql: &str) -> Option<(String, Vec<String>)> {
        self.statements.borrow().get(sql).cloned()
    }

    fn ty(&self, oid: u32, collation: u32) -> Type {
        let read = || {
            let stored: StoredType =
                own_sql::json(include_str!("sql/type.sql"), &[Some(&oid.to_string()), Some(&collation.to_string())]);
            let StoredType { name, textual, labels, operator_schema, collation } = stored;
            match (name.schema == "pg_catalog").then_some(name.name.as_str()) {
                Some("bool") => Type::Boolean,
                Some("int2") => Type::SmallInt,
                Some("int4") => Type::Integer,
                Some("int8") => Type::BigInt,
                Some("numeric") => Type::Decimal,
                Some("float4" | "float8") => Type::Float,
                Some("text" | "varchar") if collation.is_none() => Type::Text,
                Some("uuid") => Type::Uuid,
                Some("date") => Type::Date,
                Some("time") => Type::Time,
                Some("timestamp") => Type::Timestamp,
                Some("timestamptz") => Type::Instant,
                _ if let Some(labels) = labels => Type::Enum(Rc::new(EnumType { name, labels })),
                _ => Type::Other(Rc::new(OtherType { name, operator_schema, textual, collation })),
            }
        };
        self.types.borrow_mut().entry((oid, collation)).or_insert_with(read).clone()
    }

    fn column(&self, (name, ty, collation, not_null, generated): (String, u32, u32, bool, bool)) -> Column {
        Column {
            name,
            ty: self.ty(ty, collation),
            not_null,
            generated,
            collated: ![0, DEFAULT_COLLATION].contains(&collation),
        }
    }

    fn read_table(&self, id: TableId) -> Option<Rc<Table>> {
        let stored = own_sql::json::<Option<StoredTable>>(include_str!("sql/table.sql"), &[Some(&id.to_string())])?;
        let StoredTable { name, kind, columns, primary_key, foreign_keys, referenced_by, parents, indexes } = stored;
        let columns = columns.into_iter().map(|column| self.column(column)).collect();
        Some(Rc::new(Table { id, name, kind, columns, primary_key, foreign_keys, referenced_by, parents, indexes }))
    }
}

impl Catalog for Database {
    fn relations(&self) -> Vec<Relation> {
        own_sql::json(include_str!("sql/relations.sql"), &[])
    }

    fn table(&self, id: TableId) -> Option<Rc<Table>> {
        self.tables.borrow_mut().entry(id).or_insert_with(|| self.read_table(id)).clone()
    }

    fn schema_exists(&self, name: &str) -> bool {
        catalog::schema(name).is_some()
    }

    fn time_zone_exists(&self, name: &str) -> bool {
        Zone::find(name).is_some()
    }

    fn functions(&self, name: &QualifiedName) -> Vec<SqlFunction> {
        type Overload = (Vec<u32>, u32, bool, bool, bool, String);
        let overloads: Vec<Overload> =
            own_sql::json(include_str!("sql/functions.sql"), &[Some(&name.schema), Some(&name.name)]);
        let function = |(parameters, result, returns_set, volatile, open_definer, signature): Overload| {
            let parameters = parameters.into_iter().map(|ty| self.ty(ty, 0)).collect();
            let function = SqlFunction {
                name: name.clone(),
                parameters,
                result: self.ty(result, 0),
                returns_set,
                volatile,
                open_definer,
            };
            self.signatures.borrow_mut().push((function.clone(), signature));
            function
        };
        overloads.into_iter().map(function).collect()
    }

    fn describe(&self, sql: &str, parameters: &[Parameter], schemas: &[String]) -> Result<Described, SqlMistake> {
        let name = |Parameter { ty, array }: &Parameter| type_name(ty) + if *array { "[]" } else { "" };
        let names: Vec<String> = parameters.iter().map(name).collect();
        let oid =
            |name: &String| own_sql::json::<u32>("SELECT to_json($1::regtype::oid::bigint)", &[Some(name)]).into();
        let types: Vec<Oid> = names.iter().map(oid).collect();
        let path = c_string(&search_path(schemas));
        let analyse = || fixed::with(Extent::Formats, &[(c"search_path", &path)], || describe::select(sql, &types));
        let analysed = attempt(analyse).map_err(|error| mistake(sql, &error))?;
        let column = |(name, ty, collation): (String, Oid, Oid)| {
            self.column((name, ty.to_u32(), collation.to_u32(), false, false))
        };
        let statement = sql.get(..analysed.length).unwrap_or(sql);
        self.statements.borrow_mut().insert(sql.into(), (statement.into(), names));
        Ok(Described { sql: statement.into(), columns: analysed.columns.into_iter().map(column).collect() })
    }

    fn check_for_interrupts(&self) {
        check_for_interrupts();
    }
}

/// Turns PostgreSQL's error about user SQL into a diagnostic of the compiler.
fn mistake(sql: &str, error: &Error) -> SqlMistake {
    use Problem::*;
    let kinds = [
        Syntax,
        UnknownEntity,
        UnknownMember,
        UnknownFunction,
        UnknownName,
        Ambiguous,
        Type,
        TooLarge,
        TooComplex,
        Unsupported,
        Privilege,
    ];
    let problem = kinds.into_iter().find(|problem| problem.sqlstate() == error.sqlstate).unwrap_or(Invalid);
    SqlMistake {
        diagnostic: Diagnostic { hint: error.hint.clone(), ..Diagnostic::new(problem, &error.message) },
        offset: error
            .position
            .map(|position| sql.char_indices().nth(position - 1).map_or(sql.len(), |(offset, _)| offset)),
    }
}

/// The zone of the server or the database, and not that of a client or a role.
pub fn server_time_zone() -> String {
    own_sql::json(include_str!("sql/server_time_zone.sql"), &[])
}
