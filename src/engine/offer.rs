//! What a component can do, and what each of its steps leads to.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::bag::{Bag, Item};
use super::channel::ChannelRef;
use super::compiler::Compiler;
use super::component::{Alternative, Closure, Component, First};
use super::intern::{Names, Numbering, Use, within};
use super::label::Label;
use super::moves::Move;
use super::template::{Delay, Part, Source, Template};
use crate::diagnostic::{Error, Result};
use crate::model::*;
use crate::pace::Pace;

/// All that is cached about a component.
pub struct Behaviour {
    pub offers: Box<[Offer]>,
    /// What one copy adds to each query that [`Watched`](super::observe::Watched) sums up by shares.
    pub shares: Box<[(usize, Value)]>,
}

/// The first half of a transition: what is done, before anyone says what comes of it.
#[derive(Clone)]
pub struct Step {
    pub kind: OfferKind,
    /// See [`Pace`]. It is above 0.
    pub weight: f64,
    /// The clocks that must have run out.
    pub guards: Names,
    /// The throughput counters that count it.
    pub marks: u64,
    /// The prefix, or one of those that meet.
    pub term: TermId,
}

#[derive(Clone)]
pub enum OfferKind {
    Action(Label),
    /// A timed action, or a plain delay if the label is `tau`.
    Timed(Label),
    Passive(Label),
    Immediate {
        priority: u32,
    },
    /// A general delay. `end` names its end if that has been drawn already.
    Timer {
        delay: Rc<Delay>,
        end: Option<u32>,
    },
    Send {
        channel: ChannelRef,
        payload: Rc<[Value]>,
    },
    Receive {
        channel: ChannelRef,
    },
    Match {
        id: MatchId,
        frame: Rc<Frame>,
        /// If its delay is an `immediate`.
        priority: Option<u32>,
    },
}

impl OfferKind {
    pub fn of_action(label: Label, pace: Pace) -> Self {
        match pace {
            Pace::Untimed => Self::Action(label),
            Pace::Active => Self::Timed(label),
            Pace::Passive => Self::Passive(label),
            Pace::Immediate(priority) => Self::Immediate { priority },
        }
    }

    /// If it has a label that operators can act on.
    #[inline]
    pub fn action(&self) -> Option<(&Label, Pace)> {
        match self {
            Self::Action(label) => Some((label, Pace::Untimed)),
            Self::Timed(label) => Some((label, Pace::Active)),
            Self::Passive(label) => Some((label, Pace::Passive)),
            _ => None,
        }
    }
}

pub fn frame_within(frame: &Frame, names: &[u32]) -> Frame {
    Frame(frame.0.iter().map(|value| within(value, names)).collect())
}

impl Step {
    /// The name of the timer that ends, if it has one.
    pub fn timer(&self) -> Option<u32> {
        if let OfferKind::Timer { end, .. } = self.kind { end } else { None }
    }

    /// This step of a shape, where the shape's numbers stand for `names`.
    pub fn within(&self, names: &[u32]) -> Self {
        if names.is_empty() {
            return self.clone();
        }
        let kind = match &self.kind {
            OfferKind::Action(label) => OfferKind::Action(label.within(names)),
            OfferKind::Timed(label) => OfferKind::Timed(label.within(names)),
            OfferKind::Passive(label) => OfferKind::Passive(label.within(names)),
            OfferKind::Immediate { .. } => self.kind.clone(),
            OfferKind::Timer { delay, end } => {
                OfferKind::Timer { delay: delay.clone(), end: end.map(|end| names[end as usize]) }
            }
            OfferKind::Send { channel, payload } => OfferKind::Send {
                channel: channel.within(names),
                payload: payload.iter().map(|it| within(it, names)).collect(),
            },
            OfferKind::Receive { channel } => OfferKind::Receive { channel: channel.within(names) },
            OfferKind::Match { id, frame, priority } => {
                OfferKind::Match { id: *id, frame: Rc::new(frame_within(frame, names)), priority: *priority }
            }
        };
        Self { kind, guards: self.guards.iter().map(|&clock| names[clock as usize]).collect(), ..*self }
    }
}

pub struct Offer {
    pub step: Step,
    /// Which alternative of the component it comes from.
    pub alternative: usize,
    /// Whether the component is a bare `replicate`, and so is still there after the step.
    pub stays: bool,
    /// The variables that the step gives values to: those of a receive, or those of a match that are used.
    pub binds: Rc<[Var]>,
    /// The datum that is its rate or weight. The step then has the weight 1.
    pub weight: Option<u32>,
    /// The payload of an action, as it is written. It is not in the label if it holds data.
    pub payload: Box<[Value]>,
    /// The variables of a prefix whose rate has a factor that follows the time. That factor is not in the weight.
    pub following: Option<Rc<Frame>>,
    next: Next,
    /// What follows, by the values received.
    continuations: RefCell<Continuations>,
}

enum Next {
    Prefix { closure: Use<Closure>, replica: Option<Use<Component>> },
    Compound(Rc<Bag>, Move),
}

/// What a prefix itself says about its offer.
struct Opening {
    kind: OfferKind,
    weight: Value,
    marks: u64,
    payload: Box<[Value]>,
}

impl Opening {
    fn new(kind: OfferKind, weight: Value, marks: u64) -> Self {
        Self { kind, weight, marks, payload: Box::default() }
    }
}

/// A rate or weight, which `what` names. A datum has been checked.
fn checked(value: &Value, what: &str, expr: &Expr) -> Result<Value> {
    if let Value::Datum(_) = value { Ok(value.clone()) } else { value.rate(what, expr.span).map(Value::Real) }
}

#[derive(Default)]
struct Continuations {
    first: Option<(Box<[Value]>, Rc<Template>)>,
    others: FxHashMap<Box<[Value]>, Rc<Template>>,
}

impl Offer {
    /// That of its action or its send.
    pub fn written_payload(&self) -> &[Value] {
        if let OfferKind::Send { payload, .. } = &self.step.kind { payload } else { &self.payload }
    }

    /// The bare `replicate` that this step leaves behind, if it is not the component itself.
    pub fn replica(&self) -> Option<&Use<Component>> {
        if let Next::Prefix { replica, .. } = &self.next { replica.as_ref() } else { None }
    }
}

impl Compiler<'_> {
    #[inline]
    pub fn behaviour(&mut self, component: &Use<Component>) -> Result<Rc<Behaviour>> {
        match component.shape.cached() {
            Some(behaviour) => Ok(behaviour),
            None => self.work_out(component),
        }
    }

    fn work_out(&mut self, component: &Use<Component>) -> Result<Rc<Behaviour>> {
        let shape = &component.shape;
        let mut offers = Vec::with_capacity(shape.key.alternatives.len());
        for (index, alternative) in shape.key.alternatives.iter().enumerate() {
            let start = offers.len();
            match &alternative.first {
                First::Prefix { closure, timer } => {
                    self.prefix_offers(component, index, closure, *timer, &mut offers)?
                }
                First::Compound(bag) => offers.extend(self.compound_offers(index, bag)?),
            }
            for offer in offers[start..].iter_mut().filter(|_| !alternative.guards.is_empty()) {
                let prefix = &self.model[offer.step.term];
                if matches!(&prefix.kind, TermKind::Prefix { prefix, .. } if !prefix.can_wait_for_a_clock()) {
                    return Err(Error::input("a delay or a `match` cannot be a first step under `when`")
                        .at(prefix.span)
                        .note("put an action or `tau` before it"));
                }
                offer.step.guards.extend_from_slice(&alternative.guards);
            }
        }
        let shares = self.shares(&shape.key)?;
        self.cached += 1 + offers.len();
        Ok(shape.remember(Behaviour { offers: offers.into(), shares }))
    }

    fn compound_offers(&mut self, alternative: usize, bag: &Bag) -> Result<Vec<Offer>> {
        let bag = Rc::new(bag.clone());
        let offer = |moved: Move| Offer {
            step: moved.step.clone(),
            alternative,
            stays: false,
            binds: moved.binds(),
            weight: None,
            payload: moved.payload(),
            following: None,
            next: Next::Compound(bag.clone(), moved),
            continuations: RefCell::default(),
        };
        let moves = self.moves(&bag)?;
        if let Some(prefix) = moves.iter().find_map(Move::following_prefix).filter(|_| self.keeps_timers) {
            return Err(Error::input("a rate that follows the time cannot run in parallel inside a choice")
                .at(self.model[prefix].span)
                .note("put `tau.` before the parallel composition, or write the choice out"));
        }
        Ok(moves.into_iter().map(offer).collect())
    }

    fn prefix_offers(
        &mut self,
        component: &Use<Component>,
        alternative: usize,
        closure: &Use<Closure>,
        timer: Option<u32>,
        offers: &mut Vec<Offer>,
    ) -> Result<()> {
        let shape = &component.shape;
        let term = closure.shape.origin.term;
        let TermKind::Prefix { prefix, next, replicated } = &self.model[term].kind else {
            unreachable!("an alternative starts with a prefix")
        };
        let mut frame = frame_within(&self.frame(&closure.shape), &closure.names);
        let operands: Result<Vec<Value>> = match &closure.shape.key.operands[..] {
            [] => prefix.operands().into_iter().map(|expr| self.model.eval(expr, &mut frame)).collect(),
            known => Ok(known.iter().map(|operand| within(operand, &closure.names)).collect()),
        };
        let (ranged, Opening { kind, weight, mut marks, payload }) = operands
            .and_then(|operands| {
                let opening = self.opening(prefix, &operands, &frame, timer)?;
                Ok((self.ranged_offers(term, prefix, &opening.kind, &operands)?, opening))
            })
            .map_err(|error| self.locate(error, term, &frame, shape.origin.as_ref()))?;
        let (mut weight, datum) =
            if let Value::Datum(number) = weight { (1.0, Some(number)) } else { (weight.real(), None) };
        if weight == 0.0 {
            return Ok(());
        } else if let Some(rigging) = &self.rigging {
            rigging.borrow_mut().step(term, &kind, &mut weight, &mut marks);
        }
        let binds: Rc<[Var]> = match prefix {
            Prefix::Receive { vars, .. } => vars.as_slice().into(),
            Prefix::Match(_) => {
                let bound = self.code.free(*next).iter().filter(|slot| !self.code.free(term).contains(slot));
                bound.map(|&slot| Var { slot, name: "".into() }).collect()
            }
            _ => Rc::default(),
        };
        let bare = [Alternative::prefix(closure.clone(), Names::new())];
        // A replica draws its general delay afresh, so it is a new component.
        let is_timed = matches!(kind, OfferKind::Timer { .. });
        let stays = *replicated && !is_timed && *shape.key.alternatives == bare && shape.key.tag.is_none();
        let replica = (*replicated && !stays).then(|| self.component(&bare, None, None));
        let following = prefix.rate().and_then(Expr::following).map(|_| Rc::new(frame));
        let offer = |kind| Offer {
            step: Step { kind, weight, guards: Names::new(), marks, term },
            alternative,
            stays,
            binds: binds.clone(),
            weight: datum,
            payload: payload.clone(),
            following: following.clone(),
            next: Next::Prefix { closure: closure.clone(), replica: replica.clone() },
            continuations: RefCell::default(),
        };
        match ranged {
            None => offers.push(offer(kind)),
            Some(kinds) => offers.extend(kinds.into_iter().map(offer)),
        }
        Ok(())
    }

    fn opening(&mut self, prefix: &Prefix, operands: &[Value], frame: &Frame, end: Option<u32>) -> Result<Opening> {
        const ONE: Value = Value::Real(1.0);
        Ok(match prefix {
            Prefix::Tau => Opening::new(OfferKind::Action(Label::TAU), ONE, self.marks(&Label::TAU)),
            Prefix::Action(_) => self.action(OfferKind::Action, operands, ONE),
            Prefix::Timed(_, rate) => {
                let (value, label) = operands.split_last().expect("the rate comes last");
                self.action(OfferKind::Timed, label, checked(value, "rate", rate)?)
            }
            Prefix::Passive(_, weight) => {
                let (value, label) = operands.split_last().expect("the weight comes last");
                self.action(OfferKind::Passive, label, checked(value, "weight", weight)?)
            }
            Prefix::Immediate { weight, priority: written } => {
                let weight = checked(&operands[0], "weight", weight)?;
                Opening::new(OfferKind::Immediate { priority: priority(&operands[1], written.span)? }, weight, 0)
            }
            Prefix::Delay(expr) => match operands {
                [Value::Datum(number), Value::Bool(true)] => {
                    let delay = Rc::new(Delay::from(Source::Datum(*number), expr.span));
                    Opening::new(OfferKind::Timer { delay, end }, ONE, 0)
                }
                [Value::Dist(dist)] => match dist.rate() {
                    Some(rate) => Opening::new(OfferKind::Timed(Label::TAU), Value::Real(rate), 0),
                    None => Opening::new(OfferKind::Timer { delay: self.delay(dist.clone(), expr.span), end }, ONE, 0),
                },
                _ => Opening::new(OfferKind::Timed(Label::TAU), checked(&operands[0], "rate", expr)?, 0),
            },
            Prefix::Send { weight, .. } | Prefix::Receive { weight, .. } => {
                let channel = self.channel(&operands[0]);
                let payload = &operands[1 + usize::from(weight.is_some())..];
                // On an instantaneous channel, the weight is a number of derivations.
                let weight = weight.as_ref().map_or(Ok(ONE), |weight| checked(&operands[1], "weight", weight))?;
                let weight = if channel.rate(self.model) == 0.0 { Value::Real(0.0) } else { weight };
                if let Prefix::Receive { .. } = prefix {
                    return Ok(Opening::new(OfferKind::Receive { channel }, weight, 0));
                }
                let marks = channel.declared().map_or(0, |id| self.marks_of(&Counter::Channel(id)));
                Opening::new(OfferKind::Send { channel, payload: payload.into() }, weight, marks)
            }
            Prefix::Match(id) => {
                let marks = self.model[*id].rule.map_or(0, |rule| self.marks_of(&Counter::Rule(rule)));
                let evaluate = |written: &Expr| match operands {
                    [known] => priority(known, written.span),
                    _ => priority(&self.model.eval(written, &mut frame.clone())?, written.span),
                };
                let priority = self.model[*id].priority.as_ref().map(evaluate).transpose()?;
                Opening::new(OfferKind::Match { id: *id, frame: Rc::new(frame.clone()), priority }, ONE, marks)
            }
        })
    }

    /// For an action and its payload.
    fn action(&mut self, kind: fn(Label) -> OfferKind, values: &[Value], weight: Value) -> Opening {
        let in_label = if values.iter().any(Value::has_data) { &[] } else { &values[1..] };
        let label = self.label_of(&values[0], in_label);
        Opening { marks: self.marks(&label), kind: kind(label), weight, payload: values[1..].into() }
    }

    /// What follows an offer of a component with these names, when its variables get the values `received`.
    /// The names that come back are the ones to give the template.
    #[inline]
    pub fn continuation(&mut self, offer: &Offer, names: &[u32], received: &[Value]) -> Result<(Rc<Template>, Names)> {
        let mut numbering = Numbering(Names::from_slice(names));
        if let Some((values, template)) = &offer.continuations.borrow().first
            && values.len() == received.len()
            && values.iter().zip(received).all(|(known, value)| numbering.gives(value, known))
        {
            return Ok((template.clone(), numbering.0));
        }
        // What has been numbered so far would get the same numbers again.
        let received: SmallVec<[Value; 4]> = received.iter().map(|value| numbering.value(value)).collect();
        let known = offer.continuations.borrow().others.get(&received[..]).cloned();
        let template = match known {
            Some(template) => template,
            None => self.new_continuation(offer, numbering.0.len(), &received)?,
        };
        Ok((template, numbering.0))
    }

    fn new_continuation(&mut self, offer: &Offer, names: usize, received: &[Value]) -> Result<Rc<Template>> {
        let parts = match &offer.next {
            Next::Compound(bag, moved) => self.after(bag, moved, received)?,
            Next::Prefix { closure, replica } => {
                let term = &self.model[closure.shape.origin.term];
                if received.len() != offer.binds.len() {
                    let sent = received.len();
                    let expected = offer.binds.len();
                    return Err(
                        Error::input(format!("this receives {expected} values, but {sent} were sent")).at(term.span)
                    );
                }
                let mut frame = frame_within(&self.frame(&closure.shape), &closure.names);
                offer.binds.iter().zip(received).for_each(|(var, value)| frame.set(var, value.clone()));
                let mut parts = self.unfold_next(term.kind.children()[0], frame, names)?;
                parts.extend(replica.iter().map(|replica| Part::Item(Item::Component(replica.clone()), 1)));
                parts.shrink_to_fit();
                parts
            }
        };
        let template = Rc::new(Template { parts });
        let continuations = &mut *offer.continuations.borrow_mut();
        match continuations.first {
            None => continuations.first = Some((received.into(), template.clone())),
            Some(_) => drop(continuations.others.insert(received.into(), template.clone())),
        }
        self.cached += 1;
        Ok(template)
    }
}
