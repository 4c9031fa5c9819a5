//! Long-run averages of a large chain by iteration, with an error that is a bound.
//!
//! Since `πQ = 0`, the rewards `r` and `r + Qh` have the same average for every vector `h`. So the average lies
//! between the least and the greatest entry of `r + Qh` (Odoni, 1969). We look for a *bias* `h` that makes those
//! entries nearly equal, which is Poisson's equation. However the search goes, the bounds hold: on a nearly
//! decomposable chain they stay apart until the slow steps have been accounted for.

use super::blocks::Aggregation;
use super::krylov::{Lanes, Splitting};
use super::shifted::Shifted;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::solve::accuracy::Approximation;
use crate::solve::matrix::Matrix;

#[derive(Clone, Copy)]
enum IterativeMethod {
    /// With the jumps below this probability taken as slow.
    ByBlocks(f64),
    Krylov,
    GaussSeidel,
}

/// Each is kept to while it halves an error. We give up when none does.
const SEARCHES: [IterativeMethod; 4] = [
    IterativeMethod::ByBlocks(1e-3),
    IterativeMethod::Krylov,
    IterativeMethod::ByBlocks(1e-6),
    IterativeMethod::GaussSeidel,
];

/// The solution for two rewards. They are solved for together, as the matrix is then read only once.
pub struct GainAndBias {
    pub averages: [Approximation; 2],
    pub bias: Vec<Lanes>,
}

pub struct PoissonEquation<'a> {
    rates: &'a Matrix,
    splitting: Option<Splitting>,
    /// For each of the searches that has been tried.
    blocks: [Option<Option<Aggregation>>; SEARCHES.len()],
}

impl<'a> PoissonEquation<'a> {
    /// For a chain with one bottom component, in which every state can be left.
    pub fn new(rates: &'a Matrix) -> Self {
        Self { rates, splitting: None, blocks: Default::default() }
    }

    /// Narrows the bounds on both averages until they are `enough`, or get no narrower.
    pub fn solve(
        &mut self,
        rewards: Vec<Lanes>,
        enough: &dyn Fn(usize, Approximation) -> bool,
        monitor: &dyn Monitor,
    ) -> Result<GainAndBias> {
        let mut known = Shifted::new(rewards);
        let mut search = 0;
        let mut setbacks = 0;
        loop {
            let averages = known.averages();
            let noise = known.noise();
            let settled = |lane: usize, now: Approximation| enough(lane, now) || now.error <= 2.0 * noise[lane];
            let open = [0, 1].map(|lane| !settled(lane, averages[lane]));
            if open == [false; 2] || setbacks == SEARCHES.len() {
                return Ok(GainAndBias { averages, bias: known.bias });
            }
            let reached = |lane: usize, rest: Approximation| {
                let value = averages[lane].value + rest.value;
                !open[lane] || settled(lane, Approximation { value, ..rest }.widened(noise[lane]))
            };
            let mut halved = false;
            if let Some(next) = self.search(search, &known, &reached, monitor)? {
                for (lane, narrowed) in next.averages().into_iter().enumerate() {
                    halved |= open[lane] && narrowed.error < averages[lane].error / 2.0;
                    if narrowed.error < averages[lane].error {
                        known.adopt(&next, lane);
                    }
                }
            }
            (search, setbacks) = if halved { (search, 0) } else { ((search + 1) % SEARCHES.len(), setbacks + 1) };
        }
    }

    fn search(
        &mut self,
        index: usize,
        known: &Shifted,
        reached: &dyn Fn(usize, Approximation) -> bool,
        monitor: &dyn Monitor,
    ) -> Result<Option<Shifted>> {
        let rates = self.rates;
        let split = || Splitting::new(rates);
        let bias = match SEARCHES[index] {
            IterativeMethod::Krylov => {
                self.splitting.get_or_insert_with(split).bicgstab(known.centred(), reached, monitor)
            }
            IterativeMethod::GaussSeidel => {
                self.splitting.get_or_insert_with(split).gauss_seidel(known.centred(), reached, monitor)
            }
            IterativeMethod::ByBlocks(weak) => {
                let blocks = match &mut self.blocks[index] {
                    Some(blocks) => blocks,
                    untried => untried.insert(Aggregation::new(rates, weak, monitor)?),
                };
                return blocks.as_ref().map(|blocks| by_blocks(rates, blocks, known, monitor)).transpose();
            }
        };
        Ok(Some(known.by(rates, bias?)))
    }
}

/// The bias between the blocks is huge, and would swallow the one within them, so each is added on its own.
/// It unsettles the states that slow steps start from, which a second round mends.
fn by_blocks(rates: &Matrix, blocks: &Aggregation, known: &Shifted, monitor: &dyn Monitor) -> Result<Shifted> {
    let tolerance = known.averages().map(|range| 1e-4 * range.error);
    let mut next = known.by(rates, blocks.within(&known.centred(), tolerance, monitor)?);
    for solve in [Aggregation::between, Aggregation::within, Aggregation::between] {
        next = next.by(rates, solve(blocks, &next.centred(), tolerance, monitor)?);
    }
    Ok(next)
}
