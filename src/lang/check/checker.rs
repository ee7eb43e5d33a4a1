//! Holds the checker's state: the texts being expanded, the names in scope, the mistakes found and the work done.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use serde_json::{Map, Value as Json};

use super::callees::Callees;
use super::checked_sets::CheckedSets;
use super::entities::{Entities, EntityTable};
use super::fault::{Checked, Fault, Reported, fault, hinted};
use super::members::Member;
use super::operand::{Operand, RowOperand};
use super::types::Types;
use super::uses::UseRecorder;
use crate::lang::catalog::{Catalog, TableId};
use crate::lang::diagnostic::{Diagnostics, Problem};
use crate::lang::document::Text;
use crate::lang::document::model::Document;
use crate::lang::ir::{CURRENT, Condition, Footprint, Variable};
use crate::lang::limits::{EXPANDED_DEPTH, EXPANDED_NODES, MISTAKES, POLICY_NODES};
use crate::lang::tcql::syntax::{Span, SyntaxNode};
use crate::lang::tcql::{Parsed, SyntaxMistake};

pub type ParseFn = fn(&str) -> Result<Parsed, SyntaxMistake>;

/// Describes a part of the policy.
#[derive(Clone, Debug)]
pub struct Place {
    /// Names the part in messages: "entity Timesheet, permission WriteOwn".
    pub context: Rc<str>,
    /// Names the part in [`crate::lang::ir::Uses`]: "permission Timesheet.WriteOwn".
    pub owner: Rc<str>,
    pub is_function: bool,
}

impl Place {
    pub fn new(name: &str) -> Self {
        Self { context: name.into(), owner: name.into(), is_function: false }
    }

    pub fn within(entity: &str, kind: &str, name: &str) -> Self {
        let (context, owner) = (format!("entity {entity}, {kind} {name}"), format!("{kind} {entity}.{name}"));
        Self { context: context.into(), owner: owner.into(), is_function: false }
    }

    pub fn is_calculation(&self) -> bool {
        self.owner.starts_with("calculated ")
    }
}

/// Holds a name in scope. It has no value while a function is checked apart from any call.
pub type ScopedName = (String, Option<Operand>);

/// Returns a scope in which the only name is `Current`.
pub fn only_current(row: Option<&Rc<RowOperand>>) -> Vec<ScopedName> {
    vec![("Current".into(), row.cloned().map(Operand::Row))]
}

/// Stands in for the place of the call, where no other text leads to a text.
pub const NOWHERE: &Span = &(0..0);

/// Holds one text that is being checked. The frames before it are the texts that led to it.
pub struct Frame<'a> {
    pub text: &'a Text,
    pub parsed: Rc<Parsed>,
    pub place: Place,
    pub names: Vec<ScopedName>,
    /// Holds the row that an aggregate would run over, where one is allowed.
    pub aggregating: Option<Variable>,
    /// Marks where the next frame was entered.
    pub call: Span,
}

pub struct Checker<'a> {
    pub document: &'a Document,
    pub catalog: &'a dyn Catalog,
    pub types: Types<'a>,
    pub entities: Entities<'a>,
    pub functions: Callees,
    pub sets: CheckedSets,
    pub uses: UseRecorder,
    /// Is present when a caller's query is checked, and absent for a policy.
    pub parameters: Option<&'a Map<String, Json>>,
    pub frames: Vec<Frame<'a>>,
    /// Holds the conditions that wait to become the parts of the one around them.
    pub parts: Vec<Condition>,
    pub members: HashMap<(TableId, Option<usize>, String), Member>,
    /// Holds the rows that `.Include` has joined to a caller's query.
    pub included: Vec<Rc<RowOperand>>,
    /// Counts the nodes visited for the outermost text, or for the set being checked.
    pub work: usize,
    total_work: usize,
    depth: usize,
    variables: Variable,
    /// Is set when a limit is reached. Nothing more is checked, so that the refusal is quick.
    stopped: bool,
    parsed: HashMap<*const Text, Checked<Rc<Parsed>>>,
    diagnostics: Diagnostics,
    reported: HashSet<(*const Text, usize, String)>,
}

impl<'a> Checker<'a> {
    pub fn new(document: &'a Document, catalog: &'a dyn Catalog, parameters: Option<&'a Map<String, Json>>) -> Self {
        let time_zone = document.time_zone.as_ref().map_or("UTC", Text::as_str).to_owned();
        Self {
            document,
            catalog,
            types: Types { catalog, time_zone, tries_literals: parameters.is_none() },
            entities: Entities::new(document, catalog),
            functions: Callees::new(document),
            sets: CheckedSets::new(document),
            uses: UseRecorder::default(),
            parameters,
            frames: Vec::new(),
            parts: Vec::new(),
            members: HashMap::new(),
            included: Vec::new(),
            work: 0,
            total_work: 0,
            depth: 0,
            variables: CURRENT,
            stopped: false,
            parsed: HashMap::new(),
            diagnostics: Vec::new(),
            reported: HashSet::new(),
        }
    }

    pub fn finish<T>(mut self, result: Checked<T>) -> Result<T, Diagnostics> {
        self.diagnostics.sort_by_key(|found| {
            found.location.as_ref().map_or((true, None, 0), |at| (false, at.document.clone(), at.line))
        });
        match result {
            Ok(value) if self.diagnostics.is_empty() => Ok(value),
            Err(Reported) if self.diagnostics.is_empty() => {
                Err(vec![*fault(Problem::Invalid, "the text could not be checked")])
            }
            _ => Err(self.diagnostics),
        }
    }

    pub fn proceed(&self) -> Checked<()> {
        self.catalog.check_for_interrupts();
        if self.stopped { Err(Reported) } else { Ok(()) }
    }

    pub fn new_variable(&mut self) -> Variable {
        self.variables += 1;
        self.variables
    }

    /// Checks a text with these names in scope, and no others. `call` is where the present text leads to it.
    pub fn within<T>(
        &mut self,
        (text, parser): (&'a Text, ParseFn),
        (place, call): (Place, &Span),
        names: Vec<ScopedName>,
        check: impl FnOnce(&mut Self, &SyntaxNode) -> Checked<T>,
    ) -> Checked<T> {
        let parsed = self.enter(text, parser, place, call, names)?;
        let result = self.deeper(|checker| check(checker, &parsed.root));
        self.frames.pop();
        result
    }

    fn enter(
        &mut self,
        text: &'a Text,
        parser: ParseFn,
        place: Place,
        call: &Span,
        names: Vec<ScopedName>,
    ) -> Checked<Rc<Parsed>> {
        self.proceed()?;
        match self.frames.last_mut() {
            Some(caller) => caller.call = call.clone(),
            None => self.work = 0,
        }
        let known = self.parsed.get(&std::ptr::from_ref(text)).cloned().transpose()?;
        self.refuse_cycle(text, &place, call)?;
        let parsed = known.map(Ok).unwrap_or_else(|| {
            let parsed = parser(text.as_str()).map(Rc::new);
            let parsed = parsed
                .map_err(|SyntaxMistake { diagnostic, span }| self.report_in(text, span, &place.context, diagnostic));
            self.parsed.insert(text, parsed.clone());
            parsed
        })?;
        self.frames.push(Frame { text, parsed: parsed.clone(), place, names, aggregating: None, call: 0..0 });
        Ok(parsed)
    }

    /// A function may be met again by way of a set or a permission, which is then what has to repeat.
    fn refuse_cycle(&mut self, text: &Text, place: &Place, call: &Span) -> Checked<()> {
        let mut candidates = self.frames.iter().rev().take_while(|frame| frame.place.is_function || !place.is_function);
        let Some(back) = candidates.position(|frame| std::ptr::eq(frame.text, text)) else { return Ok(()) };
        let chain: Vec<&str> =
            self.frames[self.frames.len() - 1 - back..].iter().map(|frame| &*frame.place.owner).collect();
        let message = format!("{} depends on itself: {} -> {}", place.owner, chain.join(" -> "), place.owner);
        let fault = hinted(Problem::Cycle, message, "To walk a hierarchy, define a set in SQL with WITH RECURSIVE.");
        // Each text on the cycle would find it again.
        let reported = self.report(call, fault);
        self.parsed.insert(text, Err(reported));
        Err(reported)
    }

    /// Counts one node and one level.
    pub fn deeper<T>(&mut self, check: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        self.total_work += 1;
        self.charge(1)?;
        self.depth += 1;
        let result = check(self);
        self.depth -= 1;
        result
    }

    pub fn charge(&mut self, nodes: usize) -> Checked<()> {
        self.work = self.work.saturating_add(nodes);
        self.within_limits(self.work, self.depth)
    }

    /// Counts what later stages will spend on a finished expression, beyond what checking it took.
    pub fn charge_policy(&mut self, nodes: usize) -> Checked<()> {
        self.total_work = self.total_work.saturating_add(nodes);
        self.within_limits(0, 0)
    }

    pub fn check_size(&mut self, footprint: &Footprint) -> Checked<()> {
        self.within_limits(footprint.size, footprint.depth)
    }

    fn within_limits(&mut self, nodes: usize, depth: usize) -> Checked<()> {
        if self.stopped {
            return Err(Reported);
        }
        let (problem, excess) = if depth > EXPANDED_DEPTH {
            (Problem::TooComplex, format!("the expression is more than {EXPANDED_DEPTH} levels deep"))
        } else if nodes > EXPANDED_NODES {
            (Problem::TooLarge, format!("the expression has more than {EXPANDED_NODES} parts"))
        } else if self.total_work > POLICY_NODES {
            (Problem::TooLarge, format!("the policy has more than {POLICY_NODES} parts"))
        } else {
            return Ok(());
        };
        let message = format!("{excess} once functions, calculated properties and sets are expanded");
        let fault = hinted(problem, message, "Simplify it, or move a part into a SQL function or a SQL set.");
        match self.frames.first().map(|frame| (frame.text, frame.parsed.root.span.clone(), frame.place.context.clone()))
        {
            Some((text, span, context)) => drop(self.report_in(text, span, &context, fault)),
            None => self.diagnostics.push(*fault),
        }
        self.stopped = true;
        Err(Reported)
    }

    pub fn at<T>(&mut self, span: &Span, result: Result<T, Fault>) -> Checked<T> {
        result.map_err(|fault| self.report(span, fault))
    }

    /// Reports a mistake in the text that is being checked.
    pub fn report(&mut self, span: &Span, fault: Fault) -> Reported {
        let Some(frame) = self.frames.last() else {
            self.diagnostics.push(*fault);
            return Reported;
        };
        let caller = self.frames.iter().rfind(|caller| !caller.place.is_function).filter(|_| frame.place.is_function);
        let context = match caller {
            Some(caller) => format!("{}, in {}", caller.place.context, frame.place.context),
            None => frame.place.context.to_string(),
        };
        self.report_in(frame.text, span.clone(), &context, fault)
    }

    /// Reports a failure as one of the whole text, as suits a name or a setting.
    pub fn about<T>(&mut self, text: &Text, place: &Place, result: Result<T, Fault>) -> Checked<T> {
        result.map_err(|fault| self.report_in(text, 0..text.as_str().len(), &place.context, fault))
    }

    /// Reports a mistake at a place in any text. Each is listed once, however many texts lead to it.
    #[expect(clippy::boxed_local, reason = "callers hold their faults boxed")]
    pub fn report_in(&mut self, text: &Text, span: Span, context: &str, mut fault: Fault) -> Reported {
        // Whoever runs a query may not be allowed to read the policy, so its text is not quoted to them.
        let (text, span, context) = match self.frames.first().filter(|_| self.parameters.is_some()) {
            Some(query) if !std::ptr::eq(query.text, text) => (query.text, query.call.clone(), ""),
            _ => (text, span, context),
        };
        if self.stopped || !self.reported.insert((text, span.start, fault.message.clone())) {
            return Reported;
        }
        fault.context = Some(context.to_owned()).filter(|context| !context.is_empty());
        fault.location = Some(Box::new(text.locate(span)));
        self.diagnostics.push(*fault);
        if self.diagnostics.len() >= MISTAKES {
            self.diagnostics
                .push(*self::fault(Problem::TooLarge, format!("checking stopped after {MISTAKES} mistakes")));
            self.stopped = true;
        }
        Reported
    }

    pub fn lookup(&self, name: &str) -> Option<&Option<Operand>> {
        let names = &self.frames.last()?.names;
        names.iter().rfind(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn note_entity(&mut self, name: &str, target: &EntityTable) {
        if let Some(frame) = self.frames.last() {
            self.uses.entity(&frame.place.owner, name, &target.table);
        }
    }

    pub fn note_member(&mut self, target: &EntityTable, name: &str, columns: &[String]) {
        if let Some(frame) = self.frames.last() {
            self.uses.member(&frame.place.owner, &target.table, name, columns);
        }
    }

    /// Checks every item, also after a mistake.
    pub fn each<I, T>(
        &mut self,
        items: impl IntoIterator<Item = I>,
        mut check: impl FnMut(&mut Self, I) -> Checked<T>,
    ) -> Checked<Vec<T>> {
        let mut results = Ok(Vec::new());
        for item in items {
            self.proceed()?;
            match (check(self, item), &mut results) {
                (Ok(result), Ok(results)) => results.push(result),
                _ => results = Err(Reported),
            }
        }
        results
    }
}
