//! Nearly decomposable chains (Courtois, 1977): blocks of states that are joined only by very slow steps.
//!
//! Iteration cannot feel such steps beside the fast ones. So each block is solved on its own, and the slow steps
//! on a chain with one state per block, as in the method of Koury, McAllister and Stewart (1984).

use super::krylov::Lanes;
use super::poisson::PoissonEquation;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::scc::Sccs;
use crate::solve::matrix::{Matrix, merge, positive_product};

pub struct Aggregation {
    /// The states of each block, and the steps between them.
    blocks: Vec<(Vec<u32>, Matrix)>,
    /// The blocks come first in it, and then the states that are in none.
    coarse: Matrix,
    coarse_state: Vec<u32>,
    /// Roughly, the probability of each state within its block.
    shares: Vec<f64>,
}

impl Aggregation {
    /// The sets that are left only by jumps with a probability below `weak`, if there are several.
    pub fn new(rates: &Matrix, weak: f64, monitor: &dyn Monitor) -> Result<Option<Self>> {
        let count = rates.row_count();
        let strong_row = |state: usize| {
            let least = weak * rates.exit_rate(state);
            rates.row(state).filter(move |entry| entry.1 >= least)
        };
        let has_weak_step = |state: usize| {
            let (least, sum) = rates.row(state).fold((f64::MAX, 0.0), |(least, sum), e| (e.1.min(least), sum + e.1));
            least < weak * sum
        };
        if (0..count).all(|state| !has_weak_step(state)) {
            return Ok(None);
        }
        let strong: Matrix = (0..count).map(strong_row).collect();
        let components = Sccs::new(count, 0..count as u32, |state| strong.columns(state));
        let sets: Vec<&[u32]> = components.bottoms(|s| strong.columns(s)).filter(|states| states.len() > 1).collect();
        if sets.len() < 2 {
            return Ok(None);
        }
        let mut coarse_state = vec![u32::MAX; count];
        let mut shares = vec![1.0; count];
        let mut blocks = Vec::new();
        for (number, states) in (0..).zip(sets) {
            let inside = |(next, rate)| Some((states.binary_search(&next).ok()? as u32, rate));
            let inner: Matrix = states.iter().map(|&state| rates.row(state as usize).filter_map(inside)).collect();
            for (&state, share) in states.iter().zip(rough_stationary(&inner, monitor)?) {
                (coarse_state[state as usize], shares[state as usize]) = (number, share);
            }
            blocks.push((states.to_vec(), inner));
        }
        let others: Vec<u32> = (0..count as u32).filter(|&state| coarse_state[state as usize] == u32::MAX).collect();
        (blocks.len() as u32..).zip(&others).for_each(|(number, &state)| coarse_state[state as usize] = number);
        let coarse_row = |states: &[u32]| {
            let mut row = Vec::new();
            for state in states.iter().map(|&state| state as usize) {
                let steps = rates.row(state).map(|(next, rate)| (coarse_state[next as usize], rate));
                let leaving = steps.filter(|entry| entry.0 != coarse_state[state]);
                row.extend(leaving.map(|(next, rate)| (next, positive_product(shares[state], rate))));
            }
            merge(&mut row);
            row
        };
        let coarse = blocks.iter().map(|block| &block.0[..]).chain(others.chunks(1)).map(coarse_row).collect();
        Ok(Some(Self { blocks, coarse, coarse_state, shares }))
    }

    /// A bias that evens out the `rewards` within each block, to the `tolerance` of each lane.
    pub fn within(&self, rewards: &[Lanes], tolerance: [f64; 2], monitor: &dyn Monitor) -> Result<Vec<Lanes>> {
        let mut bias = vec![Lanes::ZERO; rewards.len()];
        for (states, inner) in &self.blocks {
            let own = states.iter().map(|&state| rewards[state as usize]).collect();
            let solution =
                PoissonEquation::new(inner).solve(own, &|lane, found| found.error <= tolerance[lane], monitor)?;
            states.iter().zip(solution.bias).for_each(|(&state, found)| bias[state as usize] = found);
        }
        Ok(bias)
    }

    /// A bias, constant on each block, that evens out the blocks' mean rewards.
    pub fn between(&self, rewards: &[Lanes], tolerance: [f64; 2], monitor: &dyn Monitor) -> Result<Vec<Lanes>> {
        let mut means = vec![Lanes::ZERO; self.coarse.row_count()];
        for ((&block, &share), &reward) in self.coarse_state.iter().zip(&self.shares).zip(rewards) {
            means[block as usize] = means[block as usize] + reward * share;
        }
        let solution =
            PoissonEquation::new(&self.coarse).solve(means, &|lane, found| found.error <= tolerance[lane], monitor)?;
        Ok(self.coarse_state.iter().map(|&block| solution.bias[block as usize]).collect())
    }
}

/// Gauss–Seidel sweeps towards the stationary distribution. How close they get affects only the speed.
fn rough_stationary(rates: &Matrix, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let count = rates.row_count();
    let exit_rates: Vec<f64> = (0..count).map(|state| rates.exit_rate(state)).collect();
    let mut incoming = rates.transposed(count);
    incoming.drop_diagonal(count);
    let mut shares = vec![1.0; count];
    for _ in 0..1000 {
        monitor.check()?;
        let mut settled = true;
        for state in (0..count).chain((0..count).rev()) {
            let share = incoming.row_times(state, &shares) / exit_rates[state];
            settled &= (share - shares[state]).abs() <= 1e-4 * share;
            shares[state] = share;
        }
        if settled {
            break;
        }
    }
    let total: f64 = shares.iter().sum();
    Ok(shares.into_iter().map(|share| share / total).collect())
}
