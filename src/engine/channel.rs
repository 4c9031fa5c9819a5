//! Where a send and a receive meet.
//!
//! Any send on a channel meets any receive on it, which is what lets a run multiply two totals. So a receive with a
//! range offers on one *part* of its channel for each value, and a send that it could meet also offers on the part for
//! the value that it sends. An index picks a part too.

use std::rc::Rc;

use super::compiler::Compiler;
use super::label::Symbol;
use super::offer::OfferKind;
use crate::diagnostic::Result;
use crate::interner::Interner;
use crate::limits;
use crate::model::{ChannelId, Model, Name, Prefix, TermId, Value, too_many_arrivals};

/// A channel of any kind.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum ChannelRef {
    Declared(ChannelId),
    Port(Symbol),
    Private(Name),
    Part(Rc<ChannelPart>),
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ChannelPart {
    /// It is no part itself.
    whole: ChannelRef,
    index: Box<[Value]>,
    /// Empty, or the values that it carries, with `Unset` where any will do.
    carrying: Box<[Value]>,
}

impl ChannelRef {
    pub fn whole(&self) -> &Self {
        if let Self::Part(part) = self { &part.whole } else { self }
    }

    pub fn index(&self) -> &[Value] {
        if let Self::Part(part) = self { &part.index } else { &[] }
    }

    /// See [`ChannelPart::carrying`].
    pub fn carrying(&self) -> &[Value] {
        if let Self::Part(part) = self { &part.carrying } else { &[] }
    }

    fn only_for(&self, carrying: Box<[Value]>) -> Self {
        Self::Part(Rc::new(ChannelPart { whole: self.whole().clone(), index: self.index().into(), carrying }))
    }

    pub fn declared(&self) -> Option<ChannelId> {
        if let Self::Declared(id) = self.whole() { Some(*id) } else { None }
    }

    pub fn private(&self) -> Option<Name> {
        if let Self::Private(name) = self.whole() { Some(*name) } else { None }
    }

    /// Infinite if the channel is instantaneous.
    pub fn rate(&self, model: &Model) -> f64 {
        match self {
            Self::Declared(id) => model[*id].rate,
            Self::Port(_) => f64::INFINITY,
            Self::Private(name) => name.rate,
            Self::Part(part) => part.whole.rate(model),
        }
    }

    /// As it is written, with its index.
    pub fn spelt(&self, model: &Model, spell: impl FnOnce(Name) -> String) -> String {
        let name = match self.whole() {
            Self::Declared(id) => model[*id].name.to_string(),
            Self::Port(symbol) => symbol.key.clone(),
            Self::Private(name) => spell(*name),
            Self::Part(_) => unreachable!("a part has no parts"),
        };
        model.show_applied(&name, self.index())
    }

    pub fn spelling(&self, model: &Model) -> String {
        self.spelt(model, |name| model[name.binder].name.to_string())
    }

    #[inline]
    pub fn within(&self, names: &[u32]) -> Self {
        match self {
            Self::Private(name) => Self::Private(Name { id: names[name.id as usize], ..*name }),
            Self::Part(part) if matches!(part.whole, Self::Private(_)) => {
                Self::Part(Rc::new(ChannelPart { whole: part.whole.within(names), ..(**part).clone() }))
            }
            _ => self.clone(),
        }
    }
}

impl Compiler<'_> {
    pub(super) fn channel(&mut self, channel: &Value) -> ChannelRef {
        let (channel, index) = channel.split_index();
        let whole = match *channel {
            Value::Channel(id) => ChannelRef::Declared(id),
            Value::Name(name) => ChannelRef::Private(name),
            _ => ChannelRef::Port(self.symbols.intern(self.model.show(channel), || ())),
        };
        match index {
            [] => whole,
            _ => ChannelRef::Part(Rc::new(ChannelPart { whole, index: index.into(), carrying: Box::default() })),
        }
    }

    /// The offers that stand for that of the prefix `term`, if ranges make them differ from it.
    pub(super) fn ranged_offers(
        &self,
        term: TermId,
        prefix: &Prefix,
        offer: &OfferKind,
        operands: &[Value],
    ) -> Result<Option<Vec<OfferKind>>> {
        match (offer, prefix) {
            (OfferKind::Send { channel, payload }, _) => {
                let on_part = |mask: &[bool]| {
                    let told = |(value, &is_told): (&Value, _)| if is_told { value.clone() } else { Value::Unset };
                    let channel = channel.only_for(payload.iter().zip(mask).map(told).collect());
                    OfferKind::Send { channel, payload: payload.clone() }
                };
                let all =
                    |masks: &Vec<Box<[bool]>>| masks.iter().map(|mask| on_part(mask)).chain([offer.clone()]).collect();
                Ok(self.model.ranged.get(&term).map(all))
            }
            (OfferKind::Receive { channel }, Prefix::Receive { vars, ranges, .. }) if !ranges.is_empty() => {
                let mut all: Vec<Box<[Value]>> = vec![vec![Value::Unset; vars.len()].into()];
                for ((place, range), list) in ranges.iter().zip(&operands[operands.len() - ranges.len()..]) {
                    let values: Interner<&Value> = list.items().iter().collect();
                    if all.len() * values.len() > limits::ARRIVALS {
                        return Err(too_many_arrivals().at(range.span));
                    }
                    let with = |carrying: &[Value], value: &Value| {
                        let mut carrying: Box<[Value]> = carrying.into();
                        carrying[*place] = value.clone();
                        carrying
                    };
                    all = all.iter().flat_map(|carrying| values.iter().map(|value| with(carrying, value))).collect();
                }
                Ok(Some(all.into_iter().map(|it| OfferKind::Receive { channel: channel.only_for(it) }).collect()))
            }
            _ => Ok(None),
        }
    }
}
