//! Finds a rate that jumps where a count passes some value. A leap or a step of the equations would go past that value.

use rustc_hash::FxHashSet;

use crate::diagnostic::Span;
use crate::model::{BinaryOp, Expr, ExprKind, FunctionId, Match, MatchTiming, Model, TimeRead};

/// The place of one, in a rule.
pub fn find(model: &Model, Match { pattern, timing, .. }: &Match) -> Option<Span> {
    if !pattern.unless.is_empty() {
        return Some(pattern.span);
    } else if let Some(condition) = pattern.condition.as_ref().filter(|it| reads_counts(it, &[])) {
        return Some(condition.span);
    }
    let (MatchTiming::Each(rate) | MatchTiming::Shared(rate)) = timing else { return None };
    let mut seen = FxHashSet::<(FunctionId, Vec<bool>)>::default();
    let mut observables = FxHashSet::default();
    let mut open = vec![(rate, Vec::new())];
    let mut found = None;
    while let Some((expr, counted)) = open.pop() {
        use BinaryOp::*;
        expr.walk(&mut |part| match &part.kind {
            ExprKind::Binary(Eq | Ne | Lt | Le | Gt | Ge, _) if reads_counts(part, &counted) => found = Some(part.span),
            ExprKind::If(parts) if reads_counts(&parts[0], &counted) => found = Some(parts[0].span),
            ExprKind::Observable(id) if observables.insert(*id) => open.push((&model[*id].value, Vec::new())),
            ExprKind::Call(function, args) | ExprKind::Time(TimeRead::Rate(function), args) => {
                let given: Vec<bool> = args.iter().map(|arg| reads_counts(arg, &counted)).collect();
                if seen.insert((*function, given.clone())) {
                    open.push((&model[*function].body, given));
                }
            }
            _ => {}
        });
    }
    found
}

/// `counted` tells by slot which variables are made of counts.
fn reads_counts(expr: &Expr, counted: &[bool]) -> bool {
    expr.has(|kind| match kind {
        ExprKind::Var(var) => counted.get(var.slot as usize) == Some(&true),
        _ => matches!(kind, ExprKind::Query(_) | ExprKind::Observable(_) | ExprKind::Deadlock),
    })
}
