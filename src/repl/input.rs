//! Where entries come from: a terminal, or a pipe.

use std::collections::VecDeque;
use std::io::{BufRead, IsTerminal, Read};

use super::editor::Editor;
use crate::diagnostic::{Error, Result};
use crate::{cli, limits, syntax};

pub enum InputLine {
    Text(String),
    /// Ctrl-C at the prompt.
    Cancelled,
    Unreadable(Error),
    End,
}

pub struct LineReader {
    editor: Option<Editor>,
    /// Lines that have been read and not yet handed on.
    ahead: VecDeque<String>,
}

/// Whether an entry goes on in the next line. An empty line ends any.
pub fn goes_on(text: &str) -> bool {
    let last_is_empty = text.rsplit('\n').next().is_some_and(|line| line.trim().is_empty());
    let is_step = super::is_step(text.trim()) || syntax::is_offer(text);
    !last_is_empty && !is_command(text) && !is_step && syntax::is_incomplete(text)
}

fn is_command(text: &str) -> bool {
    text.trim_start().strip_prefix(':').is_some_and(|rest| !rest.starts_with(char::is_whitespace))
}

impl LineReader {
    pub fn new(colour: bool) -> Result<Self> {
        let editor = std::io::stdin().is_terminal().then(|| Editor::new(colour)).transpose()?;
        Ok(Self { editor, ahead: VecDeque::new() })
    }

    pub fn is_terminal(&self) -> bool {
        self.editor.is_some()
    }

    pub fn width(&mut self) -> Option<usize> {
        self.editor.as_mut()?.width()
    }

    /// The next entry. What is pasted into a terminal at once is taken line by line, as a pipe is.
    pub fn read(&mut self, prompt: &str, names: impl FnOnce() -> Vec<String>) -> Result<InputLine> {
        if let Some(editor) = self.editor.as_mut().filter(|_| self.ahead.is_empty()) {
            match cli::prompting(|| editor.read(prompt, names()))? {
                InputLine::Text(text) if text.contains('\n') && !is_declarations(&text) => {
                    self.ahead.extend(text.lines().map(str::to_owned));
                }
                line => return Ok(line),
            }
        }
        let mut text = match self.line()? {
            InputLine::Text(text) => text,
            other => return Ok(other),
        };
        while goes_on(&text) {
            match self.line()? {
                InputLine::Text(line) if is_command(&line) => {
                    self.ahead.push_front(line);
                    break;
                }
                InputLine::Text(line) => text = text + "\n" + &line,
                InputLine::End => break,
                other => return Ok(other),
            }
        }
        Ok(InputLine::Text(text))
    }

    fn line(&mut self) -> Result<InputLine> {
        if self.is_terminal() || !self.ahead.is_empty() {
            return Ok(self.ahead.pop_front().map_or(InputLine::End, InputLine::Text));
        }
        let mut bytes = Vec::new();
        let read = cli::waiting(|| std::io::stdin().lock().take(limits::MODEL_BYTES).read_until(b'\n', &mut bytes));
        match read.map_err(|error| Error::input(format!("cannot read the standard input: {}", error.kind())))? {
            0 => Ok(InputLine::End),
            size if size as u64 == limits::MODEL_BYTES => {
                Err(Error::input(format!("a line can have at most {} MiB", limits::MODEL_BYTES >> 20)))
            }
            _ => Ok(syntax::decode(&bytes)
                .map_or_else(InputLine::Unreadable, |text| InputLine::Text(text.trim_end().to_owned()))),
        }
    }
}

fn is_declarations(text: &str) -> bool {
    syntax::starts_declaration(text) && syntax::parse_file(&mut Default::default(), "", text).is_ok()
}
