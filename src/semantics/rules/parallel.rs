//! The rules of the two parallel operators.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Rules, Steps};
use crate::diagnostic::{Error, Result};
use crate::model::{SyncKind, Value};
use crate::semantics::{Action, Form, Label, Process, Rule, Step};

/// A bag in which one copy of each of the given members has become something else.
fn replace(members: &[(Process, u64)], moved: &[(usize, Process)]) -> Process {
    let mut bag = Vec::new();
    for (place, (member, copies)) in members.iter().enumerate() {
        let successors: Vec<_> = moved.iter().filter(|(i, _)| *i == place).map(|(_, p)| (p.clone(), 1)).collect();
        let left = copies - successors.len() as u64;
        bag.extend((left > 0).then(|| (member.clone(), left)));
        bag.extend(successors);
    }
    Form::Parallel(bag).into()
}

impl Rules<'_> {
    /// If `P --l--> P'` then `P | Q --l--> P' | Q`. A send and a receive of two components meet.
    pub(super) fn parallel(&mut self, source: &Process, members: &[(Process, u64)]) -> Result<Steps> {
        let bag: Rc<[(Process, u64)]> = members.into();
        let mut steps = Vec::new();
        let mut sends = Vec::new();
        let mut receives: FxHashMap<Value, Vec<(usize, Rc<Step>)>> = FxHashMap::default();
        for (i, (member, copies)) in members.iter().enumerate() {
            let own = self.steps(member)?;
            for step in &own {
                let bag = bag.clone();
                let alone = step.lift(Rule::Parallel, source, move |next| replace(&bag, &[(i, next)]));
                steps.push(self.conclude(alone.times(*copies as f64))?);
                sends.extend(matches!(step.label, Label::Send { .. }).then(|| (i, step.clone())));
            }
            // A copy that meets another of its kind has private names of its own.
            let meets_itself = *copies > 1 && sends.last().is_some_and(|(sender, _)| *sender == i);
            for step in if meets_itself { self.steps(member)? } else { own } {
                if let Label::Receive { channel, .. } = &step.label {
                    receives.entry(channel.clone()).or_default().push((i, step));
                }
            }
        }
        for (i, send) in sends {
            for (j, receive) in send.label.channel().and_then(|channel| receives.get(channel)).into_iter().flatten() {
                let pairs = members[i].1 as f64 * (members[*j].1 - u64::from(i == *j)) as f64;
                if let Some(label) = self.handshake(&send.label, &receive.label).filter(|_| pairs > 0.0) {
                    let bag = bag.clone();
                    let j = *j;
                    let context = move |sender, receiver| replace(&bag, &[(i, sender), (j, receiver)]);
                    let step = Step::handshake([&send, receive], source, label, context);
                    steps.push(self.conclude(step.times(pairs))?);
                }
            }
        }
        Ok(steps)
    }

    /// The label of a send and a receive that meet, if these two do.
    fn handshake(&self, left: &Label, right: &Label) -> Option<Label> {
        let (send, receive) = if let Label::Send { .. } = left { (left, right) } else { (right, left) };
        let (Label::Send { channel, payload, weight }, Label::Receive { channel: other, weight: factor, .. }) =
            (send, receive)
        else {
            return None;
        };
        let rate = self.semantics.model.rate_of(channel);
        match rate {
            _ if channel != other || !receive.accepts(payload) => None,
            f64::INFINITY => Some(Label::Tau),
            _ => Some(rate * weight * factor).filter(|&rate| rate > 0.0).map(Label::Delay),
        }
    }

    /// A listed action needs both sides, which then move together. Any other step interleaves, or shakes hands.
    pub(super) fn synchronise(
        &mut self,
        source: &Process,
        left: &Process,
        list: &Rc<[Action]>,
        right: &Process,
        kind: SyncKind,
    ) -> Result<Steps> {
        let lefts = self.steps(left)?;
        let rights = self.steps(right)?;
        let both = || {
            let list = list.clone();
            move |left, right| Process::from(Form::Sync(left, list.clone(), right, kind))
        };
        let partners = |step: &&Rc<Step>| step.label.is_listed(list) || step.label.channel().is_some();
        let partners: Vec<_> = rights.iter().filter(partners).collect();
        let mut steps = Vec::new();
        for step in &lefts {
            if !step.label.is_listed(list) {
                let both = both();
                let right = right.clone();
                steps.push(self.conclude(step.lift(Rule::Interleave, source, move |next| both(next, right.clone())))?);
            }
            for partner in &partners {
                let joint = match step.label.is_listed(list) && partner.label.is_listed(list) {
                    true => (self.together([step, partner], [&lefts, &rights], kind)?)
                        .map(|label| Step::join([step, partner], Rule::Synchronise, source, label, both())),
                    false => (self.handshake(&step.label, &partner.label))
                        .map(|label| Step::handshake([step, partner], source, label, both())),
                };
                steps.extend(joint.map(|joint| self.conclude(joint)).transpose()?);
            }
            self.semantics.monitor.check()?;
        }
        for step in rights.iter().filter(|step| !step.label.is_listed(list)) {
            let both = both();
            let left = left.clone();
            steps.push(self.conclude(step.lift(Rule::Interleave, source, move |next| both(left.clone(), next)))?);
        }
        Ok(steps)
    }

    /// The label of two listed actions that happen as one, if these two do. Under `|[…]|` rates multiply.
    fn together(&self, [left, right]: [&Step; 2], sides: [&Steps; 2], kind: SyncKind) -> Result<Option<Label>> {
        let Some(action) = left.label.action().filter(|&own| Some(own) == right.label.action()) else {
            return Ok(None);
        };
        let name = self.semantics.model.show(&action.name);
        match (&left.label, &right.label, kind) {
            (Label::Action(_), Label::Action(_), _) => Ok(Some(left.label.clone())),
            (_, Label::Action(_), _) => Err(self.mixed(&name, kind, left, right)),
            (Label::Action(_), ..) => Err(self.mixed(&name, kind, right, left)),
            (.., SyncKind::Cooperation) => self.cooperation(action, [left, right], sides).map(Some),
            (Label::Timed(_, r), Label::Timed(_, s), _) => Ok(Some(Label::Timed(action.clone(), r * s))),
            (first, ..) => {
                let error = Error::input(format!("`{name}` is passive, so it has no rate for a `|[…]|` to multiply"));
                Err(self.pointing(error, if matches!(first, Label::Passive(..)) { left } else { right }, ""))
            }
        }
    }

    /// Under `|<…>|` the pair has the rate `r1 / R1 * r2 / R2 * min(R1, R2)`, where `R` is a side's apparent rate. A passive
    /// one is greater than any other.
    fn cooperation(&self, action: &Action, pair: [&Step; 2], sides: [&Steps; 2]) -> Result<Label> {
        let is_passive = |step: &Step| matches!(step.label, Label::Passive(..));
        let weight = |step: &Step| step.label.weight().unwrap_or(0.0);
        let mut share = 1.0;
        let mut least = (true, f64::INFINITY);
        for (step, side) in pair.into_iter().zip(sides) {
            let offers = || side.iter().filter(|other| other.label.action() == Some(action) && weight(other) > 0.0);
            if let Some(other) = offers().find(|other| is_passive(other) != is_passive(step)) {
                let name = self.semantics.model.show(&action.name);
                let error =
                    Error::input(format!("one side of a cooperation mixes active and passive rates for `{name}`"));
                let [passive, active] = if is_passive(step) { [step, other] } else { [other, step] };
                return Err(self.pointing(
                    self.pointing(error, passive, "it is passive here"),
                    active,
                    "and active here",
                ));
            }
            let apparent = (is_passive(step), offers().map(|other| other.count * weight(other)).sum());
            share *= weight(step) / apparent.1;
            least = if apparent < least { apparent } else { least };
        }
        let (stays_passive, rate) = least;
        let label = if stays_passive { Label::Passive } else { Label::Timed };
        Ok(label(action.clone(), share * rate))
    }

    fn mixed(&self, name: &str, kind: SyncKind, timed: &Step, untimed: &Step) -> Error {
        let sign = kind.brackets().join("…");
        let error = Error::input(format!("`{name}` has a rate on one side of a `{sign}` and none on the other"));
        self.pointing(self.pointing(error, timed, "it has a rate here"), untimed, "it has none here")
    }
}
