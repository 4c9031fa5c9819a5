//! `imc convert`.

use std::path::PathBuf;

use super::input::Models;
use super::options::ModelFlags;
use super::output::Destination;
use super::terminal::Terminal;
use super::{Exit, input};
use crate::api::experiment::single_point;
use crate::api::{Result, Selection};
use crate::diagnostic::Code;

/// Print a PEPA, Petri net, PRISM, SPiM, Kappa or Aldebaran file as an .imc model
#[derive(clap::Args)]
#[command(after_help = "Example:\n  imc convert repressilator.spi -o repressilator.imc")]
pub struct ConvertArguments {
    file: PathBuf,
    /// Write the model to this file
    #[arg(short, long, value_name = "FILE", default_value = "-", hide_default_value = true)]
    output: PathBuf,
    #[command(flatten)]
    input: ModelFlags,
}

pub fn run(arguments: &ConvertArguments, terminal: &Terminal) -> Result<Exit> {
    let file = Destination::new(&arguments.output)?;
    file.extension(&["imc"])?;
    let specification = input::read(Models::file(&arguments.file), &arguments.input.reading, terminal)?;
    let specification = specification.defining(&single_point(&arguments.input.defines)?)?;
    terminal.warn(&match specification.system(&Selection::default()) {
        // The model that is printed leaves them to `-D` too.
        Err(error) if error.diagnostics().iter().all(|it| it.code == Code::OpenConstant) => specification.warnings(),
        checked => checked?.warnings(),
    });
    let text = specification.to_imc(terminal)?;
    file.write(|out| out.write_all(text.as_bytes())).map(|()| Exit::Done)
}
