//! Checks each part of a document, and puts the policy together.

use std::rc::Rc;

use super::checker::{Checker, NOWHERE, Place, only_current};
use super::entities::EntityTable;
use super::fault::{Checked, Fault, fault, hinted, qualified};
use super::members::Member;
use super::operand::RowOperand;
use crate::lang::catalog::{Table, TableKind};
use crate::lang::diagnostic::Problem;
use crate::lang::document::Text;
use crate::lang::document::model::{self, Access, Named};
use crate::lang::ir::{CURRENT, Condition, Entity, Permission, Policy, Property};
use crate::lang::names::split_qualified;
use crate::lang::tcql::syntax::Span;

impl<'a> Checker<'a> {
    pub fn policy(&mut self) -> Checked<Policy> {
        let document = self.document;
        let settings = self.settings();
        let trusted_views = self.each(&document.trusted_views, Self::trusted_view);
        // Where a function fails by itself there is a diagnostic, unless it only lacked its arguments.
        let _ = self.each(0..document.functions.len(), Self::check_function);
        self.sets.needed.clear();
        let users = self.users();
        let present: Vec<usize> =
            (0..document.entities.len()).filter(|entity| !self.entities.is_absent(*entity)).collect();
        let entities = self.each(present.iter().copied(), Self::entity);
        let actions = self.actions(&document.actions, None);
        let needed = std::mem::take(&mut self.sets.needed);
        let _ = self.each(present, Self::calculated_properties);
        let (sets, built_in) = (self.named_sets(needed), self.built_in_sets());
        settings?;
        let [roles, permissions] = built_in?;
        Ok(Policy {
            schemas: self.entities.schemas.clone(),
            closes_unlisted: document.closes_unlisted,
            time_zone: self.types.time_zone.clone(),
            refusals: document.refusals,
            missing_user: document.missing_user,
            users: users?,
            roles,
            permissions,
            sets: sets?,
            entities: entities?.into_iter().flatten().collect(),
            actions: actions?,
            trusted_views: trusted_views?,
            uses: std::mem::take(&mut self.uses).into_uses(),
        })
    }

    fn settings(&mut self) -> Checked<()> {
        let document = self.document;
        let schemas = self.each(&document.schemas, |checker, schema| {
            let missing = || fault(Problem::UnknownName, format!("schema \"{}\" does not exist", schema.as_str()));
            let exists = checker.catalog.schema_exists(schema.as_str());
            checker.about(schema, &Place::new("schemas"), exists.then_some(()).ok_or_else(missing))
        });
        let zone = self.each(&document.time_zone, |checker, zone| {
            let hint = "Use a name from pg_timezone_names, such as Europe/Vienna.";
            let missing = || hinted(Problem::Invalid, format!("unknown time zone \"{}\"", zone.as_str()), hint);
            checker.about(zone, &Place::new("time_zone"), expect_no_offset(zone.as_str()))?;
            let exists = checker.catalog.time_zone_exists(zone.as_str());
            checker.about(zone, &Place::new("time_zone"), exists.then_some(()).ok_or_else(missing))
        });
        let settings = self.each(&document.settings, |checker, name| {
            let place = Place::new("settings");
            let target = checker.about(name, &place, checker.entities.named(name.as_str()))?;
            checker.uses.entity(&place.owner, name.as_str(), &target.table);
            Ok(())
        });
        schemas.and(zone).and(settings).map(drop)
    }

    fn trusted_view(&mut self, name: &Text) -> Checked<Rc<Table>> {
        let view = self.entities.find_table(&split_qualified(name.as_str()), false).and_then(|view| match view.kind {
            TableKind::View | TableKind::MaterializedView => Ok(view),
            _ => Err(fault(Problem::Invalid, format!("{} is not a view", qualified(&view.name)))),
        });
        self.about(name, &Place::new("trusted_views"), view)
    }

    /// Checks an entry under `entities`. It returns `None` for one that is not protected.
    fn entity(&mut self, entity: usize) -> Checked<Option<Entity>> {
        let definition = &self.document.entities[entity];
        let (name, value, table) = (definition.name.as_str(), &definition.value, self.entities.table_text(entity));
        let place = Place::new(&format!("entity {name}"));
        let target = match self.about(table, &place, self.entities.declared_target(entity)) {
            Ok(target) => target,
            Err(reported) => {
                self.without_table(definition);
                return Err(reported);
            }
        };
        self.uses.entity(&place.owner, name, &target.table);
        let protectable = self.about(table, &place, self.protectable(entity, &target.table));
        let aliases = self.each(&value.members, |checker, member| checker.alias_of(&target, member, &place));
        self.each(&value.key, |checker, text| {
            let column = checker.about(text, &place, checker.entities.key_column(&target, value, text.as_str()))?;
            checker.uses.member(&place.owner, &target.table, text.as_str(), &[column]);
            Ok(())
        })?;
        let row = self.about(table, &place, self.bound(CURRENT, &target))?;
        let permissions = self
            .each(&value.permissions, |checker, permission| checker.permission(definition, permission, &row, NOWHERE))
            .map(|permissions| permissions.into_iter().flatten().filter(|it| !it.access.is_empty()).collect());
        let actions = self.entity_actions(definition, &row);
        protectable?;
        let entity = Entity {
            name: name.to_owned(),
            table: target.table,
            key: row.key_columns.clone(),
            aliases: aliases?.into_iter().flatten().collect(),
            open: value.open.clone(),
            permissions: permissions?,
            actions: actions?,
        };
        Ok(value.protected.then_some(entity))
    }

    /// Finds the mistakes that do not depend on the table, so that they are listed in the same round.
    fn without_table(&mut self, entity: &'a Named<model::EntityDefinition>) {
        for Named { name, value } in &entity.value.permissions {
            let place = Place::within(entity.name.as_str(), "permission", name.as_str());
            for text in [&value.when].into_iter().chain(&value.check).chain(&value.disabled_when) {
                let _ = self.condition(text, place.clone(), NOWHERE, only_current(None));
            }
        }
    }

    fn protectable(&self, entity: usize, table: &Table) -> Result<(), Fault> {
        let (definition, name) = (&self.document.entities[entity].value, qualified(&table.name));
        let refuse = |problem, message: String, hint: &str| Err(hinted(problem, message, hint));
        if !definition.protected {
            if definition.permissions.is_empty() && definition.actions.is_empty() && definition.open.is_empty() {
                return Ok(());
            }
            let message = "an entity that is not protected cannot have permissions, actions or open".to_owned();
            return refuse(Problem::Invalid, message, "Remove them, or remove protected: false.");
        }
        let kind = match table.kind {
            TableKind::Plain | TableKind::Partitioned => None,
            TableKind::View => Some("a view"),
            TableKind::MaterializedView => Some("a materialized view"),
            TableKind::Foreign => Some("a foreign table"),
        };
        if let Some(kind) = kind {
            let hint = "Protect the tables behind it. To use it in rules, add protected: false.";
            return refuse(Problem::Unsupported, format!("{name} is {kind}, which cannot be protected"), hint);
        }
        if let Some(parent) = table.parents.first() {
            let parent = qualified(&self.entities.table(*parent)?.name);
            let message = format!("{name} is a partition or child of {parent}, and cannot be protected by itself");
            return refuse(Problem::Unsupported, message, &format!("Protect {parent}; its rules cover this table."));
        }
        match self.entities.protecting(table.id).filter(|other| *other != entity) {
            Some(other) => {
                let message =
                    format!("{name} is already protected as entity {}", self.document.entities[other].name.as_str());
                refuse(
                    Problem::Ambiguous,
                    message,
                    "Keep its permissions in one entity. A second name needs protected: false.",
                )
            }
            None => Ok(()),
        }
    }

    /// Checks a name under `members`, and returns it if it stands for one column.
    fn alias_of(
        &mut self,
        target: &EntityTable,
        member: &Named<model::MemberDefinition>,
        place: &Place,
    ) -> Checked<Option<Property>> {
        let (model::MemberDefinition::Name(text) | model::MemberDefinition::Relation { column: text, .. }) =
            &member.value;
        if let model::MemberDefinition::Relation { entity, .. } = &member.value {
            let parent = self.about(entity, place, self.entities.named(entity.as_str()))?;
            self.uses.entity(&place.owner, entity.as_str(), &parent.table);
        }
        let found = self.about(text, place, self.entities.declared_member(target, &member.value))?;
        if let Member::Relation(link) = &found {
            self.about(text, place, self.bound(CURRENT, target).and_then(|row| self.across(&row, link)))?;
        }
        let name = member.name.as_str();
        self.uses.member(&place.owner, &target.table, name, found.columns());
        Ok(found.only_column(name).ok().map(|column| Property { name: name.to_owned(), column }))
    }

    /// Checks every calculated property, so that one that nothing uses is checked too. Mistakes in the entity itself
    /// are listed by [`Self::entity`].
    fn calculated_properties(&mut self, entity: usize) -> Checked<()> {
        let count = self.document.entities[entity].value.calculated.len();
        self.each(0..count, |checker, position| {
            let row = checker.entities.declared_target(entity).and_then(|target| checker.bound(CURRENT, &target));
            let (text, place) = checker.calculation(entity, position);
            checker.expand(text, place, NOWHERE, only_current(row.ok().as_ref()))
        })
        .map(drop)
    }

    /// Checks the permission with `row` as `Current`. It returns `None` for an optional one that has no property here.
    pub fn permission(
        &mut self,
        entity: &Named<model::EntityDefinition>,
        permission: &'a Named<model::PermissionDefinition>,
        row: &Rc<RowOperand>,
        call: &Span,
    ) -> Checked<Option<Permission>> {
        let place = Place::within(entity.name.as_str(), "permission", permission.name.as_str());
        let value = &permission.value;
        let texts = [&value.when].into_iter().chain(&value.check).chain(&value.disabled_when);
        let conditions =
            self.each(texts, |checker, text| checker.condition(text, place.clone(), call, only_current(Some(row))));
        self.assemble_permission(permission, conditions, &row.target(), &place)
    }

    /// `conditions` are `when`, then `check` and `disabled_when` where there are any.
    fn assemble_permission(
        &mut self,
        Named { name, value }: &Named<model::PermissionDefinition>,
        conditions: Checked<Vec<Condition>>,
        target: &EntityTable,
        place: &Place,
    ) -> Checked<Option<Permission>> {
        let properties = self.covered_properties(target, name, value, place);
        let mut conditions = conditions?;
        let disabled_when = value.disabled_when.as_ref().and_then(|_| conditions.pop());
        let check = value.check.as_ref().and_then(|_| conditions.pop());
        if let Some((text, condition)) = value.disabled_when.as_ref().zip(disabled_when.as_ref()) {
            self.about(text, place, same_for_everyone(condition))?;
        }
        let Some(properties) = properties? else { return Ok(None) };
        Ok(Some(Permission {
            name: name.as_str().to_owned(),
            access: value.access.clone(),
            when: conditions.swap_remove(0),
            check,
            disabled_when,
            restrictive: value.restrictive,
            properties,
            message: value.message.clone(),
            description: value.description.clone(),
        }))
    }

    /// Returns the properties that a permission covers, which are none if it is about the row.
    fn covered_properties(
        &mut self,
        target: &EntityTable,
        name: &Text,
        permission: &model::PermissionDefinition,
        place: &Place,
    ) -> Checked<Option<Vec<Property>>> {
        let is_missing = |text: &Text| {
            self.entities.member(target, text.as_str()).is_err_and(|fault| fault.problem == Problem::UnknownMember)
        };
        let listed = permission.properties_except.as_ref().unwrap_or(&permission.properties);
        let listed: Vec<&Text> = listed.iter().filter(|text| !(permission.optional && is_missing(text))).collect();
        let mut covered = self.each(listed, |checker, text| checker.property(target, text, place))?;
        if permission.properties_except.is_some() {
            // Generated columns count only for reading, as nobody writes them.
            let others = target.table.columns.iter().filter(|column| {
                (!column.generated || permission.access.contains(&Access::Read))
                    && covered.iter().all(|property| property.column != column.name)
            });
            covered =
                others.map(|column| Property { name: column.name.clone(), column: column.name.clone() }).collect();
        }
        // With no property it would be taken for a permission on the whole row.
        if covered.is_empty() && permission.optional {
            return Ok(None);
        }
        if covered.is_empty() && permission.properties_except.is_some() {
            let hint = "Remove the permission, or add optional: true if it is for columns that are yet to come.";
            return self.about(
                name,
                place,
                Err(hinted(Problem::Invalid, "properties_except leaves no property", hint)),
            );
        }
        Ok(Some(covered))
    }

    fn property(&mut self, target: &EntityTable, text: &Text, place: &Place) -> Checked<Property> {
        let name = text.as_str();
        let column =
            self.about(text, place, self.entities.member(target, name).and_then(|found| found.only_column(name)))?;
        self.uses.member(&place.owner, &target.table, name, std::slice::from_ref(&column));
        Ok(Property { name: name.to_owned(), column })
    }
}

fn same_for_everyone(condition: &Condition) -> Result<(), Fault> {
    let culprit = match (condition.expr.is_closed(), condition.expr.footprint.mentions_user) {
        (false, _) => "Current",
        (_, true) => "the user or the user's roles",
        _ => return Ok(()),
    };
    let hint = "It switches a permission off for everyone. Put a test of the row or the user into when.";
    Err(hinted(Problem::Invalid, format!("disabled_when may not depend on {culprit}"), hint))
}

/// PostgreSQL counts `+02:00` and `UTC+2` westward, and most people count them eastward.
fn expect_no_offset(zone: &str) -> Result<(), Fault> {
    let name = zone.to_ascii_uppercase();
    let offset = ["UTC", "GMT"].iter().find_map(|prefix| name.strip_prefix(prefix)).unwrap_or(&name);
    if offset.contains(|c| matches!(c, '1'..='9')) && !offset.contains(char::is_alphabetic) {
        let message = format!("time zone \"{zone}\" is an offset, which may mean east or west of Greenwich");
        let hint = "Set time_zone to a name from pg_timezone_names, such as Europe/Vienna. \
                    A fixed two hours east of Greenwich is Etc/GMT-2.";
        return Err(hinted(Problem::Invalid, message, hint));
    }
    Ok(())
}
