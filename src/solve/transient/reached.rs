//! The states that a stopped chain can come to. Those beyond a goal should not decide what a method costs.

use super::AbsorbingChain;
use crate::solve::matrix::{Matrix, SparseEntry, largest_magnitude};

pub struct ReachableChain {
    /// In their old order.
    states: Vec<usize>,
    rates: Matrix,
    initial: Vec<SparseEntry>,
}

impl ReachableChain {
    /// Nothing if they are most of the states, and so not worth a copy.
    pub fn of(chain: &AbsorbingChain) -> Option<Self> {
        let mut is_reached = vec![false; chain.state_count()];
        let mut open: Vec<u32> = chain.initial.iter().map(|entry| entry.0).collect();
        while let Some(state) = open.pop() {
            if !std::mem::replace(&mut is_reached[state as usize], true) {
                open.extend(chain.successors(state as usize).iter().filter(|&&next| !is_reached[next as usize]));
            }
        }
        let states: Vec<usize> = (0..is_reached.len()).filter(|&state| is_reached[state]).collect();
        if 10 * states.len() > 9 * is_reached.len() {
            return None;
        }
        let renumbered =
            |(state, weight): SparseEntry| (states.partition_point(|&it| it < state as usize) as u32, weight);
        let row = |&state: &usize| chain.rates.row(state).take(chain.successors(state).len()).map(renumbered);
        let rates = states.iter().map(row).collect();
        let initial = chain.initial.iter().copied().map(renumbered).collect();
        Some(Self { states, rates, initial })
    }

    pub fn restrict(&self, values: &[f64]) -> Vec<f64> {
        self.states.iter().map(|&state| values[state]).collect()
    }

    pub fn chain(&self, whole: &AbsorbingChain) -> AbsorbingChain<'_> {
        let exit_rates = self.restrict(&whole.exit_rates);
        let fastest = largest_magnitude(&exit_rates);
        AbsorbingChain {
            rates: &self.rates,
            exit_rates,
            fastest,
            initial: &self.initial,
            perturbation: whole.perturbation,
        }
    }
}
