//! The `match` offers of a run, and the graph that they read.

use std::rc::Rc;
use std::sync::Arc;

use super::members::{Hold, Participant, TimerOwner};
use super::mixture::Mixture;
use super::pools::{InletId, InletSource, TIMED};
use super::species::SpeciesId;
use crate::diagnostic::{Error, Result, Span};
use crate::engine::{Compiler, Component, OfferKind, Use, Writes, is_datum};
use crate::graph::{self, Change, Fact, Facts, Matcher, Picked, WatchId};
use crate::model::*;
use crate::monitor::Monitor;
use crate::random::Rng;
use crate::simulate::run::RunOptions;
use crate::simulate::run::timers::TimerId;

/// A watch of the matcher, from the side of the process that offers the prefix.
#[derive(Clone, Copy)]
struct MatchWatcher {
    /// It has a member if the prefix may need timers, which each copy has for itself.
    participant: Participant,
    inlet: InletId,
    prefix: TermId,
    /// That of the offer.
    weight: f64,
}

pub struct MatchOffers<'m> {
    model: &'m Model,
    matcher: Matcher<'m>,
    used: bool,
    /// The queries that are kept up to date.
    tracked: Vec<QueryId>,
    /// By watch.
    watchers: Vec<Option<MatchWatcher>>,
    /// By inlet: the watch whose weight it carries.
    watches: Vec<Option<WatchId>>,
    /// By the matcher's timer.
    timers: Vec<Option<TimerId>>,
    /// The distributions that were last drawn from.
    samplers: Vec<(Arc<Dist>, Sampler)>,
    picked: Option<Picked>,
    /// The watch of a replicated prefix that has just fired, for the bare `replicate` that it leaves behind.
    bequest: Option<(Use<Component>, WatchId)>,
    changes: Vec<Change>,
    writes: Writes,
}

fn entry<T: Clone>(table: &mut Vec<Option<T>>, index: usize) -> &mut Option<T> {
    if table.len() <= index {
        table.resize(index + 1, None);
    }
    &mut table[index]
}

impl<'m> MatchOffers<'m> {
    pub fn new(compiler: &Compiler<'m>, options: &RunOptions, timeline: &Rc<Timeline>) -> Self {
        let model = compiler.model;
        let mut matcher = Matcher::new(model);
        if model.follows_time {
            matcher.follow(timeline.clone());
        }
        Self {
            model,
            matcher,
            used: !model.matches.is_empty() || !model.fact_types.is_empty(),
            tracked: if options.read_often {
                compiler.watched.fact_queries.iter().copied().collect()
            } else {
                Vec::new()
            },
            watchers: Vec::new(),
            watches: Vec::new(),
            timers: Vec::new(),
            samplers: Vec::new(),
            picked: None,
            bequest: None,
            changes: Vec::new(),
            writes: Writes::default(),
        }
    }

    pub fn monitor(&self) -> &'m dyn Monitor {
        self.matcher.monitor()
    }

    pub fn watch_with(&mut self, monitor: &'m dyn Monitor) {
        self.matcher.watch_with(monitor);
    }

    pub fn clear(&mut self) {
        if self.used {
            self.matcher.clear();
            self.timers.clear();
            self.tracked.iter().for_each(|&query| self.matcher.track(query));
        }
    }

    #[inline(always)]
    pub fn are_used(&self) -> bool {
        self.used
    }

    pub fn facts(&self) -> Facts {
        self.matcher.facts()
    }

    pub fn participant(&mut self, watch: WatchId) -> &mut Participant {
        &mut self.watchers[watch.index()].as_mut().expect("the watch is on").participant
    }

    #[inline(always)]
    pub fn watch_at(&self, inlet: InletId) -> Option<WatchId> {
        *self.watches.get(inlet.index())?
    }

    /// Picks one of a watch's matches, unless the draw is rejected.
    #[inline]
    pub fn pick(&mut self, watch: WatchId, rng: &mut Rng) -> bool {
        self.picked = self.matcher.pick(watch, rng);
        self.picked.is_some()
    }

    /// Sets the variables of the match that has been picked.
    pub fn bind_picked(&self, frame: &mut Frame) {
        for (var, value) in self.picked.into_iter().flat_map(|picked| self.matcher.bound(picked)) {
            frame.set(var, value());
        }
    }

    /// The time has moved on. Tells how many matches have to be judged again for their rates.
    pub fn review(&mut self) -> usize {
        let model = self.model;
        let offered = || {
            self.watchers.iter().flatten().filter_map(|watcher| match model[watcher.prefix].kind {
                TermKind::Prefix { prefix: Prefix::Match(id), .. } => Some(&model[id]),
                _ => None,
            })
        };
        let reads_time = |offer: &Match| {
            let mut expressions = offer.pattern.all_expressions().into_iter().chain(offer.timing.delay());
            expressions.any(|expr| model.time_read_in(expr).is_some())
        };
        if offered().any(|offer| offer.timing.delay().is_some_and(|rate| rate.following().is_some())) {
            return self.matcher.review_rates();
        } else if offered().any(reads_time) {
            self.matcher.review_conditions();
        }
        0
    }

    pub fn pick_ended(&mut self, timer: graph::TimerId, rng: &mut Rng) {
        self.timers[timer.index()] = None;
        self.picked = Some(self.matcher.picked(timer, rng));
    }

    pub fn create_node(&mut self, kind: FactTypeId, name: Name, attributes: &[Value]) {
        self.matcher.create_node(kind, name, attributes);
    }

    #[inline]
    pub fn add(&mut self, kind: FactTypeId, args: &[Value], copies: u64, span: Span) -> Result<()> {
        self.writes.note(self.model, kind, args, span)?;
        self.matcher.add(kind, args, copies).map_err(|error| error.at(span))
    }

    pub fn add_stand_in(&mut self, token: &Fact) -> Result<()> {
        self.matcher.add(token.kind, &token.args, 1)
    }

    /// `rest` answers for the processes that the query mentions.
    #[inline]
    pub fn query(&mut self, query: QueryId, frame: &mut Frame, rest: &mut dyn World) -> Result<Value> {
        self.matcher.query_beside(query, frame, rest)
    }

    fn sample(&mut self, dist: Arc<Dist>, rng: &mut Rng) -> f64 {
        if let Some((_, sampler)) = self.samplers.iter().find(|(known, _)| Arc::ptr_eq(known, &dist) || *known == dist)
        {
            return sampler.sample(rng);
        }
        self.samplers.truncate(7);
        self.samplers.insert(0, (dist.clone(), Sampler::new(&dist)));
        self.samplers[0].1.sample(rng)
    }
}

impl Mixture<'_> {
    fn watch(&mut self, participant: Participant) -> Result<Option<WatchId>> {
        let species = &self.species[participant.species.index()];
        let step = &species.behaviour.offers[participant.offer as usize].step;
        let OfferKind::Match { id, frame, .. } = &step.kind else { return Ok(None) };
        self.rules.matcher.watch(*id, &Frame(self.names.all_filled(&frame.0, &species.component.names))).map(Some)
    }

    fn register(&mut self, watch: WatchId, participant: Participant, inlet: InletId) {
        let step = &self[participant.species].behaviour.offers[participant.offer as usize].step;
        let watcher = MatchWatcher { participant, inlet, prefix: step.term, weight: step.weight };
        *entry(&mut self.rules.watchers, watch.index()) = Some(watcher);
        *entry(&mut self.rules.watches, watcher.inlet.index()) = Some(watch);
    }

    /// Starts the watches that all the copies of a species share.
    pub fn watch_together(&mut self, species: SpeciesId) -> Result<()> {
        for position in 0..self[species].inlets.len() {
            let inlet = self[species].inlets[position];
            let InletSource::Offer(_, offer) = self.pools[inlet].source else { continue };
            let participant = Participant { species, offer, member: None };
            if let Some(watch) = self.watch(participant)? {
                self.register(watch, participant, inlet);
            }
        }
        Ok(())
    }

    pub fn unwatch_together(&mut self, species: SpeciesId) {
        for position in 0..self[species].inlets.len() {
            if let Some(watch) = self.rules.watch_at(self[species].inlets[position]) {
                self.unwatch(watch);
            }
        }
    }

    /// Starts a watch of one copy's own.
    pub fn watch_alone(&mut self, participant: Participant) -> Result<WatchId> {
        let component = &self.species[participant.species.index()].component;
        if let Some((_, watch)) = self.rules.bequest.take_if(|(heir, _)| heir == component) {
            *self.rules.participant(watch) = participant;
            return Ok(watch);
        }
        let watch = self.watch(participant)?.expect("the offer is a match");
        let inlet = self.pools.inlet(TIMED, 0.0, InletSource::Watch(watch));
        self.register(watch, participant, inlet);
        Ok(watch)
    }

    pub fn unwatch(&mut self, watch: WatchId) {
        let MatchWatcher { participant, inlet, .. } =
            self.rules.watchers[watch.index()].take().expect("the watch is on");
        self.rules.watches[inlet.index()] = None;
        self.rules.matcher.unwatch(watch);
        match participant.member {
            Some(_) => self.pools.remove_inlet(inlet),
            None => self.pools[inlet].unit = 0.0,
        }
    }

    /// Deletes what the picked match takes, and gives the values of the variables that it binds.
    #[inline]
    pub fn apply_match(&mut self, participant: Participant, bound: &mut Vec<Value>, compiler: &Compiler) {
        let rules = &mut self.rules;
        let species = &mut self.species[participant.species.index()];
        let picked = rules.picked.take().expect("a match has been picked");
        let offer = &species.behaviour.offers[participant.offer as usize];
        bound.clear();
        for used in offer.binds.iter() {
            let found = rules.matcher.bound(picked).find(|(var, _)| var.slot == used.slot);
            let value = found.map_or(Value::Unset, |(_, value)| value());
            let is_held = is_datum(&value, 1) && compiler.holds_data();
            bound.push(if is_held { Value::Datum(self.names.datum_of(value)) } else { value });
        }
        rules.matcher.take(picked);
        if let (Some(member), Some(replica)) = (participant.member, offer.replica()) {
            species.members[member as usize]
                .retain(|hold| !matches!(*hold, Hold::Watch(watch) if watch == picked.watch));
            rules.bequest = Some((replica.within(&species.component.names), picked.watch));
        }
    }

    /// Ends a step of the graph, and carries what it changed over to the pools, timers and names.
    pub fn settle_rules(&mut self, compiler: &Compiler) -> Result<()> {
        let mut changes = std::mem::take(&mut self.rules.changes);
        self.rules.writes.clear();
        self.rules.matcher.settle(&mut changes).map_err(|error| self.locate(error, compiler))?;
        for change in changes.drain(..) {
            match change {
                Change::Weight(watch, weight) => {
                    let Some(watcher) = &self.rules.watchers[watch.index()] else { continue };
                    let MatchWatcher { participant, inlet, .. } = *watcher;
                    let copies =
                        if participant.member.is_some() { 1.0 } else { self[participant.species].count as i64 as f64 };
                    self.pools[inlet].unit = weight * watcher.weight;
                    self.pools.set(inlet, copies);
                }
                Change::Started(timer, watch, dist) => {
                    let priority = dist.priority;
                    let delay = match (&compiler.rigging, &self.rules.watchers[watch.index()]) {
                        (Some(rigging), Some(watcher)) => {
                            rigging.borrow_mut().sampler(&dist, self.model[watcher.prefix].span).sample(&mut self.rng)
                        }
                        _ => self.rules.sample(dist, &mut self.rng),
                    };
                    let end = self.now.after(delay);
                    let running = self.start_timer(end, priority, TimerOwner::Match(timer, watch));
                    *entry(&mut self.rules.timers, timer.index()) = Some(running);
                }
                Change::Stopped(timer) => {
                    if let Some(running) = self.rules.timers[timer.index()].take() {
                        self.timers.stop(running);
                    }
                }
                Change::NodeDeleted(name) => self.names.release(&[name]),
            }
        }
        self.rules.changes = changes;
        Ok(())
    }

    /// Adds the call that an error is in, if just one watch has a prefix around its place.
    #[cold]
    fn locate(&self, error: Error, compiler: &Compiler) -> Error {
        let Some(&(place, _)) = error.diagnostics()[0].labels.first() else { return error };
        let mut suspects = self.rules.watchers.iter().flatten().filter(|watcher| {
            let prefix = self.model[watcher.prefix].span;
            prefix.file == place.file && prefix.range().contains(&place.range().start)
        });
        match (suspects.next(), suspects.next()) {
            (Some(only), None) => error.note(format!(
                "in {}",
                compiler.describer().with_data(self.names.data()).component(&self[only.participant.species].component)
            )),
            _ => error,
        }
    }
}
