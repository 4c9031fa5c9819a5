//! The types of the binary operators.

use super::expression::placeholder;
use super::types::{Type, TypeForm};
use super::{Checker, Stage, TypedExpr};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{BinaryOp, Expr, ExprKind};
use crate::syntax;

impl Checker<'_> {
    pub(super) fn binary(
        &mut self,
        op: BinaryOp,
        sides: &[syntax::Expr; 2],
        hint: Option<Type>,
        span: Span,
    ) -> TypedExpr {
        use BinaryOp::*;
        let [left, right] = sides;
        let (sides, ty) = match op {
            Or | And => (sides.each_ref().map(|side| self.expect(side, Type::BOOL)), Type::BOOL),
            Eq | Ne => (self.equality(left, right), Type::BOOL),
            Lt | Le | Gt | Ge => (self.ordering(sides), Type::BOOL),
            Concat => self.concatenation(left, right, hint),
            Index => {
                // A list of numbers takes its type from its elements, but one of actions or ports needs to be told.
                let is_name = |&ty: &Type| ty == Type::ACTION || matches!(self.types.form(ty), TypeForm::Chan(_));
                let hint = hint.filter(is_name).map(|element| self.types.add(TypeForm::List(element)));
                let list = self.infer(left, hint);
                let (list, element) = self.as_list(list);
                ([list, self.expect(right, Type::INT)], element)
            }
            Add | Sub | Mul | Div | Rem | Pow => self.arithmetic(op, sides),
        };
        let result = (Expr { kind: ExprKind::Binary(op, Box::new(sides)), span }, ty);
        if op == Index { self.element(result) } else { result }
    }

    fn equality(&mut self, left: &syntax::Expr, right: &syntax::Expr) -> [Expr; 2] {
        let sides = self.pair(left, right, None);
        // Any two channels can be compared, whatever they carry, and numbers are compared by value.
        let both = |test: &dyn Fn(Type) -> bool| sides.iter().all(|side| test(self.types.find(side.1)));
        let are_channels = both(&|ty| matches!(self.types.form(ty), TypeForm::Chan(_)));
        if are_channels || both(&Type::is_number) {
            self.channel_uses.compared.extend(are_channels.then_some([sides[0].1, sides[1].1]));
            return sides.map(|side| side.0);
        }
        two(self.alike(sides.into()).0)
    }

    fn ordering(&mut self, sides: &[syntax::Expr; 2]) -> [Expr; 2] {
        let sides = sides.each_ref().map(|side| self.infer(side, Some(Type::REAL)));
        match sides.iter().any(|side| side.1 == Type::STRING) {
            true => sides.map(|side| self.coerce(side, Type::STRING)),
            false => sides.map(|side| self.as_number(side, "a number").0),
        }
    }

    fn concatenation(&mut self, left: &syntax::Expr, right: &syntax::Expr, hint: Option<Type>) -> ([Expr; 2], Type) {
        let hint = hint.filter(|&ty| matches!(self.types.form(ty), TypeForm::List(_)));
        let sides = self.pair(left, right, hint);
        let (sides, ty) = self.alike(sides.into());
        let is_list = matches!(self.types.form(ty), TypeForm::List(_));
        let undecided = self.types.is_unknown(ty) && self.stall(Stage::Final);
        if !is_list && !undecided && !self.types.unify(ty, Type::STRING) {
            self.report(self.mismatch("a list or a string", ty, left.span));
            return (two(sides), Type::ERROR);
        }
        (two(sides), ty)
    }

    fn arithmetic(&mut self, op: BinaryOp, written: &[syntax::Expr; 2]) -> ([Expr; 2], Type) {
        let [left, right] = written.each_ref().map(|side| self.infer(side, Some(Type::REAL)));
        if left.1 == Type::DIST || right.1 == Type::DIST {
            return self.transformation(op, [left, right]);
        }
        let [left, right] = [left, right].map(|side| self.as_number(side, "a number"));
        // Whoever writes `10 ^ -3` wants a real.
        let reciprocal = op == BinaryOp::Pow && matches!(written[1].kind, syntax::ExprKind::Negate(_));
        let ty = match (left.1, right.1) {
            (Type::ERROR, _) | (_, Type::ERROR) => Type::ERROR,
            _ if reciprocal => return ([self.coerce(left, Type::REAL), right.0], Type::REAL),
            _ if op == BinaryOp::Div => Type::REAL,
            (Type::INT, Type::INT) => Type::INT,
            (a, b) if a.is_number() && b.is_number() => Type::REAL,
            _ => self.types.unknown(),
        };
        ([left.0, right.0], ty)
    }

    /// `c * D` and `c + D`.
    fn transformation(&mut self, op: BinaryOp, sides: [TypedExpr; 2]) -> ([Expr; 2], Type) {
        if !matches!(op, BinaryOp::Add | BinaryOp::Mul) || sides[0].1 == sides[1].1 {
            let span = sides[usize::from(sides[1].1 == Type::DIST)].0.span;
            let message = match sides[0].1 == sides[1].1 {
                true => format!("`{}` does not combine two distributions", syntax::operator_text(op)),
                false => format!("`{}` does not apply to a distribution", syntax::operator_text(op)),
            };
            self.report(
                Diagnostic::error(message).at(span).note("`c * D` scales a distribution, and `c + D` shifts it"),
            );
            return (two(Vec::new()), Type::ERROR);
        }
        (sides.map(|side| if side.1 == Type::DIST { side.0 } else { self.as_number(side, "a number").0 }), Type::DIST)
    }
}

fn two(sides: Vec<Expr>) -> [Expr; 2] {
    sides.try_into().unwrap_or_else(|_| [placeholder(), placeholder()])
}
