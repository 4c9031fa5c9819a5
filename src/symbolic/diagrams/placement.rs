//! Terms over the variables in one order, as terms over them in another.

use rustc_hash::FxHashMap;

use super::term::{Form, Level, Operator, Term, Terms};
use crate::limits;

pub struct Placement {
    /// For each old level, from 1, the new one.
    pub levels: Vec<Level>,
    known: FxHashMap<Term, Term>,
}

impl Placement {
    pub fn new(levels: Vec<Level>) -> Self {
        Self { levels, known: FxHashMap::default() }
    }

    /// What belongs to each old level, by new level.
    pub fn arranged<T: Copy>(&self, items: &[T]) -> Vec<T> {
        let mut arranged = items.to_vec();
        self.levels.iter().zip(items).for_each(|(&level, &item)| arranged[level as usize - 1] = item);
        arranged
    }

    pub fn restored<T: Copy>(&self, items: &[T]) -> Vec<T> {
        self.levels.iter().map(|&level| items[level as usize - 1]).collect()
    }

    /// Conjunctions and sums become chains with their highest parts first, so that a residual leaves the rest untouched.
    pub fn import(&mut self, term: Term, old: &Terms, new: &mut Terms) -> Term {
        if let Some(&known) = self.known.get(&term) {
            return known;
        }
        let form = old.form(term);
        let imported = limits::deeper(|| match form {
            Form::Variable(level) => new.variable(self.levels[level as usize - 1]),
            Form::And(..) => self.chain(&conjuncts(term, old), old, new).fold(Term::TRUE, |all, it| new.and(it, all)),
            Form::Binary(Operator::Add, a, b) if old.is_exact([a, b]) => {
                self.chain(&summands(term, old), old, new).fold(Term::FALSE, |sum, it| new.add(it, sum))
            }
            Form::Assign(..) => {
                let own =
                    |(level, value): (Level, Term)| (self.levels[level as usize - 1], self.import(value, old, new));
                let mut all: Vec<(Level, Term)> = assignments(term, old).map(own).collect();
                all.sort_unstable();
                all.into_iter().fold(Term::FALSE, |rest, (level, value)| new.assign(level, value, rest))
            }
            _ => {
                let parts: Vec<Term> = old.parts(form).into_iter().map(|part| self.import(part, old, new)).collect();
                new.rebuild(form, &parts)
            }
        });
        self.known.insert(term, imported);
        imported
    }

    /// The lowest first.
    fn chain(&mut self, parts: &[Term], old: &Terms, new: &mut Terms) -> std::vec::IntoIter<Term> {
        let mut parts: Vec<Term> = parts.iter().map(|&part| self.import(part, old, new)).collect();
        parts.sort_unstable_by_key(|&part| (new.top(part), part));
        parts.into_iter()
    }
}

pub fn conjuncts(truth: Term, terms: &Terms) -> Vec<Term> {
    let mut seen = rustc_hash::FxHashSet::default();
    let mut pending = vec![truth];
    let mut all = Vec::new();
    while let Some(term) = pending.pop() {
        match terms.form(term) {
            _ if !seen.insert(term) => {}
            Form::And(a, b) => pending.extend([a, b]),
            _ => all.push(term),
        }
    }
    all
}

/// A part that comes twice is left whole the second time, so a doubled sum is not written out.
fn summands(sum: Term, terms: &Terms) -> Vec<Term> {
    let mut seen = rustc_hash::FxHashSet::default();
    let mut pending = vec![sum];
    let mut all = Vec::new();
    while let Some(term) = pending.pop() {
        match terms.form(term) {
            Form::Binary(Operator::Add, a, b) if terms.is_exact([a, b]) && seen.insert(term) => pending.extend([a, b]),
            _ => all.push(term),
        }
    }
    all
}

fn assignments<'a>(list: Term, terms: &'a Terms) -> impl Iterator<Item = (Level, Term)> + 'a {
    let mut rest = list;
    std::iter::from_fn(move || {
        let Form::Assign(level, value, next) = terms.form(rest) else { return None };
        rest = next;
        Some((level, value))
    })
}
