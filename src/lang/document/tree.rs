//! Holds a document as ordered keys and values, each of which knows where it was written.

use std::collections::{BTreeSet, HashMap};

use super::changes::{self, Change};
use super::kimai::Excerpts;
use super::mapping::{Entry, EntryValue, Mapping};
use super::mistakes::{Mistakes, invalid, quoted};
use super::model::{Document, Grant};
use super::part::Part;
use super::shape::{self, Extent};
use super::text::Text;
use super::{build, encoding, overlay, write, yaml};
use crate::lang::diagnostic::{Diagnostic, Diagnostics, Problem, Warning};
use crate::lang::limits::DOCUMENT_BYTES;

#[derive(Clone, Debug)]
pub struct Tree {
    root: Mapping,
    /// Lists the keys of overlays that matched more than one name. [`Tree::document`] reports them.
    ambiguities: Diagnostics,
    /// Holds the warnings about text that did not become a part of the tree.
    warnings: Vec<Warning>,
    /// Lists the permission sets that an overlay has added or changed.
    overlaid_sets: Vec<Text>,
}

impl Mapping {
    fn set(&mut self, part: Part, path: &[&str], value: &str) {
        let Some((key, path)) = path.split_first() else { return };
        self.0.retain(|entry| !matches!(entry.value, EntryValue::Null));
        let index = overlay::find(part, self, key).unwrap_or_else(|| {
            let key = Text::standalone(part.fixed_key(key).map_or(*key, |(fixed, _)| fixed));
            self.0.push(Entry { key, value: EntryValue::Null });
            self.0.len() - 1
        });
        let Some(entry) = self.0.get_mut(index) else { return };
        match &mut entry.value {
            old if path.is_empty() => *old = EntryValue::Scalar(Text::standalone(value)),
            EntryValue::Mapping(inner) => inner.set(part.child(key), path, value),
            old => {
                let mut inner = Self::default();
                inner.set(part.child(key), path, value);
                *old = EntryValue::Mapping(inner);
            }
        }
    }
}

impl Tree {
    /// Returns a policy that says nothing but `version: 1`.
    pub fn empty() -> Self {
        let mut tree = Self::of(Mapping::default());
        tree.set(&["version"], "1");
        tree
    }

    fn of(root: Mapping) -> Self {
        Self { root, ambiguities: Vec::new(), warnings: Vec::new(), overlaid_sets: Vec::new() }
    }

    /// Reads a policy, an overlay or a Kimai `local.yaml`. Locations call the document `name`.
    pub fn read(text: &str, name: Option<&str>) -> Result<Self, Diagnostics> {
        Self::read_form(text, name, Excerpts::Refused)
    }

    fn read_form(text: &str, name: Option<&str>, excerpts: Excerpts) -> Result<Self, Diagnostics> {
        // psql reads a missing file as empty, and an overlay that narrows access would then be left out unnoticed.
        if text.trim_start_matches('\u{FEFF}').trim().is_empty() {
            let mistake = Diagnostic::new(Problem::Invalid, format!("{} is empty", name.unwrap_or("the document")));
            return Err(vec![mistake.hint("check that its file was read; an overlay that says nothing is written {}")]);
        }
        let (source, node) = yaml::parse(text, name).map_err(|mistake| vec![mistake])?;
        let mut mistakes = Mistakes::default();
        let root = node.map(|node| build::build(&source, &node, excerpts, &mut mistakes)).unwrap_or_default();
        if !mistakes.is_empty() {
            // The caller gets no tree to ask, so the other mistakes are told now.
            shape::read(&root, Extent::Fragment, &mut mistakes);
        }
        let warnings = mistakes.take_warnings();
        mistakes.or(Self { warnings, ..Self::of(root) })
    }

    /// Mappings merge by key, `null` removes a key, a role's list grows, and anything else is replaced.
    pub fn overlay(&mut self, later: Self) {
        let earlier: HashMap<_, _> = self.permission_sets().map(|(name, entries)| (name.as_str(), entries)).collect();
        // The first document that has sets may well offer some that no role has yet.
        let changed = later
            .permission_sets()
            .filter(|(name, entries)| !earlier.is_empty() && earlier.get(name.as_str()) != Some(entries));
        let changed: Vec<Text> = changed.map(|(name, _)| name.clone()).collect();
        self.overlaid_sets.extend(changed);
        let mut mistakes = Mistakes::default();
        overlay::merge(Part::Policy, &mut self.root, later.root, &mut mistakes);
        self.warnings.extend(later.warnings.into_iter().chain(mistakes.take_warnings()));
        self.ambiguities.extend(later.ambiguities.into_iter().chain(mistakes.into_list()));
    }

    fn permission_sets(&self) -> impl Iterator<Item = (&Text, BTreeSet<&str>)> {
        let sets = match self.value(&["role_permissions", "sets"]) {
            Some(EntryValue::Mapping(sets)) => sets.0.as_slice(),
            _ => &[],
        };
        sets.iter().filter_map(|set| match &set.value {
            EntryValue::List(entries) => Some((&set.key, entries.iter().map(Text::as_str).collect())),
            _ => None,
        })
    }

    /// Returns all warnings: those about the documents that the tree was made from, and those about the result.
    pub fn warnings(&self) -> Vec<Warning> {
        let Ok(document) = self.shape(Extent::RolePermissions) else { return self.warnings.clone() };
        let mapped = document.role_permissions.map(|resolved| resolved.mapped_sets).unwrap_or_default();
        let mut more = Mistakes::default();
        for set in self.overlaid_sets.iter().filter(|set| !mapped.contains(set.as_str())) {
            more.warn("unmapped_set", || {
                invalid(set, format!("no role has the permission set {}, so it has no effect", quoted(set)))
                    .hint("check its name, or add it to a role under \"maps\"")
            });
        }
        [self.warnings.clone(), more.take_warnings(), document.warnings].concat()
    }

    /// Returns what the policy says, or its mistakes.
    pub fn document(&self) -> Result<Document, Diagnostics> {
        // What is applied must be readable again when it is amended.
        if self.to_yaml().len() > DOCUMENT_BYTES {
            return Err(vec![encoding::too_large("the policy, with its overlays and aliases written out,")]);
        }
        self.shape(Extent::Whole)
    }

    fn shape(&self, extent: Extent) -> Result<Document, Diagnostics> {
        let mut mistakes = Mistakes::default();
        for ambiguity in &self.ambiguities {
            mistakes.add(|| ambiguity.clone());
        }
        let document = shape::read(&self.root, extent, &mut mistakes);
        mistakes.or(document)
    }

    /// Returns canonical YAML, which reads back as the same keys and strings.
    pub fn to_yaml(&self) -> String {
        write::document(&self.root)
    }

    /// Returns the scalar at a path. Keys match as those of an overlay do.
    pub fn get(&self, path: &[&str]) -> Option<&str> {
        match self.value(path)? {
            EntryValue::Scalar(text) => Some(text.as_str()),
            _ => None,
        }
    }

    pub fn contains(&self, path: &[&str]) -> bool {
        self.value(path).is_some()
    }

    /// Puts a scalar at a path, making mappings on the way. Keys match as those of an overlay do.
    pub fn set(&mut self, path: &[&str], value: &str) {
        self.root.set(Part::Policy, path, value);
    }

    pub fn changes_from(&self, old: &Self) -> Vec<Change> {
        changes::between(&old.root, &self.root)
    }

    fn value(&self, path: &[&str]) -> Option<&EntryValue> {
        let (mut part, mut mapping) = (Part::Policy, Some(&self.root));
        let mut found = None;
        for key in path {
            let value = &mapping?.0.get(overlay::find(part, mapping?, key)?)?.value;
            mapping = if let EntryValue::Mapping(inner) = value { Some(inner) } else { None };
            part = part.child(key);
            found = Some(value);
        }
        found
    }
}

#[derive(Debug)]
pub struct ResolvedRoles {
    pub entries: Vec<Grant>,
    pub warnings: Vec<Warning>,
}

/// Returns the named permissions of each role, from policies, Kimai files or excerpts of them. Later ones overlay
/// earlier ones.
pub fn resolve_permissions(documents: &[&str]) -> Result<ResolvedRoles, Diagnostics> {
    let mut merged = Tree::empty();
    for (index, text) in documents.iter().enumerate() {
        let name = (documents.len() > 1).then(|| format!("document {}", index + 1));
        merged.overlay(Tree::read_form(text, name.as_deref(), Excerpts::Accepted)?);
    }
    let grants = merged.shape(Extent::RolePermissions)?.role_permissions.map(|resolved| resolved.grants);
    Ok(ResolvedRoles { entries: grants.unwrap_or_default().entries, warnings: merged.warnings() })
}
