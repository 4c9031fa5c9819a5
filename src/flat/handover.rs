//! The code at the border between the flat form and the dynamic part.

use super::unfold::Setting;
use super::{Flattener, Obstacle, Outcome};
use crate::code::{Block, Op, Operand, Register, Scope, Task, Type};
use crate::model::{Mentions, ProcId, TermId, TermKind};

/// A place at which flat code hands over. Its operands are the copies, the frame of the term, and the arguments of the
/// last call before it.
pub struct Handover {
    pub term: TermId,
    pub frame_length: usize,
    pub call: Option<ProcId>,
    /// Whether it always hands over the same.
    pub is_constant: bool,
}

#[derive(Default)]
pub struct Border {
    pub handovers: Vec<Handover>,
    /// What the constant operands hold.
    pub mentions: Mentions,
    has_boxed_operands: bool,
}

impl Flattener<'_, '_> {
    pub(super) fn hand_over(&mut self, term: TermId, scope: &Scope, setting: &Setting) -> Outcome<()> {
        let obstacle = Obstacle::new("it is part of something that has no flat form", self.model[term].span);
        let call = setting.call.as_deref();
        let outermost = std::iter::successors(setting.place, |&(node, _)| self.nodes[node as usize].place).last();
        if let Some((node, _)) = outermost {
            return Err(obstacle.blaming([self.nodes[node as usize].term]));
        } else if setting.is_counted && !call.is_some_and(|call| self.compiler.watched.counts(call.proc)) {
            return Err(obstacle.blaming([self.root]));
        }
        let mut frame = Scope::default();
        self.compiler.code.free(term).iter().for_each(|&slot| frame.set(slot, scope.get(slot).clone()));
        let frame_length = frame.slots.len();
        let args = call.into_iter().flat_map(|call| call.args.iter().cloned());
        let operands: Vec<Operand> = [setting.copies.clone()].into_iter().chain(frame.slots).chain(args).collect();

        let border = &mut self.border;
        operands.iter().filter_map(Operand::constant).for_each(|value| border.mentions.value(value));
        border.has_boxed_operands |= operands.iter().any(|it| matches!(it, Operand::Dynamic(_, Type::Boxed)));
        if !border.mentions.procs.is_empty() {
            return Err(obstacle.blaming([self.root]));
        } else if !border.mentions.names.is_empty() {
            let makes = |kind: &TermKind| matches!(kind, TermKind::New { binder, .. } if border.mentions.names.iter().any(|it| it.binder == *binder));
            let makers = (0..).map(TermId).zip(&self.model.terms).filter(|(_, term)| makes(&term.kind));
            return Err(obstacle.blaming(makers.map(|(id, _)| id)));
        }
        let is_constant = operands[1..].iter().all(|operand| operand.constant().is_some());
        border.handovers.push(Handover { term, frame_length, call: call.map(|call| call.proc), is_constant });
        let site = self.code.site(Task::HandOver(border.handovers.len() as u32 - 1), operands, Vec::new());
        self.code.emit(Op::HandOver(site));
        Ok(())
    }

    /// The code that takes in each term which is handed back, for as many `copies` as a register says.
    pub(super) fn entries(&mut self, copies: Register) -> Outcome<Vec<Block>> {
        let setting = Setting { copies: Operand::Dynamic(copies, Type::Real), ..Setting::new(None, None) };
        let terms = &self.partition.returns;
        let entry = |&term: &TermId| {
            self.branch(self.model[term].span, |this| this.unfold(term, &mut Scope::default(), &setting))
        };
        terms.iter().map(entry).collect()
    }

    /// Fails if both parts can offer on one channel.
    pub(super) fn keep_apart(&self) -> Outcome<()> {
        let is_shared =
            |channel| self.partition.has_channel(channel) || self.border.mentions.channels.contains(channel);
        let channels = self.channels.iter().filter(|(channel, _)| is_shared(channel)).map(|(_, it)| it);
        let offers =
            channels.flat_map(|it| it.senders.values().flat_map(|message| &message.senders).chain(&it.receivers));
        let mut culprits: Vec<TermId> = offers.filter_map(|it| self.locations[it.offer.location].term).collect();
        if self.border.has_boxed_operands && self.may_box_channels() {
            culprits.push(self.root);
        }
        match culprits.first() {
            Some(&first) => {
                Err(Obstacle::new("it shares a channel with a dynamic part", self.model[first].span).blaming(culprits))
            }
            None => Ok(()),
        }
    }

    /// Whether a register can come to hold a channel, a private name or a process.
    fn may_box_channels(&self) -> bool {
        let program = &self.code.program;
        let operations = program.sites.iter().filter(|site| matches!(site.task, Task::Operation(..)));
        let operands = operations.flat_map(|site| &site.operands).filter_map(Operand::constant);
        let mut mentions = Mentions::default();
        operands.chain(&program.memory.boxes).for_each(|value| mentions.value(value));
        self.model.functions.iter().for_each(|function| mentions.expr(self.model, &function.body));
        !mentions.is_empty()
    }
}
