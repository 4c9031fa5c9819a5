//! From every state of a chain, the expected integral of a reward until it leaves some states.

use super::accuracy::{Approximation, UNDERFLOW};
use super::average::{Dissection, Elimination, Lanes, PoissonEquation, cheap_plan};
use super::chain::Restarted;
use super::matrix::{largest_magnitude, positive_product};
use crate::diagnostic::Result;
use crate::limits;
use crate::monitor::Monitor;

/// The relative error of the times that iteration has to reach.
const TOLERANCE: f64 = 1e-8;

/// By state of the restarted chain.
pub type Totals = Vec<Approximation>;

impl Restarted {
    /// The mean times to the restart, and then the totals of each of the `rewards`, which are 0 at the restart.
    /// A chain that iteration cannot solve is eliminated, unless that takes more than so much `work`.
    pub fn totals(&self, rewards: &[&[f64]], work: f64, monitor: &dyn Monitor) -> Result<Option<Vec<Totals>>> {
        let mut ones = vec![1.0; self.rates.row_count()];
        ones[0] = 0.0;
        let rewards = [&[&ones[..]], rewards].concat();
        let fits = |plan: &Dissection| plan.fill <= limits::FACTOR_ENTRIES;
        let mut plan = cheap_plan(&self.rates, monitor)?.filter(fits);
        if plan.is_none() {
            if let Some(totals) = self.by_iteration(&rewards, monitor)? {
                return Ok(Some(totals));
            }
            plan = Dissection::new(&self.rates, work, monitor)?.filter(fits);
        }
        plan.map_or(Ok(None), |plan| self.by_elimination(&rewards, &plan, monitor))
    }

    /// Totals that satisfy their equations up to `r` are off by at most `r` times the times.
    fn by_iteration(&self, rewards: &[&[f64]], monitor: &dyn Monitor) -> Result<Option<Vec<Totals>>> {
        let mut equation = PoissonEquation::new(&self.rates);
        let mut all = Vec::<Totals>::new();
        for reward in rewards {
            let enough = |_, average: Approximation| average.is_within(1e-12, 0.0);
            let found = equation.solve(Lanes::zip(reward, &self.restarts), &enough, monitor)?;
            let cycle = found.averages[0].value / found.averages[1].value;
            let bias = |lanes: &Lanes| lanes.0[0] - cycle * lanes.0[1];
            let totals: Vec<f64> = found.bias.iter().map(|lanes| bias(lanes) - bias(&found.bias[0])).collect();
            let residual = |state: usize| {
                let row = || self.rates.row(state).map(|(next, rate)| rate * (totals[next as usize] - totals[state]));
                let terms = || row().chain([reward[state]]);
                let rounding = (terms().count() + 3) as f64 * f64::EPSILON * terms().map(f64::abs).sum::<f64>();
                terms().sum::<f64>().abs() + rounding
            };
            let residual = (1..totals.len()).map(residual).max_by(f64::total_cmp).unwrap_or(0.0);
            if residual.is_nan() || all.is_empty() && residual > TOLERANCE {
                return Ok(None);
            }
            let time = |state: usize| all.first().map_or(totals[state], |times| times[state].value);
            let total = |state| Approximation { value: totals[state], error: 2.0 * residual * time(state) };
            all.push((0..totals.len()).map(total).collect());
        }
        Ok(Some(all))
    }

    fn by_elimination(
        &self,
        rewards: &[&[f64]],
        plan: &Dissection,
        monitor: &dyn Monitor,
    ) -> Result<Option<Vec<Totals>>> {
        let factors = Elimination::factorise(&self.rates, plan, Some(0), monitor)?;
        let Some((cycle, factors)) = factors.filter(|it| it.0.root == 0) else { return Ok(None) };
        // Elimination never subtracts, and going back through its record rounds once more for each entry of a row.
        let states = self.rates.row_count() as f64;
        let back = states.min(limits::DENSE_STATES as f64) * states * f64::EPSILON;
        let rounding = cycle.rounding + back.min(2.0 * cycle.rounding);
        let longest = largest_magnitude(&factors.until_root(0, rewards[0]));
        let totals = |reward: &&[f64]| {
            let sizes = factors.until_root(0, &reward.iter().map(|it| it.abs()).collect::<Vec<_>>());
            let lost = positive_product(UNDERFLOW, largest_magnitude(reward) * longest);
            let total = |(value, size): (f64, f64)| Approximation { value, error: rounding * size + lost };
            factors.until_root(0, reward).into_iter().zip(sizes).map(total).collect::<Totals>()
        };
        let all: Vec<Totals> = rewards.iter().map(totals).collect();
        Ok(all.iter().flatten().all(|total| total.error.is_finite()).then_some(all))
    }
}
