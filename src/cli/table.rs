//! Numbers and text as CSV and JSON.

use std::io::{self, Write};

use indexmap::IndexSet;
use serde_json::Value as Json;

use crate::number;

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: IndexSet<String>,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Clone, Debug)]
pub enum Cell {
    Number(f64),
    Text(String),
    Empty,
}

/// Whole numbers are exact. Others lose the noise that sums leave in their last digits.
fn cleaned(x: f64) -> f64 {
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

impl Cell {
    pub fn of_json(value: &Json) -> Self {
        match value {
            Json::String(text) => Self::Text(text.clone()),
            _ => value.as_f64().map_or_else(|| Self::Text(value.to_string()), Self::Number),
        }
    }

    /// Text that a spreadsheet would run as a formula gets an apostrophe in front.
    pub fn field(&self) -> String {
        match self {
            Self::Number(x) if x.is_nan() => "nan".to_owned(),
            Self::Number(x) => number::exact(cleaned(*x)),
            Self::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
            Self::Text(text) => text.clone(),
            Self::Empty => String::new(),
        }
    }
}

impl Table {
    /// Adds a column's name, with `_` after it for as long as another column has that name.
    pub fn add_column(&mut self, name: &str) {
        let mut name = name.to_owned();
        while self.columns.contains(&name) {
            name.push('_');
        }
        self.columns.insert(name);
    }

    /// Puts columns of one value each before the others.
    pub fn prepend(&mut self, labels: Vec<(String, Cell)>) {
        labels.iter().for_each(|(name, _)| self.add_column(name));
        let added = self.columns.split_off(self.columns.len() - labels.len());
        self.columns = added.into_iter().chain(self.columns.drain(..)).collect();
        self.rows.iter_mut().for_each(|row| _ = row.splice(..0, labels.iter().map(|(_, cell)| cell.clone())));
    }

    /// Adds rows, matching their columns by name.
    pub fn append(&mut self, other: Table) {
        if self.columns.is_empty() {
            return *self = other;
        }
        let places: Vec<_> = other.columns.into_iter().map(|name| self.columns.insert_full(name).0).collect();
        for cells in other.rows {
            let mut row = vec![Cell::Empty; self.columns.len()];
            places.iter().zip(cells).for_each(|(&at, cell)| row[at] = cell);
            self.rows.push(row);
        }
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(self.columns.iter().map(|name| Cell::Text(name.clone()).field()))?;
        for row in &self.rows {
            csv.write_record((0..self.columns.len()).map(|at| row.get(at).unwrap_or(&Cell::Empty).field()))?;
        }
        csv.flush()
    }
}

/// Rows of text in columns, for a person to read.
pub fn aligned(rows: &[Vec<String>]) -> String {
    let width =
        |at: usize| rows.iter().filter_map(|row| row.get(at)).map(|cell| cell.chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells: String = row.iter().zip(&widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        cells.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
