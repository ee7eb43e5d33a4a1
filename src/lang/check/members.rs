//! Finds the column, relation or calculated property that a member's name means.

use super::entities::{Entities, EntityTable};
use super::fault::{Fault, ambiguous, fault, hinted, unknown};
use crate::lang::catalog::{ForeignKey, Table, TableId};
use crate::lang::diagnostic::Problem;
use crate::lang::document::model;
use crate::lang::names::{Rank, Spelling, best, pascal_case};

#[derive(Clone, Debug, PartialEq)]
pub enum Member {
    Column(String),
    Relation(Link),
    /// Holds a position under `entities`, and one under that entry's `calculated`.
    Calculated(usize, usize),
    /// Stands for `<Entity>Uuid`, where the key is composite.
    Key,
    /// Stands for `Me`, or the entity's own name.
    Itself,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub columns: Vec<String>,
    pub target: TableId,
    pub target_entity: Option<usize>,
    pub target_columns: Vec<String>,
    /// Says whether a foreign key promises that the target exists.
    pub backed: bool,
    /// Says whether it was named by its column's full name, and so also stands for that column's value.
    pub by_column: bool,
}

impl Link {
    pub fn of(key: &ForeignKey, by_column: bool) -> Self {
        let (columns, target_columns) = (key.columns.clone(), key.target_columns.clone());
        Self { columns, target: key.target, target_entity: None, target_columns, backed: key.validated, by_column }
    }
}

impl Member {
    pub fn columns(&self) -> &[String] {
        match self {
            Self::Column(name) => std::slice::from_ref(name),
            Self::Relation(link) => &link.columns,
            _ => &[],
        }
    }

    pub fn only_column(&self, name: &str) -> Result<String, Fault> {
        let what = match (self.columns(), self) {
            ([only], _) => return Ok(only.clone()),
            (_, Self::Calculated(..)) => "a calculated property",
            (_, Self::Itself) => "the whole row",
            _ => "made of several columns",
        };
        Err(hinted(Problem::Invalid, format!("\"{name}\" is {what}, and one column is needed here"), "Name a column."))
    }

    fn describe(&self) -> String {
        match self.columns() {
            [] => "the primary key".into(),
            columns => format!("\"{}\"", columns.join("\", \"")),
        }
    }
}

/// Finds the members that a table has by itself.
struct OwnMembers<'a> {
    table: &'a Table,
    key: &'a [String],
    names_of: &'a dyn Fn(TableId) -> Vec<&'a str>,
}

impl OwnMembers<'_> {
    fn find(&self, name: &str, title: &str, declared: &[&str]) -> Result<Member, Fault> {
        let wanted = Spelling::new(name);
        let mut found = best(self.direct(&wanted));
        if found.is_empty() {
            found = self.indirect(&wanted);
        }
        found.dedup();
        if found.len() > 1 {
            let hint = "Write the column's exact name, or give it a name of its own under members.";
            return Err(ambiguous("member", name, found.iter().map(Member::describe), hint));
        }
        found.pop().ok_or_else(|| self.missing(name, title, declared))
    }

    /// Looks among the columns, the relations of one column, and the key.
    fn direct(&self, wanted: &Spelling) -> Vec<(Rank, Member)> {
        let mut found = Vec::new();
        for column in &self.table.columns {
            if let Some(rank) = wanted.rank(&Spelling::new(&column.name)) {
                found.push((rank, self.by_column(&column.name)));
            }
        }
        found.extend(self.relations(wanted));
        let is_key = |(_, member): &(Rank, Member)| member.columns() == self.key;
        if !self.key.is_empty() && !found.iter().any(is_key) {
            let rank = wanted.ending("uuid", "").and_then(|entity| self.names_table(&entity, self.table.id));
            found.extend(
                rank.map(|rank| (rank, if let [only] = self.key { self.by_column(only) } else { Member::Key })),
            );
        }
        found
    }

    fn by_column(&self, column: &str) -> Member {
        let keys = self.table.foreign_keys.iter().filter(|key| key.columns == [column]);
        let mut links: Vec<Link> = keys.map(|key| Link::of(key, true)).collect();
        links.dedup();
        <[Link; 1]>::try_from(links).map_or_else(|_| Member::Column(column.into()), |[link]| Member::Relation(link))
    }

    fn relations(&self, wanted: &Spelling) -> Vec<(Rank, Member)> {
        let ranked = |key: &ForeignKey| {
            let [column] = &key.columns[..] else { return None };
            Some((wanted.rank_among(&Spelling::relation_forms(column))?, Member::Relation(Link::of(key, false))))
        };
        self.table.foreign_keys.iter().filter_map(ranked).collect()
    }

    /// Returns what a name may mean when no column has it.
    fn indirect(&self, wanted: &Spelling) -> Vec<Member> {
        let keys = self.table.foreign_keys.iter();
        let mut found =
            keys.filter_map(|key| Some((self.names_key(wanted, key)?, Member::Relation(Link::of(key, false)))));
        let mut found = best(&mut found);
        if found.is_empty()
            && let Some(relation) = wanted.ending("uuid", "")
        {
            found = best(self.relations(&relation));
        }
        if found.is_empty() && wanted.rank(&Spelling::new("Me")).or(self.names_table(wanted, self.table.id)).is_some() {
            found.push(Member::Itself);
        }
        found
    }

    /// A foreign key goes by its own name; a composite one also by its target, or by the column that sets it apart.
    fn names_key(&self, wanted: &Spelling, key: &ForeignKey) -> Option<(u8, Rank)> {
        let own = wanted.rank(&Spelling::new(&key.name)).map(|rank| (0, rank));
        if key.columns.len() < 2 {
            return own;
        }
        let renamed = key.columns.iter().zip(&key.target_columns).rfind(|(column, target)| column != target);
        let by_column = renamed.and_then(|(column, _)| wanted.rank_among(&Spelling::relation_forms(column)));
        own.or(by_column.map(|rank| (1, rank))).or_else(|| Some((2, self.names_table(wanted, key.target)?)))
    }

    fn names_table(&self, wanted: &Spelling, table: TableId) -> Option<Rank> {
        let (forms, mut names) = (wanted.table_forms(), (self.names_of)(table));
        names.extend((table == self.table.id).then_some(self.table.name.name.as_str()));
        names.into_iter().filter_map(|name| Spelling::new(name).rank_among(&forms)).min()
    }

    fn missing(&self, name: &str, title: &str, declared: &[&str]) -> Fault {
        let message = format!("{title} has no member \"{name}\"");
        let (wanted, columns) = (Spelling::new(name), &self.table.columns);
        if let Some(column) = columns.iter().find(|c| wanted.rank_among(&Spelling::relation_forms(&c.name)).is_some()) {
            let column = &column.name;
            let hint = format!(
                "Did you mean \"{column}\"? It has no foreign key of its own. To follow it as a relation, add one, \
                 or declare it under members: {name}: {{ column: {column}, entity: ... }}."
            );
            return hinted(Problem::UnknownMember, message, hint);
        }
        let mut names: Vec<String> = columns.iter().map(|column| pascal_case(&column.name)).collect();
        names.extend(self.table.foreign_keys.iter().flat_map(|key| &key.columns).map(|column| relation_name(column)));
        names.push(format!("{}Uuid", pascal_case(title)));
        let candidates = names.iter().map(String::as_str).chain(declared.iter().copied());
        let hint = "A member is a column, a foreign key, or a name under members or calculated.";
        unknown(Problem::UnknownMember, message, &pascal_case(name), candidates, hint)
    }
}

/// Turns a column's name into its relation's: `user_detail_id` gives `UserDetail`.
pub fn relation_name(column: &str) -> String {
    let name = pascal_case(column);
    name.strip_suffix("Uuid").or(name.strip_suffix("Id")).unwrap_or(&name).to_owned()
}

impl Entities<'_> {
    /// What the policy declares comes before what the table has, unless only the table has the exact name.
    pub fn member(&self, target: &EntityTable, name: &str) -> Result<Member, Fault> {
        let wanted = Spelling::new(name);
        let (mut found, mut names) = (Vec::new(), Vec::new());
        for (order, entity) in self.definitions(target).into_iter().enumerate() {
            let model::EntityDefinition { members, calculated, .. } = &self.declared[entity].value;
            let declared = members.iter().map(|member| &member.name).chain(calculated.iter().map(|c| &c.name));
            for (position, declared) in declared.map(|name| name.as_str()).enumerate() {
                names.push(declared);
                let rank = wanted.rank(&Spelling::new(declared));
                let rank = rank.filter(|rank| *rank == Rank::Exact || target.table.column(name).is_none());
                found.extend(rank.map(|rank| ((order, rank), (entity, position, declared))));
            }
        }
        match best(found)[..] {
            [] => self.own_member(target, name, &self.key(target)?, &names),
            [(entity, position, _)] => match position.checked_sub(self.declared[entity].value.members.len()) {
                Some(position) => Ok(Member::Calculated(entity, position)),
                None => self.declared_member(target, &self.declared[entity].value.members[position].value),
            },
            ref several => {
                let names = several.iter().map(|(.., name)| format!("\"{name}\""));
                Err(ambiguous("member", name, names, "Write the name exactly as it is declared."))
            }
        }
    }

    fn own_member(&self, target: &EntityTable, name: &str, key: &[String], declared: &[&str]) -> Result<Member, Fault> {
        let own = OwnMembers { table: &target.table, key, names_of: &|table| self.names_of(table) };
        let quoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
        let unquoted = quoted.filter(|_| target.table.column(name).is_none()).map(|name| name.replace("\"\"", "\""));
        own.find(unquoted.as_deref().unwrap_or(name), &self.title(target), declared)
    }

    pub fn declared_member(&self, target: &EntityTable, member: &model::MemberDefinition) -> Result<Member, Fault> {
        let own = |name: &str| self.own_member(target, name, &target.table.primary_key, &[]);
        let (column, entity) = match member {
            model::MemberDefinition::Name(name) => return own(name.as_str()),
            model::MemberDefinition::Relation { column, entity } => (column.as_str(), entity.as_str()),
        };
        let (columns, parent) = (vec![own(column)?.only_column(column)?], self.named(entity)?);
        let target_columns = self.key(&parent)?;
        if target_columns.len() != 1 {
            return Err(fault(
                Problem::Invalid,
                format!("a relation of one column needs {entity} to have a key of one column"),
            ));
        }
        let backs = |key: &ForeignKey| {
            key.validated
                && key.columns == columns
                && key.target == parent.table.id
                && key.target_columns == target_columns
        };
        let (backed, target, target_entity) =
            (target.table.foreign_keys.iter().any(backs), parent.table.id, parent.entity);
        Ok(Member::Relation(Link { columns, target, target_entity, target_columns, backed, by_column: false }))
    }

    /// Returns the columns that identify a row, which are none if nothing does.
    pub fn key(&self, target: &EntityTable) -> Result<Vec<String>, Fault> {
        let mut declared = self.definitions(target).into_iter().map(|entity| &self.declared[entity].value);
        let Some(entity) = declared.find(|entity| !entity.key.is_empty()) else {
            return Ok(target.table.primary_key.clone());
        };
        entity.key.iter().map(|name| self.key_column(target, entity, name.as_str())).collect()
    }

    pub fn key_column(
        &self,
        target: &EntityTable,
        entity: &model::EntityDefinition,
        name: &str,
    ) -> Result<String, Fault> {
        let wanted = Spelling::new(name);
        let alias = entity.members.iter().find(|member| wanted.rank(&Spelling::new(member.name.as_str())).is_some());
        let column = match alias.map(|member| &member.value).filter(|_| target.table.column(name).is_none()) {
            Some(model::MemberDefinition::Name(column) | model::MemberDefinition::Relation { column, .. }) => {
                column.as_str()
            }
            None => name,
        };
        self.own_member(target, column, &target.table.primary_key, &[])?.only_column(name)
    }
}
