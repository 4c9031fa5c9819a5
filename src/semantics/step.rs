//! A step, which is its own derivation.

use std::rc::Rc;

use super::{Form, Label, Process};
use crate::graph::Taken;
use crate::model::{Counter, Model, Name, Prefix, TermKind, Value, Var};

/// The conclusion `source --label--> residual` of one rule, with the premises that it rests on.
pub struct Step {
    pub rule: Rule,
    pub source: Process,
    pub label: Label,
    /// How many derivations this one stands for, which differ only in the copies that they use.
    pub count: f64,
    pub premises: Vec<Rc<Step>>,
    pub(super) residual: Residual,
}

/// What is left after a step, given the values that it receives: an abstraction, in Milner's words.
pub(super) type Residual = Rc<dyn Fn(&[Value]) -> Process>;

#[derive(Clone, Debug)]
pub enum Rule {
    Prefix,
    Match(Taken),
    Clock(Name),
    Replicate,
    Call,
    Choice,
    Parallel,
    Handshake,
    /// A private name leaves its scope.
    Open,
    /// A handshake after which such a name is private to both partners.
    Close,
    /// Values arrive from the environment.
    Input,
    Interleave,
    Synchronise,
    Hide,
    Rename,
    When,
    New,
}

impl Rule {
    pub fn name(&self) -> &'static str {
        match self {
            Rule::Prefix => "prefix",
            Rule::Match(_) => "match",
            Rule::Clock(_) => "clock",
            Rule::Replicate => "replicate",
            Rule::Call => "call",
            Rule::Choice => "choice",
            Rule::Parallel => "parallel",
            Rule::Handshake => "handshake",
            Rule::Open => "open",
            Rule::Close => "close",
            Rule::Input => "input",
            Rule::Interleave => "interleave",
            Rule::Synchronise => "synchronise",
            Rule::Hide => "hide",
            Rule::Rename => "rename",
            Rule::When => "when",
            Rule::New => "new",
        }
    }
}

impl Step {
    /// What is left of the source, before it is unfolded. Only a receive uses the values.
    pub fn residual(&self, received: &[Value]) -> Process {
        crate::limits::deeper(|| (self.residual)(received))
    }

    /// The steps without premises that it is derived from, from left to right.
    pub fn leaves(&self) -> Vec<&Step> {
        let mut leaves = Vec::new();
        let mut open = vec![self];
        while let Some(step) = open.pop() {
            leaves.extend(step.premises.is_empty().then_some(step));
            open.extend(step.premises.iter().rev().map(|premise| &**premise));
        }
        leaves
    }

    /// Whether it is that action under any name that it has had on its way up, a handshake on that channel, or that rule.
    pub fn is_counted_by(&self, model: &Model, counter: &Counter) -> bool {
        let is_counted = match (counter, &self.label, self.source.form()) {
            (Counter::Channel(id), Label::Send { channel, .. }, _) => *channel.split_index().0 == Value::Channel(*id),
            (Counter::Rule(rule), _, Form::Prefix(term, _)) => {
                matches!(model[*term].kind, TermKind::Prefix { prefix: Prefix::Match(id), .. } if model[id].rule == Some(*rule))
            }
            (Counter::Action(name, None), ..) if &**name == "tau" => self.loses_its_name(model),
            (
                Counter::Action(name, pattern),
                Label::Action(action) | Label::Timed(action, _) | Label::Passive(action, _),
                _,
            ) => {
                let Value::Action(head) = &action.name else { return false };
                let payload = action.payload.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
                match pattern {
                    None => head == name || format!("{head}{}", action.payload) == **name,
                    Some(pattern) => head == name && payload.is_some_and(|text| model.payload_fits(pattern, text)),
                }
            }
            _ => false,
        };
        is_counted || self.premises.iter().any(|it| crate::limits::deeper(|| it.is_counted_by(model, counter)))
    }

    /// Whether it is a prefix with the action `tau`, or its last rule has made its action that.
    fn loses_its_name(&self, model: &Model) -> bool {
        let had_action = match (&self.rule, self.source.form()) {
            (Rule::Prefix, Form::Prefix(term, _)) => {
                matches!(&model[*term].kind, TermKind::Prefix { prefix, .. } if matches!(prefix, Prefix::Tau) || prefix.action().is_some())
            }
            (Rule::Hide | Rule::Rename, _) => self.premises[0].label.action().is_some(),
            _ => false,
        };
        had_action && self.label.action().is_none()
    }

    /// The conclusion of a rule with this one premise, whose residual it puts into `context`.
    pub(super) fn lift(
        self: &Rc<Self>,
        rule: Rule,
        source: &Process,
        context: impl Fn(Process) -> Process + 'static,
    ) -> Step {
        let premise = self.clone();
        Step {
            rule,
            source: source.clone(),
            label: self.label.clone(),
            count: self.count,
            premises: vec![self.clone()],
            residual: Rc::new(move |received| context(premise.residual(received))),
        }
    }

    /// The conclusion of a rule in which two steps happen as one. What either sends, the other receives.
    pub(super) fn join(
        [left, right]: [&Rc<Self>; 2],
        rule: Rule,
        source: &Process,
        label: Label,
        context: impl Fn(Process, Process) -> Process + 'static,
    ) -> Step {
        let premises = vec![left.clone(), right.clone()];
        // Where a handshake takes no time, its weights have no rate to multiply.
        let weight = |step: &Step| match (&label, &step.label) {
            (Label::Tau, Label::Send { weight, .. } | Label::Receive { weight, .. }) => *weight,
            _ => 1.0,
        };
        let count = left.count * right.count * weight(left) * weight(right);
        let left = left.clone();
        let right = right.clone();
        let residual = Rc::new(move |_: &[Value]| {
            context(left.residual(right.label.payload()), right.residual(left.label.payload()))
        });
        Step { rule, source: source.clone(), label, count, premises, residual }
    }

    /// The conclusion for a send and a receive that meet. If the receiver learns a private name, that is the rules
    /// `open` and `close`. They move no `new` here, since a private name is unique in the whole state.
    pub(super) fn handshake(
        partners: [&Rc<Self>; 2],
        source: &Process,
        label: Label,
        context: impl Fn(Process, Process) -> Process + 'static,
    ) -> Step {
        let mut step = Self::join(partners, Rule::Handshake, source, label, context);
        let sender = usize::from(!matches!(partners[0].label, Label::Send { .. }));
        let Label::Send { channel, payload, .. } = &partners[sender].label else { return step };
        let mut new = Vec::new();
        if payload.iter().any(Value::has_private_names) {
            let mut known = partners[1 - sender].source.names();
            for value in payload {
                value.rename(&mut |name| {
                    new.extend((!known.contains(&name)).then_some(Value::Name(name)));
                    known.push(name);
                    name
                });
            }
        }
        if !new.is_empty() {
            let label = Label::Output { channel: channel.clone(), payload: payload.clone(), new };
            let send = partners[sender];
            step.premises[sender] =
                Rc::new(send.lift(Rule::Open, &send.source, std::convert::identity).labelled(label));
            step.rule = Rule::Close;
        }
        step
    }

    /// Those of the receive that it comes from.
    pub fn variables<'m>(&self, model: &'m Model) -> &'m [Var] {
        let Form::Prefix(term, _) = self.leaves()[0].source.form() else { return &[] };
        match &model[*term].kind {
            TermKind::Prefix { prefix: Prefix::Receive { vars, .. }, .. } => vars,
            _ => &[],
        }
    }

    pub(super) fn times(self, copies: f64) -> Step {
        Step { count: self.count * copies, ..self }
    }

    pub(super) fn labelled(self, label: Label) -> Step {
        Step { label, ..self }
    }
}
