//! The labels of a stochastic automaton whose timers are paired off by a bisimulation.
//!
//! The end of a timer is a timed action. Each timer that can bring it adds 1 to its rate.

use super::{Action, Builder, Label, LabelId, Labels, Lts, StateId, Timing, Transition};
use crate::diagnostic::Result;
use crate::number;
use crate::rows::CompressedRows;

/// How many of an action's marks can tell of the timers that it stops. The next one is that of these labels.
pub const STOPS: usize = 63;
const MARK: u64 = 1 << STOPS;
const END: &str = "end of ";
const STOPPED: &str = "time passes after a stop of ";
/// In a system that is to be solved, the action by which a delay goes on to its next phase. No path has it as a step.
pub const PHASE: &str = "next phase";

/// There, the end of a timer is a general step that is named after its distribution, or like this once it has run
/// for some time.
pub fn rest_of(dist: &str) -> String {
    format!("the rest of {dist}")
}

/// A timer by its distribution and, if others have that too, its place from the oldest on.
pub fn describe(dist: &str, place: Option<u32>) -> String {
    match place {
        None => dist.to_owned(),
        Some(0) => format!("the oldest {dist}"),
        Some(place) => format!("the oldest but {place} {dist}"),
    }
}

pub fn end_of(timer: &str) -> String {
    format!("{END}{timer}")
}

/// The passing of time, after the `stopped` timers have given way to younger ones.
pub fn passage(stopped: &[String]) -> String {
    if stopped.is_empty() { "time passes".to_owned() } else { format!("{STOPPED}{}", stopped.join(" and ")) }
}

/// The timers that a [`passage`] tells of.
pub fn stopped_in(passage: &str) -> Option<&str> {
    passage.strip_prefix(STOPPED)
}

pub fn label(labels: &mut Labels, name: &str) -> LabelId {
    let action = labels.intern_action(name, MARK);
    labels.intern(action, Timing::Rate(1.0))
}

impl Action {
    /// Whether it is the end of a timer, or the passing of time.
    pub fn is_of_timers(&self) -> bool {
        self.marks & MARK != 0
    }

    /// The timer whose end it is.
    pub fn ended_timer(&self) -> Option<&str> {
        self.name.strip_prefix(END).filter(|_| self.is_of_timers())
    }
}

impl Lts {
    /// For a system whose marks tell which of the timers `stopped` a step stops. A mark is kept only where the timer
    /// may be running again before any time has passed. Elsewhere the next state that lets time pass shows the stop.
    pub fn with_needed_stops(&self, stopped: &[String]) -> Result<Lts> {
        let bit = |label: LabelId| {
            let timer = self.labels[self.labels[label].action].ended_timer();
            stopped.iter().position(|known| Some(&**known) == timer).map_or(0, |bit| 1 << bit)
        };
        let bits: Vec<u64> = self.labels.ids().map(bit).collect();
        let running = |state| self.outgoing(state).iter().fold(0, |all, step| all | bits[step.label.index()]);
        let mut soon: Vec<u64> = self.states().map(running).collect();
        let immediate =
            |state| self.outgoing(state).iter().filter(|step| self.labels[step.label].timing.is_immediate());
        let arcs: Vec<(usize, StateId)> = (self.states())
            .flat_map(|state| {
                immediate(state).flat_map(|step| self.support(step.target)).map(move |(to, _)| (to.index(), state))
            })
            .collect();
        let before = CompressedRows::<StateId>::grouped(self.state_count(), arcs.iter().copied());
        let mut open: Vec<StateId> = self.states().collect();
        while let Some(state) = open.pop() {
            for &earlier in &before[state.index()] {
                let more = soon[earlier.index()] | soon[state.index()];
                open.extend((std::mem::replace(&mut soon[earlier.index()], more) != more).then_some(earlier));
            }
        }
        self.relabelled(|action, timing, step| {
            let needed = self.support(step.target).fold(MARK, |all, (next, _)| all | soon[next.index()]);
            (Action { marks: action.marks & needed, ..action.clone() }, timing)
        })
    }

    /// The same system with its timers as `explore` shows them, and its stops in words.
    pub fn with_timers_in_words(&self, stopped: &[String]) -> Result<Lts> {
        self.relabelled(|action, timing, _| {
            let (mut name, timing) = match (action.ended_timer(), timing) {
                (Some(timer), Timing::Rate(1.0)) => (timer.to_owned(), Timing::General),
                (Some(timer), Timing::Rate(weight)) => (format!("{timer} × {}", number::tidy(weight)), Timing::General),
                _ => (action.name.clone(), timing),
            };
            for (_, timer) in stopped.iter().enumerate().filter(|(bit, _)| action.marks & 1 << bit != 0) {
                name += &format!(" / stop {timer}");
            }
            (Action { name, marks: 0 }, timing)
        })
    }

    fn relabelled(&self, new: impl Fn(&Action, Timing, &Transition) -> (Action, Timing)) -> Result<Lts> {
        let mut builder = Builder::new(self.closed);
        for state in self.states() {
            let mut row = Vec::new();
            for step in self.outgoing(state) {
                let Label { action, timing } = self.labels[step.label];
                let (Action { name, marks }, timing) = new(&self.labels[action], timing, step);
                let action = builder.labels.intern_action(&name, marks);
                let target = builder.image(self, step.target, |state| state);
                row.push(Transition { label: builder.labels.intern(action, timing), target });
            }
            builder.push_state(&mut row)?;
        }
        let initial = builder.image(self, self.initial, |state| state);
        Ok(builder.finish(initial, self.observations.clone()))
    }
}
