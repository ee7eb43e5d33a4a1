//! Gives the permissions under `all_entities` to each protected entity, so that later stages know only an entity's own.

use std::collections::HashSet;

use super::mistakes::{Mistakes, invalid, quoted};
use super::model::{EntityDefinition, Named, PermissionDefinition};
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Problem, closest};
use crate::lang::limits::SHARED_PERMISSIONS;
use crate::lang::names::{Index, fold};

pub(super) struct AllEntities {
    pub except: Vec<Text>,
    pub permissions: Vec<Named<PermissionDefinition>>,
}

impl AllEntities {
    pub fn add_to(&self, entities: &mut [Named<EntityDefinition>], mistakes: &mut Mistakes) {
        for Named { name, .. } in self.permissions.iter().filter(|permission| !permission.value.restrictive) {
            mistakes.add(|| {
                invalid(name, format!("permission {} under all_entities must be restrictive", quoted(name)))
                    .hint("add \"restrictive: true\"; a permission that grants access belongs to one entity")
            });
        }
        if entities.len().saturating_mul(self.permissions.len()) > SHARED_PERMISSIONS {
            return mistakes.add(|| {
                let message = format!("all_entities makes more than {SHARED_PERMISSIONS} permissions");
                Diagnostic::new(Problem::TooComplex, message).hint("join their conditions with And")
            });
        }
        let excepted = self.excepted(entities, mistakes);
        let names: HashSet<String> = self.permissions.iter().map(|shared| fold(shared.name.as_str())).collect();
        for (position, Named { name: entity, value }) in entities.iter_mut().enumerate() {
            for Named { name, .. } in value.permissions.iter().filter(|own| names.contains(&fold(own.name.as_str()))) {
                mistakes.add(|| {
                    let (entity, permission) = (quoted(entity), quoted(name));
                    invalid(name, format!("entity {entity} has a permission {permission}, and so has all_entities"))
                        .hint("rename one of the two")
                });
            }
            if value.protected && !excepted.contains(&position) {
                value.permissions.extend(self.permissions.iter().cloned());
            }
        }
    }

    /// Returns the positions of the entities that `except` names.
    fn excepted(&self, entities: &[Named<EntityDefinition>], mistakes: &mut Mistakes) -> HashSet<usize> {
        let names = || entities.iter().map(|entity| entity.name.as_str());
        let (index, mut positions) = (Index::new(names()), HashSet::new());
        for name in &self.except {
            match index.find(name.as_str())[..] {
                [only] => _ = positions.insert(only),
                _ => mistakes.add(|| {
                    let message = format!("{} under \"except\" is not the name of one entity", quoted(name));
                    let hint = match closest(name.as_str(), names()) {
                        Some(choice) => format!("did you mean \"{choice}\"?"),
                        None => "write the name exactly as it stands under entities, or remove it".into(),
                    };
                    Diagnostic::new(Problem::UnknownEntity, message).hint(hint).at(name.location())
                }),
            }
        }
        positions
    }
}
