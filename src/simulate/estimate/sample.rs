//! Moments of the numbers that each run yields.

use serde::{Deserialize, Serialize};

use super::variable::Variable;
use crate::simulate::forest::{Summary, bits};
use crate::simulate::path::Path;

/// Starting a run is charged as this many events, so that the limit on events also bounds very short runs.
pub const COST_OF_STARTING: u64 = 8;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sample {
    pub runs: u64,
    pub events: u64,
    pub choices: u64,
    pub columns: Vec<Column>,
    products: Vec<Product>,
    /// One for each member, or none if no member needs one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub variables: Vec<Variable>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Column {
    #[serde(with = "bits")]
    pub mean: f64,
    /// Of the deviations from the mean, as are `cubes`.
    #[serde(with = "bits")]
    pub squares: f64,
    #[serde(with = "bits")]
    pub cubes: f64,
    #[serde(with = "bits")]
    pub max: f64,
    /// Whether every value is 0 or 1.
    pub binary: bool,
}

/// The sum of the products of two columns' deviations.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Product {
    columns: (usize, usize),
    #[serde(with = "bits")]
    sum: f64,
}

impl Sample {
    /// Of the run that `path` has just made. The correlations of the `pairs` of columns will be known, which are sorted.
    pub fn of_run(path: &impl Path, values: &[f64], pairs: &[(usize, usize)]) -> Self {
        let column = |&x: &f64| Column { mean: x, squares: 0.0, cubes: 0.0, max: x, binary: x == 0.0 || x == 1.0 };
        Self {
            runs: 1,
            events: path.events(),
            choices: path.choices(),
            columns: values.iter().map(column).collect(),
            products: pairs.iter().map(|&columns| Product { columns, sum: 0.0 }).collect(),
            variables: Vec::new(),
        }
    }

    pub fn cost(&self) -> u64 {
        self.events + COST_OF_STARTING * self.runs
    }

    pub fn cost_per_run(&self) -> f64 {
        self.cost() as f64 / self.runs as f64
    }

    /// In how many runs a binary column was 1.
    pub fn count(&self, column: usize) -> u64 {
        (self.columns[column].mean * self.runs as f64).round() as u64
    }

    pub fn variance(&self, column: usize) -> f64 {
        self.columns[column].squares / (self.runs - 1) as f64
    }

    pub fn standard_error(&self, column: usize) -> f64 {
        (self.variance(column) / self.runs as f64).sqrt()
    }

    /// Whether the values differ by no more than rounding does.
    pub fn is_constant(&self, column: usize) -> bool {
        let Column { mean, squares, .. } = self.columns[column];
        (squares / self.runs as f64).sqrt() <= 1e-12 * mean.abs()
    }

    pub fn correlation(&self, a: usize, b: usize) -> f64 {
        match self.products.binary_search_by_key(&(a.min(b), a.max(b)), |product| product.columns) {
            Ok(at) if !self.is_constant(a) && !self.is_constant(b) => {
                self.products[at].sum / self.columns[a].squares.sqrt() / self.columns[b].squares.sqrt()
            }
            _ => 0.0,
        }
    }
}

impl Summary for Sample {
    /// Pébay, "Formulas for robust, one-pass parallel computation of covariances and arbitrary-order statistical
    /// moments" (2008).
    fn absorb(&mut self, later: &Self) {
        let share = later.runs as f64 / (self.runs + later.runs) as f64;
        let weight = self.runs as f64 * share;
        for (product, other) in self.products.iter_mut().zip(&later.products) {
            let gap = |column: usize| later.columns[column].mean - self.columns[column].mean;
            product.sum += other.sum + gap(product.columns.0) * gap(product.columns.1) * weight;
        }
        for (column, other) in self.columns.iter_mut().zip(&later.columns) {
            let gap = other.mean - column.mean;
            column.cubes += other.cubes
                + gap * gap * gap * weight * (1.0 - 2.0 * share)
                + 3.0 * gap * ((1.0 - share) * other.squares - share * column.squares);
            column.squares += other.squares + gap * gap * weight;
            column.mean += gap * share;
            column.max = column.max.max(other.max);
            column.binary &= other.binary;
        }
        if self.variables.is_empty() {
            self.variables.clone_from(&later.variables);
        } else {
            self.variables.iter_mut().zip(&later.variables).for_each(|(own, other)| own.absorb(other));
        }
        self.runs += later.runs;
        self.events += later.events;
        self.choices += later.choices;
    }
}
