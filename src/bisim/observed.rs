//! Which states show the same values of the observables.

use rustc_hash::FxHashMap;

use super::tolerance;
use crate::lts::{ObservationId, Observations, StateId};

/// Observations, up to the rounding of sums of reals.
pub struct Observed<'a> {
    observations: &'a Observations,
    /// For each row, the first row that agrees with it.
    first_equal: Vec<ObservationId>,
    /// For each column, a number per row that is the same where the values agree.
    levels: Vec<Vec<u32>>,
}

impl<'a> Observed<'a> {
    /// None if observables are not compared, or if there are none.
    pub fn new(observations: &'a Observations, observe: bool) -> Option<Self> {
        if !observe || observations.names.is_empty() {
            return None;
        }
        let levels: Vec<_> = (0..observations.names.len()).map(|column| levels(observations, column)).collect();
        let mut seen = FxHashMap::default();
        let first_equal = (0..observations.rows.len()).map(|row| {
            let key: Vec<u32> = levels.iter().map(|column| column[row]).collect();
            *seen.entry(key).or_insert(ObservationId::new(row))
        });
        Some(Self { observations, first_equal: first_equal.collect(), levels })
    }

    /// Equal for two states exactly if they show the same values. None where observables are not read.
    #[inline]
    pub fn of(&self, state: StateId) -> Option<ObservationId> {
        self.first_equal.get(self.observations.of_state[state.index()].index()).copied()
    }

    pub fn agree_in(&self, column: usize, a: ObservationId, b: ObservationId) -> bool {
        self.levels[column][a.index()] == self.levels[column][b.index()]
    }
}

fn levels(observations: &Observations, column: usize) -> Vec<u32> {
    let value = |row: usize| observations.rows[row][column];
    let mut rows: Vec<usize> = (0..observations.rows.len()).collect();
    rows.sort_unstable_by(|&a, &b| value(a).is_nan().cmp(&value(b).is_nan()).then(value(a).total_cmp(&value(b))));
    let mut levels = vec![0; rows.len()];
    let mut level = 0;
    let mut lowest = f64::NAN;
    for row in rows {
        // Measuring from the lowest value of a level keeps a run of near-equal values from growing without bound.
        if !same_value(lowest, value(row)) {
            (level, lowest) = (level + 1, value(row));
        }
        levels[row] = level;
    }
    levels
}

/// Whole numbers are counts, and exact however large they are.
pub fn same_value(a: f64, b: f64) -> bool {
    let whole = a.fract() == 0.0 && b.fract() == 0.0;
    a == b || (a.is_nan() && b.is_nan()) || (!whole && tolerance::agree(a, b))
}
