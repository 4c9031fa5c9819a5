//! The warning for a rate that is the law of a whole reaction, but stands where each match gets it.
//!
//! `take S @ k * count(S)` fires at `k * n * n`. A rate that falls with the count, as in `take Job @ mu / count(Job)`, is
//! the share of one match, and is left alone.

use rustc_hash::FxHashMap;

use super::flow;
use crate::diagnostic::Diagnostic;
use crate::limits::deeper;
use crate::model::*;

pub fn laws_for_each_match(model: &Model, exempt: impl Fn(TermId) -> bool) -> Vec<Diagnostic> {
    let mut trends = Trends { model, of_parameters: FxHashMap::default() };
    let mut warnings = Vec::new();
    for (_, term) in flow::terms(model).filter(|(id, _)| !exempt(*id)) {
        let &TermKind::Prefix { prefix: Prefix::Match(id), .. } = term else { continue };
        let Match { pattern, timing: MatchTiming::Each(rate), general: false, .. } = &model[id] else { continue };
        let counted = pattern.atoms.iter().find_map(|atom| {
            let Relation::Fact(fact) = atom.relation else { return None };
            let is_count = |it: &Expr| counts(model, it, atom);
            let grows = model[fact].kind == FactKind::Token && trends.of(rate, &is_count).rises;
            let grows = grows && !has_factor(rate, FractionSide::Divisor, &is_count);
            grows.then_some((atom, &model[fact].name))
        });
        warnings.extend(counted.map(|(atom, name)| {
            Diagnostic::warning(format!("this rate grows with the count of `{name}`, and yet applies to each `{name}`"))
                .at(rate.span)
                .label(atom.span, "every token that fits here has a delay of its own")
                .note("write `@ shared …` for the rate of the whole reaction, or divide it by the count")
                .note("if each token is meant to have it, write `@ shared` with the rate times the number of matches")
        }));
    }
    warnings
}

#[derive(Clone, Copy, PartialEq)]
enum FractionSide {
    Dividend,
    Divisor,
}

/// Whether `expr` is a product with the quantity on this side of the fraction bar.
fn has_factor(expr: &Expr, side: FractionSide, is_quantity: &dyn Fn(&Expr) -> bool) -> bool {
    let within = |part: &Expr, side: FractionSide| deeper(|| has_factor(part, side, is_quantity));
    let other = if side == FractionSide::Divisor { FractionSide::Dividend } else { FractionSide::Divisor };
    match &expr.kind {
        ExprKind::Binary(BinaryOp::Mul, parts) => parts.iter().any(|part| within(part, side)),
        ExprKind::Binary(BinaryOp::Div, parts) => within(&parts[0], side) || within(&parts[1], other),
        ExprKind::Convert(_, inner) => within(inner, side),
        _ => side == FractionSide::Dividend && is_quantity(expr),
    }
}

/// Whether `expr` is a count that includes the token which `matched` stands for.
fn counts(model: &Model, expr: &Expr, matched: &Atom) -> bool {
    let ExprKind::Query(query) = expr.kind else { return false };
    let Query { tally, subject: Subject::Facts(pattern), .. } = &model[query] else { return false };
    match tally {
        Tally::Count => {}
        Tally::Total { value, .. } if constant(model, value).is_some() => {}
        _ => return false,
    }
    let covers = |(counted, matched): (&Arg, &Arg)| match (counted, matched) {
        (Arg::Any | Arg::Bind(_), _) => true,
        (Arg::Equal(counted), Arg::Bind(var)) => matches!(&counted.kind, ExprKind::Var(other) if other == var),
        (Arg::Equal(counted), Arg::Equal(matched)) => match (&counted.kind, &matched.kind) {
            (ExprKind::Var(one), ExprKind::Var(other)) => one == other,
            _ => constant(model, counted).is_some_and(|value| Some(value) == constant(model, matched)),
        },
        (Arg::Equal(_), Arg::Any) => false,
    };
    pattern.atoms.iter().filter(|atom| atom.relation == matched.relation).any(|atom| {
        let given = matched.args.iter().flatten().chain(std::iter::repeat(&Arg::Any));
        atom.args.iter().flatten().zip(given).all(covers)
    })
}

fn constant(model: &Model, expr: &Expr) -> Option<Value> {
    let is_constant = !expr.has(|kind| matches!(kind, ExprKind::Var(_) | ExprKind::Query(_) | ExprKind::Time(..)));
    is_constant.then(|| model.eval(expr, &mut Frame::default()).ok())?
}

/// How an expression follows a quantity, if all its parts are positive. It may do both, as `n / (k + n)` does.
#[derive(Clone, Copy, Default)]
struct Trend {
    rises: bool,
    falls: bool,
}

impl Trend {
    const RISING: Self = Self { rises: true, falls: false };
    const FALLING: Self = Self { rises: false, falls: true };

    /// Of a function that has this trend in an argument which has the trend `inner`.
    fn after(self, inner: Self) -> Self {
        Self {
            rises: self.rises && inner.rises || self.falls && inner.falls,
            falls: self.rises && inner.falls || self.falls && inner.rises,
        }
    }
}

struct Trends<'m> {
    model: &'m Model,
    of_parameters: FxHashMap<(FunctionId, usize), Trend>,
}

impl Trends<'_> {
    fn of(&mut self, expr: &Expr, is_quantity: &dyn Fn(&Expr) -> bool) -> Trend {
        let mut whole = if is_quantity(expr) { Trend::RISING } else { Trend::default() };
        for (place, child) in expr.children().iter().enumerate() {
            let inner = deeper(|| self.of(child, is_quantity));
            if inner.rises || inner.falls {
                let part = self.in_operand(expr, place).after(inner);
                whole = Trend { rises: whole.rises || part.rises, falls: whole.falls || part.falls };
            }
        }
        whole
    }

    fn in_operand(&mut self, expr: &Expr, place: usize) -> Trend {
        match (&expr.kind, place) {
            (ExprKind::If(_), 0) | (ExprKind::Binary(BinaryOp::Index, _), 1) => Trend::default(),
            (ExprKind::Binary(BinaryOp::Sub | BinaryOp::Div, _) | ExprKind::Builtin(Builtin::Div, _), 1)
            | (ExprKind::Builtin(Builtin::Negate, _), _) => Trend::FALLING,
            (ExprKind::Binary(BinaryOp::Pow, sides), _) => {
                let other = constant(self.model, &sides[1 - place]).map(|value| value.real());
                let turning_point = if place == 0 { 0.0 } else { 1.0 };
                if other.is_some_and(|other| other < turning_point) { Trend::FALLING } else { Trend::RISING }
            }
            (&ExprKind::Call(function, _), _) => self.in_parameter(function, place),
            _ => Trend::RISING,
        }
    }

    fn in_parameter(&mut self, function: FunctionId, place: usize) -> Trend {
        if let Some(&known) = self.of_parameters.get(&(function, place)) {
            return known;
        }
        // A recursive call adds nothing.
        self.of_parameters.insert((function, place), Trend::default());
        let Function { params, body, .. } = &self.model[function];
        let trend = deeper(|| self.of(body, &|it| matches!(&it.kind, ExprKind::Var(var) if *var == params[place])));
        self.of_parameters.insert((function, place), trend);
        trend
    }
}
