//! Components that wait for good on private channels. They can be dropped, as `new x in x!.P` is bisimilar to `0`.
//!
//! It is the garbage collection of actors (Kafura, Washabaugh and Nelson 1990): whatever has a step of its own is live,
//! and so is whatever waits for something that a live component may come to offer.

mod capabilities;
#[cfg(test)]
mod tests;

use std::rc::Rc;

use rustc_hash::FxHashMap;

use self::capabilities::{Capabilities, Capability};
use super::bag::{Bag, Item};
use super::channel::ChannelRef;
use super::compiler::Compiler;
use super::component::{Call, Component};
use super::intern::Use;
use super::offer::{Behaviour, Offer, OfferKind};
use crate::limits;
use crate::model::{Model, Sort, TermId, TermKind};
use crate::rows::CompressedRows;
use crate::scc::Sccs;

pub struct GarbageFinder {
    capabilities: Capabilities,
}

/// A component of a state.
pub struct Resident<'a> {
    pub component: &'a Use<Component>,
    pub copies: u64,
}

/// Why a name can matter although no component has a step with it.
#[derive(Clone, Copy, PartialEq)]
pub enum Interest {
    None,
    /// Its end is a step.
    RunningClock,
    /// The environment can use it.
    Public,
}

/// One end of a private channel: the name, and sending or receiving.
type ChannelEnd = (u32, Capability);

impl GarbageFinder {
    /// There is none for a model in which nothing can pile up. Its states are left as they are written.
    pub fn new(compiler: &Compiler) -> Option<Self> {
        let model = compiler.model;
        let has_channels = model.binders.iter().any(|binder| binder.sort == Sort::Channel);
        (has_channels && may_multiply(model)).then(|| Self { capabilities: Capabilities::new(compiler) })
    }

    /// The places of the residents that will never move, and that no watched expression can see. One that holds a
    /// running clock stays, since the clock's end is a step.
    pub fn find(
        &self,
        compiler: &mut Compiler,
        residents: &[Resident],
        interest: impl Fn(u32) -> Interest,
    ) -> Vec<usize> {
        // A component whose offers are an error counts as live. Whoever needs them reports it.
        let waiting = |&Resident { component, .. }: &Resident| {
            let is_hidden = |(name, _): ChannelEnd| interest(component.names[name as usize]) != Interest::Public;
            let waits = |offer: &Offer| private_end(&offer.step.kind).is_some_and(is_hidden);
            compiler.behaviour(component).ok().filter(|behaviour| behaviour.offers.iter().all(waits))
        };
        let mut stuck: Vec<Option<Rc<Behaviour>>> = residents.iter().map(waiting).collect();
        let mut waiters: FxHashMap<ChannelEnd, Vec<usize>> = FxHashMap::default();
        for (place, behaviour) in stuck.iter().enumerate() {
            for offer in behaviour.iter().flat_map(|behaviour| &behaviour.offers) {
                let Some((name, capability)) = private_end(&offer.step.kind) else { continue };
                waiters.entry((residents[place].component.names[name as usize], capability)).or_default().push(place);
            }
        }
        let mut live: Vec<usize> = (0..residents.len()).filter(|&place| stuck[place].is_none()).collect();
        for (&(name, _), senders) in waiters.iter().filter(|(end, _)| end.1 == Capability::Send) {
            let Some(receivers) = waiters.get(&(name, Capability::Receive)) else { continue };
            let has_partner =
                |&sender: &usize| residents[sender].copies > 1 || receivers.iter().any(|&it| it != sender);
            live.extend(senders.iter().copied().filter(has_partner));
        }
        live.iter().for_each(|&place| stuck[place] = None);
        while let Some(place) = live.pop().filter(|_| !waiters.is_empty()) {
            self.capabilities.of(compiler, residents[place].component, |name, capability| {
                let woken = waiters.remove(&(name, capability.opposite())).into_iter().flatten();
                live.extend(woken.filter(|&place| stuck[place].take().is_some()));
            });
        }
        let is_garbage = |&place: &usize| {
            let component = residents[place].component;
            stuck[place].as_ref().is_some_and(|behaviour| !is_seen(compiler, component, behaviour))
                && !component.names.iter().any(|&name| interest(name) == Interest::RunningClock)
        };
        (0..residents.len()).filter(is_garbage).collect()
    }

    /// Like [`Self::find`], with the places among the [`Bag::components`].
    pub fn find_in(&self, compiler: &mut Compiler, bag: &Bag, interest: impl Fn(u32) -> Interest) -> Vec<usize> {
        let residents = bag.components().into_iter().map(|(component, copies)| Resident { component, copies });
        self.find(compiler, &residents.collect::<Vec<_>>(), interest)
    }

    /// Drops the garbage of a tree, unless the tree has no step: a deadlock should show who waits in it. Tells whether
    /// it has dropped something that waits.
    pub fn collect(&self, compiler: &mut Compiler, bag: &mut Bag, interest: impl Fn(u32) -> Interest) -> bool {
        let garbage = self.find_in(compiler, bag, &interest);
        let is_step = |kind: &OfferKind| match kind {
            OfferKind::Send { channel, .. } | OfferKind::Receive { channel } => match channel.whole() {
                ChannelRef::Private(name) => interest(name.id) == Interest::Public,
                whole => matches!(whole, ChannelRef::Port(_)),
            },
            _ => true,
        };
        if garbage.is_empty() || !compiler.moves(bag).is_ok_and(|moves| moves.iter().any(|it| is_step(&it.step.kind))) {
            return false;
        }
        let components = bag.components();
        let waits = garbage.iter().any(|&place| !components[place].0.shape.key.alternatives.is_empty());
        remove(bag, &garbage, &mut 0);
        waits
    }
}

/// Removes the components at these places, which ascend. `next` is the place of the bag's first.
fn remove(bag: &mut Bag, places: &[usize], next: &mut usize) {
    bag.0.retain_mut(|(item, _)| match item {
        Item::Component(_) => {
            *next += 1;
            places.binary_search(&(*next - 1)).is_err()
        }
        Item::Node(_, sides) => {
            sides.iter_mut().for_each(|side| limits::deeper(|| remove(side, places, next)));
            true
        }
    });
}

fn private_end(kind: &OfferKind) -> Option<ChannelEnd> {
    match kind {
        OfferKind::Send { channel, .. } => Some((channel.private()?.id, Capability::Send)),
        OfferKind::Receive { channel } => Some((channel.private()?.id, Capability::Receive)),
        _ => None,
    }
}

fn is_seen(compiler: &Compiler, component: &Use<Component>, behaviour: &Behaviour) -> bool {
    let is_read = |tag: &Call| {
        let watched = &compiler.watched;
        watched.queries_over(tag.proc).iter().any(|&place| !watched.queries[place].by_shares || tag.has_data())
    };
    !behaviour.shares.is_empty() || component.shape.key.tag.as_ref().is_some_and(is_read)
}

/// Whether the number of components may grow without bound: by replication, or by recursion through a composition.
fn may_multiply(model: &Model) -> bool {
    use TermKind::*;
    if model.terms.iter().any(|term| matches!(term.kind, Prefix { replicated: true, .. } | Apply { .. })) {
        return true;
    }
    let mut successors = CompressedRows::<u32>::default();
    for term in (0..model.terms.len()).map(TermId::new) {
        model.successors(term).into_iter().for_each(|next| successors.push(next.0));
        successors.end_row();
    }
    let cycles = Sccs::new(model.terms.len(), 0..model.terms.len() as u32, |term| &successors[term]);
    let mut recurring = cycles.iter().filter(|terms| terms.len() > 1).flatten();
    recurring.any(|&term| matches!(model[TermId(term)].kind, Parallel(_) | Sync { .. } | Copies { .. } | Par { .. }))
}
