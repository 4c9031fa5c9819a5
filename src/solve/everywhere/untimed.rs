//! Measures without a time bound: one linear system for a chain, and else interval iteration (Haddad and Monmege, 2018).

use super::{Enclosure, SingleSolves, Sweeps};
use crate::diagnostic::Result;
use crate::limits;
use crate::question::BasicKind;
use crate::scc::Sccs;
use crate::solve::Scheduler;
use crate::solve::accuracy::{Approximation, Assurance, UNDERFLOW};
use crate::solve::chain::Restarted;
use crate::solve::matrix::positive_product;
use crate::solve::moves::SubMdp;

/// The sweeps that are tried before a linear system is set up.
const FIRST_SWEEPS: f64 = 16.0;

impl Sweeps<'_> {
    pub(super) fn reach(&mut self, goal: &[bool]) -> Result<()> {
        let certainties = self.certainties(goal, goal, self.scheduler == Scheduler::Min)?;
        let known =
            |certainty: &Option<bool>| certainty.map_or(Enclosure::INTERIOR, |it| Enclosure::exactly(it.into()));
        self.known = certainties.iter().map(known).collect();
        let stops: Vec<bool> = certainties.iter().map(Option::is_some).collect();
        self.mean_of_stops(&self.components(&stops), &stops)
    }

    /// All the nodes of an end component have one value.
    pub(super) fn long_run(&mut self, reward: &[f64], alone: &mut SingleSolves) -> Result<()> {
        let moves = &self.automaton.moves;
        let mut ends = vec![Enclosure::EMPTY; self.states.len()];
        let end_components = SubMdp::whole(moves).keep_end_components(self.monitor)?;
        let is_dead = |nodes: &[u32]| moves.successors(nodes[0] as usize).is_empty();
        alone.reserve(end_components.iter().filter(|nodes| !is_dead(nodes)).count())?;
        for nodes in end_components {
            let value = match is_dead(&nodes) {
                true => Enclosure::exactly(reward[nodes[0] as usize]),
                false => match alone.solve(self.states[nodes[0] as usize])? {
                    (known, Assurance::Bound) => known,
                    (_, Assurance::Estimate) => Enclosure::ANY,
                },
            };
            nodes.iter().for_each(|&node| ends[node as usize] = value);
        }
        let stops: Vec<bool> = ends.iter().map(|&end| end != Enclosure::EMPTY).collect();
        let components = self.components(&stops);
        self.spread(&components, &stops, |node| ends[node]);
        // The value of an end component of a chain is exact if the rewards in it are all alike.
        if !self.has_choices() && self.known.iter().all(|known| (known.high - known.low).is_finite()) {
            let is_a_mean = matches!(alone.measure, BasicKind::Longrun(_));
            let most = if is_a_mean { reward.iter().copied().fold(0.0, f64::max) } else { f64::INFINITY };
            self.note_strict_bounds(reward.iter().copied().fold(0.0, f64::min), most);
        }
        let is_finite = self.known.iter().all(|known| (known.high - known.low).is_finite());
        if is_finite { self.mean_of_stops(&components, &stops) } else { Ok(()) }
    }

    /// For a chain. The `reward` is given for each node, or only for the stable ones.
    pub(super) fn total_to(&mut self, goal: &[bool], reward: &[f64]) -> Result<()> {
        let is_sure: Vec<bool> = self.certainties(goal, goal, false)?.iter().map(|&it| it == Some(true)).collect();
        let reward = |node: usize| reward.get(node).copied().filter(|_| !goal[node]).unwrap_or(0.0);
        self.spread(&self.components(goal), goal, |node| Enclosure::exactly(reward(node)));
        let mut stops = vec![true; goal.len()];
        for (node, known) in self.known.iter_mut().enumerate() {
            if !is_sure[node] {
                *known = Enclosure::exactly(f64::INFINITY);
            } else if *known != Enclosure::exactly(0.0) {
                stops[node] = false;
                let bound = |end: f64| if end == 0.0 { 0.0 } else { end * f64::INFINITY };
                *known = Enclosure {
                    is_above_zero: known.low >= 0.0,
                    ..Enclosure::between(bound(known.low), bound(known.high))
                };
            }
        }
        self.solve_at_once(&stops, reward)
    }

    /// The value of a node that does not stop is the best mean of those of its successors.
    fn mean_of_stops(&mut self, components: &Sccs, stops: &[bool]) -> Result<()> {
        if !self.has_choices() {
            self.iterate(components, stops, FIRST_SWEEPS)?;
            self.solve_at_once(stops, |_| 0.0)?;
        }
        self.iterate(components, stops, f64::INFINITY)
    }

    /// In a chain, each node gets the total of the `reward` until a node that stops, and the value of that one.
    /// The row of an immediate node is read as rates, which changes neither.
    fn solve_at_once(&mut self, stops: &[bool], reward: impl Fn(usize) -> f64) -> Result<()> {
        let rates = &self.automaton.moves.rows;
        let nodes: Vec<u32> = (0..stops.len() as u32).filter(|&node| !stops[node as usize]).collect();
        let work = self.affordable_sweeps() * rates.entry_count() as f64;
        if nodes.is_empty() || self.open_count() == 0 {
            return Ok(());
        }
        // The gains and the losses go apart, for the lower and for the upper ends.
        let earned = |node: usize, is_high: bool, sign: f64| {
            let stopping = rates.row(node).filter(|entry| stops[entry.0 as usize]).map(|(next, rate)| {
                let known = self.known[next as usize];
                (rate, if is_high { known.high } else { known.low })
            });
            let terms = stopping.chain([(1.0, reward(node))]).filter(|term| sign * term.1 > 0.0);
            terms.fold(0.0, |sum, (rate, value)| sum + positive_product(rate, sign * value))
        };
        let parts = [(false, 1.0), (false, -1.0), (true, 1.0), (true, -1.0)].map(|(is_high, sign)| {
            [0.0].into_iter().chain(nodes.iter().map(|&node| earned(node as usize, is_high, sign))).collect::<Vec<_>>()
        });
        let mut rewards: Vec<&[f64]> = Vec::new();
        for part in parts.iter().filter(|part| part.iter().any(|&it| it != 0.0)) {
            rewards.extend((!rewards.contains(&&part[..])).then_some(&part[..]));
        }
        let cyclic = Restarted::starting(rates, &nodes, &[(nodes[0], 1.0)]);
        let Some(totals) = cyclic.totals(&rewards, work.min(limits::SOLVER_WORK / 10.0), self.monitor)? else {
            return Ok(());
        };
        let totals = parts.each_ref().map(|part| rewards.iter().position(|it| it == part).map(|at| &totals[at + 1]));
        let rounding = (rates.longest_row() + 4) as f64 * f64::EPSILON;
        for (place, &node) in (1..).zip(&nodes) {
            let [low, high] = [0, 2].map(|end| {
                let [gains, losses] = [end, end + 1].map(|it| totals[it].map_or_else(Default::default, |it| it[place]));
                let error = gains.error + losses.error + rounding * (gains.value.abs() + losses.value.abs());
                Enclosure::around(Approximation { value: gains.value - losses.value, error })
            });
            self.known[node as usize].narrow(Enclosure::between(low.low, high.high));
        }
        Ok(())
    }

    fn iterate(&mut self, components: &Sccs, stops: &[bool], most: f64) -> Result<()> {
        let moves = &self.automaton.moves;
        let order: Vec<usize> = components.iter().flat_map(|it| it.iter().rev()).map(|&node| node as usize).collect();
        let mut sweeps = 0.0;
        while sweeps < self.affordable_sweeps().min(most) {
            self.monitor.check()?;
            for _ in 0..8 {
                let mut has_narrowed = false;
                for &node in order.iter().filter(|&&node| !stops[node]) {
                    let mean = |row: usize, end: fn(&Enclosure) -> f64, outwards: f64| {
                        let [mut sum, mut size, mut total] = [0.0; 3];
                        for (next, weight) in moves.rows.row(row) {
                            let term = weight * end(&self.known[next as usize]);
                            (sum, size, total) = (sum + term, size + term.abs() + UNDERFLOW * weight, total + weight);
                        }
                        let rounding = (2 * moves.rows.columns(row).len() + 8) as f64 * f64::EPSILON;
                        (sum + outwards * (rounding * size + f64::MIN_POSITIVE)) / total
                    };
                    let low = self.best(moves.rows_of(node).map(|row| mean(row, |it| it.low, -1.0)));
                    let high = self.best(moves.rows_of(node).map(|row| mean(row, |it| it.high, 1.0)));
                    has_narrowed |= self.known[node].narrow(Enclosure::between(low, high));
                }
                if !has_narrowed {
                    return Ok(());
                }
            }
            sweeps += 8.0;
        }
        Ok(())
    }
}
