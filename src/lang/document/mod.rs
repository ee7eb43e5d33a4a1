//! Reads, overlays and writes policy documents.
//!
//! A document is held in two forms. A [`Tree`] has keys and text in their written order, and may be incomplete: it is
//! what overlays are merged into, and what is stored and exported. A [`model::Document`] is made from a whole tree, and
//! has been checked for everything that needs no database. In both, each [`Text`] remembers where it was written, so
//! that any later stage can point at the user's own line.
//!
//! YAML can silently change a condition, for instance by taking ` #2031-03-09#` for a comment. A shorter condition may
//! grant more, so such text is refused when it is read, before an overlay could hide it.
//!
//! | File | Takes | Gives |
//! |---|---|---|
//! | `encoding` | a file's bytes | text |
//! | `yaml` | text | YAML nodes as they were written |
//! | `build`, with `kimai`, `unread` and `traps` | nodes | a tree without repeated keys, empty values or text that YAML has cut |
//! | `overlay` | trees | one tree |
//! | `shape`, with `roles`, `all_entities` and `slips` | a tree | a document |
//! | `write` | a tree | canonical YAML |
//! | `changes` | two trees | what differs |
//!
//! Any step may also give a warning, through `Mistakes::warn`. Whoever applies a tree reports [`Tree::warnings`], and
//! `lint` repeats those that `shape` finds in the stored policy.
//!
//! `part` says which keys stand where, so a new key starts there.

mod all_entities;
mod build;
mod changes;
mod comments;
mod encoding;
mod json;
mod kimai;
mod mapping;
mod mistakes;
pub mod model;
mod node;
mod overlay;
mod part;
mod roles;
mod shape;
mod slips;
mod source;
mod text;
mod traps;
mod tree;
mod unread;
mod write;
mod yaml;

pub use changes::Change;
pub use encoding::decode;
pub use text::Text;
pub use tree::{ResolvedRoles, Tree, resolve_permissions};
