//! Finds the extension's own objects in this database.

use crate::lang::stored::RULES_SCHEMA;
use crate::pg::ffi::catalog::{self, Procedure};
use crate::pg::ffi::error::{Error, code};
use crate::pg::ffi::global::Latest;
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::watch::Watch;

pub const SCHEMA: &str = "time_permissions";

/// The OIDs of the extension's schemas, its token type, and the functions that RLS policies call.
#[derive(Clone, Copy)]
pub struct Extension {
    pub schema: Oid,
    pub rules_schema: Oid,
    /// The superuser who owns the extension's tables and functions.
    pub owner: Oid,
    pub token: Oid,
    pub holds: Oid,
    pub value: Oid,
    pub member: Oid,
    pub keys: Oid,
    pub lookup: Oid,
    pub intact: Oid,
    pub require: Oid,
    pub unmasked: Oid,
    pub withheld: Oid,
    pub guard: Oid,
    pub statistics_visible: Oid,
}

static FOUND: Latest<Watch, Option<Extension>> = Latest::new();

impl Extension {
    /// Returns `None` where the extension is not installed, since the hooks run in every database.
    #[inline]
    pub fn find() -> Option<Self> {
        FOUND.get_or_make(Watch::is_current, || (Watch::start([]), Self::look_up()))
    }

    /// Raises an error where the extension is not installed.
    pub fn get() -> Self {
        Self::find()
            .unwrap_or_else(|| Error::new(code::WRONG_STATE, "time_permissions is not completely installed").raise())
    }

    fn look_up() -> Option<Self> {
        let schema = catalog::schema(SCHEMA)?;
        // Anyone can make a schema of this name, but only a superuser can make a C function in it.
        let find =
            |name| Procedure::named(schema, name).filter(|function| function.language.to_u32() == sys::C_LANGUAGE);
        let (holds, oid) = (find("holds")?, |name| find(name).map(|function| function.oid));
        Some(Self {
            schema,
            rules_schema: catalog::schema(RULES_SCHEMA)?,
            owner: holds.owner,
            token: *holds.parameters.first()?,
            holds: holds.oid,
            value: oid("value")?,
            member: oid("member")?,
            keys: oid("keys")?,
            lookup: oid("lookup")?,
            intact: oid("intact")?,
            require: oid("require")?,
            unmasked: oid("unmasked")?,
            withheld: oid("withheld")?,
            guard: oid("guard")?,
            statistics_visible: oid("statistics_visible")?,
        })
    }
}
