//! The compiler's view of this database.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use serde::Deserialize;

use crate::lang::catalog::*;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::quote::{search_path, type_name};
use crate::pg::ffi::boundary::{attempt, check_for_interrupts};
use crate::pg::ffi::clock::Zone;
use crate::pg::ffi::error::Error;
use crate::pg::ffi::sys::Oid;
use crate::pg::ffi::{catalog, describe, pins};
use crate::pg::installed::own_sql;

const RELATIONS: &str = "
    SELECT coalesce(json_agg(json_build_object('id', c.oid::bigint, 'name', json_build_object('schema', nspname, 'name', relname))), '[]')
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND relpersistence <> 't' AND nspname !~ '^pg_'
      AND nspname NOT IN ('information_schema', 'time_permissions')";

/// From PostgreSQL 18, a NOT NULL may be unproven, and a foreign key unenforced or about periods. Those do not count.
const TABLE: &str = "
    WITH columns AS (SELECT * FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped),
    indexes AS (
        SELECT indisprimary, indisvalid AND indpred IS NULL AS complete, ARRAY(
            SELECT attname FROM unnest(indkey::int2[]) WITH ORDINALITY k(number, place) JOIN columns ON attnum = number
            WHERE place <= indnkeyatts AND 0 <> ALL ((indkey::int2[])[:place - 1]) ORDER BY place) AS names
        FROM pg_index WHERE indrelid = $1::oid ORDER BY indexrelid)
    SELECT json_build_object(
        'name', json_build_object('schema', nspname, 'name', relname),
        'kind', CASE relkind WHEN 'r' THEN 'Plain' WHEN 'p' THEN 'Partitioned' WHEN 'v' THEN 'View' WHEN 'm' THEN 'MaterializedView' ELSE 'Foreign' END,
        'columns', ARRAY(
            SELECT json_build_array(attname, atttypid::bigint, attcollation::bigint, attnotnull AND NOT EXISTS (
                SELECT FROM pg_constraint WHERE conrelid = c.oid AND contype = 'n' AND conkey[1] = attnum AND NOT convalidated), attgenerated <> '')
            FROM columns ORDER BY attnum),
        'primary_key', coalesce((SELECT names FROM indexes WHERE indisprimary), '{}'),
        'indexes', ARRAY(SELECT to_json(names) FROM indexes WHERE complete),
        'foreign_keys', ARRAY(
            SELECT json_build_object('name', conname, 'target', confrelid::bigint, 'validated', convalidated,
                'columns', ARRAY(SELECT attname FROM columns WHERE attnum = ANY (conkey) ORDER BY array_position(conkey, attnum)),
                'target_columns', ARRAY(
                    SELECT attname FROM pg_attribute WHERE attrelid = confrelid AND attnum = ANY (confkey) ORDER BY array_position(confkey, attnum)))
            FROM pg_constraint k WHERE conrelid = c.oid AND contype = 'f'
              AND NOT to_jsonb(k) @> ANY (ARRAY[jsonb_build_object('conperiod', true), jsonb_build_object('conenforced', false)])
              AND NOT EXISTS (SELECT FROM pg_constraint p WHERE p.oid = k.conparentid AND p.conrelid = c.oid)
            ORDER BY conname),
        'referenced_by', ARRAY(
            SELECT DISTINCT conrelid::bigint FROM pg_depend d JOIN pg_constraint k ON classid = k.tableoid AND objid = k.oid
            WHERE refclassid = c.tableoid AND refobjid = c.oid AND confrelid = c.oid AND conparentid = 0 ORDER BY 1),
        'parents', ARRAY(SELECT inhparent::bigint FROM pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno))
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = $1::oid";

/// A domain is described as its base type.
const TYPE: &str = "
    WITH RECURSIVE chain AS (
        SELECT oid, typbasetype FROM pg_type WHERE oid = $1::oid
        UNION ALL SELECT t.oid, t.typbasetype FROM pg_type t JOIN chain ON t.oid = chain.typbasetype)
    SELECT json_build_object(
        'name', json_build_object('schema', nspname, 'name', typname),
        'textual', typcategory = 'S',
        'labels', CASE WHEN typtype = 'e' THEN ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END,
        'operator_schema', (
            SELECT o.nspname FROM pg_opclass c JOIN pg_am m ON m.oid = opcmethod JOIN pg_namespace o ON o.oid = opcnamespace
            WHERE opcdefault AND amname = 'btree' AND (opcintype = t.oid OR EXISTS (
                SELECT FROM pg_cast WHERE castsource = t.oid AND casttarget = opcintype AND castmethod = 'b' AND castcontext = 'i'))
            ORDER BY opcintype = t.oid DESC LIMIT 1),
        'collation', (
            SELECT json_build_object('schema', o.nspname, 'name', collname)
            FROM pg_collation c JOIN pg_namespace o ON o.oid = collnamespace WHERE c.oid = $2::oid AND NOT collisdeterministic))
    FROM chain JOIN pg_type t USING (oid) JOIN pg_namespace n ON n.oid = typnamespace WHERE chain.typbasetype = 0";

const FUNCTIONS: &str = "
    SELECT to_json(ARRAY(
        SELECT json_build_array(ARRAY(SELECT unnest(proargtypes::oid[])::bigint), prorettype::bigint, proretset, provolatile = 'v',
            prosecdef AND EXISTS (SELECT FROM aclexplode(coalesce(proacl, acldefault('f', proowner))) WHERE grantee <> proowner),
            p.oid::regprocedure::text)
        FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
        WHERE nspname = $1 AND proname = $2 AND prokind = 'f' AND nspname !~ '^pg_temp' ORDER BY p.oid))";

const DEFAULT_COLLATION: u32 = 100;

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

#[derive(Deserialize)]
struct StoredType {
    name: QualifiedName,
    textual: bool,
    labels: Option<Vec<String>>,
    operator_schema: Option<String>,
    collation: Option<QualifiedName>,
}

#[derive(Default)]
pub struct Database {
    tables: RefCell<HashMap<TableId, Option<Rc<Table>>>>,
    types: RefCell<HashMap<(u32, u32), Type>>,
    signatures: RefCell<Vec<(SqlFunction, String)>>,
    /// By the text that was given: its statement, and the types of its parameters.
    statements: RefCell<HashMap<String, (String, Vec<String>)>>,
}

impl Database {
    /// Of a function that the compiler has looked up, as `regprocedure` reads it.
    pub fn signature(&self, function: &SqlFunction) -> String {
        let known = self.signatures.borrow();
        known.iter().find(|(own, _)| own == function).map(|(_, signature)| signature.clone()).unwrap_or_default()
    }

    /// The statement and parameter types of a SQL set that the compiler has had described.
    pub fn described(&self, sql: &str) -> Option<(String, Vec<String>)> {
        self.statements.borrow().get(sql).cloned()
    }

    fn ty(&self, oid: u32, collation: u32) -> Type {
        let read = || {
            let stored: StoredType = own_sql::json(TYPE, &[Some(&oid.to_string()), Some(&collation.to_string())]);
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
        let stored = own_sql::json::<Option<StoredTable>>(TABLE, &[Some(&id.to_string())])?;
        let StoredTable { name, kind, columns, primary_key, foreign_keys, referenced_by, parents, indexes } = stored;
        let columns = columns.into_iter().map(|column| self.column(column)).collect();
        Some(Rc::new(Table { id, name, kind, columns, primary_key, foreign_keys, referenced_by, parents, indexes }))
    }
}

impl Catalog for Database {
    fn relations(&self) -> Vec<Relation> {
        own_sql::json(RELATIONS, &[])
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
        let overloads: Vec<Overload> = own_sql::json(FUNCTIONS, &[Some(&name.schema), Some(&name.name)]);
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
        let analyse = || pins::pinned(&[(c"search_path", &search_path(schemas))], || describe::select(sql, &types));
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
    let sql = "SELECT to_json(coalesce(
        (SELECT substr(entry, strpos(entry, '=') + 1) FROM pg_db_role_setting, unnest(setconfig) entry
         WHERE setrole = 0 AND setdatabase = (SELECT oid FROM pg_database WHERE datname = current_database()) AND entry ILIKE 'timezone=%'),
        (SELECT reset_val FROM pg_settings WHERE name = 'TimeZone' AND source IN ('default', 'configuration file', 'command line')),
        (SELECT setting FROM pg_file_settings WHERE lower(name) = 'timezone' AND error IS NULL ORDER BY seqno DESC LIMIT 1),
        current_setting('log_timezone')))";
    own_sql::json(sql, &[])
}
