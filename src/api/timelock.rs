//! A loop of `immediate`s with no exit, told by the places where they are written.
//!
//! The solver finds every timelock, but it knows only the transition system, and so no line of a net's file.

use indexmap::IndexSet;

use super::space::NamedLts;
use super::{Error, Result, System};
use crate::lts::{Lts, StateId};
use crate::monitor::Monitor;
use crate::rows::CompressedRows;
use crate::scc::Sccs;

/// Of the states of a loop, and of its prefixes, so many are looked at.
const SHOWN: usize = 6;

impl NamedLts<'_> {
    /// The system must be closed.
    pub(super) fn refuse_vanishing_loop(&self, system: &System, monitor: &dyn Monitor) -> Result<()> {
        let Self::Generated(space) = self else { return Ok(()) };
        let Some(states) = system.model.has_immediates.then(|| vanishing_loop(&space.lts)).flatten() else {
            return Ok(());
        };
        let mut spans = IndexSet::new();
        for &state in states.iter().take(SHOWN) {
            spans.extend(
                space.states.enabled_prefixes(state, monitor)?.into_iter().map(|prefix| system.model[prefix].span),
            );
        }
        let error = Error::input("time stops: the system can enter a vanishing loop with no exit (a timelock)");
        let error =
            spans.into_iter().take(SHOWN).fold(error, |error, span| error.label(span, "this step is in the loop"));
        let error = error.note(format!("one of its states is\n  {}", self.describe(states[0])));
        Err(system.locate(error.note("put a delay in the loop, or give it a way out")))
    }
}

/// States that have immediate steps to each other, and to no others.
fn vanishing_loop(lts: &Lts) -> Option<Vec<StateId>> {
    let mut graph = CompressedRows::<u32>::default();
    for state in lts.states() {
        let steps = lts.outgoing(state).iter().filter(|step| lts.labels[step.label].timing.is_immediate());
        steps.flat_map(|step| lts.support(step.target)).for_each(|(next, _)| graph.push(next.0));
        graph.end_row();
    }
    let is_vanishing = |state: &u32| !graph[*state as usize].is_empty();
    let components =
        Sccs::new(lts.state_count(), lts.states().map(|state| state.0).filter(is_vanishing), |state| &graph[state]);
    let trap = components.bottoms(|state| &graph[state]).find(|states| is_vanishing(&states[0]))?;
    Some(trap.iter().copied().map(StateId).collect())
}
