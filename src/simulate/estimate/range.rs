//! The bounds on an expression that its form shows, such as that a count is not negative.

use crate::limits;
use crate::model::{Basic, BinaryOp, Builtin, Expr, ExprKind, Model, Tally, Value};
use crate::question::{BasicKind, Statistic};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub low: f64,
    pub high: f64,
}

impl Range {
    pub const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const NOT_NEGATIVE: Self = Self { low: 0.0, high: f64::INFINITY };
    pub const UNIT: Self = Self { low: 0.0, high: 1.0 };

    pub fn of_basic(model: &Model, basic: &Basic) -> Self {
        match &basic.kind {
            _ if basic.statistic == Statistic::Variance => Self::NOT_NEGATIVE,
            BasicKind::Average(average) => Self::of(model, &model.averages[*average].value),
            BasicKind::Longrun(expr) | BasicKind::At(_, expr) => Self::of(model, expr),
            BasicKind::Integral(time, expr) => Self::of(model, expr).times(Self { low: *time, high: *time }),
            BasicKind::Reach(..) | BasicKind::Path(_) => Self::UNIT,
            BasicKind::IntegralTo(_, expr) => Self::of(model, expr).times(Self::NOT_NEGATIVE),
            BasicKind::Occurrences(..) | BasicKind::OccurrencesTo(..) => Self::NOT_NEGATIVE,
            BasicKind::Throughput(_) | BasicKind::TimeTo(_) => Self::NOT_NEGATIVE,
        }
    }

    pub fn of(model: &Model, expr: &Expr) -> Self {
        let of = |expr| limits::deeper(|| Self::of(model, expr));
        match &expr.kind {
            ExprKind::Value(value) => Self::of_value(value),
            ExprKind::Const(id) => Self::of_value(&model[*id].value),
            ExprKind::Convert(_, inner) => of(inner),
            ExprKind::Observable(id) => of(&model[*id].value),
            ExprKind::Basic(id) => Self::of_basic(model, &model[*id]),
            ExprKind::Deadlock | ExprKind::Builtin(Builtin::Not, _) => Self::UNIT,
            ExprKind::Builtin(Builtin::Abs | Builtin::Sqrt | Builtin::Exp | Builtin::Len, _) => Self::NOT_NEGATIVE,
            ExprKind::Query(id) => match &model[*id].tally {
                Tally::Exists => Self::UNIT,
                Tally::Count => Self::NOT_NEGATIVE,
                Tally::Total { value, .. } => of(value).times(Self::NOT_NEGATIVE),
            },
            ExprKind::Binary(op, sides) => Self::of_operator(*op, of(&sides[0]), of(&sides[1])),
            _ => Self::ANY,
        }
    }

    fn of_value(value: &Value) -> Self {
        match value {
            Value::Bool(_) => Self::UNIT,
            Value::Int(_) | Value::Real(_) if value.real().is_finite() => {
                Self { low: value.real(), high: value.real() }
            }
            _ => Self::ANY,
        }
    }

    fn of_operator(op: BinaryOp, left: Self, right: Self) -> Self {
        use BinaryOp::*;
        match op {
            Or | And | Eq | Ne | Lt | Le | Gt | Ge => Self::UNIT,
            Add => Self { low: left.low + right.low, high: left.high + right.high },
            Sub => Self { low: left.low - right.high, high: left.high - right.low },
            Mul => left.times(right),
            Div if right.low >= 0.0 && right.high > 0.0 => {
                left.times(Self { low: 1.0 / right.high, high: 1.0 / right.low.abs() })
            }
            _ => Self::ANY,
        }
    }

    fn times(self, other: Self) -> Self {
        let product = |a: f64, b: f64| if a == 0.0 || b == 0.0 { 0.0 } else { a * b };
        let corners = [self.low, self.high].map(|a| [other.low, other.high].map(|b| product(a, b)));
        let corners = corners.as_flattened().iter().copied();
        Self { low: corners.clone().fold(f64::INFINITY, f64::min), high: corners.fold(f64::NEG_INFINITY, f64::max) }
    }
}
