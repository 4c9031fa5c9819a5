//! `imc equiv`.

use std::path::PathBuf;

use super::input::Models;
use super::options::{ModelFlags, RelationFlags, SearchFlags};
use super::terminal::Terminal;
use super::{Exit, input};
use crate::api::experiment::single_point;
use crate::api::{self, CompareOptions, Error, Result, Selection};
use crate::diagnostic::SeenWarnings;

/// Compare two systems, and explain a difference
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  imc equiv specification.imc design.aut -r branching
  imc equiv buffers.imc --left 'Row(3, put, get)' --right 'Buffer(0)'")]
pub struct EquivArguments {
    #[arg(value_name = "LEFT")]
    pub left_file: PathBuf,
    /// [default: the same file]
    #[arg(value_name = "RIGHT")]
    pub right_file: Option<PathBuf>,
    #[command(flatten)]
    pub flags: EquivFlags,
}

#[derive(clap::Args)]
pub struct EquivFlags {
    /// Take this term on the left, instead of `system`
    #[arg(long, value_name = "TERM")]
    pub left: Option<String>,
    /// Take this term on the right, instead of `system`
    #[arg(long, value_name = "TERM")]
    pub right: Option<String>,
    #[command(flatten)]
    pub relation: RelationFlags,
    /// Also compare the observables
    #[arg(long)]
    observe: bool,
    #[command(flatten)]
    input: ModelFlags,
    #[command(flatten)]
    pub search: SearchFlags,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(models: Models, flags: &EquivFlags, terminal: &Terminal) -> Result<Exit> {
    let EquivFlags { left, right, .. } = flags;
    if models.count() == 1 && left.is_none() && right.is_none() {
        return Err(Error::input("there is only one system to compare")
            .note("give a second file, or pick processes with `--left TERM` and `--right TERM`"));
    }
    let defines = single_point(&flags.input.defines)?;
    let files = input::read_all(models, &flags.input, terminal)?;
    let left = files[0].system_among(&files, Selection { process: left.clone(), defines: defines.clone() })?;
    let right = files[files.len() - 1].system_among(&files, Selection { process: right.clone(), defines })?;
    let mut seen = SeenWarnings::default();
    terminal.warn(&seen.only_new([left.warnings(), right.warnings()].concat()));

    let RelationFlags { relation, timelock, compositional } = flags.relation;
    let SearchFlags { closed, max_states } = flags.search;
    let options = CompareOptions { relation, timelock, closed, observe: flags.observe, compositional, max_states };
    let comparison = api::compare(&left, &right, &options, terminal)?;
    terminal.warn(&seen.only_new(comparison.warnings.clone()));
    if flags.json {
        terminal.print(comparison.json())?;
    } else {
        let verdict = if comparison.equivalent { "equivalent" } else { "not equivalent" };
        let explanation = comparison.explanation().map(|text| format!("\n{text}")).unwrap_or_default();
        terminal.print(format!(
            "{verdict} ({}{}){explanation}",
            relation.name(),
            if timelock { ", timelock" } else { "" }
        ))?;
    }
    Ok(if comparison.equivalent { Exit::Done } else { Exit::Refuted })
}
