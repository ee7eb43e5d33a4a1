//! Puts syntax errors into words.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::grammar::Rule;
use super::syntax::Span;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::limits::EXPRESSION_DEPTH;

/// Holds a diagnostic, and the bytes of the parsed text that it is about.
#[derive(Debug)]
pub struct SyntaxMistake {
    pub diagnostic: Box<Diagnostic>,
    pub span: Span,
}

impl SyntaxMistake {
    pub(super) fn new(problem: Problem, message: impl Into<String>, span: Span) -> Self {
        Self { diagnostic: Box::new(Diagnostic::new(problem, message)), span }
    }

    pub(super) fn hint(mut self, hint: &str) -> Self {
        self.diagnostic.hint = Some(hint.into());
        self
    }
}

pub fn incomplete() -> SyntaxMistake {
    SyntaxMistake::new(Problem::Syntax, "the expression is incomplete", 0..0)
}

pub fn too_deep(span: Span) -> SyntaxMistake {
    SyntaxMistake::new(
        Problem::TooComplex,
        format!("the expression is nested more than {EXPRESSION_DEPTH} levels deep"),
        span,
    )
    .hint("A chain of And or of Or counts as one level, however long it is.")
}

pub fn unclosed(rest: &str, start: usize) -> SyntaxMistake {
    let opening = rest.chars().next().unwrap_or_default();
    let (what, hint) = match opening {
        '/' => ("comment", "End it with */."),
        '[' => ("name", "A name in brackets ends with ]. A list is written in parentheses: In (1, 2)."),
        '#' => ("date", "A date is written #2031-03-09#. A comment starts with // or --."),
        _ => {
            ("string", "End it with the quote that it starts with. Inside it, write that quote twice, and \\ as \\\\.")
        }
    };
    SyntaxMistake::new(Problem::Syntax, format!("this {what} is never closed"), start..start + opening.len_utf8())
        .hint(hint)
}

pub fn unexpected(text: &str, error: &Error<Rule>) -> SyntaxMistake {
    let (InputLocation::Pos(start) | InputLocation::Span((start, _))) = error.location;
    let ErrorVariant::ParsingError { positives, .. } = &error.variant else { return too_deep(start..start) };
    let (before, rest) = text.split_at_checked(start).unwrap_or((text, ""));
    let token = first_token(rest);
    let found = match token.chars().next() {
        None => "the end".to_owned(),
        Some(c) if !c.is_ascii_graphic() && !c.is_alphanumeric() => format!("the character U+{:04X}", u32::from(c)),
        Some(_) => format!("\"{token}\""),
    };
    let start = if token.is_empty() { before.trim_end().len() } else { start };
    let message = format!("syntax error: expected {}, found {found}", expectation(positives));
    let mistake = SyntaxMistake::new(Problem::Syntax, message, start..start + token.len());
    match advice(token, before, positives.iter().any(|rule| matches!(rule, Rule::set | Rule::set_))) {
        Some(hint) => mistake.hint(hint),
        None => mistake,
    }
}

fn first_token(rest: &str) -> &str {
    const LONGEST: usize = 40;
    let in_word = |c: char| c.is_alphanumeric() || c == '_';
    let in_operator = |c: char| "!=&|<>".contains(c);
    let Some(first) = rest.chars().next() else { return "" };
    let continues = |c: &char| in_word(first) && in_word(*c) || in_operator(first) && in_operator(*c);
    let more: usize = rest.chars().skip(1).take(LONGEST).take_while(continues).map(char::len_utf8).sum();
    &rest[..first.len_utf8() + more]
}

fn expectation(rules: &[Rule]) -> String {
    let wants_value = rules.iter().any(|rule| matches!(rule, Rule::expression | Rule::null));
    let wants_operator = rules.contains(&Rule::comparison);
    let mut words: Vec<&str> = Vec::new();
    words.extend(wants_value.then_some("a value"));
    words.extend(wants_operator.then_some("an operator"));
    for rule in rules {
        let word = match rule {
            Rule::EOI => "the end",
            Rule::close => "\")\"",
            Rule::close_brace => "\"}\"",
            Rule::comma => "\",\"",
            Rule::select => "Select",
            Rule::where_ | Rule::filter => "Where",
            _ if wants_value || wants_operator => continue,
            Rule::open | Rule::list => "\"(\"",
            Rule::open_brace => "\"{\"",
            Rule::assign => "\"=\"",
            Rule::name | Rule::alias | Rule::source | Rule::formal => "a name",
            Rule::number => "a number",
            Rule::text => "a string",
            Rule::parameter => "a parameter",
            Rule::column | Rule::ordering => "a value",
            Rule::from | Rule::query => "From",
            Rule::in_ => "In",
            Rule::like => "Like",
            Rule::set | Rule::set_ => "Set",
            Rule::order | Rule::order_ => "Order By",
            Rule::by => "By",
            Rule::with => "With",
            _ => continue,
        };
        if !words.contains(&word) {
            words.push(word);
        }
    }
    match words.split_last() {
        None => "something else".into(),
        Some((only, [])) => (*only).into(),
        Some((last, others)) => format!("{} or {last}", others.join(", ")),
    }
}

/// Returns a hint for what people bring along from other languages.
fn advice(token: &str, before: &str, wants_set: bool) -> Option<&'static str> {
    let last_word = before.trim_end().rsplit(|c: char| !c.is_alphanumeric() && c != ':').next().unwrap_or_default();
    Some(match token.to_ascii_lowercase().as_str() {
        "!=" => "Write <> for \"not equal\".",
        "==" | "===" => "Write = for \"equal\".",
        "&&" | "&" => "Write And.",
        "||" | "|" => "Write Or, or + to join text.",
        "!" => "Write Not.",
        "is" => "Write = Null or <> Null.",
        "between" => "Write two comparisons: x >= a And x <= b.",
        "ilike" => "Write Like. It regards letter case, unless the column is citext.",
        "group" => "There is no Group By: the columns beside an aggregate group the rows.",
        "limit" | "offset" => "Write Skip and Take before Select.",
        ";" => "Leave out the semicolon.",
        "select" if before.trim().is_empty() => {
            "A query reads: From T In Timesheet Where ... Select T. A set that is written in SQL goes under the key sql."
        }
        "from" => "A query inside an expression stands in parentheses.",
        "\u{2013}" | "\u{2014}" | "\u{2212}" => "This is a typographic dash. Write - instead.",
        "{" => "A uuid is written {0a1b2c3d-0000-4000-8000-00000000abcd}.",
        "*" if before.trim_end().to_ascii_lowercase().ends_with("count(") => "Write Count().",
        "(" if last_word.eq_ignore_ascii_case("exists") => "Write (From ... Select Count()) > 0.",
        _ if last_word.eq_ignore_ascii_case("in") && wants_set => {
            "Write In (1, 2) for a list, or In Set('Name') for a set."
        }
        _ if last_word.starts_with(':') && last_word.len() > 1 => "A call needs parentheses, as in :Today().",
        "(" if before.ends_with(char::is_alphanumeric) => "A function's name starts with a colon, as in :Today().",
        _ => return None,
    })
}
