//! Incremental matching, for simulation.
//!
//! The counting of disconnected patterns, with clashes rejected when sampling, is that of Danos, Feret, Fontana
//! and Krivine, "Scalable simulation of cellular signaling networks" (2007).

mod multiplicity;
mod program;
mod reader;
mod schema;
mod state;
mod store;
mod symbols;
#[cfg(test)]
mod tests;

use std::rc::Rc;
use std::sync::Arc;

use program::{EntryPoint, MatchProgram, PRESENCE, RecordEvent, Take};
use schema::{KindId, RecordRole};
use slab::Slab;
use state::{MatcherState, ProductId, Release, Subscriber, SymbolTuple};
use store::RecordId;
use symbols::ValueSymbol;

use super::effort::SearchEffort;
use super::facts::more_copies;
use super::{Fact, Facts};
use crate::diagnostic::{Error, Result};
use crate::ids::id_type;
use crate::interner::InternMap;
use crate::limits;
use crate::model::{Dist, FactTypeId, Frame, MatchId, Model, Name, NoWorld, QueryId, Timeline, Value, Var, World};
use crate::monitor::Monitor;
use crate::random::Rng;

id_type!(
    /// A process's offer of a `match`. The numbers are small, and are used again after the next `settle`.
    WatchId
);
id_type!(
    /// A running general delay. The numbers are small, and are used again once it has stopped or been picked.
    TimerId
);

/// No record, symbol, row or timer.
const NONE: u32 = u32::MAX;

#[derive(Clone, Debug)]
pub enum Change {
    /// The total rate of the exponential matches, the shared rate, or the number of immediate matches. It is
    /// an upper bound where [`Matcher::pick`] can fail, but is 0 if nothing can be picked.
    Weight(WatchId, f64),
    Started(TimerId, WatchId, Arc<Dist>),
    Stopped(TimerId),
    /// The number of the node's name.
    NodeDeleted(u32),
}

/// One match. It is good until the next is picked, or the next [`Matcher::settle`].
#[derive(Clone, Copy, Debug)]
pub struct Picked {
    pub watch: WatchId,
}

/// The graph of a run, with the matches of every prefix that is on offer.
///
/// A step picks a match, takes it, adds facts, changes the watches, and settles. Its work depends on what it
/// changed and not on the size of the graph. What is picked depends on the sequence of calls alone, and not on
/// which untracked queries were read. After an error the matcher must be cleared.
pub struct Matcher<'m> {
    program: MatchProgram<'m>,
    state: MatcherState,
    watches: Slab<WatchedRule>,
    /// They are dropped when the step settles, so that a prefix which is offered again finds its views alive.
    leaving: Vec<WatchId>,
    /// By query.
    tracked: Vec<Option<ProductId>>,
    is_settled: bool,
    /// Of the match that was last picked: the symbols of its variables, and the records that it takes.
    chosen: Vec<ValueSymbol>,
    taken: Vec<RecordId>,
}

struct WatchedRule {
    rule: MatchId,
    product: ProductId,
}

impl<'m> Matcher<'m> {
    pub fn new(model: &'m Model) -> Self {
        let program = MatchProgram::new(model);
        let state = MatcherState::new(&program);
        let tracked = vec![None; model.queries.len()];
        Self {
            program,
            state,
            watches: Default::default(),
            leaving: Default::default(),
            tracked,
            is_settled: true,
            chosen: Default::default(),
            taken: Default::default(),
        }
    }

    pub fn monitor(&self) -> &'m dyn Monitor {
        self.program.effort.monitor
    }

    /// Lets a monitor cancel a long search.
    pub fn watch_with(&mut self, monitor: &'m dyn Monitor) {
        self.program.effort.monitor = monitor;
    }

    /// Lets rates and conditions read the time.
    pub fn follow(&mut self, timeline: Rc<Timeline>) {
        self.program.timeline = Some(timeline);
    }

    /// The time has moved on. The next `settle` looks at the conditions that this may have changed.
    pub fn review_conditions(&mut self) {
        self.is_settled = false;
        self.state.review_products();
    }

    /// It also works out the ceiling of every match again. Tells how many there are.
    pub fn review_rates(&mut self) -> usize {
        self.review_conditions();
        self.state.review_rows(&self.program)
    }

    /// Forgets the graph, the watches and the tracked queries.
    pub fn clear(&mut self) {
        self.program.effort = SearchEffort::new(self.program.effort.monitor);
        self.state = MatcherState::new(&self.program);
        self.watches = Slab::default();
        self.leaving.clear();
        self.tracked.fill(None);
        self.is_settled = true;
    }

    /// No live node may have the name's number.
    pub fn create_node(&mut self, kind: FactTypeId, name: Name, attributes: &[Value]) {
        let mut columns = self.intern(attributes);
        columns.insert(0, symbols::of_node(name.id));
        self.state.insert(&self.program, kind.into(), &columns, name.binder.0);
        self.release(&columns);
    }

    /// Adds tokens or edges, or sets a node's attributes. Nothing happens if one of the nodes has been deleted.
    pub fn add(&mut self, kind: FactTypeId, args: &[Value], copies: u64) -> Result<()> {
        let columns = self.intern(args);
        let result = if copies == 0 { Ok(()) } else { self.add_copies(kind, &columns, copies) };
        self.release(&columns);
        result
    }

    #[inline]
    fn add_copies(&mut self, fact: FactTypeId, columns: &[u32], copies: u64) -> Result<()> {
        let program = &self.program;
        let state = &mut self.state;
        let kind = KindId::from(fact);
        let layout = &program.schema[kind];
        match layout.role {
            RecordRole::Node => {
                if let Some(record) = state.store.node(columns[0], kind) {
                    state.rewrite(program, record, columns);
                }
            }
            RecordRole::CountedToken => {
                let known = state.store.find(&program.schema, kind, columns);
                let present = known.map_or(0, |record| state.store.copies(record, layout.arity));
                let total = more_copies(program.model, fact, present, copies)?;
                let record = known.unwrap_or_else(|| state.store.insert(&program.schema, kind, columns, 0));
                state.store.set_copies(record, layout.arity, total);
                state.notify(program, record, PRESENCE, RecordEvent::Recounted);
            }
            _ if layout.ends.iter().zip(columns).any(|(port, end)| state.store.node(*end, port.node).is_none()) => {}
            _ if copies.saturating_add(state.store.count(&program.schema, kind) as u64) > limits::LISTED_FACTS => {
                let name = &program.model[fact].name;
                return Err(Error::limit(format!("there are more than {} of `{name}`", limits::LISTED_FACTS))
                    .note("edges, and tokens that a general delay matches, are kept one by one"));
            }
            _ => (0..copies).for_each(|_| _ = state.insert(program, kind, columns, 0)),
        }
        Ok(())
    }

    #[inline]
    fn intern(&mut self, values: &[Value]) -> SymbolTuple {
        self.is_settled = false;
        let mut symbols = SymbolTuple::new();
        values.iter().for_each(|value| symbols.push(self.state.store.symbols.intern(value)));
        symbols
    }

    #[inline]
    fn release(&mut self, symbols: &[u32]) {
        symbols.iter().for_each(|symbol| self.state.store.symbols.release(*symbol));
    }

    /// A copy of the graph.
    pub fn facts(&self) -> Facts {
        let MatchProgram { model, schema, .. } = &self.program;
        let store = &self.state.store;
        let mut copies = InternMap::<Fact, u64>::default();
        for kind in (0..model.fact_types.len()).map(FactTypeId::new) {
            let layout = &schema[kind.into()];
            for record in store.all(schema, kind.into()) {
                let fact =
                    Fact::new(model, kind, (0..layout.arity).map(|column| store.value(store.column(record, column))));
                *copies.entry(fact).or_default() +=
                    if layout.role == RecordRole::CountedToken { store.copies(record, layout.arity) } else { 1 };
            }
        }
        copies.into_iter().collect()
    }

    /// Starts to follow the matches of a prefix. The next `settle` reports its weight, even if that is 0.
    pub fn watch(&mut self, rule: MatchId, frame: &Frame) -> Result<WatchId> {
        let entry = self.program.matches[rule.index()].as_ref().map_err(Error::clone)?;
        let product = instantiate(&self.program, &mut self.state, entry, frame);
        self.state.products[product.index()].value.clone()?;
        let watch = WatchId::new(self.watches.insert(WatchedRule { rule, product }));
        self.state.products[product.index()].owner = Subscriber::Watch(watch);
        self.is_settled = false;
        Ok(watch)
    }

    /// No further weight is reported for it. The next `settle` reports that its timers have stopped.
    pub fn unwatch(&mut self, watch: WatchId) {
        self.leaving.push(watch);
        self.is_settled = false;
    }

    /// Ends a step, and puts what it has changed into an empty list.
    #[inline]
    pub fn settle(&mut self, changes: &mut Vec<Change>) -> Result<()> {
        for watch in self.leaving.drain(..) {
            self.state.destroy(&self.program, self.watches.remove(watch.index()).product, Release::Idle);
        }
        let outcome = self.state.end_step(&self.program);
        self.program.effort.finish().and(outcome)?;
        if self.state.store.size() > limits::GRAPH_BYTES / size_of::<u32>() {
            return Err(Error::limit(format!("the graph takes more than {} GiB", limits::GRAPH_BYTES >> 30)));
        }
        std::mem::swap(changes, &mut self.state.changes);
        self.is_settled = true;
        Ok(())
    }

    /// A random match of a watch whose weight is not 0, in proportion to its rate. Nothing for a clash: the
    /// event that was drawn is then a null event, and an immediate choice must be drawn again from the start.
    #[inline]
    pub fn pick(&mut self, watch: WatchId, rng: &mut Rng) -> Option<Picked> {
        self.state.draw(&self.program, self.watches[watch.index()].product, rng).then(|| self.bind(watch))
    }

    /// The match whose timer has run out. That is the end of the timer, and no `Stopped` follows.
    pub fn picked(&mut self, timer: TimerId, rng: &mut Rng) -> Picked {
        let Subscriber::Watch(watch) = self.state.products[self.state.timers[timer.index()].product.index()].owner
        else {
            unreachable!("only watches have timers")
        };
        self.is_settled = false;
        self.state.fire(&self.program, timer, rng);
        self.bind(watch)
    }

    /// Reads off the match that is in the registers.
    #[inline]
    fn bind(&mut self, id: WatchId) -> Picked {
        let MatcherState { store, registers, .. } = &self.state;
        self.chosen.clear();
        self.taken.clear();
        if let Ok(entry) = &self.program.matches[self.watches[id.index()].rule.index()] {
            entry.binds.iter().for_each(|(_, register)| self.chosen.push(registers[register.index()]));
            for take in &entry.takes {
                match *take {
                    Take::Cell(cell) => self.taken.push(registers[cell.index()] >> 1),
                    Take::Node(node, kind) => self.taken.extend(store.node(registers[node.index()], kind)),
                }
            }
        }
        Picked { watch: id }
    }

    /// The variables that a match binds, each with a way to get its value before the match is taken.
    #[inline(always)]
    pub fn bound(&self, picked: Picked) -> impl Iterator<Item = (&Var, impl FnOnce() -> Value)> {
        let entry = self.program.matches[self.watches[picked.watch.index()].rule.index()].as_ref();
        let binds = entry.map_or(&[][..], |entry| &entry.binds).iter().zip(&self.chosen);
        binds.map(move |((var, _), &symbol)| (*var, move || self.state.store.value(symbol)))
    }

    /// Deletes what a match takes, and the edges of the nodes that it takes.
    #[inline]
    pub fn take(&mut self, _: Picked) {
        self.is_settled = false;
        let program = &self.program;
        let state = &mut self.state;
        for &record in &self.taken {
            let layout = &program.schema[state.store.kind(record)];
            match (layout.role == RecordRole::CountedToken).then(|| state.store.copies(record, layout.arity)) {
                _ if !state.store.is_live(record) => {}
                Some(copies @ 2..) => {
                    state.store.set_copies(record, layout.arity, copies - 1);
                    state.notify(program, record, PRESENCE, RecordEvent::Recounted);
                }
                _ => state.delete(program, record),
            }
        }
    }

    /// Keeps a query's value up to date from the next `settle` on, so that reading it costs nothing. Any other
    /// query costs nothing until it is read, and then a search. Only queries without variables are tracked.
    pub fn track(&mut self, query: QueryId) {
        if let (Ok(Some(entry)), None) = (&self.program.queries[query.index()], self.tracked[query.index()])
            && entry.params.is_empty()
        {
            self.tracked[query.index()] = Some(self.state.create(&self.program, entry.form, Subscriber::Nobody));
            self.is_settled = false;
        }
    }

    /// The value of a query over facts. `rest` answers for the processes that it mentions. Such a query, and any
    /// that is read in the middle of a step, is worked out slowly, on a copy of the graph.
    #[inline]
    pub fn query_beside(&mut self, query: QueryId, frame: &mut Frame, rest: &mut dyn World) -> Result<Value> {
        match self.tracked[query.index()] {
            Some(product) if self.is_settled => self.state.products[product.index()].value.clone(),
            _ => self.search(query, frame, rest),
        }
    }

    fn search(&mut self, query: QueryId, frame: &mut Frame, rest: &mut dyn World) -> Result<Value> {
        let program = &self.program;
        let entry = self.program.queries[query.index()].as_ref().map_err(Error::clone)?;
        let Some(entry) = entry.as_ref().filter(|_| self.is_settled) else {
            return self
                .facts()
                .world(program.model)
                .watched_by(program.effort.monitor)
                .beside(rest)
                .query(query, frame);
        };
        let product = instantiate(program, &mut self.state, entry, frame);
        let outcome = self.state.propagate(program);
        program.effort.finish().and(outcome)?;
        let value = self.state.products[product.index()].value.clone();
        self.state.destroy(program, product, Release::Drop);
        self.state.propagate(program)?;
        value
    }
}

impl World for Matcher<'_> {
    #[inline]
    fn query(&mut self, query: QueryId, frame: &mut Frame) -> Result<Value> {
        self.query_beside(query, frame, &mut NoWorld)
    }
}

fn instantiate(program: &MatchProgram, state: &mut MatcherState, entry: &EntryPoint, frame: &Frame) -> ProductId {
    let symbols: SymbolTuple = entry.params.iter().map(|(var, _)| state.store.symbols.intern(frame.get(var))).collect();
    entry.params.iter().zip(&symbols).for_each(|((_, register), symbol)| state.registers[register.index()] = *symbol);
    let product = state.create(program, entry.form, Subscriber::Nobody);
    symbols.iter().for_each(|symbol| state.store.symbols.release(*symbol));
    product
}
