//! Text in, model out: for the unit tests of every part.

use super::{Checked, Disk, Program, Request, check};
use crate::diagnostic::{Result, Sources};
use crate::model::Model;

/// The model in `text`. Panics with the messages if it has an error.
pub fn model(text: &str) -> Model {
    let mut sources = Sources::default();
    match checked(&mut sources, text, &Request::default()) {
        Ok(checked) => checked.model,
        Err(error) => panic!("{}", sources.render(error.diagnostics(), false)),
    }
}

pub fn try_model(text: &str) -> Result<Model> {
    Ok(checked(&mut Sources::default(), text, &Request::default())?.model)
}

pub fn checked(sources: &mut Sources, text: &str, request: &Request) -> Result<Checked> {
    check(&Program::parse(sources, "model.imc", text, &Disk)?, request)
}
