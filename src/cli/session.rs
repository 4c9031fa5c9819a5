//! `imc repl`.

use std::path::{Path, PathBuf};

use super::Exit;
use super::terminal::Terminal;
use crate::api::Result;
use crate::api::experiment::{Define, single_point};

/// Step through terms, and run the other commands on them. This is also what `imc` alone does
#[derive(clap::Args, Default)]
#[command(after_help = "\
Examples:
  imc repl queue.imc -D K=2
  echo ':equiv a.0 | b.0, a.b.0 + b.a.0' | imc")]
pub struct ReplArguments {
    /// A model to load first
    file: Option<PathBuf>,
    /// Override a constant of that model
    #[arg(short = 'D', long = "define", value_name = "NAME=VALUE", value_parser = Define::parse, requires = "file")]
    defines: Vec<Define>,
    /// One more file of that model, in its language or in .imc
    #[arg(long, value_name = "FILE", requires = "file")]
    with: Vec<PathBuf>,
}

/// Runs a session on a file, if one is given, with more files of its model and with these constants.
pub type Repl = fn(Option<&Path>, &[PathBuf], &[(String, String)], &Terminal) -> Result<Exit>;

pub fn run(repl: Repl, arguments: &ReplArguments, terminal: &Terminal) -> Result<Exit> {
    repl(arguments.file.as_deref(), &arguments.with, &single_point(&arguments.defines)?, terminal)
}
