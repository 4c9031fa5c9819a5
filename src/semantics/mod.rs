//! The operational semantics as a textbook gives it: rules on terms, and each step with its derivation.
//!
//! It is slow on purpose. The REPL uses it to show why a step is possible, and the tests hold the engine
//! against it, with which it shares no code but the evaluator and the matcher.
//!
//! A step is taken in three stages. The rules (`rules`) derive its label and a residual, in which the
//! continuations of the prefixes that fired are still pending. Unfolding (`unfold`) replaces those by running
//! terms, leaving `prob` to a [`Chance`]. Structural congruence (`congruence`) then tidies the result.
//! General delays are symbolic: any of them may finish first.

mod action;
mod chance;
mod congruence;
mod environment;
mod observe;
mod process;
mod resumption;
mod rules;
mod saved;
mod show;
mod step;
#[cfg(test)]
pub mod tests;
mod unfold;

use std::rc::Rc;
use std::sync::Arc;

pub use action::{Action, Label};
pub use chance::{Chance, outcomes};
pub use environment::{Environment, Learnt, ports_held};
pub use process::{Call, Form, Process};
pub use resumption::Resumption;
use rustc_hash::FxHashSet;
pub use saved::SavedState;
pub use step::{Rule, Step};

use crate::diagnostic::{Code, Error, Result};
use crate::graph::Facts;
use crate::limits;
pub use crate::model::Spelling;
use crate::model::{Dist, Frame, Model, Name, ProcId, Subject, TermId, Value};
use crate::monitor::Monitor;

/// The rules, for one model.
pub struct Semantics<'a> {
    pub model: &'a Model,
    closed: bool,
    for_session: bool,
    monitor: &'a dyn Monitor,
    /// For each term, the slots that it reads.
    used: Vec<Vec<u32>>,
}

#[derive(Clone, Debug)]
pub struct State {
    pub process: Process,
    pub facts: Facts,
    /// The clocks that have not run out.
    pub clocks: Vec<(Name, Arc<Dist>)>,
    /// What `now()` reads. Steps do not move it on.
    pub time: f64,
    /// If it comes from a run: the only calls that are known, each with those of its arguments that are.
    pub known_calls: Option<KnownCalls>,
    /// No private name has this number or a higher one.
    fresh: u32,
}

pub type KnownCalls = Arc<[(ProcId, Vec<bool>)]>;

impl State {
    /// One that a run has come to.
    pub fn of_run(
        process: Process,
        facts: Facts,
        clocks: Vec<(Name, Arc<Dist>)>,
        time: f64,
        calls: KnownCalls,
    ) -> Self {
        let held = process.names().into_iter().chain(clocks.iter().map(|clock| clock.0)).map(|name| name.id);
        let fresh = held.chain(facts.iter().flat_map(|(fact, _)| fact.nodes())).max().map_or(0, |last| last + 1);
        Self { process, facts, clocks, time, known_calls: Some(calls), fresh }
    }
}

/// All that a state can do, and what it cannot do yet.
pub struct Behaviour {
    pub steps: Vec<Rc<Step>>,
    /// Whether some step leaves no time for delays.
    pub urgent: bool,
    /// The delays that maximal progress has ruled out.
    pub preempted: Vec<Rc<Step>>,
    /// The steps of single prefixes that are part of no step of the whole, for want of a partner.
    pub waiting: Vec<Rc<Step>>,
    /// The steps of single prefixes that wait for a clock.
    pub early: Vec<Rc<Step>>,
    /// Like [`State::fresh`], and above the names that the steps have given to members of populations.
    fresh: u32,
}

impl<'a> Semantics<'a> {
    pub fn new(model: &'a Model, closed: bool, monitor: &'a dyn Monitor) -> Self {
        Self { model, closed, for_session: false, monitor, used: congruence::used_slots(model) }
    }

    /// Keeps a call whose body is `0` even if nothing counts it yet, and gives symmetric matches as one step.
    pub fn for_session(self) -> Self {
        Self { for_session: true, ..self }
    }

    /// The first state of a definition without parameters.
    pub fn start(&self, root: ProcId, chance: &mut dyn Chance) -> Result<State> {
        self.unfolded(self.model[root].body, Frame::default(), chance)
    }

    /// The state of a term by itself.
    pub fn unfolded(&self, term: TermId, frame: Frame, chance: &mut dyn Chance) -> Result<State> {
        let process = Form::Pending(term, frame).into();
        let (facts, clocks, known_calls) = Default::default();
        self.settle(State { process, facts, clocks, time: 0.0, known_calls, fresh: 0 }, chance)
    }

    pub fn behaviour(&self, state: &State) -> Result<Behaviour> {
        let mut rules = rules::Rules::new(self, state);
        let mut steps = rules.system()?;

        // Members of a population differ only in the names that the rules have just given them.
        let identity = |leaf: &Step| leaf.source.map_names(&mut |name| Name { id: name.id.min(state.fresh), ..name });
        let mut seen: FxHashSet<_> = steps.iter().flat_map(|step| step.leaves()).map(identity).collect();
        let waiting = rules.axioms.into_iter().filter(|axiom| seen.insert(identity(axiom))).collect();

        let highest = steps.iter().map(|step| step.label.precedence(self.closed)).max().unwrap_or_default();
        let yields = |step: &mut Rc<Step>| !step.label.is_immediate() && step.label.precedence(self.closed) < highest;
        let preempted = steps.extract_if(.., yields).collect();
        let urgent = highest.stops_time();
        Ok(Behaviour { steps, urgent, preempted, waiting, early: rules.early, fresh: rules.fresh })
    }

    /// The state after `step`, which is one of `behaviour`, the behaviour of `state`.
    pub fn after(&self, state: &State, behaviour: &Behaviour, step: &Step, chance: &mut dyn Chance) -> Result<State> {
        let mut next = State { process: step.residual(&[]), fresh: behaviour.fresh, ..state.clone() };
        for leaf in step.leaves() {
            match &leaf.rule {
                Rule::Match(taken) => next.facts.remove(self.model, taken),
                Rule::Clock(clock) => next.clocks.retain(|(running, _)| running != clock),
                _ => {}
            }
        }
        self.settle(next, chance)
    }

    /// The state of a run, with its components shown by their calls wherever those say it all.
    pub fn tidied(&self, state: State) -> Result<State> {
        Ok(State { process: self.simplify(&self.with_complete_calls(&state.process))?, ..state })
    }

    fn with_complete_calls(&self, process: &Process) -> Process {
        let Form::At(call, body) = process.form() else {
            return process.form().map(|part| self.with_complete_calls(part)).into();
        };
        let again =
            || outcomes(1, |chance| self.unfolded(self.model[call.proc].body, Frame(call.args.clone()), chance));
        let is_same =
            |state: &State| state.facts.is_empty() && state.fresh == 0 && prefixes(&state.process) == prefixes(body);
        let complete = !call.args.contains(&Value::Unset) && again().is_ok_and(|all| is_same(&all[0].0));
        Form::At(Call { complete, ..call.clone() }, body.clone()).into()
    }

    fn settle(&self, state: State, chance: &mut dyn Chance) -> Result<State> {
        let mut state = unfold::unfold(self, state, chance)?;
        state.process = self.simplify(&state.process)?;
        if state.process.depth() > limits::STEPPED_NESTING {
            return Err(Error::limit(format!("operators are nested more than {} deep", limits::STEPPED_NESTING)));
        }
        if !state.clocks.is_empty() {
            let held: FxHashSet<_> = state.process.names().into_iter().collect();
            state.clocks.retain(|(clock, _)| held.contains(clock));
        }
        Ok(state)
    }

    /// Whether some query asks which components are at calls of this definition.
    pub fn is_counted(&self, id: ProcId) -> bool {
        self.model.queries.iter().any(|query| matches!(query.subject, Subject::Calls { proc, .. } if proc == id))
    }

    /// Notes in which call an error arose, unless a call further in has been named.
    fn in_call(&self, error: Error, proc: ProcId, args: &[Value]) -> Error {
        let named = error.diagnostics()[0].code == Code::InCall;
        let proc = &self.model[proc];
        match named || proc.written == 0 {
            true => error,
            false => error
                .with_code(Code::InCall)
                .note(format!("in the call {}", self.model.show_applied(&proc.name, &args[..proc.written]))),
        }
    }
}

/// The alternatives of a choice, without the calls among them.
fn prefixes(choice: &Process) -> Vec<&Process> {
    match choice.form() {
        Form::Choice(_) | Form::At(..) => choice.form().parts().into_iter().flat_map(prefixes).collect(),
        _ => Vec::from_iter(Some(choice).filter(|it| !it.is_nil())),
    }
}

/// Takes the next number for a private name.
fn next_name(fresh: &mut u32) -> Result<u32> {
    *fresh = fresh.checked_add(1).ok_or_else(|| Error::limit("the private names are used up"))?;
    Ok(*fresh - 1)
}
