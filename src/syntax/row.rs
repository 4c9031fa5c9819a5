//! Long rows of one operator, such as a sum of 6000 terms. The parser nests them to the left, a level for each term.

use super::{BinaryOp, Expr, ExprKind};
use crate::limits;

/// How many terms of a long row share a pair of brackets.
const GROUP: usize = 100;

/// An operand, and the operator before it.
struct RowOperand {
    op: BinaryOp,
    operand: Expr,
}

/// The operator that makes a row with this one, if such a row can be bracketed at will.
pub fn associative(op: BinaryOp) -> Option<BinaryOp> {
    use BinaryOp::*;
    match op {
        Add | Sub => Some(Add),
        Mul | And | Or | Concat => Some(op),
        _ => None,
    }
}

/// The left operand, if the operator belongs in a row of this kind.
fn left(expr: &Expr, kind: BinaryOp) -> Option<&Expr> {
    match &expr.kind {
        ExprKind::Binary(op, sides) if associative(*op) == Some(kind) => Some(&sides[0]),
        _ => None,
    }
}

/// Brackets make a row shallow, if it is long enough to come near the limit on nesting. A shorter one is worked out
/// from left to right.
pub fn bracketed(mut expr: Expr) -> Expr {
    let ExprKind::Binary(last, _) = expr.kind else { return expr };
    let Some(kind) = associative(last) else { return expr };
    let operators = std::iter::successors(left(&expr, kind), |part| left(part, kind)).count();
    if operators < limits::NESTING / 2 {
        return expr;
    }
    let mut row = Vec::new();
    for _ in 0..operators {
        if let ExprKind::Binary(op, sides) = std::mem::replace(&mut expr.kind, ExprKind::Tau) {
            let [before, operand] = *sides;
            row.push(RowOperand { op, operand });
            expr = before;
        }
    }
    row.push(RowOperand { op: kind, operand: expr });
    row.reverse();
    while row.len() > 1 {
        let mut links = row.into_iter();
        row = std::iter::from_fn(|| links.by_ref().take(GROUP).reduce(join)).collect();
    }
    row.swap_remove(0).operand
}

/// `- a + b` is `- (a - b)`.
fn join(group: RowOperand, next: RowOperand) -> RowOperand {
    let op = match (group.op, next.op) {
        (BinaryOp::Sub, BinaryOp::Sub) => BinaryOp::Add,
        (BinaryOp::Sub, _) => BinaryOp::Sub,
        (_, op) => op,
    };
    RowOperand { op: group.op, operand: Expr::binary(op, group.operand, next.operand) }
}
