//! The flat part of a run: its registers, and the commands that are enabled in them.

mod agenda;
mod dependencies;
mod enabled;
#[cfg(feature = "jit")]
mod native;
mod race;
mod snapshot;

use std::ops::Range;
use std::rc::Rc;

use rand::RngExt;
use smallvec::SmallVec;

use self::agenda::Agenda;
use self::dependencies::{Dependencies, Dependents};
use self::enabled::Enabled;
use self::race::{Race, RaceTrack};
use super::timers::Instant;
use super::{Log, RunOptions};
use crate::code::{Interpreter, Memory, Op, Routine};
use crate::diagnostic::{Error, Result};
use crate::flat::{Command, Derivation, Flat, Increment, Propensity};
use crate::graph::Facts;
use crate::limits;
use crate::model::{Model, ProcId, QueryId, Timeline, Value, too_many_copies};
use crate::pace::{Foremost, Precedence};
use crate::random::Rng;
use crate::weights::WeightTree;

/// What the loop reads of a command each time, side by side.
#[derive(Clone, Copy)]
struct HotCommand {
    changes: [u32; 2],
    /// Its departure, and from `effect` on its effect.
    code: Routine,
    effect: u32,
    pools: [u32; 2],
    marks: u64,
    dependents: Dependents,
    /// Whether it has no pools, hands nothing over, is always kept, and need not be traced or listed.
    is_quiet: bool,
    /// Whether it is quiet, is not counted, has no code, and affects nothing but rates.
    is_plain: bool,
}

impl HotCommand {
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

pub struct FlatPart<'m> {
    model: &'m Model,
    pub form: Flat,
    /// By command.
    steps: Vec<HotCommand>,
    propensities: Vec<Propensity>,
    changes: Vec<Increment>,
    /// The pools of the steps.
    drawn_from: Vec<u32>,
    /// What [`Dependents`] point into, and those that commands share.
    dependents: Vec<u32>,
    shared: Vec<Dependents>,
    everything: Dependents,
    timed: Dependents,

    memory: Memory,
    pub agenda: Agenda,
    race: Race,
    track: RaceTrack,
    immediates: Enabled,
    /// By immediate command.
    precedences: Vec<Precedence>,
    pools: Vec<WeightTree>,
    /// How many more events may be taken.
    pub allowed: u64,
    /// The commands of the latest step that was not quiet, in the order of their effects.
    movers: SmallVec<[usize; 4]>,
    /// What is still to be brought up to date after it.
    stale: Vec<Dependents>,
    /// Whether that step was one of several that its pools allowed.
    had_choice: bool,
    /// No counter is above `largest` plus `greatest_change` for each event.
    largest: f64,
    greatest_change: f64,
    #[cfg(feature = "jit")]
    tier: native::Tier,
}

impl<'m> FlatPart<'m> {
    pub fn new(model: &'m Model, flat: Flat, options: &RunOptions, timeline: Rc<Timeline>) -> Self {
        let mut race = Race::new(&flat);
        let followed = if let Race::Many(_) = race { flat.first_immediate } else { 0 };
        let Dependencies { items, lists, everything, timed } = Dependencies::new(&flat, followed);
        let mut changes: Vec<Increment> = Vec::new();
        let mut steps = Vec::new();
        let mut drawn_from = Vec::new();
        let listened = options.listened(model);
        for (command, &dependents) in flat.commands.iter().zip(&lists) {
            let first = changes.len() as u32;
            changes.extend(&command.changes);
            debug_assert_eq!(command.departure.end, command.effect.start);
            let code = Routine { start: command.departure.start, end: command.effect.end };
            let hands_over = flat.program.ops[code.range()].iter().any(|op| matches!(op, Op::HandOver(_)));
            let is_told = options.trace || command.marks & listened != 0;
            let is_quiet = command.pools.is_empty() && command.ceilings.is_empty() && !hands_over && !is_told;
            let is_short = command.changes.len() <= race::CHANGES || followed > 0;
            let is_plain =
                is_quiet && command.marks == 0 && is_short && code.range().is_empty() && dependents.are_only_rates();
            steps.push(HotCommand {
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
            timed,
            memory,
            agenda: Agenda::new(&flat, timeline, model.has_priorities),
            race,
            track: RaceTrack::new(),
            immediates: Enabled::new(flat.first_timer - flat.first_immediate),
            precedences: flat.commands[flat.first_immediate..flat.first_timer]
                .iter()
                .map(|it| Precedence::of(it.priority))
                .collect(),
            pools: flat.pools.iter().map(|it| WeightTree::zeros(it.count as usize)).collect(),
            allowed: 0,
            movers: SmallVec::new(),
            stale: Vec::new(),
            had_choice: false,
            largest: 0.0,
            #[cfg(feature = "jit")]
            tier: native::Tier::default(),
            form: flat,
        }
    }

    pub fn restart(&mut self, rng: Rng, now: Instant) -> Result<()> {
        self.agenda.restart(rng, now);
        self.memory.words[self.form.window.index()] += 1;
        self.immediates.clear();
        self.track.restart();
        self.form.counters.iter().for_each(|&counter| self.memory.set_real(counter, 0.0));
        self.form.start.changes.iter().for_each(|change| self.memory.set_real(change.counter, change.by));
        self.execute(self.form.start.effect)?;
        self.largest = self.form.counters.iter().map(|&counter| self.memory.real(counter)).fold(0.0, f64::max);
        self.stale.clear();
        self.stale.push(self.everything);
        self.end_step()
    }

    /// Derives again what follows the time.
    pub fn review(&mut self) -> Result<()> {
        self.memory.words[self.form.window.index()] += 1;
        self.update(self.timed)
    }

    #[inline(always)]
    pub fn is_stable(&self) -> bool {
        self.immediates.len() == 0
    }

    pub fn facts(&self) -> Facts {
        self.form.facts(&self.memory)
    }

    /// Whether some component is at a prefix.
    pub fn has_a_prefix(&mut self) -> Result<bool> {
        for index in 0..self.form.prefixes.len() {
            let (counter, routine, _) = self.form.prefixes[index];
            if self.memory.holds(counter) {
                self.execute(routine)?;
                if self.memory.value(&self.form.prefixes[index].2).real() > 0.0 {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    pub fn calls(&self, visit: &mut dyn FnMut(ProcId, &[Value], u64)) {
        for location in self.form.locations.iter().filter(|location| self.memory.holds(location.counter)) {
            let copies = self.memory.real(location.counter) as u64;
            location.call.iter().for_each(|call| visit(call.proc, &self.memory.values(&call.args), copies));
        }
    }

    pub fn reseed(&mut self, rng: Rng) {
        self.agenda.reseed(rng);
        self.track.reseed(&mut self.agenda.rng);
    }

    /// How many components and tokens there are.
    pub fn size(&self) -> f64 {
        self.form.counters.iter().map(|&counter| self.memory.real(counter).abs()).sum()
    }

    /// Of a watched expression, in a model that is all flat.
    #[inline]
    pub fn value(&mut self, watched: usize, is_dead: bool) -> Result<f64> {
        let (routine, result) = self.form.watched[watched];
        self.memory.words[self.form.deadlock.index()] = is_dead.into();
        self.execute(routine)?;
        Ok(self.memory.real(result))
    }

    /// What this part adds to a watched query, if anything.
    pub fn share(&mut self, query: QueryId) -> Result<Option<Value>> {
        let Some((routine, result)) = self.form.dynamic.as_ref().and_then(|it| it.shares.get(&query)).cloned() else {
            return Ok(None);
        };
        self.execute(routine)?;
        Ok(Some(self.memory.value(&result)))
    }

    /// Draws whether the next immediate step is one of the others, which have this weight.
    #[inline(always)]
    pub fn gives_way_to(&mut self, weight: f64) -> bool {
        self.is_stable()
            || self.agenda.rng.random::<f64>() * (weight + self.immediates.total()) >= self.immediates.total()
    }

    /// Tells whether there was a choice.
    #[inline(always)]
    pub fn take_immediate(&mut self, log: &mut Log) -> Result<bool> {
        let has_rivals = self.immediates.len() > 1;
        let command = self.form.first_immediate + self.immediates.pick(&mut self.agenda.rng) as usize;
        debug_assert!(self.propensities[command].value(|register| self.memory.real(register)) > 0.0, "it is enabled");
        self.had_choice = false;
        self.complete(command, log)?;
        Ok(has_rivals | self.had_choice)
    }

    pub fn foremost(&self) -> Foremost {
        self.immediates.foremost(&self.precedences)
    }

    /// Tells whether there was a choice.
    pub fn take_foremost(&mut self, foremost: Foremost, log: &mut Log) -> Result<bool> {
        let (command, has_rivals) = self.immediates.pick_foremost(foremost, &self.precedences, &mut self.agenda.rng);
        self.had_choice = false;
        self.complete(self.form.first_immediate + command as usize, log)?;
        Ok(has_rivals | self.had_choice)
    }

    #[inline(always)]
    pub fn end_timer(&mut self, log: &mut Log) -> Result<()> {
        let command = self.form.first_timer + self.agenda.expire() as usize;
        self.complete(command, log)
    }

    /// Takes in what the dynamic part hands back, and so ends the step.
    pub fn take_in(&mut self, handed: &mut Vec<(u32, f64)>) -> Result<()> {
        let register = self.form.dynamic.as_ref().expect("something has been handed over").copies;
        for (entry, copies) in handed.drain(..) {
            let HotCommand { code, dependents, .. } = self.steps[self.form.first_entry + entry as usize];
            self.memory.set_real(register, copies);
            self.execute(code)?;
            self.stale.push(dependents);
        }
        self.end_step()
    }

    /// Nothing is derived from a state that is half made, so this waits for what has been handed over.
    fn end_step(&mut self) -> Result<()> {
        if self.agenda.handed_over.is_empty() {
            (0..self.stale.len()).try_for_each(|index| self.update(self.stale[index]))?;
            self.stale.clear();
        }
        Ok(())
    }

    #[cfg(not(feature = "jit"))]
    pub fn warm_up(&mut self, _events: u64) {}

    #[inline(always)]
    fn change(&mut self, command: usize) {
        for &Increment { counter, by } in &self.changes[self.steps[command].changes()] {
            self.memory.set_real(counter, self.memory.real(counter) + by);
            debug_assert_eq!(self.memory.real(counter).fract(), 0.0, "a counter holds a whole number");
        }
    }

    /// Takes a command. If it has a rate, the race has made its changes.
    #[inline(always)]
    pub fn complete(&mut self, command: usize, log: &mut Log) -> Result<()> {
        #[cfg(feature = "jit")]
        if log.trace.is_none()
            && let Some(outcome) = self.native_step(command, log)
        {
            return outcome;
        }
        self.interpret(command, log)
    }

    #[inline(never)]
    fn interpret(&mut self, command: usize, log: &mut Log) -> Result<()> {
        if command >= self.form.first_immediate {
            self.change(command);
        }
        let HotCommand { code, dependents, is_quiet, marks, .. } = self.steps[command];
        if !is_quiet || log.trace.is_some() {
            return self.complete_aloud(command, log);
        }
        log.count(marks);
        Interpreter { model: self.model, program: &self.form.program }.run(code, &mut self.memory, &mut self.agenda)?;
        self.update_inline(dependents)
    }

    #[inline(never)]
    fn complete_aloud(&mut self, command: usize, log: &mut Log) -> Result<()> {
        self.movers.clear();
        self.enlist(command);
        if self.model.follows_time && !self.is_kept(command)? {
            log.is_rejected = true;
            return Ok(());
        }
        let marks = self.movers.iter().fold(0, |marks, &mover| marks | self.steps[mover].marks);
        log.count(marks);
        if marks & log.listened != 0 {
            let mut payloads = self.movers.iter().map(|&mover| &self.form.commands[mover].payload[..]);
            let payload = payloads.find(|payload| !payload.is_empty()).unwrap_or_default();
            log.list(marks, self.agenda.now.time, payload.iter().map(|operand| self.memory.value(operand)));
        }
        if log.trace.is_some() {
            self.record(log);
        }
        let count = self.movers.len();
        (0..count - 1).for_each(|index| self.change(self.movers[index]));
        for stage in [HotCommand::departure, HotCommand::effect] {
            for index in 0..count {
                let routine = stage(&self.steps[self.movers[index]]);
                if !routine.range().is_empty() {
                    self.execute(routine)?;
                }
            }
        }
        self.stale.extend(self.movers.iter().map(|&mover| self.steps[mover].dependents));
        self.end_step()
    }

    /// Thinning. The changes of the command have been made, and are taken back unless its event is kept.
    fn is_kept(&mut self, command: usize) -> Result<bool> {
        let Self { model, form, memory, agenda, movers, .. } = self;
        let mut ceilings = movers.iter().flat_map(|&mover| &form.commands[mover].ceilings).peekable();
        if ceilings.peek().is_none() {
            return Ok(true);
        }
        let changes = &form.commands[command].changes;
        changes.iter().for_each(|change| memory.set_real(change.counter, memory.real(change.counter) - change.by));
        let interpreter = Interpreter { model, program: &form.program };
        let mut chance = 1.0;
        for &site in ceilings {
            chance *= interpreter.rate_now(site, memory, agenda)? / interpreter.read_time(site, memory, agenda)?.real();
        }
        let is_kept = agenda.rng.random::<f64>() < chance;
        if is_kept {
            self.change(command);
        }
        Ok(is_kept)
    }

    /// Draws a member of each of a command's pools, and lists them before it.
    fn enlist(&mut self, command: usize) {
        let [first, end] = self.steps[command].pools;
        for place in first..end {
            let pool = self.drawn_from[place as usize] as usize;
            let weights = &self.pools[pool];
            let member = weights.find(self.agenda.rng.random::<f64>() * weights.total());
            self.had_choice |= weights.get(member) < weights.total();
            let member = self.form.first_member + self.form.pools[pool].first as usize + member;
            match self.steps[member].pools {
                [first, end] if first == end => self.movers.push(member),
                _ => limits::deeper(|| self.enlist(member)),
            }
        }
        self.movers.push(command);
    }

    #[cold]
    fn record(&self, log: &mut Log) {
        let commands = || self.movers.iter().rev().map(|&mover| &self.form.commands[mover]);
        // A delegated match has none, and the dynamic part records it.
        let Some(caption) = commands().find_map(|command| command.caption.as_ref()) else { return };
        let label = caption.text(self.model, &self.memory);
        log.record(self.agenda.now.time, label, || {
            let (location, prefix) = commands().find_map(|command| command.movers.last().zip(command.prefix))?;
            Some((prefix, self.form.locations[location.index()].describe(self.model, |it| self.memory.values(it))))
        });
    }

    #[inline(never)]
    fn execute(&mut self, routine: Routine) -> Result<()> {
        Interpreter { model: self.model, program: &self.form.program }.run(routine, &mut self.memory, &mut self.agenda)
    }

    #[inline(never)]
    fn update(&mut self, dependents: Dependents) -> Result<()> {
        self.update_inline(dependents)
    }

    #[inline(always)]
    fn derive(&mut self, index: u32) -> Result<()> {
        let Self { model, form, memory, agenda, .. } = self;
        let derived = &form.derived[index as usize];
        match &derived.derivation {
            Derivation::Code(routine) => Interpreter { model, program: &form.program }.run(*routine, memory, agenda)?,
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
        Ok(())
    }

    #[inline(always)]
    fn update_inline(&mut self, dependents: Dependents) -> Result<()> {
        for place in dependents.derived() {
            self.derive(self.dependents[place])?;
        }
        let memory = &self.memory;
        let immediates = &self.propensities[self.form.first_immediate..];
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

    /// The changes of commands are not checked one by one.
    #[inline]
    pub fn check_populations(&self, events: u64) -> Result<()> {
        let most = limits::POPULATION as f64;
        let may_be_too_many = self.largest + self.greatest_change * events as f64 > most;
        if may_be_too_many && self.form.counters.iter().any(|&counter| self.memory.real(counter) > most) {
            return Err(too_many_copies());
        }
        Ok(())
    }

    /// Points at the step with the greatest rate.
    #[cold]
    pub fn rates_overflow(&self) -> Error {
        let rate = |command: &&Command| command.propensity.value(|register| self.memory.real(register));
        let rates = self.form.commands[..self.form.first_immediate].iter();
        match rates.max_by(|a, b| rate(a).total_cmp(&rate(b))).and_then(|command| command.prefix) {
            Some(prefix) => super::rates_overflow().at(self.model[prefix].span),
            None => super::rates_overflow(),
        }
    }
}
