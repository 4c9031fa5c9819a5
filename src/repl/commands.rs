//! The commands that start with a colon, and their help.

use crate::diagnostic::{Error, Result};
use crate::{cli, syntax};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Steps,
    Back,
    Trace,
    Random,
    Why,
    Graph,
    Load,
    Reload,
    Save,
    List,
    Set,
    Undo,
    /// One that the command line has too.
    Batch,
    Help,
    Quit,
}

/// A command's name, what follows it, and what it does.
pub struct Usage(pub Command, pub &'static str, pub &'static str, pub &'static str);

pub const COMMANDS: [Usage; 21] = [
    Usage(Command::Steps, "steps", "[all]", "list the steps of the current state again"),
    Usage(Command::Back, "back", "[N|all]", "go back one step, or N, or to the start"),
    Usage(Command::Trace, "trace", "", "show the steps taken so far"),
    Usage(Command::Random, "random", "[N]", "take one random step, or N"),
    Usage(Command::Why, "why", "N", "show the derivation of step N"),
    Usage(Command::Graph, "graph", "[FILE.dot]", "list the facts of the current state, or draw them for Graphviz"),
    Usage(Command::Load, "load", "FILE", "add the definitions of a file, and make its system current"),
    Usage(Command::Reload, "reload", "", "read the loaded files again"),
    Usage(Command::Save, "save", "FILE [--force]", "write the definitions to a file"),
    Usage(Command::List, "list", "[NAME…]", "show the definitions, or only these"),
    Usage(Command::Set, "set", "[NAME VALUE]", "show the settings, or change a setting or a constant"),
    Usage(Command::Undo, "undo", "", "take back the last line that changed anything"),
    Usage(Command::Batch, "check", "", "show the warnings, and run the assertions"),
    Usage(Command::Batch, "explore", "[T]", "build the transition system, and look for a deadlock"),
    Usage(Command::Batch, "minimise", "[T]", "build the smallest equivalent system"),
    Usage(Command::Batch, "equiv", "[T,] U", "compare two terms, or the current one with U"),
    Usage(Command::Batch, "simulate", "[T]", "plot the observables over time"),
    Usage(Command::Batch, "estimate", "[T]", "find the measures by simulation"),
    Usage(Command::Batch, "solve", "[T]", "find the measures by numerical analysis"),
    Usage(Command::Help, "help", "[COMMAND]", "show this list, or the options of a command"),
    Usage(Command::Quit, "quit", "", "leave, as Ctrl-D does"),
];

/// The command with this name, or the only one whose name begins so.
pub fn find(word: &str) -> Result<&'static Usage> {
    let word = match word {
        "minimize" => "minimise",
        "exit" => "quit",
        "" | "?" => "help",
        _ => word,
    };
    let fitting: Vec<_> = COMMANDS.iter().filter(|usage| usage.1.starts_with(word)).collect();
    match fitting[..] {
        [only] => Ok(only),
        [] => {
            let hint = match syntax::closest(word, COMMANDS.iter().map(|usage| usage.1)) {
                Some(name) => format!("did you mean `:{name}`?"),
                None => "`:help` lists the commands".to_owned(),
            };
            Err(Error::input(format!("unknown command `:{word}`")).note(hint))
        }
        _ => {
            let names: Vec<_> = fitting.iter().map(|usage| format!("`:{}`", usage.1)).collect();
            Err(Error::input(format!("`:{word}` could be {}", names.join(" or "))))
        }
    }
}

/// The error for a line that is no term, if it is a command without its colon. A `defined` name is not taken for one.
pub fn without_colon(line: &str, defined: &[String]) -> Option<Error> {
    let line = line.trim_end_matches(';').trim_end_matches("()");
    let (word, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    let name = match &*word.to_lowercase() {
        "h" | "?" | "man" | "commands" => "help",
        "q" | "exit" | "bye" | "\\q" => "quit",
        "ls" => "list",
        "minimize" => "minimise",
        other => COMMANDS.iter().find(|usage| usage.1 == other)?.1,
    };
    let goes_on_as_term =
        rest.trim_start().starts_with(['+', '|', '!', '?', '=']) || name == "set" && rest.contains('~');
    (!goes_on_as_term && !defined.iter().any(|it| it == word)).then(|| {
        Error::input("a command starts with a colon").note(format!("write `{}`", format!(":{name} {rest}").trim_end()))
    })
}

impl Usage {
    fn form(&self) -> String {
        format!(":{} {}", self.1, self.2).trim_end().to_owned()
    }

    pub fn help(&self) -> String {
        let options = (self.0 == Command::Batch).then(|| {
            let mut definition = cli::definition(self.1).help_template("\n{options}");
            definition.render_help().to_string().trim_end().to_owned() + "\n"
        });
        self.line() + &options.unwrap_or_default()
    }

    fn line(&self) -> String {
        format!("  {:22} {}\n", self.form(), self.3)
    }

    /// The error for arguments that this command does not take.
    pub fn misused(&self) -> Error {
        Error::input(format!("the form of this command is `{}`", self.form()))
    }
}

pub fn help() -> String {
    let entries = "  proc P = a.(2).P       a declaration, which replaces any of the same name
  P | P                  a term, which becomes the current one
  2                      take the step with this number; `2b` also picks its outcome
";
    let options =
        "\nThe commands from :check to :solve take their usual options, as in `:simulate --time 10 --runs 100`.
Without a term T they work on the current state. A command's name can be cut short.\n";
    entries.to_owned() + "\n" + &COMMANDS.iter().map(Usage::line).collect::<String>() + options
}
