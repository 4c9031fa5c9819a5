//! Exploration of a fixed frame of operators, where a state is the packed tuple of its cells' local states.

mod cells;
mod layout;
mod numbering;
mod successors;

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use self::cells::{Cells, Halt};
use self::layout::Layout;
use self::numbering::{Batch, Clerk};
use self::successors::Meetings;
use super::general::{Support, push_transitions};
use super::observer::Observer;
use super::plan::Plan;
use super::state::State;
use super::stepper::Stepper;
use super::{Watchdog, with_hint};
use crate::diagnostic::Result;
use crate::engine::bag::Bag;
use crate::lts::{Builder, Lts, ObservationId, StateId, Transition};
use crate::monitor::Monitor;

/// A batch is full at about this many words of successors.
const BATCH: usize = 4096;
/// So many batches may wait for their numbers while the next is made, on any number of threads.
const LEAD: usize = 4;

/// Gives nothing if the system does not keep a frame of at least two cells.
pub fn explore(stepper: &mut Stepper, initial: &State, monitor: &dyn Monitor) -> Result<Option<(Lts, Words)>> {
    let mut plan = Plan::new(initial);
    for attempt in 0.. {
        match search(&plan, stepper, monitor) {
            Ok((lts, keys, layout, cells)) => {
                let cells =
                    cells.cells.into_iter().map(|it| (it.spots, it.locals.into_iter().map(|it| it.bag).collect()));
                return Ok(Some((lts, Words { plan, keys, layout, cells: cells.collect() })));
            }
            Err(Halt::Error(error)) => return Err(error),
            Err(Halt::Unfit) => break,
            Err(Halt::Merge(a, b)) => plan.merge(a, b, attempt >= 16),
        }
    }
    Ok(None)
}

/// The states that a search found.
pub struct Words {
    plan: Plan,
    keys: Vec<u64>,
    layout: Layout,
    /// Each cell's spots and local states.
    cells: Vec<(Vec<usize>, Vec<Rc<Bag>>)>,
}

impl Words {
    pub fn state(&self, id: StateId) -> State {
        let key = &self.keys[id.index() * self.layout.words..];
        let cells = self.cells.iter().zip(&self.layout.fields);
        assemble(&self.plan, cells.map(|((spots, bags), field)| (&spots[..], &*bags[field.get(key) as usize])))
    }
}

fn assemble<'a>(plan: &Plan, cells: impl Iterator<Item = (&'a [usize], &'a Bag)>) -> State {
    let mut contents = FxHashMap::default();
    for (spots, bag) in cells {
        contents.extend(spots.iter().enumerate().map(|(index, &spot)| (spot, (index == 0).then_some(bag))));
    }
    let bag = plan.assemble(None, &|spot| Some(contents.get(&spot)?.cloned().unwrap_or_default()));
    State { bag, extras: Vec::new(), names: plan.names.clone() }
}

fn search(plan: &Plan, stepper: &mut Stepper, monitor: &dyn Monitor) -> Result<(Lts, Vec<u64>, Layout, Cells), Halt> {
    let cells = Cells::new(plan, stepper)?;
    if cells.cells.len() < 2 {
        return Err(Halt::Unfit);
    }
    let layout = Layout::new(&vec![4; cells.cells.len()]);
    let mut search = Search {
        builder: stepper.builder(),
        observer: Observer::new(&stepper.options),
        seen: FxHashMap::default(),
        sums: Vec::new(),
        clerk: Clerk::new(layout.words),
        frontier: vec![0; layout.words].into(),
        found: 1,
        current: vec![0; layout.words],
        meetings: Meetings::default(),
        batch: Batch::default(),
        spare: Vec::new(),
        row: Vec::new(),
        watchdog: Watchdog::new(monitor, &stepper.options),
        urgent: Vec::new(),
        overflow: false,
        plan,
        stepper,
        cells,
        layout,
    };
    let mut inspected = 0;
    while search.builder.state_count() < search.found {
        // Cells cannot see who else holds a name. Garbage that piles up soon shows in the newest states.
        if search.found > inspected + inspected / 2 {
            inspected = search.found;
            if search.stepper.piles_up(&search.newest()) {
                return Err(Halt::Unfit);
            }
        }
        search.round().map_err(|halt| match halt {
            Halt::Error(error) => Halt::Error(with_hint(error, || search.stepper.describe(&search.newest()))),
            other => other,
        })?;
    }
    let Search { builder, observer, clerk, layout, cells, .. } = search;
    let keys = std::mem::take(&mut clerk.register().keys);
    drop(clerk);
    Ok((builder.finish(StateId(0).into(), observer.observations), keys, layout, cells))
}

struct Search<'a, 'm> {
    plan: &'a Plan,
    stepper: &'a mut Stepper<'m>,
    cells: Cells,
    layout: Layout,
    clerk: Clerk,
    /// The states that have a number and have not been expanded, one after another.
    frontier: VecDeque<u64>,
    /// How many states have come back with a number.
    found: usize,
    builder: Builder,
    observer: Observer,
    /// What is observed, by the sums of the queries and whether the state is a deadlock.
    seen: FxHashMap<Vec<u64>, ObservationId>,
    sums: Vec<u64>,
    watchdog: Watchdog<'a>,
    /// By label: whether it is urgent, and whether it is immediate.
    urgent: Vec<(bool, bool)>,
    /// Whether a local state has been found that its field cannot hold.
    overflow: bool,
    current: Vec<u64>,
    meetings: Meetings,
    batch: Batch,
    spare: Vec<Batch>,
    row: Vec<Transition>,
}

impl Search<'_, '_> {
    /// The state that was found last.
    fn newest(&self) -> State {
        self.state(&self.clerk.register().keys[(self.found - 1) * self.layout.words..])
    }

    fn state(&self, key: &[u64]) -> State {
        let cells = self.cells.cells.iter().zip(&self.layout.fields);
        assemble(self.plan, cells.map(|(cell, field)| (&cell.spots[..], &*cell.locals[field.get(key) as usize].bag)))
    }

    /// Expands the next few states.
    fn round(&mut self) -> Result<(), Halt> {
        let size = |batch: &Batch| batch.keys.len() + batch.row_ends.len();
        while !self.frontier.is_empty() && size(&self.batch) < BATCH {
            self.current.fill_with(|| self.frontier.pop_front().expect("the frontier holds whole states"));
            self.expand()?;
            if self.overflow {
                return Ok(self.repack()?);
            }
        }
        let (batch, work) = (self.spare.pop().unwrap_or_default(), size(&self.batch));
        self.clerk.hand_in(std::mem::replace(&mut self.batch, batch), work >= BATCH);
        while (self.clerk.pending() > LEAD || self.frontier.is_empty()) && self.collect()? {}
        self.stepper.economise()?;
        Ok(self.watchdog.check(self.found, work + std::mem::take(&mut self.cells.work))?)
    }

    /// Adds the rows of the oldest batch, if there is one.
    fn collect(&mut self) -> Result<bool> {
        let Some(mut batch) = self.clerk.collect() else { return Ok(false) };
        self.frontier.extend(&batch.fresh);
        self.found += batch.fresh.len() / self.layout.words;
        self.add_rows(&batch)?;
        batch.clear();
        self.spare.push(batch);
        Ok(true)
    }

    #[inline(never)]
    fn add_rows(&mut self, batch: &Batch) -> Result<()> {
        let Batch { labels, row_ends, spreads, numbers, observed, .. } = batch;
        let (mut spreads, mut next) = (spreads.iter().peekable(), 0);
        for &end in row_ends {
            self.row.clear();
            while next < end {
                if let Some((_, probabilities)) = spreads.next_if(|(first, _)| *first == next) {
                    let support: Support = numbers[next..].iter().copied().zip(probabilities.iter().copied()).collect();
                    push_transitions(&mut self.builder, labels[next], support, &mut self.row);
                    next += probabilities.len();
                } else {
                    self.row.push(Transition { label: labels[next], target: numbers[next].into() });
                    next += 1;
                }
            }
            self.builder.push_state(&mut self.row)?;
        }
        self.observer.observations.of_state.extend_from_slice(observed);
        Ok(())
    }

    /// Makes room for the local states that there are now. The batch that was being made is started again.
    #[cold]
    fn repack(&mut self) -> Result<()> {
        while self.collect()? {}
        // Room to spare, so that cells which grow together do not each cost a pass of their own.
        let sizes: Vec<usize> = self.cells.cells.iter().map(|cell| cell.locals.len().max(4) * 3 / 2).collect();
        let old = std::mem::replace(&mut self.layout, Layout::new(&sizes));
        let mut register = self.clerk.register();
        register.repack(&old, &self.layout);
        self.frontier = register.keys[self.builder.state_count() * self.layout.words..].to_vec().into();
        (self.current, self.overflow) = (vec![0; self.layout.words], false);
        self.batch.clear();
        Ok(())
    }
}
