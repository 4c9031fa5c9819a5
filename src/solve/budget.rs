//! How much work a method may take, in multiplications with the entries of a sparse matrix.

use crate::limits;

#[derive(Clone, Copy, Debug)]
pub struct Budget {
    /// What may be spent on finding out how fast the method gets on.
    pub trial: f64,
    pub limit: f64,
}

impl Budget {
    pub const WHOLE: Self = Self { trial: limits::SOLVER_TRIAL, limit: limits::SOLVER_WORK };

    /// For a method that is only of use if it takes less than another one would.
    pub fn below(self, other: f64) -> Self {
        Self { trial: self.trial.min(other / 8.0), limit: self.limit.min(other) }
    }

    /// Whether to go on, having `spent` so much of what looks like a `total`.
    pub fn allows(self, spent: f64, total: f64) -> bool {
        spent <= self.trial || total <= self.limit
    }
}
