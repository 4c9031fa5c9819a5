//! Temporal and modal formulas, once they have been checked. The checker writes them, and `logic` decides them.

use std::sync::Arc;

use crate::ids::id_type;
use crate::question::BasicKind;

id_type!(FormulaId);

/// A formula as a list of its parts, each after those that it is made of.
#[derive(Clone, Debug, Default)]
pub struct Formulas(Vec<Formula>);

/// Where a formula about paths stands for a condition on a state, it must hold of every path from there.
#[derive(Clone, Debug, PartialEq)]
pub enum Formula {
    Constant(bool),
    /// This column of the system's observations is not 0.
    Condition(usize),
    Does(Event),
    Not(FormulaId),
    And([FormulaId; 2]),
    Or([FormulaId; 2]),
    Next(FormulaId),
    Until([FormulaId; 2]),
    /// Some path from here has it.
    Possibly(FormulaId),
    Modal(Modality, FormulaId),
    /// The rate of the delays with this action into the states that have it.
    Rate(Arc<str>, FormulaId, Threshold),
    /// The probability that a distribution gives to the states that have it.
    Chance(FormulaId, Threshold),
    Compare(Box<Comparison>),
    /// The system can start here.
    Initial,
    /// It is no truth, but the value of a measure that adds something up.
    Reward(Box<Reward>),
    /// There is no `tau`.
    Stable,
    /// There is a rate.
    Delays,
    /// There is no urgent step.
    Observed,
}

/// What is earned per unit of time, and for each step that a counter counts. Each part is a number in a state.
#[derive(Clone, Debug, PartialEq)]
pub struct Reward {
    /// The rate, and then an impulse for each counter.
    pub parts: Vec<FormulaId>,
    pub counters: Vec<usize>,
}

/// What a step can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    /// Its action has this bit among its marks.
    Marked(usize),
    /// An immediate `tau`.
    Internal,
}

/// An operator of Hennessy-Milner logic, or one of those that the witnesses of weak relations add to it.
#[derive(Clone, Debug, PartialEq)]
pub enum Modality {
    /// `<a>`
    Step(Arc<str>),
    /// `<<a>>`
    WeakStep(Arc<str>),
    /// `<<>>`
    Silently,
    /// `<tau?>`
    MaybeTau,
    /// `<prob>`
    Toss,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Threshold {
    AtLeast(f64),
    Above(f64),
}

/// A measure, from the start or from any state. The parts that it reads in a state are state formulas.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quantity {
    Probability(FormulaId),
    Timed(TimedUntil),
    /// A [`Formula::Condition`] stands for the number in its column, and any other formula for 0 or 1. A goal of the
    /// form `eventually(c)` is reached in any state with `c`, even one with an immediate step.
    Basic(BasicKind<FormulaId, usize>),
    /// What a part is in the state itself, likewise. Only a [`Filter`] has this.
    State(FormulaId),
}

/// Which value of a measure is meant, where it depends on a scheduler.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extreme {
    Min,
    Max,
}

/// One number from the values that a quantity has in some states.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Filter {
    pub aggregate: Aggregate,
    pub states: FormulaId,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Aggregate {
    Min,
    Max,
    Average,
    Sum,
    /// The one value that they all have.
    Common,
    Count,
    ForAll,
    Exists,
}

impl Aggregate {
    pub const ALL: [(&str, Self); 8] = [
        ("min", Self::Min),
        ("max", Self::Max),
        ("avg", Self::Average),
        ("sum", Self::Sum),
        ("state", Self::Common),
        ("count", Self::Count),
        ("forall", Self::ForAll),
        ("exists", Self::Exists),
    ];

    /// Whether the values are those of a condition.
    pub fn takes_truths(self) -> bool {
        matches!(self, Self::Count | Self::ForAll | Self::Exists)
    }
}

/// The probability that `goal` holds at some time of an interval, and `before` in all earlier states; or that it does not.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimedUntil {
    pub before: FormulaId,
    pub goal: FormulaId,
    pub from: f64,
    /// It may be infinite.
    pub to: f64,
    pub is_negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    pub quantity: Quantity,
    pub threshold: Threshold,
    /// Whether the quantity is to miss the threshold. That is not the negation where it depends on a scheduler.
    pub is_below: bool,
    pub extreme: Option<Extreme>,
    parts: Vec<FormulaId>,
}

impl Quantity {
    pub fn is_a_probability(&self) -> bool {
        matches!(self, Self::Probability(_) | Self::Timed(_) | Self::Basic(BasicKind::Reach(..)))
    }
}

impl Comparison {
    pub fn new(quantity: Quantity, threshold: Threshold, is_below: bool) -> Self {
        let mut parts = Vec::new();
        match quantity {
            Quantity::Probability(formula) | Quantity::State(formula) => parts.push(formula),
            Quantity::Timed(until) => parts.extend([until.before, until.goal]),
            Quantity::Basic(kind) => _ = kind.map(|&part| parts.push(part), |_| ()),
        }
        Self { quantity, threshold, is_below, extreme: None, parts }
    }
}

impl Formula {
    pub fn parts(&self) -> &[FormulaId] {
        use Formula::*;
        match self {
            And(parts) | Or(parts) | Until(parts) => parts,
            Not(part) | Next(part) | Possibly(part) | Modal(_, part) | Rate(_, part, _) | Chance(part, _) => {
                std::slice::from_ref(part)
            }
            Compare(comparison) => &comparison.parts,
            Reward(reward) => &reward.parts,
            Constant(_) | Condition(_) | Does(_) | Initial | Stable | Delays | Observed => &[],
        }
    }
}

impl Formulas {
    pub fn add(&mut self, formula: Formula) -> FormulaId {
        debug_assert!(formula.parts().iter().all(|part| part.index() < self.0.len()));
        self.0.push(formula);
        FormulaId::new(self.0.len() - 1)
    }

    pub fn not(&mut self, part: FormulaId) -> FormulaId {
        self.add(Formula::Not(part))
    }

    pub fn eventually(&mut self, part: FormulaId) -> FormulaId {
        let anything = self.add(Formula::Constant(true));
        self.add(Formula::Until([anything, part]))
    }

    pub fn always(&mut self, part: FormulaId) -> FormulaId {
        let failure = self.not(part);
        let failing = self.eventually(failure);
        self.not(failing)
    }

    pub fn all(&self) -> &[Formula] {
        &self.0
    }

    /// The same formula for a system that has its conditions in other `columns`.
    pub fn in_columns(&self, columns: &[usize]) -> Self {
        let moved = |formula: &Formula| match *formula {
            Formula::Condition(column) => Formula::Condition(columns[column]),
            _ => formula.clone(),
        };
        Self(self.0.iter().map(moved).collect())
    }

    pub fn has_a_measure(&self) -> bool {
        self.0.iter().any(|formula| matches!(formula, Formula::Compare(_)))
    }

    /// Whether it reads one path alone, and nothing else that could have happened in its states.
    pub fn is_linear(&self) -> bool {
        use Formula::*;
        self.0
            .iter()
            .all(|it| matches!(it, Constant(_) | Condition(_) | Does(_) | Not(_) | And(_) | Or(_) | Next(_) | Until(_)))
    }

    /// For each part, whether its truth depends on the first state of a path alone.
    pub fn state_formulas(&self) -> Vec<bool> {
        let mut is_state = Vec::<bool>::new();
        for formula in &self.0 {
            is_state.push(match formula {
                Formula::Does(_) | Formula::Next(_) | Formula::Until(_) => false,
                Formula::Not(_) | Formula::And(_) | Formula::Or(_) => {
                    formula.parts().iter().all(|part| is_state[part.index()])
                }
                _ => true,
            });
        }
        is_state
    }

    /// Whether it stays true when paths are taken away: it claims of no path that it exists.
    pub fn is_universal(&self, root: FormulaId) -> bool {
        let is_state = self.state_formulas();
        // For each part, whether that holds of it, and whether it holds of its negation.
        let mut survives = Vec::<[bool; 2]>::new();
        for formula in &self.0 {
            let parts = formula.parts();
            let [plain, negated] = [0, 1].map(|sign| parts.iter().all(|part| survives[part.index()][sign]));
            survives.push(match formula {
                Formula::Not(_) => [negated, plain],
                Formula::Possibly(_) => [false, negated],
                Formula::Modal(..) | Formula::Rate(..) | Formula::Chance(..) => {
                    [plain, negated && is_state[parts[0].index()]]
                }
                _ => [plain, negated],
            });
        }
        survives[root.index()][0]
    }
}

impl std::ops::Index<FormulaId> for Formulas {
    type Output = Formula;

    fn index(&self, id: FormulaId) -> &Formula {
        &self.0[id.index()]
    }
}
