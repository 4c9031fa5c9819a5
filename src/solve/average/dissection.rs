//! An order of elimination that keeps a sparse chain sparse.
//!
//! This is George and Liu's automatic nested dissection (1978): a level of a breadth-first search cuts the
//! graph in two, and is eliminated after both halves.

use crate::diagnostic::Result;
use crate::limits;
use crate::monitor::Monitor;
use crate::rows::CompressedRows;
use crate::solve::matrix::{Matrix, merge};
use crate::sort::ColdSort;

/// Regions up to this size are not cut further.
const LEAF: usize = 16;

pub struct Dissection {
    /// Each comes before those that it separates. The first holds the hubs, and is its own parent.
    pub separators: Vec<Separator>,
    /// The entries that the factors of the elimination have at most.
    pub fill: f64,
}

pub struct Separator {
    pub nodes: Vec<u32>,
    pub parent: usize,
}

impl Dissection {
    /// Gives up as soon as elimination is seen to take more than `budget` multiplications.
    pub fn new(rates: &Matrix, budget: f64, monitor: &dyn Monitor) -> Result<Option<Self>> {
        let count = rates.row_count();
        let mut search =
            SeparatorSearch { graph: undirected(rates), cut: vec![false; count], seen: vec![0; count], clock: 0 };
        let hubs = search.hubs();
        hubs.iter().for_each(|&hub| search.cut[hub as usize] = true);
        let mut work = (hubs.len() as f64).powi(3) / 3.0;
        let mut fill = (hubs.len() as f64).powi(2);
        let mut separators = vec![Separator { nodes: hubs, parent: 0 }];
        let mut regions = vec![((0..count as u32).collect::<Vec<_>>(), 0)];
        while let Some((region, parent)) = regions.pop() {
            monitor.check()?;
            let before = search.clock;
            for start in region {
                if search.cut[start as usize] || search.seen[start as usize] > before {
                    continue;
                }
                let part = search.levels(start);
                let nodes = search.separator(&part);
                let border = part.border as f64;
                let size = (part.border + nodes.len()) as f64;
                work += (size.powi(3) - border.powi(3)) / 3.0 + 100.0 * part.nodes.items().len() as f64;
                fill += size * size - border * border;
                if work > budget || size > limits::DENSE_STATES as f64 {
                    return Ok(None);
                }
                nodes.iter().for_each(|&node| search.cut[node as usize] = true);
                regions.push((part.nodes.into_items(), separators.len()));
                separators.push(Separator { nodes, parent });
            }
        }
        Ok(Some(Self { separators, fill }))
    }
}

/// Each node's neighbours in either direction.
fn undirected(rates: &Matrix) -> Matrix {
    let incoming = rates.transposed(rates.row_count());
    let mut graph = Matrix::with_capacity(rates.row_count(), 2 * rates.entry_count());
    let mut row = Vec::new();
    for node in 0..rates.row_count() {
        row.extend(rates.row(node).chain(incoming.row(node)));
        merge(&mut row);
        graph.push_row(row.drain(..));
    }
    graph
}

struct SeparatorSearch {
    graph: Matrix,
    /// Whether a node is in a separator.
    cut: Vec<bool>,
    /// When a node was last met. The clock advances with each level of each search.
    seen: Vec<u64>,
    clock: u64,
}

/// A connected region, by distance from one of its nodes.
struct LevelStructure {
    nodes: CompressedRows<u32>,
    /// How many nodes of separators it touches.
    border: usize,
}

impl SeparatorSearch {
    /// The nodes with far more neighbours than the rest, through which everything would seem close.
    fn hubs(&self) -> Vec<u32> {
        let count = self.cut.len();
        let degree = |node: u32| self.graph.columns(node as usize).len();
        let usual = 32 + 8 * self.graph.entry_count() / count;
        let mut hubs: Vec<u32> = (0..count as u32).filter(|&node| degree(node) > usual).collect();
        hubs.cold_sort_by_key(|&node| std::cmp::Reverse(degree(node)));
        hubs.truncate(500);
        hubs
    }

    fn levels(&mut self, start: u32) -> LevelStructure {
        let before = self.clock;
        let mut levels = LevelStructure { nodes: CompressedRows::default(), border: 0 };
        levels.nodes.push(start);
        self.clock += 1;
        self.seen[start as usize] = self.clock;
        let mut first = 0;
        while first < levels.nodes.items().len() {
            let end = levels.nodes.items().len();
            levels.nodes.end_row();
            self.clock += 1;
            for place in first..end {
                for next in self.graph.columns(levels.nodes.items()[place] as usize).iter().map(|&next| next as usize) {
                    if self.seen[next] <= before {
                        self.seen[next] = self.clock;
                        if self.cut[next] { levels.border += 1 } else { levels.nodes.push(next as u32) }
                    }
                }
            }
            first = end;
        }
        levels
    }

    /// A narrow level near the middle of a region, or all of a region that is too small or dense to cut.
    fn separator(&mut self, region: &LevelStructure) -> Vec<u32> {
        let size = region.nodes.items().len();
        if size <= LEAF {
            return region.nodes.items().to_vec();
        }
        let levels = self.levels(region.nodes.items()[size - 1]).nodes;
        let depth = levels.row_count();
        if depth < 3 {
            return levels.into_items();
        }
        let badness = |level: usize| {
            let below = levels.range(level).start as f64;
            let above = (size - levels.range(level).end) as f64;
            (size as f64 - below - above) / (below * above)
        };
        let central = (1..depth - 1)
            .filter(|&level| 4 * levels.range(level).end >= size && 4 * levels.range(level).start <= 3 * size);
        let level = central.min_by(|&a, &b| badness(a).total_cmp(&badness(b))).unwrap_or(depth - 2);
        let beyond = self.seen[levels[level + 1][0] as usize];
        let is_beyond = |&next: &u32| !self.cut[next as usize] && self.seen[next as usize] == beyond;
        let separates = |&node: &u32| self.graph.columns(node as usize).iter().any(is_beyond);
        levels[level].iter().copied().filter(separates).collect()
    }
}
