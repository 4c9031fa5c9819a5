//! A SPiM program as it was written.

use std::sync::Arc;

use crate::diagnostic::Span;
use crate::import::drop_at_any_depth;
use crate::syntax::Name;

/// A declaration or a directive.
pub struct SpimItem {
    pub kind: ItemKind,
    pub span: Span,
}

pub enum ItemKind {
    New { name: Name, rate: Option<SpimValue>, ty: TypeExpr },
    Type { name: Name, ty: TypeExpr },
    Val { pattern: SpimPattern, value: SpimValue },
    Run(SpimProcess),
    Let(Vec<SpimDefinition>),
    Sample { time: SpimValue, rows: Option<SpimValue> },
    Plot(Vec<PlotPoint>),
    Directive(Name),
}

impl SpimItem {
    pub fn run(process: SpimProcess) -> Self {
        Self { span: process.span, kind: ItemKind::Run(process) }
    }
}

pub struct SpimDefinition {
    pub name: Name,
    pub params: Vec<SpimPattern>,
    pub body: SpimProcess,
}

pub struct PlotPoint {
    pub subject: Plotted,
    pub label: Option<Name>,
    pub span: Span,
}

pub enum Plotted {
    Action(SpimAction),
    Instance(Name, Vec<SpimValue>),
}

pub struct SpimProcess {
    pub kind: ProcessKind,
    pub span: Span,
}

pub enum ProcessKind {
    /// `()` has no components, and `(P)` has one.
    Parallel(Vec<SpimProcess>),
    Choice(Vec<Guarded>),
    Replicate(Box<Guarded>),
    /// `A(); P` does not wait for `A`.
    Call {
        name: Name,
        args: Vec<SpimValue>,
        beside: Option<Box<SpimProcess>>,
    },
    Copies(SpimValue, Box<SpimProcess>),
    If(SpimValue, Box<SpimProcess>, Option<Box<SpimProcess>>),
    Match(SpimValue, Vec<(SpimValue, SpimProcess)>),
    Block(Vec<SpimItem>),
}

pub struct Guarded {
    pub action: SpimAction,
    pub next: Option<SpimProcess>,
}

pub struct SpimAction {
    pub kind: ActionKind,
    pub span: Span,
}

pub enum ActionKind {
    Send { channel: Name, payload: Vec<SpimValue>, weight: Option<SpimValue> },
    Receive { channel: Name, patterns: Vec<SpimPattern>, weight: Option<SpimValue> },
    Delay(SpimValue),
}

pub struct SpimPattern {
    pub kind: PatternKind,
    pub span: Span,
}

pub enum PatternKind {
    Any,
    Name(Name, Option<TypeExpr>),
    Tuple(Vec<SpimPattern>),
}

pub struct TypeExpr {
    pub kind: TypeExprKind,
    pub span: Span,
}

pub enum TypeExprKind {
    Name(Name),
    Variable(Name),
    Chan(Vec<TypeExpr>),
    Proc(Vec<TypeExpr>),
    List(Box<TypeExpr>),
    Tuple(Vec<TypeExpr>),
    Data(Vec<(Name, Vec<TypeExpr>)>),
}

/// Also the shape after a `case`.
pub struct SpimValue {
    pub kind: ValueKind,
    pub span: Span,
}

pub enum ValueKind {
    Int(i64),
    Float(f64),
    Bool(bool),
    Char(char),
    Text(Arc<str>),
    /// `[]`
    Empty,
    /// `_`
    Any,
    Name(Name),
    Construct(Name, Vec<SpimValue>),
    Tuple(Vec<SpimValue>),
    Prefix(PrefixOp, Box<SpimValue>),
    Infix(InfixOp, Box<[SpimValue; 2]>),
}

impl ValueKind {
    /// A tuple, or one value in brackets.
    pub fn bracketed(mut items: Vec<SpimValue>) -> Self {
        match &mut items[..] {
            [only] => std::mem::replace(&mut only.kind, Self::Any),
            _ => Self::Tuple(items),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PrefixOp {
    Minus,
    Show,
    IntOfFloat,
    FloatOfInt,
    Sqrt,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum InfixOp {
    Plus,
    Minus,
    Times,
    Equal,
    Unequal,
    AtMost,
    AtLeast,
    Less,
    Greater,
    Cons,
    Divide,
}

drop_at_any_depth! {
    SpimProcess => ProcessKind::Parallel(Vec::new()),
    SpimPattern => PatternKind::Any,
    TypeExpr => TypeExprKind::Tuple(Vec::new()),
    SpimValue => ValueKind::Any,
}
