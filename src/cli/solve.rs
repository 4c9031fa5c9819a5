//! `imc solve`.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use serde_json::{Map, Value as Json, json};

use super::batch::{Batch, Case, Outcome, Publisher};
use super::options::{self, Report, Subject};
use super::plot::Chart;
use super::table::{Cell, Table, aligned, json_number};
use super::terminal::{Terminal, counted};
use super::{Exit, chart};
use crate::api::{self, Answer, Attempt, Error, Result, SolveOptions, System};
use crate::number;
use crate::solve::Scheduler;

/// Compute measures by numerical analysis, each with its error
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  imc solve redundancy.imc --measure availability
  imc solve workstations.imc --scheduler max
  imc solve kanban.imc -D N=1..4 --plot kanban.svg")]
pub struct Arguments {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    subject: Subject,
    /// Compute only this measure; can be repeated
    #[arg(long = "measure", value_name = "NAME")]
    measures: Vec<String>,
    /// Settle open choices at random, as a simulation does, or give the least or greatest value of each measure
    #[arg(long, value_name = "S", value_parser = scheduler())]
    scheduler: Option<Scheduler>,
    /// Reduce components before composing them
    #[arg(long)]
    compositional: bool,
    /// Give up on a system with more states than this
    #[arg(long, value_name = "N", value_parser = options::size)]
    max_states: Option<usize>,
    #[command(flatten)]
    report: Report,
}

fn scheduler() -> impl TypedValueParser<Value = Scheduler> {
    let all = [Scheduler::Uniform, Scheduler::Min, Scheduler::Max];
    PossibleValuesParser::new(all.map(Scheduler::name))
        .map(move |name| all.into_iter().find(|it| it.name() == name).expect("it is one of the names"))
}

pub fn run(arguments: &Arguments, terminal: &Terminal) -> Result<Exit> {
    let Arguments { scheduler, compositional, max_states, ref report, .. } = *arguments;
    let options = SolveOptions { measures: arguments.measures.clone(), scheduler, compositional, max_states };
    let batch = Batch::new(&arguments.files, &arguments.subject, terminal)?;
    batch.require_sweep_for(report)?;
    let job =
        |system: &System| api::attempt(system, &options, terminal).inspect(|it| terminal.warn(&it.solution.warnings));
    Publisher::new(report)?.publish(batch.run(terminal, job), terminal)
}

/// The value to at most ten digits, none of which is noise, and an error that covers that rounding too.
fn rounded(&Answer { value, error, .. }: &Answer) -> (f64, f64) {
    if !value.is_finite() {
        return (value, error);
    }
    let known = if error > 0.0 { value.abs().log10().floor() - error.log10().floor() + 1.0 } else { f64::INFINITY };
    let shown = if value.abs() < error { 0.0 } else { number::round(value, known.clamp(1.0, 10.0) as usize) };
    let error = error + (shown - value).abs();
    let short = number::round(error, 2);
    (shown, if short >= error { short } else { number::round(1.05 * error, 2) })
}

/// Tables and JSON hold 13 digits.
fn in_full(answer: &Answer) -> [f64; 2] {
    let value = if answer.value.is_finite() { number::round(answer.value, 13) } else { answer.value };
    let lost = if value.is_finite() { (value - answer.value).abs() } else { 0.0 };
    [value, number::round(1.05 * (answer.error + lost), 2)]
}

impl Attempt {
    /// Each measure, with the reason if it has no value.
    fn rows(&self) -> impl Iterator<Item = (&Answer, Option<&Error>)> {
        let gap = |place: usize| self.gaps.iter().find(|gap| gap.0 == place).map(|gap| &gap.1);
        self.solution.measures.iter().enumerate().map(move |(place, answer)| (answer, gap(place)))
    }

    fn has_an_estimated_error(&self) -> bool {
        self.solution.measures.iter().any(|answer| answer.error_is_estimate)
    }
}

impl Outcome for Attempt {
    fn json(&self) -> Json {
        let entry = |(answer, gap): (&Answer, Option<&Error>)| {
            let [value, error] = in_full(answer).map(json_number);
            let mut json = json!({"value": value, "error": error});
            if answer.error_is_estimate {
                json["error_is_estimate"] = true.into();
            }
            if let Some(gap) = gap {
                json["shortfall"] = gap.to_string().replace('\n', "; ").into();
            }
            (answer.name.clone(), json)
        };
        let mut json = json!({"states": self.solution.states});
        if let Some(scheduler) = self.solution.scheduler {
            json["scheduler"] = scheduler.name().into();
        }
        self.solution.engine.inspect(|engine| json["engine"] = engine.name().into());
        json["measures"] = self.rows().map(entry).collect::<Map<_, _>>().into();
        json
    }

    fn table(&self) -> Table {
        let scheduler = self.solution.scheduler.map(|scheduler| Cell::Text(scheduler.name().to_owned()));
        let is_marked = self.has_an_estimated_error();
        let row = |(answer, gap): (&Answer, Option<&Error>)| {
            let [value, error] = in_full(answer).map(|x| if gap.is_some() { Cell::Empty } else { Cell::Number(x) });
            let mark = is_marked.then(|| Cell::Text(answer.error_is_estimate.to_string()));
            [Cell::Text(answer.name.clone()), value, error].into_iter().chain(scheduler.clone()).chain(mark).collect()
        };
        let extra = [scheduler.as_ref().map(|_| "scheduler"), is_marked.then_some("error_is_estimate")];
        let columns = ["measure", "value", "error"].into_iter().chain(extra.into_iter().flatten());
        Table { columns: columns.map(String::from).collect(), rows: self.rows().map(row).collect() }
    }

    fn text(&self) -> Option<String> {
        let mut rows = vec![["measure", "value", "error"].map(String::from).to_vec()];
        for (answer, gap) in self.rows() {
            let (value, error) = rounded(answer);
            let cells = match value.is_nan() {
                true => [if gap.is_some() { "unknown" } else { "undefined" }.to_owned(), String::new()],
                false if answer.error_is_estimate => [number::exact(value), format!("{error:e} (an estimate)")],
                false => [number::exact(value), if error == 0.0 { "0".to_owned() } else { format!("{error:e}") }],
            };
            rows.push([answer.name.clone()].into_iter().chain(cells).collect());
        }
        let scheduler = match self.solution.scheduler {
            None => "",
            Some(Scheduler::Uniform) => "\nunder the uniform scheduler",
            Some(Scheduler::Min) => "\neach is the min over all schedulers",
            Some(Scheduler::Max) => "\neach is the max over all schedulers",
        };
        Some(aligned(&rows) + scheduler)
    }

    fn remarks(&self) -> Vec<String> {
        vec![counted(self.solution.states, "state")]
    }

    fn shortfall(&self) -> Option<Error> {
        None
    }

    fn gaps(&self) -> Vec<Error> {
        self.gaps.iter().map(|gap| gap.1.clone()).collect()
    }

    fn is_empty(&self) -> bool {
        self.gaps.len() == self.solution.measures.len()
    }

    fn chart(results: &[(Case, Self)]) -> Result<Chart> {
        chart::of_measures(
            results,
            |all| all.solution.measures.iter().map(|it| (&*it.name, it.value, [it.value; 2])).collect(),
            None,
        )
    }
}
