//! What the flat form hands over to the dynamic part.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::DynamicPart;
use super::delegation::Delegate;
use crate::diagnostic::Result;
use crate::engine::{Call, Compiler, Numbering, Template, is_datum, spawn_copies};
use crate::flat::{HandedTerm, Handover};
use crate::model::{Frame, MatchTiming, Value};
use crate::simulate::run::log::Log;
use crate::simulate::run::timers::Instant;
use crate::simulate::run::tree::TreePlace;

/// Templates that are kept for one handover.
const KEPT: usize = 256;

/// What one handover unfolds to, by its operands with their data numbered.
pub type HandedTemplates = FxHashMap<Vec<Value>, Rc<Template>>;

impl DynamicPart<'_> {
    /// Takes in what flat code hands over at one step.
    pub fn receive(
        &mut self,
        now: Instant,
        all: &[Handover],
        handed: &mut Vec<(u32, Vec<Value>)>,
        log: &mut Log,
    ) -> Result<()> {
        self.broken = true;
        self.mixture.move_to(now);
        self.next = None;
        self.handed_templates.resize_with(all.len(), FxHashMap::default);
        for (index, operands) in handed.drain(..) {
            match &all[index as usize] {
                Handover::Term(term) => self.take_over(index as usize, term, operands)?,
                Handover::Match(delegate) => self.take_delegated(*delegate, log)?,
            }
        }
        self.finish_step()
    }

    fn take_delegated(&mut self, delegate: usize, log: &mut Log) -> Result<()> {
        let Delegate { pool, delegation, .. } = &self.mixture.delegates[delegate];
        let is_immediate = matches!(self.mixture.model[delegation.id].timing, MatchTiming::Immediate);
        let chose = self.draw(*pool).expect("a delegated match cannot clash");
        log.choices += u64::from(chose && is_immediate);
        self.fire(log)?;
        self.mixture.replace_stand_ins(delegate)
    }

    fn take_over(&mut self, index: usize, handover: &HandedTerm, mut operands: Vec<Value>) -> Result<()> {
        let copies = operands.remove(0).real() as u64;
        let mut numbering = Numbering::default();
        if !handover.is_constant && self.compiler.holds_data() {
            for value in operands.iter_mut().filter(|value| is_datum(value, 1)) {
                *value = Value::Datum(numbering.of(self.mixture.names.datum_of(std::mem::take(value))));
            }
        }
        let known = self.handed_templates[index].get(&operands).cloned();
        let template = known.map_or_else(|| self.unfold_handed(index, handover, operands), Ok)?;
        self.mixture.cursor = TreePlace::TOP;
        spawn_copies(&mut self.compiler, &mut self.mixture, &template.parts, numbering.0, copies)
    }

    #[cold]
    fn unfold_handed(&mut self, index: usize, handover: &HandedTerm, operands: Vec<Value>) -> Result<Rc<Template>> {
        let (frame, args) = operands.split_at(handover.frame_length);
        let call = handover.call.map(|proc| Call { proc, args: args.to_vec() });
        let unfold = if handover.is_constant { Compiler::unfold_constant } else { Compiler::unfold_computed };
        let template = Rc::new(unfold(&mut self.compiler, handover.term, Frame(frame.to_vec()), call)?);
        let kept = &mut self.handed_templates[index];
        if kept.len() >= KEPT {
            kept.clear();
        }
        kept.insert(operands, template.clone());
        Ok(template)
    }
}
