//! `imc estimate`.

use std::path::PathBuf;

use serde_json::{Map, Value as Json, json};

use super::batch::{Batch, Case, Outcome, Publisher};
use super::options::{self, Randomness, Report, Subject};
use super::part::{self, Work};
use super::plot::Chart;
use super::simulate::{effort_summary, name_scheduler, scheduler_notice};
use super::table::{Cell, Table, aligned, json_number};
use super::terminal::Terminal;
use super::{Exit, chart};
use crate::api::{self, Error, EstimateOptions, EstimatePart, Result, System};
use crate::diagnostic::{Diagnostic, ErrorKind};
use crate::simulate::estimate::{Estimate, Estimates};
use crate::{limits, number};

/// Estimate measures by simulation, with confidence intervals
#[derive(clap::Args)]
#[command(
    allow_negative_numbers = true,
    after_help = "\
Examples:
  imc estimate queue.imc --measure served --precision 0.002
  imc estimate queue.imc -D K=1..10 -D lambda=3,4 --measure response --plot queue.svg"
)]
pub struct Arguments {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    subject: Subject,
    /// Estimate only this measure; can be repeated
    #[arg(long = "measure", value_name = "NAME")]
    measures: Vec<String>,
    /// Run until each interval's half-width is within this share of its value
    #[arg(long, value_name = "REL", value_parser = options::share, default_value_t = 0.01)]
    precision: f64,
    /// How often an interval should hold the true value
    #[arg(long, value_name = "C", value_parser = options::share, default_value_t = 0.95)]
    confidence: f64,
    /// Make this many runs, whatever the precision
    #[arg(long, value_name = "N", value_parser = options::count)]
    runs: Option<u64>,
    /// Make the runs for long-run measures at least this long
    #[arg(long, value_name = "T", value_parser = options::real)]
    time: Option<f64>,
    /// Give up on the precision after about this many events
    #[arg(long, value_name = "N", value_parser = options::count, default_value_t = limits::ESTIMATE_EVENTS)]
    max_events: u64,
    #[command(flatten)]
    randomness: Randomness,
    #[command(flatten)]
    report: Report,
}

pub fn run(arguments: &Arguments, terminal: &Terminal) -> Result<Exit> {
    let Arguments { precision, confidence, runs, time, max_events, ref report, .. } = *arguments;
    let (measures, seed) = (arguments.measures.clone(), arguments.randomness.seed());
    let options =
        EstimateOptions { measures, precision, confidence, runs, time: time.unwrap_or(0.0), max_events, seed };
    let batch = Batch::new(&arguments.files, &arguments.subject, terminal)?;
    if let (Some(shard), Some(runs)) = (arguments.randomness.shard, runs) {
        let job = |system: &System| EstimatePart::new(system, &options, shard, terminal);
        return part::make(shard, seed, runs, report, terminal, || batch.run(terminal, job), Work::Estimate);
    }
    batch.require_sweep_for(report)?;
    Publisher::new(report)?.publish(batch.run(terminal, |system| api::estimate(system, &options, terminal)), terminal)
}

fn interval_name(confidence: f64) -> String {
    format!("{} % confidence interval", number::tidy(100.0 * confidence))
}

/// The value and the interval, to the digits that mean something. The interval is rounded outwards.
fn rounded(&Estimate { value, low, high, .. }: &Estimate) -> [String; 3] {
    let gaps = [value - low, high - value].into_iter().filter(|gap| *gap > 0.0 && gap.is_finite());
    let gap = gaps.reduce(f64::min).unwrap_or(f64::INFINITY).min(if value == 0.0 { 1.0 } else { value.abs() / 10.0 });
    let unit = 10f64.powf(gap.log10().floor() - 1.0);
    let show = |x: f64, round: fn(f64) -> f64| match round(number::round(x / unit, 13)) * unit {
        _ if x.is_nan() => "unknown".to_owned(),
        rounded => number::tidy(if rounded.is_finite() { rounded } else { x }),
    };
    [show(value, f64::round), show(low, f64::floor), show(high, f64::ceil)]
}

impl Outcome for Estimates {
    fn json(&self) -> Json {
        let entry = |it: &Estimate| {
            let mut json =
                json!({"value": json_number(it.value), "low": json_number(it.low), "high": json_number(it.high)});
            if let Some(shortfall) = &it.shortfall {
                json["shortfall"] = shortfall.as_str().into();
            }
            (it.name.clone(), json)
        };
        let mut json =
            json!({"seed": self.seed, "runs": self.runs, "events": self.events, "confidence": self.confidence});
        self.engine.inspect(|engine| json["engine"] = engine.name().into());
        name_scheduler(&mut json, self.choices);
        if let Some(time) = self.warm_up {
            json["warm_up"] = json_number(number::round(time, 3));
        }
        json["measures"] = self.measures.iter().map(entry).collect::<Map<_, _>>().into();
        json
    }

    fn table(&self) -> Table {
        let row = |it: &Estimate| {
            let scheduler = (self.choices > 0).then_some("uniform scheduler");
            let note = it.shortfall.as_deref().into_iter().chain(scheduler).collect::<Vec<_>>().join("; ");
            let [value, low, high] = [it.value, it.low, it.high].map(Cell::Number);
            vec![Cell::Text(it.name.clone()), value, low, high, Cell::Text(note)]
        };
        let columns = ["measure", "value", "low", "high", "note"].map(String::from).into();
        Table { columns, rows: self.measures.iter().map(row).collect() }
    }

    fn text(&self) -> Option<String> {
        let mut rows = vec![vec!["measure".to_owned(), "value".to_owned(), interval_name(self.confidence)]];
        for estimate in &self.measures {
            let [value, low, high] = rounded(estimate);
            let mark = if estimate.shortfall.is_some() { "(not reached)" } else { "" };
            rows.push(vec![estimate.name.clone(), value, format!("{low} to {high}"), mark.to_owned()]);
        }
        Some(aligned(&rows) + if self.choices > 0 { "\nunder the uniform scheduler" } else { "" })
    }

    fn remarks(&self) -> Vec<String> {
        let warm_up = self.warm_up.map(|time| format!(", warm-up {}", number::exact(number::round(time, 3))));
        let summary = effort_summary(self.runs, self.events, self.seed) + &warm_up.unwrap_or_default();
        scheduler_notice(self.choices).map(|notice| format!("note: {notice}")).into_iter().chain([summary]).collect()
    }

    fn shortfall(&self) -> Option<Error> {
        let message = |it: &Estimate| {
            Some(
                Diagnostic::error(format!("`{}` is not known as well as was asked", it.name))
                    .note(it.shortfall.as_ref()?),
            )
        };
        let mut messages: Vec<_> = self.measures.iter().filter_map(message).collect();
        let limit = self.max_events;
        messages
            .last_mut()?
            .notes
            .push(format!("the limit is {limit} events; try `--max-events`, `--precision` or `imc solve`"));
        Some(Error::new(ErrorKind::Limit, messages))
    }

    fn chart(results: &[(Case, Self)]) -> Result<Chart> {
        let band = results.first().map(|(_, estimates)| interval_name(estimates.confidence));
        chart::of_measures(
            results,
            |all| all.measures.iter().map(|it| (&*it.name, it.value, [it.low, it.high])).collect(),
            band,
        )
    }
}
