//! `filter` and `holds`: measures that are taken from other states than the first, or are true or false.

use super::expression::literal;
use super::formula::{FormulaDraft, IMPLIES};
use super::quantity::Measured;
use super::scope::Reads;
use super::types::Type;
use super::{Checker, TypedExpr};
use crate::diagnostic::{Diagnostic, Span};
use crate::formula::{Aggregate, Filter, Formula, FormulaId, Quantity};
use crate::limits;
use crate::model::{BinaryOp, Expr, ExprKind, Value};
use crate::syntax::{self, ExprKind as Written};

pub const FILTER: &str = "filter";
pub const HOLDS: &str = "holds";

impl Checker<'_> {
    pub(super) fn is_filter(&self, expr: &syntax::Expr) -> bool {
        self.operator(expr).is_some_and(|(name, _)| matches!(&*name.text, FILTER | HOLDS))
    }

    pub(super) fn filter(&mut self, args: &[syntax::Expr], span: Span) -> TypedExpr {
        let ([word, value] | [word, value, _]) = args else {
            let error = Diagnostic::error("`filter` takes 2 or 3 arguments").at(span);
            return self.fail(error.note("it is written `filter(max, measure)` or `filter(max, measure, condition)`"));
        };
        let is_named = |entry: &(&str, _)| matches!(&word.kind, Written::Name(name) if *name.text == *entry.0);
        let Some((_, aggregate)) = Aggregate::ALL.into_iter().find(is_named) else {
            let error = Diagnostic::error("expected a kind of filter").at(word.span);
            return self.fail(error.note(format!("there are {}", Aggregate::ALL.map(|entry| entry.0).join(", "))));
        };
        let mut draft = FormulaDraft::default();
        let states = match args.get(2) {
            Some(condition) => self.reading(Reads::State, |checker| checker.formula(condition, &mut draft)),
            None => draft.formulas.add(Formula::Constant(true)),
        };
        self.filtered(value, Filter { aggregate, states }, draft, span)
    }

    /// Of a formula, or of a condition on the values of measures.
    pub(super) fn holds(&mut self, args: &[syntax::Expr], span: Span) -> TypedExpr {
        let [claim] = args else {
            return self.fail(Diagnostic::error("in a measure, `holds` takes one formula and no term").at(span));
        };
        if self.is_about_values(claim) {
            return (self.expect(claim, Type::BOOL), Type::BOOL);
        }
        let mut draft = FormulaDraft::default();
        let states: FormulaId = draft.formulas.add(Formula::Initial);
        self.filtered(claim, Filter { aggregate: Aggregate::ForAll, states }, draft, span)
    }

    fn filtered(&mut self, value: &syntax::Expr, filter: Filter, mut draft: FormulaDraft, span: Span) -> TypedExpr {
        let measured = self.reading(Reads::State, |checker| {
            let part = match filter.aggregate.takes_truths() || checker.is_formula(value, &draft, checker.scope.depth) {
                true => checker.formula(value, &mut draft),
                false if checker.is_measure(value) => return checker.compared_measure(value, &mut draft),
                false => checker.column(value, Type::REAL, &mut draft),
            };
            Some(Measured { quantity: Quantity::State(part), extreme: None })
        });
        match self.add_path_measure(measured, Some(filter), draft, span) {
            (number, Type::REAL) if matches!(filter.aggregate, Aggregate::ForAll | Aggregate::Exists) => {
                let sides = [number, literal(Value::Real(0.0), span)];
                (Expr { kind: ExprKind::Binary(BinaryOp::Ne, Box::new(sides)), span }, Type::BOOL)
            }
            typed => typed,
        }
    }

    /// Whether it does more with measures than a formula can, which compares each with a constant.
    fn is_about_values(&self, expr: &syntax::Expr) -> bool {
        let any = |parts: &[syntax::Expr]| parts.iter().any(|part| limits::deeper(|| self.is_about_values(part)));
        match (&expr.kind, self.operator(expr)) {
            (Written::Not(inner), _) => any(std::slice::from_ref(inner)),
            (Written::Binary(BinaryOp::And | BinaryOp::Or, sides), _) => any(&sides[..]),
            (Written::Binary(op, sides), _) if op.is_comparison() => {
                let measured: Vec<_> = sides.iter().filter(|side| self.has_a_measure(side)).collect();
                measured.len() == 2 || measured.iter().any(|side| !self.is_measure(side) || self.is_filter(side))
            }
            (Written::If(parts), _) => any(&parts[..]),
            (_, Some((name, args))) if &*name.text == IMPLIES => any(args),
            _ => self.is_filter(expr),
        }
    }

    fn has_a_measure(&self, expr: &syntax::Expr) -> bool {
        let parts: &[syntax::Expr] = match &expr.kind {
            Written::Call(_, args) => args,
            Written::Not(inner) | Written::Negate(inner) => std::slice::from_ref(inner),
            Written::Binary(_, sides) => &sides[..],
            Written::If(parts) => &parts[..],
            _ => &[],
        };
        self.is_measure(expr) || parts.iter().any(|part| limits::deeper(|| self.has_a_measure(part)))
    }
}
