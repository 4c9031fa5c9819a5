//! The search for the least order among those that refinement leaves open.
//!
//! Each call works on a range of positions. The neighbours of that range are alone in their cells and lie
//! before it, so it can be ordered without a look at anything else.
//!
//! Automorphisms that are found at the leaves prune the tree, as in McKay's "Practical graph isomorphism" (1981).

use std::ops::Range;

use super::{ColouredGraph, OrderedPartition};
use crate::limits;

/// An exact description of the graph on a range of positions, and of how it is tied to what lies before.
type Certificate = Vec<(u64, u64)>;

#[derive(Clone, Debug, Default)]
pub struct SearchBuffers {
    /// The automorphisms found so far. Each is a run of pairs of a vertex and its image.
    moves: Vec<(u32, u32)>,
    automorphisms: Vec<Range<usize>>,
    /// The parts of all the splits that are under way.
    parts: Vec<IndependentPart>,
    part_of: Vec<u32>,
    vertices: Vec<u32>,
    arranged: Vec<(u32, u32)>,
    certificates: Certificate,
}

#[derive(Clone, Debug, Default)]
struct IndependentPart {
    positions: Range<usize>,
    certificate: Range<usize>,
}

#[derive(Clone)]
struct Leaf {
    certificate: Certificate,
    path: Vec<u32>,
    order: Vec<u32>,
}

struct SearchTree {
    positions: Range<usize>,
    first_automorphism: usize,
    /// The vertices that were individualised on the way here.
    path: Vec<u32>,
    /// The first leaf below each node on the path.
    landmarks: Vec<Leaf>,
    best: Option<Leaf>,
}

const NO_PART: u32 = u32::MAX;

impl SearchBuffers {
    /// Makes a refined partition discrete.
    pub fn order(&mut self, graph: &ColouredGraph, partition: &mut OrderedPartition) {
        self.moves.clear();
        self.automorphisms.clear();
        self.part_of.resize(graph.colours.len(), NO_PART);
        LabellingSearch { graph, partition, work: self }.order(0..graph.colours.len());
    }

    fn record(&mut self, moves: impl Iterator<Item = (u32, u32)>) {
        let start = self.moves.len();
        self.moves.extend(moves.filter(|(vertex, image)| vertex != image));
        self.automorphisms.push(start..self.moves.len());
    }
}

struct LabellingSearch<'a> {
    graph: &'a ColouredGraph,
    partition: &'a mut OrderedPartition,
    work: &'a mut SearchBuffers,
}

impl LabellingSearch<'_> {
    fn order(&mut self, positions: Range<usize>) {
        if self.partition.target(&positions).is_none() {
            return;
        }
        let mut tree = SearchTree {
            positions: positions.clone(),
            first_automorphism: self.work.automorphisms.len(),
            path: Vec::new(),
            landmarks: Vec::new(),
            best: None,
        };
        limits::deeper(|| self.descend(&mut tree, positions));
        if let Some(best) = tree.best {
            self.partition.fix(tree.positions.start, &best.order);
        }
    }

    /// Visits the leaves below the present partition. Gives the depth at which the search should go on.
    fn descend(&mut self, tree: &mut SearchTree, mut open: Range<usize>) -> usize {
        loop {
            while let Some(rest) = self.split(&open) {
                open = rest;
            }
            let Some(cell) = self.partition.target(&open) else { return self.leaf(tree) };
            if !self.are_twins(&cell) {
                return self.branch(tree, open, cell);
            }
            for position in (cell.start + 1..cell.end).rev() {
                let pair = (self.partition.vertices[position], self.partition.vertices[cell.start]);
                self.work.record([pair].into_iter());
                self.partition.individualise(pair.0);
            }
            self.partition.refine(self.graph);
        }
    }

    /// Tries each vertex of a cell in turn, save those that an automorphism takes to an earlier one.
    fn branch(&mut self, tree: &mut SearchTree, open: Range<usize>, cell: Range<usize>) -> usize {
        let saved: Vec<_> =
            self.partition.vertices[open.clone()].iter().map(|&v| (v, self.partition.cell[v as usize])).collect();
        let mut orbits: Vec<usize> = (0..cell.len()).collect();
        let depth = tree.path.len();
        let landmarks = tree.landmarks.len();
        let mut applied = tree.first_automorphism;
        for candidate in 0..cell.len() {
            if root(&mut orbits, candidate) != candidate {
                continue;
            }
            let vertex = self.partition.vertices[cell.start + candidate];
            self.partition.individualise(vertex);
            self.partition.refine(self.graph);
            tree.path.push(vertex);
            let resume = limits::deeper(|| self.descend(tree, open.clone()));
            tree.path.pop();
            tree.landmarks.truncate(landmarks + 1);
            if resume < depth {
                return resume;
            }
            for (position, &(vertex, cell)) in open.clone().zip(&saved) {
                self.partition.place(vertex, position, cell as usize);
            }
            self.join_orbits(applied, &cell, &mut orbits);
            applied = self.work.automorphisms.len();
        }
        depth
    }

    fn join_orbits(&self, first_automorphism: usize, cell: &Range<usize>, orbits: &mut [usize]) {
        let OrderedPartition { position, cell: cell_of, .. } = &*self.partition;
        for automorphism in &self.work.automorphisms[first_automorphism..] {
            let moves = &self.work.moves[automorphism.clone()];
            if moves.iter().any(|&(vertex, image)| cell_of[vertex as usize] != cell_of[image as usize]) {
                continue;
            }
            for &(vertex, image) in moves.iter().filter(|pair| cell_of[pair.0 as usize] as usize == cell.start) {
                let [a, b] = [vertex, image].map(|v| root(orbits, position[v as usize] as usize - cell.start));
                orbits[a.max(b)] = a.min(b);
            }
        }
    }

    fn leaf(&mut self, tree: &mut SearchTree) -> usize {
        if tree.path.is_empty() {
            return 0;
        }
        // With the path in it, equal certificates show that an automorphism takes one path to the other.
        let mut certificate: Certificate = vec![(tree.path.len() as u64, 0)];
        let offset = |vertex: u32| self.partition.position[vertex as usize] as usize - tree.positions.start;
        certificate.extend(tree.path.iter().map(|&vertex| (offset(vertex) as u64, 0)));
        certify(self.graph, self.partition, &tree.positions, &mut certificate);
        let order = &self.partition.vertices[tree.positions.clone()];
        if let Some(known) = tree.landmarks.iter().chain(&tree.best).find(|leaf| leaf.certificate == certificate) {
            self.work.record(known.order.iter().copied().zip(order.iter().copied()));
            return known.path.iter().zip(&tree.path).take_while(|(a, b)| a == b).count();
        }
        let leaf = Leaf { certificate, path: tree.path.clone(), order: order.to_vec() };
        if tree.best.as_ref().is_none_or(|best| leaf.certificate < best.certificate) {
            tree.best = Some(leaf.clone());
        }
        tree.landmarks.push(leaf);
        tree.path.len()
    }

    /// Whether swapping any two vertices of the cell is an automorphism.
    fn are_twins(&mut self, cell: &Range<usize>) -> bool {
        let first = self.partition.vertices[cell.start];
        let arcs = &mut self.work.certificates;
        self.partition.vertices[cell.start + 1..cell.end].iter().all(|&second| {
            arcs.clear();
            for (vertex, twin) in [(first, second), (second, first)] {
                arcs.extend(self.graph.arcs(vertex).iter().map(|arc| {
                    let other = [vertex, twin].iter().position(|&v| v == arc.other).unwrap_or(arc.other as usize + 2);
                    ((other as u64) << 1 | u64::from(arc.outgoing), arc.label)
                }));
            }
            let (ours, theirs) = arcs.split_at_mut(self.graph.arcs(first).len());
            ours.sort_unstable();
            theirs.sort_unstable();
            ours == theirs
        })
    }

    /// If the vertices that share cells fall into several connected parts, orders those and gives what is left.
    ///
    /// A part with most of the vertices is left to the present tree, whose automorphisms prune it. Searches
    /// within searches are thus at most logarithmically deep.
    fn split(&mut self, open: &Range<usize>) -> Option<Range<usize>> {
        let first = self.work.parts.len();
        let shared = self.find_parts(open);
        if self.work.parts.len() <= first + 1 {
            self.work.parts.truncate(first);
            return None;
        }
        let major = (first..self.work.parts.len()).find(|&part| 2 * self.work.parts[part].positions.len() > shared);
        self.arrange(open, first, shared, major);
        let rest = major.map_or(open.end..open.end, |part| self.work.parts.remove(part).positions);
        for part in first..self.work.parts.len() {
            self.order(self.work.parts[part].positions.clone());
        }
        self.sort_parts(first);
        self.work.parts.truncate(first);
        Some(rest)
    }

    /// Notes each part with its size, and gives the number of vertices in all of them.
    fn find_parts(&mut self, open: &Range<usize>) -> usize {
        let SearchBuffers { parts, part_of, vertices: found, .. } = &mut *self.work;
        let vertices = &self.partition.vertices[open.clone()];
        vertices.iter().for_each(|&vertex| part_of[vertex as usize] = NO_PART);
        found.clear();
        for &seed in vertices {
            if part_of[seed as usize] != NO_PART || self.partition.is_alone(seed) {
                continue;
            }
            let start = found.len();
            let mut next = found.len();
            part_of[seed as usize] = parts.len() as u32;
            found.push(seed);
            while let Some(&vertex) = found.get(next) {
                next += 1;
                for arc in self.graph.arcs(vertex) {
                    if part_of[arc.other as usize] == NO_PART && !self.partition.is_alone(arc.other) {
                        part_of[arc.other as usize] = parts.len() as u32;
                        found.push(arc.other);
                    }
                }
            }
            parts.push(IndependentPart { positions: start..next, certificate: 0..0 });
        }
        found.len()
    }

    /// Puts the lone vertices first, then the parts one by one, and the major part last.
    fn arrange(&mut self, open: &Range<usize>, first: usize, shared: usize, major: Option<usize>) {
        let SearchBuffers { parts, part_of, arranged, .. } = &mut *self.work;
        let mut start = open.end - shared;
        for part in (first..parts.len()).filter(|&part| Some(part) != major).chain(major) {
            let size = parts[part].positions.len();
            parts[part].positions = start..start;
            start += size;
        }
        arranged.resize(open.len(), (0, 0));
        let mut lone = open.start;
        for &vertex in &self.partition.vertices[open.clone()] {
            let next = parts.get_mut(part_of[vertex as usize] as usize).map_or(&mut lone, |p| &mut p.positions.end);
            arranged[*next - open.start] = (vertex, self.partition.cell[vertex as usize]);
            *next += 1;
        }
        let mut cell = 0;
        let mut previous = None;
        for (position, &(vertex, old_cell)) in open.clone().zip(&*arranged) {
            let origin = Some((part_of[vertex as usize], old_cell));
            if std::mem::replace(&mut previous, origin) != origin {
                cell = position;
            }
            self.partition.place(vertex, position, cell);
        }
    }

    fn sort_parts(&mut self, first: usize) {
        let SearchBuffers { parts, certificates, vertices, moves, automorphisms, .. } = &mut *self.work;
        let parts = &mut parts[first..];
        let start = parts[0].positions.start;
        certificates.clear();
        for part in parts.iter_mut() {
            let from = certificates.len();
            certify(self.graph, self.partition, &part.positions, certificates);
            part.certificate = from..certificates.len();
        }
        let certificate = |part: &IndependentPart| &certificates[part.certificate.clone()];
        let members = |part: &IndependentPart| self.partition.vertices[part.positions.clone()].iter().copied();
        parts.sort_unstable_by(|a, b| certificate(a).cmp(certificate(b)));
        for pair in parts.windows(2).filter(|pair| certificate(&pair[0]) == certificate(&pair[1])) {
            let from = moves.len();
            moves.extend(members(&pair[0]).zip(members(&pair[1])));
            automorphisms.push(from..moves.len());
        }
        vertices.clear();
        vertices.extend(parts.iter().flat_map(members));
        self.partition.fix(start, vertices);
    }
}

/// Appends each vertex's colour and arcs. An edge within the range is given once, and by relative position.
fn certify(graph: &ColouredGraph, partition: &OrderedPartition, positions: &Range<usize>, out: &mut Certificate) {
    for &vertex in &partition.vertices[positions.clone()] {
        let arcs = graph.arcs(vertex);
        let header = out.len();
        out.push((graph.colours[vertex as usize], 0));
        for arc in arcs {
            let position = partition.position[arc.other as usize] as u64;
            match position.checked_sub(positions.start as u64) {
                Some(offset) if arc.outgoing => out.push((1 << 40 | offset, arc.label)),
                Some(_) => {}
                None => out.push((position << 1 | u64::from(arc.outgoing), arc.label)),
            }
        }
        out[header].1 = (out.len() - header) as u64;
        out[header + 1..].sort_unstable();
    }
}

fn root(parents: &mut [usize], mut item: usize) -> usize {
    while parents[item] != item {
        parents[item] = parents[parents[item]];
        item = parents[item];
    }
    item
}
