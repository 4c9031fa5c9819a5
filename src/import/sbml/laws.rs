//! What the form of a kinetic law shows: where it is 0, and whether it is a forward rate less a backward one.

use crate::limits::deeper;
use crate::syntax::{BinaryOp, Expr, ExprKind};

/// The value of a formula, where that does not depend on any parameter or on what is not `known`.
pub fn certain_value(expr: &Expr, known: &dyn Fn(&Expr) -> Option<f64>) -> Option<f64> {
    let value = |expr: &Expr| deeper(|| certain_value(expr, known));
    match &expr.kind {
        ExprKind::Real(number) => Some(*number),
        ExprKind::Negate(operand) => value(operand).map(|number| -number),
        ExprKind::If(parts) => value(&parts[1]).filter(|&yes| Some(yes) == value(&parts[2])),
        ExprKind::Binary(op, sides) => match (op, value(&sides[0]), value(&sides[1])) {
            (BinaryOp::Mul | BinaryOp::Div, Some(0.0), _) | (BinaryOp::Mul, _, Some(0.0)) => Some(0.0),
            (BinaryOp::Add, Some(x), Some(y)) => Some(x + y),
            (BinaryOp::Sub, Some(x), Some(y)) => Some(x - y),
            (BinaryOp::Mul, Some(x), Some(y)) => Some(x * y),
            (BinaryOp::Pow, Some(x), Some(y)) => Some(x.powf(y)),
            _ => None,
        },
        _ => known(expr),
    }
}

fn has_part(expr: &Expr, is_wanted: &dyn Fn(&Expr) -> bool) -> bool {
    let parts: &[Expr] = match &expr.kind {
        ExprKind::Negate(operand) | ExprKind::Not(operand) => std::slice::from_ref(operand),
        ExprKind::Binary(_, sides) => &sides[..],
        ExprKind::If(parts) => &parts[..],
        ExprKind::Call(_, args) => args,
        _ => &[],
    };
    is_wanted(expr) || parts.iter().any(|part| deeper(|| has_part(part, is_wanted)))
}

/// The forward and the backward rate of a law such as `c * (f - b) / d`. Here `f` reads no product and `b` no reactant,
/// and `c` neither, so that `k * A * (A - 1)` stays whole. `change` tells what a firing adds to the species of a query.
pub fn split(law: &Expr, change: &dyn Fn(&Expr) -> i64) -> Option<[Expr; 2]> {
    let ExprKind::Binary(op, sides) = &law.kind else { return None };
    let [left, right] = &**sides;
    let halves = |expr: &Expr| deeper(|| split(expr, change));
    let is_factor = |expr: &Expr| !has_part(expr, &|part| change(part) != 0);
    let with_right = |half: Expr| Expr::binary(*op, half, right.clone());
    match op {
        BinaryOp::Sub => {
            let is_plain = !has_part(left, &|part| change(part) > 0) && !has_part(right, &|part| change(part) < 0);
            is_plain.then(|| [left.clone(), right.clone()])
        }
        BinaryOp::Div => Some(halves(left)?.map(with_right)),
        BinaryOp::Mul if is_factor(right) => Some(halves(left)?.map(with_right)),
        BinaryOp::Mul if is_factor(left) => Some(halves(right)?.map(|half| Expr::binary(*op, left.clone(), half))),
        _ => None,
    }
}

/// Whether a formula subtracts anywhere, and so may turn negative.
pub fn subtracts(law: &Expr) -> bool {
    has_part(law, &|part| matches!(part.kind, ExprKind::Binary(BinaryOp::Sub, _) | ExprKind::Negate(_)))
}
