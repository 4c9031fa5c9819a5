//! Reading observables from a state.

use super::{Behaviour, Form, Process, Semantics, State};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::model::{Arg, Expr, Frame, Model, QueryId, Subject, Tally, Timeline, Value, World};

impl Semantics<'_> {
    /// The value of a state expression.
    pub fn observe(&self, expr: &Expr, state: &State, behaviour: &Behaviour) -> Result<f64> {
        let mut world = Observer {
            semantics: self,
            state,
            deadlock: behaviour.steps.is_empty(),
            timeline: Timeline::at(state.time),
        };
        Ok(self.model.eval_in(expr, &mut Frame::default(), &mut world)?.real())
    }
}

struct Observer<'a> {
    semantics: &'a Semantics<'a>,
    state: &'a State,
    deadlock: bool,
    timeline: Timeline,
}

impl Observer<'_> {
    fn value(&mut self, expr: &Expr, frame: &mut Frame) -> Result<Value> {
        self.semantics.model.eval_in(expr, frame, self)
    }

    /// Whether a call with these values is one that a query asks for. It binds the query's variables.
    fn fits(&mut self, args: &[Arg], condition: &Option<Expr>, values: &[Value], frame: &mut Frame) -> Result<bool> {
        for (arg, value) in args.iter().zip(values) {
            match arg {
                Arg::Any => {}
                Arg::Bind(var) => frame.set(var, value.clone()),
                Arg::Equal(expr) if self.value(expr, frame)?.equals(value) => {}
                Arg::Equal(_) => return Ok(false),
            }
        }
        condition.as_ref().map_or(Ok(true), |condition| Ok(self.value(condition, frame)?.is_true()))
    }
}

/// The weight of the sends or receives in `process` that a query asks for.
fn offered(model: &Model, subject: &Subject, process: &Process) -> Result<f64> {
    limits::deeper(|| match process.form() {
        Form::Prefix(term, frame) => model.offered(subject, *term, &mut frame.clone()),
        Form::Parallel(members) => members.iter().map(|(it, n)| Ok(offered(model, subject, it)? * *n as f64)).sum(),
        form => form.parts().into_iter().map(|part| offered(model, subject, part)).sum(),
    })
    // An empty sum is -0.
    .map(|weight: f64| weight + 0.0)
}

impl World for Observer<'_> {
    fn query(&mut self, id: QueryId, frame: &mut Frame) -> Result<Value> {
        let model = self.semantics.model;
        let state = self.state;
        let query = &model[id];
        if let Subject::Offers { .. } = query.subject {
            return offered(model, &query.subject, &state.process).map(Value::Real);
        }
        let Subject::Calls { proc, args, condition } = &query.subject else {
            return state.facts.world(model).watched_by(self.semantics.monitor).beside(self).query(id, frame);
        };
        let mut whole = Some(0i64);
        let mut real = 0.0;
        for (component, copies) in state.process.components() {
            let Form::At(call, _) = component.form() else { continue };
            if call.proc != *proc || !self.fits(args, condition, &call.args, frame)? {
                continue;
            }
            let term = match &query.tally {
                Tally::Exists => return Ok(Value::Bool(true)),
                Tally::Count => Value::Int(1),
                Tally::Total { value, .. } => self.value(value, frame)?,
            };
            let exact = if let Value::Int(n) = term { n } else { term.real() as i64 };
            whole = whole.and_then(|sum| sum.checked_add(exact.checked_mul(copies as i64)?));
            real += term.real() * copies;
        }
        match query.tally {
            Tally::Exists => Ok(Value::Bool(false)),
            Tally::Total { integral: false, .. } => Ok(Value::Real(real)),
            _ => whole.map(Value::Int).ok_or_else(|| Error::input("this sum overflows an `int`").at(query.span)),
        }
    }

    fn deadlock(&mut self) -> Result<bool> {
        Ok(self.deadlock)
    }

    fn timeline(&self) -> Option<&Timeline> {
        Some(&self.timeline)
    }
}
