//! Deciding a formula on one run as it goes, by a monitor as in runtime verification.

use super::parity::{ParityAutomaton, ParityEdge};
use super::tableau::{Atom, Letter, Tableau, too_large};
use crate::diagnostic::{Error, Result};
use crate::formula::{Event, Formula, FormulaId, Formulas, Quantity, TimedUntil};
use crate::limits;

/// What is the same for all runs.
#[derive(Debug)]
pub struct RunMonitor {
    formulas: Formulas,
    rule: MonitorRule,
}

#[derive(Debug)]
enum MonitorRule {
    Timed(TimedUntil),
    Automaton(EdgeTable),
}

/// A parity automaton with all its edges. A letter has a bit for each condition, and then one for each counter.
#[derive(Debug)]
struct EdgeTable {
    conditions: Vec<FormulaId>,
    counters: Vec<usize>,
    start: u32,
    edges: Vec<ParityEdge>,
}

/// A state of a run.
pub struct SeenState<'a> {
    /// The steps so far. A state may be seen several times.
    pub events: u64,
    /// When it was entered, and when it will be left: at once if it has an immediate step, and never if it has no step.
    pub stay: [f64; 2],
    pub is_stable: bool,
    /// The values of the formula's conditions.
    pub conditions: &'a [f64],
    /// How often each counter has counted so far.
    pub counted: &'a dyn Fn(usize) -> u64,
}

/// What a monitor remembers of one run.
#[derive(Default)]
pub struct MonitorState {
    /// The state of the automaton before the last state of the run, and the conditions that held there.
    last: Option<(u32, usize)>,
    events: u64,
    counts: Vec<u64>,
    truths: Vec<bool>,
}

impl RunMonitor {
    /// Fails unless one run shows all that the formula reads.
    pub fn new(formulas: &Formulas, quantity: &Quantity) -> Result<Self> {
        let rule = match *quantity {
            _ if formulas.all().contains(&Formula::Does(Event::Internal)) => {
                return Err(Error::input("`estimate` cannot take `does(tau)`").note("name the hidden action"));
            }
            Quantity::Probability(root) if formulas.is_linear() => {
                MonitorRule::Automaton(EdgeTable::new(Tableau::new(formulas, &formulas.state_formulas(), root, true)?)?)
            }
            Quantity::Timed(until) if formulas.is_linear() => MonitorRule::Timed(until),
            Quantity::Basic(_) if formulas.all().iter().any(|it| matches!(it, Formula::Reward(_))) => {
                return Err(Error::input("`estimate` takes an `impulse` only if its value is a constant")
                    .note("`imc solve` has no such limit"));
            }
            Quantity::Basic(_) if formulas.is_linear() => {
                return Err(Error::input("`estimate` cannot take a goal of the form `eventually(c)`")
                    .note("`c` alone is read in the states without an immediate step"));
            }
            _ => {
                return Err(Error::input("one run cannot tell what else could have happened in its states")
                    .note("`possibly`, modal operators and measures inside conditions need `imc solve`"));
            }
        };
        Ok(Self { formulas: formulas.clone(), rule })
    }

    /// Takes each state of a run in turn, until it gives the verdict. Times up to `just_after` a time count as that time.
    pub fn read(&self, memory: &mut MonitorState, seen: &SeenState, just_after: fn(f64) -> f64) -> Option<bool> {
        memory.truths.clear();
        for formula in self.formulas.all() {
            let part = |index: usize| memory.truths[formula.parts()[index].index()];
            memory.truths.push(match *formula {
                Formula::Constant(truth) => truth,
                Formula::Condition(column) => seen.conditions[column] != 0.0,
                Formula::Not(_) => !part(0),
                Formula::And(_) => part(0) && part(1),
                Formula::Or(_) => part(0) || part(1),
                _ => false,
            });
        }
        let [now, next] = seen.stay;
        let until = match &self.rule {
            MonitorRule::Automaton(table) => return table.read(memory, seen),
            MonitorRule::Timed(until) => until,
        };
        let [before, goal] = [until.before, until.goal].map(|id| memory.truths[id.index()]);
        let lasts_past = |time| seen.is_stable && next > just_after(time);
        if goal && (just_after(now) >= until.from || before && lasts_past(until.from)) {
            return Some(!until.is_negated);
        }
        (!before || lasts_past(until.to)).then_some(until.is_negated)
    }
}

impl EdgeTable {
    fn new(tableau: Tableau) -> Result<Self> {
        let (mut conditions, mut counters) = (Vec::new(), Vec::new());
        for (bit, atom) in tableau.atoms.iter().enumerate() {
            match *atom {
                Atom::State(formula) => conditions.push((bit, formula)),
                Atom::Step(Event::Marked(counter)) => counters.push((bit, counter)),
                Atom::Step(Event::Internal) => unreachable!("a monitor refuses it"),
            }
        }
        let bits: Vec<usize> = conditions.iter().map(|it| it.0).chain(counters.iter().map(|it| it.0)).collect();
        let mut automaton = ParityAutomaton::new(tableau);
        let mut edges = Vec::new();
        let mut state = 0;
        while state < automaton.state_count() {
            if automaton.state_count() as f64 * 2f64.powi(bits.len() as i32) > limits::MONITOR_EDGES as f64 {
                return Err(too_large());
            }
            for letter in 0..1usize << bits.len() {
                let holding = (0..).zip(&bits).fold(0, |all, (place, bit)| all | (letter as u128 >> place & 1) << bit);
                edges.push(automaton.edge(state as u32, Letter { holding, failing: !holding })?);
            }
            state += 1;
        }
        let conditions = conditions.into_iter().map(|it| it.1).collect();
        Ok(Self { conditions, counters: counters.into_iter().map(|it| it.1).collect(), start: automaton.start, edges })
    }

    fn edge(&self, state: u32, letter: usize) -> ParityEdge {
        self.edges[(state as usize) << (self.conditions.len() + self.counters.len()) | letter]
    }

    fn read(&self, memory: &mut MonitorState, seen: &SeenState) -> Option<bool> {
        memory.counts.resize(self.counters.len(), 0);
        let mut step = 0;
        for ((place, &counter), before) in (self.conditions.len()..).zip(&self.counters).zip(&mut memory.counts) {
            let count = (seen.counted)(counter);
            step |= usize::from(std::mem::replace(before, count) != count) << place;
        }
        let has_moved = std::mem::replace(&mut memory.events, seen.events) != seen.events;
        let after =
            |(state, letter): (u32, usize)| if has_moved { self.edge(state, letter | step).target } else { state };
        let state = memory.last.map_or(self.start, after);
        let truths = self.conditions.iter().rev().map(|id| usize::from(memory.truths[id.index()]));
        let letter = truths.fold(0, |bits, truth| bits << 1 | truth);
        memory.last = Some((state, letter));
        if state <= ParityAutomaton::ACCEPTED {
            return Some(state == ParityAutomaton::ACCEPTED);
        } else if seen.stay[1].is_finite() {
            return None;
        }
        // The last state is repeated, so the automaton comes to a loop.
        let mut met = crate::interner::Interner::default();
        let mut repeating = std::iter::successors(Some(state), |&state| Some(self.edge(state, letter).target));
        let entry = repeating.find_map(|state| Some(met.insert_full(state)).filter(|(_, is_new)| !is_new))?.0;
        met.iter().skip(entry).map(|&state| self.edge(state, letter).priority).min().map(|least| least % 2 == 0)
    }
}
