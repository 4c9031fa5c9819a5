//! Metastability: sets of states that a run takes very long to enter and to leave, although no one step is rare.
//!
//! Each number that describes the state is driven up, and down, by splitting: a run is tried again and again from its
//! record so far. It is then let go. If it does not come back to the average of the others, they have not mixed.

use rand::RngExt;

use super::census::{Census, Coordinate, Holder};
use super::{Baseline, Scout, unless_failed};
use crate::diagnostic::Result;
use crate::model::{Expr, ExprKind, FactKind, Model, Prefix, TermKind, Value};
use crate::number;
use crate::random::Rng;
use crate::simulate::Path;
use crate::simulate::estimate::doubt::Effect;
use crate::simulate::estimate::longrun::{self, RunEnding};
use crate::simulate::run::Run;
use crate::sort::ColdSort;

/// The events of the ordinary run that shows which numbers vary.
const STROLL: u64 = 1024;
const COORDINATES: usize = 12;
/// A climb ends after this many tries in a row that set no record.
const TRIES: u32 = 64;

/// The values that an ordinary run has given a coordinate.
struct Spread {
    coordinate: Coordinate,
    low: f64,
    high: f64,
    /// The events between two changes.
    gap: u64,
}

/// A run, as the random streams that it follows one after another. A state is got back by making its run again.
struct Lineage(Vec<Leg>);

struct Leg {
    rng: Rng,
    /// The events of the run when the next leg takes over.
    until: u64,
}

/// The largest whole number among a model's constants, conditions and rates. A second well would hardly lie beyond it.
pub fn landmark(model: &Model) -> f64 {
    let whole = |value: &Value| if let Value::Int(n) = value { (*n as f64).abs() } else { 0.0 };
    let mut largest = model.constants.iter().map(|constant| whole(&constant.value)).fold(0.0, f64::max);
    let of_terms = model.terms.iter().filter_map(|term| match &term.kind {
        TermKind::If { condition: expr, .. } => Some(expr),
        TermKind::Prefix { prefix: Prefix::Delay(expr) | Prefix::Timed(_, expr), .. } => Some(expr),
        _ => None,
    });
    for expr in of_terms.chain(model.matches.iter().filter_map(|rule| rule.pattern.condition.as_ref())) {
        expr.walk(&mut |expr: &Expr| {
            if let ExprKind::Value(value) = &expr.kind {
                largest = largest.max(whole(value));
            }
        });
    }
    largest
}

impl Lineage {
    fn events(&self) -> u64 {
        self.0.last().map_or(0, |leg| leg.until)
    }

    /// Makes the first `events` of the run again, and lets it go on by `rng`.
    fn replay(&self, run: &mut Run, events: u64, rng: Rng) -> Result<()> {
        run.restart(self.0[0].rng.clone())?;
        for (at, leg) in self.0.iter().enumerate() {
            if at > 0 {
                run.reseed(leg.rng.clone());
            }
            run.advance(f64::INFINITY, leg.until.min(events).saturating_sub(run.events()))?;
            if leg.until >= events {
                break;
            }
        }
        run.reseed(rng);
        Ok(())
    }

    /// Takes in what a run did after it was replayed up to `fork`.
    fn extend(&mut self, fork: u64, leg: Leg) {
        let last = self.0.iter().position(|leg| leg.until >= fork).expect("a fork lies on the run");
        self.0.truncate(last + 1);
        self.0[last].until = fork;
        self.0.push(leg);
    }
}

impl Scout<'_> {
    pub(super) fn try_wells(&mut self, baseline: &Baseline) -> Result<()> {
        if self.members.is_empty()
            || longrun::count(self.family, &baseline.sample, RunEnding::Dead) == baseline.sample.runs
        {
            return Ok(());
        }
        let mut run = Run::new(self.model, self.root, &self.family.run_options()).watched_by(self.monitor);
        let budget = (baseline.sample.cost() / 2).min(self.settings.max_events / 16);
        let mut left = budget;
        let Some(spreads) = unless_failed(self.stroll(&mut run, budget / 4))? else { return Ok(()) };
        let climbs: Vec<_> = spreads.iter().flat_map(|spread| [(spread, 1.0), (spread, -1.0)]).collect();
        for (done, &(spread, direction)) in climbs.iter().enumerate() {
            let before = self.report.cost;
            let deadline = before + (2 * left / (climbs.len() - done + 1) as u64);
            let climb = unless_failed(self.climb(&mut run, spread, direction, deadline))?;
            left = left.saturating_sub(self.report.cost - before);
            if let Some(lineage) = climb.flatten().filter(|_| !self.members.is_empty()) {
                unless_failed(self.release(&mut run, &lineage, spread, baseline))?;
            }
        }
        Ok(())
    }

    /// The coordinates that vary most in an ordinary run.
    fn stroll(&mut self, run: &mut Run, budget: u64) -> Result<Vec<Spread>> {
        let deadline = self.report.cost + budget;
        let mut spreads: Vec<Spread> = Vec::new();
        let mut changes: Vec<u64> = Vec::new();
        let mut previous = Census::default();
        run.restart(self.fresh_rng())?;
        for look in 0..STROLL {
            let census = self.census(run, None);
            for &(coordinate, value) in &census.values {
                if spreads.iter().all(|spread| spread.coordinate != coordinate) {
                    let first = if look == 0 { value } else { 0.0 };
                    spreads.push(Spread { coordinate, low: first, high: first, gap: 1 });
                    changes.push(1);
                }
            }
            for (spread, changes) in spreads.iter_mut().zip(&mut changes) {
                let value = census.value(spread.coordinate);
                *changes += u64::from(value != previous.value(spread.coordinate));
                spread.gap = (run.events() / *changes).max(1);
                spread.low = spread.low.min(value);
                spread.high = spread.high.max(value);
            }
            previous = census;
            if run.advance(f64::INFINITY, 1 + look / 128)? || self.report.cost > deadline {
                break;
            }
        }
        self.charge(run.events())?;
        spreads.retain(|spread| spread.low < spread.high);
        spreads.cold_sort_by(|a, b| (b.high - b.low).total_cmp(&(a.high - a.low)));
        spreads.truncate(COORDINATES);
        Ok(spreads)
    }

    /// A run that takes a coordinate as far as it will go in one direction, if that is beyond its ordinary spread.
    fn climb(&mut self, run: &mut Run, spread: &Spread, direction: f64, deadline: u64) -> Result<Option<Lineage>> {
        let Spread { coordinate, low, high, gap } = *spread;
        let stride = gap.div_ceil(8);
        let mut lineage = Lineage(vec![Leg { rng: self.fresh_rng(), until: 0 }]);
        let mut record = f64::NEG_INFINITY;
        let mut failures = 0;
        while failures < TRIES && self.report.cost < deadline {
            // The next event, and the ends of the timers, have been drawn by the time that a record is set.
            let fork = lineage
                .events()
                .saturating_sub(self.fresh_rng().random_range(0..=stride * u64::from(2 + failures / 8)));
            let rng = self.fresh_rng();
            lineage.replay(run, fork, rng.clone())?;
            let patience = (16 * stride) << (failures / 12);
            let mut best = None;
            while run.events() < best.unwrap_or(fork) + patience && self.report.cost + run.events() < deadline {
                let has_ended = run.advance(f64::INFINITY, if run.is_stable() { stride } else { 1 })?;
                let value = direction * self.census(run, Some(coordinate.of)).value(coordinate);
                if value > record && run.is_stable() {
                    record = value;
                    best = Some(run.events());
                }
                if has_ended {
                    break;
                }
            }
            self.charge(run.events())?;
            failures = if best.is_some() { 0 } else { failures + 1 };
            if let Some(until) = best {
                lineage.extend(fork, Leg { rng, until });
                if self.is_worth_a_long_climb(coordinate, record) {
                    record = self.repeat_last_leg(run, &mut lineage, coordinate, direction, deadline)?;
                }
            }
        }
        Ok((record > (direction * low).max(direction * high)).then_some(lineage))
    }

    /// Whether the coordinate is cheap to drive far, and the model names a number that it has not reached.
    fn is_worth_a_long_climb(&self, coordinate: Coordinate, record: f64) -> bool {
        let is_cheap = match coordinate.of {
            Holder::Calls(_) => coordinate.argument.is_some(),
            Holder::Facts(kind) => self.model[kind].kind == FactKind::Token,
        };
        is_cheap && record.abs() < self.landmark
    }

    /// The random numbers that have just gained ground often do so again, which saves making the run anew for each
    /// gain. Gives the record at which that ends.
    fn repeat_last_leg(
        &mut self,
        run: &mut Run,
        lineage: &mut Lineage,
        coordinate: Coordinate,
        direction: f64,
        deadline: u64,
    ) -> Result<f64> {
        let [.., before, last] = &lineage.0[..] else { unreachable!("the lineage has been extended") };
        let events = last.until - before.until;
        let rng = last.rng.clone();
        lineage.replay(run, lineage.events(), rng.clone())?;
        let mut record = direction * self.census(run, Some(coordinate.of)).value(coordinate);
        while self.report.cost + run.events() < deadline && record.abs() < self.landmark {
            run.reseed(rng.clone());
            run.advance(f64::INFINITY, events)?;
            let value = direction * self.census(run, Some(coordinate.of)).value(coordinate);
            if value <= record {
                break;
            }
            record = value;
            lineage.0.push(Leg { rng: rng.clone(), until: run.events() });
        }
        self.charge(run.events())?;
        Ok(record)
    }

    /// Lets a run go on for as long as a coordinate is on its way back, as a long queue is while it drains.
    fn drain(&mut self, run: &mut Run, spread: &Spread, stride: u64) -> Result<()> {
        let mut distance = f64::INFINITY;
        while run.events() < self.settings.max_events / 16 {
            let value = self.census(run, Some(spread.coordinate.of)).value(spread.coordinate);
            let left = (value - spread.high).max(spread.low - value);
            if left <= 0.0 || left >= distance {
                break;
            }
            distance = left;
            run.watched_advance(f64::MAX, run.events() + stride, self.monitor)?;
        }
        Ok(())
    }

    /// Lets a run go on from the end of its `lineage`, for ever longer, until each member is back at its average.
    fn release(&mut self, run: &mut Run, lineage: &Lineage, spread: &Spread, baseline: &Baseline) -> Result<()> {
        lineage.replay(run, lineage.events(), self.fresh_rng())?;
        self.drain(run, spread, baseline.sample.cost_per_run() as u64 / 8 + 1)?;
        let start = run.time();
        let mut now = start;
        let mut astray = self.members.clone();
        let mut values = Vec::new();
        for share in [0.125f64, 1.0, 4.0] {
            let length = share * baseline.length;
            let cap = run.events() + (16.0 * share * baseline.sample.cost_per_run()) as u64 + 10_000;
            let sample = longrun::follow(self.family, run, now..now + length, cap, self.plan, self.monitor)?;
            now += length;
            if self.is_cut(&sample) {
                values = vec![f64::NAN; self.family.members.len()];
                break;
            }
            values = sample.columns.iter().map(|column| column.mean).collect();
            let allowed = |member| 6.0 * baseline.deviation(member) / share.min(1.0).sqrt();
            astray.retain(|&member| (values[member] - baseline.mean(member)).abs() > allowed(member));
            if astray.is_empty() {
                break;
            }
        }
        let show = |x: f64| number::exact(number::round(x, 3));
        for member in astray {
            let outcome = match values[member] {
                value if value.is_nan() => "has far more events than the others".to_owned(),
                value => format!("still averages {} after a time of {}", show(value), show(now - start)),
            };
            let reason = format!("the runs do not mix: one that was led to a rare state {outcome}");
            self.doubt(member, reason, Effect::Unbounded);
        }
        self.charge(run.events())
    }
}
