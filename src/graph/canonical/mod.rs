//! Canonical forms of coloured, labelled, directed multigraphs.
//!
//! The method is individualisation and refinement (McKay and Piperno, "Practical graph isomorphism, II",
//! 2014), with the independent parts of a graph ordered one by one (Junttila and Kaski, "Conflict
//! propagation and component recursion for canonical labeling", 2011).

mod partition;
mod search;
#[cfg(test)]
mod tests;

use partition::OrderedPartition;
use search::SearchBuffers;

use crate::rows::CompressedRows;

/// Puts the vertices of a graph in an order that depends on nothing but its shape.
///
/// Hashes only guide the search: orders are compared by the colours and labels themselves. A canoniser
/// keeps its buffers from one graph to the next.
#[derive(Clone, Debug, Default)]
pub struct Canoniser {
    graph: ColouredGraph,
    partition: OrderedPartition,
    workspace: SearchBuffers,
    ranks: Vec<u32>,
    next_rank: Vec<u32>,
}

impl Canoniser {
    pub fn clear(&mut self) {
        self.graph.colours.clear();
        self.graph.edges.clear();
    }

    /// Adds a vertex. They are numbered from 0.
    #[inline]
    pub fn vertex(&mut self, colour: u64) -> u32 {
        self.graph.colours.push(colour);
        self.graph.colours.len() as u32 - 1
    }

    #[inline]
    pub fn edge(&mut self, from: u32, to: u32, label: u64) {
        self.graph.edges.push((from, to, label));
    }

    /// A different rank for each vertex, counted from 0 and rising with the colour. Isomorphic graphs become
    /// identical when their vertices are named by rank.
    pub fn order(&mut self) -> &[u32] {
        let partition = &mut self.partition;
        partition.start(&self.graph.colours);
        if !partition.is_discrete() {
            self.graph.index();
            partition.refine(&self.graph);
        }
        if partition.is_discrete() {
            return &partition.position;
        }
        self.ranks.clone_from(&partition.cell);
        self.workspace.order(&self.graph, partition);
        // The search moves whole parts about, so each vertex is put back in the cell that it came from.
        self.next_rank.clear();
        self.next_rank.extend(0..self.ranks.len() as u32);
        for &vertex in &partition.vertices {
            let next = &mut self.next_rank[self.ranks[vertex as usize] as usize];
            self.ranks[vertex as usize] = *next;
            *next += 1;
        }
        &self.ranks
    }
}

#[derive(Clone, Debug, Default)]
struct ColouredGraph {
    colours: Vec<u64>,
    edges: Vec<(u32, u32, u64)>,
    /// A row for each vertex.
    arcs: CompressedRows<Arc>,
}

/// An edge, seen from one of its ends.
#[derive(Clone, Copy, Debug, Default)]
struct Arc {
    other: u32,
    outgoing: bool,
    label: u64,
}

impl Arc {
    /// Sums of these tell most multisets of arcs apart.
    #[inline]
    fn hash(&self) -> u64 {
        let seed = if self.outgoing { 0x9e37_79b9_7f4a_7c15 } else { 0xc2b2_ae3d_27d4_eb4f };
        let mixed = (self.label ^ seed).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        (mixed ^ (mixed >> 29)).wrapping_mul(0x94d0_49bb_1331_11eb)
    }
}

impl ColouredGraph {
    fn index(&mut self) {
        let ends = self.edges.iter().flat_map(|&(from, to, _)| [from as usize, to as usize]);
        let mut filler = self.arcs.refill(self.colours.len(), ends);
        for &(from, to, label) in self.edges.iter().rev() {
            filler.put(to as usize, Arc { other: from, outgoing: false, label });
            filler.put(from as usize, Arc { other: to, outgoing: true, label });
        }
    }

    #[inline]
    fn arcs(&self, vertex: u32) -> &[Arc] {
        &self.arcs[vertex as usize]
    }
}
