//! The letters that a system shows to an automaton. States that agree on all atoms form a class, and so do labels.

use super::Bound;
use super::states::StateSets;
use super::tableau::{Atom, Letter};
use crate::diagnostic::Result;
use crate::formula::Event;
use crate::interner::Interner;
use crate::lts::{Label, LabelId, Labels, StateId};

pub struct Alphabet {
    of_state: Vec<u32>,
    of_label: Vec<u32>,
    states: Vec<Letter>,
    steps: Interner<Letter>,
    /// The class of the step by which a state with no step is repeated.
    repetition: u32,
}

impl Alphabet {
    /// The class of a step of which nothing is known.
    pub const UNKNOWN_STEP: u32 = 0;

    /// Under the lower `bound`, an atom whose truth is open can be taken neither way. Under the upper, either way.
    pub fn new(sets: &mut StateSets, atoms: &Interner<Atom>, bound: Bound) -> Result<Self> {
        let labels = &sets.lts.labels;
        let mut steps: Interner<Letter> = [Letter::default()].into_iter().collect();
        let mut class = |label| steps.insert_full(step_letter(atoms, labels, label)).0 as u32;
        let repetition = class(None);
        let of_label = labels.all().iter().map(|&label| class(Some(label))).collect();
        let of_state = vec![0; sets.lts.state_count()];
        let mut alphabet = Self { of_state, of_label, states: vec![Letter::default()], steps, repetition };
        for (bit, atom) in atoms.iter().enumerate() {
            if let Atom::State(formula) = *atom {
                alphabet.split(bit, &sets.states(formula, bound)?, &sets.states(formula, bound.opposite())?);
            }
        }
        Ok(alphabet)
    }

    fn split(&mut self, bit: usize, holds: &[bool], cannot_fail: &[bool]) {
        let old = std::mem::take(&mut self.states);
        let mut parts = vec![[None; 4]; old.len()];
        for ((class, &holds), &cannot_fail) in self.of_state.iter_mut().zip(holds).zip(cannot_fail) {
            let part = &mut parts[*class as usize][2 * usize::from(holds) + usize::from(cannot_fail)];
            *class = *part.get_or_insert_with(|| {
                let mut letter = old[*class as usize];
                letter.holding |= u128::from(holds) << bit;
                letter.failing |= u128::from(!cannot_fail) << bit;
                self.states.push(letter);
                self.states.len() as u32 - 1
            });
        }
    }

    pub fn letter_count(&self) -> usize {
        self.states.len() * self.steps.len()
    }

    /// The number of the letter of a state is this plus the class of its step.
    #[inline]
    pub fn of_state(&self, state: StateId) -> usize {
        self.of_state[state.index()] as usize * self.steps.len()
    }

    #[inline]
    pub fn of_step(&self, label: Option<LabelId>) -> usize {
        label.map_or(self.repetition, |label| self.of_label[label.index()]) as usize
    }

    pub fn letter(&self, number: usize) -> Letter {
        let state = self.states[number / self.steps.len()];
        let step = self.steps[number % self.steps.len()];
        Letter { holding: state.holding | step.holding, failing: state.failing | step.failing }
    }
}

fn step_letter(atoms: &Interner<Atom>, labels: &Labels, label: Option<Label>) -> Letter {
    let mut letter = Letter::default();
    for (bit, atom) in atoms.iter().enumerate() {
        let Atom::Step(event) = *atom else { continue };
        let happens = label.is_some_and(|Label { action, timing }| match event {
            Event::Marked(mark) => labels[action].marks >> mark & 1 == 1,
            Event::Internal => timing.is_immediate() && labels[action].name == "tau",
        });
        *(if happens { &mut letter.holding } else { &mut letter.failing }) |= 1 << bit;
    }
    letter
}
