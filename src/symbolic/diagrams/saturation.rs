//! The states that can be reached, by saturation (Ciardo, Lüttgen and Siminiceanu, 2001).
//!
//! A node is *saturated* if no event that stays at or below its level adds to it. Each node is saturated before it is
//! stored, from the bottom up, so the diagrams on the way are hardly larger than the last.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Diagrams, Edge, Level, Outcome, Set, Step, Term};
use crate::diagnostic::Error;
use crate::limits;

/// In place of a relation: the set itself, which is not yet saturated.
const UNSATURATED: Term = Term::TRUE;

/// States that have been added to a node that is being saturated.
#[derive(Clone, Copy)]
struct Firing {
    /// There is none for the relation that the node is the image of.
    event: Option<usize>,
    source: Edge,
    step: Step,
    image: Set,
}

/// A node that is being saturated.
#[derive(Default)]
struct Row {
    edges: Vec<Edge>,
    /// For each edge, whether it is among those that wait.
    is_waiting: SmallVec<[bool; 16]>,
    /// The local states from which the events are still to be fired.
    waiting: Vec<u32>,
    firings: Option<Vec<Firing>>,
}

/// The firings that made each image, by the local state that they led to.
type Histories = FxHashMap<(Term, Set), Rc<Vec<Firing>>>;

impl Diagrams<'_> {
    pub fn reachable(&mut self, from: Set) -> Outcome<Set> {
        self.image(UNSATURATED, from)
    }

    /// Saturated, as the set must be.
    #[inline]
    fn image(&mut self, relation: Term, set: Set) -> Outcome<Set> {
        if relation == Term::IDENTITY || set <= Set::UNIT {
            return Ok(set);
        } else if let Some(&known) = self.images.get(&(relation, set)) {
            return Ok(known);
        }
        let level = self.forest.level(set);
        let mut row = Row::default();
        self.descend(level, |this| this.saturate(relation, set, &mut row))?;
        let image = self.forest.node(level, &row.edges);
        self.images.insert((relation, set), image);
        Ok(image)
    }

    fn saturate(&mut self, relation: Term, set: Set, row: &mut Row) -> Outcome<()> {
        let level = self.forest.level(set);
        for place in self.forest.places(set) {
            self.fire(None, relation, level, self.forest.edge(place), row)?;
        }
        while let Some(local) = row.waiting.pop() {
            let mut place = row.edges.partition_point(|edge| edge.local < local);
            row.is_waiting[place] = false;
            for index in 0..self.events[level as usize].len() {
                let (number, event) = self.events[level as usize][index];
                while row.edges[place].local < local {
                    place += 1;
                }
                self.descend(1, |this| this.fire(Some(number), event, level, row.edges[place], row))?;
            }
        }
        Ok(())
    }

    #[inline]
    fn fire(&mut self, event: Option<usize>, relation: Term, level: Level, source: Edge, row: &mut Row) -> Outcome<()> {
        for step in self.steps_from(relation, level, source)? {
            let image = self.image(step.rest, source.child)?;
            if image == Set::EMPTY {
                continue;
            }
            let place = match row.edges.last() {
                Some(last) if last.local >= step.local => row.edges.partition_point(|edge| edge.local < step.local),
                _ => row.edges.len(),
            };
            if row.edges.get(place).is_none_or(|edge| edge.local != step.local) {
                row.edges.insert(place, Edge { local: step.local, child: Set::EMPTY });
                row.is_waiting.insert(place, false);
            }
            let before = row.edges[place].child;
            row.edges[place].child = self.forest.union(before, image);
            if row.edges[place].child != before {
                row.firings.iter_mut().for_each(|firings| firings.push(Firing { event, source, step, image }));
                if !self.events[level as usize].is_empty() && !std::mem::replace(&mut row.is_waiting[place], true) {
                    row.waiting.push(step.local);
                }
            }
        }
        Ok(())
    }

    /// A state among those `from` which the one state of the `goal` has been reached, and the events on a way there.
    /// It goes back through the firings of the saturation, each time to the first that had the state.
    pub fn way(&mut self, from: Set, goal: Set) -> Outcome<(Set, Vec<usize>)> {
        let mut events = Vec::new();
        let start = self.trace_back(UNSATURATED, from, goal, &mut events, &mut Histories::default())?;
        events.reverse();
        Ok((start, events))
    }

    fn trace_back(
        &mut self,
        relation: Term,
        set: Set,
        state: Set,
        events: &mut Vec<usize>,
        histories: &mut Histories,
    ) -> Outcome<Set> {
        if relation == Term::IDENTITY || set <= Set::UNIT {
            return Ok(state);
        }
        let level = self.forest.level(set);
        if let Entry::Vacant(history) = histories.entry((relation, set)) {
            let mut row = Row { firings: Some(Vec::new()), ..Row::default() };
            self.saturate(relation, set, &mut row)?;
            let mut firings = row.firings.unwrap_or_default();
            firings.sort_by_key(|firing| firing.step.local);
            history.insert(firings.into());
        }
        let firings = histories[&(relation, set)].clone();
        let Edge { mut local, mut child } = self.forest.edges(state)[0];
        loop {
            let to_here = &firings[firings.partition_point(|firing| firing.step.local < local)..];
            let first = to_here.iter().find(|firing| self.forest.intersection(firing.image, child) == child);
            let Firing { event, source, step, .. } = *first.expect("the state is in the image");
            child = self.descend(level, |this| this.trace_back(step.rest, source.child, child, events, histories))?;
            local = source.local;
            match event {
                Some(_) if events.len() == limits::SYMBOLIC_WAY => {
                    let message = format!("the way that was found has more than {} steps", limits::SYMBOLIC_WAY);
                    return Err(Error::limit(format!("a state that was looked for is reached, but {message}")).into());
                }
                Some(event) => events.push(event),
                None => return Ok(self.forest.node(level, &[Edge { local, child }])),
            }
        }
    }
}
