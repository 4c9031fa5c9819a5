//! Poisson probabilities, after Fox and Glynn (1988): found outwards from the mode, and scaled afterwards, so
//! that a large mean causes no underflow.

use crate::solve::accuracy::NEGLIGIBLE;

/// The distribution of the number of jumps, with all of its tails, since a tiny answer can lie in one.
pub struct PoissonWeights {
    first: usize,
    exactly: Vec<f64>,
    more_than: Vec<f64>,
    excess: Vec<f64>,
}

impl PoissonWeights {
    pub fn new(mean: f64) -> Self {
        let mode = mean as usize;
        let outwards = |weight: &mut f64, ratio: f64| {
            *weight *= ratio;
            (*weight > NEGLIGIBLE).then_some(*weight)
        };
        let mut exactly: Vec<f64> = (1..=mode).rev().map(|k| k as f64 / mean).scan(1.0, outwards).collect();
        let first = mode - exactly.len();
        exactly.reverse();
        exactly.push(1.0);
        exactly.extend((mode + 1..).map(|k| mean / k as f64).scan(1.0, outwards));
        let total: f64 = exactly.iter().sum();
        exactly.iter_mut().for_each(|weight| *weight /= total);
        let more_than = later_sums(&exactly);
        Self { first, excess: later_sums(&more_than), more_than, exactly }
    }

    /// The numbers of jumps that have a weight. Each weight has taken fewer than four times as many roundings.
    pub fn count(&self) -> usize {
        self.exactly.len()
    }

    pub fn range(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.exactly.len()
    }

    pub fn exactly(&self, jumps: usize) -> f64 {
        jumps.checked_sub(self.first).and_then(|k| self.exactly.get(k)).map_or(0.0, |&p| p)
    }

    pub fn more_than(&self, jumps: usize) -> f64 {
        jumps.checked_sub(self.first).map_or(1.0, |k| self.more_than.get(k).map_or(0.0, |&p| p))
    }

    /// The sum of [`Self::more_than`] over all greater numbers of jumps.
    pub fn excess(&self, jumps: usize) -> f64 {
        match jumps.checked_sub(self.first) {
            Some(k) => self.excess.get(k).map_or(0.0, |&sum| sum),
            None => (self.first - jumps - 1) as f64 + self.more_than[0] + self.excess[0],
        }
    }
}

/// For each place, the sum of the terms after it. The small ones are added first.
fn later_sums(terms: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; terms.len()];
    (1..terms.len()).rev().for_each(|k| sums[k - 1] = sums[k] + terms[k]);
    sums
}
