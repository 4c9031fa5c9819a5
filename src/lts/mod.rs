//! Transition systems with actions, rates and probabilistic targets, and their file formats.

pub mod aut;
mod builder;
mod compose;
mod discrete;
pub mod drn;
pub mod imc;
pub mod nominal;
mod output;
pub mod picture;
#[cfg(test)]
pub mod samples;
mod search;
pub mod timers;
mod untimed;
pub mod weights;

pub use builder::{Builder, Labels};
pub use compose::{Composition, Role};
pub use output::{abridge, squeezed};
pub use search::Trace;

use crate::ids::id_type;
use crate::interner::Interner;
use crate::rows::CompressedRows;

id_type!(StateId);
id_type!(ActionId);
id_type!(LabelId);
id_type!(
    /// A row of [`Observations::rows`].
    ObservationId
);

impl ActionId {
    /// `tau` on an immediate transition, and no action at all on a delay.
    pub const TAU: Self = Self(0);
}

impl LabelId {
    /// The immediate `tau`.
    pub const TAU: Self = Self(0);
}

impl ObservationId {
    /// Of a state with an urgent step, where observables are not read.
    pub const NONE: Self = Self(u32::MAX);
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Action {
    /// As it prints. A hidden action that a measure counts is `tau` with marks, and is not [`ActionId::TAU`].
    pub name: String,
    /// Bit `i` is set if the throughput counter `i` counts this action.
    pub marks: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Label {
    pub action: ActionId,
    pub timing: Timing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timing {
    Immediate,
    /// Positive and finite.
    Rate(f64),
    /// The end of a general delay or clock, which the action's name describes. Only `explore` meets these.
    General,
    /// Immediate, and chosen in proportion to this weight, whatever the scheduler. A closed system that is generated
    /// for the uniform scheduler has these in place of `Immediate`, and any has them for the `immediate` delays that a
    /// counter tells apart. No state has both kinds.
    Weighted(f64),
}

impl Timing {
    #[inline]
    pub fn is_immediate(self) -> bool {
        matches!(self, Timing::Immediate | Timing::Weighted(_))
    }
}

/// A state, or a distribution over two or more states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Target(u32);

impl Target {
    const SPREAD: u32 = 1 << 31;
    /// How many states a system can have.
    pub const MAX_STATES: usize = Self::SPREAD as usize - 1;

    /// The one state, unless this is a distribution.
    #[inline(always)]
    pub fn state(self) -> Option<StateId> {
        (self.0 < Self::SPREAD).then_some(StateId(self.0))
    }

    /// The place in [`Lts::distributions`], unless this is a state.
    #[inline(always)]
    pub fn distribution(self) -> Option<usize> {
        self.0.checked_sub(Self::SPREAD).map(|index| index as usize)
    }
}

impl From<StateId> for Target {
    #[inline(always)]
    fn from(state: StateId) -> Self {
        Self(state.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Transition {
    pub label: LabelId,
    pub target: Target,
}

/// The values of some state expressions in every state.
#[derive(Clone, Debug, Default)]
pub struct Observations {
    pub names: Vec<String>,
    /// The distinct combinations of values, each with one value per name.
    pub rows: Vec<Box<[f64]>>,
    /// One per state, or empty if there are no names.
    pub of_state: Vec<ObservationId>,
}

impl Observations {
    /// None where observables are not read.
    pub fn of(&self, state: StateId) -> Option<&[f64]> {
        self.rows.get(self.of_state.get(state.index())?.index()).map(|row| &**row)
    }

    /// For a system that has only these states, in this order.
    pub fn select(&self, states: &[StateId]) -> Self {
        let of_state = states.iter().filter_map(|state| self.of_state.get(state.index())).copied().collect();
        Self { names: self.names.clone(), rows: self.rows.clone(), of_state }
    }
}

/// A reward for time and for steps, in columns of the [`Observations`]. None of its values is negative.
#[derive(Clone, Debug)]
pub struct Earnings {
    /// What a state without an immediate step earns per unit of time.
    pub rate: usize,
    /// Each counter, with what a step that it counts earns from each state.
    pub impulses: Vec<(usize, usize)>,
}

impl Earnings {
    /// Stands for the earnings where a measure has a counter.
    pub const COUNTER: usize = crate::limits::COUNTERS;

    /// What a step with these marks earns, from a state with these `values`.
    pub fn impulse(&self, marks: u64, values: &[f64]) -> f64 {
        self.impulses.iter().filter(|(counter, _)| marks >> counter & 1 == 1).fold(0.0, |sum, it| sum + values[it.1])
    }
}

/// The distinct rows of some [`Observations`] that are being made. Values are compared bit for bit.
#[derive(Default)]
pub struct DistinctRows(Interner<Box<[u64]>>);

impl DistinctRows {
    pub fn intern(&mut self, row: impl Iterator<Item = f64>) -> ObservationId {
        let bits: smallvec::SmallVec<[u64; 8]> = row.map(f64::to_bits).collect();
        ObservationId::new(self.0.get_index_of(&bits[..]).unwrap_or_else(|| self.0.insert_full(bits[..].into()).0))
    }

    pub fn finish(self) -> Vec<Box<[f64]>> {
        self.0.into_iter().map(|row| row.into_iter().map(f64::from_bits).collect()).collect()
    }
}

/// A transition system, in compressed rows.
///
/// A state has one transition per action, kind of timing and target: parallel rates have been added up.
/// Only an immediate transition can have a distribution for its target. Maximal progress has been
/// applied, so a state with an urgent step has immediate transitions only.
#[derive(Clone, Debug)]
pub struct Lts {
    pub initial: Target,
    /// Whether every immediate transition is urgent, and not only those named `tau`.
    pub closed: bool,
    pub labels: Labels,
    pub observations: Observations,
    /// Whether the time is the number of steps. See [`discrete`].
    pub is_discrete: bool,
    pub earnings: Option<Earnings>,
    /// A row for each state.
    transitions: CompressedRows<Transition>,
    /// Each is sorted by state, and its probabilities are positive and add up to 1.
    distributions: Vec<Box<[(StateId, f64)]>>,
    is_prefix: bool,
}

impl Lts {
    /// Whether it is only what a search had built when it was looked at or ended. Its targets can then be states
    /// beyond its own, of which nothing is known. Only `logic` meets these.
    pub fn is_prefix(&self) -> bool {
        self.is_prefix
    }

    pub fn state_count(&self) -> usize {
        self.transitions.row_count()
    }

    pub fn transition_count(&self) -> usize {
        self.transitions().len()
    }

    /// States and transitions together, as a measure of the work that one pass takes.
    pub fn size(&self) -> usize {
        self.state_count() + self.transition_count()
    }

    /// Of all states, one row after another.
    pub fn transitions(&self) -> &[Transition] {
        self.transitions.items()
    }

    pub fn distributions(&self) -> &[Box<[(StateId, f64)]>] {
        &self.distributions
    }

    /// Whether any transition is [`LabelId::TAU`].
    pub fn has_internal_step(&self) -> bool {
        self.transitions().iter().any(|step| step.label == LabelId::TAU)
    }

    /// A label of this kind that some transition carries.
    pub fn find_label(&self, wanted: impl Fn(&Label) -> bool) -> Option<Label> {
        self.labels.all().iter().find(|label| wanted(label))?;
        self.transitions().iter().map(|step| self.labels[step.label]).find(wanted)
    }

    pub fn states(&self) -> impl DoubleEndedIterator<Item = StateId> + ExactSizeIterator + use<> {
        (0..self.state_count() as u32).map(StateId)
    }

    #[inline]
    pub fn outgoing(&self, state: StateId) -> &[Transition] {
        &self.transitions[state.index()]
    }

    /// The states of a target, each with its probability.
    #[inline]
    pub fn support(&self, target: Target) -> impl Iterator<Item = (StateId, f64)> {
        let spread: &[(StateId, f64)] = match target.state() {
            Some(_) => &[],
            None => &self.distributions[(target.0 - Target::SPREAD) as usize],
        };
        target.state().map(|state| (state, 1.0)).into_iter().chain(spread.iter().copied())
    }

    fn has_target(&self, target: Target) -> bool {
        match target.state() {
            Some(state) => state.index() < self.state_count(),
            None => target.distribution().is_some_and(|index| index < self.distributions.len()),
        }
    }

    /// Whether any target is a distribution.
    pub fn is_probabilistic(&self) -> bool {
        !self.distributions.is_empty()
    }
}

/// A sum whose error does not grow with the number of its terms (Neumaier's form of Kahan summation, 1974).
#[inline]
pub fn accurate_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (sum, lost) = terms.fold((0.0f64, 0.0), |(sum, lost), term| {
        let next = sum + term;
        (next, lost + if sum.abs() >= term.abs() { (sum - next) + term } else { (term - next) + sum })
    });
    sum + lost
}
