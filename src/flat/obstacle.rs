//! Why a term has no flat form.

use crate::diagnostic::{Error, Span};
use crate::engine::Phase;
use crate::model::{ExprKind, Fresh, Model, Prefix, Term, TermId, TermKind, TimeRead};

#[derive(Clone, Debug)]
pub struct Obstacle {
    /// To follow "because".
    pub reason: &'static str,
    pub span: Option<Span>,
    /// Whether it might have one with other [`Threads`](super::Threads).
    pub(super) is_of_threads: bool,
    /// The terms without which the rest might have one.
    pub(super) culprits: Vec<TermId>,
}

impl Obstacle {
    pub(super) fn new(reason: &'static str, span: Span) -> Self {
        Self { reason, span: Some(span), is_of_threads: false, culprits: Vec::new() }
    }

    /// One of the model as a whole.
    pub fn anywhere(reason: &'static str) -> Self {
        Self { reason, span: None, is_of_threads: false, culprits: Vec::new() }
    }

    /// Unless it has culprits already, which lie further in.
    pub(super) fn blaming(mut self, terms: impl IntoIterator<Item = TermId>) -> Self {
        if self.culprits.is_empty() {
            self.culprits.extend(terms);
        }
        self
    }

    /// What shows in a term itself, whatever values its variables have.
    pub(super) fn of(model: &Model, term: TermId, phase: Phase) -> Option<Self> {
        let Term { kind, span, .. } = &model[term];
        match kind {
            TermKind::Prefix { prefix: Prefix::Match(id), .. } if model[*id].general && !model[*id].is_one_timer() => {
                Some(Self::general_match(model[*id].pattern.span))
            }
            TermKind::Prefix { prefix: Prefix::Receive { ranges, .. }, .. } if !ranges.is_empty() => {
                Some(Self::new("a receive has a range", *span))
            }
            TermKind::Set { .. } | TermKind::When { .. } => Some(Self::new("it uses a clock", *span)),
            TermKind::Draw { dist, .. } if matches!(dist.kind, ExprKind::Time(TimeRead::Remaining, _)) => {
                Some(Self::new("it uses a clock", *span))
            }
            TermKind::New { fresh: Fresh::Node { .. }, .. } => Some(Self::new("it makes a node", *span)),
            TermKind::New { .. } if phase == Phase::Running => Some(Self::fresh_name(*span)),
            _ if phase == Phase::Running && !kind.listed_actions().is_empty() => Some(Self::operator(*span)),
            _ => None,
        }
    }

    pub(super) fn general_match(span: Span) -> Self {
        Self::new("a match has a general delay", span)
    }

    pub(super) fn fresh_name(span: Span) -> Self {
        Self::new("it makes a fresh name as it runs", span)
    }

    pub(super) fn operator(span: Span) -> Self {
        Self::new("an operator comes or goes as it runs", span)
    }

    pub(super) fn clash(span: Span) -> Self {
        Self::new("it lists an action whose offers may not go together", span)
    }

    pub(super) fn varies(span: Span) -> Self {
        Self { is_of_threads: true, ..Self::new("what can happen here is only known as it runs", span) }
    }

    pub(super) fn data(span: Span) -> Self {
        Self {
            is_of_threads: true,
            ..Self::new("its text shows no bound on the different components or tokens that can be here", span)
        }
    }

    pub(super) fn crowded(span: Span) -> Self {
        Self { is_of_threads: true, ..Self::new("there are too many ways for this to happen", span) }
    }
}

/// A run may never come to an error, so it is left to the engine that only meets what it runs.
impl From<Error> for Obstacle {
    fn from(error: Error) -> Self {
        let span = error.diagnostics().first().and_then(|first| first.labels.first()).map(|label| label.0);
        Self { reason: "it may come to an error", span, is_of_threads: true, culprits: Vec::new() }
    }
}
