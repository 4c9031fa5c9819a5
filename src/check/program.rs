//! A file with all that it imports.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::loader::{Loader, Module, locate};
use super::names::Space;
use crate::diagnostic::{Error, Result, Sources};
use crate::syntax::{self, Declaration, DeclarationKind, Name};

/// The declarations of a file and of its imports. Each module is taken once, however many ways lead to it, so
/// modules may import each other.
#[derive(Clone, Debug, Default)]
pub struct Program {
    pub(super) items: Vec<(Arc<Declaration>, Origin)>,
    loaded: Vec<Module>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Origin {
    #[default]
    Own,
    File,
    Standard,
}

impl Program {
    /// The program in `text`. Its imports are looked for in the working directory.
    pub fn parse(sources: &mut Sources, name: &str, text: &str, loader: &dyn Loader) -> Result<Self> {
        let declarations = syntax::parse_file(sources, name, text)?;
        Self::from_syntax(sources, declarations, loader)
    }

    pub fn from_syntax(sources: &mut Sources, declarations: Vec<Declaration>, loader: &dyn Loader) -> Result<Self> {
        let mut program = Self::default();
        program.extend(sources, declarations, None, loader)?;
        Ok(program)
    }

    /// Adds all the declarations of one more file, even if it has been imported before. Its imports are looked for in
    /// `folder`, or else in the working directory.
    pub fn include(
        &mut self,
        sources: &mut Sources,
        name: &str,
        text: &str,
        folder: Option<&Path>,
        loader: &dyn Loader,
    ) -> Result<()> {
        let declarations = syntax::parse_file(sources, name, text)?;
        let itself = folder.zip(Path::new(name).file_name()).and_then(|(at, file)| loader.canonical(&at.join(file)));
        if let Some(itself) = itself {
            let is_itself = |file| loader.canonical(Path::new(sources.name(file))).is_some_and(|path| path == itself);
            if self.loaded.contains(&Module::File(itself.clone())) {
                self.items.retain(|(declaration, origin)| *origin != Origin::File || !is_itself(declaration.span.file));
            }
            self.loaded.push(Module::File(itself));
        }
        self.extend(sources, declarations, folder, loader)
    }

    /// This program with more declarations. Each replaces any that it already has of the same name, and a `system` or
    /// `horizon` replaces the old one.
    pub fn with(&self, sources: &mut Sources, declarations: Vec<Declaration>, loader: &dyn Loader) -> Result<Self> {
        let mut added = Self { items: Vec::new(), loaded: self.loaded.clone() };
        added.extend(sources, declarations, None, loader)?;
        let replaced: rustc_hash::FxHashSet<_> = added.items.iter().filter_map(key).collect();
        let kept = self.items.iter().filter(|item| key(item).is_none_or(|key| !replaced.contains(&key)));
        Ok(Self { items: kept.chain(&added.items).cloned().collect(), loaded: added.loaded.clone() })
    }

    /// The program's own declarations, its `import` lines among them, as [`syntax::print_file`] takes them.
    pub fn declarations(&self) -> impl Iterator<Item = &Declaration> {
        self.items.iter().filter(|item| item.1 == Origin::Own).map(|item| &*item.0)
    }

    /// The declarations that come from imports.
    pub fn imported(&self) -> impl Iterator<Item = &Declaration> {
        self.items.iter().filter(|item| item.1 != Origin::Own).map(|item| &*item.0)
    }

    fn extend(
        &mut self,
        sources: &mut Sources,
        declarations: Vec<Declaration>,
        folder: Option<&Path>,
        loader: &dyn Loader,
    ) -> Result<()> {
        let mut files = VecDeque::from([(declarations, Origin::Own, folder.unwrap_or(Path::new("")).to_owned())]);
        let mut errors = Vec::new();
        while let Some((declarations, origin, folder)) = files.pop_front() {
            for declaration in declarations {
                if let DeclarationKind::Import(path) = &declaration.kind {
                    match self.import(sources, path, &folder, loader) {
                        Ok(file) => files.extend(file),
                        Err(error) => errors.extend_from_slice(error.diagnostics()),
                    }
                }
                if origin == Origin::Own || is_exported(&declaration) {
                    self.items.push((Arc::new(declaration), origin));
                }
            }
        }
        if errors.is_empty() { Ok(()) } else { Err(Error::several(errors)) }
    }

    /// The declarations and folder of a module, unless it has been loaded before.
    fn import(
        &mut self,
        sources: &mut Sources,
        name: &Name,
        folder: &Path,
        loader: &dyn Loader,
    ) -> Result<Option<(Vec<Declaration>, Origin, PathBuf)>> {
        let (module, path) = locate(name, folder, loader)?;
        if self.loaded.contains(&module) {
            return Ok(None);
        }
        self.loaded.push(module.clone());
        let (text, origin) = match module {
            Module::Standard(_, text) => (text.to_owned(), Origin::Standard),
            Module::File(_) => (loader.read(&path).map_err(|error| error.at(name.span))?, Origin::File),
        };
        let declarations = syntax::parse_file(sources, &path.to_string_lossy(), &text)?;
        Ok(Some((declarations, origin, path.parent().unwrap_or(folder).to_owned())))
    }
}

fn is_exported(declaration: &Declaration) -> bool {
    matches!(Space::of(declaration), Some(Space::Value | Space::Process | Space::Type))
}

/// What two declarations have in common if one replaces the other. A standard one is only ever hidden.
fn key((declaration, origin): &(Arc<Declaration>, Origin)) -> Option<(Option<Space>, &str)> {
    match &declaration.kind {
        _ if *origin == Origin::Standard => None,
        DeclarationKind::System(_) => Some((None, "system")),
        DeclarationKind::Horizon(_) => Some((None, "horizon")),
        DeclarationKind::Samples(_) => Some((None, "samples")),
        _ => Some((Space::of(declaration), &declaration.name()?.text)),
    }
}
