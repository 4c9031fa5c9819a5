//! Reading one long run, batch by batch.

use std::ops::Range;

use super::family::Family;
use super::trial::TrialPlan;
use super::variable::Collector;
use crate::diagnostic::Result;
use crate::monitor::Monitor;
use crate::question::BasicKind;
use crate::simulate::path::{Path, SLICE};

pub const BATCHES: usize = 16;
pub const WARM_UP: usize = 4;

pub struct Batches {
    /// For each member, its average in each batch from the last of the warm-up on, unless the batch had no value.
    pub means: Vec<[Option<f64>; BATCHES]>,
    /// The ends of the timers that were running at the start of the first batch that is kept, and of the last.
    pub first_timers: Vec<f64>,
    pub last_timers: Vec<f64>,
}

pub struct Reader<'a> {
    family: &'a Family,
    plan: &'a TrialPlan,
    cap: u64,
    monitor: &'a dyn Monitor,
    /// For each watched expression: its integral in this batch, and its member.
    areas: Vec<(f64, usize)>,
    /// The member of each average.
    averaged: Vec<usize>,
    /// By member.
    pub collectors: Vec<Option<Collector>>,
}

impl<'a> Reader<'a> {
    pub fn new(family: &'a Family, plan: &'a TrialPlan, cap: u64, monitor: &'a dyn Monitor) -> Self {
        let members = || (0..family.members.len()).map(|at| (at, family.members[at].kind));
        let areas = members().filter(|it| matches!(it.1, BasicKind::Longrun(_))).map(|it| (0.0, it.0)).collect();
        let averaged = members().filter(|it| matches!(it.1, BasicKind::Average(_))).map(|it| it.0).collect();
        let mut reader = Self { family, plan, cap, monitor, areas, averaged, collectors: Vec::new() };
        reader.collect_afresh();
        reader
    }

    fn collect_afresh(&mut self) {
        let members = self.family.members.iter().enumerate();
        self.collectors =
            members.map(|(at, it)| it.has_variable().then(|| Collector::new(it, self.plan.focus_of(at)))).collect();
    }

    /// None if the run was cut. The collectors leave out the warm-up, unless the run has ended within it.
    pub fn batches(&mut self, path: &mut impl Path, span: Range<f64>) -> Result<Option<Batches>> {
        let members = &self.family.members;
        let width = (span.end - span.start) / BATCHES as f64;
        let start = |batch: usize| span.start + width * batch as f64;
        let (mut first_timers, mut last_timers) = Default::default();
        let mut means = vec![[None; BATCHES]; members.len()];
        let mut counted = vec![0; members.len()];
        if !self.advance(path, start(WARM_UP - 1))? {
            return Ok(None);
        }
        self.collectors.iter_mut().flatten().for_each(|collector| _ = collector.end_batch());
        for batch in WARM_UP - 1..BATCHES {
            if batch == WARM_UP {
                first_timers = path.timers();
                if self.collectors.iter().any(Option::is_some) && path.next_time()?.is_finite() {
                    self.collect_afresh();
                }
            } else if batch == BATCHES - 1 {
                last_timers = path.timers();
            }
            for (member, counted) in members.iter().zip(&mut counted) {
                if let BasicKind::Throughput(counter) = member.kind {
                    *counted = path.counted(counter);
                }
            }
            if !self.integrate(path, start(batch), start(batch + 1))? {
                return Ok(None);
            }
            for (at, means) in means.iter_mut().enumerate() {
                means[batch] = match (members[at].kind, &mut self.collectors[at]) {
                    (_, Some(collector)) => collector.end_batch(),
                    (BasicKind::Throughput(counter), _) => Some((path.counted(counter) - counted[at]) as f64 / width),
                    (BasicKind::Longrun(expr), _) => Some(self.areas[expr].0 / width),
                    _ => unreachable!("transient measures have families of their own"),
                };
            }
        }
        Ok(Some(Batches { means, first_timers, last_timers }))
    }

    fn take_occurrences(&mut self, path: &mut impl Path) -> Result<()> {
        path.occurrences(|average, value| {
            self.collectors[self.averaged[average]].iter_mut().for_each(|collector| collector.add(value, 1.0));
        })
    }

    /// False if the run was cut.
    fn advance(&mut self, path: &mut impl Path, until: f64) -> Result<bool> {
        loop {
            let pause = if self.averaged.is_empty() { self.cap } else { self.cap.min(path.events() + SLICE) };
            let has_arrived = path.watched_advance(until, pause, self.monitor)?;
            self.take_occurrences(path)?;
            if has_arrived || path.events() >= self.cap {
                return Ok(has_arrived);
            }
        }
    }

    /// Sets the areas to the integrals from `now` to `end`. False if the run was cut.
    fn integrate(&mut self, path: &mut impl Path, mut now: f64, end: f64) -> Result<bool> {
        if self.areas.is_empty() {
            return self.advance(path, end);
        }
        self.areas.iter_mut().for_each(|area| area.0 = 0.0);
        while path.events() < self.cap {
            let next = path.next_time()?;
            let until = next.min(end);
            if until > now {
                for (expr, (area, member)) in self.areas.iter_mut().enumerate() {
                    let value = path.value(expr)?;
                    *area += value * (until - now);
                    if let Some(collector) = &mut self.collectors[*member] {
                        collector.add(value, until - now);
                    }
                }
                now = until;
            }
            if next > end || path.events().is_multiple_of(SLICE) {
                self.take_occurrences(path)?;
            }
            if next > end {
                return Ok(true);
            }
            path.watched_step(self.monitor)?;
        }
        Ok(false)
    }
}
