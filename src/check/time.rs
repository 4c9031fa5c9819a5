//! `now()` and `remaining(x)`: where each is read.
//!
//! What is read as a term unfolds becomes a variable, which a `let ~` sets at the start of the unfolding. A function that
//! reads the time gets it as one more parameter. A rate that reads it gets a factor that follows it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::scope::Reads;
use super::types::Type;
use super::{Checker, TypedExpr};
use crate::closure::closure;
use crate::diagnostic::{Diagnostic, Span};
use crate::model::*;
use crate::syntax;

pub const TIME_FUNCTIONS: [&str; 2] = ["now", "remaining"];

#[derive(Default)]
pub struct TimeUses {
    /// Whether each definition has a variable for the time, and whether one has needed it.
    pub is_provided: bool,
    pub is_needed: bool,
    variables: FxHashMap<ProcId, Var>,
    /// The terms that read that variable before any prefix.
    readers: FxHashSet<TermId>,
}

pub fn now(span: Span) -> Expr {
    Expr { kind: ExprKind::Time(TimeRead::Now, Vec::new()), span }
}

fn is_now(expr: &Expr) -> bool {
    matches!(expr.kind, ExprKind::Time(TimeRead::Now, _))
}

pub fn has_now(expr: &Expr) -> bool {
    expr.has(|kind| matches!(kind, ExprKind::Time(TimeRead::Now, _)))
}

fn time_variable(slot: usize) -> Var {
    Var { slot: slot as u32, name: "now()".into() }
}

fn freeze(expr: &mut Expr, time: &Var) {
    expr.rewrite(&mut |part| {
        let is_it = is_now(part);
        if is_it {
            part.kind = ExprKind::Var(time.clone());
        }
        is_it
    });
}

fn product(left: Expr, right: Expr, span: Span) -> Expr {
    Expr { kind: ExprKind::Binary(BinaryOp::Mul, Box::new([left, right])), span }
}

impl Checker<'_> {
    pub(super) fn time_function(&mut self, name: &syntax::Name, args: &[syntax::Expr], span: Span) -> TypedExpr {
        if &*name.text == "now" {
            self.arguments(name, args, &[], span);
            return (now(span), Type::REAL);
        }
        let mut operands = self.arguments(name, args, &[Type::CLOCK], span);
        if !self.scope.in_process || self.scope.reads != Reads::Nothing {
            let error = Diagnostic::error("`remaining` cannot be read here").at(span);
            return self.fail(
                error.note("it is read as a term unfolds: write `let left = remaining(x) in …`, and pass that on"),
            );
        } else if let [clock] = &operands[..]
            && !matches!(clock.kind, ExprKind::Var(_))
            && self.is_sound()
        {
            return self
                .fail(Diagnostic::error("expected the name of a clock").at(clock.span).note("give it one with `let`"));
        }
        let written = args.first().map(ToString::to_string).unwrap_or_default();
        let result = Var { slot: self.scope.next_slot, name: format!("remaining({written})").into() };
        self.scope.next_slot += 1;
        operands.push(Expr { kind: ExprKind::Var(result), span });
        (Expr { kind: ExprKind::Time(TimeRead::Remaining, operands), span }, Type::REAL)
    }

    /// Adds the time to the parameters of each function that reads it, also through others, and to the calls so far.
    pub(super) fn pass_time_to_functions(&mut self) {
        let functions = &mut self.model.functions;
        let readers = (0..).map(FunctionId).zip(&*functions).filter(|(_, function)| has_now(&function.body));
        let mut calls = Vec::new();
        for (caller, function) in (0..).map(FunctionId).zip(&*functions) {
            function.body.walk(&mut |part| {
                calls.extend(if let ExprKind::Call(callee, _) = part.kind { Some((callee, caller)) } else { None });
            });
        }
        let readers = closure(readers.map(|(id, _)| id).collect(), calls.into_iter());
        if readers.is_empty() {
            return;
        }
        for expr in functions.iter_mut().map(|function| &mut function.body).chain(&mut self.values) {
            expr.rewrite(&mut |part| {
                if let ExprKind::Call(callee, args) = &mut part.kind {
                    args.extend(readers.contains(callee).then(|| now(part.span)));
                }
                false
            });
        }
        for id in readers {
            let function = &mut functions[id.index()];
            let time = time_variable(function.params.len());
            freeze(&mut function.body, &time);
            function.params.push(time);
            function.reads_time = true;
        }
    }

    /// At the start of a definition, once its parameters have their slots.
    pub(super) fn provide_time(&mut self) {
        if self.time.is_provided {
            self.time.variables.insert(self.scope.owner, time_variable(self.scope.next_slot as usize));
            self.scope.next_slot += 1;
        }
    }

    fn push_term(&mut self, kind: TermKind, span: Span) -> TermId {
        self.model.terms.push(Term { kind, span, owner: self.scope.owner });
        TermId::new(self.model.terms.len() - 1)
    }

    /// A term as it stands after a prefix or at the start of a definition: it first reads the time, if it needs that.
    pub(super) fn unfolding(&mut self, body: TermId) -> TermId {
        let span = self.model[body].span;
        match self.time.variables.get(&self.scope.owner).filter(|_| self.time.readers.contains(&body)) {
            Some(var) => self.push_term(TermKind::Draw { var: var.clone(), dist: now(span), body }, span),
            None => body,
        }
    }

    /// Adds a term, with variables for what its expressions read of the time and of clocks.
    pub(super) fn add_term(&mut self, mut kind: TermKind, span: Span) -> TermId {
        let mut reads_time = match &mut kind {
            TermKind::Prefix { next, .. } => {
                *next = self.unfolding(*next);
                false
            }
            other => self.time.is_provided && other.children().iter().any(|child| self.time.readers.contains(child)),
        };
        let time = self.time.variables.get(&self.scope.owner);
        let mut expressions = match kind {
            TermKind::Prefix { prefix: Prefix::Match(id), .. } => unfolded_parts(&mut self.model.matches[id.index()]),
            _ => kind.expressions_mut(),
        };
        let mut clocks = Vec::new();
        for expr in expressions.iter_mut().filter(|expr| expr.reads_time()) {
            if has_now(expr) {
                reads_time = true;
                self.time.is_needed = true;
                time.inspect(|time| freeze(expr, time));
            }
            expr.rewrite(&mut |part| {
                let ExprKind::Time(TimeRead::Remaining, operands) = &mut part.kind else { return false };
                let Some(result) = operands.pop() else { return true };
                if let ExprKind::Var(var) = &result.kind {
                    clocks.push((var.clone(), part.clone()));
                }
                *part = result;
                true
            });
        }
        let term = self.push_term(kind, span);
        let term =
            clocks.into_iter().fold(term, |body, (var, dist)| self.push_term(TermKind::Draw { var, dist, body }, span));
        self.time.readers.extend(reads_time.then_some(term));
        term
    }

    /// A rate, with one factor for all in it that changes with the time.
    pub(super) fn following(&mut self, rate: Expr) -> Expr {
        if !has_now(&rate) {
            return rate;
        }
        let span = rate.span;
        let mut steady = Vec::new();
        let mut body = self.without_steady_factors(rate, &mut steady);
        let mut args: Vec<Expr> = Vec::new();
        body.rewrite(&mut |part| {
            let known = match &part.kind {
                ExprKind::Var(var) => args.iter().position(|arg| matches!(&arg.kind, ExprKind::Var(it) if it == var)),
                ExprKind::Query(_) | ExprKind::Time(TimeRead::Remaining, _) => None,
                _ => return false,
            };
            let slot = known.unwrap_or(args.len()) as u32;
            args.extend(known.is_none().then(|| part.clone()));
            part.kind = ExprKind::Var(Var { slot, name: "_".into() });
            true
        });
        let time = time_variable(args.len());
        freeze(&mut body, &time);
        let params = (0..time.slot).map(|slot| Var { slot, name: "_".into() }).chain([time]).collect();
        let function = FunctionId::new(self.model.functions.len());
        self.model.functions.push(Function { name: "rate".into(), params, reads_time: true, body });
        self.model.follows_time = true;
        let factor = Expr { kind: ExprKind::Time(TimeRead::Rate(function), args), span };
        match steady.into_iter().reduce(|left, right| product(left, right, span)) {
            Some(steady) => product(steady, factor, span),
            None => factor,
        }
    }

    /// Takes the counts out of a product, since they change more often than the window of time does.
    fn without_steady_factors(&self, rate: Expr, steady: &mut Vec<Expr>) -> Expr {
        let span = rate.span;
        match rate.kind {
            ExprKind::Binary(op @ (BinaryOp::Mul | BinaryOp::Div), sides) if sides.iter().any(has_now) => {
                let [left, right] = *sides;
                let mut inner = |side| crate::limits::deeper(|| self.without_steady_factors(side, steady));
                match (op, self.is_count(&left), self.is_count(&right)) {
                    (BinaryOp::Mul, true, _) => (inner(right), steady.push(left)).0,
                    (BinaryOp::Mul, _, true) => (inner(left), steady.push(right)).0,
                    (BinaryOp::Mul, ..) => product(inner(left), inner(right), span),
                    _ => Expr { kind: ExprKind::Binary(op, Box::new([inner(left), right])), span },
                }
            }
            kind => Expr { kind, span },
        }
    }

    /// Whether it is a product of counts and of constants that are not negative, with at least one count.
    fn is_count(&self, expr: &Expr) -> bool {
        let is_size = |it: &Expr| {
            it.is_constant()
                && self.is_sound()
                && self.model.eval(it, &mut Frame::default()).is_ok_and(|it| it.real() >= 0.0)
        };
        crate::limits::deeper(|| match &expr.kind {
            ExprKind::Query(id) => matches!(self.model[*id].tally, Tally::Count),
            ExprKind::Convert(_, inner) => self.is_count(inner),
            ExprKind::Binary(BinaryOp::Mul, sides) => match sides.each_ref().map(|side| self.is_count(side)) {
                [left, right] if left == right => left,
                [left, _] => is_size(&sides[usize::from(left)]),
            },
            _ => false,
        })
    }

    /// Makes each comparison with `now()` in the conditions of a match one that a run wakes up for.
    pub(super) fn time_conditions(&mut self, pattern: &mut Pattern) {
        for unless in &mut pattern.unless {
            crate::limits::deeper(|| self.time_conditions(unless));
        }
        let Some(condition) = &mut pattern.condition else { return };
        condition.rewrite(&mut |part| {
            use BinaryOp::*;
            let ExprKind::Binary(op, sides) = &part.kind else { return false };
            let (op, moment) = match (&**sides, op) {
                _ if !op.is_comparison() => return false,
                ([time, moment], op) if is_now(time) => (*op, moment),
                ([moment, time], Lt) if is_now(time) => (Gt, moment),
                ([moment, time], Le) if is_now(time) => (Ge, moment),
                ([moment, time], Gt) if is_now(time) => (Lt, moment),
                ([moment, time], Ge) if is_now(time) => (Le, moment),
                ([moment, time], op) if is_now(time) => (*op, moment),
                _ => return false,
            };
            part.kind = ExprKind::Time(TimeRead::Comparison(op), vec![moment.clone()]);
            self.model.follows_time = true;
            true
        });
        self.time_queries(condition);
        let mut stray = None;
        condition.walk(&mut |part| stray = stray.or(is_now(part).then_some(part.span)));
        if let Some(span) = stray {
            let error =
                Diagnostic::error("in a `where`, `now()` can only be compared with something that does not use it");
            self.report(
                error
                    .at(span)
                    .note("write `now() >= born + 5` for `now() - born >= 5`, or move the condition into the rate"),
            );
        }
    }

    /// The same for the queries in an expression of a match.
    pub(super) fn time_queries(&mut self, expr: &Expr) {
        let mut queries = Vec::new();
        expr.walk(&mut |part| queries.extend(if let ExprKind::Query(id) = part.kind { Some(id) } else { None }));
        for id in queries {
            if self.model.time_read_in(&Expr { kind: ExprKind::Query(id), span: expr.span }).is_none() {
                continue;
            }
            let mut query = self.model[id].clone();
            if let Subject::Facts(pattern) = &mut query.subject {
                self.time_conditions(pattern);
            }
            if let Tally::Total { value, .. } = &query.tally {
                self.time_queries(value);
            }
            if query.parts().into_iter().any(has_now) && self.errors.is_empty() {
                let error = Diagnostic::error("in a match, a query can read the time only in its `where`");
                self.report(error.at(query.span));
            }
            self.model.queries[id.index()] = query;
        }
    }

    /// For what is read at every event of a run, and so must not change between them. `reader` names it.
    pub(super) fn refuse_time(&mut self, expr: &Expr, reader: &str) {
        if let Some(span) = self.model.time_read_in(expr) {
            let error = Diagnostic::error(format!("{reader} cannot read the time")).at(span);
            self.report(error.note("let a rule such as `where now() >= 5` change the state, and look at that"));
        }
    }
}

/// The expressions of a match that are read when its term unfolds.
fn unfolded_parts(rule: &mut Match) -> Vec<&mut Expr> {
    fn arguments(pattern: &mut Pattern) -> Vec<&mut Expr> {
        let args = pattern.atoms.iter_mut().flat_map(|atom| atom.args.iter_mut().flatten());
        let own = args.filter_map(|arg| if let Arg::Equal(expr) = arg { Some(expr) } else { None });
        own.chain(pattern.unless.iter_mut().flat_map(|unless| crate::limits::deeper(|| arguments(unless)))).collect()
    }
    let mut parts = arguments(&mut rule.pattern);
    if let MatchTiming::Each(delay) | MatchTiming::Shared(delay) = &mut rule.timing {
        parts.push(delay);
    }
    parts
}
