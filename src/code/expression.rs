//! Compiling expressions. Constants are folded and functions written out, by partial evaluation.

use super::assembler::{Assembler, Fragment, common_type};
use super::instruction::{Binary, CallNote, FallbackId, FallbackTask, Op, Operand, Register, Type, Unary};
use crate::diagnostic::{Error, Span};
use crate::limits;
use crate::model::{
    BinaryOp, Builtin, Conversion, Expr, ExprKind, FunctionId, Model, Operation, ProcId, ProcKind, SUM_TOLERANCE,
    Value, Var,
};

/// Functions that are written out one inside another. Any further call goes to the evaluator.
const INLINE_DEPTH: usize = 6;

/// What the variables stand for, by slot.
#[derive(Clone, Default)]
pub struct Scope {
    pub owner: ScopeOwner,
    pub slots: Vec<Operand>,
}

/// Whose variables they are, for messages.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum ScopeOwner {
    #[default]
    Nobody,
    Process(ProcId),
    Function(FunctionId),
}

impl Scope {
    pub fn get(&self, slot: u32) -> &Operand {
        self.slots.get(slot as usize).unwrap_or(&Operand::UNSET)
    }

    pub fn set(&mut self, slot: u32, operand: Operand) {
        if self.slots.len() <= slot as usize {
            self.slots.resize(slot as usize + 1, Operand::UNSET);
        }
        self.slots[slot as usize] = operand;
    }

    pub fn bind(&mut self, var: &Var, operand: Operand) {
        self.set(var.slot, operand);
    }
}

/// One who has expressions compiled.
pub trait Translate<'m>: Sized {
    type Failure: From<Error>;

    fn model(&self) -> &'m Model;

    fn code(&mut self) -> &mut Assembler;

    /// Is told of each operation, and may give up.
    fn spend(&mut self, span: Span) -> Result<(), Self::Failure>;

    /// The value of an operation whose operands are known.
    fn fold(&mut self, expr: &Expr, values: Vec<Value>) -> Result<Value, Self::Failure>;

    /// Compiles a query, `deadlock`, or a look at the time.
    fn read_state(&mut self, expr: &Expr, scope: &Scope) -> Result<Operand, Self::Failure>;

    /// Compiles something apart from the code so far.
    fn fragment(
        &mut self,
        compile: impl FnOnce(&mut Self) -> Result<Operand, Self::Failure>,
    ) -> Result<Fragment, Self::Failure> {
        let outer = std::mem::take(&mut self.code().block);
        let result = compile(self);
        let block = std::mem::replace(&mut self.code().block, outer);
        Ok(Fragment { block, result: result? })
    }

    fn expressions(&mut self, exprs: &[Expr], scope: &Scope) -> Result<Vec<Operand>, Self::Failure> {
        exprs.iter().map(|expr| self.expression(expr, scope)).collect()
    }

    fn site(&mut self, task: FallbackTask, operands: Vec<Operand>, scope: &Scope) -> FallbackId {
        let outermost = self.code().inlined.first().and_then(|(_, caller)| caller.clone());
        let calls = self.call_of(scope).into_iter().chain(outermost).collect();
        self.code().site(task, operands, calls)
    }

    fn call_of(&self, scope: &Scope) -> Option<CallNote> {
        let (name, count) = match scope.owner {
            ScopeOwner::Function(id) => (&self.model()[id].name, self.model()[id].params.len()),
            ScopeOwner::Process(id) if matches!(self.model()[id].kind, ProcKind::Named | ProcKind::Rule) => {
                (&self.model()[id].name, self.model()[id].written)
            }
            _ => return None,
        };
        Some(CallNote { name: name.clone(), args: (0..count as u32).map(|slot| scope.get(slot).clone()).collect() })
    }

    fn expression(&mut self, expr: &Expr, scope: &Scope) -> Result<Operand, Self::Failure> {
        match &expr.kind {
            ExprKind::Value(value) => Ok(Operand::Constant(value.clone())),
            ExprKind::Const(id) => Ok(Operand::Constant(self.model()[*id].value.clone())),
            ExprKind::Var(var) => Ok(scope.get(var.slot).clone()),
            _ => {
                self.spend(expr.span)?;
                limits::deeper(|| self.compound(expr, scope))
            }
        }
    }

    fn compound(&mut self, expr: &Expr, scope: &Scope) -> Result<Operand, Self::Failure> {
        match &expr.kind {
            ExprKind::If(parts) => match self.expression(&parts[0], scope)? {
                Operand::Constant(truth) => self.expression(&parts[if truth.is_true() { 1 } else { 2 }], scope),
                condition => {
                    let condition = self.code().load(&condition, Type::Bool);
                    let then = self.fragment(|this| this.expression(&parts[1], scope))?;
                    let otherwise = self.fragment(|this| this.expression(&parts[2], scope))?;
                    Ok(self.code().choose(condition, then, otherwise))
                }
            },
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), sides) => {
                let decisive = Value::Bool(*op == BinaryOp::Or);
                match self.expression(&sides[0], scope)? {
                    Operand::Constant(left) if left == decisive => Ok(Operand::Constant(left)),
                    Operand::Constant(_) => self.expression(&sides[1], scope),
                    left => {
                        let left = self.code().load(&left, Type::Bool);
                        let right = self.fragment(|this| this.expression(&sides[1], scope))?;
                        let decided = Fragment::from(Operand::Constant(decisive));
                        let [then, otherwise] = if *op == BinaryOp::Or { [decided, right] } else { [right, decided] };
                        Ok(self.code().choose(left, then, otherwise))
                    }
                }
            }
            ExprKind::Binary(BinaryOp::Concat, sides) if matches!(&sides[1].kind, ExprKind::Builtin(Builtin::List, items) if items.len() == 1) =>
            {
                let list = self.expression(&sides[0], scope)?;
                let item = self.expression(&sides[1].children()[0], scope)?;
                if let (Some(_), Some(item)) = (list.constant(), item.constant()) {
                    return self.operation(
                        expr,
                        vec![list, Operand::Constant(Value::List([item.clone()].into()))],
                        scope,
                    );
                }
                let left = self.code().load(&list, Type::Boxed);
                let kind = item.kind();
                let right = self.code().load(&item, kind);
                let to = self.code().fresh(Type::Boxed);
                let site = self.site(FallbackTask::Append(expr.span), vec![list, item], scope);
                self.code().emit(Op::Append(Binary { to, left, right }, kind, site));
                Ok(Operand::Dynamic(to, Type::Boxed))
            }
            ExprKind::Query(_) | ExprKind::Deadlock | ExprKind::Time(..) => self.read_state(expr, scope),
            ExprKind::Observable(id) => self.expression(&self.model()[*id].value, &Scope::default()),
            ExprKind::Basic(_) => unreachable!("a state has no measures"),
            _ => {
                let operands = self.expressions(expr.children(), scope)?;
                self.operation(expr, operands, scope)
            }
        }
    }

    fn operation(&mut self, expr: &Expr, operands: Vec<Operand>, scope: &Scope) -> Result<Operand, Self::Failure> {
        if let ExprKind::Builtin(check @ (Builtin::Within(_) | Builtin::SumsToOne), _) = &expr.kind
            && let Some(result) = self.assertion(check, &operands[0], expr.span, scope)
        {
            return Ok(result);
        }
        if let Some(values) = operands.iter().map(|operand| operand.constant().cloned()).collect() {
            return self.fold(expr, values).map(Operand::Constant);
        }
        if let ExprKind::Call(id, _) = expr.kind
            && self.can_inline(id)
        {
            return self.inline(id, operands, scope);
        }
        let native = match (&expr.kind, &operands[..]) {
            (ExprKind::Convert(Conversion::Real, inner), [value]) => {
                let is_element =
                    matches!(inner.kind, ExprKind::Builtin(Builtin::Head, _) | ExprKind::Binary(BinaryOp::Index, _));
                let element = if is_element { self.code().element_as_real(value) } else { None };
                Some(element.unwrap_or_else(|| self.code().converted(value, Type::Real)))
            }
            (ExprKind::Convert(Conversion::Int, _), [value]) => Some(self.code().converted(value, Type::Int)),
            (ExprKind::Binary(BinaryOp::Eq, _), [left, right]) => Some(self.code().equal(left, right)),
            (ExprKind::Binary(BinaryOp::Ne, _), [left, right]) => {
                let equal = self.code().equal(left, right);
                Some(self.code().not(&equal))
            }
            (ExprKind::Builtin(Builtin::Not, _), [value]) => Some(self.code().not(value)),
            (ExprKind::Builtin(Builtin::Len, _), [Operand::Aggregate(_, parts)]) => {
                Some(Operand::Constant(Value::Int(parts.len() as i64)))
            }
            (
                ExprKind::Binary(BinaryOp::Index, _),
                [Operand::Aggregate(_, parts), Operand::Constant(Value::Int(place))],
            ) => usize::try_from(*place).ok().and_then(|place| parts.get(place)).cloned(),
            _ if operands.iter().any(|operand| operand.kind() == Type::Boxed) => None,
            (ExprKind::Builtin(maker @ (Builtin::List | Builtin::Construct(_)), _), _) => {
                Operand::of_parts(maker, &operands).filter(|_| self.code().keeps_parts)
            }
            (ExprKind::Binary(op, _), [left, right]) => self.arithmetic(*op, expr, [left, right], scope),
            (ExprKind::Builtin(builtin, _), _) => self.builtin(builtin, &operands),
            _ => None,
        };
        Ok(native.unwrap_or_else(|| {
            let kind = result_type(expr, &operands);
            let to = self.code().fresh(kind);
            let site = self.site(FallbackTask::Operation(operation_of(expr), expr.span), operands.clone(), scope);
            let is_discrete = |it: &Operand| it.constant().is_some() || !matches!(it.kind(), Type::Real | Type::Boxed);
            let recurs = matches!(expr.kind, ExprKind::Call(..) | ExprKind::Builtin(Builtin::Dist(_), _))
                && operands.iter().all(is_discrete);
            let apply = if recurs { Op::Recall } else { Op::Apply };
            let op = self.on_list(expr, &operands, to, site).unwrap_or(apply(to, kind, site));
            self.code().emit(op);
            Operand::Dynamic(to, kind)
        }))
    }

    /// A constant that fails is left to the code too, since no state may come to it.
    fn assertion(&mut self, check: &Builtin, value: &Operand, span: Span, scope: &Scope) -> Option<Operand> {
        let operation = Operation::Builtin(check.clone());
        if let Some(Ok(known)) = value.constant().map(|it| self.model().operate(&operation, vec![it.clone()], span)) {
            return Some(Operand::Constant(known));
        }
        let is_exact = |end: i64| end.unsigned_abs() < 1 << 51;
        let (low, width, result) = match check {
            _ if value.kind() == Type::Boxed => return None,
            Builtin::Within(range) if is_exact(range.low) && is_exact(range.high) => {
                (range.low as f64, (range.high - range.low) as f64, value.clone())
            }
            Builtin::Within(_) => return None,
            _ => (1.0 - SUM_TOLERANCE, 2.0 * SUM_TOLERANCE, Operand::TRUE),
        };
        let site = self.site(FallbackTask::Operation(operation, span), vec![value.clone()], scope);
        let offset = match low {
            0.0 => value.clone(),
            _ => self.code().binary(Op::Sub, [value, &Operand::real(low)], [Type::Real; 2]),
        };
        self.code().binary(|it| Op::Check(it, site), [&offset, &Operand::real(width)], [Type::Real; 2]);
        Some(result)
    }

    /// An instruction that looks into a list without copying it.
    fn on_list(&mut self, expr: &Expr, operands: &[Operand], to: Register, site: FallbackId) -> Option<Op> {
        let first = Operand::Constant(Value::Int(0));
        let place = match &expr.kind {
            ExprKind::Builtin(Builtin::Len | Builtin::Head | Builtin::Tail, _) => &first,
            ExprKind::Binary(BinaryOp::Index, _) => &operands[1],
            _ => return None,
        };
        let from = self.code().load(&operands[0], Type::Boxed);
        Some(match &expr.kind {
            ExprKind::Builtin(Builtin::Len, _) => Op::Length(Unary { to, from }),
            ExprKind::Builtin(Builtin::Tail, _) => Op::Tail(Unary { to, from }, site),
            _ => {
                let right = self.code().load(place, Type::Int);
                Op::Element(Binary { to, left: from, right }, result_type(expr, operands), site)
            }
        })
    }

    fn can_inline(&mut self, function: FunctionId) -> bool {
        let inlined = &self.code().inlined;
        inlined.len() < INLINE_DEPTH && inlined.iter().all(|(open, _)| *open != function)
    }

    fn inline(&mut self, function: FunctionId, slots: Vec<Operand>, scope: &Scope) -> Result<Operand, Self::Failure> {
        let caller = self.call_of(scope);
        self.code().inlined.push((function, caller));
        let result =
            self.expression(&self.model()[function].body, &Scope { owner: ScopeOwner::Function(function), slots });
        self.code().inlined.pop();
        result
    }

    fn arithmetic(&mut self, op: BinaryOp, expr: &Expr, sides: [&Operand; 2], scope: &Scope) -> Option<Operand> {
        use BinaryOp::*;
        let [left, right] = sides;
        let kind = common_type(left, right);
        let is_int = matches!(kind, Type::Bool | Type::Int);
        let less = if is_int { Op::IntLess } else { Op::Less };
        let at_most = if is_int { Op::IntAtMost } else { Op::AtMost };
        let on_ints = match (op, kind) {
            (Lt, _) => return Some(self.code().binary(less, sides, [kind, Type::Bool])),
            (Le, _) => return Some(self.code().binary(at_most, sides, [kind, Type::Bool])),
            (Gt, _) => return Some(self.code().binary(less, [right, left], [kind, Type::Bool])),
            (Ge, _) => return Some(self.code().binary(at_most, [right, left], [kind, Type::Bool])),
            (Div, _) => return Some(self.code().binary(Op::Div, sides, [Type::Real; 2])),
            (Add, Type::Real) => return Some(self.code().binary(Op::Add, sides, [Type::Real; 2])),
            (Sub, Type::Real) => return Some(self.code().binary(Op::Sub, sides, [Type::Real; 2])),
            (Mul, Type::Real) => return Some(self.code().times(left, right)),
            (Pow, Type::Real) if right.constant().is_some_and(|power| power.real() == 2.0) => {
                return Some(self.code().times(left, left));
            }
            (Pow, Type::Real) => return Some(self.code().binary(Op::Pow, sides, [Type::Real; 2])),
            (_, Type::Real) => return None,
            (Add, _) => Op::IntAdd,
            (Sub, _) => Op::IntSub,
            (Mul, _) => Op::IntMul,
            (Rem, _) => Op::IntRem,
            _ => return None,
        };
        let site =
            self.site(FallbackTask::Operation(operation_of(expr), expr.span), vec![left.clone(), right.clone()], scope);
        Some(self.code().binary(|it| on_ints(it, site), sides, [Type::Int; 2]))
    }

    fn builtin(&mut self, builtin: &Builtin, operands: &[Operand]) -> Option<Operand> {
        let first = &operands[0];
        let is_real = operands.iter().any(|operand| operand.kind() == Type::Real);
        let extreme = match builtin {
            Builtin::Sqrt => return Some(self.code().unary(Op::Sqrt, first, Type::Real)),
            Builtin::Exp => return Some(self.code().unary(Op::Exp, first, Type::Real)),
            Builtin::Ln => return Some(self.code().unary(Op::Ln, first, Type::Real)),
            Builtin::Abs if is_real => return Some(self.code().unary(Op::Abs, first, Type::Real)),
            Builtin::Negate if is_real => return Some(self.code().times(first, &Operand::real(-1.0))),
            Builtin::Min if is_real => Op::Min,
            Builtin::Max if is_real => Op::Max,
            Builtin::Min => Op::IntMin,
            Builtin::Max => Op::IntMax,
            _ => return None,
        };
        let kind = if is_real { Type::Real } else { Type::Int };
        Some(
            operands[1..]
                .iter()
                .fold(first.clone(), |best, next| self.code().binary(extreme, [&best, next], [kind; 2])),
        )
    }
}

pub fn operation_of(expr: &Expr) -> Operation {
    expr.operation().expect("the other expressions are compiled apart")
}

/// The type of what the evaluator makes of an operation, as far as that shows.
fn result_type(expr: &Expr, operands: &[Operand]) -> Type {
    use BinaryOp::*;
    use Builtin::{Cos, Exp, Ln, Log10, Sin, Sqrt, Tan};
    let are = |wanted: &[Type]| operands.iter().all(|operand| wanted.contains(&operand.kind()));
    match &expr.kind {
        ExprKind::Binary(Lt | Le | Gt | Ge, _) | ExprKind::Builtin(Builtin::SumsToOne, _) => Type::Bool,
        ExprKind::Builtin(Builtin::Within(_), _) => Type::Int,
        ExprKind::Binary(Div, _) | ExprKind::Builtin(Sqrt | Exp | Ln | Log10 | Sin | Cos | Tan, _) => Type::Real,
        ExprKind::Builtin(
            Builtin::Len | Builtin::Floor | Builtin::Ceil | Builtin::Trunc | Builtin::Round | Builtin::Div,
            _,
        ) => Type::Int,
        ExprKind::Binary(Pow, _) | ExprKind::Builtin(Builtin::Abs | Builtin::Negate, _)
            if are(&[Type::Int, Type::Count]) =>
        {
            Type::Int
        }
        ExprKind::Binary(Rem, _) if are(&[Type::Int, Type::Count, Type::Real]) => Type::Real,
        ExprKind::Binary(Index, _) => {
            let items = operands[0].constant().map_or(&[][..], Value::items);
            let mut kinds = items.iter().map(Type::of);
            kinds.next().filter(|&first| kinds.all(|kind| kind == first)).unwrap_or(Type::Boxed)
        }
        _ => Type::Boxed,
    }
}
