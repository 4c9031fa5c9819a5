//! Decision diagrams, and the relations that act on them. Nothing here knows of a model.
//!
//! A relation is a [term](term), and is read from the root down as a diagram is: a local state leads to a new one and to a
//! residual relation. Those steps are worked out when they are first needed, so no variable needs a known range
//! (Ciardo, Marmorstein and Siminiceanu, "Saturation unbound", 2003).

mod backward;
mod counting;
mod forest;
mod order;
mod placement;
mod race;
mod saturation;
mod term;

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::{SmallVec, smallvec};

pub use self::counting::Census;
pub use self::forest::{Edge, Forest, Set};
pub use self::placement::Placement;
use self::placement::conjuncts;
pub use self::race::{Entrant, Problem};
pub use self::term::{EXACT, Form, Functions, Level, Operator, Range, Term, Terms};
use crate::diagnostic::Error;
use crate::interner::Interner;
use crate::limits;
use crate::monitor::Monitor;

/// Why an operation has no result.
pub enum Halt {
    /// It has done the work that it was allowed. What it has finished is remembered, for when it is begun again.
    Paused,
    /// This level has too many values, or too large a one.
    Grows(Level),
    /// A limit has been reached, and this level has the most values.
    Crowded(Error, Level, usize),
    Error(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

pub type Outcome<T> = Result<T, Halt>;

/// Where a relation goes from a local state.
#[derive(Clone, Copy)]
pub struct Step {
    pub local: u32,
    pub rest: Term,
}

impl Step {
    /// In place of a local state: the step has not been worked out.
    const UNKNOWN: u32 = u32::MAX;
    /// The new value depends on lower levels, and is still the first assignment of the rest.
    const PENDING: u32 = u32::MAX - 1;
}

pub struct Diagrams<'a> {
    pub terms: Terms<'a>,
    pub forest: Forest,
    /// By level: the values that it has had.
    domains: Vec<Interner<u64>>,
    most_values: usize,
    /// By relation and local state.
    steps: Vec<Vec<Step>>,
    /// By their highest level: the relations whose union is the system's, each with its number.
    events: Vec<Vec<(usize, Term)>>,
    images: FxHashMap<(Term, Set), Set>,
    selections: FxHashMap<(Term, Set), Set>,
    values: FxHashMap<(Term, Set), Rc<[Term]>>,
    preimages: FxHashMap<(Term, Set, Set), Set>,
    /// The work at which to pause.
    pub allowance: u64,
    next_check: u64,
    monitor: &'a dyn Monitor,
}

impl<'a> Diagrams<'a> {
    pub fn new(terms: Terms<'a>, events: &[Term], most_values: usize, monitor: &'a dyn Monitor) -> Self {
        let levels = terms.variables.len() + 1;
        let mut by_top = vec![Vec::new(); levels];
        let mut seen = rustc_hash::FxHashSet::default();
        for (number, &event) in events.iter().enumerate().filter(|(_, event)| **event != Term::FALSE) {
            by_top[terms.top(event) as usize].extend(seen.insert(event).then_some((number, event)));
        }
        Self {
            terms,
            forest: Forest::default(),
            domains: vec![Interner::default(); levels],
            most_values,
            steps: Vec::new(),
            events: by_top,
            images: FxHashMap::default(),
            selections: FxHashMap::default(),
            values: FxHashMap::default(),
            preimages: FxHashMap::default(),
            allowance: u64::MAX,
            next_check: 0,
            monitor,
        }
    }

    /// The level with the most values, and their number.
    pub fn widest(&self) -> (Level, usize) {
        (0..).zip(self.domains.iter().map(Interner::len)).max_by_key(|entry| entry.1).unwrap_or_default()
    }

    pub fn value(&self, level: Level, local: u32) -> f64 {
        f64::from_bits(self.domains[level as usize][local as usize])
    }

    fn local(&mut self, level: Level, value: f64) -> Outcome<u32> {
        let local = self.domains[level as usize].insert_full((value + 0.0).to_bits()).0;
        let is_too_large = self.terms.variables[level as usize - 1].is_whole && value.abs() > limits::SYMBOLIC_NUMBER;
        if local > self.most_values || is_too_large { Err(Halt::Grows(level)) } else { Ok(local as u32) }
    }

    /// The set of one state, which has the value of the level 1 first.
    pub fn singleton(&mut self, state: &[f64]) -> Outcome<Set> {
        (1..).zip(state).try_fold(Set::UNIT, |child, (level, &value)| {
            let local = self.local(level, value)?;
            Ok(self.forest.node(level, &[Edge { local, child }]))
        })
    }

    /// The first state of a set that has one.
    pub fn state(&self, set: Set) -> Vec<f64> {
        let levels = (1..=self.forest.level(set)).rev();
        let mut state: Vec<f64> =
            levels.zip(self.forest.first_path(set)).map(|(at, it)| self.value(at, it.local)).collect();
        state.reverse();
        state
    }

    /// Runs one level of a recursion, and heeds the monitor and the limits.
    #[inline]
    pub fn descend<T>(&mut self, level: Level, work: impl FnOnce(&mut Self) -> Outcome<T>) -> Outcome<T> {
        self.forest.work += 4;
        if self.forest.work > self.next_check.min(self.allowance) {
            self.check()?;
        }
        if level.is_multiple_of(16) { limits::deeper(|| work(self)) } else { work(self) }
    }

    #[cold]
    fn check(&mut self) -> Outcome<()> {
        if self.forest.work > self.allowance {
            return Err(Halt::Paused);
        }
        self.next_check = self.forest.work + (1 << 18);
        self.monitor.tick("nodes", self.forest.node_count() as u64, None)?;
        if self.forest.node_count() > limits::DIAGRAM_NODES {
            return Err(Error::limit(format!("the diagrams have more than {} nodes", limits::DIAGRAM_NODES)).into());
        }
        Ok(crate::memory::check_now_and_then()?)
    }

    /// For a relation that is disabled, the rest is [`Term::FALSE`].
    #[inline]
    fn step(&mut self, relation: Term, level: Level, local: u32) -> Outcome<Step> {
        if self.terms.top(relation) < level {
            return Ok(Step { local, rest: relation });
        }
        match self.steps.get(relation.index()).and_then(|steps| steps.get(local as usize)) {
            Some(&step) if step.local != Step::UNKNOWN => Ok(step),
            _ => self.learn(relation, level, local),
        }
    }

    #[inline(never)]
    fn learn(&mut self, relation: Term, level: Level, local: u32) -> Outcome<Step> {
        self.forest.work += 30;
        let value = self.value(level, local);
        let mut step = Step { local, rest: self.terms.residual(relation, level, &|_| value) };
        if let Form::Guarded(weight, assignments) = self.terms.form(step.rest)
            && let Form::Assign(assigned, value, rest) = self.terms.form(assignments)
            && assigned == level
        {
            step = match self.terms.value(value) {
                Some(value) => Step { local: self.local(level, value)?, rest: self.terms.guarded(weight, rest) },
                None => Step { local: Step::PENDING, ..step },
            };
        }
        self.steps.resize(self.steps.len().max(relation.index() + 1), Vec::new());
        let steps = &mut self.steps[relation.index()];
        steps.resize(steps.len().max(local as usize + 1), Step { local: Step::UNKNOWN, rest: Term::FALSE });
        steps[local as usize] = step;
        Ok(step)
    }

    /// The steps of a relation from the states of an edge.
    #[inline]
    pub fn steps_from(&mut self, relation: Term, level: Level, edge: Edge) -> Outcome<SmallVec<[Step; 1]>> {
        self.forest.work += 1;
        match self.step(relation, level, edge.local)? {
            Step { rest: Term::FALSE, .. } => Ok(SmallVec::new()),
            Step { local: Step::PENDING, rest } => self.guess(rest, level, edge.child),
            step => Ok(smallvec![step]),
        }
    }

    /// A step for each value that the lower levels may give to this one. Its rest is enabled only where they do.
    #[inline(never)]
    fn guess(&mut self, relation: Term, level: Level, below: Set) -> Outcome<SmallVec<[Step; 1]>> {
        let [weight, assignments] = self.terms.parts(self.terms.form(relation))[..] else {
            unreachable!("it is guarded")
        };
        let [value, rest] = self.terms.parts(self.terms.form(assignments))[..] else { unreachable!("it is pending") };
        let is_enabled = self.terms.nonzero(weight);
        let mut steps = SmallVec::new();
        for &guess in &*self.values_in(below, is_enabled, value)? {
            let number = self.terms.value(guess).expect("it is a constant");
            let is_right = match number.is_nan() {
                true => self.terms.compare(Operator::Equal, value, value),
                false => self.terms.compare(Operator::Equal, value, guess),
            };
            let is_right = if number.is_nan() { self.terms.not(is_right) } else { is_right };
            let weight = self.terms.choice(is_right, weight, Term::FALSE);
            steps.push(Step { local: self.local(level, number)?, rest: self.terms.guarded(weight, rest) });
        }
        Ok(steps)
    }

    /// The constants that a term comes to in those states of a set in which a `condition` holds.
    pub fn values_in(&mut self, set: Set, condition: Term, term: Term) -> Outcome<Rc<[Term]>> {
        // No diagram has the level 0, so this assignment is carried to the end.
        let carried = self.terms.assign(0, term, Term::FALSE);
        let relation = self.terms.guarded(condition, carried);
        self.carried_values(relation, set)
    }

    fn carried_values(&mut self, relation: Term, set: Set) -> Outcome<Rc<[Term]>> {
        let Form::Guarded(_, carried) = self.terms.form(relation) else { return Ok([].into()) };
        if self.terms.top(relation) == 0 {
            return Ok([self.terms.parts(self.terms.form(carried))[0]].into());
        } else if let Some(known) = self.values.get(&(relation, set)) {
            return Ok(known.clone());
        }
        let level = self.forest.level(set);
        let mut all = Vec::new();
        for place in self.forest.places(set) {
            let edge = self.forest.edge(place);
            let rest = self.step(relation, level, edge.local)?.rest;
            all.extend_from_slice(&self.descend(level, |this| this.carried_values(rest, edge.child))?);
        }
        self.forest.work += all.len() as u64;
        all.sort_unstable();
        all.dedup();
        Ok(self.values.entry((relation, set)).or_insert(all.into()).clone())
    }

    /// The states of a set in which a condition holds. Each conjunct is tried only from its own highest level down.
    pub fn select(&mut self, set: Set, condition: Term) -> Outcome<Set> {
        let mut by_top = vec![Vec::new(); self.domains.len()];
        for conjunct in conjuncts(condition, &self.terms) {
            by_top[self.terms.top(conjunct) as usize].push(conjunct);
        }
        self.select_by_levels(set, &by_top, &mut FxHashMap::default())
    }

    fn select_by_levels(&mut self, set: Set, by_top: &[Vec<Term>], known: &mut FxHashMap<Set, Set>) -> Outcome<Set> {
        if let Some(&known) = known.get(&set) {
            return Ok(known);
        }
        let level = self.forest.level(set);
        let mut selected = self.map_children(set, |this, edge| this.select_by_levels(edge.child, by_top, known))?;
        for &conjunct in &by_top[level as usize] {
            selected = self.select_from_top(selected, conjunct)?;
        }
        known.insert(set, selected);
        Ok(selected)
    }

    fn select_from_top(&mut self, set: Set, condition: Term) -> Outcome<Set> {
        if set == Set::EMPTY || self.terms.top(condition) == 0 {
            return Ok(if condition == Term::FALSE { Set::EMPTY } else { set });
        } else if let Some(&known) = self.selections.get(&(condition, set)) {
            return Ok(known);
        }
        let level = self.forest.level(set);
        let selected = self.map_children(set, |this, edge| {
            let rest = this.residual(condition, level, edge.local)?;
            this.select_from_top(edge.child, rest)
        })?;
        self.selections.insert((condition, set), selected);
        Ok(selected)
    }

    /// Of a term that assigns nothing.
    pub fn residual(&mut self, term: Term, level: Level, local: u32) -> Outcome<Term> {
        Ok(self.step(term, level, local)?.rest)
    }

    /// A node of the level 0 stays as it is.
    fn map_children(&mut self, set: Set, mut new: impl FnMut(&mut Self, Edge) -> Outcome<Set>) -> Outcome<Set> {
        let level = self.forest.level(set);
        let mut edges = Vec::with_capacity(self.forest.edges(set).len());
        for place in self.forest.places(set) {
            let edge = self.forest.edge(place);
            edges.push(Edge { child: self.descend(level, |this| new(this, edge))?, ..edge });
        }
        Ok(if level == 0 { set } else { self.forest.node(level, &edges) })
    }
}
