//! Expected values are closed forms, `.imc` models written by hand, or what SPiM 0.05 itself printed.

mod meaning;
mod refusals;
mod robustness;

use crate::api::{self, CompareOptions, Selection, SimulateOptions, Specification, System};
use crate::check::{Disk, Program};
use crate::diagnostic::{Diagnostic, Sources};
use crate::monitor::Unwatched;
use crate::question::Equivalence;

/// The program, and the model that `convert` prints for it.
#[track_caller]
fn systems(text: &str) -> [System; 2] {
    let mut sources = Sources::default();
    let file = sources.add("m.spi", text);
    let program = super::translate(&sources, &[file])
        .and_then(|translation| Program::from_syntax(&mut sources, translation.declarations, &Disk))
        .unwrap_or_else(|error| panic!("{}", sources.render(error.diagnostics(), false)));
    let source = Specification::from_program("m.spi", sources, program);
    let converted = source.to_imc(&Unwatched).unwrap();
    [Ok(source), Specification::parse("m.imc", &converted)]
        .map(|it| it.and_then(|it| it.system(&Selection::default())).unwrap_or_else(|e| panic!("{e}\n{converted}")))
}

fn converted(text: &str) -> String {
    systems(text)[0].specification.to_imc(&Unwatched).unwrap()
}

/// Holds that the program and its conversion are strongly bisimilar to the model, in their observables too.
#[track_caller]
fn assert_means(program: &str, model: &str) {
    let model = Specification::parse("wanted.imc", model).unwrap().system(&Selection::default()).unwrap();
    let options = CompareOptions { relation: Equivalence::Strong, observe: true, ..CompareOptions::default() };
    for system in systems(program) {
        assert!(api::compare(&system, &model, &options, &Unwatched).unwrap().equivalent, "{}", converted(program));
    }
}

/// Each column at the end of a run. The conversion must give the very same.
#[track_caller]
fn columns(text: &str) -> Vec<(String, f64)> {
    let options = SimulateOptions { seed: 1, ..SimulateOptions::default() };
    let [source, conversion] = systems(text).map(|system| api::simulate(&system, &options, &Unwatched).unwrap());
    assert_eq!((&source.times, &source.series), (&conversion.times, &conversion.series));
    source.series.into_iter().map(|series| (series.name, *series.values.last().unwrap())).collect()
}

#[track_caller]
fn assert_columns(text: &str, wanted: &[(&str, f64)]) {
    let found = columns(text);
    assert_eq!(found.iter().map(|(name, value)| (name.as_str(), *value)).collect::<Vec<_>>(), wanted);
}

/// The warnings, or the errors, each with the text that it points at.
fn messages(text: &str) -> Vec<(String, String)> {
    let mut sources = Sources::default();
    let file = sources.add("m.spi", text);
    let found = super::translate(&sources, &[file]).and_then(|translation| {
        let program = Program::from_syntax(&mut sources, translation.declarations, &Disk)?;
        Ok([translation.warnings, crate::check::check(&program, &Default::default())?.warnings].concat())
    });
    let describe = |message: &Diagnostic| {
        let words = [&message.message, &message.labels[0].1].into_iter().chain(&message.notes).cloned();
        (format!("{:?}: {}", message.severity, words.collect::<Vec<_>>().join(" ")), message.labels[0].0)
    };
    let all = found.unwrap_or_else(|error| error.diagnostics().to_vec());
    all.iter().map(describe).map(|(words, span)| (words, sources.slice(span).to_owned())).collect()
}

#[test]
fn a_conversion_keeps_names_constants_and_comments() {
    let program = "(* Decay,
         * with a trap. *)
        directive sample 10.0 20
        directive plot A() as \"a\"; !x
        val k = 0.5 (* per hour *)
        new x@k:chan(int)
        (* The atom. *)
        let A(n:int) = do delay@k*float_of_int n; if n > 1 then A(n/2) or !x(n)
        run 3 of A(4)
        run (new y@1.0:chan new z:chan(chan) run !z(y) run ?z(c); replicate ?c)";
    let wanted = "// Decay,
// with a trap.
// per hour
const k = 0.5

chan x(int) @ k

// The atom.
proc A(n: int) = (k * n).[n > 1] A(trunc(n / 2)) + x!(n).0

system = 3 of A(4) | new y @ 1.0, z: chan(chan) in z!(y).0 | z?(c).replicate c?.0

observe \"!x\" = sends(x)
observe a = count(A)

horizon 10.0

samples 20
";
    assert_eq!(converted(program), wanted);
}
