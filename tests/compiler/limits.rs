use std::cell::Cell;
use std::rc::Rc;

use time_permissions::lang::catalog::*;
use time_permissions::lang::diagnostic::Diagnostics;
use time_permissions::lang::{check, limits, optimise};

use crate::database::Database;
use crate::firm::*;

/// A backend has 2 MB, and some of it is in use when the compiler starts.
fn on_a_small_stack(test: fn()) {
    #[allow(clippy::disallowed_methods, reason = "no server runs here")]
    std::thread::Builder::new().stack_size(1800 * 1024).spawn(test).unwrap().join().unwrap();
}

fn nested(opening: &str, core: &str, closing: &str, levels: usize) -> String {
    format!("{}{core}{}", opening.repeat(levels), closing.repeat(levels))
}

#[track_caller]
fn past_a_limit<T>(result: Result<T, Diagnostics>) {
    let Err(mistakes) = result else { panic!("it passed") };
    assert!(mistakes.len() == 1 && mistakes[0].problem.sqlstate().starts_with("54"), "{}", shown(&mistakes));
}

#[test]
fn nesting_passes_up_to_the_limit_and_is_refused_beyond_it() {
    on_a_small_stack(|| {
        for (opening, closing) in [
            ("(", ")"),
            ("Not ", ""),
            ("Not (", ")"),
            ("Current.Billed Or (", ")"),
            (":Iif(Current.Billed, False, ", ")"),
            (":Iif(", ", Current.Billed, False)"),
            ("True In (", ")"),
            ("", " = Current.Billed"),
        ] {
            passing(rule(&nested(opening, "Current.Billed", closing, limits::EXPRESSION_DEPTH)));
            for levels in [limits::EXPRESSION_DEPTH + 1, 2000] {
                refused(rule(&nested(opening, "Current.Billed", closing, levels)), "54001", "200 levels");
            }
        }
    });
}

#[test]
fn deep_queries_and_paths_do_not_exhaust_the_stack() {
    on_a_small_stack(|| {
        let queries = |levels| nested("(From T In Timesheet Where ", "True", " Select Top 1 T.Billed)", levels);
        passing(rule(&queries(90)));
        past_a_limit(rule(&queries(200)));
        past_a_limit(rule(&queries(201)));
        let path = |steps| format!("Current.UserDetail.Department{}.Name = ''", ".Parent".repeat(steps));
        passing(rule(&path(190)));
        past_a_limit(rule(&path(9000)));
        past_a_limit(query(&format!(
            "From D In Department Select (From E In D{} Select Count())",
            ".Departments".repeat(5000)
        )));
    });
}

#[test]
fn a_failure_deep_inside_does_not_backtrack_exponentially() {
    for opening in
        ["(", "1 In (", ":F(", "Set(", "Sum(", "(From A In B Select New With { .C = ", "(From A In B Order By "]
    {
        refused(rule(&nested(opening, "?", "", 150)), "42601", "found \"?\"");
    }
}

#[test]
fn flat_chains_are_not_nesting() {
    on_a_small_stack(|| {
        passing(rule(&vec!["Current.Id=1"; 4000].join(" Or ")));
        passing(rule(&format!("Current.Id In ({})", vec!["1"; 30_000].join(","))));
        refused(rule(&format!("True{}", " ".repeat(limits::EXPRESSION_BYTES))), "54000", "the limit is 65536");
        refused(rule(&format!("1 = {}", "9".repeat(101))), "54000", "100 digits");
    });
}

/// Definitions numbered from 0, each of which may use the next as `NEXT`.
fn chain(line: &str, last: &str, length: usize) -> String {
    let numbered =
        |text: &str, n: usize| text.replace("THIS", &format!("X{n}")).replace("NEXT", &format!("X{}", n + 1));
    (0..length).map(|n| numbered(line, n) + "\n").collect::<String>() + &numbered(last, length) + "\n"
}

fn functions(body: &str, length: usize) -> Result<(), Diagnostics> {
    let functions = chain(&format!("  THIS(A): \"{body}\""), "  THIS(A): A", length);
    rule_with(&format!("functions:\n{functions}"), ":X0(Current.Billed)").map(drop)
}

fn sets(filter: &str, length: usize) -> Result<(), Diagnostics> {
    let sets = chain(
        &format!("  THIS: From P In Project Where {filter} Select P"),
        "  THIS: From P In Project Select P",
        length,
    );
    rule_with(&sets, "Current.Project In Set('X0')").map(drop)
}

fn calculated(body: &str, length: usize) -> Result<(), Diagnostics> {
    let properties = chain(&format!("      THIS: {body}"), "      THIS: Current.Billed", length);
    policy(&format!("entities:\n  Timesheet:\n    calculated:\n{properties}")).map(drop)
}

fn permissions(length: usize) -> Result<(), Diagnostics> {
    let tables = chain("THIS: *id int, up int>NEXT", "THIS: *id int", length);
    let asks = "  THIS: { permissions: { P: { access: [read], when: \":HasPermission(Current.Up, 'Read')\" } } }";
    let entities = chain(asks, "  THIS: { open: [read] }", length);
    compile(&Database::new(&tables), &format!("version: 1\nusers: X0\nentities:\n{entities}")).map(drop)
}

#[test]
fn long_chains_of_definitions_are_refused() {
    on_a_small_stack(|| {
        for (length, fits) in [(30, true), (1000, false)] {
            let results = [
                functions(":NEXT(A)", length),
                functions(":NEXT(Not Not Not A)", length),
                sets("P In Set('NEXT')", length),
                calculated("Current.NEXT", length),
                permissions(length),
            ];
            results.into_iter().for_each(|result| if fits { passing(result) } else { past_a_limit(result) });
        }
    });
}

#[test]
fn definitions_that_double_at_each_step_are_refused() {
    past_a_limit(functions(":NEXT(A) And :NEXT(A)", 60));
    past_a_limit(functions(":NEXT(A And A)", 60));
    past_a_limit(calculated("Current.NEXT Or Current.NEXT", 60));
    past_a_limit(sets("P In Set('NEXT') Or P.Id + 1 In Set('NEXT')", 60));
    past_a_limit(rule(&format!("{} = Null", nested(":RoundDateTime(", "Current.Day", ", 5)", 60))));
}

#[test]
fn the_list_of_mistakes_has_an_end() {
    let mistakes = rule(&vec!["Nothing"; 5000].join(" Or ")).unwrap_err();
    assert_eq!(mistakes.len(), limits::MISTAKES + 1);
    assert!(mistakes[limits::MISTAKES].message.contains("checking stopped"));
}

/// Counts the checker's steps and its questions to the catalog.
struct Counting(Database, Cell<usize>);

impl Counting {
    fn counted(&self) -> &Database {
        self.1.set(self.1.get() + 1);
        &self.0
    }
}

impl Catalog for Counting {
    fn relations(&self) -> Vec<Relation> {
        self.0.relations().into_iter().inspect(|_| self.check_for_interrupts()).collect()
    }
    fn table(&self, id: TableId) -> Option<Rc<Table>> {
        self.counted().table(id)
    }
    fn schema_exists(&self, name: &str) -> bool {
        self.counted().schema_exists(name)
    }
    fn time_zone_exists(&self, name: &str) -> bool {
        self.counted().time_zone_exists(name)
    }
    fn functions(&self, name: &QualifiedName) -> Vec<SqlFunction> {
        self.counted().functions(name)
    }
    fn describe(&self, sql: &str, parameters: &[Parameter], schemas: &[String]) -> Result<Described, SqlMistake> {
        self.counted().describe(sql, parameters, schemas)
    }
    fn check_for_interrupts(&self) {
        self.counted();
    }
}

#[test]
fn work_grows_in_step_with_the_policy() {
    let work = |tables: usize| {
        let catalog =
            Counting(Database::new(&chain("THIS: *id int, up int>NEXT", "THIS: *id int", tables)), Cell::new(0));
        let permissions: String =
            (0..5).map(|n| format!("P{n}: {{ access: [read], when: Current.Up.Id = {n} }}, ")).collect();
        let entities = chain(&format!("  THIS: {{ permissions: {{ {permissions} }} }}"), "", tables);
        passing(check::policy(&document(&format!("version: 1\nusers: X0\nentities:\n{entities}")), &catalog));
        catalog.1.get()
    };
    assert!(work(200) <= 10 * work(20));
}

#[test]
fn choices_among_choices_do_not_double_at_each_level() {
    let closing = ", :Iif(Current.Billed, 1, 0), :Iif(Current.Id = 1, 1, 0)) = 1";
    let condition = passing(rule(&nested(":Iif(", "Current.Billed", closing, 16))).expr;
    assert!(optimise::simplify(&condition).footprint.size < 4 * condition.footprint.size);
}

#[test]
fn later_stages_have_room_for_the_deepest_expansion() {
    on_a_small_stack(|| {
        for (opening, closing, levels, argument, rest) in [
            ("(1 + ", ")", 1, "Current.Id", " = 1"),
            ("(1 + ", ")", 1, "Environment.CurrentUser.Id", " = 1"),
            (":Iif(Current.Billed, 1, ", ")", 1, "Current.Id", " = 1"),
            (":Iif(", ", Current.Billed, Current.Id = 1)", 1, "Current.Billed", ""),
            ("(From T In Timesheet Where T = Current And ", " Select Top 1 T.Billed)", 3, "Current.Billed", ""),
        ] {
            let function = format!("functions: {{ F(A): \"{}\" }}", nested(opening, "A", closing, 3 / levels));
            let expanded = |calls| rule_with(&function, &(nested(":F(", argument, ")", calls) + rest));
            passing(expanded(limits::EXPANDED_DEPTH / 3 - 2));
            past_a_limit(expanded(limits::EXPANDED_DEPTH / 3 + 1));
        }
    });
}
