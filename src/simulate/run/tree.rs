//! The operators of a run's state.

use rustc_hash::FxHashMap;
use slab::Slab;

use super::names::NameTable;
use crate::diagnostic::Result;
use crate::engine::{self, Compiler, Label, OfferKind, Operator, Step, Use};
use crate::ids::{id_type, indexed_by};
use crate::limits;
use crate::model::Value;

id_type!(NodeId);

/// A bag of the state: one side of a node, or the top.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TreePlace(u32);

impl TreePlace {
    pub const TOP: Self = Self(u32::MAX);

    pub fn new(node: NodeId, side: usize) -> Self {
        Self(2 * node.0 + side as u32)
    }

    #[inline(always)]
    pub fn node(self) -> Option<NodeId> {
        (self != Self::TOP).then_some(NodeId(self.0 / 2))
    }

    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }

    pub fn side(self) -> usize {
        self.0 as usize % 2
    }
}

pub struct TreeNode {
    pub operator: Use<Operator>,
    pub place: TreePlace,
    depth: u32,
    /// The species and nodes in the state that lie right below it.
    occupants: u32,
    /// When it came into the state, or nothing while it waits to be used again.
    pub born: Option<u64>,
}

/// A node that leaves the state is kept for the next one like it, with all that is cached below it.
#[derive(Default)]
pub struct OperatorTree {
    pub nodes: Slab<TreeNode>,
    idle: FxHashMap<(TreePlace, Use<Operator>), Vec<NodeId>>,
    /// Those that had no occupant at some point in this step.
    vacated: Vec<NodeId>,
    /// The sum and the greatest of the depths of the nodes that have come since these were last reset.
    pub growth: (u64, u32),
}

indexed_by!(OperatorTree: NodeId => nodes: TreeNode);

impl OperatorTree {
    pub fn open(
        &mut self,
        place: TreePlace,
        operator: Use<Operator>,
        born: u64,
        names: &mut NameTable,
    ) -> Result<NodeId> {
        let depth = place.node().map_or(0, |parent| self[parent].depth) + 1;
        if depth as usize > limits::OPERATOR_NESTING {
            return Err(engine::nested_too_deeply(operator.shape.origin));
        }
        self.growth = (self.growth.0 + u64::from(depth), self.growth.1.max(depth));
        names.hold(&operator.names);
        let key = (place, operator);
        let node = self.idle.get_mut(&key).and_then(Vec::pop).unwrap_or_else(|| {
            NodeId::new(self.nodes.insert(TreeNode { operator: key.1, place, depth, occupants: 0, born: None }))
        });
        self[node].born = Some(born);
        self.vacated.push(node);
        self.enter(place);
        Ok(node)
    }

    #[inline(always)]
    pub fn enter(&mut self, place: TreePlace) {
        if let Some(node) = place.node() {
            self[node].occupants += 1;
        }
    }

    #[inline(always)]
    pub fn leave(&mut self, place: TreePlace) {
        if let Some(node) = place.node() {
            self[node].occupants -= 1;
            if self[node].occupants == 0 {
                self.vacated.push(node);
            }
        }
    }

    /// At the end of a step, takes the nodes with nothing below them out of the state.
    #[inline(always)]
    pub fn prune(&mut self, names: &mut NameTable) {
        if !self.vacated.is_empty() {
            self.prune_vacated(names);
        }
    }

    fn prune_vacated(&mut self, names: &mut NameTable) {
        while let Some(id) = self.vacated.pop() {
            let node = &mut self.nodes[id.index()];
            if node.occupants == 0 && node.born.take().is_some() {
                let place = node.place;
                names.release(&node.operator.names);
                self.idle.entry((place, node.operator.clone())).or_default().push(id);
                self.leave(place);
            }
        }
    }

    /// The place of the node that a place is a side of.
    pub fn outside(&self, place: TreePlace) -> TreePlace {
        self[place.node().expect("the top has no outside")].place
    }

    pub fn above(&self, place: TreePlace) -> impl Iterator<Item = (&Use<Operator>, TreePlace)> {
        let places = std::iter::successors(Some(place), |place| place.node().map(|node| self[node].place));
        places.filter_map(|place| Some((&self[place.node()?].operator, place)))
    }

    /// What a label has become at the top, and the counters that count the names that it had on the way.
    pub fn at_top(&self, mut place: TreePlace, mut label: Label, compiler: &Compiler) -> (Label, u64) {
        let mut marks = 0;
        loop {
            let (new, more, stop) = compiler.climb(label, self.above(place));
            (label, marks) = (new, marks | more);
            match stop.and_then(TreePlace::node) {
                Some(node) => place = self[node].place,
                None => return (label, marks),
            }
        }
    }

    /// How a step shows in a trace: by its action, channel or rule, or else as `tau`, `delay` or `match`. The
    /// `payload` is what is sent, or what an action has beside its label.
    pub fn label(&self, place: TreePlace, step: &Step, payload: &[Value], compiler: &Compiler) -> String {
        let model = compiler.model;
        match &step.kind {
            OfferKind::Immediate { .. } => "tau".to_owned(),
            OfferKind::Action(label) | OfferKind::Timed(label) | OfferKind::Passive(label) => {
                match self.at_top(place, label.clone(), compiler).0 {
                    label if !matches!(step.kind, OfferKind::Action(_)) && !label.is_visible() => "delay".to_owned(),
                    label if label.is_visible() => model.show_applied(&label.text(model), payload),
                    _ => "tau".to_owned(),
                }
            }
            OfferKind::Timer { .. } => "delay".to_owned(),
            OfferKind::Send { channel, .. } => model.show_applied(&channel.spelling(model), payload),
            OfferKind::Receive { channel } => channel.spelling(model),
            OfferKind::Match { id, .. } => model[*id].rule.map_or("match", |rule| &model[rule].name).to_owned(),
        }
    }

    /// Frees the nodes that are not in the state.
    pub fn sweep(&mut self) {
        self.nodes.retain(|_, node| node.born.is_some());
        self.idle.clear();
    }
}
