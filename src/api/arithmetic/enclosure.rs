//! Interval arithmetic (Moore, 1966) over the model's own evaluator: an operation is applied to the ends of its
//! arguments at which it is least and greatest.

use crate::limits;
use crate::model::{BasicId, BinaryOp, Builtin, Expr, ExprKind, Frame, Model, Value};

/// Operations that are spent on one expression. A recursion that hangs on an uncertain condition may not end.
const OPERATIONS: usize = 2 * limits::MEASURE_SIZE;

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

/// The least and the greatest value of an expression whose basic measures lie within `ends`, if it has any.
pub fn enclose(model: &Model, expression: &Expr, ends: &dyn Fn(BasicId) -> [f64; 2]) -> Option<[f64; 2]> {
    let found = Encloser { model, ends, operations: 0, depth: 0 }.enclosure(expression, &[])?;
    (is_ordered(&found.low) && is_ordered(&found.high)).then(|| [found.low.real(), found.high.real()])
}

struct Encloser<'a> {
    model: &'a Model,
    ends: &'a dyn Fn(BasicId) -> [f64; 2],
    operations: usize,
    depth: usize,
}

impl Encloser<'_> {
    fn enclosure(&mut self, expr: &Expr, variables: &[Enclosure]) -> Option<Enclosure> {
        self.operations += 1;
        (self.operations <= OPERATIONS && self.depth <= limits::FUNCTION_DEPTH).then_some(())?;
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
            ExprKind::Builtin(Min | Max | Floor | Ceil | Trunc | Len | Head | Tail | List | Construct(_), _) => {
                rising(self)
            }
            ExprKind::Builtin(Exp, _) => rising(self)?.rounded_outwards().with_underflow(),
            ExprKind::Builtin(Sqrt | Ln, _) => Some(rising(self)?.rounded_outwards()),
            ExprKind::Builtin(Not | Negate, _) => Some(Enclosure { low: at_highs(self)?, high: at_lows(self)? }),
            ExprKind::Builtin(Abs, _) => {
                let zero = if let Value::Int(_) = arguments[0].low { Value::Int(0) } else { Value::Real(0.0) };
                let inside = arguments[0].spans(0.0).then_some(zero);
                Enclosure::around([at_lows(self)?, at_highs(self)?].into_iter().chain(inside).collect())
            }
            ExprKind::Builtin(Div, _) if !arguments[1].spans(0.0) => self.corners(expr, &arguments[0], &arguments[1]),
            ExprKind::Binary(BinaryOp::Index, _) if arguments[1].is_exact() => rising(self),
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
            Rem if whole_times(&left.low, &right.high) != whole_times(&left.high, &right.low) => None,
            Rem if whole_times(&left.low, &right.low) != whole_times(&left.high, &right.high) => None,
            Pow if left.low.real() < 0.0 && !right.is_exact() => None,
            Pow if left.spans(0.0) && right.low.real() < 0.0 => None,
            Pow if left.spans(0.0) => {
                let zero = if let Value::Int(_) = corners.low { Value::Int(0) } else { Value::Real(0.0) };
                let found = Enclosure::around(vec![corners.low, corners.high, zero])?.rounded_outwards();
                if found.high.real() == 0.0 && !left.is_exact() { found.with_underflow() } else { Some(found) }
            }
            Mul | Div | Pow if corners.is_exact() && ![left, right].iter().any(|it| it.is_exact() && it.spans(0.0)) => {
                corners.rounded_outwards().with_underflow()
            }
            _ => Some(corners.rounded_outwards()),
        }
    }
}
