//! Values. The type of its operands decides what an operator means.

use super::Outcome;
use super::annotations::Constructor;
use super::lower::{Lowering, Meaning};
use super::tree::{Infix, Prefix, Value, ValueKind};
use super::types::{Form, Type};
use crate::diagnostic::{Diagnostic, Severity, Span};
use crate::import::build::At;
use crate::limits::deeper;
use crate::syntax::{BinaryOp, Expr, ExprKind, Name};

pub const BUILT_IN: [&str; 3] = ["print", "println", "break"];

pub type Typed = (Expr, Type);

impl Value {
    /// `a::b::rest` as `[a, b]` and `rest`.
    pub fn elements(&self) -> (Vec<&Value>, &Value) {
        let (mut first, mut rest) = (Vec::new(), self);
        while let ValueKind::Infix(Infix::Cons, sides) = &rest.kind {
            first.push(&sides[0]);
            rest = &sides[1];
        }
        (first, rest)
    }
}

/// `1.0 * n` without its factor, for a place that makes a real of it anyway.
pub fn unconverted(expr: Expr) -> Expr {
    match &expr.kind {
        ExprKind::Binary(BinaryOp::Mul, sides) if sides[0].span == expr.span => sides[1].clone(),
        _ => expr,
    }
}

pub fn wrong_count(name: &Name, verb: &str, wanted: usize, given: usize, span: Span) -> Diagnostic {
    let noun = if wanted == 1 { "value" } else { "values" };
    Diagnostic::error(format!("`{}` {verb} {wanted} {noun}, but here has {given}", name.text)).at(span)
}

impl Lowering<'_> {
    pub(super) fn value(&mut self, value: &Value) -> Outcome<Typed> {
        self.hinted(value, None)
    }

    pub(super) fn expect(&mut self, value: &Value, wanted: Type) -> Outcome<Expr> {
        let (expr, found) = self.hinted(value, Some(wanted))?;
        self.agree(found, wanted, value).map(|()| unconverted(expr))
    }

    /// The `hint` picks among the copies of a definition that is named.
    pub(super) fn hinted(&mut self, value: &Value, hint: Option<Type>) -> Outcome<Typed> {
        let at = At(value.span);
        deeper(|| {
            Ok(match &value.kind {
                ValueKind::Int(n) => (at.expr(ExprKind::Int(*n)), Type::INT),
                ValueKind::Float(x) => (at.real(*x), Type::FLOAT),
                ValueKind::Bool(b) => (at.bool(*b), Type::BOOL),
                ValueKind::Char(c) => (at.text(c.to_string().into()), Type::CHAR),
                ValueKind::Text(text) => (at.text(text.clone()), Type::STRING),
                ValueKind::Any => return Err(Diagnostic::error("`_` can stand only in a pattern").at(value.span)),
                ValueKind::Name(name) => self.reference(name, "name", hint)?,
                ValueKind::Empty => {
                    let element = self.types.unknown();
                    (at.expr(ExprKind::List(Vec::new())), self.types.add(Form::List, &[element]))
                }
                ValueKind::Tuple(fields) => {
                    let (fields, types): (_, Vec<_>) =
                        fields.iter().map(|it| self.value(it)).collect::<Outcome<_>>()?;
                    (at.expr(ExprKind::Tuple(fields)), self.types.add(Form::Tuple, &types))
                }
                ValueKind::Construct(name, fields) => {
                    let constructor = self.applied_constructor(name, fields.len(), value.span)?;
                    (at.applied(&constructor.name.text, self.expect_all(fields, &constructor.fields)?), constructor.ty)
                }
                ValueKind::Infix(Infix::Cons, _) => self.list(value)?,
                ValueKind::Infix(op, sides) => self.infix(*op, sides, at)?,
                ValueKind::Prefix(op, operand) => self.prefix(*op, operand, at)?,
            })
        })
    }

    pub(super) fn expect_all(&mut self, values: &[Value], types: &[Type]) -> Outcome<Vec<Expr>> {
        values.iter().zip(types).map(|(value, &ty)| self.expect(value, ty)).collect()
    }

    pub(super) fn reference(&mut self, name: &Name, noun: &str, hint: Option<Type>) -> Outcome<Typed> {
        let (ours, ty) = match self.scope.find(&name.text).cloned() {
            Some(Meaning::Value(ours, ty)) => (ours, ty),
            Some(Meaning::Definition(definition)) => {
                let wanted = hint.unwrap_or_else(|| self.types.unknown());
                self.instance(definition, wanted, name)?
            }
            None if BUILT_IN.contains(&&*name.text) => {
                return Err(Diagnostic::error(format!("`{}` as a value is not supported", name.text)).at(name.span));
            }
            None if self.global_words.contains(&name.text) => {
                let error = Diagnostic::error(format!("`{}` is declared only further on", name.text)).at(name.span);
                return Err(
                    error.note("in SPiM a name comes before its uses; `and` joins definitions that call each other")
                );
            }
            None => return Err(self.scope.unknown(noun, name)),
        };
        Ok((At(name.span).var(&ours), ty))
    }

    pub(super) fn applied_constructor(&mut self, name: &Name, fields: usize, span: Span) -> Outcome<Constructor> {
        let constructor = self.constructor(name, fields, None);
        match constructor.fields.len() {
            count if count == fields => Ok(constructor),
            count => Err(wrong_count(name, "holds", count, fields, span).at(constructor.name.span)),
        }
    }

    fn list(&mut self, value: &Value) -> Outcome<Typed> {
        let (first, rest) = value.elements();
        let (head, element) = self.value(first[0])?;
        let mut items = vec![head];
        for item in &first[1..] {
            items.push(self.expect(item, element)?);
        }
        let list = self.types.add(Form::List, &[element]);
        Ok((At(value.span).list(items, self.expect(rest, list)?), list))
    }

    fn prefix(&mut self, op: Prefix, operand: &Value, at: At) -> Outcome<Typed> {
        Ok(match op {
            Prefix::Show => {
                let outer = std::mem::replace(&mut self.in_show, true);
                let shown = self.value(operand);
                self.in_show = outer;
                (at.call("show", vec![shown?.0]), Type::STRING)
            }
            Prefix::Sqrt => (at.call("sqrt", vec![self.expect(operand, Type::FLOAT)?]), Type::FLOAT),
            Prefix::IntOfFloat => (at.call("trunc", vec![self.expect(operand, Type::FLOAT)?]), Type::INT),
            Prefix::FloatOfInt => {
                let one = at.real(1.0);
                (Expr::binary(BinaryOp::Mul, one, self.expect(operand, Type::INT)?), Type::FLOAT)
            }
            Prefix::Minus => {
                let (expr, ty) = self.value(operand)?;
                match self.operand_type(ty) {
                    Type::BOOL => (at.not(expr), ty),
                    Type::INT | Type::FLOAT => (at.negate(expr), ty),
                    _ => return Err(self.mismatch("a number or a `bool`", ty, operand.span)),
                }
            }
        })
    }

    /// An operand whose type is still open never gets a value, so any will do.
    fn operand_type(&mut self, ty: Type) -> Type {
        self.types.unify(ty, Type::INT);
        self.types.find(ty)
    }

    fn infix(&mut self, op: Infix, sides: &[Value; 2], at: At) -> Outcome<Typed> {
        let ((left, ty), (right, other)) = (self.value(&sides[0])?, self.value(&sides[1])?);
        let alike = self.types.unify(ty, other);
        let compares = matches!(op, Infix::Equal | Infix::Unequal);
        let (kind, sign) = (if compares { self.types.find(ty) } else { self.operand_type(ty) }, op.entry().0);
        let is_number = matches!(kind, Type::INT | Type::FLOAT);
        let (ours, result) = match op {
            Infix::Equal => (BinaryOp::Eq, Type::BOOL),
            Infix::Unequal => (BinaryOp::Ne, Type::BOOL),
            Infix::Less => (BinaryOp::Lt, Type::BOOL),
            Infix::AtMost => (BinaryOp::Le, Type::BOOL),
            Infix::Greater => (BinaryOp::Gt, Type::BOOL),
            Infix::AtLeast => (BinaryOp::Ge, Type::BOOL),
            Infix::Plus if alike && is_number => (BinaryOp::Add, ty),
            Infix::Minus if alike && is_number => (BinaryOp::Sub, ty),
            Infix::Times if alike && is_number => (BinaryOp::Mul, ty),
            Infix::Divide if alike && is_number => (BinaryOp::Div, ty),
            Infix::Plus if alike && kind == Type::BOOL => (BinaryOp::Or, ty),
            Infix::Times if alike && kind == Type::BOOL => (BinaryOp::And, ty),
            Infix::Plus if alike && (kind == Type::STRING || self.types.form(ty) == Form::List) => {
                (BinaryOp::Concat, ty)
            }
            _ => {
                let [a, b] = [ty, other].map(|ty| self.types.show(ty));
                let error = Diagnostic::error(format!("`{sign}` does not combine {a} with {b}")).at(at.0);
                let error = match self.types.find(other) {
                    Type::BOOL if !alike => error.note("a comparison binds tighter than `+`, `-` and `*`"),
                    Type::INT | Type::FLOAT if is_number => {
                        error.note("`float_of_int` and `int_of_float` convert numbers")
                    }
                    _ => error,
                };
                if !alike && !self.in_show {
                    return Err(error);
                }
                let warning = Diagnostic { severity: Severity::Warning, ..error };
                self.warnings.push(warning.label(sides[1].span, "as in SPiM, this is ignored"));
                return Ok((left, ty));
            }
        };
        self.agree(other, ty, &sides[1])?;
        let orders = matches!(op, Infix::Less | Infix::AtMost | Infix::Greater | Infix::AtLeast);
        if orders && !is_number && !matches!(kind, Type::STRING | Type::CHAR) {
            return Err(Diagnostic::error(format!("`{sign}` on {} is not supported", self.types.show(ty))).at(at.0));
        }
        // One real operand is enough to make the result a real.
        let converts = |value: &Value| matches!(value.kind, ValueKind::Prefix(Prefix::FloatOfInt, _));
        let left = if converts(&sides[1]) && ours != BinaryOp::Div { left } else { unconverted(left) };
        let right = if converts(&sides[1]) { unconverted(right) } else { right };
        let expr = Expr::binary(ours, left, right).spanning(at.0);
        Ok((if ours == BinaryOp::Div && kind == Type::INT { at.call("trunc", vec![expr]) } else { expr }, result))
    }
}
