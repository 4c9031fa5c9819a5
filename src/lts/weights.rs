//! The steps whose number is a weight and no rate: passive actions, and the `immediate` delays of an open system.
//!
//! The environment may add steps that compete with them, so their weights matter, and parallel ones add up. That is
//! what rates do. So each is a timed action with a name of a special form, and every bisimulation is a congruence for
//! them as it is for rates (Bernardo and Gorrieri, "A tutorial on EMPA", 1998).
//!
//! A closed system has neither. Its `immediate`s are one probabilistic `tau`, and a passive action is an error.

use super::{Builder, Label, LabelId, Lts, StateId, Timing, Transition, accurate_sum};
use crate::pace::Pace;

const PASSIVE: &str = "<passive> ";
const IMMEDIATE: [&str; 2] = ["<immediate ", ">"];

/// The name of a timed step with this action and pace.
pub fn name(action: &str, pace: Pace) -> String {
    match pace {
        Pace::Passive => format!("{PASSIVE}{action}"),
        Pace::Immediate(priority) => IMMEDIATE.join(&priority.to_string()),
        Pace::Untimed | Pace::Active => action.to_owned(),
    }
}

/// The action and pace of a timed step with this name.
pub fn parse(name: &str) -> (&str, Pace) {
    let priority = name.strip_prefix(IMMEDIATE[0]).and_then(|rest| rest.strip_suffix(IMMEDIATE[1])?.parse().ok());
    match (priority, name.strip_prefix(PASSIVE)) {
        (Some(priority @ ..=crate::limits::PRIORITY), _) => ("tau", Pace::Immediate(priority)),
        (_, Some(action)) => (action, Pace::Passive),
        _ => (name, Pace::Active),
    }
}

/// A timed step as a prefix. `spell` writes its action.
pub fn prefix(name: &str, number: &str, spell: impl FnOnce(&str) -> String) -> String {
    match parse(name) {
        (_, Pace::Immediate(1)) => format!("(immediate({number}))"),
        (_, Pace::Immediate(priority)) => format!("(immediate({number}, {priority}))"),
        ("tau", Pace::Passive) => format!("(tau, passive({number}))"),
        (action, Pace::Passive) => format!("({}, passive({number}))", spell(action)),
        ("tau", _) => format!("({number})"),
        (action, _) => format!("({}, {number})", spell(action)),
    }
}

impl Lts {
    /// Whether the immediate steps of a state are chosen by their weights, and leave nothing to a scheduler.
    pub fn is_tossed(&self, state: StateId) -> bool {
        self.outgoing(state).first().is_some_and(|step| matches!(self.labels[step.label].timing, Timing::Weighted(_)))
    }

    /// One of these steps as a prefix, if it has any.
    pub fn step_with_a_weight(&self) -> Option<String> {
        let label = self.find_label(|label| matches!(self.labels.pace(*label), Pace::Passive | Pace::Immediate(_)))?;
        Some(label.timing.describe(&self.labels[label.action].name))
    }
}

impl Builder {
    /// Makes a row of `immediate`s with one priority a choice by weight. That is one step with a distribution, unless
    /// some counter tells the branches apart.
    pub(super) fn toss(&mut self, row: &mut Vec<Transition>) {
        let weight = |label: Label| if let Timing::Rate(weight) = label.timing { weight } else { 0.0 };
        let weights: Vec<f64> = row.iter().map(|step| weight(self.labels[step.label])).collect();
        let largest = weights.iter().copied().fold(0.0, f64::max);
        let total = accurate_sum(weights.iter().map(|weight| weight / largest));
        let chances = weights.iter().map(|weight| (weight / largest / total).max(f64::MIN_POSITIVE));
        let marks: Vec<u64> = row.iter().map(|step| self.labels[self.labels[step.label].action].marks).collect();
        if marks.iter().all(|&own| own == marks[0]) {
            let support = row.drain(..).zip(chances).filter_map(|(step, chance)| Some((step.target.state()?, chance)));
            let target = self.target(support.collect());
            let label = if marks[0] == 0 { LabelId::TAU } else { self.labels.marked(LabelId::TAU, marks[0]) };
            return row.push(Transition { label, target });
        }
        for ((step, chance), marks) in row.iter_mut().zip(chances).zip(marks) {
            let action = self.labels.intern_action("tau", marks);
            step.label = self.labels.intern(action, Timing::Weighted(chance));
        }
    }
}
