//! Connected components under changes of edges.
//!
//! A merge relabels the smaller side. A cut is searched from both ends at the same pace, and so costs about as
//! much as the smaller side too (Even and Shiloach, "An on-line edge-deletion problem", 1981).

use slab::Slab;
use smallvec::SmallVec;

use super::relations::EdgeEdit;

#[derive(Default)]
pub struct DynamicConnectivity {
    /// The number of nodes less the number of components.
    pub joins: usize,
    /// The nodes whose label the last edits may have changed.
    pub relabelled: Vec<u32>,
    nodes: Vec<ConnectedNode>,
    /// By label.
    sizes: Slab<u32>,
    sides: [Vec<u32>; 2],
    searches: u64,
}

#[derive(Clone, Default)]
struct ConnectedNode {
    neighbours: SmallVec<[u32; 4]>,
    /// Nothing while it has no edges.
    label: Option<u32>,
    /// The search that last came by, and from which side.
    visit: u64,
}

impl DynamicConnectivity {
    pub fn label(&self, node: u32) -> Option<u32> {
        self.nodes[node as usize].label
    }

    pub fn apply(&mut self, edits: &[EdgeEdit]) {
        self.relabelled.clear();
        for &EdgeEdit { from, to, added } in edits {
            if added { self.connect([from, to]) } else { self.disconnect([from, to]) }
        }
    }

    fn connect(&mut self, ends: [u32; 2]) {
        self.nodes.resize(self.nodes.len().max(ends[0].max(ends[1]) as usize + 1), ConnectedNode::default());
        let labels = ends.map(|end| {
            *self.nodes[end as usize].label.get_or_insert_with(|| {
                self.relabelled.push(end);
                self.sizes.insert(1) as u32
            })
        });
        if labels[0] != labels[1] {
            let smaller = usize::from(self.sizes[labels[1] as usize] < self.sizes[labels[0] as usize]);
            let label = Some(labels[1 - smaller]);
            let mut next = self.relabelled.len();
            self.nodes[ends[smaller] as usize].label = label;
            self.relabelled.push(ends[smaller]);
            while let Some(&node) = self.relabelled.get(next) {
                next += 1;
                for index in 0..self.nodes[node as usize].neighbours.len() {
                    let other = self.nodes[node as usize].neighbours[index];
                    if std::mem::replace(&mut self.nodes[other as usize].label, label) != label {
                        self.relabelled.push(other);
                    }
                }
            }
            self.sizes[labels[1 - smaller] as usize] += self.sizes.remove(labels[smaller] as usize);
            self.joins += 1;
        }
        (0..2).for_each(|end| self.nodes[ends[end] as usize].neighbours.push(ends[1 - end]));
    }

    fn disconnect(&mut self, ends: [u32; 2]) {
        for end in 0..2 {
            let neighbours = &mut self.nodes[ends[end] as usize].neighbours;
            if let Some(position) = neighbours.iter().rposition(|other| *other == ends[1 - end]) {
                neighbours.swap_remove(position);
            }
        }
        if ends[0] != ends[1]
            && let (Some(old), Some(side)) = (self.label(ends[0]), self.cut_off(ends))
        {
            let size = self.sides[side].len() as u32;
            self.sizes[old as usize] -= size;
            let label = Some(self.sizes.insert(size) as u32);
            self.sides[side].iter().for_each(|&node| self.nodes[node as usize].label = label);
            self.relabelled.extend(&self.sides[side]);
            self.joins -= 1;
        }
        for end in ends {
            let node = &mut self.nodes[end as usize];
            if let Some(label) = node.label.take_if(|_| node.neighbours.is_empty()) {
                self.sizes.remove(label as usize);
                self.relabelled.push(end);
            }
        }
    }

    /// If no path joins the two nodes, one of the two `sides`, which then holds a whole component.
    fn cut_off(&mut self, ends: [u32; 2]) -> Option<usize> {
        self.searches += 2;
        let visits = [self.searches, self.searches + 1];
        for side in 0..2 {
            self.sides[side].clear();
            self.sides[side].push(ends[side]);
            self.nodes[ends[side] as usize].visit = visits[side];
        }
        let mut next = [0; 2];
        let mut work = [0; 2];
        loop {
            if let Some(finished) = (0..2).find(|&side| next[side] == self.sides[side].len()) {
                return Some(finished);
            }
            let heads = [0, 1].map(|side| self.sides[side][next[side]] as usize);
            let degrees = heads.map(|node| self.nodes[node].neighbours.len());
            let side = usize::from(work[1] + degrees[1] < work[0] + degrees[0]);
            next[side] += 1;
            work[side] += degrees[side];
            for index in 0..degrees[side] {
                let other = self.nodes[heads[side]].neighbours[index];
                match std::mem::replace(&mut self.nodes[other as usize].visit, visits[side]) {
                    visit if visit == visits[1 - side] => return None,
                    visit if visit != visits[side] => self.sides[side].push(other),
                    _ => {}
                }
            }
        }
    }
}
