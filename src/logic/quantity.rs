//! The value of a measure with a formula in it, and the states in which a measure passes a threshold.

use std::rc::Rc;

use super::Bound;
use super::reduction::{Reduction, Starts};
use super::states::{StateSet, StateSets};
use crate::diagnostic::{Error, Result};
use crate::formula::{Comparison, Extreme, Formula, FormulaId, Quantity, Threshold};
use crate::lts::{Lts, StateId, abridge};
use crate::number;
use crate::solve::{self, Approximation, Assurance, Enclosure, Enclosures, Found, PRECISION, Scheduler, Solver};

/// How the choices between immediate steps are taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheduling {
    By(Scheduler),
    /// They must not matter.
    Indifferent,
    /// A comparison must hold under every scheduler, as in PCTL.
    Every,
}

impl From<Extreme> for Scheduling {
    fn from(extreme: Extreme) -> Self {
        Self::By(if extreme == Extreme::Min { Scheduler::Min } else { Scheduler::Max })
    }
}

fn has_a_choice(lts: &Lts) -> bool {
    let is_choice =
        |state| matches!(lts.outgoing(state), [first, _, ..] if lts.labels[first.label].timing.is_immediate());
    lts.states().any(|state| is_choice(state) && !lts.is_tossed(state))
}

fn open_choice() -> Error {
    Error::input("the system leaves a choice open, and the measure depends on it")
}

fn only_an_estimate() -> Error {
    Error::limit("a measure is compared with a number, but its least or greatest value can only be estimated")
        .note("`solve` with `--scheduler min` or `max` gives that estimate")
}

/// A state in which a comparison could not be decided.
#[derive(Clone, Copy)]
pub struct Doubt {
    state: StateId,
    known: Enclosure,
    /// Whether more is known, but without a proof.
    is_estimated: bool,
}

const SETTLE: &str = "settle the choice with `prob`, or use `--scheduler uniform`, `min` or `max`";

impl Comparison {
    /// For a value that is only known to lie there.
    fn truth(&self, known: Enclosure) -> Option<bool> {
        let passes = |value: f64| match self.threshold {
            Threshold::AtLeast(0.0) | Threshold::Above(0.0) if known.is_above_zero => true,
            Threshold::AtLeast(1.0) | Threshold::Above(1.0) if known.is_below_one => false,
            Threshold::AtLeast(limit) => value >= limit,
            Threshold::Above(limit) => value > limit,
        };
        (passes(known.low) == passes(known.high)).then(|| passes(known.low) != self.is_below)
    }
}

impl StateSets<'_> {
    /// Those whose results must agree. `Every` takes the one under which a threshold is hardest to meet.
    pub fn schedulers(&self, scheduling: Scheduling, hardest: Scheduler) -> Vec<Scheduler> {
        match scheduling {
            _ if !has_a_choice(self.lts) => vec![Scheduler::Uniform],
            Scheduling::By(scheduler) => vec![scheduler],
            Scheduling::Indifferent => vec![Scheduler::Min, Scheduler::Max],
            Scheduling::Every => vec![hardest],
        }
    }

    fn solver(&self, reduction: &Reduction, scheduler: Option<Scheduler>) -> Result<Solver> {
        let [low, high] = reduction.measures;
        let measures = &reduction.measures[..if low == high { 1 } else { 2 }];
        Solver::with_timers(
            &reduction.lts,
            measures,
            scheduler,
            self.timers,
            &|state| (self.describe)(reduction.origin(state)),
            self.monitor,
        )
    }

    fn solved(&self, reduction: &Reduction, scheduler: Scheduler) -> Result<Found> {
        let found = match reduction.measures {
            [low, high] if reduction.lts.is_discrete && low.time_bound().is_some() => {
                let measures = [low].into_iter().chain((high != low).then_some(high));
                measures.map(|it| solve::after_steps(&reduction.lts, it, scheduler, self.monitor)).collect()
            }
            _ => self.solver(reduction, Some(scheduler))?.solve(&|_| (), self.monitor)?,
        };
        let found = found.into_iter().collect::<Result<Vec<_>>>()?.into_iter().reduce(Found::or_between);
        Ok(found.expect("a reduction has a measure"))
    }

    /// From this state or else the start of the system, to a relative [`PRECISION`].
    pub fn value(&mut self, quantity: &Quantity, start: Option<StateId>) -> Result<Found> {
        if !matches!(quantity, Quantity::Basic(_)) && !self.lts.is_discrete {
            solve::refuse_timelocks(self.lts, self.timers.unwrap_or_default(), self.describe, self.monitor)?;
        }
        let mut ends = Vec::<Found>::new();
        for scheduler in self.schedulers(self.scheduling, Scheduler::Min) {
            let mut reduction = self.reduce(quantity, scheduler, start.map_or(Starts::Initial, |_| Starts::All))?;
            start.inspect(|&state| reduction.lts.initial = state.into());
            let mut found = self.solved(&reduction, scheduler)?;
            found.assurance = found.assurance.max(reduction.assurance);
            if let Some(least) = ends.first().map(|least| least.approximation)
                && Enclosure::around(least).high < Enclosure::around(found.approximation).low
                && !found.or_between(least.into()).approximation.is_within(PRECISION, 0.0)
            {
                // The solver can show the choice, unless the reduction has made it.
                self.solver(&reduction, None)?;
                let [least, most] = [least, found.approximation].map(|end| number::exact(number::round(end.value, 6)));
                return Err(open_choice().note(format!("it lies between {least} and {most}")).note(SETTLE));
            }
            ends.push(found);
        }
        let found = ends.into_iter().reduce(Found::or_between).expect("there is a scheduler");
        match found.approximation {
            known if known.error == 0.0 || known.is_within(PRECISION, 1e-240) => Ok(found),
            Approximation { value, error } => {
                let [value, error] = [value, error].map(|it| number::exact(number::round(it, 3)));
                Err(Error::limit(format!("it is only known to be {value} ± {error}")))
            }
        }
    }

    /// For all states. The estimates are those that it takes for the bounds to be enough.
    pub fn enclosures(
        &mut self,
        quantity: &Quantity,
        scheduler: Scheduler,
        is_enough: &dyn Fn(StateId, Enclosure) -> bool,
    ) -> Result<Enclosures> {
        let reduction = self.reduce(quantity, scheduler, Starts::All)?;
        let describe = |state| (self.describe)(reduction.origin(state));
        let enclose = |measure| solve::enclose(&reduction.lts, measure, scheduler, is_enough, &describe, self.monitor);
        let [low, high] = reduction.measures;
        let mut known = enclose(low)?;
        if reduction.assurance == Assurance::Estimate {
            return Err(only_an_estimate());
        } else if high != low {
            let upper = enclose(high)?;
            known.estimates.extend(upper.estimates);
            known.bounds.iter_mut().zip(upper.bounds).for_each(|(known, upper)| *known = known.hull(upper));
        }
        Ok(known)
    }

    /// The lower and the upper bound. They differ where the threshold lies within the error.
    pub fn compared(&mut self, id: FormulaId, comparison: &Comparison) -> Result<[StateSet; 2]> {
        let lts = self.lts;
        let is_wanted = match self.is_outermost[id.index()] {
            true => self.focus.clone().unwrap_or_else(|| Rc::new(self.initial_states())),
            false => Rc::new(vec![true; lts.state_count()]),
        };
        let scheduling = comparison.extreme.map_or(self.scheduling, Scheduling::from);
        let mut truths = Vec::<Vec<Option<bool>>>::new();
        for scheduler in self.schedulers(scheduling, if comparison.is_below { Scheduler::Max } else { Scheduler::Min })
        {
            let is_enough = |state: StateId, known| {
                is_wanted.get(state.index()) != Some(&true) || comparison.truth(known).is_some()
            };
            let Enclosures { bounds: known, estimates } =
                self.enclosures(&comparison.quantity, scheduler, &is_enough)?;
            let is_doubtful = |&state: &StateId| !is_enough(state, known[state.index()]);
            if let Some(state) = lts.states().find(is_doubtful) {
                let is_estimated = estimates.iter().any(|estimate| estimate.0 == state);
                self.doubt.get_or_insert(Doubt { state, known: known[state.index()], is_estimated });
            }
            truths.push(known[..lts.state_count()].iter().map(|&known| comparison.truth(known)).collect());
        }
        let both = || truths[0].iter().zip(&truths[truths.len() - 1]);
        if let Some(state) = both().position(|pair| matches!(pair, (Some(a), Some(b)) if a != b)) {
            let state = abridge(&(self.describe)(StateId::new(state)));
            return Err(open_choice()
                .note(format!("a comparison can go either way in the state\n  {state}"))
                .note(SETTLE));
        }
        Ok([false, true].map(|open| Rc::new(both().map(|(a, b)| a.and(*b).unwrap_or(open)).collect())))
    }

    /// Fails if it depends on a comparison that could not be decided.
    pub fn exact_states(&mut self, id: FormulaId) -> Result<StateSet> {
        let lower = self.states(id, Bound::Lower)?;
        if lower == self.states(id, Bound::Upper)? { Ok(lower) } else { Err(self.undecided()) }
    }

    pub fn undecided(&self) -> Error {
        let error = Error::limit("a measure is compared with a number that lies within its error");
        let Some(Doubt { state, known, is_estimated }) = self.doubt else { return error };
        let error = if is_estimated { only_an_estimate() } else { error };
        let [low, high] = [known.low, known.high].map(number::exact);
        let state = abridge(&(self.describe)(state));
        error.note(format!("it is only known to lie between {low} and {high} in the state\n  {state}"))
    }
}

/// For each part of a formula, whether it is read only in the first state of a path.
pub fn outermost(formulas: &[Formula], root: FormulaId) -> Vec<bool> {
    let mut is_outermost = vec![true; formulas.len()];
    for (index, formula) in formulas.iter().enumerate().rev() {
        let stays = matches!(formula, Formula::Not(_) | Formula::And(_) | Formula::Or(_)) && is_outermost[index];
        formula.parts().iter().for_each(|part| is_outermost[part.index()] &= stays && index <= root.index());
    }
    is_outermost
}
