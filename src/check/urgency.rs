//! Which definitions of a closed system may be left, or are always left, before any time passes.

use rustc_hash::FxHashSet;

use super::flow::{self, Flow, Witnesses, select};
use crate::diagnostic::Span;
use crate::model::*;

/// The first step of a definition that may take no time.
#[derive(Clone, Copy)]
pub struct ImmediateStep {
    pub step: Span,
    /// Whether nothing can hold it up.
    pub is_certain: bool,
}

pub struct ImmediateSteps<'m> {
    model: &'m Model,
    reachable: FxHashSet<ProcId>,
    possible: Witnesses,
    certain: Witnesses,
}

impl<'m> ImmediateSteps<'m> {
    pub fn of(model: &'m Model, root: ProcId) -> Self {
        use TermKind::*;
        let flow = Flow::of(model);
        let mut reachable = flow::reachable(model, [root].into_iter()).0;
        let is_step = |term: &TermKind, test: &dyn Fn(&crate::model::Prefix) -> bool| matches!(term, Prefix { prefix, replicated: false, .. } if test(prefix));
        let has_private_handshakes =
            flow::terms(model).any(|(_, term)| matches!(term, New { fresh: Fresh::Channel { rate: None }, .. }));
        let rates = model.channels.iter().map(|channel| channel.rate);
        let fastest_channel = if has_private_handshakes { f64::INFINITY } else { rates.fold(0.0, f64::max) };
        let immediate = select(model, |term| is_step(term, &|it| may_be_immediate(model, it, fastest_channel)));
        let possible = flow.spread(model, immediate, |term| !matches!(term, Prefix { .. }));
        let listed = listed_actions(model);
        let free = select(model, |term| is_step(term, &|it| needs_no_partner(it, listed.as_ref())));
        let unconditional =
            |term: &TermKind| matches!(term, Choice(_) | New { .. } | Let { .. } | Draw { .. } | Set { .. });
        // A definition that only calls another has a warning of its own.
        reachable.retain(|&proc| !matches!(model[model[proc].body].kind, Call { .. }));
        Self { model, reachable, possible, certain: flow.spread(model, free, unconditional) }
    }

    pub fn immediate_step(&self, proc: ProcId) -> Option<ImmediateStep> {
        let body = self.model[*self.reachable.get(&proc)?].body;
        let step = self.certain.get(&body).or(self.possible.get(&body))?;
        Some(ImmediateStep { step: self.model[*step].span, is_certain: self.certain.contains_key(&body) })
    }
}

fn may_be_immediate(model: &Model, prefix: &Prefix, fastest_channel: f64) -> bool {
    match prefix {
        Prefix::Tau | Prefix::Action(_) | Prefix::Immediate { .. } => true,
        Prefix::Delay(_) | Prefix::Timed(..) | Prefix::Passive(..) => false,
        Prefix::Match(id) => model[*id].takes_no_time(),
        Prefix::Send { channel, .. } | Prefix::Receive { channel, .. } => match channel.kind {
            ExprKind::Value(Value::Channel(id)) => model[id].rate.is_infinite(),
            ExprKind::Value(_) => true,
            _ => fastest_channel.is_infinite(),
        },
    }
}

/// The actions that are synchronised or renamed anywhere, unless a variable stands for one.
fn listed_actions(model: &Model) -> Option<FxHashSet<&str>> {
    let lists = flow::terms(model).flat_map(|(_, term)| match term {
        TermKind::Sync { actions, .. } | TermKind::Par { actions, .. } => actions.iter().collect(),
        TermKind::Rename { pairs, .. } => pairs.iter().map(|pair| &pair.0).collect(),
        _ => Vec::new(),
    });
    lists.map(|action| action.public().map(stem)).collect()
}

fn needs_no_partner(prefix: &Prefix, listed: Option<&FxHashSet<&str>>) -> bool {
    match prefix {
        Prefix::Tau => true,
        Prefix::Action(action) => {
            action.public().zip(listed).is_some_and(|(label, listed)| !listed.contains(stem(label)))
        }
        _ => false,
    }
}
