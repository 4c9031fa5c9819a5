//! What is known of a member from outside the runs that give its value, and what that does to its interval.

use serde::{Deserialize, Serialize};

use super::family::Finding;
use super::interval::{Interval, beyond_chance, missable};
use super::range::Range;
use crate::engine::Tail;
use crate::number;
use crate::solve::Approximation;

/// Something that the scouts found, and that the runs of a family may not show.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Doubt {
    pub member: usize,
    pub reason: String,
    pub effect: Effect,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Effect {
    /// A run that is possible has missed the goal of a `time_to`.
    Infinite,
    /// No affordable number of runs bounds the member.
    Unbounded,
    Rare(Rarity),
}

/// Rare events of some size `x`, each of which adds `x^order` times a factor to the sum of the runs' values.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rarity {
    /// The sizes, weighed by how often they come in one unit of exposure.
    pub sizes: Tail,
    pub order: f64,
    /// The factor lies between `-down` and `up`.
    pub down: f64,
    pub up: f64,
    pub exposure: Exposure,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Exposure {
    Runs,
    /// The sum is then that of each run's value times its length.
    Time,
}

/// How much a sample has seen.
#[derive(Clone, Copy)]
pub struct Extent {
    pub runs: u64,
    pub length: f64,
    pub confidence: f64,
}

impl Doubt {
    pub fn apply(&self, finding: &mut Finding, range: Range, extent: Extent) {
        let Interval { value, low, high } = finding.interval;
        match &self.effect {
            _ if value.is_infinite() => {}
            Effect::Infinite => *finding = Finding { interval: Interval::exactly(f64::INFINITY), obstacle: None },
            Effect::Unbounded => {
                *finding = Finding { interval: Interval::anywhere(value, range), obstacle: Some(self.reason.clone()) }
            }
            Effect::Rare(_) if value.is_nan() => {}
            Effect::Rare(rarity) => {
                let below = rarity.missed(rarity.down, extent);
                let above = rarity.missed(rarity.up, extent);
                if below.max(above) > 2.0 * (high - low) {
                    finding.obstacle.get_or_insert_with(|| self.reason.clone());
                }
                let widened =
                    Interval { value, low: value - below.hypot(value - low), high: value + above.hypot(high - value) };
                finding.interval = widened.within(range);
            }
        }
    }
}

impl Rarity {
    /// What the largest events, so few that a sample can lack them all, add to the mean. It is a bias, but will be
    /// added like a standard deviation, so it is taken half as large again.
    fn missed(&self, factor: f64, extent: Extent) -> f64 {
        let exposure = extent.runs as f64 * if self.exposure == Exposure::Time { extent.length } else { 1.0 };
        let moment = self.sizes.moment(self.order, missable(extent.confidence) / exposure);
        if factor == 0.0 { 0.0 } else { 1.5 * factor * moment }
    }
}

/// Stretches an interval to hold the value that the model's chain gives.
pub fn reconcile(finding: &mut Finding, exact: Approximation, confidence: f64) {
    let Interval { value, low, high } = finding.interval;
    if exact.value.is_infinite() {
        *finding = Finding { interval: Interval::exactly(exact.value), obstacle: None };
        return;
    } else if !value.is_finite() || (low - exact.error..=high + exact.error).contains(&exact.value) {
        return;
    }
    let side = if exact.value > high { high - value } else { value - low };
    let is_far = (exact.value - value).abs() > side * beyond_chance(confidence);
    finding.interval.low = low.min(exact.value - exact.error);
    finding.interval.high = high.max(exact.value + exact.error);
    if is_far {
        let exact = number::exact(number::round(exact.value, 6));
        finding.obstacle.get_or_insert(format!("the runs have missed something rare: the Markov chain gives {exact}"));
    }
}
