//! `immediate` and `passive`. Each stands in place of a whole rate, unless the model has its own use for the word.

use rustc_hash::FxHashSet;

use super::expression::literal;
use super::names::{Global, Namespace};
use super::types::Type;
use super::{Checker, flow};
use crate::diagnostic::{Diagnostic, Span};
use crate::model::{Expr, Model, Prefix, SyncKind, TermKind, Value, stem};
use crate::syntax::{self, ExprKind};

/// The arguments of an `immediate`.
pub struct WrittenImmediate<'a> {
    pub weight: &'a syntax::Expr,
    priority: Option<&'a syntax::Expr>,
    span: Span,
}

impl Checker<'_> {
    /// The arguments, if `expr` is a call of this built-in word.
    fn built_in_call<'e>(&self, word: &str, expr: &'e syntax::Expr) -> Option<&'e [syntax::Expr]> {
        let ExprKind::Call(name, args) = &expr.kind else { return None };
        let is_own = matches!(self.global(Namespace::Value, name), Some(Global::Function(_) | Global::Constructor(_)));
        (&*name.text == word && !is_own).then_some(args)
    }

    pub(super) fn as_immediate<'e>(&mut self, delay: &'e syntax::Expr) -> Option<WrittenImmediate<'e>> {
        let args = self.built_in_call("immediate", delay).filter(|args| matches!(args.len(), 1 | 2))?;
        self.model.has_immediates = true;
        Some(WrittenImmediate { weight: &args[0], priority: args.get(1), span: delay.span })
    }

    pub(super) fn priority(&mut self, immediate: &WrittenImmediate) -> Expr {
        let Some(written) = immediate.priority else { return literal(Value::Int(1), immediate.span) };
        let errors = self.errors.len();
        let priority = self.expect(written, Type::INT);
        if let Some(error) = self.errors.get_mut(errors) {
            error.notes.push("a priority is a whole number that depends on no match and on no fact".to_owned());
        }
        self.refuse_time(&priority, "a priority");
        priority
    }

    /// The weight, if this rate is `passive`.
    pub(super) fn passive_weight(&mut self, rate: &syntax::Expr) -> Option<Expr> {
        match (&rate.kind, self.built_in_call("passive", rate)) {
            (ExprKind::Name(name), _) if &*name.text == "passive" && !self.is_bound(name) => {
                Some(literal(Value::Int(1), rate.span))
            }
            (_, Some([weight])) => Some(self.weight(weight)),
            _ => None,
        }
    }
}

/// The error for a call of one of the two words anywhere else.
pub fn misplaced(word: &str, span: Span) -> Option<Diagnostic> {
    let note = match word {
        "immediate" => {
            "it is a whole delay, with a weight and perhaps a priority: `(immediate(w)).a.P`, or `@ immediate(w, p)`"
        }
        "passive" => "it is the whole rate of a timed action: `(a, passive).P`, or `(a, passive(w)).P` with a weight",
        _ => return None,
    };
    Some(Diagnostic::error(format!("`{word}` cannot stand here, or with these arguments")).at(span).note(note))
}

/// The rates that follow the time and may come to a cooperation. Thinning needs a step's rate to be in proportion to
/// that of its prefix, which the least of two apparent rates is not.
pub fn cooperating_in_time(model: &Model) -> Vec<Diagnostic> {
    let cooperates = |term: &&TermKind| {
        matches!(
            term,
            TermKind::Sync { kind: SyncKind::Cooperation, .. } | TermKind::Par { kind: SyncKind::Cooperation, .. }
        )
    };
    let terms = || flow::terms(model).map(|(_, term)| term);
    if !model.follows_time || !terms().any(|term| cooperates(&term)) {
        return Vec::new();
    }
    let operators = terms().filter(|term| cooperates(term) || matches!(term, TermKind::Rename { .. }));
    let listed: Option<FxHashSet<&str>> =
        operators.flat_map(TermKind::listed_actions).map(|action| action.public().map(stem)).collect();
    let refusal = |term: &TermKind| {
        let TermKind::Prefix { prefix: Prefix::Timed(action, rate), .. } = term else { return None };
        let may_be_listed =
            action.public().zip(listed.as_ref()).is_none_or(|(label, listed)| listed.contains(stem(label)));
        (may_be_listed && rate.following().is_some()).then(|| {
            Diagnostic::error("a rate that follows the time cannot take part in a cooperation")
                .at(rate.span)
                .note("list the action in `|[…]|` instead, and give its partners the rate 1")
        })
    };
    terms().filter_map(refusal).collect()
}
