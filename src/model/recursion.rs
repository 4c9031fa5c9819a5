//! Telling a recursion that does not end from one that is only deep.

use super::{BinaryOp, Expr, ExprKind, FunctionId, Model, ProcId, TermKind, Value};
use crate::diagnostic::{Error, Span};
use crate::limits;

/// Calls are compared only from this depth on, so that shallow recursions pay nothing.
const FIRST_LANDMARK: usize = 256;

/// Notices a call that is made again while it is open, by Brent's method: each call is compared with the open one at
/// the last depth that is a power of two.
pub struct CycleFinder<Id> {
    landmark: Option<Landmark<Id>>,
}

struct Landmark<Id> {
    depth: usize,
    callee: Id,
    args: Vec<Value>,
}

impl<Id: Copy + PartialEq> CycleFinder<Id> {
    pub const fn new() -> Self {
        Self { landmark: None }
    }

    /// Is told of each call, inside `depth` others. Gives the depth of an open call that is the same.
    #[inline]
    pub fn enter(&mut self, depth: usize, callee: Id, args: &[Value]) -> Option<usize> {
        if depth < FIRST_LANDMARK { None } else { self.compare(depth, callee, args) }
    }

    #[cold]
    fn compare(&mut self, depth: usize, callee: Id, args: &[Value]) -> Option<usize> {
        // A call at the landmark's depth or above shows that the landmark has returned.
        let open = self.landmark.as_ref().filter(|landmark| landmark.depth < depth);
        if let Some(same) = open.filter(|landmark| landmark.callee == callee && landmark.args == args) {
            return Some(same.depth);
        }
        if open.is_none() || depth.is_power_of_two() {
            self.landmark = Some(Landmark { depth, callee, args: args.to_vec() });
        }
        None
    }
}

impl Model {
    /// For a call that is too deep among those that unfold without a prefix.
    #[cold]
    pub fn unfolds_too_deeply(&self, proc: ProcId, span: Span) -> Error {
        let name = &self[proc].name;
        if self.never_unfolds(proc) {
            return Error::input(format!("unguarded recursion: {name} unfolds for ever")).at(span);
        }
        let limit = limits::UNFOLDING_DEPTH;
        Error::limit(format!("the unfolding of `{name}` has reached the limit of {limit} calls one inside another"))
            .label(span, "no prefix comes before this call")
            .note("if the recursion is meant to be so deep, put `tau.` before the call")
    }

    /// Whether every way through a definition recurs without a prefix, whatever its conditions and chances.
    fn never_unfolds(&self, proc: ProcId) -> bool {
        let mut ends = vec![false; self.terms.len()];
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (at, term) in self.terms.iter().enumerate() {
                let mut children = term.kind.children().into_iter().map(|child| ends[child.index()]);
                let may_end = match term.kind {
                    TermKind::Prefix { .. } | TermKind::Case { .. } => true,
                    TermKind::Copies { .. } | TermKind::Sum { .. } | TermKind::Par { .. } => true,
                    TermKind::If { .. } | TermKind::Prob(_) => children.any(|ends| ends),
                    TermKind::Call { proc, .. } => ends[self[proc].body.index()],
                    _ => children.all(|ends| ends),
                };
                changed |= may_end != std::mem::replace(&mut ends[at], may_end);
            }
        }
        !ends[self[proc].body.index()]
    }

    /// Whether a function cannot return, whatever its arguments, because every way through it recurs.
    pub(super) fn never_returns(&self, function: FunctionId) -> bool {
        let mut returns = vec![false; self.functions.len()];
        let next = |returns: &[bool]| {
            (0..returns.len()).find(|&at| !returns[at] && may_return(&self.functions[at].body, returns))
        };
        while let Some(found) = next(&returns) {
            returns[found] = true;
        }
        !returns[function.index()]
    }
}

/// Whether some way through an expression calls only the functions that are known to return.
fn may_return(expr: &Expr, returns: &[bool]) -> bool {
    let inner = |expr| limits::deeper(|| may_return(expr, returns));
    match &expr.kind {
        ExprKind::If(parts) => inner(&parts[0]) && (inner(&parts[1]) || inner(&parts[2])),
        ExprKind::Binary(BinaryOp::And | BinaryOp::Or, sides) => inner(&sides[0]),
        ExprKind::Call(id, _) if !returns[id.index()] => false,
        _ => expr.children().iter().all(inner),
    }
}
