//! What a value can come to, however long the chain goes on.
//!
//! A later mean of the values is an average over the states that can be reached, so it lies between the least and
//! the greatest value of those. This is the steady-state detection of Sericola (1999), for each state on its own.

use super::AbsorbingChain;
use crate::scc::Sccs;

pub struct Envelope<'a> {
    chain: &'a AbsorbingChain<'a>,
    components: Sccs,
}

impl<'a> Envelope<'a> {
    pub fn new(chain: &'a AbsorbingChain) -> Self {
        let count = chain.state_count();
        Self { chain, components: Sccs::new(count, 0..count as u32, |state| chain.successors(state)) }
    }

    /// For each state, the value that `pick` takes from all that it can reach.
    pub fn extremes(&self, values: &[f64], pick: fn(f64, f64) -> f64) -> Vec<f64> {
        let mut picked = values.to_vec();
        for states in self.components.iter() {
            let onward = states.iter().flat_map(|&state| self.chain.successors(state as usize));
            let extreme = onward.map(|&next| picked[next as usize]).fold(values[states[0] as usize], pick);
            states.iter().for_each(|&state| picked[state as usize] = extreme);
        }
        picked
    }
}
