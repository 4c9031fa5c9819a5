//! The states that lead to a set, by constrained saturation (Zhao and Ciardo, "Symbolic CTL model checking of
//! asynchronous systems using constrained saturation", 2009). No relation is inverted: each candidate tries its own steps.

use rustc_hash::FxHashMap;

use super::{Diagrams, Edge, Level, Outcome, Set, Term};

/// In place of a relation: the union of the events that stay at or below the level.
const ANY_EVENT: Term = Term::TRUE;

impl Diagrams<'_> {
    /// Those states `among` some that have a step into the `goal`.
    pub fn predecessors(&mut self, among: Set, goal: Set) -> Outcome<Set> {
        self.preimage(ANY_EVENT, among, goal)
    }

    fn preimage(&mut self, relation: Term, among: Set, goal: Set) -> Outcome<Set> {
        let level = self.forest.level(among);
        if relation == Term::IDENTITY || among == Set::EMPTY || goal == Set::EMPTY {
            return Ok(self.forest.intersection(among, goal));
        } else if let Some(&known) = self.preimages.get(&(relation, among, goal)) {
            return Ok(known);
        }
        let mut found = self.map_children(among, |this, edge| {
            let mut found = Set::EMPTY;
            for step in this.steps_from(relation, level, edge)? {
                let more = this.preimage(step.rest, edge.child, this.forest.child(goal, step.local))?;
                found = this.forest.union(found, more);
            }
            Ok(found)
        })?;
        if relation == ANY_EVENT {
            found = if level == 0 { Set::EMPTY } else { found };
            for index in 0..self.events[level as usize].len() {
                let more = self.preimage(self.events[level as usize][index].1, among, goal)?;
                found = self.forest.union(found, more);
            }
        }
        self.preimages.insert((relation, among, goal), found);
        Ok(found)
    }

    /// The `goal`, and the states that lead there by way of those `among` some.
    pub fn leading_to(&mut self, among: Set, goal: Set) -> Outcome<Set> {
        let among = self.forest.union(among, goal);
        self.saturate_backwards(among, goal, &mut FxHashMap::default())
    }

    fn saturate_backwards(&mut self, among: Set, goal: Set, known: &mut FxHashMap<(Set, Set), Set>) -> Outcome<Set> {
        if goal == Set::EMPTY || goal == among {
            return Ok(goal);
        } else if let Some(&known) = known.get(&(among, goal)) {
            return Ok(known);
        }
        let level = self.forest.level(among);
        let sources = self.forest.edges(among).to_vec();
        let mut row = sources.clone();
        for edge in &mut row {
            let below = self.forest.child(goal, edge.local);
            edge.child = self.descend(level, |this| this.saturate_backwards(edge.child, below, known))?;
        }
        let mut links = self.links(level, &sources)?;
        links.sort_by_key(|link| link.to);
        let mut pending: std::collections::VecDeque<usize> = (0..row.len()).collect();
        let mut is_pending = vec![true; row.len()];
        while let Some(to) = pending.pop_front() {
            is_pending[to] = false;
            for &Link { from, rest, .. } in
                links[links.partition_point(|it| it.to < to)..].iter().take_while(|it| it.to == to)
            {
                let among = sources[from].child;
                let more = self.descend(level, |this| {
                    let more = this.preimage(rest, among, row[to].child)?;
                    this.saturate_backwards(among, more, known)
                })?;
                let all = self.forest.union(row[from].child, more);
                if std::mem::replace(&mut row[from].child, all) != all
                    && !std::mem::replace(&mut is_pending[from], true)
                {
                    pending.push_back(from);
                }
            }
        }
        let found = self.forest.node(level, &row);
        known.insert((among, goal), found);
        Ok(found)
    }

    /// The steps of the events of a level from one of some edges to another.
    fn links(&mut self, level: Level, edges: &[Edge]) -> Outcome<Vec<Link>> {
        let mut links = Vec::new();
        for (from, &edge) in edges.iter().enumerate() {
            for index in 0..self.events[level as usize].len() {
                for step in self.steps_from(self.events[level as usize][index].1, level, edge)? {
                    let to = edges.binary_search_by_key(&step.local, |edge| edge.local);
                    links.extend(to.map(|to| Link { from, to, rest: step.rest }));
                }
            }
        }
        Ok(links)
    }
}

struct Link {
    from: usize,
    to: usize,
    rest: Term,
}
