//! Measures with a time bound, by uniformisation backwards.

use super::Chain;
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::solve::{Approximation, PoissonWeights, has_both_signs, largest_magnitude};

pub struct Transient<'t> {
    pub chain: &'t Chain<'t>,
    /// The most immediate steps in a row.
    pub depth: usize,
    pub time: f64,
    /// The stable states in which the system stays.
    pub stops: Option<Vec<bool>>,
}

impl Transient<'_> {
    /// Gives each vanishing state the mean value of where it leads, and what it `counts` on the way.
    fn settle(&self, values: &mut [f64], counts: Option<&[f64]>, onward: &mut [f64]) {
        let Chain { rates, exit_rates, is_stable, .. } = self.chain;
        for _ in 0..self.depth {
            rates.times(values, onward);
            for place in (0..values.len()).filter(|&place| !is_stable[place]) {
                values[place] = (onward[place] + counts.map_or(0.0, |counts| counts[place])) / exit_rates[place];
            }
        }
    }

    /// The expected reward at the time, or its integral. That counts the rewards of vanishing states too.
    pub fn expected(&self, mut reward: Vec<f64>, is_cumulative: bool) -> Result<Approximation> {
        let Chain { rates, exit_rates, is_stable, monitor, .. } = self.chain;
        let moves = |place: usize| is_stable[place] && self.stops.as_ref().is_none_or(|stops| !stops[place]);
        let fastest =
            (0..reward.len()).filter(|&place| moves(place)).map(|place| exit_rates[place]).fold(0.0, f64::max);
        // With room to spare, so that no digits cancel in the rate of staying.
        let rate = 1.1 * fastest.max(1.0 / self.time.max(1.0));
        let work = (self.depth + 1) * (rates.entry_count() + 4 * reward.len() + 100);
        if rate * self.time > (limits::SOLVER_WORK / work as f64).min(limits::UNIFORMISATION_JUMPS) {
            return Err(Error::limit("the steps up to that time are too many for the symbolic engine to follow"));
        }
        let mut onward = vec![0.0; reward.len()];
        let mut sum = 0.0;
        if self.depth > 0 && is_cumulative {
            let mut at_once = vec![0.0; reward.len()];
            self.settle(&mut at_once, Some(&reward), &mut onward);
            sum = self.chain.at_start(&at_once);
            rates.times(&at_once, &mut onward);
            reward.iter_mut().zip(&onward).for_each(|(reward, counted)| *reward += counted);
        }
        reward.iter_mut().zip(is_stable).for_each(|(reward, &is_stable)| *reward *= f64::from(is_stable));
        let greatest = largest_magnitude(&reward) * if is_cumulative { self.time } else { 1.0 };
        let cancelling = if has_both_signs(&reward) { greatest } else { 0.0 };
        let weights = PoissonWeights::new(rate * self.time);
        let mut values = reward;
        let mut jumps = 0;
        loop {
            monitor.tick("jumps", jumps as u64, Some((rate * self.time) as u64))?;
            self.settle(&mut values, None, &mut onward);
            let weight = if is_cumulative { weights.more_than(jumps) / rate } else { weights.exactly(jumps) };
            sum += weight * self.chain.at_start(&values);
            if weights.more_than(jumps) * greatest <= 1e-3 * self.chain.aim * sum.abs().max(cancelling) {
                break;
            }
            rates.times(&values, &mut onward);
            for place in (0..values.len()).filter(|&place| moves(place)) {
                values[place] = (onward[place] + (rate - exit_rates[place]) * values[place]) / rate;
            }
            jumps += 1;
        }
        let of_a_jump = (16 + 2 * self.depth) as f64 * self.chain.rounding;
        let rounding = ((jumps + 3) as f64 * of_a_jump + (4 * weights.count()) as f64 * f64::EPSILON).exp_m1();
        let lost = (weights.more_than(jumps) + 1e-250) * greatest;
        Ok(Approximation { value: sum, error: rounding * sum.abs().max(cancelling) + lost })
    }
}
