//! Merging the states of a chain that no measure can tell apart.
//!
//! This is ordinary lumpability (Kemeny and Snell, "Finite Markov Chains", 1960), which strong bisimilarity decides.

use super::automaton::Automaton;
use super::matrix::{SparseEntry, merge, relative_difference};
use super::moves::Moves;
use crate::bisim;
use crate::diagnostic::Result;
use crate::lts::{ActionId, Builder, DistinctRows, Lts, Observations, StateId, Timing, Transition};
use crate::monitor::Monitor;
use crate::question::Equivalence;

/// The coarsest lumping that keeps the expressions and the counted rates.
pub struct Lumping {
    class_of: Vec<u32>,
    representatives: Vec<StateId>,
}

impl Lumping {
    pub fn new(chain: &Automaton, monitor: &dyn Monitor) -> Result<Self> {
        let options = bisim::Options { relation: Equivalence::Strong, timelock: false, observe: true };
        let quotient = bisim::minimise(&started_anywhere(chain)?, &options, monitor)?;
        let class_of = quotient.class_of.iter().flatten().map(|class| class.0).collect();
        Ok(Self { class_of, representatives: quotient.representatives })
    }

    pub fn class_count(&self) -> usize {
        self.representatives.len()
    }

    /// Adds up entries by class. Those past the chain's states stay as they are.
    pub fn by_class(&self, entries: impl IntoIterator<Item = SparseEntry>) -> Vec<SparseEntry> {
        let class =
            |(state, weight): SparseEntry| (self.class_of.get(state as usize).copied().unwrap_or(state), weight);
        let mut entries = entries.into_iter().map(class).collect();
        merge(&mut entries);
        entries
    }

    pub fn quotient(&self, chain: &Automaton) -> Automaton {
        let states = || self.representatives.iter().map(|state| state.index());
        let select = |columns: &[Vec<f64>]| columns.iter().map(|all| states().map(|s| all[s]).collect()).collect();
        Automaton {
            moves: Moves::new(states().map(|state| self.by_class(chain.moves.rows.row(state))).collect()),
            stable: self.class_count(),
            initial: self.by_class(chain.initial.iter().copied()),
            observed: select(&chain.observed),
            counts: select(&chain.counts),
            initial_counts: chain.initial_counts.clone(),
            origins: Vec::new(),
            perturbation: chain.perturbation + self.perturbation(chain),
        }
    }

    /// How far the rates of a state are from those of its class, since lumping takes close rates for equal.
    fn perturbation(&self, chain: &Automaton) -> f64 {
        let row = |state: usize| self.by_class(chain.moves.rows.row(state));
        let rows: Vec<Vec<SparseEntry>> = self.representatives.iter().map(|state| row(state.index())).collect();
        let difference = |state: usize| relative_difference(&row(state), &rows[self.class_of[state] as usize]);
        (0..chain.stable).map(difference).fold(0.0, f64::max)
    }
}

/// The chain as a transition system that may start in any state, since each one needs a class.
fn started_anywhere(chain: &Automaton) -> Result<Lts> {
    let columns: Vec<&Vec<f64>> = chain.observed.iter().chain(&chain.counts).collect();
    let mut observations = Observations { names: vec![String::new(); columns.len()], ..Observations::default() };
    let mut rows = DistinctRows::default();
    let mut builder = Builder::new(true);
    let mut row = Vec::new();
    for state in 0..chain.stable {
        row.clear();
        for (next, rate) in chain.moves.rows.row(state) {
            let label = builder.labels.intern(ActionId::TAU, Timing::Rate(rate));
            row.push(Transition { label, target: StateId(next).into() });
        }
        builder.push_state(&mut row)?;
        if !columns.is_empty() {
            observations.of_state.push(rows.intern(columns.iter().map(|column| column[state])));
        }
    }
    observations.rows = rows.finish();
    let share = (chain.stable as f64).recip();
    let initial = builder.target((0..chain.stable).map(|state| (StateId::new(state), share)).collect());
    Ok(builder.finish(initial, observations))
}
