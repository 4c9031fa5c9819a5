//! Where one type is accepted as another.

use super::types::{Type, TypeForm};
use super::{Checker, Stage, TypedExpr};
use crate::diagnostic::{Diagnostic, Span};
use crate::limits::deeper;
use crate::model::{Builtin, Conversion, DistKind, Expr, ExprKind, Value};
use crate::syntax;

/// The two types do not fit.
struct Mismatch;

impl Checker<'_> {
    /// An expression that must have the type `wanted`.
    pub(super) fn expect(&mut self, expr: &syntax::Expr, wanted: Type) -> Expr {
        let typed = self.infer(expr, Some(wanted));
        self.coerce(typed, wanted)
    }

    pub(super) fn coerce(&mut self, (expr, found): TypedExpr, wanted: Type) -> Expr {
        let span = expr.span;
        let kind = match (self.conversion(found, wanted), &expr.kind) {
            (Ok(None), _) => return expr,
            (Ok(Some(Conversion::Real)), ExprKind::Value(number)) => ExprKind::Value(Value::Real(number.real())),
            (Ok(Some(conversion)), _) => ExprKind::Convert(conversion, Box::new(expr)),
            (Err(Mismatch), _) => {
                let mut error = self.mismatch(&self.types.show(wanted), found, span);
                if self.types.find(wanted) == Type::INT && self.types.find(found) == Type::REAL {
                    error = error.note("`floor`, `ceil` and `div` give an `int`; `/` always gives a `real`");
                }
                return self.fail(error).0;
            }
        };
        Expr { kind, span }
    }

    pub(super) fn mismatch(&self, wanted: &str, found: Type, span: Span) -> Diagnostic {
        let error = Diagnostic::error(format!("expected {wanted}, but found {}", self.types.show(found))).at(span);
        match self.types.form(found) {
            TypeForm::Tuple(fields) if fields.iter().all(|&field| field == Type::INT) && fields.len() == 2 => {
                error.note("a real is written with a point, as in `0.5`")
            }
            _ if self.types.find(found) == Type::BOOL && matches!(wanted, "a number" | "`int`" | "`real`") => {
                error.note("outside observables and measures, write `if c then 1 else 0`")
            }
            _ => error,
        }
    }

    fn conversion(&mut self, found: Type, wanted: Type) -> Result<Option<Conversion>, Mismatch> {
        let found = self.types.find(found);
        let wanted = self.types.find(wanted);
        let undecided = match (found, wanted) {
            (Type::INT, Type::REAL) => return Ok(Some(Conversion::Real)),
            (Type::INT | Type::REAL, Type::DIST) => return Ok(Some(Conversion::Dist)),
            (Type::BOOL, Type::INT) if self.scope.truth_counts => return Ok(Some(Conversion::Int)),
            (Type::BOOL, Type::REAL) if self.scope.truth_counts => return Ok(Some(Conversion::Real)),
            (_, Type::REAL | Type::DIST) => self.types.is_unknown(found) && self.stall(Stage::Final),
            (Type::INT, _) => self.types.is_unknown(wanted) && self.stall(Stage::Whole),
            _ => false,
        };
        match (self.types.form(found), self.types.form(wanted)) {
            _ if undecided || found == wanted => Ok(None),
            (TypeForm::List(found), TypeForm::List(wanted)) => {
                Ok(deeper(|| self.conversion(found, wanted))?.map(|each| Conversion::Each(Box::new(each))))
            }
            _ => self.types.unify(found, wanted).then_some(None).ok_or(Mismatch),
        }
    }

    /// The narrowest type that accepts both.
    pub(super) fn join(&mut self, a: Type, b: Type) -> Option<Type> {
        let a = self.types.find(a);
        let b = self.types.find(b);
        let widths = [Type::BOOL, Type::INT, Type::REAL, Type::DIST];
        let widths = &widths[usize::from(!self.scope.truth_counts)..];
        let width = |ty| widths.iter().position(|&other| other == ty);
        match (self.types.form(a), self.types.form(b)) {
            _ if a == Type::ERROR || b == Type::ERROR => Some(Type::ERROR),
            _ if a == b => Some(a),
            (TypeForm::List(a), TypeForm::List(b)) => {
                let element = deeper(|| self.join(a, b))?;
                Some(self.types.add(TypeForm::List(element)))
            }
            _ => match width(a).zip(width(b)) {
                Some((a, b)) => Some(widths[a.max(b)]),
                None => self.types.unify(a, b).then_some(a),
            },
        }
    }

    /// The expressions, converted to one type.
    pub(super) fn alike(&mut self, items: Vec<TypedExpr>) -> (Vec<Expr>, Type) {
        let mut common = self.types.unknown();
        let unknown = |item: &TypedExpr| self.types.is_unknown(item.1);
        if items.len() > 1 && items.iter().any(unknown) && self.stall(Stage::Final) {
            return (Vec::new(), common);
        }
        for (index, (expr, ty)) in items.iter().enumerate() {
            common = match index {
                0 => *ty,
                _ => self.join(common, *ty).unwrap_or_else(|| {
                    let error = self.mismatch(&self.types.show(common), *ty, expr.span);
                    self.fail(error.label(items[0].0.span, "to go with this")).1
                }),
            };
        }
        (items.into_iter().map(|item| self.coerce(item, common)).collect(), common)
    }

    /// An `int` or a `real`, whichever it is. Its type is unknown if the pass has stalled on it.
    pub(super) fn number(&mut self, expr: &syntax::Expr) -> TypedExpr {
        let typed = self.infer(expr, Some(Type::REAL));
        self.as_number(typed, "a number")
    }

    pub(super) fn as_number(&mut self, (expr, ty): TypedExpr, wanted: &str) -> TypedExpr {
        match self.types.find(ty) {
            ty @ (Type::INT | Type::REAL | Type::ERROR) => (expr, ty),
            Type::BOOL if self.scope.truth_counts => (self.coerce((expr, ty), Type::INT), Type::INT),
            ty if !self.types.is_unknown(ty) => self.fail(self.mismatch(wanted, ty, expr.span)),
            _ if self.stall(Stage::Final) => (expr, self.types.unknown()),
            _ => (self.coerce((expr, ty), Type::INT), Type::INT),
        }
    }

    /// A rate or a distribution, and whether it is the latter.
    pub(super) fn delay(&mut self, expr: &syntax::Expr) -> (Expr, bool) {
        let (mut delay, ty) = self.infer(expr, Some(Type::REAL));
        match &mut delay.kind {
            ExprKind::Builtin(Builtin::Dist(DistKind::Exponential), args) if args.len() == 1 => (args.remove(0), false),
            _ if self.types.find(ty) == Type::DIST => (delay, true),
            _ => (self.as_number((delay, ty), "a rate or a distribution").0, false),
        }
    }

    /// A list, and the type of its elements.
    pub(super) fn as_list(&mut self, (expr, ty): TypedExpr) -> TypedExpr {
        match self.types.form(ty) {
            TypeForm::List(element) => (expr, element),
            TypeForm::Unknown => {
                let element = self.types.unknown();
                if !self.stall(Stage::Final) {
                    let list = self.types.add(TypeForm::List(element));
                    self.types.unify(ty, list);
                }
                (expr, element)
            }
            _ if ty == Type::ERROR => (expr, ty),
            _ => self.fail(self.mismatch("a list", ty, expr.span)),
        }
    }
}
