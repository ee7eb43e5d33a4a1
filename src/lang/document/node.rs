//! Holds YAML as it was written, before its keys have a meaning.

use std::ops::Range;
use std::rc::Rc;

use super::text::Text;

pub(super) struct YamlNode {
    pub kind: YamlKind,
    pub tag: Option<String>,
    /// Says where it is written. For a list or a mapping, only the start counts.
    pub range: Range<usize>,
    pub size: ExpandedSize,
}

pub(super) enum YamlKind {
    Scalar { text: Text, plain: bool },
    List(Vec<Rc<YamlNode>>),
    Mapping(Vec<YamlPair>),
}

pub(super) type YamlPair = (Rc<YamlNode>, Rc<YamlNode>);

/// Measures what a node amounts to with its aliases expanded.
#[derive(Clone, Copy, Default)]
pub(super) struct ExpandedSize {
    pub nodes: usize,
    pub bytes: usize,
    pub depth: usize,
}

impl YamlNode {
    pub fn text(&self) -> Option<&Text> {
        match &self.kind {
            YamlKind::Scalar { text, .. } => Some(text),
            _ => None,
        }
    }

    /// Returns the text of a scalar that has no quotes, block header or tag.
    pub fn plain(&self) -> Option<&str> {
        match &self.kind {
            YamlKind::Scalar { text, plain: true } if self.tag.is_none() => Some(text.as_str()),
            _ => None,
        }
    }

    pub fn is_null(&self) -> bool {
        self.plain().is_some_and(spells_null)
    }

    /// Tells whether it is null, or nothing was written.
    pub fn is_blank(&self) -> bool {
        self.is_null() || self.plain() == Some("")
    }

    pub fn is_key(&self, key: &str) -> bool {
        self.text().is_some_and(|text| text.as_str().eq_ignore_ascii_case(key))
    }

    pub fn pairs(&self) -> &[YamlPair] {
        match &self.kind {
            YamlKind::Mapping(pairs) => pairs,
            _ => &[],
        }
    }

    /// Returns what a `<<` key with this value merges: the items of a list, or else the node itself.
    pub fn merged(self: &Rc<Self>) -> &[Rc<Self>] {
        match &self.kind {
            YamlKind::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }
}

pub(super) fn spells_null(text: &str) -> bool {
    text == "~" || text.eq_ignore_ascii_case("null")
}
