//! The columns that constants `read` from files.

use std::cell::RefCell;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Disk, Loader, Program};
use crate::diagnostic::{Error, FileId, Result, Span};
use crate::model::{Value, World};
use crate::sheet;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DataColumn {
    /// The constant, the file and the column. Two modules can mean two files by one name.
    names: [String; 3],
    values: Vec<f64>,
}

/// Each column is read once, however many passes the checker makes.
pub(super) struct DataFiles {
    folders: Vec<(FileId, PathBuf)>,
    columns: RefCell<Vec<DataColumn>>,
}

impl DataFiles {
    pub fn new(program: &Program, known: Vec<DataColumn>) -> Self {
        Self { folders: program.folders.clone(), columns: known.into() }
    }

    pub fn columns(&self) -> Vec<DataColumn> {
        self.columns.take()
    }

    pub fn for_constant<'a>(&'a self, constant: &'a str) -> impl World + 'a {
        ConstantWorld { files: self, constant }
    }
}

struct ConstantWorld<'a> {
    files: &'a DataFiles,
    constant: &'a str,
}

impl World for ConstantWorld<'_> {
    fn column(&mut self, names: &[Value], span: Span) -> Result<Value> {
        let [Value::Str(file), Value::Str(column)] = names else { unreachable!("`read` takes two strings") };
        let names = [self.constant, file, column].map(str::to_owned);
        let mut columns = self.files.columns.borrow_mut();
        let place = columns.iter().position(|it| it.names == names).unwrap_or(columns.len());
        if place == columns.len() {
            let folder = self.files.folders.iter().find(|it| it.0 == span.file).map(|it| it.1.clone());
            let path = folder.unwrap_or_default().join(&**file);
            let name = path.to_string_lossy();
            let text = match Disk.canonical(&path) {
                Some(_) => Disk.read(&path),
                None => Err(Error::input(format!("there is no file `{name}` to read"))),
            };
            let values = text.and_then(|text| sheet::column(&name, &text, column)).map_err(|error| error.at(span))?;
            columns.push(DataColumn { names, values });
        }
        Ok(Value::List(columns[place].values.iter().map(|&x| Value::Real(x)).collect()))
    }
}
