//! The delays of GreatSPN's general transitions, which are written as densities.

use super::expression::{FieldReader, NetType, steady};
use super::{Fallible, parser};
use crate::diagnostic::Diagnostic;
use crate::syntax::{BinaryOp, Expr, ExprKind};

const FORMS: &str = "there are `I[t]` for a fixed delay, `Uniform[a, b]`, `Triangular[a, b]` and `Erlang[rate, k]`, and \
    mixtures such as `0.3 * I[1] + 0.7 * Uniform[0, 2]`";
/// How far the weights of a mixture may be from adding up to 1.
const ROUNDING: f64 = 1e-3;

impl FieldReader<'_> {
    /// The distribution that the field is the density of.
    pub fn distribution(&mut self) -> Fallible<Expr> {
        let whole = parser::parse(self.field)?;
        let mut terms = Vec::new();
        let mut open = vec![&whole];
        while let Some(term) = open.pop() {
            match &term.kind {
                ExprKind::Binary(BinaryOp::Add, sides) => open.extend(sides.iter().rev()),
                _ => terms.push(term),
            }
        }
        let at = self.at(&whole);
        let mut mixture = Vec::new();
        for term in terms {
            mixture.extend(match &term.kind {
                ExprKind::Binary(BinaryOp::Mul, sides) => {
                    let last = usize::from(matches!(sides[1].kind, ExprKind::Call(..)));
                    let part = self.pure(&sides[last])?;
                    [self.expect(&sides[1 - last], NetType::Real)?, part]
                }
                _ => [at.int(1), self.pure(term)?],
            });
        }
        let weight = |weight: &Expr| match weight.kind {
            ExprKind::Int(weight) => Some(weight as f64),
            ExprKind::Real(weight) => Some(weight),
            _ => None,
        };
        if mixture
            .iter()
            .step_by(2)
            .map(weight)
            .sum::<Option<f64>>()
            .is_some_and(|total| (total - 1.0).abs() > ROUNDING)
        {
            return Err(Diagnostic::error("this is no density, since its weights do not add up to 1").at(at.0));
        }
        steady(if mixture.len() == 2 { mixture.remove(1) } else { at.call("mix", mixture) })
    }

    fn pure(&mut self, written: &Expr) -> Fallible<Expr> {
        let at = self.at(written);
        let unknown = || Diagnostic::error("this density is not read").at(at.0).note(FORMS);
        let ExprKind::Call(name, args) = &written.kind else {
            let error =
                Diagnostic::error("the delay of a general transition is a density, and this could be a time or a rate");
            return Err(if matches!(written.kind, ExprKind::Binary(..)) {
                unknown()
            } else {
                error.at(at.0).note(FORMS)
            });
        };
        let mut reals = || args.iter().map(|arg| self.expect(arg, NetType::Real)).collect::<Fallible<Vec<_>>>();
        Ok(match (&*name.text, args.len()) {
            ("I", 1) => at.call("fixed", reals()?),
            ("Uniform", 2) => at.call("uniform", reals()?),
            ("Erlang", 2) => at.call("erlang", reals()?.into_iter().rev().collect()),
            ("Triangular", 2) => {
                let mut ends = reals()?;
                let sum = Expr::binary(BinaryOp::Add, ends[0].clone(), ends[1].clone());
                ends.insert(1, Expr::binary(BinaryOp::Div, sum, at.int(2)));
                at.call("triangular", ends)
            }
            _ => return Err(unknown()),
        })
    }
}
