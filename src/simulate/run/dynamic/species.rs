//! Species: components at their places, connected to the pools that their offers and shares flow into.

use std::hash::BuildHasher;
use std::rc::Rc;

use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::members::CopyHolds;
use super::mixture::Mixture;
use super::pools::{InletId, InletSource, TIMED};
use crate::diagnostic::Result;
use crate::engine::{self, Behaviour, Call, Compiler, Component, Offer, OfferKind, Use};
use crate::ids::id_type;
use crate::model::{Frame, NoWorld, Value};
use crate::pace::{Pace, Precedence};
use crate::simulate::run::names::Meaning;
use crate::simulate::run::tree::TreePlace;

id_type!(SpeciesId);

/// A component at a place. It is kept when its last copy goes, since most come back.
#[repr(C)]
pub struct Species {
    pub count: u64,
    /// The flows that grow with the count.
    pub inlets: SmallVec<[InletId; 4]>,
    /// What one copy adds to the whole-numbered queries.
    pub shares: SmallVec<[(u32, i64); 1]>,
    pub place: TreePlace,
    /// Whether each copy has timers or watches of its own, which `members` holds.
    pub individual: bool,
    /// Whether it has offers under `when`, rates that follow the time, or watches that all its copies share.
    pub conditional: bool,
    /// Whether some weight or share depends on data. The same names stand for other data whenever it comes back.
    pub reads_data: bool,
    /// Whether it is in [`Mixture::touched`].
    pub touched: bool,
    /// When it last came into the state.
    pub born: u64,
    /// By offer.
    pub effects: SmallVec<[OfferEffect; 2]>,
    pub component: Use<Component>,
    pub behaviour: Rc<Behaviour>,
    pub members: Vec<CopyHolds>,
}

/// What an offer does when it is taken.
pub struct OfferEffect {
    pub marks: u64,
    pub stays: bool,
    /// That of the factor of its rate which follows the time, and else 1.
    pub ceiling: f64,
    pub continuation: Continuation,
}

#[derive(Clone)]
pub enum Continuation {
    Unknown,
    /// It depends on what is received, or makes names, facts or operators, or takes chances.
    Open,
    One(SpeciesId),
    /// It computes with data, and led to this species last time. It does again while neither has left the state, which
    /// their [`Species::born`] show.
    Computed(SpeciesId, [u64; 2]),
    /// The others have nothing to do, and are there only to be counted.
    OneBeside(SpeciesId, Rc<[(SpeciesId, u64)]>),
    Several(Rc<[(SpeciesId, u64)]>),
}

impl Mixture<'_> {
    #[inline]
    pub fn species(
        &mut self,
        place: TreePlace,
        component: Use<Component>,
        compiler: &mut Compiler,
    ) -> Result<SpeciesId> {
        let hash = FxBuildHasher.hash_one((place, &component));
        let is_it = |id: &SpeciesId| self[*id].place == place && self[*id].component == component;
        match self.index.find(hash, is_it) {
            Some(&id) => Ok(id),
            None => self.new_species(hash, place, component, compiler),
        }
    }

    fn new_species(
        &mut self,
        hash: u64,
        place: TreePlace,
        component: Use<Component>,
        compiler: &mut Compiler,
    ) -> Result<SpeciesId> {
        let id = SpeciesId::new(self.species.vacant_key());
        let behaviour = compiler.behaviour(&component)?;
        let mut species = Species {
            count: 0,
            inlets: SmallVec::new(),
            shares: SmallVec::new(),
            place,
            individual: false,
            conditional: false,
            reads_data: false,
            touched: false,
            born: 0,
            effects: SmallVec::new(),
            component,
            behaviour,
            members: Vec::new(),
        };
        self.connect_offers(id, &mut species, compiler);
        self.connect_queries(id, &mut species, compiler);
        self.species.insert(species);
        if !self[id].reads_data {
            self.weigh(id);
        }
        let Self { index, species, .. } = self;
        index.insert_unique(hash, id, |id| {
            FxBuildHasher.hash_one((species[id.index()].place, &species[id.index()].component))
        });
        Ok(id)
    }

    fn connect_offers(&mut self, id: SpeciesId, species: &mut Species, compiler: &Compiler) {
        let names = &species.component.names;
        let place = species.place;
        for (index, offer) in species.behaviour.offers.iter().enumerate() {
            let mut marks = offer.step.marks;
            species.reads_data |= offer.weight.is_some() || offer.following.is_some();
            species.conditional |= !offer.step.guards.is_empty() || offer.following.is_some();
            let pool = match &offer.step.kind {
                OfferKind::Immediate { priority } => Some(self.pools.level(Precedence::of(Some(*priority)))),
                kind @ (OfferKind::Action(label) | OfferKind::Timed(label) | OfferKind::Passive(label)) => {
                    if compiler.counts_renamed_actions() {
                        marks |= self.tree.at_top(place, label.within(names), compiler).1;
                    }
                    Some(self.routes.route(
                        place,
                        label.within(names),
                        kind.action().map_or(Pace::Untimed, |(_, pace)| pace),
                        &self.tree,
                        compiler,
                        &mut self.pools,
                    ))
                }
                kind @ (OfferKind::Send { channel, .. } | OfferKind::Receive { channel }) => {
                    let junction = self.routes.channel(channel.within(names), self.model, &mut self.pools);
                    Some(self.pools[junction].sides[usize::from(matches!(kind, OfferKind::Receive { .. }))])
                }
                OfferKind::Match { id, priority, .. } if !self.model[*id].general => {
                    species.conditional = true;
                    let top = if self.model[*id].takes_no_time() {
                        self.pools.level(Precedence::of(*priority))
                    } else {
                        TIMED
                    };
                    Some(self.delegate_of(*id).map_or(top, |delegate| delegate.pool))
                }
                OfferKind::Match { .. } | OfferKind::Timer { .. } => None,
            };
            species.individual |= pool.is_none();
            species.inlets.extend(pool.map(|pool| self.pools.inlet(pool, 0.0, InletSource::Offer(id, index as u32))));
            species.effects.push(OfferEffect {
                marks,
                stays: offer.stays,
                ceiling: 1.0,
                continuation: Continuation::Unknown,
            });
        }
        let mut reached: SmallVec<[_; 8]> = species.inlets.iter().map(|&inlet| self.pools[inlet].pool).collect();
        reached.sort_unstable();
        for position in 0..species.inlets.len() {
            let sender = &self.pools[species.inlets[position]];
            let (InletSource::Offer(_, offer), Some(junction)) = (sender.source, self.pools.junction_of(sender.pool))
            else {
                continue;
            };
            if matches!(species.behaviour.offers[offer as usize].step.kind, OfferKind::Send { .. })
                && reached.binary_search(&self.pools[junction].sides[1]).is_ok()
            {
                let mixed = self.pools.mixed(junction);
                species.inlets.push(self.pools.inlet(mixed, 0.0, InletSource::Pairs(species.inlets[position])));
            }
        }
    }

    fn connect_queries(&mut self, id: SpeciesId, species: &mut Species, compiler: &Compiler) {
        for (query, share) in &species.behaviour.shares {
            match *share {
                Value::Int(share) => species.shares.push((*query as u32, share)),
                _ => species.inlets.push(self.pools.inlet(
                    self.totals[*query].pool,
                    share.real(),
                    InletSource::Share(id),
                )),
            }
        }
        let Some(tag) = &species.component.shape.key.tag else { return };
        for &place in compiler.watched.queries_over(tag.proc) {
            let query = &compiler.watched.queries[place];
            let pool = self.totals[place].pool;
            if !query.by_shares {
                species.inlets.push(self.pools.inlet(pool, 1.0, InletSource::Share(id)));
            } else if tag.has_data() {
                species.reads_data = true;
                match query.integral {
                    true => species.shares.push((place as u32, 0)),
                    false => species.inlets.push(self.pools.inlet(pool, 0.0, InletSource::DataShare(place as u32))),
                }
            }
        }
    }

    /// Works out the shares and weights of a species that is coming into the state.
    pub fn read_data(&mut self, id: SpeciesId) -> Result<()> {
        let Species { component, shares, inlets, .. } = &mut self.species[id.index()];
        if let Some(tag) = component.shape.key.tag.as_ref().filter(|tag| tag.has_data()) {
            let call = Call { proc: tag.proc, args: self.names.all_filled(&tag.args, &component.names) };
            let mut frame = Frame::default();
            let mut share = |place: u32| {
                engine::share(self.model, self.totals[place as usize].query, &call, &mut frame, &mut NoWorld)
            };
            for (place, whole) in shares {
                *whole = share(*place)?.map_or(0, |it| if let Value::Int(n) = it { n } else { it.real() as i64 });
            }
            for &inlet in &*inlets {
                if let InletSource::DataShare(place) = self.pools[inlet].source {
                    self.pools[inlet].unit = share(place)?.map_or(0.0, |share| share.real());
                }
            }
        }
        if self.model.follows_time {
            self.find_ceilings(id)?;
        }
        self.weigh(id);
        Ok(())
    }

    /// Gives a species' inlets the weights that its offers have with the clocks as they are now.
    pub fn weigh(&mut self, id: SpeciesId) {
        let Species { inlets, behaviour, component, count, effects, .. } = &self.species[id.index()];
        for &inlet in inlets {
            match self.pools[inlet].source {
                InletSource::Offer(_, offer) => {
                    let Offer { step, weight, .. } = &behaviour.offers[offer as usize];
                    let weight =
                        weight.map_or(step.weight, |number| match self.names.datum(component.names[number as usize]) {
                            Value::Dist(dist) => dist.rate().unwrap_or(0.0),
                            rate => rate.real(),
                        });
                    let mut running =
                        |&clock: &u32| matches!(self.names.meaning(component.names[clock as usize]), Meaning::Clock(_));
                    if !matches!(step.kind, OfferKind::Match { .. }) {
                        self.pools[inlet].unit = if step.guards.iter().any(&mut running) {
                            0.0
                        } else {
                            weight * effects[offer as usize].ceiling
                        };
                    }
                }
                InletSource::Pairs(sender) => {
                    let junction =
                        self.pools.junction_of(self.pools[sender].pool).expect("a send flows into a junction");
                    let receives = inlets
                        .iter()
                        .map(|&inlet| &self.pools[inlet])
                        .filter(|it| it.pool == self.pools[junction].sides[1]);
                    self.pools[sender].own = receives.map(|it| it.unit).sum();
                    self.pools[inlet].unit = self.pools[sender].unit * self.pools[sender].own;
                }
                _ => {}
            }
            self.pools.set(inlet, *count as f64);
        }
    }
}
