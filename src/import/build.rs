//! Short ways to make our own syntax. All that is made at a span points there in the file that is translated.

use std::sync::Arc;

use super::names::{Namespace, is_ordinary};
use crate::diagnostic::{Diagnostic, Span};
use crate::limits;
use crate::sort::ColdSort;
use crate::syntax::*;

/// A rule lists at most so many tokens of one type. A number from which more are taken is kept in a *register*: one
/// token that holds it.
pub const LISTED_TOKENS: i64 = 16;

/// The tree builder, for one span.
#[derive(Clone, Copy)]
pub struct At(pub Span);

impl At {
    pub fn name(self, text: &str) -> Name {
        Name::new(text, self.0)
    }

    pub fn expr(self, kind: ExprKind) -> Expr {
        Expr::new(self.0, kind)
    }

    pub fn var(self, name: &str) -> Expr {
        Expr::name(self.name(name))
    }

    pub fn int(self, value: usize) -> Expr {
        self.expr(ExprKind::Int(value as i64))
    }

    pub fn real(self, value: f64) -> Expr {
        self.expr(ExprKind::Real(value))
    }

    pub fn bool(self, value: bool) -> Expr {
        self.expr(ExprKind::Bool(value))
    }

    pub fn text(self, text: Arc<str>) -> Expr {
        self.expr(ExprKind::Text(text))
    }

    /// The list of the `first` elements and then those of `rest`.
    pub fn list(self, first: Vec<Expr>, rest: Expr) -> Expr {
        let first = self.expr(ExprKind::List(first));
        match &rest.kind {
            ExprKind::List(items) if items.is_empty() => first,
            _ => Expr::binary(BinaryOp::Concat, first, rest),
        }
    }

    /// A constructor or a node type with its fields. It has no brackets if there are none.
    pub fn applied(self, constructor: &str, fields: Vec<Expr>) -> Expr {
        if fields.is_empty() { self.var(constructor) } else { self.call(constructor, fields) }
    }

    pub fn call(self, function: &str, args: Vec<Expr>) -> Expr {
        self.expr(ExprKind::Call(self.name(function), args))
    }

    pub fn not(self, condition: Expr) -> Expr {
        self.expr(ExprKind::Not(Box::new(condition)))
    }

    pub fn negate(self, value: Expr) -> Expr {
        self.expr(ExprKind::Negate(Box::new(value)))
    }

    pub fn choose(self, condition: Expr, yes: Expr, no: Expr) -> Expr {
        self.expr(ExprKind::If(Box::new([condition, yes, no])))
    }

    pub fn query(self, name: &str, value: Option<Expr>, pattern: Pattern) -> Expr {
        self.expr(ExprKind::Query(Box::new(Query { name: self.name(name), value, pattern })))
    }

    /// The query for what the register `token` holds, which binds the `variable`.
    pub fn content(self, token: &str, variable: &str) -> Expr {
        let register = self.keep(token, vec![self.var(variable)]);
        self.query("total", Some(self.var(variable)), self.pattern(vec![register], None))
    }

    pub fn exists(self, atom: Atom) -> Expr {
        self.query("exists", None, self.pattern(vec![atom], None))
    }

    pub fn param(self, name: &str, ty: &str) -> Param {
        Param { name: self.name(name), ty: self.var(ty) }
    }

    pub fn keep(self, name: &str, args: Vec<Expr>) -> Atom {
        let args = (!args.is_empty()).then_some(args);
        Atom { name: self.name(name), closure: false, args, take: false, span: self.0 }
    }

    pub fn take(self, name: &str, args: Vec<Expr>) -> Atom {
        Atom { take: true, ..self.keep(name, args) }
    }

    pub fn pattern(self, mut atoms: Vec<Atom>, condition: Option<Expr>) -> Pattern {
        atoms.cold_sort_by_key(|atom| atom.take);
        Pattern { atoms, condition, unless: Vec::new(), span: self.0 }
    }

    pub fn nil(self) -> Term {
        Term::new(self.0, TermKind::Nil)
    }

    /// A fact, or a call of a process.
    pub fn run(self, name: &str, args: Vec<Expr>) -> Term {
        Term::new(self.0, TermKind::Call(self.name(name), args))
    }

    pub fn step(self, kind: StepKind, rest: Term) -> Term {
        rest.after(Step { kind, span: self.0 })
    }

    pub fn wait(self, time: Expr, rest: Term) -> Term {
        rest.after(Step::prefix(self.0, Prefix::Delay(self.call("fixed", vec![time])), false))
    }

    pub fn prefix(self, prefix: Prefix, rest: Term) -> Term {
        rest.after(Step::prefix(self.0, prefix, false))
    }

    /// An action with any text, which is quoted unless it is an ordinary word and none of the `values`.
    pub fn action(self, text: &str, values: &Namespace) -> Action {
        Action::new(self.name(text), !is_ordinary(text) || values.has(text), Vec::new(), None)
    }

    /// The measure `kind(of)`, which has that text for its name.
    pub fn measure(self, kind: &str, of: &str, value: Expr) -> Declaration {
        self.declare(DeclarationKind::Measure { name: self.name(&format!("{kind}({of})")), value })
    }

    pub fn observe(self, name: &str, value: Expr) -> Declaration {
        self.declare(DeclarationKind::Observe { name: self.name(name), value })
    }

    /// An immediate `match`.
    pub fn on(self, pattern: Pattern, rest: Term) -> Term {
        rest.after(Step::prefix(self.0, Prefix::Match(Box::new(Match { pattern, timing: Timing::Immediate })), false))
    }

    /// An `if` whose condition reads the graph.
    pub fn branch(self, condition: Expr, yes: Term, no: Term) -> Term {
        let otherwise = self.pattern(Vec::new(), Some(self.not(condition.clone())));
        self.on(self.pattern(Vec::new(), Some(condition)), yes).or(self.on(otherwise, no))
    }

    pub fn parallel(self, terms: impl IntoIterator<Item = Term>) -> Term {
        self.flat_parallel(&mut terms.into_iter())
    }

    /// Not generic, so that it is compiled once for its many callers.
    fn flat_parallel(self, terms: &mut dyn Iterator<Item = Term>) -> Term {
        let flat = terms.flat_map(|mut term| match std::mem::replace(&mut term.kind, TermKind::Nil) {
            TermKind::Nil => Vec::new(),
            TermKind::Parallel(first, others) => {
                [*first].into_iter().chain(others.into_iter().map(|it| it.1)).collect()
            }
            kind => vec![Term::new(term.span, kind)],
        });
        flat.reduce(|all, next| all.beside(Vec::new(), next)).unwrap_or_else(|| self.nil())
    }

    pub fn declare(self, kind: DeclarationKind) -> Declaration {
        Declaration::new(self.0, kind)
    }

    pub fn token(self, name: &str, attributes: Vec<Param>) -> Declaration {
        self.declare(DeclarationKind::Token { name: self.name(name), attributes })
    }

    pub fn process(self, name: &str, params: Vec<Param>, body: Term) -> Declaration {
        self.declare(DeclarationKind::Process { name: self.name(name), params, body, is_module: false })
    }

    pub fn rule(self, name: &str, pattern: Pattern, timing: Timing, body: Term) -> Declaration {
        let prefix = Box::new(Match { pattern, timing });
        self.declare(DeclarationKind::Rule { name: self.name(name), params: Vec::new(), prefix, body })
    }
}

pub fn join(op: BinaryOp, operands: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    operands.into_iter().reduce(|left, right| Expr::binary(op, left, right))
}

pub fn commented(declaration: Declaration, comment: &str) -> Declaration {
    Declaration { comment: Some(comment.to_owned()), ..declaration }
}

/// The warning that a model has more `things` than its throughputs can count.
pub fn uncounted(things: &str, first: &Name) -> Diagnostic {
    let message = format!(
        "only {} {things} get a `throughput` measure, and `{}` is the first that has none",
        limits::COUNTERS,
        first.text
    );
    Diagnostic::warning(message).at(first.span).note("`imc convert` prints the model, in which others can be chosen")
}

/// A number as it is written in a file: an `int` if it has only digits and fits.
pub fn number(text: &str, span: Span) -> Result<Expr, Diagnostic> {
    let beyond = |fault| Diagnostic::error(format!("this number is too {fault} for a `real`")).at(span);
    let kind = text.parse().map(ExprKind::Int).or_else(|_| real(text).map(ExprKind::Real).map_err(beyond))?;
    Ok(Expr::new(span, kind))
}

/// An action without a payload, as a measure names it.
pub fn as_value(action: Action) -> Expr {
    let at = At(action.span);
    match &*action.name.text {
        "tau" => at.expr(ExprKind::Tau),
        _ if action.quoted => at.text(action.name.text),
        _ => Expr::name(action.name),
    }
}
