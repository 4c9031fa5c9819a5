//! Long-run averages of an irreducible chain. Every measure without a time bound comes down to these.
//!
//! A small or thin chain is solved by elimination. Any other is iterated on, and if that does not converge it
//! is eliminated after all, at a much higher cost.

mod balance;
mod blocks;
mod dissection;
mod elimination;
mod front;
mod krylov;
mod poisson;
mod shifted;
#[cfg(test)]
mod tests;

pub use dissection::Dissection;
pub use elimination::Elimination;
pub use krylov::Lanes;
pub use poisson::PoissonEquation;

use super::accuracy::{Approximation, PRECISION, SolverEffort, UNDERFLOW, constant, error_floor, has_both_signs};
use super::matrix::{Matrix, largest_magnitude};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::monitor::Monitor;

/// An answer can be made of three averages, whose errors add up.
const TOLERANCE: f64 = PRECISION / 3.0;

/// A way to find averages. What it returns may be too rough, or nothing.
type AverageMethod = fn(&Matrix, &[&[f64]], SolverEffort) -> Result<Option<Vec<Approximation>>>;

/// An average that no method finds precisely enough is returned with the least error that was reached.
pub fn averages(rates: &Matrix, rewards: &[&[f64]], effort: SolverEffort) -> Result<Vec<Approximation>> {
    let plain = |reward: &&[f64]| constant(reward.iter().copied()).map_or(Approximation::UNKNOWN, Approximation::exact);
    let mut found: Vec<_> = rewards.iter().map(plain).collect();
    for method in [by_cheap_elimination as AverageMethod, by_poisson, by_balance, by_dear_elimination] {
        let is_open = |&index: &usize| !found[index].is_within(TOLERANCE, error_floor(rewards[index]));
        let open: Vec<usize> = (0..rewards.len()).filter(is_open).collect();
        if open.is_empty() {
            break;
        }
        let wanted: Vec<&[f64]> = open.iter().map(|&index| rewards[index]).collect();
        for (index, average) in open.into_iter().zip(method(rates, &wanted, effort)?.unwrap_or_default()) {
            found[index] = found[index].or_closer(average);
        }
    }
    Ok(found)
}

pub fn unsolved(states: usize) -> Error {
    Error::limit(format!("the equations of a chain of {states} states could not be solved precisely enough"))
        .note("parts of the chain are joined only by very rare steps, or the answer is beyond the range of a real")
}

/// A plan for elimination, if that is likely to be faster than iteration.
pub fn cheap_plan(rates: &Matrix, monitor: &dyn Monitor) -> Result<Option<Dissection>> {
    let (depth, width) = shape(rates);
    if width > limits::DENSE_STATES {
        return Ok(None);
    }
    // Iteration needs more sweeps the further apart the states are.
    Dissection::new(rates, 2e8 + 200.0 * (depth + 10) as f64 * rates.entry_count() as f64, monitor)
}

/// The number of levels of a breadth-first search, and the size of the widest, as far as it has to be known.
fn shape(rates: &Matrix) -> (usize, usize) {
    let mut seen = vec![false; rates.row_count()];
    seen[0] = true;
    let mut level = vec![0];
    let mut depth = 0;
    let mut width = 0;
    while !level.is_empty() && width <= limits::DENSE_STATES {
        (depth, width) = (depth + 1, width.max(level.len()));
        let successors = level.iter().flat_map(|&state| rates.columns(state as usize)).copied();
        level = successors.filter(|&next| !std::mem::replace(&mut seen[next as usize], true)).collect();
    }
    (depth, width)
}

fn by_cheap_elimination(
    rates: &Matrix,
    rewards: &[&[f64]],
    effort: SolverEffort,
) -> Result<Option<Vec<Approximation>>> {
    cheap_plan(rates, effort.monitor)?.map_or(Ok(None), |plan| eliminate(rates, rewards, &plan, effort))
}

fn by_dear_elimination(rates: &Matrix, rewards: &[&[f64]], effort: SolverEffort) -> Result<Option<Vec<Approximation>>> {
    let plan = Dissection::new(rates, limits::SOLVER_WORK, effort.monitor)?;
    plan.map_or(Ok(None), |plan| eliminate(rates, rewards, &plan, effort))
}

fn eliminate(
    rates: &Matrix,
    rewards: &[&[f64]],
    plan: &Dissection,
    effort: SolverEffort,
) -> Result<Option<Vec<Approximation>>> {
    let sizes = rewards.iter().filter(|reward| has_both_signs(reward));
    let sizes: Vec<Vec<f64>> = sizes.map(|reward| reward.iter().map(|x| x.abs()).collect()).collect();
    let columns: Vec<&[f64]> = rewards.iter().copied().chain(sizes.iter().map(Vec::as_slice)).collect();
    let Some(cycle) = Elimination::new(rates, &columns).cycle(plan, effort.monitor)? else { return Ok(None) };
    let mut sizes = cycle.rewards[rewards.len()..].iter();
    let average = |(reward, total): (&&[f64], &f64)| {
        let size = if has_both_signs(reward) { sizes.next().unwrap_or(total) } else { total };
        let error = cycle.rounding * size.abs() / cycle.time + UNDERFLOW * largest_magnitude(reward);
        Approximation { value: total / cycle.time, error }
    };
    Ok(Some(rewards.iter().zip(&cycle.rewards).map(average).collect()))
}

fn by_poisson(rates: &Matrix, rewards: &[&[f64]], effort: SolverEffort) -> Result<Option<Vec<Approximation>>> {
    let mut poisson = PoissonEquation::new(rates);
    let mut averages = Vec::new();
    for two in rewards.chunks(2) {
        let pair = [two[0], two[two.len() - 1]];
        let floors = pair.map(|reward| error_floor(reward) * effort.aim / PRECISION);
        let enough = |lane: usize, average: Approximation| average.is_within(effort.aim, floors[lane]);
        averages.extend(&poisson.solve(Lanes::zip(pair[0], pair[1]), &enough, effort.monitor)?.averages[..two.len()]);
    }
    Ok(Some(averages))
}

fn by_balance(rates: &Matrix, rewards: &[&[f64]], effort: SolverEffort) -> Result<Option<Vec<Approximation>>> {
    let Some((probabilities, error)) = balance::stationary(rates, effort.monitor)? else { return Ok(None) };
    let average = |reward: &&[f64]| {
        let terms = reward.iter().zip(&probabilities).map(|(reward, p)| reward * p);
        let size: f64 = terms.clone().map(f64::abs).sum();
        Approximation { value: terms.sum(), error: (error + rates.row_count() as f64 * f64::EPSILON) * size }
    };
    Ok(Some(rewards.iter().map(average).collect()))
}
