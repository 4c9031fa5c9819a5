//! A SPiM program as it was written.

use std::sync::Arc;

use crate::diagnostic::Span;
use crate::import::drop_at_any_depth;
use crate::syntax::Name;

/// A declaration or a directive.
pub struct Item {
    pub kind: ItemKind,
    pub span: Span,
}

pub enum ItemKind {
    New { name: Name, rate: Option<Value>, ty: Type },
    Type { name: Name, ty: Type },
    Val { pattern: Pattern, value: Value },
    Run(Process),
    Let(Vec<Definition>),
    Sample { time: Value, rows: Option<Value> },
    Plot(Vec<Point>),
    Directive(Name),
}

impl Item {
    pub fn run(process: Process) -> Self {
        Self { span: process.span, kind: ItemKind::Run(process) }
    }
}

pub struct Definition {
    pub name: Name,
    pub params: Vec<Pattern>,
    pub body: Process,
}

pub struct Point {
    pub subject: Plotted,
    pub label: Option<Name>,
    pub span: Span,
}

pub enum Plotted {
    Action(Action),
    Instance(Name, Vec<Value>),
}

pub struct Process {
    pub kind: ProcessKind,
    pub span: Span,
}

pub enum ProcessKind {
    /// `()` has no components, and `(P)` has one.
    Parallel(Vec<Process>),
    Choice(Vec<Guarded>),
    Replicate(Box<Guarded>),
    /// `A(); P` does not wait for `A`.
    Call {
        name: Name,
        args: Vec<Value>,
        beside: Option<Box<Process>>,
    },
    Copies(Value, Box<Process>),
    If(Value, Box<Process>, Option<Box<Process>>),
    Match(Value, Vec<(Value, Process)>),
    Block(Vec<Item>),
}

pub struct Guarded {
    pub action: Action,
    pub next: Option<Process>,
}

pub struct Action {
    pub kind: ActionKind,
    pub span: Span,
}

pub enum ActionKind {
    Send { channel: Name, payload: Vec<Value>, weight: Option<Value> },
    Receive { channel: Name, patterns: Vec<Pattern>, weight: Option<Value> },
    Delay(Value),
}

pub struct Pattern {
    pub kind: PatternKind,
    pub span: Span,
}

pub enum PatternKind {
    Any,
    Name(Name, Option<Type>),
    Tuple(Vec<Pattern>),
}

pub struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

pub enum TypeKind {
    Name(Name),
    Variable(Name),
    Chan(Vec<Type>),
    Proc(Vec<Type>),
    List(Box<Type>),
    Tuple(Vec<Type>),
    Data(Vec<(Name, Vec<Type>)>),
}

/// Also the shape after a `case`.
pub struct Value {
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
    Construct(Name, Vec<Value>),
    Tuple(Vec<Value>),
    Prefix(Prefix, Box<Value>),
    Infix(Infix, Box<[Value; 2]>),
}

impl ValueKind {
    /// A tuple, or one value in brackets.
    pub fn bracketed(mut items: Vec<Value>) -> Self {
        match &mut items[..] {
            [only] => std::mem::replace(&mut only.kind, Self::Any),
            _ => Self::Tuple(items),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Prefix {
    Minus,
    Show,
    IntOfFloat,
    FloatOfInt,
    Sqrt,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Infix {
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
    Process => ProcessKind::Parallel(Vec::new()),
    Pattern => PatternKind::Any,
    Type => TypeKind::Tuple(Vec::new()),
    Value => ValueKind::Any,
}
