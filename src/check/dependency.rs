//! Definitions that depend on each other: the order to take them in, and their cycles.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Checker;
use super::names::Global;
use super::scope::Scope;
use super::types::Type;
use crate::diagnostic::{Diagnostic, Span};
use crate::rows::CompressedRows;
use crate::scc::Sccs;
use crate::syntax::Name;

#[derive(Clone, Copy)]
pub enum Progress {
    /// With its place among the active definitions.
    Active(usize),
    /// With its type, and its [extent](Scope::extent).
    Done(Type, (usize, usize)),
}

impl<'a> Checker<'a> {
    /// The type and extent of a definition that is mentioned at `span`. It is checked now, if it has not been yet.
    pub(super) fn demand(
        &mut self,
        global: Global,
        name: &'a Name,
        span: Span,
        scope: Scope,
        check: impl FnOnce(&mut Self) -> Type,
    ) -> (Type, (usize, usize)) {
        match self.progress.get(&global) {
            Some(&Progress::Done(ty, extent)) => (ty, extent),
            Some(&Progress::Active(start)) => {
                if self.wants_errors() {
                    let cycle: Vec<_> = self.active[start..].iter().map(|name| &*name.text).collect();
                    let mut error = self_reference(&cycle).at(span);
                    if matches!(global, Global::Pattern(_)) {
                        error = error.note("for a path of any length, use a closure such as `Link+(a, b)`");
                    }
                    self.report(error);
                }
                (Type::ERROR, (0, 0))
            }
            None => {
                self.progress.insert(global, Progress::Active(self.active.len()));
                self.active.push(name);
                let (ty, extent) = self.apart(scope, |checker| (check(checker), checker.scope.extent));
                self.active.pop();
                self.progress.insert(global, Progress::Done(ty, extent));
                (ty, extent)
            }
        }
    }
}

pub fn self_reference(cycle: &[&str]) -> Diagnostic {
    let error = Diagnostic::error(format!("`{}` is defined in terms of itself", cycle[0]));
    if cycle.len() > 1 { error.note(describe(cycle)) } else { error }
}

/// `the cycle is A -> B -> A`
pub fn describe(cycle: &[&str]) -> String {
    const SHOWN: usize = 12;
    let rest = (cycle.len() > SHOWN).then_some("…");
    let names: Vec<_> = cycle.iter().copied().take(SHOWN).chain(rest).chain([cycle[0]]).collect();
    format!("the cycle is {}", names.join(" -> "))
}

/// The strongly connected components, each sorted and after all that it leads to.
pub fn components(successors: &[Vec<usize>]) -> Vec<Vec<usize>> {
    // The order decides which error is reported first. It is that of Kosaraju's algorithm: the reverse of the order
    // in which a search against the edges finishes.
    let count = successors.len();
    let edges = successors.iter().zip(0..).flat_map(|(targets, from)| targets.iter().map(move |&to| (to, from)));
    let predecessors = CompressedRows::<u32>::grouped(count, edges);
    let components = Sccs::new(count, 0..count as u32, |node| &predecessors[node]);
    components.iter().rev().map(|members| members.iter().map(|&node| node as usize).collect()).collect()
}

/// A shortest cycle through the first member of a component, if it has one.
pub fn cycle(successors: &[Vec<usize>], component: &[usize]) -> Option<Vec<usize>> {
    let members: FxHashSet<_> = component.iter().collect();
    let start = component[0];
    let mut came_from = FxHashMap::default();
    let mut queue = VecDeque::from([start]);
    while let Some(node) = queue.pop_front() {
        for &next in successors[node].iter().filter(|next| members.contains(next)) {
            if next == start {
                let mut path: Vec<_> = std::iter::successors(Some(node), |node| came_from.get(node).copied()).collect();
                path.reverse();
                return Some(path);
            }
            came_from.entry(next).or_insert_with(|| {
                queue.push_back(next);
                node
            });
        }
    }
    None
}
