//! A state written back as a definition, so that any job can start from it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Action, Call, Form, Learnt, Process, State};
use crate::diagnostic::{Error, Result, Span};
use crate::limits;
use crate::model::*;

/// What must be added to a model for its last definition to unfold to a certain state. Timers start afresh in it.
#[derive(Clone, Debug)]
pub struct Resumption {
    terms: Vec<Term>,
    procs: Vec<Proc>,
    /// The ports that steps have brought, with the types that theirs are among.
    learnt: (Learnt, Vec<ValueType>),
    /// How many terms and definitions the model has before that.
    base: (usize, usize),
    /// Definitions that a component is at, but whose call would not give that component again.
    forgotten: Vec<ProcId>,
}

impl Resumption {
    /// `state` has been reached from `root`.
    pub fn new(model: &Model, root: ProcId, state: &State, learnt: &Learnt, interface: &Interface) -> Self {
        let base = (model.terms.len(), model.procs.len());
        let result = Self {
            terms: Vec::new(),
            procs: Vec::new(),
            learnt: (learnt.clone(), interface.types().to_vec()),
            base,
            forgotten: Vec::new(),
        };
        let mut writer = Writer {
            model,
            state,
            root,
            span: model[root].span,
            result,
            vars: FxHashMap::default(),
            names: Vec::new(),
        };
        let body = writer.state();
        writer.result.procs.push(Proc { body, ..model[root].clone() });
        writer.result
    }

    /// Adds the definition to a model that was checked from the same text as the one of the state.
    pub fn add_to(&self, model: &mut Model) -> Result<ProcId> {
        let refusal = |why: String| Err(Error::input(why).note("`:back all` returns to the start"));
        let forgotten = model.queries.iter().find_map(|query| match query.subject {
            Subject::Calls { proc, .. } if self.forgotten.contains(&proc) => Some(&model[proc].name),
            _ => None,
        });
        if let Some(name) = forgotten {
            return refusal(format!("`{name}` cannot be counted from this state, since its call does not describe it"));
        } else if self.base != (model.terms.len(), model.procs.len()) {
            return refusal("these options change the model, so it cannot start from this state".to_owned());
        }
        let (ports, types) = &self.learnt;
        let offset = model.types.len();
        let shifted = |ty: &TypeId| TypeId::new(offset + ty.index());
        model.types.extend(
            types.iter().map(|it| ValueType { kind: it.kind.clone(), parts: it.parts.iter().map(shifted).collect() }),
        );
        let span = self.procs[self.procs.len() - 1].span;
        model.ports.extend(ports.iter().map(|(name, ty)| Port { name: name.clone(), ty: shifted(ty), span }));
        model.terms.extend_from_slice(&self.terms);
        model.procs.extend_from_slice(&self.procs);
        Ok(ProcId::new(model.procs.len() - 1))
    }
}

struct Writer<'a> {
    model: &'a Model,
    state: &'a State,
    root: ProcId,
    span: Span,
    result: Resumption,
    vars: FxHashMap<u32, Var>,
    /// The names that have been written and have no binder yet.
    names: Vec<Name>,
}

impl Writer<'_> {
    fn state(&mut self) -> TermId {
        let state = self.state;
        let mut parts = vec![self.process(&state.process)];
        for (fact, copies) in state.facts.iter() {
            let args = self.values(&fact.args);
            if self.model[fact.kind].kind != FactKind::Node {
                let fact = self.term(TermKind::Fact { fact: fact.kind, args });
                parts.push(self.copies(fact, *copies));
            }
        }
        let whole = self.term(TermKind::Parallel(parts));
        std::mem::take(&mut self.names).into_iter().rfold(whole, |body, name| self.bind(name, body))
    }

    fn process(&mut self, process: &Process) -> TermId {
        let kind = limits::deeper(|| match process.form() {
            Form::Pending(term, frame) | Form::Prefix(term, frame) => {
                TermKind::Call { proc: self.closure(*term, frame.0.len()), args: self.values(&frame.0) }
            }
            Form::At(call, body) if self.describes(call, body) => {
                TermKind::Call { proc: call.proc, args: self.values(&call.args) }
            }
            Form::At(call, body) => {
                self.result.forgotten.push(call.proc);
                TermKind::Parallel(vec![self.process(body)])
            }
            Form::Choice(alternatives) => {
                TermKind::Choice(alternatives.iter().map(|part| self.process(part)).collect())
            }
            Form::Parallel(members) => {
                let member = |(member, copies): &(Process, u64)| {
                    let member = self.process(member);
                    self.copies(member, *copies)
                };
                TermKind::Parallel(members.iter().map(member).collect())
            }
            Form::Sync(left, list, right) => {
                TermKind::Sync { left: self.process(left), actions: self.actions(list), right: self.process(right) }
            }
            Form::Hide(list, body) => TermKind::Hide { actions: self.actions(list), body: self.process(body) },
            Form::Rename(pairs, body) => {
                let pairs = pairs.iter().map(|(from, to)| (self.action(from), self.action(to))).collect();
                TermKind::Rename { pairs, body: self.process(body) }
            }
            Form::When(clocks, body) => {
                let running: Vec<_> =
                    clocks.iter().filter(|x| self.timer(**x).is_some()).map(|x| Value::Name(*x)).collect();
                TermKind::When { clocks: self.values(&running), body: self.process(body) }
            }
            Form::Restrict(names, body) => {
                names.iter().for_each(|name| drop(self.var(*name)));
                let body = self.process(body);
                self.names.retain(|name| !names.contains(name));
                TermKind::Parallel(vec![names.iter().rfold(body, |body, name| self.bind(*name, body))])
            }
        });
        self.term(kind)
    }

    /// Whether a call unfolds to `body` again. It would restart a clock of its own that has run out.
    fn describes(&self, call: &Call, body: &Process) -> bool {
        let passed = Process::from(Form::At(call.clone(), Process::nil())).names();
        let expired = |name: &Name| self.model[name.binder].sort == Sort::Clock && self.timer(*name).is_none();
        call.complete && !body.names().iter().any(|name| expired(name) && !passed.contains(name))
    }

    fn timer(&self, clock: Name) -> Option<&Arc<Dist>> {
        self.state.clocks.iter().find(|(running, _)| *running == clock).map(|(_, dist)| dist)
    }

    /// A definition like that of a `rec`, whose parameters are the first `slots` of the term's frame.
    fn closure(&mut self, body: TermId, slots: usize) -> ProcId {
        let params = (0..slots as u32).map(|slot| Var { slot, name: "_".into() }).collect();
        let owner = &self.model[self.model[body].owner];
        self.result.procs.push(Proc { kind: ProcKind::Recursion, params, written: 0, body, ..owner.clone() });
        ProcId::new(self.result.base.1 + self.result.procs.len() - 1)
    }

    fn bind(&mut self, name: Name, body: TermId) -> TermId {
        let var = self.var(name);
        let binder = name.binder;
        let fresh = match self.model[binder].sort {
            Sort::Channel => {
                Fresh::Channel { rate: name.rate.is_finite().then(|| self.value(&Value::Real(name.rate))) }
            }
            Sort::Action => Fresh::Action,
            Sort::Public => unreachable!("a walk makes ports of the names that become public"),
            Sort::Node(fact) => {
                let state = self.state;
                let node = state.facts.iter().find(|(node, _)| node.kind == fact && node.args[0] == Value::Name(name));
                match node {
                    Some((node, _)) => Fresh::Node { fact, attributes: self.values(&node.args[1..]) },
                    // A node that has been deleted is a name that no fact has.
                    None => Fresh::Action,
                }
            }
            Sort::Clock => {
                let at_once = || Arc::new(Dist::new(DistKind::Fixed, &[Value::Int(0)]).expect("0 is a time"));
                let dist = self.value(&Value::Dist(self.timer(name).cloned().unwrap_or_else(at_once)));
                return self.term(TermKind::Set { var, binder, dist, body });
            }
        };
        self.term(TermKind::New { var, binder, fresh, body })
    }

    fn var(&mut self, name: Name) -> Var {
        let slot = self.vars.len() as u32;
        let new = || {
            self.names.push(name);
            Var { slot, name: self.model[name.binder].name.clone() }
        };
        self.vars.entry(name.id).or_insert_with(new).clone()
    }

    fn value(&mut self, value: &Value) -> Expr {
        let kind = match value {
            _ if !value.has_names() => ExprKind::Value(value.clone()),
            Value::Name(name) => ExprKind::Var(self.var(*name)),
            Value::Data(data) => ExprKind::Builtin(Builtin::Construct(data.0.clone()), self.values(&data.1)),
            list => ExprKind::Builtin(Builtin::List, self.values(list.items())),
        };
        Expr { kind, span: self.span }
    }

    fn values(&mut self, values: &[Value]) -> Vec<Expr> {
        values.iter().map(|value| self.value(value)).collect()
    }

    /// A payload is put back as a constructor without fields that prints as the payload does.
    fn action(&mut self, action: &Action) -> ActionExpr {
        let inner = action.payload.strip_prefix('(').and_then(|text| text.strip_suffix(')'));
        let (name, payload) = match (&action.name, inner) {
            (Value::Action(head), _) => (Value::Action(format!("{head}{}", action.payload).into()), None),
            (private, inner) => (private.clone(), inner.map(|text| Value::Data(Arc::new((text.into(), Vec::new()))))),
        };
        ActionExpr { action: self.value(&name), payload: self.values(payload.as_slice()), span: self.span }
    }

    fn actions(&mut self, list: &[Action]) -> Vec<ActionExpr> {
        list.iter().map(|action| self.action(action)).collect()
    }

    fn copies(&mut self, body: TermId, copies: u64) -> TermId {
        let count = self.value(&Value::Int(copies as i64));
        if copies == 1 { body } else { self.term(TermKind::Copies { count, body }) }
    }

    fn term(&mut self, kind: TermKind) -> TermId {
        self.result.terms.push(Term { kind, span: self.span, owner: self.root });
        TermId::new(self.result.base.0 + self.result.terms.len() - 1)
    }
}
