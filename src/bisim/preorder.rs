//! Trace inclusion and simulation between two systems, in one direction or in both.

use std::cell::OnceCell;

use super::pair::DisjointUnion;
use super::pairs::PairGame;
use super::quotient::{Reduced, reduce};
use super::traces::{Bounds, Position, Subsets, lost_path};
use super::witness::{self, Which};
use super::{Equivalence, Options, Question, Side, Witness, refuse_chance};
use crate::diagnostic::{ErrorKind, Result};
use crate::lts::nominal::Automaton;
use crate::lts::{LabelId, Lts, StateId};
use crate::monitor::Monitor;

/// The first side that is not followed by the other, and why. There is none if the relation holds.
pub fn difference(
    systems: [&Lts; 2],
    question: &Question,
    sides: [Side; 2],
    monitor: &dyn Monitor,
) -> Result<Option<(Which, Witness)>> {
    systems.iter().try_for_each(|lts| refuse_chance(lts, question.options.relation))?;
    let pair = DisjointUnion::new(systems, false)?;
    let search = PreorderSearch { pair, question, reduced: OnceCell::new(), sides, monitor };
    match search.unfollowed(Which::Left)? {
        None if !question.refines => Ok(search.unfollowed(Which::Right)?.map(|witness| (Which::Right, witness))),
        found => Ok(found.map(|witness| (Which::Left, witness))),
    }
}

struct PreorderSearch<'a> {
    pair: DisjointUnion,
    question: &'a Question,
    /// Both sides, by a bisimilarity that implies the relation.
    reduced: OnceCell<Reduced>,
    sides: [Side<'a>; 2],
    monitor: &'a dyn Monitor,
}

impl PreorderSearch<'_> {
    fn relation(&self) -> Equivalence {
        self.question.options.relation
    }

    fn reduced(&self) -> Result<&Reduced> {
        if let Some(reduced) = self.reduced.get() {
            return Ok(reduced);
        }
        let options = Options { relation: self.relation().reduction(), ..Options::default() };
        let reduced = reduce(&self.pair.lts, &options, self.monitor)?;
        Ok(self.reduced.get_or_init(|| reduced))
    }

    /// Where the `leader` starts and where the other side does, as the states with these numbers.
    fn starts(&self, leader: Which, number: impl Fn(StateId) -> StateId) -> [Vec<(StateId, f64)>; 2] {
        let start = |side: Which| {
            self.pair.lts.support(self.pair.starts[side as usize]).map(|(state, p)| (number(state), p)).collect()
        };
        [leader, leader.other()].map(start)
    }

    fn unfollowed(&self, leader: Which) -> Result<Option<Witness>> {
        let as_witness = |path: Vec<LabelId>| {
            witness::of_lost_path(&self.pair, &path, leader, self.relation().abstracts(), self.sides, self.monitor)
        };
        if matches!(self.relation(), Equivalence::Trace | Equivalence::WeakTrace) {
            // Most specifications are close to deterministic, and then one pass is quicker than any reduction.
            let found = match self.lost_path(leader, None, 100_000 + 6 * self.pair.lts.size()) {
                Err(error) if error.kind() == ErrorKind::Limit => {
                    self.lost_path(leader, Some(self.reduced()?), usize::MAX)
                }
                found => found,
            };
            return Ok(found?.map(as_witness));
        }
        let reduced = self.reduced()?;
        let automaton = Automaton::of(&reduced.lts)?;
        let starts = self.starts(leader, |state| reduced.class_of[state.index()]);
        // A trace is easier to read than a formula, and a long one is found much sooner than the game ends.
        let allowance = crate::limits::explanation_work(reduced.lts.size());
        let find_path = |work| {
            (!self.pair.lts.is_probabilistic()).then(|| self.lost_path(leader, Some(reduced), work).ok()).flatten()
        };
        let new_game = || PairGame::new(&automaton, self.question.options, self.question.max_pairs, self.monitor);
        let mut game = new_game();
        game.allowance = allowance / 4;
        let is_followed = match game.decide_starts([&starts[0], &starts[1]]) {
            Err(error) if error.kind() == ErrorKind::Limit => {
                if let Some(Some(path)) = find_path(allowance) {
                    return Ok(Some(as_witness(path)));
                }
                game = new_game();
                game.decide_starts([&starts[0], &starts[1]])?
            }
            verdict => verdict?,
        };
        if is_followed {
            return Ok(None);
        }
        let path = find_path(allowance / 10);
        Ok(Some(path.flatten().map_or_else(
            || {
                witness::of_refutation(
                    &game,
                    &reduced.lts,
                    &starts,
                    leader,
                    self.relation().abstracts(),
                    self.sides,
                    self.monitor,
                )
            },
            as_witness,
        )))
    }

    fn lost_path(&self, leader: Which, reduced: Option<&Reduced>, work: usize) -> Result<Option<Vec<LabelId>>> {
        let lts = reduced.map_or(&self.pair.lts, |reduced| &reduced.lts);
        let [own, others] =
            self.starts(leader, |state| reduced.map_or(state, |reduced| reduced.class_of[state.index()]));
        let mut subsets = Subsets::new(lts, self.relation().abstracts());
        let followers = subsets.set(others.iter().map(|(state, _)| state.0).collect());
        let starts: Vec<Position> = own.iter().map(|&(state, _)| Position { state, followers }).collect();
        lost_path(
            &mut subsets,
            &starts,
            lts.state_count(),
            Bounds { positions: self.question.max_pairs, work },
            self.monitor,
        )
    }
}
