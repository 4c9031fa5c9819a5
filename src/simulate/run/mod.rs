//! One run of a closed system: Gillespie's direct method, with general timers beside the exponential race.
//!
//! A run's path depends on the model and the seed alone. Caches are kept from one run to the next and emptied
//! when they grow, so nothing that is chosen may depend on a cache or on the numbers that it hands out.

mod chance;
mod dynamic;
mod events;
mod flat;
mod log;
mod names;
mod snapshot;
#[cfg(test)]
mod tests;
mod timelock;
mod timers;
mod tree;
mod windows;

use std::cell::RefCell;
use std::rc::Rc;

use rand::SeedableRng;

pub use self::chance::split;
use self::dynamic::DynamicPart;
use self::events::Standstill;
use self::flat::FlatPart;
use self::log::Log;
use self::timers::Instant;
use self::windows::Windows;
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::engine::{Compiler, Rigging, Sum};
use crate::flat::{Flat, Obstacle, Purpose, Watch};
use crate::graph::Facts;
use crate::model::{CounterId, Expr, Frame, Model, ProcId, QueryId, Subject, Timeline, Value, World};
use crate::monitor::Monitor;
use crate::number;
use crate::question::EngineKind;
use crate::random::Rng;

/// How many species and cached results are kept however small the state is.
const CACHE_FLOOR: usize = 8192;

#[derive(Clone, Default)]
pub struct RunOptions {
    /// The state expressions that [`Run::value`] reads.
    pub watched: Vec<Expr>,
    /// Whether they are read after most events, and not only now and then.
    pub read_often: bool,
    pub count_actions: bool,
    pub trace: bool,
    /// Whether the path must be the one that the seed gives whatever is watched, even if that is slower.
    pub same_path: bool,
    pub rigging: Option<Rc<RefCell<Rigging>>>,
    /// The places of the model's averages whose values [`Run::occurrences`] gives. Actions must be counted for them.
    pub averages: Vec<usize>,
    /// The time of the first state.
    pub start: f64,
}

impl RunOptions {
    /// A bit for the counter of each average.
    fn listened(&self, model: &Model) -> u64 {
        self.averages.iter().fold(0, |marks, &average| marks | 1 << model.averages[average].counter.0)
    }
}

/// A system that can be run again and again.
pub struct Run<'m> {
    model: &'m Model,
    flat: FlatPart<'m>,
    dynamic: Option<Box<DynamicPart<'m>>>,
    log: Log,
    /// The time of the next event.
    next: f64,
    standstill: Standstill,
    options: RunOptions,
    timeline: Rc<Timeline>,
    /// If the model follows the time.
    windows: Option<Box<Windows>>,
    known_calls: crate::semantics::KnownCalls,
}

impl<'m> Run<'m> {
    /// As much of the model as can runs on the flat form. Only the dynamic part can be rigged.
    pub fn new(model: &'m Model, root: ProcId, options: &RunOptions) -> Self {
        let mut compiler = compiler(model, options);
        let purpose = if options.read_often { Purpose::Following } else { Purpose::Sampling };
        let form = match options.rigging {
            None => Flat::partial(&mut compiler, root, &Watch { expressions: &options.watched, purpose }),
            Some(_) => Flat::none(&mut compiler, root, None),
        };
        Self::of(compiler, form, root, options)
    }

    /// A run that is all dynamic, and one with a flat part if the model has one.
    #[cfg(test)]
    pub fn on_each_engine(model: &'m Model, root: ProcId, options: &RunOptions) -> Vec<Self> {
        let mut compiler = compiler(model, options);
        let form = Flat::none(&mut compiler, root, None);
        let mut runs = vec![Self::of(compiler, form, root, options), Self::new(model, root, options)];
        runs.dedup_by_key(|run| run.engine());
        runs
    }

    /// Tells whether it has machine code now.
    #[cfg(all(test, feature = "jit"))]
    pub fn compile(&mut self) -> bool {
        self.flat.compile_at_once()
    }

    fn of(mut compiler: Compiler<'m>, form: Flat, root: ProcId, options: &RunOptions) -> Self {
        let model = compiler.model;
        let timeline = Rc::new(Timeline::at(0.0));
        let known = |proc: ProcId| Some((proc, compiler.watched.reads(proc)?.to_vec()));
        let known_calls = (0..model.procs.len()).map(ProcId::new).filter_map(known).collect();
        let dynamic = form.dynamic.as_ref().map(|part| {
            compiler.returns = part.returns.iter().map(|&term| compiler.code.id(term)).zip(0..).collect();
            if options.rigging.is_none() {
                compiler.hold_data(root);
            }
            Box::new(DynamicPart::new(compiler, &part.delegations, options, timeline.clone()))
        });
        Self {
            model,
            flat: FlatPart::new(model, form, options, timeline.clone()),
            dynamic,
            log: Log::new(options.trace.then(Vec::new)),
            next: 0.0,
            standstill: Standstill::since(0.0, 0),
            options: options.clone(),
            timeline,
            known_calls,
            windows: model.follows_time.then(Box::default),
        }
    }

    pub fn engine(&self) -> EngineKind {
        match &self.dynamic {
            None => EngineKind::Flat,
            Some(_) if self.flat.form.commands.is_empty() => EngineKind::Dynamic,
            Some(_) => EngineKind::Mixed,
        }
    }

    /// What keeps the model, or part of it, from having a flat form.
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.flat.form.dynamic.as_ref()?.obstacle.as_ref()
    }

    /// Lets a monitor cancel a step whose search for matches takes long.
    pub fn watched_by(mut self, monitor: &'m dyn Monitor) -> Self {
        self.dynamic.iter_mut().for_each(|dynamic| dynamic.mixture.rules.watch_with(monitor));
        self
    }

    /// Goes back to the first state, before any step.
    pub fn restart(&mut self, mut rng: Rng) -> Result<()> {
        let start = self.options.start;
        self.log.restart();
        self.standstill = Standstill::since(start, 0);
        if let Some(windows) = &mut self.windows {
            **windows = Windows::starting_at(start);
            self.timeline.restart(windows.opening(start));
        }
        self.dynamic.iter_mut().try_for_each(|dynamic| dynamic.restart(Rng::from_rng(&mut rng), Instant::at(start)))?;
        self.flat.restart(rng, Instant::at(start))?;
        self.hand_over()?;
        self.take_events(start, 0).map(drop)
    }

    /// Goes on with another random stream. What has been drawn already stays.
    pub fn reseed(&mut self, mut rng: Rng) {
        self.dynamic.iter_mut().for_each(|dynamic| dynamic.reseed(Rng::from_rng(&mut rng)));
        self.flat.reseed(rng);
    }

    #[inline(always)]
    pub fn time(&self) -> f64 {
        if self.model.is_discrete { self.options.start + self.events() as f64 } else { self.clock() }
    }

    /// The time that the delays have taken. In discrete time it only decides their race.
    #[inline(always)]
    fn clock(&self) -> f64 {
        self.flat.agenda.now.time
    }

    /// Unlike [`Self::time`], this is not moved on by null events.
    pub fn last_event(&self) -> f64 {
        self.windows.as_ref().map_or(self.time(), |windows| windows.last_event)
    }

    #[inline]
    pub fn events(&self) -> u64 {
        self.log.events
    }

    /// How often there were different immediate steps to choose from.
    pub fn choices(&self) -> u64 {
        self.log.choices
    }

    /// Whether time passes before the next step.
    #[inline(always)]
    pub fn is_stable(&self) -> bool {
        self.can_wait() || self.model.is_discrete
    }

    /// Whether there is no immediate step.
    #[inline(always)]
    fn can_wait(&self) -> bool {
        self.flat.is_stable() && self.dynamic.as_ref().is_none_or(|dynamic| dynamic.is_stable())
    }

    /// The time of the next event, infinite if there is none.
    #[inline]
    pub fn next_time(&self) -> f64 {
        if self.model.is_discrete && self.next.is_finite() { self.time() + 1.0 } else { self.next }
    }

    /// Takes one event, if there is one.
    #[inline]
    pub fn step(&mut self) -> Result<()> {
        self.advance(f64::INFINITY, 1).map(drop)
    }

    /// Takes every event up to and at `until`, but at most `max_events`. Tells whether none is left.
    #[inline]
    pub fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        // Sums of fixed delays that should end on a sample time may miss it by a rounding error.
        let until = (until * (1.0 + timers::SAME_INSTANT)).min(f64::MAX);
        if self.model.is_discrete {
            let steps = max_events.min((until - self.time()) as u64);
            self.take_events(f64::MAX, steps).map_err(|error| self.timed(error))?;
            return Ok(self.next_time() > until);
        }
        self.take_events(until, max_events).map_err(|error| self.timed(error))
    }

    /// The value of a watched expression.
    #[inline]
    pub fn value(&mut self, index: usize) -> Result<f64> {
        self.read(index, self.is_flat_dead())
    }

    /// The same at a `time` that is not before the latest event, nor after the next.
    pub fn value_at(&mut self, index: usize, time: f64) -> Result<f64> {
        let is_dead = self.is_flat_dead();
        let now = std::mem::replace(&mut self.flat.agenda.now, Instant::at(time));
        self.timeline.now.set(time);
        let value = self.read(index, is_dead);
        self.flat.agenda.now = now;
        self.timeline.now.set(now.time);
        value
    }

    #[inline]
    fn is_flat_dead(&self) -> bool {
        let is_waiting = || self.flat.agenda.next_end().min(self.timeline.alarm.get()).is_finite();
        self.can_wait() && self.flat.total_rate() == 0.0 && !is_waiting()
    }

    #[inline]
    fn read(&mut self, index: usize, is_dead: bool) -> Result<f64> {
        let value = match &mut self.dynamic {
            None => self.flat.value(index, is_dead),
            Some(dynamic) => {
                let world = &mut BothParts { flat: &mut self.flat, dynamic, is_flat_dead: is_dead };
                self.model.eval_in(&self.options.watched[index], &mut Frame::default(), world).map(|value| value.real())
            }
        };
        value.map_err(|error| self.timed(error))
    }

    /// How often a throughput counter's event has occurred.
    pub fn counted(&self, counter: CounterId) -> u64 {
        self.log.counted[counter.index()]
    }

    /// From now until the next start, the occurrences that the averages are over are kept, or no longer.
    pub fn listen(&mut self, is_listening: bool) {
        self.log.listened = if is_listening { self.options.listened(self.model) } else { 0 };
    }

    /// Visits each average, by its place among those of the options, with its value for each occurrence since the
    /// last call.
    pub fn occurrences(&mut self, mut visit: impl FnMut(usize, f64)) -> Result<()> {
        let mut payloads = &self.log.payloads[..];
        let mut frame = Frame::default();
        for occurrence in self.log.occurrences.drain(..) {
            let payload;
            (payload, payloads) = payloads.split_at(occurrence.payload_length);
            for (place, average) in self.options.averages.iter().map(|&it| &self.model.averages[it]).enumerate() {
                if occurrence.marks >> average.counter.0 & 1 == 1
                    && let Some(value) = average.value_for(payload, occurrence.time, self.model, &mut frame)?
                {
                    visit(place, value);
                }
            }
        }
        self.log.payloads.clear();
        Ok(())
    }

    /// The time and label of each event since the last call.
    pub fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> + '_ {
        let traced = self.log.trace.as_ref().map_or(0, Vec::len);
        let before = self.model.is_discrete.then(|| self.time() - traced as f64);
        let events = self.log.trace.iter_mut().flat_map(|trace| trace.drain(..)).zip(1..);
        events
            .map(move |((time, label), step): (_, u32)| (before.map_or(time, |before| before + f64::from(step)), label))
    }

    pub fn facts(&self) -> Facts {
        let parts = [Some(self.flat.facts()), self.dynamic.as_ref().map(|dynamic| dynamic.facts())];
        parts.iter().flatten().flat_map(Facts::iter).cloned().collect()
    }

    /// Visits the calls that components are at, with their copies. One can come more than once, and an argument that
    /// is no longer needed may be unset.
    pub fn calls(&self, visit: &mut dyn FnMut(ProcId, &[Value], u64)) {
        self.flat.calls(visit);
        self.dynamic.iter().for_each(|dynamic| dynamic.calls(visit));
    }

    /// Whether a run that has no step has finished, and is not stuck.
    pub fn is_finished(&mut self) -> Result<bool> {
        Ok(!self.flat.has_a_prefix()? && !self.dynamic.as_ref().is_some_and(|dynamic| dynamic.has_a_prefix()))
    }

    /// When each timer that is running will end, and when the next alarm comes.
    pub fn timers(&self) -> Vec<f64> {
        let mut ends = self.flat.agenda.ends();
        ends.extend(self.dynamic.iter().flat_map(|dynamic| dynamic.timers()));
        ends.extend(Some(self.timeline.alarm.get()).filter(|alarm| alarm.is_finite()));
        ends
    }

    #[cold]
    fn timed(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Interrupted => error,
            _ => error.note(format!("at time {}", number::tidy(self.time()))),
        }
    }
}

fn compiler<'m>(model: &'m Model, options: &RunOptions) -> Compiler<'m> {
    let mut compiler = Compiler::new(model, &options.watched, options.count_actions).with_timers();
    compiler.watched.keeps_calls_apart = options.same_path;
    compiler.rigging = options.rigging.clone();
    compiler
}

/// A state with a dynamic part, as the queries see it.
struct BothParts<'a, 'm> {
    flat: &'a mut FlatPart<'m>,
    dynamic: &'a mut DynamicPart<'m>,
    is_flat_dead: bool,
}

impl World for BothParts<'_, '_> {
    #[inline]
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let query = &self.dynamic.compiler.model[id];
        let Some(flat) = self.flat.share(id)? else { return self.dynamic.query(id, frame) };
        if let Subject::Facts(_) = query.subject {
            return Ok(flat);
        }
        let mut sum = Sum::default();
        for share in [flat, self.dynamic.query(id, frame)?] {
            sum.add(&if let Value::Bool(truth) = share { Value::Int(truth.into()) } else { share }, 1);
        }
        sum.value(query)
    }

    fn deadlock(&mut self) -> Result<bool> {
        Ok(self.is_flat_dead && self.dynamic.deadlock()?)
    }

    fn timeline(&self) -> Option<&Timeline> {
        self.dynamic.timeline()
    }
}

#[cold]
pub fn rates_overflow() -> Error {
    Error::input("the rates of the possible steps add up to more than a real can hold")
}
