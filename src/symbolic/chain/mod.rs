//! Measures of a closed system, with vectors over its reachable states but without its matrix.
//!
//! The vanishing states stay in the chain, and their weights are read as rates. That changes no probability and no total,
//! and a long-run average is then a ratio: the reward over the share of the time that is spent in stable states.

mod equations;
mod rates;
mod transient;

use self::equations::Equations;
use self::rates::{Numbering, Rates};
use self::transient::Transient;
use super::diagrams::{Halt, Outcome, Set, Term};
use super::space::Space;
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::limits;
use crate::lts::abridge;
use crate::monitor::Monitor;
use crate::pace::Pace;
use crate::question::BasicKind;
use crate::solve::{Approximation, Found, Measure, PRECISION, Scheduler, error_floor};

/// The vectors that are held at once.
const VECTORS: usize = 9;

pub struct Chain<'c> {
    numbering: Numbering,
    rates: Rates,
    /// Steps that come back count too.
    exit_rates: Vec<f64>,
    is_stable: Vec<bool>,
    starts: Vec<(usize, f64)>,
    /// The relative error of a row times a vector.
    rounding: f64,
    /// The relative error at which an iteration stops.
    aim: f64,
    monitor: &'c dyn Monitor,
}

impl Chain<'_> {
    fn at_start(&self, values: &[f64]) -> f64 {
        self.starts.iter().map(|&(state, probability)| probability * values[state]).sum()
    }

    /// Over some states that all lead to each other, and to no other.
    fn average(&self, states: &[bool], reward: &[f64]) -> Result<Approximation> {
        let own = || reward.iter().zip(states).filter(|it| *it.1).map(|it| *it.0);
        if let Some(first) = own().next().filter(|&first| own().all(|value| value == first)) {
            return Ok(Approximation::exact(first));
        }
        let floor = error_floor(reward) * self.aim / PRECISION;
        let equations = Equations { chain: self, states, are_closed: true };
        Ok(equations.solve(reward, &|_, gain| (self.aim * gain.abs()).max(floor))?.range)
    }

    /// From the start, the total of a reward until some states are left, which is sure. Its error is the residual times
    /// the time that this takes.
    fn total(&self, states: &[bool], reward: &[f64]) -> Result<Approximation> {
        if !self.starts.iter().any(|start| states[start.0]) || reward.iter().zip(states).all(|it| !it.1 || *it.0 == 0.0)
        {
            return Ok(Approximation::exact(0.0));
        }
        let equations = Equations { chain: self, states, are_closed: false };
        let miss = |range: Approximation| range.value.abs() + range.error;
        let time = match equations.solve(&vec![1.0; reward.len()], &|_, _| 0.25)? {
            times if miss(times.range) <= 0.9 => self.at_start(&times.vector) / (1.0 - miss(times.range)),
            _ => return Ok(Approximation::UNKNOWN),
        };
        let totals = equations.solve(reward, &|totals, _| self.aim * self.at_start(totals).abs() / time)?;
        let value = self.at_start(&totals.vector);
        Ok(Approximation { value, error: 1.01 * miss(totals.range) * time + self.rounding * value.abs() })
    }
}

struct Solver<'s, 'a> {
    space: &'s mut Space<'a>,
    chain: Chain<'a>,
    stable: Set,
    /// The bottom components other than deadlocks, once they have been looked for.
    classes: Option<Vec<Set>>,
}

impl Space<'_> {
    /// The number of states, and the value of each measure or why it has none. The columns are the watched expressions.
    pub fn solve(&mut self, measures: &[Measure], scheduler: Option<Scheduler>) -> Result<(usize, Vec<Result<Found>>)> {
        self.attempt(|space| {
            let mut solver = Solver::new(space, scheduler)?;
            let mut answers = Vec::new();
            for &measure in measures {
                answers.push(match solver.measure(measure) {
                    Err(Halt::Error(error)) if error.kind() == ErrorKind::Limit => Err(error),
                    found => Ok(found?.into()),
                });
            }
            Ok((solver.chain.numbering.len(), answers))
        })
    }
}

impl<'s, 'a> Solver<'s, 'a> {
    fn new(space: &'s mut Space<'a>, scheduler: Option<Scheduler>) -> Outcome<Self> {
        let numbering = Numbering::new(&space.entrant.diagrams, space.reachable);
        let size = numbering.len();
        if size > u32::MAX as usize || !crate::memory::has_room_for((VECTORS * size_of::<f64>() * size) as u64) {
            let states = super::diagrams::Census::new(&space.entrant.diagrams, space.reachable);
            return Err(Error::limit(format!(
                "the memory cannot hold {VECTORS} vectors over {} states",
                states.total()
            ))
            .into());
        }
        let stable = space.select(space.reachable, space.behaviour.stable)?;
        let mut events = Vec::new();
        for index in 0..space.events.len() {
            let event = &space.events[index];
            let of_move = &space.behaviour.moves[event.of_move];
            let rate = space.terms.mul(of_move.weight, of_move.outcomes[event.outcome].chance.unwrap_or(Term::TRUE));
            events.push([event.relation, rate].map(|term| space.import(term)).into());
        }
        let mut starts = Vec::new();
        for (state, probability) in &space.valuer.starts {
            let state = space.singleton(state)?;
            starts.push((numbering.number(&space.entrant.diagrams, state), *probability));
        }
        let diagrams = &mut space.entrant.diagrams;
        let rates = Rates::new(diagrams, &numbering, &events)?;
        let mut exit_rates = vec![0.0; size];
        rates.times(&vec![1.0; size], &mut exit_rates);
        if exit_rates.iter().any(|rate| !rate.is_finite()) {
            return Err(Error::input("the rate of a step is too large for a real").into());
        }
        let widest =
            space.events.iter().map(|it| space.terms.support([space.behaviour.moves[it.of_move].weight]).len()).max();
        let rounding = (events.len() + 4 * widest.unwrap_or(0) + starts.len() + 16) as f64 * f64::EPSILON;
        let aim = if rates.entry_count() < 2_000_000 { 1e-10 } else { PRECISION / 4.0 };
        let is_stable = numbering.mask(diagrams, stable);
        let chain = Chain { numbering, rates, exit_rates, is_stable, starts, rounding, aim, monitor: space.monitor };
        let mut solver = Self { space, chain, stable, classes: None };
        if stable != solver.space.reachable {
            solver.refuse_timelocks()?;
            if scheduler != Some(Scheduler::Uniform) {
                solver.refuse_choices()?;
            }
        }
        Ok(solver)
    }

    fn outside(&mut self, set: Set) -> Set {
        self.space.entrant.diagrams.forest.difference(self.space.reachable, set)
    }

    fn leading_to(&mut self, among: Set, goal: Set) -> Outcome<Set> {
        self.space.entrant.diagrams.leading_to(among, goal)
    }

    fn mask(&self, set: Set) -> Vec<bool> {
        self.chain.numbering.mask(&self.space.entrant.diagrams, set)
    }

    fn starts_in(&mut self, set: Set) -> bool {
        self.space.entrant.diagrams.forest.intersection(self.space.entrant.start, set) != Set::EMPTY
    }

    fn refusal(&self, message: &str, set: Set) -> Error {
        Error::input(message)
            .note(format!("that is so in the state\n  {}", abridge(&self.space.describe(&self.space.first_state(set)))))
    }

    fn refuse_timelocks(&mut self) -> Outcome<()> {
        let free = self.leading_to(self.space.reachable, self.stable)?;
        match self.outside(free) {
            Set::EMPTY => Ok(()),
            trapped => {
                Err(self.refusal("time stops: immediate steps go round with no way out (a timelock)", trapped).into())
            }
        }
    }

    fn refuse_choices(&mut self) -> Outcome<()> {
        let space = &mut *self.space;
        let urgent = space.behaviour.moves.iter().filter(|it| it.pace == Pace::Untimed);
        let count = urgent.fold(Term::FALSE, |count, it| space.terms.add(count, it.enabled));
        let are_several = space.terms.compare(super::diagrams::Operator::Less, Term::TRUE, count);
        match space.select(space.reachable, are_several)? {
            Set::EMPTY => Ok(()),
            open => Err(self
                .refusal("the system has a choice between immediate steps, which the symbolic engine can only take at random", open)
                .note("use `--scheduler uniform`, which gives the one value if the choice does not matter")
                .into()),
        }
    }

    /// In the stable states, and 0 in the others.
    fn observed(&mut self, column: usize) -> Outcome<Vec<f64>> {
        let term = self.space.import(self.space.behaviour.watched[column]);
        let mut values = vec![0.0; self.chain.numbering.len()];
        self.chain.numbering.add_values(&mut self.space.entrant.diagrams, term, &mut values)?;
        values.iter_mut().zip(&self.chain.is_stable).filter(|it| !it.1).for_each(|(value, _)| *value = 0.0);
        match values.iter().all(|value| value.is_finite()) {
            true => Ok(values),
            false => Err(Error::input("what a measure reads is not a finite number in every state").into()),
        }
    }

    fn counts(&mut self, counter: usize) -> Outcome<Vec<f64>> {
        let mut values = vec![0.0; self.chain.numbering.len()];
        for index in 0..self.space.behaviour.moves.len() {
            let it = &self.space.behaviour.moves[index];
            let rate = self.space.terms.choice(
                if it.marks >> counter & 1 == 1 { it.taken } else { Term::FALSE },
                it.weight,
                Term::FALSE,
            );
            let rate = self.space.import(rate);
            self.chain.numbering.add_values(&mut self.space.entrant.diagrams, rate, &mut values)?;
        }
        Ok(values)
    }

    fn goal(&mut self, column: usize) -> Outcome<Set> {
        let holds = self.space.terms.nonzero(self.space.behaviour.watched[column]);
        self.space.select(self.stable, holds)
    }

    fn measure(&mut self, measure: Measure) -> Outcome<Approximation> {
        use BasicKind::*;
        let reward = match measure {
            Longrun(e) | At(_, e) | Integral(_, e) | IntegralTo(_, e) => self.observed(e)?,
            Throughput(counter) | Occurrences(_, counter) | OccurrencesTo(_, counter) => self.counts(counter)?,
            Reach(goal, _) => self.observed(goal)?,
            TimeTo(_) => self.chain.is_stable.iter().map(|&it| it.into()).collect(),
            Average(_) | Path(_) => unreachable!("the solver is not given these"),
        };
        let floor = error_floor(&reward) * if let Integral(time, _) = measure { time } else { 1.0 };
        let found = match measure {
            At(time, _) => self.transient(time, None)?.expected(reward, false)?,
            Integral(time, _) | Occurrences(time, _) => self.transient(time, None)?.expected(reward, true)?,
            Reach(goal, Some(time)) => {
                let goal = self.goal(goal)?;
                self.transient(time, Some(self.mask(goal)))?.expected(reward, false)?
            }
            Reach(goal, None) => self.reach(goal, reward)?,
            TimeTo(goal) => self.total_to(goal, &reward, self.stable)?,
            IntegralTo(goal, e) => {
                let earning = self.goal(e)?;
                self.total_to(goal, &reward, earning)?
            }
            OccurrencesTo(goal, counter) => {
                let counted = self.space.behaviour.moves.iter().filter(|it| it.marks >> counter & 1 == 1);
                let none = self.space.terms.none(counted.map(|it| it.taken));
                let idle = self.space.select(self.space.reachable, none)?;
                let earning = self.outside(idle);
                self.total_to(goal, &reward, earning)?
            }
            _ => self.long_run(reward)?,
        };
        if found.error == 0.0 || found.value.is_finite() && found.is_within(PRECISION, floor) {
            return Ok(Approximation { value: found.value + 0.0, ..found });
        }
        Err(Error::limit("the symbolic engine's iteration could not bound it so closely")
            .note("a tiny value, or rates that are far apart, need the explicit engine")
            .into())
    }

    fn transient(&mut self, time: f64, stops: Option<Vec<bool>>) -> Outcome<Transient<'_>> {
        let mut deeper = self.outside(self.stable);
        let mut depth = 0;
        while deeper != Set::EMPTY {
            let fewer = self.space.entrant.diagrams.predecessors(deeper, deeper)?;
            if std::mem::replace(&mut deeper, fewer) == fewer {
                return Err(
                    Error::limit("the symbolic engine has no time bounds where immediate steps can go round").into()
                );
            }
            depth += 1;
        }
        Ok(Transient { chain: &self.chain, depth, time, stops })
    }

    /// The states from which the goal can be reached, and those from which it can be missed.
    fn prospects(&mut self, goal: Set) -> Outcome<[Set; 2]> {
        let hopeful = self.leading_to(self.space.reachable, goal)?;
        let [before, hopeless] = [goal, hopeful].map(|set| self.outside(set));
        Ok([hopeful, self.leading_to(before, hopeless)?])
    }

    fn reach(&mut self, column: usize, mut values: Vec<f64>) -> Outcome<Approximation> {
        let goal = self.goal(column)?;
        let [hopeful, unsure] = self.prospects(goal)?;
        if !self.starts_in(hopeful) || !self.starts_in(unsure) {
            return Ok(Approximation::exact(self.starts_in(hopeful).into()));
        }
        values.iter_mut().zip(self.mask(unsure)).for_each(|(value, is_unsure)| *value = f64::from(!is_unsure));
        let open = self.space.entrant.diagrams.forest.intersection(hopeful, unsure);
        self.mean_of_ends(open, values)
    }

    /// The expected value of the first state that is not `open`. The open ones have the value 0.
    fn mean_of_ends(&mut self, open: Set, values: Vec<f64>) -> Outcome<Approximation> {
        let at_once = self.chain.at_start(&values);
        let cancelling =
            if crate::solve::has_both_signs(&values) { crate::solve::largest_magnitude(&values) } else { 0.0 };
        let mut reward = vec![0.0; values.len()];
        self.chain.rates.times(&values, &mut reward);
        drop(values);
        let later = self.chain.total(&self.mask(open), &reward)?;
        let value = at_once + later.value;
        Ok(Approximation {
            value,
            error: later.error + 2.0 * self.chain.rounding * value.abs().max(cancelling) + f64::MIN_POSITIVE,
        })
    }

    /// The reward is 0 outside the `earning` states.
    fn total_to(&mut self, column: usize, reward: &[f64], earning: Set) -> Outcome<Approximation> {
        let goal = self.goal(column)?;
        let [_, unsure] = self.prospects(goal)?;
        if self.starts_in(unsure) {
            return Ok(Approximation::exact(f64::INFINITY));
        }
        let ends = self.space.entrant.diagrams.forest.union(goal, unsure);
        let open = self.outside(ends);
        let earning = self.space.entrant.diagrams.forest.intersection(open, earning);
        let open = self.leading_to(open, earning)?;
        Ok(self.chain.total(&self.mask(open), reward)?)
    }

    /// From a state, it goes on to one that does not lead back, until there is none (Xie and Beerel, 1998).
    fn classes(&mut self, deadlocks: Set) -> Outcome<Vec<Set>> {
        let settled = self.leading_to(self.space.reachable, deadlocks)?;
        let mut rest = self.outside(settled);
        let mut classes = Vec::new();
        let mut candidates = rest;
        while rest != Set::EMPTY {
            let diagrams = &mut self.space.entrant.diagrams;
            let state = diagrams.forest.first_of(candidates);
            let ahead = diagrams.reachable(state)?;
            let behind = diagrams.leading_to(rest, state)?;
            rest = diagrams.forest.difference(rest, behind);
            candidates = diagrams.forest.intersection(rest, ahead);
            if diagrams.forest.difference(ahead, behind) == Set::EMPTY {
                classes.push(ahead);
            }
            candidates = if candidates == Set::EMPTY { rest } else { candidates };
            if classes.len() > limits::SYMBOLIC_CLASSES {
                let most = limits::SYMBOLIC_CLASSES;
                return Err(Error::limit(format!(
                    "the chain has more than {most} bottom components that are no deadlocks"
                ))
                .into());
            }
        }
        Ok(classes)
    }

    fn long_run(&mut self, mut reward: Vec<f64>) -> Outcome<Approximation> {
        let deadlocks = self.space.select(self.space.reachable, self.space.behaviour.deadlock)?;
        let classes = self.classes.take().map_or_else(|| self.classes(deadlocks), Ok)?;
        self.classes = Some(classes.clone());
        let mut ends = deadlocks;
        let mut errors = Vec::new();
        for &class in &classes {
            let states = self.mask(class);
            let mut average = self.chain.average(&states, &reward)?;
            if self.space.entrant.diagrams.forest.difference(class, self.stable) != Set::EMPTY {
                let times: Vec<f64> = self.chain.is_stable.iter().map(|&it| it.into()).collect();
                average = average.over(self.chain.average(&states, &times)?);
            }
            if classes.len() == 1 && deadlocks == Set::EMPTY {
                return Ok(average);
            }
            reward.iter_mut().zip(states).filter(|it| it.1).for_each(|(value, _)| *value = average.value);
            ends = self.space.entrant.diagrams.forest.union(ends, class);
            errors.push(average.error);
        }
        let is_an_end = self.mask(ends);
        let of_ends = || reward.iter().zip(&is_an_end).filter(|it| *it.1).map(|it| *it.0);
        let mean = match of_ends().next().filter(|&first| of_ends().all(|value| value == first)) {
            Some(value) => Approximation::exact(value),
            None => {
                reward.iter_mut().zip(is_an_end).filter(|it| !it.1).for_each(|(value, _)| *value = 0.0);
                let open = self.outside(ends);
                self.mean_of_ends(open, reward)?
            }
        };
        Ok(mean.widened(errors.into_iter().fold(0.0, f64::max)))
    }
}
