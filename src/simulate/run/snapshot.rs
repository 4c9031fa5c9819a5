//! The state of a run as a term, which can be shown, saved and started from.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Run;
use crate::diagnostic::{Error, Result, Span};
use crate::engine::{Head, Label, Operator};
use crate::flat::OperatorSide;
use crate::graph::Fact;
use crate::limits;
use crate::model::{Dist, Frame, Model, Name, ProcId, TermId, Value};
use crate::semantics::{Action, Call, Form, Process, State};

/// Components and operators, by the side of the operator that they are on.
#[derive(Default)]
pub struct Assembly {
    pub members: FxHashMap<OperatorSide, Vec<(Process, u64)>>,
    pub nodes: FxHashMap<OperatorSide, Vec<(u32, Operator)>>,
}

impl Assembly {
    pub fn process(&mut self, side: OperatorSide) -> Vec<(Process, u64)> {
        let mut members = self.members.remove(&side).unwrap_or_default();
        for (node, operator) in self.nodes.remove(&side).unwrap_or_default() {
            let sides = [0, 1].map(|side| limits::deeper(|| self.process(Some((node, side)))));
            if sides.iter().any(|side| !side.is_empty()) {
                members.push((operate(&operator, sides.map(parallel).into()), 1));
            }
        }
        members
    }
}

pub fn parallel(mut members: Vec<(Process, u64)>) -> Process {
    if let [(_, 1)] = members[..] { members.remove(0).0 } else { Form::Parallel(members).into() }
}

pub fn operate(operator: &Operator, mut sides: Vec<Process>) -> Process {
    let action = |label: &Label| {
        let name = match &label.head {
            Head::Tau => Value::Action("tau".into()),
            Head::Public(symbol) => Value::Action(symbol.key.as_str().into()),
            Head::Private(name) => Value::Name(*name),
        };
        Action { name, payload: label.payload.as_ref().map_or_else(String::new, |it| format!("({})", it.key)) }
    };
    let actions = |list: &[Label]| list.iter().map(action).collect::<Rc<[Action]>>();
    let first = sides.remove(0);
    Process::from(match operator {
        Operator::Sync(list, kind) => Form::Sync(first, actions(list), sides.remove(0), *kind),
        Operator::Hide(list) => Form::Hide(actions(list), first),
        Operator::Rename(pairs) => {
            Form::Rename(pairs.iter().map(|(from, to)| (action(from), action(to))).collect(), first)
        }
    })
}

/// A prefix, with what is left of its delay if that has begun.
pub fn prefix(model: &Model, term: TermId, frame: Frame, rest: Option<Arc<Dist>>) -> Process {
    let prefix = Form::Prefix(model.resumed.delays.get(&term).copied().unwrap_or(term), frame).into();
    if let Some(rest) = rest { Form::Running(rest, prefix).into() } else { prefix }
}

/// A component at a call, of which only the written `args` are known.
pub fn at(model: &Model, proc: ProcId, mut args: Vec<Value>, body: Process) -> Process {
    args.resize(model[proc].params.len(), Value::Unset);
    Form::At(Call { proc, args, complete: false }, body).into()
}

pub fn running_match(span: Span) -> Error {
    Error::limit("the state cannot be kept while the general delay of a `match` or a rule is running").at(span)
}

impl Run<'_> {
    /// At a `time` that is not before the latest event, nor after the next.
    pub fn state(&mut self, time: f64) -> Result<State> {
        let mut members = self.flat.components(time)?;
        let mut facts: Vec<(Fact, u64)> = self.flat.facts().iter().cloned().collect();
        let mut clocks = Vec::new();
        if let Some(dynamic) = &mut self.dynamic {
            let (own, running) = dynamic.components(time)?;
            let graph = dynamic.facts();
            // Components that are alike share the binders of the first of them. Clocks and nodes know their own.
            let nodes = graph
                .iter()
                .flat_map(|(fact, _)| &fact.args[..])
                .filter_map(|it| if let Value::Name(it) = it { Some(*it) } else { None });
            let mut true_names: FxHashMap<u32, Name> =
                running.iter().map(|it| it.0).chain(nodes).map(|it| (it.id, it)).collect();
            let offset = self.flat.form.names.len() as u32;
            let renamed = &mut |name: Name| Name { id: name.id + offset, ..*true_names.entry(name.id).or_insert(name) };
            members.extend(own.iter().map(|(member, copies)| (member.map_names(renamed), *copies)));
            for (Fact { kind, args }, copies) in graph.iter() {
                facts.push((Fact::new(self.model, *kind, args.iter().map(|arg| arg.rename(renamed))), *copies));
            }
            clocks.extend(running.into_iter().map(|(name, rest)| (renamed(name), rest)));
        }
        Ok(State::of_run(parallel(members), facts.into_iter().collect(), clocks, time, self.known_calls.clone()))
    }
}
