//! Interval arithmetic (Moore, 1966) over the model's own evaluator: an operation is applied to the ends of its
//! arguments at which it is least and greatest.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{BasicId, BinaryOp, Builtin, Expr, ExprKind, Frame, FunctionId, Model, Value};
use crate::limits;

/// Operations that are spent on one expression. A recursion that hangs on an uncertain condition may not end.
const OPERATIONS: usize = 2 * limits::MEASURE_SIZE;
/// The same for a rate, which is enclosed again over a shorter time if this is not enough.
const RATE_OPERATIONS: usize = 100_000;
/// Reals up to this size have an `int` beside them.
const WHOLE: f64 = 4e18;

/// The least and the greatest that a value can be. For a list, that goes for each element.
#[derive(Clone)]
struct Enclosure {
    low: Value,
    high: Value,
}

impl Enclosure {
    fn exact(value: Value) -> Self {
        Self { low: value.clone(), high: value }
    }

    fn is_exact(&self) -> bool {
        self.low == self.high
    }

    fn spans(&self, x: f64) -> bool {
        self.low.real() <= x && x <= self.high.real()
    }

    /// Whether it may hold `phase` plus some multiple of the `period`.
    fn meets(&self, phase: f64, period: f64) -> bool {
        let [low, high] = [&self.low, &self.high].map(|end| (end.real() - phase) / period);
        let slack = 1e-14 * (1.0 + low.abs().max(high.abs()));
        !slack.is_finite() || (low - slack).ceil() <= high + slack
    }

    /// The least that holds all these numbers or truth values.
    fn around(values: Vec<Value>) -> Option<Self> {
        values.iter().all(is_ordered).then_some(())?;
        let order = |a: &&Value, b: &&Value| a.real().total_cmp(&b.real());
        Some(Self { low: values.iter().min_by(order)?.clone(), high: values.iter().max_by(order)?.clone() })
    }

    /// For an operation that gives 0 only where its result is too small for a real.
    fn with_underflow(self) -> Option<Self> {
        let ends = [self.low, self.high];
        let zeros = ends.iter().filter(|end| matches!(end, Value::Real(0.0)));
        let lost: Vec<_> = zeros.map(|zero| Value::Real(f64::MIN_POSITIVE.copysign(zero.real()))).collect();
        Self::around(ends.into_iter().chain(lost).collect())
    }

    /// With room for the rounding of the operation that made it.
    fn rounded_outwards(self) -> Self {
        let moved = |value: Value, step: fn(f64) -> f64| match value {
            Value::Real(x) if x.is_finite() && x != 0.0 => Value::Real(step(x)),
            other => other,
        };
        Self { low: moved(self.low, f64::next_down), high: moved(self.high, f64::next_up) }
    }
}

fn is_ordered(value: &Value) -> bool {
    matches!(value, Value::Int(_) | Value::Real(_) | Value::Bool(_)) && !value.real().is_nan()
}

/// What a function of the time can be over some span of it.
#[derive(Clone, Copy)]
pub struct Sweep {
    /// These hold wherever it has a value.
    pub low: f64,
    pub high: f64,
    /// Whether it may lack one somewhere.
    pub may_fail: bool,
}

impl Model {
    /// The least and the greatest value of an expression whose basic measures lie within `ends`, if it has any.
    pub fn enclose(&self, expression: &Expr, ends: &dyn Fn(BasicId) -> [f64; 2]) -> Option<[f64; 2]> {
        let mut encloser =
            Encloser { model: self, ends, operations: OPERATIONS, depth: 0, rounds: true, may_fail: false };
        let found = encloser.enclosure(expression, &[]).filter(|_| !encloser.may_fail)?;
        (is_ordered(&found.low) && is_ordered(&found.high)).then(|| [found.low.real(), found.high.real()])
    }

    /// For a function whose last parameter is the time, and whose others are `args`. Rounding is not allowed for.
    pub fn sweep(&self, function: FunctionId, args: &[Value], [from, to]: [f64; 2]) -> Sweep {
        let ends = &|_| unreachable!("a rate has no measures");
        let mut encloser =
            Encloser { model: self, ends, operations: RATE_OPERATIONS, depth: 0, rounds: false, may_fail: false };
        let time = Enclosure { low: Value::Real(from), high: Value::Real(to) };
        let variables: Vec<_> = args.iter().cloned().map(Enclosure::exact).chain([time]).collect();
        match encloser.enclosure(&self[function].body, &variables) {
            Some(Enclosure { low, high }) if is_ordered(&low) && is_ordered(&high) => {
                Sweep { low: low.real(), high: high.real(), may_fail: encloser.may_fail }
            }
            _ => Sweep { low: f64::NEG_INFINITY, high: f64::INFINITY, may_fail: true },
        }
    }
}

struct Encloser<'a> {
    model: &'a Model,
    ends: &'a dyn Fn(BasicId) -> [f64; 2],
    /// That are left.
    operations: usize,
    depth: usize,
    /// Whether there has to be room for the rounding of each operation.
    rounds: bool,
    /// Whether arguments have been left out for which an operation has no value.
    may_fail: bool,
}

impl Encloser<'_> {
    fn widened(&self, found: Enclosure) -> Enclosure {
        if self.rounds { found.rounded_outwards() } else { found }
    }

    /// The same for an operation that gives 0 only where its result is too small for a real.
    fn with_underflow(&self, found: Enclosure) -> Option<Enclosure> {
        if self.rounds { found.rounded_outwards().with_underflow() } else { Some(found) }
    }

    /// The part of a number that lies between `least` and `most`, where an operation has a value.
    fn clipped(&mut self, number: &Enclosure, least: f64, most: f64) -> Enclosure {
        let mut clip = |end: &Value| match end.real() {
            x if (least..=most).contains(&x) => end.clone(),
            x => {
                self.may_fail = true;
                if let Value::Int(_) = end {
                    Value::Int(x.clamp(least, most) as i64)
                } else {
                    Value::Real(x.clamp(least, most))
                }
            }
        };
        Enclosure { low: clip(&number.low), high: clip(&number.high) }
    }

    fn enclosure(&mut self, expr: &Expr, variables: &[Enclosure]) -> Option<Enclosure> {
        self.operations = self.operations.checked_sub(1)?;
        (self.depth <= limits::FUNCTION_DEPTH).then_some(())?;
        limits::deeper(|| match &expr.kind {
            ExprKind::Basic(basic) => {
                let [low, high] = (self.ends)(*basic).map(Value::Real);
                Some(Enclosure { low, high })
            }
            ExprKind::Var(variable) => variables.get(variable.slot as usize).cloned(),
            ExprKind::If(parts) => {
                let condition = self.enclosure(&parts[0], variables)?;
                if condition.is_exact() {
                    return self.enclosure(&parts[if condition.low.is_true() { 1 } else { 2 }], variables);
                }
                let then = self.enclosure(&parts[1], variables)?;
                let otherwise = self.enclosure(&parts[2], variables)?;
                Enclosure::around(vec![then.low, then.high, otherwise.low, otherwise.high])
            }
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), sides) => {
                let left = self.enclosure(&sides[0], variables)?;
                if left.is_exact() && left.low.is_true() == (*op == BinaryOp::Or) {
                    return Some(left);
                }
                let right = self.enclosure(&sides[1], variables)?;
                self.operation(expr, &[left, right])
            }
            _ => {
                let children = expr.children().iter().map(|child| self.enclosure(child, variables));
                let arguments = children.collect::<Option<Vec<_>>>()?;
                self.operation(expr, &arguments)
            }
        })
    }

    /// The outermost operation of `expr`, applied to other arguments.
    fn apply<'v>(&self, expr: &Expr, arguments: impl IntoIterator<Item = &'v Value>) -> Option<Value> {
        match expr.operation() {
            Some(operation) => self.model.operate(&operation, arguments.into_iter().cloned().collect(), expr.span).ok(),
            None => self.model.eval(expr, &mut Frame::default()).ok(),
        }
    }

    fn operation(&mut self, expr: &Expr, arguments: &[Enclosure]) -> Option<Enclosure> {
        use Builtin::*;
        let at_lows = |this: &Self| this.apply(expr, arguments.iter().map(|it| &it.low));
        let at_highs = |this: &Self| this.apply(expr, arguments.iter().map(|it| &it.high));
        let rising = |this: &Self| Some(Enclosure { low: at_lows(this)?, high: at_highs(this)? });
        if arguments.iter().all(Enclosure::is_exact) {
            return at_lows(self).map(Enclosure::exact);
        }
        match &expr.kind {
            ExprKind::Call(function, _) => {
                self.depth += 1;
                let result = self.enclosure(&self.model[*function].body, arguments);
                self.depth -= 1;
                result
            }
            ExprKind::Convert(..) | ExprKind::Binary(BinaryOp::Concat, _) => rising(self),
            ExprKind::Builtin(Min | Max | Len | Head | Tail | List | Construct(_), _) => rising(self),
            ExprKind::Builtin(Floor | Ceil | Trunc | Round, _) => {
                let Enclosure { low, high } = self.clipped(&arguments[0], -WHOLE, WHOLE);
                Some(Enclosure { low: self.apply(expr, [&low])?, high: self.apply(expr, [&high])? })
            }
            ExprKind::Builtin(Exp, _) => self.with_underflow(rising(self)?),
            ExprKind::Builtin(Sqrt | Ln | Log10, _) => {
                let Enclosure { low, high } = self.clipped(&arguments[0], 0.0, f64::INFINITY);
                Some(self.widened(Enclosure { low: self.apply(expr, [&low])?, high: self.apply(expr, [&high])? }))
            }
            ExprKind::Builtin(wave @ (Sin | Cos), _) => {
                let peak = if *wave == Sin { FRAC_PI_2 } else { 0.0 };
                let turns = [(peak, 1.0), (peak + PI, -1.0)].into_iter();
                let turns = turns.filter(|&(phase, _)| arguments[0].meets(phase, TAU)).map(|(_, x)| Value::Real(x));
                let ends = [at_lows(self)?, at_highs(self)?].into_iter().filter(is_ordered);
                Some(self.widened(Enclosure::around(turns.chain(ends).collect())?))
            }
            ExprKind::Builtin(Tan, _) if !arguments[0].meets(FRAC_PI_2, PI) => Some(self.widened(rising(self)?)),
            ExprKind::Builtin(Not | Negate, _) => Some(Enclosure { low: at_highs(self)?, high: at_lows(self)? }),
            ExprKind::Builtin(Abs, _) => {
                let zero = if let Value::Int(_) = arguments[0].low { Value::Int(0) } else { Value::Real(0.0) };
                let inside = arguments[0].spans(0.0).then_some(zero);
                Enclosure::around([at_lows(self)?, at_highs(self)?].into_iter().chain(inside).collect())
            }
            ExprKind::Builtin(Div, _) if !arguments[1].spans(0.0) => self.corners(expr, &arguments[0], &arguments[1]),
            ExprKind::Binary(BinaryOp::Index, _) if arguments[1].is_exact() => rising(self),
            ExprKind::Binary(BinaryOp::Index, _) => {
                let last = arguments[0].low.items().len().checked_sub(1)?;
                let places = self.clipped(&arguments[1], 0.0, last as f64);
                let places = places.low.real() as usize..=places.high.real() as usize;
                let lists = [&arguments[0].low, &arguments[0].high].map(|list| list.items().get(places.clone()));
                Enclosure::around([lists[0]?, lists[1]?].concat())
            }
            ExprKind::Binary(BinaryOp::Pow, _) if arguments[1].is_exact() && arguments[1].low.real().fract() != 0.0 => {
                let base = self.clipped(&arguments[0], 0.0, f64::INFINITY);
                self.with_underflow(self.corners(expr, &base, &arguments[1])?)
            }
            ExprKind::Binary(op, _) => self.binary(*op, expr, &arguments[0], &arguments[1]),
            _ => None,
        }
    }

    /// For an operation on numbers that only rises or only falls with each of them.
    fn corners(&self, expr: &Expr, left: &Enclosure, right: &Enclosure) -> Option<Enclosure> {
        let pairs = [&left.low, &left.high].map(|a| [&right.low, &right.high].map(|b| [a, b]));
        Enclosure::around(pairs.as_flattened().iter().map(|&pair| self.apply(expr, pair)).collect::<Option<_>>()?)
    }

    fn binary(&self, op: BinaryOp, expr: &Expr, left: &Enclosure, right: &Enclosure) -> Option<Enclosure> {
        use BinaryOp::*;
        [&left.low, &left.high, &right.low, &right.high].into_iter().all(is_ordered).then_some(())?;
        let corners = self.corners(expr, left, right)?;
        let may_meet = left.low.real() <= right.high.real() && right.low.real() <= left.high.real();
        let whole_times = |a: &Value, b: &Value| (a.real() / b.real()).floor();
        match op {
            Eq | Ne if may_meet => Some(Enclosure { low: Value::Bool(false), high: Value::Bool(true) }),
            Div | Rem if right.spans(0.0) => None,
            Rem if whole_times(&left.low, &right.high) != whole_times(&left.high, &right.low)
                || whole_times(&left.low, &right.low) != whole_times(&left.high, &right.high) =>
            {
                let ends = [&right.low, &right.high].map(|end| match (&corners.low, end) {
                    (Value::Int(_), Value::Int(n)) => [Value::Int(0), Value::Int(n - n.signum())],
                    _ => [Value::Real(0.0), Value::Real(end.real())],
                });
                Enclosure::around(ends.concat())
            }
            Pow if left.low.real() < 0.0 && !right.is_exact() => None,
            Pow if left.spans(0.0) && right.low.real() < 0.0 => None,
            Pow if left.spans(0.0) => {
                let zero = if let Value::Int(_) = corners.low { Value::Int(0) } else { Value::Real(0.0) };
                let found = Enclosure::around(vec![corners.low, corners.high, zero])?;
                if found.high.real() == 0.0 && !left.is_exact() {
                    self.with_underflow(found)
                } else {
                    Some(self.widened(found))
                }
            }
            Mul | Div | Pow if corners.is_exact() && ![left, right].iter().any(|it| it.is_exact() && it.spans(0.0)) => {
                self.with_underflow(corners)
            }
            _ => Some(self.widened(corners)),
        }
    }
}
