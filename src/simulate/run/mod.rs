//! One run of a closed system: Gillespie's direct method, with general timers beside the exponential race.
//!
//! A run's path depends on the model and the seed alone. Caches are kept from one run to the next and emptied
//! when they grow, so nothing that is chosen may depend on a cache or on the numbers that it hands out.

mod chance;
mod flat;
mod machine;
mod names;
#[cfg(test)]
mod tests;
mod timelock;
mod timers;
mod tree;

use std::cell::RefCell;
use std::rc::Rc;

pub use self::chance::split;
use self::flat::Simulator;
use self::machine::Machine;
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::engine::{Compiler, Rigging};
use crate::flat::{Flat, Obstacle, Purpose, Watch};
use crate::graph::Facts;
use crate::model::{CounterId, Expr, Frame, Model, ProcId, Value, World};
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
}

/// A system that can be run again and again.
pub struct Run<'m> {
    model: &'m Model,
    watched: Vec<Expr>,
    engine: Engine<'m>,
    obstacle: Option<Obstacle>,
}

enum Engine<'m> {
    Flat(Box<Simulator<'m>>),
    Dynamic(Box<Machine<'m>>),
}

/// What brings about an event that is not immediate.
#[derive(Clone, Copy)]
enum Cause {
    Race,
    Timer,
}

/// What both engines record of a run.
#[derive(Default)]
struct Log {
    events: u64,
    choices: u64,
    trace: Option<Vec<(f64, String)>>,
}

impl Log {
    fn new(options: &RunOptions) -> Self {
        Self { trace: options.trace.then(Vec::new), ..Self::default() }
    }

    fn restart(&mut self) {
        (self.events, self.choices) = (0, 0);
        self.trace.iter_mut().for_each(Vec::clear);
    }
}

macro_rules! either {
    ($engine:expr, $it:ident => $body:expr) => {
        match $engine {
            Engine::Flat($it) => $body,
            Engine::Dynamic($it) => $body,
        }
    };
}

impl<'m> Run<'m> {
    /// On the model's flat form, if it has one. Only the dynamic engine can be rigged.
    pub fn new(model: &'m Model, root: ProcId, options: &RunOptions) -> Result<Self> {
        let mut compiler = compiler(model, options);
        if options.rigging.is_some() {
            return Self::dynamic(compiler, root, options);
        }
        let purpose = if options.read_often { Purpose::Following } else { Purpose::Sampling };
        let watch = Watch { expressions: &options.watched, purpose };
        match Flat::new(&mut compiler, root, &watch) {
            Ok(flat) => {
                let engine = Engine::Flat(Box::new(Simulator::new(model, flat, options)));
                Ok(Self { model, watched: Vec::new(), engine, obstacle: None })
            }
            Err(obstacle) => Ok(Self { obstacle: Some(obstacle), ..Self::dynamic(compiler, root, options)? }),
        }
    }

    /// A run on the dynamic engine, and one on the flat form if the model has one.
    #[cfg(test)]
    pub fn on_each_engine(model: &'m Model, root: ProcId, options: &RunOptions) -> Result<Vec<Self>> {
        let mut runs = vec![Self::dynamic(compiler(model, options), root, options)?, Self::new(model, root, options)?];
        runs.dedup_by_key(|run| run.engine());
        Ok(runs)
    }

    fn dynamic(mut compiler: Compiler<'m>, root: ProcId, options: &RunOptions) -> Result<Self> {
        let model = compiler.model;
        if options.rigging.is_none() {
            compiler.hold_data(root);
        }
        let initial = compiler.root(root)?;
        let engine = Engine::Dynamic(Box::new(Machine::new(compiler, initial, options)));
        Ok(Self { model, watched: options.watched.clone(), engine, obstacle: None })
    }

    pub fn engine(&self) -> EngineKind {
        if let Engine::Flat(_) = self.engine { EngineKind::Flat } else { EngineKind::Dynamic }
    }

    /// What keeps the model from having a flat form.
    pub fn obstacle(&self) -> Option<&Obstacle> {
        self.obstacle.as_ref()
    }

    /// Lets a monitor cancel a step whose search for matches takes long.
    pub fn watched_by(mut self, monitor: &'m dyn Monitor) -> Self {
        if let Engine::Dynamic(machine) = &mut self.engine {
            machine.mixture.rules.watch_with(monitor);
        }
        self
    }

    /// Goes back to the initial state at time 0, before any step.
    pub fn restart(&mut self, rng: Rng) -> Result<()> {
        either!(&mut self.engine, it => it.restart(rng))
    }

    /// Goes on with another random stream. What has been drawn already stays.
    pub fn reseed(&mut self, rng: Rng) {
        either!(&mut self.engine, it => it.reseed(rng))
    }

    #[inline]
    pub fn time(&self) -> f64 {
        either!(&self.engine, it => it.time())
    }

    #[inline]
    pub fn events(&self) -> u64 {
        either!(&self.engine, it => it.log.events)
    }

    /// How often there were different immediate steps to choose from.
    pub fn choices(&self) -> u64 {
        either!(&self.engine, it => it.log.choices)
    }

    /// Whether there is no immediate step.
    #[inline]
    pub fn is_stable(&self) -> bool {
        either!(&self.engine, it => it.is_stable())
    }

    /// The time of the next event, infinite if there is none. Looking does not change the path.
    #[inline]
    pub fn next_time(&mut self) -> Result<f64> {
        either!(&mut self.engine, it => it.next_time()).map_err(|error| self.timed(error))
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
        either!(&mut self.engine, it => it.advance(until, max_events)).map_err(|error| self.timed(error))
    }

    /// The value of a watched expression.
    #[inline]
    pub fn value(&mut self, index: usize) -> Result<f64> {
        let world: &mut dyn World = match &mut self.engine {
            Engine::Flat(it) => return it.value(index).map_err(|error| self.timed(error)),
            Engine::Dynamic(it) => &mut **it,
        };
        let value = self.model.eval_in(&self.watched[index], &mut Frame::default(), world);
        value.map(|value| value.real()).map_err(|error| self.timed(error))
    }

    /// How often a throughput counter's event has occurred.
    pub fn counted(&self, counter: CounterId) -> u64 {
        either!(&self.engine, it => it.counted(counter))
    }

    /// The time and label of each event since the last call.
    pub fn drain_trace(&mut self) -> impl Iterator<Item = (f64, String)> + '_ {
        either!(&mut self.engine, it => &mut it.log.trace).iter_mut().flat_map(|trace| trace.drain(..))
    }

    pub fn facts(&self) -> Facts {
        either!(&self.engine, it => it.facts())
    }

    /// Visits the calls that components are at, with their copies. One can come more than once, and an argument that
    /// is no longer needed may be unset.
    pub fn calls(&self, visit: &mut dyn FnMut(ProcId, &[Value], u64)) {
        either!(&self.engine, it => it.calls(visit))
    }

    /// When each timer that is running will end.
    pub fn timers(&self) -> Vec<f64> {
        either!(&self.engine, it => it.timers())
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

/// Counts an event on each counter whose bit is set.
#[inline(always)]
fn count(mut marks: u64, counters: &mut [u64]) {
    while marks != 0 {
        counters[marks.trailing_zeros() as usize] += 1;
        marks &= marks - 1;
    }
}

#[cold]
fn rates_overflow() -> Error {
    Error::input("the rates of the possible steps add up to more than a real can hold")
}
