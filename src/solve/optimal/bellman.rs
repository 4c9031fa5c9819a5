//! One jump of a uniformised Markov automaton, taken backwards in time.

use super::decisions::Decisions;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::solve::accuracy::{Approximation, UNDERFLOW, has_both_signs};
use crate::solve::automaton::Automaton;
use crate::solve::matrix::{dot, largest_magnitude};
use crate::solve::transient::Question;

/// How the immediate nodes get their values.
#[derive(Clone, Copy)]
pub enum Choices {
    Best,
    /// As they were last made.
    Same,
}

pub struct Bellman<'a> {
    automaton: &'a Automaton,
    pub question: &'a Question<'a>,
    exit_rates: Vec<f64>,
    /// Of the clock at whose ticks the system jumps.
    pub rate: f64,
    /// The relative error that a jump adds.
    pub rounding: f64,
    /// No value exceeds this in size.
    pub greatest: f64,
    pub decisions: Decisions<'a>,
    monitor: &'a dyn Monitor,
    jumps: u64,
}

impl<'a> Bellman<'a> {
    /// The system stays in the stable nodes that `stop`.
    pub fn new(automaton: &'a Automaton, stop: &[bool], question: &'a Question, monitor: &'a dyn Monitor) -> Self {
        let exit_rate = |node: usize| if stop[node] { 0.0 } else { automaton.moves.rows.exit_rate(node) };
        let exit_rates: Vec<f64> = (0..automaton.stable).map(exit_rate).collect();
        let decisions = Decisions::new(automaton);
        let roundings = automaton.moves.rows.longest_row() + decisions.roundings + 4;
        let perturbation = (decisions.roundings + 2) as f64 * automaton.perturbation;
        Self {
            automaton,
            question,
            rate: 1.02 * largest_magnitude(&exit_rates),
            exit_rates,
            rounding: roundings as f64 * f64::EPSILON + perturbation + decisions.tolerance(),
            greatest: largest_magnitude(question.reward) * question.span(),
            decisions,
            monitor,
            jumps: 0,
        }
    }

    pub fn work_of_a_jump(automaton: &Automaton) -> f64 {
        (automaton.moves.rows.entry_count() + automaton.node_count() + 50) as f64
    }

    /// What all jumps so far have taken.
    pub fn work(&self) -> f64 {
        self.jumps as f64 * Self::work_of_a_jump(self.automaton)
    }

    /// A multiple of the rewards, with room for the immediate nodes.
    pub fn rewards(&self, factor: f64) -> Vec<f64> {
        let mut values: Vec<f64> = self.question.reward.iter().map(|reward| factor * reward).collect();
        values.resize(self.automaton.node_count(), 0.0);
        values
    }

    pub fn choose(&mut self, values: &mut [f64], choices: Choices) -> Result<()> {
        match choices {
            Choices::Best => self.decisions.decide(values, self.monitor)?,
            Choices::Same => self.decisions.repeat(values),
        }
        Ok(())
    }

    pub fn at_start(&mut self, values: &mut [f64]) -> Result<f64> {
        self.choose(values, Choices::Best)?;
        Ok(dot(self.automaton.initial.iter().copied(), values))
    }

    /// Sets `earlier` to the `values` before one jump, and adds `earning` times the reward.
    pub fn jump(&mut self, values: &mut [f64], choices: Choices, earning: f64, earlier: &mut [f64]) -> Result<()> {
        self.jumps += 1;
        self.monitor.tick("jumps", self.jumps, None)?;
        self.choose(values, choices)?;
        let tick = self.rate.recip();
        for (node, &exit_rate) in self.exit_rates.iter().enumerate() {
            let onward = if exit_rate > 0.0 { self.automaton.moves.rows.row_times(node, values) } else { 0.0 };
            let staying = 1.0 - tick * exit_rate;
            earlier[node] = staying * values[node] + tick * onward + earning * self.question.reward[node];
        }
        Ok(())
    }

    /// A value between two bounds, which have this relative error.
    pub fn between(&self, lower: f64, upper: f64, rounding: f64) -> Approximation {
        let size = if has_both_signs(self.question.reward) { self.greatest } else { lower.abs().max(upper.abs()) };
        Approximation::between(lower, upper).widened(rounding * size + UNDERFLOW * self.greatest)
    }
}
