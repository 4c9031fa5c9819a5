//! The lines that change or show the definitions and the settings.

use std::rc::Rc;

use rand::SeedableRng;

use super::workspace::missing_names;
use super::{INPUT, Note, Session, UndoPoint, editor, settings};
use crate::api::Start;
use crate::check::{Disk, Program};
use crate::cli::{Exit, Job};
use crate::diagnostic::{Error, Result};
use crate::random::Rng;
use crate::syntax::{self, Declaration, DeclarationKind};

fn is_assertion(declaration: &Declaration) -> bool {
    matches!(declaration.kind, DeclarationKind::Assert { .. })
}

/// What `:list` knows a declaration by.
fn name(declaration: &Declaration) -> Option<&str> {
    match declaration.kind {
        DeclarationKind::System(_) => Some("system"),
        DeclarationKind::Horizon(_) => Some("horizon"),
        DeclarationKind::DiscreteTime => Some("discrete"),
        _ => declaration.name().map(|name| &*name.text),
    }
}

impl Session<'_> {
    pub(super) fn adopt(&mut self, program: Program) -> Result<()> {
        let walked = self.now.walk.as_ref().is_some_and(|walk| walk.steps() > 0);
        if !self.now.adopt(program)? {
            self.notes.push(Note::CurrentTerm("the current term does not fit the new definitions, and is dropped"));
        } else if walked {
            self.notes.push(Note::CurrentTerm("the current term is back at its start"));
        }
        Ok(())
    }

    fn add<'d>(&mut self, declarations: impl IntoIterator<Item = &'d Declaration>) -> Result<()> {
        let declarations = declarations.into_iter().cloned().collect();
        let program = self.now.program.with(&mut self.sources, declarations, &Disk)?;
        self.adopt(program)
    }

    /// Adds declarations. Those that lack only a name are held, so that definitions which call each other can be
    /// typed one by one.
    pub(super) fn declare(&mut self, text: &str) -> Result<String> {
        let before = self.now.clone();
        let typed = syntax::parse_file(&mut self.sources, INPUT, text)?;
        let is_retyped = |held: &Declaration| name(held).is_some() && typed.iter().any(|it| name(it) == name(held));
        let mut added = std::mem::take(&mut self.now.held);
        // `retain` copies all that it looks at, which would then not be shared with the history.
        if added.iter().any(|held| is_retyped(held)) {
            added.retain(|held| !is_retyped(held));
        }
        let waiting = added.len();
        added.extend(typed.iter().cloned().map(Rc::new));
        if let Err(error) = self.add(added.iter().map(Rc::as_ref)) {
            let missing = missing_names(&error).ok_or(error)?;
            self.note(format!("waiting for a definition of {}; an empty line gives up", missing.join(", ")));
            let kept = if waiting > 0 && self.add(&typed).is_ok() { waiting } else { added.len() };
            let adopted = added.split_off(kept);
            self.now.held = std::mem::replace(&mut added, adopted);
        }

        if added.iter().any(|it| is_assertion(it)) {
            let is_new = |it: &Declaration| !is_assertion(it) || added.iter().any(|new| new.span == it.span);
            let program = self.now.only(&mut self.sources, is_new)?;
            let start = Start { warned: self.warned.clone(), ..Start::default() };
            if self.run_job(&Job::Check(Default::default()), &program, start).0 != Exit::Done {
                self.now = before;
                self.notes.clear();
                return Ok(String::new());
            }
        }
        let known = |wanted: &&str| before.declarations().any(|it| name(it) == Some(wanted));
        let (old, new): (Vec<_>, Vec<_>) = added.iter().filter_map(|it| name(it)).partition(known);
        let lines = [("defined", new), ("redefined", old)].into_iter().filter(|(_, names)| !names.is_empty());
        let heading = lines.map(|(verb, names)| format!("{verb} {}\n", names.join(", "))).collect();
        if !added.iter().any(|it| matches!(it.kind, DeclarationKind::System(_))) {
            return Ok(heading);
        }
        self.now.select(None)?;
        self.announce(heading)
    }

    /// Drops the declarations that are held, and says what they lack.
    pub(super) fn give_up(&mut self) -> Result<()> {
        let held = std::mem::take(&mut self.now.held);
        if held.is_empty() {
            return Ok(());
        }
        // The lines that were only held leave nothing to undo.
        let only_held = |UndoPoint { line, before }: &UndoPoint| {
            syntax::starts_declaration(line) && Rc::ptr_eq(&before.program, &self.now.program)
        };
        while self.history.last().is_some_and(only_held) {
            self.history.pop();
        }
        self.continuable = false;
        let failure = self.add(held.iter().map(Rc::as_ref)).map(|()| String::new());
        self.report(failure)
    }

    pub(super) fn list(&self, names: &str) -> Result<String> {
        let mut chosen: Vec<_> = self.now.program.declarations().filter(|_| names.is_empty()).collect();
        for wanted in names.split([' ', ',']).filter(|wanted| !wanted.is_empty()) {
            let before = chosen.len();
            chosen.extend(self.now.declarations().filter(|it| name(it) == Some(wanted)));
            if chosen.len() == before {
                let error = Error::input(format!("`{wanted}` is not defined"));
                let other = syntax::closest(wanted, self.now.declarations().filter_map(name));
                return Err(other
                    .into_iter()
                    .fold(error, |error, other| error.note(format!("did you mean `{other}`?"))));
            }
        }
        Ok(match syntax::print_file(chosen) {
            text if text.trim().is_empty() => "nothing is defined\n".to_owned(),
            text if self.terminal.has_colour() => editor::highlight(&text),
            text => text,
        })
    }

    /// `:set NAME VALUE`. With `=` between them, a constant comes before a setting of the same name.
    pub(super) fn set(&mut self, text: &str) -> Result<String> {
        let model = &self.now.checked.model;
        if text.is_empty() {
            let constants = model.constants.iter().map(|it| format!("  {} = {}\n", it.name, model.show(&it.value)));
            return Ok(self.now.settings.show() + &constants.collect::<String>());
        }
        let (name, rest) = text.split_at(text.find([' ', '\t', '=']).unwrap_or(text.len()));
        let assigned = rest.trim_start().strip_prefix('=');
        let value = assigned.unwrap_or(rest).trim();
        if !settings::NAMES.contains(&name) || assigned.is_some() && model.constants.iter().any(|it| *it.name == *name)
        {
            self.set_constant(name, value)?;
            return self.announce(String::new());
        }
        self.now.settings.set(name, value)?;
        if name == "seed" {
            self.rng = Rng::seed_from_u64(self.now.settings.seed.unwrap_or_else(rand::random));
        }
        if name == "closed" && self.now.walk.is_some() { self.arrive() } else { Ok(String::new()) }
    }

    pub(super) fn set_constant(&mut self, name: &str, value: &str) -> Result<()> {
        let mut declare = |value: &str| {
            let declaration = self.now.constant(&mut self.sources, name, value)?;
            self.add([&declaration])
        };
        // As with `-D`, `1e6` is an `int` if the model needs one.
        let whole = value.parse::<f64>().ok().filter(|x| x.fract() == 0.0 && x.abs() < i64::MAX as f64);
        declare(value).or_else(|error| whole.map_or(Err(error), |whole| declare(&whole.to_string())))
    }
}
