//! What can be reached, and by which steps.

use super::{Builder, DistinctRows, Label, LabelId, Lts, ObservationId, Observations, StateId, Timing, Transition};
use crate::diagnostic::Result;
use crate::number;
use crate::rows::CompressedRows;

const UNREACHED: StateId = StateId(u32::MAX);

/// A path from an initial state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    pub start: StateId,
    /// Each step's label, and the state after it.
    pub steps: Vec<(LabelId, StateId)>,
}

impl Trace {
    pub fn end(&self) -> StateId {
        self.steps.last().map_or(self.start, |step| step.1)
    }
}

impl Lts {
    /// The number of states with no step.
    pub fn deadlock_count(&self) -> usize {
        self.states().filter(|&state| self.outgoing(state).is_empty()).count()
    }

    pub fn trace_to_deadlock(&self) -> Option<Trace> {
        self.shortest_trace(|state| self.outgoing(state).is_empty())
    }

    /// A path with the fewest steps to a state of which `is_goal` holds.
    pub fn shortest_trace(&self, is_goal: impl Fn(StateId) -> bool) -> Option<Trace> {
        let mut parents = vec![UNREACHED; self.state_count()];
        let mut queue: Vec<StateId> = self.support(self.initial).map(|(state, _)| state).collect();
        queue.iter().for_each(|&state| parents[state.index()] = state);
        let mut next = 0;
        while let Some(&state) = queue.get(next) {
            if is_goal(state) {
                return Some(self.trace_back(state, &parents));
            }
            next += 1;
            for (successor, _) in self.outgoing(state).iter().flat_map(|step| self.support(step.target)) {
                if parents[successor.index()] == UNREACHED {
                    parents[successor.index()] = state;
                    queue.push(successor);
                }
            }
        }
        None
    }

    fn trace_back(&self, mut state: StateId, parents: &[StateId]) -> Trace {
        let mut steps = Vec::new();
        while parents[state.index()] != state {
            let parent = parents[state.index()];
            let step = self.outgoing(parent).iter().find(|t| self.support(t.target).any(|(next, _)| next == state));
            steps.push((step.expect("a state is a successor of its parent").label, state));
            state = parent;
        }
        steps.reverse();
        Trace { start: state, steps }
    }

    /// The reachable states in the order of their numbers, and for each of them its place in that list.
    pub fn reachable(&self) -> (Vec<StateId>, Vec<StateId>) {
        let mut seen = vec![false; self.state_count()];
        self.support(self.initial).for_each(|(state, _)| seen[state.index()] = true);
        // One sweep in the order of memory finds nearly all. The stack is for states that it has passed already.
        let mut behind = Vec::new();
        for sweep in self.states() {
            behind.extend(seen[sweep.index()].then_some(sweep));
            while let Some(state) = behind.pop() {
                self.outgoing(state).iter().flat_map(|step| self.support(step.target)).for_each(|(next, _)| {
                    if !std::mem::replace(&mut seen[next.index()], true) && next < sweep {
                        behind.push(next);
                    }
                });
            }
        }
        let states: Vec<StateId> = self.states().filter(|state| seen[state.index()]).collect();
        let mut places = vec![UNREACHED; seen.len()];
        states.iter().enumerate().for_each(|(place, state)| places[state.index()] = StateId::new(place));
        (states, places)
    }

    /// The system without its unreachable states, and the old number of each state that is left.
    pub fn reachable_part(&self) -> Result<(Lts, Vec<StateId>)> {
        let (states, places) = self.reachable();
        let mut builder = Builder::like(self);
        builder.append(self, states.iter().copied(), |state| places[state.index()])?;
        let initial = builder.image(self, self.initial, |state| places[state.index()]);
        Ok((builder.finish(initial, self.observations.select(&states)), states))
    }

    /// The system without an environment, in which every action is urgent, and the old number of each of its states.
    ///
    /// Offers on ports (`a!`, `a?`) count as actions like any other, as an imported system has no ports.
    pub fn close(&self) -> Result<(Lts, Vec<StateId>)> {
        let mut builder = Builder::new(true);
        builder.append(self, self.states(), |state| state)?;
        let initial = builder.image(self, self.initial, |state| state);
        let mut observations = self.observations.clone();
        for (state, id) in self.states().zip(&mut observations.of_state) {
            if self.outgoing(state).iter().any(|step| self.labels.is_urgent(step.label, true)) {
                *id = ObservationId::NONE;
            }
        }
        builder.finish(initial, observations).reachable_part()
    }

    /// The same states with other steps, and with these observables, each of which has a value for every state.
    /// An `edit` has to keep maximal progress.
    pub fn rewritten(&self, columns: &[Vec<f64>], mut edit: impl FnMut(StateId, &mut Vec<Transition>)) -> Lts {
        let mut transitions = CompressedRows::with_capacity(self.state_count(), self.transition_count());
        let mut row = Vec::new();
        for state in self.states() {
            row.clear();
            row.extend_from_slice(self.outgoing(state));
            edit(state, &mut row);
            transitions.push_row(&row);
        }
        let mut rows = DistinctRows::default();
        let of_state = self.states().map(|state| rows.intern(columns.iter().map(|it| it[state.index()]))).collect();
        let names = vec!["the measure's expression".to_owned(); columns.len()];
        Lts {
            labels: self.labels.clone(),
            observations: Observations { names, rows: rows.finish(), of_state },
            earnings: None,
            transitions,
            distributions: self.distributions.clone(),
            ..*self
        }
    }

    /// A label as the language writes it: `a`, `tau`, `(1.5)` or `(a, 1.5)`.
    pub fn describe(&self, label: LabelId) -> String {
        let Label { action, timing } = self.labels[label];
        timing.describe(&self.labels[action].name)
    }
}

impl Timing {
    /// See [`Lts::describe`].
    pub fn describe(self, action: &str) -> String {
        match self {
            Timing::Rate(rate) => super::weights::prefix(action, &number::tidy(rate), str::to_owned),
            _ => action.to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::lts::samples::lts;

    #[test]
    fn the_trace_to_a_deadlock_is_a_shortest_one() {
        let system = lts("0 a 1, 1 a 2, 2 a 3, 0 b@2 4, 4 c 0:0.5 5:0.5");
        let trace = system.trace_to_deadlock().unwrap();
        let steps: Vec<_> = trace.steps.iter().map(|&(label, _)| system.describe(label)).collect();
        assert_eq!((steps, trace.end().0, system.deadlock_count()), (vec!["(b, 2)".into(), "c".into()], 5, 2));
        assert_eq!(lts("0 a 0").trace_to_deadlock(), None);
    }

    #[test]
    fn states_are_reached_against_the_order_of_their_numbers() {
        let reached = lts("0 a 4, 4 a 2, 2 a 1, 1 a 5, 3 a 0").reachable().0;
        assert_eq!(reached.iter().map(|state| state.0).collect::<Vec<_>>(), [0, 1, 2, 4, 5]);
    }
}
