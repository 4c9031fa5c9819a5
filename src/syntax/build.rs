//! Constructors of the syntax tree, which keep its rows flat.

use std::collections::VecDeque;

use super::ast::*;
use crate::diagnostic::Span;
use crate::syntax::BinaryOp;

impl Name {
    pub fn new(text: &str, span: Span) -> Self {
        Self { text: text.into(), span }
    }

    pub fn is_wildcard(&self) -> bool {
        &*self.text == "_"
    }
}

impl Declaration {
    pub fn new(span: Span, kind: DeclarationKind) -> Self {
        Self { kind, span, comment: None }
    }

    /// The name that it declares.
    pub fn name(&self) -> Option<&Name> {
        use DeclarationKind::*;
        match &self.kind {
            Import(_) | System(_) | Horizon(_) | Samples(_) | DiscreteTime | Assert { .. } => None,
            Const { name, .. }
            | Function { name, .. }
            | Process { name, .. }
            | Rule { name, .. }
            | Channel { name, .. }
            | Token { name, .. }
            | Node { name, .. }
            | Edge { name, .. }
            | Pattern { name, .. }
            | Type { name, .. }
            | Observe { name, .. }
            | Measure { name, .. } => Some(name),
        }
    }
}

impl Term {
    pub fn new(span: Span, kind: TermKind) -> Self {
        Self { kind, span }
    }

    pub fn spanning(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    /// This term with `step` in front of it.
    pub fn after(mut self, mut step: Step) -> Self {
        let span = step.span.cover(self.span);
        step.span = span;
        match &mut self.kind {
            TermKind::Chain(steps, _) => steps.push_front(step),
            _ => self = Self::new(span, TermKind::Chain(VecDeque::from([step]), Box::new(self))),
        }
        self.spanning(span)
    }

    /// `self + other`
    pub fn or(mut self, other: Term) -> Self {
        let span = self.span.cover(other.span);
        match &mut self.kind {
            TermKind::Choice(alternatives) => alternatives.push(other),
            _ => self = Self::new(span, TermKind::Choice(vec![self, other])),
        }
        self.spanning(span)
    }

    /// `self |[actions]| other`, or `self | other` if there are none.
    pub fn beside(self, actions: Vec<Action>, other: Term) -> Self {
        self.synchronised(SyncList { kind: SyncKind::Product, actions }, other)
    }

    pub fn synchronised(mut self, list: SyncList, other: Term) -> Self {
        let span = self.span.cover(other.span);
        match &mut self.kind {
            TermKind::Parallel(_, others) => others.push((list, other)),
            _ => self = Self::new(span, TermKind::Parallel(Box::new(self), vec![(list, other)])),
        }
        self.spanning(span)
    }
}

impl Step {
    pub fn prefix(span: Span, prefix: Prefix, replicated: bool) -> Self {
        Self { kind: StepKind::Prefix { prefix, replicated }, span }
    }
}

impl Action {
    pub fn new(name: Name, quoted: bool, payload: Vec<Expr>, brackets: Option<Span>) -> Self {
        Self { span: name.span.cover(brackets.unwrap_or(name.span)), name, quoted, payload }
    }

    pub fn tau(span: Span) -> Self {
        Self::new(Name::new("tau", span), false, Vec::new(), None)
    }

    /// The action that was parsed as `expr`, where a value could have stood too.
    pub fn from_expr(expr: &Expr) -> Option<Self> {
        let plain = |text: &str, quoted| Self::new(Name::new(text, expr.span), quoted, Vec::new(), None);
        match &expr.kind {
            ExprKind::Tau => Some(Self::tau(expr.span)),
            ExprKind::Name(name) => Some(plain(&name.text, false)),
            ExprKind::Bool(word) => Some(plain(&word.to_string(), false)),
            ExprKind::Text(text) => Some(plain(text, true)),
            ExprKind::Call(name, args) => Some(Self::new(name.clone(), false, args.clone(), Some(expr.span))),
            _ => None,
        }
    }
}

impl Pattern {
    pub fn new(atoms: Vec<Atom>, condition: Option<Expr>, unless: Vec<Pattern>) -> Self {
        let others = unless.iter().map(|pattern| pattern.span).chain(condition.as_ref().map(|c| c.span));
        let span = atoms.iter().map(|atom| atom.span).chain(others).reduce(Span::cover).unwrap_or_default();
        Self { atoms, condition, unless, span }
    }
}

impl Atom {
    /// The atom that was parsed as `expr`, among the arguments of a query. `R+(a, b)` looked like a sum there.
    pub fn from_expr(expr: &Expr) -> Option<Self> {
        let (name, closure, args) = match &expr.kind {
            ExprKind::Name(name) => (name, false, None),
            ExprKind::Call(name, args) => (name, false, Some(args.clone())),
            ExprKind::Binary(BinaryOp::Add, sides) => match (&sides[0].kind, &sides[1].kind) {
                (ExprKind::Name(name), ExprKind::Tuple(args)) => (name, true, Some(args.clone())),
                _ => return None,
            },
            _ => return None,
        };
        Some(Self { name: name.clone(), closure, args, take: false, span: expr.span })
    }
}

impl Expr {
    pub fn new(span: Span, kind: ExprKind) -> Self {
        Self { kind, span }
    }

    pub fn spanning(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    pub fn name(name: Name) -> Self {
        Self::new(name.span, ExprKind::Name(name))
    }

    pub fn binary(op: BinaryOp, left: Expr, right: Expr) -> Self {
        Self::new(left.span.cover(right.span), ExprKind::Binary(op, Box::new([left, right])))
    }

    pub(super) fn index(list: Expr, index: Expr, bracket: Span) -> Self {
        let span = list.span.to(bracket);
        Self::binary(BinaryOp::Index, list, index).spanning(span)
    }

    /// A tuple, or one value in brackets.
    pub fn bracketed(items: Vec<Expr>, span: Span) -> Self {
        match <[Expr; 1]>::try_from(items) {
            Ok([only]) => only.spanning(span),
            Err(items) => Self::new(span, ExprKind::Tuple(items)),
        }
    }

    /// Whether this and `next` are whole numbers with only a comma between them, as in `0,5`.
    pub fn looks_decimal_with(&self, next: &Expr) -> bool {
        let whole = |expr: &Expr| matches!(expr.kind, ExprKind::Int(_));
        whole(self) && whole(next) && self.span.end + 1 == next.span.start
    }
}
