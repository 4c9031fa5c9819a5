//! Checked expressions.

use std::sync::Arc;

use super::{BasicId, ConstId, DistKind, FunctionId, ObservableId, QueryId, TimeRead, Value};
use crate::diagnostic::Span;
pub use crate::syntax::BinaryOp;

/// A variable. Within one definition, variables that are in scope together have different slots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Var {
    pub slot: u32,
    pub name: Arc<str>,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

impl Clone for Expr {
    fn clone(&self) -> Self {
        crate::limits::deeper(|| Self { kind: self.kind.clone(), span: self.span })
    }
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    /// A literal, or the name of an action, port, declared channel or process.
    Value(Value),
    Const(ConstId),
    Var(Var),
    Binary(BinaryOp, Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
    Builtin(Builtin, Vec<Expr>),
    Call(FunctionId, Vec<Expr>),
    /// Put wherever a value is accepted as one of a wider type.
    Convert(Conversion, Box<Expr>),
    /// `count`, `exists`, `total` or `components`. It may use the variables in scope.
    Query(QueryId),
    Observable(ObservableId),
    Deadlock,
    Basic(BasicId),
    Time(TimeRead, Vec<Expr>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Builtin {
    Not,
    Negate,
    /// Of one or more numbers, or of one list.
    Min,
    Max,
    Abs,
    /// To an `int`, as are `Ceil`, `Trunc` and `Round`.
    Floor,
    Ceil,
    Trunc,
    Round,
    Div,
    Sqrt,
    Exp,
    Ln,
    Log10,
    Sin,
    Cos,
    Tan,
    Pi,
    /// Of a number and a distribution.
    Priority,
    /// True, or else an error with the given text.
    Require,
    /// A column of a CSV file.
    Read,
    Len,
    Head,
    Tail,
    /// Any value as the text that it prints as.
    Show,
    /// True, or an error if this sum of probabilities is not 1.
    SumsToOne,
    /// A whole number, or an error if it lies outside the range.
    Within(Arc<VariableRange>),
    /// `[a, b, …]`
    List,
    /// `a..b` as a list.
    Range,
    /// A constructor, or a tuple if the text is empty.
    Construct(Arc<str>),
    Dist(DistKind),
}

/// The values that a variable of a module may have.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct VariableRange {
    pub variable: Arc<str>,
    pub low: i64,
    pub high: i64,
}

impl VariableRange {
    pub fn holds(&self, value: i64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

/// How far from 1 a sum of probabilities may be, since they are often written with few digits.
pub const SUM_TOLERANCE: f64 = 1e-5;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Conversion {
    /// From `bool`, which counts as 0 or 1 in observables and measures.
    Int,
    /// From `int` or `bool`.
    Real,
    /// From a number, which is a rate.
    Dist,
    /// Every element of a list.
    Each(Box<Conversion>),
}

/// What an expression does to the values of its children.
#[derive(Clone, Debug)]
pub enum Operation {
    Binary(BinaryOp),
    Builtin(Builtin),
    Call(FunctionId),
    Convert(Conversion),
    /// What a `case` asks of a tuple or constructor, and of a list.
    IsMadeBy(Arc<str>),
    HasLength(std::ops::RangeInclusive<usize>),
}

impl Expr {
    /// Whether it has no variable, and does not look at the state.
    pub fn is_constant(&self) -> bool {
        use ExprKind::*;
        !self.has(|kind| matches!(kind, Var(_) | Query(_) | Observable(_) | Deadlock | Time(..)))
    }

    /// Whether it, or any expression in it, is of a kind that passes the test.
    pub fn has(&self, test: impl Fn(&ExprKind) -> bool) -> bool {
        let mut found = false;
        self.walk(&mut |part| found |= test(&part.kind));
        found
    }

    /// Those of its variables, in order and each once. Queries are not entered.
    pub fn slots(&self) -> Vec<u32> {
        let mut slots = std::collections::BTreeSet::new();
        self.walk(&mut |part| slots.extend(if let ExprKind::Var(var) = &part.kind { Some(var.slot) } else { None }));
        slots.into_iter().collect()
    }

    /// There is none if it has no children, or picks one of them.
    pub fn operation(&self) -> Option<Operation> {
        match &self.kind {
            ExprKind::Binary(op, _) => Some(Operation::Binary(*op)),
            ExprKind::Builtin(builtin, _) => Some(Operation::Builtin(builtin.clone())),
            ExprKind::Call(function, _) => Some(Operation::Call(*function)),
            ExprKind::Convert(conversion, _) => Some(Operation::Convert(conversion.clone())),
            _ => None,
        }
    }

    /// The rate, if this is a number that stands for an exponential distribution.
    pub fn as_rate(&self) -> Option<&Expr> {
        if let ExprKind::Convert(Conversion::Dist, rate) = &self.kind { Some(rate) } else { None }
    }

    fn is(&self, var: &Var) -> bool {
        matches!(&self.kind, ExprKind::Var(own) if own.slot == var.slot)
    }

    /// The `e` of a condition that starts with `var == e`, where `e` does not use `var`.
    pub fn required_value(&self, var: &Var) -> Option<&Expr> {
        let value = match &self.kind {
            ExprKind::Binary(BinaryOp::And, sides) => return crate::limits::deeper(|| sides[0].required_value(var)),
            ExprKind::Binary(BinaryOp::Eq, sides) if sides[0].is(var) => &sides[1],
            ExprKind::Binary(BinaryOp::Eq, sides) if sides[1].is(var) => &sides[0],
            _ => return None,
        };
        let mut is_circular = false;
        value.walk(&mut |part| is_circular |= part.is(var));
        (!is_circular).then_some(value)
    }

    /// The direct subexpressions. Those inside a query are not among them.
    pub fn children(&self) -> &[Expr] {
        match &self.kind {
            ExprKind::Binary(_, sides) => &sides[..],
            ExprKind::If(parts) => &parts[..],
            ExprKind::Builtin(_, args) | ExprKind::Call(_, args) | ExprKind::Time(_, args) => args,
            ExprKind::Convert(_, inner) => std::slice::from_ref(inner),
            _ => &[],
        }
    }

    /// Lets `change` alter this expression. Unless it tells that it has, the same is done for each child.
    pub fn rewrite(&mut self, change: &mut dyn FnMut(&mut Expr) -> bool) {
        if change(self) {
            return;
        }
        let children = match &mut self.kind {
            ExprKind::Binary(_, sides) => &mut sides[..],
            ExprKind::If(parts) => &mut parts[..],
            ExprKind::Builtin(_, args) | ExprKind::Call(_, args) | ExprKind::Time(_, args) => args,
            ExprKind::Convert(_, inner) => std::slice::from_mut(&mut **inner),
            _ => return,
        };
        crate::limits::deeper(|| children.iter_mut().for_each(|child| child.rewrite(change)));
    }

    /// Visits this expression and all below it, without entering queries, functions or observables.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Expr)) {
        visit(self);
        crate::limits::deeper(|| self.children().iter().for_each(|child| child.walk(visit)));
    }
}
