//! Means and variances of values of which a run has many.
//!
//! A run gives its weight and the sums of its values and of their squares. A mean or a variance is a smooth function of
//! the totals of these over the runs, so to first order its error is a sum of independent terms, one for each run.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::interval::{Interval, reach_of_mean};
use crate::simulate::forest::{all_bits, bits};

/// The weight of a run's values, and the sums of their distances from a centre and of the squares of those.
pub type PowerSums = [f64; 3];

/// The sums over the runs of all products of one, two and three of their [`PowerSums`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moments {
    /// It is kept at the mean, so that little cancels.
    #[serde(with = "bits")]
    centre: f64,
    #[serde(with = "all_bits")]
    first: [f64; 3],
    #[serde(with = "all_bits")]
    second: [f64; 9],
    #[serde(with = "all_bits")]
    third: [f64; 27],
}

/// Moves the centre of a tensor, along each of its axes in turn.
fn shift(tensor: &mut [f64], by: f64) {
    let length = tensor.len();
    for stride in [1, 3, 9].into_iter().filter(|&stride| stride < length) {
        for at in (0..length).filter(|at| at / stride % 3 == 0) {
            let (weight, sum) = (tensor[at], tensor[at + stride]);
            tensor[at + stride] -= by * weight;
            tensor[at + 2 * stride] += by * (by * weight - 2.0 * sum);
        }
    }
}

fn products(sums: PowerSums) -> ([f64; 9], [f64; 27]) {
    let second: [f64; 9] = from_fn(|at| sums[at / 3] * sums[at % 3]);
    (second, from_fn(|at| second[at / 3] * sums[at % 3]))
}

impl Moments {
    pub fn of_run(centre: f64, mut first: PowerSums) -> Self {
        let by = if first[0] > 0.0 { first[1] / first[0] } else { 0.0 };
        let by = (centre + by) - centre;
        shift(&mut first, by);
        let (second, third) = products(first);
        Self { centre: centre + by, first, second, third }
    }

    pub fn weight(&self) -> f64 {
        self.first[0]
    }

    fn move_to(&mut self, centre: f64) {
        let by = centre - std::mem::replace(&mut self.centre, centre);
        [&mut self.first[..], &mut self.second, &mut self.third].into_iter().for_each(|tensor| shift(tensor, by));
    }

    pub fn absorb(&mut self, later: &Self) {
        if later.weight() == 0.0 {
            return;
        }
        let centre = self.centre + (later.centre - self.centre) * later.weight() / (self.weight() + later.weight());
        let mut later = later.clone();
        self.move_to(centre);
        later.move_to(centre);
        let own = self.first.iter_mut().chain(&mut self.second).chain(&mut self.third);
        own.zip(later.first.iter().chain(&later.second).chain(&later.third)).for_each(|(own, other)| *own += other);
    }

    /// The sums of the squares and of the cubes of the runs' terms, each of which is these `factors` of its sums.
    fn terms(&self, factors: [f64; 3]) -> (f64, f64) {
        let (second, third) = products(factors);
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        (dot(&second, &self.second).max(0.0), dot(&third, &self.third))
    }

    fn reach(&self, factors: [f64; 3], runs: u64, confidence: f64) -> [f64; 2] {
        let (squares, cubes) = self.terms(factors);
        reach_of_mean(runs, squares, cubes, confidence).map(|reach| reach * runs as f64 / self.weight())
    }

    /// `unseen` is the share of the weight that all runs could have missed. It counts if their values are all alike,
    /// and is then taken to differ by as much as the value itself.
    pub fn mean(&self, runs: u64, confidence: f64, unseen: f64) -> Interval {
        let offset = self.first[1] / self.weight();
        let value = self.centre + offset;
        let reach = self.reach([-offset, 1.0, 0.0], runs, confidence);
        around(value, reach, unseen * if value == 0.0 { 1.0 } else { value.abs() })
    }

    pub fn variance(&self, runs: u64, confidence: f64, unseen: f64) -> Interval {
        let offset = self.first[1] / self.weight();
        let spread = (self.first[2] / self.weight() - offset * offset).max(0.0);
        let of_mean = [-offset, 1.0, 0.0];
        // The spread is about the mean of the sample, and so lacks the square of that mean's error.
        let lack = self.terms(of_mean).0 / self.weight().powi(2) * runs as f64 / (runs - 1).max(1) as f64;
        let [below, above] = self.reach([offset * offset - spread, -2.0 * offset, 1.0], runs, confidence);
        let most_lack = self.reach(of_mean, runs, confidence).into_iter().fold(0.0, f64::max).powi(2);
        let is_rounding = spread.sqrt() <= 1e-9 * self.centre.abs();
        let (value, reach) =
            if is_rounding { (0.0, [0.0; 2]) } else { (spread + lack, [below + lack, above + most_lack]) };
        around(value, reach, unseen * if value == 0.0 { self.centre.powi(2).max(1.0) } else { value })
    }
}

fn around(value: f64, reach: [f64; 2], unseen: f64) -> Interval {
    let [below, above] = if reach[0].max(reach[1]) <= 1e-9 * value.abs() { [unseen; 2] } else { reach };
    Interval { value, low: value - below, high: value + above }
}

#[test]
fn the_variance_of_single_values_is_the_sample_variance_however_large_their_mean() {
    let mut runs = [2.0, 4.0, 4.0, 5.0, 10.0].map(|x| Moments::of_run(1e8 + x, [1.0, 0.0, 0.0])).into_iter();
    let mut all = runs.next().unwrap();
    runs.for_each(|run| all.absorb(&run));
    assert!((all.variance(5, 0.95, 0.0).value - 9.0).abs() < 1e-6);
    assert!((all.mean(5, 0.95, 0.0).value - (1e8 + 5.0)).abs() < 1e-6);
}
