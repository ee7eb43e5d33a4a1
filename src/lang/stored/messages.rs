//! Defines what refusals say. It is stored apart from the tables' rules, so that a new wording locks no table.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Holds the messages of each entity that has any, by its name.
pub type Messages = BTreeMap<String, EntityMessages>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntityMessages {
    pub permissions: BTreeMap<String, String>,
    pub actions: BTreeMap<String, String>,
}
