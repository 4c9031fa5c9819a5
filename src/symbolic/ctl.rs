//! Formulas whose paths can be taken one temporal operator at a time, as in CTL (Clarke, Emerson and Sistla, 1986).

use rustc_hash::FxHashMap;

use super::diagrams::{Outcome, Set, Term};
use super::space::{Space, State, Stop, Way};
use crate::diagnostic::{Error, Result};
use crate::formula::{Formula, FormulaId, Formulas};
use crate::limits;
use crate::logic::Ending;

/// A formula, or its negation if that is false.
type Claim = (FormulaId, bool);

/// The first operator of a claim, with the negation pushed inside it.
enum Shape {
    State(Set),
    Both([Claim; 2]),
    Either([Claim; 2]),
    Next(Claim),
    /// The states that may come before.
    Until(Set, Claim),
    /// It holds for ever, or up to a state from which the other claim holds too.
    Release(Set, Claim),
}

struct Checker<'c, 'a> {
    space: &'c mut Space<'a>,
    formulas: &'c Formulas,
    is_state: Vec<bool>,
    deadlocks: Set,
    /// The states from which some path has a claim.
    known: FxHashMap<Claim, Set>,
}

fn beyond(what: &str) -> Error {
    Error::input(format!("the symbolic engine cannot decide a formula with {what}"))
        .note("it takes the formulas of CTL, such as `always(possibly(eventually(c)))`; leave out `--engine symbolic`")
}

impl Space<'_> {
    /// A path against a formula, if there is one. Its conditions are the watched expressions.
    pub fn counterexample(&mut self, formulas: &Formulas, root: FormulaId) -> Result<Option<(Vec<Stop>, Ending)>> {
        self.attempt(|space| {
            let deadlocks = space.select(space.reachable, space.behaviour.deadlock)?;
            let is_state = formulas.state_formulas();
            let mut checker = Checker { space, formulas, is_state, deadlocks, known: FxHashMap::default() };
            let failing = checker.some_path((root, false))?;
            let space = &mut *checker.space;
            let starts = space.entrant.diagrams.forest.intersection(space.entrant.start, failing);
            if starts == Set::EMPTY {
                return Ok(None);
            }
            let start = space.first_state(starts);
            let mut events = Vec::new();
            let ending = checker.follow((root, false), start.clone(), &mut events)?;
            Ok(Some((checker.space.narrate(Way { start, events }).0, ending)))
        })
    }
}

impl Checker<'_, '_> {
    fn union(&mut self, a: Set, b: Set) -> Set {
        self.space.entrant.diagrams.forest.union(a, b)
    }

    fn intersection(&mut self, a: Set, b: Set) -> Set {
        self.space.entrant.diagrams.forest.intersection(a, b)
    }

    fn complement(&mut self, set: Set) -> Set {
        self.space.entrant.diagrams.forest.difference(self.space.reachable, set)
    }

    fn has(&mut self, set: Set, state: &[f64]) -> Outcome<bool> {
        let state = self.space.singleton(state)?;
        Ok(self.intersection(set, state) == state)
    }

    /// Of a claim that has to be about states.
    fn states(&mut self, claim: Claim) -> Outcome<Set> {
        match self.is_state[claim.0.index()] {
            true => self.some_path(claim),
            false => {
                Err(beyond("two temporal operators that one path has to meet side by side, or again and again").into())
            }
        }
    }

    fn shape(&mut self, (id, truth): Claim) -> Outcome<Shape> {
        let condition = |this: &mut Self, condition: Term| {
            let set = this.space.select(this.space.reachable, condition)?;
            Ok(Shape::State(if truth { set } else { this.complement(set) }))
        };
        Ok(match self.formulas[id] {
            Formula::Constant(value) => return condition(self, Term(value.into())),
            Formula::Condition(column) => {
                let holds = self.space.terms.nonzero(self.space.behaviour.watched[column]);
                return condition(self, holds);
            }
            Formula::Not(inner) => return limits::deeper(|| self.shape((inner, !truth))),
            Formula::And(parts) if truth => Shape::Both(parts.map(|part| (part, truth))),
            Formula::Or(parts) if !truth => Shape::Both(parts.map(|part| (part, truth))),
            Formula::And(parts) | Formula::Or(parts) => Shape::Either(parts.map(|part| (part, truth))),
            Formula::Possibly(inner) if truth => return limits::deeper(|| self.shape((inner, true))),
            Formula::Possibly(inner) => {
                let possible = self.some_path((inner, true))?;
                Shape::State(self.complement(possible))
            }
            Formula::Next(inner) => Shape::Next((inner, truth)),
            Formula::Until([before, goal]) if truth => Shape::Until(self.states((before, true))?, (goal, true)),
            Formula::Until([before, goal]) => Shape::Release(self.states((goal, false))?, (before, false)),
            Formula::Does(_) => return Err(beyond("`does`").into()),
            Formula::Compare(_) => return Err(beyond("a measure in it").into()),
            _ => return Err(beyond("a modal operator").into()),
        })
    }

    fn some_path(&mut self, claim: Claim) -> Outcome<Set> {
        if let Some(&known) = self.known.get(&claim) {
            return Ok(known);
        }
        let set = limits::deeper(|| self.work_out(claim))?;
        self.known.insert(claim, set);
        Ok(set)
    }

    fn work_out(&mut self, claim: Claim) -> Outcome<Set> {
        Ok(match self.shape(claim)? {
            Shape::State(set) => set,
            Shape::Both(parts) => {
                let [about_states, other] = self.state_first(parts);
                let sets = [self.states(about_states)?, self.some_path(other)?];
                self.intersection(sets[0], sets[1])
            }
            Shape::Either([a, b]) => {
                let sets = [self.some_path(a)?, self.some_path(b)?];
                self.union(sets[0], sets[1])
            }
            Shape::Next(then) => {
                let then = self.some_path(then)?;
                self.before(self.space.reachable, then)?
            }
            Shape::Until(before, goal) => {
                let goal = self.some_path(goal)?;
                self.space.entrant.diagrams.leading_to(before, goal)?
            }
            Shape::Release(lasting, release) => {
                let released = self.released(lasting, release)?;
                let for_ever = self.for_ever(lasting)?;
                self.union(released, for_ever)
            }
        })
    }

    fn state_first(&self, [a, b]: [Claim; 2]) -> [Claim; 2] {
        if self.is_state[a.0.index()] { [a, b] } else { [b, a] }
    }

    fn released(&mut self, lasting: Set, release: Claim) -> Outcome<Set> {
        let release = self.states(release)?;
        let goal = self.intersection(lasting, release);
        self.space.entrant.diagrams.leading_to(lasting, goal)
    }

    /// Those `among` some states whose next may be in the `goal`. A state without a step is its own next.
    fn before(&mut self, among: Set, goal: Set) -> Outcome<Set> {
        let moving = self.space.entrant.diagrams.predecessors(among, goal)?;
        let staying = self.intersection(goal, self.deadlocks);
        let staying = self.intersection(among, staying);
        Ok(self.union(moving, staying))
    }

    fn for_ever(&mut self, mut set: Set) -> Outcome<Set> {
        loop {
            let fewer = self.before(set, set)?;
            if std::mem::replace(&mut set, fewer) == fewer {
                return Ok(set);
            }
        }
    }

    /// Adds the events of a path from a state that has the claim.
    fn follow(&mut self, mut claim: Claim, mut state: State, events: &mut Vec<usize>) -> Outcome<Ending> {
        loop {
            claim = match self.shape(claim)? {
                Shape::State(_) => return Ok(Ending::Any),
                Shape::Both(parts) => self.state_first(parts)[1],
                Shape::Either([a, b]) => {
                    let first = self.some_path(a)?;
                    if self.has(first, &state)? { a } else { b }
                }
                Shape::Next(then) => {
                    let goal = self.some_path(then)?;
                    if !self.step_into(goal, &mut state, events)? {
                        return Ok(Ending::Stops);
                    }
                    then
                }
                Shape::Until(before, then) => {
                    let goal = self.some_path(then)?;
                    self.go_to(before, goal, &mut state, events)?;
                    then
                }
                Shape::Release(lasting, release) => {
                    let released = self.released(lasting, release)?;
                    if !self.has(released, &state)? {
                        let for_ever = self.for_ever(lasting)?;
                        return self.go_round(for_ever, state, events);
                    }
                    let release = self.states(release)?;
                    let goal = self.intersection(lasting, release);
                    self.go_to(lasting, goal, &mut state, events)?;
                    return Ok(Ending::Any);
                }
            };
        }
    }

    /// Tells whether there is such a step.
    fn step_into(&mut self, goal: Set, state: &mut State, events: &mut Vec<usize>) -> Outcome<bool> {
        self.space.monitor.check()?;
        for event in 0..self.space.events.len() {
            if self.space.terms.evaluate(self.space.events[event].guard, state) != 0.0 {
                let next = self.space.after(event, state);
                if self.has(goal, &next)? {
                    *state = next;
                    events.push(event);
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// Where not every state may come before, it goes through the rings around the goal.
    fn go_to(&mut self, before: Set, goal: Set, state: &mut State, events: &mut Vec<usize>) -> Outcome<()> {
        if before == self.space.reachable {
            let here = self.space.singleton(state)?;
            let ahead = self.space.entrant.diagrams.reachable(here)?;
            let goal = self.intersection(ahead, goal);
            for event in self.space.way(here, goal)?.events {
                // The way is to one state of the goal, and may pass another.
                if self.has(goal, state)? {
                    break;
                }
                *state = self.space.after(event, state);
                events.push(event);
            }
            return Ok(());
        }
        let mut rings = Vec::new();
        let mut within = goal;
        while !self.has(within, state)? {
            rings.push(within);
            let more = self.space.entrant.diagrams.predecessors(before, within)?;
            within = self.union(within, more);
        }
        rings.into_iter().rev().try_for_each(|ring| self.step_into(ring, state, events).map(drop))
    }

    /// It stays in a set until a state comes again. If that takes too long, the path ends where it has entered the set.
    fn go_round(&mut self, set: Set, mut state: State, events: &mut Vec<usize>) -> Outcome<Ending> {
        let entry = events.len();
        let mut seen = FxHashMap::default();
        let mut passed = Set::EMPTY;
        while events.len() < entry + limits::SYMBOLIC_LOOP {
            let here = self.space.singleton(&state)?;
            if let Some(earlier) = seen.insert(here, events.len()) {
                return Ok(Ending::Loops(earlier));
            }
            passed = self.union(passed, here);
            if !self.step_into(passed, &mut state, events)? && !self.step_into(set, &mut state, events)? {
                return Ok(Ending::Stops);
            }
        }
        events.truncate(entry);
        Ok(Ending::Any)
    }
}
