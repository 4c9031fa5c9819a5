//! The operations that code leaves to the evaluator, and in which it cannot see where a rate jumps.

use rustc_hash::FxHashSet;

use crate::code::{FallbackId, FallbackTask, Program};
use crate::diagnostic::Span;
use crate::model::{BinaryOp, Builtin, Expr, ExprKind, FunctionId, Model, Operation, TimeRead};

/// How a rate may jump as the amounts change.
#[derive(Clone, Copy)]
pub enum Jump {
    /// At each whole number, as `floor` does.
    Rounding,
    Threshold(Span),
}

/// In a table of reactions, whatever is not a constant is made of the amounts.
pub fn jump(model: &Model, program: &Program, site: FallbackId) -> Option<Jump> {
    let site = &program.sites[site.index()];
    let mut varies: Vec<bool> = site.operands.iter().map(|operand| operand.constant().is_none()).collect();
    match site.task {
        FallbackTask::Operation(Operation::Call(function), _) => in_function(model, function, varies),
        FallbackTask::Operation(ref operation, span) => of_operation(operation, span),
        FallbackTask::Time(read, span) => {
            // The last operand stands for the time.
            varies.pop();
            match read {
                TimeRead::Rate(function) => in_function(model, function, varies),
                _ => varies.contains(&true).then_some(Jump::Threshold(span)),
            }
        }
        _ => None,
    }
}

fn of_operation(operation: &Operation, span: Span) -> Option<Jump> {
    use Builtin::{Ceil, Div, Floor, Round, Trunc};
    match operation {
        Operation::Binary(op) if op.is_comparison() => Some(Jump::Threshold(span)),
        Operation::Binary(BinaryOp::Index | BinaryOp::Rem) => Some(Jump::Rounding),
        Operation::Builtin(Floor | Ceil | Trunc | Round | Div) => Some(Jump::Rounding),
        _ => None,
    }
}

/// `varies` tells which arguments are made of the amounts.
fn in_function(model: &Model, function: FunctionId, varies: Vec<bool>) -> Option<Jump> {
    let mut seen = FxHashSet::default();
    let mut open = vec![(function, varies)];
    let mut found = None;
    while let Some((function, varies)) = open.pop() {
        if !seen.insert((function, varies.clone())) {
            continue;
        }
        let is_varying = |expr: &Expr| {
            expr.has(|kind| match kind {
                ExprKind::Var(var) => varies.get(var.slot as usize) == Some(&true),
                _ => matches!(kind, ExprKind::Observable(_) | ExprKind::Deadlock),
            })
        };
        model[function].body.walk(&mut |part| match &part.kind {
            _ if matches!(found, Some(Jump::Threshold(_))) => {}
            ExprKind::Call(callee, args) => open.push((*callee, args.iter().map(is_varying).collect())),
            ExprKind::If(parts) if is_varying(&parts[0]) => found = Some(Jump::Threshold(parts[0].span)),
            ExprKind::Observable(_) => found = found.or(Some(Jump::Rounding)),
            _ if is_varying(part) => found = part.operation().and_then(|it| of_operation(&it, part.span)).or(found),
            _ => {}
        });
    }
    found
}
