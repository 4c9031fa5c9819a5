//! The components of the flat part, as terms.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::FlatPart;
use crate::diagnostic::{Error, Result};
use crate::flat::Location;
use crate::model::{Dist, Frame, Model, TermId};
use crate::monitor::Unwatched;
use crate::semantics::{Form, Process, Semantics, outcomes};
use crate::simulate::run::snapshot::{self, Assembly};

/// For each prefix, what is left of its delays, in the order in which a `sum` has them.
type Rests = FxHashMap<TermId, VecDeque<Option<Arc<Dist>>>>;

impl FlatPart<'_> {
    pub fn components(&self, time: f64) -> Result<Vec<(Process, u64)>> {
        let semantics = Semantics::new(self.model, true, &Unwatched);
        let mut timed = FxHashMap::<usize, Vec<Rests>>::default();
        for (location, mut timers) in self.agenda.holders(time) {
            let mut rests = Rests::default();
            timers.sort_by_key(|timer| timer.0);
            for (command, rest) in timers {
                let prefix =
                    self.form.commands[self.form.first_timer + command as usize].prefix.expect("a timer has a prefix");
                if self.form.locations[location.index()].term.is_none() {
                    return Err(snapshot::running_match(self.model[prefix].span));
                }
                rests.entry(prefix).or_default().push_back(rest);
            }
            timed.entry(location.index()).or_default().push(rests);
        }
        let mut assembly = Assembly::default();
        for (number, node) in (0..).zip(&self.form.nodes) {
            assembly.nodes.entry(node.place).or_default().push((number, node.operator.filled()));
        }
        for (number, location) in self.form.locations.iter().enumerate() {
            let copies = self.memory.real(location.counter) as u64;
            if copies == 0 || (location.term.is_none() && location.call.is_none()) {
                continue;
            }
            let choice = self.choice(location, &semantics)?;
            let timed = timed.remove(&number).unwrap_or_default();
            let untimed = Some((Rests::default(), copies - timed.len() as u64)).filter(|it| it.1 > 0);
            for (mut rests, copies) in timed.into_iter().map(|rests| (rests, 1)).chain(untimed) {
                let mut is_clear = true;
                let mut body = with_rests(self.model, &choice, &mut rests, &mut is_clear);
                if let Some((&term, _)) = rests.iter().find(|it| !is_clear || !it.1.is_empty()) {
                    let error = Error::limit("the state cannot be kept while only some of these delays have timers");
                    return Err(error.at(self.model[term].span));
                } else if let Some(call) = &location.call {
                    body = snapshot::at(self.model, call.proc, self.memory.values(&call.args), body);
                }
                assembly.members.entry(location.place).or_default().push((body, copies));
            }
        }
        Ok(assembly.process(None))
    }

    fn choice(&self, location: &Location, semantics: &Semantics) -> Result<Process> {
        let Some(term) = location.term else { return Ok(Process::nil()) };
        let frame = Frame(self.memory.values(&location.scope.slots));
        Ok(outcomes(1, |chance| semantics.unfolded(term, frame.clone(), chance))?.remove(0).0.process)
    }
}

/// A choice without the calls in its alternatives, and with its running delays.
fn with_rests(model: &Model, choice: &Process, rests: &mut Rests, is_clear: &mut bool) -> Process {
    match choice.form() {
        Form::Prefix(term, frame) => {
            let rest = rests.get_mut(term).map(VecDeque::pop_front);
            *is_clear &= !matches!(rest, Some(None));
            snapshot::prefix(model, *term, frame.clone(), rest.flatten().flatten())
        }
        Form::At(_, body) => with_rests(model, body, rests, is_clear),
        form => form.map(|part| with_rests(model, part, rests, is_clear)).into(),
    }
}
