//! The transitive closure of a directed relation under changes of edges.
//!
//! Only the nodes that reached a changed edge are searched from again, and none if the edge has a way round it.

use super::relations::EdgeEdit;

#[derive(Default)]
pub struct TransitiveClosure {
    /// By node: its successors, and its predecessors.
    neighbours: [Vec<Vec<u32>>; 2],
    /// By node: what it reaches, sorted.
    reached: Vec<Vec<u32>>,
    /// By node: the search that last came by.
    visits: Vec<u64>,
    searches: u64,
}

const FORWARDS: usize = 0;
const BACKWARDS: usize = 1;

impl TransitiveClosure {
    /// Gives the changes of the closure.
    pub fn apply(&mut self, edits: &[EdgeEdit]) -> Vec<EdgeEdit> {
        let size = edits.iter().map(|edit| edit.from.max(edit.to) as usize + 1).fold(self.visits.len(), usize::max);
        self.visits.resize(size, 0);
        self.neighbours.iter_mut().chain([&mut self.reached]).for_each(|table| table.resize(size, Vec::new()));
        for &EdgeEdit { from, to, added } in edits {
            for (table, (node, other)) in self.neighbours.iter_mut().zip([(from, to), (to, from)]) {
                let list = &mut table[node as usize];
                if added {
                    list.push(other);
                } else if let Some(position) = list.iter().rposition(|known| *known == other) {
                    list.swap_remove(position);
                }
            }
        }
        // A node whose reach has changed still has a path to the first edge on its way that makes a difference.
        let mut sources = Vec::new();
        for &EdgeEdit { from, to, added } in edits {
            let makes_no_difference = match added {
                true => self.reached[from as usize].binary_search(&to).is_ok(),
                false => self.search(FORWARDS, &[from], Some(to)).last() == Some(&to),
            };
            sources.extend((!makes_no_difference).then_some(from));
        }
        sources.extend(self.search(BACKWARDS, &sources, None));
        sources.sort_unstable();
        sources.dedup();
        let mut changes = Vec::new();
        for from in sources {
            let mut new = self.search(FORWARDS, &[from], None);
            new.sort_unstable();
            let old = std::mem::replace(&mut self.reached[from as usize], new);
            let new = &self.reached[from as usize];
            for (ours, theirs, added) in [(&old, new, false), (new, &old, true)] {
                let missing = ours.iter().filter(|to| theirs.binary_search(to).is_err());
                changes.extend(missing.map(|&to| EdgeEdit { from, to, added }));
            }
        }
        changes
    }

    /// The nodes that are one or more edges away from the starts. It ends with `goal` if it meets that.
    fn search(&mut self, direction: usize, starts: &[u32], goal: Option<u32>) -> Vec<u32> {
        self.searches += 1;
        let mut found = Vec::new();
        let mut next = 0;
        while let Some(&node) = starts.get(next).or_else(|| found.get(next - starts.len())) {
            next += 1;
            for &other in &self.neighbours[direction][node as usize] {
                if std::mem::replace(&mut self.visits[other as usize], self.searches) != self.searches {
                    found.push(other);
                    if Some(other) == goal {
                        return found;
                    }
                }
            }
        }
        found
    }
}
