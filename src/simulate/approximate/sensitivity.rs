//! How much one more of a species moves the rates that are worked out by code, and their thresholds.

use super::opaque::{self, Jump};
use super::reactions::Reactions;
use crate::code::{Op, Register, Routine};
use crate::diagnostic::Error;
use crate::flat::{Derivation, Flat};
use crate::model::Model;

/// A rate of this order changes no faster than a leap allows anyway.
const USUAL_ORDER: f64 = 2.0;
/// Thresholds that are at most so many molecules apart are told apart by chance alone.
const NEAR: f64 = 2.5;

/// A rate that is no plain product of amounts.
pub struct RateLaw {
    pub code: (Routine, Register),
    /// Those that it reads.
    species: Vec<usize>,
    pub jumps: Vec<Jump>,
}

/// What one more of a species adds to a rate, or to the gap of a switch.
struct Slope {
    switch: Option<usize>,
    species: usize,
    value: f64,
    /// Infinite if the code then fails, or takes another way.
    rise: f64,
}

impl RateLaw {
    pub fn all(model: &Model, form: &Flat, place_of: impl Fn(&Register) -> Option<usize>) -> Vec<Self> {
        let law = |routine: Routine, register| {
            let mut species: Vec<usize> = form.program.reads(routine).iter().filter_map(&place_of).collect();
            species.sort_unstable();
            species.dedup();
            let jump = |op: &Op| match *op {
                Op::Apply(.., site) | Op::Recall(.., site) | Op::Timed(.., site) | Op::Element(.., site) => {
                    opaque::jump(model, &form.program, site)
                }
                _ => matches!(op, Op::IntRem(..)).then_some(Jump::Rounding),
            };
            let jumps = form.program.ops[routine.range()].iter().filter_map(jump).collect();
            Self { code: (routine, register), species, jumps }
        };
        let laws = form.derived.iter().filter_map(|derived| match derived.derivation {
            Derivation::Code(routine) => Some(law(routine, derived.register)),
            _ => None,
        });
        laws.filter(|law| !law.species.is_empty()).collect()
    }
}

impl Reactions<'_> {
    /// At the amounts whose rates have just been worked out.
    fn slopes(&mut self, law: usize, slopes: &mut Vec<Slope>) {
        let code @ (routine, result) = self.laws[law].code;
        let rate = self.memory.real(result);
        let gaps: Vec<(usize, f64)> = self.switches.gaps(routine).collect();
        for index in 0..self.laws[law].species.len() {
            let species = self.laws[law].species[index];
            let counter = self.form.counters[species];
            let amount = self.memory.real(counter);
            self.memory.set_real(counter, amount + 1.0);
            let has_a_value = self.derive(code).is_ok();
            let rise = if has_a_value { self.memory.real(result) - rate } else { f64::INFINITY };
            slopes.push(Slope { switch: None, species, value: rate, rise });
            slopes.extend(gaps.iter().map(|&(number, value)| {
                let rise = self.switches.gap(number).map_or(f64::INFINITY, |gap| gap - value);
                Slope { switch: Some(number), species, value, rise }
            }));
            self.memory.set_real(counter, amount);
        }
        self.memory.set_real(result, rate);
    }

    /// For each of those `amounts`, the change by which it would use itself up, alter some rate altogether, or come to
    /// a threshold.
    pub fn rooms(&mut self, amounts: &[f64], rooms: &mut Vec<f64>) {
        amounts.clone_into(rooms);
        let mut slopes = Vec::new();
        for law in 0..self.laws.len() {
            let RateLaw { species, jumps, .. } = &self.laws[law];
            if !jumps.is_empty() {
                species.iter().for_each(|&at| rooms[at] = 0.0);
                continue;
            }
            // The changes of many species can add up.
            let share = (8.0 / species.len() as f64).min(1.0);
            self.slopes(law, &mut slopes);
            for Slope { switch, species, value, rise } in slopes.drain(..).filter(|slope| slope.rise != 0.0) {
                let room = (value / rise).abs() * if switch.is_some() { share } else { USUAL_ORDER };
                rooms[species] = rooms[species].min(room);
            }
        }
    }

    /// Whether those amounts are held at one threshold, and another is only a few molecules away.
    pub fn hangs_on_single_molecules(&mut self) -> bool {
        let mut slopes = Vec::new();
        for law in (0..self.laws.len()).filter(|_| self.switches.any_is_held()).collect::<Vec<_>>() {
            self.slopes(law, &mut slopes);
        }
        slopes.retain(|it| it.switch.is_some() && it.rise.is_normal() && (it.value / it.rise).abs() <= NEAR);
        slopes.sort_by_key(|slope| slope.species);
        slopes.chunk_by(|a, b| a.species == b.species).any(|near| {
            let is_held = |slope: &Slope| slope.switch.is_some_and(|number| self.switches.is_held(number));
            near.iter().any(is_held) && !near.iter().all(is_held)
        })
    }
}

pub fn single_molecules() -> Error {
    Error::limit("an amount stays at one threshold with another just beside it, so single molecules matter")
        .note("use `--method leap`, or compare the count with the same number everywhere")
}
