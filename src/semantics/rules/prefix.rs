//! The axioms: what a prefix can do.

use super::{Rules, Steps};
use crate::diagnostic::{Result, Span};
use crate::graph::Taken;
use crate::model::*;
use crate::semantics::{Action, Form, Label, Process, Rule};

/// The end of a delay that is given by a rate or a distribution. A rate of 0 has none.
fn delay(value: &Value, span: Span) -> Result<Option<Label>> {
    match value {
        Value::Dist(dist) => Ok(Label::after(dist)),
        rate => Ok(Some(rate.rate("rate", span)?).filter(|&rate| rate > 0.0).map(Label::Delay)),
    }
}

impl Rules<'_> {
    /// The end of a delay with this rate or distribution. A rate that follows the time is taken as it is now, and its
    /// step is possible even while that is 0.
    fn timing(&self, time: &Expr, frame: &mut Frame, world: &mut dyn World) -> Result<Option<Label>> {
        let model = self.semantics.model;
        let Some((function, args, span)) = time.following() else {
            return delay(&model.eval_in(time, frame, world)?, time.span);
        };
        let args = &args.iter().map(|arg| model.eval_in(arg, frame, world)).collect::<Result<Vec<_>>>()?;
        let factor = FollowingRate { model, function, args, span }.at(self.state.time)?;
        let steady = match &time.kind {
            ExprKind::Binary(_, sides) => model.eval_in(&sides[0], frame, world)?.real(),
            _ => 1.0,
        };
        Ok((steady > 0.0).then_some(Label::Delay(steady * factor)))
    }

    /// `π.T --π--> T`, and `replicate π.T --π--> T | replicate π.T`.
    pub(super) fn prefix(&mut self, source: &Process, term: TermId, frame: &Frame) -> Result<Steps> {
        let TermKind::Prefix { prefix, next, replicated } = &self.semantics.model[term].kind else {
            return Ok(Vec::new());
        };
        let steps = match prefix {
            Prefix::Match(id) => self.rewrite(source, *id, *next, frame)?,
            _ => self.plain(source, prefix, *next, frame)?,
        };
        if !replicated {
            return Ok(steps);
        }
        let again =
            |step: &std::rc::Rc<super::Step>| {
                let copy = source.clone();
                self.conclude(step.lift(Rule::Replicate, source, move |next| {
                    Form::Parallel(vec![(next, 1), (copy.clone(), 1)]).into()
                }))
            };
        steps.iter().map(again).collect()
    }

    fn plain(&mut self, source: &Process, prefix: &Prefix, next: TermId, frame: &Frame) -> Result<Steps> {
        let Some(label) = self.label(prefix, &mut frame.clone())? else { return Ok(Vec::new()) };
        let vars: Vec<Var> = if let Prefix::Receive { vars, .. } = prefix { vars.clone() } else { Vec::new() };
        let frame = frame.clone();
        let residual = move |received: &[Value]| {
            let mut frame = frame.clone();
            for (i, var) in vars.iter().enumerate() {
                frame.set(var, received.get(i).cloned().unwrap_or_default());
            }
            Form::Pending(next, frame).into()
        };
        Ok(vec![self.axiom(Rule::Prefix, source, label, 1.0, residual)?])
    }

    /// The label of a prefix, unless a rate or weight of 0 disables it.
    fn label(&self, prefix: &Prefix, frame: &mut Frame) -> Result<Option<Label>> {
        let model = self.semantics.model;
        let weigh = |weight: &Option<Expr>, frame: &mut Frame| match weight {
            Some(weight) => model.eval(weight, frame)?.rate("weight", weight.span),
            None => Ok(1.0),
        };
        Ok(match prefix {
            Prefix::Tau => Some(Label::Tau),
            Prefix::Action(action) => Some(Label::Tau.with(Action::evaluate(model, action, frame)?)),
            Prefix::Delay(time) => self.timing(time, frame, &mut NoWorld)?,
            Prefix::Timed(action, rate) => {
                let action = Action::evaluate(model, action, frame)?;
                self.timing(rate, frame, &mut NoWorld)?.map(|label| label.with(action))
            }
            Prefix::Passive(action, weight) => {
                let action = Action::evaluate(model, action, frame)?;
                let weight = model.eval(weight, frame)?.rate("weight", weight.span)?;
                (weight > 0.0).then_some(Label::Passive(action, weight))
            }
            Prefix::Immediate { weight, priority: written } => {
                let weight = model.eval(weight, frame)?.rate("weight", weight.span)?;
                let priority = priority(&model.eval(written, frame)?, written.span)?;
                (weight > 0.0).then_some(Label::Immediate { weight, priority })
            }
            Prefix::Send { channel, payload, weight } => {
                let channel = model.eval(channel, frame)?;
                let payload = model.eval_all(payload, frame)?;
                let weight = weigh(weight, frame)?;
                (weight > 0.0).then_some(Label::Send { channel, payload, weight })
            }
            Prefix::Receive { channel, ranges, weight, .. } => {
                let channel = model.eval(channel, frame)?;
                let weight = weigh(weight, frame)?;
                let ranges = ranges
                    .iter()
                    .map(|(place, range)| Ok((*place, model.eval(range, frame)?)))
                    .collect::<Result<_>>()?;
                (weight > 0.0).then_some(Label::Receive { channel, ranges, weight })
            }
            Prefix::Match(_) => None,
        })
    }

    /// `match L -> T` moves to `T` once for every match of `L`, and deletes what that match takes.
    fn rewrite(&mut self, source: &Process, id: MatchId, next: TermId, frame: &Frame) -> Result<Steps> {
        let model = self.semantics.model;
        let facts = &self.state.facts;
        let evaluate = |written: &Expr| priority(&model.eval(written, &mut frame.clone())?, written.span);
        let priority = model[id].priority.as_ref().map(evaluate).transpose()?;
        let mut matches = Vec::new();
        let pattern = &model[id].pattern;
        let held = self.held.clone();
        let monitor = self.semantics.monitor;
        let timeline = Timeline::at(self.state.time);
        let (for_search, for_rates) = (&mut &timeline, &mut &timeline);
        let mut world = facts.world(model).watched_by(monitor).beside(for_search);
        let mut visit = |frame: &mut Frame, taken: &Taken, count| {
            matches.push((frame.clone(), taken.clone(), count));
            self.spend()
        };
        match held {
            Some(held) => world.distinct_matches(pattern, &mut frame.clone(), &held, &mut visit)?,
            None => world.matches(pattern, &mut frame.clone(), &mut visit)?,
        }
        let total: f64 = matches.iter().map(|(_, _, count)| count).sum();
        let mut steps = Vec::new();
        let mut world = facts.world(model).watched_by(monitor).beside(for_rates);
        for (frame, taken, count) in matches {
            let mut after = |time: &Expr| self.timing(time, &mut frame.clone(), &mut world);
            let label = match &model[id].timing {
                MatchTiming::Immediate => Some(Label::Tau),
                MatchTiming::Each(time) => after(time)?,
                MatchTiming::Shared(time) => match after(time)? {
                    Some(Label::Delay(rate)) => Some(Label::Delay(rate / total)),
                    other => other,
                },
            };
            let label = match (label, priority) {
                (Some(Label::Delay(weight)), Some(priority)) => Some(Label::Immediate { weight, priority }),
                (label, _) => label,
            };
            if let Some(label) = label {
                let residual = move |_: &[Value]| Form::Pending(next, frame.clone()).into();
                steps.push(self.axiom(Rule::Match(taken), source, label, count, residual)?);
            }
        }
        Ok(steps)
    }
}
