//! PRISM's operators and functions, with their types.

use super::Fallible;
use super::symbols::unknown;
use super::tree::PrismOperator;
use super::tree::PrismType::{self, Bool, Double, Int};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::syntax::{BinaryOp, Expr, ExprKind, Name};

const FUNCTIONS: [&str; 8] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log"];

#[derive(Clone)]
pub struct Typed {
    pub expr: Expr,
    pub ty: PrismType,
}

impl Typed {
    /// An `int` is accepted as a `double`.
    pub fn expect(self, wanted: PrismType) -> Fallible<Expr> {
        if self.ty == wanted || (self.ty, wanted) == (Int, Double) {
            return Ok(self.expr);
        }
        let [expected, found] = [wanted, self.ty].map(|ty| match ty {
            Bool => "a truth value",
            Double if wanted != Int => "a number",
            Double => "a `double`",
            Int => "an `int`",
        });
        let error = Diagnostic::error(format!("expected {expected}, but found {found}")).at(self.expr.span);
        Err(match (wanted, self.ty) {
            (Int, Double) => error.note("`/` always gives a `double`; `floor`, `ceil` and `round` give an `int`"),
            _ => error,
        })
    }
}

/// The type that all these have, or are accepted as.
fn common(operands: &[Typed]) -> PrismType {
    match operands[0].ty {
        Bool => Bool,
        _ => number_type(operands),
    }
}

fn number_type(operands: &[Typed]) -> PrismType {
    if operands.iter().all(|operand| operand.ty == Int) { Int } else { Double }
}

fn all(operands: Vec<Typed>, wanted: PrismType) -> Fallible<Vec<Expr>> {
    operands.into_iter().map(|operand| operand.expect(wanted)).collect()
}

/// The parser has given an operator this many operands.
fn each<const N: usize>(operands: Vec<Typed>, wanted: PrismType) -> Fallible<[Expr; N]> {
    Ok(all(operands, wanted)?.try_into().expect("an operator has its number of operands"))
}

pub fn apply(operator: &PrismOperator, mut operands: Vec<Typed>, span: Span) -> Fallible<Typed> {
    let at = At(span);
    let numbers = number_type(&operands);
    let (expr, ty) = match *operator {
        PrismOperator::Function(ref name) => function(name, operands, at)?,
        PrismOperator::Not => (each(operands, Bool).map(|[value]| at.not(value))?, Bool),
        PrismOperator::Negate => (each(operands, numbers).map(|[value]| at.negate(value))?, numbers),
        PrismOperator::Implies => (at.call("implies", all(operands, Bool)?), Bool),
        PrismOperator::Iff => (each(operands, Bool).map(|[a, b]| Expr::binary(BinaryOp::Eq, a, b))?, Bool),
        PrismOperator::If => {
            let condition = operands.remove(0).expect(Bool)?;
            let ty = common(&operands);
            (each(operands, ty).map(|[yes, no]| at.choose(condition, yes, no))?, ty)
        }
        PrismOperator::Binary(op) => {
            let (wanted, ty) = match op {
                BinaryOp::And | BinaryOp::Or => (Bool, Bool),
                BinaryOp::Eq | BinaryOp::Ne => (common(&operands), Bool),
                BinaryOp::Div => (Double, Double),
                _ if op.is_comparison() => (Double, Bool),
                _ => (numbers, numbers),
            };
            (each(operands, wanted).map(|[left, right]| Expr::binary(op, left, right))?, ty)
        }
    };
    Ok(Typed { expr: expr.spanning(span), ty })
}

fn function(name: &Name, operands: Vec<Typed>, at: At) -> Fallible<(Expr, PrismType)> {
    let numbers = number_type(&operands);
    Ok(match (&*name.text, operands.len()) {
        (word @ ("min" | "max"), _) => (at.call(word, all(operands, numbers)?), numbers),
        (word @ ("floor" | "ceil"), 1) => (at.call(word, all(operands, Double)?), Int),
        // A half goes up, also below 0.
        ("round", 1) => {
            let [value] = each(operands, Double)?;
            (at.call("floor", vec![Expr::binary(BinaryOp::Add, value, at.real(0.5))]), Int)
        }
        ("pow", 2) => (each(operands, numbers).map(|[base, power]| Expr::binary(BinaryOp::Pow, base, power))?, numbers),
        // The divisor must be positive.
        ("mod", 2) => {
            let [value, mut divisor] = each(operands, Int)?;
            if !matches!(divisor.kind, ExprKind::Int(_)) {
                divisor = at.call("max", vec![divisor, at.int(0)]);
            }
            (Expr::binary(BinaryOp::Rem, value, divisor), Int)
        }
        ("log", 2) => {
            let [value, base] = each(operands, Double)?.map(|operand| at.call("ln", vec![operand]));
            (Expr::binary(BinaryOp::Div, value, base), Double)
        }
        (word, given) if FUNCTIONS.contains(&word) => {
            let wanted = if matches!(word, "pow" | "mod" | "log") { "2 arguments" } else { "1 argument" };
            return Err(Diagnostic::error(format!("`{word}` takes {wanted}, but is given {given}")).at(at.0));
        }
        _ => return Err(unknown("function", name, FUNCTIONS)),
    })
}
