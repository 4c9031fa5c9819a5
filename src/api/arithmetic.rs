//! Arithmetic over solved measures, and what it makes of their errors.

use crate::diagnostic::{Error, Result};
use crate::model::{BasicId, Expr, ExprKind, Frame, Measure, Model, World};
use crate::monitor::Monitor;
use crate::number;
use crate::question::{BasicKind, Statistic};
use crate::simulate::estimate::basics_in;
use crate::solve::{Approximation, Assurance, Found, PRECISION, Solver};

/// The basic measures, and what is known of each. Those with a formula come last, and the solver has the others.
pub struct SolvedBasics<'a> {
    pub model: &'a Model,
    pub basics: Vec<BasicId>,
    pub found: Vec<Result<Found>>,
}

impl SolvedBasics<'_> {
    fn place(&self, basic: BasicId) -> usize {
        self.basics.iter().position(|&other| other == basic).expect("every part has been solved")
    }

    fn known(&self, place: usize) -> Approximation {
        self.found[place].as_ref().map_or(Approximation::UNKNOWN, |found| found.approximation)
    }

    /// The value of a measure. If its arithmetic magnifies the errors of its parts, those are computed again.
    pub fn precisely(&mut self, measure: &Measure, solver: Option<&Solver>, monitor: &dyn Monitor) -> Result<Found> {
        let expression = &measure.value;
        let places: Vec<usize> = basics_in(expression).into_iter().map(|basic| self.place(basic)).collect();
        let mut assurance = Assurance::Bound;
        for &place in &places {
            let span = self.model[self.basics[place]].span;
            assurance = assurance.max(self.found[place].clone().map_err(|error| error.at(span))?.assurance);
        }
        if let ExprKind::Basic(_) = expression.kind {
            return self.found[places[0]].clone();
        }
        let mut result = self.varied(expression, |part| part.error)?;
        if result.error > PRECISION * result.value.abs() {
            for &place in places.iter().filter(|&&place| self.model[self.basics[place]].statistic == Statistic::Mean) {
                let is_plain = !matches!(self.model[self.basics[place]].kind, BasicKind::Path(_));
                let Some(solver) = solver.filter(|_| is_plain) else { continue };
                let approximation = solver.sharpen(place, self.known(place), monitor)?;
                self.found[place].iter_mut().for_each(|found| found.approximation = approximation);
            }
            result = self.varied(expression, |part| part.error)?;
        }
        if result.error == 0.0 || result.is_within(PRECISION, 0.0) || self.cancels(expression, &places, result)? {
            return Ok(Found { approximation: result, assurance });
        }
        let error = number::exact(number::round(result.error, 2));
        Err(Error::limit(format!("this arithmetic magnifies the errors of its parts to {error}"))
            .at(expression.span)
            .note("measure a small quantity directly, as in `longrun(not up)` for `1 - longrun(up)`"))
    }

    /// Whether the result is 0 up to an error that is small beside its parts, as with two equal throughputs.
    /// A lone part that agrees with a constant is more likely to hide a tiny difference.
    fn cancels(&self, expression: &Expr, places: &[usize], result: Approximation) -> Result<bool> {
        let is_zero = |part: Approximation| part.value.abs() <= part.error;
        let shaken =
            |part: Approximation| if part.error > 0.0 { part.value.abs().max(part.error / PRECISION) } else { 0.0 };
        let size = 1e3 * self.varied(expression, |part| 1e-3 * shaken(part))?.error;
        let mut mentions = 0;
        expression.walk(&mut |part| mentions += usize::from(matches!(part.kind, ExprKind::Basic(_))));
        let may_be_zero = mentions > 1 || places.iter().all(|&place| is_zero(self.known(place)));
        Ok(may_be_zero && is_zero(result) && size.is_finite() && result.error <= 2.0 * PRECISION * size)
    }

    /// The value of an expression, and how far it can be from that if each part can be moved by `by`.
    fn varied(&self, expression: &Expr, by: impl Fn(Approximation) -> f64) -> Result<Approximation> {
        let value = self.model.eval_in(expression, &mut Frame::default(), &mut Values(self))?.real();
        let ends = |basic: BasicId| match self.known(self.place(basic)) {
            part if by(part) == 0.0 => [part.value; 2],
            part => [(part.value - by(part)).next_down(), (part.value + by(part)).next_up()],
        };
        let error = match self.model.enclose(expression, &ends) {
            Some([low, high]) if low == high => 0.0,
            Some([low, high]) if value.is_finite() => (value - low).max(high - value),
            None if value.is_nan() && self.has_no_result(expression, &ends) => 0.0,
            _ => f64::INFINITY,
        };
        Ok(Approximation { value, error })
    }

    /// Whether an expression is undefined at both ends of its parts too, and not only by their errors.
    fn has_no_result(&self, expression: &Expr, ends: &dyn Fn(BasicId) -> [f64; 2]) -> bool {
        [0, 1].into_iter().all(|end| {
            let value = self.model.eval_in(expression, &mut Frame::default(), &mut IntervalEnd { ends, end });
            value.is_ok_and(|value| value.real().is_nan())
        })
    }
}

struct Values<'a>(&'a SolvedBasics<'a>);

impl World for Values<'_> {
    fn basic(&mut self, basic: BasicId) -> Result<f64> {
        Ok(self.0.known(self.0.place(basic)).value)
    }
}

struct IntervalEnd<'a> {
    ends: &'a dyn Fn(BasicId) -> [f64; 2],
    end: usize,
}

impl World for IntervalEnd<'_> {
    fn basic(&mut self, basic: BasicId) -> Result<f64> {
        Ok((self.ends)(basic)[self.end])
    }
}
