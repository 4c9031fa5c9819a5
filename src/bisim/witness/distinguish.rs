//! A formula of least depth that holds of one vertex and not of another.
//!
//! The construction is Cleaveland's ("On automatically explaining bisimulation inequivalence"), taken round by round as
//! in Martens and Groote ("Computing minimal distinguishing Hennessy-Milner formulas is NP-hard, but variants are
//! tractable"). A conjunct is added only for an answer that the earlier ones let through, and equal parts are shared.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::game::{Game, GameMove, GamePosition, MoveKind, STARTS, Weight};
use super::levels::RefinementRounds;
use super::{ModalFormula, SearchAllowance, Which, WitnessContext, formula};
use crate::bisim::partition::{BlockId, Node};
use crate::bisim::tolerance::agree;
use crate::interner::Interner;
use crate::limits;
use crate::lts::{ActionId, ObservationId, accurate_sum};

/// A formula about vertices. Its parts are places in a list of claims.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum VertexFormula {
    All(Vec<usize>),
    Not(usize),
    Can {
        kind: MoveKind,
        before: usize,
        after: usize,
    },
    /// The rate of an action, or with None the probability, into `target` is at least the first of two amounts (as
    /// bits). The second is what the other vertex had.
    AtLeast {
        action: Option<ActionId>,
        target: usize,
        amounts: [u64; 2],
    },
    Shows {
        column: usize,
        row: ObservationId,
    },
}

pub const TRUE: usize = 0;

struct Distinguisher<'a, 'm> {
    game: &'a Game<'a>,
    levels: RefinementRounds,
    allowance: &'a mut SearchAllowance<'m>,
    claims: Interner<VertexFormula>,
    known: FxHashMap<[BlockId; 2], usize>,
    /// For each claim, how deeply its modalities nest. It cannot tell apart the vertices of a block of that round.
    depths: Vec<u32>,
    truths: FxHashMap<(usize, BlockId), bool>,
}

/// The side on which the last formula holds, and the formulas.
pub fn search(context: &WitnessContext, allowance: &mut SearchAllowance) -> Option<(Which, Vec<ModalFormula>)> {
    let mut game = Game::new(context);
    let levels = loop {
        for _ in 0..1 + game.depth / 2 {
            game.deepen(allowance)?;
        }
        match RefinementRounds::new(&game, allowance)? {
            levels if levels.starts_differ() => break levels,
            _ if game.is_complete() => return None,
            _ => {}
        }
    };
    let mut search = Distinguisher {
        game: &game,
        levels,
        allowance,
        claims: Interner::default(),
        known: FxHashMap::default(),
        depths: Vec::new(),
        truths: FxHashMap::default(),
    };
    search.intern(VertexFormula::All(Vec::new()));
    let root = search.distinguish(STARTS[0], STARTS[1])?;
    let is_certain = STARTS.iter().all(|start| game.vertices[start.index()].weights.len() == 1);
    let (side, root) = match search.claims[root] {
        VertexFormula::AtLeast { target, .. } if is_certain => match search.claims[target] {
            VertexFormula::Not(inner) => (Which::Right, inner),
            _ => (Which::Left, target),
        },
        _ => (Which::Left, root),
    };
    Some((side, formula::lower(&search.claims, root, context)))
}

impl Distinguisher<'_, '_> {
    fn intern(&mut self, claim: VertexFormula) -> usize {
        let (number, is_new) = self.claims.insert_full(claim);
        if is_new {
            self.depths.push(match self.claims[number] {
                VertexFormula::All(ref parts) => parts.iter().map(|&part| self.depths[part]).max().unwrap_or(0),
                VertexFormula::Not(inner) => self.depths[inner],
                VertexFormula::Can { before, after, .. } => 1 + self.depths[before].max(self.depths[after]),
                VertexFormula::AtLeast { target, .. } => 1 + self.depths[target],
                VertexFormula::Shows { .. } => 1,
            });
        }
        number
    }

    fn all(&mut self, parts: Vec<usize>) -> usize {
        if let [only] = parts[..] { only } else { self.intern(VertexFormula::All(parts)) }
    }

    fn distinguish(&mut self, yes: Node, no: Node) -> Option<usize> {
        let round = self.levels.parting(yes, no)?;
        let key = [yes, no].map(|node| self.levels.block_after(round, node));
        if let Some(&claim) = self.known.get(&key) {
            return Some(claim);
        }
        let vertices = [yes, no].map(|node| &self.game.vertices[node.index()]);
        self.allowance.spend(16 + vertices.iter().map(|v| 4 * (v.moves.len() + v.weights.len())).sum::<usize>())?;
        let claim = limits::deeper(|| match vertices[0].place {
            GamePosition::State(_) | GamePosition::Root(_) => self.by_moves(yes, no, round - 1),
            _ => self.by_observables(yes, no).or_else(|| self.by_weights(yes, no, round - 1)),
        })?;
        self.known.insert(key, claim);
        Some(claim)
    }

    /// A move of `mover` that `other` cannot answer within the blocks of `round`, with the number of ways to try.
    fn unanswered(&self, mover: Node, other: Node, round: u32) -> Option<(usize, GameMove)> {
        let block = |node| self.levels.block_after(round, node);
        let outline = |step: &GameMove| (step.kind, step.before.map(block), block(step.after));
        let answers = &self.game.vertices[other.index()].moves;
        let outlines: FxHashSet<_> = answers.iter().map(outline).collect();
        let ways = |kind| answers.partition_point(|m| m.kind <= kind) - answers.partition_point(|m| m.kind < kind);
        let moves = self.game.vertices[mover.index()].moves.iter();
        moves.filter(|step| !outlines.contains(&outline(step))).map(|&step| (ways(step.kind), step)).min()
    }

    fn by_moves(&mut self, yes: Node, no: Node, round: u32) -> Option<usize> {
        match (self.unanswered(yes, no, round), self.unanswered(no, yes, round)) {
            (Some((ways, step)), other) if other.is_none_or(|other| ways <= other.0) => self.can(step, no, round),
            (_, other) => self.can(other?.1, yes, round).map(|claim| self.intern(VertexFormula::Not(claim))),
        }
    }

    fn can(&mut self, step: GameMove, other: Node, round: u32) -> Option<usize> {
        let mut answers: Vec<GameMove> = self.game.vertices[other.index()].moves.clone();
        answers.retain(|answer| answer.kind == step.kind);
        // What tells the most similar answer apart tends to do for the others too.
        answers.sort_by_cached_key(|answer| self.levels.parting(step.after, answer.after).unwrap_or(u32::MAX));
        let mut before = Vec::new();
        let mut after = Vec::new();
        for answer in answers.into_iter().rev() {
            if self.all_hold(&after, answer.after)? && self.all_hold(&before, answer.before.unwrap_or(other))? {
                match self.levels.parting(step.after, answer.after) {
                    Some(parted) if parted <= round => after.push(self.distinguish(step.after, answer.after)?),
                    _ => before.push(self.distinguish(step.before?, answer.before?)?),
                }
            }
        }
        let before = self.all(before);
        let after = self.all(after);
        Some(self.intern(VertexFormula::Can { kind: step.kind, before, after }))
    }

    fn observation(&self, node: Node) -> Option<ObservationId> {
        let GamePosition::Waiting(state) = self.game.vertices[node.index()].place else { return None };
        self.game.context.observed.as_ref()?.of(state)
    }

    fn by_observables(&mut self, yes: Node, no: Node) -> Option<usize> {
        let observed = self.game.context.observed.as_ref()?;
        match (self.observation(yes), self.observation(no)) {
            (Some(row), other) => {
                let mut columns = 0..self.game.context.quotient.observations.names.len();
                let column =
                    columns.find(|&column| other.is_none_or(|other| !observed.agree_in(column, row, other)))?;
                Some(self.intern(VertexFormula::Shows { column, row }))
            }
            (None, row) => {
                let shows = self.intern(VertexFormula::Shows { column: 0, row: row? });
                Some(self.intern(VertexFormula::Not(shows)))
            }
        }
    }

    fn by_weights(&mut self, yes: Node, no: Node, round: u32) -> Option<usize> {
        let mut columns = BTreeMap::new();
        for (index, node) in [yes, no].into_iter().enumerate() {
            for &weight in &self.game.vertices[node.index()].weights {
                let key = (weight.action, self.levels.block_after(round, weight.target));
                columns.entry(key).or_insert((weight, [Vec::new(), Vec::new()])).1[index].push(weight.amount);
            }
        }
        let totals = columns.into_values().map(|(weight, terms)| (weight, terms.map(|t| accurate_sum(t.into_iter()))));
        let (sample, [own, other]) = totals.filter(|(_, [a, b])| !agree(*a, *b)).min_by_key(|(_, [a, b])| a < b)?;
        if own > other {
            return self.at_least(yes, no, sample, round);
        }
        self.at_least(no, yes, sample, round).map(|claim| self.intern(VertexFormula::Not(claim)))
    }

    /// `more` has more weight than `less` into the block of `sample`. Describes no more of that block than it takes.
    fn at_least(&mut self, more: Node, less: Node, sample: Weight, round: u32) -> Option<usize> {
        let mut left = [more, less].map(|node| self.game.vertices[node.index()].weights.clone());
        left.iter_mut().for_each(|weights| weights.retain(|weight| weight.action == sample.action));
        let mut parts = Vec::new();
        loop {
            let [own, other] = [0, 1].map(|index| accurate_sum(left[index].iter().map(|weight| weight.amount)));
            if own > other && !agree(own, other) {
                let is_rate = matches!(self.game.vertices[more.index()].place, GamePosition::Waiting(_));
                let target = self.all(parts);
                let amounts = [own, other].map(f64::to_bits);
                return Some(self.intern(VertexFormula::AtLeast {
                    action: is_rate.then_some(sample.action),
                    target,
                    amounts,
                }));
            }
            let is_outside = |w: &&Weight| self.levels.parting(sample.target, w.target).is_some_and(|k| k <= round);
            let part = self.distinguish(sample.target, left[1].iter().find(is_outside)?.target)?;
            parts.push(part);
            for weights in &mut left {
                *weights = self.weights_into(part, std::mem::take(weights))?;
            }
        }
    }

    fn weights_into(&mut self, claim: usize, weights: Vec<Weight>) -> Option<Vec<Weight>> {
        let mut kept = Vec::new();
        for weight in weights {
            kept.extend(self.holds(claim, weight.target)?.then_some(weight));
        }
        Some(kept)
    }

    fn all_hold(&mut self, claims: &[usize], node: Node) -> Option<bool> {
        for &claim in claims {
            if !self.holds(claim, node)? {
                return Some(false);
            }
        }
        Some(true)
    }

    fn holds(&mut self, claim: usize, node: Node) -> Option<bool> {
        self.allowance.spend(2)?;
        let key = (claim, self.levels.block_after(self.depths[claim], node));
        if let Some(&truth) = self.truths.get(&key) {
            return Some(truth);
        }
        let truth = limits::deeper(|| self.evaluate(claim, node))?;
        self.truths.insert(key, truth);
        Some(truth)
    }

    fn evaluate(&mut self, claim: usize, node: Node) -> Option<bool> {
        let vertex = &self.game.vertices[node.index()];
        self.allowance.spend(8 + vertex.moves.len() + vertex.weights.len())?;
        Some(match self.claims[claim].clone() {
            VertexFormula::All(parts) => self.all_hold(&parts, node)?,
            VertexFormula::Not(inner) => !self.holds(inner, node)?,
            VertexFormula::Can { kind, before, after } => {
                for step in vertex.moves.iter().filter(|step| step.kind == kind) {
                    if self.holds(after, step.after)? && self.holds(before, step.before.unwrap_or(node))? {
                        return Some(true);
                    }
                }
                false
            }
            VertexFormula::AtLeast { action, target, amounts } => {
                let weights =
                    vertex.weights.iter().filter(|weight| action.is_none_or(|action| action == weight.action));
                let weights = self.weights_into(target, weights.copied().collect())?;
                let total = accurate_sum(weights.iter().map(|w| w.amount));
                let bound = f64::from_bits(amounts[0]);
                total > bound || agree(total, bound)
            }
            VertexFormula::Shows { column, row } => {
                let observed = self.game.context.observed.as_ref()?;
                self.observation(node).is_some_and(|own| observed.agree_in(column, own, row))
            }
        })
    }
}
