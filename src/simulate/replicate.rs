//! Independent runs on all threads.

use std::ops::Range;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rand::{Rng as _, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::forest::{Forest, Summary};
use crate::diagnostic::{Error, ErrorKind, Result};
use crate::monitor::Monitor;
use crate::random::Rng;

/// A numbered supply of independent random streams, one for each run.
#[derive(Clone, Copy, Debug)]
pub struct Streams {
    seed: u64,
    origin: u64,
}

impl Streams {
    /// Different lanes of one seed are independent too.
    pub fn new(seed: u64, lane: u64) -> Self {
        let scramble = |x| SplitMix64::seed_from_u64(x).next_u64();
        Self { seed, origin: scramble(scramble(seed) ^ lane) }
    }

    /// Run `k` is seeded with the words `4k..4k + 4` of one SplitMix sequence, so no two runs start alike.
    pub fn of(&self, run: u64) -> Rng {
        const SPLITMIX_STEP: u64 = 0x9e37_79b9_7f4a_7c15;
        Rng::seed_from_u64(self.origin.wrapping_add(run.wrapping_mul(4).wrapping_mul(SPLITMIX_STEP)))
    }

    /// Says how to meet an error again.
    pub fn blame(&self, run: u64, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Interrupted => error,
            _ => error.note(format!("in run {} with `--seed {}`", run + 1, self.seed)),
        }
    }
}

/// Adds the `runs` to `forest`. Each thread makes one path with `new_path`, and uses it for all its runs.
///
/// If runs fail, the error is that of the lowest number, whatever the timing. The finished runs stay in the forest.
pub fn replicate<P, S: Summary>(
    forest: &mut Forest<S>,
    runs: Range<u64>,
    streams: Streams,
    new_path: impl Fn() -> Result<P> + Sync,
    summarise: impl Fn(&mut P, Rng, &dyn Monitor) -> Result<S> + Sync,
    monitor: &dyn Monitor,
) -> Result<()> {
    let count = runs.end - runs.start;
    let threads = count.min(rayon::current_num_threads() as u64);
    let chunk = (count / (64 * threads).max(1)).clamp(1, 1024);
    let next = AtomicU64::new(runs.start);
    let done = AtomicU64::new(0);
    let first_failed = AtomicU64::new(u64::MAX);
    let forest = Mutex::new(forest);
    let failures = Mutex::new(Vec::new());

    let work = || -> Result<(), (u64, Error)> {
        let mut path = new_path().map_err(|error| (runs.start, error))?;
        loop {
            let first = next.fetch_add(chunk, Relaxed);
            let mut own = Forest::default();
            let mine = first..runs.end.min(first + chunk);
            if mine.is_empty() {
                return Ok(());
            }
            let outcome = mine.clone().try_for_each(|run| {
                let watcher: &dyn Monitor = &Watcher { run, first_failed: &first_failed, monitor };
                let summary = watcher.check().and_then(|()| summarise(&mut path, streams.of(run), watcher));
                summary.map(|summary| own.add(run, summary)).map_err(|error| (run, streams.blame(run, error)))
            });
            forest.lock().expect("no thread panicked").join(own);
            outcome?;
            let finished = mine.end - mine.start;
            monitor.progress("runs", done.fetch_add(finished, Relaxed) + finished, Some(count));
        }
    };
    rayon::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|_| {
                if let Err((run, error)) = work() {
                    first_failed.fetch_min(run, Relaxed);
                    failures.lock().expect("no thread panicked").push((run, error));
                }
            });
        }
    });
    let failures = failures.into_inner().expect("no thread panicked");
    failures.into_iter().min_by_key(|&(run, _)| run).map_or(Ok(()), |(_, error)| Err(error))
}

/// Also cancels a run once an earlier one has failed.
struct Watcher<'a> {
    run: u64,
    first_failed: &'a AtomicU64,
    monitor: &'a dyn Monitor,
}

impl Monitor for Watcher<'_> {
    fn cancelled(&self) -> bool {
        self.first_failed.load(Relaxed) < self.run || self.monitor.cancelled()
    }
}
