//! Numbers with an error, and when the error is small enough.

use super::matrix::largest_magnitude;
use crate::monitor::Monitor;

/// The relative error that an answer may have at most.
pub const PRECISION: f64 = 1e-6;

/// What underflow may take from a probability.
pub const UNDERFLOW: f64 = 1e-250;

/// Smaller probabilities are dropped. With one factor times [`SCALE`], no product of the others is subnormal, which
/// some processors take a hundred times as long over.
pub const NEGLIGIBLE: f64 = 1e-290;
pub const SCALE: f64 = f64::from_bits((1023 + 930) << 52);

/// A computed number, which the true one is within `error` of.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Approximation {
    pub value: f64,
    pub error: f64,
}

impl Approximation {
    /// What a method gives if it has nothing to say.
    pub const UNKNOWN: Self = Self { value: 0.0, error: f64::INFINITY };

    pub fn exact(value: f64) -> Self {
        Self { value, error: 0.0 }
    }

    /// Of two exact numbers.
    pub fn product(a: f64, b: f64) -> Self {
        let value = a * b;
        let is_lost = value.abs() < UNDERFLOW && a != 0.0 && b != 0.0;
        Self { value, error: if is_lost { f64::MIN_POSITIVE } else { 0.0 } + a.mul_add(b, -value).abs() }
    }

    pub fn between(a: f64, b: f64) -> Self {
        Self { value: a / 2.0 + b / 2.0, error: (a - b).abs() / 2.0 }
    }

    pub fn widened(self, by: f64) -> Self {
        Self { error: self.error + by, ..self }
    }

    /// Of two approximations of one number, that with the smaller error.
    pub fn or_closer(self, other: Self) -> Self {
        if other.error < self.error && !other.value.is_nan() { other } else { self }
    }

    /// The quotient by a positive number.
    pub fn over(self, divisor: Self) -> Self {
        let value = self.value / divisor.value;
        let error = (self.error + value.abs() * divisor.error) / (divisor.value - divisor.error);
        Self { value, error: if divisor.value > divisor.error { error } else { f64::INFINITY } }
    }

    /// Whether the error is within `relative` of the value, or at most `floor`.
    pub fn is_within(self, relative: f64, floor: f64) -> bool {
        !self.value.is_nan() && self.error.is_finite() && self.error <= (relative * self.value.abs()).max(floor)
    }
}

/// What the error of an approximation is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Assurance {
    Bound,
    Estimate,
}

#[derive(Clone, Copy, Debug)]
pub struct Found {
    pub approximation: Approximation,
    pub assurance: Assurance,
}

impl Found {
    /// For a number that lies between those of the two.
    pub fn or_between(self, other: Self) -> Self {
        let [a, b] = [self, other].map(|found| found.approximation);
        let gap = if a.value == b.value { 0.0 } else { (a.value - b.value).abs() * (1.0 + f64::EPSILON) };
        let error = a.error.max(b.error + gap);
        Self { approximation: Approximation { error, ..a }, assurance: self.assurance.max(other.assurance) }
    }
}

impl From<Approximation> for Found {
    fn from(approximation: Approximation) -> Self {
        Self { approximation, assurance: Assurance::Bound }
    }
}

/// The error that is put up with in a mean of `values`, however small that mean is. Values of both signs
/// can cancel, and no relative precision can be had of a mean of 0.
pub fn error_floor(values: &[f64]) -> f64 {
    largest_magnitude(values) * if has_both_signs(values) { 1e-9 } else { 1e10 * UNDERFLOW }
}

pub fn has_both_signs(values: &[f64]) -> bool {
    values.iter().any(|&value| value < 0.0) && values.iter().any(|&value| value > 0.0)
}

/// The one value of a list that has no other.
pub fn constant(mut values: impl Iterator<Item = f64>) -> Option<f64> {
    values.next().filter(|&first| values.all(|value| value == first))
}

/// How hard to work, and for whom.
#[derive(Clone, Copy)]
pub struct SolverEffort<'a> {
    /// The relative error at which an iteration stops. One that can get no further may stop short of it.
    pub aim: f64,
    pub monitor: &'a dyn Monitor,
}
