//! Why two systems differ.
//!
//! The search starts from the quotient that gave the verdict, and so cannot change it. It looks first for a trace after
//! which the sides can be told apart at a glance, and then for a modal formula. Each search has a fixed allowance.

mod distinguish;
mod formula;
mod game;
mod levels;
mod replay;
#[cfg(test)]
mod tests;
mod text;
mod trace;

use serde::Serialize;

pub use formula::ModalFormula;

use super::observed::Observed;
use super::refine::WORK_PER_TICK;
use super::{Comparison, Equivalence};
use crate::limits;
use crate::lts::{Action, ActionId, Lts, StateId};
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
    fn other(self) -> Self {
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
    },
    /// The searches used up their allowance, or were interrupted.
    Unexplained,
}

/// Both sides can take the `steps`. Then `side` can be in a `state` that differs from all that the other can be in.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct DistinguishingTrace {
    /// Unless the relation is `strong`, `tau` steps may come anywhere, and are not listed.
    pub steps: Vec<TraceStep>,
    pub side: Which,
    pub state: Option<String>,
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
        match &self.quotient.labels[action] {
            Action { name, marks: 0 } => name.clone(),
            Action { name, marks } => format!("{name}#{marks}"),
        }
    }

    /// Whether only the congruence's condition on first steps fails.
    fn only_roots_differ(&self) -> bool {
        self.comparison.options.relation == Equivalence::Congruence && !self.comparison.coarser.is_empty()
    }
}

fn has_tau(lts: &Lts, state: StateId) -> bool {
    lts.outgoing(state).iter().any(|step| lts.labels.is_urgent(step.label, false))
}

impl Comparison {
    /// Why the left and the right side differ, or None if they do not.
    pub fn witness(&self, sides: [Side; 2], monitor: &dyn Monitor) -> Option<Witness> {
        if self.equivalent {
            return None;
        }
        let context = self.context();
        let allowance = || SearchAllowance { left: limits::explanation_work(self.pair.lts.size()), monitor };
        let (reason, text) = if let Some(found) = trace::search(&context, &mut allowance()) {
            let trace = replay::name_states(found, &context, sides, &mut allowance());
            let text = text::trace(&trace, sides, context.abstracts && self.pair.lts.has_internal_step());
            (Reason::Trace(trace), text)
        } else if let Some((side, nodes)) = distinguish::search(&context, &mut allowance()) {
            let text = text::formula(side, &nodes, sides);
            (Reason::Formula { side, formula: formula::print(&nodes, nodes.len() - 1).join("\n"), nodes }, text)
        } else {
            (Reason::Unexplained, "The search for a short explanation was given up.".to_owned())
        };
        Some(Witness {
            text: text + &text::remarks(self),
            reason,
            coarser: self.coarser.iter().map(|relation| relation.name()).collect(),
            holds_without_timelock: self.only_without_timelock,
        })
    }

    fn context(&self) -> WitnessContext<'_> {
        let quotient = &self.reduced.lts;
        let abstracts = self.options.relation != Equivalence::Strong;
        let observed = Observed::new(&quotient.observations, self.options.observe);
        WitnessContext { comparison: self, quotient, observed, abstracts, timelock: abstracts && self.options.timelock }
    }
}
