//! The effects of an intervention, one after another.

use super::lower::KappaLowering;
use super::mixture::Rewrite;
use super::tree::{AlgExpr, Modification, Transformation};
use super::values::{ExprContext, StateAccess, TimeAccess};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, commented, join};
use crate::syntax::BinaryOp::*;
use crate::syntax::{Atom, Expr, ExprKind, StepKind, Term, TermKind};

/// So many of `term`. KaSim rounds up.
pub fn copies(amount: Expr, term: Term, at: At) -> Term {
    let whole = match amount.kind {
        ExprKind::Int(1) => return term,
        ExprKind::Int(_) => amount,
        _ => at.call("max", vec![at.int(0), at.call("ceil", vec![amount])]),
    };
    at.step(StepKind::Copies(whole), term)
}

impl KappaLowering<'_> {
    /// `effects`, and then `rest`.
    pub fn effects(&mut self, effects: &[Modification], time: &TimeAccess, rest: Term) -> Term {
        effects.iter().rev().fold(rest, |rest, effect| match effect {
            Modification::Apply(times, change) => self.apply(times, change, time, rest),
            Modification::Update(name, value) => {
                let facts = self.variables.get(name).map(|it| (it.holder.clone(), it.switch.clone()));
                let (holder, switch) = self.accept(facts).unwrap_or_default();
                let at = At(name.span);
                let rest = switch.into_iter().fold(rest, |rest, switch| {
                    let old = at.pattern(vec![at.take(&switch, vec![at.var("_")])], None);
                    at.on(old, at.parallel([at.run(&switch, vec![at.int(1)]), rest]))
                });
                self.set(&holder.unwrap_or_default(), value, time, rest)
            }
            Modification::SetToken(name, value) => {
                let holder = self.accept(self.variables.token(name));
                self.set(&holder.unwrap_or_default(), value, time, rest)
            }
            Modification::Stop(span, _) => At(*span).run(&self.marker("Stopped", At(*span)), Vec::new()),
            Modification::Output(_) => rest,
        })
    }

    fn set(&mut self, holder: &str, value: &AlgExpr, time: &TimeAccess, rest: Term) -> Term {
        let at = At(value.span);
        let mut context = ExprContext::new(StateAccess::Bound, time);
        let value = self.number(value, &mut context);
        let old = context.held.iter().position(|held| held.0 == holder).map(|own| context.held.remove(own).1);
        let old = at.take(holder, vec![at.var(old.as_deref().unwrap_or("_"))]);
        self.having_read(context, vec![old], at.parallel([at.run(holder, vec![value]), rest]), at)
    }

    fn apply(&mut self, times: &AlgExpr, change: &Transformation, time: &TimeAccess, rest: Term) -> Term {
        let at = At(times.span);
        let mut context = ExprContext::new(StateAccess::Bound, time);
        if let Transformation::Arrow { arrow, reversible: true, .. } = change {
            self.report(Diagnostic::error("`$APPLY` takes a rule with one direction").at(*arrow));
        }
        let amount = self.number(times, &mut context);
        let Some(rewrite) = self.accept(Rewrite::of(self.signature, change, false)) else { return rest };
        let applies = self.applies(&rewrite, at);
        if applies.is_none() && change.sides().iter().all(|side| side.tokens.is_empty()) {
            let added = copies(amount, self.products(&rewrite, at), at);
            return self.having_read(context, Vec::new(), at.parallel([added, rest]), at);
        }
        let name = self.processes.fresh("Apply");
        let left = self.helper("times").0;
        let again = self.call(&name, vec![Expr::binary(Sub, at.var(&left), at.int(1))], time, at);
        let wanted = Expr::binary(Gt, at.var(&left), at.int(0));
        let cases = self.cases(&rewrite, change, false, time, at).into_iter();
        let once = cases.map(|case| at.on(case.pattern, at.parallel([case.body, again.clone()]))).reduce(Term::or);
        let possible = join(And, [wanted].into_iter().chain(applies)).expect("there is one");
        let body = at.branch(possible, once.unwrap_or_else(|| at.nil()), rest);
        self.define(&name, &[&left], time, body, "Applies a rule so many times, or as often as it matches.");
        self.having_read(context, Vec::new(), self.call(&name, vec![amount], time, at), at)
    }

    /// `rest`, after a match of `atoms` that also binds what `context` needs.
    fn having_read(&mut self, context: ExprContext, mut atoms: Vec<Atom>, rest: Term, at: At) -> Term {
        atoms.extend(context.held.iter().map(|(holder, variable)| at.keep(holder, vec![at.var(variable)])));
        for (number, (_, variable)) in context.counts.iter().enumerate() {
            atoms.push(at.take(&self.marker("Counted", at), vec![at.int(number), at.var(variable)]));
        }
        let rest = if atoms.is_empty() { rest } else { at.on(at.pattern(atoms, None), rest) };
        let searches: Vec<_> =
            context.counts.into_iter().enumerate().map(|(number, it)| self.search(number, it.0)).collect();
        at.parallel(searches.into_iter().chain([rest]))
    }

    /// A process that leaves a count in a token. It can only compare counts, so it doubles and halves its step.
    fn search(&mut self, number: usize, count: Expr) -> Term {
        let at = At(count.span);
        let name = self.processes.fresh("Count");
        let names = [self.helper("at_least").0, self.helper("stride").0];
        let [low, step] = [&names[0], &names[1]].map(|name| at.var(name));
        let high = Expr::binary(Add, low.clone(), step.clone());
        let up = at.run(&name, vec![high.clone(), Expr::binary(Mul, at.int(2), step.clone())]);
        let down = at.run(&name, vec![low.clone(), Expr::binary(Div, step.clone(), at.int(2))]);
        let found = at.run(&self.marker("Counted", at), vec![at.int(number), low]);
        let finer = Term::new(at.0, TermKind::If(Expr::binary(Gt, step, at.int(1)), Box::new([down, found])));
        let body = at.branch(Expr::binary(Ge, count, high), up, finer);
        self.define(&name, &[&names[0], &names[1]], &TimeAccess::Unknown, body, "Finds a count by bisection.");
        at.run(&name, vec![at.int(0), at.int(1)])
    }

    /// Declares a process with real parameters. The time of a repeating alarm is one more.
    fn define(&mut self, name: &str, params: &[&str], time: &TimeAccess, body: Term, comment: &str) {
        let at = At(body.span);
        let params = params.iter().copied().chain(time_variable(time)).map(|param| at.param(param, "real")).collect();
        self.declarations.push(commented(at.process(name, params, body), comment));
    }

    fn call(&self, name: &str, mut args: Vec<Expr>, time: &TimeAccess, at: At) -> Term {
        args.extend(time_variable(time).map(|now| at.var(now)));
        at.run(name, args)
    }
}

fn time_variable(time: &TimeAccess) -> Option<&str> {
    match time {
        TimeAccess::Known(Expr { kind: ExprKind::Name(now), .. }) => Some(&now.text),
        _ => None,
    }
}
