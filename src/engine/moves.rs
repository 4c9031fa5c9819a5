//! The moves of a tree: its components' offers, carried up through the operators and paired off.

use std::rc::Rc;

use smallvec::{SmallVec, smallvec};

use super::apparent::{ApparentRate, JointRate};
use super::bag::{Bag, Item};
use super::compiler::Compiler;
use super::intern::{Names, Use};
use super::label::{Label, Operator, Passage};
use super::offer::{Behaviour, Offer, OfferKind, Step};
use super::template::Part;
use crate::diagnostic::Result;
use crate::limits;
use crate::model::{ChannelId, Model, TermId, Value, Var};
use crate::pace::Pace;

/// A step, with the components that take it.
#[derive(Clone)]
pub struct Move {
    pub step: Step,
    movers: SmallVec<[Mover; 1]>,
}

#[derive(Clone)]
struct Mover {
    /// The way to the component, from the bottom up.
    path: SmallVec<[Turn; 3]>,
    behaviour: Rc<Behaviour>,
    offer: usize,
    /// What it receives, if the sender is part of the same move.
    received: Option<Rc<[Value]>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Turn {
    item: u32,
    /// Which copy of the item: a handshake can take two.
    copy: u8,
    /// Which side of a node.
    side: u8,
}

/// Two moves of a state that have the same likeness lead to states that differ only in their private names.
#[derive(PartialEq, Eq, Hash)]
pub struct Likeness {
    place: SmallVec<[Turn; 3]>,
    shape: u64,
    copies: u64,
    offer: usize,
    /// None for a name that nothing else in the state has.
    names: SmallVec<[Option<u32>; 4]>,
}

impl Mover {
    fn offer(&self) -> &Offer {
        &self.behaviour.offers[self.offer]
    }
}

impl Move {
    /// The variables that an unanswered receive, or a match, gives values to.
    pub fn binds(&self) -> Rc<[Var]> {
        match self.step.kind {
            OfferKind::Receive { .. } | OfferKind::Match { .. } => self.movers[0].offer().binds.clone(),
            _ => Rc::default(),
        }
    }

    /// Whether the component that takes it is a bare `replicate`, which it leaves as it is.
    pub fn stays(&self) -> bool {
        self.movers[0].offer().stays
    }

    /// That of its action, as it is written.
    pub fn payload(&self) -> Box<[Value]> {
        self.movers[0].offer().payload.clone()
    }

    /// One of its prefixes whose rate follows the time, if any does.
    pub fn following_prefix(&self) -> Option<TermId> {
        self.movers.iter().map(Mover::offer).find(|offer| offer.following.is_some()).map(|offer| offer.step.term)
    }

    /// This receive, with values from outside.
    pub fn receiving(&self, values: &[Value]) -> Self {
        let mut moved = self.clone();
        moved.movers[0].received = Some(values.into());
        moved
    }

    /// The channel, if this is a handshake on a declared one.
    pub fn declared_channel(&self) -> Option<ChannelId> {
        match (&self.movers[..], &self.movers[0].offer().step.kind) {
            ([_, _], OfferKind::Send { channel, .. }) => channel.declared(),
            _ => None,
        }
    }

    /// If one component takes this move alone, and has a name to itself. `holders` counts the items with each name.
    pub fn likeness(&self, bag: &Bag, holders: &[u32]) -> Option<Likeness> {
        let [Mover { path, offer, received: None, .. }] = &self.movers[..] else { return None };
        let (last, place) = path.split_first()?;
        let bag = place.iter().rfold(bag, |bag, turn| &bag.0[turn.item as usize].0.sides()[turn.side as usize]);
        let (Item::Component(component), copies) = &bag.0[last.item as usize] else { return None };
        let names: SmallVec<_> = component.names.iter().map(|&it| (holders[it as usize] > 1).then_some(it)).collect();
        let shape = component.shape.serial();
        names.contains(&None).then(|| Likeness { place: place.into(), shape, copies: *copies, offer: *offer, names })
    }

    /// The item that this move starts from, in the bag that it has come up to.
    fn item(&self) -> usize {
        self.movers[0].path.last().map_or(0, |turn| turn.item as usize)
    }

    fn joined(&self, other: &Move, kind: OfferKind, weight: f64) -> Move {
        let guards = self.step.guards.iter().chain(&other.step.guards).copied().collect();
        let step = Step { kind, weight, guards, marks: self.step.marks | other.step.marks, term: self.step.term };
        Move { step, movers: self.movers.iter().chain(&other.movers).cloned().collect() }
    }

    /// The handshake of this move and `other`, if this one sends what the other receives.
    fn handshake(&self, other: &Move, model: &Model) -> Option<Move> {
        let (OfferKind::Send { channel, payload }, OfferKind::Receive { channel: heard }) =
            (&self.step.kind, &other.step.kind)
        else {
            return None;
        };
        if channel != heard {
            return None;
        }
        let pairs = self.step.weight * other.step.weight;
        let mut joined = match channel.rate(model) {
            f64::INFINITY => self.joined(other, OfferKind::Action(Label::TAU), pairs),
            rate => self.joined(other, OfferKind::Timed(Label::TAU), rate * pairs),
        };
        joined.movers[1].received = Some(payload.clone());
        Some(joined)
    }
}

fn apparent_rate(side: &[(Move, bool)], label: &Label) -> ApparentRate {
    let mut apparent = ApparentRate::default();
    for (Move { step, .. }, _) in side {
        if let Some((_, pace)) = step.kind.action().filter(|(own, _)| *own == label) {
            apparent.add(pace, step.weight, step.term);
        }
    }
    apparent
}

impl Compiler<'_> {
    /// Every move of `bag`, be it pre-empted or not, with the sends and receives that are left open.
    pub fn moves(&mut self, bag: &Bag) -> Result<Vec<Move>> {
        let mut moves = Vec::new();
        for (index, (item, _)) in bag.0.iter().enumerate() {
            let turn = Turn { item: index as u32, copy: 0, side: 0 };
            match item {
                Item::Component(component) => {
                    let behaviour = self.behaviour(component)?;
                    moves.extend(behaviour.offers.iter().enumerate().map(|(offer, it)| {
                        let mover =
                            Mover { path: smallvec![turn], behaviour: behaviour.clone(), offer, received: None };
                        Move { step: it.step.within(&component.names), movers: smallvec![mover] }
                    }));
                }
                Item::Node(operator, sides) => limits::deeper(|| self.node_moves(operator, sides, turn, &mut moves))?,
            }
        }
        let copies = |moved: &Move| bag.0[moved.item()].1;
        let mut handshakes = Vec::new();
        let receives: Vec<&Move> =
            moves.iter().filter(|it| matches!(it.step.kind, OfferKind::Receive { .. })).collect();
        for send in moves.iter().filter(|it| matches!(it.step.kind, OfferKind::Send { .. })) {
            for receive in &receives {
                let same = send.item() == receive.item();
                let partners = copies(receive) - u64::from(same);
                if partners > 0
                    && let Some(mut joined) = send.handshake(receive, self.model)
                {
                    joined.step.weight *= copies(send) as f64 * partners as f64;
                    joined.movers[1].path.last_mut().expect("a path has a turn").copy = u8::from(same);
                    handshakes.push(joined);
                }
            }
        }
        for moved in &mut moves {
            moved.step.weight *= bag.0[moved.item()].1 as f64;
        }
        moves.append(&mut handshakes);
        Ok(moves)
    }

    fn node_moves(&mut self, operator: &Use<Operator>, sides: &[Bag], turn: Turn, out: &mut Vec<Move>) -> Result<()> {
        // The moves that may find a partner on the other side, each with whether it must.
        let mut open: [Vec<(Move, bool)>; 2] = Default::default();
        for (side, bag) in sides.iter().enumerate() {
            for mut moved in self.moves(bag)? {
                moved.movers.iter_mut().for_each(|mover| mover.path.push(Turn { side: side as u8, ..turn }));
                match &mut moved.step.kind {
                    OfferKind::Action(label) | OfferKind::Timed(label) | OfferKind::Passive(label) => {
                        match operator.passage(label) {
                            Passage::Unchanged => out.push(moved),
                            Passage::Meets => open[side].push((moved, true)),
                            Passage::Becomes(new) => {
                                moved.step.marks |= self.marks(&new);
                                *label = new;
                                out.push(moved);
                            }
                        }
                    }
                    OfferKind::Send { .. } | OfferKind::Receive { .. } => open[side].push((moved, false)),
                    OfferKind::Timer { .. } | OfferKind::Match { .. } | OfferKind::Immediate { .. } => out.push(moved),
                }
            }
        }
        let mut joints: SmallVec<[(&Label, JointRate); 4]> = SmallVec::new();
        for ((left, _), (right, _)) in open[0].iter().flat_map(|left| open[1].iter().map(move |right| (left, right))) {
            let (Some((label, own)), Some((other, _))) = (left.step.kind.action(), right.step.kind.action()) else {
                out.extend(left.handshake(right, self.model).or_else(|| right.handshake(left, self.model)));
                continue;
            };
            if label != other {
                continue;
            }
            let joint = match joints.iter().find(|(known, _)| *known == label) {
                Some(&(_, joint)) => joint,
                None => {
                    let sides = open.each_ref().map(|side| apparent_rate(side, label));
                    let joint = JointRate::of(&sides, label, operator, self.model)?;
                    joints.push((label, joint));
                    joint
                }
            };
            let kind = OfferKind::of_action(label.clone(), joint.pace());
            let mut joined = left.joined(right, kind, joint.weight(left.step.weight, right.step.weight));
            if own == Pace::Passive {
                joined.step.term = right.step.term;
            }
            out.push(joined);
        }
        drop(joints);
        out.extend(open.into_iter().flatten().filter(|(_, must)| !must).map(|(moved, _)| moved));
        Ok(())
    }

    /// The template of `bag` after one of its moves, over the bag's own names. An open receive or a match
    /// gives its variables the values `received`.
    pub fn after(&mut self, bag: &Bag, moved: &Move, received: &[Value]) -> Result<Vec<Part>> {
        let movers: SmallVec<[_; 4]> = moved.movers.iter().map(|mover| (mover, &mover.path[..])).collect();
        self.replace(bag, &movers, received)
    }

    /// `movers` are those inside `bag`, each with what is left of its path.
    fn replace(&mut self, bag: &Bag, movers: &[(&Mover, &[Turn])], received: &[Value]) -> Result<Vec<Part>> {
        let mut parts = Vec::with_capacity(bag.0.len() + 2);
        for (index, (item, copies)) in bag.0.iter().enumerate() {
            let mut resting = *copies;
            for copy in 0..2 {
                let on_side = |side: usize| {
                    let here = Turn { item: index as u32, copy, side: side as u8 };
                    let inside =
                        movers.iter().filter_map(move |&(mover, path)| Some((mover, path.strip_suffix(&[here])?)));
                    inside.collect::<SmallVec<[_; 4]>>()
                };
                let is_here = |turn: &Turn| turn.item as usize == index && turn.copy == copy;
                let Some((mover, _)) = movers.iter().find(|(_, path)| path.last().is_some_and(is_here)) else { break };
                match item {
                    Item::Component(component) => {
                        let received = mover.received.as_deref().unwrap_or(received);
                        let (template, names): (_, Names) =
                            self.continuation(mover.offer(), &component.names, received)?;
                        parts.push(Part::Include(template, names));
                        resting -= u64::from(!mover.offer().stays);
                    }
                    Item::Node(operator, sides) => {
                        let replaced = |(side, bag)| limits::deeper(|| self.replace(bag, &on_side(side), received));
                        parts.push(Part::Node(
                            operator.clone(),
                            sides.iter().enumerate().map(replaced).collect::<Result<_>>()?,
                        ));
                        resting -= 1;
                    }
                }
            }
            if resting > 0 {
                parts.push(Part::Item(item.clone(), resting));
            }
        }
        Ok(parts)
    }
}
