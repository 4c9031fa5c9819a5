//! The numbers of states, transitions and deadlocks, just as the explicit engine would give them.

use std::collections::BTreeMap;

use num_bigint::BigUint;

use super::diagrams::{Census, Level, Operator, Outcome, Set, Term, Terms};
use super::moves::{Move, MoveOutcome};
use super::space::{Space, Stop};
use super::values::Function;
use crate::code::{Operand, Type};
use crate::diagnostic::Result;
use crate::interner::InternMap;
use crate::pace::Pace;

pub struct Size {
    pub states: BigUint,
    pub transitions: BigUint,
    pub deadlocks: BigUint,
    /// Those in which nothing is left of the system.
    pub finished: BigUint,
    /// Of the diagram of the states.
    pub nodes: usize,
}

/// What makes one transition, unless another has the same label and target: an outcome, or a distribution over several.
struct Arrow<'m> {
    of_move: &'m Move,
    outcomes: &'m [MoveOutcome],
    /// What it adds to the counts, if that is known. Arrows that differ in this have different targets.
    signature: Option<Vec<(Level, u64)>>,
}

impl Space<'_> {
    /// There is none if two vectors stand for one state.
    pub fn size(&mut self) -> Result<Option<Size>> {
        self.attempt(|space| {
            if !space.is_one_to_one()? {
                return Ok(None);
            }
            let census = Census::new(&space.entrant.diagrams, space.reachable);
            let mut transitions = BigUint::ZERO;
            for condition in space.transitions()? {
                let condition = space.import(condition);
                transitions += census.count(&mut space.entrant.diagrams, condition)?;
            }
            let deadlocks = space.select(space.reachable, space.behaviour.deadlock)?;
            let finished = space.select(deadlocks, space.behaviour.empty)?;
            let [deadlocks, finished] =
                [deadlocks, finished].map(|set| Census::new(&space.entrant.diagrams, set).total().clone());
            Ok(Some(Size {
                states: census.total().clone(),
                transitions,
                deadlocks,
                finished,
                nodes: census.node_count(),
            }))
        })
    }

    /// The way to one, which is stuck if any is, and what its components wait for.
    pub fn deadlock(&mut self) -> Result<Option<(Vec<Stop>, Vec<String>)>> {
        self.attempt(|space| {
            let deadlocks = space.select(space.reachable, space.behaviour.deadlock)?;
            let finished = space.select(deadlocks, space.behaviour.empty)?;
            let stuck = space.entrant.diagrams.forest.difference(deadlocks, finished);
            let Some(goal) = [stuck, finished].into_iter().find(|&set| set != Set::EMPTY) else { return Ok(None) };
            let way = space.way(space.entrant.start, goal)?;
            let (stops, last) = space.narrate(way);
            Ok(Some((stops, space.valuer.system.waiting(&space.valuer.memory_of(&last)))))
        })
    }

    fn is_one_to_one(&mut self) -> Outcome<bool> {
        let system = self.valuer.system;
        for ((id, _), doubt) in system.doubts().into_iter().zip(self.behaviour.doubts.clone()) {
            let variables = system.flat.locations[id.index()].variables().iter().filter_map(Operand::register);
            let (registers, terms): (Vec<_>, Vec<_>) =
                variables.filter_map(|it| Some((it, self.terms.variable(system.places.get(&it)? + 1)))).unzip();
            let tuple = self.terms.call(self.valuer.function(Function::Tuple), terms);
            let [doubt, tuple] = [doubt, tuple].map(|term| self.import(term));
            let mut memory = self.valuer.memory.clone();
            let diagrams = &mut self.entrant.diagrams;
            let doubtful = diagrams.select(self.reachable, doubt)?;
            for &tuple in diagrams.values_in(doubtful, Term::TRUE, tuple)?.iter().filter(|_| doubtful != Set::EMPTY) {
                let values = self.valuer.tuple(diagrams.terms.value(tuple).expect("it is a constant"));
                registers
                    .iter()
                    .zip(values)
                    .for_each(|(&register, value)| self.valuer.write(&mut memory, register, value));
                self.monitor.check()?;
                if !system.is_distinct(id, &memory)? {
                    return Ok(false);
                }
            }
        }
        Ok(system.is_one_to_one)
    }

    /// Conditions, of which as many hold in a state as it has transitions.
    fn transitions(&mut self) -> Result<Vec<Term>> {
        let terms = &mut self.terms;
        let is_a_count = |level: Level| self.valuer.system.slots[level as usize - 1].kind == Type::Count;
        let mut groups = InternMap::<(Pace, &str), Vec<Arrow>>::default();
        let mut tosses = Vec::new();
        for of_move in &self.behaviour.moves {
            if self.is_closed && matches!(of_move.pace, Pace::Immediate(_)) {
                tosses.push(of_move.taken);
                continue;
            }
            let is_spread = of_move.pace == Pace::Untimed && of_move.outcomes.iter().any(|it| it.chance.is_some());
            for outcomes in of_move.outcomes.chunks(if is_spread { of_move.outcomes.len() } else { 1 }) {
                let mut change = |(&level, &value): (&Level, &Term)| {
                    let (offset, rest) = terms.offset(value);
                    (rest == terms.variable(level)).then_some((level, offset.to_bits()))
                };
                let counts = outcomes[0].assignments.iter().filter(|it| is_a_count(*it.0));
                let signature = counts.map(&mut change).collect::<Option<_>>().filter(|_| !is_spread);
                groups.entry((of_move.pace, &of_move.stem)).or_default().push(Arrow { of_move, outcomes, signature });
            }
        }
        let no_toss = terms.none(tosses);
        let mut conditions = vec![terms.not(no_toss)];
        for arrows in groups.values() {
            let mut earlier = BTreeMap::<_, Vec<&Arrow>>::new();
            for (place, arrow) in arrows.iter().enumerate() {
                self.monitor.check()?;
                let rivals: Vec<&Arrow> = match arrow.signature {
                    None => arrows[..place].iter().collect(),
                    Some(_) => {
                        [&None, &arrow.signature].iter().filter_map(|it| earlier.get(it)).flatten().copied().collect()
                    }
                };
                let repeats: Vec<Term> = rivals.into_iter().map(|rival| arrow.repeats(rival, terms)).collect();
                let parts = [terms.none(repeats), arrow.is_possible(terms), arrow.of_move.taken];
                conditions.push(terms.all(parts));
                earlier.entry(&arrow.signature).or_default().push(arrow);
            }
        }
        Ok(conditions)
    }
}

impl Arrow<'_> {
    fn is_possible(&self, terms: &mut Terms) -> Term {
        let none = terms.none(self.outcomes.iter().map(|outcome| outcome.possible));
        terms.not(none)
    }

    /// When the `other` is there too, with the same label and target.
    fn repeats(&self, other: &Self, terms: &mut Terms) -> Term {
        let mut all = terms.compare(Operator::Equal, self.of_move.label, other.of_move.label);
        for outcome in self.outcomes {
            if all == Term::FALSE {
                return all;
            }
            let is_matched = match (self.outcomes, other.outcomes) {
                ([_], [only]) => outcome.meets(only, terms),
                _ => {
                    let [own, others] = [self, other].map(|arrow| arrow.chance_of(outcome, terms));
                    terms.compare(Operator::Equal, own, others)
                }
            };
            let is_matched = if self.outcomes.len() == 1 {
                is_matched
            } else {
                terms.choice(outcome.possible, is_matched, Term::TRUE)
            };
            all = terms.and(is_matched, all);
        }
        terms.and(all, other.of_move.enabled)
    }

    /// The probability of the state that an outcome leads to.
    fn chance_of(&self, target: &MoveOutcome, terms: &mut Terms) -> Term {
        let is_spread = self.outcomes.len() > 1;
        self.outcomes.iter().fold(Term::FALSE, |sum, outcome| {
            let meets = target.meets(outcome, terms);
            let chance = terms.choice(meets, outcome.chance.filter(|_| is_spread).unwrap_or(Term::TRUE), Term::FALSE);
            terms.add(sum, chance)
        })
    }
}

impl MoveOutcome {
    /// When the `other` is possible, and leads to the same state.
    fn meets(&self, other: &Self, terms: &mut Terms) -> Term {
        let mut all = other.possible;
        for &level in
            self.assignments.keys().chain(other.assignments.keys().filter(|it| !self.assignments.contains_key(it)))
        {
            let [a, b] =
                [self, other].map(|it| it.assignments.get(&level).copied().unwrap_or_else(|| terms.variable(level)));
            let is_equal = if a == b { Term::TRUE } else { terms.compare(Operator::Equal, a, b) };
            all = terms.and(is_equal, all);
            if all == Term::FALSE {
                break;
            }
        }
        all
    }
}
