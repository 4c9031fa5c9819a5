//! How the private names of a state are written, and the `new` that binds them.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Binding, Printer};
use crate::model::{Frame, Model, Name, ProcId, Sort, Value};
use crate::number;

/// One spelling for each private name: the user's own, and a number after it where names would clash.
#[derive(Clone, Default)]
pub struct Spelling {
    /// The actions and channels that a `new` of the same spelling would capture.
    public: Rc<FxHashSet<String>>,
    given: RefCell<Given>,
}

#[derive(Clone, Default)]
struct Given {
    spellings: FxHashMap<u32, String>,
    taken: FxHashSet<String>,
    /// While a state is written: the names so far.
    written: Option<Vec<Name>>,
}

fn is_restricted(sort: Sort) -> bool {
    matches!(sort, Sort::Channel | Sort::Action)
}

impl Spelling {
    /// For the states of the system `root`.
    pub fn new(model: &Model, root: ProcId) -> Self {
        let mut public = FxHashSet::default();
        let mut seen = FxHashSet::default();
        let mut open =
            Vec::from_iter(model.binders.iter().any(|it| is_restricted(it.sort)).then_some(Value::Proc(root)));
        while let Some(value) = open.pop() {
            match value {
                Value::Proc(proc) if seen.insert(proc) => {
                    let mut printer = Printer::new(model, usize::MAX, &|_| String::new());
                    printer.mentioned = Some(Vec::new());
                    printer.closure(model[proc].body, &Frame::default(), Binding::Open);
                    open.extend(printer.mentioned.into_iter().flatten());
                }
                Value::Action(_) | Value::Port(_) | Value::Channel(_) => drop(public.insert(model.show(&value))),
                _ => open.extend_from_slice(value.items()),
            }
        }
        Self { public: Rc::new(public), given: RefCell::default() }
    }

    /// The same, without the names whose numbers are not `live`, and with room for some more `ports`.
    pub fn keeping(&self, live: &FxHashSet<u32>, ports: &[&str]) -> Self {
        let mut spellings = self.given.borrow().spellings.clone();
        spellings.retain(|id, spelling| live.contains(id) && !ports.contains(&&**spelling));
        let taken = spellings.values().cloned().chain(ports.iter().map(|&port| port.to_owned())).collect();
        Self { public: self.public.clone(), given: RefCell::new(Given { spellings, taken, written: None }) }
    }

    /// The same, with spellings for the names that have these numbers.
    pub fn with(&self, names: impl Iterator<Item = (u32, String)>) -> Self {
        let mut more = self.clone();
        let Given { spellings, taken, .. } = more.given.get_mut();
        for (id, spelling) in names {
            taken.insert(spelling.clone());
            spellings.insert(id, spelling);
        }
        more
    }

    pub fn name(&self, model: &Model, name: Name) -> String {
        let Given { spellings, taken, written } = &mut *self.given.borrow_mut();
        written.iter_mut().for_each(|written| written.push(name));
        let spell = || {
            let text = crate::syntax::unused_name(&model[name.binder].name, |it| {
                self.public.contains(it) || taken.contains(it)
            });
            taken.insert(text.clone());
            text
        };
        spellings.entry(name.id).or_insert_with(spell).clone()
    }

    /// What `write` gives, under a `new` for its private channels and actions, but for those that it has `bound` itself.
    pub fn restricted(&self, model: &Model, bound: &[Name], write: impl FnOnce() -> String) -> Restricted {
        self.given.borrow_mut().written = Some(Vec::new());
        let body = write();
        let mut names = self.given.borrow_mut().written.take().unwrap_or_default();
        let mut seen: FxHashSet<u32> = bound.iter().map(|name| name.id).collect();
        names.retain(|name| is_restricted(model[name.binder].sort) && seen.insert(name.id));
        let binders = names.iter().map(|&name| self.name(model, name) + &annotation(model, name)).collect();
        Restricted { binders, body }
    }
}

/// What follows a name in its `new`.
pub fn annotation(model: &Model, name: Name) -> String {
    match model[name.binder].sort {
        Sort::Action => ": action".to_owned(),
        Sort::Channel if name.rate.is_finite() => format!(" @ {}", number::exact(name.rate)),
        _ => String::new(),
    }
}

/// A term under the `new` of its private names, if it has any.
pub struct Restricted {
    binders: Vec<String>,
    body: String,
}

impl Restricted {
    pub fn alone(self) -> String {
        if self.binders.is_empty() { self.body } else { format!("new {} in {}", self.binders.join(", "), self.body) }
    }

    /// For a place where more may follow.
    pub fn among_others(self) -> String {
        if self.binders.is_empty() { self.body } else { format!("({})", self.alone()) }
    }
}
