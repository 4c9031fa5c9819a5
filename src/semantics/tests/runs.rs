//! The simulator against the textbook rules, on the first events of random closed programs. These may be infinite.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rustc_hash::FxHashMap;

use super::super::*;
use super::flat_programs::{flat_program, mixed_program};
use super::programs::{Delays, program};
use super::space::{key, label_text};
use super::{checked, seeds};
use crate::monitor::Unwatched;
use crate::question::EngineKind;
use crate::random::Rng;
use crate::simulate::run::{Run, RunOptions};

const EVENTS: usize = 7;
const RUNS: usize = 300;
const MAX_STATES: usize = 40;
/// The chance that one comparison fails although the simulator is right.
const RISK: f64 = 1e-10;

/// What is seen after a certain number of events.
#[derive(Default)]
struct Marginal {
    /// The probabilities of the last event's label together with the observables, where those can be read.
    sights: BTreeMap<String, f64>,
    /// The mean of `exp(-time)`, which lies between 0 and 1 however long a run takes.
    discount: f64,
}

/// A trace names internal events by their causes, which a transition system does not.
fn sight(label: &str, values: Option<Vec<f64>>) -> String {
    let visible = matches!(label.split('(').next(), Some("a" | "b" | "t" | "u" | "end"));
    format!("{} {values:?}", if visible { label } else { "internal" })
}

/// The exact marginals after 0, 1, 2 … events, for as long as there are few states. A run that has ended stays put.
fn expected(model: &Model) -> Result<Vec<Marginal>> {
    let semantics = Semantics::new(model, true, &Unwatched);
    let start = outcomes(MAX_STATES, |chance| semantics.start(model.system.unwrap(), chance))?;
    let mut layer: Vec<_> = start.into_iter().map(|(state, p)| (state, "start".to_owned(), p, p)).collect();
    let mut marginals = Vec::new();
    while marginals.len() <= EVENTS && layer.len() <= MAX_STATES {
        let mut marginal = Marginal::default();
        let mut next = FxHashMap::default();
        let mut reach = |state: State, label: String, p: f64, discounted: f64| {
            let entry = next.entry((key(&state), label.clone())).or_insert((state, label, 0.0, 0.0));
            (entry.2, entry.3) = (entry.2 + p, entry.3 + discounted);
        };
        for (state, label, p, discounted) in layer {
            let behaviour = semantics.behaviour(&state)?;
            let values = model.observables.iter().map(|o| semantics.observe(&o.value, &state, &behaviour));
            let values = (!behaviour.urgent).then(|| values.collect()).transpose()?;
            *marginal.sights.entry(sight(&label, values)).or_default() += p;
            marginal.discount += discounted;
            let weight = |step: &Step| step.count * step.label.weight().unwrap_or(1.0);
            let total: f64 = behaviour.steps.iter().map(|step| weight(step)).sum();
            let waited = if behaviour.urgent { 1.0 } else { total / (total + 1.0) };
            for step in &behaviour.steps {
                for (target, q) in outcomes(MAX_STATES, |chance| semantics.after(&state, &behaviour, step, chance))? {
                    let share = q * weight(step) / total;
                    reach(target, label_text(model, &step.label), p * share, discounted * share * waited);
                }
            }
            if behaviour.steps.is_empty() {
                reach(state, "end".to_owned(), p, discounted);
            }
        }
        marginals.push(marginal);
        layer = next.into_values().collect();
    }
    Ok(marginals)
}

fn on_each_engine(model: &Model, read_often: bool) -> Vec<Run<'_>> {
    let watched = model.observables.iter().map(|observable| observable.value.clone()).collect();
    let options = RunOptions { watched, read_often, trace: true, ..RunOptions::default() };
    Run::on_each_engine(model, model.system.unwrap(), &options)
}

fn simulated(model: &Model, run: &mut Run, length: usize) -> Result<Vec<Marginal>> {
    let mut marginals: Vec<_> = (0..length).map(|_| Marginal::default()).collect();
    for seed in 0..RUNS {
        run.restart(Rng::seed_from_u64(seed as u64))?;
        let mut label = "start".to_owned();
        let mut time = 0.0;
        for (events, marginal) in marginals.iter_mut().enumerate() {
            if events > 0 {
                run.step()?;
                (time, label) = run.drain_trace().last().unwrap_or((time, "end".to_owned()));
            }
            let stable = run.is_stable();
            let values = stable.then(|| (0..model.observables.len()).map(|i| run.value(i)).collect()).transpose()?;
            *marginal.sights.entry(sight(&label, values)).or_default() += 1.0 / RUNS as f64;
            marginal.discount += f64::exp(-time) / RUNS as f64;
        }
    }
    Ok(marginals)
}

/// Whether `RUNS` values between 0 and 1 with this mean can average `found`, by Hoeffding's relative-entropy bound.
fn plausible(mean: f64, found: f64) -> bool {
    let term = |q: f64, p: f64| if q < 1e-9 { 0.0 } else { q * (q / p.max(0.0)).ln() };
    RUNS as f64 * (term(found, mean) + term(1.0 - found, 1.0 - mean)) < -RISK.ln()
}

fn difference(exact: &[Marginal], found: &[Marginal], timed: bool) -> Option<String> {
    exact.iter().zip(found).enumerate().find_map(|(events, (exact, found))| {
        let share = |marginal: &Marginal, sight| marginal.sights.get(sight).copied().unwrap_or(0.0);
        let fits = |sight| match share(exact, sight) {
            0.0 => false,
            p => !timed || plausible(p, share(found, sight)),
        };
        let agree = exact.sights.keys().chain(found.sights.keys()).all(fits);
        (!agree || (timed && !plausible(exact.discount, found.discount))).then(|| {
            let show = |marginal: &Marginal| format!("{:.3?}, discount {:.3}", marginal.sights, marginal.discount);
            format!("after {events} events the rules give\n  {}\nthe simulator gives\n  {}", show(exact), show(found))
        })
    })
}

/// For each engine, how many of the programs that it ran can show more than one thing after three events.
#[derive(Debug, Default)]
pub struct Lively {
    pub flat: usize,
    pub mixed: usize,
    pub dynamic: usize,
}

pub fn compare_programs(seeds: std::ops::Range<u64>, delays: Delays, program: fn(u64, Delays) -> String) -> Lively {
    let mut lively = Lively::default();
    let mut failures = Vec::new();
    for seed in seeds {
        let text = program(seed, delays);
        let Ok((exact, model)) = checked(&text).and_then(|model| Ok((expected(&model)?, model))) else { continue };
        let is_lively = exact.get(3).is_some_and(|marginal| marginal.sights.len() > 1);
        for mut run in on_each_engine(&model, seed % 2 == 0) {
            let kind = run.engine();
            let failure = match simulated(&model, &mut run, exact.len()) {
                Ok(found) => difference(&exact, &found, delays == Delays::Markovian),
                Err(error) => Some(format!("only the simulator fails: {error}")),
            };
            *match kind {
                EngineKind::Flat => &mut lively.flat,
                EngineKind::Mixed => &mut lively.mixed,
                _ => &mut lively.dynamic,
            } += usize::from(is_lively);
            failures.extend(failure.map(|failure| format!("seed {seed}, {kind:?}:\n{text}{failure}\n")));
        }
    }
    println!("{lively:?}");
    super::assert_none(failures);
    lively
}

#[test]
fn the_bound_tells_a_half_from_a_quarter() {
    assert!(plausible(0.5, 0.45) && plausible(1.0, 1.0) && !plausible(0.5, 0.25) && !plausible(1.0, 0.99));
}

#[test]
fn runs_have_the_labels_observables_and_times_that_the_rules_give() {
    let lively = compare_programs(seeds(4, 30), Delays::Markovian, program);
    assert!(lively.dynamic >= 6 && lively.flat >= 1, "{lively:?}");
}

#[test]
fn runs_with_general_delays_stay_within_the_symbolic_automaton() {
    assert!(compare_programs(seeds(5, 12), Delays::General, program).dynamic >= 2);
}

#[test]
fn processes_with_data_run_on_the_flat_form_as_the_rules_say() {
    let lively = compare_programs(seeds(14, 24), Delays::Markovian, flat_program);
    assert!(lively.flat >= 5, "{lively:?}");
}

#[test]
fn runs_with_a_flat_and_a_dynamic_part_do_as_the_rules_say() {
    let lively = compare_programs(seeds(20, 24), Delays::Markovian, mixed_program);
    assert!(lively.mixed >= 5, "{lively:?}");
}

#[cfg(feature = "jit")]
#[test]
fn machine_code_takes_the_path_of_the_interpreter() {
    let mut compiled = 0;
    for seed in seeds(21, 48) {
        let delays = if seed % 3 == 0 { Delays::General } else { Delays::Markovian };
        let text = if seed % 4 == 0 { mixed_program(seed, delays) } else { flat_program(seed, delays) };
        let model = checked(&(text.clone() + "measure counted = throughput(x)")).unwrap();
        let watched = model.observables.iter().map(|observable| observable.value.clone()).collect();
        let options = RunOptions { watched, read_often: seed % 2 == 0, count_actions: true, ..RunOptions::default() };
        let [mut interpreted, mut native] = [(); 2].map(|()| Run::new(&model, model.system.unwrap(), &options));
        compiled += usize::from(native.compile());
        let path = |run: &mut Run| {
            let mut seen = Vec::new();
            for stream in 0..4 {
                let outcome = run.restart(Rng::seed_from_u64(stream)).and_then(|()| run.advance(40.0, 150));
                let values: Vec<_> =
                    (0..model.observables.len()).filter(|_| outcome.is_ok()).map(|it| run.value(it)).collect();
                let counts = (run.events(), run.choices(), run.counted(crate::model::CounterId(0)));
                seen.push(format!("{outcome:?} {:?} {values:?} {counts:?}", run.time()));
            }
            seen
        };
        assert_eq!(path(&mut native), path(&mut interpreted), "{text}");
    }
    assert!(compiled >= 30, "{compiled}");
}

/// The rules give no times for general delays, and few events, so here the engines are held against each other.
#[test]
fn longer_runs_with_general_delays_are_alike_on_both_engines() {
    let mut compared = 0;
    for seed in seeds(15, 15) {
        let text =
            if seed % 3 == 0 { mixed_program(seed, Delays::General) } else { flat_program(seed, Delays::General) };
        let model = checked(&text).unwrap();
        // For each run, numbers between 0 and 1 that are made of the time and of each observable.
        let means = |run: &mut Run| -> Result<Vec<f64>> {
            let mut means = vec![0.0; model.observables.len() + 1];
            for seed in 0..RUNS {
                run.restart(Rng::seed_from_u64(seed as u64))?;
                run.advance(2.2, 30)?;
                means[0] += (-run.time()).exp() / RUNS as f64;
                for (watched, mean) in means[1..].iter_mut().enumerate() {
                    *mean += run.value(watched)?.sin().abs() / RUNS as f64;
                }
            }
            Ok(means)
        };
        let [dynamic, flat] = &mut on_each_engine(&model, seed % 2 == 0)[..] else { continue };
        // Hoeffding's bound for the difference of two means.
        let bound = ((2.0 / RISK).ln() / RUNS as f64).sqrt();
        let [dynamic, flat] = [dynamic, flat].map(|run| means(run).unwrap());
        assert!(dynamic.iter().zip(&flat).all(|(a, b)| (a - b).abs() <= bound), "{text}{dynamic:?}\n{flat:?}");
        compared += 1;
    }
    assert!(compared >= 4, "{compared}");
}

#[test]
fn runs_keep_to_the_ranges_and_indices_of_channels() {
    assert!(compare_programs(seeds(39, 16), Delays::Markovian, super::open::ranged_program).dynamic >= 10);
}
