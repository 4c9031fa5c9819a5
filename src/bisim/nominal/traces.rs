//! Trace inclusion between systems that pass names. It is undecidable (Kaminski and Francez, 1994), so the search may
//! end at its limit. That only happens where the followers together come to hold ever more names.

use crate::bisim::traces::{Bounds, Following, Position, lost_path};
use crate::diagnostic::Result;
use crate::interner::Interner;
use crate::lts::LabelId;
use crate::lts::nominal::{Automaton, Configuration, Edge, Names};
use crate::monitor::Monitor;

/// Whether the second of the `starts` has all the traces of the first.
pub fn are_included(
    automaton: &Automaton,
    starts: [&super::Start; 2],
    abstracts: bool,
    max_pairs: usize,
    monitor: &dyn Monitor,
) -> Result<bool> {
    let mut space =
        NamedSubsets { automaton, abstracts, members: Interner::default(), sets: Interner::default(), work: 0 };
    let followers = space.set(&[], starts[1].iter().map(|&(state, _)| Configuration::plain(state)).collect());
    let positions: Vec<Position> = starts[0].iter().map(|&(state, _)| Position { state, followers }).collect();
    let bounds =
        Bounds { positions: max_pairs, work: max_pairs.saturating_mul(4).saturating_add(200 * automaton.size()) };
    let lost = lost_path(&mut space, &positions, automaton.state_count(), bounds, monitor);
    Ok(lost
        .map_err(|error| error.note("with names, trace inclusion cannot always be decided; simulation can"))?
        .is_none())
}

/// The leader's names are 0, 1 and so on, and those that only followers hold come after them.
struct NamedSubsets<'a> {
    automaton: &'a Automaton,
    abstracts: bool,
    members: Interner<Configuration>,
    sets: Interner<Box<[u32]>>,
    work: usize,
}

impl NamedSubsets<'_> {
    /// The set of these followers, and of those that silent steps lead to, beside a leader with these names.
    fn set(&mut self, leader: &[u32], mut all: Interner<Configuration>) -> u32 {
        let automaton = self.automaton;
        let mut next = 0;
        while let Some(source) = all.get_index(next).filter(|_| self.abstracts).cloned() {
            next += 1;
            let outcomes =
                automaton.edges_with(source.state, LabelId::TAU).iter().flat_map(|edge| automaton.outcomes(edge));
            all.extend(outcomes.map(|outcome| automaton.after(outcome, &source.names)));
        }
        self.work += 16 * (1 + all.len());
        let shared = |name: &u32| leader.iter().position(|own| own == name).map_or(u32::MAX, |place| place as u32);
        let mut all: Vec<Configuration> = all.into_iter().collect();
        all.sort_by_cached_key(|it| (it.state, it.names.iter().map(shared).collect::<Names>()));
        let mut numbers: Interner<u32> = leader.iter().copied().collect();
        let mut members = Vec::new();
        for mut follower in all {
            follower.names.iter_mut().for_each(|name| *name = numbers.insert_full(*name).0 as u32);
            members.push(self.members.insert_full(follower).0 as u32);
        }
        members.sort_unstable();
        self.sets.insert_full(members.into()).0 as u32
    }

    fn after(&mut self, followers: &[Configuration], edge: &Edge, names: &[u32]) -> Interner<Configuration> {
        let automaton = self.automaton;
        if self.abstracts && edge.label == LabelId::TAU {
            return followers.iter().cloned().collect();
        }
        self.work += followers.len();
        let mentioned = automaton.mentioned(edge, names);
        let mut all = Interner::default();
        for follower in followers {
            for answer in automaton.edges_with(follower.state, edge.label) {
                let Some(names) = automaton.matching(answer, &follower.names, &mentioned) else { continue };
                all.extend(automaton.outcomes(answer).iter().map(|outcome| automaton.after(outcome, &names)));
            }
        }
        all
    }
}

impl Following for NamedSubsets<'_> {
    fn steps(&mut self, from: Position, out: &mut Vec<(LabelId, Position)>) {
        let automaton = self.automaton;
        let leader = automaton.numbered(from.state);
        let followers: Vec<Configuration> =
            self.members(from.followers).iter().map(|&it| self.members[it as usize].clone()).collect();
        let held =
            followers.iter().flat_map(|it| it.names.iter().copied().zip(automaton.sorts(it.state).iter().copied()));
        let others: Vec<(u32, u32)> = held.collect::<Interner<_>>().into_iter().collect();
        let unused = (leader.names.len() + others.len()) as u32;
        for edge in automaton.edges(from.state) {
            for names in automaton.instances(edge, &leader.names, &others, unused) {
                let next = self.after(&followers, edge, &names);
                let Configuration { state, names } = automaton.after(&automaton.outcomes(edge)[0], &names);
                out.push((edge.label, Position { state, followers: self.set(&names, next) }));
            }
        }
    }

    fn members(&self, followers: u32) -> &[u32] {
        &self.sets[followers as usize]
    }

    fn is_own_follower(&self, _: Position) -> bool {
        false
    }

    fn work(&self) -> usize {
        self.work
    }
}
