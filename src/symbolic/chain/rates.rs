//! The rates between the reachable states as a matrix diagram (Ciardo and Miner, "A data structure for the efficient
//! Kronecker solution of GSPNs", 1999). A state's number is its place among the paths of their diagram.

use rustc_hash::FxHashMap;

use crate::symbolic::diagrams::{Diagrams, Form, Level, Operator, Outcome, Set, Term, Terms};

/// A block with at most so many entries is written out, while all those together have no more than the second.
const SMALL_BLOCK: usize = 2048;
const WRITTEN_OUT: usize = 1 << 22;

/// The numbers of the states of a set.
pub struct Numbering {
    pub root: Set,
    sizes: FxHashMap<Set, usize>,
}

impl Numbering {
    pub fn new(diagrams: &Diagrams, root: Set) -> Self {
        let mut sizes = FxHashMap::from_iter([(Set::UNIT, 1usize)]);
        for &set in diagrams.forest.layers(root)[1..].iter().flatten() {
            let size =
                diagrams.forest.edges(set).iter().fold(0, |sum: usize, edge| sum.saturating_add(sizes[&edge.child]));
            sizes.insert(set, size);
        }
        Self { root, sizes }
    }

    pub fn len(&self) -> usize {
        self.sizes[&self.root]
    }

    /// For each edge of a node, the number of its first state.
    fn offsets(&self, diagrams: &Diagrams, set: Set) -> Vec<usize> {
        let sizes = diagrams.forest.edges(set).iter().map(|edge| self.sizes[&edge.child]);
        sizes.scan(0, |sum, size| Some(std::mem::replace(sum, *sum + size))).collect()
    }

    /// Of the one state of a set.
    pub fn number(&self, diagrams: &Diagrams, state: Set) -> usize {
        let mut set = self.root;
        let mut number = 0;
        for edge in diagrams.forest.first_path(state) {
            let earlier = diagrams.forest.edges(set).iter().take_while(|other| other.local < edge.local);
            number += earlier.map(|other| self.sizes[&other.child]).sum::<usize>();
            set = diagrams.forest.child(set, edge.local);
        }
        number
    }

    /// For each state, whether it is in a subset.
    pub fn mask(&self, diagrams: &Diagrams, subset: Set) -> Vec<bool> {
        let mut mask = vec![false; self.len()];
        let mut pending = vec![(self.root, subset, 0)];
        while let Some((set, subset, mut first)) = pending.pop() {
            if set == subset {
                mask[first..first + self.sizes[&set]].fill(true);
            }
            for edge in diagrams.forest.edges(set).iter().filter(|_| set != subset && subset != Set::EMPTY) {
                pending.push((edge.child, diagrams.forest.child(subset, edge.local), first));
                first += self.sizes[&edge.child];
            }
        }
        mask
    }

    /// Adds the value of a term in each state.
    pub fn add_values(&self, diagrams: &mut Diagrams, term: Term, values: &mut [f64]) -> Outcome<()> {
        let mut pending = vec![(self.root, term, 0)];
        while let Some((set, term, mut first)) = pending.pop() {
            match diagrams.terms.value(term) {
                Some(0.0) => {}
                Some(value) => values[first..first + self.sizes[&set]].iter_mut().for_each(|sum| *sum += value),
                None => {
                    for place in diagrams.forest.places(set) {
                        let edge = diagrams.forest.edge(place);
                        let level = diagrams.forest.level(set);
                        pending.push((
                            edge.child,
                            diagrams.descend(1, |it| it.residual(term, level, edge.local))?,
                            first,
                        ));
                        first += self.sizes[&edge.child];
                    }
                }
            }
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Entry {
    row: u32,
    column: u32,
    rate: f64,
}

/// A multiple of a block, with its corner at the place of an entry.
#[derive(Clone, Copy)]
struct Part {
    corner: Entry,
    block: usize,
}

enum Block {
    /// The identity matrix of this size.
    Diagonal(usize),
    Entries(Vec<Entry>),
    Parts(Vec<Part>),
}

pub struct Rates {
    blocks: Vec<Block>,
    /// For each block, its entries.
    sizes: Vec<usize>,
    root: Option<Part>,
}

/// A relation, and its rate wherever it is enabled.
pub type RatedEvent = (Term, Term);

struct Builder<'b, 'a> {
    diagrams: &'b mut Diagrams<'a>,
    numbering: &'b Numbering,
    /// By their highest level.
    events: Vec<Vec<RatedEvent>>,
    rates: Rates,
    written_out: usize,
    of_events: FxHashMap<(RatedEvent, Set, Set), Option<Part>>,
    of_sets: FxHashMap<Set, Option<Part>>,
}

impl Part {
    fn moved(self, row: usize, column: usize, factor: f64) -> Self {
        let Entry { row: own_row, column: own_column, rate } = self.corner;
        Self {
            corner: Entry { row: own_row + row as u32, column: own_column + column as u32, rate: rate * factor },
            ..self
        }
    }
}

/// A constant, and the rest of a rate that is known not to be 0.
fn factored(terms: &mut Terms, rate: Term) -> (f64, Term) {
    crate::limits::deeper(|| match terms.form(rate) {
        Form::Constant(bits) => (f64::from_bits(bits), Term::TRUE),
        Form::Choice(_, only, Term::FALSE) | Form::Choice(_, Term::FALSE, only) => factored(terms, only),
        Form::Binary(operator @ (Operator::Mul | Operator::Div), a, b) => {
            let [(first, a), (second, b)] = [a, b].map(|side| factored(terms, side));
            (if operator == Operator::Mul { first * second } else { first / second }, terms.arithmetic(operator, a, b))
        }
        _ => (1.0, rate),
    })
}

impl Rates {
    /// There must be fewer than 2^32 states.
    pub fn new(diagrams: &mut Diagrams, numbering: &Numbering, events: &[RatedEvent]) -> Outcome<Self> {
        let mut by_top = vec![Vec::new(); diagrams.terms.variables.len() + 1];
        for &event in events {
            by_top[diagrams.terms.top(event.0).max(diagrams.terms.top(event.1)) as usize].push(event);
        }
        let rates = Self { blocks: Vec::new(), sizes: Vec::new(), root: None };
        let (of_events, of_sets) = Default::default();
        let mut builder = Builder { diagrams, numbering, events: by_top, rates, written_out: 0, of_events, of_sets };
        let root = builder.of_set(numbering.root)?;
        Ok(Self { root, ..builder.rates })
    }

    pub fn entry_count(&self) -> usize {
        self.root.map_or(0, |root| self.sizes[root.block])
    }

    /// Sets `product` to the matrix times a vector.
    pub fn times(&self, vector: &[f64], product: &mut [f64]) {
        product.fill(0.0);
        let mut pending = Vec::from_iter(self.root);
        while let Some(Part { corner, block }) = pending.pop() {
            let [row, column] = [corner.row, corner.column].map(|place| place as usize);
            let (vector, product) = (&vector[column..], &mut product[row..]);
            match &self.blocks[block] {
                &Block::Diagonal(size) => {
                    product[..size].iter_mut().zip(vector).for_each(|(sum, x)| *sum += corner.rate * x)
                }
                Block::Entries(entries) => entries
                    .iter()
                    .for_each(|it| product[it.row as usize] += corner.rate * it.rate * vector[it.column as usize]),
                Block::Parts(parts) => pending.extend(parts.iter().map(|part| part.moved(row, column, corner.rate))),
            }
        }
    }

    fn write_out(&self, Part { corner, block }: Part, entries: &mut Vec<Entry>) {
        let moved =
            |entry| Part { corner: entry, block }.moved(corner.row as usize, corner.column as usize, corner.rate);
        match &self.blocks[block] {
            &Block::Diagonal(size) => {
                entries.extend((0..size as u32).map(|it| moved(Entry { row: it, column: it, rate: 1.0 }).corner))
            }
            Block::Entries(own) => entries.extend(own.iter().map(|&entry| moved(entry).corner)),
            Block::Parts(_) => unreachable!("the parts of a block that is written out are so too"),
        }
    }
}

impl Builder<'_, '_> {
    fn add(&mut self, block: Block, size: usize) -> Part {
        self.rates.blocks.push(block);
        self.rates.sizes.push(size);
        Part { corner: Entry { row: 0, column: 0, rate: 1.0 }, block: self.rates.blocks.len() - 1 }
    }

    fn join(&mut self, mut parts: Vec<Part>) -> Option<Part> {
        if parts.len() <= 1 {
            return parts.pop();
        }
        let size = parts.iter().map(|part| self.rates.sizes[part.block]).sum();
        if size > SMALL_BLOCK || self.written_out > WRITTEN_OUT {
            // They are taken from a stack, and should come in the order of their rows.
            parts.sort_by_key(|part| std::cmp::Reverse(part.corner.row));
            return Some(self.add(Block::Parts(parts), size));
        }
        let mut entries = Vec::with_capacity(size);
        parts.into_iter().for_each(|part| self.rates.write_out(part, &mut entries));
        self.written_out += size;
        Some(self.add(Block::Entries(entries), size))
    }

    /// The rates of all events that stay at or below the level of a node.
    fn of_set(&mut self, set: Set) -> Outcome<Option<Part>> {
        if let Some(&known) = self.of_sets.get(&set) {
            return Ok(known);
        }
        let mut parts = Vec::new();
        for (place, offset) in self.diagrams.forest.places(set).zip(self.numbering.offsets(self.diagrams, set)) {
            let child = self.diagrams.forest.edge(place).child;
            parts.extend(crate::limits::deeper(|| self.of_set(child))?.map(|part| part.moved(offset, offset, 1.0)));
        }
        for event in self.events[self.diagrams.forest.level(set) as usize].clone() {
            parts.extend(self.of_event(event, set, set)?);
        }
        let part = self.join(parts);
        self.of_sets.insert(set, part);
        Ok(part)
    }

    fn of_event(&mut self, (relation, rate): RatedEvent, rows: Set, columns: Set) -> Outcome<Option<Part>> {
        let (factor, rate) = factored(&mut self.diagrams.terms, rate);
        let key = ((relation, rate), rows, columns);
        let part = match self.of_events.get(&key) {
            Some(&known) => known,
            None if relation == Term::FALSE => None,
            None if key.0 == (Term::IDENTITY, Term::TRUE) && rows == columns => {
                let size = self.numbering.sizes[&rows];
                Some(self.add(Block::Diagonal(size), size))
            }
            None => crate::limits::deeper(|| self.of_edges(key.0, self.diagrams.forest.level(rows), rows, columns))?,
        };
        self.of_events.insert(key, part);
        Ok(part.map(|part| part.moved(0, 0, factor)))
    }

    fn of_edges(
        &mut self,
        (relation, rate): RatedEvent,
        level: Level,
        rows: Set,
        columns: Set,
    ) -> Outcome<Option<Part>> {
        let [row_offsets, column_offsets] = [rows, columns].map(|set| self.numbering.offsets(self.diagrams, set));
        let mut parts = Vec::new();
        for (place, row) in self.diagrams.forest.places(rows).zip(row_offsets) {
            let edge = self.diagrams.forest.edge(place);
            for step in self.diagrams.descend(1, |diagrams| diagrams.steps_from(relation, level, edge))? {
                let targets = self.diagrams.forest.edges(columns);
                let Ok(place) = targets.binary_search_by_key(&step.local, |edge| edge.local) else { continue };
                let target = targets[place].child;
                let rate = self.diagrams.residual(rate, level, edge.local)?;
                parts.extend(
                    self.of_event((step.rest, rate), edge.child, target)?
                        .map(|it| it.moved(row, column_offsets[place], 1.0)),
                );
            }
        }
        Ok(self.join(parts))
    }
}
