//! Turns what does not depend on the row into [`Fact`]s, and writes the functions that they call.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use super::function::GeneratedFunction;
use super::label;
use super::sql::{Substitutes, Writer};
use crate::lang::catalog::Type;
use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::ir::{Action, CURRENT, Expr, ExprNode, Input, Kind, Policy, Row, Set, SetSource};
use crate::lang::lists::position_of;
use crate::lang::optimise::{self, GuardedKeys, Keys};
use crate::lang::quote::{cast, literal, qualified, type_name};
use crate::lang::stored::{ActionCall, Environment, Fact, Lookup, Returns, Step, Token};

/// This is PostgreSQL's limit on a function's arguments, less those that the server's own call needs.
const MOST_PARAMETERS: usize = 98;

pub type StepId = usize;

/// Says whether a rule query's function gets a new name when its query changes.
#[derive(Clone, Copy, PartialEq)]
enum Naming {
    ByContent,
    Lasting,
}

/// Holds the steps of a whole policy, each stored once.
pub struct FactWriter<'a> {
    policy: &'a Policy,
    steps: Vec<Step<StepId>>,
    ids: HashMap<Step<StepId>, StepId>,
    /// Remembers steps by their expression's address. The entry keeps the expression alive.
    values: HashMap<*const ExprNode, (Expr, StepId)>,
    sets: HashMap<*const Set, (Rc<Set>, StepId)>,
    pub functions: BTreeMap<String, GeneratedFunction>,
    /// Holds the first failure. Writing SQL cannot stop halfway, so `compile` looks here and discards all of it.
    pub failure: Option<Diagnostic>,
}

impl<'a> FactWriter<'a> {
    pub fn new(policy: &'a Policy) -> Self {
        let (steps, ids, values, sets, functions) = Default::default();
        Self { policy, steps, ids, values, sets, functions, failure: None }
    }

    fn environment(&self) -> Environment {
        Environment { schemas: self.policy.schemas.clone(), time_zone: self.policy.time_zone.clone() }
    }

    pub fn add_function(&mut self, function: GeneratedFunction) -> String {
        let name = function.name.clone();
        self.functions.insert(name.clone(), function);
        name
    }

    /// Writes a token as a SQL constant.
    pub fn token(&mut self, token: &Token) -> String {
        match token.to_json() {
            Ok(json) => format!("{}::time_permissions.token", literal(&json)),
            Err(failure) => {
                self.failure.get_or_insert(failure);
                "<not a token>".into()
            }
        }
    }

    /// Generates the function through which the server calls an action's own, if it has one.
    pub fn action_call(&mut self, action: &Action) -> Option<ActionCall> {
        let function = action.function.as_ref()?;
        let key = match function.parameters.as_slice() {
            [key, _] => format!("{}, ", cast("$1", key)),
            _ => String::new(),
        };
        let call = format!("{}({key}$2)", qualified(&function.name));
        let function = self.add_function(GeneratedFunction::action(&action.name, &call));
        Some(ActionCall { function, environment: self.environment() })
    }

    /// Returns the steps that `root` needs, numbered in an order that depends on nothing else in the policy.
    pub fn fact(&self, label: String, root: StepId) -> Fact {
        let mut fact = Fact { label, steps: Vec::new() };
        self.copy(root, &mut fact.steps, &mut HashMap::new());
        fact
    }

    fn copy(&self, id: StepId, steps: &mut Vec<Step<usize>>, positions: &mut HashMap<StepId, usize>) -> usize {
        if let Some(position) = positions.get(&id) {
            return *position;
        }
        let step = self.steps[id].map(|operand| self.copy(*operand, steps, positions));
        steps.push(step);
        positions.insert(id, steps.len() - 1);
        steps.len() - 1
    }

    fn step(&mut self, step: Step<StepId>) -> StepId {
        *self.ids.entry(step).or_insert_with_key(|step| {
            self.steps.push(step.clone());
            self.steps.len() - 1
        })
    }

    /// Returns the step that tells whether a closed condition is true.
    pub fn condition(&mut self, condition: &Expr) -> StepId {
        self.simplified(&optimise::simplify(condition))
    }

    fn simplified(&mut self, condition: &Expr) -> StepId {
        let step = match &condition.kind {
            Kind::Literal(_) if condition.as_boolean() == Some(true) => Step::All(Vec::new()),
            Kind::Literal(_) => Step::Any(Vec::new()),
            Kind::And(parts) => Step::All(parts.iter().map(|part| self.simplified(part)).collect()),
            Kind::Or(parts) => Step::Any(parts.iter().map(|part| self.simplified(part)).collect()),
            Kind::Not(inner) if let Some(test) = self.never_null(inner) => Step::Not(test),
            Kind::Case { condition, then, otherwise }
                if then.as_boolean() == Some(false) && otherwise.as_boolean() == Some(true) =>
            {
                Step::Not(self.simplified(condition))
            }
            _ if let Some(test) = self.never_null(condition) => return test,
            _ => Step::IsTrue(self.value(condition)),
        };
        self.step(step)
    }

    /// Returns the step for a test that the server decides without SQL, if it is one.
    fn never_null(&mut self, test: &Expr) -> Option<StepId> {
        let step = match &test.kind {
            Kind::Input(Input::ChecksOff) => Step::ChecksOff,
            Kind::Input(Input::SystemMode) => Step::SystemMode,
            Kind::IsNull(value) => Step::IsNull(self.value(value)),
            Kind::InSet { value, set } if let (Kind::Literal(Some(text)), Type::Text) = (&value.kind, &set.ty) => {
                Step::Has(self.set(set), text.clone())
            }
            _ => return None,
        };
        Some(self.step(step))
    }

    /// Returns the step for the value of a closed expression.
    pub fn value(&mut self, value: &Expr) -> StepId {
        let address: *const ExprNode = &**value;
        if let Some((_, id)) = self.values.get(&address) {
            return *id;
        }
        let id = self.never_null(value).unwrap_or_else(|| self.new_value(value));
        self.values.insert(address, (value.clone(), id));
        id
    }

    fn new_value(&mut self, value: &Expr) -> StepId {
        let policy = self.policy;
        let step = match &value.kind {
            Kind::Input(Input::ClaimedUser { element }) => Step::ClaimedUser(*element),
            Kind::Input(Input::Now) => Step::Now(policy.time_zone.clone()),
            Kind::Input(Input::Today) => Step::Today(policy.time_zone.clone()),
            Kind::Input(Input::UserKey(part)) if let Some(lookup) = policy.user_key(*part) => {
                return self.value(lookup);
            }
            Kind::Case { condition, then, otherwise } => {
                Step::Choose(self.condition(condition), self.value(then), self.value(otherwise))
            }
            _ => return self.per_row(value).0,
        };
        self.step(step)
    }

    /// Returns the step of a rule query for an expression, and the row's columns that it takes after the facts it
    /// needs.
    pub fn per_row(&mut self, value: &Expr) -> (StepId, Vec<Expr>) {
        self.lookup((&label::value(value), Naming::ByContent), Returns::Value, &value.ty, |writer| match &value.kind {
            Kind::Scalar(select) if select.columns.iter().all(|(_, column)| column.ty == value.ty) => {
                writer.select(select)
            }
            _ => format!("SELECT {}", cast(&writer.written_out(value), &value.ty)),
        })
    }

    /// Returns the step for the members of a closed set.
    pub fn set(&mut self, set: &Rc<Set>) -> StepId {
        if let Some((_, id)) = self.sets.get(&Rc::as_ptr(set)) {
            return *id;
        }
        let id = match &set.source {
            SetSource::Roles(query) if set.ty == Type::Text => {
                let query = query.as_ref().map(|query| self.set(query));
                self.step(Step::Roles(query))
            }
            SetSource::Roles(_) => {
                let roles = self.policy.roles.clone();
                self.lookup((&label::set(set), Naming::ByContent), Returns::Set, &set.ty, |writer| {
                    writer.set_as(&roles, &set.ty)
                })
                .0
            }
            _ => {
                let naming = if set.name.is_some() { Naming::Lasting } else { Naming::ByContent };
                self.lookup((&label::set(set), naming), Returns::Set, &set.ty, |writer| writer.set_written_out(set)).0
            }
        };
        self.sets.insert(Rc::as_ptr(set), (set.clone(), id));
        id
    }

    pub fn union(&mut self, parts: &[GuardedKeys]) -> StepId {
        let parts = parts.iter().map(|part| (self.condition(&part.guard), self.keys(&part.keys))).collect();
        self.step(Step::Union(parts))
    }

    fn keys(&mut self, keys: &Keys) -> StepId {
        match keys {
            Keys::One(value) => self.value(value),
            Keys::Set(set) => self.set(set),
            Keys::Parents { row, key, condition } => {
                let query = |writer: &mut Writer| writer.parents(row, key, condition);
                self.lookup((&label::keys(keys), Naming::ByContent), Returns::Parents, &key.ty, query).0
            }
        }
    }

    fn lookup(
        &mut self,
        (label, naming): (&str, Naming),
        returns: Returns,
        ty: &Type,
        query: impl Fn(&mut Writer) -> String,
    ) -> (StepId, Vec<Expr>) {
        let mut parameters = FunctionParameters { facts: self, with: Vec::new(), columns: Vec::new(), user_sql: false };
        let mut sql = query(&mut Writer::new(&mut parameters));
        if !parameters.columns.is_empty() {
            // The columns are numbered after the facts, and only now is it known how many those are.
            sql = query(&mut Writer::new(&mut parameters));
        }
        let FunctionParameters { with, columns, user_sql, .. } = parameters;
        let (with, mut types): (Vec<StepId>, Vec<String>) = with.into_iter().unzip();
        types.extend(columns.iter().map(|column| type_name(&column.ty)));
        if types.len() > MOST_PARAMETERS {
            let message = "one rule query depends on more values and sets than a SQL function can take";
            self.failure
                .get_or_insert(Diagnostic::new(Problem::TooComplex, message).hint("Split it into several sets."));
        }
        let function = GeneratedFunction::lookup(label, &types, &type_name(ty), &sql, user_sql);
        // The columns of one set share its label, so another may have the name already.
        let is_free = |lasting: &GeneratedFunction| self.functions.get(&lasting.name).is_none_or(|it| it == lasting);
        let lasting = (naming == Naming::Lasting).then(|| function.replaceable(label)).filter(is_free);
        let function = self.add_function(lasting.unwrap_or(function));
        let user_sql = user_sql.then(|| self.environment());
        (self.step(Step::Lookup(Lookup { function, returns, with, user_sql })), columns)
    }
}

/// Inside a generated function, other facts and the row's columns are parameters. The function is thus plain SQL
/// with its caller's rights, and calling it directly gains nothing.
struct FunctionParameters<'f, 'a> {
    facts: &'f mut FactWriter<'a>,
    with: Vec<(StepId, String)>,
    columns: Vec<Expr>,
    user_sql: bool,
}

impl Substitutes for FunctionParameters<'_, '_> {
    fn value(&mut self, value: &Expr) -> Option<String> {
        let position = match &value.kind {
            Kind::Column { row: Row::Bound { variable: CURRENT, .. }, .. } => {
                self.with.len() + position_of(&mut self.columns, value.clone())
            }
            _ if value.is_closed() && optimise::reaches_outside(value) && !value.holds_aggregate() => {
                position_of(&mut self.with, (self.facts.value(value), type_name(&value.ty)))
            }
            _ => return None,
        };
        Some(cast(&format!("${}", position + 1), &value.ty))
    }

    fn array(&mut self, set: &Rc<Set>) -> Option<String> {
        set.footprint.variables.is_empty().then(|| {
            let parameter = (self.facts.set(set), format!("{}[]", type_name(&set.ty)));
            format!("${}", position_of(&mut self.with, parameter) + 1)
        })
    }

    fn note_user_sql(&mut self) {
        self.user_sql = true;
    }
}
