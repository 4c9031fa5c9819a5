//! When two rates, or two probabilities, are the same.
//!
//! Nothing is rounded to a grid, as a sum could fall on either side of a line. Values are sorted and parted where
//! neighbours leave a gap. So values within [`EQUAL`] always stay together, and it is an error if a run of them
//! joins values that are [`DIFFERENT`].

use std::ops::Range;

use crate::diagnostic::{Error, Result};
use crate::number;

/// A relative 1e-12, with room for the rounding of sums.
pub const EQUAL: f64 = 1.05e-12;
/// A relative 1e-9, with the same room.
const DIFFERENT: f64 = 0.99e-9;
/// What rounding alone does to a sum.
const NOISE: f64 = 1e-14;

fn distance(a: f64, b: f64) -> f64 {
    if a == b { 0.0 } else { (a - b).abs() / a.abs().max(b.abs()) }
}

pub fn agree(a: f64, b: f64) -> bool {
    distance(a, b) <= EQUAL
}

/// The two values furthest apart that have been taken for equal.
#[derive(Clone, Copy, Debug, Default)]
pub struct ValueSpread {
    low: f64,
    high: f64,
}

impl ValueSpread {
    fn width(self) -> f64 {
        distance(self.low, self.high)
    }

    fn widen(&mut self, other: Self) {
        if other.width() > self.width() {
            *self = other;
        }
    }

    /// Whether any value of a class can stand for the others in later comparisons.
    pub fn is_noise(self) -> bool {
        self.width() <= NOISE
    }

    /// Whether some values are together only by way of others.
    pub fn is_run(self) -> bool {
        self.width() > EQUAL
    }

    pub fn check(self) -> Result<()> {
        if self.width() < DIFFERENT {
            return Ok(());
        }
        let low = number::exact(self.low);
        let high = number::exact(self.high);
        Err(Error::limit(format!("cannot decide which of the rates or probabilities from {low} to {high} are equal"))
            .note("each agrees with the next to a relative 1e-12, but the first and the last differ by 1e-9 or more")
            .note("make these values either equal or further apart"))
    }
}

/// Reorders `items` into clusters in which no column has a gap, and reports each cluster.
pub fn cluster<T: Copy>(
    items: &mut [T],
    columns: usize,
    value: impl Fn(T, usize) -> f64,
    spread: &mut ValueSpread,
    mut found: impl FnMut(&[T]),
) {
    let mut pending: Vec<Range<usize>> = Vec::new();
    let mut current = Some(0..items.len());
    while let Some(range) = current.take().or_else(|| pending.pop()) {
        let part = &mut items[range.clone()];
        let mut widest = ValueSpread::default();
        let has_gap = part.len() > 1
            && (0..columns).any(|column| {
                let values = part.iter().map(|&item| value(item, column));
                let (low, high) = values.fold((f64::INFINITY, 0.0f64), |(low, high), x| (low.min(x), high.max(x)));
                widest.widen(ValueSpread { low, high });
                if agree(low, high) {
                    return false;
                }
                part.sort_unstable_by(|&a, &b| value(a, column).total_cmp(&value(b, column)));
                let before = pending.len();
                let mut start = range.start;
                for run in part.chunk_by(|&a, &b| agree(value(a, column), value(b, column))) {
                    if run.len() < part.len() {
                        pending.push(start..start + run.len());
                    }
                    start += run.len();
                }
                pending.len() > before
            });
        if !has_gap {
            spread.widen(widest);
            found(part);
        }
    }
}
