//! Works out three-valued logic over tests whose values may not be known.

use super::expr::{Comparison, Expr, Kind};

/// Holds the values that a condition may have. `None` is SQL's unknown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outcomes(u8);

type Outcome = Option<bool>;

impl Outcomes {
    pub const ANY: Self = Self(0b111);

    pub fn only(outcome: Outcome) -> Self {
        Self(outcome.map_or(4, |truth| if truth { 1 } else { 2 }))
    }

    pub fn allows(self, outcome: Outcome) -> bool {
        self.0 & Self::only(outcome).0 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Outcome> + Clone {
        [Some(true), Some(false), None].into_iter().filter(move |outcome| self.allows(*outcome))
    }

    /// Tells whether the condition is true, if that is settled.
    pub fn holds(self) -> Option<bool> {
        if self == Self::only(Some(true)) { Some(true) } else { (!self.allows(Some(true))).then_some(false) }
    }

    /// `test` gives the outcomes of each part that is not made of further conditions.
    /// No outcome is missed; but as parts count as independent, `A Or Not A` seems able to be false.
    pub fn of(condition: &Expr, test: &mut dyn FnMut(&Expr) -> Self) -> Self {
        match &condition.kind {
            Kind::Literal(_) => Self::only(condition.as_boolean()),
            Kind::And(parts) => Self::junction(parts, false, |part| Self::of(part, test)),
            Kind::Or(parts) => Self::junction(parts, true, |part| Self::of(part, test)),
            Kind::Not(inner) => Self::of(inner, test).negated(),
            Kind::Case { condition, then, otherwise } => match Self::of(condition, test).holds() {
                Some(taken) => Self::of(if taken { then } else { otherwise }, test),
                None => Self::of(then, test).iter().chain(Self::of(otherwise, test).iter()).collect(),
            },
            Kind::Compare { operator: operator @ (Comparison::Equal | Comparison::NotEqual), left, right }
                if let Some((truth, other)) =
                    left.as_boolean().map(|truth| (truth, right)).or(right.as_boolean().map(|truth| (truth, left))) =>
            {
                let outcomes = Self::of(other, test);
                if truth == (*operator == Comparison::Equal) { outcomes } else { outcomes.negated() }
            }
            _ => test(condition),
        }
    }

    pub fn negated(self) -> Self {
        self.iter().map(|outcome| outcome.map(|truth| !truth)).collect()
    }

    /// Joins the outcomes of the parts. `decisive` is the value that settles the result: false for And, true for Or.
    pub fn junction(parts: &[Expr], decisive: bool, mut outcomes: impl FnMut(&Expr) -> Self) -> Self {
        let join = move |left: Outcome, right: Outcome| {
            if left == Some(decisive) || right == Some(decisive) { Some(decisive) } else { left.and(right) }
        };
        let mut so_far = Self::only(Some(!decisive));
        for part in parts {
            if so_far == Self::only(Some(decisive)) {
                break;
            }
            let next = outcomes(part);
            so_far = so_far.iter().flat_map(|left| next.iter().map(move |right| join(left, right))).collect();
        }
        so_far
    }
}

impl FromIterator<Outcome> for Outcomes {
    fn from_iter<I: IntoIterator<Item = Outcome>>(outcomes: I) -> Self {
        Self(outcomes.into_iter().fold(0, |bits, outcome| bits | Self::only(outcome).0))
    }
}
