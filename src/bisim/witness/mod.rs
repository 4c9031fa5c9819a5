//! Why two systems differ.
//!
//! The search starts from the quotient that gave the verdict, and so cannot change it. It looks first for a trace after
//! which the sides can be told apart at a glance, and then for a modal formula. Each search has a fixed allowance.

mod distinguish;
#[cfg(test)]
pub mod evaluator;
mod formula;
mod game;
mod levels;
mod refutation;
mod replay;
#[cfg(test)]
mod tests;
mod text;
mod trace;

use std::collections::BTreeMap;

use serde::Serialize;

pub use formula::ModalFormula;

use super::observed::Observed;
use super::pair::DisjointUnion;
use super::pairs::PairGame;
use super::refine::WORK_PER_TICK;
use super::{Comparison, Equivalence};
use crate::limits;
use crate::lts::{Action, ActionId, LabelId, Lts, StateId};
use crate::monitor::Monitor;

/// How the user knows one of the two systems.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub name: &'a str,
    pub state_name: &'a dyn Fn(StateId) -> String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Which {
    Left,
    Right,
}

impl Which {
    pub fn other(self) -> Self {
        if self == Self::Left { Self::Right } else { Self::Left }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Witness {
    /// The whole explanation, in lines, without a last line end.
    pub text: String,
    #[serde(flatten)]
    pub reason: Reason,
    /// The names of the coarser relations that do hold.
    pub coarser: Vec<&'static str>,
    pub holds_without_timelock: bool,
    /// The free names that are identified, each with the one that it is taken for.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub substitution: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Reason {
    Trace(DistinguishingTrace),
    /// The last of the `nodes` holds on `side` and not on the other. Each node refers to earlier ones only.
    Formula {
        side: Which,
        formula: String,
        nodes: Vec<ModalFormula>,
        /// The steps of one play that follows the formula inwards.
        way: Vec<Turn>,
    },
    /// The searches used up their allowance, or were interrupted.
    Unexplained,
}

/// A step of one side, which the other answers if it can.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Turn {
    pub side: Which,
    pub step: TraceStep,
}

/// Both sides can take the `steps`. Then `side` can be in a `state` that differs from all that the other can be in.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct DistinguishingTrace {
    /// Unless the relation is `strong`, `tau` steps may come anywhere, and are not listed.
    pub steps: Vec<TraceStep>,
    pub side: Which,
    pub state: Option<String>,
    /// The steps by which `side` gets there, with every `tau`.
    pub way: Vec<TraceStep>,
    /// The same for the other side, to a state that shows what it has instead.
    pub other_way: Vec<TraceStep>,
    /// The first few.
    pub other_states: Vec<String>,
    pub other_state_count: usize,
    pub difference: Difference,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TraceStep {
    Action(String),
    /// At any rate. A plain delay has the action `tau`.
    Delay(String),
}

/// What the one state has, against what the other side's states have.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub enum Difference {
    /// It can do the action and none of them can, or it cannot and all of them can.
    Action { action: String, can: bool },
    /// The total rate of one timed action, or of plain delays under the name `tau`.
    Rate { action: String, rate: f64, others: Vec<f64> },
    /// How many timers of one distribution and age are running.
    Timers { timer: String, count: f64, others: Vec<f64> },
    /// Whether some timers have just been stopped or started, as the action says by which time passes.
    Passage { action: String, has: bool },
    /// None in a state where observables are never read.
    Observable { name: String, value: Option<f64>, others: Vec<Option<f64>> },
    /// It lets time pass and none of them does, or it never does and all of them can come to.
    Time { passes: bool },
    /// It starts with a `tau`, and the other side cannot.
    FirstTau,
}

/// The steps that a search may still take.
struct SearchAllowance<'a> {
    left: usize,
    monitor: &'a dyn Monitor,
}

impl SearchAllowance<'_> {
    #[inline]
    fn spend(&mut self, work: usize) -> Option<()> {
        let before = self.left / WORK_PER_TICK;
        self.left = self.left.checked_sub(work)?;
        (self.left / WORK_PER_TICK == before || !self.monitor.cancelled()).then_some(())
    }
}

/// What both searches work on.
struct WitnessContext<'a> {
    comparison: &'a Comparison,
    quotient: &'a Lts,
    observed: Option<Observed<'a>>,
    /// Whether `tau` is silent.
    abstracts: bool,
    timelock: bool,
}

impl WitnessContext<'_> {
    fn action_name(&self, action: ActionId) -> String {
        action_name(self.quotient, action)
    }

    /// Whether only the congruence's condition on first steps fails.
    fn only_roots_differ(&self) -> bool {
        self.comparison.options.relation == Equivalence::Congruence && !self.comparison.coarser.is_empty()
    }
}

fn action_name(lts: &Lts, action: ActionId) -> String {
    match &lts.labels[action] {
        plain if plain.marks == 0 || plain.is_of_timers() => plain.name.clone(),
        Action { name, marks } => format!("{name}#{marks}"),
    }
}

impl Witness {
    fn new(reason: Reason, text: String) -> Self {
        Self { text, reason, coarser: Vec::new(), holds_without_timelock: false, substitution: BTreeMap::new() }
    }

    pub fn unexplained() -> Self {
        Self::new(Reason::Unexplained, "The search for a short explanation was given up.".to_owned())
    }

    fn of_trace(trace: DistinguishingTrace, sides: [Side; 2], has_silent_steps: bool) -> Self {
        let text = text::trace(&trace, sides, has_silent_steps);
        Self::new(Reason::Trace(trace), text)
    }

    fn of_formula(side: Which, nodes: Vec<ModalFormula>, sides: [Side; 2]) -> Self {
        let play = formula::Play::of(side, &nodes);
        let text = text::formula(side, &nodes, &play, sides);
        let formula = formula::print(&nodes, nodes.len() - 1).join("\n");
        Self::new(Reason::Formula { side, formula, nodes, way: play.turns }, text)
    }

    /// Adds that the sides are related by the `coarser` relations, and perhaps by their own one without `--timelock`.
    pub fn with_remarks(self, relation: Equivalence, coarser: &[Equivalence], holds_without_timelock: bool) -> Self {
        let text = self.text + &text::remarks(relation, coarser, holds_without_timelock);
        Self { text, coarser: coarser.iter().map(|relation| relation.name()).collect(), holds_without_timelock, ..self }
    }

    /// Adds that the left side does refine the right.
    pub fn with_converse(self, sides: [Side; 2]) -> Self {
        Self { text: self.text + &text::converse(sides), ..self }
    }

    /// Adds that the difference only shows once these free names are identified.
    pub fn under(self, substitution: BTreeMap<String, String>) -> Self {
        Self { text: text::substitution(&substitution) + &self.text, substitution, ..self }
    }
}

/// The witness for a path of the `leader` whose last step the other side cannot follow.
pub(super) fn of_lost_path(
    pair: &DisjointUnion,
    path: &[LabelId],
    leader: Which,
    abstracts: bool,
    sides: [Side; 2],
    monitor: &dyn Monitor,
) -> Witness {
    let lts = &pair.lts;
    let Some((&last, before)) = path.split_last() else { return Witness::unexplained() };
    let listed = before.iter().filter(|&&label| !abstracts || label != LabelId::TAU);
    let difference = Difference::Action { action: action_name(lts, lts.labels[last].action), can: true };
    let replay =
        replay::Replay { pair, events: listed.map(|&label| trace::event(lts, label)).collect(), abstracts, sides };
    let can = |state| lts.outgoing(state).iter().any(|step| step.label == last);
    let mut allowance = SearchAllowance { left: limits::explanation_work(lts.size()), monitor };
    Witness::of_trace(
        replay.run(leader, difference, &can, &|_| false, &mut allowance),
        sides,
        abstracts && lts.has_internal_step(),
    )
}

/// The witness for a simulation that the `game` on `lts` has refuted. The `starts` are the leader's and the other's.
pub(super) fn of_refutation(
    game: &PairGame,
    lts: &Lts,
    starts: &[Vec<(StateId, f64)>; 2],
    leader: Which,
    abstracts: bool,
    sides: [Side; 2],
    monitor: &dyn Monitor,
) -> Witness {
    let allowance = SearchAllowance { left: limits::explanation_work(lts.size()), monitor };
    let nodes = refutation::formula(game, lts, starts, abstracts, allowance);
    nodes.map_or_else(Witness::unexplained, |nodes| Witness::of_formula(leader, nodes, sides))
}

fn has_tau(lts: &Lts, state: StateId) -> bool {
    lts.outgoing(state).iter().any(|step| lts.labels.is_urgent(step.label, false))
}

impl Comparison {
    /// Why the left and the right side differ, or None if they do not.
    pub fn witness(&self, sides: [Side; 2], monitor: &dyn Monitor) -> Option<Witness> {
        let remarked =
            |witness: Witness| witness.with_remarks(self.options.relation, &self.coarser, self.only_without_timelock);
        self.bare_witness(sides, monitor).map(remarked)
    }

    /// The same without the remarks on other relations.
    pub(super) fn bare_witness(&self, sides: [Side; 2], monitor: &dyn Monitor) -> Option<Witness> {
        if self.equivalent {
            return None;
        }
        let context = self.context();
        let allowance = || SearchAllowance { left: limits::explanation_work(self.pair.lts.size()), monitor };
        Some(if let Some(found) = trace::search(&context, &mut allowance()) {
            let trace = replay::name_states(found, &context, sides, &mut allowance());
            Witness::of_trace(trace, sides, context.abstracts && self.pair.lts.has_internal_step())
        } else if let Some((side, nodes)) = distinguish::search(&context, &mut allowance()) {
            Witness::of_formula(side, nodes, sides)
        } else {
            Witness::unexplained()
        })
    }

    fn context(&self) -> WitnessContext<'_> {
        let quotient = &self.reduced.lts;
        let abstracts = self.options.relation != Equivalence::Strong;
        let observed = Observed::new(&quotient.observations, self.options.observe);
        WitnessContext { comparison: self, quotient, observed, abstracts, timelock: abstracts && self.options.timelock }
    }
}
