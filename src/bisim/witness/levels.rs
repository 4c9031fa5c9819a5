//! Refinement in rounds, remembered: two vertices part in round `k` if a formula of depth `k` tells them apart.

use rustc_hash::FxHashMap;

use super::SearchAllowance;
use super::game::{Game, GamePosition, STARTS, Vertex};
use crate::bisim::partition::{BlockId, Node, Partition};
use crate::bisim::signature::{SignatureDraft, SignatureEntry, SignatureTable};
use crate::bisim::tolerance::ValueSpread;
use crate::lts::ActionId;
use crate::rows::CompressedRows;

pub struct RefinementRounds {
    partition: Partition,
    /// For each block, the one that it split from and the round in which it did.
    origins: Vec<(BlockId, u32)>,
}

fn successors(vertex: &Vertex) -> impl Iterator<Item = Node> + Clone {
    let moves = vertex.moves.iter().flat_map(|step| step.before.into_iter().chain([step.after]));
    moves.chain(vertex.weights.iter().map(|weight| weight.target))
}

impl RefinementRounds {
    /// Refines until the two starts part, or for as many rounds as the unfolded part of the game is good for.
    pub fn new(game: &Game, allowance: &mut SearchAllowance) -> Option<Self> {
        let size = game.vertices.len();
        let edges =
            game.vertices.values().zip(0..).flat_map(|(v, id)| successors(v).map(move |to| (to.index(), Node(id))));
        let sources = CompressedRows::<Node>::grouped(size, edges);
        let mut levels = Self { partition: Partition::new(size, 0), origins: vec![(BlockId(0), 0); 2] };
        (0..size).for_each(|node| levels.partition.mark(Node::new(node), true));
        let mut signatures = SignatureTable::default();
        for round in 1..=if game.is_complete() { u32::MAX } else { game.depth } {
            let mut splits = Vec::new();
            while let Some(block) = levels.partition.next_dirty() {
                splits.push((block, levels.group(block, game, &mut signatures, allowance)?, signatures.len()));
            }
            let first_new = levels.origins.len();
            for (block, grouped, groups) in splits {
                levels.partition.split_groups(block, &grouped, groups, 0);
                levels.origins.resize(levels.partition.block_count(), (block, round));
            }
            if levels.starts_differ() || levels.origins.len() == first_new {
                break;
            }
            let new_blocks = (first_new..levels.origins.len()).map(BlockId::new);
            let moved: Vec<Node> = new_blocks.flat_map(|block| levels.partition.members(block)).copied().collect();
            for node in moved {
                sources[node.index()].iter().for_each(|&source| levels.partition.mark(source, true));
            }
        }
        Some(levels)
    }

    fn group(
        &self,
        block: BlockId,
        game: &Game,
        signatures: &mut SignatureTable,
        allowance: &mut SearchAllowance,
    ) -> Option<Vec<(Node, u32)>> {
        let front = self.partition.front(block);
        let block_of = |node| self.partition.block_of(node);
        let mut draft = SignatureDraft::default();
        let mut heads = FxHashMap::default();
        let mut grouped = Vec::new();
        signatures.clear(front.len());
        for &node in front {
            let Vertex { place, moves, weights } = &game.vertices[node.index()];
            allowance.spend(2 + moves.len() + weights.len())?;
            for step in moves {
                let fresh = ActionId::new(heads.len());
                let head = *heads.entry((step.kind, step.before.map(block_of))).or_insert(fresh);
                draft.entries.push(SignatureEntry::step(head, block_of(step.after)));
            }
            weights.iter().for_each(|weight| draft.add_weight(weight.action, block_of(weight.target), weight.amount));
            if let (GamePosition::Waiting(state), Some(observed)) = (place, &game.context.observed) {
                draft.entries.extend(observed.of(*state).map(SignatureEntry::observation));
            }
            grouped.push((node, signatures.intern(&mut draft).ok()?));
        }
        let mut merged = Vec::new();
        signatures.merge_near(&mut merged, &mut ValueSpread::default());
        Some(grouped.into_iter().map(|(node, group)| (node, merged[group as usize])).collect())
    }

    pub fn starts_differ(&self) -> bool {
        self.parting(STARTS[0], STARTS[1]).is_some()
    }

    pub fn block_after(&self, round: u32, node: Node) -> BlockId {
        let mut block = self.partition.block_of(node);
        while self.origins[block.index()].1 > round {
            block = self.origins[block.index()].0;
        }
        block
    }

    /// The round in which two vertices parted.
    pub fn parting(&self, a: Node, b: Node) -> Option<u32> {
        let mut a = self.partition.block_of(a);
        let mut b = self.partition.block_of(b);
        let mut round = None;
        while a != b {
            let (parent, born) = self.origins[a.max(b).index()];
            (a, b, round) = (a.min(b), parent, Some(born));
        }
        round
    }
}
