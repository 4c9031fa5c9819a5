//! `imc repl`, and the other commands as a session runs them.

use std::path::{Path, PathBuf};

use clap::{FromArgMatches, Subcommand};

use super::terminal::Terminal;
use super::{Command, Exit};
use crate::api::experiment::{Define, single_point};
use crate::api::{Result, Specification};

/// Step through terms, and run the other commands on them. This is also what `imc` alone does
#[derive(clap::Args, Default)]
#[command(after_help = "\
Examples:
  imc repl queue.imc -D K=2
  echo ':equiv a.0 | b.0, a.b.0 + b.a.0' | imc")]
pub struct Arguments {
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

pub fn run(repl: Repl, arguments: &Arguments, terminal: &Terminal) -> Result<Exit> {
    repl(arguments.file.as_deref(), &arguments.with, &single_point(&arguments.defines)?, terminal)
}

/// What a session lends to a command.
pub struct Session {
    /// It stands in for the file `-`.
    pub specification: Specification,
    /// Of a line, for charts.
    pub width: usize,
}

fn commands() -> clap::Command {
    let in_session = |command: clap::Command| {
        let usage = format!(":{} [TERM] [OPTIONS]", command.get_name());
        let hidden = |arg: clap::Arg| if arg.is_positional() { arg.hide(true) } else { arg };
        command.override_usage(usage).after_help(None).mut_args(hidden)
    };
    Command::augment_subcommands(clap::Command::new("imc").no_binary_name(true)).mut_subcommands(in_session)
}

/// The arguments of the command with this name.
pub fn definition(name: &str) -> clap::Command {
    commands().find_subcommand(name).expect("a session names only commands that exist").clone()
}

/// Runs the command that `words` give, which shows its own results and errors.
pub fn run_in(session: Session, words: &[String], terminal: &Terminal) -> Exit {
    let terminal = terminal.in_session(session);
    let outcome = match commands().try_get_matches_from(words).and_then(|found| Command::from_arg_matches(&found)) {
        Ok(command) => command.run(&terminal),
        Err(help) if !help.use_stderr() => terminal.print(help.to_string().trim_end()).map(|()| Exit::Done),
        Err(error) => {
            terminal.tell(error.to_string().trim_end());
            Ok(Exit::BadInput)
        }
    };
    terminal.clear_progress();
    outcome.unwrap_or_else(|error| terminal.error(&error))
}
