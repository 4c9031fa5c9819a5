//! Templates: what a term unfolds to, up to the points where fresh names and chance come in.

use std::rc::Rc;
use std::sync::Arc;

use super::bag::Item;
use super::component::{Alternative, Call, Closure, Setting};
use super::intern::{Names, Use};
use super::label::Operator;
use super::residual::ResidualCode;
use crate::diagnostic::Span;
use crate::model::{BinderId, Dist, FactTypeId, Frame, List, Name, Sampler, TermId, Value, Var};

/// A little program that adds things to a state; [`spawn`](super::spawn::spawn) runs it.
///
/// It is given some private names, which it numbers from 0, and goes on counting for those that it makes.
pub struct Template {
    pub parts: Vec<Part>,
}

pub enum Part {
    Item(Item, u64),
    Node(Use<Operator>, Vec<Vec<Part>>),
    Fact(Box<FactPart>),
    /// Makes the name with this number, for the parts that follow.
    Fresh(u32, Birth),
    Copies(u64, Vec<Part>, Span),
    /// The branches are unfolded when they are taken. Their probabilities are positive and add up to 1.
    Prob(Vec<f64>, Vec<Use<Closure>>),
    /// The same, with weights of which some are data.
    Weighted(Vec<Value>, Vec<Use<Closure>>),
    Sparse(Box<SparseProb>),
    /// The closure of a `let ~`, or else that of its body, where the value is the datum with this number.
    Draw(Use<Closure>, Rc<Delay>, Option<u32>),
    /// A token or a call that goes to this entry of the flat form.
    Return(u32),
    /// The only part of a template that computes with data.
    Residual(Rc<ResidualCode>),
    /// A choice that becomes a component once its pending alternatives have been spawned.
    Choice(Box<OpenChoice>),
    Include(Rc<Template>, Names),
}

/// A `par` of one `prob` that can come to `0`. Only the members that take another branch cost anything.
pub struct SparseProb {
    pub var: Var,
    pub members: List,
    pub frame: Frame,
    pub setting: Setting,
    pub probabilities: Vec<f64>,
    pub branches: Vec<TermId>,
}

pub struct FactPart {
    pub kind: FactTypeId,
    pub args: Vec<Value>,
    pub span: Span,
}

/// What a fresh name starts its life as.
pub enum Birth {
    /// A channel or an action.
    Plain(BinderId),
    Clock(BinderId, Rc<Delay>),
    /// The end of a general delay in a compound alternative. It is drawn at once, but is no event itself.
    Timer(Rc<Delay>),
    Node(BinderId, FactTypeId, Vec<Value>),
}

/// A node's name as a value.
pub fn node_name(id: u32, binder: BinderId) -> Name {
    Name { id, binder, watched: false, rate: 0.0 }
}

/// A distribution that is ready to be drawn from, and where it is written.
pub struct Delay {
    pub dist: Arc<Dist>,
    pub sampler: Sampler,
    pub span: Span,
    pub source: Source,
}

/// What gives the time of a [`Delay`]. Its distribution only stands in for any but the first.
#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    Own,
    /// This datum is the distribution or rate to draw from.
    Datum(u32),
    Now,
    /// What is left of the clock with this name.
    Remaining(u32),
}

impl Delay {
    /// For a distribution, or a rate that has been checked.
    pub fn of(value: &Value, span: Span) -> Self {
        let dist = if let Value::Dist(dist) = value { dist.clone() } else { Arc::new(Dist::exponential(value.real())) };
        Self { sampler: Sampler::new(&dist), dist, span, source: Source::Own }
    }

    pub fn from(source: Source, span: Span) -> Self {
        Self { source, ..Self::of(&Value::Real(1.0), span) }
    }
}

pub struct OpenChoice {
    pub branches: Vec<Branch>,
    /// The tag of the component.
    pub tag: Option<Rc<Call>>,
    /// Whether it is only a `when`, so that the tag of its body counts.
    pub only_when: bool,
    pub call: Option<Rc<Call>>,
    pub span: Span,
}

pub enum Branch {
    Ready(Alternative),
    /// Under these guards, whatever the parts spawn.
    Pending(Names, Vec<Part>),
}

impl Part {
    /// Whether copies of it must be spawned one by one, since each gets something of its own.
    pub fn is_individual(&self) -> bool {
        matches!(self, Part::Node(..) | Part::Fresh(..) | Part::Draw(..) | Part::Choice(_) | Part::Sparse(_))
    }
}

impl Template {
    /// Whether it does nothing but add components.
    pub fn is_plain(&self) -> bool {
        self.parts.iter().all(|part| matches!(part, Part::Item(Item::Component(_), _)))
    }
}
