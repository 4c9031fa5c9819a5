//! A time bound that lies long after the chain has settled, at the cost of the jumps until it did.

use super::decay::Decay;
use super::envelope::Envelope;
use super::jumps::UniformisedChain;
use super::{AbsorbingChain, Question};
use crate::diagnostic::Result;
use crate::solve::accuracy::{Approximation, NEGLIGIBLE, PRECISION, SolverEffort, UNDERFLOW};
use crate::solve::budget::Budget;
use crate::solve::matrix::inner;

/// Bounds on an answer that get closer with each jump, however many more are expected.
pub trait Outlook {
    /// The sweeps over the chain that a jump takes.
    const SWEEPS: f64;

    fn jump(&mut self, matrix: &UniformisedChain);

    /// After so many `jumps`, when all that was computed has the relative error `rounding`. The ends may have it too.
    fn bounds(&self, matrix: &UniformisedChain, jumps: f64, rounding: f64) -> [f64; 2];
}

/// For a reward from 0 to 1.
pub fn settle(
    chain: &AbsorbingChain,
    question: &Question,
    budget: Budget,
    effort: SolverEffort,
) -> Result<Approximation> {
    let envelope = Envelope::new(chain);
    match Decay::new(chain, question, &envelope) {
        Some(decay) => narrow(chain, question, decay, budget, effort),
        None => narrow(chain, question, Equilibrium::new(chain, question, envelope), budget, effort),
    }
}

fn narrow<O: Outlook>(
    chain: &AbsorbingChain,
    question: &Question,
    mut outlook: O,
    budget: Budget,
    effort: SolverEffort,
) -> Result<Approximation> {
    let matrix = UniformisedChain::new(chain, 1.02);
    let floor = question.floor() / 4.0;
    let mut best = Approximation::UNKNOWN;
    let mut jumps = 0u64;
    loop {
        let stride = jumps / 4 + 16;
        // With so many ticks expected, the chance of no more than twice these jumps is below underflow.
        if matrix.rate * question.time < (8 * (jumps + stride) + 2000) as f64 {
            return Ok(best);
        }
        for _ in 0..stride {
            jumps += 1;
            effort.monitor.tick("jumps", jumps, None)?;
            outlook.jump(&matrix);
        }
        let sums = (chain.state_count() + 16) as f64 * f64::EPSILON;
        let relative = (2 * jumps + 2) as f64 * (matrix.rounding + f64::EPSILON) + sums;
        let [low, high] = outlook.bounds(&matrix, jumps as f64, relative);
        let rounding = relative * high + UNDERFLOW * question.span();
        let range = Approximation::between(low, high);
        let found = range.widened(rounding);
        if found.is_within(effort.aim, floor) || range.error <= 4.0 * rounding {
            return Ok(best.or_closer(found));
        }
        // The bounds close in by about the same factor with each jump.
        let gain = (best.error / found.error).ln().max(0.0) / stride as f64;
        let needed = (found.error / (PRECISION / 4.0 * low).max(floor)).ln();
        if needed <= 0.0 && gain == 0.0 {
            return Ok(best);
        }
        let work = |jumps: f64| O::SWEEPS * jumps * chain.sweep_work();
        best = best.or_closer(found);
        let total = if needed > 0.0 { work(jumps as f64 + needed / gain) } else { f64::INFINITY };
        if !budget.allows(work(jumps as f64), total) {
            return Ok(best);
        }
    }
}

/// The distribution goes `k` jumps forwards and the reward `k` jumps backwards. Their [`Envelope`] then holds the
/// mean reward after any number of jumps from `2k` on.
struct Equilibrium<'a> {
    question: &'a Question<'a>,
    envelope: Envelope<'a>,
    distribution: Vec<f64>,
    values: Vec<f64>,
    scratch: Vec<f64>,
    /// The sum of the mean rewards after fewer than `2k` jumps, if it is needed.
    early: f64,
}

impl<'a> Equilibrium<'a> {
    fn new(chain: &AbsorbingChain, question: &'a Question, envelope: Envelope<'a>) -> Self {
        let distribution = chain.initial_distribution();
        let scratch = vec![0.0; chain.state_count()];
        Self { question, envelope, distribution, values: question.reward.to_vec(), scratch, early: 0.0 }
    }
}

impl Outlook for Equilibrium<'_> {
    const SWEEPS: f64 = 2.0;

    fn jump(&mut self, matrix: &UniformisedChain) {
        let Self { distribution, values, scratch, .. } = self;
        scratch.fill(0.0);
        matrix.forwards(distribution, 0..values.len(), NEGLIGIBLE, scratch);
        if self.question.cumulative {
            self.early += inner(distribution, values) + inner(scratch, values);
        }
        std::mem::swap(distribution, scratch);
        matrix.backwards(values, scratch);
    }

    fn bounds(&self, matrix: &UniformisedChain, jumps: f64, _: f64) -> [f64; 2] {
        let rest = if self.question.cumulative { self.question.time - 2.0 * jumps / matrix.rate } else { 1.0 };
        let later = |pick| inner(&self.distribution, &self.envelope.extremes(&self.values, pick));
        [f64::min, f64::max].map(|pick| self.early / matrix.rate + rest * later(pick))
    }
}
