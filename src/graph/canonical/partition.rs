//! Ordered partitions, and colour refinement.
//!
//! Refinement ends in the coarsest equitable partition (McKay, 1981), and spares the largest piece of a cell as
//! Hopcroft (1971) does.

use std::ops::Range;

use super::ColouredGraph;

/// The vertices in a row, cut into cells. A cell is named by the position at which it starts.
///
/// Nothing that is done to the cells depends on how the vertices are numbered, or on their order in a cell.
#[derive(Clone, Debug, Default)]
pub struct OrderedPartition {
    pub vertices: Vec<u32>,
    pub position: Vec<u32>,
    /// By vertex.
    pub cell: Vec<u32>,
    /// By cell.
    end: Vec<u32>,
    /// The cells whose neighbours have yet to be told apart.
    splitters: Vec<u32>,
    waiting: Vec<bool>,
    /// By vertex: one more than its index in `touched`, or 0.
    mark: Vec<u32>,
    /// Neighbours of the splitter: the cell, a hash of the arcs, and the vertex.
    touched: Vec<(u32, u64, u32)>,
}

impl OrderedPartition {
    /// Makes a cell of each colour.
    pub fn start(&mut self, colours: &[u64]) {
        let size = colours.len();
        self.vertices.clear();
        self.vertices.extend(0..size as u32);
        self.vertices.sort_unstable_by_key(|&vertex| colours[vertex as usize]);
        for table in [&mut self.position, &mut self.cell, &mut self.end, &mut self.mark] {
            table.resize(size, 0);
        }
        self.waiting.clear();
        self.waiting.resize(size, false);
        self.splitters.clear();
        let mut cell = 0;
        for position in 0..size {
            let vertex = self.vertices[position];
            if colours[vertex as usize] != colours[self.vertices[cell] as usize] {
                cell = position;
            }
            self.place(vertex, position, cell);
            self.enqueue(cell);
        }
    }

    /// Puts a vertex at the end of a cell.
    #[inline]
    pub fn place(&mut self, vertex: u32, position: usize, cell: usize) {
        self.vertices[position] = vertex;
        self.position[vertex as usize] = position as u32;
        self.cell[vertex as usize] = cell as u32;
        self.end[cell] = position as u32 + 1;
    }

    /// Lays out vertices from `start` on, each in a cell of its own.
    pub fn fix(&mut self, start: usize, vertices: &[u32]) {
        for (position, &vertex) in (start..).zip(vertices) {
            self.place(vertex, position, position);
        }
    }

    pub fn is_discrete(&self) -> bool {
        self.cell == self.position
    }

    #[inline]
    pub fn is_alone(&self, vertex: u32) -> bool {
        let cell = self.cell[vertex as usize];
        self.end[cell as usize] == cell + 1
    }

    /// The first of the smallest cells that have several vertices.
    pub fn target(&self, within: &Range<usize>) -> Option<Range<usize>> {
        let cell_at = |start: usize| (start < within.end).then(|| start..self.end[start] as usize);
        std::iter::successors(cell_at(within.start), |cell| cell_at(cell.end))
            .filter(|cell| cell.len() > 1)
            .min_by_key(Range::len)
    }

    /// Gives a vertex a cell of its own.
    pub fn individualise(&mut self, vertex: u32) {
        debug_assert!(!self.is_alone(vertex));
        let cell = self.cell[vertex as usize] as usize;
        let last = self.end[cell] as usize - 1;
        self.move_to(vertex, last);
        self.end[cell] = last as u32;
        self.place(vertex, last, last);
        self.enqueue(last);
    }

    #[inline]
    fn move_to(&mut self, vertex: u32, position: usize) {
        let from = self.position[vertex as usize];
        let displaced = self.vertices[position];
        debug_assert_eq!(self.vertices[from as usize], vertex);
        self.vertices.swap(from as usize, position);
        self.position[displaced as usize] = from;
        self.position[vertex as usize] = position as u32;
    }

    #[inline]
    fn enqueue(&mut self, cell: usize) {
        if !std::mem::replace(&mut self.waiting[cell], true) {
            self.splitters.push(cell as u32);
        }
    }

    /// Splits cells until the vertices of each have like arcs into every cell.
    pub fn refine(&mut self, graph: &ColouredGraph) {
        let mut touched = std::mem::take(&mut self.touched);
        while let Some(splitter) = self.splitters.pop() {
            self.waiting[splitter as usize] = false;
            touched.clear();
            for position in splitter..self.end[splitter as usize] {
                for arc in graph.arcs(self.vertices[position as usize]) {
                    if self.is_alone(arc.other) {
                        continue;
                    }
                    let mark = &mut self.mark[arc.other as usize];
                    if *mark == 0 {
                        touched.push((self.cell[arc.other as usize], 0, arc.other));
                        *mark = touched.len() as u32;
                    }
                    let hash = &mut touched[*mark as usize - 1].1;
                    *hash = hash.wrapping_add(arc.hash());
                }
            }
            touched.iter().for_each(|&(_, _, vertex)| self.mark[vertex as usize] = 0);
            touched.sort_unstable_by_key(|&(cell, hash, _)| (cell, hash));
            touched.chunk_by(|a, b| a.0 == b.0).for_each(|members| self.split(members));
        }
        self.touched = touched;
    }

    /// Splits one cell by the hashes of its touched members. The others stay in front.
    fn split(&mut self, members: &[(u32, u64, u32)]) {
        let cell = members[0].0 as usize;
        let end = self.end[cell] as usize;
        let mut position = end - members.len();
        if position == cell && members[0].1 == members[members.len() - 1].1 {
            return;
        }
        self.end[cell] = position as u32;
        let mut largest = cell..position;
        for piece in members.chunk_by(|a, b| a.1 == b.1) {
            let start = position;
            for &(_, _, vertex) in piece {
                self.move_to(vertex, position);
                self.place(vertex, position, start);
                position += 1;
            }
            if piece.len() > largest.len() {
                largest = start..position;
            }
        }
        // Hopcroft's rule: once the whole has been a splitter, all pieces but one tell the rest.
        let spared = if self.waiting[cell] { cell } else { largest.start };
        let mut piece = cell;
        while piece < end {
            if piece != spared {
                self.enqueue(piece);
            }
            piece = self.end[piece] as usize;
        }
    }
}
