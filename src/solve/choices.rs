//! Whether the choices of an automaton matter.
//!
//! They do not if every scheduler gives the same distribution over lumped stable states, and the same expected
//! counts. It is enough to fix one policy, lump its chain, and see that no single step away from the policy changes
//! an outcome. For if any lumping suits all schedulers, then it lumps that chain, and so the coarsest one suits too.

use super::automaton::Automaton;
use super::immediate::{VanishingElimination, counted_row, slight_difference};
use super::lumping::Lumping;
use super::matrix::SparseEntry;
use crate::diagnostic::Result;
use crate::lts::StateId;
use crate::monitor::Monitor;

pub enum Nondeterminism {
    /// The chain that every scheduler leads to.
    Harmless(Box<Automaton>),
    Real(Vec<Choice>),
}

/// Two steps of one state that have different outcomes.
#[derive(Clone, Copy)]
pub struct Choice {
    pub state: StateId,
    pub steps: [usize; 2],
}

pub fn judge(automaton: &Automaton, monitor: &dyn Monitor) -> Result<Nondeterminism> {
    let policy = automaton.non_zeno_policy();
    let settled = automaton.under(&policy);
    let mut outcomes = VanishingElimination::new(&settled, monitor)?;
    let chain = outcomes.remainder(monitor)?;
    // The choices that make a difference, and the greatest difference among the others.
    let mut differences = |view: &dyn Fn(Vec<SparseEntry>) -> Vec<SparseEntry>| -> Result<(Vec<Choice>, f64)> {
        let mut choices = Vec::new();
        let mut slight = 0.0f64;
        for node in automaton.immediate_nodes() {
            monitor.check()?;
            let mut outcome = |row: usize| view(outcomes.follow(counted_row(automaton, row)));
            let chosen = outcome(policy[node]);
            for other in automaton.moves.rows_of(node).filter(|&row| row != policy[node]) {
                let Some(difference) = slight_difference(&chosen, &outcome(other)) else {
                    let [(state, first), (_, second)] = [policy[node], other].map(|row| automaton.origin(row));
                    choices.push(Choice { state, steps: [first.min(second) as usize, first.max(second) as usize] });
                    break;
                };
                slight = slight.max(difference);
            }
        }
        Ok((choices, slight))
    };
    let harmless = |chain: Automaton, slight: f64| {
        Nondeterminism::Harmless(Box::new(Automaton { perturbation: chain.perturbation + slight, ..chain }))
    };
    let (choices, slight) = differences(&|outcome| outcome)?;
    if choices.is_empty() {
        return Ok(harmless(chain, slight));
    }
    let lumping = Lumping::new(&chain, monitor)?;
    let (choices, slight) = differences(&|outcome| lumping.by_class(outcome))?;
    Ok(if choices.is_empty() { harmless(lumping.quotient(&chain), slight) } else { Nondeterminism::Real(choices) })
}
