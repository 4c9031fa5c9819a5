//! Values with impulse rewards, such as `waiting + impulse(serve, 2)`.

use super::Checker;
use super::formula::FormulaDraft;
use super::scope::Reads;
use super::types::Type;
use crate::diagnostic::Span;
use crate::formula::{Formula, FormulaId, Reward};
use crate::syntax::{BinaryOp, Expr, ExprKind, Name};

pub const IMPULSE: &str = "impulse";

/// Each measure that adds a value up, with its twin that counts an action.
const TOTALS: [(&str, &str); 3] =
    [("longrun", "throughput"), ("integral", "occurrences"), ("integral_to", "occurrences_to")];

#[derive(Default)]
struct Summands<'w> {
    rates: Vec<&'w Expr>,
    /// An action and a value.
    impulses: Vec<[&'w Expr; 2]>,
}

impl Summands<'_> {
    fn rate(&self) -> Option<Expr> {
        self.rates.iter().map(|&it| it.clone()).reduce(|sum, next| Expr::binary(BinaryOp::Add, sum, next))
    }
}

impl Checker<'_> {
    fn summands<'w>(&self, sum: &'w Expr) -> Summands<'w> {
        let mut summands = Summands::default();
        let mut open = vec![sum];
        while let Some(expr) = open.pop() {
            match (&expr.kind, self.operator(expr)) {
                (ExprKind::Binary(BinaryOp::Add, sides), _) => open.extend(sides.iter().rev()),
                (_, Some((name, [action, value]))) if &*name.text == IMPULSE => summands.impulses.push([action, value]),
                _ => summands.rates.push(expr),
            }
        }
        summands
    }

    /// Of the measure with this name and these arguments.
    pub(super) fn has_impulses(&self, name: &Name, args: &[Expr]) -> bool {
        TOTALS.iter().any(|total| total.0 == &*name.text)
            && args.last().is_some_and(|value| !self.summands(value).impulses.is_empty())
    }

    pub(super) fn reward(&mut self, sum: &Expr, draft: &mut FormulaDraft) -> FormulaId {
        let summands = self.summands(sum);
        let rate = summands.rate().unwrap_or_else(|| Expr::new(sum.span, ExprKind::Int(0)));
        let mut reward = Reward { parts: vec![self.column(&rate, Type::REAL, draft)], counters: Vec::new() };
        for [action, value] in summands.impulses {
            reward.counters.push(self.measured_event(action).index());
            reward.parts.push(self.column(value, Type::REAL, draft));
        }
        draft.formulas.add(Formula::Reward(Box::new(reward)))
    }

    /// The measure as a sum of measures without impulses, if it has some and they are constants.
    pub(super) fn split_impulses(&mut self, name: &Name, args: &[Expr], span: Span) -> Option<Expr> {
        let &(total, count) = TOTALS.iter().find(|total| total.0 == &*name.text)?;
        let (value, limits) = args.split_last()?;
        let summands = self.summands(value);
        let mut is_constant = |value| self.reading(Reads::State, |it| it.expect(value, Type::REAL)).is_constant();
        (!summands.impulses.is_empty() && summands.impulses.iter().all(|it| is_constant(it[1]))).then_some(())?;
        let measure = |word: &str, last: Expr| {
            Expr::new(span, ExprKind::Call(Name::new(word, name.span), limits.iter().cloned().chain([last]).collect()))
        };
        let counted =
            |&[action, value]: &[&Expr; 2]| Expr::binary(BinaryOp::Mul, value.clone(), measure(count, action.clone()));
        let parts =
            summands.rate().map(|rate| measure(total, rate)).into_iter().chain(summands.impulses.iter().map(counted));
        parts.reduce(|sum, next| Expr::binary(BinaryOp::Add, sum, next))
    }
}
