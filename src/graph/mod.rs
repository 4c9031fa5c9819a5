//! Facts, matching and canonical forms.

pub mod canonical;
mod dot;
mod effort;
mod facts;
mod matcher;
mod scan;
mod symmetry;
mod tally;
#[cfg(test)]
mod tests;

pub use canonical::Canoniser;
pub use dot::dot;
pub use facts::{Fact, Facts, Taken};
pub use matcher::{Change, Matcher, Picked, TimerId, WatchId};
pub use tally::exact_count;
