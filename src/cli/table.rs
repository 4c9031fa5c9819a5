//! Tables as CSV, and as aligned text.

use std::io::{self, Write};

use crate::api::report::{ResultTable, TableCell, rounding};
use crate::number;

/// Text that a spreadsheet would run as a formula gets an apostrophe in front.
pub fn csv_field(cell: &TableCell) -> String {
    match cell {
        TableCell::Number(x) if x.is_nan() => "nan".to_owned(),
        TableCell::Number(x) => number::exact(rounding::cleaned(*x)),
        TableCell::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']) => format!("'{text}"),
        TableCell::Text(text) => text.clone(),
        TableCell::Empty => String::new(),
    }
}

pub fn write_csv(table: &ResultTable, out: &mut dyn Write) -> io::Result<()> {
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(table.columns.iter().map(|name| csv_field(&TableCell::Text(name.clone()))))?;
    for row in &table.rows {
        csv.write_record((0..table.columns.len()).map(|at| csv_field(row.get(at).unwrap_or(&TableCell::Empty))))?;
    }
    csv.flush()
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
