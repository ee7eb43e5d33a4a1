//! Checks what follows `From A In`: an entity, or the rows that refer to an outer one.

use std::rc::Rc;

use super::checker::Checker;
use super::entities::EntityTable;
use super::fault::{Checked, Fault, Reported, ambiguous, fault, unknown};
use super::members::{Link, Member, relation_name};
use super::operand::{Operand, RowOperand};
use crate::lang::diagnostic::Problem;
use crate::lang::ir::{Expr, Row, Variable};
use crate::lang::names::{Spelling, best, fold, pascal_case};
use crate::lang::tcql::syntax::{Include, Name};

/// Holds a relation of another table, seen from its target.
struct BackReference {
    from: EntityTable,
    link: Link,
    /// Lists the names of the referring table.
    names: Vec<String>,
    /// Lists the names of its foreign key.
    exact_names: Vec<String>,
    /// Tells it from the table's other relations, as `Manager1` does in `ProjectsAsManager1`.
    relation: String,
    /// Lists further names for the relation, from `members`.
    aliases: Vec<String>,
}

impl Checker<'_> {
    /// Returns the query's row, and what ties it to the outer one.
    pub fn source(&mut self, path: &[Name], variable: Variable) -> Checked<(Rc<RowOperand>, Option<Expr>)> {
        let (Some(first), Some(last)) = (path.first(), path.last()) else { return Err(Reported) };
        let span = first.span.start..last.span.end;
        let (outer, rest) = match (self.lookup(&first.text), path) {
            (Some(outer), [_, rest @ ..]) if !rest.is_empty() => (outer.clone().ok_or(Reported)?, rest),
            (None, [_, _, rest @ ..]) if self.is_environment(&first.text) => (self.environment(&path[1..2])?, rest),
            _ => {
                let path: Vec<String> = path.iter().map(|name| name.text.clone()).collect();
                let target = self.at(&span, self.entities.at_path(&path))?;
                self.note_entity(&path.join("."), &target);
                return Ok((self.at(&span, self.bound(variable, &target))?, None));
            }
        };
        let (outer, rest) = self.forward(outer, rest)?;
        let (Operand::Row(outer), [_, ..]) = (outer, rest) else {
            return Err(self.report(&span, fault(Problem::Type, "expected an entity or a back-reference")));
        };
        self.backward(&outer, rest, variable)
    }

    /// Follows the relations that come before the first back-reference.
    fn forward<'p>(&mut self, mut value: Operand, mut path: &'p [Name]) -> Checked<(Operand, &'p [Name])> {
        while let (Operand::Row(row), [name, rest @ ..]) = (&value, path) {
            let member = self.entities.member(&row.target(), &name.text);
            if rest.is_empty() || !matches!(member, Ok(Member::Relation(_) | Member::Calculated(..))) {
                break;
            }
            (value, path) = (self.member(row, name)?, rest);
        }
        Ok((value, path))
    }

    /// `C.Projects.Timesheets` are the timesheets whose project's customer is `C`.
    fn backward(
        &mut self,
        outer: &RowOperand,
        path: &[Name],
        variable: Variable,
    ) -> Checked<(Rc<RowOperand>, Option<Expr>)> {
        let (mut target, mut steps) = (outer.target(), Vec::new());
        for name in path {
            self.proceed()?;
            let found = self.at(&name.span, self.back_reference(&target, &name.text))?;
            self.note_entity(&found.from.table.name.name, &found.from);
            self.note_member(&found.from, &found.relation, &found.link.columns);
            target = found.from;
            steps.push((found.link, name));
        }
        let ((link, name), further) = steps.split_first().ok_or(Reported)?;
        let row = self.at(&name.span, self.bound(variable, &target))?;
        let mut child = row.clone();
        for (link, name) in further.iter().rev() {
            child = self.related(&child, link, name)?;
        }
        Ok((row, Some(self.at(&name.span, self.tie(&child, link, outer))?)))
    }

    /// Returns the row that an `.Include` with a condition names, and what ties it to the query's own.
    pub fn included_source(&mut self, outer: &RowOperand, include: &Include) -> Checked<(Rc<RowOperand>, Expr)> {
        let (Row::Bound { variable, .. }, Include { alias, back_reference: name, .. }) = (&outer.row, include) else {
            return Err(Reported);
        };
        if self.included_row(outer, alias).is_some() {
            let message = format!("two includes are named \"{}\"", alias.text);
            return Err(self.report(&alias.span, fault(Problem::Ambiguous, message)));
        }
        let BackReference { from, link, .. } = self.at(&name.span, self.back_reference(&outer.target(), &name.text))?;
        let witness = link.columns.first().ok_or(Reported)?.clone();
        let row = Row::Included { variable: *variable, name: alias.text.clone(), table: from.table.clone(), witness };
        let row = self.at(&name.span, self.row(row, &from, false))?;
        let tie = self.at(&name.span, self.tie(&row, &link, outer))?;
        Ok((row, tie))
    }

    /// Returns the condition that the child's relation leads to the parent.
    fn tie(&self, child: &RowOperand, link: &Link, parent: &RowOperand) -> Result<Expr, Fault> {
        let columns = |row: &RowOperand, names: &[String]| {
            names.iter().map(|name| row.column(name)).collect::<Result<Vec<_>, _>>()
        };
        self.types.all_equal(&columns(child, &link.columns)?, &columns(parent, &link.target_columns)?)
    }

    fn back_reference(&self, target: &EntityTable, name: &str) -> Result<BackReference, Fault> {
        let wanted = Spelling::new(name);
        let mut all = self.back_references(target)?;
        let before_as = |relation: &str| wanted.ending(&format!("as{}", fold(relation)), "");
        for reference in all.iter_mut().filter(|reference| before_as(&reference.relation).is_none()) {
            if let Some(alias) = reference.aliases.iter().find(|alias| before_as(alias).is_some()) {
                reference.relation.clone_from(alias);
            }
        }
        let rank = |reference: &BackReference| {
            let forms: Vec<Spelling> =
                reference.names.iter().flat_map(|name| Spelling::new(name).table_forms()).collect();
            let qualified = before_as(&reference.relation);
            let exact: Vec<Spelling> = reference.exact_names.iter().map(|name| Spelling::new(name)).collect();
            wanted.rank_among(&exact).or(wanted.rank_among(&forms)).or_else(|| qualified?.rank_among(&forms))
        };
        let full_name = |reference: &BackReference| format!("{}As{}", plural(&reference.from), reference.relation);
        let suggestions: Vec<String> =
            all.iter().flat_map(|reference| [plural(&reference.from), full_name(reference)]).collect();
        let mut found = best(all.into_iter().filter_map(|reference| Some((rank(&reference)?, reference))));
        if found.len() > 1 {
            return Err(ambiguous("back-reference", name, found.iter().map(full_name), "Write one of these names."));
        }
        found.pop().ok_or_else(|| {
            let message = format!("{} has no back-reference \"{name}\"", self.entities.title(target));
            let hint = "A back-reference has the name of a table with a foreign key to this one.";
            unknown(Problem::UnknownMember, message, name, suggestions.iter().map(String::as_str), hint)
        })
    }

    fn back_references(&self, target: &EntityTable) -> Result<Vec<BackReference>, Fault> {
        let mut found: Vec<BackReference> = Vec::new();
        let mut add = |from: &EntityTable, link: Link, relation: String, exact_names: Vec<String>| {
            if link.target != target.table.id {
                return;
            }
            match found.iter_mut().find(|known| known.from.table == from.table && known.link.columns == link.columns) {
                Some(known) => known.aliases.push(relation),
                None => {
                    let (from, aliases) = (from.clone(), Vec::new());
                    let names = self.entities.names_of(from.table.id).into_iter().map(str::to_owned).collect();
                    found.push(BackReference { from, link, names, exact_names, relation, aliases });
                }
            }
        };
        for id in &target.table.referenced_by {
            let from = EntityTable { table: self.entities.table(*id)?, entity: None };
            for key in &from.table.foreign_keys {
                let relation = key.columns.last().map(|column| relation_name(column)).unwrap_or_default();
                add(&from, Link::of(key, false), relation, vec![key.name.clone()]);
            }
        }
        for (entity, definition) in self.entities.declared.iter().enumerate() {
            for member in &definition.value.members {
                let Ok(from) = self.entities.declared_target(entity) else { continue };
                if let Ok(Member::Relation(link)) = self.entities.declared_member(&from, &member.value) {
                    add(&from, link, member.name.as_str().to_owned(), Vec::new());
                }
            }
        }
        Ok(found)
    }
}

fn plural(target: &EntityTable) -> String {
    let name = pascal_case(&target.table.name.name);
    if name.ends_with('s') { name } else { name + "s" }
}
