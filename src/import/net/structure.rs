//! A Petri net, whichever file it is from.

use indexmap::IndexMap;
use rustc_hash::FxHashMap;

use super::Fallible;
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::import::names::Namespace;
use crate::import::xml::Field;
use crate::limits;
use crate::syntax::{self, BinaryOp, Declaration, Expr, ExprKind, Name};

/// The function that gives the tokens in the place with a number, until the net is lowered.
const MARKING: &str = "#";

#[derive(Default)]
pub struct Net {
    pub span: Span,
    pub constants: Vec<Declaration>,
    pub places: Vec<NetPlace>,
    pub transitions: Vec<NetTransition>,
    /// The constants and variables. Those differ from the names of the places, which are observables.
    pub values: Namespace,
    pub warnings: Vec<Diagnostic>,
    nodes: FxHashMap<String, (NetNode, Span)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum NetNode {
    Place(usize),
    Transition(usize),
}

pub struct NetPlace {
    pub id: Name,
    pub marking: Expr,
    /// No firing may leave more tokens in it.
    pub capacity: Option<i64>,
}

pub struct NetTransition {
    pub id: Name,
    pub firing: Firing,
    pub guard: Option<Expr>,
    /// By place.
    pub arcs: IndexMap<usize, Arcs>,
}

pub enum Firing {
    Untimed,
    Exponential { rate: Expr, servers: Servers },
    Immediate { weight: Expr, priority: Expr },
    General(Expr),
}

pub enum Servers {
    Single,
    Several(Expr),
    Infinite,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ArcKind {
    Input,
    Output,
    Inhibitor,
}

/// The weights of all arcs between one transition and one place. Parallel ones have been added up.
#[derive(Default)]
pub struct Arcs {
    pub input: Option<Expr>,
    pub output: Option<Expr>,
    pub inhibitors: Vec<Expr>,
}

impl Net {
    pub fn new(span: Span) -> Self {
        Self { span, ..Self::default() }
    }

    pub fn has_rates(&self) -> bool {
        self.transitions.iter().any(|transition| !matches!(transition.firing, Firing::Untimed))
    }

    /// It is empty so far.
    pub fn add_place(&mut self, id: &Field) -> Fallible<()> {
        self.add_name(id, NetNode::Place(self.places.len()))?;
        self.values.reserve(&id.text);
        self.places.push(NetPlace { id: id.name(), marking: At(id.span).int(0), capacity: None });
        Ok(())
    }

    /// It is untimed so far.
    pub fn add_transition(&mut self, id: &Field) -> Fallible<()> {
        self.add_name(id, NetNode::Transition(self.transitions.len()))?;
        self.transitions.push(NetTransition {
            id: id.name(),
            firing: Firing::Untimed,
            guard: None,
            arcs: IndexMap::new(),
        });
        Ok(())
    }

    pub fn add_name(&mut self, id: &Field, node: NetNode) -> Fallible<()> {
        self.nodes.insert(id.text.clone(), (node, id.span)).map_or(Ok(()), |(_, first)| Err(named_twice(id, first)))
    }

    pub fn node(&self, id: &str) -> Option<NetNode> {
        self.nodes.get(id).map(|(node, _)| *node)
    }

    /// The node at one end of an arc.
    pub fn end(&self, id: &Field) -> Fallible<NetNode> {
        self.node(&id.text).ok_or_else(|| {
            let error =
                Diagnostic::error(format!("a dangling arc: there is no place or transition `{}`", id.text)).at(id.span);
            self.suggesting(error, &id.text)
        })
    }

    pub fn suggesting(&self, error: Diagnostic, id: &str) -> Diagnostic {
        let ids = self.places.iter().map(|it| &*it.id.text).chain(self.transitions.iter().map(|it| &*it.id.text));
        syntax::closest(id, ids).into_iter().fold(error, |error, other| error.note(format!("did you mean `{other}`?")))
    }

    /// The arc is written at `span`.
    pub fn add_arc(&mut self, kind: ArcKind, ends: [NetNode; 2], weight: Expr, span: Span) -> Fallible<()> {
        let (place, transition) = match (ends, kind) {
            ([NetNode::Place(place), NetNode::Transition(transition)], ArcKind::Input | ArcKind::Inhibitor)
            | ([NetNode::Transition(transition), NetNode::Place(place)], ArcKind::Output) => (place, transition),
            _ => {
                let fault = match (ends, kind) {
                    ([NetNode::Place(_), NetNode::Place(_)], _) => "this arc joins two places",
                    ([NetNode::Transition(_), NetNode::Transition(_)], _) => "this arc joins two transitions",
                    (_, ArcKind::Output) => "an output arc leads from a transition to a place",
                    _ => "an input or inhibitor arc leads from a place to a transition",
                };
                return Err(Diagnostic::error(fault).at(span));
            }
        };
        if literal(&weight) == Some(0) {
            let effect = if kind == ArcKind::Inhibitor { "its transition never fires" } else { "it does nothing" };
            self.warnings.push(Diagnostic::warning(format!("this arc has the weight 0, so {effect}")).at(weight.span));
            if kind != ArcKind::Inhibitor {
                return Ok(());
            }
        }
        let arcs = self.transitions[transition].arcs.entry(place).or_default();
        let total = match kind {
            ArcKind::Input => &mut arcs.input,
            ArcKind::Output => &mut arcs.output,
            ArcKind::Inhibitor => {
                arcs.inhibitors.push(weight);
                return Ok(());
            }
        };
        *total = Some(match total.take() {
            None => weight,
            Some(earlier) => match literal(&earlier).zip(literal(&weight)).and_then(|(a, b)| a.checked_add(b)) {
                Some(sum) => Expr::new(weight.span, ExprKind::Int(sum)),
                None => Expr::binary(BinaryOp::Add, earlier, weight),
            },
        });
        Ok(())
    }
}

impl Arcs {
    pub fn weights(&self) -> impl Iterator<Item = &Expr> {
        self.input.iter().chain(&self.output)
    }

    /// What a firing makes of so many `tokens`.
    pub fn after(&self, tokens: Expr) -> Expr {
        let at = At(tokens.span);
        let [taken, given] = [&self.input, &self.output].map(|weight| weight.as_ref().map_or(Some(0), literal));
        match taken.zip(given).map(|(taken, given)| given - taken) {
            Some(0) => tokens,
            Some(change) => {
                let op = if change > 0 { BinaryOp::Add } else { BinaryOp::Sub };
                Expr::binary(op, tokens, at.expr(ExprKind::Int(change.abs())))
            }
            None => {
                let left = self
                    .input
                    .iter()
                    .fold(tokens, |tokens, weight| Expr::binary(BinaryOp::Sub, tokens, weight.clone()));
                self.output.iter().fold(left, |tokens, weight| Expr::binary(BinaryOp::Add, tokens, weight.clone()))
            }
        }
    }

    /// That there are enough `tokens` for the input.
    pub fn supply(&self, tokens: &Expr) -> Option<Expr> {
        self.input.as_ref().map(|weight| Expr::binary(BinaryOp::Ge, tokens.clone(), weight.clone()))
    }

    /// That there are not too many, for the inhibitors and for the capacity of the `place`.
    pub fn limits(&self, tokens: &Expr, place: &NetPlace) -> Vec<Expr> {
        let at = At(tokens.span);
        let below = |weight: &Expr| match literal(weight) {
            Some(1) => Expr::binary(BinaryOp::Eq, tokens.clone(), at.int(0)),
            _ => Expr::binary(BinaryOp::Lt, tokens.clone(), weight.clone()),
        };
        let fits = |capacity| Expr::binary(BinaryOp::Le, self.after(tokens.clone()), at.expr(ExprKind::Int(capacity)));
        self.inhibitors.iter().map(below).chain(place.capacity.filter(|_| self.output.is_some()).map(fits)).collect()
    }
}

pub fn named_twice(id: &Field, first: Span) -> Diagnostic {
    Diagnostic::error(format!("two things are called `{}`", id.text)).at(id.span).label(first, "this is the first")
}

pub fn literal(expr: &Expr) -> Option<i64> {
    if let ExprKind::Int(value) = expr.kind { Some(value) } else { None }
}

/// The number of tokens in a place.
pub fn marking(place: usize, span: Span) -> Expr {
    At(span).call(MARKING, vec![At(span).int(place)])
}

/// An expression of a net, with what `tokens` gives for each place that it reads.
pub fn with_markings(expr: &Expr, tokens: &mut dyn FnMut(usize, At) -> Expr) -> Expr {
    let mut part = |part: &Expr| limits::deeper(|| with_markings(part, tokens));
    let kind = match &expr.kind {
        ExprKind::Call(name, args) if &*name.text == MARKING => {
            return tokens(literal(&args[0]).unwrap_or(0) as usize, At(expr.span));
        }
        ExprKind::Call(name, args) => ExprKind::Call(name.clone(), args.iter().map(part).collect()),
        ExprKind::Not(inner) => ExprKind::Not(Box::new(part(inner))),
        ExprKind::Negate(inner) => ExprKind::Negate(Box::new(part(inner))),
        ExprKind::Binary(op, sides) => ExprKind::Binary(*op, Box::new(sides.each_ref().map(part))),
        ExprKind::If(parts) => ExprKind::If(Box::new(parts.each_ref().map(part))),
        leaf => leaf.clone(),
    };
    Expr::new(expr.span, kind)
}

pub fn places_read(expr: &Expr) -> Vec<usize> {
    let mut places = Vec::new();
    with_markings(expr, &mut |place, at| {
        places.push(place);
        at.int(0)
    });
    places
}
