//! Quotes names and literals. This is the one path by which they reach SQL.

use crate::lang::catalog::{QualifiedName, Type};

pub fn identifier(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub fn qualified(name: &QualifiedName) -> String {
    format!("{}.{}", identifier(&name.schema), identifier(&name.name))
}

/// Writes a string that reads the same whatever `standard_conforming_strings` says.
pub fn literal(text: &str) -> String {
    let doubled = text.replace('\'', "''");
    if text.contains('\\') { format!("E'{}'", doubled.replace('\\', "\\\\")) } else { format!("'{doubled}'") }
}

/// Returns a value for `search_path`. Temporary objects come last, so that a caller cannot shadow a table.
pub fn search_path(schemas: &[String]) -> String {
    let schemas = schemas.iter().map(|schema| identifier(schema));
    ["pg_catalog".to_owned()].into_iter().chain(schemas).chain(["pg_temp".to_owned()]).collect::<Vec<_>>().join(", ")
}

pub fn type_name(ty: &Type) -> String {
    match ty {
        Type::Boolean => "boolean".into(),
        Type::SmallInt => "smallint".into(),
        Type::Integer => "integer".into(),
        Type::BigInt => "bigint".into(),
        Type::Decimal => "numeric".into(),
        Type::Float => "float8".into(),
        Type::Text => "text".into(),
        Type::Uuid => "uuid".into(),
        Type::Date => "date".into(),
        Type::Time => "time".into(),
        Type::Timestamp => "timestamp".into(),
        Type::Instant => "timestamptz".into(),
        Type::Enum(definition) => qualified(&definition.name),
        Type::Other(definition) => qualified(&definition.name),
    }
}

/// Writes `sql` as a value of exactly this type, with the collation that defines its equality.
pub fn cast(sql: &str, ty: &Type) -> String {
    let value = format!("{sql}::{}", type_name(ty));
    match ty {
        Type::Other(other) if let Some(collation) = &other.collation => {
            format!("({value} COLLATE {})", qualified(collation))
        }
        _ => value,
    }
}

/// Writes a comparison operator as this type defines it.
pub fn operator(symbol: &str, ty: &Type) -> String {
    match ty {
        Type::Other(other) if let Some(schema) = &other.operator_schema => {
            format!("OPERATOR({}.{symbol})", identifier(schema))
        }
        _ => symbol.to_owned(),
    }
}
