//! The activities of a run, as a circuit of sums and products that is updated where it changes.
//!
//! A pool adds up what flows into it. A junction multiplies two pools: the two sides of a label at a `|[…]|`, or
//! the senders and receivers on a channel. Its product flows into another pool. Two pools at the top hold the
//! total rate and the number of immediate derivations, and a step is drawn by walking down from one of them.
//! Each priority of `immediate` has one more, and so have the passive actions that nothing gives a rate.
//!
//! At a `|<…>|` the sides' totals are apparent rates, and the least of them flows on. A junction that passive actions
//! come to has two more pools for their weights, and one more outlet for the pairs that stay passive.

use rand::RngExt;
use rustc_hash::FxHashSet;
use slab::Slab;
use smallvec::SmallVec;

use super::species::SpeciesId;
use crate::graph::WatchId;
use crate::ids::{id_type, indexed_by};
use crate::model::SyncKind;
use crate::pace::{Foremost, Precedence};
use crate::random::Rng;
use crate::weights::WeightTree;

id_type!(PoolId);
id_type!(InletId);
id_type!(JunctionId);

pub const TIMED: PoolId = PoolId(0);
pub const IMMEDIATE: PoolId = PoolId(1);
pub const PASSIVE: PoolId = PoolId(2);
const OUT: u32 = u32::MAX;

#[derive(Clone, Copy, PartialEq)]
pub enum InletSource {
    /// All the copies of a species, by one of its offers.
    Offer(SpeciesId, u32),
    /// One copy's `match`.
    Watch(WatchId),
    Junction(JunctionId),
    /// The pairs that this send would make with the receives of its own copy.
    Pairs(InletId),
    /// A species' share in a query.
    Share(SpeciesId),
    /// One that depends on its data, in the query with this place.
    DataShare(u32),
}

/// A flow into a pool. It takes up a place there only while it is above 0, so a pool's order is the work of
/// this run's history alone.
#[derive(Clone, Copy)]
pub struct Inlet {
    pub pool: PoolId,
    slot: u32,
    /// The weight of one copy.
    pub unit: f64,
    /// For a send: the weight with which the same copy receives on the channel.
    pub own: f64,
    pub source: InletSource,
}

#[derive(Default)]
struct Pool {
    weights: WeightTree,
    inlets: SmallVec<[InletId; 4]>,
    junction: Option<JunctionId>,
}

pub struct Junction {
    /// On a channel, the senders and the receivers.
    pub sides: [PoolId; 2],
    /// The pairs of a send and a receive within one copy, which are taken out.
    mixed: Option<PoolId>,
    factor: f64,
    pub outlet: InletId,
    stale: bool,
    /// The junction for the same label timed, if this one is untimed, and the other way round.
    pub rival: Option<JunctionId>,
    pub kind: SyncKind,
    pub passive: Option<PassiveSides>,
}

#[derive(Clone, Copy)]
pub struct PassiveSides {
    pub sides: [PoolId; 2],
    outlet: InletId,
}

pub struct Pools {
    pools: Slab<Pool>,
    inlets: Slab<Inlet>,
    junctions: Slab<Junction>,
    stale: Vec<JunctionId>,
    /// Those at the top for `immediate`s, the highest priority first.
    levels: Vec<(Precedence, PoolId)>,
    /// The junctions that seemed to clash while changes were still on their way up.
    suspects: Vec<JunctionId>,
}

indexed_by!(Pools: InletId => inlets: Inlet, JunctionId => junctions: Junction);

impl Default for Pools {
    fn default() -> Self {
        let mut pools = Self {
            pools: Slab::new(),
            inlets: Slab::new(),
            junctions: Slab::new(),
            stale: Vec::new(),
            levels: Vec::new(),
            suspects: Vec::new(),
        };
        assert_eq!([pools.pool(), pools.pool(), pools.pool()], [TIMED, IMMEDIATE, PASSIVE]);
        pools
    }
}

impl Pools {
    pub fn pool(&mut self) -> PoolId {
        PoolId::new(self.pools.insert(Pool::default()))
    }

    pub fn inlet(&mut self, pool: PoolId, unit: f64, source: InletSource) -> InletId {
        InletId::new(self.inlets.insert(Inlet { pool, slot: OUT, unit, own: 0.0, source }))
    }

    pub fn remove_inlet(&mut self, inlet: InletId) {
        self.set(inlet, 0.0);
        self.inlets.remove(inlet.index());
    }

    pub fn junction(&mut self, into: PoolId, factor: f64) -> JunctionId {
        let id = JunctionId::new(self.junctions.vacant_key());
        let sides = [self.side_of(id), self.side_of(id)];
        let outlet = self.inlet(into, 1.0, InletSource::Junction(id));
        self.junctions.insert(Junction {
            sides,
            mixed: None,
            factor,
            outlet,
            stale: false,
            rival: None,
            kind: SyncKind::Product,
            passive: None,
        });
        id
    }

    /// Lets passive actions come to a junction. The pairs of those flow `into` a pool.
    pub fn admit_passive(&mut self, junction: JunctionId, into: PoolId) -> PassiveSides {
        let sides = [self.side_of(junction), self.side_of(junction)];
        let outlet = self.inlet(into, 1.0, InletSource::Junction(junction));
        *self[junction].passive.insert(PassiveSides { sides, outlet })
    }

    /// The pool at the top for the steps that take no time and have this precedence.
    pub fn level(&mut self, precedence: Precedence) -> PoolId {
        if precedence == Precedence::URGENT {
            return IMMEDIATE;
        }
        let place = self.levels.binary_search_by(|(own, _)| precedence.cmp(own)).unwrap_or_else(|place| {
            let pool = self.pool();
            self.levels.insert(place, (precedence, pool));
            place
        });
        self.levels[place].1
    }

    #[inline(always)]
    pub fn foremost(&self) -> Foremost {
        let levels = [(Precedence::URGENT, IMMEDIATE)].into_iter().chain(self.levels.iter().copied());
        let mut all = levels.map(|(precedence, pool)| Foremost { precedence, weight: self.total(pool) });
        all.find(|level| level.weight > 0.0).unwrap_or_default()
    }

    fn side_of(&mut self, junction: JunctionId) -> PoolId {
        PoolId::new(self.pools.insert(Pool { junction: Some(junction), ..Pool::default() }))
    }

    pub fn mixed(&mut self, junction: JunctionId) -> PoolId {
        let pool = self[junction].mixed.unwrap_or_else(|| self.side_of(junction));
        *self[junction].mixed.insert(pool)
    }

    pub fn junction_of(&self, pool: PoolId) -> Option<JunctionId> {
        self.pools[pool.index()].junction
    }

    #[inline(always)]
    pub fn total(&self, pool: PoolId) -> f64 {
        self.pools[pool.index()].weights.total()
    }

    /// The inlets that flow into a pool now.
    pub fn inlets(&self, pool: PoolId) -> &[InletId] {
        &self.pools[pool.index()].inlets
    }

    /// Sets an inlet's flow to that of so many copies.
    #[inline(always)]
    pub fn set(&mut self, id: InletId, copies: f64) {
        let inlet = &mut self.inlets[id.index()];
        let pool = &mut self.pools[inlet.pool.index()];
        let weight = inlet.unit * copies;
        match (inlet.slot, weight == 0.0) {
            (OUT, true) => return,
            (OUT, false) => {
                inlet.slot = pool.weights.push(weight) as u32;
                pool.inlets.push(id);
            }
            (slot, false) => pool.weights.set(slot as usize, weight),
            (slot, true) => {
                inlet.slot = OUT;
                pool.weights.swap_remove(slot as usize);
                pool.inlets.swap_remove(slot as usize);
                if let Some(moved) = pool.inlets.get(slot as usize) {
                    self.inlets[moved.index()].slot = slot;
                }
            }
        }
        if let Some(junction) = pool.junction
            && !std::mem::replace(&mut self.junctions[junction.index()].stale, true)
        {
            self.stale.push(junction);
        }
    }

    /// Lets `new` take the place of `old`, if both carry one copy into one pool with the same weight. No sum changes.
    #[inline(always)]
    pub fn hand_over(&mut self, old: InletId, new: InletId) -> bool {
        let Inlet { pool, slot, unit, own, .. } = self[old];
        let heir = self[new];
        let alike = pool == heir.pool && unit == heir.unit && own == heir.own && slot != OUT;
        if alike {
            (self[old].slot, self[new].slot) = (OUT, slot);
            self.pools[pool.index()].inlets[slot as usize] = new;
        }
        alike
    }

    /// Carries the changes up to the top. Gives a junction at which offers face each other that cannot meet.
    #[inline(always)]
    pub fn settle(&mut self) -> Option<JunctionId> {
        while let Some(id) = self.stale.pop() {
            let junction = &mut self.junctions[id.index()];
            junction.stale = false;
            let Junction { sides, mixed, factor, outlet, rival, kind, passive, .. } = *junction;
            if rival.is_some() || passive.is_some() {
                self.suspects.push(id);
            }
            if kind == SyncKind::Cooperation {
                self.cooperate(id);
                continue;
            }
            let totals = [self.total(sides[0]), self.total(sides[1])];
            let pairs = match mixed.map(|mixed| self.total(mixed)) {
                None => totals[0] * totals[1],
                Some(mixed) if mixed_pairs_are_few(mixed, totals) => totals[0] * totals[1] - mixed,
                Some(_) => self.pairs(sides),
            };
            self.set(outlet, factor * pairs);
        }
        if self.suspects.is_empty() { None } else { self.clash() }
    }

    fn passive_totals(&self, junction: JunctionId) -> [f64; 2] {
        self[junction].passive.map_or([0.0; 2], |passive| passive.sides.map(|side| self.total(side)))
    }

    #[inline(never)]
    fn cooperate(&mut self, id: JunctionId) {
        let Junction { sides, outlet, passive, .. } = self[id];
        let weights = self.passive_totals(id);
        // A passive side is faster than any other.
        let rates = [0, 1].map(|side| if weights[side] > 0.0 { f64::INFINITY } else { self.total(sides[side]) });
        let least_weight = weights[0].min(weights[1]);
        self.set(outlet, if least_weight > 0.0 { 0.0 } else { rates[0].min(rates[1]) });
        if let Some(passive) = passive {
            self.set(passive.outlet, least_weight);
        }
    }

    #[inline(never)]
    fn clash(&mut self) -> Option<JunctionId> {
        let offers =
            |id: JunctionId| [0, 1].map(|side| self.total(self[id].sides[side]) + self.passive_totals(id)[side] > 0.0);
        let clashes = |&id: &JunctionId| {
            let own = offers(id);
            let rival = self[id].rival.map_or([false; 2], offers);
            let is_unfit = |side: usize| {
                self.passive_totals(id)[side] > 0.0
                    && (self[id].kind == SyncKind::Product || self.total(self[id].sides[side]) > 0.0)
            };
            (0..2).any(|side| own[side] && rival[1 - side] || own[1 - side] && is_unfit(side))
        };
        let found = self.suspects.iter().copied().find(clashes);
        self.suspects.clear();
        found
    }

    #[inline(never)]
    fn pairs(&self, sides: [PoolId; 2]) -> f64 {
        self.senders(sides).map(|(_, pairs)| pairs).sum()
    }

    fn flows(&self, pool: PoolId) -> impl Iterator<Item = (InletId, f64)> + Clone {
        let pool = &self.pools[pool.index()];
        pool.inlets.iter().enumerate().map(|(slot, &inlet)| (inlet, pool.weights.get(slot)))
    }

    /// Each sender with the weight of its pairs, free of the cancellation in `senders * receivers - mixed`.
    fn senders(&self, sides: [PoolId; 2]) -> impl Iterator<Item = (InletId, f64)> + Clone {
        let all = self.total(sides[1]);
        self.flows(sides[0]).map(move |(sender, weight)| match self[sender].own {
            own if own <= all / 2.0 => (sender, weight * (all - own)),
            _ => (sender, weight * self.partners(sender, sides[1]).map(|(_, weight)| weight).sum::<f64>()),
        })
    }

    /// The receivers, without the copy that sends.
    fn partners(&self, sender: InletId, receivers: PoolId) -> impl Iterator<Item = (InletId, f64)> + Clone {
        self.flows(receivers).map(move |(receiver, weight)| match self.same_species(sender, receiver) {
            true => (receiver, weight - self[receiver].unit),
            false => (receiver, weight),
        })
    }

    fn same_species(&self, a: InletId, b: InletId) -> bool {
        matches!((self[a].source, self[b].source), (InletSource::Offer(a, _), InletSource::Offer(b, _)) if a == b)
    }

    #[inline(always)]
    fn pick(&self, pool: PoolId, rng: &mut Rng, chose: &mut bool) -> InletId {
        let pool = &self.pools[pool.index()];
        if let [only] = pool.inlets[..] {
            return only;
        }
        *chose = true;
        pool.inlets[pool.weights.find(rng.random::<f64>() * pool.weights.total())]
    }

    /// Draws a step from a pool that is not empty, and lists the inlets of those who take it: a sender before
    /// its receiver. Tells whether there was more than one way to go.
    #[inline(always)]
    pub fn draw(&self, pool: PoolId, rng: &mut Rng, participants: &mut Vec<InletId>) -> bool {
        let mut chose = false;
        let mut next = 0;
        participants.clear();
        participants.push(self.pick(pool, rng, &mut chose));
        while let Some(&inlet) = participants.get(next) {
            let InletSource::Junction(junction) = self[inlet].source else {
                next += 1;
                continue;
            };
            let Junction { mut sides, mixed, passive, .. } = self[junction];
            if let Some(passive) = passive {
                sides = [0, 1]
                    .map(|side| if self.total(passive.sides[side]) > 0.0 { passive.sides[side] } else { sides[side] });
            }
            let pair = match mixed {
                None => [self.pick(sides[0], rng, &mut chose), self.pick(sides[1], rng, &mut chose)],
                Some(mixed) => self.draw_pair(sides, mixed, rng, &mut chose),
            };
            participants[next] = pair[0];
            participants.push(pair[1]);
        }
        chose
    }

    /// A sender and a receiver that are not the same copy.
    fn draw_pair(&self, sides: [PoolId; 2], mixed: PoolId, rng: &mut Rng, chose: &mut bool) -> [InletId; 2] {
        if !mixed_pairs_are_few(self.total(mixed), sides.map(|side| self.total(side))) {
            let sender = scan(self.senders(sides), rng, chose);
            return [sender, scan(self.partners(sender, sides[1]), rng, chose)];
        }
        loop {
            let [sender, receiver] = sides.map(|side| self.pick(side, rng, chose));
            let Inlet { unit, slot, .. } = self[receiver];
            let all_copies = self.pools[sides[1].index()].weights.get(slot as usize);
            if !self.same_species(sender, receiver) || rng.random::<f64>() * all_copies >= unit {
                return [sender, receiver];
            }
        }
    }

    /// Frees the junctions that no inlet of a species leads to. Gives those that are left.
    pub fn sweep(&mut self) -> FxHashSet<JunctionId> {
        let mut kept = FxHashSet::default();
        for (_, inlet) in self.inlets.iter().filter(|(_, inlet)| !matches!(inlet.source, InletSource::Junction(_))) {
            let mut pool = inlet.pool;
            while let Some(junction) = self.junction_of(pool).filter(|&junction| kept.insert(junction)) {
                pool = self[self[junction].outlet].pool;
            }
        }
        self.junctions.retain(|id, junction| {
            junction.rival.take_if(|rival| !kept.contains(rival));
            if !kept.contains(&JunctionId::new(id)) {
                self.inlets.remove(junction.outlet.index());
                junction.passive.iter().for_each(|passive| _ = self.inlets.remove(passive.outlet.index()));
            }
            kept.contains(&JunctionId::new(id))
        });
        self.pools.retain(|_, pool| pool.junction.is_none_or(|junction| kept.contains(&junction)));
        kept
    }
}

/// Whether so few pairs lie within one copy that they can be subtracted, and rejected when they are drawn.
#[inline]
fn mixed_pairs_are_few(mixed: f64, totals: [f64; 2]) -> bool {
    mixed <= totals[0] * totals[1] / 4.0
}

fn scan(flows: impl Iterator<Item = (InletId, f64)> + Clone, rng: &mut Rng, chose: &mut bool) -> InletId {
    let flows = flows.filter(|(_, weight)| *weight > 0.0);
    let mut left = rng.random::<f64>() * flows.clone().map(|(_, weight)| weight).sum::<f64>();
    *chose |= flows.clone().nth(1).is_some();
    let mut last = None;
    for (inlet, weight) in flows {
        (last, left) = (Some(inlet), left - weight);
        if left < 0.0 {
            break;
        }
    }
    last.expect("a junction with a flow has a pair")
}
