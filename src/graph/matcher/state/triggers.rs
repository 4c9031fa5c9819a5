//! From a changed record to the rows that must be checked.

use super::views::View;
use super::{LevelQueues, MatcherState, ViewId, reader};
use crate::graph::matcher::NONE;
use crate::graph::matcher::program::{MatchProgram, RecordEvent, RowProbe, Trigger};
use crate::graph::matcher::reader::StoreReader;
use crate::graph::matcher::store::{DOOMED, RecordId};
use crate::model::Frame;

/// Past this many words in a queue, a view is searched afresh instead.
const LONG_QUEUE: usize = 1 << 22;
/// A view with more rows is never probed.
const FEW_ROWS: u32 = 32;

impl MatcherState {
    /// Queues the rows that depend on these columns of a record.
    pub fn notify(&mut self, program: &MatchProgram, record: RecordId, columns: u64, passage: RecordEvent) {
        let mut reader: StoreReader = reader!(self, program, &[]);
        for &(trigger, own_view) in &self.listeners[self.store.kind(record).index()].triggers {
            let trigger = &program.triggers[trigger as usize];
            let only_harms = trigger.harmful == Some(passage);
            if trigger.columns & columns == 0
                || (only_harms && own_view != NONE && self.views[own_view as usize].rows.len() == 0)
            {
                continue;
            }
            let shape = &program[trigger.shape];
            let level = &mut self.levels[shape.needs.level];
            if only_harms
                && own_view != NONE
                && reader.probe(trigger, record, own_view, &self.views[own_view as usize], level)
            {
                continue;
            }
            let steps = if only_harms { &trigger.steps[..trigger.essential] } else { &trigger.steps };
            // A row with an edge that is about to go is left to that edge's own trigger.
            reader.shunned = if only_harms { 0 } else { DOOMED };
            reader.set(steps[0].cell, record << 1);
            // A trigger evaluates nothing. Only its effort can fail, which the end of the step reports.
            let outcome = reader.search(steps, &mut self.frame, &mut |reader, _| {
                let seed = || reader.store.extra(reader.get(shape.body.atoms[0].cell) >> 1);
                let id = if own_view == NONE { seed() } else { own_view };
                let view = &mut self.views[id as usize];
                let start = level.rows.len();
                if start > LONG_QUEUE {
                    view.make_stale(ViewId(id), level);
                } else if !view.stale {
                    match shape.cells[..] {
                        [only] => level.rows.extend([id, reader.get(only)]),
                        [first, second] => level.rows.extend([id, reader.get(first), reader.get(second)]),
                        _ => {
                            level.rows.extend([id].into_iter().chain(shape.cells.iter().map(|cell| reader.get(*cell))))
                        }
                    }
                    if only_harms && view.rows.find(&level.rows[start + 1..], reader.store).is_none() {
                        level.rows.truncate(start);
                    }
                }
                Ok(view.stale && own_view != NONE)
            });
            if outcome.is_err() {
                program.effort.blame(shape.span);
            }
        }
    }
}

impl<'m> StoreReader<'_, 'm> {
    /// Queues the rows that a harmful change concerns by asking each of them, unless a search would be quicker.
    #[inline(always)]
    fn probe(
        &mut self,
        trigger: &Trigger<'m>,
        record: RecordId,
        id: u32,
        view: &View,
        level: &mut LevelQueues,
    ) -> bool {
        let is_quicker = view.rows.len() <= FEW_ROWS
            && match trigger.probe {
                RowProbe::Needless => false,
                RowProbe::Cell(_) => true,
                RowProbe::Steps(_, branches) => {
                    let ends = (0..).zip(&self.program.schema[trigger.kind].ends);
                    let degree: u32 =
                        ends.map(|(end, port)| self.store.edges(self.store.column(record, end), port)[1]).sum();
                    view.rows.len() <= degree.saturating_pow(branches).saturating_mul(2)
                }
            };
        if is_quicker {
            self.ask_each(trigger, record, id, view, level);
        }
        is_quicker
    }

    #[inline(never)]
    fn ask_each(&mut self, trigger: &Trigger<'m>, record: RecordId, id: u32, view: &View, level: &mut LevelQueues) {
        let shape = &self.program[trigger.shape];
        self.shunned = 0;
        for cells in (0..view.rows.len()).map(|row| view.rows.cells(row)) {
            let is_concerned = match &trigger.probe {
                RowProbe::Needless => true,
                RowProbe::Cell(position) => cells[*position] >> 1 == record,
                // A row that no longer fits has been queued by the change that ended it.
                RowProbe::Steps(steps, _) => {
                    shape.cells.iter().zip(cells).for_each(|(register, cell)| self.set(*register, *cell));
                    self.set(steps[0].cell, record << 1);
                    self.load(&shape.load)
                        && self.search(steps, &mut Frame::default(), &mut |_, _| Ok(true)) == Ok(true)
                }
            };
            if is_concerned {
                level.rows.push(id);
                level.rows.extend_from_slice(cells);
            }
        }
    }
}
