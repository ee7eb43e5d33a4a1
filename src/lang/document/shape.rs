//! Turns a tree into the document model, and checks every key and the form of every value.

use super::all_entities::AllEntities;
use super::mapping::{Entry, EntryValue, Mapping};
use super::mistakes::{Mistakes, invalid, quoted};
use super::model::{
    Access, ActionDefinition, Document, EntityDefinition, FunctionDefinition, MemberDefinition, MissingUser, Named,
    PermissionDefinition, Refusals, RolePermissions, SetDefinition,
};
use super::part::Part;
use super::roles::{self, RoleLists};
use super::slips;
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Problem, closest};
use crate::lang::names::EXECUTE;

/// Says how much of a policy a tree must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    Whole,
    /// Only `role_permissions` must be complete.
    RolePermissions,
    /// Anything may be missing.
    Fragment,
}

/// The result means nothing once there is a mistake.
pub(super) fn read(root: &Mapping, extent: Extent, mistakes: &mut Mistakes) -> Document {
    Reader { extent, mistakes }.policy(root)
}

struct Reader<'a> {
    extent: Extent,
    mistakes: &'a mut Mistakes,
}

impl Reader<'_> {
    fn policy(&mut self, root: &Mapping) -> Document {
        self.keys(Part::Policy, root);
        self.version(root);
        let refusals = self.word(root, "refusals", &[("error", Refusals::Error), ("skip", Refusals::Skip)]);
        let missing_user =
            self.word(root, "missing_user", &[("empty", MissingUser::Empty), ("error", MissingUser::Error)]);
        Document {
            schemas: self.texts(root, "schemas"),
            closes_unlisted: self.word(root, "unlisted", &[("open", false), ("closed", true)]).unwrap_or_default(),
            time_zone: self.text(root, "time_zone"),
            users: self.text(root, "users"),
            user_enabled: self.text(root, "user_enabled"),
            settings: self.text(root, "settings"),
            refusals: refusals.unwrap_or_default(),
            missing_user: missing_user.unwrap_or_default(),
            trusted_views: self.texts(root, "trusted_views"),
            sets: self.named(root, "sets", Part::Sets, Self::set),
            functions: self.named(root, "functions", Part::Functions, Self::function),
            entities: self.entities(root),
            actions: self.named(root, "actions", Part::Actions, Self::action),
            role_permissions: root.field("role_permissions").and_then(|entry| self.role_permissions(entry)),
            warnings: self.mistakes.take_warnings(),
        }
    }

    fn version(&mut self, root: &Mapping) {
        if self.extent == Extent::Whole && root.field("version").is_none() {
            self.mistakes.add(|| {
                Diagnostic::new(Problem::Invalid, "the policy has no \"version\"")
                    .hint("begin the document with \"version: 1\"; an overlay or a Kimai file comes after a policy")
            });
        }
        if let Some(version) = self.text(root, "version").filter(|version| version.as_str() != "1") {
            self.mistakes.add(|| {
                invalid(&version, format!("there is no version {} of the policy document", quoted(&version)))
                    .hint("this release reads \"version: 1\"")
            });
        }
    }

    fn set(&mut self, entry: &Entry) -> Option<SetDefinition> {
        if !matches!(entry.value, EntryValue::Mapping(_)) {
            return self.scalar(entry).map(SetDefinition::Tcql);
        }
        let fields = self.record(Part::Set, entry)?;
        let arguments = self.texts(fields, "arguments");
        Some(SetDefinition::Sql { sql: self.required(entry, fields, "sql")?, arguments })
    }

    fn function(&mut self, entry: &Entry) -> Option<FunctionDefinition> {
        if !matches!(entry.value, EntryValue::Mapping(_)) {
            return self.scalar(entry).map(FunctionDefinition::Tcql);
        }
        let fields = self.record(Part::Function, entry)?;
        self.required(entry, fields, "function").map(FunctionDefinition::Sql)
    }

    fn entities(&mut self, root: &Mapping) -> Vec<Named<EntityDefinition>> {
        let mut entities = self.named(root, "entities", Part::Entities, Self::entity);
        if let Some(fields) = root.field("all_entities").and_then(|entry| self.record(Part::AllEntities, entry)) {
            let except = self.texts(fields, "except");
            let permissions = self.named(fields, "permissions", Part::Permissions, Self::permission);
            if self.extent == Extent::Whole {
                AllEntities { except, permissions }.add_to(&mut entities, self.mistakes);
            }
        }
        entities
    }

    fn entity(&mut self, entry: &Entry) -> Option<EntityDefinition> {
        let fields = self.record(Part::Entity, entry)?;
        let protected = self.flag(fields, "protected").unwrap_or(true);
        let rules = ["open", "permissions", "actions"].into_iter().filter_map(|key| fields.field(key));
        for rule in rules.filter(|rule| !protected && !is_empty(&rule.value)) {
            self.mistakes.add(|| {
                invalid(&rule.key, format!("{} has no effect with \"protected: false\"", quoted(&rule.key)))
                    .hint("remove one of the two")
            });
        }
        Some(EntityDefinition {
            table: self.text(fields, "table"),
            protected,
            optional: self.flag(fields, "optional").unwrap_or(false),
            key: self.some_texts(fields, "key"),
            members: self.named(fields, "members", Part::Members, Self::member),
            calculated: self.named(fields, "calculated", Part::Calculated, Self::scalar),
            open: {
                let words = self.texts(fields, "open");
                self.accesses(&words).unwrap_or_default()
            },
            permissions: self.named(fields, "permissions", Part::Permissions, Self::permission),
            actions: self.named(fields, "actions", Part::Actions, Self::action),
        })
    }

    fn member(&mut self, entry: &Entry) -> Option<MemberDefinition> {
        if !matches!(entry.value, EntryValue::Mapping(_)) {
            return self.scalar(entry).map(MemberDefinition::Name);
        }
        let fields = self.record(Part::Member, entry)?;
        let (column, entity) = (self.required(entry, fields, "column"), self.required(entry, fields, "entity"));
        Some(MemberDefinition::Relation { column: column?, entity: entity? })
    }

    fn permission(&mut self, entry: &Entry) -> Option<PermissionDefinition> {
        let fields = self.record(Part::Permission, entry)?;
        self.require(entry, fields, "access");
        let words = self.some_texts(fields, "access");
        let execute = words.iter().find(|word| is_execute(word));
        let access = self.accesses(&words).filter(|_| !words.is_empty());
        let check = self.text(fields, "check");
        let only_inserts = execute.is_none() && access.as_ref().is_none_or(|access| *access == [Access::Insert]);
        let when = match fields.field("when") {
            None if only_inserts && fields.field("check").is_some() => check.clone(),
            _ => self.required(entry, fields, "when"),
        };
        let properties = self.some_texts(fields, "properties");
        let except = fields.field("properties_except");
        let properties_except = except.map(|_| self.texts(fields, "properties_except"));
        if let Some(except) = except.filter(|_| fields.field("properties").is_some()) {
            self.mistakes.add(|| {
                invalid(&except.key, "\"properties_except\" cannot stand beside \"properties\"")
                    .hint("remove one of the two")
            });
        }
        let (message, description) = (self.prose(fields, "message"), self.prose(fields, "description"));
        let disabled_when = self.text(fields, "disabled_when");
        let restrictive = self.flag(fields, "restrictive").unwrap_or(false);
        let optional = self.flag(fields, "optional").unwrap_or(false);
        if let Some(flag) =
            fields.field("optional").filter(|_| optional && fields.field("properties").or(except).is_none())
        {
            self.mistakes.add(|| {
                invalid(&flag.key, "\"optional\" is about properties, but the list of them is missing")
                    .hint("remove it, or put it on the entity if the table may be missing")
            });
        }
        let access = access?;
        let makes_rows = access.contains(&Access::Insert) || access.contains(&Access::Update);
        if let Some(check) = fields.field("check").filter(|_| !makes_rows) {
            self.mistakes.add(|| {
                invalid(&check.key, "\"check\" applies to a new row, but this permission neither inserts nor updates")
                    .hint("put the condition in \"when\", or add insert or update to \"access\"")
            });
        }
        if let Some(properties) = fields.field("properties").or(except).filter(|_| access == [Access::Delete]) {
            self.mistakes.add(|| {
                invalid(&properties.key, "a property cannot be deleted, only its row").hint(format!(
                    "remove {}, or give the access read, insert, update or write",
                    quoted(&properties.key)
                ))
            });
        }
        if let Some(word) = execute.filter(|_| fields.field("properties").or(except).is_some()) {
            self.mistakes.add(|| {
                invalid(word, "a property cannot be executed").hint("give execute a permission without properties")
            });
        }
        Some(PermissionDefinition {
            access,
            executes: execute.is_some(),
            when: when?,
            check,
            message,
            description,
            disabled_when,
            restrictive,
            properties,
            properties_except,
            optional,
        })
    }

    fn action(&mut self, entry: &Entry) -> Option<ActionDefinition> {
        let fields = self.record(Part::Action, entry)?;
        let function = self.text(fields, "function");
        let (message, description) = (self.prose(fields, "message"), self.prose(fields, "description"));
        Some(ActionDefinition { when: self.required(entry, fields, "when")?, function, message, description })
    }

    fn role_permissions(&mut self, entry: &Entry) -> Option<RolePermissions> {
        let fields = self.record(Part::RolePermissions, entry)?;
        let configuration = RoleLists {
            sets: self.named(fields, "sets", Part::PermissionSets, Self::list),
            maps: self.named(fields, "maps", Part::Maps, Self::list),
            roles: self.named(fields, "roles", Part::Roles, Self::list),
            always: self.named(fields, "always", Part::Always, Self::list),
        };
        let (grants, mapped_sets) = match self.extent {
            Extent::Fragment => Default::default(),
            _ => roles::resolve(&configuration, self.mistakes),
        };
        Some(RolePermissions { grants, mapped_sets, overrides: self.text(fields, "overrides") })
    }

    /// Reads a list of accesses, less `execute`. It returns `None` if one of the words is no access.
    fn accesses(&mut self, words: &[Text]) -> Option<Vec<Access>> {
        let parse = |word| is_execute(word).then(Vec::new).or_else(|| Access::parse(word.as_str().trim()));
        let parsed: Vec<_> = words.iter().map(parse).collect();
        for (word, _) in words.iter().zip(&parsed).filter(|(_, access)| access.is_none()) {
            self.mistakes.add(|| {
                let choices = ["read", "insert", "update", "delete", "write", "execute"];
                let hint = if word.as_str().trim().contains([',', ' ']) {
                    "write several as a list, such as [read, write]".into()
                } else {
                    suggest(word, "accesses", &choices)
                };
                invalid(word, format!("unknown access {}", quoted(word))).hint(hint)
            });
        }
        let mut access = parsed.into_iter().collect::<Option<Vec<_>>>()?.concat();
        access.sort_unstable();
        access.dedup();
        Some(access)
    }

    fn keys(&mut self, part: Part, fields: &Mapping) {
        for Entry { key, .. } in fields.0.iter().filter(|entry| part.fixed_key(entry.key.as_str()).is_none()) {
            self.mistakes.add(|| {
                let choices: Vec<&str> = part.keys().iter().map(|(key, _)| *key).collect();
                invalid(key, format!("unknown key {}", quoted(key))).hint(suggest(key, "keys here", &choices))
            });
        }
    }

    fn mapping<'e>(&mut self, part: Part, entry: &'e Entry) -> Option<&'e Mapping> {
        if let EntryValue::Mapping(mapping) = &entry.value {
            return Some(mapping);
        }
        self.mistakes.add(|| {
            let keys: Vec<&str> = part.keys().iter().map(|(key, _)| *key).collect();
            let hint = match part.named() {
                Some(_) => "write \"Name: ...\" for each entry, indented and with no dash before it".to_owned(),
                None => format!("the keys here are {}", keys.join(", ")),
            };
            invalid(&entry.key, format!("{} must be a mapping of keys", quoted(&entry.key))).hint(hint)
        });
        None
    }

    /// Reads a mapping with fixed keys.
    fn record<'e>(&mut self, part: Part, entry: &'e Entry) -> Option<&'e Mapping> {
        let fields = self.mapping(part, entry)?;
        self.keys(part, fields);
        slips::swallowed_keys(part, fields, self.mistakes);
        Some(fields)
    }

    /// Reads a mapping whose keys are names.
    fn named<T>(
        &mut self,
        fields: &Mapping,
        key: &str,
        part: Part,
        read: fn(&mut Self, &Entry) -> Option<T>,
    ) -> Vec<Named<T>> {
        let Some(mapping) = fields.field(key).and_then(|entry| self.mapping(part, entry)) else { return Vec::new() };
        if part == Part::Actions {
            slips::twin_actions(mapping, self.mistakes);
        }
        let entries = mapping.present().filter_map(|entry| {
            self.mistakes.enter(part, &entry.key);
            let value = read(self, entry);
            self.mistakes.leave();
            Some(Named { name: entry.key.clone(), value: value? })
        });
        entries.collect()
    }

    fn scalar(&mut self, entry: &Entry) -> Option<Text> {
        let EntryValue::Scalar(text) = &entry.value else {
            self.mistakes.add(|| {
                invalid(&entry.key, format!("{} takes one value, not a list or a mapping", quoted(&entry.key)))
                    .hint("if the value is text that begins with a bracket, put it in quotes")
            });
            return None;
        };
        self.filled(&entry.key, text)
    }

    fn filled(&mut self, key: &Text, text: &Text) -> Option<Text> {
        if text.as_str().trim().is_empty() {
            self.mistakes.add(|| {
                invalid(key, format!("{} has an empty value", quoted(key)))
                    .hint("indent the text of a block below its key; write null to remove the key")
            });
            return None;
        }
        Some(text.clone())
    }

    fn list(&mut self, entry: &Entry) -> Option<Vec<Text>> {
        let EntryValue::List(items) = &entry.value else {
            self.mistakes.add(|| {
                invalid(&entry.key, format!("{} must be a list", quoted(&entry.key)))
                    .hint("write it as [first, second]")
            });
            // It still exists, so what refers to it is not a mistake too.
            return Some(Vec::new());
        };
        Some(items.iter().filter_map(|item| self.filled(&entry.key, item)).collect())
    }

    fn text(&mut self, fields: &Mapping, key: &str) -> Option<Text> {
        self.scalar(fields.field(key)?)
    }

    fn prose(&mut self, fields: &Mapping, key: &str) -> Option<String> {
        self.text(fields, key).map(|text| text.as_str().trim().to_owned())
    }

    /// Reads a list, or one scalar in its place.
    fn texts(&mut self, fields: &Mapping, key: &str) -> Vec<Text> {
        match fields.field(key) {
            Some(entry @ Entry { value: EntryValue::Scalar(_), .. }) => self.scalar(entry).into_iter().collect(),
            Some(entry) => self.list(entry).unwrap_or_default(),
            None => Vec::new(),
        }
    }

    /// Does what [`Self::texts`] does, but refuses an empty list, which would read as if the key were absent.
    fn some_texts(&mut self, fields: &Mapping, key: &str) -> Vec<Text> {
        if let Some(entry) =
            fields.field(key).filter(|it| matches!(&it.value, EntryValue::List(items) if items.is_empty()))
        {
            self.mistakes.add(|| invalid(&entry.key, format!("\"{key}\" is an empty list")).hint("name at least one"));
        }
        self.texts(fields, key)
    }

    fn require(&mut self, owner: &Entry, fields: &Mapping, key: &str) {
        if self.extent == Extent::Whole && fields.field(key).is_none() {
            self.mistakes.add(|| {
                let mistake = invalid(&owner.key, format!("\"{key}\" is missing"));
                match key {
                    "when" => mistake.hint("give a condition; \"when: True\" always holds"),
                    "access" => mistake.hint("list some of read, insert, update, delete and write"),
                    _ => mistake,
                }
            });
        }
    }

    fn required(&mut self, owner: &Entry, fields: &Mapping, key: &str) -> Option<Text> {
        self.require(owner, fields, key);
        self.text(fields, key)
    }

    fn word<T: Copy>(&mut self, fields: &Mapping, key: &str, choices: &[(&str, T)]) -> Option<T> {
        let text = self.text(fields, key)?;
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.as_str().trim()));
        if found.is_none() {
            self.mistakes.add(|| {
                let words: Vec<&str> = choices.iter().map(|(word, _)| *word).collect();
                invalid(&text, format!("\"{key}\" cannot be {}", quoted(&text))).hint(suggest(&text, "values", &words))
            });
        }
        found.map(|(_, value)| *value)
    }

    fn flag(&mut self, fields: &Mapping, key: &str) -> Option<bool> {
        self.word(fields, key, &[("true", true), ("false", false)])
    }
}

fn is_execute(word: &Text) -> bool {
    word.as_str().trim().eq_ignore_ascii_case(EXECUTE)
}

fn is_empty(value: &EntryValue) -> bool {
    match value {
        EntryValue::Null => true,
        EntryValue::Scalar(_) => false,
        EntryValue::List(items) => items.is_empty(),
        EntryValue::Mapping(mapping) => mapping.present().next().is_none(),
    }
}

fn suggest(word: &Text, plural: &str, choices: &[&str]) -> String {
    match closest(word.as_str(), choices.iter().copied()) {
        Some(choice) => format!("did you mean \"{choice}\"?"),
        None => format!("the {plural} are {}", choices.join(", ")),
    }
}
