//! Run-time values.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::{BinderId, ChannelId, Dist, List, Model, ProcId};
use crate::number;

/// Equality is identity, fit for hashing: `Int(1)` is not `Real(1.0)`. The language's `==` is [`Value::equals`].
#[derive(Clone, Debug, Default)]
pub enum Value {
    /// The content of a slot that is not bound, or whose value has been dropped.
    #[default]
    Unset,
    Int(i64),
    Real(f64),
    Bool(bool),
    Str(Arc<str>),
    List(List),
    /// A constructor and its fields. A tuple's constructor is the empty text.
    Data(Arc<(Arc<str>, Vec<Value>)>),
    /// A public action, as it prints.
    Action(Arc<str>),
    /// An undeclared channel.
    Port(Arc<str>),
    Channel(ChannelId),
    Name(Name),
    Dist(Arc<Dist>),
    Proc(ProcId),
    /// In a run, stands for a value that is held under this number. It is numbered and renamed as a private name is.
    Datum(u32),
}

/// The constructor of a channel with an index, such as `c(1)`. Its fields are the channel and the index.
pub const INDEXED: &str = "()";

const _: () = assert!(size_of::<Value>() <= 24);

/// A private channel, action, clock or node.
#[derive(Clone, Copy, Debug)]
pub struct Name {
    pub id: u32,
    /// Gives the sort and the user's spelling. It takes no part in equality, as names are renamed freely,
    /// unless it is `watched`.
    pub binder: BinderId,
    pub watched: bool,
    /// A channel's rate, infinite if it is instantaneous. 0 for the other sorts.
    pub rate: f64,
}

/// Bits that are equal for equal reals, which those of 0 and -0 are not.
pub(super) fn bits(x: f64) -> u64 {
    (x + 0.0).to_bits()
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
            && bits(self.rate) == bits(other.rate)
            && self.watched.then_some(self.binder) == other.watched.then_some(other.binder)
    }
}

impl Eq for Name {}

impl Hash for Name {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.id, bits(self.rate)).hash(state);
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        use Value::*;
        match (self, other) {
            (Unset, Unset) => true,
            (Int(a), Int(b)) => a == b,
            (Real(a), Real(b)) => bits(*a) == bits(*b),
            (Bool(a), Bool(b)) => a == b,
            (Str(a), Str(b)) | (Action(a), Action(b)) | (Port(a), Port(b)) => a == b,
            (List(a), List(b)) => a == b,
            (Data(a), Data(b)) => a == b,
            (Channel(a), Channel(b)) => a == b,
            (Name(a), Name(b)) => a == b,
            (Dist(a), Dist(b)) => a == b,
            (Proc(a), Proc(b)) => a == b,
            (Datum(a), Datum(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        use Value::*;
        std::mem::discriminant(self).hash(state);
        match self {
            Unset => {}
            Int(n) => n.hash(state),
            Real(x) => bits(*x).hash(state),
            Bool(b) => b.hash(state),
            Str(text) | Action(text) | Port(text) => text.hash(state),
            List(items) => items.hash(state),
            Data(data) => data.hash(state),
            Channel(id) => id.hash(state),
            Name(name) => name.hash(state),
            Dist(dist) => dist.hash(state),
            Proc(id) => id.hash(state),
            Datum(number) => number.hash(state),
        }
    }
}

impl Value {
    /// A number or a truth value as a real. Type checking rules out anything else.
    #[inline]
    pub fn real(&self) -> f64 {
        match *self {
            Value::Real(x) => x,
            Value::Int(n) => n as f64,
            Value::Bool(b) => f64::from(u8::from(b)),
            _ => f64::NAN,
        }
    }

    #[inline]
    pub fn is_true(&self) -> bool {
        matches!(self, Value::Bool(true))
    }

    /// That of a distribution, and 0 for a rate.
    pub fn priority(&self) -> f64 {
        if let Value::Dist(dist) = self { dist.priority } else { 0.0 }
    }

    /// The elements of a list, or the fields of a tuple or constructor.
    pub fn items(&self) -> &[Value] {
        match self {
            Value::List(items) => items,
            Value::Data(data) => &data.1,
            _ => &[],
        }
    }

    /// A channel without its index, and that index, which is empty if it has none.
    pub fn split_index(&self) -> (&Value, &[Value]) {
        match self {
            Value::Data(data) if &*data.0 == INDEXED => (&data.1[0], &data.1[1..]),
            _ => (self, &[]),
        }
    }

    /// This value with another in place of each part for which `new` gives one, from left to right.
    pub fn replaced(&self, new: &mut dyn FnMut(&Value) -> Option<Value>) -> Value {
        new(self).unwrap_or_else(|| match self.items() {
            [] => self.clone(),
            _ => self.with_items(&mut |item| crate::limits::deeper(|| item.replaced(new))),
        })
    }

    /// A clone that is quick for numbers.
    #[inline(always)]
    pub fn copy(&self) -> Value {
        match *self {
            Value::Int(n) => Value::Int(n),
            Value::Real(x) => Value::Real(x),
            _ => self.clone(),
        }
    }

    /// A list without its first `count` elements, if it has so many.
    #[inline]
    pub fn after(&self, count: usize) -> Option<Value> {
        if let Value::List(items) = self { items.after(count).map(Value::List) } else { None }
    }

    /// The language's `==`.
    #[inline]
    pub fn equals(&self, other: &Value) -> bool {
        let same_items = |a: &[Value], b: &[Value]| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.equals(b));
        match (self, other) {
            (Value::Int(a), Value::Int(b)) => a == b,
            (Value::Int(_) | Value::Real(_), Value::Int(_) | Value::Real(_)) => self.real() == other.real(),
            (Value::Name(a), Value::Name(b)) => a.id == b.id,
            (Value::List(a), Value::List(b)) => same_items(a, b),
            (Value::Data(a), Value::Data(b)) => a.0 == b.0 && same_items(&a.1, &b.1),
            _ => self == other,
        }
    }

    /// Whether [`Self::rename`] has anything to do.
    pub fn has_names(&self) -> bool {
        matches!(self, Value::Name(_) | Value::Datum(_)) || self.items().iter().any(Value::has_names)
    }

    pub fn has_private_names(&self) -> bool {
        matches!(self, Value::Name(_)) || self.items().iter().any(Value::has_private_names)
    }

    pub fn has_data(&self) -> bool {
        matches!(self, Value::Datum(_)) || self.items().iter().any(Value::has_data)
    }

    pub fn visit_data(&self, visit: &mut dyn FnMut(u32)) {
        match self {
            Value::Datum(number) => visit(*number),
            _ => self.items().iter().for_each(|item| item.visit_data(visit)),
        }
    }

    /// Whether it is plain data throughout, and has nothing to meet on or to call.
    pub fn is_data(&self) -> bool {
        match self {
            Value::Int(_) | Value::Real(_) | Value::Bool(_) | Value::Str(_) | Value::Dist(_) => true,
            Value::List(_) | Value::Data(_) => self.items().iter().all(Value::is_data),
            _ => false,
        }
    }

    /// This value with each [`Value::Datum`] replaced by what it stands for.
    #[inline]
    pub fn resolved<'a>(&self, datum: &impl Fn(u32) -> &'a Value) -> Value {
        match self {
            Value::Datum(number) => datum(*number).copy(),
            Value::List(_) | Value::Data(_) if self.has_data() => self.with_items(&mut |item| item.resolved(datum)),
            _ => self.clone(),
        }
    }

    fn with_items(&self, new: &mut dyn FnMut(&Value) -> Value) -> Value {
        let items = self.items().iter().map(new).collect();
        if let Value::Data(data) = self {
            Value::Data(Arc::new((data.0.clone(), items)))
        } else {
            Value::List(items.into())
        }
    }

    /// This value with each private name replaced, from left to right.
    #[inline(always)]
    pub fn rename(&self, new: &mut impl FnMut(Name) -> Name) -> Value {
        match *self {
            Value::Name(name) => Value::Name(new(name)),
            Value::Datum(id) => Value::Datum(new(Name { id, binder: BinderId(0), watched: false, rate: 0.0 }).id),
            Value::Int(n) => Value::Int(n),
            Value::Bool(b) => Value::Bool(b),
            _ => self.rename_within(new),
        }
    }

    #[inline(never)]
    fn rename_within(&self, new: &mut impl FnMut(Name) -> Name) -> Value {
        if self.has_names() { self.with_items(&mut |item| item.rename(new)) } else { self.clone() }
    }
}

impl Model {
    /// A value as the user would write it.
    pub fn show(&self, value: &Value) -> String {
        match value {
            Value::Unset | Value::Datum(_) => "_".to_owned(),
            Value::Int(n) => n.to_string(),
            Value::Real(x) => number::exact(*x),
            Value::Bool(b) => b.to_string(),
            Value::Str(text) => crate::syntax::quote(text),
            Value::List(items) => format!("[{}]", self.show_all(items)),
            Value::Data(data) if &*data.0 == INDEXED => self.show_applied(&self.show(&data.1[0]), &data.1[1..]),
            Value::Data(data) if data.1.is_empty() && !data.0.is_empty() => data.0.to_string(),
            Value::Data(data) => format!("{}({})", data.0, self.show_all(&data.1)),
            Value::Action(text) | Value::Port(text) => text.to_string(),
            Value::Channel(id) => self[*id].name.to_string(),
            Value::Name(name) => self[name.binder].name.to_string(),
            Value::Dist(dist) => dist.to_string(),
            Value::Proc(id) => self[*id].name.to_string(),
        }
    }

    /// Infinite if the channel is instantaneous.
    pub fn rate_of(&self, channel: &Value) -> f64 {
        match channel.split_index().0 {
            Value::Channel(id) => self[*id].rate,
            Value::Name(name) => name.rate,
            _ => f64::INFINITY,
        }
    }

    pub fn show_counter(&self, counter: &super::Counter) -> String {
        match counter {
            super::Counter::Action(name, payload) => self.show_applied(name, payload.as_deref().unwrap_or_default()),
            super::Counter::Channel(channel) => self[*channel].name.to_string(),
            super::Counter::Rule(rule) => self[*rule].name.to_string(),
        }
    }

    /// Whether a payload, as it prints between its brackets, has these values wherever they are set.
    pub fn payload_fits(&self, pattern: &[Value], text: &str) -> bool {
        let mut depth = 0;
        let mut is_quoted = false;
        let mut is_escaped = false;
        let parts_fields = |c: char| {
            match c {
                _ if std::mem::take(&mut is_escaped) => {}
                '\\' => is_escaped = true,
                '"' => is_quoted = !is_quoted,
                '(' | '[' if !is_quoted => depth += 1,
                ')' | ']' if !is_quoted => depth -= 1,
                _ => {}
            }
            c == ',' && depth == 0 && !is_quoted
        };
        let fields: Vec<&str> = text.split(parts_fields).collect();
        let fits = |(value, field): (&Value, &&str)| *value == Value::Unset || self.show(value) == field.trim();
        fields.len() == pattern.len() && pattern.iter().zip(&fields).all(fits)
    }

    pub fn show_all(&self, values: &[Value]) -> String {
        values.iter().map(|value| self.show(value)).collect::<Vec<_>>().join(", ")
    }

    /// `name`, or `name(1, 2)`: how a call, a fact and an action's label print.
    pub fn show_applied(&self, name: &str, values: &[Value]) -> String {
        if values.is_empty() { name.to_owned() } else { format!("{name}({})", self.show_all(values)) }
    }
}
