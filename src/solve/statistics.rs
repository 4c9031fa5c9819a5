//! The variance, the quantiles and the distribution of the random variable whose mean a measure is.

use super::accuracy::{Approximation, Found, PRECISION, SolverEffort, UNDERFLOW};
use super::chain::slices;
use super::waiting::Wait;
use super::{Measure, Solver};
use crate::diagnostic::{Error, Result};
use crate::distribution::{self, Class};
use crate::monitor::Monitor;
use crate::number;
use crate::question::{BasicKind, Statistic};
use crate::sort::ColdSort;

/// Probabilities that are found in one pass over the chain.
const TOGETHER: usize = 16;

/// The test `P(X <= x) >= share`. It is made on the smaller of the two tails, of which more digits are known.
#[derive(Clone, Copy)]
pub struct Threshold(f64);

impl Threshold {
    pub fn new(share: f64) -> Self {
        Self(share)
    }

    pub fn share(self) -> f64 {
        self.0
    }

    /// Whether the other methods take `P(X <= x)`, or else `P(X > x)`.
    pub fn is_from_below(self) -> bool {
        self.0 <= 0.5
    }

    pub fn excess(self, chance: f64) -> f64 {
        if self.is_from_below() { chance - self.0 } else { (1.0 - self.0) - chance }
    }

    /// There is no answer within the error of the chance, nor within that of a share written in decimals.
    pub fn is_met(self, chance: Approximation) -> Option<bool> {
        let excess = self.excess(chance.value);
        (excess.abs() > chance.error + f64::EPSILON * self.0).then_some(excess > 0.0)
    }
}

pub fn too_close(event: &str, share: f64) -> Error {
    Error::limit(format!("the probability that {event} cannot be told from {}", number::tidy(share)))
        .note("the quantile jumps at this share, so take one that is a little smaller or larger")
}

/// From the probability of a value up to the end of each class.
pub fn classes_from(ends: &[[f64; 2]], cumulative: &[Approximation]) -> Result<Vec<Class>> {
    let mut before = Approximation::exact(0.0);
    let class = |(&[from, to], &now): (&[f64; 2], &Approximation)| {
        let earlier = std::mem::replace(&mut before, now);
        let error = now.error + earlier.error + f64::EPSILON;
        let probability = (now.value - earlier.value).max(0.0);
        let class = Class { from, to, probability, cumulative: now.value.min(1.0), accuracy: [error; 2] };
        (error <= PRECISION).then_some(class).ok_or_else(|| Error::limit("its probabilities could not be computed"))
    };
    ends.iter().zip(cumulative).map(class).collect()
}

impl Solver {
    /// Of the measure at this `index`, which must be an `at`, a `longrun` or a `time_to` of a chain.
    pub fn statistic(
        &self,
        index: usize,
        statistic: Statistic,
        mean: Result<Found>,
        monitor: &dyn Monitor,
    ) -> Result<Found> {
        let measure = self.measures[index];
        let effort = self.effort(monitor);
        let wait = |goal| Wait { solver: self, goal, effort };
        let answer = match (statistic, measure) {
            (Statistic::Mean, _) => return mean,
            (Statistic::Variance, BasicKind::TimeTo(goal)) => wait(goal).variance(mean?.approximation)?,
            (Statistic::Variance, _) => self.variance(measure, mean?.approximation, effort)?,
            (Statistic::Quantile(share), BasicKind::TimeTo(goal)) => {
                wait(goal).quantile(share, mean.ok().map(|mean| mean.approximation.value))?
            }
            (Statistic::Quantile(share), _) => self.quantile(measure, Threshold::new(share), effort)?,
        };
        if answer.error == 0.0 || answer.is_within(PRECISION, 1e10 * UNDERFLOW) {
            return Ok(answer.into());
        }
        let [low, high] = [-answer.error, answer.error].map(|by| number::exact(number::round(answer.value + by, 8)));
        Err(Error::limit(format!("it is only known to lie between {low} and {high}")))
    }

    /// The same holds of this measure as for [`Self::statistic`].
    pub fn distribution(&self, index: usize, mean: Option<f64>, monitor: &dyn Monitor) -> Result<Vec<Class>> {
        let measure = self.measures[index];
        let effort = self.effort(monitor);
        if let BasicKind::TimeTo(goal) = measure {
            return Wait { solver: self, goal, effort }.classes(mean);
        }
        let values = self.distinct_values(measure);
        let mut ends: Vec<[f64; 2]> = values.iter().map(|&value| [value; 2]).collect();
        if values.len() > distribution::MOST_VALUES {
            let near = |share| Ok::<_, Error>(self.bracket(measure, &values, Threshold::new(share), effort)?.end);
            let bulk = near(distribution::TAIL)?..=near(1.0 - distribution::TAIL)?;
            ends = match &values[bulk.clone()] {
                few if few.len() <= distribution::MOST_VALUES => {
                    let below = bulk.start().checked_sub(1).map(|last| [values[0], values[last]]);
                    let above = values.get(bulk.end() + 1).map(|&first| [first, values[values.len() - 1]]);
                    below.into_iter().chain(few.iter().map(|&value| [value; 2])).chain(above).collect()
                }
                many => {
                    let are_whole = values.iter().all(|value| value.fract() == 0.0);
                    distribution::ends(
                        [values[0], values[values.len() - 1]],
                        [many[0], many[many.len() - 1]],
                        are_whole,
                    )
                }
            };
        }
        let tests = (0..ends.len()).map(|at| (at.checked_sub(1).map(|before| ends[before][1]), ends[at][1]));
        let tests: Vec<_> = tests.map(|(before, to)| move |x: f64| before.is_none_or(|it| x > it) && x <= to).collect();
        let chances = self.chances(measure, &tests, effort)?;
        let add = |sum: &mut Approximation, chance: &Approximation| {
            *sum = Approximation { value: sum.value + chance.value, error: sum.error + chance.error + f64::EPSILON };
            Some(*sum)
        };
        let cumulative: Vec<_> = chances.iter().scan(Approximation::exact(0.0), add).collect();
        let mut classes = classes_from(&ends, &cumulative)?;
        classes.iter_mut().zip(chances).for_each(|(class, chance)| class.probability = chance.value.max(0.0));
        Ok(classes)
    }

    /// The mean square of the distance from the computed mean exceeds it by the square of that mean's error at most.
    fn variance(&self, measure: Measure, mean: Approximation, effort: SolverEffort) -> Result<Approximation> {
        let values = self.reward(measure);
        let nearest = values.iter().copied().min_by(|a, b| (a - mean.value).abs().total_cmp(&(b - mean.value).abs()));
        let about = |centre: f64| -> Vec<f64> { values.iter().map(|value| (value - centre).powi(2)).collect() };
        let found = self.means(measure, &[&about(mean.value), &about(nearest.unwrap_or(0.0))], effort)?;
        if found[1].value.abs() + found[1].error <= 1e10 * UNDERFLOW {
            return Ok(found[1]);
        }
        Ok(found[0].widened(mean.error.powi(2) + 4.0 * f64::EPSILON * found[0].value))
    }

    fn quantile(&self, measure: Measure, threshold: Threshold, effort: SolverEffort) -> Result<Approximation> {
        let values = self.distinct_values(measure);
        let open = self.bracket(measure, &values, threshold, effort)?;
        let answer = Approximation::between(values[open.start], values[open.end]);
        if !answer.is_within(PRECISION, 0.0) {
            let event = format!("the value is at most {}", number::tidy(values[open.start]));
            return Err(too_close(&event, threshold.share()));
        }
        Ok(answer)
    }

    /// The places of the `values` for which the test has no answer. It holds for the next one, and for none before.
    fn bracket(
        &self,
        measure: Measure,
        values: &[f64],
        threshold: Threshold,
        effort: SolverEffort,
    ) -> Result<std::ops::Range<usize>> {
        let mut open = 0..values.len() - 1;
        loop {
            let before = open.clone();
            let mut places: Vec<usize> = (1..=TOGETHER).map(|k| open.start + k * open.len() / (TOGETHER + 1)).collect();
            places.dedup();
            places.retain(|place| open.contains(place));
            let test = |&place: &usize| move |x: f64| (x <= values[place]) == threshold.is_from_below();
            let chances = self.chances(measure, &places.iter().map(test).collect::<Vec<_>>(), effort)?;
            for (place, chance) in places.into_iter().zip(chances) {
                match threshold.is_met(chance) {
                    Some(true) => open.end = open.end.min(place),
                    Some(false) => open.start = place + 1,
                    None if chance.is_within(1e-3, PRECISION) => {}
                    None => return Err(Error::limit("its probabilities could not be computed")),
                }
            }
            if open == before {
                return Ok(open);
            }
        }
    }

    fn distinct_values(&self, measure: Measure) -> Vec<f64> {
        let mut values: Vec<f64> = self.reward(measure).iter().map(|value| value + 0.0).collect();
        values.cold_sort_by(f64::total_cmp);
        values.dedup();
        values
    }

    /// The probability that the value passes each test.
    fn chances(
        &self,
        measure: Measure,
        tests: &[impl Fn(f64) -> bool],
        effort: SolverEffort,
    ) -> Result<Vec<Approximation>> {
        let mut chances = Vec::new();
        let values = self.reward(measure);
        for tests in tests.chunks(TOGETHER) {
            let rewards: Vec<Vec<f64>> =
                tests.iter().map(|test| values.iter().map(|&x| f64::from(test(x))).collect()).collect();
            chances.extend(self.means(measure, &slices(&rewards), effort)?);
        }
        Ok(chances)
    }
}
