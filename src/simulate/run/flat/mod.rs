//! The event loop of a flat model: immediate commands first, and then the race of the rates against the timers.

mod agenda;
mod dependencies;
mod enabled;
mod race;

use std::ops::Range;

use rand::RngExt;
use smallvec::SmallVec;

use self::agenda::Agenda;
use self::dependencies::{Dependencies, Dependents};
use self::enabled::Enabled;
use self::race::Race;
use super::timelock::{Loop, WATCHED_STEPS};
use super::{Log, RunOptions};
use crate::code::{Interpreter, Memory, Routine};
use crate::diagnostic::{Error, Result};
use crate::flat::{Change, Command, Derivation, Flat, Propensity};
use crate::graph::Facts;
use crate::limits;
use crate::model::{CounterId, Model, ProcId, Value, too_many_copies};
use crate::random::Rng;
use crate::weights::WeightTree;

/// What the loop reads of a command each time, side by side.
#[derive(Clone, Copy)]
struct Step {
    changes: [u32; 2],
    /// Its departure, and from `effect` on its effect.
    code: Routine,
    effect: u32,
    pools: [u32; 2],
    marks: u64,
    dependents: Dependents,
    /// Whether it has no pools, and need not be counted or traced.
    is_quiet: bool,
    /// Whether it is quiet, has no code, and affects nothing but rates.
    is_plain: bool,
}

impl Step {
    fn departure(&self) -> Routine {
        Routine { end: self.effect, ..self.code }
    }

    fn effect(&self) -> Routine {
        Routine { start: self.effect, ..self.code }
    }

    #[inline(always)]
    fn changes(&self) -> Range<usize> {
        self.changes[0] as usize..self.changes[1] as usize
    }
}

pub struct Simulator<'m> {
    model: &'m Model,
    flat: Flat,
    /// By command.
    steps: Vec<Step>,
    propensities: Vec<Propensity>,
    changes: Vec<Change>,
    /// The pools of the steps.
    drawn_from: Vec<u32>,
    /// What [`Dependents`] point into, and those that commands share.
    dependents: Vec<u32>,
    shared: Vec<Dependents>,
    everything: Dependents,

    memory: Memory,
    agenda: Agenda,
    race: Race,
    immediates: Enabled,
    pools: Vec<WeightTree>,
    /// When the race will be won, once that has been drawn, and at what rate it runs.
    next: Option<f64>,
    total_rate: f64,
    /// How many more events may be taken.
    allowed: u64,
    /// The commands of the latest step that was not quiet, in the order of their effects.
    movers: SmallVec<[usize; 4]>,
    /// Whether that step was one of several that its pools allowed.
    had_choice: bool,
    counted: [u64; limits::COUNTERS],
    standstill: Standstill,
    /// No counter is above `largest` plus `greatest_change` for each event.
    largest: f64,
    greatest_change: f64,
    pub log: Log,
}

/// The time when it was last seen to move, the events that there had been then, and how many more may follow.
#[derive(Clone, Copy)]
struct Standstill {
    time: f64,
    events: u64,
    patience: u64,
}

impl Standstill {
    fn since(time: f64, events: u64) -> Self {
        Self { time, events, patience: limits::IMMEDIATE_STEPS }
    }
}

impl<'m> Simulator<'m> {
    pub fn new(model: &'m Model, flat: Flat, options: &RunOptions) -> Self {
        let mut race = Race::new(&flat);
        let followed = if let Race::Many(_) = race { flat.first_immediate } else { 0 };
        let Dependencies { items, lists, everything } = Dependencies::new(&flat, followed);
        let mut changes: Vec<Change> = Vec::new();
        let mut steps = Vec::new();
        let mut drawn_from = Vec::new();
        for (command, &dependents) in flat.commands.iter().zip(&lists) {
            let first = changes.len() as u32;
            changes.extend(&command.changes);
            debug_assert_eq!(command.departure.end, command.effect.start);
            let code = Routine { start: command.departure.start, end: command.effect.end };
            let is_quiet = command.pools.is_empty() && command.marks == 0 && !options.trace;
            let is_short = command.changes.len() <= race::CHANGES || followed > 0;
            let is_plain = is_quiet && is_short && code.range().is_empty() && dependents.are_only_rates();
            steps.push(Step {
                changes: [first, changes.len() as u32],
                code,
                effect: command.effect.start,
                pools: [drawn_from.len(), drawn_from.len() + command.pools.len()].map(|place| place as u32),
                marks: command.marks,
                dependents,
                is_quiet,
                is_plain,
            });
            drawn_from.extend(&command.pools);
        }
        race.note_plain(|command| steps[command].is_plain);
        let mut memory = flat.program.memory.clone();
        memory.words.resize(memory.words.len().max(race::BLOCK), 0);
        let pool = |count| {
            let mut weights = WeightTree::default();
            (0..count).for_each(|_| _ = weights.push(0.0));
            weights
        };
        if let Race::Many(rates) = &mut race {
            *rates = pool(flat.first_immediate as u32);
        }
        Self {
            model,
            steps,
            propensities: flat.commands[..flat.first_timer].iter().map(|command| command.propensity).collect(),
            greatest_change: changes.iter().map(|change| change.by).fold(0.0, f64::max),
            changes,
            drawn_from,
            dependents: items,
            shared: lists,
            everything,
            memory,
            agenda: Agenda::new(&flat),
            race,
            immediates: Enabled::new(flat.first_timer - flat.first_immediate),
            pools: flat.pools.iter().map(|it| pool(it.count)).collect(),
            next: None,
            total_rate: 0.0,
            allowed: 0,
            movers: SmallVec::new(),
            had_choice: false,
            counted: [0; limits::COUNTERS],
            standstill: Standstill::since(0.0, 0),
            largest: 0.0,
            log: Log::new(options),
            flat,
        }
    }

    pub fn restart(&mut self, rng: Rng) -> Result<()> {
        self.agenda.restart(rng);
        self.immediates.clear();
        self.next = None;
        self.counted[..self.model.counters.len()].fill(0);
        self.standstill = Standstill::since(0.0, 0);
        self.log.restart();
        self.flat.counters.iter().for_each(|&counter| self.memory.set_real(counter, 0.0));
        self.flat.start.changes.iter().for_each(|change| self.memory.set_real(change.counter, change.by));
        self.execute(self.flat.start.effect)?;
        self.largest = self.flat.counters.iter().map(|&counter| self.memory.real(counter)).fold(0.0, f64::max);
        self.update(self.everything)?;
        self.advance(0.0, 0).map(drop)
    }

    #[inline]
    pub fn time(&self) -> f64 {
        self.agenda.now.time
    }

    #[inline(always)]
    pub fn is_stable(&self) -> bool {
        self.immediates.len() == 0
    }

    /// Every call of `advance` that ends in a stable state has drawn when the race will be won.
    #[inline]
    pub fn next_time(&self) -> Result<f64> {
        Ok(match self.next {
            Some(next) if self.is_stable() => next.min(self.agenda.next_end().time),
            _ => self.time(),
        })
    }

    pub fn counted(&self, counter: CounterId) -> u64 {
        self.counted[counter.index()]
    }

    pub fn facts(&self) -> Facts {
        self.flat.facts(&self.memory)
    }

    pub fn calls(&self, visit: &mut dyn FnMut(ProcId, &[Value], u64)) {
        for location in self.flat.locations.iter().filter(|location| self.memory.holds(location.counter)) {
            let copies = self.memory.real(location.counter) as u64;
            location.call.iter().for_each(|call| visit(call.proc, &self.memory.values(&call.args), copies));
        }
    }

    pub fn timers(&self) -> Vec<f64> {
        self.agenda.ends()
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.agenda.rng = rng;
    }

    #[inline]
    pub fn value(&mut self, watched: usize) -> Result<f64> {
        let (routine, result) = self.flat.watched[watched];
        let is_dead = self.is_stable() && self.total_rate == 0.0 && self.agenda.next_end().time.is_infinite();
        self.memory.words[self.flat.deadlock.index()] = is_dead.into();
        self.execute(routine)?;
        Ok(self.memory.real(result))
    }

    pub fn advance(&mut self, until: f64, max_events: u64) -> Result<bool> {
        let mut left = max_events;
        loop {
            // Each batch is short enough for a loop that stops time to be noticed soon.
            let batch = left.min(1 << 16);
            self.allowed = batch;
            let outcome = self.run(until);
            self.log.events += batch - self.allowed;
            outcome?;
            left -= batch;
            let is_over = self.allowed > 0 || left == 0;
            self.check()?;
            if is_over {
                return Ok(self.next_time()? > until);
            }
        }
    }

    fn run(&mut self, until: f64) -> Result<()> {
        let just_after = until.next_up();
        loop {
            let command = if !self.is_stable() {
                if self.allowed == 0 || self.time() > until {
                    return Ok(());
                }
                self.allowed -= 1;
                let has_rivals = self.immediates.len() > 1;
                let command = self.flat.first_immediate + self.immediates.pick(&mut self.agenda.rng) as usize;
                self.had_choice = false;
                self.change(command);
                self.complete(command)?;
                self.log.choices += u64::from(has_rivals | self.had_choice);
                continue;
            } else {
                let end = self.agenda.next_end();
                match self.race(if end.time < just_after { end.time } else { just_after }) {
                    Some(winner) => winner,
                    None if end.time > until || self.allowed == 0 || !self.total_rate.is_finite() => return Ok(()),
                    None => {
                        self.allowed -= 1;
                        self.next = None;
                        let command = self.flat.first_timer + self.agenda.expire(end) as usize;
                        self.change(command);
                        command
                    }
                }
            };
            self.complete(command)?;
        }
    }

    #[inline(always)]
    fn change(&mut self, command: usize) {
        for &Change { counter, by } in &self.changes[self.steps[command].changes()] {
            self.memory.set_real(counter, self.memory.real(counter) + by);
        }
    }

    /// The rest of a command whose changes have been made.
    #[inline(never)]
    fn complete(&mut self, command: usize) -> Result<()> {
        let Step { code, dependents, is_quiet, .. } = self.steps[command];
        if !is_quiet {
            return self.complete_aloud(command);
        }
        Interpreter { model: self.model, program: &self.flat.program }.run(code, &mut self.memory, &mut self.agenda)?;
        self.update_inline(dependents)
    }

    #[inline(never)]
    fn complete_aloud(&mut self, command: usize) -> Result<()> {
        self.movers.clear();
        self.enlist(command);
        let marks = self.movers.iter().fold(0, |marks, &mover| marks | self.steps[mover].marks);
        super::count(marks, &mut self.counted);
        if self.log.trace.is_some() {
            let entry = (self.time(), self.caption());
            self.log.trace.get_or_insert_default().push(entry);
        }
        let count = self.movers.len();
        (0..count - 1).for_each(|index| self.change(self.movers[index]));
        for stage in [Step::departure, Step::effect] {
            for index in 0..count {
                let routine = stage(&self.steps[self.movers[index]]);
                if !routine.range().is_empty() {
                    self.execute(routine)?;
                }
            }
        }
        (0..count).try_for_each(|index| self.update(self.steps[self.movers[index]].dependents))
    }

    /// Draws a member of each of a command's pools, and lists them before it.
    fn enlist(&mut self, command: usize) {
        let [first, end] = self.steps[command].pools;
        for place in first..end {
            let pool = self.drawn_from[place as usize] as usize;
            let weights = &self.pools[pool];
            let member = weights.find(self.agenda.rng.random::<f64>() * weights.total());
            self.had_choice |= weights.get(member) < weights.total();
            let member = self.flat.first_member + self.flat.pools[pool].first as usize + member;
            match self.steps[member].pools {
                [first, end] if first == end => self.movers.push(member),
                _ => limits::deeper(|| self.enlist(member)),
            }
        }
        self.movers.push(command);
    }

    fn caption(&self) -> String {
        let caption = self.movers.iter().rev().find_map(|&mover| self.flat.commands[mover].caption.as_ref());
        caption.map_or_else(String::new, |caption| caption.text(self.model, &self.memory))
    }

    #[inline(never)]
    fn execute(&mut self, routine: Routine) -> Result<()> {
        Interpreter { model: self.model, program: &self.flat.program }.run(routine, &mut self.memory, &mut self.agenda)
    }

    #[inline(never)]
    fn update(&mut self, dependents: Dependents) -> Result<()> {
        self.update_inline(dependents)
    }

    #[inline(always)]
    fn update_inline(&mut self, dependents: Dependents) -> Result<()> {
        let Self { model, flat, memory, agenda, .. } = self;
        for &index in &self.dependents[dependents.derived()] {
            let derived = &flat.derived[index as usize];
            match &derived.derivation {
                Derivation::Code(routine) => {
                    Interpreter { model, program: &flat.program }.run(*routine, memory, agenda)?
                }
                Derivation::Product(propensity) => {
                    // A product that overflows must still give 0 with a factor that is 0.
                    memory.set_real(derived.register, propensity.value(|register| memory.real(register)).min(f64::MAX));
                }
                Derivation::Member { pool, index, propensity } => {
                    let weights = &mut self.pools[*pool as usize];
                    weights.set(*index as usize, propensity.value(|register| memory.real(register)));
                    memory.set_real(derived.register, weights.total().min(f64::MAX));
                }
            }
        }
        let immediates = &self.propensities[flat.first_immediate..];
        for &index in &self.dependents[dependents.immediates()] {
            self.immediates.set(index, immediates[index as usize].value(|register| memory.real(register)));
        }
        if let Race::Many(rates) = &mut self.race {
            for &index in &self.dependents[dependents.rates()] {
                rates.set(index as usize, self.propensities[index as usize].value(|register| memory.real(register)));
            }
        }
        dependents.shared().try_for_each(|place| self.update(self.shared[self.dependents[place] as usize]))
    }

    /// Looks for what a batch of events may have come to without notice.
    #[inline]
    fn check(&mut self) -> Result<()> {
        let most = limits::POPULATION as f64;
        if self.largest + self.greatest_change * self.log.events as f64 > most
            && self.flat.counters.iter().any(|&counter| self.memory.real(counter) > most)
        {
            return Err(too_many_copies());
        } else if self.is_stable() && !self.total_rate.is_finite() {
            return Err(self.rates_overflow());
        } else if self.time() > self.standstill.time {
            self.standstill = Standstill::since(self.time(), self.log.events);
        } else if self.log.events - self.standstill.events >= self.standstill.patience {
            return self.stand_still();
        }
        Ok(())
    }

    /// Points at the step with the greatest rate.
    #[cold]
    fn rates_overflow(&self) -> Error {
        let rate = |command: &&Command| command.propensity.value(|register| self.memory.real(register));
        let rates = self.flat.commands[..self.flat.first_immediate].iter();
        match rates.max_by(|a, b| rate(a).total_cmp(&rate(b))).and_then(|command| command.prefix) {
            Some(prefix) => super::rates_overflow().at(self.model[prefix].span),
            None => super::rates_overflow(),
        }
    }

    #[cold]
    fn stand_still(&mut self) -> Result<()> {
        if self.standstill.patience == limits::IMMEDIATE_STEPS {
            let size: f64 = self.flat.counters.iter().map(|&counter| self.memory.real(counter).abs()).sum();
            self.standstill.patience += 20 * (size as u64).clamp(1, limits::INDIVIDUALS);
        }
        if self.log.events - self.standstill.events < self.standstill.patience {
            return Ok(());
        } else if self.is_stable() && self.agenda.next_end().time > self.time() {
            return Err(Error::input("time stands still: the rates are so high that the delays are lost in rounding"));
        }
        Err(self.timelock()?)
    }

    /// Takes some more steps, with all of them traced, to name the loop.
    fn timelock(&mut self) -> Result<Error> {
        let quiet_steps = self.steps.clone();
        self.steps.iter_mut().for_each(|step| (step.is_quiet, step.is_plain) = (false, false));
        self.race.note_plain(|_| false);
        let trace = self.log.trace.replace(Vec::new());
        let found = self.watch_loop();
        self.log.trace = trace;
        self.steps = quiet_steps;
        self.race.note_plain(|command| self.steps[command].is_plain);
        Ok(found?.error(self.model, self.standstill.patience))
    }

    fn watch_loop(&mut self) -> Result<Loop> {
        let mut found = Loop::default();
        for _ in 0..WATCHED_STEPS {
            self.allowed = 1;
            self.run(self.time())?;
            let Some((_, label)) = self.log.trace.as_mut().and_then(Vec::pop) else { break };
            let mut commands = self.movers.iter().rev().map(|&mover| &self.flat.commands[mover]);
            let origin = commands.find_map(|command| command.movers.last().zip(command.prefix));
            if let Some((location, prefix)) = origin {
                let component = self.flat.locations[location.index()].describe(self.model, |it| self.memory.values(it));
                found.note(prefix, &component, &label);
            }
        }
        Ok(found)
    }
}
