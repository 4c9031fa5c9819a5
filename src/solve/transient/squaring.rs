//! Transient measures of a small chain, at a cost that grows only with the logarithm of its rates.
//!
//! The matrix of a short step comes from uniformisation, and is squared until it spans the time. Nothing is
//! subtracted, so even a tiny probability keeps its digits (Xue and Ye, 2008).
//!
//! Added up over the `m` short steps, rounding would ruin a stiff chain. But each row is scaled to add up to 1, so
//! rounding only tilts the probabilities of a step, and tilts mostly cancel along a path. If the logarithms of the
//! tilts in one row span `w`, the Rényi divergence of order `α` between the true and the computed step is at most
//! `α w² / 8`, by Hoeffding's lemma. Divergences of steps add up. For a mean `p` of a reward from 0 to 1, it
//! follows that `√(−ln p)` moves by no more than `w √(m / 8)`. That is the [`Propagator::divergence`].

use std::f64::consts::SQRT_2;

use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, ArrayViewMut2, s};
use rayon::prelude::*;

use super::envelope::Envelope;
use super::jumps::UniformisedChain;
use super::weights::PoissonWeights;
use super::{AbsorbingChain, Question};
use crate::diagnostic::Result;
use crate::limits;
use crate::monitor::Monitor;
use crate::solve::accuracy::{Approximation, NEGLIGIBLE, SCALE, SolverEffort, UNDERFLOW};
use crate::solve::compensated::CompensatedSum;
use crate::solve::matrix::inner;

/// The side of the tiles that are multiplied. It keeps sums short, and empty tiles are skipped.
const TILE: usize = 128;
/// The clock ticks this many times as fast as the fastest state is left, so staying has a precise chance too.
const MARGIN: f64 = 2.0;
/// The most ticks that are expected in the short step.
const SHORT_TICKS: f64 = 2.0;
/// Beyond this divergence no answer is of use.
const HOPELESS: f64 = 1e-4;
const ROUNDING: f64 = f64::EPSILON / 2.0;

/// In the units of a [`Budget`](crate::solve::budget::Budget). A dense product is some ten times as fast.
pub fn work(chain: &AbsorbingChain, time: f64) -> f64 {
    let count = chain.state_count() as f64;
    if chain.state_count() > limits::SQUARED_STATES {
        return f64::INFINITY;
    }
    let squarings = (chain.fastest * time).log2().clamp(1.0, 64.0);
    count * (count * count * squarings / 10.0 + 100.0 * chain.sweep_work())
}

/// For rewards from 0 to 1, and one time.
pub fn square(chain: &AbsorbingChain, questions: &[Question], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let time = questions[0].time;
    let matrix = UniformisedChain::new(chain, MARGIN);
    let envelope = Envelope::new(chain);
    let start = chain.initial_distribution();
    let mut length = time;
    let mut squarings = 0;
    while matrix.rate * length > SHORT_TICKS {
        length /= 2.0;
        squarings += 1;
    }
    let mut step = Propagator::short(chain, &matrix, length, questions, effort.monitor)?;
    let mut answers = vec![Approximation::UNKNOWN; questions.len()];
    for done in 0..squarings {
        effort.monitor.tick("squarings", done, Some(squarings))?;
        let halfway = step.distribution(&start);
        for (index, (question, answer)) in questions.iter().zip(&mut answers).enumerate() {
            *answer = answer.or_closer(step.if_settled(index, question, &start, &halfway, &envelope));
        }
        let is_known = |(answer, question): (&Approximation, &Question)| answer.is_within(effort.aim, question.floor());
        if answers.iter().zip(questions).all(is_known) || step.divergence > HOPELESS {
            return Ok(answers);
        }
        step = step.doubled(effort.monitor)?;
    }
    for (index, (question, answer)) in questions.iter().zip(&mut answers).enumerate() {
        let values = if question.cumulative { step.means[index].clone() } else { step.ahead(question.reward) };
        let mean = inner(&start, &values);
        let found = Approximation::between(step.least(mean) * question.span(), step.most(mean) * question.span());
        *answer = answer.or_closer(found);
    }
    Ok(answers)
}

/// What the chain does in some length of time.
struct Propagator {
    length: f64,
    /// From each state, the chance of being in each at the end.
    chances: Array2<f64>,
    /// For each question, the reward's mean over the time from each state.
    means: Vec<Vec<f64>>,
    /// How far rounding in the `chances` can have moved `√(−ln p)`, for any mean `p`.
    divergence: f64,
    /// The relative error from all other rounding, up to a mean from the start.
    rounding: f64,
}

impl Propagator {
    fn short(
        chain: &AbsorbingChain,
        matrix: &UniformisedChain,
        length: f64,
        questions: &[Question],
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let count = chain.state_count();
        let ticks = matrix.rate * length;
        let weights = PoissonWeights::new(ticks);
        let mut cells = Vec::with_capacity(count * count);
        let mut means = vec![Vec::new(); questions.len()];
        let mut most_jumps = 0.0f64;
        for state in 0..count {
            monitor.check()?;
            let mut row = ShortRow::new(matrix, &weights, state, count);
            normalise(&mut row.chances);
            cells.append(&mut row.chances);
            for (means, question) in means.iter_mut().zip(questions) {
                means.push(inner(&row.visits, question.reward) / ticks);
            }
            most_jumps = most_jumps.max(row.most_jumps);
        }
        // The chance of staying is at least a half, so its relative error is at most twice its absolute one.
        let per_jump = 2.0 * matrix.rounding + 2.0 * ROUNDING;
        let tilt = most_jumps * per_jump + 6.0 * ROUNDING;
        Ok(Self {
            length,
            chances: Array2::from_shape_vec((count, count), cells).expect("each state has a row"),
            means,
            divergence: divergence(tilt),
            rounding: weights.count() as f64 * (per_jump + 2.0 * ROUNDING) + (4 * count + 16) as f64 * ROUNDING,
        })
    }

    fn doubled(self, monitor: &dyn Monitor) -> Result<Self> {
        let count = self.chances.nrows();
        let both_halves = |first: &Vec<f64>| first.iter().zip(self.ahead(first)).map(|(a, b)| (a + b) / 2.0).collect();
        // The sums within and over the tiles, the scaling, and what the rows lack of adding up to 1.
        let roundings = count.min(TILE) + count.div_ceil(TILE) + 3;
        Ok(Self {
            length: 2.0 * self.length,
            means: self.means.iter().map(both_halves).collect(),
            divergence: SQRT_2 * self.divergence + divergence(roundings as f64 * ROUNDING),
            rounding: self.rounding + (count + 4) as f64 * ROUNDING,
            chances: squared(self.chances.view(), monitor)?,
        })
    }

    /// From each state, the mean of the `values` at the end.
    fn ahead(&self, values: &[f64]) -> Vec<f64> {
        self.chances.dot(&ndarray::aview1(values)).to_vec()
    }

    fn distribution(&self, start: &[f64]) -> Vec<f64> {
        let mut distribution = ndarray::Array1::zeros(start.len());
        for (&p, row) in start.iter().zip(self.chances.rows()).filter(|(p, _)| **p > 0.0) {
            distribution.scaled_add(p, &row);
        }
        distribution.to_vec()
    }

    /// The least that a true mean can be, if this step gives it as `mean`.
    fn least(&self, mean: f64) -> f64 {
        let root = (-mean.clamp(UNDERFLOW, 1.0).ln() + self.rounding).sqrt();
        (mean * (-self.divergence * (2.0 * root + self.divergence) - self.rounding).exp() - UNDERFLOW).max(0.0)
    }

    fn most(&self, mean: f64) -> f64 {
        let root = (-mean.clamp(UNDERFLOW, 1.0).ln() + self.rounding).sqrt();
        ((mean + UNDERFLOW) * (2.0 * self.divergence * root + self.rounding).exp()).min(1.0)
    }

    /// Bounds on the answer to a question whose time is two of these steps or more. They are close if the chain has
    /// settled.
    fn if_settled(
        &self,
        index: usize,
        question: &Question,
        start: &[f64],
        halfway: &[f64],
        envelope: &Envelope,
    ) -> Approximation {
        let end = |bound: &dyn Fn(f64) -> f64, pick| {
            let bounded = |values: &[f64]| values.iter().map(|&value| bound(value)).collect::<Vec<_>>();
            let later = bound(inner(halfway, &envelope.extremes(&bounded(&self.ahead(question.reward)), pick)));
            if !question.cumulative {
                return later;
            }
            let means = &self.means[index];
            let early = bound(inner(start, means)) + bound(inner(halfway, &bounded(means)));
            early * self.length + later * (question.time - 2.0 * self.length)
        };
        Approximation::between(end(&|mean| self.least(mean), f64::min), end(&|mean| self.most(mean), f64::max))
    }
}

/// Of one step whose probabilities each have this relative error.
fn divergence(tilt: f64) -> f64 {
    2.0 * tilt / 8f64.sqrt()
}

/// The short step from one state.
struct ShortRow {
    chances: Vec<f64>,
    /// The expected number of ticks that find the chain in each state.
    visits: Vec<f64>,
    /// The greatest mean number of jumps on the ways to a state, to which the error of its chance is in proportion.
    most_jumps: f64,
}

impl ShortRow {
    fn new(matrix: &UniformisedChain, weights: &PoissonWeights, start: usize, count: usize) -> Self {
        let mut sums = vec![CompensatedSum::default(); count];
        let [mut now, mut next, mut visits, mut lengths] = [(); 4].map(|()| vec![0.0; count]);
        now[start] = 1.0;
        let mut window = start..start + 1;
        for jumps in 0..weights.count() {
            let weight = weights.exactly(jumps);
            let later = weights.more_than(jumps);
            let mut is_spreading = false;
            let mut rarest = 1.0f64;
            for state in window.clone().filter(|&state| now[state] > 0.0) {
                is_spreading |= sums[state].total() == 0.0;
                sums[state].add(weight * now[state]);
                lengths[state] += jumps as f64 * weight * now[state];
                visits[state] += later * now[state];
                rarest = rarest.min(sums[state].total()).min(visits[state]);
            }
            if later < NEGLIGIBLE || (!is_spreading && later <= ROUNDING / 4.0 * rarest) {
                break;
            }
            let reached = matrix.forwards(&mut now, window.clone(), NEGLIGIBLE / later, &mut next).window;
            now[std::mem::replace(&mut window, reached)].fill(0.0);
            std::mem::swap(&mut now, &mut next);
        }
        let chances: Vec<f64> = sums.into_iter().map(CompensatedSum::total).collect();
        let mean_lengths = lengths.iter().zip(&chances).filter(|(_, p)| **p > 0.0).map(|(length, p)| length / p);
        Self { most_jumps: mean_lengths.fold(0.0, f64::max), chances, visits }
    }
}

/// Scales a row to add up to 1, and drops what is negligible.
fn normalise(row: &mut [f64]) {
    let total = CompensatedSum::of(row);
    let least = NEGLIGIBLE * total;
    row.iter_mut().for_each(|p| *p = if *p < least { 0.0 } else { *p / total });
}

fn squared(chances: ArrayView2<f64>, monitor: &dyn Monitor) -> Result<Array2<f64>> {
    let count = chances.nrows();
    let tiles = count.div_ceil(TILE);
    let side = |tile: usize| tile * TILE..count.min((tile + 1) * TILE);
    let tile = |row, column| chances.slice(s![side(row), side(column)]);
    let is_filled: Vec<bool> =
        (0..tiles * tiles).map(|k| tile(k / tiles, k % tiles).iter().any(|&p| p > 0.0)).collect();
    let mut cells = vec![0.0; count * count];
    cells.par_chunks_mut(TILE * count).enumerate().try_for_each(|(row, band)| -> Result<()> {
        let mut sums = ArrayViewMut2::from_shape((side(row).len(), count), &mut *band).expect("a band has whole rows");
        for middle in (0..tiles).filter(|middle| is_filled[row * tiles + middle]) {
            monitor.check()?;
            let first = &tile(row, middle) * SCALE;
            for column in (0..tiles).filter(|column| is_filled[middle * tiles + column]) {
                let mut product = Array2::zeros((first.nrows(), side(column).len()));
                general_mat_mul(1.0, &first, &tile(middle, column), 0.0, &mut product);
                sums.slice_mut(s![.., side(column)]).scaled_add(1.0, &product);
            }
        }
        band.chunks_mut(count).for_each(normalise);
        Ok(())
    })?;
    Ok(Array2::from_shape_vec((count, count), cells).expect("each state has a row"))
}
