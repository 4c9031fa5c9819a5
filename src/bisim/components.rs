//! The strongly connected components of the inert steps: the silent steps that stay in their block.
//!
//! They are contracted as in Groote and Vaandrager, "An efficient algorithm for branching bisimulation and stuttering
//! equivalence" (1990).

use super::graph::RefinementGraph;
use super::partition::{Node, Partition};
use crate::scc::{Listing, Tarjan};

/// The states of a component reach each other silently, so they move between blocks as one, under the name of
/// their leader. A component falls apart only if it hangs on a `tau` whose distribution comes to be scattered.
///
/// Where no step is silent the tables are empty, and each node is a component.
#[derive(Default)]
pub struct InertComponents {
    leader: Vec<Node>,
    /// Links the members in a ring.
    next: Vec<Node>,
    /// For a leader, the number of inert steps out of its component. At 0 it is a bottom component.
    exits: Vec<u32>,
    tarjan: Tarjan,
}

#[inline]
fn inert_successors(node: Node, graph: &RefinementGraph, partition: &Partition) -> impl Iterator<Item = Node> {
    graph.silent_successors(node).filter(move |&next| partition.block_of(next) == partition.block_of(node))
}

impl InertComponents {
    pub fn new(graph: &RefinementGraph, partition: &Partition) -> Self {
        if !graph.abstracts {
            return Self::default();
        }
        let nodes: Vec<Node> = (0..graph.node_count()).map(Node::new).collect();
        let mut components = Self {
            leader: nodes.clone(),
            next: nodes.clone(),
            exits: vec![0; nodes.len()],
            tarjan: Tarjan::new(nodes.len()),
        };
        components.regroup(&nodes, graph, partition);
        components
    }

    #[inline(always)]
    pub fn leader(&self, node: Node) -> Node {
        self.leader.get(node.index()).copied().unwrap_or(node)
    }

    #[inline(always)]
    pub fn exits(&self, leader: Node) -> u32 {
        self.exits.get(leader.index()).copied().unwrap_or(0)
    }

    pub fn is_bottom_leader(&self, node: Node) -> bool {
        self.leader(node) == node && self.exits(node) == 0
    }

    /// An inert step from `source` is no longer inert.
    #[inline]
    pub fn lose_exit(&mut self, source: Node) {
        debug_assert!(self.exits(self.leader(source)) > 0);
        self.exits[self.leader[source.index()].index()] -= 1;
    }

    /// Starting with `first`.
    #[inline(always)]
    pub fn members(&self, first: Node) -> impl Iterator<Item = Node> + Clone {
        std::iter::successors(Some(first), move |node| self.next.get(node.index()).copied().filter(|&n| n != first))
    }

    /// Finds the components among `nodes` afresh.
    pub fn regroup(&mut self, nodes: &[Node], graph: &RefinementGraph, partition: &Partition) {
        nodes.iter().for_each(|node| self.tarjan.forget(node.0));
        let steps = Listing::new(|node, pending: &mut Vec<u32>| {
            inert_successors(Node(node), graph, partition).for_each(|next| pending.push(next.0));
        });
        self.tarjan.search(steps, nodes.iter().map(|node| node.0), |members| {
            for (index, &member) in members.iter().enumerate() {
                self.leader[member as usize] = Node(members[0]);
                self.next[member as usize] = Node(*members.get(index + 1).unwrap_or(&members[0]));
                self.exits[member as usize] = 0;
            }
        });
        for &node in nodes {
            let leader = self.leader(node);
            let exits = inert_successors(node, graph, partition).filter(|&next| self.leader(next) != leader).count();
            self.exits[leader.index()] += exits as u32;
        }
    }
}
