//! The quotient as a graph in which every relation is strong bisimilarity, unfolded as far from the start as needed.

use rustc_hash::FxHashSet;

use super::{SearchAllowance, Which, WitnessContext, has_tau};
use crate::bisim::Equivalence;
use crate::bisim::pair::Root;
use crate::bisim::partition::Node;
use crate::interner::InternMap;
use crate::lts::{ActionId, LabelId, StateId, Target, Timing, Transition};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum GamePosition {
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
pub enum MoveKind {
    Action(ActionId),
    /// To a state that lets time pass, where the relation can tell that it does.
    Settle,
    /// A `tau` to a distribution over classes.
    Toss,
    /// No more than silent steps.
    Silent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GameMove {
    pub kind: MoveKind,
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
    pub place: GamePosition,
    pub moves: Vec<GameMove>,
    /// Rates or probabilities.
    pub weights: Vec<Weight>,
}

pub const STARTS: [Node; 2] = [Node(0), Node(1)];

pub struct Game<'a> {
    pub context: &'a WitnessContext<'a>,
    pub vertices: InternMap<GamePosition, Vertex>,
    /// The vertices before this one have their moves.
    unfolded: usize,
    pub depth: u32,
}

impl<'a> Game<'a> {
    pub fn new(context: &'a WitnessContext) -> Self {
        let mut game = Self { context, vertices: InternMap::default(), unfolded: 0, depth: 0 };
        game.node(GamePosition::Start(Which::Left));
        game.node(GamePosition::Start(Which::Right));
        game
    }

    pub fn is_complete(&self) -> bool {
        self.unfolded == self.vertices.len()
    }

    /// Unfolds the vertices that are one step further from the start.
    pub fn deepen(&mut self, allowance: &mut SearchAllowance) -> Option<()> {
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

    fn node(&mut self, place: GamePosition) -> Node {
        let entry = self.vertices.entry(place);
        let node = Node::new(entry.index());
        entry.or_insert_with(|| Vertex { place, moves: Vec::new(), weights: Vec::new() });
        node
    }

    fn outcome(&mut self, target: Target) -> Node {
        match target.state() {
            Some(state) if !self.context.quotient.is_probabilistic() => self.node(GamePosition::State(state)),
            _ => self.node(GamePosition::Outcome(target)),
        }
    }

    fn weights(&mut self, place: GamePosition) -> Vec<Weight> {
        let context = self.context;
        let lts = self.context.quotient;
        let mut weight = |action, place, amount| Weight { action, target: self.node(place), amount };
        match place {
            GamePosition::Start(side) => {
                let pair = &context.comparison.pair;
                let reduced = &context.comparison.reduced;
                let place = |state: StateId| match context.only_roots_differ() {
                    true => GamePosition::Root(pair.root(state, reduced, Equivalence::Congruence)),
                    false => GamePosition::State(reduced.class_of[state.index()]),
                };
                pair.lts.support(pair.starts[side as usize]).map(|(s, p)| weight(ActionId::TAU, place(s), p)).collect()
            }
            GamePosition::Outcome(target) => {
                lts.support(target).map(|(s, p)| weight(ActionId::TAU, GamePosition::State(s), p)).collect()
            }
            GamePosition::Waiting(state) => {
                let rate = |step: &Transition| {
                    let Timing::Rate(rate) = lts.labels[step.label].timing else { return None };
                    Some(weight(lts.labels[step.label].action, GamePosition::State(step.target.state()?), rate))
                };
                lts.outgoing(state).iter().filter_map(rate).collect()
            }
            GamePosition::Root(_) | GamePosition::State(_) => Vec::new(),
        }
    }

    fn moves(&mut self, place: GamePosition, allowance: &mut SearchAllowance) -> Option<Vec<GameMove>> {
        let (GamePosition::State(start) | GamePosition::Root((start, _))) = place else { return Some(Vec::new()) };
        let lts = self.context.quotient;
        let relation = self.context.comparison.options.relation;
        let is_weak = matches!(relation, Equivalence::Weak | Equivalence::Congruence);
        let mut moves = Vec::new();
        for state in self.silently(start, allowance)? {
            let before = (relation == Equivalence::Branching).then(|| self.node(GamePosition::State(state)));
            if self.settles(state) {
                moves.push(GameMove {
                    kind: MoveKind::Settle,
                    before: None,
                    after: self.node(GamePosition::Waiting(state)),
                });
            }
            if self.context.abstracts {
                moves.push(GameMove { kind: MoveKind::Silent, before, after: self.node(GamePosition::State(state)) });
            }
            if matches!(place, GamePosition::Root((_, stutters)) if stutters || state != start) {
                moves.push(GameMove {
                    kind: MoveKind::Action(ActionId::TAU),
                    before,
                    after: self.outcome(state.into()),
                });
            }
            for step in lts.outgoing(state).iter().filter(|step| lts.labels[step.label].timing.is_immediate()) {
                let kind = MoveKind::Action(lts.labels[step.label].action);
                let is_tau = step.label == LabelId::TAU;
                match step.target.state() {
                    Some(next) if is_tau && self.context.abstracts => {
                        moves.push(GameMove {
                            kind: MoveKind::Silent,
                            before,
                            after: self.node(GamePosition::State(next)),
                        });
                    }
                    Some(next) if is_weak => {
                        let ends = self.silently(next, allowance)?;
                        moves.extend(ends.into_iter().map(|end| GameMove {
                            kind,
                            before,
                            after: self.outcome(end.into()),
                        }));
                    }
                    None if is_tau && self.context.abstracts => {
                        let after = self.outcome(step.target);
                        moves.push(GameMove { kind: MoveKind::Toss, before, after });
                        moves.extend(matches!(place, GamePosition::Root(_)).then_some(GameMove {
                            kind,
                            before,
                            after,
                        }));
                    }
                    _ => moves.push(GameMove { kind, before, after: self.outcome(step.target) }),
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

    fn silently(&self, start: StateId, allowance: &mut SearchAllowance) -> Option<Vec<StateId>> {
        let mut states = vec![start];
        let mut seen = FxHashSet::default();
        let mut next = 0;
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
