//! Running terms: prefixes with their environments, under the operators that outlive a step.

use std::convert::Infallible;
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

use super::Action;
use crate::limits;
use crate::model::{Dist, Frame, Name, ProcId, SyncKind, TermId, Value};

/// A running term. It is shared and never changes.
#[derive(Clone, Debug)]
pub struct Process(Rc<Node>);

#[derive(Debug)]
struct Node {
    form: Form,
    hash: u64,
    depth: usize,
}

/// Private names are unique in the whole state, so `new` leaves no operator behind and a name can be sent anywhere.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    /// A term that a step has reached, before it is unfolded. No state holds one.
    Pending(TermId, Frame),
    Prefix(TermId, Frame),
    /// A general delay that a run has begun, with what is left of it.
    Running(Arc<Dist>, Process),
    Choice(Vec<Process>),
    /// Components, each with its number of copies. Without any it is `0`.
    Parallel(Vec<(Process, u64)>),
    Sync(Process, Rc<[Action]>, Process, SyncKind),
    Hide(Rc<[Action]>, Process),
    Rename(Rc<[(Action, Action)]>, Process),
    When(Vec<Name>, Process),
    /// A member of a population that has private names: each copy gets its own when it first moves.
    Restrict(Vec<Name>, Process),
    /// What a call has unfolded to, as long as it has not moved.
    At(Call, Process),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Call {
    pub proc: ProcId,
    pub args: Vec<Value>,
    /// Whether the call says it all: its unfolding left nothing to chance and added no fact.
    pub complete: bool,
}

impl From<Form> for Process {
    fn from(form: Form) -> Self {
        let hash = rustc_hash::FxBuildHasher.hash_one(&form);
        let depth = 1 + form.parts().iter().map(|part| part.depth()).max().unwrap_or(0);
        Self(Rc::new(Node { form, hash, depth }))
    }
}

impl PartialEq for Process {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0) || (self.0.hash == other.0.hash && limits::deeper(|| self.form() == other.form()))
    }
}

impl Eq for Process {}

impl Hash for Process {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash.hash(state);
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if self.depth > 1 {
            let form = std::mem::replace(&mut self.form, Form::Parallel(Vec::new()));
            limits::deeper(|| drop(form));
        }
    }
}

impl Form {
    pub fn parts(&self) -> Vec<&Process> {
        use Form::*;
        match self {
            Pending(..) | Prefix(..) => Vec::new(),
            Choice(alternatives) => alternatives.iter().collect(),
            Parallel(members) => members.iter().map(|(member, _)| member).collect(),
            Sync(left, _, right, _) => vec![left, right],
            Hide(_, body) | Rename(_, body) | When(_, body) | Restrict(_, body) | At(_, body) | Running(_, body) => {
                vec![body]
            }
        }
    }

    /// The same operator over other parts.
    pub(super) fn try_map<E>(&self, mut new: impl FnMut(&Process) -> Result<Process, E>) -> Result<Form, E> {
        use Form::*;
        let mut form = self.clone();
        let parts = match &mut form {
            Pending(..) | Prefix(..) => Vec::new(),
            Choice(alternatives) => alternatives.iter_mut().collect(),
            Parallel(members) => members.iter_mut().map(|(member, _)| member).collect(),
            Sync(left, _, right, _) => vec![left, right],
            Hide(_, body) | Rename(_, body) | When(_, body) | Restrict(_, body) | At(_, body) | Running(_, body) => {
                vec![body]
            }
        };
        for part in parts {
            *part = limits::deeper(|| new(part))?;
        }
        Ok(form)
    }

    pub fn map(&self, mut new: impl FnMut(&Process) -> Process) -> Form {
        let Ok(form) = self.try_map::<Infallible>(|part| Ok(new(part)));
        form
    }
}

impl Process {
    pub fn nil() -> Self {
        Form::Parallel(Vec::new()).into()
    }

    pub fn form(&self) -> &Form {
        &self.0.form
    }

    pub(super) fn depth(&self) -> usize {
        self.0.depth
    }

    pub(super) fn is_nil(&self) -> bool {
        matches!(self.form(), Form::Parallel(members) if members.is_empty())
    }

    /// Whether no prefix is left in it.
    pub fn is_finished(&self) -> bool {
        let parts_finished = || self.form().parts().into_iter().all(Process::is_finished);
        !matches!(self.form(), Form::Prefix(..) | Form::Pending(..)) && limits::deeper(parts_finished)
    }

    /// This process with each private name replaced.
    pub fn map_names(&self, new: &mut impl FnMut(Name) -> Name) -> Process {
        use Form::*;
        let mut form = self.form().map(|part| part.map_names(new));
        match &mut form {
            Pending(_, Frame(values)) | Prefix(_, Frame(values)) | At(Call { args: values, .. }, _) => {
                values.iter_mut().for_each(|value| *value = value.rename(new));
            }
            Sync(_, list, ..) | Hide(list, _) => *list = list.iter().map(|action| action.map_names(new)).collect(),
            Rename(pairs, _) => *pairs = pairs.iter().map(|(a, b)| (a.map_names(new), b.map_names(new))).collect(),
            When(names, _) | Restrict(names, _) => names.iter_mut().for_each(|name| *name = new(*name)),
            Choice(_) | Parallel(_) | Running(..) => {}
        }
        form.into()
    }

    /// This process with another value in place of each for which `new` gives one. Lists of actions are left alone.
    pub fn replaced(&self, new: &mut dyn FnMut(&Value) -> Option<Value>) -> Process {
        let mut form = self.form().map(|part| part.replaced(new));
        if let Form::Pending(_, Frame(values))
        | Form::Prefix(_, Frame(values))
        | Form::At(Call { args: values, .. }, _) = &mut form
        {
            values.iter_mut().for_each(|value| *value = value.replaced(new));
        }
        form.into()
    }

    /// The private names in it, each once, from left to right.
    pub fn names(&self) -> Vec<Name> {
        let mut names = Vec::new();
        let mut seen = rustc_hash::FxHashSet::default();
        self.map_names(&mut |name| {
            names.extend(seen.insert(name.id).then_some(name));
            name
        });
        names
    }

    /// The sequential components, each with its number of copies. A choice is one component.
    pub fn components(&self) -> Vec<(&Process, f64)> {
        let mut found = Vec::new();
        let mut open = vec![(self, 1.0)];
        while let Some((process, copies)) = open.pop() {
            match process.form() {
                Form::Parallel(members) => open.extend(members.iter().rev().map(|(p, n)| (p, copies * *n as f64))),
                Form::At(_, body) if body.is_sequential() => found.push((process, copies)),
                Form::When(..) if process.is_sequential() => found.push((process, copies)),
                Form::Pending(..) | Form::Prefix(..) | Form::Choice(_) => found.push((process, copies)),
                form => open.extend(form.parts().into_iter().rev().map(|part| (part, copies))),
            }
        }
        found
    }

    /// Whether it is one component or none, and at no call.
    pub(super) fn is_sequential(&self) -> bool {
        matches!(self.core().form(), Form::Prefix(..) | Form::Choice(_)) || self.core().is_nil()
    }

    /// What stands under the operators that have one part.
    pub(super) fn core(&self) -> &Process {
        let mut process = self;
        while let Form::Hide(_, body) | Form::Rename(_, body) | Form::When(_, body) | Form::Running(_, body) =
            process.form()
        {
            process = body;
        }
        process
    }
}
