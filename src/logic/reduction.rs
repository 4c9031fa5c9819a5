//! A measure with a formula in it, as a basic measure of another system (Baier, Haverkort, Hermanns and Katoen,
//! "Model-checking algorithms for continuous-time Markov chains", 2003).

use rustc_hash::FxHashMap;

use super::Bound;
use super::alphabet::Alphabet;
use super::parity::{ParityAutomaton, ParityEdge};
use super::states::StateSets;
use super::tableau::{Atom, Tableau};
use crate::diagnostic::{Error, Result};
use crate::formula::{Formula, FormulaId, Quantity, TimedUntil};
use crate::interner::Interner;
use crate::lts::{Builder, Earnings, Label, LabelId, Lts, Observations, StateId, Target, Timing, Transition, timers};
use crate::question::BasicKind;
use crate::solve::{self, Assurance, Enclosure, Enclosures, Measure, Scheduler};

pub struct Reduction {
    pub lts: Lts,
    /// The value lies between those of these two, which are mostly the same.
    pub measures: [Measure; 2],
    /// Of the values that its states have been given.
    pub assurance: Assurance,
    /// For each state, the one that it stands for. None are listed if each stands for itself.
    origins: Vec<StateId>,
}

/// The states for which a value is wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Starts {
    Initial,
    /// Each keeps its number in the reduction.
    All,
}

impl Reduction {
    /// In discrete time, the system is given its ticks.
    pub fn new(lts: Lts, measure: Measure) -> Result<Self> {
        let (lts, origins) = in_time(lts, Vec::new(), 0)?;
        Ok(Self { lts, measures: [measure; 2], assurance: Assurance::Bound, origins })
    }

    pub fn origin(&self, state: StateId) -> StateId {
        self.origins.get(state.index()).copied().unwrap_or(state)
    }
}

/// The system [with its ticks](Lts::with_ticks) if it is discrete, and the origins of its states.
fn in_time(lts: Lts, mut origins: Vec<StateId>, marks: u64) -> Result<(Lts, Vec<StateId>)> {
    if !lts.is_discrete {
        return Ok((lts, origins));
    } else if origins.is_empty() {
        origins = lts.states().collect();
    }
    let (lts, choosers) = lts.with_ticks(marks)?;
    choosers.into_iter().for_each(|state| origins.push(origins[state.index()]));
    Ok((lts, origins))
}

fn indicator(set: impl Iterator<Item = bool>) -> Vec<f64> {
    set.map(f64::from).collect()
}

impl StateSets<'_> {
    pub fn reduce(&mut self, quantity: &Quantity, scheduler: Scheduler, starts: Starts) -> Result<Reduction> {
        match *quantity {
            Quantity::Probability(formula) => match self.formulas[formula] {
                Formula::Until([before, goal])
                    if self.timers.is_none() && self.is_state_formula(before) && self.is_state_formula(goal) =>
                {
                    self.timed(TimedUntil { before, goal, from: 0.0, to: f64::INFINITY, is_negated: false }, scheduler)
                }
                _ => {
                    let (mut product, origins) = self.parity_product(formula, starts)?;
                    product.is_discrete = self.lts.is_discrete;
                    let (product, origins) = in_time(product, origins, u32::MAX.into())?;
                    let lts = solve::parity_as_reachability(&product, scheduler, self.monitor)?;
                    Ok(Reduction {
                        lts,
                        measures: [BasicKind::Reach(0, None); 2],
                        assurance: Assurance::Bound,
                        origins,
                    })
                }
            },
            Quantity::Timed(until) => self.timed(until, scheduler),
            Quantity::Basic(kind) => self.basic(kind),
            Quantity::State(_) => unreachable!("a filter reads it as it is"),
        }
    }

    fn basic(&mut self, kind: BasicKind<FormulaId, usize>) -> Result<Reduction> {
        let mut operands = Vec::new();
        let column = |&operand: &FormulaId| {
            operands.push(operand);
            operands.len() - 1
        };
        let mut measure = kind.map(column, |&counter| counter);
        let mut columns = Vec::new();
        let mut stops = None;
        let mut earnings = None;
        for operand in operands {
            match &self.formulas[operand] {
                &Formula::Until([_, goal]) => {
                    stops = Some(self.exact_states(goal)?);
                    columns.push(self.values(goal)?);
                }
                Formula::Reward(reward) => earnings = self.add_reward(reward, &mut columns)?,
                _ => columns.push(self.values(operand)?),
            }
        }
        let is_stopped = |state: StateId| stops.as_ref().is_some_and(|stops| stops[state.index()]);
        let mut lts =
            self.lts.rewritten(&columns, |state, row| row.truncate(if is_stopped(state) { 0 } else { usize::MAX }));
        if earnings.is_some() {
            measure = match measure {
                BasicKind::Integral(time, _) => BasicKind::Occurrences(time, Earnings::COUNTER),
                BasicKind::IntegralTo(goal, _) => BasicKind::OccurrencesTo(goal, Earnings::COUNTER),
                _ => BasicKind::Throughput(Earnings::COUNTER),
            };
        }
        lts.earnings = earnings;
        Reduction::new(lts, measure)
    }

    /// A condition may be a number.
    pub fn values(&mut self, id: FormulaId) -> Result<Vec<f64>> {
        let observations = &self.lts.observations;
        Ok(match self.formulas[id] {
            Formula::Condition(column) => {
                observations.of_state.iter().map(|row| observations.rows[row.index()][column]).collect()
            }
            _ => indicator(self.exact_states(id)?.iter().copied()),
        })
    }

    /// The system stops where the formula is decided, so that such a state is seen even if it has an immediate step.
    fn timed(&mut self, until: TimedUntil, scheduler: Scheduler) -> Result<Reduction> {
        if let Some(dist) = self.timers.and_then(<[_]>::first) {
            return Err(solve::needs_phases("a measure with a time bound", dist));
        }
        let TimedUntil { from, to, is_negated, .. } = until;
        let before = self.exact_states(until.before)?;
        let goal = self.exact_states(until.goal)?;
        let stopped = |columns: &[Vec<f64>], stops: &dyn Fn(usize) -> bool| {
            self.lts.rewritten(columns, |state, row| row.truncate(if stops(state.index()) { 0 } else { usize::MAX }))
        };
        let lts = stopped(&[indicator(goal.iter().map(|&it| it != is_negated))], &|it| goal[it] || !before[it]);
        let measure = match Some(to - from).filter(|time| time.is_finite()) {
            Some(time) if is_negated => BasicKind::At(time, 0),
            None if is_negated => BasicKind::Longrun(0),
            time => BasicKind::Reach(0, time),
        };
        let rest = Reduction::new(lts, measure)?;
        if from == 0.0 {
            return Ok(rest);
        }
        // At the time `from`, the system is in a stable state that it has come to earlier.
        let is_stable =
            |state| self.lts.outgoing(state).iter().all(|it| !self.lts.labels[it.label].timing.is_immediate());
        let is_enough = |state: StateId, known: Enclosure| {
            let is_read = before.get(state.index()).is_some_and(|&it| self.lts.is_discrete || it && is_stable(state));
            !is_read || known.high - known.low <= 1e-7 * known.high + 1e-260
        };
        let describe = |state| (self.describe)(rest.origin(state));
        let enclose = |lts, measure| solve::enclose(lts, measure, scheduler, &is_enough, &describe, self.monitor);
        let Enclosures { bounds: mut later, estimates } = enclose(&rest.lts, measure)?;
        let assurance = if estimates.is_empty() { Assurance::Bound } else { Assurance::Estimate };
        estimates.into_iter().for_each(|(state, known)| later[state.index()] = known);
        let later = &later[..self.lts.state_count()];
        let mut ends: [Vec<f64>; 2] = [
            later.iter().map(|it| it.low.clamp(0.0, 1.0)).collect(),
            later.iter().map(|it| it.high.clamp(0.0, 1.0)).collect(),
        ];
        let mut wait = from;
        // In discrete time it has just come there, so `before` has to hold only until one step earlier.
        let last_step;
        if self.lts.is_discrete {
            last_step = Reduction::new(stopped(&ends, &|_| false), measure)?.lts;
            for (column, end) in ends.iter_mut().enumerate() {
                let earlier = enclose(&last_step, BasicKind::At(1.0, column))?.bounds;
                end.iter_mut()
                    .zip(earlier)
                    .for_each(|(end, known)| *end = [known.low, known.high][column].clamp(0.0, 1.0));
            }
            wait -= 1.0;
        }
        for end in &mut ends {
            end.iter_mut().zip(&*before).filter(|(_, before)| !**before).for_each(|(end, _)| *end = is_negated.into());
        }
        let reduction = Reduction::new(stopped(&ends, &|it| !before[it]), measure)?;
        Ok(Reduction { measures: [0, 1].map(|end| BasicKind::At(wait, end)), assurance, ..reduction })
    }

    /// The marks of its actions are the automaton's priorities. A state with no step is repeated by a delay.
    fn parity_product(&mut self, formula: FormulaId, starts: Starts) -> Result<(Lts, Vec<StateId>)> {
        let lts = self.lts;
        let tableau = Tableau::new(self.formulas, &self.is_state, formula, true)?;
        for atom in &tableau.atoms {
            if let Atom::State(condition) = *atom {
                self.exact_states(condition)?;
            }
        }
        let alphabet = Alphabet::new(self, &tableau.atoms, Bound::Lower)?;
        let mut automaton = ParityAutomaton::new(tableau);
        let mut product = ParityProduct::new(lts);
        product.nodes.extend(lts.states().filter(|_| starts == Starts::All).map(|state| (state, automaton.start)));
        let initial = product.target(lts.initial, automaton.start);
        let mut row = Vec::new();
        while let Some(&(state, claim)) = product.nodes.get_index(product.builder.state_count()) {
            if product.builder.state_count() % (1 << 14) == 1 << 13 {
                self.monitor.tick("pairs", product.nodes.len() as u64, None)?;
                crate::memory::check()?;
                if product.nodes.len() > Target::MAX_STATES / 2 {
                    return Err(Error::limit(
                        "the system and the automaton of the formula have too many states together",
                    ));
                }
            }
            let steps = if claim <= ParityAutomaton::ACCEPTED { &[] } else { lts.outgoing(state) };
            let repetition = steps.is_empty().then_some((None, state.into()));
            row.clear();
            for (label, target) in steps.iter().map(|step| (Some(step.label), step.target)).chain(repetition) {
                let letter = alphabet.letter(alphabet.of_state(state) + alphabet.of_step(label));
                let is_a_phase = |label: LabelId| lts.labels[lts.labels[label].action].name == timers::PHASE;
                let ParityEdge { target: claim, priority } =
                    match self.timers.is_some() && label.is_some_and(is_a_phase) {
                        true => ParityEdge { target: claim, priority: u32::MAX },
                        false => automaton.edge(claim, letter)?,
                    };
                row.push(Transition { label: product.label(label, priority), target: product.target(target, claim) });
            }
            product.builder.push_state(&mut row)?;
        }
        let origins = product.nodes.iter().map(|node| node.0).collect();
        Ok((product.builder.finish(initial, Observations::default()), origins))
    }
}

struct ParityProduct<'a> {
    lts: &'a Lts,
    builder: Builder,
    /// A state of the system and one of the automaton. Once that has decided, the first is no longer followed.
    nodes: Interner<(StateId, u32)>,
    labels: FxHashMap<(Option<LabelId>, u32), LabelId>,
}

impl<'a> ParityProduct<'a> {
    fn new(lts: &'a Lts) -> Self {
        Self { lts, builder: Builder::new(true), nodes: Interner::default(), labels: FxHashMap::default() }
    }

    fn target(&mut self, target: Target, claim: u32) -> Target {
        let mut number = |state| StateId::new(self.nodes.insert_full((state, claim)).0);
        match target.state() {
            _ if claim <= ParityAutomaton::ACCEPTED => number(StateId(0)).into(),
            Some(state) => number(state).into(),
            None => self.builder.target(self.lts.support(target).map(|(state, p)| (number(state), p)).collect()),
        }
    }

    fn label(&mut self, label: Option<LabelId>, priority: u32) -> LabelId {
        *self.labels.entry((label, priority)).or_insert_with(|| {
            let repetition = Label { action: crate::lts::ActionId::TAU, timing: Timing::Rate(1.0) };
            let Label { action, timing } = label.map_or(repetition, |label| self.lts.labels[label]);
            let action = self.builder.labels.intern_action(&self.lts.labels[action].name, priority.into());
            self.builder.labels.intern(action, timing)
        })
    }
}
