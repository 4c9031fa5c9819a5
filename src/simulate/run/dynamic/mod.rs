//! The dynamic part of a run: components with fresh names, graphs, clocks, and operators that come and go.

mod delegation;
mod garbage;
mod handover;
mod members;
mod mixture;
mod pools;
mod routes;
mod rules;
mod snapshot;
mod species;
mod thinning;
mod upkeep;

use std::rc::Rc;

use rand_distr::{Distribution, Exp1};
use slab::Slab;

use self::garbage::Garbage;
use self::handover::HandedTemplates;
use self::members::{Participant, TimerOwner};
use self::mixture::{Mixture, Spawned, Total};
use self::pools::{IMMEDIATE, InletId, InletSource, JunctionId, PASSIVE, PoolId, Pools, TIMED};
use self::rules::MatchOffers;
pub use self::species::SpeciesId;
use self::species::{Continuation, Species};
use self::upkeep::Upkeep;
use super::names::{Meaning, NameTable};
use super::timers::{Instant, Tie};
use super::{Log, RunOptions};
use crate::diagnostic::Result;
use crate::engine::{self, ApparentRate, Call, Compiler, Item, JointRate, OfferKind, Part, Sum, spawn, within};
use crate::flat::Delegation;
use crate::graph::Facts;
use crate::model::{Frame, ProcId, QueryId, TermId, Timeline, Value, World};
use crate::pace::{Foremost, Pace, Precedence};
use crate::random::Rng;

/// What brings about an event that is not immediate.
#[derive(Clone, Copy, PartialEq)]
pub enum EventCause {
    Race,
    Timer,
}

pub struct DynamicPart<'m> {
    pub mixture: Mixture<'m>,
    pub compiler: Compiler<'m>,
    pub upkeep: Upkeep,
    garbage: Garbage,
    /// By handover.
    handed_templates: Vec<HandedTemplates>,
    /// The next event that is not immediate, once it has been drawn.
    next: Option<(Instant, EventCause)>,
    inlets: Vec<InletId>,
    /// Who takes the step that has been drawn.
    participants: Vec<Participant>,
    /// Whether that step is a match, which the rules have picked.
    matched: bool,
    /// The values that it passes on.
    passed: Vec<Value>,
    /// Set while a step is under way. After an error in one, the state cannot be taken apart again.
    broken: bool,
    options: RunOptions,
}

impl<'m> DynamicPart<'m> {
    pub fn new(
        compiler: Compiler<'m>,
        delegations: &[Delegation],
        options: &RunOptions,
        timeline: Rc<Timeline>,
    ) -> Self {
        Self {
            mixture: Mixture::new(&compiler, MatchOffers::new(&compiler, options, &timeline), delegations, timeline),
            garbage: Garbage::new(&compiler),
            compiler,
            upkeep: Upkeep::default(),
            handed_templates: Vec::new(),
            next: None,
            inlets: Vec::new(),
            participants: Vec::new(),
            matched: false,
            passed: Vec::new(),
            broken: false,
            options: options.clone(),
        }
    }

    /// Goes back to a state with nothing in it.
    pub fn restart(&mut self, rng: Rng, now: Instant) -> Result<()> {
        if std::mem::take(&mut self.broken) {
            let timeline = self.mixture.timeline.clone();
            let mut rules = MatchOffers::new(&self.compiler, &self.options, &timeline);
            rules.watch_with(self.mixture.rules.monitor());
            let delegations: Vec<_> = self.mixture.delegates.iter().map(|it| it.delegation.clone()).collect();
            self.mixture = Mixture::new(&self.compiler, rules, &delegations, timeline);
        }
        self.mixture.empty();
        self.mixture.move_to(now);
        self.mixture.rng = rng;
        self.next = None;
        self.upkeep.restart();
        self.garbage.restart();
        self.mixture.add_stand_ins()
    }

    /// The number of derivations of the immediate steps.
    #[inline(always)]
    pub fn immediate_weight(&self) -> f64 {
        self.mixture.pools.total(IMMEDIATE)
    }

    #[inline(always)]
    pub fn foremost(&self) -> Foremost {
        self.mixture.pools.foremost()
    }

    #[inline(always)]
    pub fn is_stable(&self) -> bool {
        self.foremost().weight == 0.0
    }

    pub fn total_rate(&self) -> f64 {
        self.mixture.pools.total(TIMED)
    }

    /// One that will end.
    pub fn has_a_timer(&self) -> bool {
        self.mixture.timers.next(self.mixture.now).time.is_finite()
    }

    /// How many components and facts there are.
    pub fn size(&self) -> f64 {
        let facts = self.facts();
        let counts = self.mixture.species.iter().map(|(_, it)| it.count).chain(facts.iter().map(|(_, copies)| *copies));
        counts.map(|count| count as f64).sum()
    }

    pub fn facts(&self) -> Facts {
        let stand_ins = self.mixture.stand_ins();
        self.mixture.rules.facts().iter().filter(|(fact, _)| !stand_ins.contains(fact)).cloned().collect()
    }

    pub fn calls(&self, visit: &mut dyn FnMut(ProcId, &[Value], u64)) {
        for species in self.mixture.touched.iter().map(|&id| &self.mixture[id]).filter(|species| species.count > 0) {
            let Some(call) = &species.component.shape.origin else { continue };
            let name = |number: u32| species.component.names.get(number as usize).copied().unwrap_or(u32::MAX);
            let value = |arg: &Value| arg.resolved(&|number| self.mixture.names.datum(name(number)));
            visit(call.proc, &call.args.iter().map(value).collect::<Vec<_>>(), species.count);
        }
    }

    /// Whether some component is at a prefix.
    pub fn has_a_prefix(&self) -> bool {
        let mut all = self.mixture.touched.iter().map(|&id| &self.mixture[id]);
        all.any(|species| species.count > 0 && !species.component.shape.key.alternatives.is_empty())
    }

    pub fn timers(&self) -> Vec<f64> {
        self.mixture.timers.ends()
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.mixture.rng = rng;
    }

    /// Draws the next event of a stable state, or gives the one that has been drawn.
    #[inline(always)]
    pub fn peek(&mut self) -> Result<(Instant, EventCause)> {
        if let Some(next) = self.next {
            return Ok(next);
        }
        let timer = self.mixture.timers.next(self.mixture.now);
        let total = self.mixture.pools.total(TIMED);
        if !total.is_finite() {
            return Err(super::rates_overflow());
        }
        let mut next = (timer, EventCause::Timer);
        let mut time = self.mixture.now.time;
        // A draw that comes to nothing, a clash of a rule's parts, uses up its time all the same.
        while total > 0.0 && time < timer.time {
            let wait: f64 = Exp1.sample(&mut self.mixture.rng);
            time += wait / total;
            if time < timer.time && self.draw(TIMED).is_some() {
                next = (Instant::at(time), EventCause::Race);
                break;
            }
        }
        Ok(*self.next.insert(next))
    }

    /// Draws the participants of a step, unless the draw is rejected. Tells whether there was a choice.
    #[inline(always)]
    fn draw(&mut self, pool: PoolId) -> Option<bool> {
        let Mixture { pools, rng, rules, .. } = &mut self.mixture;
        let chose = pools.draw(pool, rng, &mut self.inlets);
        self.participants.clear();
        for &inlet in &self.inlets {
            self.participants.push(match pools[inlet].source {
                InletSource::Offer(species, offer) => Participant { species, offer, member: None },
                InletSource::Watch(watch) => *rules.participant(watch),
                _ => unreachable!("steps are taken by offers"),
            });
        }
        self.matched = false;
        if let Some(watch) = rules.watch_at(self.inlets[0]) {
            self.matched = true;
            return rules.pick(watch, rng).then(|| chose || pools[self.inlets[0]].unit > 1.0);
        }
        Some(chose)
    }

    /// Takes an immediate step, unless the draw is rejected. Tells whether there was a choice.
    #[inline(always)]
    pub fn take_immediate(&mut self, precedence: Precedence, log: &mut Log) -> Result<Option<bool>> {
        let pool = self.mixture.pools.level(precedence);
        let Some(chose) = self.draw(pool) else { return Ok(None) };
        self.broken = true;
        self.fire(log)?;
        self.finish_step()?;
        Ok(Some(chose))
    }

    /// Takes the event that has been drawn.
    #[inline(always)]
    pub fn take_timed(&mut self, now: Instant, log: &mut Log) -> Result<()> {
        self.broken = true;
        self.mixture.move_to(now);
        if self.next.take().is_some_and(|(_, cause)| cause == EventCause::Timer) {
            self.end_timer(log);
        } else if self.mixture.model.follows_time && !self.is_kept()? {
            log.is_rejected = true;
            self.participants.clear();
        }
        if !self.participants.is_empty() {
            self.fire(log)?;
        }
        self.finish_step()
    }

    #[inline(always)]
    fn finish_step(&mut self) -> Result<()> {
        self.settle()?;
        self.tidy()?;
        self.mixture.tell_weights();
        self.broken = false;
        Ok(())
    }

    /// Moves on to an instant, and gives the timers that end at it.
    pub fn due_at(&mut self, now: Instant) -> Tie {
        self.mixture.move_to(now);
        self.mixture.timers.gather(now)
    }

    #[inline]
    fn end_timer(&mut self, log: &mut Log) {
        let Mixture { timers, rng, now, rules, names, model, .. } = &mut self.mixture;
        let timer = timers.pick(*now, rng);
        self.participants.clear();
        self.matched = false;
        match *timers.owner(timer) {
            TimerOwner::Delay(participant) => self.participants.push(participant),
            TimerOwner::Match(ended, watch) => {
                timers.stop(timer);
                rules.pick_ended(ended, rng);
                self.participants.push(*rules.participant(watch));
                self.matched = true;
            }
            TimerOwner::Clock(clock) => {
                if let (Some(trace), Meaning::Clock(running)) = (&mut log.trace, names.meaning(clock)) {
                    trace.push((now.time, format!("clock {}", model[running.binder].name)));
                }
                self.mixture.run_out(clock);
            }
        }
    }

    fn fire(&mut self, log: &mut Log) -> Result<()> {
        if log.trace.is_some() {
            self.record(self.participants[0], log);
        }
        if self.matched {
            self.mixture.apply_match(self.participants[0], &mut self.passed, &self.compiler);
        }
        // Every participant gives up its timers before any continuation arrives, or a newcomer could be taken for it.
        let mut marks = 0;
        for index in 0..self.participants.len() {
            let participant = self.participants[index];
            let species = &self.mixture[participant.species];
            let effect = &species.effects[participant.offer as usize];
            let unknown = matches!(effect.continuation, Continuation::Unknown);
            marks |= effect.marks;
            if species.individual && !effect.stays {
                self.mixture.retire(participant);
            }
            if unknown {
                self.look_ahead(participant)?;
            }
        }
        log.count(marks);
        if marks & log.listened != 0 {
            let species = &self.mixture[self.participants[0].species];
            let payload = species.behaviour.offers[self.participants[0].offer as usize].written_payload().iter();
            let payload = payload.map(|value| self.mixture.names.filled(value, &species.component.names));
            log.list(marks, self.mixture.now.time, payload);
        }
        for index in 0..self.participants.len() {
            let Participant { species, offer, .. } = self.participants[index];
            let effect = &self.mixture[species].effects[offer as usize];
            if let (false, &Continuation::One(next)) = (effect.stays, &effect.continuation) {
                self.mixture.turn_into(species, next)?;
                continue;
            }
            let continuation = match effect.continuation {
                Continuation::Computed(next, born) if self.mixture.are_present([species, next], born) => {
                    Continuation::One(next)
                }
                ref other => other.clone(),
            };
            match continuation {
                Continuation::OneBeside(next, _) if effect.stays => self.mixture.add(next, 1)?,
                Continuation::OneBeside(next, _) => self.mixture.turn_into(species, next)?,
                _ if effect.stays => {}
                _ => self.mixture.remove(species),
            }
            match continuation {
                Continuation::One(next) => self.mixture.add(next, 1)?,
                Continuation::OneBeside(_, next) | Continuation::Several(next) => {
                    next.iter().try_for_each(|&(next, copies)| self.mixture.add(next, copies))?
                }
                Continuation::Open | Continuation::Computed(..) | Continuation::Unknown => {
                    self.follow(self.participants[index])?
                }
            }
        }
        Ok(())
    }

    /// Finds out whether an offer is always followed by the same species.
    #[cold]
    fn look_ahead(&mut self, participant: Participant) -> Result<()> {
        let species = &self.mixture[participant.species];
        let behaviour = species.behaviour.clone();
        let place = species.place;
        let offer = &behaviour.offers[participant.offer as usize];
        let mut continuation = Continuation::Open;
        if offer.binds.is_empty() {
            let (template, names) = self.compiler.continuation(offer, &species.component.names, &[])?;
            let mut next = Vec::new();
            for part in template.parts.iter().filter(|_| template.is_plain()) {
                let Part::Item(Item::Component(component), copies) = part else { continue };
                next.push((self.mixture.species(place, component.within(&names), &mut self.compiler)?, *copies));
            }
            let is_finished =
                |(id, _): &(SpeciesId, u64)| self.mixture[*id].component.shape.key.alternatives.is_empty();
            let (finished, active): (Vec<_>, Vec<_>) = next.iter().copied().partition(is_finished);
            match (&next[..], &active[..]) {
                (&[(only, 1)], _) => continuation = Continuation::One(only),
                (_, &[(only, 1)]) => continuation = Continuation::OneBeside(only, finished.into()),
                _ if template.is_plain() => continuation = Continuation::Several(next.into()),
                _ => {}
            }
        }
        self.mixture[participant.species].effects[participant.offer as usize].continuation = continuation;
        Ok(())
    }

    /// Spawns what follows an offer.
    fn follow(&mut self, participant: Participant) -> Result<()> {
        let species = &self.mixture[participant.species];
        let offer = &species.behaviour.offers[participant.offer as usize];
        match offer.step.kind {
            OfferKind::Match { .. } => {}
            OfferKind::Receive { .. } => {
                let sender = &self.mixture[self.participants[0].species];
                let OfferKind::Send { payload, .. } =
                    &sender.behaviour.offers[self.participants[0].offer as usize].step.kind
                else {
                    unreachable!("a sender comes before its receiver")
                };
                self.passed.clear();
                self.passed.extend(payload.iter().map(|value| within(value, &sender.component.names)));
            }
            _ => self.passed.clear(),
        }
        let (template, names) = self.compiler.continuation(offer, &species.component.names, &self.passed)?;
        let may_recur = species.count > 0 && offer.binds.is_empty();
        self.mixture.cursor = species.place;
        self.mixture.spawned = Spawned::Nothing;
        spawn(&mut self.compiler, &mut self.mixture, &template.parts, names)?;
        if let (Spawned::One(next), true) = (self.mixture.spawned, may_recur) {
            let born = [participant.species, next].map(|id| self.mixture[id].born);
            self.mixture[participant.species].effects[participant.offer as usize].continuation =
                Continuation::Computed(next, born);
        }
        Ok(())
    }

    /// Brings everything that depends on the state up to date, at the end of a step.
    #[inline(always)]
    pub fn settle(&mut self) -> Result<()> {
        let mixture = &mut self.mixture;
        if mixture.rules.are_used() {
            mixture.settle_rules(&self.compiler)?;
        }
        mixture.tree.prune(&mut mixture.names);
        mixture.names.collect(|timer| mixture.timers.stop(timer));
        match mixture.pools.settle() {
            None if mixture.pools.total(PASSIVE) == 0.0 => Ok(()),
            None => Err(engine::still_passive(self.prefix_in(PASSIVE), self.mixture.model)),
            Some(junction) => self.refuse_clash(junction),
        }
    }

    /// One of those that flow into a pool which is not empty.
    #[cold]
    fn prefix_in(&mut self, pool: PoolId) -> TermId {
        let Mixture { pools, rng, species, .. } = &mut self.mixture;
        pools.draw(pool, rng, &mut self.inlets);
        let InletSource::Offer(id, offer) = pools[self.inlets[0]].source else { unreachable!("actions are offers") };
        species[id.index()].behaviour.offers[offer as usize].step.term
    }

    #[cold]
    fn refuse_clash(&mut self, junction: JunctionId) -> Result<()> {
        let mut sides = [ApparentRate::default(); 2];
        for id in [junction].into_iter().chain(self.mixture.pools[junction].rival) {
            let Mixture { pools, tree, routes, .. } = &self.mixture;
            let (.., pace) = routes.meeting(id, tree).expect("only labels clash");
            let passive = pools[id].passive.map(|passive| (Pace::Passive, passive.sides));
            for (pace, pair) in [(pace, pools[id].sides)].into_iter().chain(passive) {
                for (side, pool) in sides.iter_mut().zip(pair) {
                    let total = self.mixture.pools.total(pool);
                    if total > 0.0 {
                        side.add(pace, total, self.prefix_in(pool));
                    }
                }
            }
        }
        let (operator, label, _) =
            self.mixture.routes.meeting(junction, &self.mixture.tree).expect("only labels clash");
        JointRate::of(&sides, label, operator, self.mixture.model).map(drop)
    }

    #[cold]
    fn record(&self, participant: Participant, log: &mut Log) {
        let species = &self.mixture[participant.species];
        let prefix = species.behaviour.offers[participant.offer as usize].step.term;
        let mover = || self.compiler.describer().with_data(self.mixture.names.data()).component(&species.component);
        log.record(self.mixture.now.time, self.label(participant), || Some((prefix, mover())));
    }

    fn label(&self, participant: Participant) -> String {
        let Species { place, component, behaviour, .. } = &self.mixture[participant.species];
        let offer = &behaviour.offers[participant.offer as usize];
        let is_in_label =
            !matches!(offer.step.kind, OfferKind::Send { .. }) && !offer.payload.iter().any(Value::has_data);
        let payload = if is_in_label { &[] } else { offer.written_payload() };
        let payload = self.mixture.names.all_filled(payload, &component.names);
        self.mixture.tree.label(*place, &offer.step.within(&component.names), &payload, &self.compiler)
    }
}

impl World for DynamicPart<'_> {
    #[inline]
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let deadlock = self.compiler.watched.nests && self.deadlock()?;
        let Mixture { species, pools, totals, rules, names, timeline, .. } = &mut self.mixture;
        let mut processes = Processes { compiler: &self.compiler, species, pools, totals, names, deadlock, timeline };
        match self.compiler.watched.place(id) {
            Some(_) => processes.query(id, frame),
            None => rules.query(id, frame, &mut processes),
        }
    }

    fn deadlock(&mut self) -> Result<bool> {
        let is_quiet = self.is_stable() && self.total_rate() == 0.0 && !self.has_a_timer();
        Ok(is_quiet && self.mixture.timeline.alarm.get().is_infinite())
    }

    fn timeline(&self) -> Option<&Timeline> {
        Some(&self.mixture.timeline)
    }
}

/// The state without its graph.
struct Processes<'a> {
    compiler: &'a Compiler<'a>,
    species: &'a Slab<Species>,
    pools: &'a Pools,
    totals: &'a [Total],
    names: &'a NameTable,
    deadlock: bool,
    timeline: &'a Timeline,
}

impl World for Processes<'_> {
    #[inline]
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let model = self.compiler.model;
        let watched = &self.compiler.watched;
        let place = watched.place(id).expect("a query over calls is watched");
        let total = self.totals[place];
        if watched.queries[place].by_shares {
            return Sum { whole: total.whole, real: self.pools.total(total.pool) }.value(&model[id]);
        }
        let call = |&inlet: &InletId| {
            let InletSource::Share(id) = self.pools[inlet].source else { return None };
            let Species { component, count, .. } = &self.species[id.index()];
            let tag = component.shape.key.tag.as_ref()?;
            Some((Call { proc: tag.proc, args: self.names.all_filled(&tag.args, &component.names) }, *count))
        };
        let calls: Vec<_> = self.pools.inlets(total.pool).iter().filter_map(call).collect();
        engine::tally(model, id, &calls, frame, self)
    }

    fn deadlock(&mut self) -> Result<bool> {
        Ok(self.deadlock)
    }

    fn timeline(&self) -> Option<&Timeline> {
        Some(self.timeline)
    }
}
