//! From lines to the header and the edges. Nothing is allocated on the header's word.

use std::io::Read;

use rustc_hash::FxHashMap;

use super::error_at;
use super::label::{self, FileLabel, LabelKind, excerpt};
use super::lines::{Lines, decode};
use crate::diagnostic::{Error, Result};
use crate::lts::accurate_sum;
use crate::monitor::Monitor;

/// States by their numbers in the file, each with its probability.
pub type FileSupport = Vec<(u32, f64)>;

#[derive(Clone, Copy)]
pub struct Edge {
    pub source: u32,
    pub label: u32,
    pub target: u32,
}

/// An edge with a distribution for its target, or with a probability in its label.
pub struct RandomEdge {
    pub source: u32,
    pub label: u32,
    pub outcomes: FileSupport,
    pub line: u64,
}

#[derive(Default)]
pub struct File {
    pub initial: FileSupport,
    pub declared_states: u64,
    pub labels: Vec<FileLabel>,
    pub edges: Vec<Edge>,
    pub random_edges: Vec<RandomEdge>,
}

#[derive(Default)]
struct Parser {
    file: File,
    /// By their text in the file, quotes and padding included.
    label_ids: FxHashMap<Box<[u8]>, u32>,
}

pub fn parse(input: impl Read, name: &str, monitor: &dyn Monitor) -> Result<File> {
    let unreadable = |error| Error::input(format!("cannot read {name}: {error}"));
    let mut lines = Lines::new(input).map_err(unreadable)?;
    let mut parser = Parser::default();
    let mut declared = None;
    let mut found = 0;
    loop {
        let number = lines.number + 1;
        let Some(line) = lines.next().map_err(unreadable)? else { break };
        if number % (1 << 16) == 0 {
            monitor.tick("transitions", found, declared)?;
        }
        if declared.is_some_and(|declared| found < declared) && parser.take_plain_edge(line).is_some() {
            found += 1;
            continue;
        }
        let text = decode(line);
        // The last two are the marks that end a file in DOS and in mCRL2's streams.
        let text = text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\x1a' | '\x04'));
        let outcome = match declared {
            _ if text.is_empty() => Ok(()),
            None => parser.take_header(text).map(|count| declared = Some(count)),
            Some(declared) => parser.take_edge(text, line, number).and_then(|()| {
                found += 1;
                if found > declared { Err(format!("the header declares only {declared} transitions")) } else { Ok(()) }
            }),
        };
        outcome.map_err(|message| error_at(name, number, message).note(format!("the line is `{}`", excerpt(text))))?;
    }
    match declared {
        None => Err(error_at(name, 1, "the file is empty")),
        Some(declared) if found < declared => {
            let message = format!("the file ends after {found} of the {declared} transitions that its header declares");
            Err(error_at(name, lines.number, message))
        }
        Some(_) => Ok(parser.file),
    }
}

impl Parser {
    /// The quick way, for a line in ASCII with a known label and one target.
    #[inline]
    fn take_plain_edge(&mut self, line: &[u8]) -> Option<()> {
        let inner = line.trim_ascii().strip_prefix(b"(")?.strip_suffix(b")")?;
        let first = inner.iter().position(|&b| b == b',')?;
        let last = inner.iter().rposition(|&b| b == b',')?;
        let source = self.plain_state(&inner[..first])?;
        let target = self.plain_state(&inner[last + 1..])?;
        let label = *self.label_ids.get(inner.get(first + 1..last)?)?;
        let is_plain = !matches!(self.file.labels[label as usize].kind, LabelKind::Chance(_));
        is_plain.then(|| self.file.edges.push(Edge { source, label, target }))
    }

    #[inline]
    fn plain_state(&self, field: &[u8]) -> Option<u32> {
        let digits = Some(field.trim_ascii()).filter(|digits| (1..=9).contains(&digits.len()))?;
        let state = digits.iter().try_fold(0, |n, &b| b.is_ascii_digit().then(|| n * 10 + u32::from(b - b'0')))?;
        (u64::from(state) < self.file.declared_states).then_some(state)
    }

    /// Returns the number of transitions.
    fn take_header(&mut self, text: &str) -> Result<u64, String> {
        const FORM: &str = "expected the header `des (FIRST STATE, TRANSITIONS, STATES)`";
        let rest = text.split_at_checked(3).filter(|(word, _)| word.eq_ignore_ascii_case("des")).ok_or(FORM)?.1;
        let inner = rest.trim_start().strip_prefix('(').and_then(|rest| rest.strip_suffix(')')).ok_or(FORM)?;
        let [initial, transitions, states] = inner.split(',').collect::<Vec<_>>()[..] else { return Err(FORM.into()) };
        self.file.declared_states = natural(states, "a number of states")?;
        self.file.initial = self.outcomes(initial)?;
        natural(transitions, "a number of transitions")
    }

    fn take_edge(&mut self, text: &str, bytes: &[u8], line: u64) -> Result<(), String> {
        const FORM: &str = "expected a transition `(FROM, LABEL, TO)`";
        let inner = text.strip_prefix('(').ok_or(FORM)?.strip_suffix(')').ok_or("the transition has no closing `)`")?;
        let (source, rest) = inner.split_once(',').ok_or(FORM)?;
        let (field, target) = rest.rsplit_once(',').ok_or(FORM)?;
        let source = self.state(source)?;
        let outcomes = self.outcomes(target)?;
        let raw_field = memchr::memchr(b',', bytes).zip(memchr::memrchr(b',', bytes)).ok_or(FORM)?;
        let label = self.label(field, &bytes[raw_field.0 + 1..raw_field.1])?;
        match (&outcomes[..], self.file.labels[label as usize].kind) {
            (&[(target, _)], LabelKind::Action | LabelKind::Rate(_)) => {
                self.file.edges.push(Edge { source, label, target })
            }
            _ => self.file.random_edges.push(RandomEdge { source, label, outcomes, line }),
        }
        Ok(())
    }

    fn label(&mut self, field: &str, bytes: &[u8]) -> Result<u32, String> {
        if let Some(&id) = self.label_ids.get(bytes) {
            return Ok(id);
        }
        let id = self.file.labels.len() as u32;
        self.file.labels.push(label::parse(field)?);
        self.label_ids.insert(bytes.into(), id);
        Ok(id)
    }

    fn state(&self, text: &str) -> Result<u32, String> {
        let state = natural(text, "a state number")?;
        let declared = self.file.declared_states;
        if state >= declared {
            return Err(format!(
                "state {state} is out of range: the header declares {declared} states, counted from 0"
            ));
        }
        u32::try_from(state).map_err(|_| format!("state numbers above {} are not supported", u32::MAX))
    }

    /// A state, or mCRL2's `s0 p0 s1 p1 … sn`, where the last state has the probability that is left.
    fn outcomes(&self, text: &str) -> Result<FileSupport, String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        if words.len().is_multiple_of(2) {
            return Err(format!(
                "expected a state, or states with probabilities between them, not `{}`",
                excerpt(text)
            ));
        }
        let mut outcomes = Vec::new();
        for pair in words.chunks_exact(2) {
            let p = label::number(pair[1]).filter(|p| (0.0..=1.0).contains(p));
            outcomes
                .push((self.state(pair[0])?, p.ok_or_else(|| format!("`{}` is no probability", excerpt(pair[1])))?));
        }
        let rest = exact_remainder(words.iter().copied().skip(1).step_by(2)).unwrap_or_else(|| {
            let rest = accurate_sum(outcomes.iter().map(|outcome| -outcome.1).chain([1.0]));
            if rest.abs() < f64::EPSILON { 0.0 } else { rest }
        });
        if rest < 0.0 {
            return Err("the probabilities add up to more than 1".to_owned());
        }
        outcomes.push((self.state(words[words.len() - 1])?, rest));
        outcomes.retain(|outcome| outcome.1 > 0.0);
        Ok(outcomes)
    }
}

fn natural(text: &str, what: &str) -> Result<u64, String> {
    text.trim().parse().map_err(|_| format!("expected {what}, not `{}`", excerpt(text.trim())))
}

/// One minus some fractions, if whole numbers can hold it. In reals a small remainder would lose its digits.
fn exact_remainder<'a>(fractions: impl Iterator<Item = &'a str>) -> Option<f64> {
    let mut left = 1i128;
    let mut scale = 1i128;
    for fraction in fractions {
        let (above, below) = fraction.split_once('/')?;
        let above: i128 = above.parse().ok()?;
        let below: i128 = below.parse().ok().filter(|&below| below > 0)?;
        let mut common = scale;
        let mut rest = below;
        while rest != 0 {
            (common, rest) = (rest, common % rest);
        }
        left = left.checked_mul(below / common)?.checked_sub(above.checked_mul(scale / common)?)?;
        scale = scale.checked_mul(below / common)?;
    }
    Some(left as f64 / scale as f64)
}
