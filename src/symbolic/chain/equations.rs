//! Linear equations of a chain that is known only by its products with vectors, solved by BiCGSTAB (van der Vorst, 1992).
//!
//! For any vector `h`, the long-run average of a reward `r` lies between the least and the greatest of `r + Qh`
//! (Odoni, 1969). So the error comes from the residual, however the iteration has gone.

use super::Chain;
use crate::diagnostic::Result;
use crate::limits;
use crate::solve::{Approximation, largest_magnitude};

/// The equations `r + Qx = g` on some states, with `x = 0` on the others.
pub struct Equations<'e> {
    pub chain: &'e Chain<'e>,
    pub states: &'e [bool],
    /// Whether those are never left. If they are, `g` is 0.
    pub are_closed: bool,
}

pub struct Solution {
    pub vector: Vec<f64>,
    /// The range of `r + Qx`.
    pub range: Approximation,
}

fn inner(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// With a fixed vector that looks random, and needs no memory.
fn shadow(vector: &[f64]) -> f64 {
    let own = |place: u64| (place.wrapping_mul(place).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as f64 - 8e6;
    (1..).zip(vector).map(|(place, value)| own(place) * value).sum()
}

impl Equations<'_> {
    /// `tolerance` gives the residual that is small enough, from the vector and from `g`.
    pub fn solve(&self, reward: &[f64], tolerance: &dyn Fn(&[f64], f64) -> f64) -> Result<Solution> {
        let Chain { exit_rates, rates, monitor, .. } = self.chain;
        let stays = exit_rates.iter().zip(self.states).filter(|it| *it.1).map(|it| it.0.recip());
        // The mean of the vector stands for `g`, which takes the eigenvalue 0 out of the equations.
        let to_gain = if self.are_closed { stays.sum::<f64>().recip() } else { 0.0 };
        let gain = |x: &[f64]| if self.are_closed { to_gain * x.iter().sum::<f64>() } else { 0.0 };
        let apply = |x: &[f64], product: &mut [f64]| {
            rates.times(x, product);
            let gain = gain(x);
            for (((product, x), rate), &is_in) in product.iter_mut().zip(x).zip(exit_rates).zip(self.states) {
                *product = if is_in { x + (gain - *product) / rate } else { 0.0 };
            }
        };
        let [mut x, mut r, mut p, mut v, mut t] = [0; 5].map(|_| vec![0.0; reward.len()]);
        let most_rounds =
            (limits::SOLVER_WORK / (rates.entry_count() + 20 * reward.len() + 1000) as f64).min(1e6) as usize;
        let mut rounds = 0;
        let mut best = Solution { vector: Vec::new(), range: Approximation::UNKNOWN };
        let mut failures = 0;
        loop {
            let (range, noise) = self.range(reward, &x, &mut r);
            let miss = |range: Approximation| range.error + if self.are_closed { 0.0 } else { range.value.abs() };
            failures = if miss(range) < 0.7 * miss(best.range) { 0 } else { failures + 1 };
            // An average needs no vector, but a total must have the one that its range is of.
            best.range = if self.are_closed { best.range.or_closer(range) } else { range };
            let aim = tolerance(&x, range.value).max(2.0 * noise);
            if miss(range) <= aim || failures > 3 || rounds > most_rounds || !range.error.is_finite() {
                return Ok(Solution { vector: x, ..best });
            }
            let g = gain(&x);
            for ((r, rate), &is_in) in r.iter_mut().zip(exit_rates).zip(self.states) {
                *r = if is_in { (*r - g) / rate } else { 0.0 };
            }
            p.copy_from_slice(&r);
            let mut rho = shadow(&r);
            let mut least = (f64::INFINITY, rounds);
            while rounds <= most_rounds && rounds < 2 * least.1 + 300 + reward.len().min(2000) {
                rounds += 1;
                monitor.tick("iterations", rounds as u64, None)?;
                apply(&p, &mut v);
                let alpha = rho / shadow(&v);
                if !alpha.is_finite() {
                    break;
                }
                r.iter_mut().zip(&v).for_each(|(r, v)| *r -= alpha * v);
                apply(&r, &mut t);
                let [across, length, own] = [inner(&t, &r), inner(&t, &t), inner(&r, &r)];
                // A step that is too short would spoil the next ones (Sleijpen and van der Vorst, 1995).
                let omega = (across / length).abs().max(0.7 * (own / length).sqrt()).copysign(across);
                let omega = if omega.is_finite() { omega } else { 0.0 };
                let mut residual = 0.0f64;
                for place in 0..x.len() {
                    x[place] += alpha * p[place] + omega * r[place];
                    r[place] -= omega * t[place];
                    residual = residual.max((r[place] * exit_rates[place]).abs());
                }
                let earlier = std::mem::replace(&mut rho, shadow(&r));
                let beta = rho / earlier * alpha / omega;
                least = if residual < 0.7 * least.0 { (residual, rounds) } else { least };
                if residual <= (tolerance(&x, gain(&x)) / 2.0).max(noise).max(1e-12 * miss(range)) || !beta.is_finite()
                {
                    break;
                }
                p.iter_mut().zip(&r).zip(&v).for_each(|((p, r), v)| *p = r + beta * (*p - omega * v));
            }
        }
    }

    /// Sets `shifted` to `r + Qx`. Gives its range, and how much of that is for rounding.
    fn range(&self, reward: &[f64], x: &[f64], shifted: &mut [f64]) -> (Approximation, f64) {
        let Chain { exit_rates, rates, rounding, .. } = self.chain;
        rates.times(x, shifted);
        let largest = largest_magnitude(x);
        let [mut low, mut high, mut size, mut sum] = [f64::INFINITY, f64::NEG_INFINITY, 0.0, 0.0];
        for place in (0..x.len()).filter(|&place| self.states[place]) {
            shifted[place] += reward[place] - exit_rates[place] * x[place];
            [low, high] = [low.min(shifted[place]), high.max(shifted[place])];
            size = size.max(reward[place].abs() + 2.0 * exit_rates[place] * largest);
            sum += shifted[place];
        }
        let noise = rounding * size;
        (if sum.is_finite() { Approximation::between(low, high).widened(noise) } else { Approximation::UNKNOWN }, noise)
    }
}
