//! The measures of a Markov chain that have a time bound. Each method's error is a bound.
//!
//! Uniformisation costs a sweep over the chain for every expected jump. Where that is too much, a chain that has
//! long settled needs only the jumps until it did (`settling`, `decay`), and a small one can be squared (`squaring`).

mod decay;
mod envelope;
mod jumps;
mod reached;
mod settling;
mod squaring;
#[cfg(test)]
mod tests;
#[cfg(test)]
pub mod twin;
mod uniformisation;
mod weights;

pub use weights::PoissonWeights;

use self::reached::ReachableChain;
use super::accuracy::{Approximation, PRECISION, SolverEffort, constant, error_floor};
use super::automaton::Automaton;
use super::budget::Budget;
use super::matrix::{Matrix, SparseEntry, dot, largest_magnitude};
use crate::diagnostic::Result;
use crate::limits;
use crate::sort::ColdSort;

/// Work that is over too soon for the choice of method to matter.
const LITTLE_WORK: f64 = 1e7;

/// The expected reward at a time, or its integral up to then.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub reward: &'a [f64],
    pub time: f64,
    pub cumulative: bool,
}

impl Question<'_> {
    /// The answer if the reward is 1 everywhere.
    pub fn span(&self) -> f64 {
        if self.cumulative { self.time } else { 1.0 }
    }

    /// The error that is put up with, however small the answer is.
    pub fn floor(&self) -> f64 {
        error_floor(self.reward) * self.span()
    }
}

/// A chain without self-loops that stays in some states for good, whatever their rows say.
pub struct AbsorbingChain<'a> {
    rates: &'a Matrix,
    /// 0 for the states in which it stays.
    exit_rates: Vec<f64>,
    fastest: f64,
    initial: &'a [SparseEntry],
    /// The relative error of the rates.
    perturbation: f64,
}

impl<'a> AbsorbingChain<'a> {
    pub fn new(chain: &'a Automaton, stop: impl Fn(usize) -> bool) -> Self {
        let rates = &chain.moves.rows;
        let exit_rate = |state| if stop(state) { 0.0 } else { rates.exit_rate(state) };
        let exit_rates: Vec<f64> = (0..chain.stable).map(exit_rate).collect();
        Self {
            rates,
            fastest: largest_magnitude(&exit_rates),
            exit_rates,
            initial: &chain.initial,
            perturbation: chain.perturbation,
        }
    }

    pub fn fastest(&self) -> f64 {
        self.fastest
    }

    fn state_count(&self) -> usize {
        self.exit_rates.len()
    }

    fn successors(&self, state: usize) -> &'a [u32] {
        if self.exit_rates[state] > 0.0 { self.rates.columns(state) } else { &[] }
    }

    fn initial_distribution(&self) -> Vec<f64> {
        let mut distribution = vec![0.0; self.state_count()];
        self.initial.iter().for_each(|&(state, p)| distribution[state as usize] += p);
        distribution
    }

    /// The work of one jump of the uniformised chain.
    fn sweep_work(&self) -> f64 {
        (self.rates.entry_count() + 2 * self.state_count() + 50) as f64
    }

    /// The work of uniformisation if no state can be skipped. It is infinite where rounding rules the method out.
    fn uniformisation_work(&self, time: f64) -> f64 {
        let jumps = self.fastest * time;
        if jumps <= limits::UNIFORMISATION_JUMPS { jumps * self.sweep_work() } else { f64::INFINITY }
    }

    /// Whether the time can be reached whatever the chain does on the way. If not, a trial has to show it.
    pub fn is_affordable(&self, time: f64) -> bool {
        let fits =
            |it: &AbsorbingChain| it.uniformisation_work(time).min(squaring::work(it, time)) <= limits::SOLVER_WORK;
        fits(self) || ReachableChain::of(self).is_some_and(|part| fits(&part.chain(self)))
    }

    /// The best that the methods give within their budgets, which may be [`Approximation::UNKNOWN`].
    pub fn answers(&self, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
        let Some(part) = ReachableChain::of(self) else { return self.answers_in_all_states(questions, effort) };
        let rewards: Vec<_> = questions.iter().map(|question| part.restrict(question.reward)).collect();
        let asked: Vec<_> = questions.iter().zip(&rewards).map(|(it, reward)| Question { reward, ..*it }).collect();
        part.chain(self).answers_in_all_states(&asked, effort)
    }

    fn answers_in_all_states(&self, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
        let mut answers: Vec<_> = questions.iter().map(|question| self.plain_answer(question)).collect();
        for method in [by_settling as TransientMethod, by_uniformisation, by_squaring] {
            let is_open = |&index: &usize| !answers[index].is_within(PRECISION / 2.0, questions[index].floor());
            let open: Vec<usize> = (0..questions.len()).filter(is_open).collect();
            if open.is_empty() {
                break;
            }
            let asked: Vec<Question> = open.iter().map(|&index| questions[index]).collect();
            for (index, found) in open.into_iter().zip(method(self, &asked, effort)?) {
                answers[index] = answers[index].or_closer(found);
            }
        }
        Ok(answers)
    }

    fn plain_answer(&self, question: &Question) -> Approximation {
        let stays = self.initial.iter().all(|entry| self.exit_rates[entry.0 as usize] == 0.0);
        if let Some(value) = constant(question.reward.iter().copied()) {
            Approximation::product(value, question.span())
        } else if question.time == 0.0 || stays {
            let mean = dot(self.initial.iter().copied(), question.reward);
            let size: f64 = self.initial.iter().map(|&(state, p)| p * question.reward[state as usize].abs()).sum();
            let rounding = (self.initial.len() - 1) as f64 * (2.0 * f64::EPSILON + self.perturbation);
            Approximation::product(mean, question.span()).widened(rounding * size * question.span())
        } else {
            Approximation::UNKNOWN
        }
    }
}

type TransientMethod = fn(&AbsorbingChain, &[Question], SolverEffort) -> Result<Vec<Approximation>>;

fn by_settling(chain: &AbsorbingChain, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let answer = |question: &Question| {
        let otherwise = chain.uniformisation_work(question.time).min(squaring::work(chain, question.time));
        if otherwise <= 10.0 * LITTLE_WORK {
            return Ok(Approximation::UNKNOWN);
        }
        // However large the chain, it must be given the jumps to cross it.
        let trial = limits::SOLVER_TRIAL.max(4000.0 * chain.sweep_work());
        let budget = Budget { trial, ..Budget::WHOLE }.below(otherwise / 2.0);
        let settle = |parts: &[Question]| parts.iter().map(|it| settling::settle(chain, it, budget, effort)).collect();
        Ok(by_signs(&[*question], settle)?[0])
    };
    questions.iter().map(answer).collect()
}

fn by_uniformisation(
    chain: &AbsorbingChain,
    questions: &[Question],
    effort: SolverEffort,
) -> Result<Vec<Approximation>> {
    let budget = |question: &Question| Budget::WHOLE.below(squaring::work(chain, question.time).max(LITTLE_WORK));
    let is_hopeful = |question: &Question| {
        let least_work = 50.0 * chain.fastest * question.time;
        chain.uniformisation_work(question.time).is_finite() && least_work <= budget(question).limit
    };
    let hopeful: Vec<Question> = questions.iter().copied().filter(is_hopeful).collect();
    let mut found = uniformisation::uniformise(chain, &hopeful, &budget, effort)?.into_iter();
    let answer = |question| is_hopeful(question).then(|| found.next()).flatten().unwrap_or(Approximation::UNKNOWN);
    Ok(questions.iter().map(answer).collect())
}

fn by_squaring(chain: &AbsorbingChain, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let mut answers = vec![Approximation::UNKNOWN; questions.len()];
    let mut order: Vec<usize> = (0..questions.len()).collect();
    order.retain(|&index| squaring::work(chain, questions[index].time) <= limits::SOLVER_WORK);
    order.cold_sort_by(|&a, &b| questions[a].time.total_cmp(&questions[b].time));
    for together in order.chunk_by(|&a, &b| questions[a].time == questions[b].time) {
        let asked: Vec<Question> = together.iter().map(|&index| questions[index]).collect();
        let found = by_signs(&asked, |parts| squaring::square(chain, parts, effort))?;
        together.iter().zip(found).for_each(|(&index, found)| answers[index] = found);
    }
    Ok(answers)
}

/// Answers by a `method` for rewards from 0 to 1, which gets the gains and the losses of each reward apart.
fn by_signs(
    questions: &[Question],
    method: impl FnOnce(&[Question]) -> Result<Vec<Approximation>>,
) -> Result<Vec<Approximation>> {
    struct SignedPart {
        question: usize,
        scale: f64,
        reward: Vec<f64>,
    }
    let mut parts = Vec::new();
    for (question, Question { reward, .. }) in questions.iter().enumerate() {
        let extremes = [f64::min, f64::max].map(|pick| reward.iter().copied().fold(0.0, pick));
        for scale in extremes.into_iter().filter(|&scale| scale != 0.0) {
            parts.push(SignedPart { question, scale, reward: reward.iter().map(|x| (x / scale).max(0.0)).collect() });
        }
    }
    let asked: Vec<_> =
        parts.iter().map(|part| Question { reward: &part.reward, ..questions[part.question] }).collect();
    let mut answers = vec![Approximation::exact(0.0); questions.len()];
    for (part, found) in parts.iter().zip(method(&asked)?) {
        let answer = &mut answers[part.question];
        answer.value += part.scale * found.value;
        answer.error += part.scale.abs() * (found.error + 2.0 * f64::EPSILON * found.value);
    }
    Ok(answers)
}
