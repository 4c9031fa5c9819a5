//! Lexical scopes: what each name of an imported program means where it stands.

use std::sync::Arc;

use im::OrdMap;

use crate::diagnostic::Diagnostic;
use crate::syntax::{Name, closest};

/// The names of one kind. A later one hides an earlier, and a local one hides a global.
///
/// It is persistent, so a copy takes constant time. A block is left by going back to the copy that was made on entering
/// it, and a definition keeps a copy of the scope that it was written in.
#[derive(Clone)]
pub struct LexicalScope<T> {
    globals: OrdMap<Arc<str>, T>,
    locals: OrdMap<Arc<str>, T>,
}

impl<T> Default for LexicalScope<T> {
    fn default() -> Self {
        Self { globals: OrdMap::new(), locals: OrdMap::new() }
    }
}

impl<T: Clone> LexicalScope<T> {
    /// Adds a global name.
    pub fn declare(&mut self, word: &Arc<str>, meaning: T) {
        self.globals.insert(word.clone(), meaning);
    }

    /// Adds a local name.
    pub fn bind(&mut self, word: &Arc<str>, meaning: T) {
        self.locals.insert(word.clone(), meaning);
    }

    pub fn local(&self, word: &str) -> Option<&T> {
        self.locals.get(word)
    }

    pub fn find(&self, word: &str) -> Option<&T> {
        self.local(word).or_else(|| self.globals.get(word))
    }

    /// The error for a name that is not found here. The `noun` says what it should have been.
    pub fn unknown(&self, noun: &str, name: &Name) -> Diagnostic {
        let error = Diagnostic::error(format!("unknown {noun} `{}`", name.text)).at(name.span);
        match closest(&name.text, self.globals.keys().chain(self.locals.keys()).map(|word| &**word)) {
            Some(other) => error.note(format!("did you mean `{other}`?")),
            None => error,
        }
    }
}
