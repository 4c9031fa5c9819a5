//! A large transition system as `.imc` text: lists of numbers, and one process `S(n)` that reads them. That takes a small
//! part of the time and memory of a definition for each state.

use std::fmt::Display;
use std::io::Write;

use super::ExportNames;
use crate::diagnostic::{Error, Result};
use crate::lts::output::Output;
use crate::lts::{Lts, Target, Timing};
use crate::monitor::Monitor;
use crate::{number, syntax};

/// Up to this many states, each is observed by itself, as if it had a definition. Beyond, their number is.
const OBSERVED_STATES: usize = 10_000;

/// The system must have no general delays. Its observations are left out.
pub fn write(lts: &Lts, out: &mut dyn Write, monitor: &dyn Monitor) -> Result<()> {
    if let Some(step) = lts.step_with_a_weight() {
        return Err(Error::limit(format!("a system with the step {step} is too large to be read as a model")));
    }
    let mut out = Output::new(out, monitor);
    let states = lts.state_count();
    let labels = lts.labels.all();
    let name = |label: &crate::lts::Label| lts.labels[label.action].name.as_str();
    let rate = |timing| if let Timing::Rate(rate) = timing { rate } else { 0.0 };
    list(&mut out, "actions: list(action)", labels.iter().map(|label| syntax::quote(name(label))))?;
    list(&mut out, "rates: list(real)", labels.iter().map(|label| number::exact(rate(label.timing))))?;

    // A target past the states is a place among the outcomes of the distributions.
    let outcomes = || lts.distributions().iter().flat_map(|support| support.iter());
    let starts = running_totals(lts.distributions().iter().map(|support| support.len()));
    let place = |target: Target| match target.distribution() {
        Some(distribution) => states + starts[distribution],
        None => target.state().map_or(0, |state| state.index()),
    };
    let steps = || lts.states().flat_map(|state| lts.outgoing(state));
    list(&mut out, "first: list(int)", running_totals(lts.states().map(|state| lts.outgoing(state).len())))?;
    list(&mut out, "labels: list(int)", steps().map(|step| step.label.index()))?;
    list(&mut out, "targets: list(int)", steps().map(|step| place(step.target)))?;
    list(&mut out, "outcomes: list(int)", outcomes().map(|(state, _)| state.index()))?;
    list(&mut out, "chances: list(real)", outcomes().map(|(_, chance)| number::exact(*chance)))?;
    let rests = lts.distributions().iter().flat_map(|support| {
        let mut rests = vec![0.0; support.len()];
        (1..support.len()).rev().for_each(|at| rests[at - 1] = rests[at] + support[at].1);
        rests
    });
    list(&mut out, "rests: list(real)", rests.map(number::exact))?;

    writeln!(out, "proc S(n_: int) = sum t_ in aut_first[n_]..aut_first[n_ + 1] - 1 : case aut_labels[t_] {{")?;
    let names = ExportNames::new(lts);
    for (at, label) in labels.iter().enumerate().filter(|(_, it)| it.timing.is_immediate() && names.is_offer(name(it)))
    {
        writeln!(out, "  {at} -> {}.AutTarget(aut_targets[t_]);", name(label))?;
    }
    writeln!(out, "  l_ -> AutStep(aut_actions[l_], aut_rates[l_], aut_targets[t_])\n}}")?;
    writeln!(
        out,
        "proc AutStep(a: action, r: real, to: int) = if r > 0 then (a, r).AutTarget(to) else a.AutTarget(to)"
    )?;
    writeln!(out, "proc AutTarget(n: int) = if n < {states} then S(n) else let k = n - {states} in")?;
    writeln!(out, "  prob {{ aut_chances[k]: S(aut_outcomes[k]); aut_rests[k]: AutTarget(n + 1) }}")?;
    writeln!(out, "system = AutTarget({})", place(lts.initial))?;
    if states > OBSERVED_STATES {
        writeln!(out, "observe state = total(n for S(n))")?;
    } else {
        (0..states).try_for_each(|state| writeln!(out, "observe S{state} = count(S({state}))"))?;
    }
    out.finish()
}

fn list(out: &mut Output, head: &str, items: impl IntoIterator<Item = impl Display>) -> Result<()> {
    write!(out, "const aut_{head} = [")?;
    for (at, item) in items.into_iter().enumerate() {
        write!(out, "{}{}{item}", if at > 0 { "," } else { "" }, if at % 16 == 0 { "\n" } else { " " })?;
    }
    writeln!(out, "]")
}

/// 0, and the sum after each of the sizes.
fn running_totals(sizes: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut totals = vec![0];
    sizes.for_each(|size| totals.push(totals[totals.len() - 1] + size));
    totals
}
