//! Uniformisation (Jensen, 1953): the chain jumps at the ticks of one fast Poisson clock.
//!
//! One pass over the distributions after 0, 1, 2, … jumps serves all questions. States of negligible probability
//! are skipped, and what is lost that way is counted in the error.

use super::jumps::UniformisedChain;
use super::weights::PoissonWeights;
use super::{AbsorbingChain, Question};
use crate::diagnostic::Result;
use crate::solve::accuracy::{Approximation, PRECISION, SolverEffort, UNDERFLOW};
use crate::solve::budget::Budget;
use crate::solve::matrix::largest_magnitude;

/// Jumps between two looks at whether the distribution still changes.
const LOOK_EVERY: usize = 64;

/// A question that turns out to need more than its `budget` gets [`Approximation::UNKNOWN`].
pub fn uniformise(
    chain: &AbsorbingChain,
    questions: &[Question],
    budget: &dyn Fn(&Question) -> Budget,
    effort: SolverEffort,
) -> Result<Vec<Approximation>> {
    let mut answers = vec![Approximation::UNKNOWN; questions.len()];
    if questions.is_empty() {
        return Ok(answers);
    }
    // A little above the fastest exit, so that no chance of staying comes of cancellation, and none is 0.
    let jumps = UniformisedChain::new(chain, 1.02);
    let mut open: Vec<usize> = (0..questions.len()).collect();
    let mut negligible = effort.aim / 16.0;
    loop {
        let series = |&index: &usize| PoissonSum::new(&questions[index], &jumps, budget(&questions[index]));
        let mut sums: Vec<PoissonSum> = open.iter().map(series).collect();
        pass(chain, &jumps, &mut sums, negligible, effort)?;
        let mut shortfall = 1.0f64;
        for (index, sum) in std::mem::take(&mut open).into_iter().zip(sums) {
            answers[index] = answers[index].or_closer(sum.answer());
            if sum.answer().error.is_finite() && sum.allowance(effort.aim) < sum.lost {
                shortfall = shortfall.min(sum.allowance(effort.aim) / sum.lost);
                open.push(index);
            }
        }
        if open.is_empty() || negligible <= UNDERFLOW * 1e-30 {
            return Ok(answers);
        }
        negligible = (negligible * (shortfall / 16.0).max(negligible * negligible)).max(UNDERFLOW * 1e-30);
    }
}

/// The probability that the last jump moved, which no later one exceeds, and that which it dropped.
#[derive(Clone, Copy)]
struct JumpChange {
    moved: f64,
    dropped: f64,
}

/// The weighted sum that answers one question.
struct PoissonSum<'a> {
    question: &'a Question<'a>,
    weights: PoissonWeights,
    rate: f64,
    /// The relative error that each jump adds.
    rounding: f64,
    budget: Budget,
    largest_reward: f64,
    floor: f64,
    value: f64,
    /// The same sum over the magnitudes of the rewards.
    size: f64,
    /// What the skipped states could have added.
    lost: f64,
    /// The error from rounding and from ending the sum, once it has ended.
    ended: Option<f64>,
}

impl<'a> PoissonSum<'a> {
    fn new(question: &'a Question<'a>, jumps: &UniformisedChain, budget: Budget) -> Self {
        Self {
            question,
            weights: PoissonWeights::new(jumps.rate * question.time),
            rate: jumps.rate,
            rounding: jumps.rounding + f64::EPSILON,
            budget,
            largest_reward: largest_magnitude(question.reward),
            floor: question.floor(),
            value: 0.0,
            size: 0.0,
            lost: 0.0,
            ended: None,
        }
    }

    fn expected_jumps(&self) -> f64 {
        self.rate * self.question.time
    }

    /// The weight of the distribution after so many jumps, and that of all the later ones.
    fn weights(&self, jumps: usize) -> (f64, f64) {
        match self.question.cumulative {
            true => (self.weights.more_than(jumps) / self.rate, self.weights.excess(jumps) / self.rate),
            false => (self.weights.exactly(jumps), self.weights.more_than(jumps)),
        }
    }

    fn allowance(&self, aim: f64) -> f64 {
        (aim * self.value.abs()).max(self.floor * 1e-3) / 2.0
    }

    /// Takes in the distribution after `jumps`, which is 0 outside the states from `first` on that are given.
    fn add(&mut self, jumps: usize, first: usize, distribution: &[f64], change: Option<JumpChange>, aim: f64) {
        let (now, later) = self.weights(jumps);
        if now == 0.0 && change.is_none() {
            return;
        }
        let terms = distribution.iter().zip(&self.question.reward[first..]).map(|(p, reward)| p * reward);
        let (mean, size) = terms.fold((0.0, 0.0), |(mean, size), term| (mean + term, size + term.abs()));
        self.value += now * mean;
        self.size += now * size;
        let in_sums = (2 * self.weights.count() + self.question.reward.len()) as f64 * f64::EPSILON;
        let rounding = |jumps: f64, size: f64| (jumps * self.rounding + in_sums) * size;
        let rest = later * self.largest_reward;
        if rest <= self.allowance(aim) {
            self.ended = Some(rest + rounding(jumps as f64, self.size));
        } else if let Some(JumpChange { moved, dropped }) = change {
            let jumps_to_come = self.expected_jumps() + 1.0;
            let drift = rest * moved * jumps_to_come;
            let value = self.value + later * mean;
            let rounding = rounding(jumps as f64 + jumps_to_come, self.size + later * size);
            if drift <= aim * value.abs() || moved <= 8.0 * f64::EPSILON && drift <= PRECISION / 4.0 * value.abs() {
                (self.value, self.ended) = (value, Some(drift + rounding));
            } else if moved <= 4.0 * dropped {
                // Only a pass that drops less can get closer.
                (self.value, self.lost, self.ended) = (value, self.lost + drift, Some(rounding));
            }
        }
    }

    fn answer(&self) -> Approximation {
        let underflow = UNDERFLOW * self.largest_reward * self.question.span();
        Approximation { value: self.value, error: self.lost + underflow + self.ended.unwrap_or(f64::INFINITY) }
    }
}

/// Ends each of the `sums`.
fn pass(
    chain: &AbsorbingChain,
    matrix: &UniformisedChain,
    sums: &mut [PoissonSum],
    negligible: f64,
    effort: SolverEffort,
) -> Result<()> {
    let expected = sums.iter().map(PoissonSum::expected_jumps).fold(0.0, f64::max) as u64;
    let mut now = chain.initial_distribution();
    let mut next = vec![0.0; now.len()];
    // The threshold follows what is dropped, so that each jump loses about its share of `negligible`.
    let ration = negligible / (expected as f64 * 1.5 + 50.0);
    let mut threshold = ration / 100.0;
    let mut window = 0..now.len();
    let mut change = None;
    let mut work = 0.0;
    for jumps in 0.. {
        effort.monitor.tick("jumps", expected.min(jumps as u64), Some(expected))?;
        let mut relevance = 0.0f64;
        for sum in sums.iter_mut().filter(|sum| sum.ended.is_none()) {
            sum.add(jumps, window.start, &now[window.clone()], change, effort.aim);
            if !sum.budget.allows(work, work * (sum.expected_jumps() / jumps as f64).max(1.0)) {
                sum.ended.get_or_insert(f64::INFINITY);
            }
            relevance = relevance.max(sum.weights(jumps).1 / sum.question.span());
        }
        if sums.iter().all(|sum| sum.ended.is_some()) {
            break;
        }
        let jump = matrix.forwards(&mut now, window.clone(), threshold / relevance, &mut next);
        threshold = (threshold * if jump.lost * relevance > ration { 0.5 } else { 2.0 }).min(ration);
        for sum in sums.iter_mut().filter(|sum| sum.ended.is_none()) {
            sum.lost += jump.lost * sum.weights(jumps).1 * sum.largest_reward;
        }
        let either = window.start.min(jump.window.start)..window.end.max(jump.window.end);
        change = (jumps % LOOK_EVERY == LOOK_EVERY - 1)
            .then(|| JumpChange { moved: either.map(|s| (next[s] - now[s]).abs()).sum(), dropped: jump.lost });
        now[std::mem::replace(&mut window, jump.window)].fill(0.0);
        std::mem::swap(&mut now, &mut next);
        work += (jump.work + 50) as f64;
    }
    Ok(())
}
