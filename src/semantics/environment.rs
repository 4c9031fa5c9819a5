//! The steps that a system takes with its environment, in the early semantics (Milner, Parrow and Walker, 1993).
//!
//! The rules leave a send or a receive on a port open. Here a receive gets the values that arrive, and a private name
//! that is sent becomes public. Every public name is a port, whether the model has it or a step has brought it.

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::{Form, Label, Process, Rule, Step};
use crate::diagnostic::{Error, Result};
use crate::model::{Acquaintance, Interface, Mentions, Model, Name, TypeId, Value};

/// The ports that steps have brought.
pub type Learnt = Vec<(Arc<str>, TypeId)>;

pub struct Environment<'a> {
    pub model: &'a Model,
    pub interface: &'a Interface,
    pub learnt: &'a Learnt,
    /// The ports that can arrive, unless all can.
    pub held: Option<FxHashSet<Value>>,
    /// What a name that becomes public should be called, given that of its variable, or the private name that it was.
    pub spell: &'a dyn Fn(Result<&str, Name>) -> String,
}

/// The ports that a process can come to use.
pub fn ports_held(model: &Model, process: &Process) -> FxHashSet<Value> {
    let mut mentions = Mentions::default();
    let mut terms = Vec::new();
    let mut open = vec![process];
    while let Some(part) = open.pop() {
        if let Form::Pending(term, frame) | Form::Prefix(term, frame) = part.form() {
            terms.push(*term);
            frame.0.iter().for_each(|value| mentions.value(value));
        }
        open.extend(part.form().parts());
    }
    mentions.terms(model, terms);
    mentions.channels
}

struct Receipt<'a> {
    environment: &'a Environment<'a>,
    step: &'a Step,
}

impl Acquaintance for Receipt<'_> {
    fn held(&self, ty: TypeId) -> Vec<Value> {
        let Environment { interface, learnt, held, .. } = self.environment;
        let learnt = learnt.iter().filter(|(_, own)| *own == ty).map(|(name, _)| Value::Port(name.clone()));
        let is_held = |port: &Value| held.as_ref().is_none_or(|held| held.contains(port.split_index().0));
        interface.names(ty).cloned().chain(learnt).filter(is_held).collect()
    }

    fn new_name(&self, place: usize, earlier: &[(Value, TypeId)]) -> Value {
        let variable = &*self.step.variables(self.environment.model)[place].name;
        self.environment
            .new_port(Ok(if variable == "_" { "n" } else { variable }), |port| earlier.iter().any(|it| it.0 == *port))
    }
}

impl Environment<'_> {
    /// Of a port, with an index or without.
    pub fn type_of(&self, channel: &Value) -> Option<TypeId> {
        let learnt = self.learnt.iter().find(|(name, _)| matches!(channel, Value::Port(own) if own == name));
        learnt.map(|(_, ty)| *ty).or_else(|| self.interface.type_of(channel))
    }

    /// Whether the model or a step has given a channel this name.
    pub fn is_taken(&self, name: &str) -> bool {
        let Model { ports, channels, .. } = self.model;
        let mut all = ports.iter().map(|it| &it.name).chain(channels.iter().map(|it| &it.name));
        all.any(|it| **it == *name) || self.type_of(&Value::Port(name.into())).is_some()
    }

    fn new_port(&self, origin: Result<&str, Name>, is_earlier: impl Fn(&Value) -> bool) -> Value {
        let plain = (self.spell)(origin);
        let spelling =
            crate::syntax::unused_name(&plain, |text| self.is_taken(text) || is_earlier(&Value::Port(text.into())));
        Value::Port(spelling.into())
    }

    /// The types of the values of a send or a receive on a port.
    pub fn payload(&self, step: &Step) -> &[TypeId] {
        step.label.channel().and_then(|channel| self.type_of(channel)).map_or(&[], |ty| self.interface.payload(ty))
    }

    /// What a step of the whole system comes to. One without values on a port stays as it is.
    pub fn steps(&self, step: &Rc<Step>) -> Result<Vec<Rc<Step>>> {
        let types = self.payload(step);
        let at_prefix = |error: Error| match step.leaves()[0].source.form() {
            Form::Prefix(term, _) => error.at(self.model[*term].span),
            _ => error,
        };
        match &step.label {
            Label::Send { payload, .. } => {
                let private = self.interface.leaving(self.model, payload, types).map_err(at_prefix)?;
                Ok(vec![if private.is_empty() {
                    step.clone()
                } else {
                    self.opened(step, private.into_iter().map(|it| it.0))
                }])
            }
            Label::Receive { ranges, .. } if !types.is_empty() => {
                let distinct = |range: &Value| {
                    range.items().iter().cloned().collect::<crate::interner::Interner<_>>().into_iter().collect()
                };
                let range = |place| ranges.iter().find(|range| range.0 == place).map(|range| distinct(&range.1));
                let ranges: Vec<Option<Vec<Value>>> = (0..types.len()).map(range).collect();
                let given: Vec<_> = ranges.iter().map(Option::as_deref).collect();
                let receipt = Receipt { environment: self, step };
                let arrivals =
                    self.interface.arrivals(types, step.variables(self.model), &given, &receipt).map_err(at_prefix)?;
                Ok(arrivals.into_iter().map(|arrival| Self::input(step, arrival.values)).collect())
            }
            _ => Ok(vec![step.clone()]),
        }
    }

    /// If `P --x?(y)--> P'` then `P --x?(v)--> P'` with `v` for `y`.
    pub fn input(receive: &Rc<Step>, payload: Vec<Value>) -> Rc<Step> {
        let channel = receive.label.channel().cloned().unwrap_or_default();
        let mut step = receive.lift(Rule::Input, &receive.source, std::convert::identity);
        let premise = receive.clone();
        let values = payload.clone();
        step.residual = Rc::new(move |_| premise.residual(&values));
        Rc::new(step.labelled(Label::Input { channel, payload }))
    }

    /// If `P --x!(y)--> P'` then `new y in P --x!(new y)--> P'`.
    fn opened(&self, send: &Rc<Step>, private: impl Iterator<Item = Name>) -> Rc<Step> {
        let mut ports: Vec<(u32, Value)> = Vec::new();
        for name in private {
            if ports.iter().all(|(id, _)| *id != name.id) {
                ports.push((name.id, self.new_port(Err(name), |port| ports.iter().any(|it| it.1 == *port))));
            }
        }
        let new = ports.iter().map(|(_, port)| port.clone()).collect();
        let public = move |value: &Value| {
            let Value::Name(name) = value else { return None };
            ports.iter().find(|(id, _)| *id == name.id).map(|(_, port)| port.clone())
        };
        let payload = send.label.payload().iter().map(|value| value.replaced(&mut |part| public(part))).collect();
        let label = Label::Output { channel: send.label.channel().cloned().unwrap_or_default(), payload, new };
        Rc::new(
            send.lift(Rule::Open, &send.source, move |next| next.replaced(&mut |part| public(part))).labelled(label),
        )
    }

    /// The ports that steps have brought, once this one is among them.
    pub fn learnt_after(&self, step: &Step) -> Learnt {
        let mut learnt = self.learnt.clone();
        let mut open: Vec<(&Value, TypeId)> =
            step.label.payload().iter().zip(self.payload(step).iter().copied()).rev().collect();
        while let Some((value, ty)) = open.pop() {
            match value {
                Value::Port(name) if self.type_of(value).is_none() && !learnt.contains(&(name.clone(), ty)) => {
                    learnt.push((name.clone(), ty))
                }
                _ => open.extend(value.items().iter().zip(self.interface.types_of_items(value, ty)).rev()),
            }
        }
        learnt
    }
}
