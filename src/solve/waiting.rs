//! The variance, the quantiles and the distribution of the time until a chain first reaches a goal.

use super::Solver;
use super::accuracy::{Approximation, SolverEffort};
use super::average::unsolved;
use super::chain::{self, Restarted};
use super::matrix::indicator;
use super::statistics::{Threshold, classes_from, too_close};
use super::transient::Question;
use crate::diagnostic::{Error, Result};
use crate::distribution::{self, Class};
use crate::limits;
use crate::question::BasicKind;
use crate::sort::ColdSort;

/// Where times are tried on either side of a guess, as shares of the span that is still open.
const OFFSETS: [f64; 7] = [0.25, 0.05, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8];

pub struct Wait<'a> {
    pub solver: &'a Solver,
    /// The column that holds the goal.
    pub goal: usize,
    pub effort: SolverEffort<'a>,
}

impl Wait<'_> {
    /// The second moment is twice the expected integral of the mean time that is left.
    pub fn variance(&self, mean: Approximation) -> Result<Approximation> {
        let chain = &self.solver.automaton;
        let goal = chain.holds(self.goal);
        let states = chain::states_before(chain, &goal);
        if mean.value.is_infinite() || states.is_empty() {
            return Ok(mean);
        }
        let times = Restarted::new(chain, &states).totals(&[], limits::SOLVER_WORK / 10.0, self.effort.monitor)?;
        let times = &times.ok_or_else(|| unsolved(states.len() + 1))?[0][1..];
        let relative_error = times.iter().map(|time| time.error / time.value).fold(0.0, f64::max);
        let mut left = vec![0.0; chain.stable];
        states.iter().zip(times).for_each(|(&state, time)| left[state as usize] = time.value);
        let half = chain::total_until(chain, &goal, left, self.effort)?;
        let half = half.widened(2.0 * relative_error * half.value);
        let half = self.solver.perturbed(self.solver.perturbed(half, &[]), &[]);
        let error = 2.0 * half.error + mean.error * (2.0 * mean.value + mean.error) + 8.0 * f64::EPSILON * half.value;
        Ok(Approximation { value: 2.0 * half.value - mean.value * mean.value, error })
    }

    /// For each time, the probability that the goal has been reached by then, or that it has not.
    fn chances(&self, times: &[f64], of_reaching: bool) -> Result<Vec<Approximation>> {
        let goal: Vec<bool> = self.solver.automaton.holds(self.goal).iter().map(|&goal| goal == of_reaching).collect();
        let reward = &indicator(&goal);
        let questions: Vec<_> = times.iter().map(|&time| Question { reward, time, cumulative: false }).collect();
        self.solver.stopped(BasicKind::Reach(self.goal, None)).answers(&questions, self.effort)
    }

    fn chance_of_ever(&self) -> Result<Approximation> {
        let chain = &self.solver.automaton;
        Ok(self.solver.perturbed(chain::reach(chain, &chain.holds(self.goal), self.effort)?, &[]))
    }

    pub fn quantile(&self, share: f64, mean: Option<f64>) -> Result<Approximation> {
        let ever = self.chance_of_ever()?;
        if ever.value + ever.error < share {
            return Ok(Approximation::exact(f64::INFINITY));
        }
        let threshold = Threshold::new(share);
        if threshold.is_met(self.chances(&[0.0], threshold.is_from_below())?[0]) == Some(true) {
            return Ok(Approximation::exact(0.0));
        } else if ever.value - ever.error <= share {
            return Err(too_close("the goal is ever reached", share));
        }
        self.search(threshold, mean, self.effort.aim.max(1e-11))
    }

    /// Narrows a span of time that holds the quantile, with many times for each pass over the chain.
    fn search(&self, threshold: Threshold, mean: Option<f64>, aim: f64) -> Result<Approximation> {
        let fastest = self.solver.stopped(BasicKind::Reach(self.goal, None)).fastest();
        let first = mean.filter(|mean| mean.is_finite() && *mean > 0.0).map_or(fastest.recip(), |mean| mean / 4.0);
        // Each end is a time, and by how much its probability exceeds the share.
        let mut low = (0.0, -threshold.share());
        let mut high = (f64::INFINITY, 1.0);
        let mut times = vec![first / 4096.0, first / 64.0, first];
        while high.0 - low.0 > aim * low.0 {
            let span = (low.0, high.0);
            let found = self.chances(&times, threshold.is_from_below())?;
            for (&time, &chance) in times.iter().zip(&found) {
                match threshold.is_met(chance) {
                    Some(true) if time < high.0 => high = (time, threshold.excess(chance.value)),
                    Some(false) if time > low.0 => low = (time, threshold.excess(chance.value)),
                    _ => {}
                }
            }
            if high.0.is_infinite() {
                let last = times[times.len() - 1];
                if last > 1e290 || !found[found.len() - 1].is_within(1e-3, 1e-9) {
                    return Err(Error::limit("the chain cannot be followed for so long a time"));
                }
                times = [1.5, 2.0, 3.0].map(|factor| factor * last).into();
                continue;
            } else if span == (low.0, high.0) {
                break;
            }
            let width = high.0 - low.0;
            let guess = low.0 + width * low.1 / (low.1 - high.1);
            times = OFFSETS.iter().flat_map(|offset| [guess - offset * width, guess + offset * width]).collect();
            times.extend([1e-3, 0.25, 0.5, 0.75].map(|share| low.0 + share * width));
            times.retain(|&time| low.0 < time && time < high.0);
            times.cold_sort_by(f64::total_cmp);
        }
        Ok(Approximation::between(low.0, high.0).widened(f64::EPSILON * high.0))
    }

    pub fn classes(&self, mean: Option<f64>) -> Result<Vec<Class>> {
        let ever = self.chance_of_ever()?;
        let at_once = self.chances(&[0.0], true)?[0];
        let mut ends = Vec::new();
        if ever.value - at_once.value > 1e-12 * ever.value {
            let late = |share: f64| Threshold::new(at_once.value + share * (ever.value - at_once.value));
            let bulk = [distribution::TAIL, 1.0 - distribution::TAIL].map(|share| self.search(late(share), mean, 0.02));
            let [low, high] = bulk.map(|found| found.map(|time| time.value));
            ends = distribution::ends([0.0, f64::INFINITY], [low?, high?], false);
            ends.pop();
        }
        ends.retain(|end| end[1] > 0.0);
        let mut cumulative = self.chances(&ends.iter().map(|end| end[1]).collect::<Vec<_>>(), true)?;
        if let Some(&[_, last]) = ends.last() {
            ends.push([last, f64::INFINITY]);
            cumulative.push(ever);
        }
        if at_once.value > 0.0 {
            ends.insert(0, [0.0; 2]);
            cumulative.insert(0, at_once);
        }
        if ever != Approximation::exact(1.0) {
            ends.push([f64::INFINITY; 2]);
            cumulative.push(Approximation::exact(1.0));
        }
        classes_from(&ends, &cumulative)
    }
}
