//! What a term may ever do with the channels in its free variables: the input and output capabilities of Pierce and
//! Sangiorgi (1996). A channel that is sent away, or put into another variable, may be used in both ways.

use rustc_hash::FxHashSet;

use crate::engine::compiler::Compiler;
use crate::engine::component::{Component, First};
use crate::engine::intern::Use;
use crate::model::{Domain, Expr, ExprKind, Prefix, TermId, TermKind};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Capability {
    Send,
    Receive,
}

const BOTH: [Capability; 2] = [Capability::Send, Capability::Receive];

impl Capability {
    pub fn opposite(self) -> Self {
        if self == Self::Send { Self::Receive } else { Self::Send }
    }
}

/// A term may use what one of its free variables holds in this way.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Grant {
    term: TermId,
    slot: u32,
    capability: Capability,
}

pub struct Capabilities(FxHashSet<Grant>);

impl Capabilities {
    /// Carries each use of a variable up to the terms around it, and from a parameter to the arguments of the calls.
    pub fn new(compiler: &Compiler) -> Self {
        let model = compiler.model;
        let mut users = vec![Vec::new(); model.terms.len()];
        let mut open = Vec::new();
        for (id, term) in (0..).map(TermId).zip(&model.terms) {
            model.successors(id).iter().for_each(|next| users[next.index()].push(id));
            note_own_uses(id, &term.kind, &mut open);
        }
        let mut grants = FxHashSet::default();
        while let Some(grant) = open.pop() {
            if !compiler.code.free(grant.term).contains(&grant.slot) || !grants.insert(grant) {
                continue;
            }
            for &user in &users[grant.term.index()] {
                match &model[user].kind {
                    TermKind::Call { args, .. } => note(user, &args[grant.slot as usize], grant.capability, &mut open),
                    _ => open.push(Grant { term: user, ..grant }),
                }
            }
        }
        Self(grants)
    }

    /// Visits each private name that a component may come to use, with how.
    pub fn of(&self, compiler: &Compiler, component: &Use<Component>, mut visit: impl FnMut(u32, Capability)) {
        for alternative in component.shape.key.alternatives.iter().filter(|_| !component.names.is_empty()) {
            let First::Prefix { closure, .. } = &alternative.first else {
                return component.names.iter().for_each(|&name| BOTH.into_iter().for_each(|it| visit(name, it)));
            };
            let term = closure.shape.origin.term;
            let variables = compiler.code.free(term).iter().zip(&closure.shape.key.values);
            for (&slot, value) in variables.filter(|(_, value)| value.has_names()) {
                for capability in
                    BOTH.into_iter().filter(|&capability| self.0.contains(&Grant { term, slot, capability }))
                {
                    value.rename(&mut |name| {
                        visit(component.names[closure.names[name.id as usize] as usize], capability);
                        name
                    });
                }
            }
        }
    }
}

/// Goes through the expressions by which a channel can reach a use. The others give plain data.
fn note_own_uses(term: TermId, kind: &TermKind, found: &mut Vec<Grant>) {
    let escaping = match kind {
        TermKind::Prefix { prefix: Prefix::Send { channel, payload, .. }, .. } => {
            note(term, channel, Capability::Send, found);
            &payload[..]
        }
        TermKind::Prefix { prefix: Prefix::Receive { channel, .. }, .. } => {
            return note(term, channel, Capability::Receive, found);
        }
        TermKind::Apply { args, .. } => args,
        TermKind::Let { value, .. }
        | TermKind::Case { value, .. }
        | TermKind::Sum { domain: Domain::List(value), .. }
        | TermKind::Par { domain: Domain::List(value), .. } => std::slice::from_ref(value),
        _ => &[],
    };
    escaping.iter().for_each(|expr| BOTH.into_iter().for_each(|capability| note(term, expr, capability, found)));
}

fn note(term: TermId, expr: &Expr, capability: Capability, found: &mut Vec<Grant>) {
    expr.walk(&mut |part| {
        if let ExprKind::Var(var) = &part.kind {
            found.push(Grant { term, slot: var.slot, capability });
        }
    });
}
