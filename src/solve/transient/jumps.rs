//! The uniformised chain, which jumps at the ticks of one fast Poisson clock (Jensen, 1953).

use std::ops::Range;

use super::AbsorbingChain;
use crate::solve::accuracy::NEGLIGIBLE;
use crate::solve::stream::Stream;

/// States that are skipped together, if all of them are negligible.
const GROUP: usize = 16;

pub struct UniformisedChain {
    pub rate: f64,
    /// The relative error that one jump can add to a probability or to a mean of rewards of one sign.
    pub rounding: f64,
    stream: Stream,
    groups: Vec<JumpGroup>,
}

struct JumpGroup {
    entries: Range<usize>,
    targets: Range<usize>,
}

/// What a jump did.
pub struct Jump {
    /// The probability that was dropped before it.
    pub lost: f64,
    /// The distribution after it is 0 outside these states.
    pub window: Range<usize>,
    pub work: usize,
}

impl UniformisedChain {
    /// The clock ticks `margin` times as often as the fastest state is left.
    pub fn new(chain: &AbsorbingChain, margin: f64) -> Self {
        let count = chain.state_count();
        let rate = margin * chain.fastest;
        let tick = rate.recip();
        let mut stream = Stream::with_capacity(count + chain.rates.entry_count());
        let mut groups = Vec::new();
        let mut sources = vec![1u32; count];
        for first in (0..count).step_by(GROUP) {
            let start = stream.entry_count();
            let mut targets = first..count.min(first + GROUP);
            for state in targets.clone() {
                let exit_rate = chain.exit_rates[state];
                let away = chain.rates.row(state).filter(|_| exit_rate > 0.0).map(|(next, rate)| {
                    targets = targets.start.min(next as usize)..targets.end.max(next as usize + 1);
                    sources[next as usize] += 1;
                    (next, rate * tick)
                });
                stream.push_row(away.chain([(state as u32, 1.0 - exit_rate * tick)]));
            }
            groups.push(JumpGroup { entries: start..stream.entry_count(), targets });
        }
        // A sum rounds once for each term: that over the sources of a state, and that in its chance of staying.
        let most_sources = sources.into_iter().max().unwrap_or(0) as usize;
        let longest = chain.rates.longest_row();
        let roundings = most_sources.max(longest + 1) + longest + 4;
        Self { rate, rounding: roundings as f64 * f64::EPSILON / 2.0 + 2.0 * chain.perturbation, stream, groups }
    }

    /// Adds to `next` what one jump makes of the distribution `now`, which is 0 outside the `window`, after dropping
    /// from `now` the probabilities below `threshold`.
    pub fn forwards(&self, now: &mut [f64], window: Range<usize>, threshold: f64, next: &mut [f64]) -> Jump {
        let mut lost = 0.0;
        let mut low = now.len();
        let mut high = 0;
        let mut work = window.len();
        for group in window.start / GROUP..window.end.div_ceil(GROUP) {
            let first = group * GROUP;
            let JumpGroup { entries, targets } = &self.groups[group];
            let mut kept = 0.0;
            let mut dropped = 0.0;
            for p in now[first..].iter_mut().take(GROUP) {
                let rest = if *p < threshold { 0.0 } else { *p };
                kept += rest;
                dropped += *p - rest;
                *p = rest;
            }
            lost += dropped;
            if kept > 0.0 {
                self.stream.part(first, entries.clone(), |state, target, p| next[target] += p * now[state]);
                low = low.min(targets.start);
                high = high.max(targets.end);
                work += entries.len();
            }
        }
        Jump { lost, window: low.min(high)..high, work }
    }

    /// Replaces the `values`, which are not negative, by their means after one jump from each state.
    pub fn backwards(&self, values: &mut [f64], scratch: &mut [f64]) {
        scratch.fill(0.0);
        self.stream.forwards(|state, target, p| scratch[state] += p * values[target]);
        values.iter_mut().zip(scratch).for_each(|(value, mean)| *value = if *mean < NEGLIGIBLE { 0.0 } else { *mean });
    }
}
