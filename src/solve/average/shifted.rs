//! The rewards `r + Qh`, in twice the precision of a real. A tiny average is what is left when terms of the size
//! of the rewards cancel, and on a nearly decomposable chain the terms are far larger still.

use super::krylov::Lanes;
use crate::solve::accuracy::Approximation;
use crate::solve::compensated::two_sum;
use crate::solve::matrix::Matrix;

pub struct Shifted {
    /// Each reward is the sum of these two.
    high: Vec<Lanes>,
    low: Vec<Lanes>,
    /// The sum of all that the rewards have been shifted by.
    pub bias: Vec<Lanes>,
    ranges: [Approximation; 2],
    /// The most that rounding has changed a reward.
    rounding: [f64; 2],
}

impl Shifted {
    pub fn new(high: Vec<Lanes>) -> Self {
        let low = vec![Lanes::ZERO; high.len()];
        let bias = vec![Lanes::ZERO; high.len()];
        Self { ranges: Lanes::ranges(high.iter().copied()), high, low, bias, rounding: [0.0; 2] }
    }

    /// The part of the error of the averages that no further shift takes away.
    pub fn noise(&self) -> [f64; 2] {
        [0, 1].map(|lane| {
            self.rounding[lane] + 2.0 * f64::EPSILON * (self.ranges[lane].value.abs() + self.ranges[lane].error)
        })
    }

    pub fn averages(&self) -> [Approximation; 2] {
        [0, 1].map(|lane| self.ranges[lane].widened(self.noise()[lane]))
    }

    /// The rewards less the middle of their range.
    pub fn centred(&self) -> Vec<Lanes> {
        let middle = Lanes(self.ranges.map(|range| range.value));
        self.high.iter().zip(&self.low).map(|(&high, &low)| high - middle + low).collect()
    }

    /// These rewards, shifted by one more bias.
    pub fn by(&self, rates: &Matrix, mut bias: Vec<Lanes>) -> Self {
        let mut worst = [0.0f64; 2];
        let shift = |state: usize| {
            let mut high = self.high[state];
            let mut low = self.low[state];
            let mut size = self.high[state].abs();
            for (next, rate) in rates.row(state) {
                let (rise, rise_error) = two_sum(bias[next as usize], bias[state] * -1.0);
                let (term, term_error) = two_product(rise, Lanes([rate; 2]));
                let (sum, sum_error) = two_sum(high, term);
                (high, low, size) = (sum, low + (rise_error * rate + term_error + sum_error), size + term.abs());
            }
            let relative = ((rates.columns(state).len() + 4) as f64 * f64::EPSILON).powi(2) / 2.0;
            worst = [0, 1].map(|lane| worst[lane].max(relative * size.0[lane]));
            two_sum(high, low)
        };
        let (high, low): (Vec<Lanes>, Vec<Lanes>) = (0..bias.len()).map(shift).unzip();
        bias.iter_mut().zip(&self.bias).for_each(|(new, &old)| *new = *new + old);
        let rounding = [0, 1].map(|lane| self.rounding[lane] + worst[lane]);
        Self { ranges: Lanes::ranges(high.iter().copied()), high, low, bias, rounding }
    }

    /// Takes over one lane of other rewards.
    pub fn adopt(&mut self, other: &Self, lane: usize) {
        (self.ranges[lane], self.rounding[lane]) = (other.ranges[lane], other.rounding[lane]);
        for (own, theirs) in [(&mut self.high, &other.high), (&mut self.low, &other.low), (&mut self.bias, &other.bias)]
        {
            own.iter_mut().zip(theirs).for_each(|(own, theirs)| own.0[lane] = theirs.0[lane]);
        }
    }
}

/// A rounded product, and what it lacks (Dekker, 1971).
#[inline(always)]
fn two_product(a: Lanes, b: Lanes) -> (Lanes, Lanes) {
    let halves = |x: Lanes| {
        let scaled = x * f64::from((1 << 27) + 1);
        let high = scaled - (scaled - x);
        (high, x - high)
    };
    let product = a * b;
    let (a_high, a_low) = halves(a);
    let (b_high, b_low) = halves(b);
    (product, a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low)
}
