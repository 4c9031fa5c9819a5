//! The table of a distribution.

use serde_json::{Value as Json, json};

use super::rounding::json_number;
use super::{ResultTable, TableCell};
use crate::distribution::{Class, Distribution};
use crate::number;

/// What the accuracy of the classes is.
#[derive(Clone, Copy, PartialEq)]
pub enum Accuracy {
    /// A confidence interval of the cumulative probability.
    Interval,
    /// On the errors of both probabilities.
    Bound,
}

type Column = (&'static str, fn(&Class) -> f64);

fn columns(accuracy: Accuracy) -> Vec<Column> {
    let mut columns: Vec<Column> = vec![
        ("from", |class| class.from),
        ("to", |class| class.to),
        ("probability", |class| class.probability),
        ("cumulative", |class| class.cumulative),
    ];
    match accuracy {
        // The tables keep 13 digits.
        Accuracy::Bound => columns.push(("error", |class| number::round(1.05 * (class.accuracy[0] + 5e-14), 2))),
        Accuracy::Interval => {
            columns.push(("cumulative_low", |class| class.cumulative - class.accuracy[0]));
            columns.push(("cumulative_high", |class| class.cumulative + class.accuracy[1]));
        }
    }
    columns
}

pub fn table(distribution: &Distribution, accuracy: Accuracy) -> ResultTable {
    let columns = columns(accuracy);
    let row = |class| columns.iter().map(|column| TableCell::Number(column.1(class))).collect();
    ResultTable {
        columns: columns.iter().map(|column| column.0.to_owned()).collect(),
        rows: distribution.classes.iter().map(row).collect(),
    }
}

pub fn json(distribution: &Distribution, accuracy: Accuracy) -> Json {
    let mut json = json!({"measure": distribution.name});
    for (name, value) in columns(accuracy) {
        json[name] = distribution.classes.iter().map(value).map(json_number).collect();
    }
    json
}
