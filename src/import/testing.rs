//! What the tests of every importer do with random input.

use super::{ImportOptions, Importer};
use crate::check::testing::try_model;
use crate::check::{Disk, Program, Request, check};
use crate::diagnostic::{Error, Sources};
use crate::syntax::print_file;
use crate::syntax::tests::random::Generator;

/// Words that mean something in `.imc`.
pub const OURS: &str = "tau in sum not rec hide system node samples count show trunc sends real action deadlock a'b x_2 \
    tuple passive immediate shared take total longrun throughput min div time token rule fixed n copy";

/// Runs all of the front end, and says whether the text is a model. If it is, so is its conversion.
///
/// An error must point into the file. If the importer has left it to the checker, it must be one of the `faults`.
pub fn survives(extension: &str, text: &str, faults: &[&str]) -> bool {
    survive(extension, &[text], faults)
}

/// The same for a model in several files.
pub fn survive(extension: &str, texts: &[&str], faults: &[&str]) -> bool {
    let mut sources = Sources::default();
    let files: Vec<_> = texts.iter().map(|&text| sources.add("theirs", text)).collect();
    let text = texts.join("\n");
    let is_placed = |sources: &Sources, error: &Error| sources.render(error.diagnostics(), false).contains("theirs:");
    let importer = Importer::for_extension(extension).unwrap();
    let translation = match importer.translate(&sources, &files, &ImportOptions::default()) {
        Ok(translation) => translation,
        Err(error) => {
            assert!(is_placed(&sources, &error), "{text}\n{error}");
            return false;
        }
    };
    sources.render(&translation.warnings, false);
    let printed = print_file(&translation.declarations);
    let program = Program::from_syntax(&mut sources, translation.declarations, &Disk).unwrap();
    match check(&program, &Request::default()) {
        Ok(checked) => {
            let again = try_model(&printed).map(|again| again.terms.len());
            assert_eq!(again, Ok(checked.model.terms.len()), "{text}\n{printed}");
            true
        }
        Err(error) => {
            let is_expected = faults.iter().any(|fault| error.to_string().contains(fault));
            assert!(is_expected && is_placed(&sources, &error), "{text}\n{printed}\n{error}");
            false
        }
    }
}

/// A text cut into words, numbers and single signs.
pub fn pieces(text: &str) -> Vec<&str> {
    let is_wordy = |c: char| c.is_alphanumeric() || c == '_';
    let mut pieces = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let length = if is_wordy(first) { rest.find(|c| !is_wordy(c)).unwrap_or(rest.len()) } else { first.len_utf8() };
        pieces.push(&rest[..length]);
        rest = &rest[length..];
    }
    pieces
}

/// The sample with a few slips, in which one of the `strangers` may turn up. Most put like for like.
pub fn mutated(sample: &str, strangers: &[&str], seed: u64) -> String {
    let mut random = Generator::new(seed);
    let sample = pieces(sample);
    let class = |piece: &str| piece.chars().next().map(|c| [c.is_uppercase(), c.is_lowercase(), c.is_numeric()]);
    let mut text = sample.clone();
    for _ in 0..1 + random.below(3) {
        let at = random.below(text.len());
        let alike: Vec<_> = sample.iter().copied().filter(|other| class(other) == class(text[at])).collect();
        match random.below(24) {
            0 => text.truncate(at + 1),
            1 | 2 => text[at] = "",
            3 | 4 => text.insert(at, random.pick(&sample)),
            5..10 => text[at] = random.pick(strangers),
            _ if alike.is_empty() => {}
            _ => text[at] = random.pick(&alike),
        }
    }
    text.concat()
}

/// The sample with some of its `names` changed throughout, to words of ours or to each other.
pub fn renamed(sample: &str, names: &str, seed: u64) -> String {
    let mut random = Generator::new(seed);
    let mut text = pieces(sample);
    for _ in 0..1 + random.below(4) {
        let words = random.pick(&[names, OURS, OURS]);
        let new = random.word(words);
        let old = random.word(names);
        text.iter_mut().filter(|piece| **piece == old).for_each(|piece| *piece = new);
    }
    text.concat()
}
