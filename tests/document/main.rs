//! The policy document's reader and writer.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod all_entities;
mod changes;
mod export;
mod files;
mod keys;
mod limits;
mod overlays;
mod places;
mod roles;
mod schema;
mod slips;
mod traps;
mod warnings;

use time_permissions::lang::diagnostic::{Diagnostic, Diagnostics};
use time_permissions::lang::document::model::{Document, Named};
use time_permissions::lang::document::{Text, Tree};

const EVERY_KEY: &str = include_str!("every_key.yaml");

fn try_merge(documents: &[&str]) -> Result<Tree, Diagnostics> {
    let mut tree = Tree::empty();
    for text in documents {
        tree.overlay(Tree::read(text, None)?);
    }
    Ok(tree)
}

#[track_caller]
fn merge(documents: &[&str]) -> Tree {
    try_merge(documents).unwrap_or_else(|mistakes| panic!("{}", mistakes[0]))
}

#[track_caller]
fn document(documents: &[&str]) -> Document {
    merge(documents).document().unwrap_or_else(|mistakes| panic!("{}", mistakes[0]))
}

#[track_caller]
fn mistakes(documents: &[&str]) -> Diagnostics {
    match try_merge(documents).and_then(|tree| tree.document()) {
        Ok(_) => panic!("accepted: {documents:?}"),
        Err(mistakes) => mistakes,
    }
}

/// Asserts that the first mistake, as it is shown, says all of these things.
#[track_caller]
fn refused(text: &str, phrases: &[&str]) -> Diagnostic {
    let mistake = mistakes(&[text]).remove(0);
    let shown = mistake.to_string();
    for phrase in phrases {
        assert!(shown.contains(phrase), "no {phrase:?} in\n{shown}");
    }
    mistake
}

/// A document whose one permission has these lines, from line 5 on.
fn permission(lines: &str) -> String {
    let lines: String = lines.lines().map(|line| format!("        {line}\n")).collect();
    format!("entities:\n  Timesheet:\n    permissions:\n      Own:\n{lines}")
}

/// A document with this written after `when:`, on line 6.
fn condition(written: &str) -> String {
    permission(&format!("access: [read]\nwhen: {written}"))
}

#[track_caller]
fn when(text: &str) -> Text {
    document(&[text]).entities[0].value.permissions[0].value.when.clone()
}

fn strings(texts: &[Text]) -> Vec<&str> {
    texts.iter().map(Text::as_str).collect()
}

fn names<T>(entries: &[Named<T>]) -> Vec<&str> {
    entries.iter().map(|entry| entry.name.as_str()).collect()
}
