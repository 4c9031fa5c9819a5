//! Nodes and connected components that can stand in for each other, so that one match does for many.

use std::hash::Hash;
use std::sync::OnceLock;

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::Facts;
use super::facts::is_undirected;
use crate::model::{FactKind, FactTypeId, Model, Value};

/// Some automorphisms of a graph: the permutations of equal components, and of twins, which are nodes with
/// the same attributes and the same edges to the same neighbours. The default has none.
#[derive(Clone, Debug, Default)]
pub struct Symmetry {
    /// By node: the place of its component, and its own.
    places: FxHashMap<u32, [ClassMember; 2]>,
    /// The number of members of each class.
    sizes: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct ClassMember {
    class: u32,
    member: u32,
}

/// An edge as one end sees it: its type, which end that is, the other end unless it is a loop, and its copies.
type HalfEdge<'a> = (FactTypeId, bool, Option<usize>, u64, &'a [Value]);

/// The symmetry of a graph with the nodes that were held, kept from one rule to the next. A copy starts empty,
/// since graphs are copied in order to be changed.
#[derive(Debug, Default)]
pub struct Remembered(pub OnceLock<(Vec<bool>, Symmetry)>);

impl Clone for Remembered {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Symmetry {
    /// Finds what is interchangeable, given the nodes that must stay put because processes hold them.
    ///
    /// Two components are seen to be equal if their nodes correspond in the order of their numbers, as they
    /// do in a canonical form.
    pub fn new(model: &Model, facts: &Facts, held: &[bool]) -> Self {
        let of_kind = |node: bool| {
            facts.iter().filter(move |(fact, _)| match model[fact.kind].kind {
                FactKind::Token => false,
                kind => (kind == FactKind::Node) == node,
            })
        };
        let mut nodes: Vec<_> = of_kind(true).flat_map(|(fact, _)| fact.nodes().map(move |id| (id, fact))).collect();
        nodes.sort_unstable_by_key(|(id, _)| *id);
        let mut sides: Vec<SmallVec<[HalfEdge; 2]>> = vec![SmallVec::new(); nodes.len()];
        let mut connected = UnionFind::new(nodes.len());
        for (edge, copies) in of_kind(false) {
            let ends: SmallVec<[usize; 2]> = edge.nodes().map(|id| nodes.partition_point(|node| node.0 < id)).collect();
            connected.union(ends[0], ends[1]);
            for end in 0..2 {
                let other = Some(ends[1 - end]).filter(|other| *other != ends[end]);
                let incoming = end == 1 && !is_undirected(model, edge.kind);
                sides[ends[end]].push((edge.kind, incoming, other, *copies, &edge.args[2..]));
            }
        }
        sides.iter_mut().for_each(|sides| sides.sort_by_key(|side| (side.0, side.1, side.2, side.3)));
        let is_held = |node: usize| held.get(nodes[node].0 as usize) == Some(&true);
        let label = |node: usize| (is_held(node).then_some(node), nodes[node].1.kind, &nodes[node].1.args[1..]);

        let mut symmetry = Symmetry::default();
        let twins = symmetry.classify((0..nodes.len()).map(|node| (label(node), &sides[node])));
        let roots = connected.into_labeling();
        let mut members: Vec<usize> = (0..nodes.len()).collect();
        members.sort_by_key(|&node| roots[node]);
        let components: Vec<&[usize]> = members.chunk_by(|&a, &b| roots[a] == roots[b]).collect();
        let places = symmetry.classify(components.iter().map(|component| {
            let local = |side: &HalfEdge<'_>| side.2.map(|other| component.partition_point(|&node| node < other));
            let edges = |node: usize| sides[node].iter().map(|s| (s.0, s.1, local(s), s.3, s.4)).collect::<Vec<_>>();
            // Loose nodes are twins already.
            match component {
                [loose] => Err(*loose),
                _ => Ok(component.iter().map(|&node| (label(node), edges(node))).collect::<Vec<_>>()),
            }
        }));
        for (component, place) in components.into_iter().zip(places) {
            for &node in component {
                if [place, twins[node]].iter().any(|place| symmetry.sizes[place.class as usize] > 1) {
                    symmetry.places.insert(nodes[node].0, [place, twins[node]]);
                }
            }
        }
        symmetry
    }

    /// Makes a class of each set of equal keys.
    fn classify<K: Eq + Hash>(&mut self, keys: impl Iterator<Item = K>) -> Vec<ClassMember> {
        let mut classes = FxHashMap::default();
        let place = |key| {
            let class = *classes.entry(key).or_insert(self.sizes.len());
            self.sizes.resize(self.sizes.len().max(class + 1), 0);
            self.sizes[class] += 1;
            ClassMember { class: class as u32, member: self.sizes[class] - 1 }
        };
        keys.map(place).collect()
    }
}

/// The members that a partial match has used. In each class they are the first ones.
pub(super) struct Touched<'a> {
    symmetry: Option<&'a Symmetry>,
    places: SmallVec<[ClassMember; 8]>,
}

impl<'a> Touched<'a> {
    pub fn new(symmetry: Option<&'a Symmetry>) -> Self {
        Self { symmetry: symmetry.filter(|symmetry| !symmetry.places.is_empty()), places: SmallVec::new() }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn truncate(&mut self, len: usize) {
        self.places.truncate(len);
    }

    /// Uses these nodes, and gives the number of choices that they stand for: 0 if others stand for them.
    #[inline]
    pub fn stand_in(&mut self, nodes: impl Iterator<Item = u32>) -> f64 {
        let Some(symmetry) = self.symmetry else { return 1.0 };
        let mut choices = 1.0;
        for &place in nodes.filter_map(|node| symmetry.places.get(&node)).flatten() {
            let used = self.places.iter().filter(|other| other.class == place.class).count() as u32;
            if place.member > used {
                return 0.0;
            } else if place.member == used {
                choices *= f64::from(symmetry.sizes[place.class as usize] - used);
                self.places.push(place);
            }
        }
        choices
    }
}
