//! The line editor of a terminal: history, completion, highlighting and input over several lines.

use std::borrow::Cow;
use std::path::PathBuf;

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{CompletionType, Config, Context};

use super::commands::{self, COMMANDS, Verb};
use super::input::{InputLine, goes_on};
use crate::check;
use crate::diagnostic::{Error, Result};
use crate::sort::ColdSort;
use crate::syntax::{self, Highlight};

const HISTORY_LINES: usize = 2000;
/// Longer input is not coloured, as that is done again at every key.
const HIGHLIGHTED_BYTES: usize = 20_000;
const KEYWORDS: &str = "action assert branching chan clock congruence const deadlock deadlock_free edge else false hide \
    horizon import keep match measure module node observe pattern prob proc rename replicate rule shared strong system take then \
    token true unless weak when where";

pub struct Editor {
    editor: rustyline::Editor<Helper, FileHistory>,
    history: Option<PathBuf>,
}

impl Editor {
    pub fn new(colour: bool) -> Result<Self> {
        let config = Config::builder().completion_type(CompletionType::List).max_history_size(HISTORY_LINES);
        let mut editor = config.and_then(|config| rustyline::Editor::with_config(config.build())).map_err(unusable)?;
        editor.set_helper(Some(Helper { colour, names: Vec::new(), paths: FilenameCompleter::new() }));
        // A session works without its history, so failures to read or write that are passed over.
        let history = history_file().filter(|file| file.parent().is_some_and(|at| std::fs::create_dir_all(at).is_ok()));
        history.as_ref().map(|file| editor.load_history(file));
        Ok(Self { editor, history })
    }

    pub fn width(&mut self) -> Option<usize> {
        self.editor.dimensions().map(|(columns, _)| usize::from(columns)).filter(|&columns| columns > 0)
    }

    /// Reads one entry, and completes the given names in it.
    pub fn read(&mut self, prompt: &str, names: Vec<String>) -> Result<InputLine> {
        let helper = self.editor.helper_mut().expect("the editor was made with one");
        helper.names = names;
        let styled = if helper.colour { paint(prompt, "1;32") } else { prompt.to_owned() };
        match self.editor.readline(&(prompt, &styled)) {
            Ok(text) => {
                if self.editor.add_history_entry(text.trim_end()).unwrap_or(false) {
                    self.history.as_ref().map(|file| self.editor.append_history(file));
                }
                Ok(InputLine::Text(text))
            }
            Err(ReadlineError::Interrupted) => Ok(InputLine::Cancelled),
            Err(ReadlineError::Io(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                Ok(InputLine::Cancelled)
            }
            Err(ReadlineError::Eof) => Ok(InputLine::End),
            Err(error) => Err(unusable(error)),
        }
    }
}

fn unusable(error: ReadlineError) -> Error {
    Error::input(format!("cannot use the terminal: {error}"))
}

/// The file `imc/history` in the user's data directory.
fn history_file() -> Option<PathBuf> {
    let folder = |variable| std::env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute());
    let usual = || match std::env::consts::OS {
        "windows" => folder("APPDATA"),
        "macos" => Some(folder("HOME")?.join("Library/Application Support")),
        _ => Some(folder("HOME")?.join(".local/share")),
    };
    Some(folder("XDG_DATA_HOME").or_else(usual)?.join("imc").join("history"))
}

fn paint(text: &str, style: &str) -> String {
    format!("\x1b[{style}m{text}\x1b[0m")
}

struct Helper {
    colour: bool,
    names: Vec<String>,
    paths: FilenameCompleter,
}

impl rustyline::Helper for Helper {}

impl rustyline::hint::Hinter for Helper {
    type Hint = String;
}

impl Validator for Helper {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(if goes_on(context.input()) { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl Helper {
    /// The words that can stand after `before`, or `None` where a path stands.
    fn words(&self, before: &str, word: &str) -> Option<Vec<String>> {
        let last = before.split_whitespace().next_back().unwrap_or("");
        let name = before.trim_start().strip_prefix(':').map(|rest| rest.split_whitespace().next().unwrap_or(""));
        let verb = name.and_then(|name| commands::find(name).ok()).map(|command| command.verb);
        let names = self.names.iter().cloned();
        let command_names = COMMANDS.iter().map(|command| command.name.to_owned());
        Some(match verb {
            Some(Verb::Help) => command_names.collect(),
            _ if before.trim_start() == ":" => command_names.collect(),
            Some(Verb::Load | Verb::Save | Verb::Graph) => return None,
            Some(Verb::Job(_)) if ["-o", "--output", "--plot", "--trace"].contains(&last) => return None,
            Some(Verb::Job(kind)) if word.starts_with('-') => super::jobs::options(kind),
            Some(Verb::Set) => super::settings::NAMES.iter().map(|name| name.to_string()).chain(names).collect(),
            Some(Verb::List) => names.collect(),
            _ if before.ends_with("import \"std/") => {
                check::standard_modules().iter().map(|m| m.0.to_owned()).collect()
            }
            _ if before.rsplit_once("import \"").is_some_and(|(_, path)| !path.contains('"')) => return None,
            _ if word.is_empty() => names.collect(),
            _ => names.chain(KEYWORDS.split(' ').chain(check::builtin_names()).map(str::to_owned)).collect(),
        })
    }
}

impl Completer for Helper {
    type Candidate = Pair;

    fn complete(&self, line: &str, at: usize, _: &Context) -> rustyline::Result<(usize, Vec<Pair>)> {
        let typed = &line[..at];
        let start = match typed.rfind(" -") {
            Some(space) if typed.starts_with(':') && !typed[space + 1..].contains(' ') => space + 1,
            _ => typed.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_' || c == '\'').len(),
        };
        let (before, word) = typed.split_at(start);
        let path_begun = typed.rsplit_once(' ').is_some_and(|(before, _)| self.words(before, "").is_none());
        let Some(mut words) = self.words(before, word).filter(|_| !(path_begun && typed.starts_with(':'))) else {
            return self.paths.complete_path(line, at);
        };
        words.retain(|candidate| candidate.starts_with(word));
        words.cold_sort_by(Ord::cmp);
        words.dedup();
        Ok((start, words.into_iter().map(|word| Pair { display: word.clone(), replacement: word }).collect()))
    }
}

impl Highlighter for Helper {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        if !self.colour || line.len() > HIGHLIGHTED_BYTES {
            return line.into();
        }
        let Some(rest) = line.strip_prefix(':') else { return highlight(line).into() };
        let (name, rest) = rest.split_at(rest.find(char::is_whitespace).unwrap_or(rest.len()));
        let verb = commands::find(name).ok().map(|command| command.verb);
        let rest = if matches!(verb, Some(Verb::Job(_))) { highlight(rest) } else { rest.to_owned() };
        (paint(&line[..=name.len()], if verb.is_some() { "1;34" } else { "0" }) + &rest).into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        self.colour && kind != CmdKind::MoveCursor
    }
}

/// `.imc` text in colour.
pub fn highlight(text: &str) -> String {
    let mut painted = String::new();
    let mut done = 0;
    for (range, class) in syntax::highlight(text) {
        let style = match class {
            Highlight::Name => continue,
            _ if range.start < done => continue,
            Highlight::Keyword => "35",
            Highlight::Number => "33",
            Highlight::Text => "32",
            Highlight::Comment => "2",
            Highlight::Operator => "36",
            Highlight::Invalid => "31",
        };
        painted += &text[done..range.start];
        done = range.end;
        painted += &paint(&text[range], style);
    }
    painted + &text[done..]
}
