//! A transition system as `.imc` text, with one process per state.

mod ports;
pub mod table;
#[cfg(test)]
mod tests;

use std::io::Write;

use rustc_hash::FxHashSet;

pub use self::ports::Ports;
use super::output::{Output, abridge};
use super::{Label, Lts, StateId, Target, Timing};
use crate::diagnostic::{Diagnostic, Error, Result};
use crate::monitor::Monitor;
use crate::{limits, number, syntax};

/// Each process has the state's `name` in a comment. Returns warnings of observables that are left out.
pub fn write(
    lts: &Lts,
    out: &mut dyn Write,
    name: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Vec<Diagnostic>> {
    write_with(lts, None, out, &|state, _| name(state), monitor)
}

/// The same for a system that may have `ports` with values. A state's name is given the spellings of its registers.
pub fn write_with(
    lts: &Lts,
    ports: Option<&Ports>,
    out: &mut dyn Write,
    name: &dyn Fn(StateId, &[String]) -> String,
    monitor: &dyn Monitor,
) -> Result<Vec<Diagnostic>> {
    if lts.find_label(|label| label.timing == Timing::General).is_some() {
        return Err(Error::input("a system with general delays cannot be written as `.imc`")
            .note("its timers keep running from state to state; write it as `.dot` to look at it"));
    }
    let names = ExportNames::new(lts);
    let prefix = |label: &Label| names.prefix(&lts.labels[label.action].name, label.timing);
    let prefixes: Vec<String> = lts.labels.all().iter().map(prefix).collect();
    let ports = ports.map(|ports| ports::PortWriter::new(ports, &names));
    let mut out = Output::new(out, monitor);
    ports.iter().try_for_each(|ports| write!(out, "{}", ports.preamble()))?;
    for state in lts.states() {
        let plain =
            |step: &super::Transition| format!("{}.{}", prefixes[step.label.index()], names.target(step.target));
        let (registers, steps) = match &ports {
            Some(ports) => (ports.registers(state), ports.steps(state)?),
            None => (Vec::new(), lts.outgoing(state).iter().map(plain).collect()),
        };
        let comment = abridge(&name(state, &registers)).replace(|c: char| c.is_control() || c.is_whitespace(), " ");
        let params: Vec<String> = registers.iter().map(|register| format!("{register}: chan")).collect();
        writeln!(
            out,
            "// {comment}\nproc {} = {}",
            applied(names.target(state.into()), &params),
            join_short_or_long(steps)
        )?;
    }
    writeln!(out, "\nsystem = {}", names.target(lts.initial))?;
    let mut warnings = Vec::new();
    for (column, name) in lts.observations.names.iter().enumerate() {
        match names.observable(column) {
            Ok(sum) => writeln!(out, "observe {name} = {sum}")?,
            Err(reason) => {
                warnings.push(Diagnostic::warning(format!("the observable `{name}` is left out")).note(reason))
            }
        }
    }
    out.finish()?;
    Ok(warnings)
}

fn applied(name: String, args: &[String]) -> String {
    if args.is_empty() { name } else { format!("{name}({})", args.join(", ")) }
}

fn join_short_or_long(terms: Vec<String>) -> String {
    match terms.iter().map(|term| term.len() + 3).sum::<usize>() {
        0 => "0".to_owned(),
        1..=100 => terms.join(" + "),
        _ => terms.join("\n  + "),
    }
}

struct ExportNames<'a> {
    lts: &'a Lts,
    /// The names of the actions without their payloads, and of the observables.
    taken: FxHashSet<&'a str>,
    /// Of the names of the processes.
    stem: String,
}

impl<'a> ExportNames<'a> {
    fn new(lts: &'a Lts) -> Self {
        let actions = lts.labels.actions().iter().filter_map(|action| action.name.split('(').next());
        let taken: FxHashSet<&str> = actions.chain(lts.observations.names.iter().map(String::as_str)).collect();
        let stems: FxHashSet<&str> = taken
            .iter()
            .map(|name| name.trim_end_matches(['!', '?']).trim_end_matches(|c: char| c.is_ascii_digit()))
            .collect();
        let mut stem = "S".to_owned();
        while stems.contains(stem.as_str()) {
            stem.push('_');
        }
        Self { lts, taken, stem }
    }

    fn target(&self, target: Target) -> String {
        if let Some(state) = target.state() {
            return format!("{}{}", self.stem, state.0);
        }
        let branch = |(state, p): (StateId, f64)| format!("{}: {}", number::exact(p), self.target(state.into()));
        format!("prob {{ {} }}", self.lts.support(target).map(branch).collect::<Vec<_>>().join("; "))
    }

    fn prefix(&self, name: &str, timing: Timing) -> String {
        match timing {
            Timing::Rate(rate) => super::weights::prefix(name, &number::exact(rate), |action| self.action(action)),
            _ if name == "tau" || self.is_offer(name) => name.to_owned(),
            _ => self.action(name),
        }
    }

    /// Whether this is `a!` or `a?` on a port, so that the text can be put beside a partner.
    fn is_offer(&self, name: &str) -> bool {
        let is_port = |port: &str| is_name(port) && !self.taken.contains(port);
        !self.lts.closed && name.strip_suffix(['!', '?']).is_some_and(is_port)
    }

    fn action(&self, name: &str) -> String {
        let is_bare = is_name(name) && !self.lts.observations.names.iter().any(|other| other == name);
        if is_bare { name.to_owned() } else { syntax::quote(name) }
    }

    fn observable(&self, column: usize) -> Result<String, String> {
        let observations = &self.lts.observations;
        let values = self.lts.states().filter_map(|state| Some((state, observations.of(state)?[column])));
        let values: Vec<_> = values.filter(|&(_, value)| value != 0.0).collect();
        if !is_name(&observations.names[column]) {
            return Err("its name cannot be declared".to_owned());
        } else if values.iter().any(|(_, value)| !value.is_finite()) {
            return Err("it is not finite in every state".to_owned());
        } else if values.len() > limits::EXPORTED_OBSERVABLE {
            return Err(format!("it is other than 0 in more than {} states", limits::EXPORTED_OBSERVABLE));
        }
        let term = |(state, value): (StateId, f64)| {
            let factor = if value == 1.0 { String::new() } else { number::exact(value) + " * " };
            format!("{factor}count({})", self.target(state.into()))
        };
        Ok(join_short_or_long(values.into_iter().map(term).collect()))
    }
}

/// `_` alone is the wildcard of patterns.
fn is_name(text: &str) -> bool {
    syntax::is_name(text) && text != "_"
}
