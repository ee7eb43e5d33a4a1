//! Defines the keys and values that a tree is made of.

use super::text::Text;

/// Holds entries in their written order. Fixed keys are in lower case.
#[derive(Clone, Debug, Default)]
pub(super) struct Mapping(pub Vec<Entry>);

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub key: Text,
    pub value: EntryValue,
}

#[derive(Clone, Debug)]
pub(super) enum EntryValue {
    /// Removes its key when the tree overlays another, and counts as absent otherwise.
    Null,
    Scalar(Text),
    List(Vec<Text>),
    Mapping(Mapping),
}

impl Mapping {
    pub fn present(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().filter(|entry| !matches!(entry.value, EntryValue::Null))
    }

    /// Returns the entry with a fixed key.
    pub fn field(&self, key: &str) -> Option<&Entry> {
        self.present().find(|entry| entry.key.as_str() == key)
    }
}
