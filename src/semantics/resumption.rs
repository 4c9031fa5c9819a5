//! A state written back as a definition, so that any job can start from it.

use std::sync::Arc;

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::{Action, Call, Form, KnownCalls, Learnt, Process, State};
use crate::diagnostic::{Error, Result, Span};
use crate::graph::Fact;
use crate::limits;
use crate::model::*;

/// What must be added to a model for its last definition to unfold to a certain state. The timers that a run has
/// not begun start afresh in it.
#[derive(Clone, Debug)]
pub struct Resumption {
    terms: Vec<Term>,
    procs: Vec<Proc>,
    /// The ports that steps have brought, with the types that theirs are among.
    learnt: (Learnt, Vec<ValueType>),
    /// How many terms and definitions the model has before that.
    base: (usize, usize),
    resumed: Resumed,
    known_calls: Option<KnownCalls>,
}

impl Resumption {
    /// `state` has been reached from `root`.
    pub fn new(model: &Model, root: ProcId, state: &State, learnt: &Learnt, types: &[ValueType]) -> Result<Self> {
        let base = (model.terms.len(), model.procs.len());
        let result = Self {
            terms: Vec::new(),
            procs: Vec::new(),
            learnt: (learnt.clone(), types.to_vec()),
            base,
            resumed: Resumed { time: state.time, ..Resumed::default() },
            known_calls: state.known_calls.clone(),
        };
        let mut writer = Writer {
            model,
            state,
            clocks: state.clocks.iter().map(|(name, dist)| (name.id, dist)).collect(),
            nodes: (state.facts.iter().map(|(fact, _)| fact))
                .filter(|fact| model[fact.kind].kind == FactKind::Node)
                .filter_map(|node| Some((node.nodes().next()?, node)))
                .collect(),
            owner: root,
            first_slot: 0,
            span: model[root].span,
            result,
            vars: FxHashMap::default(),
            names: Vec::new(),
        };
        let body = writer.state()?;
        writer.result.procs.push(Proc { body, ..model[root].clone() });
        Ok(writer.result)
    }

    /// Adds the definition to a model that was checked from the same text as the one of the state.
    pub fn add_to(&self, model: &mut Model) -> Result<ProcId> {
        if let Some(proc) = model.queries.iter().find_map(|query| self.lacks(query)) {
            return Err(Error::input(format!("`{}` cannot be counted like this from this state", model[proc].name))
                .note("the run that came to it kept only what the observables and measures of that time needed"));
        } else if self.base != (model.terms.len(), model.procs.len()) {
            return Err(Error::input("these options change the model, so it cannot start from this state")
                .note("`:back all` returns to the start"));
        }
        model.resumed = self.resumed.clone();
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

    /// The definition of which a query needs more than the state knows.
    fn lacks(&self, query: &Query) -> Option<ProcId> {
        let Subject::Calls { proc, args, .. } = &query.subject else { return None };
        let is_needed = |arg: &Arg| match arg {
            Arg::Bind(var) => query.parts().iter().any(|part| part.slots().contains(&var.slot)),
            other => matches!(other, Arg::Equal(_)),
        };
        let known = self.known_calls.as_ref()?.iter().find(|call| call.0 == *proc);
        known
            .is_none_or(|known| args.iter().zip(&known.1).any(|(arg, known)| !known && is_needed(arg)))
            .then_some(*proc)
    }
}

struct Writer<'a> {
    model: &'a Model,
    state: &'a State,
    /// By name.
    clocks: FxHashMap<u32, &'a Arc<Dist>>,
    nodes: FxHashMap<u32, &'a Fact>,
    /// The definition that is being written, and the first of its slots that is for names.
    owner: ProcId,
    first_slot: u32,
    span: Span,
    result: Resumption,
    vars: FxHashMap<u32, Var>,
    /// The names that have been written and have no binder yet.
    names: Vec<Name>,
}

impl Writer<'_> {
    /// Names are bound around the parts that they connect, since the cost of a scope grows with their square.
    fn state(&mut self) -> Result<TermId> {
        let state = self.state;
        let alone = [(state.process.clone(), 1)];
        let members = if let Form::Parallel(members) = state.process.form() { &members[..] } else { &alone };
        let facts = state.facts.iter().as_slice();
        let names_in = |fact: &Fact| Process::from(Form::Prefix(TermId(0), Frame(fact.args.to_vec()))).names();
        let held: Vec<Vec<Name>> =
            members.iter().map(|it| it.0.names()).chain(facts.iter().map(|it| names_in(&it.0))).collect();
        let mut linked = UnionFind::new(held.len());
        let mut holders = FxHashMap::default();
        for (part, name) in held.iter().enumerate().flat_map(|(part, names)| names.iter().map(move |name| (part, name)))
        {
            linked.union(part, *holders.entry(name.id).or_insert(part));
        }
        let mut groups = std::collections::BTreeMap::<usize, Vec<usize>>::new();
        (0..held.len()).for_each(|part| groups.entry(linked.find(part)).or_default().push(part));
        let mut scopes = Vec::new();
        for group in groups.into_values() {
            self.vars.clear();
            let mut parts = Vec::new();
            for part in group {
                let (term, copies) = match part.checked_sub(members.len()).map(|at| &facts[at]) {
                    None => (self.process(&members[part].0), members[part].1),
                    Some((fact, copies)) => {
                        let args = self.values(&fact.args);
                        if self.model[fact.kind].kind == FactKind::Node {
                            continue;
                        }
                        (self.term(TermKind::Fact { fact: fact.kind, args }), *copies)
                    }
                };
                parts.push(self.copies(term, copies));
            }
            if self.names.len() > limits::RESUMED_NAMES {
                let most = limits::RESUMED_NAMES;
                return Err(Error::limit(format!(
                    "no job can start from a state in which more than {most} private names hang together"
                )));
            }
            let whole = if let [only] = parts[..] { only } else { self.term(TermKind::Parallel(parts)) };
            scopes.push(std::mem::take(&mut self.names).into_iter().rfold(whole, |body, name| self.bind(name, body)));
        }
        Ok(self.term(TermKind::Parallel(scopes)))
    }

    /// A call of a new definition that unfolds to `body`, and that counts as the given call.
    fn counted_as(&mut self, call: &Call, body: &Process) -> TermKind {
        let definition = &self.model[call.proc];
        let written = definition.written;
        let place = self.result.procs.len();
        let proc = ProcId::new(self.result.base.1 + place);
        self.result.procs.push(definition.clone());
        self.result.resumed.calls.insert(proc, call.proc);
        let outside = (std::mem::take(&mut self.vars), std::mem::take(&mut self.names), self.owner, self.first_slot);
        (self.owner, self.first_slot) = (proc, written as u32);
        self.result.procs[place].body = self.process(body);
        let names = std::mem::take(&mut self.names);
        let params =
            definition.params[..written].iter().cloned().chain(names.iter().map(|name| self.vars[&name.id].clone()));
        self.result.procs[place].params = params.collect();
        (self.vars, self.names, self.owner, self.first_slot) = outside;
        let args: Vec<Value> = call.args[..written].iter().cloned().chain(names.into_iter().map(Value::Name)).collect();
        TermKind::Call { proc, args: self.values(&args) }
    }

    /// A delay of the length `rest`, and then what follows the delay `term`.
    fn rest_of(&mut self, term: TermId, rest: &Arc<Dist>) -> TermId {
        let Term { kind: TermKind::Prefix { next, replicated, .. }, span, owner } = self.model[term] else {
            unreachable!("only a delay runs")
        };
        let outer = (std::mem::replace(&mut self.owner, owner), std::mem::replace(&mut self.span, span));
        let next = if replicated { self.term(TermKind::Parallel(vec![next, term])) } else { next };
        let prefix = Prefix::Delay(self.value(&Value::Dist(rest.clone())));
        let delay = self.term(TermKind::Prefix { prefix, next, replicated: false });
        self.result.resumed.delays.insert(delay, term);
        (self.owner, self.span) = outer;
        delay
    }

    fn process(&mut self, process: &Process) -> TermId {
        let kind = limits::deeper(|| match process.form() {
            Form::Pending(term, frame) | Form::Prefix(term, frame) => {
                TermKind::Call { proc: self.closure(*term, *term, frame.0.len()), args: self.values(&frame.0) }
            }
            Form::Running(rest, delay) => {
                let Form::Prefix(term, frame) = delay.form() else { unreachable!("only a delay runs") };
                let delay = self.rest_of(*term, rest);
                TermKind::Call { proc: self.closure(delay, *term, frame.0.len()), args: self.values(&frame.0) }
            }
            _ if process.is_nil() => TermKind::Nil,
            Form::At(call, body) if self.describes(call, body) => {
                TermKind::Call { proc: call.proc, args: self.values(&call.args) }
            }
            Form::At(call, body) => self.counted_as(call, body),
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
            Form::Sync(left, list, right, kind) => TermKind::Sync {
                kind: *kind,
                left: self.process(left),
                actions: self.actions(list),
                right: self.process(right),
            },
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
        self.clocks.get(&clock.id).copied()
    }

    /// A definition like that of a `rec`, whose parameters are the first `slots` of the frame of the `original` term.
    fn closure(&mut self, body: TermId, original: TermId, slots: usize) -> ProcId {
        let params = (0..slots as u32).map(|slot| Var { slot, name: "_".into() }).collect();
        let owner = &self.model[self.model[original].owner];
        self.result.procs.push(Proc {
            kind: ProcKind::Recursion,
            is_module: false,
            params,
            written: 0,
            body,
            ..owner.clone()
        });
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
                match self.nodes.get(&name.id).copied() {
                    Some(node) => Fresh::Node { fact, attributes: self.values(&node.args[1..]) },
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
        let slot = self.first_slot + self.vars.len() as u32;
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
        self.result.terms.push(Term { kind, span: self.span, owner: self.owner });
        TermId::new(self.result.base.0 + self.result.terms.len() - 1)
    }
}
