//! A partition that can be split in time proportional to the parts that leave, with its worklist.
//!
//! This is the refinable partition of Valmari and Lehtinen ("Efficient minimization of DFAs with partial transition
//! functions", 2008). As in Hopcroft's algorithm (1971), the largest part of a block is spared.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::ids::id_type;

id_type!(
    /// A state, or a distribution. The distributions are numbered after the states.
    Node
);
id_type!(BlockId);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Clean,
    /// Dirty, and has a silent step that stays in its block.
    Upper,
    /// Dirty, and stands at the front of its block.
    Bottom,
    /// Alone in its block, so nothing is left to decide.
    Alone,
}

#[derive(Clone, Copy)]
struct BlockSpan {
    start: u32,
    /// The end of the front, where the nodes that may leave are gathered.
    front: u32,
    end: u32,
    /// The logarithm of the work that the block last took.
    rank: u8,
    queued: bool,
}

/// The blocks that a split made. The largest part keeps the old number, so that a node changes its number only
/// logarithmically often.
pub struct BlockSplit {
    pub old: BlockId,
    pub new: Range<u32>,
}

impl BlockSplit {
    #[inline]
    pub fn covers(&self, block: BlockId) -> bool {
        block == self.old || block.0 >= self.new.start
    }
}

pub struct Partition {
    nodes: Vec<Node>,
    position: Vec<u32>,
    block_of: Vec<BlockId>,
    status: Vec<Status>,
    blocks: Vec<BlockSpan>,
    /// May also list nodes that have since left the block or reached its bottom.
    upper: FxHashMap<BlockId, Vec<Node>>,
    /// The dirty blocks by rank. Cheap ones go first: a block with a wide state then waits until a long chain
    /// below it has settled, instead of being signed again for each link.
    queue: [VecDeque<BlockId>; 64],
    ranks_in_use: u64,
    offsets: Vec<u32>,
}

impl Partition {
    /// One block of states and one of distributions.
    pub fn new(states: usize, distributions: usize) -> Self {
        let size = (states + distributions) as u32;
        let states = states as u32;
        let block = |start, end| BlockSpan { start, front: start, end, rank: 0, queued: false };
        Self {
            nodes: (0..size).map(Node).collect(),
            position: (0..size).collect(),
            block_of: (0..size).map(|node| BlockId(u32::from(node >= states))).collect(),
            status: vec![Status::Clean; size as usize],
            blocks: vec![block(0, states), block(states, size)],
            upper: FxHashMap::default(),
            queue: std::array::from_fn(|_| VecDeque::new()),
            ranks_in_use: 0,
            offsets: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn block_of(&self, node: Node) -> BlockId {
        self.block_of[node.index()]
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }

    pub fn members(&self, block: BlockId) -> &[Node] {
        let BlockSpan { start, end, .. } = self.blocks[block.index()];
        &self.nodes[start as usize..end as usize]
    }

    pub fn front(&self, block: BlockId) -> &[Node] {
        let BlockSpan { start, front, .. } = self.blocks[block.index()];
        &self.nodes[start as usize..front as usize]
    }

    /// Whether marking this node could change anything.
    #[inline(always)]
    pub fn can_mark(&self, node: Node) -> bool {
        matches!(self.status[node.index()], Status::Clean | Status::Upper)
    }

    #[inline]
    pub fn mark(&mut self, node: Node, bottom: bool) {
        let block = self.block_of(node);
        match self.status[node.index()] {
            Status::Clean | Status::Upper if bottom => {
                self.status[node.index()] = Status::Bottom;
                self.gather(node);
            }
            Status::Clean => {
                self.status[node.index()] = Status::Upper;
                self.upper.entry(block).or_default().push(node);
            }
            _ => return,
        }
        self.enqueue(block);
    }

    pub fn unmark(&mut self, node: Node) {
        if self.status[node.index()] == Status::Bottom {
            let block = &mut self.blocks[self.block_of[node.index()].index()];
            block.front -= 1;
            let last = block.front;
            self.swap(node, last);
        }
        if self.status[node.index()] != Status::Alone {
            self.status[node.index()] = Status::Clean;
        }
    }

    /// Moves a node to the front of its block, unless it is there.
    #[inline]
    pub fn gather(&mut self, node: Node) {
        let block = &mut self.blocks[self.block_of[node.index()].index()];
        let first_free = block.front;
        if self.position[node.index()] >= first_free {
            block.front += 1;
            self.swap(node, first_free);
        }
    }

    /// Gathers the dirty nodes that are not at the bottom. They stay dirty.
    pub fn gather_upper(&mut self, block: BlockId) {
        let mut upper = self.upper.remove(&block).unwrap_or_default();
        upper.retain(|&node| self.status[node.index()] == Status::Upper && self.block_of(node) == block);
        upper.iter().for_each(|&node| self.gather(node));
        if !upper.is_empty() {
            self.upper.insert(block, upper);
        }
    }

    #[inline]
    fn swap(&mut self, node: Node, to: u32) {
        let from = self.position[node.index()];
        let other = self.nodes[to as usize];
        debug_assert_eq!(self.nodes[from as usize], node);
        debug_assert_eq!(self.block_of(other), self.block_of(node));
        self.nodes.swap(from as usize, to as usize);
        self.position[other.index()] = from;
        self.position[node.index()] = to;
    }

    #[inline]
    fn enqueue(&mut self, id: BlockId) {
        let block = &mut self.blocks[id.index()];
        if !block.queued {
            block.queued = true;
            self.queue[block.rank as usize].push_back(id);
            self.ranks_in_use |= 1 << block.rank;
        }
    }

    pub fn next_dirty(&mut self) -> Option<BlockId> {
        let rank = self.ranks_in_use.trailing_zeros() as usize;
        let waiting = self.queue.get_mut(rank)?;
        let block = waiting.pop_front()?;
        if waiting.is_empty() {
            self.ranks_in_use &= !(1 << rank);
        }
        self.blocks[block.index()].queued = false;
        Some(block)
    }

    /// Splits off the front, of which `grouped` gives each node a group below `groups`. These become clean.
    pub fn split_groups(&mut self, id: BlockId, grouped: &[(Node, u32)], groups: usize, work: usize) -> BlockSplit {
        let BlockSpan { start, front, end, .. } = self.blocks[id.index()];
        debug_assert_eq!(grouped.len(), (front - start) as usize);
        let mut offsets = std::mem::take(&mut self.offsets);
        offsets.clear();
        offsets.resize(groups + 2, 0);
        offsets[..2].fill(start);
        grouped.iter().for_each(|&(_, group)| offsets[group as usize + 2] += 1);
        for group in 2..offsets.len() {
            offsets[group] += offsets[group - 1];
        }
        for &(node, group) in grouped {
            let slot = &mut offsets[group as usize + 1];
            self.nodes[*slot as usize] = node;
            self.position[node.index()] = *slot;
            self.status[node.index()] = Status::Clean;
            *slot += 1;
        }
        offsets[groups + 1] = end;
        let split = self.cut(id, &offsets, work);
        self.offsets = offsets;
        self.move_upper(id, front..end);
        split
    }

    /// Splits off the front, whose dirty nodes stay dirty.
    pub fn split_front(&mut self, id: BlockId, work: usize) -> BlockSplit {
        let BlockSpan { start, front, end, .. } = self.blocks[id.index()];
        let split = self.cut(id, &[start, front, end], work);
        self.move_upper(id, start..front);
        split
    }

    /// Hands the list of dirty upper nodes to the part at `positions`.
    fn move_upper(&mut self, old: BlockId, positions: Range<u32>) {
        if !self.upper.is_empty()
            && let Some(upper) = self.upper.remove(&old)
            && !positions.is_empty()
        {
            let heir = self.block_of(self.nodes[positions.start as usize]);
            self.upper.insert(heir, upper);
            self.enqueue(heir);
        }
    }

    fn cut(&mut self, old: BlockId, offsets: &[u32], work: usize) -> BlockSplit {
        let BlockSpan { start, front, end, .. } = self.blocks[old.index()];
        debug_assert!(start <= front && front <= end);
        debug_assert!(offsets.is_sorted() && offsets.first() == Some(&start) && offsets.last() == Some(&end));
        let work_per_node = work / (front - start).max(1) as usize + 1;
        let parts = offsets.windows(2).map(|pair| (pair[0], pair[1])).filter(|(start, end)| start < end);
        let largest = parts.clone().max_by_key(|(start, end)| end - start);
        let first_new = self.blocks.len() as u32;
        for (start, end) in parts {
            let rank = ((end - start) as usize * work_per_node).min(work).max(1).ilog2() as u8;
            let block = BlockSpan { start, front: start, end, rank, queued: false };
            let members = &self.nodes[start as usize..end as usize];
            if let [only] = members {
                self.status[only.index()] = Status::Alone;
            }
            if Some((start, end)) == largest {
                self.blocks[old.index()] = block;
            } else {
                members.iter().for_each(|node| self.block_of[node.index()] = BlockId::new(self.blocks.len()));
                self.blocks.push(block);
            }
        }
        BlockSplit { old, new: first_new..self.blocks.len() as u32 }
    }
}
