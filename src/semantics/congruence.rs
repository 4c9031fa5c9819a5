//! Structural congruence: `|` is a bag, and what has finished or is no longer used is dropped.

use rustc_hash::FxHashMap;

use super::{Form, Process, Semantics};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::model::{
    ActionExpr, Arg, Destructure, Domain, Expr, ExprKind, Frame, Fresh, MatchTiming, Model, Pattern, Prefix, Subject,
    Tally, TermId, TermKind, Value,
};

/// Components with their numbers of copies, in the order in which they first came.
#[derive(Default)]
pub(super) struct Bag {
    pub members: Vec<(Process, u64)>,
    places: FxHashMap<Process, usize>,
}

impl Bag {
    pub fn add(&mut self, member: Process, copies: u64) -> Result<()> {
        let place = *self.places.entry(member).or_insert_with_key(|member| {
            self.members.push((member.clone(), 0));
            self.members.len() - 1
        });
        self.members[place].1 = population(self.members[place].1.checked_add(copies))?;
        Ok(())
    }
}

pub(super) fn population(count: Option<u64>) -> Result<u64> {
    count
        .filter(|&count| count <= limits::POPULATION)
        .ok_or_else(|| Error::limit(format!("a population has more than {} members", limits::POPULATION)))
}

impl Semantics<'_> {
    /// The simplest process that is structurally congruent to this one.
    pub(super) fn simplify(&self, process: &Process) -> Result<Process> {
        let mut bag = Bag::default();
        self.pour(process, 1, &mut bag)?;
        Ok(match &bag.members[..] {
            [(only, 1)] => only.clone(),
            _ => Form::Parallel(bag.members).into(),
        })
    }

    fn pour(&self, process: &Process, copies: u64, bag: &mut Bag) -> Result<()> {
        match process.form() {
            Form::Prefix(..) => return bag.add(process.clone(), copies),
            Form::Parallel(members) => {
                for (member, count) in members.iter().filter(|(_, count)| *count > 0) {
                    let copies = population(copies.checked_mul(*count))?;
                    limits::deeper(|| self.pour(member, copies, bag))?;
                }
                return Ok(());
            }
            _ => {}
        }
        let mut form = process.form().try_map(|part| self.simplify(part))?;
        match &mut form {
            Form::At(call, body)
                if (self.for_session && (call.complete || !body.is_nil())) || self.is_counted(call.proc) => {}
            form if form.parts().iter().all(|part| part.is_nil()) => return Ok(()),
            Form::Choice(alternatives) => alternatives.retain(|alternative| !alternative.is_nil()),
            _ => {}
        }
        bag.add(form.into(), copies)
    }

    /// `frame` without the values that `term` cannot use.
    pub(super) fn trim(&self, term: TermId, frame: &Frame) -> Frame {
        let used = &self.used[term.index()];
        let keep = |(slot, value): (usize, &Value)| match used.binary_search(&(slot as u32)) {
            Ok(_) => value.clone(),
            Err(_) => Value::Unset,
        };
        let mut values: Vec<_> = frame.0.iter().enumerate().map(keep).collect();
        while values.last() == Some(&Value::Unset) {
            values.pop();
        }
        Frame(values)
    }
}

/// For each term, in order, the slots that it or a subterm reads.
pub(super) fn used_slots(model: &Model) -> Vec<Vec<u32>> {
    let mut used: Vec<Vec<u32>> = Vec::new();
    for term in &model.terms {
        let mut reader = Reader { model, slots: Vec::new() };
        reader.term(&term.kind);
        let mut slots = reader.slots;
        slots.extend(term.kind.children().iter().flat_map(|child| &used[child.index()]));
        slots.sort_unstable();
        slots.dedup();
        used.push(slots);
    }
    used
}

struct Reader<'a> {
    model: &'a Model,
    slots: Vec<u32>,
}

impl Reader<'_> {
    fn term(&mut self, kind: &TermKind) {
        use TermKind::*;
        match kind {
            Nil | Choice(_) | Parallel(_) | New { fresh: Fresh::Action, .. } => {}
            Prefix { prefix, .. } => self.prefix(prefix),
            If { condition: e, .. } | Copies { count: e, .. } | Let { value: e, .. } => self.read([e]),
            Draw { dist, .. } | Set { dist, .. } => self.read([dist]),
            Case { value, arms } => {
                self.read([value]);
                arms.iter().for_each(|(shape, _)| self.shape(shape));
            }
            When { clocks: args, .. } | Call { args, .. } | Fact { args, .. } => self.read(args),
            Prob(branches) => self.read(branches.iter().map(|(weight, _)| weight)),
            Apply { proc, args } => self.read(args.iter().chain([proc])),
            Sync { actions, .. } | Hide { actions, .. } => self.actions(actions),
            Rename { pairs, .. } => self.actions(pairs.iter().flat_map(|(from, to)| [from, to])),
            New { fresh: Fresh::Channel { rate }, .. } => self.read(rate),
            New { fresh: Fresh::Node { attributes, .. }, .. } => self.read(attributes),
            Sum { domain, .. } => self.domain(domain),
            Par { domain, actions, .. } => {
                self.domain(domain);
                self.actions(actions);
            }
        }
    }

    fn prefix(&mut self, prefix: &Prefix) {
        match prefix {
            Prefix::Tau => {}
            Prefix::Action(action) => self.actions([action]),
            Prefix::Delay(delay) => self.read([delay]),
            Prefix::Immediate { weight, priority } => self.read([weight, priority]),
            Prefix::Timed(action, rate) | Prefix::Passive(action, rate) => {
                self.actions([action]);
                self.read([rate]);
            }
            Prefix::Send { channel, payload, weight } => self.read(payload.iter().chain([channel]).chain(weight)),
            Prefix::Receive { .. } => self.read(prefix.operands()),
            Prefix::Match(id) => {
                self.read(&self.model[*id].priority);
                self.pattern(&self.model[*id].pattern);
                if let MatchTiming::Each(delay) | MatchTiming::Shared(delay) = &self.model[*id].timing {
                    self.read([delay]);
                }
            }
        }
    }

    fn domain(&mut self, domain: &Domain) {
        match domain {
            Domain::Range(low, high) => self.read([low, high]),
            Domain::List(list) => self.read([list]),
        }
    }

    fn shape(&mut self, shape: &Destructure) {
        match shape {
            Destructure::Any | Destructure::Bind(_) => {}
            Destructure::Equal(expr) => self.read([expr]),
            Destructure::Data(_, fields) => fields.iter().for_each(|field| self.shape(field)),
            Destructure::List(first, rest) => first.iter().chain(rest.as_deref()).for_each(|item| self.shape(item)),
        }
    }

    fn pattern(&mut self, pattern: &Pattern) {
        for arg in pattern.atoms.iter().flat_map(|atom| atom.args.iter().flatten()) {
            if let Arg::Equal(expr) = arg {
                self.read([expr]);
            }
        }
        self.slots.extend(pattern.matched.iter().map(|var| var.slot));
        self.read(&pattern.condition);
        pattern.unless.iter().for_each(|unless| self.pattern(unless));
    }

    fn actions<'e>(&mut self, actions: impl IntoIterator<Item = &'e ActionExpr>) {
        self.read(actions.into_iter().flat_map(|action| action.payload.iter().chain([&action.action])));
    }

    fn read<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        for expr in exprs {
            expr.walk(&mut |part| match &part.kind {
                ExprKind::Var(var) => self.slots.push(var.slot),
                ExprKind::Query(id) => {
                    if let Tally::Total { value, .. } = &self.model[*id].tally {
                        self.read([value]);
                    }
                    if let Subject::Facts(pattern) = &self.model[*id].subject {
                        self.pattern(pattern);
                    }
                }
                _ => {}
            });
        }
    }
}
