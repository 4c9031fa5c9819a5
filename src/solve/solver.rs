//! From a transition system to answers: which method each measure gets, and which of them share work.

use std::sync::Arc;

use super::accuracy::{Approximation, Found, PRECISION, SolverEffort, error_floor, has_both_signs};
use super::automaton::{Automaton, Projection};
use super::average::unsolved;
use super::choices::Nondeterminism;
use super::immediate::VanishingElimination;
use super::lumping::Lumping;
use super::matrix::{indicator, largest_magnitude};
use super::refusal::Narrator;
use super::regeneration::Reward;
use super::transient::{AbsorbingChain, Question};
use super::{Measure, Scheduler, chain, choices, optimal};
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::lts::{Lts, StateId, Timing};
use crate::model::Dist;
use crate::monitor::Monitor;
use crate::number;
use crate::question::BasicKind;
use crate::sort::ColdSort;

/// A system that is ready for its measures to be computed.
pub struct Solver {
    pub(super) automaton: Automaton,
    /// They refer to the automaton's own columns.
    pub(super) measures: Vec<Measure>,
    scheduler: Option<Scheduler>,
    lumped: bool,
    /// If there are any, the automaton is a chain with their roles, and every measure is found by regeneration.
    pub(super) timers: Vec<Arc<Dist>>,
}

impl Solver {
    /// Fails on a timelock, and on a choice that matters if there is no `scheduler`. The system must be closed.
    pub fn new(
        lts: &Lts,
        measures: &[Measure],
        scheduler: Option<Scheduler>,
        describe: &dyn Fn(StateId) -> String,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        Self::with_timers(lts, measures, scheduler, None, describe, monitor)
    }

    /// The same for a system whose general delays have been expanded into phases, but for those of these `timers`.
    pub fn with_timers(
        lts: &Lts,
        measures: &[Measure],
        scheduler: Option<Scheduler>,
        timers: Option<&[Arc<Dist>]>,
        describe: &dyn Fn(StateId) -> String,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let is_expanded = timers.is_some();
        let timers = timers.filter(|_| lts.find_label(|it| it.timing == Timing::General).is_some()).unwrap_or_default();
        if let Some(dist) = timers.first().filter(|_| measures.iter().any(|it| it.time_bound().is_some())) {
            return Err(needs_phases("a measure with a time bound", dist));
        }
        let mut columns = Vec::new();
        let mut counters = Vec::new();
        let measures = measures.iter().map(|&measure| renumber(measure, &mut columns, &mut counters)).collect();
        let reading = Projection {
            columns: &columns,
            counters: &counters,
            uniform: scheduler == Some(Scheduler::Uniform),
            timers,
        };
        let mut automaton = Automaton::read(lts, &reading, monitor)?;
        let narrator = Narrator { lts, describe };
        if let Some(index) = automaton.observed.iter().position(|values| values.iter().any(|x| !x.is_finite())) {
            return Err(narrator.not_finite(columns[index]));
        }
        if !automaton.is_chain() {
            let trapped = automaton.timelocks();
            if !trapped.is_empty() {
                return Err(narrator.timelock(&trapped));
            }
            automaton = VanishingElimination::new(&automaton, monitor)?.remainder(monitor)?;
        }
        // A decision process is there for its choices, so it does not pay to look whether they matter.
        let is_optimised = lts.is_discrete && matches!(scheduler, Some(Scheduler::Min | Scheduler::Max));
        if !automaton.is_chain() && !is_optimised {
            match choices::judge(&automaton, monitor)? {
                Nondeterminism::Harmless(chain) => automaton = *chain,
                Nondeterminism::Real(choices) if is_expanded => {
                    return Err(narrator.real_choice(&choices).note("with general delays, only `uniform` can be had"));
                }
                Nondeterminism::Real(choices) if scheduler.is_none() => return Err(narrator.real_choice(&choices)),
                Nondeterminism::Real(_) => {}
            }
        }
        // A step that starts a timer again changes something, even if it comes back.
        if timers.is_empty() {
            automaton.moves.rows.drop_diagonal(automaton.stable);
        }
        Ok(Self { automaton, measures, scheduler, lumped: !timers.is_empty(), timers: timers.to_vec() })
    }

    /// For an embedded chain, which may have immediate nodes but no choice.
    pub(super) fn of_embedded(mut automaton: Automaton, measures: Vec<Measure>, monitor: &dyn Monitor) -> Result<Self> {
        if !automaton.timelocks().is_empty() {
            return Err(Error::input("time stops: the system can enter a loop of delays that all take no time"));
        } else if !automaton.is_chain() {
            automaton = VanishingElimination::new(&automaton, monitor)?.remainder(monitor)?;
        }
        automaton.moves.rows.drop_diagonal(automaton.stable);
        Ok(Self { automaton, measures, scheduler: None, lumped: false, timers: Vec::new() })
    }

    /// The value of each measure to a relative [`PRECISION`], or why it has none. A small system gets many more digits.
    ///
    /// Those that may prove too dear are tried first, and `unaffordable` hears of each that does while others wait.
    pub fn solve(&mut self, unaffordable: &dyn Fn(usize), monitor: &dyn Monitor) -> Result<Vec<Result<Found>>> {
        let effort = self.effort(monitor);
        if self.is_long_work() {
            self.lump(monitor)?;
        }
        let (mut sure, mut doubtful): (Vec<usize>, Vec<usize>) =
            (0..self.measures.len()).partition(|&index| self.is_affordable(self.measures[index]));
        let mut answers = Vec::new();
        while let Some(batch) = self.next_batch(&mut doubtful) {
            answers.extend(self.answers(batch, effort)?);
        }
        if !sure.is_empty() {
            answers.iter().filter(|(_, answer)| answer.is_err()).for_each(|&(index, _)| unaffordable(index));
        }
        while let Some(batch) = self.next_batch(&mut sure) {
            answers.extend(self.answers(batch, effort)?);
        }
        answers.cold_sort_by_key(|&(index, _)| index);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    pub(super) fn effort<'a>(&self, monitor: &'a dyn Monitor) -> SolverEffort<'a> {
        let aim = match self.automaton.moves.rows.entry_count() {
            0..100_000 => 1e-12,
            100_000..2_000_000 => 1e-9,
            _ => PRECISION / 4.0,
        };
        SolverEffort { aim, monitor }
    }

    /// The values of an `at` or a `longrun` of a chain, with other `rewards` in place of its expression.
    pub(super) fn means(
        &self,
        measure: Measure,
        rewards: &[&[f64]],
        effort: SolverEffort,
    ) -> Result<Vec<Approximation>> {
        if measure.time_bound().is_some() {
            let questions: Vec<_> = rewards.iter().map(|reward| question(measure, reward)).collect();
            return self.stopped(measure).answers(&questions, effort);
        } else if !self.timers.is_empty() {
            let rewards: Vec<_> = rewards.iter().map(|values| Reward::OfStates(values)).collect();
            return self.with_rewards(measure, &rewards, effort.monitor);
        }
        let found = chain::long_run(&self.automaton, rewards, effort)?;
        Ok(found.into_iter().zip(rewards).map(|(mean, reward)| self.perturbed(mean, reward)).collect())
    }

    /// Narrows a `known` answer as far as that can be done, for arithmetic in which its leading digits cancel.
    pub fn sharpen(&self, index: usize, known: Approximation, monitor: &dyn Monitor) -> Result<Approximation> {
        let measure = self.measures[index];
        let effort = SolverEffort { aim: 1e-14, monitor };
        let again = match self.by_complement(measure, known.value, effort) {
            Ok(None) => self.batch(&[measure], effort).map(|answers| answers[0].approximation),
            result => result.map(|lacking| lacking.unwrap_or(Approximation::UNKNOWN)),
        };
        match again {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            again => Ok(known.or_closer(again.unwrap_or(Approximation::UNKNOWN))),
        }
    }

    /// A value close to the greatest possible one, such as an availability, by way of what it lacks.
    fn by_complement(&self, measure: Measure, roughly: f64, effort: SolverEffort) -> Result<Option<Approximation>> {
        let chain = &self.automaton;
        let reward = match measure {
            _ if !chain.is_chain() => return Ok(None),
            BasicKind::Reach(_, None) | BasicKind::Occurrences(..) => return Ok(None),
            _ if measure.waits_for_a_goal() => return Ok(None),
            BasicKind::Throughput(_) if !self.timers.is_empty() => return Ok(None),
            BasicKind::Reach(goal, _) => indicator(&chain.holds(goal)),
            _ => self.reward(measure).to_vec(),
        };
        let top = reward.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let lack: Vec<f64> = reward.iter().map(|reward| top - reward).collect();
        let greatest = top * question(measure, &lack).span();
        if greatest - roughly > 0.01 * greatest.abs() {
            return Ok(None);
        }
        let lacking = self.means(measure, &[&lack], effort)?[0];
        Ok(Some(Approximation { value: greatest - lacking.value, ..lacking }.widened(f64::EPSILON * greatest.abs())))
    }

    /// Lumping costs as much as some hundred sweeps over the chain, which most measures do not exceed.
    fn is_long_work(&self) -> bool {
        let rates = &self.automaton.moves.rows;
        let time = self.measures.iter().filter_map(Measure::time_bound).fold(0.0, f64::max);
        rates.entry_count() > 10_000 && (0..self.automaton.stable).any(|state| rates.exit_rate(state) * time > 3000.0)
    }

    /// Tells whether the system has become smaller.
    fn lump(&mut self, monitor: &dyn Monitor) -> Result<bool> {
        if std::mem::replace(&mut self.lumped, true) || !self.automaton.is_chain() {
            return Ok(false);
        }
        let lumping = match Lumping::new(&self.automaton, monitor) {
            Ok(lumping) if lumping.class_count() < self.automaton.stable => lumping,
            Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
            _ => return Ok(false),
        };
        self.automaton = lumping.quotient(&self.automaton);
        self.automaton.moves.rows.drop_diagonal(self.automaton.stable);
        Ok(true)
    }

    /// The chain as a measure with a time bound sees it.
    pub(super) fn stopped(&self, measure: Measure) -> AbsorbingChain<'_> {
        match measure {
            BasicKind::Reach(goal, _) => {
                AbsorbingChain::new(&self.automaton, |state| self.automaton.observed[goal][state] != 0.0)
            }
            _ => AbsorbingChain::new(&self.automaton, |_| false),
        }
    }

    fn is_affordable(&self, measure: Measure) -> bool {
        measure.time_bound().is_none_or(|time| match self.automaton.is_chain() {
            true => self.stopped(measure).is_affordable(time),
            false => optimal::is_affordable(&self.automaton, self.stopped(measure).fastest() * time),
        })
    }

    /// Takes the first of the `waiting` measures, and those that share their work with it.
    fn next_batch(&self, waiting: &mut Vec<usize>) -> Option<Vec<usize>> {
        let first = *waiting.first()?;
        let shares = |other: usize| self.automaton.is_chain() && share_work(self.measures[first], self.measures[other]);
        Some(waiting.extract_if(.., |&mut other| other == first || shares(other)).collect())
    }

    /// The outcomes of the measures of a batch. Those that fail get a second try if the chain can be lumped.
    fn answers(&mut self, batch: Vec<usize>, effort: SolverEffort) -> Result<Vec<(usize, Result<Found>)>> {
        let measures: Vec<Measure> = batch.iter().map(|&index| self.measures[index]).collect();
        let outcomes: Vec<Result<Found>> = match self.batch(&measures, effort) {
            Ok(found) => measures.iter().zip(found).map(|(&measure, found)| self.vetted(measure, found)).collect(),
            Err(error) if error.kind() == ErrorKind::Limit => vec![Err(error); batch.len()],
            Err(error) => return Err(error),
        };
        let mut answers: Vec<_> = batch.into_iter().zip(outcomes).collect();
        if answers.iter().any(|(_, answer)| answer.is_err()) && self.lump(effort.monitor)? {
            let failed = answers.extract_if(.., |(_, answer)| answer.is_err()).map(|(index, _)| index).collect();
            answers.extend(self.answers(failed, effort)?);
        }
        Ok(answers)
    }

    /// Computes measures that share their work.
    fn batch(&self, measures: &[Measure], effort: SolverEffort) -> Result<Vec<Found>> {
        let automaton = &self.automaton;
        let first = measures[0];
        let found = match first {
            _ if !self.timers.is_empty() => {
                let found = measures.iter().zip(self.by_regeneration(measures, effort.monitor)?);
                return Ok(found.map(|(&measure, found)| self.with_initial_count(measure, found.into())).collect());
            }
            _ if !automaton.is_chain() => {
                debug_assert_eq!(measures.len(), 1, "each measure has a best scheduler of its own");
                let sign = if self.scheduler == Some(Scheduler::Min) { -1.0 } else { 1.0 };
                vec![optimal::optimum(automaton, first, sign, effort)?]
            }
            _ => self.of_chain(measures, effort)?.into_iter().map(Found::from).collect(),
        };
        let perturbed = |(&measure, found): (&Measure, Found)| match measure.time_bound() {
            Some(_) => found,
            None => Found { approximation: self.perturbed(found.approximation, self.reward(measure)), ..found },
        };
        let finish =
            |(measure, found): (&Measure, Found)| self.with_initial_count(*measure, perturbed((measure, found)));
        Ok(measures.iter().zip(found).map(finish).collect())
    }

    /// What happens before any time has passed counts too.
    fn with_initial_count(&self, measure: Measure, mut found: Found) -> Found {
        if let BasicKind::Occurrences(_, counter) | BasicKind::OccurrencesTo(_, counter) = measure
            && let count @ f64::MIN_POSITIVE.. = self.automaton.initial_counts[counter]
            && found.approximation.value.is_finite()
        {
            found.approximation.value += count;
            found.approximation.error += count * self.automaton.perturbation + f64::EPSILON * found.approximation.value;
        }
        found
    }

    fn of_chain(&self, measures: &[Measure], effort: SolverEffort) -> Result<Vec<Approximation>> {
        let chain = &self.automaton;
        match measures[0] {
            BasicKind::Longrun(_) | BasicKind::Throughput(_) => {
                chain::long_run(chain, &measures.iter().map(|&m| self.reward(m)).collect::<Vec<_>>(), effort)
            }
            BasicKind::At(..) | BasicKind::Integral(..) | BasicKind::Occurrences(..) => {
                let questions: Vec<_> = measures.iter().map(|&m| question(m, self.reward(m))).collect();
                self.stopped(measures[0]).answers(&questions, effort)
            }
            BasicKind::Reach(goal, Some(_)) => {
                let reward = indicator(&chain.holds(goal));
                let questions: Vec<_> = measures.iter().map(|&m| question(m, &reward)).collect();
                self.stopped(measures[0]).answers(&questions, effort)
            }
            BasicKind::Reach(goal, None) => Ok(vec![chain::reach(chain, &chain.holds(goal), effort)?]),
            BasicKind::TimeTo(goal) => Ok(vec![chain::total_to(chain, &chain.holds(goal), |_| 1.0, effort)?]),
            BasicKind::IntegralTo(goal, _) | BasicKind::OccurrencesTo(goal, _) => {
                let reward = self.reward(measures[0]);
                let part =
                    |sign: f64| chain::total_to(chain, &chain.holds(goal), |it| (sign * reward[it]).max(0.0), effort);
                let gains = part(1.0)?;
                if gains.value.is_infinite() || reward.iter().all(|&it| it >= 0.0) {
                    return Ok(vec![gains]);
                }
                // The errors of the gains and the losses do not cancel as they do.
                let [gains, losses] = [gains, part(-1.0)?].map(|it| self.perturbed(it, &[]));
                Ok(vec![Approximation { value: gains.value - losses.value, error: gains.error + losses.error }])
            }
            BasicKind::Average(_) | BasicKind::Path(_) => unreachable!("the solver is not given these"),
        }
    }

    /// Adds to a measure without a time bound what the errors of the rates can do to it: twice as much for each
    /// row (O'Cinneide, 1993). What was settled on the graph stays exact.
    pub(super) fn perturbed(&self, answer: Approximation, reward: &[f64]) -> Approximation {
        if answer.error == 0.0 || self.automaton.perturbation == 0.0 {
            return answer;
        }
        let size = if has_both_signs(reward) { largest_magnitude(reward) } else { 0.0 }.max(answer.value.abs());
        answer.widened(2.0 * (self.automaton.node_count() + 1) as f64 * self.automaton.perturbation * size)
    }

    pub(super) fn reward(&self, measure: Measure) -> &[f64] {
        use BasicKind::*;
        match measure {
            Throughput(counter) | Occurrences(_, counter) | OccurrencesTo(_, counter) => {
                &self.automaton.counts[counter]
            }
            Longrun(e) | At(_, e) | Integral(_, e) | Reach(e, _) | TimeTo(e) | IntegralTo(_, e) => {
                &self.automaton.observed[e]
            }
            Average(_) | Path(_) => unreachable!("the solver is not given these"),
        }
    }

    /// The one gate that every answer passes.
    fn vetted(&self, measure: Measure, mut found: Found) -> Result<Found> {
        let answer = &mut found.approximation;
        let span = if let BasicKind::Integral(time, _) = measure { time } else { 1.0 };
        let is_precise = answer.is_within(PRECISION, error_floor(self.reward(measure)) * span);
        let greatest = largest_magnitude(self.reward(measure)) * question(measure, &[]).span();
        if greatest.is_infinite() && !(is_precise && answer.value.is_finite()) {
            return Err(Error::limit("its value may be too large for a real"));
        } else if !is_precise {
            return Err(self.refusal(measure, *answer));
        }
        if let BasicKind::Reach(..) = measure {
            answer.value = answer.value.clamp(0.0, 1.0);
        }
        // This turns -0 into 0.
        answer.value += 0.0;
        Ok(found)
    }

    fn refusal(&self, measure: Measure, best: Approximation) -> Error {
        let error = match measure.time_bound() {
            None => unsolved(self.automaton.node_count()),
            Some(time) => {
                let rate = number::exact(number::round(self.stopped(measure).fastest(), 3));
                let time = number::tidy(time);
                Error::limit(format!("steps of rate {rate} are too many to follow precisely up to time {time}"))
                    .note("use a shorter time or a long-run measure, or make the fastest steps immediate")
            }
        };
        if !best.is_within(0.1, 0.0) {
            return error;
        }
        let known = number::exact(number::round(best.error / best.value.abs(), 2));
        error.note(format!("its relative error could only be brought down to {known}, and not to {PRECISION:e}"))
    }
}

/// For a system of which the solver gets to see only a part, or a product.
pub fn refuse_timelocks(
    lts: &Lts,
    timers: &[Arc<Dist>],
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<()> {
    if lts.find_label(|label| label.timing.is_immediate()).is_none() {
        return Ok(());
    }
    let reading = Projection { columns: &[], counters: &[], uniform: true, timers };
    let trapped = Automaton::read(lts, &reading, monitor)?.timelocks();
    if trapped.is_empty() { Ok(()) } else { Err(Narrator { lts, describe }.timelock(&trapped)) }
}

pub fn needs_phases(what: &str, dist: &Dist) -> Error {
    Error::input(format!("{what} can be solved only if all delays are made of exponential phases, and {dist} is not"))
        .note("use `imc estimate`, or pick the other measures with `--measure`")
}

fn question(measure: Measure, reward: &[f64]) -> Question<'_> {
    let time = measure.time_bound().unwrap_or_default();
    let cumulative = matches!(measure, BasicKind::Integral(..) | BasicKind::Occurrences(..));
    Question { reward, time, cumulative }
}

fn share_work(a: Measure, b: Measure) -> bool {
    use BasicKind::*;
    match (a, b) {
        (Longrun(_) | Throughput(_), Longrun(_) | Throughput(_)) | (At(..) | Integral(..), At(..) | Integral(..)) => {
            true
        }
        (Reach(goal, Some(_)), Reach(other, Some(_))) => goal == other,
        _ => false,
    }
}

/// Gives a measure's expression or counter its place in a list of those in use.
fn renumber(measure: Measure, columns: &mut Vec<usize>, counters: &mut Vec<usize>) -> Measure {
    let place = |list: &mut Vec<usize>, item: usize| {
        list.iter().position(|&other| other == item).unwrap_or_else(|| {
            list.push(item);
            list.len() - 1
        })
    };
    measure.map(|&column| place(columns, column), |&counter| place(counters, counter))
}
