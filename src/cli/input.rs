//! From the files and options of a command to the systems that it works on.

use std::path::{Path, PathBuf};

use super::options::{Input, Reading, Subject};
use super::terminal::Terminal;
use crate::api::experiment::{Experiment, Sweep, single_point};
use crate::api::{self, ReadOptions, Result, Selection, Source, Specification, System, Text};
use crate::check::Disk;

/// Reads the files of a command, of which each may fail alone. A file is read once, however often it is named.
pub fn read_each(
    paths: &[impl AsRef<Path>],
    reading: &Reading,
    terminal: &Terminal,
) -> Result<Vec<Result<Specification>>> {
    let mut distinct: Vec<&Path> = Vec::new();
    let mut places = Vec::new();
    for path in paths.iter().map(AsRef::as_ref) {
        places.push(distinct.iter().position(|&earlier| earlier == path).unwrap_or_else(|| {
            distinct.push(path);
            distinct.len() - 1
        }));
    }
    let source = |path| match &terminal.session {
        _ if path != Path::new("-") => Source::File(path),
        Some(session) => Source::Read(&session.specification),
        None => Source::Text(Text::from_stream("<stdin>", std::io::stdin().lock())),
    };
    let options = ReadOptions { tau: reading.tau.clone(), with: reading.with.clone() };
    let all =
        super::waiting(|| api::read_together(distinct.into_iter().map(source).collect(), &options, &Disk, terminal))?;
    Ok(places.into_iter().map(|place| all[place].clone()).collect())
}

pub fn read_all(paths: &[impl AsRef<Path>], input: &Input, terminal: &Terminal) -> Result<Vec<Specification>> {
    read_each(paths, &input.reading, terminal)?.into_iter().collect()
}

pub fn read(path: &Path, reading: &Reading, terminal: &Terminal) -> Result<Specification> {
    read_each(&[path], reading, terminal)?.remove(0)
}

pub fn experiment(paths: &[PathBuf], subject: &Subject, terminal: &Terminal) -> Result<Experiment> {
    let sweep = Sweep::new(&subject.input.defines)?;
    let specifications = read_all(paths, &subject.input, terminal)?;
    Ok(Experiment { specifications, process: subject.process.clone(), sweep })
}

/// The one system of a command, whose warnings are shown.
pub fn system(path: &Path, subject: &Subject, terminal: &Terminal) -> Result<System> {
    let defines = single_point(&subject.input.defines)?;
    let specification = read(path, &subject.input.reading, terminal)?;
    let system = specification.system(&Selection { process: subject.process.clone(), defines })?;
    terminal.warn(&system.warnings());
    Ok(system)
}
