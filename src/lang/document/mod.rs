//! Policy documents: reading, overlaying and writing them.
//!
//! | Step | From | To |
//! |---|---|---|
//! | `encoding` | a file's bytes | text |
//! | `yaml`, `foreign` | text | YAML nodes as written, less the sections of a Kimai file that are not ours |
//! | `build` | nodes | a [`Tree`], free of repeated keys, empty values and text that YAML has cut |
//! | `overlay` | trees | one tree |
//! | `shape`, `roles` | a tree | a [`model::Document`] |
//! | `write`, `changes` | trees | canonical YAML; what differs |

mod build;
mod changes;
mod comments;
mod encoding;
mod foreign;
mod json;
mod mistakes;
pub mod model;
mod overlay;
mod part;
mod roles;
mod shape;
mod source;
mod text;
mod traps;
mod tree;
mod write;
mod yaml;

pub use changes::Change;
pub use encoding::decode;
pub use text::Text;
pub use tree::{Tree, resolve_permissions};
