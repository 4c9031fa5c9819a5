//! Processes and their actions.

use std::rc::Rc;

use super::Fallible;
use super::lower::{Denotation, SpimLowering};
use super::patterns::{Unpacking, distinct};
use super::tree::{
    ActionKind, Guarded, ItemKind, PatternKind, ProcessKind, SpimItem, SpimProcess, SpimValue, ValueKind,
};
use super::types::{SpimType, TypeHead};
use super::values::{BUILT_IN, TypedExpr, unconverted, wrong_count};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::limits::deeper;
use crate::syntax::{Action, Expr, ExprKind, Fresh, Name, Prefix, Step, StepKind, Term, TermKind};

/// An item of a block, which reaches over those after it.
enum BlockItem {
    Step(StepKind, Span),
    Unpack(Unpacking),
    Run(Term),
}

impl SpimLowering<'_> {
    fn scoped<T>(&mut self, inside: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        let scope = self.scope.clone();
        let type_scope = self.type_scope.clone();
        let result = deeper(|| inside(self));
        self.scope = scope;
        self.type_scope = type_scope;
        result
    }

    pub(super) fn process(&mut self, process: &SpimProcess) -> Fallible<Term> {
        self.scoped(|this| this.process_here(process))
    }

    fn process_here(&mut self, process: &SpimProcess) -> Fallible<Term> {
        let at = At(process.span);
        Ok(match &process.kind {
            ProcessKind::Parallel(parts) => {
                at.parallel(parts.iter().map(|part| self.process(part)).collect::<Fallible<Vec<_>>>()?)
            }
            ProcessKind::Choice(branches) => {
                let branches: Fallible<Vec<_>> = branches.iter().map(|branch| self.guarded(branch, false)).collect();
                branches?.into_iter().reduce(Term::or).expect("a choice has a branch")
            }
            ProcessKind::Replicate(guarded) => self.guarded(guarded, true)?,
            ProcessKind::Call { .. } => {
                let mut calls = Vec::new();
                let mut rest = Some(process);
                while let Some(SpimProcess { kind: ProcessKind::Call { name, args, beside }, span }) = rest {
                    calls.push(self.call(name, args, At(if beside.is_some() { name.span } else { *span }))?);
                    rest = beside.as_deref();
                }
                calls.extend(rest.map(|rest| self.process(rest)).transpose()?);
                at.parallel(calls)
            }
            ProcessKind::Copies(count, body) => {
                at.step(StepKind::Copies(self.expect(count, SpimType::INT)?), self.process(body)?)
            }
            ProcessKind::If(condition, yes, no) => {
                let condition = self.expect(condition, SpimType::BOOL)?;
                let yes = self.process(yes)?;
                match no {
                    Some(no) => Term::new(at.0, TermKind::If(condition, Box::new([yes, self.process(no)?]))),
                    None => at.step(StepKind::Guard(condition), yes),
                }
            }
            ProcessKind::Match(value, arms) => {
                let (value, ty) = self.value(value)?;
                let arm = |(shape, body): &(_, _)| self.scoped(|it| Ok((it.case_shape(shape, ty)?, it.process(body)?)));
                Term::new(at.0, TermKind::Case(value, arms.iter().map(arm).collect::<Fallible<_>>()?))
            }
            ProcessKind::Block(items) => self.block(items, at)?,
        })
    }

    fn call(&mut self, name: &Name, args: &[SpimValue], at: At) -> Fallible<Term> {
        if self.scope.find(&name.text).is_none() && BUILT_IN.contains(&&*name.text) {
            return self.built_in(name, args, at);
        }
        let (callee, args) = self.application(name, args, at.0)?;
        Ok(Term::new(at.0, TermKind::Call(callee, args)))
    }

    fn application(&mut self, name: &Name, args: &[SpimValue], span: Span) -> Fallible<(Name, Vec<Expr>)> {
        // The arguments pick the copy of the callee, unless they are definitions, whose copies it picks in turn.
        let mut typed = Vec::new();
        for arg in args {
            typed.push(if self.names_definition(arg) { None } else { Some(self.value(arg)?) });
        }
        let types: Vec<_> =
            typed.iter().map(|arg| arg.as_ref().map_or_else(|| self.types.unknown(), |it| it.1)).collect();
        let wanted = self.types.add(TypeHead::Proc, &types);
        let (callee, ty) = self.reference(name, "process", Some(wanted))?;
        self.types.unify(ty, wanted);
        let params = match self.types.form(ty) {
            TypeHead::Proc => self.types.parts(ty),
            _ => return Err(self.mismatch("a process", ty, name.span)),
        };
        if params.len() != args.len() {
            return Err(wrong_count(name, "takes", params.len(), args.len(), span));
        }
        let argument = |((arg, typed), &param): ((&SpimValue, Option<TypedExpr>), &SpimType)| match typed {
            Some((expr, found)) => self.agree(found, param, arg).map(|()| unconverted(expr)),
            None => self.expect(arg, param),
        };
        let args = args.iter().zip(typed).zip(params.iter()).map(argument).collect::<Fallible<_>>()?;
        let ExprKind::Name(callee) = &callee.kind else { unreachable!("a name is translated to a name") };
        Ok((callee.clone(), args))
    }

    fn names_definition(&self, value: &SpimValue) -> bool {
        let ValueKind::Name(name) = &value.kind else { return false };
        matches!(self.scope.find(&name.text), Some(Denotation::Definition(_)))
    }

    /// A model writes nothing and waits for nobody, so printing becomes an action.
    fn built_in(&mut self, name: &Name, args: &[SpimValue], at: At) -> Fallible<Term> {
        let count = usize::from(&*name.text != "break");
        if args.len() != count {
            return Err(wrong_count(name, "takes", count, args.len(), at.0));
        }
        let (warning, term) = match self.expect_all(args, &[SpimType::STRING])? {
            none if none.is_empty() => (Diagnostic::warning("`break` does not pause the run"), at.nil()),
            text => {
                let action = Action::new(name.clone(), self.global_words.contains(&name.text), text, Some(at.0));
                let warning = Diagnostic::warning(format!("`{}` does not write to the terminal", name.text));
                let warning = warning.note("it is an action, which `imc simulate --trace -` lists with its time");
                (warning, at.nil().after(Step::prefix(at.0, Prefix::Action(action), false)))
            }
        };
        if self.warnings.iter().all(|earlier| earlier.message != warning.message) {
            self.warnings.push(warning.at(name.span));
        }
        Ok(term)
    }

    fn guarded(&mut self, Guarded { action, next }: &Guarded, replicated: bool) -> Fallible<Term> {
        self.scoped(|this| {
            let mut unpacking = Unpacking(Vec::new());
            let prefix = match &action.kind {
                ActionKind::Delay(rate) => Prefix::Delay(this.expect(rate, SpimType::FLOAT)?),
                ActionKind::Send { channel, payload, weight } => {
                    let (channel, types, weight) = this.endpoint(channel, payload.len(), weight, action.span)?;
                    Prefix::Send { channel, payload: this.expect_all(payload, &types)?, weight }
                }
                ActionKind::Receive { channel, patterns, weight } => {
                    let (channel, types, weight) = this.endpoint(channel, patterns.len(), weight, action.span)?;
                    let vars;
                    (vars, unpacking) = this.bind_all(patterns, &types)?;
                    let vars = vars.into_iter().map(|name| crate::syntax::Received { name, range: None }).collect();
                    Prefix::Receive { channel, vars, weight }
                }
            };
            let next = next.as_ref().map_or_else(|| Ok(At(action.span).nil()), |next| this.process(next))?;
            Ok(unpacking.around(next).after(Step::prefix(action.span, prefix, replicated)))
        })
    }

    /// A channel that is used with `count` values, their types, and the weight.
    fn endpoint(
        &mut self,
        name: &Name,
        count: usize,
        weight: &Option<SpimValue>,
        span: Span,
    ) -> Fallible<(Expr, Rc<[SpimType]>, Option<Expr>)> {
        let (channel, ty) = self.reference(name, "channel", None)?;
        if self.types.form(ty) == TypeHead::Unknown {
            let payload: Vec<_> = (0..count).map(|_| self.types.unknown()).collect();
            let wanted = self.types.add(TypeHead::Chan, &payload);
            self.types.unify(ty, wanted);
        }
        let payload = self.types.parts(ty);
        if self.types.form(ty) != TypeHead::Chan {
            return Err(self.mismatch("a channel", ty, name.span));
        } else if payload.len() != count {
            return Err(wrong_count(name, "carries", payload.len(), count, span));
        }
        let is_whole = |weight: &SpimValue| matches!(weight.kind, ValueKind::Float(x) if x.fract() == 0.0);
        self.has_fractions |= !weight.iter().all(is_whole);
        Ok((channel, payload, weight.as_ref().map(|weight| self.expect(weight, SpimType::FLOAT)).transpose()?))
    }

    fn block(&mut self, items: &[SpimItem], at: At) -> Fallible<Term> {
        let mut locals = Vec::new();
        for item in items {
            match (self.local(item)?, locals.last_mut()) {
                (Some(BlockItem::Step(StepKind::New(more), _)), Some(BlockItem::Step(StepKind::New(binders), _)))
                    if binders.iter().all(|binder| binder.name.text != more[0].name.text) =>
                {
                    binders.extend(more);
                }
                (local, _) => locals.extend(local),
            }
        }
        // The components after the binder that comes next, from last to first.
        let mut parts = Vec::new();
        for local in locals.into_iter().rev() {
            let mut rest = || at.parallel(std::mem::take(&mut parts).into_iter().rev());
            let term = match local {
                BlockItem::Run(term) => term,
                BlockItem::Step(kind, span) => rest().after(Step { kind, span }),
                BlockItem::Unpack(unpacking) => unpacking.around(rest()),
            };
            parts.push(term);
        }
        Ok(at.parallel(parts.into_iter().rev()))
    }

    fn local(&mut self, item: &SpimItem) -> Fallible<Option<BlockItem>> {
        Ok(Some(match &item.kind {
            ItemKind::Run(process) => BlockItem::Run(self.process(process)?),
            ItemKind::New { name, rate, ty: written } => {
                let (rate, ty) = self.channel(rate.as_ref(), written)?;
                let ours = self.bind(name, ty, false);
                self.private.insert(name.text.clone());
                self.channels.entry(name.text.clone()).or_default().push(ours.text.clone());
                let ty = (!self.types.parts(ty).is_empty()).then(|| self.types.written(ty, written.span));
                BlockItem::Step(StepKind::New(vec![Fresh { name: ours, ty, rate }]), item.span)
            }
            ItemKind::Val { pattern, value } => {
                let (value, ty) = self.value(value)?;
                if let PatternKind::Tuple(_) = pattern.kind {
                    distinct(pattern.names())?;
                    BlockItem::Unpack(Unpacking(vec![(value, self.pattern_shape(pattern, ty)?)]))
                } else {
                    let name = self.bind_all(std::slice::from_ref(pattern), &[ty])?.0.remove(0);
                    BlockItem::Step(StepKind::Let(name, value), item.span)
                }
            }
            ItemKind::Type { name, ty } => return self.declare_type(name, ty, false).map(|()| None),
            _ => unreachable!("the grammar has the other items only at the top"),
        }))
    }
}
