//! What the results of an experiment show of the model's slips.

use crate::api::part::{EstimatePart, SimulationPart};
use crate::api::vanishing::Analysis;
use crate::api::{PartialSolution, Simulation};
use crate::simulate::estimate::Estimates;

pub trait EmptyCounts {
    const ANALYSIS: Analysis;

    /// The names of the observables or measures that came out as a count of nothing would make them.
    fn empty(&self) -> Vec<&str> {
        Vec::new()
    }
}

/// `count(P)` is then 0, and `count(P) == 0` is 1.
fn is_empty(value: f64) -> bool {
    value.fract() == 0.0 || !value.is_finite()
}

impl EmptyCounts for Simulation {
    const ANALYSIS: Analysis = Analysis::Simulate;

    fn empty(&self) -> Vec<&str> {
        let is_constant = |values: &[f64]| values.iter().all(|&it| !it.is_finite() || Some(&it) == values.first());
        self.series.iter().filter(|it| is_constant(&it.values)).map(|it| &*it.name).collect()
    }
}

impl EmptyCounts for Estimates {
    const ANALYSIS: Analysis = Analysis::Estimate;

    fn empty(&self) -> Vec<&str> {
        self.measures.iter().filter(|it| is_empty(it.value)).map(|it| &*it.name).collect()
    }
}

impl EmptyCounts for PartialSolution {
    const ANALYSIS: Analysis = Analysis::Solve;

    fn empty(&self) -> Vec<&str> {
        let known = self.solution.measures.iter().filter(|it| !it.error.is_nan());
        known.filter(|it| is_empty(it.value)).map(|it| &*it.name).collect()
    }
}

impl EmptyCounts for SimulationPart {
    const ANALYSIS: Analysis = Analysis::Simulate;
}

impl EmptyCounts for EstimatePart {
    const ANALYSIS: Analysis = Analysis::Estimate;
}
