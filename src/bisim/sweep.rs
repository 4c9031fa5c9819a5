//! A first partition for systems without silent steps, from a few sweeps over the states in the order of memory.
//!
//! Refinement goes block by block, and on a large system mostly waits for memory. A sweep only streams: it gives each
//! state a hash of its own colour and of the set of its steps' actions and colours. Equivalent states always get the
//! same colour. Others may too, by a collision or because only rates tell them apart, and refinement parts those.
//!
//! This is colour refinement with hashed colours. The colours are counted by Wegman's method (Flajolet, "On adaptive
//! sampling", 1990).

use rustc_hash::FxHashSet;

use super::observed::Observed;
use super::partition::{BlockId, Node, Partition};
use super::signature::{SignatureDraft, SignatureEntry, SignatureTable};
use super::tolerance::ValueSpread;
use crate::diagnostic::Result;
use crate::lts::{Lts, StateId, Timing};
use crate::monitor::Monitor;

/// Sweeps go on for as long as each multiplies the number of colours by this, so there are logarithmically many.
const WORTHWHILE_GROWTH: f64 = 1.25;

/// Splits the one block of states of a new partition.
pub fn split(partition: &mut Partition, lts: &Lts, observed: Option<&Observed>, monitor: &dyn Monitor) -> Result<()> {
    let mut colours = first_colours(lts, observed)?;
    let mut count = estimate_distinct(&colours);
    let mut count_before = 1.0;
    while count >= count_before * WORTHWHILE_GROWTH && count < 0.95 * colours.len() as f64 {
        monitor.tick("classes", count as u64, None)?;
        colours = sweep(lts, &colours);
        (count, count_before) = (estimate_distinct(&colours), count);
    }
    // Each colour is named after its first state, so that neighbouring states have neighbouring blocks.
    let mut sorted: Vec<u64> =
        colours.iter().zip(0..).map(|(&colour, state)| u64::from(colour) << 32 | state).collect();
    sorted.sort_unstable();
    let mut grouped: Vec<(Node, u32)> = lts.states().map(|state| (state.into(), state.0)).collect();
    for run in sorted.chunk_by(|a, b| a >> 32 == b >> 32) {
        run[1..].iter().for_each(|&entry| grouped[entry as u32 as usize].1 = run[0] as u32);
    }
    drop((sorted, colours));
    grouped.iter().for_each(|&(node, _)| partition.gather(node));
    partition.split_groups(BlockId(0), &grouped, grouped.len(), lts.size());
    Ok(())
}

/// By observables and by the total rate of each action, which a hash cannot compare within a tolerance.
fn first_colours(lts: &Lts, observed: Option<&Observed>) -> Result<Vec<u32>> {
    let mut signatures = SignatureTable::default();
    let mut draft = SignatureDraft::default();
    let mut merged = Vec::new();
    let labels = |state: StateId| lts.outgoing(state).iter().map(|step| step.label);
    let observation = |state: StateId| observed.and_then(|observed| observed.of(state));
    // Most states have the very labels of some recent one, and so its signature.
    let mut recent: Vec<Option<(StateId, u32)>> = vec![None; lts.state_count().min(1 << 14).next_power_of_two()];
    let sign = |state: StateId| {
        let sum = labels(state).fold(0u32, |sum, label| sum.wrapping_mul(31).wrapping_add(label.0));
        let slot = mix(sum, observation(state).unwrap_or_default().0) as usize & (recent.len() - 1);
        let is_alike = |other| labels(other).eq(labels(state)) && observation(other) == observation(state);
        if let Some((_, id)) = recent[slot].filter(|&(other, _)| is_alike(other)) {
            recent[slot] = Some((state, id));
            return Ok(id);
        }
        for label in labels(state).map(|label| lts.labels[label]) {
            match label.timing {
                Timing::Rate(rate) => draft.add_weight(label.action, BlockId(0), rate),
                _ => draft.entries.push(SignatureEntry::step(label.action, BlockId(0))),
            }
        }
        draft.entries.extend(observation(state).map(SignatureEntry::observation));
        signatures.intern(&mut draft).inspect(|&id| recent[slot] = Some((state, id)))
    };
    let ids: Vec<u32> = lts.states().map(sign).collect::<Result<_>>()?;
    signatures.merge_near(&mut merged, &mut ValueSpread::default());
    Ok(ids.into_iter().map(|id| mix(1, merged[id as usize])).collect())
}

fn sweep(lts: &Lts, colours: &[u32]) -> Vec<u32> {
    let kinds: Vec<u32> =
        lts.labels.all().iter().map(|label| mix(u32::from(label.timing.is_immediate()), label.action.0)).collect();
    let mut steps: Vec<u32> = Vec::new();
    let colour = |state: StateId| {
        steps.clear();
        for step in lts.outgoing(state) {
            let hash = |next: StateId| mix(kinds[step.label.index()], colours[next.index()]);
            match step.target.state() {
                Some(next) => steps.push(hash(next)),
                None => steps.extend(lts.support(step.target).map(|(next, _)| hash(next))),
            }
        }
        mix(colours[state.index()], sum_of_distinct(&mut steps))
    };
    lts.states().map(colour).collect()
}

#[inline]
fn sum_of_distinct(hashes: &mut Vec<u32>) -> u32 {
    // Repeats are rare, and one bit per hash mostly shows that there is none without comparing all pairs.
    let mut bits = [0u64; 4];
    let mut sum = 0u32;
    if hashes.len() > 64 {
        hashes.sort_unstable();
        hashes.dedup();
        return hashes.iter().fold(0, |sum, &hash| sum.wrapping_add(hash));
    }
    for (index, &hash) in hashes.iter().enumerate() {
        let word = &mut bits[hash as usize / 64 % 4];
        let bit = 1 << (hash % 64);
        if *word & bit == 0 || !hashes[..index].contains(&hash) {
            sum = sum.wrapping_add(hash);
        }
        *word |= bit;
    }
    sum
}

#[inline(always)]
fn mix(high: u32, low: u32) -> u32 {
    let product = u128::from((u64::from(high) << 32 | u64::from(low)) ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15;
    let folded = (product >> 64) as u64 ^ product as u64;
    (folded >> 32) as u32 ^ folded as u32
}

/// Counts only the colours below a bound, which is halved whenever they become many (Wegman's adaptive sampling).
fn estimate_distinct(colours: &[u32]) -> f64 {
    let mut sample = FxHashSet::default();
    let mut halvings = 0;
    for &colour in colours {
        if colour.leading_zeros() >= halvings && sample.insert(colour) && sample.len() > 1 << 14 {
            halvings += 1;
            sample.retain(|colour| colour.leading_zeros() >= halvings);
        }
    }
    (sample.len() << halvings) as f64
}
