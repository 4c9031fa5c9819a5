//! What the compiler of expressions needs to know of the flat form, and the values that must be known beforehand.

use super::{Flattener, Obstacle, Outcome, Purpose};
use crate::code::{Assembler, Binary, FallbackTask, Op, Operand, Scope, Translate, Type, Unary, operation_of};
use crate::diagnostic::Span;
use crate::limits;
use crate::model::{BinaryOp, Destructure, Expr, ExprKind, Frame, Model, Operation, TimeRead, Value};

impl<'m> Translate<'m> for Flattener<'_, 'm> {
    type Failure = Obstacle;

    fn model(&self) -> &'m Model {
        self.model
    }

    fn code(&mut self) -> &mut Assembler {
        &mut self.code
    }

    fn spend(&mut self, span: Span) -> Outcome<()> {
        self.work += 1;
        if self.work_left() == 0 { Err(Obstacle::crowded(span).blaming([self.root])) } else { Ok(()) }
    }

    /// No run may ever need a value after the first state, so its calls and its size count as work.
    fn fold(&mut self, expr: &Expr, values: Vec<Value>) -> Outcome<Value> {
        if self.is_starting {
            return Ok(self.model.operate(&operation_of(expr), values, expr.span)?);
        }
        let allowed = self.work_left();
        let mut left = allowed;
        let value = self.model.operate_within(&operation_of(expr), values, expr.span, &mut left);
        if let Ok(value) = &value {
            charge_for_parts(value, &mut left);
        }
        self.work += allowed - left;
        if left == 0 { Err(Obstacle::crowded(expr.span)) } else { Ok(value?) }
    }

    fn read_state(&mut self, expr: &Expr, scope: &Scope) -> Outcome<Operand> {
        match expr.kind {
            ExprKind::Query(id) => self.query(id, scope),
            ExprKind::Time(read, _) => self.read_time(read, expr, scope),
            _ => Ok(Operand::Dynamic(self.deadlock, Type::Bool)),
        }
    }
}

impl Flattener<'_, '_> {
    fn read_time(&mut self, read: TimeRead, expr: &Expr, scope: &Scope) -> Outcome<Operand> {
        let kind = if let TimeRead::Comparison(_) = read { Type::Bool } else { Type::Real };
        let to = self.code.fresh(kind);
        let op = match read {
            TimeRead::Remaining => return Err(Obstacle::new("it uses a clock", expr.span)),
            TimeRead::Rate(_) if self.purpose == Purpose::Search => return Ok(Operand::real(1.0)),
            TimeRead::Now => Op::Now(to),
            _ => {
                let mut operands = self.expressions(expr.children(), scope)?;
                operands.push(Operand::Dynamic(self.window, Type::Int));
                let site = self.site(FallbackTask::Time(read, expr.span), operands, scope);
                if let TimeRead::Rate(_) = read {
                    self.ceiling = Some(site);
                }
                Op::Timed(to, kind, site)
            }
        };
        self.code.emit(op);
        Ok(Operand::Dynamic(to, kind))
    }

    /// The value of an expression that has to be known now.
    pub(super) fn constant(&mut self, expr: &Expr, scope: &Scope) -> Outcome<Value> {
        match self.expression(expr, scope)? {
            Operand::Constant(value) => Ok(value),
            _ => Err(Obstacle::varies(expr.span)),
        }
    }

    pub(super) fn constants(&mut self, exprs: &[Expr], scope: &Scope) -> Outcome<Vec<Value>> {
        exprs.iter().map(|expr| self.constant(expr, scope)).collect()
    }

    /// A number that can be a rate or a weight, which `what` names.
    pub(super) fn rate(&mut self, expr: &Expr, what: &'static str, scope: &Scope) -> Outcome<Operand> {
        let value = self.expression(expr, scope)?;
        self.as_rate(value, expr, what, scope)
    }

    pub(super) fn as_rate(
        &mut self,
        value: Operand,
        expr: &Expr,
        what: &'static str,
        scope: &Scope,
    ) -> Outcome<Operand> {
        match &value {
            Operand::Constant(value) => Ok(Operand::real(value.rate(what, expr.span)?)),
            _ => Ok(self.checked(value, f64::MAX, FallbackTask::Rate(what, expr.span), scope)),
        }
    }

    /// A number as a real, if it lies between 0 and `most`.
    pub(super) fn checked(&mut self, value: Operand, most: f64, task: FallbackTask, scope: &Scope) -> Operand {
        let site = self.site(task, vec![value.clone()], scope);
        self.code.binary(|it| Op::Check(it, site), [&value, &Operand::real(most)], [Type::Real; 2])
    }

    /// Whether a value has the shape of an arm of a `case`. If so, the arm's variables are bound.
    pub(super) fn has_shape(
        &mut self,
        value: &Operand,
        shape: &Destructure,
        span: Span,
        scope: &mut Scope,
    ) -> Outcome<Operand> {
        let (outline, first, rest) = match shape {
            Destructure::Any => return Ok(Operand::TRUE),
            Destructure::Bind(var) => {
                scope.bind(var, value.clone());
                return Ok(Operand::TRUE);
            }
            // Most arms of a wide `case` are turned down here, which is not counted as work.
            _ if shape.is_enumeration() && value.constant().is_some() => {
                let fits =
                    self.model.destructure(shape, value.constant().unwrap_or(&Value::Unset), &mut Frame::default())?;
                return Ok(Operand::Constant(Value::Bool(fits)));
            }
            Destructure::Equal(expr) => {
                let wanted = self.expression(expr, scope)?;
                return Ok(self.code.equal(&wanted, value));
            }
            Destructure::Data(_, fields) => (shape.outline(), fields, None),
            Destructure::List(first, rest) => (shape.outline(), first, rest.as_deref()),
        };
        let mut fits = match value {
            Operand::Constant(value) => Operand::Constant(self.model.operate(&outline, vec![value.clone()], span)?),
            Operand::Aggregate(maker, parts) => {
                let model =
                    self.model.operate(&Operation::Builtin(maker.clone()), vec![Value::Unset; parts.len()], span)?;
                Operand::Constant(self.model.operate(&outline, vec![model], span)?)
            }
            Operand::Dynamic(..) => {
                let to = self.code.fresh(Type::Bool);
                let site = self.site(FallbackTask::Operation(outline, span), vec![value.clone()], scope);
                self.code.emit(Op::Apply(to, Type::Bool, site));
                Operand::Dynamic(to, Type::Bool)
            }
        };
        for (place, inner) in first.iter().chain(rest).enumerate() {
            if fits == Operand::Constant(Value::Bool(false)) {
                break;
            }
            let test = self.fragment(|this| {
                let part =
                    if place < first.len() { this.element(value, place, span) } else { this.rest(value, place, span) };
                limits::deeper(|| this.has_shape(&part, inner, span, scope))
            })?;
            fits = self.code.provided(&fits, test, Value::Bool(false));
        }
        Ok(fits)
    }

    /// Of a list, tuple or constructor that is known to have it.
    fn element(&mut self, whole: &Operand, place: usize, span: Span) -> Operand {
        let left = match whole {
            Operand::Constant(value) => return Operand::Constant(value.items()[place].clone()),
            Operand::Aggregate(_, parts) => return parts[place].clone(),
            Operand::Dynamic(register, _) => *register,
        };
        let place = Operand::Constant(Value::Int(place as i64));
        let right = self.code.load(&place, Type::Int);
        let to = self.code.fresh(Type::Boxed);
        let task = FallbackTask::Operation(Operation::Binary(BinaryOp::Index), span);
        let site = self.code.site(task, vec![whole.clone(), place], Vec::new());
        self.code.emit(Op::Element(Binary { to, left, right }, Type::Boxed, site));
        Operand::Dynamic(to, Type::Boxed)
    }

    /// A list without its first `count` elements, which it is known to have.
    fn rest(&mut self, list: &Operand, count: usize, span: Span) -> Operand {
        let tail = |list: Operand, _| match list {
            Operand::Constant(list) => Operand::Constant(list.after(1).unwrap_or_default()),
            _ => {
                let from = self.code.load(&list, Type::Boxed);
                let to = self.code.fresh(Type::Boxed);
                let task = FallbackTask::Operation(Operation::Builtin(crate::model::Builtin::Tail), span);
                let site = self.code.site(task, vec![list], Vec::new());
                self.code.emit(Op::Tail(Unary { to, from }, site));
                Operand::Dynamic(to, Type::Boxed)
            }
        };
        (0..count).fold(list.clone(), tail)
    }
}

/// Takes 1 off what is `left` for each element of a value, and each word of a string. Parts may be shared, so that a
/// small value has more of them than could ever be gone through.
fn charge_for_parts(value: &Value, left: &mut usize) {
    *left = left.saturating_sub(if let Value::Str(text) = value { text.len() / 8 } else { 0 });
    for item in value.items() {
        let Some(rest) = left.checked_sub(1) else { return };
        *left = rest;
        limits::deeper(|| charge_for_parts(item, left));
    }
}
