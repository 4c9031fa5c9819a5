//! Numbers of copies, and how a `prob` shares them out.

use smallvec::SmallVec;

use super::Value;
use crate::diagnostic::{Error, Result, Span};
use crate::limits;

/// How many copies take which branch.
pub type Split = SmallVec<[(usize, u64); 2]>;

/// The number of things in `groups` groups of `size`.
#[inline]
pub fn population(groups: u64, size: u64) -> Result<u64> {
    groups.checked_mul(size).filter(|&all| all <= limits::POPULATION).ok_or_else(too_many_copies)
}

#[cold]
pub fn too_many_copies() -> Error {
    Error::limit(format!("a population has more than 2^53 = {} members", limits::POPULATION))
}

/// The `count` of an `of`.
pub fn copies(count: &Value, span: Span) -> Result<u64> {
    match *count {
        Value::Int(count) if count >= 0 => population(count as u64, 1).map_err(|error| error.at(span)),
        _ => {
            Err(Error::input("the number of copies is negative").label(span, format!("its value is {}", count.real())))
        }
    }
}

/// The sum of the weights of the `prob` at `span`, if its branches have probabilities.
pub fn total_weight(weights: impl Iterator<Item = f64>, span: Span) -> Result<f64> {
    match weights.sum() {
        0.0 => Err(Error::input("every weight of this `prob` is 0").at(span)),
        f64::INFINITY => Err(Error::input("the weights of this `prob` are too large to add up").at(span)),
        total => Ok(total),
    }
}

/// The priority of an `immediate`, which is written at `span`.
pub fn priority(value: &Value, span: Span) -> Result<u32> {
    match *value {
        Value::Int(priority @ 0..) if priority <= limits::PRIORITY.into() => Ok(priority as u32),
        _ => Err(Error::input(format!(
            "a priority lies between 0 and {}, and this is {}",
            limits::PRIORITY,
            value.real()
        ))
        .at(span)),
    }
}
