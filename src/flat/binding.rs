//! Binding-time analysis (Jones, Gomard and Sestoft, 1993): which variables of a process are to live in registers.
//!
//! A variable *varies* if a step can compute a new value for it. It is *pinned* if its value decides the shape of the
//! flat form: who meets whom, or how many alternatives there are. A pinned variable gets a location for each of its
//! values. One that varies and is not pinned gets a register.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Obstacle, Outcome};
use crate::engine::Code;
use crate::model::*;

/// A slot of a definition.
type Variable = (ProcId, u32);

pub struct Bindings {
    in_registers: FxHashSet<Variable>,
    /// By term: whether it can come to hold a register.
    needs_registers: Vec<bool>,
}

impl Bindings {
    /// Fails on what no flat model can do, wherever it stands.
    pub fn new(model: &Model, code: &Code, root: ProcId) -> Outcome<Self> {
        let reached = reachable(model, vec![model[root].body]);
        let after_prefixes = reached.iter().filter_map(|&term| match model[term].kind {
            TermKind::Prefix { next, .. } => Some(next),
            _ => None,
        });
        let mut is_running = vec![false; model.terms.len()];
        for term in reachable(model, after_prefixes.collect()) {
            is_running[term.index()] = true;
        }
        let mut flows = Flows::new(model, code, &reached);
        for &term in &reached {
            flows.term(term, if is_running[term.index()] { Time::Running } else { Time::Start })?;
        }
        let pinned = closure(flows.pinned, flows.edges.iter().map(|&(from, to)| (to, from)));
        let mut in_registers = closure(flows.varying, flows.edges.into_iter());
        in_registers.retain(|variable| !pinned.contains(variable));

        let holds =
            |term: &TermId| code.free(*term).iter().any(|&slot| in_registers.contains(&(model[*term].owner, slot)));
        let leads = reached.iter().flat_map(|&term| model.successors(term).into_iter().map(move |next| (next, term)));
        let mut needs_registers = vec![false; model.terms.len()];
        for term in closure(reached.iter().copied().filter(holds).collect(), leads) {
            needs_registers[term.index()] = true;
        }
        Ok(Self { in_registers, needs_registers })
    }

    pub fn is_in_register(&self, owner: ProcId, slot: u32) -> bool {
        self.in_registers.contains(&(owner, slot))
    }

    pub fn needs_registers(&self, term: TermId) -> bool {
        self.needs_registers[term.index()]
    }
}

fn reachable(model: &Model, mut open: Vec<TermId>) -> Vec<TermId> {
    let mut seen = vec![false; model.terms.len()];
    let mut found = Vec::new();
    while let Some(term) = open.pop() {
        if !std::mem::replace(&mut seen[term.index()], true) {
            found.push(term);
            open.extend(model.successors(term));
        }
    }
    found
}

/// All that the `edges` lead to from the `open` nodes, and those too.
fn closure<T: Copy + Eq + std::hash::Hash>(mut open: Vec<T>, edges: impl Iterator<Item = (T, T)>) -> FxHashSet<T> {
    let mut found = FxHashSet::default();
    if open.is_empty() {
        return found;
    }
    let mut successors = FxHashMap::<T, Vec<T>>::default();
    edges.for_each(|(from, to)| successors.entry(from).or_default().push(to));
    while let Some(node) = open.pop() {
        if found.insert(node) {
            open.extend(successors.get(&node).into_iter().flatten());
        }
    }
    found
}

/// When a term can be reached.
#[derive(Clone, Copy, PartialEq)]
enum Time {
    Start,
    Running,
}

struct Flows<'m> {
    model: &'m Model,
    code: &'m Code,
    /// The actions whose payloads an operator or a measure may look at, or nothing if any may be one.
    listed: Option<FxHashSet<&'m str>>,
    /// From a variable to one whose value is made of it.
    edges: Vec<(Variable, Variable)>,
    varying: Vec<Variable>,
    pinned: Vec<Variable>,
}

fn written_name(action: &ActionExpr) -> Option<&str> {
    let ExprKind::Value(Value::Action(name)) = &action.action.kind else { return None };
    name.split('(').next()
}

fn listed_actions(kind: &TermKind) -> Vec<&ActionExpr> {
    match kind {
        TermKind::Sync { actions, .. } | TermKind::Par { actions, .. } | TermKind::Hide { actions, .. } => {
            actions.iter().collect()
        }
        TermKind::Rename { pairs, .. } => pairs.iter().flat_map(|(from, to)| [from, to]).collect(),
        _ => Vec::new(),
    }
}

fn variables(owner: ProcId, expr: &Expr) -> Vec<Variable> {
    let mut found = Vec::new();
    expr.walk(&mut |part| {
        found.extend(if let ExprKind::Var(var) = &part.kind { Some((owner, var.slot)) } else { None })
    });
    found
}

impl<'m> Flows<'m> {
    fn new(model: &'m Model, code: &'m Code, reached: &[TermId]) -> Self {
        let counted = model.counters.iter().filter_map(|counter| match counter {
            Counter::Action(name, payload) if payload.is_some() || name.contains('(') => Some(name.split('(').next()),
            _ => None,
        });
        let in_lists = reached.iter().flat_map(|&term| listed_actions(&model[term].kind)).map(written_name);
        let listed = in_lists.chain(counted).collect();
        Self { model, code, listed, edges: Vec::new(), varying: Vec::new(), pinned: Vec::new() }
    }

    fn pin<'e>(&mut self, owner: ProcId, exprs: impl IntoIterator<Item = &'e Expr>) {
        self.pinned.extend(exprs.into_iter().flat_map(|expr| variables(owner, expr)));
    }

    fn flow(&mut self, owner: ProcId, expr: &Expr, target: Variable, time: Time) {
        let sources = variables(owner, expr);
        let is_computed = !sources.is_empty() && !matches!(expr.kind, ExprKind::Var(_));
        self.varying.extend((is_computed && time == Time::Running).then_some(target));
        self.edges.extend(sources.into_iter().map(|source| (source, target)));
    }

    fn pin_domain(&mut self, owner: ProcId, domain: &Domain) {
        match domain {
            Domain::Range(first, last) => self.pin(owner, [first, last]),
            Domain::List(list) => self.pin(owner, [list]),
        }
    }

    fn term(&mut self, id: TermId, time: Time) -> Outcome<()> {
        let Term { kind, span, owner } = &self.model[id];
        let owner = *owner;
        for action in listed_actions(kind) {
            self.pin(owner, action.payload.iter().chain([&action.action]));
        }
        match kind {
            TermKind::Set { .. } | TermKind::When { .. } => return Err(Obstacle::new("it uses a clock", *span)),
            TermKind::New { fresh: Fresh::Node { .. }, .. } => return Err(Obstacle::new("it makes a node", *span)),
            TermKind::New { .. } if time == Time::Running => return Err(Obstacle::fresh_name(*span)),
            _ if time == Time::Running && !listed_actions(kind).is_empty() => return Err(Obstacle::operator(*span)),
            TermKind::Prefix { prefix, .. } => self.prefix(id, owner, prefix),
            TermKind::Call { proc, args } => {
                (0..).zip(args).for_each(|(slot, arg)| self.flow(owner, arg, (*proc, slot), time))
            }
            TermKind::Apply { proc, args } => self.pin(owner, args.iter().chain([proc])),
            TermKind::Let { var, value, .. } => self.flow(owner, value, (owner, var.slot), time),
            TermKind::Draw { var, .. } => self.varying.push((owner, var.slot)),
            TermKind::Case { .. } => self.pinned.extend(self.code.free(id).iter().map(|&slot| (owner, slot))),
            TermKind::Fact { args, .. } => self.pin(owner, args),
            TermKind::Par { domain, .. } => self.pin_domain(owner, domain),
            TermKind::Sum { var, domain, body } => {
                self.pin_domain(owner, domain);
                if let Some(value) = self.model.only_index(var, *body) {
                    self.flow(owner, value, (owner, var.slot), time);
                    self.varying.extend(variables(owner, value));
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn prefix(&mut self, id: TermId, owner: ProcId, prefix: &Prefix) {
        match prefix {
            Prefix::Tau | Prefix::Delay(_) => {}
            Prefix::Action(action) | Prefix::Timed(action, _) => {
                let known = written_name(action).zip(self.listed.as_ref());
                let is_listed = known.is_none_or(|(name, listed)| listed.contains(name));
                self.pin(owner, action.payload.iter().filter(|_| is_listed).chain([&action.action]));
            }
            Prefix::Send { channel, .. } => self.pin(owner, [channel]),
            Prefix::Receive { channel, vars, .. } => {
                self.pin(owner, [channel]);
                self.varying.extend(vars.iter().map(|var| (owner, var.slot)));
            }
            Prefix::Match(_) => self.pinned.extend(self.code.free(id).iter().map(|&slot| (owner, slot))),
        }
    }
}
