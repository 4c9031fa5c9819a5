//! Steps so slow that no run takes them, and that still decide the long run.

use crate::lts::{Lts, StateId, Timing, Transition};
use crate::rows::CompressedRows;
use crate::scc::Sccs;

/// A rate of at most `slow` that keeps runs within one closed class of states, when in the end they could reach another.
pub fn slow_exit(lts: &Lts, slow: f64) -> Option<f64> {
    let slow_rate = |step: &Transition| match lts.labels[step.label].timing {
        Timing::Rate(rate) if rate <= slow => Some(rate),
        _ => None,
    };
    lts.transitions().iter().find_map(slow_rate)?;
    let successors = |state, all: bool| {
        let steps = lts.outgoing(state).iter().filter(move |step| all || slow_rate(step).is_none());
        steps.flat_map(|step| lts.support(step.target)).map(|(next, _)| next)
    };
    let reachable = |mut stack: Vec<StateId>, all| {
        let mut seen = vec![false; lts.state_count()];
        while let Some(state) = stack.pop() {
            if !std::mem::replace(&mut seen[state.index()], true) {
                stack.extend(successors(state, all));
            }
        }
        seen
    };
    let mut fast = CompressedRows::<u32>::default();
    for state in lts.states() {
        successors(state, false).for_each(|next| fast.push(next.0));
        fast.end_row();
    }
    let classes = Sccs::new(lts.state_count(), 0..lts.state_count() as u32, |state| &fast[state]);
    let states = |class: &[u32]| class.iter().copied().map(StateId).collect();
    let closed: Vec<Vec<StateId>> = classes.bottoms(|state| &fast[state]).map(states).collect();

    let visited = reachable(lts.support(lts.initial).map(|(state, _)| state).collect(), false);
    let trap = closed.iter().filter(|class| visited[class[0].index()]).find(|class| {
        let later = reachable(class.to_vec(), true);
        closed.iter().any(|other| other[0] != class[0] && later[other[0].index()])
    })?;
    trap.iter().flat_map(|&state| lts.outgoing(state)).filter_map(slow_rate).reduce(f64::max)
}
