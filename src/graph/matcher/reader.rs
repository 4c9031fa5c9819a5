//! Running search plans and tests against the store.

use slab::Slab;

use super::NONE;
use super::program::{
    AccessPath, Body, FormId, Formula, JoinStep, MatchProgram, Nested, RateFactor, Register, Subquery, Test,
};
use super::schema::{Port, RecordRole};
use super::state::{ProductId, ViewProduct};
use super::store::RecordStore;
use super::symbols::ValueSymbol;
use crate::diagnostic::Result;
use crate::graph::tally::QueryTotal;
use crate::limits;
use crate::model::{Frame, NoWorld, QueryId, Tally, Timeline, Value, World};

/// A look at the graph. It changes nothing but the registers.
pub struct StoreReader<'a, 'm> {
    pub program: &'a MatchProgram<'m>,
    pub store: &'a RecordStore,
    pub registers: &'a mut [ValueSymbol],
    /// The products that hold the values of the global queries.
    pub inputs: &'a [(FormId, ProductId)],
    pub products: &'a Slab<ViewProduct>,
    /// The flags that keep a record from matching one of a shape's own atoms.
    pub shunned: u32,
}

/// So many edges are gone through without asking whether the other end has fewer.
const FEW_EDGES: u32 = 8;

/// Whether a search should stop.
pub type ShouldStop = bool;

impl<'a, 'm> StoreReader<'a, 'm> {
    #[inline(always)]
    pub fn get(&self, register: Register) -> u32 {
        self.registers[register.index()]
    }

    #[inline(always)]
    pub fn set(&mut self, register: Register, word: u32) {
        self.registers[register.index()] = word;
    }

    /// Whether a record, as a cell holds it, fits a step. Binds the step's variables.
    #[inline(always)]
    fn fits(&mut self, step: &JoinStep, cell: u32) -> bool {
        let columns = self.store.columns(cell >> 1);
        let swapped = cell as usize & 1;
        let registers = &mut *self.registers;
        registers[step.cell.index()] = cell;
        for (position, register) in &step.binds {
            registers[register.index()] = columns[position[swapped] as usize];
        }
        if step.always_fits {
            return true;
        }
        step.checks
            .iter()
            .all(|(position, register)| columns[position[swapped] as usize] == registers[register.index()])
            && step.differ.iter().all(|&([a, b], bits)| (registers[a.index()] ^ registers[b.index()]) & bits != 0)
            && step.ordered.iter().all(|&([a, b], bits)| registers[a.index()] & bits <= registers[b.index()] & bits)
    }

    /// Counts a partial match, and fails if the search must stop.
    #[inline(always)]
    pub fn spend(&self) -> Result<()> {
        self.program.effort.spend(|| self.store.size())
    }

    /// Whether the records in the steps' cells are all still there, and fit.
    #[inline(always)]
    pub fn load(&mut self, steps: &[JoinStep]) -> bool {
        for step in steps {
            let cell = self.get(step.cell);
            if !(self.store.is_live(cell >> 1) && self.fits(step, cell)) {
                return false;
            }
        }
        true
    }

    /// Calls `found` with the registers set to each way of matching the steps.
    #[inline(always)]
    pub fn search<F>(&mut self, steps: &[JoinStep<'m>], frame: &mut Frame, found: &mut F) -> Result<ShouldStop>
    where
        F: FnMut(&mut Self, &mut Frame) -> Result<ShouldStop>,
    {
        let mut steps = steps;
        // A step with one record to try is never come back to.
        while let Some((step, rest)) = steps.split_first() {
            let record = match step.access {
                AccessPath::Given if !step.both_ways => Some(self.get(step.cell) >> 1),
                AccessPath::Node(node) if step.computed.is_empty() => self.store.node(self.get(node), step.kind),
                AccessPath::Given => return self.both_ways(step, rest, frame, found),
                AccessPath::Ends(ends, ref ports) if step.computed.is_empty() => {
                    return self.along_edges(step, (ends, ports), rest, frame, found);
                }
                _ => return self.advance(step, rest, frame, found),
            };
            if !record.is_some_and(|record| self.fits(step, record << 1)) {
                return Ok(false);
            }
            steps = rest;
        }
        found(self, frame)
    }

    /// Goes on from a record, as a cell holds it, if it fits.
    #[inline(always)]
    fn attempt<F>(
        &mut self,
        step: &JoinStep<'m>,
        cell: u32,
        rest: &[JoinStep<'m>],
        frame: &mut Frame,
        found: &mut F,
    ) -> Result<ShouldStop>
    where
        F: FnMut(&mut Self, &mut Frame) -> Result<ShouldStop>,
    {
        let is_loop_again = cell & 1 == 1 && self.store.column(cell >> 1, 0) == self.store.column(cell >> 1, 1);
        Ok(!is_loop_again && self.fits(step, cell) && self.search(rest, frame, found)?)
    }

    /// Tries an undirected edge that is given.
    #[inline(never)]
    fn both_ways<F>(
        &mut self,
        step: &JoinStep<'m>,
        rest: &[JoinStep<'m>],
        frame: &mut Frame,
        found: &mut F,
    ) -> Result<ShouldStop>
    where
        F: FnMut(&mut Self, &mut Frame) -> Result<ShouldStop>,
    {
        let cell = self.get(step.cell) & !1;
        Ok(self.attempt(step, cell, rest, frame, found)? || self.attempt(step, cell | 1, rest, frame, found)?)
    }

    /// Tries the edges at the end that is known, or at the one that has fewer.
    #[inline(never)]
    fn along_edges<F>(
        &mut self,
        step: &JoinStep<'m>,
        (ends, ports): ([Option<Register>; 2], &[Port; 2]),
        rest: &[JoinStep<'m>],
        frame: &mut Frame,
        found: &mut F,
    ) -> Result<ShouldStop>
    where
        F: FnMut(&mut Self, &mut Frame) -> Result<ShouldStop>,
    {
        self.spend()?;
        let store = self.store;
        let shunned = if step.is_own { self.shunned } else { 0 };
        let mut end = usize::from(ends[0].is_none());
        let mut other = NONE;
        let symbol = ends[end].map_or(NONE, |node| self.get(node));
        let Some(mut node) = store.named(symbol) else { return Ok(false) };
        if let [Some(_), Some(second)] = ends {
            other = self.get(second);
            let degree = |node, end: usize| {
                store.list(node, &ports[end])[1] + if step.both_ways { store.list(node, &ports[1 - end])[1] } else { 0 }
            };
            if degree(node, 0) > FEW_EDGES {
                let Some(far) = store.named(other) else { return Ok(false) };
                if degree(far, 1) < degree(node, 0) {
                    (end, node, other) = (1, far, symbol);
                }
            } else if other == NONE {
                return Ok(false);
            }
        }
        for swapped in 0..1 + usize::from(step.both_ways) {
            let port = &ports[(end ^ swapped) & 1];
            let far = !(end ^ swapped) & 1;
            let [mut record, _] = store.list(node, port);
            while record != NONE {
                let (flags, ends, next) = store.edge(record, port);
                if (other == NONE || ends[far] == other)
                    && flags & shunned == 0
                    && (swapped == 0 || ends[0] != ends[1])
                    && self.fits(step, record << 1 | swapped as u32)
                    && self.search(rest, frame, found)?
                {
                    return Ok(true);
                }
                record = next;
            }
        }
        Ok(false)
    }

    #[inline(never)]
    fn advance<F>(
        &mut self,
        step: &JoinStep<'m>,
        rest: &[JoinStep<'m>],
        frame: &mut Frame,
        found: &mut F,
    ) -> Result<ShouldStop>
    where
        F: FnMut(&mut Self, &mut Frame) -> Result<ShouldStop>,
    {
        self.spend()?;
        for (register, formula) in &step.computed {
            let value = self.value(formula, frame)?;
            self.set(*register, self.store.symbols.find(&value));
        }
        let store = self.store;
        let given = self.get(step.cell) >> 1;
        for swapped in 0..1 + u32::from(step.both_ways) {
            let ([mut record, len], links) = match &step.access {
                AccessPath::Ends(ends, ports) => return self.along_edges(step, (*ends, ports), rest, frame, found),
                AccessPath::Given => ([given, 1], 0),
                AccessPath::GivenAlone(node, ports) => {
                    let bound = step.binds.iter().find(|(_, register)| register == node);
                    let node = bound.map_or(NONE, |(position, _)| store.column(given, position[swapped as usize]));
                    let edges: u32 = ports.iter().map(|port| store.edges(node, port)[1]).sum();
                    let is_loop = store.column(given, 0) == store.column(given, 1);
                    ([given, u32::from(edges <= 1 + u32::from(is_loop))], 0)
                }
                AccessPath::Node(node) => (store.node(self.get(*node), step.kind).map_or([0, 0], |it| [it, 1]), 0),
                AccessPath::Index { index, links, key } => {
                    (store.lookup(*index, key.iter().map(|r| self.get(*r))), *links)
                }
            };
            for _ in 0..len {
                if self.attempt(step, record << 1 | swapped, rest, frame, found)? {
                    return Ok(true);
                }
                record = store.next(record, links);
            }
        }
        Ok(false)
    }

    /// The number of ways to choose different tokens from the records in these cells.
    #[inline]
    pub fn ways(&self, tokens: impl Iterator<Item = (Register, u32)> + Clone) -> f64 {
        let mut ways = 1.0;
        for (index, (cell, arity)) in tokens.clone().enumerate() {
            let used = tokens.clone().take(index).filter(|(other, _)| self.get(*other) == self.get(cell)).count();
            ways *= self.store.copies(self.get(cell) >> 1, arity).saturating_sub(used as u64) as f64;
        }
        ways
    }

    #[inline(always)]
    pub fn passes(&mut self, tests: &[Test<'m>], frame: &mut Frame) -> Result<bool> {
        for test in tests {
            let passed = match test {
                Test::Absent(Nested::Local(local)) => !self.exists(local, frame)?,
                _ => self.holds(test, frame)?,
            };
            if !passed {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn holds(&mut self, test: &Test<'m>, frame: &mut Frame) -> Result<bool> {
        Ok(match test {
            Test::Absent(Nested::Local(local)) => !self.look_for(local, frame)?,
            Test::Absent(Nested::Global(form, _)) => !self.global(*form)?.is_true(),
            Test::Holds(formula) => self.value(formula, frame)?.is_true(),
            Test::Equal(register, formula) => {
                self.store.symbols.find(&self.value(formula, frame)?) == self.get(*register)
            }
        })
    }

    /// How many matches of a nested body the registers stand for.
    #[inline(never)]
    fn matches(&mut self, body: &Body<'m>, frame: &mut Frame) -> Result<f64> {
        let counted = body.atoms.iter().filter(|atom| self.program.schema[atom.kind].role == RecordRole::CountedToken);
        let mut ways = self.ways(counted.map(|atom| (atom.cell, atom.columns.len() as u32)));
        if let Some(reduction) = &body.reduction {
            ways *= limits::deeper(|| self.multiplicity(reduction, frame))?;
        }
        let passes = ways > 0.0 && (body.tests.is_empty() || limits::deeper(|| self.passes(&body.tests, frame))?);
        Ok(if passes { ways } else { 0.0 })
    }

    #[inline(always)]
    fn exists(&mut self, local: &Subquery<'m>, frame: &mut Frame) -> Result<bool> {
        match &local.any_edge {
            Some((node, ports)) => Ok(match &ports[..] {
                [port] => self.store.edges(self.get(*node), port)[1] > 0,
                _ => ports.iter().any(|port| self.store.edges(self.get(*node), port)[1] > 0),
            }),
            None => self.look_for(local, frame),
        }
    }

    fn look_for(&mut self, local: &Subquery<'m>, frame: &mut Frame) -> Result<bool> {
        self.search(&local.steps, frame, &mut |reader, frame| {
            Ok(local.is_bare || reader.matches(&local.body, frame)? > 0.0)
        })
    }

    fn global(&self, form: FormId) -> Result<Value> {
        let (_, product) = self.inputs.iter().find(|(input, _)| *input == form).expect("every global is an input");
        self.products[product.index()].value.clone()
    }

    pub fn value(&mut self, formula: &Formula<'m>, frame: &mut Frame) -> Result<Value> {
        if let Some(value) = &formula.constant {
            return Ok(value.clone());
        }
        formula.vars.iter().for_each(|&(var, register)| frame.set(var, self.store.value(self.get(register))));
        self.program.model.eval_in(formula.expr, frame, &mut Queries { reader: self, formula })
    }

    #[inline]
    pub fn product(&mut self, factors: &[RateFactor<'m>], frame: &mut Frame) -> Result<f64> {
        factors.iter().try_fold(1.0, |product, factor| {
            let value = self.value(&factor.formula, frame)?.real();
            Ok(if factor.divides { product / value } else { product * value })
        })
    }
}

/// The world of one formula.
struct Queries<'r, 'a, 'm> {
    reader: &'r mut StoreReader<'a, 'm>,
    formula: &'r Formula<'m>,
}

impl World for Queries<'_, '_, '_> {
    fn timeline(&self) -> Option<&Timeline> {
        self.reader.program.timeline.as_deref()
    }

    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let query = &self.reader.program.model[id];
        match self.formula.queries.iter().find(|(known, _)| *known == id).map(|(_, nested)| nested) {
            None => NoWorld.query(id, frame),
            Some(Nested::Global(form, _)) => self.reader.global(*form),
            Some(Nested::Local(local)) if matches!(query.tally, Tally::Exists) => {
                self.reader.exists(local, frame).map(Value::Bool)
            }
            Some(Nested::Local(local)) => {
                let mut sum = QueryTotal::new(query);
                self.reader.search(&local.steps, frame, &mut |reader, frame| {
                    let matches = reader.matches(&local.body, frame)?;
                    if matches > 0.0 {
                        sum.add(
                            &local.term.as_ref().map_or(Ok(Value::Int(1)), |term| reader.value(term, frame))?,
                            matches,
                        )?;
                    }
                    Ok(false)
                })?;
                sum.value()
            }
        }
    }
}
