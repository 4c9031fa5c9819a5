//! The rows whose conditions will change with the time. Only those are checked again when their alarm comes.
//!
//! An alarm may outlive its records. Their places are only ever given to records of the same kind, so it then has some
//! other row checked, or none, which does no harm.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{MatcherState, ProductId, SymbolTuple, ViewId};
use crate::graph::matcher::program::{MatchProgram, ShapeId};
use crate::model::Timeline;

/// So many alarms are always kept one by one.
const FEW: usize = 1024;

#[derive(Default)]
pub struct Alarms {
    /// By the bits of their times, which are in the same order.
    waiting: BinaryHeap<Reverse<(u64, Sleeper)>>,
    /// How many there were just after all rows had been checked, once that is known.
    needed: Option<usize>,
    /// The time for which the rows are right.
    time: f64,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Sleeper {
    Everything,
    Row(ViewId, ShapeId, SymbolTuple),
}

impl Alarms {
    pub fn add(&mut self, time: f64, sleeper: Sleeper) {
        if time.is_finite() {
            self.waiting.push(Reverse((time.to_bits(), sleeper)));
        }
    }

    /// Sets the timeline's alarm. Each check of a row adds one here, so where they pile up, one stands for them all.
    pub fn arm(&mut self, timeline: &Timeline) {
        let needed = *self.needed.get_or_insert(self.waiting.len());
        let Some(&Reverse((first, _))) = self.waiting.peek() else { return };
        if self.waiting.len() > 4 * needed + FEW {
            self.waiting = [Reverse((first, Sleeper::Everything))].into();
        }
        timeline.set_alarm(f64::from_bits(first));
    }

    fn take_due(&mut self) -> Option<Sleeper> {
        self.waiting.peek().filter(|first| f64::from_bits(first.0.0) <= self.time)?;
        self.waiting.pop().map(|first| first.0.1)
    }
}

impl MatcherState {
    /// Queues the rows whose time has come. A run that has looked ahead goes back in time, and then that is all rows.
    pub(super) fn wake(&mut self, program: &MatchProgram, now: f64) {
        if now < std::mem::replace(&mut self.alarms.time, now) {
            self.review_rows(program);
        }
        while let Some(sleeper) = self.alarms.take_due() {
            match sleeper {
                Sleeper::Everything => _ = self.review_rows(program),
                Sleeper::Row(id, shape, cells) if self.views.get(id.index()).is_some_and(|it| it.shape == shape) => {
                    let queue = &mut self.levels[program[shape].needs.level].rows;
                    queue.push(id.0);
                    queue.extend(cells);
                }
                Sleeper::Row(..) => {}
            }
        }
    }

    pub fn review_products(&mut self) {
        for (id, product) in &mut self.products {
            product.enqueue(ProductId::new(id), &mut self.levels);
        }
    }

    /// Queues every view, and tells how many rows there are.
    pub fn review_rows(&mut self, program: &MatchProgram) -> usize {
        self.alarms.waiting.clear();
        self.alarms.needed = None;
        for (id, view) in &mut self.views {
            view.make_stale(ViewId::new(id), &mut self.levels[program[view.shape].needs.level]);
        }
        self.views.iter().map(|(_, view)| view.rows.len() as usize).sum()
    }
}
