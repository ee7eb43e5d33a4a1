//! Describes errors and notices as data, and raises them.

use crate::lang::diagnostic::{Diagnostic, Diagnostics};

/// The SQLSTATEs that the extension raises.
pub mod code {
    pub const WARNING: &str = "01000";
    pub const UNSUPPORTED: &str = "0A000";
    pub const SEVERAL_ROWS: &str = "21000";
    pub const NULL_NOT_ALLOWED: &str = "22004";
    pub const BAD_CHARACTER: &str = "22021";
    pub const BAD_ARGUMENT: &str = "22023";
    pub const BAD_SYNTAX_FOR_TYPE: &str = "22P02";
    pub const NO_USER: &str = "28000";
    pub const SERIALIZATION_FAILURE: &str = "40001";
    pub const DEADLOCK: &str = "40P01";
    pub const DEPENDED_ON: &str = "2BP01";
    pub const PRIVILEGE: &str = "42501";
    pub const UNKNOWN_COLUMN: &str = "42703";
    pub const UNKNOWN_NAME: &str = "42704";
    pub const DUPLICATE_OBJECT: &str = "42710";
    pub const DUPLICATE_FUNCTION: &str = "42723";
    pub const TYPE_MISMATCH: &str = "42804";
    pub const WRONG_KIND: &str = "42809";
    pub const UNKNOWN_TABLE: &str = "42P01";
    pub const DUPLICATE_TABLE: &str = "42P07";
    pub const WRONG_STATE: &str = "55000";
    pub const LOCK_NOT_AVAILABLE: &str = "55P03";
    pub const INTERNAL: &str = "XX000";
}

/// Who wrote a message, as far as that tells whether it can hold a value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Origin {
    #[default]
    Extension,
    /// A RAISE or an ASSERT in PL/pgSQL.
    Raise,
    /// Another server, through postgres_fdw.
    Shard,
    /// The server, with a message into which nothing is filled.
    ConstantText,
    Other,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Error {
    pub sqlstate: String,
    pub message: String,
    pub detail: Option<String>,
    pub hint: Option<String>,
    pub schema: Option<String>,
    pub table: Option<String>,
    pub column: Option<String>,
    pub constraint: Option<String>,
    pub data_type: Option<String>,
    pub origin: Origin,
    /// The character of the SQL, from 1, at which the server stopped.
    pub position: Option<usize>,
}

impl Error {
    pub fn new(sqlstate: &str, message: impl Into<String>) -> Self {
        Self { sqlstate: sqlstate.into(), message: message.into(), ..Self::default() }
    }

    /// Reports that the database no longer holds what `apply` left there.
    pub fn damaged(message: impl Into<String>) -> Self {
        Self::new(code::WRONG_STATE, message)
            .hint("An administrator can repair this: SELECT * FROM time_permissions.apply(time_permissions.export());")
    }

    pub fn detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }

    pub fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Unwinds to the nearest entry point, which hands the error to PostgreSQL.
    pub fn raise(self) -> ! {
        std::panic::resume_unwind(Box::new(self))
    }
}

impl From<Diagnostic> for Error {
    fn from(mistake: Diagnostic) -> Self {
        let error = Self::new(mistake.problem.sqlstate(), mistake.headline());
        Self { detail: mistake.excerpt().map(|excerpt| format!("\n{excerpt}")), hint: mistake.hint, ..error }
    }
}

impl From<Diagnostics> for Error {
    fn from(mistakes: Diagnostics) -> Self {
        let Some(first) = mistakes.first() else { return Self::new(code::INTERNAL, "an unexplained mistake") };
        if mistakes.len() == 1 {
            return first.clone().into();
        }
        let all: String = mistakes.iter().map(|mistake| format!("\n{mistake}")).collect();
        let message = format!("{} (the first of {} mistakes)", first.headline(), mistakes.len());
        Self { hint: first.hint.clone(), ..Self::new(first.problem.sqlstate(), message).detail(all) }
    }
}

pub trait OrRaise<T> {
    fn or_raise(self) -> T;
}

impl<T, E: Into<Error>> OrRaise<T> for Result<T, E> {
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| error.into().raise())
    }
}

pub fn bad_argument(message: &str) -> ! {
    Error::new(code::BAD_ARGUMENT, message).raise()
}
