//! What is kept of the random variable behind a member, where its mean in each run is not enough.

use serde::{Deserialize, Serialize};

use super::family::Member;
use super::histogram::{Binner, Focus, Histogram, Provenance};
use super::interval::{Interval, missable};
use super::moments::{Moments, PowerSums};
use crate::question::Statistic;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Variable {
    moments: Option<Box<Moments>>,
    pub histogram: Option<Histogram>,
}

impl Variable {
    /// Of a run that gave one value, which lies between these `ends`.
    pub fn of_value(member: &Member, ends: [f64; 2], focus: Focus) -> Self {
        let has_moments = member.statistic == Statistic::Variance;
        Self {
            moments: has_moments.then(|| Box::new(Moments::of_run(ends[0].min(f64::MAX), [1.0, 0.0, 0.0]))),
            histogram: member.has_histogram().then(|| Histogram::of_value(ends, focus)),
        }
    }

    pub fn absorb(&mut self, later: &Self) {
        self.moments.iter_mut().zip(&later.moments).for_each(|(own, other)| own.absorb(other));
        self.histogram.iter_mut().zip(&later.histogram).for_each(|(own, other)| own.absorb(other));
    }

    /// For an average, the number of occurrences.
    pub fn weight(&self) -> f64 {
        self.moments.as_ref().map_or(0.0, |moments| moments.weight())
    }

    /// It must have some weight.
    pub fn interval(&self, member: &Member, provenance: Provenance) -> Interval {
        let Provenance { runs, confidence, unseen } = provenance;
        let unseen = unseen.unwrap_or(missable(confidence) / runs as f64);
        let interval = match (member.statistic, &self.moments, &self.histogram) {
            (Statistic::Quantile(share), _, Some(histogram)) => histogram.quantile(share, provenance),
            (Statistic::Variance, Some(moments), _) => moments.variance(runs, confidence, unseen),
            (Statistic::Mean, Some(moments), _) => moments.mean(runs, confidence, unseen),
            _ => unreachable!("what a statistic needs is kept"),
        };
        interval.within(member.range)
    }
}

/// Takes in the values of one long run.
pub struct Collector {
    statistic: Statistic,
    centre: f64,
    sums: PowerSums,
    binner: Option<Binner>,
    /// The weight and the sum of the [proxy](Statistic::proxy) since the batch began.
    batch: [f64; 2],
}

impl Collector {
    pub fn new(member: &Member, focus: Focus) -> Self {
        let binner = member.has_histogram().then(|| Binner::new(focus));
        Self { statistic: member.statistic, centre: 0.0, sums: [0.0; 3], binner, batch: [0.0; 2] }
    }

    #[inline]
    pub fn add(&mut self, x: f64, weight: f64) {
        if self.sums[0] == 0.0 {
            self.centre = x;
        }
        let distance = x - self.centre;
        self.sums =
            [self.sums[0] + weight, self.sums[1] + weight * distance, self.sums[2] + weight * distance * distance];
        self.batch = [self.batch[0] + weight, self.batch[1] + weight * self.statistic.proxy(x)];
        if let Some(binner) = &mut self.binner {
            binner.add(x, weight);
        }
    }

    /// The mean of the proxy in the batch, if that had any value.
    pub fn end_batch(&mut self) -> Option<f64> {
        let [weight, sum] = std::mem::take(&mut self.batch);
        (weight > 0.0).then(|| sum / weight)
    }

    /// The mean of the proxy in all that has been added, or 0.
    pub fn proxy(&self) -> f64 {
        let [weight, sum, squares] = self.sums;
        match self.statistic {
            _ if weight == 0.0 => 0.0,
            Statistic::Variance => self.centre * self.centre + (2.0 * self.centre * sum + squares) / weight,
            _ => self.centre + sum / weight,
        }
    }

    /// Runs over time count alike, however long they are. Of occurrences, each counts alike.
    pub fn finish(self, is_over_time: bool) -> Variable {
        let scale = if is_over_time && self.sums[0] > 0.0 { self.sums[0].recip() } else { 1.0 };
        let share = if let Statistic::Quantile(share) = self.statistic { share } else { 0.5 };
        Variable {
            moments: Some(Box::new(Moments::of_run(self.centre, self.sums.map(|sum| sum * scale)))),
            histogram: self.binner.map(|binner| binner.finish(share, scale)),
        }
    }
}
