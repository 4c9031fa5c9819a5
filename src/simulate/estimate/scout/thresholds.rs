//! The values at which a model may begin to behave otherwise: those that its expressions compare something with.

use super::census::{Coordinate, Holder};
use crate::model::*;

#[derive(Clone, Copy)]
pub enum Threshold {
    Constant(f64),
    /// An argument of a definition, such as its capacity.
    Argument(Coordinate),
    Other,
}

#[derive(Clone, Copy)]
pub struct ThresholdTest {
    /// Nothing if what is compared is a sum, an attribute or the like. It may then follow any coordinate.
    pub coordinate: Option<Coordinate>,
    pub threshold: Threshold,
}

/// Those of the model, and of the `watched` expressions. `min` and `max` compare too.
pub fn comparisons(model: &Model, watched: &[Expr]) -> Vec<ThresholdTest> {
    let of_terms =
        model.terms.iter().flat_map(|term| term.kind.expressions().into_iter().map(|it| (it, Some(term.owner))));
    let of_rules = model.matches.iter().flat_map(|rule| {
        let delay = if let MatchTiming::Each(it) | MatchTiming::Shared(it) = &rule.timing { Some(it) } else { None };
        rule.pattern.condition.iter().chain(delay)
    });
    let of_queries = model.queries.iter().flat_map(Query::parts);
    let of_definitions = model.functions.iter().map(|it| &it.body).chain(model.observables.iter().map(|it| &it.value));
    let others = of_rules.chain(of_queries).chain(of_definitions).chain(watched);
    // No coordinate counts the copies of a term without a name, so their running out shows only in what they become.
    let pools = model.terms.iter().filter_map(|term| match &term.kind {
        TermKind::Copies { count, body }
            if matches!(model[*body].kind, TermKind::Prefix { .. } | TermKind::Choice(_)) =>
        {
            Some(ThresholdTest { coordinate: None, threshold: threshold(model, count, Some(term.owner)) })
        }
        _ => None,
    });
    let mut found: Vec<_> = pools.collect();
    for (whole, owner) in of_terms.chain(others.map(|it| (it, None))) {
        whole.walk(&mut |expr| {
            let [left, right] = match &expr.kind {
                ExprKind::Binary(op, sides) if op.is_comparison() => sides.each_ref(),
                ExprKind::Builtin(Builtin::Min | Builtin::Max, args) if args.len() == 2 => [&args[0], &args[1]],
                _ => return,
            };
            for [compared, other] in [[left, right], [right, left]].into_iter().filter(|it| !it[0].is_constant()) {
                let threshold = threshold(model, other, owner);
                found.push(ThresholdTest { coordinate: coordinate(model, compared, owner), threshold });
            }
        });
    }
    found
}

/// `owner` is the definition whose variables the expression has, if it is one of a process.
fn coordinate(model: &Model, expr: &Expr, owner: Option<ProcId>) -> Option<Coordinate> {
    match &expr.kind {
        ExprKind::Convert(_, inner) => coordinate(model, inner, owner),
        ExprKind::Builtin(Builtin::Len, args) => coordinate(model, &args[0], owner),
        ExprKind::Var(var) => {
            let proc = owner.filter(|&proc| (var.slot as usize) < model[proc].written)?;
            Some(Coordinate { of: Holder::Calls(proc), argument: Some(var.slot as usize) })
        }
        &ExprKind::Query(query) => {
            let Query { tally: Tally::Count, subject: Subject::Facts(pattern), .. } = &model[query] else {
                return None;
            };
            let [Atom { relation: Relation::Fact(kind), .. }] = pattern.atoms[..] else { return None };
            Some(Coordinate { of: Holder::Facts(kind), argument: None })
        }
        _ => None,
    }
}

fn threshold(model: &Model, expr: &Expr, owner: Option<ProcId>) -> Threshold {
    match expr.is_constant().then(|| model.eval(expr, &mut Frame::default())) {
        Some(Ok(value)) => Threshold::Constant(value.real()),
        _ => coordinate(model, expr, owner)
            .filter(|it| it.argument.is_some())
            .map_or(Threshold::Other, Threshold::Argument),
    }
}
