//! Results as rows under named columns.

use indexmap::IndexSet;
use serde_json::Value as Json;

#[derive(Clone, Debug, Default)]
pub struct ResultTable {
    pub columns: IndexSet<String>,
    pub rows: Vec<Vec<TableCell>>,
}

#[derive(Clone, Debug)]
pub enum TableCell {
    Number(f64),
    Text(String),
    Empty,
}

impl TableCell {
    pub fn of_json(value: &Json) -> Self {
        match value {
            Json::String(text) => Self::Text(text.clone()),
            _ => value.as_f64().map_or_else(|| Self::Text(value.to_string()), Self::Number),
        }
    }
}

impl ResultTable {
    /// Adds a column's name, with `_` after it for as long as another column has that name.
    pub fn add_column(&mut self, name: &str) {
        let mut name = name.to_owned();
        while self.columns.contains(&name) {
            name.push('_');
        }
        self.columns.insert(name);
    }

    /// Puts columns of one value each before the others.
    pub fn prepend(&mut self, labels: Vec<(String, TableCell)>) {
        labels.iter().for_each(|(name, _)| self.add_column(name));
        let added = self.columns.split_off(self.columns.len() - labels.len());
        self.columns = added.into_iter().chain(self.columns.drain(..)).collect();
        self.rows.iter_mut().for_each(|row| _ = row.splice(..0, labels.iter().map(|(_, cell)| cell.clone())));
    }

    /// Adds rows, matching their columns by name.
    pub fn append(&mut self, other: ResultTable) {
        if self.columns.is_empty() {
            return *self = other;
        }
        let places: Vec<_> = other.columns.into_iter().map(|name| self.columns.insert_full(name).0).collect();
        for cells in other.rows {
            let mut row = vec![TableCell::Empty; self.columns.len()];
            places.iter().zip(cells).for_each(|(&at, cell)| row[at] = cell);
            self.rows.push(row);
        }
    }
}
