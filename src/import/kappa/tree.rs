//! A Kappa model as it was written.

use crate::diagnostic::Span;
use crate::import::drop_at_any_depth;
use crate::syntax::{BinaryOp, Name};

pub enum Statement {
    Agent(Agent),
    Token(Name),
    Variable {
        name: Name,
        value: Expr,
        observed: bool,
    },
    /// With the name of its column.
    Plot(Name, Expr),
    Init(Expr, Vec<Agent>),
    InitTokens(Expr, Vec<Name>),
    Rule(Rule),
    Intervention(Intervention),
    Setting(Name, Vec<Name>),
}

pub struct Agent {
    pub name: Name,
    pub sites: Vec<Site>,
    pub fate: Fate,
    pub span: Span,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Kept,
    Created,
    Erased,
    /// The placeholder `.`.
    Absent,
}

/// Only a signature lists more than one link or state. The state `#` is any.
pub struct Site {
    pub name: Name,
    pub links: Vec<Link>,
    pub new_link: Option<Link>,
    pub states: Vec<Name>,
    pub new_state: Option<Name>,
}

pub enum Link {
    Free,
    Bond(u64),
    Bound,
    Any,
    /// A site, and its agent.
    To(Name, Name),
}

pub struct Rule {
    pub label: Option<Name>,
    pub change: Change,
    pub rates: Vec<Rate>,
    pub span: Span,
}

pub struct Rate {
    pub value: Expr,
    /// Where a second rate is given, for agents that are connected already.
    pub connected: Option<Span>,
}

pub enum Change {
    Edit(Side),
    Arrow { left: Side, arrow: Span, reversible: bool, right: Side },
}

#[derive(Default)]
pub struct Side {
    pub agents: Vec<Agent>,
    pub tokens: Vec<(Expr, Name)>,
}

pub struct Intervention {
    pub span: Span,
    pub alarm: Option<Expr>,
    pub condition: Option<Expr>,
    pub effects: Vec<Effect>,
    pub repeat: Option<Expr>,
}

pub enum Effect {
    /// So many times. `$ADD` and `$DEL` are short for this.
    Apply(Expr, Change),
    Update(Name, Expr),
    SetToken(Name, Expr),
    /// With the name of a snapshot, if there is one.
    Stop(Span, Option<Span>),
    Output(Name),
}

pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub enum ExprKind {
    Int(i64),
    Real(f64),
    Variable(Name),
    Token(Name),
    Count(Vec<Agent>),
    /// A word in square brackets, such as `T` or `max`, or the sign `-`.
    Primitive(Name, Vec<Expr>),
    Binary(BinaryOp, Box<[Expr; 2]>),
    If(Box<[Expr; 3]>),
}

impl Site {
    pub fn new(
        name: Name,
        links: Option<(Vec<Link>, Option<Link>)>,
        states: Option<(Vec<Name>, Option<Name>)>,
    ) -> Self {
        let ((links, new_link), (states, new_state)) = (links.unwrap_or_default(), states.unwrap_or_default());
        Self { name, links, new_link, states, new_state }
    }
}

impl Rule {
    pub fn labelled(label: Name, rule: Self) -> Self {
        Self { span: label.span.to(rule.span), label: Some(label), ..rule }
    }
}

impl Change {
    pub fn arrow(left: Option<Side>, arrow: Span, reversible: bool, right: Option<Side>) -> Self {
        Self::Arrow { left: left.unwrap_or_default(), arrow, reversible, right: right.unwrap_or_default() }
    }

    pub fn all(fate: Fate, mut agents: Vec<Agent>) -> Self {
        agents.iter_mut().filter(|agent| agent.fate != Fate::Absent).for_each(|agent| agent.fate = fate);
        Self::Edit(Side { agents, tokens: Vec::new() })
    }

    pub fn sides(&self) -> Vec<&Side> {
        match self {
            Self::Edit(side) => vec![side],
            Self::Arrow { left, right, .. } => vec![left, right],
        }
    }
}

impl Intervention {
    pub fn only_writes(&self) -> bool {
        self.effects.iter().all(|effect| matches!(effect, Effect::Output(_)))
    }
}

impl Statement {
    pub fn sides(&self) -> Vec<&Side> {
        match self {
            Self::Rule(rule) => rule.change.sides(),
            Self::Intervention(intervention) => (intervention.effects.iter())
                .flat_map(|effect| if let Effect::Apply(_, change) = effect { change.sides() } else { Vec::new() })
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The lists of agents that it makes or changes.
    pub fn subjects(&self) -> Vec<&[Agent]> {
        match self {
            Self::Init(_, agents) => vec![agents],
            _ => self.sides().into_iter().map(|side| &side.agents[..]).collect(),
        }
    }

    /// Those, and the lists that it counts.
    pub fn mixtures(&self) -> Vec<&[Agent]> {
        let (sides, mut mixtures) = (self.sides(), self.subjects());
        let mut open: Vec<&Expr> = sides.iter().flat_map(|side| &side.tokens).map(|token| &token.0).collect();
        match self {
            Self::Variable { value, .. } | Self::Plot(_, value) | Self::Init(value, _) | Self::InitTokens(value, _) => {
                open.push(value)
            }
            Self::Rule(rule) => open.extend(rule.rates.iter().map(|rate| &rate.value)),
            Self::Intervention(intervention) => {
                open.extend(intervention.condition.iter().chain(&intervention.repeat));
                open.extend(intervention.effects.iter().filter_map(|effect| match effect {
                    Effect::Apply(value, _) | Effect::Update(_, value) | Effect::SetToken(_, value) => Some(value),
                    Effect::Stop(..) | Effect::Output(_) => None,
                }));
            }
            Self::Agent(_) | Self::Token(_) | Self::Setting(..) => {}
        }
        while let Some(expr) = open.pop() {
            open.extend(expr.operands());
            if let ExprKind::Count(agents) = &expr.kind {
                mixtures.push(agents);
            }
        }
        mixtures
    }
}

impl Expr {
    pub fn spanning(mut self, span: Span) -> Self {
        self.span = span;
        self
    }

    pub fn binary(op: BinaryOp, left: Expr, right: Expr) -> Self {
        Self { span: left.span.to(right.span), kind: ExprKind::Binary(op, Box::new([left, right])) }
    }

    pub fn choice(condition: Expr, yes: Expr, no: Expr) -> Self {
        Self { span: condition.span.to(no.span), kind: ExprKind::If(Box::new([condition, yes, no])) }
    }

    pub fn primitive(name: Name, operands: Vec<Expr>) -> Self {
        let span = operands.last().map_or(name.span, |last| name.span.to(last.span));
        Self { span, kind: ExprKind::Primitive(name, operands) }
    }

    pub fn is_primitive(&self, word: &str) -> bool {
        matches!(&self.kind, ExprKind::Primitive(name, _) if *name.text == *word)
    }

    /// Its value, if it is a finite number as written.
    pub fn literal(&self) -> Option<f64> {
        match self.kind {
            ExprKind::Int(value) => Some(value as f64),
            ExprKind::Real(value) => value.is_finite().then_some(value),
            _ => None,
        }
    }

    pub fn is_infinity(&self) -> bool {
        matches!(self.kind, ExprKind::Real(f64::INFINITY))
    }

    pub fn operands(&self) -> &[Expr] {
        match &self.kind {
            ExprKind::Primitive(_, operands) => operands,
            ExprKind::Binary(_, sides) => &sides[..],
            ExprKind::If(parts) => &parts[..],
            _ => &[],
        }
    }
}

drop_at_any_depth! {
    Expr => ExprKind::Int(0),
}
