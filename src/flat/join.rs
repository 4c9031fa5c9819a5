//! The branches of a `prob` that all go on in one definition, on the way to a module.
//!
//! Each branch only sets the arguments in which it differs, as with a φ-function, and the definition is compiled once.
//! So a row of independent tosses takes code in proportion to its length, and not to the number of its outcomes.

use super::unfold::UnfoldContext;
use super::{Flattener, Outcome};
use crate::code::{Block, Operand, Register, Scope, ScopeOwner, Statement, Translate, Type};
use crate::diagnostic::Span;
use crate::model::{Expr, ProcId, TermId, TermKind};

impl<'m> Flattener<'_, 'm> {
    /// Tells whether it has compiled the `bodies`, each of which is taken if its register among the `takers` holds.
    pub(super) fn join(
        &mut self,
        bodies: &[TermId],
        takers: &[Register],
        span: Span,
        scope: &Scope,
        setting: &UnfoldContext,
    ) -> Outcome<bool> {
        let Some((proc, calls)) = self.common_callee(bodies) else { return Ok(false) };
        let mut blocks = Vec::new();
        let mut arguments = Vec::new();
        for args in calls {
            blocks.push(self.branch(span, |this| this.expressions(args, scope).map(|all| arguments.push(all)))?);
        }
        let mut slots = arguments[0].clone();
        for (slot, joined) in slots.iter_mut().enumerate() {
            let kind = joined.kind();
            if arguments.iter().all(|own| own[slot] == *joined) && (bodies.len() > 1 || joined.constant().is_some()) {
                continue;
            }
            let are_alike = arguments.iter().all(|own| own[slot].kind() == kind) && kind != Type::Boxed;
            if !are_alike || !self.bindings.feeds_a_module(proc, slot as u32) {
                return Ok(false);
            }
            let register = self.code.fresh(kind);
            for (block, own) in blocks.iter_mut().zip(&arguments) {
                std::mem::swap(&mut self.code.block, block);
                self.code.assign(register, &own[slot], kind);
                std::mem::swap(&mut self.code.block, block);
            }
            *joined = Operand::Dynamic(register, kind);
        }
        let branches = takers.iter().zip(blocks).filter(|(_, then)| !then.is_empty());
        self.code.block.extend(branches.map(|(&condition, then)| Statement::If {
            condition,
            then,
            otherwise: Block::new(),
        }));
        self.definition(proc, &mut Scope { owner: ScopeOwner::Process(proc), slots }, setting)?;
        Ok(true)
    }

    /// With the arguments of each call.
    fn common_callee(&self, bodies: &[TermId]) -> Option<(ProcId, Vec<&'m [Expr]>)> {
        let model = self.model;
        let TermKind::Call { proc: callee, .. } = model[*bodies.first()?].kind else { return None };
        let arguments = |&body: &TermId| match &model[body].kind {
            TermKind::Call { proc, args } if *proc == callee && !self.division.hands_over(body) => Some(&args[..]),
            _ => None,
        };
        (0..model[callee].written as u32).any(|slot| self.bindings.feeds_a_module(callee, slot)).then_some(())?;
        Some((callee, bodies.iter().map(arguments).collect::<Option<_>>()?))
    }
}
