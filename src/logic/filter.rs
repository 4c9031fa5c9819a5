//! One number from the values of a quantity in many states, as PRISM's filters give it.

use super::states::StateSets;
use super::{Bound, Verdict, decide, quantity};
use crate::diagnostic::{Error, Result};
use crate::formula::{Aggregate, Filter, Formula, FormulaId, Quantity};
use crate::lts::{StateId, accurate_sum};
use crate::number;
use crate::solve::{Approximation, Assurance, Enclosure, Found, PRECISION, Scheduler};

/// The widths that are put up with in the bounds of one state, however small its value, in a first try and in a second.
const FLOORS: [f64; 2] = [1e-10, 1e-260];

impl StateSets<'_> {
    pub fn filtered(&mut self, quantity: &Quantity, Filter { aggregate, states }: Filter) -> Result<Found> {
        let focus = self.exact_states(states)?;
        let members: Vec<StateId> = self.lts.states().filter(|state| focus[state.index()]).collect();
        if let (&Quantity::State(part), true) = (quantity, aggregate.takes_truths()) {
            self.is_outermost = quantity::outermost(self.formulas.all(), part);
            self.focus = Some(focus);
            let is_claim = aggregate == Aggregate::ForAll && self.formulas[states] == Formula::Initial;
            let value = match is_claim && !self.is_state_formula(part) {
                true => self.holds_on_every_path(part)?.into(),
                false => self.tally(part, aggregate, &members)?,
            };
            return Ok(Approximation::exact(value).into());
        }
        match (quantity, &members[..]) {
            (_, []) if aggregate == Aggregate::Sum => Ok(Approximation::exact(0.0).into()),
            (_, []) => Err(Error::input("no state passes this filter")),
            (&Quantity::State(part), _) => {
                let values = self.values(part)?;
                let ends: Vec<[f64; 2]> = members.iter().map(|state| [values[state.index()]; 2]).collect();
                if ends.iter().any(|end| end[0].is_nan()) {
                    return Err(Error::input("in a state of this filter, the value is not a number"));
                }
                precisely(combined(aggregate, &ends), aggregate).map(Found::from)
            }
            (_, &[only]) => self.value(quantity, Some(only).filter(|&only| self.lts.initial != only.into())),
            _ => self.over_many(quantity, aggregate, &focus),
        }
    }

    fn holds_on_every_path(&mut self, formula: FormulaId) -> Result<bool> {
        match decide(self, formula)? {
            Verdict::Open => Err(self.undecided()),
            verdict => Ok(verdict == Verdict::Holds),
        }
    }

    fn tally(&mut self, condition: FormulaId, aggregate: Aggregate, members: &[StateId]) -> Result<f64> {
        let mut under = |bound| {
            let holds = self.states(condition, bound)?;
            let count = members.iter().filter(|state| holds[state.index()]).count();
            Ok::<f64, Error>(match aggregate {
                Aggregate::ForAll => (count == members.len()).into(),
                Aggregate::Exists => (count > 0).into(),
                _ => count as f64,
            })
        };
        let [least, most] = [under(Bound::Lower)?, under(Bound::Upper)?];
        if least == most { Ok(least) } else { Err(self.undecided()) }
    }

    fn over_many(&mut self, quantity: &Quantity, aggregate: Aggregate, focus: &[bool]) -> Result<Found> {
        let mut attempt = |floor: f64| {
            let is_enough = |state: StateId, Enclosure { low, high, .. }| {
                let is_narrow = low == high || high - low <= PRECISION / 4.0 * low.abs().min(high.abs()) + floor;
                focus.get(state.index()) != Some(&true) || is_narrow && (low == high || (high - low).is_finite())
            };
            let mut assurance = Assurance::Bound;
            let mut results = Vec::new();
            for scheduler in self.schedulers(self.scheduling, Scheduler::Min) {
                let mut known = self.enclosures(quantity, scheduler, &is_enough)?;
                for (state, estimate) in known.estimates {
                    known.bounds[state.index()] = estimate;
                    assurance = Assurance::Estimate;
                }
                let members = known.bounds.iter().zip(focus).filter(|(_, is_member)| **is_member);
                results.push(combined(aggregate, &members.map(|(it, _)| [it.low, it.high]).collect::<Vec<_>>()));
            }
            let ends = combined(Aggregate::Common, &results);
            Ok::<_, Error>(precisely(ends, aggregate).map(|approximation| Found { approximation, assurance }))
        };
        attempt(FLOORS[0])?.or_else(|_| attempt(FLOORS[1])?)
    }
}

/// The least and the greatest result, for values that lie between these `ends`.
fn combined(aggregate: Aggregate, ends: &[[f64; 2]]) -> [f64; 2] {
    let side = |side: usize| ends.iter().map(move |end| end[side]);
    let least = |end| side(end).fold(f64::INFINITY, f64::min);
    let greatest = |end| side(end).fold(f64::NEG_INFINITY, f64::max);
    let total = |end: usize| {
        let size: f64 = side(end).map(f64::abs).sum();
        let divisor = if aggregate == Aggregate::Average { ends.len() as f64 } else { 1.0 };
        if size.is_infinite() {
            return side(end).sum::<f64>();
        }
        let sum = accurate_sum(side(end));
        let is_exact = size < 1e15 && side(end).all(|value| value.fract() == 0.0) && sum % divisor == 0.0;
        (sum + if is_exact { 0.0 } else { [-4.0, 4.0][end] * f64::EPSILON * size }) / divisor
    };
    match aggregate {
        Aggregate::Min => [least(0), least(1)],
        Aggregate::Max => [greatest(0), greatest(1)],
        Aggregate::Common => [least(0), greatest(1)],
        _ => [total(0), total(1)],
    }
}

fn precisely([low, high]: [f64; 2], aggregate: Aggregate) -> Result<Approximation> {
    let middle = Approximation::between(low, high);
    if low == high {
        return Ok(Approximation::exact(low + 0.0));
    } else if middle.is_within(PRECISION, 1e-240) {
        return Ok(middle.widened(f64::EPSILON * middle.value.abs()));
    }
    let [low, high] = [low, high].map(|end| number::exact(number::round(end, 6)));
    Err(match aggregate {
        Aggregate::Common => Error::limit(format!("its values in the different states lie between {low} and {high}"))
            .note("a `filter` with `min`, `max` or `avg` makes one number of them"),
        _ => Error::limit(format!("it is only known to lie between {low} and {high}")),
    })
}
