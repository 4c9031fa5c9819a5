//! How many digits of a result are shown.

use serde_json::Value as Json;

use crate::api::Answer;
use crate::number;
use crate::simulate::estimate::{Estimate, Estimates};

/// Whole numbers are exact. Others lose the noise that sums leave in their last digits.
pub fn cleaned(x: f64) -> f64 {
    if x.fract() == 0.0 { x } else { number::round(x, 13) }
}

/// JSON has no infinity, so that is the string `"inf"`. What is not a number is `null`.
pub fn json_number(x: f64) -> Json {
    match cleaned(x) {
        x if x.is_infinite() => number::exact(x).into(),
        x if x.fract() == 0.0 && x.abs() < 1e16 => (x as i64).into(),
        x => x.into(),
    }
}

/// The value and the two ends of the interval, to the digits that mean something. The interval is rounded outwards.
pub fn short_estimate(&Estimate { value, low, high, .. }: &Estimate) -> [f64; 3] {
    let gaps = [value - low, high - value].into_iter().filter(|gap| *gap > 0.0 && gap.is_finite());
    let gap = gaps.reduce(f64::min).unwrap_or(f64::INFINITY).min(if value == 0.0 { 1.0 } else { value.abs() / 10.0 });
    let unit = 10f64.powf(gap.log10().floor() - 1.0);
    let to_unit = |x: f64, round: fn(f64) -> f64| {
        let rounded = round(number::round(x / unit, 13)) * unit;
        number::round(if rounded.is_finite() { rounded } else { x }, 13)
    };
    [to_unit(value, f64::round), to_unit(low, f64::floor), to_unit(high, f64::ceil)]
}

pub fn warm_up(estimates: &Estimates) -> Option<f64> {
    estimates.warm_up.map(|time| number::round(time, 3))
}

/// The value to at most ten digits, none of which is noise, and an error that covers that rounding too.
pub fn short_answer(&Answer { value, error, .. }: &Answer) -> [f64; 2] {
    if !value.is_finite() {
        return [value, error];
    }
    let known = if error > 0.0 { value.abs().log10().floor() - error.log10().floor() + 1.0 } else { f64::INFINITY };
    let shown = if value.abs() < error { 0.0 } else { number::round(value, known.clamp(1.0, 10.0) as usize) };
    let error = error + (shown - value).abs();
    let short = number::round(error, 2);
    [shown, if short >= error { short } else { number::round(1.05 * error, 2) }]
}

/// The value to 13 digits, as tables and JSON hold it, and an error that covers that rounding too.
pub fn full_answer(answer: &Answer) -> [f64; 2] {
    let value = if answer.value.is_finite() { number::round(answer.value, 13) } else { answer.value };
    let lost = if value.is_finite() { (value - answer.value).abs() } else { 0.0 };
    [value, number::round(1.05 * (answer.error + lost), 2)]
}
