//! Approximate runs of a model that comes to a table of reactions: by leaps, or in the limit of large numbers.

mod fluid;
mod leap;
mod opaque;
mod reactions;
mod sensitivity;
mod switches;

use rand::SeedableRng;

use self::fluid::Rosenbrock;
use self::leap::Leaper;
use self::reactions::Reactions;
use super::Path;
use super::run::RunOptions;
use crate::diagnostic::Result;
use crate::model::{CounterId, Model, ProcId};
use crate::monitor::Monitor;
use crate::number;
use crate::question::Method;
use crate::random::Rng;

pub struct ApproximateRun<'m> {
    reactions: Reactions<'m>,
    stepper: Stepper,
    state: Amounts,
    start: f64,
    monitor: &'m dyn Monitor,
}

enum Stepper {
    Leap(Leaper),
    Fluid(Rosenbrock),
}

/// Where a run has come to.
struct Amounts {
    time: f64,
    /// Of each species, and then the events of each counter.
    amounts: Vec<f64>,
    events: u64,
    rng: Rng,
}

impl<'m> ApproximateRun<'m> {
    /// Fails with the reason if the model is no table of reactions.
    pub fn new(
        model: &'m Model,
        root: ProcId,
        method: Method,
        options: &RunOptions,
        monitor: &'m dyn Monitor,
    ) -> Result<Self> {
        let reactions = Reactions::new(model, root, method, options)?;
        let stepper = match method {
            Method::Ode => Stepper::Fluid(Rosenbrock::new(&reactions)?),
            _ => Stepper::Leap(Leaper::new(&reactions)),
        };
        let state = Amounts { time: options.start, amounts: Vec::new(), events: 0, rng: Rng::seed_from_u64(0) };
        Ok(Self { reactions, stepper, state, start: options.start, monitor })
    }
}

impl Path for ApproximateRun<'_> {
    fn restart(&mut self, mut rng: Rng) -> Result<()> {
        let amounts = self.reactions.first_amounts(self.start, &mut rng)?;
        self.state = Amounts { time: self.start, amounts, events: 0, rng };
        match &mut self.stepper {
            Stepper::Leap(leaper) => leaper.restart(&mut self.state.rng),
            Stepper::Fluid(solver) => solver.restart(self.start),
        }
        Ok(())
    }

    fn time(&self) -> f64 {
        self.state.time
    }

    fn events(&self) -> u64 {
        self.state.events
    }

    fn choices(&self) -> u64 {
        0
    }

    fn is_stable(&self) -> bool {
        true
    }

    /// It is not known when a run comes to its end, so none is said to.
    fn next_time(&mut self) -> Result<f64> {
        Ok(self.state.time)
    }

    fn step(&mut self) -> Result<()> {
        unreachable!("an approximate run has no single events")
    }

    fn advance(&mut self, until: f64, _: u64) -> Result<bool> {
        let Self { reactions, state, .. } = self;
        for steps in 1u64.. {
            if state.time >= until {
                break;
            } else if steps.is_multiple_of(64) {
                self.monitor.check()?;
            }
            let outcome = match &mut self.stepper {
                Stepper::Leap(leaper) => leaper.step(reactions, state, until),
                Stepper::Fluid(solver) => solver.step(reactions, state, until),
            };
            outcome.map_err(|error| error.note(format!("at time {}", number::tidy(state.time))))?;
        }
        Ok(true)
    }

    fn value(&mut self, watched: usize) -> Result<f64> {
        self.value_at(watched, self.state.time)
    }

    fn value_at(&mut self, watched: usize, time: f64) -> Result<f64> {
        let Stepper::Fluid(solver) = &self.stepper else {
            return self.reactions.value(watched, &self.state.amounts, time);
        };
        let shown = solver.shown(&self.state.amounts);
        Ok(number::round(self.reactions.value(watched, &shown, time)?, fluid::DIGITS))
    }

    fn counted(&self, counter: CounterId) -> u64 {
        self.state.amounts[self.reactions.species_count() + counter.index()].round() as u64
    }

    fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> {
        std::iter::empty()
    }
}
