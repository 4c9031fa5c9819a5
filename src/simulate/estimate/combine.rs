//! Intervals for arithmetic over basic measures.
//!
//! This is the method of variance estimates recovery (Zou and Donner, "Construction of confidence limits about effect
//! measures: a general approach", 2008). Each part is moved across its own interval, and the changes in the result are
//! added like correlated standard deviations. For narrow intervals that is the delta method. It also keeps the lopsided
//! interval of a probability near 0 or 1.

use super::family::basics_in;
use super::interval::Interval;
use super::range::Range;
use crate::diagnostic::Result;
use crate::model::{BasicId, BinaryOp, Expr, ExprKind, Frame, Model, World};

/// Points tried on each side of a part's value, since the result need not be monotonic in it.
const POINTS: usize = 8;

pub struct CombinedParts<'a> {
    pub model: &'a Model,
    pub interval: &'a dyn Fn(BasicId) -> Interval,
    /// Where it is not known, the worst is assumed.
    pub correlation: &'a dyn Fn(BasicId, BasicId) -> Option<f64>,
}

/// The largest change of the result in one direction that one part can make, signed as the part moves.
struct Pull(BasicId, f64);

impl CombinedParts<'_> {
    pub fn combine(&self, expr: &Expr) -> Interval {
        let range = Range::of(self.model, expr);
        if let ExprKind::Basic(id) = expr.kind {
            return (self.interval)(id);
        }
        let interval = self.propagate(expr);
        if interval.value.is_nan() || self.may_divide_by_zero(expr) {
            return Interval::anywhere(interval.value, range);
        }
        interval.within(range)
    }

    /// The result with each part at its value, but for one that is `moved`.
    pub fn evaluate(&self, expr: &Expr, moved: Option<(BasicId, f64)>) -> Result<f64> {
        Ok(self.model.eval_in(expr, &mut Frame::default(), &mut CombinedPoint { parts: self, moved })?.real())
    }

    fn propagate(&self, expr: &Expr) -> Interval {
        let value = self.evaluate(expr, None).unwrap_or(f64::NAN);
        let (down, up): (Vec<_>, Vec<_>) = basics_in(expr).into_iter().map(|id| self.pulls(expr, id, value)).unzip();
        let end = |direction: f64, spread: f64| direction * spread + if spread.is_finite() { value } else { 0.0 };
        Interval { value, low: end(-1.0, self.add(&down)), high: end(1.0, self.add(&up)) }
    }

    fn pulls(&self, expr: &Expr, id: BasicId, result: f64) -> (Pull, Pull) {
        let part = (self.interval)(id);
        let mut down = 0.0f64;
        let mut up = 0.0f64;
        for (end, sign) in [(part.low, -1.0), (part.high, 1.0)].into_iter().filter(|&(end, _)| end != part.value) {
            for step in 0..POINTS {
                let x = if end.is_finite() { end + (part.value - end) * step as f64 / POINTS as f64 } else { end };
                let moved = self.evaluate(expr, Some((id, x))).unwrap_or(f64::NAN);
                let change = if moved == result { 0.0 } else { moved - result };
                for (pull, size) in [(&mut down, -change), (&mut up, change)] {
                    if size.is_nan() {
                        *pull = f64::INFINITY;
                    } else if size > pull.abs() {
                        *pull = sign * size;
                    }
                }
            }
        }
        (Pull(id, down), Pull(id, up))
    }

    fn add(&self, pulls: &[Pull]) -> f64 {
        let largest = pulls.iter().map(|pull| pull.1.abs()).fold(0.0, f64::max);
        if largest == 0.0 || largest.is_infinite() {
            return largest;
        }
        let term = |a: &Pull, b: &Pull| {
            let product = (a.1 / largest) * (b.1 / largest);
            if a.0 == b.0 { product } else { (self.correlation)(a.0, b.0).map_or(product.abs(), |it| product * it) }
        };
        largest * pulls.iter().flat_map(|a| pulls.iter().map(|b| term(a, b))).sum::<f64>().max(0.0).sqrt()
    }

    /// Then the result is unbounded between the points that were tried.
    fn may_divide_by_zero(&self, expr: &Expr) -> bool {
        let mut found = false;
        expr.walk(&mut |expr| {
            if let ExprKind::Binary(BinaryOp::Div, sides) = &expr.kind {
                let divisor = self.propagate(&sides[1]).within(Range::of(self.model, &sides[1]));
                found |= divisor.low < 0.0 && 0.0 < divisor.high;
            }
        });
        found
    }
}

struct CombinedPoint<'a> {
    parts: &'a CombinedParts<'a>,
    moved: Option<(BasicId, f64)>,
}

impl World for CombinedPoint<'_> {
    fn basic(&mut self, basic: BasicId) -> Result<f64> {
        Ok(match self.moved {
            Some((moved, value)) if moved == basic => value,
            _ => (self.parts.interval)(basic).value,
        })
    }
}
