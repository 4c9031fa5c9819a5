//! Partition refinement by signatures, with a worklist of dirty nodes.
//!
//! A node is dirty if something that it leads to has changed its block since the node's own block was last found
//! stable. Only dirty nodes are signed (Blom and Orzan, "Distributed state space minimization"; Martens and Laveaux,
//! "Faster signature refinement for branching bisimilarity minimization").
//!
//! Silent steps are met from the bottom up, after Groote and Vaandrager's observation that the bottom states of a
//! block, which have no inert step, decide whether it is stable. A block is split in one of two ways:
//!
//! - Its dirty bottom components are grouped by signature. Each group takes along the states above it that lead
//!   nowhere else and can do nothing more, as only these can be equivalent to one of its members. The rest of the
//!   block is not looked at, so peeling a long `tau` chain costs no more than the states that leave.
//! - If no bottom component is dirty, the states that reach a dirty one by inert steps can do something that the
//!   others cannot, and leave together.
//!
//! A state with rates or observables has no `tau`, so it is at the bottom, and they need only be compared there.

mod propagate;

use super::components::InertComponents;
use super::graph::RefinementGraph;
use super::observed::Observed;
use super::partition::{BlockId, BlockSplit, Node, Partition};
use super::saturation::Saturation;
use super::signature::{SignatureDraft, SignatureEntry, SignatureTable};
use super::tolerance::ValueSpread;
use super::{Equivalence, Options, sweep};
use crate::diagnostic::Result;
use crate::lts::{ActionId, Lts, StateId, Timing};
use crate::monitor::Monitor;
use crate::rows::CompressedRows;

/// Steps of work between two reports to the monitor.
pub const WORK_PER_TICK: usize = 1 << 16;

/// The equivalence classes, numbered in the order of their first states.
pub struct Classes {
    pub of_state: Vec<StateId>,
    pub count: usize,
    /// For each class, one bottom component. Its steps are enough to stand for the class.
    pub cores: CompressedRows<Node>,
    pub spread: ValueSpread,
}

/// `Congruence` is taken for `Weak`.
pub fn classes(lts: &Lts, options: &Options, monitor: &dyn Monitor) -> Result<Classes> {
    let mut refiner = Refiner::new(lts, options, monitor)?;
    refiner.stabilise()?;
    // A run of near-equal values may since have lost some of its links, so all is checked again until nothing moves.
    while refiner.spread.is_run() {
        let blocks = refiner.partition.block_count();
        refiner.spread = ValueSpread::default();
        refiner.stabilise()?;
        if refiner.partition.block_count() == blocks {
            break;
        }
    }
    refiner.spread.check()?;
    Ok(refiner.finish())
}

/// How many inert steps of a component lead into the groups that are leaving, and into which of them.
#[derive(Clone, Copy, Default)]
struct Vote {
    count: u32,
    group: Option<u32>,
}

struct Refiner<'a> {
    graph: RefinementGraph<'a>,
    components: InertComponents,
    partition: Partition,
    observed: Option<Observed<'a>>,
    /// For each label, whether it is named `tau`. Empty unless timelocks are told apart.
    stops_time: Vec<bool>,
    /// Only for weak bisimilarity.
    saturation: Option<Saturation>,
    spread: ValueSpread,
    monitor: &'a dyn Monitor,
    work: usize,
    next_tick: usize,

    signatures: SignatureTable,
    draft: SignatureDraft,
    grouped: Vec<(Node, u32)>,
    merged: Vec<u32>,
    votes: Vec<Vote>,
    touched: Vec<Node>,
    moved: Vec<Node>,
}

impl<'a> Refiner<'a> {
    fn new(lts: &'a Lts, options: &Options, monitor: &'a dyn Monitor) -> Result<Self> {
        let abstracts = options.relation != Equivalence::Strong && lts.has_internal_step();
        let observed = Observed::new(&lts.observations, options.observe);
        let mut partition = Partition::new(lts.state_count(), lts.distributions().len());
        if !abstracts {
            sweep::split(&mut partition, lts, observed.as_ref(), monitor)?;
        }
        let graph = RefinementGraph::new(lts, abstracts, &partition);
        let saturates = graph.abstracts && options.relation != Equivalence::Branching;
        let labels = lts.labels.ids().filter(|_| abstracts && options.timelock);
        Ok(Self {
            components: InertComponents::new(&graph, &partition),
            observed,
            stops_time: labels.map(|label| lts.labels.is_urgent(label, false)).collect(),
            saturation: saturates.then(|| Saturation::new(graph.node_count())),
            spread: ValueSpread::default(),
            monitor,
            work: 0,
            next_tick: 0,
            signatures: SignatureTable::default(),
            draft: SignatureDraft::default(),
            grouped: Vec::new(),
            merged: Vec::new(),
            votes: vec![Vote::default(); if graph.abstracts { lts.state_count() } else { 0 }],
            touched: Vec::new(),
            moved: Vec::new(),
            graph,
            partition,
        })
    }

    fn stabilise(&mut self) -> Result<()> {
        for node in (0..self.graph.node_count()).map(Node::new) {
            if self.components.is_bottom_leader(node) {
                self.partition.mark(node, true);
            }
        }
        while let Some(block) = self.partition.next_dirty() {
            let split = match self.partition.front(block) {
                [] => self.split_above_dirty(block)?,
                _ => self.split_by_signature(block)?,
            };
            self.propagate(&split);
        }
        Ok(())
    }

    #[inline]
    fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work + self.saturation.as_mut().map_or(0, Saturation::take_work);
        while self.work >= self.next_tick {
            self.next_tick += WORK_PER_TICK;
            self.monitor.tick("classes", self.partition.block_count() as u64 - 1, None)?;
        }
        Ok(())
    }

    fn split_by_signature(&mut self, block: BlockId) -> Result<BlockSplit> {
        let work_before = self.work;
        let mut grouped = std::mem::take(&mut self.grouped);
        grouped.clear();
        grouped.extend(self.partition.front(block).iter().map(|&node| (node, 0)));
        grouped.sort_unstable_by_key(|&(node, _)| node);
        self.signatures.clear(grouped.len());
        if let Some(saturation) = &mut self.saturation {
            saturation.collect_garbage();
        }
        for (leader, group) in &mut grouped {
            let work = self.draft_signature(*leader, block);
            *group = self.signatures.intern(&mut self.draft)?;
            self.spend(work)?;
        }
        self.signatures.merge_near(&mut self.merged, &mut self.spread);
        grouped.iter_mut().for_each(|(_, group)| *group = self.merged[*group as usize]);
        if self.graph.abstracts {
            self.grow_upwards(block, &mut grouped)?;
        }
        let split = self.partition.split_groups(block, &grouped, self.signatures.len(), self.work - work_before);
        self.grouped = grouped;
        Ok(split)
    }

    /// Returns the work done.
    fn draft_signature(&mut self, leader: Node, block: BlockId) -> usize {
        let Self { graph, components, partition, draft, .. } = self;
        if let Some(support) = graph.distribution(leader) {
            support.iter().for_each(|&(state, p)| draft.add_weight(ActionId::TAU, partition.block_of(state.into()), p));
            return support.len();
        }
        let mut work = 1;
        for member in components.members(leader) {
            work += graph.outgoing(member).len();
            for step in graph.outgoing(member) {
                let label = graph.lts.labels[step.label];
                let target = graph.block_of(step.target, partition);
                match label.timing {
                    Timing::Rate(rate) => draft.add_weight(label.action, target, rate),
                    _ if self.saturation.is_some() || (graph.is_silent(step) && target == block) => {}
                    _ => draft.entries.push(SignatureEntry::step(label.action, target)),
                }
            }
        }
        if let Some(saturation) = &mut self.saturation {
            draft.entries.push(saturation.summary(leader, graph, components, partition));
        }
        if !self.stops_time.is_empty() && !graph.outgoing(leader).iter().any(|t| self.stops_time[t.label.index()]) {
            draft.entries.push(SignatureEntry::NO_TAU);
        }
        draft
            .entries
            .extend(self.observed.as_ref().and_then(|o| o.of(StateId(leader.0))).map(SignatureEntry::observation));
        work
    }

    /// Adds to the leaders in `grouped` the rest of their components, and the states above that belong with them.
    fn grow_upwards(&mut self, block: BlockId, grouped: &mut Vec<(Node, u32)>) -> Result<()> {
        for index in 0..grouped.len() {
            let (leader, group) = grouped[index];
            self.join(self.components.members(leader).skip(1).collect(), group, grouped);
        }
        let mut ready = Vec::new();
        let mut next = 0;
        while let Some(&(node, group)) = grouped.get(next) {
            next += 1;
            let own = self.components.leader(node);
            let mut work = 1;
            self.graph.silent_predecessors(node).for_each(|source| {
                work += 1;
                let leader = self.components.leader(source);
                if leader == own || self.partition.block_of(source) != block {
                    return;
                }
                let vote = &mut self.votes[leader.index()];
                if vote.count == 0 {
                    self.touched.push(leader);
                }
                vote.group = (vote.count == 0 || vote.group == Some(group)).then_some(group);
                vote.count += 1;
                if vote.group.is_some() && vote.count == self.components.exits(leader) {
                    ready.push(leader);
                }
            });
            for leader in ready.drain(..) {
                work += self.graph.outgoing(leader).len();
                if self.adds_nothing(leader, block, group) {
                    self.join(self.components.members(leader).collect(), group, grouped);
                }
            }
            self.spend(work)?;
        }
        self.touched.drain(..).for_each(|leader| self.votes[leader.index()] = Vote::default());
        Ok(())
    }

    fn join(&mut self, nodes: smallvec::SmallVec<[Node; 2]>, group: u32, grouped: &mut Vec<(Node, u32)>) {
        for node in nodes {
            self.partition.gather(node);
            grouped.push((node, group));
        }
    }

    /// Whether a component above the signature `group` can do only what that can.
    fn adds_nothing(&mut self, leader: Node, block: BlockId, group: u32) -> bool {
        let Self { graph, components, partition, signatures, .. } = self;
        if let Some(saturation) = &mut self.saturation {
            return signatures.has(group, saturation.summary(leader, graph, components, partition));
        }
        components.members(leader).flat_map(|member| graph.outgoing(member)).all(|step| {
            let target = graph.block_of(step.target, partition);
            (graph.is_silent(step) && target == block)
                || signatures.has(group, SignatureEntry::step(graph.lts.labels[step.label].action, target))
        })
    }

    fn split_above_dirty(&mut self, block: BlockId) -> Result<BlockSplit> {
        let work_before = self.work;
        self.partition.gather_upper(block);
        let mut next = 0;
        while let Some(&node) = self.partition.front(block).get(next) {
            next += 1;
            let mut work = 1;
            for source in self.graph.silent_predecessors(node) {
                work += 1;
                if self.partition.block_of(source) == block {
                    self.partition.gather(source);
                }
            }
            self.spend(work)?;
        }
        Ok(self.partition.split_front(block, self.work - work_before))
    }

    fn finish(self) -> Classes {
        let Self { graph, components, partition, spread, .. } = self;
        let states = graph.lts.states();
        drop(graph);
        let mut numbers = vec![None; partition.block_count()];
        let mut leaders: Vec<Option<Node>> = Vec::new();
        let of_state = states.map(Node::from).map(|node| {
            let class = *numbers[partition.block_of(node).index()].get_or_insert_with(|| {
                leaders.push(None);
                StateId::new(leaders.len() - 1)
            });
            if components.is_bottom_leader(node) {
                leaders[class.index()].get_or_insert(node);
            }
            class
        });
        let of_state = of_state.collect();
        let members = leaders.iter().enumerate().flat_map(|(class, leader)| {
            components.members(leader.expect("every block has a bottom component")).map(move |member| (class, member))
        });
        Classes { of_state, count: leaders.len(), cores: CompressedRows::grouped(leaders.len(), members), spread }
    }
}
