//! The probability of a parity condition, as that of reaching the end components that meet it (de Alfaro, 1997).

use super::Scheduler;
use super::matrix::{Matrix, indicator};
use super::moves::{Moves, SubMdp};
use crate::diagnostic::Result;
use crate::lts::{LabelId, Lts, StateId, Transition};
use crate::monitor::Monitor;

/// A closed system in which every state has a step, with a priority for each choice.
struct ParityGame<'a> {
    lts: &'a Lts,
    moves: Moves,
    /// By row, the least among its steps. In an end component they all happen.
    priorities: Vec<u64>,
}

/// The marks of each action are its priority, and a path wins if the least that it meets again and again is even. In the
/// result, the `scheduler` reaches the one observable with the probability with which it wins here. States keep their
/// numbers.
pub fn parity_as_reachability(lts: &Lts, scheduler: Scheduler, monitor: &dyn Monitor) -> Result<Lts> {
    let game = ParityGame::new(lts, scheduler);
    let stops = game.end_components(u64::from(scheduler == Scheduler::Min), monitor)?;
    let mut goal = stops.clone();
    let mut is_hurried = vec![false; stops.len()];
    if scheduler == Scheduler::Min {
        // To stay in any other end component is to win, so the least scheduler leaves it if it can. Time stands still
        // there in the result, so that it must. It can reach every way out, whatever the rates are.
        goal.fill(false);
        let mut inner = SubMdp::new(&game.moves, |node| !stops[node]);
        for nodes in inner.keep_end_components(monitor)?.into_iter().filter(|nodes| game.lets_time_pass(nodes)) {
            let can_leave = nodes.iter().flat_map(|&node| game.moves.rows_of(node as usize)).any(|row| !inner.has(row));
            nodes.iter().for_each(|&node| if can_leave { &mut is_hurried } else { &mut goal }[node as usize] = true);
        }
    }
    Ok(lts.rewritten(&[indicator(&goal)], |state, row| {
        if stops[state.index()] || goal[state.index()] {
            row.clear();
        } else if is_hurried[state.index()] && game.is_stable(state) {
            row.iter_mut().for_each(|step| step.label = LabelId::TAU);
        }
    }))
}

impl<'a> ParityGame<'a> {
    fn new(lts: &'a Lts, scheduler: Scheduler) -> Self {
        let mut game = Self { lts, moves: Moves::new(Matrix::default()), priorities: Vec::new() };
        let priority = |step: &Transition| lts.labels[lts.labels[step.label].action].marks;
        for state in lts.states() {
            let steps = lts.outgoing(state);
            let is_choice = !game.is_stable(state) && scheduler != Scheduler::Uniform && !lts.is_tossed(state);
            for steps in steps.chunks(if is_choice { 1 } else { steps.len() }) {
                game.moves.rows.push_row(steps.iter().flat_map(|it| lts.support(it.target)).map(|(it, p)| (it.0, p)));
                game.priorities.extend(steps.iter().map(priority).min());
            }
            game.moves.end_node();
        }
        game
    }

    fn is_stable(&self, state: StateId) -> bool {
        !self.lts.labels[self.lts.outgoing(state)[0].label].timing.is_immediate()
    }

    fn lets_time_pass(&self, nodes: &[u32]) -> bool {
        nodes.iter().any(|&node| self.is_stable(StateId(node)))
    }

    /// The nodes of the end components in which time passes, and whose least priority has this `parity`.
    fn end_components(&self, parity: u64, monitor: &dyn Monitor) -> Result<Vec<bool>> {
        let mut found = vec![false; self.moves.node_count()];
        let mut inner = SubMdp::whole(&self.moves);
        loop {
            let components = inner.keep_end_components(monitor)?;
            let mut floors = vec![0; self.priorities.len()];
            for nodes in &components {
                let rows = || nodes.iter().flat_map(|&node| inner.rows_of(node as usize));
                let least = rows().map(|row| self.priorities[row]).min().unwrap_or_default();
                let is_found = least % 2 == parity && self.lets_time_pass(nodes);
                nodes.iter().for_each(|&node| found[node as usize] |= is_found);
                // A smaller end component can differ only if it does without the least priority.
                rows().for_each(|row| floors[row] = if least % 2 == parity { u64::MAX } else { least });
            }
            if components.is_empty() {
                return Ok(found);
            }
            inner.retain(|row| self.priorities[row] > floors[row]);
        }
    }
}
