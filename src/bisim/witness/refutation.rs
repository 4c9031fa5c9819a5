//! A formula without negation that shows why one state does not simulate another.
//!
//! A pair was refuted by a step to which every answer needed a pair that had been refuted before. The formula is that
//! step, followed by the formulas of all those pairs (Cleaveland, 1990). For distributions it speaks of the probability
//! of the states that no weight function can spread (Parma and Segala, 2007).

use rustc_hash::FxHashMap;

use super::formula::FormulaId;
use super::trace::close;
use super::{ModalFormula, SearchAllowance, action_name};
use crate::bisim::pairs::{PairGame, Weighted, unmet};
use crate::bisim::tolerance::EQUAL;
use crate::limits;
use crate::lts::{LabelId, Lts, StateId, Transition, accurate_sum};

type Spread = Vec<(StateId, f64)>;

/// The last node holds of the first of the `starts`, and not of the second.
pub fn formula(
    game: &PairGame,
    lts: &Lts,
    starts: &[Spread; 2],
    abstracts: bool,
    allowance: SearchAllowance,
) -> Option<Vec<ModalFormula>> {
    let mut builder = Refutation {
        game,
        lts,
        abstracts,
        allowance,
        nodes: Vec::new(),
        ids: FxHashMap::default(),
        done: FxHashMap::default(),
        truths: FxHashMap::default(),
    };
    let root = builder.of_spreads(&starts[0], &starts[1], u32::MAX)?;
    builder.nodes.truncate(root + 1);
    Some(builder.nodes)
}

struct Refutation<'a> {
    game: &'a PairGame<'a>,
    lts: &'a Lts,
    abstracts: bool,
    allowance: SearchAllowance<'a>,
    nodes: Vec<ModalFormula>,
    /// By the text of a node, so that equal ones are shared.
    ids: FxHashMap<String, FormulaId>,
    done: FxHashMap<[StateId; 2], FormulaId>,
    truths: FxHashMap<(FormulaId, StateId), bool>,
}

impl Refutation<'_> {
    fn node(&mut self, node: ModalFormula) -> FormulaId {
        *self.ids.entry(format!("{node:?}")).or_insert_with(|| {
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }

    fn joined(&mut self, mut parts: Vec<FormulaId>, join: fn(Vec<FormulaId>) -> ModalFormula) -> FormulaId {
        parts.sort_unstable();
        parts.dedup();
        match parts[..] {
            [] => self.node(ModalFormula::True),
            [only] => only,
            _ => self.node(join(parts)),
        }
    }

    fn is_refuted(&self, leader: StateId, follower: StateId, before: u32) -> bool {
        self.game.refutation(leader, follower).is_some_and(|order| order < before)
    }

    /// Some of the leader's outcomes that the pairs refuted `before` keep from being spread over the follower's.
    fn unmet(&self, leader: &Spread, follower: &Spread, before: u32) -> Option<Vec<usize>> {
        let partners = |own: &(StateId, f64)| {
            (0..follower.len()).filter(|&it| !self.is_refuted(own.0, follower[it].0, before)).collect()
        };
        let related: Vec<Vec<usize>> = leader.iter().map(partners).collect();
        let [left, right] = [leader, follower].map(|spread| spread.iter().map(|it| it.1).collect::<Vec<_>>());
        unmet(&Weighted { left: &left, right: &right, related: &related })
    }

    fn of_spreads(&mut self, leader: &Spread, follower: &Spread, before: u32) -> Option<FormulaId> {
        if let ([(own, _)], [(other, _)]) = (&leader[..], &follower[..]) {
            return self.of_states(*own, *other);
        }
        let heavy: Spread = self.unmet(leader, follower, before)?.into_iter().map(|place| leader[place]).collect();
        let is_apart = |it: &(StateId, f64)| heavy.iter().all(|own| self.is_refuted(own.0, it.0, before));
        let apart: Spread = follower.iter().copied().filter(is_apart).collect();
        let mut cases = Vec::new();
        for &(own, _) in &heavy {
            let parts = apart.iter().map(|&(other, _)| self.of_states(own, other)).collect::<Option<_>>()?;
            cases.push(self.joined(parts, |of| ModalFormula::And { of }));
        }
        let of = self.joined(cases, |of| ModalFormula::Or { of });
        let [at_least, against] = [leader, follower].map(|spread| self.chance(of, spread));
        Some(self.node(ModalFormula::Chance { of, at_least, against }))
    }

    fn chance(&mut self, formula: FormulaId, spread: &[(StateId, f64)]) -> f64 {
        accurate_sum(
            spread.iter().filter(|it| self.holds(formula, it.0)).map(|it| it.1).collect::<Vec<_>>().into_iter(),
        )
    }

    /// Only the strong relation has chance, so its steps are all that such a formula has.
    fn holds(&mut self, formula: FormulaId, state: StateId) -> bool {
        if let Some(&known) = self.truths.get(&(formula, state)) {
            return known;
        }
        let lts = self.lts;
        let truth = limits::deeper(|| match self.nodes[formula].clone() {
            ModalFormula::True => true,
            ModalFormula::Or { of } => of.iter().any(|&part| self.holds(part, state)),
            ModalFormula::Step { action, then } => (lts.outgoing(state).iter())
                .filter(|step| action_name(lts, lts.labels[step.label].action) == action)
                .any(|step| self.holds_of_all(then, &lts.support(step.target).collect::<Spread>())),
            ModalFormula::And { .. } | ModalFormula::Chance { .. } => self.holds_of_all(formula, &[(state, 1.0)]),
            _ => unreachable!("a refutation of strong simulation has no other operator"),
        });
        *self.truths.entry((formula, state)).or_insert(truth)
    }

    fn holds_of_all(&mut self, formula: FormulaId, spread: &[(StateId, f64)]) -> bool {
        match self.nodes[formula].clone() {
            ModalFormula::And { of } => of.iter().all(|&part| self.holds_of_all(part, spread)),
            ModalFormula::Chance { of, at_least, .. } => self.chance(of, spread) >= at_least * (1.0 - EQUAL),
            _ => spread.iter().all(|it| self.holds(formula, it.0)),
        }
    }

    fn of_states(&mut self, leader: StateId, follower: StateId) -> Option<FormulaId> {
        if let Some(&known) = self.done.get(&[leader, follower]) {
            return Some(known);
        }
        let id = limits::deeper(|| self.explain(leader, follower))?;
        Some(*self.done.entry([leader, follower]).or_insert(id))
    }

    fn explain(&mut self, leader: StateId, follower: StateId) -> Option<FormulaId> {
        let lts = self.lts;
        let order = self.game.refutation(leader, follower)?;
        let reached = close(lts, vec![follower], self.abstracts, &mut self.allowance)?;
        let is_silent = |step: &Transition| self.abstracts && step.label == LabelId::TAU;
        let answers = |step: &Transition| -> Vec<Spread> {
            if is_silent(step) {
                return vec![vec![(follower, 1.0)]];
            }
            let steps = reached.iter().flat_map(|&state| lts.outgoing(state)).filter(|other| other.label == step.label);
            steps.map(|other| lts.support(other.target).collect()).collect()
        };
        let challenges =
            lts.outgoing(leader).iter().map(|step| (step, lts.support(step.target).collect::<Spread>(), answers(step)));
        let won =
            challenges.filter(|(_, target, answers)| answers.iter().all(|it| self.unmet(target, it, order).is_some()));
        let (step, target, answers) = won.min_by_key(|(.., answers)| answers.len())?;
        let is_silent = is_silent(step);
        self.allowance.spend(16 * lts.outgoing(leader).len() * (reached.len() + answers.len()))?;
        let parts = answers.iter().map(|answer| self.of_spreads(&target, answer, order)).collect::<Option<_>>()?;
        let then = self.joined(parts, |of| ModalFormula::And { of });
        let action = action_name(lts, lts.labels[step.label].action);
        Some(match self.abstracts {
            true if is_silent => then,
            true => self.node(ModalFormula::WeakStep { action, then }),
            false => self.node(ModalFormula::Step { action, then }),
        })
    }
}
