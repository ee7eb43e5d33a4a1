//! Holds the source to its layout: what may import what, and where `unsafe` may stand.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};

/// Lists the children of a module from the bottom up. Each may import only from those before it.
const ORDERS: [(&str, &str); 3] = [
    ("crate", "lang pg"),
    (
        "crate::lang",
        "limits lists names diagnostic catalog quote format document stored ir tcql check optimise emit examine",
    ),
    ("crate::pg", "ffi installed claims privilege facts source enforce planner decide api admin tools hooks"),
];

/// Lists the folders that need `unsafe`. Every other one forbids it, or lies inside one that does.
const UNSAFE_FOLDERS: [&str; 6] = ["ffi", "installed", "privilege", "enforce", "planner", "hooks"];

/// Maps the path of each file below src to its text.
type Sources = BTreeMap<String, String>;
/// Is a path such as `crate::lang::ir`, in segments.
type ModulePath = Vec<String>;

#[test]
fn the_source_keeps_to_its_layout() {
    let faults = faults(&sources());
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn the_table_of_folders_shows_the_same_order() {
    let sources = sources();
    let rows = sources["pg/mod.rs"].lines().filter_map(|line| line.strip_prefix("//! | [`")?.split('`').next());
    assert_eq!(rows.collect::<Vec<_>>().join(" "), ORDERS[2].1);
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for code in [
        "use crate::pg::hooks::Thing;",
        "use crate::{lang::ir, pg::{ffi, hooks::{self as top}}};",
        "use super::super::hooks::*;",
        "use crate::pg;",
        "use crate::pg::*;",
        "mod inner { use super::super::super::hooks; }",
        "fn f(_: Vec<crate::pg::hooks::Thing>) {}",
        "fn f() { <crate::pg::hooks::Thing as Default>::default(); }",
        "fn f() { println!(\"{}\", [crate::pg::hooks::thing()].len()); }",
        "macro_rules! m { () => { $crate::pg::hooks::thing() } }",
        "macro_rules! m { () => { use crate::pg::{ffi, hooks}; } }",
        "#[derive(crate::pg::hooks::Thing)] struct S;",
    ] {
        assert_found(&[("pg/facts/added.rs", code)], "which is not below it");
    }
    assert_found(&[("lang/ir/added.rs", "use crate::lang::emit::Compiled;")], "which is not below it");
    assert_found(&[("lang/ir/added.rs", "use crate::pg::ffi;")], "which is not below it");
}

#[test]
fn a_downward_import_or_a_mention_in_text_is_no_fault() {
    let code =
        "use crate::{lang::ir, pg::ffi};\n/// [`crate::pg::hooks`]\npub(crate) const S: &str = \"crate::pg::hooks\";";
    assert_eq!(faults_with(&[("pg/facts/added.rs", code)]), [""; 0]);
}

#[test]
fn every_other_kind_of_fault_is_found() {
    assert_found(&[("lang/ir/added.rs", "fn f() { pgrx::warning!(\"\"); }")], "names pgrx");
    assert_found(&[("lang/ir/added.rs", "extern crate pgrx as server;")], "names pgrx");
    assert_found(&[("lang/ir/a.rs", "use super::b::B;"), ("lang/ir/b.rs", "use super::a::A;")], "in a circle");
    assert_found(&[("lang/ir/added.rs", "struct Diagnostic;")], "both define a type Diagnostic");
    assert_found(&[("pg/added/mod.rs", "//! Text.\n#![forbid(unsafe_code)]")], "has no place in ORDERS");
    assert_found(&[("pg/facts/mod.rs", "//! Text.\n#![deny(unsafe_code)]")], "must forbid unsafe code");
    assert_found(&[("pg/facts/added/mod.rs", "// Text.")], "needs a mod.rs with a doc comment");
    assert_found(&[("pg/facts/added/file.rs", "//! Text.")], "needs a mod.rs with a doc comment");
}

#[track_caller]
fn assert_found(files: &[(&str, &str)], words: &str) {
    let faults = faults_with(files);
    assert!(faults.iter().any(|fault| fault.contains(words)), "{files:?} gave {faults:?}");
}

/// Returns the faults of a small sound layout to which these files are added.
fn faults_with(files: &[(&str, &str)]) -> Vec<String> {
    let safe = "//! Text.\n#![forbid(unsafe_code)]";
    let sound = [
        ("lang/mod.rs", safe),
        ("lang/diagnostic.rs", "struct Diagnostic;"),
        ("lang/ir/mod.rs", "//! Text."),
        ("pg/mod.rs", "//! Text."),
        ("pg/facts/mod.rs", safe),
        ("pg/hooks/mod.rs", "//! Text."),
    ];
    faults(&sound.iter().chain(files).map(|(path, text)| (path.to_string(), text.to_string())).collect())
}

fn sources() -> Sources {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let (mut sources, mut waiting) = (Sources::new(), vec![root.clone()]);
    while let Some(path) = waiting.pop() {
        if path.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let name = path.strip_prefix(&root).unwrap().to_str().unwrap().to_owned();
            sources.insert(name, std::fs::read_to_string(&path).unwrap());
        }
    }
    sources
}

fn faults(sources: &Sources) -> Vec<String> {
    let files: Vec<SourceFile> = sources.iter().map(|(name, text)| SourceFile::read(name, text)).collect();
    let compiler: Vec<&SourceFile> = files.iter().filter(|file| file.name.starts_with("lang/")).collect();
    let mut faults: Vec<String> = files.iter().flat_map(order_faults).collect();
    faults.extend(folder_faults(&files));
    faults.extend(compiler.iter().filter(|file| file.names_pgrx).map(|file| format!("{} names pgrx", file.name)));
    faults.extend(circle(&compiler));
    faults.extend(shared_type_names(&compiler));
    faults
}

fn order_faults(file: &SourceFile) -> Vec<String> {
    let mut faults = Vec::new();
    for (parent, order) in ORDERS {
        let parent: ModulePath = parent.split("::").map(str::to_owned).collect();
        let Some([own, ..]) = file.module.strip_prefix(&parent[..]) else { continue };
        let rank = |child: &str| order.split(' ').position(|listed| listed == child);
        let Some(own_rank) = rank(own) else {
            faults.push(format!("{} has no place in ORDERS", file.name));
            continue;
        };
        let is_upward = |path: &&ModulePath| match path.strip_prefix(&parent[..]) {
            // The parent itself would give a second name to all of its children.
            Some([]) => true,
            Some([child, ..]) => rank(child).is_none_or(|rank| rank > own_rank),
            None => false,
        };
        let upward = file.imports.iter().filter(is_upward);
        faults.extend(upward.map(|path| format!("{} imports {}, which is not below it", file.name, path.join("::"))));
    }
    faults
}

fn folder_faults(files: &[SourceFile]) -> Vec<String> {
    let mod_rs = |folder: &Path| files.iter().find(|file| Path::new(&file.name) == folder.join("mod.rs"));
    let folders: BTreeSet<&Path> = files.iter().flat_map(|file| Path::new(&file.name).ancestors().skip(1)).collect();
    let mut faults = Vec::new();
    for folder in folders.into_iter().filter(|folder| *folder != Path::new("")) {
        if !mod_rs(folder).is_some_and(|file| file.has_doc_comment) {
            faults.push(format!("{} needs a mod.rs with a doc comment", folder.display()));
        }
        // This also holds for `pg` itself, which cannot forbid what a folder inside it needs.
        let needs_unsafe = UNSAFE_FOLDERS.iter().map(|name| Path::new("pg").join(name));
        let needs_unsafe = needs_unsafe.into_iter().any(|it| folder.starts_with(&it) || it.starts_with(folder));
        if !needs_unsafe && !folder.ancestors().filter_map(mod_rs).any(|file| file.forbids_unsafe) {
            faults.push(format!("{} must forbid unsafe code, or be listed in UNSAFE_FOLDERS", folder.display()));
        }
    }
    faults
}

fn circle(files: &[&SourceFile]) -> Option<String> {
    let mut edges = BTreeSet::new();
    for file in files {
        for path in &file.imports {
            let holder = files.iter().filter(|it| path.starts_with(&it.module)).max_by_key(|it| it.module.len());
            edges.extend(holder.filter(|holder| holder.name != file.name).map(|holder| (&*file.name, &*holder.name)));
        }
    }
    // An import lies on no circle if nothing leads to it or on from it.
    loop {
        let (importers, imported): (BTreeSet<&str>, BTreeSet<&str>) = edges.iter().copied().unzip();
        let count = edges.len();
        edges.retain(|(from, to)| imported.contains(from) && importers.contains(to));
        if edges.len() == count {
            return (count > 0).then(|| format!("these files import each other in a circle: {edges:?}"));
        }
    }
}

fn shared_type_names(files: &[&SourceFile]) -> Vec<String> {
    let (mut first, mut faults) = (BTreeMap::new(), Vec::new());
    for file in files {
        for name in &file.types {
            let other = first.insert(name, &file.name);
            faults.extend(other.map(|other| format!("{other} and {} both define a type {name}", file.name)));
        }
    }
    faults
}

#[derive(Default)]
struct SourceFile {
    name: String,
    /// While the file is read, this is the module that the reader is in, which may be an inline one.
    module: ModulePath,
    /// Holds every path that starts with `crate`, `super` or `self`, and every path of a `use`, as seen from `crate`.
    imports: BTreeSet<ModulePath>,
    types: Vec<String>,
    names_pgrx: bool,
    has_doc_comment: bool,
    forbids_unsafe: bool,
}

impl SourceFile {
    fn read(name: &str, text: &str) -> Self {
        let syntax = syn::parse_file(text).unwrap_or_else(|error| panic!("{name}: {error}"));
        let segments = name.trim_end_matches(".rs").split('/').filter(|segment| !["mod", "lib"].contains(segment));
        let mut forbidden = syntax.attrs.iter().filter(|it| it.path().is_ident("forbid"));
        let mut file = Self {
            name: name.to_owned(),
            module: ["crate"].into_iter().chain(segments).map(str::to_owned).collect(),
            has_doc_comment: syntax.attrs.iter().any(|it| it.path().is_ident("doc")),
            forbids_unsafe: forbidden.any(|it| it.parse_args::<syn::Ident>().is_ok_and(|lint| lint == "unsafe_code")),
            ..Self::default()
        };
        file.visit_file(&syntax);
        file
    }

    fn add_import(&mut self, segments: &[String]) {
        let mut path = self.module.clone();
        for segment in segments {
            match segment.as_str() {
                "crate" => path.truncate(1),
                "super" => _ = path.pop(),
                "self" => {}
                _ => path.push(segment.clone()),
            }
        }
        self.imports.insert(path);
    }

    fn add_use_tree(&mut self, prefix: &[String], tree: &syn::UseTree) {
        let with = |ident: &syn::Ident| [prefix, &[ident.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.add_use_tree(&with(&path.ident), &path.tree),
            syn::UseTree::Name(name) => self.add_import(&with(&name.ident)),
            syn::UseTree::Rename(rename) => self.add_import(&with(&rename.ident)),
            syn::UseTree::Glob(_) => self.add_import(prefix),
            syn::UseTree::Group(group) => group.items.iter().for_each(|item| self.add_use_tree(prefix, item)),
        }
    }

    /// The tokens of a macro have no grammar, so each run of names that `::` joins counts as a path. A path that goes
    /// on in braces counts as far as they begin, which errs on the side of a fault.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let (mut path, mut colons) = (Vec::new(), 0);
        for token in tokens {
            if matches!(&token, TokenTree::Punct(punct) if punct.as_char() == ':') {
                colons += 1;
                continue;
            }
            if std::mem::take(&mut colons) != 2 || !matches!(token, TokenTree::Ident(_)) {
                self.add_path(&std::mem::take(&mut path));
            }
            match token {
                TokenTree::Ident(ident) => {
                    self.visit_ident(&ident);
                    path.push(ident.to_string());
                }
                TokenTree::Group(group) => self.add_tokens(group.stream()),
                _ => {}
            }
        }
        self.add_path(&path);
    }

    /// Any other path starts with something that the file defines or has a `use` for.
    fn add_path(&mut self, segments: &[String]) {
        if matches!(segments, [first, _, ..] if ["crate", "super", "self"].contains(&first.as_str())) {
            self.add_import(segments);
        }
    }
}

impl Visit<'_> for SourceFile {
    fn visit_item(&mut self, item: &syn::Item) {
        match item {
            syn::Item::Use(it) => self.add_use_tree(&[], &it.tree),
            syn::Item::Struct(syn::ItemStruct { ident, .. })
            | syn::Item::Enum(syn::ItemEnum { ident, .. })
            | syn::Item::Trait(syn::ItemTrait { ident, .. })
            | syn::Item::Type(syn::ItemType { ident, .. }) => self.types.push(ident.to_string()),
            _ => {}
        }
        visit::visit_item(self, item);
    }

    fn visit_item_mod(&mut self, item: &syn::ItemMod) {
        self.module.push(item.ident.to_string());
        visit::visit_item_mod(self, item);
        self.module.pop();
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.add_path(&path.segments.iter().map(|segment| segment.ident.to_string()).collect::<Vec<_>>());
        visit::visit_path(self, path);
    }

    fn visit_token_stream(&mut self, tokens: &TokenStream) {
        self.add_tokens(tokens.clone());
    }

    fn visit_ident(&mut self, ident: &syn::Ident) {
        self.names_pgrx |= ident == "pgrx";
    }

    /// `pub(in crate::pg)` imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}
