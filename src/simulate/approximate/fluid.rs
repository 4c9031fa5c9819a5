//! The reaction rate equations, by the Rosenbrock method RODAS3, which is stable however stiff they are: Sandu and
//! others, "Benchmarking stiff ODE solvers for atmospheric chemistry problems II" (1997).
//!
//! A step must end at each alarm, and must not pass over a peak of a rate, so the method is not left to a library.

use super::Amounts;
use super::reactions::Reactions;
use super::sensitivity::single_molecules;
use super::switches::{Reading, WIDTH};
use crate::diagnostic::{Error, Result};
use crate::limits;

/// The estimated error of a step, beside each amount or beside [`SMALL`] if that is more.
const TOLERANCE: f64 = 1e-8;
const SMALL: f64 = 1e-2;
/// Of a value that is shown.
pub const DIGITS: usize = 7;
/// Steps that it may take to cross a ramp in no time.
const STALLS: u32 = 1000;

const GAMMA: f64 = 0.5;
/// For each stage: its time, the factor of the derivative by the time, and those of the earlier stages in its amounts
/// and on its right side.
const STAGES: [(f64, f64, [f64; 3], [f64; 3]); 4] = [
    (0.0, 0.5, [0.0; 3], [0.0; 3]),
    (0.0, 1.5, [0.0; 3], [4.0, 0.0, 0.0]),
    (1.0, 0.0, [2.0, 0.0, 0.0], [1.0, -1.0, 0.0]),
    (1.0, 0.0, [2.0, 0.0, 1.0], [1.0, -1.0, -8.0 / 3.0]),
];
/// Of the stages in a step. The last stage is also its error.
const WEIGHTS: [f64; 4] = [2.0, 0.0, 1.0, 1.0];

#[derive(Default)]
pub struct Rosenbrock {
    /// Of the next step to try.
    length: f64,
    steps: u64,
    /// Those in a row that were too short to move the time.
    stalls: u32,
    start: f64,
    /// For how long the result has hung on single molecules.
    doubtful_time: f64,
    is_at_a_threshold: bool,
    rates: Vec<f64>,
}

/// The derivative of the amounts, and its own by each amount (row by row) and by the time.
struct Linearisation {
    slope: Vec<f64>,
    jacobian: Vec<f64>,
    by_time: Vec<f64>,
}

impl Rosenbrock {
    pub fn new(reactions: &Reactions) -> Result<Self> {
        if reactions.is_read.len() > limits::FLUID_SPECIES {
            return Err(Error::limit(format!("`--method ode` takes at most {} species", limits::FLUID_SPECIES)));
        }
        Ok(Self::default())
    }

    pub fn restart(&mut self, start: f64) {
        *self = Self { length: f64::INFINITY, start, ..Self::default() };
    }

    /// An amount that has run out stays on the ramp just above 0.
    pub fn shown(&self, amounts: &[f64]) -> Vec<f64> {
        amounts
            .iter()
            .map(|&amount| if self.is_at_a_threshold && amount < 3.0 * WIDTH { 0.0 } else { amount })
            .collect()
    }

    fn slope(&mut self, reactions: &mut Reactions, amounts: &[f64], time: f64) -> Result<Vec<f64>> {
        reactions.rates(amounts, [time; 2], &mut self.rates)?;
        let mut slope = vec![0.0; amounts.len()];
        for (reaction, rate) in reactions.table.iter().zip(&self.rates) {
            reaction.changes.iter().for_each(|&(at, by)| slope[at] += by * rate);
        }
        Ok(slope)
    }

    /// By differences of the rates, so that what the reactions conserve is conserved.
    fn linearise(&mut self, reactions: &mut Reactions, state: &Amounts, length: f64) -> Result<Linearisation> {
        let size = state.amounts.len();
        let slope = self.slope(reactions, &state.amounts, state.time)?;
        let mut jacobian = vec![0.0; size * size];
        let (mut moved, mut rates) = (state.amounts.clone(), Vec::new());
        for column in 0..size {
            if !reactions.is_read[column] {
                continue;
            }
            moved[column] += 1e-8 * state.amounts[column].max(1e-3 * SMALL);
            reactions.rates(&moved, [state.time; 2], &mut rates)?;
            let shift = std::mem::replace(&mut moved[column], state.amounts[column]) - state.amounts[column];
            for (reaction, (new, old)) in
                reactions.table.iter().zip(rates.iter().zip(&self.rates)).filter(|it| it.1.0 != it.1.1)
            {
                reaction
                    .changes
                    .iter()
                    .for_each(|&(row, by)| jacobian[row * size + column] += by * (new - old) / shift);
            }
        }
        let later = state.time + 1e-6 * length;
        let mut by_time = vec![0.0; size];
        if reactions.follows_time() && later > state.time {
            by_time = self.slope(reactions, &state.amounts, later)?;
            by_time.iter_mut().zip(&slope).for_each(|(new, old)| *new = (*new - old) / (later - state.time));
        }
        Ok(Linearisation { slope, jacobian, by_time })
    }

    pub fn step(&mut self, reactions: &mut Reactions, state: &mut Amounts, until: f64) -> Result<()> {
        reactions.switches.release();
        reactions.switches.reading = Reading::Settling;
        reactions.rates(&state.amounts, [state.time; 2], &mut self.rates)?;
        reactions.switches.reading = Reading::Trying;
        self.is_at_a_threshold = reactions.switches.any_is_held();
        let is_doubtful = self.is_at_a_threshold && reactions.hangs_on_single_molecules();
        let wanted = self.length.min(until - state.time);
        let mut length = reactions.longest_step(&state.amounts, state.time, wanted, [0.25, TOLERANCE * SMALL])?;
        let linear = self.linearise(reactions, state, length)?;
        loop {
            self.steps += 1;
            if self.steps > limits::FLUID_STEPS || self.stalls > STALLS || !length.is_normal() {
                return Err(Error::limit("the equations cannot be followed any further")
                    .note("an amount may grow without bound, or a rate may jump back and forth"));
            }
            let (next, error) = self.attempt(reactions, state, &linear, length)?;
            let share = self.share_before_a_threshold(reactions, state, &next, length)?;
            let error = (0..next.len()).map(|at| -next[at] / (TOLERANCE * SMALL)).fold(error, f64::max);
            let factor = (0.9 / error.cbrt()).clamp(0.1, 6.0);
            if error <= 1.0 && share == 1.0 {
                let end = if length >= until - state.time { until } else { state.time + length };
                self.stalls = if end > state.time { 0 } else { self.stalls + 1 };
                self.doubtful_time += if is_doubtful { length } else { 0.0 };
                self.length = if factor < 6.0 { length * factor } else { self.length.max(length * factor) };
                state.amounts = next.into_iter().map(|amount| amount.max(0.0)).collect();
                state.time = end;
                return if self.doubtful_time > 1e-3 * (until - self.start) { Err(single_molecules()) } else { Ok(()) };
            }
            length *= if share < 1.0 { share } else { factor };
            self.length = length;
        }
    }

    /// How much of a step to the `next` amounts comes before a switch changes its mode, or an amount runs out. The way
    /// there is looked at too, since a gap can dip below 0 and come back.
    fn share_before_a_threshold(
        &mut self,
        reactions: &mut Reactions,
        state: &Amounts,
        next: &[f64],
        length: f64,
    ) -> Result<f64> {
        if reactions.switches.is_empty() || next.is_empty() {
            return Ok(1.0);
        }
        let running_out = state.amounts.iter().zip(next).filter(|&(&now, &next)| now > 2.0 * WIDTH && next < -WIDTH);
        let mut share = running_out.map(|(now, next)| (now - 1.75 * WIDTH) / (now - next)).fold(1.0, f64::min);
        if share == 1.0 && reactions.rates(next, [state.time; 2], &mut self.rates).is_ok() {
            share = reactions.switches.fitting_share();
        }
        if share < 1.0 {
            return Ok(share);
        }
        // Half-way, a parabola that has the first slope is at this point.
        let slope = self.slope(reactions, &state.amounts, state.time)?;
        let bulge = |at: usize| {
            let bulge = (length * slope[at] - (next[at] - state.amounts[at])) / 4.0;
            if bulge.abs() > 2.5e-5 * state.amounts[at].max(1.0) { bulge } else { 0.0 }
        };
        let middle: Vec<f64> = (0..next.len()).map(|at| (state.amounts[at] + next[at]) / 2.0 + bulge(at)).collect();
        let strays =
            reactions.rates(&middle, [state.time; 2], &mut self.rates).is_ok() && reactions.switches.any_strays();
        Ok(if strays { 0.5 } else { 1.0 })
    }

    /// The amounts after a step unless it has failed, and its error beside the tolerance.
    fn attempt(
        &mut self,
        reactions: &mut Reactions,
        state: &Amounts,
        linear: &Linearisation,
        length: f64,
    ) -> Result<(Vec<f64>, f64)> {
        let size = state.amounts.len();
        let mut matrix: Vec<f64> = linear.jacobian.iter().map(|entry| -entry).collect();
        matrix.iter_mut().step_by(size + 1).for_each(|entry| *entry += 1.0 / (GAMMA * length));
        let pivots = factorise(&mut matrix, size);
        let mut stages: Vec<Vec<f64>> = Vec::new();
        let sum = |stages: &[Vec<f64>], factors: &[f64], at: usize| {
            stages.iter().zip(factors).map(|(it, factor)| factor * it[at]).sum::<f64>()
        };
        for (when, of_time, in_amounts, on_right) in STAGES {
            let mut right = linear.slope.clone();
            if when > 0.0 {
                let amounts: Vec<f64> = (0..size).map(|at| state.amounts[at] + sum(&stages, &in_amounts, at)).collect();
                // An alarm at the end of the step belongs to the next one.
                match self.slope(reactions, &amounts, (state.time + length).next_down().max(state.time)) {
                    Ok(slope) => right = slope,
                    Err(error) if length < 1e-12 * state.time => return Err(error),
                    Err(_) => return Ok((Vec::new(), f64::INFINITY)),
                }
            }
            (0..size).for_each(|at| {
                right[at] += sum(&stages, &on_right, at) / length + length * of_time * linear.by_time[at]
            });
            substitute(&matrix, &pivots, &mut right);
            stages.push(right);
        }
        let next: Vec<f64> = (0..size).map(|at| state.amounts[at] + sum(&stages, &WEIGHTS, at)).collect();
        let error = |at: usize| {
            let error = stages[3][at].abs() / (TOLERANCE * state.amounts[at].max(next[at]).max(SMALL));
            if next[at].is_finite() { error } else { f64::INFINITY }
        };
        let error = (0..size).map(error).fold(0.0, f64::max);
        Ok((if error.is_finite() { next } else { Vec::new() }, error))
    }
}

/// Gaussian elimination in place, which skips the zeros. Gives the row that each was swapped with.
fn factorise(matrix: &mut [f64], size: usize) -> Vec<usize> {
    let mut pivots = Vec::with_capacity(size);
    for k in 0..size {
        let magnitude = |row: &usize| matrix[row * size + k].abs();
        let pivot = (k..size).max_by(|a, b| magnitude(a).total_cmp(&magnitude(b))).unwrap_or(k);
        (0..size).for_each(|column| matrix.swap(k * size + column, pivot * size + column));
        pivots.push(pivot);
        let (top, rest) = matrix[k * size..].split_at_mut(size);
        for row in rest.chunks_exact_mut(size).filter(|row| row[k] != 0.0) {
            let factor = row[k] / top[k];
            row[k] = factor;
            row[k + 1..].iter_mut().zip(&top[k + 1..]).for_each(|(entry, above)| *entry -= factor * above);
        }
    }
    pivots
}

fn substitute(factors: &[f64], pivots: &[usize], right: &mut [f64]) {
    let size = right.len();
    let dot = |row: &[f64], values: &[f64]| row.iter().zip(values).map(|(a, b)| a * b).sum::<f64>();
    pivots.iter().enumerate().for_each(|(k, &pivot)| right.swap(k, pivot));
    for k in 0..size {
        right[k] -= dot(&factors[k * size..][..k], right);
    }
    for k in (0..size).rev() {
        right[k] = (right[k] - dot(&factors[k * size..][k + 1..size], &right[k + 1..])) / factors[k * size + k];
    }
}
