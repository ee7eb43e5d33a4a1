//! Defines the index to a table's stored conditions.

use serde::{Deserialize, Serialize};

use super::fact::{Environment, Fact};
use crate::lang::document::model::Access;

/// Stands for a position in the table's array of conditions.
pub type Slot = usize;
/// Stands for a position in the table's array of column references. Names are not stored, as columns can be renamed.
pub type ColumnSlot = usize;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rules {
    pub entity: String,
    pub key: Vec<ColumnSlot>,
    pub aliases: Vec<(String, ColumnSlot)>,
    pub read: Slot,
    pub insert: Vec<Clause>,
    pub update_old: Vec<Clause>,
    pub update_new: Vec<Clause>,
    pub delete: Vec<Clause>,
    pub properties: Vec<StoredProperty>,
    pub actions: Vec<StoredAction<Slot>>,
    /// Is set on a table that is closed until the policy fits it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub misfit: Option<Misfit>,
}

/// Holds what a statement on a closed table is told.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Misfit {
    pub detail: String,
    pub hint: String,
}

impl Rules {
    pub fn for_old_row(&self, access: Access) -> &[Clause] {
        match access {
            Access::Update => &self.update_old,
            Access::Delete => &self.delete,
            Access::Read | Access::Insert => &[],
        }
    }

    pub fn for_new_row(&self, access: Access) -> &[Clause] {
        match access {
            Access::Insert => &self.insert,
            Access::Update => &self.update_new,
            Access::Read | Access::Delete => &[],
        }
    }
}

/// Holds one condition that a write must meet, and what to say if it does not.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Clause {
    pub about: Subject,
    pub condition: Slot,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub reasons: Vec<Reason>,
}

impl Clause {
    /// Tells whether the clause is about the whole row, and not about one of its properties.
    pub fn is_about_row(&self) -> bool {
        matches!(self.about, Subject::Identity | Subject::Row)
    }
}

/// Properties are positions in [`Rules::properties`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Subject {
    Identity,
    Row,
    /// Applies when the property is written.
    Property(usize),
    /// Applies when the property is written while it is hidden.
    Overwrite(usize),
    /// Applies when the property was hidden and may not be overwritten: it has to stay hidden.
    Disclosure(usize),
}

/// Describes a permission that a clause stands for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reason {
    pub permission: String,
    /// Is set only by release 0.1.0. Later ones use [`super::Messages`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disabled: Option<Fact>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredProperty {
    pub name: String,
    pub column: ColumnSlot,
    /// Points to the condition under which the value is visible. `None` means that it always is.
    pub read: Option<Slot>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoredAction<Condition> {
    pub name: String,
    pub when: Condition,
    /// For an entity's action, this is set only by release 0.1.0. Later ones use [`super::Messages`].
    pub message: Option<String>,
    pub call: Option<ActionCall>,
}

/// Names the generated function that calls an action's own. It takes the key as text, and the arguments.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ActionCall {
    pub function: String,
    pub environment: Environment,
}
