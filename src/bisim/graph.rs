//! A transition system as refinement sees it: states and distributions as nodes, with their predecessors.

use super::partition::{BlockId, Node, Partition};
use crate::lts::{LabelId, Lts, StateId, Target, Timing, Transition};
use crate::rows::CompressedRows;

impl From<StateId> for Node {
    #[inline(always)]
    fn from(state: StateId) -> Self {
        Self(state.0)
    }
}

pub struct RefinementGraph<'a> {
    pub lts: &'a Lts,
    /// Whether `tau` is silent, and not an action like any other.
    pub abstracts: bool,
    by_tau: CompressedRows<Node>,
    by_action: CompressedRows<Node>,
    by_rate: CompressedRows<Node>,
    containing: CompressedRows<Node>,
    /// For each distribution, the block that holds all its states, while there is one.
    homes: Vec<Option<BlockId>>,
}

impl<'a> RefinementGraph<'a> {
    /// A state that is alone in its block already is nobody's predecessor here, as it will never be signed.
    pub fn new(lts: &'a Lts, abstracts: bool, partition: &Partition) -> Self {
        let undecided: Vec<StateId> = lts.states().filter(|&state| partition.can_mark(state.into())).collect();
        let node_count = lts.state_count() + lts.distributions().len();
        let is_silent = |label| abstracts && label == LabelId::TAU;
        let is_rate = |label: LabelId| matches!(lts.labels[label].timing, Timing::Rate(_));
        let sources = |wanted: &dyn Fn(LabelId) -> bool| {
            let wanted: Vec<bool> = lts.labels.ids().map(wanted).collect();
            let wanted = &wanted;
            if !wanted.contains(&true)
                || !undecided.iter().flat_map(|&s| lts.outgoing(s)).any(|t| wanted[t.label.index()])
            {
                return CompressedRows::default();
            }
            let pairs = undecided.iter().flat_map(|&source| {
                let steps = lts.outgoing(source).iter().filter(|t| wanted[t.label.index()]);
                steps.map(move |t| (node_of(lts, t.target).index(), source.into()))
            });
            CompressedRows::grouped(node_count, pairs)
        };
        let memberships = lts.distributions().iter().enumerate().flat_map(|(index, support)| {
            support.iter().map(move |(state, _)| (state.index(), Node::new(lts.state_count() + index)))
        });
        Self {
            lts,
            abstracts,
            by_tau: sources(&is_silent),
            by_action: sources(&|label| !is_silent(label) && !is_rate(label)),
            by_rate: sources(&is_rate),
            containing: CompressedRows::grouped(
                if lts.is_probabilistic() { lts.state_count() } else { 0 },
                memberships,
            ),
            homes: lts.distributions().iter().map(|support| find_home(support, partition)).collect(),
        }
    }

    pub fn node_count(&self) -> usize {
        self.lts.state_count() + self.homes.len()
    }

    #[inline]
    pub fn distribution(&self, node: Node) -> Option<&'a [(StateId, f64)]> {
        node.index().checked_sub(self.lts.state_count()).map(|index| &*self.lts.distributions()[index])
    }

    /// A distribution has none.
    #[inline]
    pub fn outgoing(&self, node: Node) -> &'a [Transition] {
        if node.index() < self.lts.state_count() { self.lts.outgoing(StateId(node.0)) } else { &[] }
    }

    #[inline]
    pub fn tau_sources(&self, node: Node) -> &[Node] {
        self.by_tau.row_or_empty(node.index())
    }

    #[inline]
    pub fn action_sources(&self, node: Node) -> &[Node] {
        self.by_action.row_or_empty(node.index())
    }

    #[inline]
    pub fn rate_sources(&self, node: Node) -> &[Node] {
        self.by_rate.row_or_empty(node.index())
    }

    /// The distributions that give this state some probability.
    #[inline]
    pub fn containing(&self, state: Node) -> &[Node] {
        self.containing.row_or_empty(state.index())
    }

    pub fn home(&self, distribution: Node) -> Option<BlockId> {
        self.homes[distribution.index() - self.lts.state_count()]
    }

    pub fn update_home(&mut self, distribution: Node, partition: &Partition) {
        let index = distribution.index() - self.lts.state_count();
        self.homes[index] = find_home(&self.lts.distributions()[index], partition);
    }

    /// Whether the whole target lies in one block.
    #[inline]
    pub fn is_united(&self, target: Target) -> bool {
        target.distribution().is_none_or(|index| self.homes[index].is_some())
    }

    /// A distribution within one block counts as a state of that block.
    #[inline(always)]
    pub fn block_of(&self, target: Target, partition: &Partition) -> BlockId {
        let home = target.distribution().and_then(|index| self.homes[index]);
        home.unwrap_or_else(|| partition.block_of(node_of(self.lts, target)))
    }

    #[inline]
    pub fn is_silent(&self, step: &Transition) -> bool {
        step.label == LabelId::TAU && self.abstracts && self.is_united(step.target)
    }

    /// The states that one silent step can lead to.
    #[inline]
    pub fn silent_successors(&self, node: Node) -> impl Iterator<Item = Node> {
        let steps = self.outgoing(node).iter().filter(|step| self.is_silent(step));
        steps.flat_map(|step| self.lts.support(step.target)).map(|(state, _)| state.into())
    }

    /// The state itself, and the distributions within one block that hold it.
    #[inline]
    pub fn targets_with(&self, state: Node) -> impl Iterator<Item = Node> {
        let united = self.containing(state).iter().copied().filter(|&node| self.home(node).is_some());
        std::iter::once(state).chain(united)
    }

    /// The converse of [`Self::silent_successors`], with the same multiplicities.
    #[inline]
    pub fn silent_predecessors(&self, state: Node) -> impl Iterator<Item = Node> {
        self.targets_with(state).flat_map(|target| self.tau_sources(target)).copied()
    }
}

#[inline(always)]
fn node_of(lts: &Lts, target: Target) -> Node {
    match target.state() {
        Some(state) => state.into(),
        None => Node::new(lts.state_count() + target.distribution().unwrap_or_default()),
    }
}

fn find_home(support: &[(StateId, f64)], partition: &Partition) -> Option<BlockId> {
    let mut blocks = support.iter().map(|&(state, _)| partition.block_of(state.into()));
    blocks.next().filter(|&first| blocks.all(|block| block == first))
}
