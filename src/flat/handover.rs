//! The code at the border between the flat form and the dynamic part.

use super::compose::{ComponentUpdate, Factor, Party, UpdateId};
use super::offer::DerivedWeight;
use super::unfold::UnfoldContext;
use super::{Flattener, Obstacle, Outcome};
use crate::code::{Block, FallbackTask, Op, Operand, Register, Scope, Statement, Translate, Type, Unary};
use crate::graph::Fact;
use crate::model::{MatchId, MatchTiming, Mentions, Prefix, ProcId, TermId, TermKind, Value};

/// A place at which flat code hands over.
pub enum Handover {
    Term(HandedTerm),
    /// The delegated match with this number is to be taken.
    Match(usize),
}

/// A `match` of the dynamic part that has flat tokens.
#[derive(Clone)]
pub struct Delegation {
    pub id: MatchId,
    /// Each with whether it is taken.
    pub tokens: Vec<(Fact, bool)>,
    /// Is told the weight of the match with one copy of each.
    pub entry: u32,
}

/// Its operands are the copies, the frame of the term, and the arguments of the last call before it.
pub struct HandedTerm {
    pub term: TermId,
    pub frame_length: usize,
    pub call: Option<ProcId>,
    /// Whether it always hands over the same.
    pub is_constant: bool,
}

#[derive(Default)]
pub struct Border {
    pub handovers: Vec<Handover>,
    pub delegations: Vec<Delegation>,
    /// What the constant operands hold.
    pub mentions: Mentions,
    has_boxed_operands: bool,
}

impl Flattener<'_, '_> {
    pub(super) fn hand_over(&mut self, term: TermId, scope: &Scope, setting: &UnfoldContext) -> Outcome<()> {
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
        let handed = HandedTerm { term, frame_length, call: call.map(|call| call.proc), is_constant };
        self.emit_handover(Handover::Term(handed), operands);
        Ok(())
    }

    fn emit_handover(&mut self, handover: Handover, operands: Vec<Operand>) {
        let site = self.code.site(FallbackTask::HandOver(self.border.handovers.len() as u32), operands, Vec::new());
        self.border.handovers.push(handover);
        self.code.emit(Op::HandOver(site));
    }

    /// Makes the command of a delegated match, and adds the entry that sets its weight to what `copies` holds.
    pub(super) fn delegate(&mut self, prefix: TermId, copies: Register, entries: &mut Vec<Block>) -> Outcome<()> {
        let TermKind::Prefix { prefix: Prefix::Match(id), .. } = self.model[prefix].kind else {
            unreachable!("only a match is delegated")
        };
        let mut tokens = Vec::new();
        let mut counters = Vec::new();
        for atom in self.division.flat_atoms(self.model, prefix) {
            let kind = self.token_type(atom)?;
            let attributes = self.ground(atom, &Scope::default())?.unwrap_or_default();
            tokens.push((Fact { kind, args: attributes[..].into() }, atom.take));
            counters.push(self.token(kind, attributes, atom.span)?);
        }
        let taken = counters.iter().zip(&tokens).filter(|(_, token)| token.1).map(|(&counter, _)| counter).collect();
        let location = self.auxiliary_location();
        let enter = Statement::Enter { location, copies: Operand::real(1.0) };
        let handover = Handover::Match(self.border.delegations.len());
        let effect = self.branch(self.model[prefix].span, |this| {
            this.emit_handover(handover, Vec::new());
            this.code.block.push(enter);
            Ok(())
        })?;
        self.parts.push(ComponentUpdate { location, prefix, taken, effect });

        let weight = self.code.fresh(Type::Real);
        self.totals.registers.push(weight);
        self.border.delegations.push(Delegation { id, tokens, entry: entries.len() as u32 });
        entries.push(vec![Statement::Op(Op::Move(Unary { to: weight, from: copies }))]);
        let timing = &self.model[id].timing;
        let mut party =
            Party { parts: vec![UpdateId::new(self.parts.len() - 1)], ..Party::new(1.0, Factor::of(weight)) };
        if let MatchTiming::Each(rate) | MatchTiming::Shared(rate) = timing {
            self.rate(rate, "rate", &Scope::default())?;
        }
        if let MatchTiming::Shared(_) = timing {
            let fragment = self.fragment(|this| this.while_matched(&counters, |_, _| Operand::real(1.0)))?;
            party.factors.push(self.define(DerivedWeight { counter: weight, fragment }));
        } else {
            party.factors.extend(counters.into_iter().map(Factor::of));
        }
        let is_immediate = matches!(timing, MatchTiming::Immediate);
        if is_immediate { &mut self.commands.immediates } else { &mut self.commands.rates }.push(party);
        Ok(())
    }

    /// The code that takes in each term which is handed back, for as many `copies` as a register says.
    pub(super) fn entries(&mut self, copies: Register) -> Outcome<Vec<Block>> {
        let setting = UnfoldContext { copies: Operand::Dynamic(copies, Type::Real), ..UnfoldContext::new(None, None) };
        let terms = &self.division.returns;
        let entry = |&term: &TermId| {
            self.branch(self.model[term].span, |this| this.unfold(term, &mut Scope::default(), &setting))
        };
        terms.iter().map(entry).collect()
    }

    /// Fails if both parts can offer on one channel.
    pub(super) fn keep_apart(&self) -> Outcome<()> {
        let is_shared = |channel: &Value| {
            let channel = channel.split_index().0;
            self.division.has_channel(channel) || self.border.mentions.channels.contains(channel)
        };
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
        let operations = program.sites.iter().filter(|site| matches!(site.task, FallbackTask::Operation(..)));
        let operands = operations.flat_map(|site| &site.operands).filter_map(Operand::constant);
        let mut mentions = Mentions::default();
        operands.chain(&program.memory.boxes).for_each(|value| mentions.value(value));
        self.model.functions.iter().for_each(|function| mentions.expr(self.model, &function.body));
        !mentions.is_empty()
    }
}
