//! The weak steps of each component, worked out when asked for and kept until a split makes them stale.
//!
//! Weak bisimilarity is strong bisimilarity of the system that is saturated with these (Kanellakis and Smolka, "CCS
//! expressions, finite state processes, and three problems of equivalence", 1990).

use super::components::InertComponents;
use super::graph::RefinementGraph;
use super::partition::{Node, Partition};
use super::sets::{PatriciaSets, SetId};
use super::signature::SignatureEntry;
use crate::lts::Timing;

const STALE: SetId = SetId(u32::MAX);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WeakPart {
    /// The blocks that silent steps lead to.
    Reach,
    /// For each action, the blocks that it leads to, with silent steps before and after it.
    Moves,
}

/// Whatever depends on a stale entry is stale too.
pub struct Saturation {
    sets: PatriciaSets,
    known: Vec<[SetId; 2]>,
    collect_at: usize,
    stack: Vec<(Node, WeakPart)>,
}

impl Saturation {
    pub fn new(nodes: usize) -> Self {
        Self {
            sets: PatriciaSets::new(nodes),
            known: vec![[STALE; 2]; nodes],
            collect_at: 8 * nodes,
            stack: Vec::new(),
        }
    }

    pub fn take_work(&mut self) -> usize {
        std::mem::take(&mut self.sets.work)
    }

    /// Equal for two components exactly if they have the same weak steps, until [`Self::collect_garbage`].
    pub fn summary(
        &mut self,
        leader: Node,
        graph: &RefinementGraph,
        components: &InertComponents,
        partition: &Partition,
    ) -> SignatureEntry {
        self.stack.extend([(leader, WeakPart::Moves), (leader, WeakPart::Reach)]);
        while let Some(&(node, part)) = self.stack.last() {
            let depth = self.stack.len();
            if self.known[node.index()][part as usize] == STALE {
                self.ask_for_inputs(node, part, graph, components);
                if self.stack.len() > depth {
                    continue;
                }
                self.known[node.index()][part as usize] = self.compute(node, part, graph, components, partition);
            }
            self.stack.pop();
        }
        let [reach, moves] = self.known[leader.index()];
        SignatureEntry::summary(reach.0, moves.0)
    }

    fn ask_for_inputs(&mut self, leader: Node, part: WeakPart, graph: &RefinementGraph, components: &InertComponents) {
        for step in components.members(leader).flat_map(|member| graph.outgoing(member)) {
            self.sets.work += 1;
            let is_action = graph.lts.labels[step.label].timing == Timing::Immediate;
            let input = match part {
                _ if graph.is_silent(step) => part,
                WeakPart::Moves if is_action && graph.is_united(step.target) => WeakPart::Reach,
                _ => continue,
            };
            for (state, _) in graph.lts.support(step.target) {
                let next = components.leader(state.into());
                if (next, input) != (leader, part) && self.known[next.index()][input as usize] == STALE {
                    self.stack.push((next, input));
                }
            }
        }
    }

    fn compute(
        &mut self,
        leader: Node,
        part: WeakPart,
        graph: &RefinementGraph,
        parts: &InertComponents,
        partition: &Partition,
    ) -> SetId {
        let Self { sets, known, .. } = self;
        let mut all = if part == WeakPart::Reach { sets.single(partition.block_of(leader).0) } else { SetId::EMPTY };
        for step in parts.members(leader).flat_map(|member| graph.outgoing(member)) {
            let label = graph.lts.labels[step.label];
            let targets = graph.lts.support(step.target).map(|(state, _)| parts.leader(state.into()));
            if graph.is_silent(step) {
                let others = targets.filter(|&next| next != leader);
                all = others.fold(all, |all, next| sets.union(all, known[next.index()][part as usize]));
            } else if part == WeakPart::Moves && label.timing == Timing::Immediate {
                let blocks = if graph.is_united(step.target) {
                    targets
                        .fold(SetId::EMPTY, |all, next| sets.union(all, known[next.index()][WeakPart::Reach as usize]))
                } else {
                    sets.single(graph.block_of(step.target, partition).0)
                };
                let moves = sets.pair(label.action.0, blocks);
                all = sets.union(all, moves);
            }
        }
        all
    }

    /// Makes one entry stale, with all that depend on it, and adds their leaders to `touched`.
    pub fn forget(
        &mut self,
        node: Node,
        part: WeakPart,
        graph: &RefinementGraph,
        components: &InertComponents,
        touched: &mut Vec<Node>,
    ) {
        self.stack.push((node, part));
        while let Some((node, part)) = self.stack.pop() {
            let leader = components.leader(node);
            if std::mem::replace(&mut self.known[leader.index()][part as usize], STALE) == STALE {
                continue;
            }
            touched.push(leader);
            for target in components.members(leader).flat_map(|member| graph.targets_with(member)) {
                self.stack.extend(graph.tau_sources(target).iter().map(|&source| (source, part)));
                if part == WeakPart::Reach {
                    self.stack.extend(graph.action_sources(target).iter().map(|&source| (source, WeakPart::Moves)));
                }
            }
        }
    }

    pub fn collect_garbage(&mut self) {
        if self.sets.len() > self.collect_at {
            self.sets.keep_only(self.known.iter_mut().flatten().filter(|set| **set != STALE).collect());
            self.collect_at = self.collect_at.max(3 * self.sets.len());
        }
    }
}
