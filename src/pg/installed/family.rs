//! Finds what a protected table's partitions and children, at any depth, mean for a query on it.
//!
//! PostgreSQL tells only the direct parent of a new partition, and nobody of a change to one. [`announce_change`] tells
//! all ancestors, so that what is cached about them, plans included, need not watch every member.

use std::collections::BTreeSet;

use super::relation_cache::RelationCache;
use super::support::Unsupported;
use crate::pg::ffi::sys::{self, Oid};
use crate::pg::ffi::watch::Watch;
use crate::pg::ffi::{catalog, locks};

/// Pairs of column names: a generated column, and one that it is computed from.
pub type Derivations = BTreeSet<(String, String)>;

static DERIVATIONS: RelationCache<Derivations> = RelationCache::new();

pub struct Family {
    pub has_foreign_tables: bool,
    pub unsupported: Option<Unsupported>,
}

impl Family {
    pub(super) fn read(relation: Oid, watch: &mut Watch) -> Self {
        let members = catalog::family(relation);
        let is_foreign =
            |member: &Oid| catalog::class(*member).is_some_and(|class| class.kind == sys::RELKIND_FOREIGN_TABLE);
        let unsupported = members.iter().copied().find_map(Unsupported::of);
        // Dropping that member opens the table again.
        watch.extend(unsupported.as_ref().map(|member| member.relation));
        Self { has_foreign_tables: members.iter().any(is_foreign), unsupported }
    }
}

/// The generated columns of every table in this one's hierarchy. A partition may generate a column that its parent
/// does not, and a row takes the value along when it moves to another partition.
pub(super) fn derivations(relation: Oid, watch: &mut Watch) -> Derivations {
    let roots = roots(relation);
    watch.extend(roots.iter().copied());
    let of_root = |root| {
        DERIVATIONS.get(root, |_| catalog::family(root).into_iter().flat_map(catalog::generated_columns).collect())
    };
    roots.into_iter().flat_map(|root| Derivations::clone(&of_root(root))).collect()
}

fn roots(relation: Oid) -> Vec<Oid> {
    let line = catalog::ancestors(relation).into_iter().chain([relation]);
    line.filter(|table| catalog::parents(*table).is_empty()).collect()
}

/// Tells every backend that a member of a protected hierarchy has been made or altered.
pub fn announce_change(member: Oid, has_masks: bool, may_have_new_child: bool) {
    catalog::ancestors(member).into_iter().for_each(catalog::invalidate);
    if !has_masks {
        return;
    }
    let generated: Derivations = catalog::family(member).into_iter().flat_map(catalog::generated_columns).collect();
    for root in roots(member) {
        let own: Derivations = catalog::generated_columns(root).into_iter().collect();
        if !generated.is_subset(&own) {
            // A query that has masked its columns already must not go on to find the new member.
            locks::take_all(
                catalog::ancestors(member).into_iter().chain(may_have_new_child.then_some(member)).collect(),
            );
            catalog::family(root).into_iter().for_each(catalog::invalidate);
        }
    }
}
