//! Unfolding a call, and which call a component is then at.

use super::{Effect, Place, Unfolding};
use crate::diagnostic::{Error, Result, Span};
use crate::limits;
use crate::model::{Frame, ProcId, ProcKind, Value};
use crate::semantics::{Call, Form, Process};
use crate::sort::ColdSort;

impl Unfolding<'_> {
    /// A component is at the last call that it unfolded outside a `+`.
    pub(super) fn call(&mut self, proc: ProcId, args: Vec<Value>, span: Span, place: Place) -> Result<Process> {
        let effects = self.effects.len();
        let chances = self.chances;
        let key = (proc, args);
        self.enter(&key, span)?;
        let body = self.term(self.model[proc].body, &Frame(key.1.clone()), place);
        self.calls.remove(&key);
        self.depth -= 1;
        let body = body.map_err(|error| self.semantics.in_call(error, proc, &key.1))?;

        if !matches!(self.model[proc].kind, ProcKind::Named | ProcKind::Rule) {
            return Ok(body);
        }
        if body.is_sequential() {
            let only_clocks = self.effects[effects..].iter().all(|effect| matches!(effect, Effect::Clock(..)));
            let complete = self.chances == chances && only_clocks;
            return Ok(Form::At(Call { proc, args: key.1, complete }, body).into());
        }
        let composed = !matches!(body.core().form(), Form::At(..));
        if composed && !place.alternative && self.semantics.is_counted(proc) {
            let name = &self.model[proc].name;
            let message = format!("`{name}` cannot be counted, because it unfolds to a parallel composition");
            return Err(Error::input(message).at(self.model[proc].span));
        }
        Ok(body)
    }

    /// Opens a call, unless too many are open, or it is open already and nothing has been left to chance since.
    fn enter(&mut self, call: &(ProcId, Vec<Value>), span: Span) -> Result<()> {
        let show = |(proc, args): &(ProcId, Vec<Value>)| {
            let proc = &self.model[*proc];
            self.model.show_applied(&proc.name, &args[..proc.written])
        };
        let endless = |note: String| {
            let message = format!("`{}` unfolds for ever, without coming to a prefix", self.model[call.0].name);
            Err(Error::input(message).at(span).note(note))
        };
        if let Some(&(first, _)) = self.calls.get(call).filter(|(_, chances)| *chances == self.chances) {
            let mut cycle: Vec<_> = self.calls.iter().filter(|(_, (depth, _))| *depth >= first).collect();
            cycle.cold_sort_by_key(|(_, (depth, _))| *depth);
            let mut names: Vec<_> = cycle.iter().take(12).map(|(call, _)| show(call)).collect();
            names.extend((cycle.len() > names.len()).then(|| "…".to_owned()));
            return endless(format!("the cycle is {} -> {}", names.join(" -> "), show(call)));
        }
        if self.depth >= limits::UNFOLDING_DEPTH {
            return Err(self.model.unfolds_too_deeply(call.0, span));
        }
        self.calls.insert(call.clone(), (self.depth, self.chances));
        self.depth += 1;
        Ok(())
    }
}
