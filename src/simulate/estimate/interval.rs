//! Confidence intervals for one mean.

use statrs::distribution::{ContinuousCDF, Normal, StudentsT};

use super::range::Range;
use super::sample::{Column, Sample};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn exactly(value: f64) -> Self {
        Self { value, low: value, high: value }
    }

    /// A guess, with no more assurance than the form of the measure gives.
    pub fn anywhere(value: f64, range: Range) -> Self {
        Self { value, low: range.low, high: range.high }
    }

    pub fn half_width(&self) -> f64 {
        if self.low == self.high { 0.0 } else { (self.high - self.low) / 2.0 }
    }

    pub fn within(self, range: Range) -> Self {
        Self { low: self.low.max(range.low).min(self.value), high: self.high.min(range.high).max(self.value), ..self }
    }

    /// For the expected value of a column, whose values lie in `range`.
    pub fn of_mean(sample: &Sample, column: usize, range: Range, confidence: f64) -> Self {
        let value = sample.columns[column].mean;
        let runs = sample.runs;
        let tail = (1.0 - confidence) / 2.0;
        let constant = sample.is_constant(column);
        if sample.columns[column].binary && (range == Range::UNIT || !constant) {
            return Self::of_share(sample.count(column), runs, confidence);
        } else if runs == 1 {
            return Self::anywhere(value, range);
        }
        let (below, above) = if constant {
            // Equal values do not show that no other can occur. They bound how likely one is, and we take it to differ
            // by as much as the value itself.
            let unseen = upper_share(0, runs, tail) * if value == 0.0 { 1.0 } else { value.abs() };
            (unseen, unseen)
        } else {
            let Column { squares, cubes, .. } = sample.columns[column];
            reach_of_mean(runs, squares, cubes, confidence).into()
        };
        Self { value, low: value - below, high: value + above }.within(range)
    }

    /// For a probability, by Clopper and Pearson (1934), which holds however close it is to 0 or 1.
    pub fn of_share(hits: u64, runs: u64, confidence: f64) -> Self {
        let tail = (1.0 - confidence) / 2.0;
        Self {
            value: hits as f64 / runs as f64,
            low: lower_share(hits, runs, tail),
            high: upper_share(hits, runs, tail),
        }
    }
}

/// How far below and above the mean of some runs its interval reaches. The sums are of the powers of their deviations.
///
/// Student's interval misses on the side of a long tail. That side is widened by the first Cornish–Fisher term, as in
/// Johnson, "Modified t tests and confidence intervals for asymmetrical populations" (1978).
pub fn reach_of_mean(runs: u64, squares: f64, cubes: f64, confidence: f64) -> [f64; 2] {
    if runs == 1 {
        return [f64::INFINITY; 2];
    }
    let tail = (1.0 - confidence) / 2.0;
    let skewness = Some(cubes / squares * (runs as f64 / squares).sqrt()).filter(|it| it.is_finite()).unwrap_or(0.0);
    let lean = skewness * (2.0 * normal(tail).powi(2) + 1.0) / (6.0 * (runs as f64).sqrt());
    let t = student(runs, tail);
    let error = (squares / (runs - 1) as f64 / runs as f64).sqrt();
    [error * (t - lean.min(0.0)), error * (t + lean.max(0.0))]
}

/// How often something can be expected, if a sample that lacks it is still within the confidence.
pub fn missable(confidence: f64) -> f64 {
    -((1.0 - confidence) / 2.0).ln()
}

/// So many times the reach of an interval make six standard errors.
pub fn beyond_chance(confidence: f64) -> f64 {
    (6.0 / normal((1.0 - confidence) / 2.0)).max(1.5)
}

/// The point that a standard normal exceeds with probability `tail`.
fn normal(tail: f64) -> f64 {
    -Normal::standard().inverse_cdf(tail)
}

/// The same for Student's statistic of two or more runs.
pub fn student(runs: u64, tail: f64) -> f64 {
    let freedom = (runs - 1) as f64;
    let z = normal(tail);
    match runs {
        ..1000 => -StudentsT::new(0.0, 1.0, freedom).expect("there are two runs or more").inverse_cdf(tail),
        _ => z + (z.powi(3) + z) / (4.0 * freedom),
    }
}

/// With more hits and misses than this, Wilson's interval with a continuity correction is as good as the exact one.
const FEW: u64 = 1000;

fn lower_share(hits: u64, runs: u64, tail: f64) -> f64 {
    match hits {
        0 => 0.0,
        _ if hits <= FEW => share_where_at_most(hits - 1, runs, 1.0 - tail),
        _ => 1.0 - upper_share(runs - hits, runs, tail),
    }
}

fn upper_share(hits: u64, runs: u64, tail: f64) -> f64 {
    if hits == runs {
        1.0
    } else if hits <= FEW {
        share_where_at_most(hits, runs, tail)
    } else if runs - hits <= FEW {
        1.0 - lower_share(runs - hits, runs, tail)
    } else {
        let k = hits as f64 + 0.5;
        let n = runs as f64;
        let z = normal(tail);
        (k + z * z / 2.0 + z * (k * (n - k) / n + z * z / 4.0).sqrt()) / (n + z * z)
    }
}

/// The probability of a hit under which there are at most `hits` with the given `chance`.
fn share_where_at_most(hits: u64, runs: u64, chance: f64) -> f64 {
    let at_most = |p: f64| {
        let odds = p.ln() - (-p).ln_1p();
        let mut log_term = runs as f64 * (-p).ln_1p();
        let mut sum = log_term.exp();
        for k in 0..hits {
            log_term += odds + ((runs - k) as f64 / (k + 1) as f64).ln();
            sum += log_term.exp();
        }
        sum
    };
    let mut low = 0.0;
    let mut high = 1.0;
    while high - low > 1e-12 * high {
        let middle = (low + high) / 2.0;
        *(if at_most(middle) > chance { &mut low } else { &mut high }) = middle;
    }
    high
}

#[cfg(test)]
mod tests {
    use super::*;

    #[track_caller]
    fn assert_close(got: f64, expected: f64) {
        assert!((got - expected).abs() <= 2e-4 * expected.abs(), "{got}, not {expected}");
    }

    #[test]
    fn quantiles_agree_with_the_tables() {
        assert_close(student(2, 0.025), 12.706);
        assert_close(student(31, 0.005), 2.750);
        assert_close(student(1001, 0.025), 1.9623);
    }

    #[test]
    fn shares_agree_with_the_quantiles_of_the_beta_distribution() {
        let half = Interval::of_share(5, 10, 0.95);
        assert_close(half.low, 0.18709);
        assert_close(half.high, 0.81291);
        assert_close(Interval::of_share(0, 1_000_000_000, 0.95).high, 3.6889e-9);
        assert_close(Interval::of_share(1, 1_000_000_000, 0.95).low, 2.5318e-11);
        assert_close(1.0 - Interval::of_share(1_000_000, 1_000_000, 0.95).low, 3.6889e-6);
        assert_close(Interval::of_share(5000, 10_000, 0.95).high, 0.50985);
    }
}
