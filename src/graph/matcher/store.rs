//! The live graph: every fact is a record in one array of words, threaded on doubly linked lists.

use rustc_hash::FxHashMap;

use super::NONE;
use super::schema::{HEADER, IndexId, KindId, Port, RecordIndex, RecordRole, Schema};
use super::symbols::{self, Symbols, ValueSymbol};
use crate::model::{BinderId, Value};

/// Where a record starts. A removed record keeps its place until [`RecordStore::sweep`], so that nothing else is
/// taken for it meanwhile.
pub type RecordId = u32;

/// The first record, and the length.
pub type List = [u32; 2];

const EMPTY: List = [NONE, 0];
const DEAD: u32 = 1 << 31;
/// Marks an edge whose node is being deleted.
pub const DOOMED: u32 = 1 << 30;

#[derive(Debug)]
pub struct RecordStore {
    words: RecordWords,
    pub symbols: Symbols,
    /// By the number of a name.
    nodes: Vec<RecordId>,
    indexes: Vec<Lists>,
    /// By kind.
    free: Vec<Vec<RecordId>>,
    removed: Vec<RecordId>,
}

#[derive(Debug)]
struct Lists {
    users: u32,
    /// The only list of an index without columns.
    all: List,
    /// By a hash of the columns. Searches check the columns again, so a collision does no harm.
    keyed: FxHashMap<u64, List>,
}

#[derive(Debug, Default)]
struct RecordWords(Vec<u32>);

#[inline]
fn key(symbols: impl Iterator<Item = ValueSymbol>) -> u64 {
    symbols.fold(0, |key, symbol| key.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(symbol.into()))
}

impl RecordWords {
    #[inline(always)]
    fn get(&self, at: u32) -> u32 {
        self.0[at as usize]
    }

    #[inline(always)]
    fn set(&mut self, at: u32, word: u32) {
        self.0[at as usize] = word;
    }

    #[inline(always)]
    fn pair(&self, at: u32) -> [u32; 2] {
        [self.get(at), self.get(at + 1)]
    }

    #[inline(always)]
    fn set_pair(&mut self, at: u32, pair: [u32; 2]) {
        self.0[at as usize..at as usize + 2].copy_from_slice(&pair);
    }

    #[inline]
    fn key(&self, record: RecordId, index: &RecordIndex) -> u64 {
        key(index.columns.iter().map(|column| self.get(record + HEADER + column)))
    }

    #[inline]
    fn link(&mut self, [first, len]: List, record: RecordId, links: u32) -> List {
        self.set_pair(record + links, [first, NONE]);
        if first != NONE {
            self.set(first + links + 1, record);
        }
        [record, len + 1]
    }

    #[inline]
    fn unlink(&mut self, [first, len]: List, record: RecordId, links: u32) -> List {
        let [next, previous] = self.pair(record + links);
        if next != NONE {
            self.set(next + links + 1, previous);
        }
        if previous != NONE {
            self.set(previous + links, next);
        }
        [if previous == NONE { next } else { first }, len - 1]
    }
}

impl Lists {
    #[inline]
    fn insert(&mut self, words: &mut RecordWords, index: &RecordIndex, record: RecordId) {
        if index.columns.is_empty() {
            self.all = words.link(self.all, record, index.links);
        } else if self.users > 0 {
            let list = self.keyed.entry(words.key(record, index)).or_insert(EMPTY);
            *list = words.link(*list, record, index.links);
        }
    }

    #[inline]
    fn remove(&mut self, words: &mut RecordWords, index: &RecordIndex, record: RecordId) {
        if index.columns.is_empty() {
            self.all = words.unlink(self.all, record, index.links);
        } else if self.users > 0
            && let std::collections::hash_map::Entry::Occupied(mut list) = self.keyed.entry(words.key(record, index))
        {
            match words.unlink(*list.get(), record, index.links) {
                EMPTY => list.remove(),
                rest => list.insert(rest),
            };
        }
    }
}

impl RecordStore {
    pub fn new(schema: &Schema, symbols: Symbols) -> Self {
        let lists =
            |index: &RecordIndex| Lists { users: index.permanent.into(), all: EMPTY, keyed: FxHashMap::default() };
        Self {
            words: RecordWords::default(),
            symbols,
            nodes: Vec::new(),
            indexes: schema.indexes.iter().map(lists).collect(),
            free: vec![Vec::new(); schema.kinds.len()],
            removed: Vec::new(),
        }
    }

    /// In words.
    pub fn size(&self) -> usize {
        self.words.0.len()
    }

    #[inline(always)]
    pub fn is_live(&self, record: RecordId) -> bool {
        self.words.get(record) & DEAD == 0
    }

    #[inline(always)]
    pub fn kind(&self, record: RecordId) -> KindId {
        KindId(self.words.get(record) & !(DEAD | DOOMED))
    }

    /// An edge's flags, its ends, and the next edge at a port.
    #[inline(always)]
    pub fn edge(&self, record: RecordId, port: &Port) -> (u32, [ValueSymbol; 2], RecordId) {
        match self.words.0[record as usize..=record as usize + port.links as usize] {
            [flags, _, from, to, .., next] => (flags, [from, to], next),
            _ => unreachable!("an edge's links follow its ends"),
        }
    }

    /// Marks the edges in one list of a node.
    pub fn doom(&mut self, node: ValueSymbol, port: &Port) {
        let [mut edge, len] = self.edges(node, port);
        for _ in 0..len {
            self.words.set(edge, self.words.get(edge) | DOOMED);
            edge = self.next(edge, port.links);
        }
    }

    /// The word whose meaning [`RecordRole`] gives.
    #[inline(always)]
    pub fn extra(&self, record: RecordId) -> u32 {
        self.words.get(record + 1)
    }

    #[inline(always)]
    pub fn set_extra(&mut self, record: RecordId, word: u32) {
        self.words.set(record + 1, word);
    }

    #[inline(always)]
    pub fn column(&self, record: RecordId, column: u32) -> ValueSymbol {
        self.words.get(record + HEADER + column)
    }

    /// A record's columns, and whatever follows them.
    #[inline(always)]
    pub fn columns(&self, record: RecordId) -> &[ValueSymbol] {
        &self.words.0[record as usize + HEADER as usize..]
    }

    #[inline(always)]
    pub fn bookmark(&self, record: RecordId, at: u32) -> u32 {
        self.words.get(record + at)
    }

    #[inline(always)]
    pub fn set_bookmark(&mut self, record: RecordId, at: u32, word: u32) {
        self.words.set(record + at, word);
    }

    /// Of a counted token with `arity` columns.
    #[inline]
    pub fn copies(&self, record: RecordId, arity: u32) -> u64 {
        u64::from(self.extra(record)) | u64::from(self.column(record, arity)) << 32
    }

    #[inline]
    pub fn set_copies(&mut self, record: RecordId, arity: u32, copies: u64) {
        self.set_extra(record, copies as u32);
        self.words.set(record + HEADER + arity, (copies >> 32) as u32);
    }

    /// The live node of that name.
    #[inline(always)]
    pub fn named(&self, symbol: ValueSymbol) -> Option<RecordId> {
        self.nodes.get(symbols::node(symbol) as usize).copied().filter(|&record| record != NONE)
    }

    #[inline(always)]
    pub fn node(&self, symbol: ValueSymbol, kind: KindId) -> Option<RecordId> {
        self.named(symbol).filter(|&record| self.words.get(record) == kind.0)
    }

    #[inline]
    pub fn value(&self, symbol: ValueSymbol) -> Value {
        self.symbols.value(symbol, |id| match self.nodes.get(id as usize) {
            Some(&record) if record != NONE => BinderId(self.extra(record)),
            _ => BinderId::default(),
        })
    }

    /// The edges at one port of a node's record, which may be of another type.
    #[inline(always)]
    pub fn list(&self, node: RecordId, port: &Port) -> List {
        if self.words.get(node) == port.node.0 { self.words.pair(node + port.list) } else { EMPTY }
    }

    #[inline(always)]
    pub fn edges(&self, node: ValueSymbol, port: &Port) -> List {
        self.named(node).map_or(EMPTY, |record| self.list(record, port))
    }

    #[inline(always)]
    pub fn lookup(&self, index: IndexId, values: impl ExactSizeIterator<Item = ValueSymbol>) -> List {
        let lists = &self.indexes[index.index()];
        if values.len() == 0 { lists.all } else { lists.keyed.get(&key(values)).copied().unwrap_or(EMPTY) }
    }

    #[inline(always)]
    pub fn next(&self, record: RecordId, links: u32) -> RecordId {
        self.words.get(record + links)
    }

    #[inline(always)]
    fn records(&self, [first, _]: List, links: u32) -> impl Iterator<Item = RecordId> + '_ {
        let present = |record| (record != NONE).then_some(record);
        std::iter::successors(present(first), move |record| present(self.next(*record, links)))
    }

    pub fn count(&self, schema: &Schema, kind: KindId) -> usize {
        self.indexes[schema[kind].indexes[0].index()].all[1] as usize
    }

    /// The records of a kind, oldest first.
    pub fn all(&self, schema: &Schema, kind: KindId) -> Vec<RecordId> {
        let index = schema[kind].indexes[0].index();
        let mut records: Vec<_> = self.records(self.indexes[index].all, schema.indexes[index].links).collect();
        records.reverse();
        records
    }

    /// The record that these first columns identify.
    #[inline]
    pub fn find(&self, schema: &Schema, kind: KindId, columns: &[ValueSymbol]) -> Option<RecordId> {
        let index = schema[kind].identity?;
        self.records(self.lookup(index, columns.iter().copied()), schema.indexes[index.index()].links)
            .find(|&record| (0..).zip(columns).all(|(column, &symbol)| self.column(record, column) == symbol))
    }

    /// The ends of an edge must be live.
    pub fn insert(&mut self, schema: &Schema, kind: KindId, columns: &[ValueSymbol], extra: u32) -> RecordId {
        let layout = &schema[kind];
        let record = self.free[kind.index()].pop().unwrap_or_else(|| {
            self.words.0.resize(self.size() + layout.size as usize, 0);
            self.size() as u32 - layout.size
        });
        self.words.set_pair(record, [kind.0, extra]);
        for (at, &symbol) in (record + HEADER..).zip(columns) {
            self.symbols.retain(symbol);
            self.words.set(at, symbol);
        }
        if layout.role == RecordRole::Node {
            let id = symbols::node(columns[0]) as usize;
            self.nodes.resize(self.nodes.len().max(id + 1), NONE);
            self.nodes[id] = record;
            layout.ports.iter().for_each(|port| self.words.set_pair(record + port.list, EMPTY));
        }
        for (port, &end) in layout.ends.iter().zip(columns) {
            let at = self.nodes[symbols::node(end) as usize] + port.list;
            let list = self.words.link(self.words.pair(at), record, port.links);
            self.words.set_pair(at, list);
        }
        for index in &layout.indexes {
            self.indexes[index.index()].insert(&mut self.words, &schema.indexes[index.index()], record);
        }
        record
    }

    /// A node must have no edges left.
    pub fn remove(&mut self, schema: &Schema, record: RecordId) {
        let kind = self.kind(record);
        let layout = &schema[kind];
        for index in &layout.indexes {
            self.indexes[index.index()].remove(&mut self.words, &schema.indexes[index.index()], record);
        }
        for (column, port) in (0..).zip(&layout.ends) {
            let at = self.nodes[symbols::node(self.column(record, column)) as usize] + port.list;
            let list = self.words.unlink(self.words.pair(at), record, port.links);
            self.words.set_pair(at, list);
        }
        if layout.role == RecordRole::Node {
            let id = symbols::node(self.column(record, 0));
            self.nodes[id as usize] = NONE;
        }
        self.words.set(record, kind.0 | DEAD);
        self.removed.push(record);
    }

    /// Changes a column that is not a node.
    pub fn write(&mut self, schema: &Schema, record: RecordId, column: u32, symbol: ValueSymbol) {
        let indexes = schema[self.kind(record)].indexes[1..].iter().map(|id| (id.index(), &schema.indexes[id.index()]));
        let affected = indexes.filter(|(_, index)| index.columns.contains(&column));
        affected.clone().for_each(|(id, index)| self.indexes[id].remove(&mut self.words, index, record));
        self.symbols.retain(symbol);
        self.symbols.release(self.column(record, column));
        self.words.set(record + HEADER + column, symbol);
        affected.for_each(|(id, index)| self.indexes[id].insert(&mut self.words, index, record));
    }

    /// Frees the places of the removed records.
    #[inline]
    pub fn sweep(&mut self, schema: &Schema) {
        while let Some(record) = self.removed.pop() {
            let kind = self.kind(record);
            (0..schema[kind].arity).for_each(|column| self.symbols.release(self.column(record, column)));
            self.free[kind.index()].push(record);
        }
    }

    pub fn acquire_index(&mut self, schema: &Schema, id: IndexId) {
        self.indexes[id.index()].users += 1;
        if self.indexes[id.index()].users == 1 {
            let index = &schema.indexes[id.index()];
            for record in self.all(schema, index.kind) {
                self.indexes[id.index()].insert(&mut self.words, index, record);
            }
        }
    }

    pub fn release_index(&mut self, id: IndexId) {
        let lists = &mut self.indexes[id.index()];
        lists.users -= 1;
        if lists.users == 0 {
            lists.keyed = FxHashMap::default();
        }
    }
}
