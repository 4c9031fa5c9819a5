//! A PRISM model and its properties, as they are written.

use super::Fallible;
use crate::diagnostic::Span;
use crate::import::drop_at_any_depth;
use crate::syntax::{BinaryOp, ExprKind, Name};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum ModelKind {
    Ctmc,
    Dtmc,
    #[default]
    Mdp,
    Ma,
}

impl ModelKind {
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Dtmc | Self::Mdp)
    }

    pub fn has_choices(self) -> bool {
        matches!(self, Self::Mdp | Self::Ma)
    }
}

#[derive(Default)]
pub struct PrismModel {
    pub kind: ModelKind,
    /// The word for its kind, or else its first.
    pub heading: Span,
    pub constants: Vec<PrismConstant>,
    pub formulas: Vec<(Name, PrismExpr)>,
    pub labels: Vec<(Name, PrismExpr)>,
    pub globals: Vec<PrismVariable>,
    pub modules: Vec<PrismModule>,
    pub rewards: Vec<RewardStructure>,
    pub init: Option<PrismExpr>,
    pub system: Option<PrismSystem>,
    pub properties: Vec<PrismProperty>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PrismType {
    Bool,
    Int,
    Double,
}

pub struct PrismConstant {
    pub name: Name,
    pub ty: PrismType,
    pub value: Option<PrismExpr>,
    pub span: Span,
}

pub struct PrismVariable {
    pub name: Name,
    pub ty: PrismType,
    pub range: Option<[PrismExpr; 2]>,
    pub init: Option<PrismExpr>,
}

pub struct PrismModule {
    pub name: Name,
    pub form: ModuleForm,
    pub span: Span,
}

pub enum ModuleForm {
    Written(ModuleBody),
    Renamed { base: Name, pairs: Vec<[Name; 2]> },
}

#[derive(Default)]
pub struct ModuleBody {
    pub variables: Vec<PrismVariable>,
    pub commands: Vec<PrismCommand>,
}

pub struct PrismCommand {
    pub action: Option<Name>,
    /// Whether it starts with `<>`.
    pub is_markovian: bool,
    pub guard: PrismExpr,
    pub branches: Vec<PrismBranch>,
    pub span: Span,
}

pub struct PrismBranch {
    /// A rate or a probability.
    pub weight: Option<PrismExpr>,
    pub updates: Vec<PrismUpdate>,
    pub span: Span,
}

pub struct PrismUpdate {
    pub variable: Name,
    pub value: PrismExpr,
    pub span: Span,
}

pub struct RewardStructure {
    pub name: Option<Name>,
    pub items: Vec<RewardItem>,
}

pub struct RewardItem {
    pub earner: Earner,
    pub guard: PrismExpr,
    pub value: PrismExpr,
}

pub enum Earner {
    State,
    /// The commands with this action, or those with none.
    Transition(Option<Name>),
}

pub struct PrismSystem {
    pub kind: SystemKind,
    pub span: Span,
}

pub enum SystemKind {
    Module(Name),
    Parallel(Sharing, Box<[PrismSystem; 2]>),
    /// Each action with its new name, or none if it is hidden.
    Relabelled(Box<PrismSystem>, Vec<(Name, Option<Name>)>),
}

pub enum Sharing {
    Common,
    Listed(Vec<Name>),
}

pub struct PrismProperty {
    /// Its number, if it has none of its own.
    pub name: Name,
    /// Or why it is not read.
    pub value: Fallible<PrismExpr>,
}

pub struct PrismExpr {
    pub kind: PrismKind,
    pub span: Span,
    /// Whether it has nothing that only a property can.
    pub is_plain: bool,
}

pub enum PrismKind {
    Literal(ExprKind),
    Name(Name),
    Apply(PrismOperator, Vec<PrismExpr>),
    /// A label, or another property.
    Label(Name),
    Temporal(Box<Temporal>),
    Query(Box<PrismQuery>),
    /// `A [ … ]`
    ForAll(Box<PrismExpr>),
    /// `E [ … ]`
    Exists(Box<PrismExpr>),
    Filter(Box<PrismFilter>),
}

pub enum PrismOperator {
    Binary(BinaryOp),
    Implies,
    Iff,
    Not,
    Negate,
    If,
    Function(Name),
}

impl PrismExpr {
    pub fn new(kind: PrismKind, span: Span) -> Self {
        let is_plain = match &kind {
            PrismKind::Literal(_) | PrismKind::Name(_) => true,
            PrismKind::Apply(_, operands) => operands.iter().all(|operand| operand.is_plain),
            _ => false,
        };
        Self { kind, span, is_plain }
    }
}

pub struct Temporal {
    pub operator: TemporalOperator,
    /// Only a binary operator has one.
    pub left: Option<PrismExpr>,
    pub right: PrismExpr,
    pub bound: Option<TimeBound>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TemporalOperator {
    Next,
    Finally,
    Globally,
    Until,
    WeakUntil,
    Release,
}

pub enum TimeBound {
    /// The time is to stand in this relation to the value.
    Compared(BinaryOp, PrismExpr),
    Between([PrismExpr; 2]),
}

/// `P`, `S`, `R` or `T`.
pub struct PrismQuery {
    pub quantity: PrismQuantity,
    /// `minimum` or `maximum`.
    pub extreme: Option<&'static str>,
    /// There is none after `=?`.
    pub threshold: Option<(BinaryOp, PrismExpr)>,
}

pub enum PrismQuantity {
    Probability(PrismExpr),
    SteadyState(PrismExpr),
    Time(PrismExpr),
    /// Of the structure with this name or number, or else of the first.
    Reward(Option<PrismExpr>, RewardHorizon),
}

pub enum RewardHorizon {
    Path(PrismExpr),
    /// Without a bound, it is the total reward.
    Cumulative(Option<PrismExpr>),
    Instantaneous(PrismExpr),
    LongRun,
}

pub struct PrismFilter {
    pub operator: Name,
    pub value: PrismExpr,
    pub states: Option<PrismExpr>,
}

drop_at_any_depth! {
    PrismExpr => PrismKind::Literal(ExprKind::Tau),
    PrismSystem => SystemKind::Module(Name::new("", Span::default())),
}
