//! The actions that a term can show, as far as its text tells.

use std::rc::Rc;
use std::sync::Arc;

use indexmap::IndexMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::tree::{PepaKind, PepaTerm};
use crate::diagnostic::Span;
use crate::limits;

/// Actions, each with a place where it is done. What is hidden is `tau`.
pub type Alphabet = IndexMap<Arc<str>, Span>;

#[derive(Default)]
pub struct Alphabets<'a> {
    pub bodies: FxHashMap<&'a str, &'a PepaTerm>,
    /// By the place of a hiding. One that is being worked out has nothing to add to itself.
    of_hidings: FxHashMap<Span, Rc<Alphabet>>,
    /// The actions that any of those hides.
    pub hidden: FxHashSet<Arc<str>>,
}

impl<'a> Alphabets<'a> {
    pub fn of(&mut self, term: &'a PepaTerm) -> Alphabet {
        let mut alphabet = Alphabet::new();
        let mut seen = FxHashSet::default();
        let mut open = vec![term];
        while let Some(term) = open.pop() {
            match &term.kind {
                PepaKind::Constant(name) if seen.insert(&name.text) => open.extend(self.bodies.get(&*name.text)),
                PepaKind::Prefix(activity, _) => {
                    _ = alphabet.entry(activity.action.text.clone()).or_insert(activity.action.span)
                }
                PepaKind::Hiding(..) => {
                    for (action, span) in &*self.of_hiding(term) {
                        alphabet.entry(action.clone()).or_insert(*span);
                    }
                    continue;
                }
                _ => {}
            }
            open.extend(term.parts().into_iter().rev());
        }
        alphabet
    }

    fn of_hiding(&mut self, term: &'a PepaTerm) -> Rc<Alphabet> {
        let PepaKind::Hiding(body, actions) = &term.kind else { unreachable!("the term is a hiding") };
        if let Some(known) = self.of_hidings.get(&term.span) {
            return known.clone();
        }
        self.of_hidings.insert(term.span, Rc::default());
        let mut alphabet = limits::deeper(|| self.of(body));
        for action in actions {
            if alphabet.shift_remove(&action.text).is_some() {
                self.hidden.insert(action.text.clone());
                alphabet.entry("tau".into()).or_insert(action.span);
            }
        }
        let alphabet = Rc::new(alphabet);
        self.of_hidings.insert(term.span, alphabet.clone());
        alphabet
    }
}
