//! Reads the arguments that `can`, `explain` and `who_can` have in common.

use crate::lang::document::model::Access;
use crate::pg::ffi::call::Call;
use crate::pg::ffi::error::bad_argument;

/// New values, by the names of their properties.
pub type JsonRow = serde_json::Map<String, serde_json::Value>;

/// What a caller wants to know. `access` may also name an action or a named permission.
pub struct Question<'a> {
    pub access: &'a str,
    pub entity: Option<&'a str>,
    pub key: Option<String>,
    pub property: Option<&'a str>,
    pub new_row: Option<JsonRow>,
}

impl<'a> Question<'a> {
    pub fn of(call: &'a Call) -> Self {
        let object = |json: String| {
            serde_json::from_str(&json).unwrap_or_else(|_| bad_argument("new_row must be a JSON object"))
        };
        let (access, new_row) = (call.required(0, "access"), call.printed(4).map(object));
        let question = Self { access, entity: call.text(1), key: call.key(2), property: call.text(3), new_row };
        question.check_arguments();
        question
    }

    /// Refuses arguments that do not go together, since to ignore one would be to answer another question.
    fn check_arguments(&self) {
        if self.entity.is_none() && (self.key.is_some() || self.property.is_some() || self.new_row.is_some()) {
            bad_argument("a key, a property or a new row needs an entity");
        }
        if self.property.is_none() && self.new_row.is_none() {
            return;
        }
        match (self.accesses().as_deref(), &self.key, &self.new_row) {
            (None | Some([Access::Delete]), ..) => {
                bad_argument(&format!("\"{}\" is asked of a whole row, without a property or a new row", self.access))
            }
            (Some([Access::Read]), _, Some(_)) => bad_argument("a new row goes with insert or update"),
            (Some([Access::Update]), None, Some(_)) => {
                bad_argument("an update with a new row needs the key of the old one")
            }
            _ => {}
        }
    }

    /// The accesses that are asked about, or `None` for an action. `write` stands for those that fit the other
    /// arguments.
    pub fn accesses(&self) -> Option<Vec<Access>> {
        let accesses = Access::parse(self.access)?;
        Some(match (accesses.len(), &self.key, &self.new_row, self.property) {
            (1, ..) | (_, None, None, None) => accesses,
            (_, None, Some(_), _) => vec![Access::Insert],
            (_, Some(_), None, None) => vec![Access::Update, Access::Delete],
            _ => vec![Access::Update],
        })
    }
}
