//! The event loop for a fixed tree of operators over sequential processes, such as a network of queues.
//!
//! Each process is followed by itself, and its local states are tabulated as they are reached. A step reads a few
//! words for each process that takes part, so even thousands of processes stay in the processor's cache.

mod gates;
mod layout;
mod locals;
mod sequel;

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1};
use smallvec::SmallVec;

use self::gates::{Entry, Gates};
pub use self::layout::Layout;
use self::locals::{Detail, Edit, Local, Locals, Move};
use self::sequel::Sequel;
use super::timelock::{Loop, WATCHED_STEPS};
use super::timers::{Instant, TimerId, Timers};
use super::tree::Place;
use super::{CACHE_FLOOR, Cause, Log, RunOptions};
use crate::diagnostic::{Error, Result};
use crate::engine::{Compiler, Component, Kind, Sum, Use, WholeState, query_from_scratch};
use crate::limits;
use crate::model::{CounterId, Frame, QueryId, Value, World};
use crate::random::Rng;
use crate::weights::WeightTree;

#[derive(Clone)]
struct Process {
    local: Local,
    /// By offer: its timer, or its place in the queue at a gate.
    places: SmallVec<[u32; 4]>,
}

impl Process {
    #[inline(always)]
    fn place(&mut self, offer: u32) -> &mut u32 {
        if self.places.len() <= offer as usize {
            self.places.resize(offer as usize + 1, 0);
        }
        &mut self.places[offer as usize]
    }
}

pub struct Automata<'m> {
    compiler: Compiler<'m>,
    initial: Vec<(Place, Use<Component>)>,
    /// See [`Layout::finished`].
    finished: Vec<(Use<Component>, u64)>,
    locals: Locals,
    processes: Vec<Process>,
    gates: Gates,
    timers: Timers<Entry>,
    /// By process.
    rates: WeightTree,
    /// By watched query, its whole shares. There are none unless they are read often.
    sums: Vec<i128>,
    /// Whether the processes in each local state are counted, since too many may be alike to compare them.
    keeps_census: bool,
    now: Instant,
    /// The next event that is not immediate, once it has been drawn.
    next: Option<(Instant, Cause)>,
    rng: Rng,
    takers: Vec<Entry>,
    counters: Vec<u64>,
    /// The events since time last moved.
    standstill: u64,
    /// The size of the caches at which they are emptied.
    cache_limit: usize,
    pub log: Log,
}

impl<'m> Automata<'m> {
    pub fn new(compiler: Compiler<'m>, layout: Layout, options: &RunOptions) -> Self {
        let (count, mut rates, mut locals) = (layout.processes.len(), WeightTree::default(), Locals::default());
        (0..count).for_each(|_| _ = rates.push(0.0));
        locals.tree = layout.tree;
        Self {
            initial: layout.processes,
            finished: layout.finished,
            locals,
            processes: vec![Process { local: Local::FINISHED, places: SmallVec::from_buf([0; 4]) }; count],
            gates: Gates::default(),
            timers: Timers::default(),
            rates,
            sums: vec![0; if options.read_often { compiler.watched.queries.len() } else { 0 }],
            keeps_census: layout.largest > 16,
            now: Instant::default(),
            next: None,
            rng: Rng::seed_from_u64(0),
            takers: Vec::new(),
            counters: vec![0; if options.count_actions { limits::COUNTERS } else { 0 }],
            standstill: 0,
            cache_limit: 4 * CACHE_FLOOR + 200 * count,
            log: Log::new(options),
            compiler,
        }
    }

    pub fn restart(&mut self, rng: Rng) -> Result<()> {
        (0..self.processes.len()).for_each(|process| self.enter(process as u32, Local::FINISHED));
        (self.now, self.next, self.rng, self.standstill) = (Instant::default(), None, rng, 0);
        self.counters.fill(0);
        self.log.restart();
        for process in 0..self.processes.len() {
            let (place, component) = self.initial[process].clone();
            let local = self.locals.find(place, component, &mut self.compiler, &mut self.gates)?;
            self.enter(process as u32, local);
        }
        Ok(())
    }

    #[inline]
    pub fn time(&self) -> f64 {
        self.now.time
    }

    #[inline]
    pub fn is_stable(&self) -> bool {
        self.gates.none_is_open()
    }

    pub fn counted(&self, counter: CounterId) -> u64 {
        self.counters.get(counter.index()).copied().unwrap_or(0)
    }

    pub fn facts(&self) -> crate::graph::Facts {
        Default::default()
    }

    pub fn components(&self) -> Vec<(&Use<Component>, u64)> {
        components(&self.processes, &self.locals, &self.finished)
    }

    pub fn timers(&self) -> Vec<f64> {
        self.timers.ends()
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.rng = rng;
    }

    #[inline(always)]
    pub fn next_time(&mut self) -> Result<f64> {
        Ok(if self.is_stable() { self.peek()?.time } else { self.time() })
    }

    pub fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        let patience = limits::IMMEDIATE_STEPS + 20 * self.processes.len() as u64;
        let is_recorded = self.log.trace.is_some() || !self.counters.is_empty();
        for _ in 0..max_events {
            if self.next_time()? > until {
                return Ok(true);
            }
            self.draw();
            if is_recorded {
                self.record();
            }
            self.fire()?;
            if self.standstill >= patience {
                return Err(self.timelock()?);
            }
        }
        Ok(self.next_time()? > until)
    }

    /// Draws the time of the next event of a stable state, or gives the one that has been drawn.
    #[inline(always)]
    fn peek(&mut self) -> Result<Instant> {
        if let Some((next, _)) = self.next {
            return Ok(next);
        }
        let (mut next, total) = ((self.timers.next(self.now), Cause::Timer), self.rates.total());
        if total > 0.0 {
            let wait: f64 = Exp1.sample(&mut self.rng);
            if !total.is_finite() {
                return Err(super::rates_overflow());
            } else if self.now.time + wait / total < next.0.time {
                next = (Instant::at(self.now.time + wait / total), Cause::Race);
            }
        }
        Ok(self.next.insert(next).0)
    }

    /// Moves on to the next event, and finds who takes it. If it is not immediate, its time has been drawn.
    #[inline(always)]
    fn draw(&mut self) {
        self.log.events += 1;
        self.standstill += 1;
        let Some((now, cause)) = self.next.take() else {
            // Which of several copies in one state moves is no choice.
            let are_alike = |first: Entry, others: &[Entry]| {
                let local = |entry: &Entry| self.processes[entry.who as usize].local;
                match self.locals.detail(local(&first)) {
                    Some(detail) if self.keeps_census => detail.population as usize == 1 + others.len(),
                    _ => others.iter().all(|other| other.offer == first.offer && local(other) == local(&first)),
                }
            };
            self.log.choices += u64::from(self.gates.draw(&mut self.rng, are_alike, &mut self.takers));
            return;
        };
        if std::mem::replace(&mut self.now, now).time != now.time {
            self.standstill = 0;
        }
        let taker = match cause {
            Cause::Race => self.winner(),
            Cause::Timer => {
                let timer = self.timers.pick(now, &mut self.rng);
                *self.timers.owner(timer)
            }
        };
        self.takers.clear();
        self.takers.push(taker);
    }

    fn winner(&mut self) -> Entry {
        let who = self.rates.find(self.rng.random::<f64>() * self.rates.total()) as u32;
        let (mut left, mut offer) = (self.rng.random::<f64>() * self.detail(who).rate, 0);
        for (index, candidate) in (0..).zip(&self.detail(who).behaviour.offers) {
            if matches!(candidate.step.kind, Kind::Timed(_)) && left >= 0.0 {
                (offer, left) = (index, left - candidate.step.weight);
            }
        }
        Entry { who, offer }
    }

    #[inline]
    fn detail(&self, process: u32) -> &Detail {
        self.locals.detail(self.processes[process as usize].local).expect("a process that moves has not finished")
    }

    #[inline(never)]
    fn record(&mut self) {
        if self.log.trace.is_some() {
            let entry = (self.time(), self.label(self.takers[0]));
            self.log.trace.iter_mut().for_each(|trace| trace.push(entry.clone()));
        }
        if !self.counters.is_empty() {
            let port = |taker: &Entry| (self.processes[taker.who as usize].local.first + taker.offer) as usize;
            let marks = self.takers.iter().fold(0, |marks, taker| marks | self.locals.marks[port(taker)]);
            super::count(marks, &mut self.counters);
        }
    }

    #[inline(always)]
    fn fire(&mut self) -> Result<()> {
        for index in 0..self.takers.len() {
            let taker = self.takers[index];
            let first = self.processes[taker.who as usize].local.first;
            if !self.take(taker.who, self.locals.moves[(first + taker.offer) as usize]) {
                self.follow(taker)?;
            }
        }
        Ok(())
    }

    /// Works out where an offer leads, and goes there.
    #[inline(never)]
    fn follow(&mut self, Entry { who, offer }: Entry) -> Result<()> {
        let from = self.processes[who as usize].local;
        let Detail { place, component, .. } = self.locals.detail(from).expect("a process that moves has not finished");
        let Sequel { component, by_chance, .. } = Sequel::of(component, offer, &mut self.compiler, &mut self.rng)?;
        let next = match component {
            Some(component) => self.locals.find(*place, component, &mut self.compiler, &mut self.gates)?,
            None => Local::FINISHED,
        };
        if by_chance {
            self.enter(who, next);
        } else {
            let planned = self.locals.plan(from, next);
            self.locals.moves[(from.first + offer) as usize] = planned;
            self.take(who, planned);
        }
        if self.cache_size() > self.cache_limit { self.empty_caches() } else { Ok(()) }
    }

    /// Takes a process to a local state, by a move that is not kept.
    #[inline(never)]
    fn enter(&mut self, who: u32, next: Local) {
        let planned = self.locals.plan(self.processes[who as usize].local, next);
        self.take(who, planned);
        self.locals.edits.truncate(planned.edits[0] as usize);
    }

    /// False if the move is open.
    #[inline(always)]
    fn take(&mut self, who: u32, Move { next, edits: [from, to] }: Move) -> bool {
        let Self { processes, locals, gates, timers, .. } = self;
        let (Some(edits), processes) = (locals.edits.get(from as usize..to as usize), &mut processes[..]) else {
            return false;
        };
        for edit in edits {
            match *edit {
                Edit::Leave(offer, side) => gates.leave(side, Entry { who, offer }, processes),
                Edit::Join(offer, side) => gates.join(side, Entry { who, offer }, processes),
                Edit::Stop(offer) => timers.stop(TimerId(processes[who as usize].places[offer as usize])),
                Edit::Start(offer, dist) => {
                    let end = self.now.after(locals.samplers[dist as usize].sample(&mut self.rng));
                    *processes[who as usize].place(offer) = timers.start(end, Entry { who, offer }).0;
                }
            }
        }
        let old = std::mem::replace(&mut processes[who as usize].local, next);
        if locals.has_rates | self.keeps_census | !self.sums.is_empty() {
            self.keep_books(who, old, next);
        }
        true
    }

    #[inline(never)]
    fn keep_books(&mut self, who: u32, old: Local, new: Local) {
        if self.locals.has_rates {
            self.rates.set(who as usize, self.locals.detail(new).map_or(0.0, |detail| detail.rate));
        }
        if self.keeps_census {
            self.locals.count(old, -1);
            self.locals.count(new, 1);
        }
        if !self.sums.is_empty() {
            self.add_shares(old, -1);
            self.add_shares(new, 1);
        }
    }

    #[inline]
    fn add_shares(&mut self, local: Local, sign: i128) {
        for (query, share) in self.locals.detail(local).map_or(&[][..], |detail| &detail.behaviour.shares) {
            if let Value::Int(share) = *share {
                self.sums[*query] += sign * i128::from(share);
            }
        }
    }

    fn cache_size(&self) -> usize {
        self.locals.size() + self.compiler.cached()
    }

    #[cold]
    fn empty_caches(&mut self) -> Result<()> {
        let present = self.locals.forget(self.processes.iter().map(|process| process.local), &mut self.gates);
        self.compiler.forget();
        self.compiler.drop_unused();
        for (process, (place, component)) in self.processes.iter_mut().zip(present).filter_map(|(a, b)| Some((a, b?))) {
            process.local = self.locals.find(place, component, &mut self.compiler, &mut self.gates)?;
            self.locals.count(process.local, 1);
        }
        self.cache_limit = self.cache_limit.max(4 * self.cache_size());
        Ok(())
    }

    fn label(&self, taker: Entry) -> String {
        let Detail { place, component, behaviour, .. } = self.detail(taker.who);
        self.locals.tree.label(
            *place,
            &behaviour.offers[taker.offer as usize].step.within(&component.names),
            &self.compiler,
        )
    }

    #[cold]
    fn timelock(&mut self) -> Result<Error> {
        let (steps, now, mut found) = (self.standstill, self.time(), Loop::default());
        for _ in 0..WATCHED_STEPS {
            if self.next_time()? > now {
                break;
            }
            self.draw();
            let (taker, Detail { component, behaviour, .. }) = (self.takers[0], self.detail(self.takers[0].who));
            let prefix = behaviour.offers[taker.offer as usize].step.term;
            found.note(prefix, &self.compiler.describer().component(component), &self.label(taker));
            self.fire()?;
        }
        Ok(found.error(self.compiler.model, steps))
    }

    #[cfg(test)]
    pub fn footprint(&self) -> usize {
        self.cache_size()
    }
}

fn components<'a>(
    processes: &[Process],
    locals: &'a Locals,
    finished: &'a [(Use<Component>, u64)],
) -> Vec<(&'a Use<Component>, u64)> {
    let details = processes.iter().filter_map(|process| locals.detail(process.local));
    details.map(|detail| (&detail.component, 1)).chain(finished.iter().map(|(it, copies)| (it, *copies))).collect()
}

impl World for Automata<'_> {
    #[inline]
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let watched = &self.compiler.watched;
        let Some(place) = watched.place(id).filter(|&place| watched.queries[place].by_shares) else {
            let deadlock = self.deadlock()?;
            let components = components(&self.processes, &self.locals, &self.finished);
            let state = WholeState { components, facts: self.facts(), deadlock };
            return query_from_scratch(&mut self.compiler, &state, id, frame);
        };
        let (watched, mut sum) = (&self.compiler.watched, Sum::default());
        match self.sums.get(place) {
            Some(&whole) if watched.queries[place].integral => sum.whole = whole,
            _ => {
                let details = self.processes.iter().filter_map(|process| self.locals.detail(process.local));
                let shares = details.flat_map(|detail| &detail.behaviour.shares).filter(|(query, _)| *query == place);
                shares.for_each(|(_, share)| sum.add(share, 1));
            }
        }
        for (component, copies) in &self.finished {
            let behaviour = self.compiler.behaviour(component)?;
            behaviour.shares.iter().filter(|(query, _)| *query == place).for_each(|(_, share)| sum.add(share, *copies));
        }
        sum.value(&self.compiler.model[id])
    }

    fn deadlock(&mut self) -> Result<bool> {
        Ok(self.is_stable() && self.rates.total() == 0.0 && self.timers.next(self.now).time.is_infinite())
    }
}
