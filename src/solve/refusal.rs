//! Why a system has no one value for a measure, told with the shortest way to the cause.

use rustc_hash::{FxHashMap, FxHashSet};

use super::choices::Choice;
use crate::diagnostic::Error;
use crate::interner::Interner;
use crate::lts::{Lts, StateId, Trace, Transition, abridge};

/// The steps of a path that are shown. The middle of a longer one is left out.
const SHOWN_STEPS: usize = 24;

pub struct Narrator<'a> {
    pub lts: &'a Lts,
    pub describe: &'a dyn Fn(StateId) -> String,
}

impl Narrator<'_> {
    pub fn real_choice(&self, choices: &[Choice]) -> Error {
        let steps: FxHashMap<StateId, [usize; 2]> = choices.iter().map(|choice| (choice.state, choice.steps)).collect();
        let way = self.way_to(&|state| steps.contains_key(&state));
        let [first, second] = steps[&way.end()].map(|place| self.step(self.lts.outgoing(way.end())[place]));
        Error::input("the system leaves a choice open, and the measures may depend on it")
            .note(self.arrival(&way))
            .note(format!("there it can take\n  {first}\nor\n  {second}"))
            .note("settle the choice with `prob`, or use `--scheduler uniform`, `min` or `max`")
    }

    /// No step leads out of the `trapped` states.
    pub fn timelock(&self, trapped: &[StateId]) -> Error {
        let trapped: FxHashSet<StateId> = trapped.iter().copied().collect();
        let way = self.way_to(&|state| trapped.contains(&state));
        let first_step = |state: StateId| self.lts.outgoing(state)[0];
        let mut visited = Interner::default();
        let mut state = way.end();
        let loop_start = loop {
            match visited.insert_full(state) {
                (place, false) => break place,
                _ => state = self.lts.support(first_step(state).target).next().map_or(state, |outcome| outcome.0),
            }
        };
        let steps: Vec<_> = visited.into_iter().skip(loop_start).map(first_step).collect();
        let round = shortened(&steps, |&step| self.step(step)).join("\n  ");
        Error::input("time stops: the system can enter a loop of immediate steps that has no way out (a timelock)")
            .note(self.arrival(&way))
            .note(format!("from there it goes round\n  {round}"))
            .note("put a delay in the loop, or give it a way out")
    }

    pub fn not_finite(&self, column: usize) -> Error {
        let value = |state| self.lts.observations.of(state).map_or(0.0, |row| row[column]);
        let way = self.way_to(&|state| !value(state).is_finite());
        let fault = if value(way.end()).is_nan() { "not a number" } else { "infinite" };
        Error::input(format!("`{}` is {fault} in a state that can be reached", self.lts.observations.names[column]))
            .note(self.arrival(&way))
    }

    fn way_to(&self, is_goal: &dyn Fn(StateId) -> bool) -> Trace {
        self.lts.shortest_trace(is_goal).expect("the solver looks only at states that can be reached")
    }

    fn arrival(&self, way: &Trace) -> String {
        let labels = shortened(&way.steps, |step| self.lts.describe(step.0));
        let when = if labels.is_empty() { "at the start".to_owned() } else { format!("after {}", labels.join(" . ")) };
        format!("{when} it is in the state\n  {}", self.state(way.end()))
    }

    fn step(&self, step: Transition) -> String {
        let outcomes: Vec<_> = self.lts.support(step.target).collect();
        let target = match outcomes[..] {
            [(only, _)] => self.state(only),
            _ => {
                let branch =
                    |&(state, p): &(StateId, f64)| format!("{}: {}", crate::number::tidy(p), self.state(state));
                abridge(&format!("prob {{ {} }}", shortened(&outcomes, branch).join("; ")))
            }
        };
        format!("{} -> {target}", self.lts.describe(step.label))
    }

    fn state(&self, state: StateId) -> String {
        abridge(&(self.describe)(state))
    }
}

fn shortened<T>(items: &[T], show: impl Fn(&T) -> String) -> Vec<String> {
    if items.len() <= SHOWN_STEPS {
        return items.iter().map(show).collect();
    }
    let first = &items[..SHOWN_STEPS / 2];
    let last = &items[items.len() - SHOWN_STEPS / 2..];
    let gap = format!("… {} more …", items.len() - SHOWN_STEPS);
    first.iter().map(&show).chain([gap]).chain(last.iter().map(&show)).collect()
}
