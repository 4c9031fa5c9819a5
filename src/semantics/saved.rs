//! A state as plain data, for a file. It refers to the model by names and ordinals, and not by the numbers that one
//! check happens to give.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Action, Call, Form, Process, State};
use crate::graph::Fact;
use crate::limits;
use crate::model::SyncKind;
use crate::model::*;

/// A name, and how many earlier things of its kind have that name.
type Key = (String, usize);

/// Parts refer to earlier ones by their places, so that no depth of nesting is a limit. The last term is the whole.
#[derive(Default, Serialize, Deserialize)]
pub struct SavedState {
    time: f64,
    values: Vec<SavedValue>,
    terms: Vec<SavedTerm>,
    /// Each with its arguments and its copies.
    facts: Vec<(Key, Vec<usize>, u64)>,
    /// Each name with what is left of its time.
    clocks: Vec<(usize, usize)>,
    known_calls: Vec<(Key, Vec<bool>)>,
}

/// Reals are text, since JSON has no infinity.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SavedValue {
    Unset,
    Int(i64),
    Real(String),
    Bool(bool),
    Str(String),
    List(Vec<usize>),
    Data(String, Vec<usize>),
    Action(String),
    Port(String),
    Channel(Key),
    Name { id: u32, binder: Key, watched: bool, rate: String },
    Dist { kind: String, params: Vec<String>, parts: Vec<usize>, scale_shift_priority: [String; 3] },
    Proc(Key),
}

/// An action is its name and the text of its payload.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum SavedTerm {
    /// By its definition, with the values of its variables.
    Prefix(Key, Vec<usize>),
    Running(usize, usize),
    Choice(Vec<usize>),
    Parallel(Vec<(usize, u64)>),
    Sync(usize, Vec<(usize, String)>, usize),
    Cooperation(usize, Vec<(usize, String)>, usize),
    Hide(Vec<(usize, String)>, usize),
    Rename(Vec<[(usize, String); 2]>, usize),
    When(Vec<usize>, usize),
    Restrict(Vec<usize>, usize),
    At(Key, Vec<usize>, usize),
}

/// The keys of the things of one kind, by their numbers.
struct Keys {
    keys: Vec<Key>,
    numbers: HashMap<Key, usize>,
}

impl Keys {
    fn new(names: impl Iterator<Item = String>) -> Self {
        let mut seen = HashMap::<String, usize>::new();
        let keys: Vec<Key> =
            names.map(|name| (name.clone(), *seen.entry(name).and_modify(|it| *it += 1).or_default())).collect();
        Self { numbers: keys.iter().cloned().zip(0..).collect(), keys }
    }
}

struct Index {
    procs: Keys,
    prefixes: Keys,
    binders: Keys,
    channels: Keys,
    facts: Keys,
}

impl Index {
    fn of(model: &Model) -> Self {
        let procs = Keys::new(model.procs.iter().map(|it| it.name.to_string()));
        let place = |term: &Term| match (&term.kind, &procs.keys[term.owner.index()]) {
            (TermKind::Prefix { .. }, (name, ordinal)) => format!("{name} {ordinal}"),
            _ => String::new(),
        };
        Self {
            prefixes: Keys::new(model.terms.iter().map(place)),
            binders: Keys::new(model.binders.iter().map(|it| it.name.to_string())),
            channels: Keys::new(model.channels.iter().map(|it| it.name.to_string())),
            facts: Keys::new(model.fact_types.iter().map(|it| it.name.to_string())),
            procs,
        }
    }
}

fn text(x: &f64) -> String {
    format!("{x:?}")
}

impl SavedState {
    pub fn new(model: &Model, state: &State) -> Self {
        let index = Index::of(model);
        let mut saved = Self { time: state.time, ..Self::default() };
        saved.term(&state.process, &index);
        for (fact, copies) in state.facts.iter() {
            let args = saved.all(&fact.args, &index);
            saved.facts.push((index.facts.keys[fact.kind.index()].clone(), args, *copies));
        }
        for (name, rest) in &state.clocks {
            let clock = (saved.value(&Value::Name(*name), &index), saved.value(&Value::Dist(rest.clone()), &index));
            saved.clocks.push(clock);
        }
        let calls = state.known_calls.iter().flat_map(|calls| calls.iter());
        saved.known_calls = calls.map(|(proc, args)| (index.procs.keys[proc.index()].clone(), args.clone())).collect();
        saved
    }

    fn all(&mut self, values: &[Value], index: &Index) -> Vec<usize> {
        values.iter().map(|value| limits::deeper(|| self.value(value, index))).collect()
    }

    fn value(&mut self, value: &Value, index: &Index) -> usize {
        let saved = match value {
            Value::Unset | Value::Datum(_) => SavedValue::Unset,
            Value::Int(n) => SavedValue::Int(*n),
            Value::Real(x) => SavedValue::Real(text(x)),
            Value::Bool(truth) => SavedValue::Bool(*truth),
            Value::Str(text) => SavedValue::Str(text.to_string()),
            Value::List(_) => SavedValue::List(self.all(value.items(), index)),
            Value::Data(data) => SavedValue::Data(data.0.to_string(), self.all(&data.1, index)),
            Value::Action(text) => SavedValue::Action(text.to_string()),
            Value::Port(text) => SavedValue::Port(text.to_string()),
            Value::Channel(id) => SavedValue::Channel(index.channels.keys[id.index()].clone()),
            Value::Name(Name { id, binder, watched, rate }) => SavedValue::Name {
                id: *id,
                binder: index.binders.keys[binder.index()].clone(),
                watched: *watched,
                rate: text(rate),
            },
            Value::Dist(dist) => SavedValue::Dist {
                kind: dist.kind.name().to_owned(),
                params: dist.params.iter().map(text).collect(),
                parts: self.all(&dist.parts.iter().cloned().map(Value::Dist).collect::<Vec<_>>(), index),
                scale_shift_priority: [&dist.scale, &dist.shift, &dist.priority].map(text),
            },
            Value::Proc(id) => SavedValue::Proc(index.procs.keys[id.index()].clone()),
        };
        self.values.push(saved);
        self.values.len() - 1
    }

    fn term(&mut self, process: &Process, index: &Index) -> usize {
        let parts: Vec<usize> =
            process.form().parts().into_iter().map(|it| limits::deeper(|| self.term(it, index))).collect();
        let mut action = |action: &Action| (self.value(&action.name, index), action.payload.clone());
        let names = |names: &[Name]| names.iter().copied().map(Value::Name).collect::<Vec<_>>();
        let saved = match process.form() {
            Form::Sync(_, list, _, SyncKind::Product) => {
                SavedTerm::Sync(parts[0], list.iter().map(action).collect(), parts[1])
            }
            Form::Sync(_, list, _, SyncKind::Cooperation) => {
                SavedTerm::Cooperation(parts[0], list.iter().map(action).collect(), parts[1])
            }
            Form::Hide(list, _) => SavedTerm::Hide(list.iter().map(action).collect(), parts[0]),
            Form::Rename(pairs, _) => {
                SavedTerm::Rename(pairs.iter().map(|(from, to)| [from, to].map(&mut action)).collect(), parts[0])
            }
            Form::Pending(term, frame) | Form::Prefix(term, frame) => {
                SavedTerm::Prefix(index.prefixes.keys[term.index()].clone(), self.all(&frame.0, index))
            }
            Form::Running(rest, _) => SavedTerm::Running(self.value(&Value::Dist(rest.clone()), index), parts[0]),
            Form::Choice(_) => SavedTerm::Choice(parts),
            Form::Parallel(members) => {
                SavedTerm::Parallel(parts.into_iter().zip(members.iter().map(|it| it.1)).collect())
            }
            Form::When(clocks, _) => SavedTerm::When(self.all(&names(clocks), index), parts[0]),
            Form::Restrict(bound, _) => SavedTerm::Restrict(self.all(&names(bound), index), parts[0]),
            Form::At(call, _) => {
                SavedTerm::At(index.procs.keys[call.proc.index()].clone(), self.all(&call.args, index), parts[0])
            }
        };
        self.terms.push(saved);
        self.terms.len() - 1
    }

    /// There is none if it refers to something that the model lacks.
    pub fn state(&self, model: &Model) -> Option<State> {
        let mut reader = Reader { index: Index::of(model), values: Vec::new(), terms: Vec::new() };
        for value in &self.values {
            reader.values.push(reader.value(value)?);
        }
        for term in &self.terms {
            reader.terms.push(reader.form(term, model)?.into());
        }
        let fact = |(kind, args, copies): &(Key, Vec<usize>, u64)| {
            Some((
                Fact { kind: FactTypeId::new(*reader.index.facts.numbers.get(kind)?), args: reader.all(args)?.into() },
                *copies,
            ))
        };
        let clock = |&(name, rest): &(usize, usize)| Some((reader.name(name)?, reader.dist(rest)?));
        let known = |(proc, args): &(Key, Vec<bool>)| Some((reader.proc(proc)?, args.clone()));
        Some(State::of_run(
            reader.terms.last()?.clone(),
            self.facts.iter().map(fact).collect::<Option<_>>()?,
            self.clocks.iter().map(clock).collect::<Option<_>>()?,
            self.time,
            self.known_calls.iter().map(known).collect::<Option<_>>()?,
        ))
    }
}

struct Reader {
    index: Index,
    values: Vec<Value>,
    terms: Vec<Process>,
}

impl Reader {
    fn all(&self, places: &[usize]) -> Option<Vec<Value>> {
        places.iter().map(|&place| self.values.get(place).cloned()).collect()
    }

    fn name(&self, place: usize) -> Option<Name> {
        if let Value::Name(name) = self.values.get(place)? { Some(*name) } else { None }
    }

    fn dist(&self, place: usize) -> Option<Arc<Dist>> {
        if let Value::Dist(dist) = self.values.get(place)? { Some(dist.clone()) } else { None }
    }

    fn proc(&self, key: &Key) -> Option<ProcId> {
        self.index.procs.numbers.get(key).copied().map(ProcId::new)
    }

    fn value(&self, saved: &SavedValue) -> Option<Value> {
        let real = |text: &String| text.parse::<f64>().ok();
        Some(match saved {
            SavedValue::Unset => Value::Unset,
            SavedValue::Int(n) => Value::Int(*n),
            SavedValue::Real(text) => Value::Real(real(text)?),
            SavedValue::Bool(truth) => Value::Bool(*truth),
            SavedValue::Str(text) => Value::Str(text.as_str().into()),
            SavedValue::List(items) => Value::List(self.all(items)?.into()),
            SavedValue::Data(name, fields) => Value::Data(Arc::new((name.as_str().into(), self.all(fields)?))),
            SavedValue::Action(text) => Value::Action(text.as_str().into()),
            SavedValue::Port(text) => Value::Port(text.as_str().into()),
            SavedValue::Channel(key) => Value::Channel(ChannelId::new(*self.index.channels.numbers.get(key)?)),
            SavedValue::Name { id, binder, watched, rate } => {
                let binder = BinderId::new(*self.index.binders.numbers.get(binder)?);
                Value::Name(Name { id: *id, binder, watched: *watched, rate: real(rate)? })
            }
            SavedValue::Dist { kind, params, parts, scale_shift_priority: [scale, shift, priority] } => {
                Value::Dist(Arc::new(Dist {
                    kind: DistKind::ALL.iter().find(|it| it.1 == kind)?.0,
                    params: params.iter().map(real).collect::<Option<_>>()?,
                    parts: parts.iter().map(|&part| self.dist(part)).collect::<Option<_>>()?,
                    scale: real(scale)?,
                    shift: real(shift)?,
                    priority: real(priority)?,
                }))
            }
            SavedValue::Proc(key) => Value::Proc(self.proc(key)?),
        })
    }

    fn form(&self, saved: &SavedTerm, model: &Model) -> Option<Form> {
        let term = |place: &usize| self.terms.get(*place).cloned();
        let action = |(name, payload): &(usize, String)| {
            Some(Action { name: self.values.get(*name)?.clone(), payload: payload.clone() })
        };
        let actions = |list: &[(usize, String)]| list.iter().map(action).collect::<Option<Rc<[Action]>>>();
        let names = |places: &[usize]| places.iter().map(|&place| self.name(place)).collect::<Option<Vec<Name>>>();
        Some(match saved {
            SavedTerm::Prefix(key, frame) => {
                Form::Prefix(TermId::new(*self.index.prefixes.numbers.get(key)?), Frame(self.all(frame)?))
            }
            SavedTerm::Running(rest, delay) => Form::Running(self.dist(*rest)?, term(delay)?),
            SavedTerm::Choice(alternatives) => Form::Choice(alternatives.iter().map(term).collect::<Option<_>>()?),
            SavedTerm::Parallel(members) => {
                Form::Parallel(members.iter().map(|(it, copies)| Some((term(it)?, *copies))).collect::<Option<_>>()?)
            }
            SavedTerm::Sync(left, list, right) => {
                Form::Sync(term(left)?, actions(list)?, term(right)?, SyncKind::Product)
            }
            SavedTerm::Cooperation(left, list, right) => {
                Form::Sync(term(left)?, actions(list)?, term(right)?, SyncKind::Cooperation)
            }
            SavedTerm::Hide(list, body) => Form::Hide(actions(list)?, term(body)?),
            SavedTerm::Rename(pairs, body) => Form::Rename(
                pairs.iter().map(|[from, to]| action(from).zip(action(to))).collect::<Option<_>>()?,
                term(body)?,
            ),
            SavedTerm::When(clocks, body) => Form::When(names(clocks)?, term(body)?),
            SavedTerm::Restrict(bound, body) => Form::Restrict(names(bound)?, term(body)?),
            SavedTerm::At(proc, args, body) => {
                let proc = self.proc(proc).filter(|&proc| model[proc].written <= args.len())?;
                Form::At(Call { proc, args: self.all(args)?, complete: false }, term(body)?)
            }
        })
    }
}
