//! The numbers that describe a state.

use super::Scout;
use crate::model::{FactTypeId, ProcId, Value};
use crate::simulate::run::Run;

/// How many there are of something, or the sum of one of their arguments.
#[derive(Clone, Copy, PartialEq)]
pub struct Coordinate {
    pub of: Holder,
    pub argument: Option<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Holder {
    Calls(ProcId),
    Facts(FactTypeId),
}

/// The values of all coordinates, or of those that `only` is among, and the work that it took to read them.
#[derive(Default)]
pub struct Census {
    pub values: Vec<(Coordinate, f64)>,
    work: u64,
}

/// A number itself, or the length of a list or string.
fn size(value: &Value) -> f64 {
    match value {
        Value::List(items) => items.len() as f64,
        Value::Str(text) => text.len() as f64,
        _ => value.real(),
    }
}

impl Census {
    fn of(run: &Run, only: Option<Holder>) -> Self {
        let mut census = Self::default();
        let mut note = |of: Holder, args: &[Value], copies: u64| {
            census.work += 1;
            if only.is_none_or(|only| only == of) {
                census.add(Coordinate { of, argument: None }, copies as f64);
                for (at, size) in args.iter().map(size).enumerate().filter(|(_, size)| size.is_finite()) {
                    census.add(Coordinate { of, argument: Some(at) }, size * copies as f64);
                }
            }
        };
        if !matches!(only, Some(Holder::Facts(_))) {
            run.calls(&mut |proc, args, copies| note(Holder::Calls(proc), args, copies));
        }
        if !matches!(only, Some(Holder::Calls(_))) {
            run.facts().iter().for_each(|(fact, copies)| note(Holder::Facts(fact.kind), &fact.args, *copies));
        }
        census
    }

    fn add(&mut self, coordinate: Coordinate, value: f64) {
        match self.values.iter_mut().find(|(other, _)| *other == coordinate) {
            Some((_, sum)) => *sum += value,
            None => self.values.push((coordinate, value)),
        }
    }

    pub fn value(&self, coordinate: Coordinate) -> f64 {
        self.values.iter().find(|(other, _)| *other == coordinate).map_or(0.0, |(_, value)| *value)
    }
}

impl Scout<'_> {
    pub(super) fn census(&mut self, run: &Run, only: Option<Holder>) -> Census {
        let census = Census::of(run, only);
        self.report.cost += census.work / 4;
        census
    }
}
