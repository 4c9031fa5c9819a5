//! The state of a run: how many copies there are of each species, and all that follows from that.

use std::rc::Rc;

use hashbrown::HashTable;
use rand::SeedableRng;
use slab::Slab;
use smallvec::SmallVec;

use super::delegation::Delegate;
use super::members::{CopyHolds, TimerOwner};
use super::pools::{PoolId, Pools};
use super::routes::Routes;
use super::rules::MatchOffers;
use super::species::{Continuation, Species, SpeciesId};
use crate::diagnostic::{Result, Span};
use crate::engine::{self, Birth, Compiler, Component, Delay, Operator, Site, Source, Surroundings, Use};
use crate::flat::Delegation;
use crate::ids::indexed_by;
use crate::limits;
use crate::model::{FactTypeId, Model, QueryId, Split, Timeline, Value, too_many_copies};
use crate::random::Rng;
use crate::simulate::run::chance;
use crate::simulate::run::names::{Meaning, NameTable, RunningClock};
use crate::simulate::run::timers::{Instant, Timers};
use crate::simulate::run::tree::{OperatorTree, TreePlace};

/// Where the sum of a query over calls is kept.
#[derive(Clone, Copy)]
pub struct Total {
    pub whole: i128,
    /// Of real shares; or, if shares depend on the state, of the species to go through.
    pub pool: PoolId,
    pub query: QueryId,
}

/// What a template has done so far.
#[derive(Clone, Copy, PartialEq)]
pub enum Spawned {
    Nothing,
    One(SpeciesId),
    /// Or has taken a chance.
    More,
}

pub struct Mixture<'m> {
    pub model: &'m Model,
    pub species: Slab<Species>,
    pub index: HashTable<SpeciesId>,
    /// The species that have been in the state in this run.
    pub touched: Vec<SpeciesId>,
    pub pools: Pools,
    pub tree: OperatorTree,
    pub routes: Routes,
    pub names: NameTable,
    pub timers: Timers<TimerOwner>,
    pub rules: MatchOffers<'m>,
    pub totals: Vec<Total>,
    pub now: Instant,
    pub timeline: Rc<Timeline>,
    pub rng: Rng,
    /// Where what is spawned goes.
    pub cursor: TreePlace,
    /// Copies that have been taken out of the state, but keep their timers, since they are about to come back.
    pub returning: Vec<CopyHolds>,
    /// The entries of the flat form that this step has copies, or a new weight, for.
    pub handed_back: Vec<(u32, f64)>,
    pub delegates: Vec<Delegate>,
    pub spawned: Spawned,
    births: u64,
    /// How many species are in the state.
    pub present: usize,
}

indexed_by!(Mixture<'_>: SpeciesId => species: Species);

impl<'m> Mixture<'m> {
    pub fn new(
        compiler: &Compiler<'m>,
        rules: MatchOffers<'m>,
        delegations: &[Delegation],
        timeline: Rc<Timeline>,
    ) -> Self {
        let model = compiler.model;
        let mut pools = Pools::default();
        let delegates = delegations.iter().map(|it| Delegate::new(it, &mut pools)).collect();
        Self {
            model,
            species: Slab::new(),
            index: HashTable::new(),
            touched: Vec::new(),
            totals: compiler
                .watched
                .queries
                .iter()
                .map(|it| Total { whole: 0, pool: pools.pool(), query: it.id })
                .collect(),
            pools,
            tree: OperatorTree::default(),
            routes: Routes::default(),
            names: NameTable::default(),
            timers: Timers::default(),
            rules,
            now: Instant::default(),
            timeline,
            rng: Rng::seed_from_u64(0),
            cursor: TreePlace::TOP,
            returning: Vec::new(),
            handed_back: Vec::new(),
            delegates,
            spawned: Spawned::Nothing,
            births: 0,
            present: 0,
        }
    }

    #[inline(always)]
    pub fn move_to(&mut self, now: Instant) {
        self.now = now;
        self.timeline.now.set(now.time);
    }

    /// Whether some species have been in the state ever since they were `born`.
    #[inline]
    pub fn are_present(&self, ids: [SpeciesId; 2], born: [u64; 2]) -> bool {
        ids.iter()
            .zip(born)
            .all(|(id, born)| self.species.get(id.index()).is_some_and(|it| it.count > 0 && it.born == born))
    }

    /// Takes everything out of the state, and keeps the caches.
    pub fn empty(&mut self) {
        while let Some(id) = self.touched.pop() {
            for member in std::mem::take(&mut self[id].members) {
                self.dismiss(member);
            }
            self.remove_all(id);
            self[id].touched = false;
        }
        self.tree.prune(&mut self.names);
        self.pools.settle();
        self.names.clear();
        self.handed_back.clear();
        self.rules.clear();
        self.tree.growth = (0, 0);
        self.timers.clear();
        self.cursor = TreePlace::TOP;
    }

    #[inline(always)]
    fn recount(&mut self, id: SpeciesId, change: i64) {
        let species = &mut self.species[id.index()];
        debug_assert!(species.count.checked_add_signed(change).is_some(), "only what is there leaves");
        species.count = species.count.wrapping_add_signed(change);
        let count = species.count as i64 as f64;
        for &inlet in &species.inlets {
            self.pools.set(inlet, count);
        }
        for &(query, share) in &species.shares {
            let total = &mut self.totals[query as usize].whole;
            *total = total.wrapping_add(i128::from(share) * i128::from(change));
        }
    }

    #[inline]
    pub fn add(&mut self, id: SpeciesId, copies: u64) -> Result<()> {
        match self[id].count {
            0 => self.arrive(id)?,
            count if count + copies > limits::POPULATION => return Err(too_many_copies()),
            _ => {}
        }
        self.recount(id, copies as i64);
        if self[id].individual { self.enrol(id, copies) } else { Ok(()) }
    }

    #[inline(always)]
    fn arrive(&mut self, id: SpeciesId) -> Result<()> {
        let species = &mut self.species[id.index()];
        self.names.hold(&species.component.names);
        self.tree.enter(species.place);
        (self.births, self.present, species.born) = (self.births + 1, self.present + 1, self.births);
        if !std::mem::replace(&mut species.touched, true) {
            self.touched.push(id);
        }
        if species.reads_data {
            self.read_data(id)?;
        }
        if self[id].conditional { self.subscribe(id) } else { Ok(()) }
    }

    /// Takes out a copy that has been retired, if it had to be.
    #[inline]
    pub fn remove(&mut self, id: SpeciesId) {
        self.recount(id, -1);
        if self[id].count == 0 {
            self.depart(id);
        }
    }

    /// Removes a copy of one species and adds one of another at the same place. A lone sequential process often
    /// keeps some of its offers from one state to the next, and their pools are then left as they are.
    #[inline]
    pub fn turn_into(&mut self, from: SpeciesId, to: SpeciesId) -> Result<()> {
        let old = &self.species[from.index()];
        let new = &self.species[to.index()];
        let is_plain = |species: &Species| !species.conditional && species.component.names.is_empty();
        if old.count != 1 || new.count != 0 || !is_plain(old) || !is_plain(new) {
            self.remove(from);
            return self.add(to, 1);
        }
        let olds = &old.inlets[..];
        let news = &new.inlets[..];
        let kept = olds.iter().zip(news).take_while(|(old, new)| self.pools.hand_over(**old, **new)).count();
        olds[kept..].iter().for_each(|&inlet| self.pools.set(inlet, 0.0));
        news[kept..].iter().for_each(|&inlet| self.pools.set(inlet, 1.0));
        old.shares.iter().for_each(|&(query, share)| self.totals[query as usize].whole -= i128::from(share));
        new.shares.iter().for_each(|&(query, share)| self.totals[query as usize].whole += i128::from(share));
        self.species[from.index()].count = 0;
        let new = &mut self.species[to.index()];
        (new.count, new.born, self.births) = (1, self.births, self.births + 1);
        if !std::mem::replace(&mut new.touched, true) {
            self.touched.push(to);
        }
        if new.individual { self.enrol(to, 1) } else { Ok(()) }
    }

    /// Takes out every copy of a species that has no members left.
    pub fn remove_all(&mut self, id: SpeciesId) {
        if self[id].count > 0 {
            self.recount(id, -(self[id].count as i64));
            self.depart(id);
        }
    }

    #[inline(always)]
    fn depart(&mut self, id: SpeciesId) {
        let species = &self.species[id.index()];
        self.names.release(&species.component.names);
        self.tree.leave(species.place);
        self.present -= 1;
        if species.conditional {
            self.unsubscribe(id);
        }
    }

    /// The clocks that a species has offers under, each once.
    fn guards(&self, id: SpeciesId) -> SmallVec<[u32; 4]> {
        let Species { behaviour, component, .. } = &self[id];
        let guards = |clock: &usize| behaviour.offers.iter().any(|offer| offer.step.guards.contains(&(*clock as u32)));
        (0..component.names.len()).filter(guards).map(|clock| component.names[clock]).collect()
    }

    fn subscribe(&mut self, id: SpeciesId) -> Result<()> {
        for clock in self.guards(id) {
            if let Meaning::Clock(clock) = self.names.meaning(clock) {
                clock.waiting.push(id);
            }
        }
        self.weigh(id);
        self.watch_together(id)
    }

    fn unsubscribe(&mut self, id: SpeciesId) {
        for clock in self.guards(id) {
            if let Meaning::Clock(clock) = self.names.meaning(clock) {
                clock.waiting.retain(|&waiting| waiting != id);
            }
        }
        self.unwatch_together(id);
    }

    pub fn run_out(&mut self, clock: u32) {
        if let Meaning::Clock(clock) = std::mem::take(self.names.meaning(clock)) {
            self.timers.stop(clock.timer);
            clock.waiting.iter().for_each(|&species| self.weigh(species));
        }
    }

    /// Frees the species that are not in the state, and all that only they needed.
    pub fn sweep(&mut self) {
        let Self { species, pools, index, touched, .. } = self;
        species.retain(|_, species| {
            // What is computed must not depend on when this happens, since it takes names.
            let cached = species.effects.iter_mut().filter(|it| !matches!(it.continuation, Continuation::Computed(..)));
            cached.for_each(|effect| effect.continuation = Continuation::Unknown);
            if species.count == 0 {
                species.inlets.iter().for_each(|&inlet| pools.remove_inlet(inlet));
            }
            species.count > 0
        });
        index.retain(|id| species.contains(id.index()));
        touched.retain(|id| species.contains(id.index()));
        self.routes.sweep(&pools.sweep());
        self.tree.sweep();
    }
}

impl Site for Mixture<'_> {
    fn surroundings(&mut self) -> &mut dyn Surroundings {
        self
    }

    #[inline]
    fn component(&mut self, compiler: &mut Compiler, component: Use<Component>, copies: u64) -> Result<()> {
        let id = self.species(self.cursor, component, compiler)?;
        self.spawned = if self.spawned == Spawned::Nothing && copies == 1 { Spawned::One(id) } else { Spawned::More };
        self.add(id, copies)
    }

    fn open(&mut self, operator: Use<Operator>) -> Result<()> {
        self.spawned = Spawned::More;
        self.births += 1;
        self.cursor = TreePlace::new(self.tree.open(self.cursor, operator, self.births - 1, &mut self.names)?, 0);
        Ok(())
    }

    fn turn(&mut self) {
        self.cursor = self.cursor.opposite();
    }

    fn close(&mut self) {
        self.cursor = self.tree.outside(self.cursor);
    }
}

impl Surroundings for Mixture<'_> {
    fn fresh(&mut self, birth: &Birth) -> Result<u32> {
        self.spawned = Spawned::More;
        let name = self.names.fresh();
        match birth {
            Birth::Plain(_) => {}
            Birth::Clock(binder, delay) => {
                let end = self.now.after(delay.sampler.sample(&mut self.rng));
                let timer = self.start_timer(end, delay.dist.priority, TimerOwner::Clock(name));
                *self.names.meaning(name) =
                    Meaning::Clock(Box::new(RunningClock { timer, binder: *binder, waiting: Vec::new() }));
            }
            Birth::Timer(delay) => {
                *self.names.meaning(name) = Meaning::End(Box::new(self.now.after(delay.sampler.sample(&mut self.rng))));
            }
            Birth::Node(binder, kind, attributes) => {
                self.names.hold(&[name]);
                self.rules.create_node(*kind, engine::node_name(name, *binder), attributes);
            }
        }
        Ok(name)
    }

    fn fact(&mut self, kind: FactTypeId, args: &[Value], copies: u64, span: Span) -> Result<()> {
        self.spawned = Spawned::More;
        self.rules.add(kind, args, copies, span)
    }

    fn split(&mut self, copies: u64, probabilities: &[f64]) -> Result<Split> {
        self.spawned = Spawned::More;
        Ok(chance::split(copies, probabilities, &mut self.rng))
    }

    fn draw(&mut self, delay: &Delay) -> Result<f64> {
        self.spawned = Spawned::More;
        Ok(match delay.source {
            Source::Now => self.now.time,
            Source::Remaining(clock) => match self.names.meaning(clock) {
                Meaning::Clock(clock) => self.timers.end(clock.timer).since(self.now),
                _ => 0.0,
            },
            Source::Own | Source::Datum(_) => delay.sampler.sample(&mut self.rng),
        })
    }

    #[inline]
    fn datum(&self, name: u32) -> &Value {
        self.names.datum(name)
    }

    fn hold(&mut self, value: Value) -> u32 {
        self.names.datum_of(value)
    }

    fn hand_back(&mut self, entry: u32, copies: u64) {
        self.spawned = Spawned::More;
        self.handed_back.push((entry, copies as f64));
    }

    fn sample(&mut self, count: usize, among: usize) -> Vec<usize> {
        rand::seq::index::sample(&mut self.rng, among, count).into_vec()
    }
}
