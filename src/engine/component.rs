//! Sequential components, and the closures that they are made of.

use std::rc::Rc;

use super::bag::Bag;
use super::code::CodeId;
use super::intern::{Key, Names, Numbering, Use};
use super::offer::Behaviour;
use super::template::Template;
use crate::model::{Name, ProcId, TermId, Value};

/// A definition with the values of the parameters that the user wrote.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Call {
    pub proc: ProcId,
    pub args: Vec<Value>,
}

impl Call {
    pub fn has_data(&self) -> bool {
        self.args.iter().any(Value::has_data)
    }

    pub fn numbered(&self, numbering: &mut Numbering) -> Self {
        Self { proc: self.proc, args: self.args.iter().map(|arg| numbering.value(arg)).collect() }
    }

    /// This call as it is kept for messages, under a new numbering that need not cover all its names.
    pub fn renumbered(&self, new: impl Fn(u32) -> Option<u32>) -> Rc<Self> {
        let mut renamed = |name: Name| Name { id: new(name.id).unwrap_or(u32::MAX), ..name };
        Rc::new(Self { proc: self.proc, args: self.args.iter().map(|arg| arg.rename(&mut renamed)).collect() })
    }

    pub fn within(&self, names: &[u32]) -> Rc<Self> {
        self.renumbered(|name| names.get(name as usize).copied())
    }
}

/// What the unfolding of a term must know of the terms around it.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Setting {
    /// The last call outside a `+`, if a query counts it, with the arguments that no query reads left out.
    pub tag: Option<Rc<Call>>,
    /// A counted definition that is being unfolded, and so must not become a parallel composition.
    pub counted: Option<ProcId>,
    /// Whether a `+` stands above, however far.
    pub in_choice: bool,
    /// Whether no parallel composition stands below that `+`. One that does has components which can outlive it.
    pub alternative: bool,
}

/// A code point with the values of its free variables.
#[derive(PartialEq, Eq, Hash)]
pub struct Closure {
    pub code: CodeId,
    pub values: Box<[Value]>,
    /// For a prefix whose expressions use data, their values.
    pub operands: Box<[Value]>,
    pub setting: Setting,
}

pub struct ClosureOrigin {
    /// One of the terms that have this code.
    pub term: TermId,
    /// The last call on the way there, outside a `+`.
    pub call: Option<Rc<Call>>,
}

impl Key for Closure {
    type Origin = ClosureOrigin;
    type Cache = Template;
}

/// One way for a choice to go.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Alternative {
    /// The clocks that must have run out.
    pub guards: Names,
    pub first: First,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum First {
    /// A prefix. If it is a general delay that began inside a compound alternative, `timer` holds its end.
    Prefix { closure: Use<Closure>, timer: Option<u32> },
    /// A parallel composition, `hide` or `rename`. Its steps become offers, as in the expansion law, so
    /// that a choice is never an inner node of a state.
    Compound(Bag),
}

impl Alternative {
    pub fn prefix(closure: Use<Closure>, guards: Names) -> Self {
        Self { guards, first: First::Prefix { closure, timer: None } }
    }

    pub fn rename(&self, new: &mut impl FnMut(u32) -> u32) -> Self {
        let first = match &self.first {
            First::Prefix { closure, timer } => {
                First::Prefix { closure: closure.rename(&mut *new), timer: timer.map(&mut *new) }
            }
            First::Compound(bag) => First::Compound(bag.rename(new)),
        };
        Self { guards: self.guards.iter().map(|&clock| new(clock)).collect(), first }
    }
}

/// A choice whose alternatives are unfolded as far as their prefixes. It has none only if it is counted.
#[derive(PartialEq, Eq, Hash)]
pub struct Component {
    pub alternatives: Box<[Alternative]>,
    /// See [`Setting::tag`].
    pub tag: Option<Call>,
}

impl Key for Component {
    /// A call that unfolds to it.
    type Origin = Option<Rc<Call>>;
    type Cache = Behaviour;
}
