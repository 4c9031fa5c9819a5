//! Actions and the labels of steps.

use std::sync::Arc;

use crate::diagnostic::Result;
use crate::model::{ActionExpr, Dist, Frame, Model, Name, Value};
use crate::pace::Precedence;

/// An action with its payload. Both are held as they print, so that `"a(1)"` is `a(1)`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Action {
    /// A [`Value::Action`] or a private name.
    pub name: Value,
    /// With its brackets, or empty.
    pub payload: String,
}

impl Action {
    pub fn evaluate(model: &Model, action: &ActionExpr, frame: &mut Frame) -> Result<Self> {
        let name = model.eval(&action.action, frame)?;
        let payload = model.show_applied("", &model.eval_all(&action.payload, frame)?);
        let Value::Action(text) = &name else { return Ok(Self { name, payload }) };
        let text = format!("{text}{payload}");
        let bracket = text.find('(').filter(|&at| at > 0 && text.ends_with(')'));
        let (head, payload) = text.split_at(bracket.unwrap_or(text.len()));
        Ok(Self { name: Value::Action(head.into()), payload: payload.to_owned() })
    }

    pub fn tau() -> Self {
        Self { name: Value::Action("tau".into()), payload: String::new() }
    }

    pub fn is_tau(&self) -> bool {
        matches!(&self.name, Value::Action(text) if &**text == "tau")
    }

    pub fn is_private(&self) -> bool {
        matches!(self.name, Value::Name(_))
    }

    /// Whether this entry of a list of actions stands for `other`.
    pub fn covers(&self, other: &Action) -> bool {
        self.name == other.name && (self.payload.is_empty() || self.payload == other.payload)
    }

    /// This action under the first pair that covers it.
    pub fn renamed(&self, pairs: &[(Action, Action)]) -> Action {
        match pairs.iter().find(|(from, _)| from.covers(self)) {
            Some((from, to)) if from.payload.is_empty() && to.payload.is_empty() => {
                Action { name: to.name.clone(), payload: self.payload.clone() }
            }
            Some((_, to)) => to.clone(),
            None => self.clone(),
        }
    }

    pub(super) fn map_names(&self, new: &mut impl FnMut(Name) -> Name) -> Action {
        Action { name: self.name.rename(new), payload: self.payload.clone() }
    }
}

/// What a step does.
#[derive(Clone, Debug, PartialEq)]
pub enum Label {
    Tau,
    Action(Action),
    Delay(f64),
    Timed(Action, f64),
    /// With a weight in place of its rate. Once it is hidden, its action is `tau`.
    Passive(Action, f64),
    Immediate {
        weight: f64,
        priority: u32,
    },
    Send {
        channel: Value,
        payload: Vec<Value>,
        weight: f64,
    },
    /// Whatever is sent, as long as it is in the ranges, which are given by the places of their variables.
    Receive {
        channel: Value,
        ranges: Vec<(usize, Value)>,
        weight: f64,
    },
    /// A bound output: a send that takes the `new` names out of their scope.
    Output {
        channel: Value,
        payload: Vec<Value>,
        new: Vec<Value>,
    },
    /// A receive of these values from the environment.
    Input {
        channel: Value,
        payload: Vec<Value>,
    },
    /// The end of a delay that is not exponential.
    General(Arc<Dist>),
    /// A clock runs out.
    Expiry(Name),
}

impl Label {
    /// The end of a delay with this distribution, unless it never ends.
    pub(super) fn after(dist: &Arc<Dist>) -> Option<Label> {
        match dist.rate() {
            Some(rate) => (rate > 0.0).then_some(Label::Delay(rate)),
            None => Some(Label::General(dist.clone())),
        }
    }

    pub fn action(&self) -> Option<&Action> {
        match self {
            Label::Action(action) | Label::Timed(action, _) => Some(action),
            Label::Passive(action, _) if !action.is_tau() => Some(action),
            _ => None,
        }
    }

    pub fn rate(&self) -> Option<f64> {
        match self {
            Label::Delay(rate) | Label::Timed(_, rate) => Some(*rate),
            _ => None,
        }
    }

    /// Its rate, or the weight that it has in place of one.
    pub fn weight(&self) -> Option<f64> {
        if let Label::Passive(_, weight) | Label::Immediate { weight, .. } = self { Some(*weight) } else { self.rate() }
    }

    pub fn precedence(&self, closed: bool) -> Precedence {
        match self {
            Label::Immediate { priority, .. } => Precedence::of(Some(*priority)),
            _ if *self == Label::Tau || closed && self.is_immediate() => Precedence::URGENT,
            _ => Precedence::PATIENT,
        }
    }

    pub fn channel(&self) -> Option<&Value> {
        match self {
            Label::Send { channel, .. } | Label::Receive { channel, .. } => Some(channel),
            Label::Output { channel, .. } | Label::Input { channel, .. } => Some(channel),
            _ => None,
        }
    }

    /// The values that are sent or have arrived.
    pub fn payload(&self) -> &[Value] {
        match self {
            Label::Send { payload, .. } | Label::Output { payload, .. } | Label::Input { payload, .. } => payload,
            _ => &[],
        }
    }

    /// Whether this is a receive that takes these values.
    pub fn accepts(&self, payload: &[Value]) -> bool {
        let is_in = |(place, range): &(usize, Value)| range.items().iter().any(|value| value.equals(&payload[*place]));
        matches!(self, Label::Receive { ranges, .. } if ranges.iter().all(is_in))
    }

    pub fn is_immediate(&self) -> bool {
        matches!(self, Label::Tau | Label::Action(_)) || self.channel().is_some()
    }

    pub(super) fn is_listed(&self, list: &[Action]) -> bool {
        self.action().is_some_and(|action| list.iter().any(|entry| entry.covers(action)))
    }

    /// This label without its action.
    pub(super) fn hidden(&self) -> Label {
        self.with(Action::tau())
    }

    /// This label with another action.
    pub(super) fn with(&self, action: Action) -> Label {
        match (self, self.rate()) {
            (Label::Passive(_, weight), _) => Label::Passive(action, *weight),
            (_, rate) if action.is_tau() => rate.map_or(Label::Tau, Label::Delay),
            (_, Some(rate)) => Label::Timed(action, rate),
            (_, None) => Label::Action(action),
        }
    }
}
