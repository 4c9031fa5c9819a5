//! A trace of the quotient, run on the two systems to learn the user's names for the states at its end.

use super::trace::{Event, FoundTrace, close, event};
use super::{Difference, DistinguishingTrace, SearchAllowance, Side, TraceStep, Which, WitnessContext};
use crate::bisim::quotient::stutters;
use crate::lts::StateId;

const NAMED_STATES: usize = 3;

pub fn name_states(
    found: FoundTrace,
    context: &WitnessContext,
    sides: [Side; 2],
    allowance: &mut SearchAllowance,
) -> DistinguishingTrace {
    let FoundTrace { events, side, class, difference } = found;
    let pair = &context.comparison.pair;
    let class_of = &context.comparison.reduced.class_of;
    let abstracts = context.abstracts && difference != Difference::FirstTau;
    let mut ends = |side: Which| {
        let ends = replay(&events, side, abstracts, context, allowance).unwrap_or_default();
        // A state that is about to move on within its class shows less than the one that it moves to.
        let (passing, settled): (Vec<_>, Vec<_>) = ends.into_iter().partition(|&s| stutters(&pair.lts, s, class_of));
        if abstracts { [settled, passing].concat() } else { [passing, settled].concat() }
    };
    let own = ends(side);
    let others = ends(side.other());
    let name = |side: Which, state: &StateId| (sides[side as usize].state_name)(pair.origin[state.index()]);
    let step = |&(action, timed): &Event| {
        let name = context.action_name(action);
        if timed { TraceStep::Delay(name) } else { TraceStep::Action(name) }
    };
    DistinguishingTrace {
        steps: events.iter().map(step).collect(),
        side,
        state: own.iter().find(|state| class_of[state.index()] == class).map(|state| name(side, state)),
        other_states: others.iter().take(NAMED_STATES).map(|state| name(side.other(), state)).collect(),
        other_state_count: others.len(),
        difference,
    }
}

fn replay(
    events: &[Event],
    side: Which,
    abstracts: bool,
    context: &WitnessContext,
    allowance: &mut SearchAllowance,
) -> Option<Vec<StateId>> {
    let pair = &context.comparison.pair;
    let starts = pair.lts.support(pair.starts[side as usize]).map(|(state, _)| state).collect();
    let mut states = close(&pair.lts, starts, abstracts, allowance)?;
    for &wanted in events {
        allowance.spend(states.iter().map(|&state| pair.lts.outgoing(state).len()).sum())?;
        let steps = states.iter().flat_map(|&state| pair.lts.outgoing(state));
        let targets = steps.filter(|t| event(&pair.lts, t.label) == wanted).flat_map(|t| pair.lts.support(t.target));
        states = close(&pair.lts, targets.map(|(state, _)| state).collect(), abstracts, allowance)?;
    }
    Some(states)
}
