//! Finding out whether a model is a fixed tree of operators over sequential processes.

use crate::diagnostic::{Result, Span};
use crate::engine::{
    Birth, Compiler, Component, Delay, Names, Operator, Site, Split, Surroundings, Template, Use, spawn,
};
use crate::model::{FactTypeId, Model, Prefix, TermId, TermKind, Value};
use crate::simulate::run::names::NameTable;
use crate::simulate::run::tree::{Place, Tree};
use crate::simulate::run::{RunOptions, unfit};

/// Larger populations are quicker to count than to follow one by one.
const COPIES: u64 = 10_000;
/// A query that is read after every event, and has real shares, is added up from at most this many processes.
const SHARES: usize = 32;

pub struct Layout {
    pub tree: Tree,
    pub processes: Vec<(Place, Use<Component>)>,
    /// Those that have nothing to do from the start, and are there only to be counted.
    pub finished: Vec<(Use<Component>, u64)>,
    /// The most copies that there are of one process.
    pub largest: u64,
    names: NameTable,
    cursor: Place,
}

impl Layout {
    /// Nothing if some process may fork, use a channel, a clock or the graph, or meet another at a rate.
    pub fn new(compiler: &mut Compiler, initial: &Template, options: &RunOptions) -> Option<Self> {
        let (tree, processes, finished, names) = Default::default();
        let mut layout = Self { tree, processes, finished, largest: 0, names, cursor: Place::TOP };
        spawn(compiler, &mut layout, &initial.parts, Names::new()).ok()?;
        let mut prefixes = Vec::new();
        for (_, component) in &layout.processes {
            prefixes.extend(component.shape.key.prefixes()?);
        }
        let meets = layout.tree.nodes.iter().any(|(_, node)| matches!(node.operator.shape.key, Operator::Sync(_)));
        let watched = &compiler.watched;
        let are_few = !options.read_often || layout.processes.len() <= SHARES;
        let is_summed = watched.queries.iter().all(|query| query.by_shares && (query.integral || are_few));
        let fits = options.same_path || (is_summed && !watched.nests && watched.fact_queries.is_empty());
        (fits && stay_sequential(compiler.model, prefixes, !meets)).then_some(layout)
    }
}

fn stay_sequential(model: &Model, mut open: Vec<TermId>, timed_actions: bool) -> bool {
    let mut seen = vec![false; model.terms.len()];
    while let Some(term) = open.pop() {
        use TermKind::{Call, Case, Choice, Draw, If, Let, Nil, Prob, Sum};
        match &model[term].kind {
            _ if std::mem::replace(&mut seen[term.index()], true) => continue,
            Call { proc, .. } => open.push(model[*proc].body),
            TermKind::Prefix {
                prefix: Prefix::Tau | Prefix::Action(_) | Prefix::Delay(_), replicated: false, ..
            } => {}
            TermKind::Prefix { prefix: Prefix::Timed(..), replicated: false, .. } if timed_actions => {}
            Nil | If { .. } | Case { .. } | Prob(_) | Choice(_) | Sum { .. } | Let { .. } | Draw { .. } => {}
            _ => return false,
        }
        open.extend(model[term].kind.children());
    }
    true
}

impl Site for Layout {
    fn surroundings(&mut self) -> &mut dyn Surroundings {
        self
    }

    fn component(&mut self, _: &mut Compiler, component: Use<Component>, copies: u64) -> Result<()> {
        if component.shape.key.alternatives.is_empty() {
            self.finished.push((component, copies));
            return Ok(());
        } else if copies > COPIES || self.processes.len() as u64 > 100 * COPIES {
            return unfit();
        }
        self.largest = self.largest.max(copies);
        self.processes.extend(std::iter::repeat_n((self.cursor, component), copies as usize));
        Ok(())
    }

    fn open(&mut self, operator: Use<Operator>) -> Result<()> {
        self.cursor = Place::new(self.tree.open(self.cursor, operator, 0, &mut self.names)?, 0);
        Ok(())
    }

    fn turn(&mut self) {
        self.cursor = self.cursor.opposite();
    }

    fn close(&mut self) {
        self.cursor = self.tree.outside(self.cursor);
    }
}

impl Surroundings for Layout {
    fn fresh(&mut self, birth: &Birth) -> Result<u32> {
        if matches!(birth, Birth::Plain(_)) { Ok(self.names.fresh()) } else { unfit() }
    }

    fn fact(&mut self, _: FactTypeId, _: &[Value], _: u64, _: Span) -> Result<()> {
        unfit()
    }

    fn split(&mut self, _: u64, _: &[f64]) -> Result<Split> {
        unfit()
    }

    fn draw(&mut self, _: &Delay) -> Result<f64> {
        unfit()
    }
}
