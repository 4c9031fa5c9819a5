//! Small systems for tests: written by hand, or drawn at random.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::{Builder, Lts, ObservationId, Observations, StateId, Timing, Transition};
use crate::random::Rng;

#[derive(Clone, Debug)]
pub struct SampleStep {
    /// `tau#` is a `tau` with a mark.
    pub action: String,
    pub rate: Option<f64>,
    pub target: Vec<(usize, f64)>,
}

/// A system in a form that is easy to alter.
#[derive(Clone, Debug, Default)]
pub struct Sketch {
    pub initial: Vec<(usize, f64)>,
    pub rows: Vec<Vec<SampleStep>>,
    /// Of the one observable, `x`, if there is one.
    pub values: Vec<f64>,
    pub closed: bool,
}

/// The system of steps such as `0 a 1, 1 2.5 0, 1 b@3 2, 2 tau 0:0.25 1:0.75`, starting at 0.
pub fn lts(steps: &str) -> Lts {
    Sketch::parse(steps).build()
}

impl Sketch {
    pub fn parse(steps: &str) -> Self {
        let mut sketch = Self { initial: vec![(0, 1.0)], rows: vec![Vec::new()], ..Self::default() };
        for step in steps.split_terminator(',') {
            let words: Vec<&str> = step.split_whitespace().collect();
            let (action, rate) = match (words[1].parse(), words[1].split_once('@')) {
                (Ok(rate), _) => ("tau", Some(rate)),
                (_, Some((action, rate))) => (action, Some(rate.parse().unwrap())),
                _ => (words[1], None),
            };
            let outcomes = words[2..].iter().map(|word| word.split_once(':').unwrap_or((word, "1")));
            let target = outcomes.map(|(state, p)| (state.parse().unwrap(), p.parse().unwrap())).collect();
            sketch.push(words[0].parse().unwrap(), SampleStep { action: action.to_owned(), rate, target });
        }
        sketch
    }

    pub fn push(&mut self, source: usize, step: SampleStep) {
        let last = step.target.iter().fold(source, |last, outcome| last.max(outcome.0));
        self.rows.resize(self.rows.len().max(last + 1), Vec::new());
        self.rows[source].push(step);
    }

    pub fn add(&mut self, source: usize, action: &str, rate: Option<f64>, target: usize) {
        self.push(source, SampleStep { action: action.to_owned(), rate, target: vec![(target, 1.0)] });
    }

    pub fn build(&self) -> Lts {
        let mut builder = Builder::new(self.closed);
        let target = |builder: &mut Builder, outcomes: &[(usize, f64)]| {
            builder.target(outcomes.iter().map(|&(state, p)| (StateId::new(state), p)).collect())
        };
        let mut observations = Observations::default();
        for (state, steps) in self.rows.iter().enumerate() {
            let mut row = Vec::new();
            for step in steps {
                let marks = u64::from(step.action.ends_with('#'));
                let action = builder.labels.intern_action(step.action.trim_end_matches('#'), marks);
                let label = builder.labels.intern(action, step.rate.map_or(Timing::Immediate, Timing::Rate));
                row.push(Transition { label, target: target(&mut builder, &step.target) });
            }
            builder.push_state(&mut row).unwrap();
            if let Some(&value) = self.values.get(state) {
                let urgent = row.iter().any(|step| builder.labels.is_urgent(step.label, self.closed));
                observations.names = vec!["x".to_owned()];
                observations.rows.push([value].into());
                observations.of_state.push(if urgent { ObservationId::NONE } else { ObservationId::new(state) });
            }
        }
        let initial = target(&mut builder, &self.initial);
        builder.finish(initial, observations)
    }

    /// Each seed has its own mix of features. Rates and probabilities are exact in binary.
    pub fn random(seed: u64, most_states: usize) -> Self {
        let rng = &mut Rng::seed_from_u64(seed);
        let size = rng.random_range(1..=most_states);
        let [rates, spread, marks] = [0.5, 0.4, 0.1].map(|p| rng.random_bool(p));
        let silence = rng.random_range(0.0..0.8);
        let forwards = rng.random_bool(0.5);
        let names = &["a", "b"][..rng.random_range(1..=2)];
        let outcomes = |rng: &mut Rng, source: usize, may_spread: bool| {
            let first = if forwards && rng.random_bool(0.9) { (source + 1).min(size - 1) } else { 0 };
            let shapes: [&[f64]; 4] = [&[1.0], &[0.5, 0.5], &[0.25, 0.75], &[0.25, 0.25, 0.5]];
            let shape = if may_spread && rng.random_bool(0.4) { shapes[rng.random_range(1..4)] } else { shapes[0] };
            shape.iter().map(|&p| (rng.random_range(first..size), p)).collect::<Vec<_>>()
        };
        let mut sketch = Self { rows: vec![Vec::new(); size], closed: rng.random_bool(0.15), ..Self::default() };
        sketch.initial = if spread && rng.random_bool(0.3) { outcomes(rng, 0, true) } else { vec![(0, 1.0)] };
        for source in 0..size - usize::from(forwards) {
            for _ in 0..[0, 1, 1, 1, 2, 2, 2, 3][rng.random_range(0..8)] {
                let rate = (rates && rng.random_bool(0.5)).then(|| [0.5, 1.0, 1.0, 2.0][rng.random_range(0..4)]);
                let action = match rng.random_bool(if rate.is_some() { 0.8 } else { silence }) {
                    true if marks && rng.random_bool(0.3) => "tau#",
                    true => "tau",
                    false => names[rng.random_range(0..names.len())],
                };
                let target = outcomes(rng, source, spread && rate.is_none());
                sketch.push(source, SampleStep { action: action.to_owned(), rate, target });
            }
        }
        if rng.random_bool(0.25) {
            sketch.values = (0..size).map(|_| f64::from(rng.random_bool(0.3))).collect();
        }
        sketch
    }

    /// The same system, with its states and steps in another order.
    pub fn shuffled(&self, seed: u64) -> Self {
        let rng = &mut Rng::seed_from_u64(seed);
        let mut numbers: Vec<usize> = (0..self.rows.len()).collect();
        numbers.shuffle(rng);
        let renumber = |target: &[(usize, f64)]| target.iter().map(|&(state, p)| (numbers[state], p)).collect();
        let mut other = Self { initial: renumber(&self.initial), ..self.clone() };
        for (state, steps) in self.rows.iter().enumerate() {
            let row = &mut other.rows[numbers[state]];
            *row = steps.iter().map(|step| SampleStep { target: renumber(&step.target), ..step.clone() }).collect();
            row.shuffle(rng);
            if let Some(&value) = self.values.get(state) {
                other.values[numbers[state]] = value;
            }
        }
        other
    }

    /// A system close to this one: a few changes, most of which keep one of the equivalences.
    pub fn varied(&self, seed: u64) -> Self {
        let rng = &mut Rng::seed_from_u64(!seed);
        let mut other = self.clone();
        for _ in 0..rng.random_range(1..=4) {
            let state = rng.random_range(0..other.rows.len());
            let fresh = other.rows.len();
            let anywhere = rng.random_range(0..fresh);
            let row = other.rows[state].clone();
            other.rows.push(row.clone());
            other.values.extend(other.values.get(state).copied());
            match rng.random_range(0..9) {
                0 => {}
                1 => {
                    other.rows[fresh] =
                        vec![SampleStep { action: "tau".into(), rate: None, target: vec![(state, 1.0)] }]
                }
                2 => other.add(fresh, "tau", None, state),
                3 => other.add(fresh, "tau", None, fresh),
                4 | 5 => {
                    // Milner's second and third laws of `tau`.
                    for first in row.iter().filter(|step| step.rate.is_none() && step.target.len() == 1) {
                        for second in other.rows[first.target[0].0].clone().iter().filter(|step| step.rate.is_none()) {
                            if first.action == "tau" || second.action == "tau" {
                                let action = if first.action == "tau" { &second.action } else { &first.action };
                                other.push(fresh, SampleStep { action: action.clone(), ..second.clone() });
                            }
                        }
                    }
                }
                6 => other.rows[fresh].iter_mut().take(1).for_each(|step| step.target[0].0 = anywhere),
                7 => other.rows[fresh].iter_mut().take(1).for_each(|step| step.rate = step.rate.map(|rate| rate * 2.0)),
                _ => drop(other.rows[fresh].pop()),
            }
            let targets = other.rows.iter_mut().flatten().map(|step| &mut step.target).chain([&mut other.initial]);
            for outcome in targets.flatten().filter(|outcome| outcome.0 == state) {
                if rng.random_bool(0.6) {
                    outcome.0 = fresh;
                }
            }
        }
        other
    }
}
