//! Systems in discrete time: Markov chains (DTMCs) and Markov decision processes (MDPs).
//!
//! The rates of a state add up to 1, and so are probabilities. A chain with those rates stays in each state for one unit
//! of time on average, so every measure without a time bound has the same value in both. An immediate step takes a unit
//! of time too, which [`Lts::with_ticks`] spells out.

use super::{Label, LabelId, Lts, StateId, Timing, Transition, accurate_sum};
use crate::diagnostic::{Error, Result};
use crate::rows::CompressedRows;

impl Lts {
    /// Puts the system in discrete time, in which each rate becomes its share in those of its state.
    pub fn count_steps(&mut self) {
        self.is_discrete = true;
        for state in 0..self.state_count() {
            let row = self.transitions.row_mut(state);
            let rate =
                |step: &Transition| if let Timing::Rate(rate) = self.labels[step.label].timing { rate } else { 0.0 };
            let total = accurate_sum(row.iter().map(rate));
            if total == 0.0 || (total - 1.0).abs() <= f64::EPSILON {
                continue;
            }
            for step in row {
                if let Label { action, timing: Timing::Rate(rate) } = self.labels[step.label] {
                    step.label = self.labels.intern(action, Timing::Rate((rate / total).max(f64::MIN_POSITIVE)));
                }
            }
        }
    }

    /// The closed system in which every state waits at rate 1, for a *tick*, before it takes an immediate step.
    ///
    /// A choice among such steps moves to a new state, to which a tick with these `marks` leads. It also gives the state
    /// that each new one comes from.
    pub fn with_ticks(mut self, marks: u64) -> Result<(Self, Vec<StateId>)> {
        self.is_discrete = true;
        let mut choosers = Vec::new();
        if self.find_label(|label| label.timing.is_immediate()).is_none() {
            return Ok((self, choosers));
        } else if self.size() + self.distributions.iter().map(|it| it.len()).sum::<usize>()
            > super::Target::MAX_STATES / 2
        {
            return Err(Error::limit("the system is too large to be solved in discrete time"));
        }
        let mut labels = self.labels.clone();
        let tick = labels.marked(LabelId::TAU, marks);
        let tick = labels.intern(labels[tick].action, Timing::Rate(1.0));
        let mut rows = CompressedRows::with_capacity(2 * self.state_count(), self.size());
        for state in self.states() {
            match *self.outgoing(state) {
                [first, _, ..] if labels[first.label].timing.is_immediate() => {
                    rows.push(Transition {
                        label: tick,
                        target: StateId::new(self.state_count() + choosers.len()).into(),
                    });
                    choosers.push(state);
                }
                [only] if labels[only.label].timing.is_immediate() => {
                    for (next, probability) in self.support(only.target) {
                        let label = labels.intern(labels[only.label].action, Timing::Rate(probability));
                        rows.push(Transition { label, target: next.into() });
                    }
                }
                ref steps => steps.iter().for_each(|&step| rows.push(step)),
            }
            rows.end_row();
        }
        choosers.iter().for_each(|&state| rows.push_row(self.outgoing(state)));
        let observed: Vec<_> =
            choosers.iter().filter_map(|it| self.observations.of_state.get(it.index()).copied()).collect();
        self.observations.of_state.extend(observed);
        Ok((Self { labels, transitions: rows, ..self }, choosers))
    }
}
