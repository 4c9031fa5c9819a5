//! The syntax tree: a model as it was written, with no name resolved.
//!
//! Rows of prefixes, alternatives and components are flat, so their length costs no stack. Other nesting is not
//! limited here: terms and expressions grow the stack when they are cloned, printed or dropped.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::diagnostic::Span;
use crate::formula::Modality;
use crate::limits::deeper;

#[derive(Clone, Debug)]
pub struct Name {
    pub text: Arc<str>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Declaration {
    pub kind: DeclarationKind,
    pub span: Span,
    /// Printed above it. The parser keeps no comments.
    pub comment: Option<String>,
}

#[derive(Clone, Debug)]
pub enum DeclarationKind {
    Import(Name),
    Const {
        name: Name,
        ty: Option<Type>,
        value: Expr,
    },
    Function {
        name: Name,
        params: Vec<Param>,
        result: Type,
        body: Expr,
    },
    Process {
        name: Name,
        params: Vec<Param>,
        body: Term,
        /// Whether its parameters are state variables, whose types may be ranges.
        is_module: bool,
    },
    Rule {
        name: Name,
        params: Vec<Param>,
        prefix: Box<Match>,
        body: Term,
    },
    Channel {
        name: Name,
        payload: Vec<Type>,
        rate: Option<Expr>,
    },
    Token {
        name: Name,
        attributes: Vec<Param>,
    },
    Node {
        name: Name,
        attributes: Vec<Param>,
    },
    Edge {
        name: Name,
        from: Name,
        directed: bool,
        to: Name,
        attributes: Vec<Param>,
    },
    Pattern {
        name: Name,
        params: Vec<Param>,
        alternatives: Vec<Pattern>,
    },
    /// Another name for a type, or constructors with the types of their fields.
    Type {
        name: Name,
        alternatives: Vec<Type>,
    },
    System(Term),
    /// The name of an observable or a measure can be any text.
    Observe {
        name: Name,
        value: Expr,
    },
    Measure {
        name: Name,
        value: Expr,
    },
    Horizon(Expr),
    Samples(Expr),
    DiscreteTime,
    Assert {
        expected: bool,
        /// The words before the claim, such as `refines`.
        qualifiers: Vec<Name>,
        claim: Name,
        terms: Vec<Term>,
        /// What follows the terms of `holds`.
        formula: Option<WrittenFormula>,
    },
}

#[derive(Clone, Debug)]
pub struct WrittenFormula {
    pub whole: Expr,
    /// Those that have names, after `where`.
    pub parts: Vec<(Name, Expr)>,
}

/// A type has the form of an expression: a name (`int`), a call (`list(int)`) or a tuple. It must, since only the
/// checker can tell `new x: chan(int)` from `new s: Sensor(energy)`.
pub type Type = Expr;

#[derive(Clone, Debug)]
pub struct Param {
    pub name: Name,
    pub ty: Type,
}

#[derive(Debug)]
pub struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum TermKind {
    Nil,
    /// Of a definition, a `rec` or a variable, or a fact.
    Call(Name, Vec<Expr>),
    /// Each step applies to all that follows it. [`Term::after`] adds one.
    Chain(VecDeque<Step>, Box<Term>),
    /// Two or more alternatives.
    Choice(Vec<Term>),
    /// From left to right, each component joins all those before it, and shares the listed actions with them.
    Parallel(Box<Term>, Vec<(SyncList, Term)>),
    If(Expr, Box<[Term; 2]>),
    Prob(Vec<(Expr, Term)>),
    /// An arm's shape is an expression with new variables and `_` in it. `[x] ++ rest` takes a list apart.
    Case(Expr, Vec<(Expr, Term)>),
}

/// The actions that need both sides of a parallel operator. That of `|` has none.
#[derive(Clone, Debug, Default)]
pub struct SyncList {
    pub kind: SyncKind,
    pub actions: Vec<Action>,
}

/// At what rate two timed actions meet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum SyncKind {
    /// `|[…]|`: at the product of their rates.
    #[default]
    Product,
    /// `|<…>|`: at their shares of the slower side's apparent rate, as in PEPA.
    Cooperation,
}

impl SyncKind {
    /// What stands before the list, and after it.
    pub fn brackets(self) -> [&'static str; 2] {
        match self {
            Self::Product => ["|[", "]|"],
            Self::Cooperation => ["|<", ">|"],
        }
    }
}

/// An operator with one process after it.
#[derive(Clone, Debug)]
pub struct Step {
    pub kind: StepKind,
    /// In a chain it covers that process too.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum StepKind {
    Prefix {
        prefix: Prefix,
        replicated: bool,
    },
    Guard(Expr),
    Copies(Expr),
    When(Vec<Expr>),
    Hide(Vec<Action>),
    Rename(Vec<(Action, Action)>),
    New(Vec<Fresh>),
    Sum(Name, Expr),
    Par(SyncList, Name, Expr),
    Let(Name, Expr),
    /// `let x ~ D in`
    Draw(Name, Expr),
    Set(Name, Expr),
    Rec(Name),
}

/// A channel, like a clock of `when`, is a name or an element of a named list. It can also be a name with an index.
#[derive(Clone, Debug)]
pub enum Prefix {
    Action(Action),
    Delay(Expr),
    Timed(Action, Expr),
    Send { channel: Expr, payload: Vec<Expr>, weight: Option<Expr> },
    Receive { channel: Expr, vars: Vec<Received>, weight: Option<Expr> },
    Match(Box<Match>),
}

/// A variable of a receive: `n`, or `n in 0..3`.
#[derive(Clone, Debug)]
pub struct Received {
    pub name: Name,
    pub range: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Action {
    /// Any text. The internal action is `tau`.
    pub name: Name,
    /// A quoted action never refers to a variable.
    pub quoted: bool,
    pub payload: Vec<Expr>,
    pub span: Span,
}

/// One binder of a `new`.
#[derive(Clone, Debug)]
pub struct Fresh {
    pub name: Name,
    /// For a node, its type applied to its attributes.
    pub ty: Option<Type>,
    pub rate: Option<Expr>,
}

#[derive(Clone, Debug)]
pub struct Match {
    pub pattern: Pattern,
    pub timing: Timing,
}

#[derive(Clone, Debug)]
pub enum Timing {
    Immediate,
    Each(Expr),
    Shared(Expr),
}

#[derive(Clone, Debug)]
pub struct Pattern {
    /// Those that are kept come first.
    pub atoms: Vec<Atom>,
    pub condition: Option<Expr>,
    /// These have no `unless` of their own.
    pub unless: Vec<Pattern>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Atom {
    pub name: Name,
    pub closure: bool,
    /// `None` for the bare name.
    pub args: Option<Vec<Expr>>,
    pub take: bool,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ExprKind {
    Int(i64),
    Real(f64),
    Bool(bool),
    Text(Arc<str>),
    Tau,
    /// `_` is a name too.
    Name(Name),
    /// Also a query of plain atoms, such as `count(A, B(x))`, as `count` is no keyword.
    Call(Name, Vec<Expr>),
    Query(Box<Query>),
    List(Vec<Expr>),
    /// Two or more fields.
    Tuple(Vec<Expr>),
    Range(Box<[Expr; 2]>),
    Not(Box<Expr>),
    Modal(Modality, Box<Expr>),
    Negate(Box<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
}

/// `name(pattern)`, or `name(value for pattern)`.
#[derive(Clone, Debug)]
pub struct Query {
    pub name: Name,
    pub value: Option<Expr>,
    pub pattern: Pattern,
}

macro_rules! nest_without_limit {
    ($node:ident, $leaf:expr) => {
        impl Clone for $node {
            fn clone(&self) -> Self {
                deeper(|| Self { kind: self.kind.clone(), span: self.span })
            }
        }

        impl Drop for $node {
            fn drop(&mut self) {
                deeper(|| self.kind = $leaf);
            }
        }
    };
}

nest_without_limit!(Term, TermKind::Nil);
nest_without_limit!(Expr, ExprKind::Tau);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Or,
    And,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    /// Also shifts a distribution.
    Add,
    Sub,
    Concat,
    /// Also scales a distribution.
    Mul,
    Div,
    Rem,
    /// An `int` when both sides are; a negative exponent is then an error.
    Pow,
    Index,
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Eq | Self::Ne | Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }
}
