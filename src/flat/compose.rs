//! Parallel composition: from the offers of single locations to commands.
//!
//! Partners are multiplied out where they are few. Where they are many, each side is a *pool*: the command's weight has
//! the pool's total as a factor, and a member is drawn when it fires.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::Purpose;
use super::offer::{DerivedWeight, LocatedPrefix};
use super::{Caption, Flattener, Obstacle, OperatorSide, Outcome, RisingAction};
use crate::code::{Block, FallbackId, LocationId, Op, Operand, Register, Translate, Type};
use crate::diagnostic::Span;
use crate::engine::{Label, Operator, Use};
use crate::ids::id_type;
use crate::limits;
use crate::model::{Counter, Prefix, SyncKind, TermId, TermKind, Value};
use crate::pace::Pace;

/// Up to this many pairs of partners are each a command. A search takes every pair anyway.
const PAIRS: usize = 8;
const PAIRS_IN_A_SEARCH: usize = 1024;

id_type!(UpdateId);

/// What a step does to one component.
pub struct ComponentUpdate {
    /// One copy leaves it.
    pub location: LocationId,
    pub prefix: TermId,
    pub taken: Vec<Register>,
    pub effect: Block,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum FactorSource {
    Counter(Register),
    Definition(usize),
    Pool(usize),
}

/// The value of the source, less a number of copies that other factors have taken.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Factor {
    pub source: FactorSource,
    pub less: u32,
}

impl Factor {
    pub fn of(counter: Register) -> Self {
        Self { source: FactorSource::Counter(counter), less: 0 }
    }
}

/// Components that take a step together. Its weight is the rate times the factors.
#[derive(Clone, Default)]
pub struct Party {
    pub rate: f64,
    pub factors: Vec<Factor>,
    pub parts: Vec<UpdateId>,
    /// One member of each joins in, before the parts.
    pub pools: Vec<usize>,
    /// The throughput counters that count it.
    pub marks: u64,
    pub caption: Option<Caption>,
    /// See [`Command`](super::Command) for these three.
    pub priority: Option<u32>,
    pub payload: Vec<Operand>,
    pub ceilings: Vec<FallbackId>,
}

impl Party {
    pub fn new(rate: f64, factor: Factor) -> Self {
        Self { rate, factors: vec![factor], ..Self::default() }
    }

    /// Two components of one location are different copies.
    fn with(&self, other: &Self) -> Self {
        let taken = |factor: &Factor| {
            let same = self.factors.iter().filter(|own| own.source == factor.source);
            Factor { less: factor.less + same.count() as u32, ..*factor }
        };
        let are_alone = self.factors.len() == 1 && other.factors.len() == 1;
        let factors = other.factors.iter().map(|factor| if are_alone { taken(factor) } else { *factor });
        Self {
            rate: self.rate * other.rate,
            factors: self.factors.iter().copied().chain(factors).collect(),
            parts: [&self.parts[..], &other.parts].concat(),
            pools: [&self.pools[..], &other.pools].concat(),
            marks: self.marks | other.marks,
            caption: None,
            priority: None,
            payload: if self.payload.is_empty() { &other.payload } else { &self.payload }.clone(),
            ceilings: [&self.ceilings[..], &other.ceilings].concat(),
        }
    }
}

pub struct PartyPool {
    pub total: Register,
    pub members: Vec<Party>,
}

/// The parties that need no further partner.
#[derive(Default)]
pub struct Commands {
    pub rates: Vec<Party>,
    pub immediates: Vec<Party>,
    pub timers: Vec<Party>,
}

pub struct OperatorNode {
    pub operator: Use<Operator>,
    pub place: OperatorSide,
    pub(super) term: TermId,
    depth: usize,
}

/// Those who wait for each other, on the two sides of one operator, to do one action.
#[derive(Default)]
pub struct Gate {
    /// All on one side have the same.
    paces: [Option<Pace>; 2],
    sides: [Vec<Party>; 2],
}

pub type Gates = IndexMap<(u32, Label), Gate, FxBuildHasher>;

/// A send or a receive. Its party has no part if it is a receive, whose continuation depends on what is sent.
#[derive(Clone)]
pub struct Exchange {
    pub party: Party,
    pub offer: LocatedPrefix,
}

#[derive(Default)]
pub struct ChannelOffers {
    pub senders: IndexMap<Vec<Operand>, Message, FxBuildHasher>,
    pub receivers: Vec<Exchange>,
}

/// One payload on one channel.
#[derive(Default)]
pub struct Message {
    pub senders: Vec<Exchange>,
    /// For each receiver of the channel, what it does with this.
    continuations: Vec<UpdateId>,
}

impl Flattener<'_, '_> {
    /// Adds an operator at a place, and gives the places on its two sides.
    pub(super) fn open(&mut self, operator: Operator, place: OperatorSide, term: TermId) -> Outcome<[OperatorSide; 2]> {
        let span = self.model[term].span;
        if operator.is_empty() {
            return Ok([place; 2]);
        }
        let depth = place.map_or(0, |(node, _)| self.nodes[node as usize].depth) + 1;
        if !self.is_starting || depth > limits::OPERATOR_NESTING {
            return Err(Obstacle::operator(span));
        }
        self.nodes.push(OperatorNode {
            operator: operator.intern(span, &mut self.compiler.operators),
            place,
            term,
            depth,
        });
        Ok([0, 1].map(|side| Some((self.nodes.len() as u32 - 1, side))))
    }

    /// Takes an action up from a place, to the gate at which it needs a partner or else to the top.
    pub(super) fn route(&mut self, place: OperatorSide, action: RisingAction, mut party: Party) -> Outcome<()> {
        let places = std::iter::successors(place, |&(node, _)| self.nodes[node as usize].place);
        let above = places.map(|(node, side)| (&self.nodes[node as usize].operator, (node, side)));
        let (label, marks, stop) = self.compiler.climb(action.label, above);
        party.marks |= marks;
        let pace = action.pace;
        let Some((node, side)) = stop else {
            party.caption = Some(Caption::Action(RisingAction { label, ..action }));
            match pace {
                Pace::Active => self.commands.rates.push(party),
                Pace::Untimed => self.commands.immediates.push(party),
                Pace::Immediate(priority) => self.commands.immediates.push(Party { priority: Some(priority), ..party }),
                Pace::Passive => return Err(Obstacle::anywhere("a passive action may be left without a rate")),
            }
            return Ok(());
        };
        let span = self.nodes[node as usize].operator.shape.origin;
        let gate = self.gates.entry((node, label)).or_default();
        gate.sides[usize::from(side)].push(party);
        match (*gate.paces[usize::from(side)].get_or_insert(pace) == pace, action.payload.is_empty()) {
            (true, true) => Ok(()),
            (true, false) => Err(Obstacle::varies(span)),
            (false, _) => Err(Obstacle::clash(span)),
        }
    }

    /// Pairs off the two sides of each gate, from the bottom up. A node comes after the one above it.
    pub(super) fn synchronise(&mut self) -> Outcome<()> {
        let mut waiting: std::collections::BinaryHeap<(u32, usize)> = Default::default();
        let mut listed = 0;
        loop {
            waiting.extend(self.gates[listed..].keys().zip(listed..).map(|((node, _), index)| (*node, index)));
            listed = self.gates.len();
            let Some((node, index)) = waiting.pop() else { return Ok(()) };
            let label = self.gates.keys()[index].1.clone();
            let Gate { paces: [Some(first), Some(second)], sides: [left, right] } =
                std::mem::take(&mut self.gates[index])
            else {
                continue;
            };
            let operator = &self.nodes[node as usize].operator.shape;
            let cooperates = operator.key.sync_kind() == Some(SyncKind::Cooperation);
            let pace = if first == second { first } else { Pace::Active };
            let parties = match [first, second] {
                paces if cooperates && !paces.contains(&Pace::Untimed) => vec![self.cooperation([left, right], paces)?],
                _ if first == second && pace != Pace::Passive => self.pairs(left, right),
                _ => return Err(Obstacle::clash(operator.origin)),
            };
            for party in parties {
                let action = RisingAction { label: label.clone(), payload: Vec::new(), pace };
                self.route(self.nodes[node as usize].place, action, party)?;
            }
        }
    }

    /// One party for all pairs. Each side is a pool, whose total is its apparent rate.
    fn cooperation(&mut self, sides: [Vec<Party>; 2], paces: [Pace; 2]) -> Outcome<Party> {
        let pools = sides.map(|side| self.pool(side).pools[0]);
        let [left, right] = pools.map(|pool| self.pools[pool].total);
        let total = |register| Operand::Dynamic(register, Type::Real);
        let definition = match paces {
            [Pace::Active, Pace::Passive] => self.leading(left, right)?,
            [Pace::Passive, Pace::Active] => self.leading(right, left)?,
            _ => {
                let least =
                    |this: &mut Self| Ok(this.code.binary(Op::Min, [&total(left), &total(right)], [Type::Real; 2]));
                DerivedWeight { counter: left, fragment: self.fragment(least)? }
            }
        };
        Ok(Party { pools: pools.into(), ..Party::new(1.0, self.define(definition)) })
    }

    /// The rate of the `active` side, while the `passive` one has any weight.
    fn leading(&mut self, active: Register, passive: Register) -> Outcome<DerivedWeight> {
        let rate = Operand::Dynamic(active, Type::Real).into();
        Ok(match self.purpose {
            Purpose::Fluid => DerivedWeight {
                counter: active,
                fragment: self.fragment(|this| this.while_any_is_left(&[passive], rate))?,
            },
            _ => DerivedWeight { counter: passive, fragment: rate },
        })
    }

    fn most_pairs(&self) -> usize {
        if self.purpose.is_a_run() { PAIRS } else { PAIRS_IN_A_SEARCH }
    }

    fn pairs(&mut self, left: Vec<Party>, right: Vec<Party>) -> Vec<Party> {
        let are_many = left.len() * right.len() > self.most_pairs();
        let [left, right] =
            [left, right].map(|side| if are_many && side.len() > 1 { vec![self.pool(side)] } else { side });
        left.iter().flat_map(|left| right.iter().map(|right| left.with(right))).collect()
    }

    /// One party that stands for any of the `members`.
    pub(super) fn pool(&mut self, members: Vec<Party>) -> Party {
        let pool = self.pools.len();
        self.pools.push(PartyPool { total: self.code.fresh(Type::Real), members });
        Party { pools: vec![pool], ..Party::new(1.0, Factor { source: FactorSource::Pool(pool), less: 0 }) }
    }

    pub(super) fn send(
        &mut self,
        channel: Value,
        payload: Vec<Operand>,
        mut party: Party,
        offer: LocatedPrefix,
    ) -> Outcome<()> {
        if party.rate == 0.0 {
            return Ok(());
        }
        if let Value::Channel(id) = *channel.split_index().0 {
            party.marks = self.compiler.marks_of(&Counter::Channel(id));
            party.payload.clone_from(&payload);
        }
        party.parts.push(self.continuation(&offer, Vec::new())?);
        let span = self.model[offer.prefix].span;
        let entry = self.channels.entry(channel);
        let channel = entry.index();
        let message = entry.or_default().senders.entry(payload);
        let index = message.index();
        message.or_default().senders.push(Exchange { party, offer });
        self.deliver(channel, index, span)
    }

    pub(super) fn receive(&mut self, channel: Value, party: Party, offer: LocatedPrefix) -> Outcome<()> {
        if party.rate == 0.0 {
            return Ok(());
        }
        let span = self.model[offer.prefix].span;
        let entry = self.channels.entry(channel);
        let channel = entry.index();
        entry.or_default().receivers.push(Exchange { party, offer });
        (0..self.channels[channel].senders.len()).try_for_each(|message| self.deliver(channel, message, span))
    }

    /// Compiles what the receivers that have not yet seen a message do with it.
    fn deliver(&mut self, channel: usize, message: usize, span: Span) -> Outcome<()> {
        let ChannelOffers { senders, receivers } = &self.channels[channel];
        if !are_few(senders.len(), receivers.len()) {
            return Err(Obstacle::crowded(span));
        }
        let payload = senders.keys()[message].clone();
        let offers: Vec<LocatedPrefix> =
            receivers[senders[message].continuations.len()..].iter().map(|it| it.offer.clone()).collect();
        for mut offer in offers {
            let TermKind::Prefix { prefix: Prefix::Receive { vars, .. }, .. } = &self.model[offer.prefix].kind else {
                unreachable!("a receiver has a receive")
            };
            if vars.len() != payload.len() {
                return Err(Obstacle::new("a receive may not fit what is sent", span));
            }
            vars.iter().zip(&payload).for_each(|(var, value)| offer.scope.bind(var, value.clone()));
            let part = self.continuation(&offer, Vec::new())?;
            self.channels[channel].senders[message].continuations.push(part);
        }
        Ok(())
    }

    /// Pairs off the sends and receives of each channel. The receiver's part comes first, since it may read the
    /// sender's variables.
    pub(super) fn shake_hands(&mut self) -> Outcome<()> {
        let channels = std::mem::take(&mut self.channels);
        for (name, ChannelOffers { senders, receivers }) in &channels {
            let rate = self.model.rate_of(name);
            let receiving: rustc_hash::FxHashSet<LocationId> = receivers.iter().map(|it| it.offer.location).collect();
            for (payload, message) in senders.iter().filter(|_| rate > 0.0) {
                let complete =
                    |(receiver, &part): (&Exchange, &UpdateId)| Party { parts: vec![part], ..receiver.party.clone() };
                let takers: Vec<Party> = receivers.iter().zip(&message.continuations).map(complete).collect();
                // A component does not meet itself, which a product of two totals cannot say.
                let (mixed, plain): (Vec<&Exchange>, Vec<_>) =
                    message.senders.iter().partition(|sender| receiving.contains(&sender.offer.location));
                if !are_few(mixed.len(), takers.len()) {
                    return Err(Obstacle::crowded(self.model[mixed[0].offer.prefix].span));
                }
                let mut handshakes = Vec::new();
                for Exchange { party, offer } in mixed {
                    let thread = self.locations[offer.location].thread;
                    let is_other = |receiver: &Exchange| {
                        thread.is_none() || thread != self.locations[receiver.offer.location].thread
                    };
                    let others = takers.iter().zip(receivers).filter(|(_, receiver)| is_other(receiver));
                    handshakes.extend(others.map(|(taker, _)| taker.with(party)));
                }
                let mut givers: Vec<Party> = plain.iter().map(|sender| sender.party.clone()).collect();
                // Members of pools move before the other parts do, so a lone receiver is pooled with them.
                let takers = match takers.len() == 1 && givers.len() > self.most_pairs() {
                    true => vec![self.pool(takers)],
                    false => takers,
                };
                if takers.is_empty() {
                    givers.clear();
                }
                handshakes.extend(self.pairs(takers, givers));
                for mut party in handshakes {
                    party.caption = Some(Caption::Handshake(name.clone(), payload.clone()));
                    party.rate *= if rate.is_finite() { rate } else { 1.0 };
                    if rate.is_finite() { &mut self.commands.rates } else { &mut self.commands.immediates }.push(party);
                }
            }
        }
        self.channels = channels;
        Ok(())
    }
}

/// Whether all pairs of these many things are not many more than the things.
fn are_few(left: usize, right: usize) -> bool {
    left * right <= 8 * (left + right) + 256
}
