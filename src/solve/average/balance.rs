//! The stationary distribution of a large chain, with a bound on the *relative* error of every probability.
//! This is for averages so small that Poisson's equation cannot tell them from rounding.
//!
//! A guess `p` defines a time-reversed chain, and the true distribution divided by `p` is nearly constant along
//! that chain's paths: each unit of its time changes the ratio by no more than the relative imbalance of the
//! flows. So the error is at most the imbalance times the time that the chain takes to reach one fixed state.

use super::krylov::Lanes;
use super::poisson::PoissonEquation;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::solve::accuracy::{Approximation, PRECISION};
use crate::solve::matrix::Matrix;

/// Gauss–Seidel sweeps, there and back, before each Newton step.
const SWEEPS: usize = 30;
const NEWTON_STEPS: usize = 25;

/// For an irreducible chain. Returns the probabilities and their relative error.
pub fn stationary(rates: &Matrix, monitor: &dyn Monitor) -> Result<Option<(Vec<f64>, f64)>> {
    let count = rates.row_count();
    let exit_rates: Vec<f64> = (0..count).map(|state| rates.exit_rate(state)).collect();
    let mut incoming = rates.transposed(count);
    incoming.drop_diagonal(count);
    // An imbalance that rounding alone can cause, or hide.
    let rounding = (rates.longest_row() + incoming.longest_row() + 4) as f64 * f64::EPSILON / 2.0;
    let mut guess = vec![1.0; count];
    let mut previous = f64::INFINITY;
    for _ in 0..NEWTON_STEPS {
        for _ in 0..SWEEPS {
            monitor.check()?;
            for state in (0..count).chain((0..count).rev()) {
                guess[state] = incoming.row_times(state, &guess) / exit_rates[state];
            }
        }
        let total: f64 = guess.iter().sum();
        guess.iter_mut().for_each(|p| *p /= total);
        let flows: Vec<f64> = guess.iter().zip(&exit_rates).map(|(p, rate)| p * rate).collect();
        if !guess.iter().chain(&flows).all(|x| x.is_normal()) {
            return Ok(None);
        }
        let guessed = &guess;
        let flows = &flows;
        let reversed =
            |to: usize| incoming.row(to).map(move |(from, rate)| (from, guessed[from as usize] * rate / flows[to]));
        let reversed: Matrix = (0..count).map(reversed).collect();
        let imbalances: Vec<f64> = (0..count).map(|state| reversed.exit_rate(state) - 1.0).collect();
        let imbalance = imbalances.iter().fold(0.0, |most: f64, x| most.max(x.abs())) + rounding;
        let mut poisson = PoissonEquation::new(&reversed);
        if imbalance < 4.0 * rounding || (imbalance < 1e-12 && imbalance > previous / 2.0) {
            let busiest = (0..count).max_by(|&a, &b| flows[a].total_cmp(&flows[b])).unwrap_or(0);
            let error = 2.0 * imbalance * longest_time_to(busiest, &mut poisson, count, monitor)?;
            return Ok((error < PRECISION).then_some((guess, error)));
        }
        // Newton's method on the logarithms of the probabilities.
        let wanted = 1e-6 * imbalance;
        let step =
            poisson.solve(Lanes::zip(&imbalances, &imbalances), &|_, average| average.error <= wanted, monitor)?;
        if step.averages[0].error > imbalance / 8.0 {
            return Ok(None);
        }
        let highest = step.bias.iter().fold(f64::NEG_INFINITY, |most, bias| most.max(bias.0[0]));
        guess.iter_mut().zip(&step.bias).for_each(|(p, bias)| *p *= (bias.0[0] - highest).max(-200.0).exp());
        previous = imbalance;
    }
    Ok(None)
}

/// A bound on the expected time to `target` from any state. The bias of the target's indicator rises at no less
/// than the lower bound on its average for as long as the chain is elsewhere.
fn longest_time_to(target: usize, poisson: &mut PoissonEquation, count: usize, monitor: &dyn Monitor) -> Result<f64> {
    let mut indicator = vec![0.0; count];
    indicator[target] = 1.0;
    let solution =
        poisson.solve(Lanes::zip(&indicator, &indicator), &|_, average| average.is_within(0.1, 0.0), monitor)?;
    let Approximation { value, error } = solution.averages[0];
    let rise = solution.bias.iter().fold(0.0, |most: f64, bias| most.max(solution.bias[target].0[0] - bias.0[0]));
    Ok(if value > error { rise / (value - error) } else { f64::INFINITY })
}
