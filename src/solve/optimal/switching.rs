//! Bounds on a timed optimum whose best choices change as time runs out.
//!
//! Time is crossed backwards in steps, which get short around those changes (Buchholz and Schulz, 2011). In each
//! step, one fixed set of choices carries a lower bound on. The upper bound of a long step is that of a scheduler
//! which is told the number of jumps. In a short step it comes from Picard's iteration on Bézier curves: the best
//! choice is a convex function of the values, so choosing at each control point can only give too much.

use super::bellman::{Bellman, Choices};
use crate::diagnostic::Result;
use crate::solve::accuracy::Approximation;
use crate::solve::budget::Budget;
use crate::solve::transient::PoissonWeights;

/// The ticks that are expected in the shortest step, in the longest that counts as short, and in the longest of all.
const SHORTEST: f64 = 1e-8;
const SHORT: f64 = 2.0;
const LONGEST: f64 = 1024.0;

/// Each step may part the bounds of a node by `tolerance` times its value, or times `scale` if that is more.
/// There is no result if the steps are too many.
pub fn bounds(bellman: &mut Bellman, tolerance: f64, scale: f64) -> Result<Option<Approximation>> {
    let all_ticks = bellman.rate * bellman.question.time;
    let stable = bellman.question.reward.len();
    let work_before = bellman.work();
    let mut upper = bellman.rewards((!bellman.question.cumulative).into());
    let mut lower = upper.clone();
    let mut crossed = 0.0;
    let mut ticks = 1.0f64;
    let mut rounding = bellman.rounding;
    let mut cut_off = 0.0;
    while crossed < all_ticks {
        let spent = bellman.work() - work_before;
        if !Budget::WHOLE.allows(spent, spent * all_ticks / crossed) {
            return Ok(None);
        }
        let end = all_ticks.min(crossed + ticks);
        let step = TimeStep::new(end - crossed, tolerance * scale / bellman.greatest * (end - crossed) / all_ticks);
        let above =
            if ticks > SHORT { step.mixture(bellman, &upper, Choices::Best) } else { step.picard(bellman, &upper) }?;
        let mut midway: Vec<f64> = upper.iter().zip(&above).map(|(a, b)| a + b).collect();
        bellman.choose(&mut midway, Choices::Best)?;
        let reached = step.mixture(bellman, &upper, Choices::Same)?;
        let is_close = |(above, reached): (&f64, &f64)| above - reached <= tolerance * scale.max(above.abs());
        if ticks > SHORTEST && !above.iter().zip(&reached).take(stable).all(is_close) {
            ticks /= 4.0;
            continue;
        }
        lower = step.mixture(bellman, &lower, Choices::Same)?;
        upper = above;
        let sums = if ticks > SHORT { 2 * step.weights.count() } else { step.jumps * step.jumps + 16 };
        rounding += step.jumps as f64 * bellman.rounding + sums as f64 * f64::EPSILON;
        cut_off += 2.0 * bellman.greatest * step.weights.more_than(step.jumps - 1);
        crossed = end;
        ticks = LONGEST.min(2.0 * ticks);
    }
    let lower = bellman.at_start(&mut lower)?;
    let upper = bellman.at_start(&mut upper)?;
    Ok(Some(bellman.between(lower, upper, rounding).widened(cut_off)))
}

struct TimeStep {
    /// The expected number of jumps.
    ticks: f64,
    weights: PoissonWeights,
    /// The most jumps that are followed.
    jumps: usize,
}

impl TimeStep {
    fn new(ticks: f64, negligible: f64) -> Self {
        let weights = PoissonWeights::new(ticks);
        let mut jumps = 1;
        while weights.more_than(jumps - 1) > negligible / 16.0 {
            jumps += 1;
        }
        Self { ticks, weights, jumps }
    }

    /// What the reward adds to an integral for each tick.
    fn earning(bellman: &Bellman) -> f64 {
        if bellman.question.cumulative { bellman.rate.recip() } else { 0.0 }
    }

    /// The values before the step, as the mean over the number of jumps in it.
    fn mixture(&self, bellman: &mut Bellman, later: &[f64], choices: Choices) -> Result<Vec<f64>> {
        let mut values = later.to_vec();
        let mut earlier = vec![0.0; later.len()];
        let mut mean: Vec<f64> = later.iter().map(|value| self.weights.exactly(0) * value).collect();
        for jumps in 1..=self.jumps {
            bellman.jump(&mut values, choices, Self::earning(bellman), &mut earlier)?;
            std::mem::swap(&mut values, &mut earlier);
            let weight = self.weights.exactly(jumps);
            mean.iter_mut().zip(&values).for_each(|(mean, value)| *mean += weight * value);
        }
        Ok(mean)
    }

    /// An upper bound on the values before the step. The curve is that of the values times `exp(ticks so far)`, whose
    /// slope is one jump of it. Integrating a Bézier curve adds up its control points, and raises its degree.
    fn picard(&self, bellman: &mut Bellman, later: &[f64]) -> Result<Vec<f64>> {
        struct ControlPoint {
            values: Vec<f64>,
            /// The same curve for the exponential alone.
            growth: f64,
        }
        let mut points = vec![ControlPoint { values: later.to_vec(), growth: 1.0 }];
        let mut slope = vec![0.0; later.len()];
        for degree in 1..=self.jumps {
            let width = self.ticks / degree as f64;
            let mut sum = ControlPoint { values: later.to_vec(), growth: 1.0 };
            for point in &mut points {
                bellman.jump(&mut point.values, Choices::Best, point.growth * Self::earning(bellman), &mut slope)?;
                let growth = std::mem::replace(&mut point.growth, sum.growth);
                point.values.copy_from_slice(&sum.values);
                sum.values.iter_mut().zip(&slope).for_each(|(sum, slope)| *sum += width * slope);
                sum.growth += width * growth;
            }
            points.push(sum);
        }
        let decay = (-self.ticks).exp();
        Ok(points[self.jumps].values.iter().map(|value| decay * value).collect())
    }
}
