//! `:load`, `:reload` and `:save`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::Session;
use super::jobs::next_word;
use crate::api;
use crate::check::{self, Disk, Program, Request};
use crate::cli::Destination;
use crate::diagnostic::{Error, Result, Span};
use crate::import::Importer;
use crate::sort::ColdSort;
use crate::syntax::{self, Declaration, DeclarationKind};

/// What `:save` does with a file that this session has not written.
#[derive(Clone, Copy, PartialEq)]
pub enum ExistingFile {
    Refuse,
    /// Replaces it, and keeps it under another name.
    BackUp,
}

/// A path as it was typed: in quotes, or else all of the text. `~` is the home directory.
pub fn path(text: &str) -> Result<PathBuf> {
    let mut rest = text;
    let word = next_word(&mut rest)?.filter(|_| rest.trim().is_empty()).unwrap_or(text.to_owned());
    Ok(match word.strip_prefix("~/").zip(std::env::home_dir()) {
        Some((below, home)) => home.join(below),
        None => word.into(),
    })
}

/// Whether a declaration says what to do with a model, and is not one of its parts.
fn is_question(declaration: &Declaration) -> bool {
    use DeclarationKind::*;
    matches!(declaration.kind, System(_) | Observe { .. } | Measure { .. } | Horizon(_) | DiscreteTime | Assert { .. })
}

/// The declaration, with any file that it imports from `folder` named as `rename` says.
fn relocated(declaration: &Declaration, folder: &Path, rename: impl Fn(PathBuf) -> PathBuf) -> Declaration {
    let mut declaration = declaration.clone();
    if let DeclarationKind::Import(name) = &mut declaration.kind
        && let Some(file) =
            ["", ".imc"].map(|end| folder.join(format!("{}{end}", name.text))).into_iter().find(|it| it.is_file())
    {
        name.text = rename(file).to_string_lossy().into();
    }
    declaration
}

fn names<'a>(declarations: impl Iterator<Item = &'a Declaration>) -> HashSet<&'a str> {
    declarations.filter_map(|it| Some(&*it.name()?.text)).collect()
}

/// Whether a file that can stand alone might mean something else beside the `earlier` definitions. Those could take
/// over one of its actions or ports, a built-in function, or a name that it imports.
fn would_capture(earlier: &Program, file: &Program) -> bool {
    let text = syntax::print_file(file.declarations().chain(file.imported()));
    let words: HashSet<_> = syntax::highlight(&text).into_iter().map(|(range, _)| &text[range]).collect();
    let own = names(file.declarations());
    let imported = names(file.imported());
    let known = |declaration: &Declaration| {
        file.imported().any(|it| syntax::print_file([it]) == syntax::print_file([declaration]))
    };
    let captures = |declaration: &Declaration| {
        let Some(name) = declaration.name().map(|name| &*name.text) else { return false };
        let is_value = match &declaration.kind {
            DeclarationKind::Const { ty, .. } => ty.is_some(),
            DeclarationKind::Function { .. } => check::builtin_names().any(|builtin| builtin == name),
            kind => matches!(kind, DeclarationKind::Channel { .. }),
        };
        words.contains(name)
            && !own.contains(name)
            && if imported.contains(name) { !known(declaration) } else { is_value }
    };
    earlier.declarations().chain(earlier.imported()).any(captures) && check::check(file, &Request::default()).is_ok()
}

/// The names that both declare, as a list.
fn replaced(earlier: &Program, file: &Program) -> String {
    let mut both: Vec<_> = names(earlier.declarations()).intersection(&names(file.declarations())).copied().collect();
    both.cold_sort_by(Ord::cmp);
    both.join(", ")
}

impl Session<'_> {
    /// Adds a file's declarations, in place of any that came from it before. The questions of other files go too if
    /// it has a `system`. Gives whether it has one.
    pub(super) fn load(&mut self, path: &Path) -> Result<bool> {
        let first = self.sources.count();
        let same = |other: &Path| {
            other == path || other.canonicalize().is_ok_and(|it| path.canonicalize().is_ok_and(|own| own == it))
        };
        let with = self.model_files.split_first().filter(|(file, _)| same(file)).map_or(&[][..], |(_, with)| with);
        let (alone, warnings) = api::read_program(&mut self.sources, path, with, self.terminal)?;
        let texts = first..self.sources.count();
        self.warn(warnings);
        let folder = |it: &Declaration| Path::new(self.sources.name(it.span.file)).parent().unwrap_or(Path::new(""));
        let declarations: Vec<_> = alone.declarations().map(|it| relocated(it, folder(it), |file| file)).collect();
        let has_system = declarations.iter().any(|it| matches!(it.kind, DeclarationKind::System(_)));

        let files = self.now.files.clone();
        let stays =
            |declaration: &Declaration| match files.iter().find(|file| file.1.contains(&declaration.span.file.0)) {
                Some((file, _)) => !(same(file) || has_system && is_question(declaration)),
                None => declaration.span != Span::default(),
            };
        let rest = self.now.only(&mut self.sources, stays).ok().filter(|rest| !would_capture(rest, &alone));
        let together = rest.and_then(|rest| {
            let program = rest.with(&mut self.sources, declarations.clone(), &Disk).ok()?;
            self.adopt(program).ok().map(|()| replaced(&rest, &alone))
        });
        if let Some(names) = together {
            if !names.is_empty() {
                self.note(format!("this replaces the earlier {names}"));
            }
            self.now.files.retain(|(file, _)| !same(file));
        } else {
            let others = self.now.program.declarations().any(stays);
            let fresh = Program::from_syntax(&mut self.sources, declarations, &Disk);
            fresh.and_then(|program| self.adopt(program)).or_else(|_| self.adopt(alone))?;
            self.now.files.clear();
            if others {
                self.note(
                    "the earlier definitions do not fit with this file, and are dropped; `:undo` brings them back",
                );
            }
        }
        self.now.files.push((path.to_owned(), texts));
        Ok(has_system)
    }

    pub(super) fn reload(&mut self) -> Result<()> {
        if self.now.files.is_empty() {
            return Err(Error::input("no file has been loaded"));
        }
        self.now.files.clone().iter().try_for_each(|(path, _)| self.load(path).map(drop))
    }

    /// Writes the declarations, and the current term if there is no `system`.
    pub(super) fn save(&mut self, path: &Path, existing: ExistingFile) -> Result<String> {
        let folder =
            std::path::absolute(path).ok().and_then(|path| path.parent()?.canonicalize().ok()).unwrap_or_default();
        let from_there = |file: PathBuf| {
            let file = file.canonicalize().unwrap_or(file);
            file.strip_prefix(&folder).unwrap_or(&file).to_owned()
        };
        let mut declarations: Vec<_> =
            self.now.program.declarations().map(|it| relocated(it, Path::new(""), from_there)).collect();
        let term = self.now.term.as_ref().filter(|_| self.now.checked.model.system.is_none());
        declarations
            .extend(term.map(|term| Declaration::new(term.span, DeclarationKind::System(syntax::Term::clone(term)))));
        if declarations.is_empty() {
            return Err(Error::input("there is nothing to save"));
        } else if path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("aut") || it.to_str().and_then(Importer::for_extension).is_some())
        {
            return Err(Error::input("`:save` writes the `.imc` language").note("the file's name should end in .imc"));
        }
        let text = syntax::print_file(&declarations);
        let mut report = format!("saved {}", path.display());
        let ours = |old: Vec<u8>| {
            old == text.as_bytes() || self.saved.iter().any(|(file, saved)| file == path && saved.as_bytes() == old)
        };
        if path.is_file() && !std::fs::read(path).is_ok_and(ours) {
            if existing == ExistingFile::Refuse {
                let hint = "give another name, or add `--force`, which keeps the old file as a backup";
                return Err(Error::input(format!("`{}` exists already", path.display())).note(hint));
            }
            report += &format!("; the old file is {}", back_up(path)?.display());
        }
        write(path, &text)?;
        self.saved.push((path.to_owned(), text));
        Ok(report + "\n")
    }
}

pub fn write(path: &Path, text: &str) -> Result<()> {
    Destination::new(path)?.write(|out| out.write_all(text.as_bytes()))
}

/// Copies a file to the first of `FILE.bak`, `FILE.bak2` … that is free.
fn back_up(path: &Path) -> Result<PathBuf> {
    let name = |n: usize| {
        PathBuf::from(format!("{}.bak{}", path.display(), if n == 1 { String::new() } else { n.to_string() }))
    };
    let backup = (1..).map(name).find(|backup| backup.symlink_metadata().is_err()).expect("some name is free");
    match std::fs::copy(path, &backup) {
        Ok(_) => Ok(backup),
        Err(error) => Err(Error::input(format!("cannot keep `{}` as a backup: {}", path.display(), error.kind()))),
    }
}
