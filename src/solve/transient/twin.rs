//! The matrix exponential in twice the precision of a real, by Taylor's series and plain squaring, for the tests.
//! It is good for some 30 digits less those of the number of jumps.

use std::ops::{Add, Mul};

use crate::solve::compensated::two_sum;
use crate::solve::matrix::{Matrix, SparseEntry};

#[derive(Clone, Copy, Default)]
struct DoubleDouble(f64, f64);

impl DoubleDouble {
    fn new(high: f64, low: f64) -> Self {
        let (high, low) = two_sum(high, low);
        Self(high, low)
    }

    fn of(x: f64) -> Self {
        Self(x, 0.0)
    }

    fn over(self, divisor: f64) -> Self {
        let quotient = self.0 / divisor;
        Self::new(quotient, (self + Self::of(quotient) * Self::of(-divisor)).0 / divisor)
    }
}

impl Add for DoubleDouble {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (high, low) = two_sum(self.0, other.0);
        Self::new(high, low + self.1 + other.1)
    }
}

impl Mul for DoubleDouble {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let high = self.0 * other.0;
        Self::new(high, self.0.mul_add(other.0, -high) + self.0 * other.1 + self.1 * other.0)
    }
}

type WideMatrix = Vec<Vec<DoubleDouble>>;

fn product(a: &WideMatrix, b: &WideMatrix) -> WideMatrix {
    let cell =
        |row: &[DoubleDouble], j: usize| row.iter().zip(b).fold(DoubleDouble::default(), |sum, (&x, b)| sum + x * b[j]);
    a.iter().map(|row| (0..b.len()).map(|j| cell(row, j)).collect()).collect()
}

/// The expected reward at `time`, and its integral. The integral is gathered in one more state (Van Loan, 1978).
pub fn at_and_integral(rates: &Matrix, initial: &[SparseEntry], reward: &[f64], time: f64) -> [f64; 2] {
    let count = reward.len();
    let fastest = (0..count).map(|state| rates.exit_rate(state)).fold(0.0, f64::max);
    let squarings = (fastest * time).log2().max(0.0) as i32 + 6;
    let step = DoubleDouble::of(time / 2f64.powi(squarings));
    let mut generator = vec![vec![DoubleDouble::default(); count + 1]; count + 1];
    for (state, row) in generator.iter_mut().enumerate().take(count) {
        for (next, rate) in rates.row(state) {
            row[next as usize] = row[next as usize] + DoubleDouble::of(rate) * step;
            row[state] = row[state] + DoubleDouble::of(-rate) * step;
        }
        row[count] = DoubleDouble::of(reward[state]) * step;
    }
    let mut sum: WideMatrix =
        (0..=count).map(|i| (0..=count).map(|j| DoubleDouble::of(f64::from(i == j))).collect()).collect();
    let mut term = sum.clone();
    for order in 1..count + 20 {
        term = product(&term, &generator);
        term.iter_mut().flatten().for_each(|x| *x = x.over(order as f64));
        sum.iter_mut().flatten().zip(term.iter().flatten()).for_each(|(sum, &x)| *sum = *sum + x);
    }
    let power = (0..squarings).fold(sum, |power, _| product(&power, &power));
    let mean = |values: &dyn Fn(&[DoubleDouble]) -> DoubleDouble| {
        initial
            .iter()
            .fold(DoubleDouble::default(), |sum, &(state, p)| {
                sum + DoubleDouble::of(p) * values(&power[state as usize])
            })
            .0
    };
    let at = |row: &[DoubleDouble]| {
        row.iter().zip(reward).fold(DoubleDouble::default(), |sum, (&p, &x)| sum + p * DoubleDouble::of(x))
    };
    [mean(&at), mean(&|row| row[count])]
}
