//! Stations in series, coded by hand on desque.

use std::collections::VecDeque;
use std::fmt::Debug;

use desque::serial::{Event, Simulation};
use desque::{Result, SimState};
use rand::SeedableRng;
use rand_distr::{Distribution, Gamma, LogNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::time::Time;

/// The jobs at a station, the one in service included.
pub trait Jobs: Clone + Debug + Default + 'static {
    /// Tells how many there are then.
    fn enter(&mut self, began: f64) -> usize;
    /// Tells when the first began, and how many are left.
    fn leave(&mut self) -> (f64, usize);
}

impl Jobs for u32 {
    fn enter(&mut self, _: f64) -> usize {
        *self += 1;
        *self as usize
    }

    fn leave(&mut self) -> (f64, usize) {
        *self -= 1;
        (0.0, *self as usize)
    }
}

impl Jobs for VecDeque<f64> {
    fn enter(&mut self, began: f64) -> usize {
        self.push_back(began);
        self.len()
    }

    fn leave(&mut self) -> (f64, usize) {
        (self.pop_front().expect("a job is in service"), self.len())
    }
}

pub struct Line<J> {
    jobs: Vec<J>,
    gap: Gamma<f64>,
    service: LogNormal<f64>,
    rng: Xoshiro256PlusPlus,
    horizon: f64,
    /// Arrivals and completions.
    pub events: u64,
    /// The jobs that have left the last station, and the sum of their response times.
    pub done: u64,
    pub response: f64,
}

impl<J> SimState<Time> for Line<J> {
    fn is_complete(&self, now: &Time) -> bool {
        now.0 >= self.horizon
    }
}

type Run<J> = Simulation<Line<J>, Time>;

#[derive(Debug)]
struct Arrival;

#[derive(Debug)]
struct Completion(usize);

fn serve<J: Jobs>(run: &mut Run<J>, station: usize) -> Result {
    let (now, line) = (run.current_time().0, run.state_mut());
    let end = Time(now + line.service.sample(&mut line.rng));
    run.schedule(Completion(station), end)
}

fn enter<J: Jobs>(run: &mut Run<J>, station: usize, began: f64) -> Result {
    let (now, line) = (run.current_time().0, run.state_mut());
    let Some(jobs) = line.jobs.get_mut(station) else {
        line.done += 1;
        line.response += now - began;
        return Ok(());
    };
    if jobs.enter(began) == 1 { serve(run, station) } else { Ok(()) }
}

fn await_arrival<J: Jobs>(run: &mut Run<J>) -> Result {
    let (now, line) = (run.current_time().0, run.state_mut());
    let next = Time(now + line.gap.sample(&mut line.rng));
    run.schedule(Arrival, next)
}

impl<J: Jobs> Event<Line<J>, Time> for Arrival {
    fn execute(&mut self, run: &mut Run<J>) -> Result {
        run.state_mut().events += 1;
        await_arrival(run)?;
        enter(run, 0, run.current_time().0)
    }
}

impl<J: Jobs> Event<Line<J>, Time> for Completion {
    fn execute(&mut self, run: &mut Run<J>) -> Result {
        let line = run.state_mut();
        line.events += 1;
        let (began, left) = line.jobs[self.0].leave();
        if left > 0 {
            serve(run, self.0)?;
        }
        enter(run, self.0 + 1, began)
    }
}

/// Gives the events, and the `answer` at the end.
pub fn run<J: Jobs>(stations: usize, horizon: f64, answer: fn(&Line<J>) -> f64) -> (u64, f64) {
    let (gap, service) = (Gamma::new(2.0, 0.5).unwrap(), LogNormal::new(0.8f64.ln() - 0.125, 0.5).unwrap());
    let (jobs, rng) = (vec![J::default(); stations], SeedableRng::seed_from_u64(1));
    let mut run =
        Simulation::new(Line { jobs, gap, service, rng, horizon, events: 0, done: 0, response: 0.0 }, Time(0.0));
    await_arrival(&mut run).and_then(|()| run.run()).expect("no event lies in the past");
    (run.state().events, answer(run.state()))
}
