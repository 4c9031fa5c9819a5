//! A PEPA model as it is written. Its rates are our own expressions.

use crate::diagnostic::Span;
use crate::import::drop_at_any_depth;
use crate::syntax::{Expr, Name};

/// The function that stands for `infty` in a rate. Its argument is the weight.
pub const PASSIVE: &str = "passive";

#[derive(Default)]
pub struct PepaModel {
    pub rates: Vec<PepaDefinition<Expr>>,
    pub processes: Vec<PepaDefinition<PepaTerm>>,
    /// At most one from each file.
    pub systems: Vec<PepaTerm>,
}

pub struct PepaDefinition<T> {
    pub name: Name,
    pub body: T,
    pub span: Span,
}

pub struct PepaTerm {
    pub kind: PepaKind,
    pub span: Span,
}

pub enum PepaKind {
    /// The name of a process, or `Stop`.
    Constant(Name),
    Prefix(Activity, Box<PepaTerm>),
    Choice(Vec<PepaTerm>),
    /// From left to right, each joins all those before it.
    Cooperation(Box<PepaTerm>, Vec<(CooperationSet, PepaTerm)>),
    Hiding(Box<PepaTerm>, Vec<Name>),
    Array {
        member: Box<PepaTerm>,
        count: Expr,
        shared: Vec<Name>,
    },
}

pub struct Activity {
    pub action: Name,
    pub rate: Expr,
    pub span: Span,
}

pub enum CooperationSet {
    Listed(Vec<Name>),
    /// `<*>`
    Common(Span),
}

drop_at_any_depth! {
    PepaTerm => PepaKind::Choice(Vec::new()),
}

impl PepaModel {
    pub fn append(&mut self, mut other: Self) {
        self.rates.append(&mut other.rates);
        self.processes.append(&mut other.processes);
        self.systems.append(&mut other.systems);
    }
}

impl PepaTerm {
    pub fn spanning(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    pub fn or(mut self, other: Self) -> Self {
        let span = self.span.to(other.span);
        match &mut self.kind {
            PepaKind::Choice(alternatives) => alternatives.push(other),
            _ => self = Self { kind: PepaKind::Choice(vec![self, other]), span },
        }
        self.spanning(span)
    }

    pub fn cooperating(mut self, set: CooperationSet, other: Self) -> Self {
        let span = self.span.to(other.span);
        match &mut self.kind {
            PepaKind::Cooperation(_, others) => others.push((set, other)),
            _ => self = Self { kind: PepaKind::Cooperation(Box::new(self), vec![(set, other)]), span },
        }
        self.spanning(span)
    }

    pub fn hiding(self, actions: Vec<Name>, end: Span) -> Self {
        Self { span: self.span.to(end), kind: PepaKind::Hiding(Box::new(self), actions) }
    }

    pub fn array(self, count: Expr, shared: Vec<Name>, end: Span) -> Self {
        Self { span: self.span.to(end), kind: PepaKind::Array { member: Box::new(self), count, shared } }
    }

    /// From left to right.
    pub fn parts(&self) -> Vec<&Self> {
        match &self.kind {
            PepaKind::Constant(_) => Vec::new(),
            PepaKind::Prefix(_, only) | PepaKind::Hiding(only, _) | PepaKind::Array { member: only, .. } => vec![only],
            PepaKind::Choice(alternatives) => alternatives.iter().collect(),
            PepaKind::Cooperation(first, others) => {
                [&**first].into_iter().chain(others.iter().map(|it| &it.1)).collect()
            }
        }
    }
}
