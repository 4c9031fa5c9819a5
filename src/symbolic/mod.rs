//! State spaces too large to list, as decision diagrams over the variables of the flat form.
//!
//! The code of the commands is run on terms in place of values (`execution`), which gives the events (`moves`).
//! `diagrams` finds the states that they reach, in an order of its own choice, and `space` holds the result. `size` counts
//! it, `ctl` decides formulas on it, and `chain` solves its Markov chain without a matrix.

mod chain;
mod ctl;
mod diagrams;
mod execution;
mod moves;
mod size;
mod space;
mod values;

pub use self::size::Size;
pub use self::space::{Space, Stop, with_space};
