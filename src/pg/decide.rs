//! `can`: answers from the same stored conditions that enforce the rules.

use std::rc::Rc;

use super::admin::{catalog::Database, store};
use super::error::{Error, OrRaise, code};
use super::facts::{NodeId, Session};
use super::ffi::call::{Call, Reply};
use super::ffi::planner::specialise;
use super::ffi::protection::{Column, Protection};
use super::ffi::row::Row;
use super::ffi::{Oid, catalog, role};
use super::installed::Installed;
use super::writes::{self, Effect, Write};
use super::{identity, installed};
use crate::lang::catalog::{Catalog, Table};
use crate::lang::check;
use crate::lang::diagnostic::closest;
use crate::lang::document::model::Access;
use crate::lang::ir::Stage;
use crate::lang::stored::{Action, Clause, Slot, Subject};

pub type JsonRow = serde_json::Map<String, serde_json::Value>;

/// The arguments of `can` and `explain`.
pub struct Question<'a> {
    pub access: &'a str,
    pub entity: Option<&'a str>,
    pub key: Option<String>,
    pub property: Option<&'a str>,
    pub new_row: Option<JsonRow>,
}

impl<'a> Question<'a> {
    pub fn of(call: &'a Call) -> Self {
        let object = |json: String| {
            serde_json::from_str(&json).unwrap_or_else(|_| bad_argument("new_row must be a JSON object"))
        };
        let (access, new_row) = (call.required(0, "access"), call.printed(4).map(object));
        let question = Self { access, entity: call.text(1), key: call.key(2), property: call.text(3), new_row };
        question.check_arguments();
        question
    }

    /// To pass over an argument would be to answer another question.
    fn check_arguments(&self) {
        if self.entity.is_none() && (self.key.is_some() || self.property.is_some() || self.new_row.is_some()) {
            bad_argument("a key, a property or a new row needs an entity");
        }
        if self.property.is_none() && self.new_row.is_none() {
            return;
        }
        match (self.accesses().as_deref(), &self.key, &self.new_row) {
            (None | Some([Access::Delete]), ..) => {
                bad_argument(&format!("\"{}\" is asked of a whole row, without a property or a new row", self.access))
            }
            (Some([Access::Read]), _, Some(_)) => bad_argument("a new row goes with insert or update"),
            (Some([Access::Update]), None, Some(_)) => {
                bad_argument("an update with a new row needs the key of the old one")
            }
            _ => {}
        }
    }

    /// `write` stands for the changes that fit the other arguments.
    pub fn accesses(&self) -> Option<Vec<Access>> {
        let accesses = Access::parse(self.access)?;
        Some(match (accesses.len(), &self.key, &self.new_row, self.property) {
            (1, ..) | (_, None, None, None) => accesses,
            (_, None, Some(_), _) => vec![Access::Insert],
            (_, Some(_), None, None) => vec![Access::Update, Access::Delete],
            _ => vec![Access::Update],
        })
    }
}

pub fn can(call: &Call) -> Reply {
    Reply::Boolean(Asker::of(call).can(&Question::of(call)))
}

/// One step of a decision.
pub struct Check<'c> {
    pub access: Access,
    pub level: Level<'c>,
    /// What was judged; without it, any row that there could be.
    pub row: Option<&'c Row<'c>>,
    pub passed: bool,
}

#[derive(Clone, Copy)]
pub enum Level<'c> {
    /// The calling role's privilege on the table or a column.
    Grant(Option<&'c Column>),
    /// Whether the user can read a row with the key.
    Found,
    Row(Stage),
    Property(Stage, &'c Column),
    Overwrite(&'c Column),
    Disclosure(&'c Column),
    Action(&'c str),
}

impl<'c> Check<'c> {
    fn new(access: Access, level: Level<'c>, row: Option<&'c Row<'c>>) -> Self {
        Self { access, level, row, passed: false }
    }

    fn tell(self, witness: &mut impl FnMut(&Check), passed: bool) -> bool {
        witness(&Self { passed, ..self });
        passed
    }
}

/// A user, and how the calling role bears on the answer.
pub struct Asker {
    pub session: Rc<Session>,
    /// Whether the caller's GRANTs count. An exempt role asks on a user's behalf, and has no GRANTs of that user's.
    pub needs_grants: bool,
    /// An exempt role that acts as nobody may do everything.
    pub is_unrestricted: bool,
}

impl Asker {
    pub fn of(call: &Call) -> Self {
        let session = call.session();
        let exempt = session.lifted || role::is_exempt(role::current());
        let session = if session.lifted { session.with_claims(session.claims.clone()) } else { session };
        let is_unrestricted =
            exempt && role::is_exempt(role::of_session()) && identity::claimed(&session).user.is_none();
        Self { session, needs_grants: !exempt, is_unrestricted }
    }

    pub fn can(&self, question: &Question) -> bool {
        self.decide(question, &mut |_| {})
    }

    /// Tells `witness` of each check on an entity that is made. The first that fails is the last.
    pub fn decide(&self, question: &Question, witness: &mut impl FnMut(&Check)) -> bool {
        let Some(entity) = question.entity else { return self.can_without_entity(question.access) };
        let relation = find_table(&self.session, entity);
        let Some(protection) = Protection::of(relation) else {
            expect_no_view(relation, entity);
            let accesses = question.accesses().unwrap_or_else(|| unknown_action(question.access, Some(entity), []));
            let column = question.property.map(|name| unprotected_column(relation, name));
            return accesses.into_iter().all(|access| {
                Check::new(access, Level::Grant(None), None).tell(witness, self.is_granted(relation, column, access))
            });
        };
        let column = question.property.map(|name| find_column(&protection, name));
        let accesses = question.accesses();
        let action = accesses.is_none().then(|| find_action(&protection, question.access));
        let row = question.key.as_ref().map(|key| self.visible_row(&protection, key, false));
        let (is_found, row) = (row.as_ref().is_none_or(Option::is_some), row.flatten());
        let row = row.as_ref();
        if question.key.is_some() && !Check::new(Access::Read, Level::Found, row).tell(witness, is_found) {
            return false;
        }
        let is_readable = |witness: &mut _| {
            row.is_some()
                || self.is_unrestricted
                || Check::new(Access::Read, Level::Row(Stage::Old), None)
                    .tell(witness, self.may_hold(&protection, protection.rules.read, None))
        };
        if let Some(action) = action {
            return is_readable(witness)
                && Check::new(Access::Read, Level::Action(&action.name), row)
                    .tell(witness, self.is_unrestricted || self.may_hold(&protection, action.when, row));
        }
        accesses.into_iter().flatten().all(|access| {
            let is_granted = self.is_granted(relation, column.map(|column| column.number), access);
            Check::new(access, Level::Grant(column), None).tell(witness, is_granted)
                && (access == Access::Insert || is_readable(witness))
                && (self.is_unrestricted
                    || self.can_access(&protection, access, (row, column), question.new_row.as_ref(), witness))
        })
    }

    fn can_without_entity(&self, name: &str) -> bool {
        let (session, installed) = (&self.session, installed::of(&self.session));
        if let Some(action) = action_without_row(installed, name) {
            return self.is_unrestricted || identity::exists(session) && session.holds(action.when);
        }
        if Access::parse(name).is_some() {
            bad_argument(&format!("the access \"{name}\" needs an entity"));
        }
        // Rows in the database may give permissions that the policy does not mention.
        let known = &installed.permission_names;
        if known.is_empty() || installed.entity_actions.contains(name) && !known.iter().any(|known| known == name) {
            unknown_action(name, None, installed.actions.iter().map(|action| action.name.as_str()));
        }
        self.is_unrestricted || identity::permissions(session).contains(name.as_bytes())
    }

    fn is_granted(&self, relation: Oid, column: Option<i16>, access: Access) -> bool {
        !self.needs_grants || role::is_granted(relation, column, access)
    }

    /// A hidden row is as good as a missing one.
    pub fn visible_row<'p>(&self, protection: &'p Protection, key: &str, locked: bool) -> Option<Row<'p>> {
        let (rules, key) = (&protection.rules, split_key(protection, key));
        let granted =
            |slot: &usize| self.is_granted(protection.relation, Some(protection.column(*slot).number), Access::Read);
        let row = rules.key.iter().all(granted).then(|| Row::fetch(protection, &self.session, &key, locked))??;
        // A search by a hidden key finds nothing.
        let key_masks = rules.key.iter().flat_map(|slot| masks(protection, protection.column(*slot)));
        let is_readable = || {
            std::iter::once(&rules.read).chain(key_masks).all(|slot| row.holds(&self.session, *slot))
                && (!(self.needs_grants && protection.has_other_policies)
                    || Row::is_found(protection, &self.session, &key))
        };
        (self.is_unrestricted || is_readable()).then_some(row)
    }

    pub fn can_act(&self, protection: &Protection, action: &Action<Slot>, row: Option<&Row>) -> bool {
        self.is_unrestricted
            || [protection.rules.read, action.when].into_iter().all(|slot| self.may_hold(protection, slot, row))
    }

    /// On this row, or without one on some row that there could be.
    fn may_hold(&self, protection: &Protection, condition: Slot, row: Option<&Row>) -> bool {
        match row {
            Some(row) => row.holds(&self.session, condition),
            None => specialise(protection, condition, &self.session) != Some(false),
        }
    }

    fn can_access(
        &self,
        protection: &Protection,
        access: Access,
        (row, column): (Option<&Row>, Option<&Column>),
        changes: Option<&JsonRow>,
        witness: &mut impl FnMut(&Check),
    ) -> bool {
        let (session, rules) = (&self.session, &protection.rules);
        if access == Access::Read {
            return column.is_none_or(|column| {
                let is_visible = masks(protection, column).iter().all(|slot| self.may_hold(protection, *slot, row));
                Check::new(access, Level::Property(Stage::Old, column), row).tell(witness, is_visible)
            });
        }
        let Some(changes) = changes else {
            // What a stored row will be changed to is not known. To insert it is to insert one like it.
            let concerns = |clause: &Clause| self.concerns(protection, clause, column, row);
            let judges_new = row.is_none() || access == Access::Insert;
            return self.meets(protection, (access, Stage::Old), row, &concerns, witness)
                && (!judges_new || self.meets(protection, (access, Stage::New), row, &concerns, witness));
        };
        let old = row.filter(|_| access == Access::Update);
        let (new, assigned) = proposed(session, protection, old, changes);
        let is_assigned = |column: &Column| assigned.iter().any(|other| other.number == column.number);
        let mut write = match old {
            Some(old) => Write::Update { old: old.duplicate(), new, assigned: &is_assigned },
            None => Write::Insert { new },
        };
        let effects = settle(session, &mut write, &is_assigned, column);
        let applies = |clause: &Clause| writes::applies(clause, &effects);
        let may_start = assigned.iter().all(|column| {
            let is_granted = self.is_granted(protection.relation, Some(column.number), access);
            Check::new(access, Level::Grant(Some(column)), None).tell(witness, is_granted)
        }) && self.meets(protection, (access, Stage::Old), old, &applies, witness);
        if !may_start {
            return false;
        }
        // As in a real write, only now: a generated column's error can show a hidden value that it is computed from.
        generate(session, &mut write);
        let (_, new) = write.rows();
        self.meets(protection, (access, Stage::New), new, &applies, witness)
            // PostgreSQL wants the new row readable when an UPDATE has a WHERE.
            && (access == Access::Insert
                || Check::new(Access::Read, Level::Row(Stage::New), new)
                    .tell(witness, self.may_hold(protection, rules.read, new)))
    }

    /// Whether the clauses that apply all hold, taken in the order in which a write is held to them.
    fn meets(
        &self,
        protection: &Protection,
        (access, stage): (Access, Stage),
        row: Option<&Row>,
        applies: &dyn Fn(&Clause) -> bool,
        witness: &mut impl FnMut(&Check),
    ) -> bool {
        let rules = &protection.rules;
        let clauses = if stage == Stage::Old { rules.for_old_row(access) } else { rules.for_new_row(access) };
        let subject = |clause: &Clause| if clause.about == Subject::Identity { Subject::Row } else { clause.about };
        let column = |index: usize| rules.properties.get(index).map(|property| protection.column(property.column));
        clauses.chunk_by(|one, next| subject(one) == subject(next)).filter(|alike| applies(&alike[0])).all(|alike| {
            let level = match alike[0].about {
                Subject::Identity | Subject::Row => None,
                Subject::Property(index) => column(index).map(|column| Level::Property(stage, column)),
                Subject::Overwrite(index) => column(index).map(Level::Overwrite),
                Subject::Disclosure(index) => column(index).map(Level::Disclosure),
            };
            let holds = alike.iter().all(|clause| self.may_hold(protection, clause.condition, row));
            Check::new(access, level.unwrap_or(Level::Row(stage)), row).tell(witness, holds)
        })
    }

    /// Whether a clause bears on writing the row, or this column of it, when the new values are not known.
    fn concerns(&self, protection: &Protection, clause: &Clause, column: Option<&Column>, row: Option<&Row>) -> bool {
        let asked = |index: usize| {
            let property = protection.rules.properties.get(index)?;
            (Some(protection.column(property.column).number) == column.map(|column| column.number)).then_some(property)
        };
        match clause.about {
            Subject::Identity | Subject::Row => true,
            Subject::Property(index) => asked(index).is_some(),
            Subject::Overwrite(index) => asked(index)
                .and_then(|property| property.read)
                .is_some_and(|slot| !self.may_hold(protection, slot, row)),
            Subject::Disclosure(_) => false,
        }
    }
}

/// As the trigger would; and a column that is asked about counts as written.
fn settle(
    session: &Rc<Session>,
    write: &mut Write,
    is_assigned: &dyn Fn(&Column) -> bool,
    asked: Option<&Column>,
) -> Vec<Effect> {
    let (protection, (mut effects, _)) = (write.protection(), write.settle(session));
    for (property, effect) in protection.rules.properties.iter().zip(&mut effects) {
        let column = protection.column(property.column);
        effect.written =
            effect.written && is_assigned(column) || asked.is_some_and(|asked| asked.number == column.number);
    }
    effects
}

fn generate(session: &Rc<Session>, write: &mut Write) {
    if let Write::Insert { new } | Write::Update { new, .. } = write {
        for column in new.protection.columns.iter().filter(|column| column.generated && !column.is_virtual) {
            new.set_default(session, column);
        }
    }
}

/// The row that these changes would make, and the columns that they name.
fn proposed<'p>(
    session: &Rc<Session>,
    protection: &'p Protection,
    old: Option<&Row<'p>>,
    changes: &JsonRow,
) -> (Row<'p>, Vec<&'p Column>) {
    let mut new = old.map_or_else(|| Row::of_nulls(protection), Row::duplicate);
    let assigned: Vec<&Column> = changes.keys().map(|name| find_column(protection, name)).collect();
    let is_left_out = |column: &&Column| {
        old.is_none() && !column.generated && !assigned.iter().any(|other| other.number == column.number)
    };
    for column in protection.columns.iter().filter(is_left_out) {
        new.set_default(session, column);
    }
    for (column, value) in assigned.iter().zip(changes.values()) {
        new.set_json(session, column, value);
    }
    (new, assigned)
}

/// The conditions that must all hold for a column to be seen.
pub fn masks<'p>(protection: &'p Protection, column: &Column) -> &'p [Slot] {
    protection.masks.iter().find(|(number, _)| *number == column.number).map_or(&[], |(_, slots)| slots)
}

pub fn split_key(protection: &Protection, key: &str) -> Vec<String> {
    let entity = &protection.rules.entity;
    match protection.rules.key.len() {
        0 => Error::new(code::WRONG_KIND, format!("the rows of {entity} have no key"))
            .hint("Give the table a primary key, or the entity a `key`.")
            .raise(),
        1 => vec![key.to_owned()],
        count => identity::key_parts(key)
            .filter(|parts| parts.len() == count)
            .unwrap_or_else(|| bad_argument(&format!("the key of {entity} is a JSON array of {count} values"))),
    }
}

/// The table of an entity, protected or not, which is locked against changes to its definition.
pub fn find_table(session: &Session, entity: &str) -> Oid {
    let protected = installed::named(&installed::of(session).entities, |known| &known.name, entity);
    let relation = protected.map(|known| known.relation).unwrap_or_else(|| {
        let document = store::document();
        store::as_author(|| check::entity(&document, &Database::default(), entity)).or_raise().id.into()
    });
    catalog::lock(relation);
    if protected.is_some()
        && Protection::of(relation).is_none_or(|protection| !protection.is_complete)
        && catalog::class(relation).is_none_or(|class| class.row_security)
    {
        writes::incomplete(relation);
    }
    relation
}

/// Its GRANTs alone would say yes to rows that the tables behind it hide.
fn expect_no_view(relation: Oid, entity: &str) {
    if catalog::class(relation).is_some_and(|class| class.is_view()) {
        Error::new(code::WRONG_KIND, format!("{entity} is a view, which has no permissions of its own"))
            .hint("Ask about the tables behind it.")
            .raise();
    }
}

pub fn find_column<'p>(protection: &'p Protection, name: &str) -> &'p Column {
    let rules = &protection.rules;
    let exact = protection.columns.iter().find(|column| column.name == name);
    let alias = || installed::named(&rules.aliases, |(alias, _)| alias, name).map(|(_, slot)| protection.column(*slot));
    let property = || {
        rules
            .properties
            .iter()
            .find(|property| property.name == name)
            .map(|property| protection.column(property.column))
    };
    exact
        .or_else(alias)
        .or_else(property)
        .or_else(|| installed::named(&protection.columns, |column| &column.name, name))
        .unwrap_or_else(|| {
            let table = Database::default().table(protection.relation.to_u32());
            let found = table.map(|table| column_of(table, name));
            let column = protection.columns.iter().find(|column| Some(&column.name) == found.as_ref());
            column.unwrap_or_else(|| {
                Error::new(code::UNKNOWN_COLUMN, format!("{} has no property {name}", rules.entity)).raise()
            })
        })
}

/// By the policy's names, which outlast a rename.
fn column_of(table: Rc<Table>, name: &str) -> String {
    let document = store::document();
    store::as_author(|| check::property(&document, &Database::default(), table, name)).or_raise()
}

fn unprotected_column(relation: Oid, name: &str) -> i16 {
    let table = Database::default().table(relation.to_u32());
    let column = table.map(|table| column_of(table, name));
    let sql = "SELECT to_json(attnum) FROM pg_attribute WHERE attrelid = $1::oid AND attname = $2";
    store::json(sql, &[Some(&relation.to_u32().to_string()), column.as_deref()])
}

/// A named permission wins over an action that is spelled otherwise.
pub fn action_without_row<'i>(installed: &'i Installed, name: &str) -> Option<&'i Action<NodeId>> {
    let is_permission = || installed.permission_names.iter().any(|known| known == name);
    installed.action(name).filter(|action| action.name == name || !is_permission())
}

pub fn find_action<'p>(protection: &'p Protection, name: &str) -> &'p Action<Slot> {
    let rules = &protection.rules;
    installed::named(&rules.actions, |action| &action.name, name).unwrap_or_else(|| {
        unknown_action(name, Some(&rules.entity), rules.actions.iter().map(|action| action.name.as_str()))
    })
}

pub fn unknown_action<'a>(name: &str, entity: Option<&str>, known: impl IntoIterator<Item = &'a str>) -> ! {
    let accesses = ["read", "insert", "update", "delete", "write"];
    // The accesses all need an entity.
    let candidates = known.into_iter().chain(accesses.into_iter().filter(|_| entity.is_some()));
    let hint = match (closest(name, candidates), entity) {
        (Some(near), _) => format!("Did you mean {near}?"),
        (None, Some(_)) => "An access is read, insert, update, delete or write, or an action of the entity.".into(),
        (None, None) => "If it is an access or an entity's action, give the entity as the second argument.".into(),
    };
    Error::new(code::UNKNOWN_NAME, format!("{} has no action {name}", entity.unwrap_or("the policy")))
        .hint(hint)
        .raise()
}

pub fn bad_argument(message: &str) -> ! {
    Error::new(code::BAD_ARGUMENT, message).raise()
}
