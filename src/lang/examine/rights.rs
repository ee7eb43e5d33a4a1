//! Expresses each thing that a user may be allowed to do with a stored row as one condition.

use crate::lang::document::model::Access;
use crate::lang::ir::{Entity, Expr, Kind, Property, Stage, decision};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Inserting is checked on the stored row, as if it were new.
    Access(Access),
    /// Stands for an update that results in the row. It differs from updating the row only where a permission has a
    /// `check`.
    UpdateTo,
    Action(String),
}

#[derive(Clone, Debug)]
pub struct Right {
    pub verb: Verb,
    pub property: Option<Property>,
}

impl PartialEq for Right {
    fn eq(&self, other: &Self) -> bool {
        self.verb == other.verb && self.column() == other.column()
    }
}

impl Right {
    /// Returns the four accesses to the row, and whatever else the entity has a rule for.
    pub fn all(entity: &Entity) -> Vec<Self> {
        let mut rights = Vec::new();
        for property in std::iter::once(None).chain(entity.guarded_properties().into_iter().map(Some)) {
            let covering = |access| entity.covering(access, property.map(|property| property.column.as_str()));
            for access in Access::ALL.into_iter().filter(|access| property.is_none() || !covering(*access).is_empty()) {
                let differs = access == Access::Update && covering(access).iter().any(|p| p.check.is_some());
                let verbs = std::iter::once(Verb::Access(access)).chain(differs.then_some(Verb::UpdateTo));
                let fits = |_: &Verb| property.is_none() || access != Access::Delete;
                rights.extend(verbs.filter(fits).map(|verb| Self { verb, property: property.cloned() }));
            }
        }
        rights.extend(
            entity.actions.iter().map(|action| Self { verb: Verb::Action(action.name.clone()), property: None }),
        );
        rights
    }

    pub fn name(&self) -> &str {
        match &self.verb {
            Verb::Access(access) => access.name(),
            Verb::UpdateTo => "update to",
            Verb::Action(name) => name,
        }
    }

    fn column(&self) -> Option<&str> {
        self.property.as_ref().map(|property| property.column.as_str())
    }

    /// Returns a condition that is true of the rows on which a known user has this right. Without an entity, the table
    /// is not protected.
    pub fn condition(&self, entity: Option<&Entity>) -> Expr {
        let Some(entity) = entity else { return Expr::boolean(!matches!(self.verb, Verb::Action(_))) };
        let readable = entity.row_decision(Access::Read, Stage::Old);
        let (access, stage) = match &self.verb {
            Verb::Access(Access::Insert) => (Access::Insert, Stage::New),
            Verb::Access(access) => (*access, Stage::Old),
            Verb::UpdateTo => (Access::Update, Stage::New),
            Verb::Action(name) => {
                let action = entity.actions.iter().find(|action| action.name == *name);
                let when = action.map_or(Expr::boolean(false), |action| action.when.expr.clone());
                return Expr::condition(Kind::And(vec![readable, when]));
            }
        };
        let mut parts = vec![entity.row_decision(access, stage)];
        parts.extend(matches!(access, Access::Update | Access::Delete).then_some(readable));
        if let Some(column) = self.column() {
            parts.push(entity.property_decision(column, access, stage));
            if self.verb == Verb::Access(Access::Update) {
                let overwrites = decision(&entity.covering(access, Some(column)), stage, false);
                let visible = entity.property_decision(column, Access::Read, Stage::Old);
                parts.push(Expr::condition(Kind::Or(vec![visible, overwrites])));
            }
        }
        Expr::condition(Kind::And(parts))
    }
}
