//! A catalog described in a few lines of text.

use std::rc::Rc;

use time_permissions::lang::catalog::*;
use time_permissions::lang::diagnostic::{Diagnostic, Problem};

#[derive(Default)]
pub struct Database {
    tables: Vec<Rc<Table>>,
    functions: Vec<SqlFunction>,
}

fn qualified(name: &str) -> QualifiedName {
    let (schema, name) = name.split_once('.').unwrap_or(("public", name));
    QualifiedName { schema: schema.into(), name: name.into() }
}

fn ty(name: &str) -> Type {
    let other = |operators: bool, textual| {
        let operator_schema = operators.then(|| "pg_catalog".into());
        Type::Other(Rc::new(OtherType {
            name: qualified(&format!("pg_catalog.{name}")),
            operator_schema,
            textual,
            collation: None,
        }))
    };
    match name {
        "bool" => Type::Boolean,
        "int2" => Type::SmallInt,
        "int" => Type::Integer,
        "int8" => Type::BigInt,
        "numeric" => Type::Decimal,
        "float" => Type::Float,
        "text" => Type::Text,
        "uuid" => Type::Uuid,
        "date" => Type::Date,
        "time" => Type::Time,
        "timestamp" => Type::Timestamp,
        "timestamptz" => Type::Instant,
        "state" => {
            Type::Enum(Rc::new(EnumType { name: qualified(name), labels: vec!["open".into(), "closed".into()] }))
        }
        "citext" => other(true, true),
        "jsonb" => other(true, false),
        "json" => other(false, false),
        _ => panic!("no type {name}"),
    }
}

impl Database {
    /// One table a line: `[view|foreign] name[<parent]: *key type, column type, column type>target, a+b>target`.
    /// `*` marks the primary key, and `>` a foreign key to the target's.
    pub fn new(description: &str) -> Self {
        let lines: Vec<(&str, &str)> = description.lines().filter_map(|line| line.trim().split_once(": ")).collect();
        let name_of = |head: &str| {
            qualified(head.trim_start_matches("view ").trim_start_matches("foreign ").split('<').next().unwrap())
        };
        let names: Vec<QualifiedName> = lines.iter().map(|(head, _)| name_of(head)).collect();
        let id = |name: &str| names.iter().position(|known| *known == qualified(name)).expect(name) as TableId;
        let key_of = |id: TableId| -> Vec<String> {
            let marked = lines[id as usize].1.split(", ").filter_map(|item| item.strip_prefix('*'));
            marked.map(|item| item.rsplit_once(' ').unwrap().0.to_owned()).collect()
        };
        let mut tables = Vec::new();
        for (own, (head, items)) in (0..).zip(&lines) {
            let (name, mut columns, mut foreign_keys) = (name_of(head), Vec::new(), Vec::new());
            for item in items.split(", ") {
                let (definition, target) =
                    item.split_once('>').map_or((item, None), |(d, target)| (d, Some(id(target))));
                let (column, type_name) =
                    definition.trim_start_matches('*').rsplit_once(' ').unwrap_or((definition, ""));
                if !type_name.is_empty() {
                    columns.push(Column {
                        name: column.into(),
                        ty: ty(type_name),
                        not_null: item.starts_with('*'),
                        collated: false,
                        generated: column.starts_with("computed"),
                    });
                }
                foreign_keys.extend(target.map(|target| ForeignKey {
                    name: format!("{}_{}_fkey", name.name, column.replace('+', "_")),
                    columns: column.split('+').map(str::to_owned).collect(),
                    target,
                    target_columns: key_of(target),
                    validated: true,
                }));
            }
            let kind = match head.split_once(' ') {
                Some(("view", _)) => TableKind::View,
                Some(("foreign", _)) => TableKind::Foreign,
                _ => TableKind::Plain,
            };
            let (primary_key, parents) = (key_of(own), head.split('<').skip(1).map(id).collect());
            let (referenced_by, indexes) = (Vec::new(), Vec::new());
            tables.push(Table {
                id: own,
                name,
                kind,
                columns,
                primary_key,
                foreign_keys,
                referenced_by,
                parents,
                indexes,
            });
        }
        let links: Vec<(TableId, TableId)> =
            tables.iter().flat_map(|t| t.foreign_keys.iter().map(|key| (t.id, key.target))).collect();
        for (from, to) in links {
            tables[to as usize].referenced_by.push(from);
        }
        Self { tables: tables.into_iter().map(Rc::new).collect(), functions: Vec::new() }
    }

    /// `name(type, type) result [volatile] [setof] [definer]`.
    pub fn function(mut self, description: &str) -> Self {
        let (name, rest) = description.split_once('(').unwrap();
        let (parameters, rest) = rest.split_once(") ").unwrap();
        self.functions.push(SqlFunction {
            name: qualified(name),
            parameters: parameters.split_terminator(", ").map(ty).collect(),
            result: ty(rest.split(' ').next().unwrap()),
            returns_set: rest.contains("setof"),
            volatile: rest.contains("volatile"),
            open_definer: rest.contains("definer"),
        });
        self
    }
}

impl Catalog for Database {
    fn relations(&self) -> Vec<Relation> {
        self.tables.iter().map(|table| Relation { id: table.id, name: table.name.clone() }).collect()
    }

    fn table(&self, id: TableId) -> Option<Rc<Table>> {
        self.tables.get(id as usize).cloned()
    }

    fn schema_exists(&self, name: &str) -> bool {
        self.tables.iter().any(|table| table.name.schema == name)
    }

    fn time_zone_exists(&self, name: &str) -> bool {
        ["UTC", "Europe/Vienna"].contains(&name)
    }

    fn functions(&self, name: &QualifiedName) -> Vec<SqlFunction> {
        self.functions.iter().filter(|function| function.name == *name).cloned().collect()
    }

    /// Understands `SELECT column, column FROM table ...`.
    fn describe(&self, sql: &str, _: &[Parameter], _: &[String]) -> Result<Described, SqlMistake> {
        let words: Vec<&str> = sql.split([' ', ',']).filter(|word| !word.is_empty()).collect();
        let Some(from) = words.iter().position(|word| *word == "FROM") else {
            return Ok(Described { sql: sql.into(), columns: Vec::new() });
        };
        let table = self.tables.iter().find(|table| table.name.name == words[from + 1]).unwrap();
        let column = |name: &&str| {
            let diagnostic = Diagnostic::new(Problem::UnknownMember, format!("column \"{name}\" does not exist"));
            table.column(name).cloned().ok_or(SqlMistake { diagnostic, offset: sql.find(name) })
        };
        Ok(Described { sql: sql.into(), columns: words[1..from].iter().map(column).collect::<Result<_, _>>()? })
    }
}
