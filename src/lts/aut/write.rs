//! Writing the Aldebaran format, with warnings of what other tools would misread.

use std::io::Write;

use super::label::{escape, excerpt, split_weight};
use crate::diagnostic::{Diagnostic, Result};
use crate::lts::output::Output;
use crate::lts::{Label, Lts, Target, Timing};
use crate::monitor::Monitor;
use crate::number;
use crate::sort::ColdSort;

/// Writes the internal action as `tau` unless another label is given. Returns warnings of what would be misread.
pub fn write(lts: &Lts, out: &mut dyn Write, tau: Option<&str>, monitor: &dyn Monitor) -> Result<Vec<Diagnostic>> {
    let labels: Vec<String> =
        lts.labels.all().iter().map(|&label| label_text(lts, label, tau.unwrap_or("tau"))).collect();
    let mut out = Output::new(out, monitor);
    writeln!(out, "des ({},{},{})", target_text(lts, lts.initial), lts.transition_count(), lts.state_count())?;
    for state in lts.states() {
        for step in lts.outgoing(state) {
            let label = &labels[step.label.index()];
            match step.target.state() {
                Some(target) => writeln!(out, "({},\"{label}\",{})", state.0, target.0)?,
                None => writeln!(out, "({},\"{label}\",{})", state.0, target_text(lts, step.target))?,
            }
        }
    }
    out.finish()?;
    Ok(warnings(lts, &labels, tau))
}

fn label_text(lts: &Lts, label: Label, tau: &str) -> String {
    match (lts.labels[label.action].name.as_str(), label.timing) {
        ("tau", Timing::Rate(rate)) => format!("rate {}", number::exact(rate)),
        (name, Timing::Rate(rate)) => format!("{}; rate {}", escape(name, name != name.trim()), number::exact(rate)),
        ("tau", _) => escape(tau, looks_weighted(tau)),
        (name, _) => escape(name, looks_weighted(name)),
    }
}

/// An escape can turn trailing white space into what reads as a rate.
fn looks_weighted(name: &str) -> bool {
    split_weight(name).is_some() || split_weight(&escape(name, false)).is_some()
}

fn target_text(lts: &Lts, target: Target) -> String {
    // The last probability is left for the reader to work out, which loses least if it is the largest.
    let mut outcomes: Vec<_> = lts.support(target).collect();
    outcomes.cold_sort_by(|a, b| a.1.total_cmp(&b.1));
    let last = outcomes.pop().map(|(state, _)| state.0.to_string());
    outcomes.iter().map(|&(state, p)| format!("{} {} ", state.0, fraction(p))).chain(last).collect()
}

/// mCRL2 takes only fractions: a small one if it is exact, or else the decimal digits over a power of ten.
fn fraction(p: f64) -> String {
    let is_exact = |&below: &f64| (p * below).round() / below == p;
    if let Some(below) = (2..=1000).map(f64::from).find(is_exact) {
        return format!("{}/{below}", (p * below).round());
    }
    let decimal = p.to_string();
    let digits = decimal.trim_start_matches("0.");
    format!("{}/1{}", digits.trim_start_matches('0'), "0".repeat(digits.len()))
}

fn warnings(lts: &Lts, texts: &[String], tau: Option<&str>) -> Vec<Diagnostic> {
    let mut used = vec![false; lts.labels.all().len()];
    lts.transitions().iter().for_each(|step| used[step.label.index()] = true);
    let mut warnings = Vec::new();
    for ((label, text), _) in lts.labels.all().iter().zip(texts).zip(used).filter(|(_, used)| *used) {
        let name = lts.labels[label.action].name.as_str();
        for warning in [misreading(name, label.timing, tau), beyond_cadp(text)].into_iter().flatten() {
            if warnings.len() < 10 && !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
    }
    warnings
}

fn misreading(name: &str, timing: Timing, tau: Option<&str>) -> Option<Diagnostic> {
    Some(if name == "tau" {
        return None;
    } else if timing == Timing::General {
        Diagnostic::warning("`.aut` has no general delays, so they are written as actions")
    } else if name == tau.unwrap_or("i") {
        let warning = format!("the action `{}` may be misread as the internal action", excerpt(name));
        Diagnostic::warning(warning).note(match tau {
            None => "CADP always takes it so, and `imc` does if the file has no `tau`; read it with `--tau tau`",
            Some(_) => "rename it, or choose another label with `--tau`",
        })
    } else if timing.is_immediate() && looks_weighted(name) {
        Diagnostic::warning(format!("the action `{}` would be misread as a rate or a probability", excerpt(name)))
            .note(format!("it is written as `{}`, which only `imc` reads back", excerpt(&escape(name, true))))
    } else {
        return None;
    })
}

/// The limits are those of CADP's manual page `aut`.
fn beyond_cadp(label: &str) -> Option<Diagnostic> {
    const LENGTH: usize = 5000;
    let (verb, reason) = match label.chars().find(|c| !c.is_ascii()) {
        Some(c) => ("cannot", format!("it takes only ASCII, which `{c}` is not; rename the action")),
        None if label.len() > LENGTH => ("may not", format!("only {LENGTH} characters are sure to fit; shorten it")),
        None => return None,
    };
    Some(Diagnostic::warning(format!("CADP {verb} read the label `{}`", excerpt(label))).note(reason))
}
