//! What a split means for the nodes that lead to the ones that moved.

use super::Refiner;
use crate::bisim::components::InertComponents;
use crate::bisim::partition::{BlockId, BlockSplit, Node, Partition};
use crate::bisim::saturation::WeakPart;
use crate::lts::LabelId;

#[inline(always)]
fn mark(node: Node, components: &InertComponents, partition: &mut Partition) {
    let leader = components.leader(node);
    if partition.can_mark(leader) {
        partition.mark(leader, components.exits(leader) == 0);
    }
}

impl Refiner<'_> {
    pub(super) fn propagate(&mut self, split: &BlockSplit) {
        // Marking reorders the members of a block, so they are copied first.
        let mut moved = std::mem::take(&mut self.moved);
        moved.clear();
        split.new.clone().for_each(|block| moved.extend(self.partition.members(BlockId(block))));
        // The sources of `tau` steps to distributions that were inert and are no longer.
        let mut loosened = Vec::new();
        if self.graph.lts.is_probabilistic() {
            moved.iter().for_each(|&node| self.update_distributions(node, split, &mut loosened));
        }
        for &node in &moved {
            if self.graph.distribution(node).is_none() {
                self.state_moved(node, split, &mut loosened);
            } else if self.graph.home(node).is_none() {
                self.mark_sources(node, &[WeakPart::Moves]);
            }
        }
        self.moved = moved;
        self.touched.drain(..).for_each(|node| mark(node, &self.components, &mut self.partition));
        self.regroup(loosened);
    }

    fn update_distributions(&mut self, state: Node, split: &BlockSplit, loosened: &mut Vec<Node>) {
        for index in 0..self.graph.containing(state).len() {
            let distribution = self.graph.containing(state)[index];
            mark(distribution, &self.components, &mut self.partition);
            if self.graph.home(distribution) == Some(split.old) {
                self.graph.update_home(distribution, &self.partition);
                let home = self.graph.home(distribution);
                loosened.extend(self.graph.tau_sources(distribution).iter().filter(|&&source| {
                    let block = self.partition.block_of(source);
                    split.covers(block) && Some(block) != home
                }));
                self.mark_sources(distribution, &[WeakPart::Reach, WeakPart::Moves]);
            }
        }
    }

    /// Marks the states with a step to a distribution that now counts as another block.
    fn mark_sources(&mut self, distribution: Node, stale_after_tau: &[WeakPart]) {
        let Self { graph, components, partition, saturation, touched, .. } = self;
        let by_action = graph.action_sources(distribution).iter().map(|&source| (source, &[WeakPart::Moves][..]));
        let by_tau = graph.tau_sources(distribution).iter().map(|&source| (source, stale_after_tau));
        for (index, (source, stale)) in by_action.chain(by_tau).enumerate() {
            let is_tau = index >= graph.action_sources(distribution).len();
            if is_tau && graph.home(distribution) == Some(partition.block_of(source)) {
                continue;
            }
            mark(source, components, partition);
            if let Some(saturation) = saturation {
                stale.iter().for_each(|&part| saturation.forget(source, part, graph, components, touched));
            }
        }
    }

    #[inline]
    fn state_moved(&mut self, state: Node, split: &BlockSplit, loosened: &mut Vec<Node>) {
        let Self { graph, components, partition, .. } = self;
        graph.action_sources(state).iter().for_each(|&source| mark(source, components, partition));
        graph.rate_sources(state).iter().for_each(|&source| mark(source, components, partition));
        if !graph.abstracts {
            return;
        }
        let block = partition.block_of(state);
        for &source in graph.tau_sources(state) {
            let source_block = partition.block_of(source);
            if source_block != block {
                if split.covers(source_block) {
                    components.lose_exit(source);
                }
                mark(source, components, partition);
            }
        }
        for step in graph.outgoing(state).iter().filter(|step| step.label == LabelId::TAU) {
            if graph.block_of(step.target, partition) == split.old {
                match step.target.state() {
                    Some(_) => components.lose_exit(state),
                    None => loosened.push(state),
                }
                mark(state, components, partition);
            }
        }
        if let Some(saturation) = &mut self.saturation {
            saturation.forget(state, WeakPart::Reach, graph, components, &mut self.touched);
        }
    }

    /// Counts the exits of these states' components afresh, and breaks up those that no longer hang together.
    fn regroup(&mut self, mut states: Vec<Node>) {
        states.iter_mut().for_each(|state| *state = self.components.leader(*state));
        states.sort_unstable();
        states.dedup();
        for leader in states {
            if let Some(saturation) = &mut self.saturation {
                for part in [WeakPart::Reach, WeakPart::Moves] {
                    saturation.forget(leader, part, &self.graph, &self.components, &mut self.touched);
                }
            }
            let members: Vec<Node> = self.components.members(leader).collect();
            self.work += members.len();
            self.partition.unmark(leader);
            self.components.regroup(&members, &self.graph, &self.partition);
            self.touched.extend(members);
            self.touched.drain(..).for_each(|node| mark(node, &self.components, &mut self.partition));
        }
    }
}
