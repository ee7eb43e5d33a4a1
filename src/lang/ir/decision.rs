//! Combines permissions into one condition for an access.

use super::expr::{Expr, Kind};
use super::policy::{Condition, Entity, Permission, Property};
use crate::lang::document::model::Access;

/// Says which version of the row a condition is checked on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Old,
    New,
}

impl Stage {
    pub fn of(access: Access) -> &'static [Self] {
        match access {
            Access::Read | Access::Delete => &[Self::Old],
            Access::Insert => &[Self::New],
            Access::Update => &[Self::Old, Self::New],
        }
    }
}

impl Permission {
    pub fn condition(&self, stage: Stage) -> &Condition {
        self.check.as_ref().filter(|_| stage == Stage::New).unwrap_or(&self.when)
    }

    fn disabled(&self) -> Expr {
        self.disabled_when.as_ref().map_or_else(|| Expr::boolean(false), |condition| condition.expr.clone())
    }

    fn grants(&self, stage: Stage) -> Expr {
        Expr::condition(Kind::And(vec![self.disabled().is_not_true(), self.condition(stage).expr.clone()]))
    }
}

impl Entity {
    /// Returns the permissions for an access to the row, or to one column.
    pub fn covering(&self, access: Access, column: Option<&str>) -> Vec<&Permission> {
        let covers = |permission: &&Permission| {
            permission.access.contains(&access)
                && match column {
                    None => permission.properties.is_empty(),
                    Some(column) => permission.properties.iter().any(|property| property.column == column),
                }
        };
        self.permissions.iter().filter(covers).collect()
    }

    /// Returns each property that has a permission, once.
    pub fn guarded_properties(&self) -> Vec<&Property> {
        let mut properties: Vec<&Property> = self.permissions.iter().flat_map(|p| &p.properties).collect();
        properties.sort_by_key(|property| &property.column);
        properties.dedup_by_key(|property| &property.column);
        properties
    }

    /// Returns a condition that is true where the row permissions allow the access. Identity and readability are not
    /// part of it.
    pub fn row_decision(&self, access: Access, stage: Stage) -> Expr {
        decision(&self.covering(access, None), stage, self.open.contains(&access))
    }

    /// Returns a condition that is true where the property's own permissions allow the access, which they do when there
    /// are none.
    pub fn property_decision(&self, column: &str, access: Access, stage: Stage) -> Expr {
        decision(&self.covering(access, Some(column)), stage, true)
    }
}

/// Holds one part of a decision, and the permissions that it stands for.
pub struct Requirement<'a> {
    pub condition: Expr,
    pub permissions: Vec<&'a Permission>,
}

/// Returns what an access requires. First, some enabled granting permission must hold, unless the access is `open` and
/// none is enabled. Then each enabled restrictive permission must hold.
pub fn requirements<'a>(permissions: &[&'a Permission], stage: Stage, open: bool) -> Vec<Requirement<'a>> {
    let (restrictive, granting): (Vec<&Permission>, Vec<&Permission>) = permissions.iter().partition(|p| p.restrictive);
    let mut grants: Vec<Expr> = granting.iter().map(|permission| permission.grants(stage)).collect();
    if open {
        grants.push(Expr::condition(Kind::And(granting.iter().map(|permission| permission.disabled()).collect())));
    }
    let limits = restrictive.into_iter().map(|permission| Requirement {
        condition: Expr::condition(Kind::Or(vec![permission.disabled(), permission.condition(stage).expr.clone()])),
        permissions: vec![permission],
    });
    let grant = Requirement { condition: Expr::condition(Kind::Or(grants)), permissions: granting };
    std::iter::once(grant).chain(limits).collect()
}

/// Joins all [`requirements`] into one condition.
pub fn decision(permissions: &[&Permission], stage: Stage, open: bool) -> Expr {
    Expr::condition(Kind::And(requirements(permissions, stage, open).into_iter().map(|r| r.condition).collect()))
}
