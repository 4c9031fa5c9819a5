//! Storm's explicit format, for Markov chains and Markov automata.
//!
//! Each observable is a reward model, and a label of the states where it is not 0. Each counted action is a reward
//! model too. Storm has no state without a step, so such a state gets a loop of rate 1 and the label `deadlock`.
//! It takes every immediate step as urgent, so the file is of the closed system. It knows only the labels that some
//! state has, so those of observables that are always 0 go to one more state, which nothing leads to.

use std::io::Write;

use rustc_hash::FxHashSet;

use super::output::Output;
use super::{Label, Lts, StateId, Target, Timing, Transition};
use crate::diagnostic::{Diagnostic, Error, Result};
use crate::monitor::Monitor;
use crate::number::exact;

/// `counters` names the bits of the actions' marks.
pub fn write(lts: &Lts, out: &mut dyn Write, counters: &[String], monitor: &dyn Monitor) -> Result<Vec<Diagnostic>> {
    if let Some(label) = lts.find_label(|label| label.timing == Timing::General) {
        let name = &lts.labels[label.action].name;
        return Err(Error::input(format!("a `.drn` file cannot hold a general delay, such as `{name}`")));
    }
    if let Some(step) = lts.step_with_a_weight() {
        return Err(
            Error::input(format!("a `.drn` file cannot hold the step {step} of an open system")).note("use `--closed`")
        );
    }
    if let Some(column) = lts.observations.rows.iter().find_map(|row| row.iter().position(|x| !x.is_finite())) {
        let name = &lts.observations.names[column];
        return Err(Error::input(format!("a `.drn` file cannot hold `{name}`, which is not always a finite number")));
    }
    // Storm would take the outcomes of an initial distribution for so many initial states.
    let fresh_start = lts.initial.state().is_none();
    let is_chain = !fresh_start && lts.find_label(|label| label.timing.is_immediate()).is_none();
    let names = distinct_words(lts.observations.names.iter().chain(counters));
    let unused = unused_labels(lts, &names);
    let added = usize::from(fresh_start) + usize::from(!unused.is_empty());
    let mut writer = DrnWriter { lts, out: Output::new(out, monitor), names, is_chain };
    let choices = |state| if lts.is_tossed(state) { 1 } else { split(lts, state).0.len().max(1) };
    writeln!(
        writer.out,
        "@type: {}\n@parameters\n\n@reward_models\n{}\n@nr_states\n{}\n@nr_choices\n{}\n@model",
        if is_chain { "CTMC" } else { "Markov Automaton" },
        writer.names.join(" "),
        lts.state_count() + added,
        lts.states().map(choices).sum::<usize>() + added,
    )?;
    lts.states().try_for_each(|state| writer.state(state))?;
    if fresh_start {
        writeln!(writer.out, "state {} !0{} init", lts.state_count(), writer.rewards(|_| 0.0))?;
        writer.immediate("tau", 0, lts.initial)?;
    }
    if !unused.is_empty() {
        let zeros = writer.rewards(|_| 0.0);
        writeln!(writer.out, "state {} !1{zeros} {}", lts.state_count() + added - 1, unused.join(" "))?;
        writeln!(writer.out, "\taction 0{zeros}\n\t\t0 : 1")?;
    }
    writer.out.finish()?;
    let waiting =
        lts.find_label(|label| !lts.closed && label.timing.is_immediate() && lts.labels[label.action].name != "tau");
    let warning = |label: Label| {
        let name = &lts.labels[label.action].name;
        Diagnostic::warning(format!("Storm takes `{name}` and all other visible actions as urgent"))
            .note("use `--closed` to write the system that `imc solve` works on")
    };
    Ok(waiting.map(warning).into_iter().collect())
}

/// The `names` of those observables that are 0 wherever time passes.
fn unused_labels(lts: &Lts, names: &[String]) -> Vec<String> {
    let mut holds = vec![false; lts.observations.names.len()];
    let is_timed = |&state: &StateId| !lts.outgoing(state).iter().any(|it| lts.labels[it.label].timing.is_immediate());
    for values in lts.states().filter(is_timed).filter_map(|state| lts.observations.of(state)) {
        holds.iter_mut().zip(values).for_each(|(holds, &value)| *holds |= value != 0.0);
    }
    names.iter().zip(holds).filter(|(_, holds)| !holds).map(|(name, _)| name.clone()).collect()
}

struct DrnWriter<'a> {
    lts: &'a Lts,
    out: Output<'a>,
    /// Of the observables, and then of the counters.
    names: Vec<String>,
    is_chain: bool,
}

impl DrnWriter<'_> {
    fn state(&mut self, state: StateId) -> Result<()> {
        let lts = self.lts;
        let (immediate, delays) = split(lts, state);
        let mut rates: Vec<(StateId, f64)> =
            delays.iter().map(|&(step, rate)| (step.target.state().unwrap_or(state), rate)).collect();
        let stuck = lts.outgoing(state).is_empty();
        rates.extend(stuck.then_some((state, 1.0)));
        rates.sort_by_key(|entry| entry.0);
        let exit_rate = rates.iter().fold(0.0, |sum, entry| sum + entry.1);

        let values = lts.observations.of(state).filter(|_| immediate.is_empty()).unwrap_or_default();
        let reward = |index: usize| match index.checked_sub(lts.observations.names.len()) {
            None => values.get(index).copied().unwrap_or(0.0),
            Some(bit) => delays.iter().filter(|(step, _)| marks(lts, step) >> bit & 1 == 1).map(|delay| delay.1).sum(),
        };
        write!(self.out, "state {} !{}{}", state.0, exact(exit_rate), self.rewards(reward))?;
        let own = [("init", lts.initial.state() == Some(state)), ("deadlock", stuck)];
        let observed = self.names.iter().zip(values).map(|(name, &value)| (name.as_str(), value != 0.0));
        for (label, _) in own.into_iter().chain(observed).filter(|label| label.1) {
            write!(self.out, " {label}")?;
        }
        writeln!(self.out)?;

        if !rates.is_empty() {
            writeln!(self.out, "\taction 0{}", self.rewards(|_| 0.0))?;
            for parallel in rates.chunk_by(|a, b| a.0 == b.0) {
                let rate: f64 = parallel.iter().map(|entry| entry.1).sum();
                writeln!(
                    self.out,
                    "\t\t{} : {}",
                    parallel[0].0.0,
                    exact(if self.is_chain { rate } else { rate / exit_rate })
                )?;
            }
        }
        if lts.is_tossed(state) {
            return self.toss(&immediate);
        }
        for step in immediate {
            self.immediate(&word(&lts.labels[lts.labels[step.label].action].name), marks(lts, &step), step.target)?;
        }
        Ok(())
    }

    /// One choice, which earns what its branches do on average.
    fn toss(&mut self, branches: &[Transition]) -> Result<()> {
        let lts = self.lts;
        let chance =
            |step: &Transition| if let Timing::Weighted(chance) = lts.labels[step.label].timing { chance } else { 0.0 };
        let count = |bit| {
            branches.iter().filter(|step| marks(lts, step) >> bit & 1 == 1).fold(0.0, |sum, step| sum + chance(step))
        };
        let rewards = self.rewards(|index| index.checked_sub(lts.observations.names.len()).map_or(0.0, count));
        writeln!(self.out, "\taction tau{rewards}")?;
        let outcomes = branches.iter().filter_map(|step| Some((step.target.state()?, chance(step))));
        super::builder::add_up(outcomes.collect())
            .into_iter()
            .try_for_each(|(state, p)| writeln!(self.out, "\t\t{} : {}", state.0, exact(p)))
    }

    fn immediate(&mut self, name: &str, marks: u64, target: Target) -> Result<()> {
        let first = self.lts.observations.names.len();
        let count = |index: usize| index.checked_sub(first).map_or(0.0, |bit| (marks >> bit & 1) as f64);
        writeln!(self.out, "\taction {name}{}", self.rewards(count))?;
        self.lts.support(target).try_for_each(|(state, p)| writeln!(self.out, "\t\t{} : {}", state.0, exact(p)))
    }

    fn rewards(&self, reward: impl Fn(usize) -> f64) -> String {
        let rewards: Vec<String> = (0..self.names.len()).map(|index| exact(reward(index))).collect();
        if rewards.is_empty() { String::new() } else { format!(" [{}]", rewards.join(", ")) }
    }
}

/// The immediate steps of a state, or else its delays with their rates.
fn split(lts: &Lts, state: StateId) -> (Vec<Transition>, Vec<(Transition, f64)>) {
    let mut immediate = Vec::new();
    let mut delays = Vec::new();
    for &step in lts.outgoing(state) {
        match lts.labels[step.label].timing {
            Timing::Rate(rate) => delays.push((step, rate)),
            _ => immediate.push(step),
        }
    }
    delays.retain(|_| immediate.is_empty());
    (immediate, delays)
}

fn marks(lts: &Lts, step: &Transition) -> u64 {
    lts.labels[lts.labels[step.label].action].marks
}

/// A name as Storm's properties can spell it. The format has no quoting that holds everywhere.
fn word(name: &str) -> String {
    let word: String = name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    if word.starts_with(|c: char| !c.is_ascii_digit()) { word } else { format!("_{word}") }
}

fn distinct_words<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut taken: FxHashSet<String> = ["init", "deadlock"].map(str::to_owned).into_iter().collect();
    let distinct = |name: &String| {
        let mut word = word(name);
        while !taken.insert(word.clone()) {
            word.push('_');
        }
        word
    };
    names.map(distinct).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lts::samples::Sketch;
    use crate::monitor::Unwatched;

    fn text(steps: &str, values: &[f64], counters: &[&str]) -> String {
        let lts = Sketch { values: values.to_vec(), closed: true, ..Sketch::parse(steps) }.build();
        let mut out = Vec::new();
        let counters = counters.iter().map(|&name| name.to_owned()).collect::<Vec<_>>();
        write(&lts, &mut out, &counters, &Unwatched).unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn a_chain_has_one_rate_per_target() {
        let expected = "@type: CTMC\n@parameters\n\n@reward_models\nx a\n@nr_states\n2\n@nr_choices\n2\n@model\n\
            state 0 !5 [0, 2] init\n\taction 0 [0, 0]\n\t\t1 : 5\n\
            state 1 !1 [1.5, 0] deadlock x\n\taction 0 [0, 0]\n\t\t1 : 1\n";
        assert_eq!(text("0 a#@2 1, 0 3 1", &[0.0, 1.5], &["a"]), expected);
    }

    #[test]
    fn a_label_that_never_holds_is_on_a_state_that_nothing_leads_to() {
        let expected = "@type: CTMC\n@parameters\n\n@reward_models\nx\n@nr_states\n3\n@nr_choices\n3\n@model\n\
            state 0 !2 [0] init\n\taction 0 [0]\n\t\t1 : 2\n\
            state 1 !3 [0]\n\taction 0 [0]\n\t\t0 : 3\n\
            state 2 !1 [0] x\n\taction 0 [0]\n\t\t0 : 1\n";
        assert_eq!(text("0 2 1, 1 3 0", &[0.0, 0.0], &[]), expected);
    }

    #[test]
    fn an_automaton_has_probabilities_and_counts_its_actions() {
        let written = text("0 1 0, 0 3 1, 1 a[1]# 0:0.25 1:0.75", &[], &["init"]);
        assert!(written.starts_with("@type: Markov Automaton\n@parameters\n\n@reward_models\ninit_\n"));
        assert!(written.contains("state 0 !4 [0] init\n\taction 0 [0]\n\t\t0 : 0.25\n\t\t1 : 0.75\n"));
        assert!(written.ends_with("state 1 !0 [0]\n\taction a_1_ [1]\n\t\t0 : 0.25\n\t\t1 : 0.75\n"));
    }
}
