//! The quotient as a graph in which every relation is strong bisimilarity, unfolded as far from the start as needed.

use rustc_hash::FxHashSet;

use super::{Allowance, Context, Which, has_tau};
use crate::bisim::Equivalence;
use crate::bisim::pair::Root;
use crate::bisim::partition::Node;
use crate::interner::InternMap;
use crate::lts::{ActionId, LabelId, StateId, Target, Timing, Transition};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    Start(Which),
    /// A start that has to answer first `tau` steps.
    Root(Root),
    State(StateId),
    /// The rates and observables of a state.
    Waiting(StateId),
    /// The target of an action, in a system where that can be a distribution.
    Outcome(Target),
}

/// Unless the relation is `strong`, any silent steps come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Action(ActionId),
    /// To a state that lets time pass, where the relation can tell that it does.
    Settle,
    /// A `tau` to a distribution over classes.
    Toss,
    /// No more than silent steps.
    Silent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Move {
    pub kind: Kind,
    /// The state just before the last step, which only `branching` looks at.
    pub before: Option<Node>,
    pub after: Node,
}

#[derive(Clone, Copy)]
pub struct Weight {
    pub action: ActionId,
    pub target: Node,
    pub amount: f64,
}

pub struct Vertex {
    pub place: Place,
    pub moves: Vec<Move>,
    /// Rates or probabilities.
    pub weights: Vec<Weight>,
}

pub const STARTS: [Node; 2] = [Node(0), Node(1)];

pub struct Game<'a> {
    pub context: &'a Context<'a>,
    pub vertices: InternMap<Place, Vertex>,
    /// The vertices before this one have their moves.
    unfolded: usize,
    pub depth: u32,
}

impl<'a> Game<'a> {
    pub fn new(context: &'a Context) -> Self {
        let mut game = Self { context, vertices: InternMap::default(), unfolded: 0, depth: 0 };
        game.node(Place::Start(Which::Left));
        game.node(Place::Start(Which::Right));
        game
    }

    pub fn is_complete(&self) -> bool {
        self.unfolded == self.vertices.len()
    }

    /// Unfolds the vertices that are one step further from the start.
    pub fn deepen(&mut self, allowance: &mut Allowance) -> Option<()> {
        for index in self.unfolded..self.vertices.len() {
            let place = self.vertices[index].place;
            let mut moves = self.moves(place, allowance)?;
            moves.sort_unstable();
            moves.dedup();
            let weights = self.weights(place);
            allowance.spend(16 + 4 * weights.len())?;
            self.vertices[index] = Vertex { place, moves, weights };
            self.unfolded += 1;
        }
        self.depth += 1;
        Some(())
    }

    fn node(&mut self, place: Place) -> Node {
        let entry = self.vertices.entry(place);
        let node = Node::new(entry.index());
        entry.or_insert_with(|| Vertex { place, moves: Vec::new(), weights: Vec::new() });
        node
    }

    fn outcome(&mut self, target: Target) -> Node {
        match target.state() {
            Some(state) if !self.context.quotient.is_probabilistic() => self.node(Place::State(state)),
            _ => self.node(Place::Outcome(target)),
        }
    }

    fn weights(&mut self, place: Place) -> Vec<Weight> {
        let (context, lts) = (self.context, self.context.quotient);
        let mut weight = |action, place, amount| Weight { action, target: self.node(place), amount };
        match place {
            Place::Start(side) => {
                let (pair, reduced) = (&context.comparison.pair, &context.comparison.reduced);
                let place = |state: StateId| match context.only_roots_differ() {
                    true => Place::Root(pair.root(state, reduced, Equivalence::Congruence)),
                    false => Place::State(reduced.class_of[state.index()]),
                };
                pair.lts.support(pair.starts[side as usize]).map(|(s, p)| weight(ActionId::TAU, place(s), p)).collect()
            }
            Place::Outcome(target) => {
                lts.support(target).map(|(s, p)| weight(ActionId::TAU, Place::State(s), p)).collect()
            }
            Place::Waiting(state) => {
                let rate = |step: &Transition| {
                    let Timing::Rate(rate) = lts.labels[step.label].timing else { return None };
                    Some(weight(lts.labels[step.label].action, Place::State(step.target.state()?), rate))
                };
                lts.outgoing(state).iter().filter_map(rate).collect()
            }
            Place::Root(_) | Place::State(_) => Vec::new(),
        }
    }

    fn moves(&mut self, place: Place, allowance: &mut Allowance) -> Option<Vec<Move>> {
        let (Place::State(start) | Place::Root((start, _))) = place else { return Some(Vec::new()) };
        let (lts, relation) = (self.context.quotient, self.context.comparison.options.relation);
        let is_weak = matches!(relation, Equivalence::Weak | Equivalence::Congruence);
        let mut moves = Vec::new();
        for state in self.silently(start, allowance)? {
            let before = (relation == Equivalence::Branching).then(|| self.node(Place::State(state)));
            if self.settles(state) {
                moves.push(Move { kind: Kind::Settle, before: None, after: self.node(Place::Waiting(state)) });
            }
            if self.context.abstracts {
                moves.push(Move { kind: Kind::Silent, before, after: self.node(Place::State(state)) });
            }
            if matches!(place, Place::Root((_, stutters)) if stutters || state != start) {
                moves.push(Move { kind: Kind::Action(ActionId::TAU), before, after: self.outcome(state.into()) });
            }
            for step in lts.outgoing(state).iter().filter(|step| lts.labels[step.label].timing.is_immediate()) {
                let (kind, is_tau) = (Kind::Action(lts.labels[step.label].action), step.label == LabelId::TAU);
                match step.target.state() {
                    Some(next) if is_tau && self.context.abstracts => {
                        moves.push(Move { kind: Kind::Silent, before, after: self.node(Place::State(next)) });
                    }
                    Some(next) if is_weak => {
                        let ends = self.silently(next, allowance)?;
                        moves.extend(ends.into_iter().map(|end| Move {
                            kind,
                            before,
                            after: self.outcome(end.into()),
                        }));
                    }
                    None if is_tau && self.context.abstracts => {
                        let after = self.outcome(step.target);
                        moves.push(Move { kind: Kind::Toss, before, after });
                        moves.extend(matches!(place, Place::Root(_)).then_some(Move { kind, before, after }));
                    }
                    _ => moves.push(Move { kind, before, after: self.outcome(step.target) }),
                }
            }
        }
        Some(moves)
    }

    fn settles(&self, state: StateId) -> bool {
        let lts = self.context.quotient;
        match &self.context.observed {
            _ if self.context.timelock => !has_tau(lts, state),
            Some(observed) => observed.of(state).is_some(),
            None => lts.outgoing(state).iter().any(|step| !lts.labels[step.label].timing.is_immediate()),
        }
    }

    fn silently(&self, start: StateId, allowance: &mut Allowance) -> Option<Vec<StateId>> {
        let (mut states, mut seen, mut next) = (vec![start], FxHashSet::default(), 0);
        while let Some(&state) = states.get(next) {
            next += 1;
            let steps = self.context.quotient.outgoing(state);
            allowance.spend(4 + steps.len())?;
            let silent = steps.iter().filter(|step| self.context.abstracts && step.label == LabelId::TAU);
            states.extend(silent.filter_map(|step| step.target.state()).filter(|&s| s != start && seen.insert(s)));
        }
        Some(states)
    }
}
