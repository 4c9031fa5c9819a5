//! One job over several files and the points of a sweep, and the report of all its results.

mod review;

use std::io::{self, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use self::review::Reviewed;
use super::options::{Report, Subject};
use super::output::Destination;
use super::plot::{self, Chart};
use super::table::write_csv;
use super::terminal::Terminal;
use super::{Exit, defines, input, sketch};
use crate::api::report::rounding::json_number;
use crate::api::report::{Cell, JobResult, Table};
use crate::api::{Error, Result, Specification, System, VanishingCounts};
use crate::diagnostic::SeenWarnings;
use crate::limits;
use crate::model::Value;
use crate::monitor::Monitor;

/// What tells one result of a batch from the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Case {
    /// If there are several.
    pub file: Option<String>,
    /// Every constant that was given a value.
    constants: Map<String, Json>,
    /// Those that are swept.
    swept: Vec<String>,
}

impl Case {
    pub fn is_alone(&self) -> bool {
        self.file.is_none() && self.swept.is_empty()
    }

    pub fn swept(&self) -> impl Iterator<Item = (&String, &Json)> {
        self.constants.iter().filter(|(name, _)| self.swept.contains(name))
    }

    /// As in `queue.imc, K = 4`, but for one constant that is left out.
    pub fn describe(&self, without: Option<&str>) -> String {
        let shown = self.swept().filter(|(name, _)| Some(name.as_str()) != without);
        let constants = shown.map(|(name, value)| format!("{name} = {}", value.as_str().unwrap_or(&value.to_string())));
        self.file.iter().cloned().chain(constants).collect::<Vec<_>>().join(", ")
    }

    fn columns(&self) -> Vec<(String, Cell)> {
        let file = self.file.iter().map(|file| ("file".to_owned(), Cell::Text(file.clone())));
        file.chain(self.swept().map(|(name, value)| (name.clone(), Cell::of_json(value)))).collect()
    }

    fn blame(&self, error: Error) -> Error {
        if self.is_alone() { error } else { error.note(format!("with {}", self.describe(None))) }
    }
}

/// How the result of a job on one system is shown to a person.
pub trait Outcome: JobResult + Sized {
    /// The result itself, if CSV is not the usual form of a single one.
    fn text(&self) -> Option<String>;
    /// Lines for standard error.
    fn remarks(&self) -> Vec<String>;
    fn chart(results: &[(Case, Self)]) -> Result<Chart>;
}

/// The files and constants of a command.
pub struct Batch<'a> {
    specifications: Vec<Specification>,
    points: Vec<Vec<(String, String)>>,
    subject: &'a Subject,
}

/// The results so far, and the error that ended them early.
pub struct Results<T> {
    pub cases: Vec<(Case, T)>,
    pub failure: Option<Error>,
}

impl<'a> Batch<'a> {
    pub fn new(files: &[PathBuf], subject: &'a Subject, terminal: &Terminal) -> Result<Self> {
        let points = defines::points(&subject.input.defines)?;
        Ok(Self { specifications: input::read_all(files, &subject.input, terminal)?, points, subject })
    }

    pub fn len(&self) -> usize {
        self.specifications.len() * self.points.len()
    }

    /// Fails early if a plot of measures is asked for and there is nothing to put on its horizontal axis.
    pub fn require_sweep_for(&self, report: &Report) -> Result<()> {
        if report.plot.is_some() && self.points.len() < 2 {
            return Err(
                Error::input("`--plot` draws measures against a constant").note("sweep one, as in `-D K=1..10`")
            );
        }
        Ok(())
    }

    pub fn run<T: Reviewed>(&self, terminal: &Terminal, mut job: impl FnMut(&System) -> Result<T>) -> Results<T> {
        let mut cases = Vec::new();
        let mut seen = SeenWarnings::default();
        let mut warn = |warnings| terminal.warn(&seen.only_new(warnings));
        let mut all = self.specifications.iter().flat_map(|file| self.points.iter().map(move |point| (file, point)));
        let outcome = all.try_for_each(|(specification, point)| {
            (terminal as &dyn Monitor).check()?;
            let system = input::select(specification, &self.specifications, self.subject.process.as_ref(), point)?;
            warn(system.warnings());
            let mut counts = VanishingCounts::new(&system, T::ANALYSIS);
            warn(counts.foresee());
            let case = self.case(&system, point);
            if self.len() > 1 {
                terminal.set_subject(format!("({}; {} of {})", case.describe(None), cases.len() + 1, self.len()));
            }
            let result = job(&system).map_err(|error| case.blame(error))?;
            warn(counts.explain(&result.empty(), terminal));
            cases.push((case, result));
            Ok(())
        });
        Results { cases, failure: outcome.err() }
    }

    fn case(&self, system: &System, point: &[(String, String)]) -> Case {
        let value = |(name, text): &(String, String)| match system.constant(name) {
            Some(Value::Int(n)) => Json::from(*n),
            Some(Value::Real(x)) => json_number(*x),
            Some(Value::Bool(truth)) => Json::from(*truth),
            Some(Value::Str(text)) => Json::from(&**text),
            _ => text.parse().map_or_else(|_| Json::from(text.as_str()), json_number),
        };
        let swept = defines::effective(&self.subject.input.defines).into_iter().filter(|define| define.swept);
        Case {
            file: (self.specifications.len() > 1).then(|| system.specification.name().to_owned()),
            constants: point.iter().map(|define| (define.0.clone(), value(define))).collect(),
            swept: swept.map(|define| define.name.clone()).collect(),
        }
    }
}

/// The places that a [`Report`] names, checked before the work begins.
pub struct Publisher {
    /// With whether it takes JSON.
    output: Option<(Destination, bool)>,
    plot: Option<(Destination, plot::Format)>,
    json: bool,
    /// Whether standard output is free for the results.
    pub print: bool,
}

impl Publisher {
    pub fn new(report: &Report) -> Result<Self> {
        let mut publisher = Self { output: None, plot: None, json: report.json, print: true };
        if let Some(path) = &report.output {
            let file = Destination::new(path)?;
            let json =
                file.extension(if report.json { &["json", "jsonl", "csv"] } else { &["csv", "json", "jsonl"] })?
                    != "csv";
            publisher.print = report.json && !file.is_standard_output();
            publisher.output = Some((file, json));
        }
        if let Some(path) = &report.plot {
            let file = Destination::new(path)?;
            let format = if file.extension(&["svg", "png"])? == "svg" { plot::Format::Svg } else { plot::Format::Png };
            publisher.print &= !file.is_standard_output();
            publisher.plot = Some((file, format));
        }
        Ok(publisher)
    }

    pub fn publish<T: Outcome>(&self, results: Results<T>, terminal: &Terminal) -> Result<Exit> {
        let Results { cases, mut failure } = results;
        if terminal.cancelled() && failure.is_none() {
            failure = Some(Error::interrupted());
        }
        if cases.is_empty() {
            return Err(failure.expect("a batch has at least one case"));
        }
        for (case, outcome) in &cases {
            let prefix = if case.is_alone() { String::new() } else { format!("{}: ", case.describe(None)) };
            outcome.remarks().iter().for_each(|remark| terminal.remark(format!("{prefix}{remark}")));
        }
        terminal.clear_progress();
        let gaps = cases.iter().flat_map(|(case, outcome)| outcome.gaps().into_iter().map(|gap| case.blame(gap)));
        let mut errors: Vec<Error> = gaps.take(limits::MESSAGES).chain(failure).collect();
        if let Some(mut last) = errors.pop() {
            if !cases.iter().all(|(_, outcome)| outcome.is_empty()) {
                let place = self.output.as_ref().map(|(file, _)| file.for_partial_results()).transpose()?;
                self.write(&cases, place.as_ref(), true, terminal)?;
                let place = place.map(|file| format!(", and are in `{}`", file.name())).unwrap_or_default();
                last = last.note(format!("the results are partial{place}"));
            }
            return Ok(errors.iter().chain([&last]).map(|error| terminal.error(error)).fold(Exit::Done, Exit::max));
        }
        self.write(&cases, self.output.as_ref().map(|(file, _)| file), false, terminal)?;
        if let Some((file, format)) = &self.plot {
            let picture = plot::draw(&T::chart(&cases)?, *format, terminal)?;
            file.write(|out| out.write_all(&picture))?;
        }
        let shortfalls = cases.iter().filter_map(|(case, outcome)| Some(case.blame(outcome.shortfall()?)));
        Ok(shortfalls.map(|error| terminal.error(&error)).max().unwrap_or(Exit::Done))
    }

    fn write<T: Outcome>(
        &self,
        cases: &[(Case, T)],
        file: Option<&Destination>,
        partial: bool,
        terminal: &Terminal,
    ) -> Result<()> {
        if let (Some(file), Some((_, json))) = (file, &self.output) {
            file.write(|out| write_all(cases, *json, partial, out))?;
        }
        if !self.print {
            return Ok(());
        }
        let session = terminal.session.as_ref().filter(|_| !self.json);
        if let Some((session, chart)) = session.and_then(|session| Some((session, T::chart(cases).ok()?))) {
            if !partial || chart.panels.iter().flat_map(|panel| &panel.lines).any(|line| line.points.len() > 1) {
                terminal.print(sketch::draw(&chart, session.width, terminal.has_colour()))?;
            }
            // A series is too long to read, but a sweep's table is not.
            if !chart.marks {
                return Ok(());
            }
        }
        match cases {
            [(case, outcome)] if case.is_alone() && !self.json && outcome.text().is_some() => {
                terminal.print(outcome.text().unwrap_or_default())
            }
            _ => {
                let mut text = Vec::new();
                write_all(cases, self.json, partial, &mut text).expect("a buffer takes any text");
                terminal.print(String::from_utf8_lossy(&text).strip_suffix('\n').unwrap_or_default())
            }
        }
    }
}

fn write_all<T: Outcome>(cases: &[(Case, T)], json: bool, partial: bool, out: &mut dyn Write) -> io::Result<()> {
    if json {
        return cases.iter().try_for_each(|(case, outcome)| writeln!(out, "{}", json_line(case, outcome, partial)));
    }
    let mut all = Table::default();
    for (case, outcome) in cases {
        let mut table = outcome.table();
        table.prepend(case.columns());
        all.append(table);
    }
    write_csv(&all, out)
}

fn json_line(case: &Case, outcome: &impl Outcome, partial: bool) -> Json {
    let mut object = Map::new();
    object.extend(case.file.clone().map(|file| ("file".to_owned(), file.into())));
    object.extend((!case.constants.is_empty()).then(|| ("constants".to_owned(), case.constants.clone().into())));
    if let Json::Object(own) = outcome.json() {
        object.extend(own);
    }
    object.extend(partial.then(|| ("partial".to_owned(), true.into())));
    object.into()
}
