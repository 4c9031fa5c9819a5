//! Labels, and the operators that act on them: `|[…]|`, `hide` and `rename`.

use super::intern::{InternTable, Key, Numbering, Shared, Use};
use crate::diagnostic::Span;
use crate::model::{Model, Name, SyncKind, Value};

impl Key for String {
    type Origin = ();
    type Cache = ();
}

pub type Symbol = Shared<String>;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Head {
    Tau,
    Public(Symbol),
    /// A fresh action. Nothing outside its scope can name it, so it needs no operator to hide it: it is
    /// `tau` when it reaches the top.
    Private(Name),
}

/// Two labels are equal when they print alike. In a list, one without a payload covers every payload.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Label {
    pub head: Head,
    /// The text between the brackets.
    pub payload: Option<Symbol>,
}

impl Label {
    pub const TAU: Self = Self { head: Head::Tau, payload: None };

    pub fn new(action: &Value, payload: &[Value], model: &Model, symbols: &mut InternTable<String>) -> Self {
        let mut symbol = |text: &str| symbols.intern(text.to_owned(), || ());
        if let Value::Name(name) = action {
            let payload = (!payload.is_empty()).then(|| symbol(&model.show_all(payload)));
            return Self { head: Head::Private(*name), payload };
        }
        let name = model.show(action);
        if name == "tau" {
            return Self::TAU;
        }
        let text = model.show_applied(&name, payload);
        match text.strip_suffix(')').and_then(|open| open.split_once('(')) {
            Some((head, payload)) if !head.is_empty() => {
                Self { head: Head::Public(symbol(head)), payload: Some(symbol(payload)) }
            }
            _ => Self { head: Head::Public(symbol(&text)), payload: None },
        }
    }

    #[inline]
    pub fn covers(&self, label: &Label) -> bool {
        self.head == label.head && (self.payload.is_none() || self.payload == label.payload)
    }

    pub fn private_name(&self) -> Option<u32> {
        if let Head::Private(name) = self.head { Some(name.id) } else { None }
    }

    #[inline]
    pub fn rename(&self, new: impl FnOnce(u32) -> u32) -> Self {
        match self.head {
            Head::Private(name) => Self { head: Head::Private(Name { id: new(name.id), ..name }), ..self.clone() },
            _ => self.clone(),
        }
    }

    #[inline]
    pub fn within(&self, names: &[u32]) -> Self {
        self.rename(|name| names[name as usize])
    }

    /// The label in the user's words, be it private or not.
    pub fn spelling(&self, model: &Model) -> String {
        self.spelt(|name| model[name.binder].name.to_string())
    }

    pub fn spelt(&self, spell: impl FnOnce(Name) -> String) -> String {
        let head = match &self.head {
            Head::Tau => "tau".to_owned(),
            Head::Public(symbol) => symbol.key.clone(),
            Head::Private(name) => spell(*name),
        };
        self.payload.as_ref().map_or_else(|| head.clone(), |payload| format!("{head}({})", payload.key))
    }

    pub fn is_visible(&self) -> bool {
        matches!(self.head, Head::Public(_))
    }

    /// The label as the environment sees it.
    pub fn text(&self, model: &Model) -> String {
        if self.is_visible() { self.spelling(model) } else { "tau".to_owned() }
    }
}

/// An inner node of a state's tree. Its lists never cover `tau`.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Operator {
    Sync(Vec<Label>, SyncKind),
    Hide(Vec<Label>),
    Rename(Vec<(Label, Label)>),
}

impl Key for Operator {
    type Origin = Span;
    type Cache = ();
}

impl Operator {
    pub fn rename(&self, mut new: impl FnMut(u32) -> u32) -> Self {
        let mut label = |label: &Label| label.rename(&mut new);
        match self {
            Self::Sync(list, kind) => Self::Sync(list.iter().map(label).collect(), *kind),
            Self::Hide(list) => Self::Hide(list.iter().map(label).collect()),
            Self::Rename(pairs) => Self::Rename(pairs.iter().map(|(from, to)| (label(from), label(to))).collect()),
        }
    }

    /// Keeps the entries whose label, on the left of an arrow if there is one, passes `keep`.
    pub fn retain(&mut self, keep: impl Fn(&Label) -> bool) {
        match self {
            Self::Sync(list, _) | Self::Hide(list) => list.retain(keep),
            Self::Rename(pairs) => pairs.retain(|(from, _)| keep(from)),
        }
    }

    #[inline]
    pub fn sync_kind(&self) -> Option<SyncKind> {
        if let Self::Sync(_, kind) = self { Some(*kind) } else { None }
    }

    /// The labels that it acts on.
    pub fn sources(self) -> Vec<Label> {
        match self {
            Self::Sync(list, _) | Self::Hide(list) => list,
            Self::Rename(pairs) => pairs.into_iter().map(|(from, _)| from).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Self::Sync(list, _) | Self::Hide(list) => list.is_empty(),
            Self::Rename(pairs) => pairs.is_empty(),
        }
    }

    pub fn intern(mut self, span: Span, table: &mut InternTable<Operator>) -> Use<Operator> {
        self.retain(|label| label.head != Head::Tau);
        let mut numbering = Numbering::default();
        let shape = table.intern(self.rename(|name| numbering.of(name)), || span);
        Use { shape, names: numbering.0 }
    }
}

/// What an operator does to a label that comes up from below.
pub enum Passage {
    Unchanged,
    /// It needs a partner on the other side.
    Meets,
    Becomes(Label),
}

impl Use<Operator> {
    /// The operator with this instance's names.
    pub fn filled(&self) -> Operator {
        self.shape.key.rename(|name| self.names[name as usize])
    }

    pub fn passage(&self, label: &Label) -> Passage {
        let inner;
        let seen = match label.private_name() {
            None => label,
            Some(name) => match self.names.iter().position(|&own| own == name) {
                Some(number) => {
                    inner = label.rename(|_| number as u32);
                    &inner
                }
                None => return Passage::Unchanged,
            },
        };
        match &self.shape.key {
            Operator::Sync(list, _) if list.iter().any(|entry| entry.covers(seen)) => Passage::Meets,
            Operator::Hide(list) if list.iter().any(|entry| entry.covers(seen)) => Passage::Becomes(Label::TAU),
            Operator::Rename(pairs) => match pairs.iter().find(|(from, _)| from.covers(seen)) {
                Some((from, to)) => {
                    let mut renamed = to.within(&self.names);
                    if from.payload.is_none() && to.payload.is_none() && to.head != Head::Tau {
                        renamed.payload = label.payload.clone();
                    }
                    Passage::Becomes(renamed)
                }
                None => Passage::Unchanged,
            },
            _ => Passage::Unchanged,
        }
    }
}
