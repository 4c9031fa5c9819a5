//! Values. The type of its operands decides what an operator means.

use super::Fallible;
use super::annotations::Constructor;
use super::lower::{Denotation, SpimLowering};
use super::tree::{InfixOp, PrefixOp, SpimValue, ValueKind};
use super::types::{SpimType, TypeHead};
use crate::diagnostic::{Diagnostic, Severity, Span};
use crate::import::build::At;
use crate::limits::deeper;
use crate::syntax::{BinaryOp, Expr, ExprKind, Name};

pub const BUILT_IN: [&str; 3] = ["print", "println", "break"];

pub type TypedExpr = (Expr, SpimType);

impl SpimValue {
    /// `a::b::rest` as `[a, b]` and `rest`.
    pub fn elements(&self) -> (Vec<&SpimValue>, &SpimValue) {
        let mut first = Vec::new();
        let mut rest = self;
        while let ValueKind::Infix(InfixOp::Cons, sides) = &rest.kind {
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

impl SpimLowering<'_> {
    pub(super) fn value(&mut self, value: &SpimValue) -> Fallible<TypedExpr> {
        self.hinted(value, None)
    }

    pub(super) fn expect(&mut self, value: &SpimValue, wanted: SpimType) -> Fallible<Expr> {
        let (expr, found) = self.hinted(value, Some(wanted))?;
        self.agree(found, wanted, value).map(|()| unconverted(expr))
    }

    /// The `hint` picks among the copies of a definition that is named.
    pub(super) fn hinted(&mut self, value: &SpimValue, hint: Option<SpimType>) -> Fallible<TypedExpr> {
        let at = At(value.span);
        deeper(|| {
            Ok(match &value.kind {
                ValueKind::Int(n) => (at.expr(ExprKind::Int(*n)), SpimType::INT),
                ValueKind::Float(x) => (at.real(*x), SpimType::FLOAT),
                ValueKind::Bool(b) => (at.bool(*b), SpimType::BOOL),
                ValueKind::Char(c) => (at.text(c.to_string().into()), SpimType::CHAR),
                ValueKind::Text(text) => (at.text(text.clone()), SpimType::STRING),
                ValueKind::Any => return Err(Diagnostic::error("`_` can stand only in a pattern").at(value.span)),
                ValueKind::Name(name) => self.reference(name, "name", hint)?,
                ValueKind::Empty => {
                    let element = self.types.unknown();
                    (at.expr(ExprKind::List(Vec::new())), self.types.add(TypeHead::List, &[element]))
                }
                ValueKind::Tuple(fields) => {
                    let (fields, types): (_, Vec<_>) =
                        fields.iter().map(|it| self.value(it)).collect::<Fallible<_>>()?;
                    (at.expr(ExprKind::Tuple(fields)), self.types.add(TypeHead::Tuple, &types))
                }
                ValueKind::Construct(name, fields) => {
                    let constructor = self.applied_constructor(name, fields.len(), value.span)?;
                    (at.applied(&constructor.name.text, self.expect_all(fields, &constructor.fields)?), constructor.ty)
                }
                ValueKind::Infix(InfixOp::Cons, _) => self.list(value)?,
                ValueKind::Infix(op, sides) => self.infix(*op, sides, at)?,
                ValueKind::Prefix(op, operand) => self.prefix(*op, operand, at)?,
            })
        })
    }

    pub(super) fn expect_all(&mut self, values: &[SpimValue], types: &[SpimType]) -> Fallible<Vec<Expr>> {
        values.iter().zip(types).map(|(value, &ty)| self.expect(value, ty)).collect()
    }

    pub(super) fn reference(&mut self, name: &Name, noun: &str, hint: Option<SpimType>) -> Fallible<TypedExpr> {
        let (ours, ty) = match self.scope.find(&name.text).cloned() {
            Some(Denotation::Value(ours, ty)) => (ours, ty),
            Some(Denotation::Definition(definition)) => {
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

    pub(super) fn applied_constructor(&mut self, name: &Name, fields: usize, span: Span) -> Fallible<Constructor> {
        let constructor = self.constructor(name, fields, None);
        match constructor.fields.len() {
            count if count == fields => Ok(constructor),
            count => Err(wrong_count(name, "holds", count, fields, span).at(constructor.name.span)),
        }
    }

    fn list(&mut self, value: &SpimValue) -> Fallible<TypedExpr> {
        let (first, rest) = value.elements();
        let (head, element) = self.value(first[0])?;
        let mut items = vec![head];
        for item in &first[1..] {
            items.push(self.expect(item, element)?);
        }
        let list = self.types.add(TypeHead::List, &[element]);
        Ok((At(value.span).list(items, self.expect(rest, list)?), list))
    }

    fn prefix(&mut self, op: PrefixOp, operand: &SpimValue, at: At) -> Fallible<TypedExpr> {
        Ok(match op {
            PrefixOp::Show => {
                let outer = std::mem::replace(&mut self.in_show, true);
                let shown = self.value(operand);
                self.in_show = outer;
                (at.call("show", vec![shown?.0]), SpimType::STRING)
            }
            PrefixOp::Sqrt => (at.call("sqrt", vec![self.expect(operand, SpimType::FLOAT)?]), SpimType::FLOAT),
            PrefixOp::IntOfFloat => (at.call("trunc", vec![self.expect(operand, SpimType::FLOAT)?]), SpimType::INT),
            PrefixOp::FloatOfInt => {
                let one = at.real(1.0);
                (Expr::binary(BinaryOp::Mul, one, self.expect(operand, SpimType::INT)?), SpimType::FLOAT)
            }
            PrefixOp::Minus => {
                let (expr, ty) = self.value(operand)?;
                match self.operand_type(ty) {
                    SpimType::BOOL => (at.not(expr), ty),
                    SpimType::INT | SpimType::FLOAT => (at.negate(expr), ty),
                    _ => return Err(self.mismatch("a number or a `bool`", ty, operand.span)),
                }
            }
        })
    }

    /// An operand whose type is still open never gets a value, so any will do.
    fn operand_type(&mut self, ty: SpimType) -> SpimType {
        self.types.unify(ty, SpimType::INT);
        self.types.find(ty)
    }

    fn infix(&mut self, op: InfixOp, sides: &[SpimValue; 2], at: At) -> Fallible<TypedExpr> {
        let (left, ty) = self.value(&sides[0])?;
        let (right, other) = self.value(&sides[1])?;
        let alike = self.types.unify(ty, other);
        let compares = matches!(op, InfixOp::Equal | InfixOp::Unequal);
        let kind = if compares { self.types.find(ty) } else { self.operand_type(ty) };
        let sign = op.entry().0;
        let is_number = matches!(kind, SpimType::INT | SpimType::FLOAT);
        let (ours, result) = match op {
            InfixOp::Equal => (BinaryOp::Eq, SpimType::BOOL),
            InfixOp::Unequal => (BinaryOp::Ne, SpimType::BOOL),
            InfixOp::Less => (BinaryOp::Lt, SpimType::BOOL),
            InfixOp::AtMost => (BinaryOp::Le, SpimType::BOOL),
            InfixOp::Greater => (BinaryOp::Gt, SpimType::BOOL),
            InfixOp::AtLeast => (BinaryOp::Ge, SpimType::BOOL),
            InfixOp::Plus if alike && is_number => (BinaryOp::Add, ty),
            InfixOp::Minus if alike && is_number => (BinaryOp::Sub, ty),
            InfixOp::Times if alike && is_number => (BinaryOp::Mul, ty),
            InfixOp::Divide if alike && is_number => (BinaryOp::Div, ty),
            InfixOp::Plus if alike && kind == SpimType::BOOL => (BinaryOp::Or, ty),
            InfixOp::Times if alike && kind == SpimType::BOOL => (BinaryOp::And, ty),
            InfixOp::Plus if alike && (kind == SpimType::STRING || self.types.form(ty) == TypeHead::List) => {
                (BinaryOp::Concat, ty)
            }
            _ => {
                let [a, b] = [ty, other].map(|ty| self.types.show(ty));
                let error = Diagnostic::error(format!("`{sign}` does not combine {a} with {b}")).at(at.0);
                let error = match self.types.find(other) {
                    SpimType::BOOL if !alike => error.note("a comparison binds tighter than `+`, `-` and `*`"),
                    SpimType::INT | SpimType::FLOAT if is_number => {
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
        let orders = matches!(op, InfixOp::Less | InfixOp::AtMost | InfixOp::Greater | InfixOp::AtLeast);
        if orders && !is_number && !matches!(kind, SpimType::STRING | SpimType::CHAR) {
            return Err(Diagnostic::error(format!("`{sign}` on {} is not supported", self.types.show(ty))).at(at.0));
        }
        // One real operand is enough to make the result a real.
        let converts = |value: &SpimValue| matches!(value.kind, ValueKind::Prefix(PrefixOp::FloatOfInt, _));
        let left = if converts(&sides[1]) && ours != BinaryOp::Div { left } else { unconverted(left) };
        let right = if converts(&sides[1]) { unconverted(right) } else { right };
        let expr = Expr::binary(ours, left, right).spanning(at.0);
        Ok((if ours == BinaryOp::Div && kind == SpimType::INT { at.call("trunc", vec![expr]) } else { expr }, result))
    }
}
