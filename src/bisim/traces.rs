//! Trace inclusion by antichains (De Wulf, Doyen, Henzinger and Raskin, 2006; Laveaux, Groote and Willemse, 2021).
//!
//! One side takes a path, and the other follows it in every way at once. A state that has been met with some followers
//! need not be met again with more, since those could only follow further.

use rustc_hash::FxHashMap;

use super::too_many_pairs;
use crate::diagnostic::Result;
use crate::interner::Interner;
use crate::lts::{Builder, LabelId, Lts, Observations, StateId, Transition};
use crate::monitor::Monitor;

/// A state of the leading side, and a set of followers by its number.
#[derive(Clone, Copy)]
pub struct Position {
    pub state: StateId,
    pub followers: u32,
}

pub trait Following {
    /// Adds each step of the leading side, with where it takes both.
    fn steps(&mut self, from: Position, out: &mut Vec<(LabelId, Position)>);
    /// In ascending order.
    fn members(&self, followers: u32) -> &[u32];
    /// Whether the leading state is among its own followers.
    fn is_own_follower(&self, position: Position) -> bool;
    /// How many states and steps it has looked at.
    fn work(&self) -> usize;
}

/// When a search ends with an error.
#[derive(Clone, Copy)]
pub struct Bounds {
    pub positions: usize,
    pub work: usize,
}

const NONE: u32 = u32::MAX;

/// For each state, the least sets of followers with which it has been met.
struct Antichains {
    first: Vec<u32>,
    further: FxHashMap<StateId, Vec<u32>>,
    comparisons: usize,
}

impl Antichains {
    /// Tells whether the position has to be searched.
    #[inline]
    fn insert(&mut self, Position { state, followers }: Position, space: &impl Following) -> bool {
        let first = &mut self.first[state.index()];
        if *first == followers || *first == NONE {
            return std::mem::replace(first, followers) == NONE;
        }
        let further = self.further.entry(state).or_default();
        let mut is_subset = |fewer: u32, more: u32| {
            let [fewer, more] = [fewer, more].map(|set| space.members(set));
            self.comparisons += 1 + fewer.len() / 8;
            let mut rest = more.iter();
            fewer.len() <= more.len() && fewer.iter().all(|member| rest.find(|other| *other >= member) == Some(member))
        };
        if further.contains(&followers) || [*first].iter().chain(&*further).any(|&known| is_subset(known, followers)) {
            return false;
        }
        further.push(std::mem::replace(first, followers));
        further.retain(|&known| !is_subset(followers, known));
        true
    }
}

/// The labels of a shortest path from one of the `starts` whose last step has no follower, if there is such a path.
pub fn lost_path(
    space: &mut impl Following,
    starts: &[Position],
    states: usize,
    bounds: Bounds,
    monitor: &dyn Monitor,
) -> Result<Option<Vec<LabelId>>> {
    let mut antichains = Antichains { first: vec![NONE; states], further: FxHashMap::default(), comparisons: 0 };
    // Each with the one before it, and the label between them.
    let mut positions: Vec<(Position, u32, LabelId)> =
        starts.iter().map(|&start| (start, NONE, LabelId::TAU)).collect();
    let mut steps = Vec::new();
    let mut next = 0;
    let mut reported = 0;
    while let Some(&(position, ..)) = positions.get(next) {
        let work = space.work() + antichains.comparisons;
        if positions.len() > bounds.positions.min(NONE as usize / 2) || work > bounds.work {
            return Err(too_many_pairs(positions.len().min(bounds.positions)));
        } else if work > reported + 500_000 {
            reported = work;
            monitor.tick("pairs", positions.len() as u64, None)?;
            crate::memory::check()?;
        }
        steps.clear();
        if !space.is_own_follower(position) {
            space.steps(position, &mut steps);
        }
        for &(label, reached) in &steps {
            if space.members(reached.followers).is_empty() {
                let way = std::iter::successors(Some((position, next as u32, label)), |&(_, before, _)| {
                    positions.get(before as usize).copied()
                });
                let mut labels: Vec<LabelId> = way.filter(|it| it.1 != NONE).map(|it| it.2).collect();
                labels.reverse();
                return Ok(Some(labels));
            }
            positions.extend(antichains.insert(reached, space).then_some((reached, next as u32, label)));
        }
        next += 1;
    }
    Ok(None)
}

type Successors = Box<[(LabelId, u32)]>;

/// The subset construction (Rabin and Scott, 1959), done as far as it is asked for. No target is a distribution.
pub struct Subsets<'a> {
    lts: &'a Lts,
    abstracts: bool,
    sets: Interner<Box<[u32]>>,
    /// The [`Self::successors`] of the sets that have been followed.
    next: Vec<Option<Successors>>,
    /// For each state, the set that it gives alone, or else `NONE`.
    alone: Vec<u32>,
    /// For each state, the last closure that has reached it.
    stamps: Vec<u32>,
    closures: u32,
    work: usize,
}

impl<'a> Subsets<'a> {
    /// With `abstracts`, a set has all that `tau` steps lead to.
    pub fn new(lts: &'a Lts, abstracts: bool) -> Self {
        let sets = [Box::default()].into_iter().collect();
        Self {
            lts,
            abstracts,
            sets,
            next: Vec::new(),
            alone: vec![NONE; lts.state_count()],
            stamps: vec![0; lts.state_count()],
            closures: 0,
            work: 0,
        }
    }

    pub fn set(&mut self, mut states: Vec<u32>) -> u32 {
        self.closures += 1;
        let mut is_new =
            |state: &u32| std::mem::replace(&mut self.stamps[*state as usize], self.closures) != self.closures;
        states.retain(&mut is_new);
        let mut next = 0;
        while let Some(&state) = states.get(next).filter(|_| self.abstracts) {
            next += 1;
            let steps = self.lts.outgoing(StateId(state));
            self.work += steps.len();
            states
                .extend(steps.iter().filter(|step| step.label == LabelId::TAU).filter_map(target).filter(&mut is_new));
        }
        self.work += 8 + 4 * states.len();
        states.sort_unstable();
        self.sets.insert_full(states.into()).0 as u32
    }

    /// The labels of a set in order, each with the next set.
    #[inline]
    fn successors(&mut self, set: u32) -> &[(LabelId, u32)] {
        if self.next.get(set as usize).is_none_or(Option::is_none) {
            self.follow(set);
        }
        self.next[set as usize].as_deref().unwrap_or_default()
    }

    #[inline(never)]
    fn follow(&mut self, set: u32) {
        let all = self.sets[set as usize].iter().flat_map(|&state| self.lts.outgoing(StateId(state)));
        let listed = all.filter(|step| !self.abstracts || step.label != LabelId::TAU);
        let mut steps: Vec<(LabelId, u32)> = listed.filter_map(|step| Some((step.label, target(step)?))).collect();
        self.work += 4 * steps.len();
        steps.sort_unstable();
        let runs = steps.chunk_by(|a, b| a.0 == b.0);
        let next = runs.map(|run| (run[0].0, self.set_of_targets(run))).collect();
        self.next.resize(self.next.len().max(set as usize + 1), None);
        self.next[set as usize] = Some(next);
    }

    fn set_of_targets(&mut self, steps: &[(LabelId, u32)]) -> u32 {
        let &[(_, only)] = steps else { return self.set(steps.iter().map(|step| step.1).collect()) };
        if self.alone[only as usize] == NONE {
            self.alone[only as usize] = self.set(vec![only]);
        }
        self.alone[only as usize]
    }

    /// The empty set has the number 0.
    #[inline]
    fn after(&mut self, set: u32, label: LabelId) -> u32 {
        let next = self.successors(set);
        next.binary_search_by_key(&label, |it| it.0).map_or(0, |place| next[place].1)
    }
}

fn target(step: &Transition) -> Option<u32> {
    step.target.state().map(|state| state.0)
}

impl Following for Subsets<'_> {
    #[inline]
    fn steps(&mut self, from: Position, out: &mut Vec<(LabelId, Position)>) {
        let steps = self.lts.outgoing(from.state);
        self.work += 1 + steps.len();
        for &Transition { label, target } in steps {
            let is_listed = !self.abstracts || label != LabelId::TAU;
            let followers = if is_listed { self.after(from.followers, label) } else { from.followers };
            out.extend(target.state().map(|state| (label, Position { state, followers })));
        }
    }

    #[inline]
    fn members(&self, followers: u32) -> &[u32] {
        &self.sets[followers as usize]
    }

    fn is_own_follower(&self, position: Position) -> bool {
        self.members(position.followers).binary_search(&position.state.0).is_ok()
    }

    fn work(&self) -> usize {
        self.work
    }
}

/// The deterministic system with the traces of `lts`, and for each of its states one that its traces lead to.
pub fn determinised(
    lts: &Lts,
    abstracts: bool,
    max_states: usize,
    monitor: &dyn Monitor,
) -> Result<(Lts, Vec<StateId>)> {
    let mut subsets = Subsets::new(lts, abstracts);
    subsets.set(lts.support(lts.initial).map(|(state, _)| state.0).collect());
    let mut builder = Builder::like(lts);
    // The set with the number 0 is the empty one, which is no state.
    let state = |set: u32| StateId(set - 1);
    while builder.state_count() + 1 < subsets.sets.len() {
        if subsets.sets.len() - 1 > max_states {
            return Err(crate::diagnostic::Error::limit(format!(
                "the deterministic system has more than {max_states} states"
            )));
        } else if builder.state_count().is_multiple_of(1024) {
            monitor.tick("states", subsets.sets.len() as u64, None)?;
            crate::memory::check()?;
        }
        let set = builder.state_count() as u32 + 1;
        let row = subsets.successors(set).iter().map(|&(label, next)| Transition { label, target: state(next).into() });
        builder.push_state(&mut row.collect())?;
    }
    let members = subsets.sets.iter().skip(1).map(|set| StateId(set[0])).collect();
    Ok((builder.finish(StateId(0).into(), Observations::default()), members))
}
