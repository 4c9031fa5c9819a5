//! The number of ticks of a Poisson process within a random time. Its probabilities are German's α-factors.

use super::quadrature::{Atom, Quadrature, Resolution};
use super::{Budget, too_long};
use crate::diagnostic::Result;
use crate::limits;
use crate::model::Dist;
use crate::solve::compensated::CompensatedSum;
use crate::solve::transient::PoissonWeights;

const FIRST_TICKS: usize = 256;

/// For one number `k` of ticks.
#[derive(Clone, Copy, Default)]
pub struct TickWeights {
    pub exactly: f64,
    pub at_least: f64,
    /// This is also the mean time for which there have been just `k`, in units of the mean time between ticks, …
    pub more: f64,
    /// … and this the mean time for which there have been at least `k`.
    pub excess: f64,
}

/// They are worked out as far as they are asked for.
pub struct Ticks<'a> {
    dist: &'a Dist,
    pub rate: f64,
    weights: Vec<TickWeights>,
    /// A bound on the relative error of each.
    pub error: f64,
}

impl<'a> Ticks<'a> {
    pub fn new(dist: &'a Dist, rate: f64) -> Self {
        Self { dist, rate, weights: Vec::new(), error: 0.0 }
    }

    pub fn weights(&mut self, ticks: usize, budget: &mut Budget) -> Result<TickWeights> {
        if ticks >= limits::TIMER_TICKS {
            return Err(too_long(self.dist));
        } else if ticks >= self.weights.len() {
            self.work_out((4 * ticks).max(FIRST_TICKS), budget)?;
        }
        Ok(self.weights[ticks])
    }

    pub fn spend(&self, work: usize, budget: &mut Budget) -> Result<()> {
        budget.spend(work, self.dist)
    }

    fn work_out(&mut self, count: usize, budget: &mut Budget) -> Result<()> {
        let resolution = Resolution { rate: self.rate, ticks: count };
        let quadrature = Quadrature::new(self.dist, resolution)?;
        let mut exactly = vec![CompensatedSum::default(); count];
        let [mut at_least, mut excess] = [CompensatedSum::default(); 2];
        let mut longest = 0;
        for &Atom { time, weight } in &quadrature.atoms {
            if resolution.is_beyond(time) {
                at_least.add(weight);
                excess.add(weight * (self.rate * time - count as f64));
                continue;
            }
            let poisson = PoissonWeights::new(self.rate * time);
            self.spend(20 * poisson.count(), budget)?;
            longest = longest.max(poisson.count());
            for ticks in poisson.range().take_while(|&ticks| ticks < count) {
                exactly[ticks].add(weight * poisson.exactly(ticks));
            }
            at_least.add(weight * poisson.more_than(count - 1));
            excess.add(weight * poisson.excess(count - 1));
        }
        self.weights = vec![TickWeights::default(); count];
        for (weights, exactly) in self.weights.iter_mut().zip(exactly).rev() {
            let more = at_least.total();
            at_least.add(exactly.total());
            excess.add(more);
            *weights =
                TickWeights { exactly: exactly.total(), at_least: at_least.total(), more, excess: excess.total() };
        }
        self.error = self.error.max(quadrature.error + (8 * longest + 8) as f64 * f64::EPSILON);
        Ok(())
    }
}
