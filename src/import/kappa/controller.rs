//! When interventions and rules happen.
//!
//! An intervention takes several immediate steps, between which nothing else may happen. So one process, the
//! controller, runs them all, in the order of the file, and after them the rules whose rate is infinite. One other
//! process rings all alarms, since timers that end together would fire in a random order.

use super::lower::KappaLowering;
use super::rules::Reaction;
use super::tree::{AlgExpr, AlgExprKind, Intervention, KappaStatement, Modification};
use super::values::{ExprContext, StateAccess, TimeAccess};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, commented, join};
use crate::import::names::Namespace;
use crate::sort::ColdSort;
use crate::syntax::BinaryOp::*;
use crate::syntax::{Declaration, DeclarationKind, Expr, Pattern, StepKind, Term, Timing};

/// Something for the controller to do, and when.
struct ControlTask {
    ready: Expr,
    run: Term,
}

struct Alarm {
    number: usize,
    period: Expr,
    once: bool,
}

impl Intervention {
    /// Any other alarm rings at every multiple of its time, 0 included.
    fn rings_once(&self) -> bool {
        self.alarm.is_some() && self.condition.is_none() && self.repeat.is_none()
    }

    /// The time at which it happens, if that is all that it waits for and it is not repeated.
    fn moment(&self) -> Option<&AlgExpr> {
        match (&self.alarm, self.condition.as_ref().map(|it| &it.kind), &self.repeat) {
            (Some(time), None, None) => Some(time),
            (None, Some(AlgExprKind::Binary(Gt, sides)), None) if sides[0].is_primitive("T") => Some(&sides[1]),
            _ => None,
        }
    }

    fn stops(&self) -> bool {
        self.effects.iter().any(|effect| matches!(effect, Modification::Stop(..)))
    }
}

impl KappaLowering<'_> {
    /// Declares the rules and the interventions, and starts them.
    pub fn schedule<'s>(&mut self, statements: &'s [KappaStatement], rules: Vec<Reaction>, at: At) {
        let interventions = self.interventions(statements);
        let constant = |it: &'s Intervention| Some((it.moment().filter(|time| !self.variables.varies(time))?, it));
        let mut timed: Vec<_> = interventions.iter().copied().filter_map(constant).collect();
        timed.cold_sort_by(|one, other| {
            one.0.literal().unwrap_or(f64::MAX).total_cmp(&other.0.literal().unwrap_or(f64::MAX))
        });
        if let Some((time, _)) = timed.iter().find(|it| it.1.stops() && it.0.literal().is_some_and(|time| time > 0.0)) {
            let horizon = DeclarationKind::Horizon(self.number(time, &mut ExprContext::initial()));
            self.declarations.push(At(time.span).declare(horizon));
        }
        let apart = timed.windows(2).all(|pair| pair[0].0.literal() < pair[1].0.literal());
        if apart && timed.len() == interventions.len() && rules.iter().all(|rule| rule.urgent.is_none()) {
            self.one_after_another(&timed);
        } else {
            self.controller(&interventions, &rules, at);
        }
        let others = std::mem::take(&mut self.running);
        for Reaction { name, label, cases, rate, at, .. } in rules {
            let Some(rate) = rate else { continue };
            for (number, case) in cases.into_iter().enumerate() {
                let name = if number == 0 { name.clone() } else { self.processes.fresh(&name) };
                let pattern = self.unless("Stopped", case.pattern);
                let body = self.event(case.body);
                let comment = (number > 0).then(|| "The same, with other links at the sites that it frees.".to_owned());
                let rule = at.rule(&name, pattern, Timing::Each(rate.clone()), body);
                self.declarations.push(Declaration { comment: comment.or_else(|| label.clone()), ..rule });
                self.running.push(at.run(&name, Vec::new()));
            }
        }
        self.running.extend(others);
    }

    /// Those that change something.
    fn interventions<'s>(&mut self, statements: &'s [KappaStatement]) -> Vec<&'s Intervention> {
        let mut kept = Vec::new();
        for statement in statements {
            let KappaStatement::Intervention(intervention) = statement else { continue };
            for effect in &intervention.effects {
                self.warnings.extend(match effect {
                    Modification::Output(name) => Some(
                        Diagnostic::warning(format!("`{}` only writes output, and is skipped", name.text))
                            .at(name.span),
                    ),
                    Modification::Stop(_, Some(file)) => {
                        Some(Diagnostic::warning("`$STOP` writes no snapshot").at(*file))
                    }
                    _ => None,
                });
            }
            if intervention.alarm.as_ref().is_some_and(|time| time.literal().is_none_or(|time| time == 0.0)) {
                self.report(Diagnostic::error("an alarm needs a finite time above 0").at(intervention.span));
            }
            kept.extend((!intervention.only_writes()).then_some(intervention));
        }
        kept
    }

    /// `body`, with the marks of an event that the model reads.
    fn event(&self, body: Term) -> Term {
        let at = At(body.span);
        let marks = ["Event", "Tick"].into_iter().filter_map(|mark| self.helpers.get(mark));
        at.parallel(marks.map(|mark| at.run(mark, Vec::new())).chain([body]))
    }

    /// `pattern`, barred by a marker if the model uses that.
    fn unless(&self, marker: &str, mut pattern: Pattern) -> Pattern {
        let at = At(pattern.span);
        pattern.unless.extend(self.helpers.get(marker).map(|name| at.pattern(vec![at.keep(name, Vec::new())], None)));
        pattern
    }

    /// Interventions that happen once each, at rising times, cannot get in each other's way.
    fn one_after_another(&mut self, timed: &[(&AlgExpr, &Intervention)]) {
        for &(time, intervention) in timed {
            let at = At(intervention.span);
            let name = self.processes.fresh("Intervention");
            let now = self.number(time, &mut ExprContext::initial());
            let stopped = self.helpers.contains_key("Stopped");
            // One that comes too late is lowered all the same, for its errors.
            let effects = self.effects(&intervention.effects, &TimeAccess::Known(now), at.nil());
            if !stopped {
                let body = self.timer(time, effects);
                self.declarations.push(at.process(&name, Vec::new(), body));
                self.running.push(at.run(&name, Vec::new()));
            }
        }
    }

    fn controller(&mut self, interventions: &[&Intervention], rules: &[Reaction], at: At) {
        let name = self.helper("Control").0;
        let mut tasks = Vec::new();
        let mut alarms = Vec::new();
        for (intervention, number) in interventions.iter().zip(1..) {
            tasks.push(self.task(intervention, number, at.run(&name, Vec::new())));
            if let Some(alarm) = &intervention.alarm {
                alarms.push(Alarm {
                    number,
                    period: self.number(alarm, &mut ExprContext::initial()),
                    once: intervention.rings_once(),
                });
            }
        }
        self.tick_rules(at);
        self.alarm_clock(&alarms, at);
        tasks.extend(self.urgent_rules(rules, &at.run(&name, Vec::new())));
        let any = join(Or, tasks.iter().map(|task| task.ready.clone()));
        let first = tasks
            .into_iter()
            .rev()
            .reduce(|later, task| ControlTask { run: at.branch(task.ready.clone(), task.run, later.run), ..task });
        let body =
            at.on(self.unless("Tick", at.pattern(Vec::new(), any)), first.map_or_else(|| at.nil(), |task| task.run));
        let comment = "Does the first thing that is due, and only then looks again.";
        self.declarations.push(commented(at.process(&name, Vec::new(), body), comment));
        self.running.push(at.run(&name, Vec::new()));
    }

    fn task(&mut self, intervention: &Intervention, number: usize, done: Term) -> ControlTask {
        let at = At(intervention.span);
        let name = self.processes.fresh(&format!("Intervention{number}"));
        let now = at.var(&self.helpers["now"]);
        let time = if intervention.alarm.is_some() { TimeAccess::Known(now.clone()) } else { TimeAccess::Comparable };
        let mut rest = done.clone();
        if let Some(repeat) = &intervention.repeat {
            let next = self.marker(if intervention.alarm.is_some() { "Armed" } else { "Waiting" }, at);
            let again = at.parallel([at.run(&next, vec![at.int(number)]), done.clone()]);
            rest = match repeat.is_primitive("true") {
                true => again,
                false => {
                    at.branch(self.condition(repeat, &mut ExprContext::new(StateAccess::Query, &time)), again, rest)
                }
            };
        }
        let mut body = self.effects(&intervention.effects, &time, rest);
        let mut ready = None;
        if !intervention.rings_once() {
            let armed = self.marker("Armed", at);
            self.initial.push(at.run(&armed, vec![at.int(number)]));
            let condition = intervention
                .condition
                .as_ref()
                .map(|it| self.condition(it, &mut ExprContext::new(StateAccess::Query, &time)));
            ready = join(And, [at.exists(at.keep(&armed, vec![at.int(number)]))].into_iter().chain(condition));
            body = at.on(at.pattern(vec![at.take(&armed, vec![at.int(number)])], None), body);
        }
        if intervention.alarm.is_some() {
            let ring = self.marker("Ring", at);
            if let Some(condition) = ready {
                body = at.branch(condition, body, done);
            }
            ready = Some(at.exists(at.keep(&ring, vec![at.int(number), at.var("_")])));
            body = at.on(at.pattern(vec![at.take(&ring, vec![at.int(number), now])], None), body);
        }
        self.declarations.push(at.process(&name, Vec::new(), body));
        ControlTask { ready: ready.expect("it has an alarm, or is armed"), run: at.run(&name, Vec::new()) }
    }

    /// Of the rules with an infinite rate that match, each is as likely as any other, however many matches it has.
    fn urgent_rules(&mut self, rules: &[Reaction], done: &Term) -> Option<ControlTask> {
        let mut choices = Vec::new();
        for Reaction { name, cases, urgent, at, .. } in rules {
            let Some(urgent) = urgent else { continue };
            let fire = |case: &super::rules::RuleCase| {
                at.on(case.pattern.clone(), at.parallel([done.clone(), self.event(case.body.clone())]))
            };
            let body = cases.iter().map(fire).reduce(Term::or).unwrap_or_else(|| at.nil());
            let name = self.processes.fresh(&format!("{name}_at_once"));
            self.declarations.push(at.process(&name, Vec::new(), body));
            choices.push(at.on(at.pattern(Vec::new(), Some(urgent.clone())), at.run(&name, Vec::new())));
        }
        let ready = join(Or, rules.iter().filter_map(|rule| rule.urgent.clone()))?;
        Some(ControlTask { ready, run: choices.into_iter().reduce(Term::or)? })
    }

    /// The rules that arm what waits for an event, and then forget the event.
    fn tick_rules(&mut self, at: At) {
        let Some(waiting) = self.helpers.get("Waiting").cloned() else { return };
        let tick = self.marker("Tick", at);
        let number = at.var(&self.helpers["value"]);
        let rearm = at.pattern(vec![at.keep(&tick, Vec::new()), at.take(&waiting, vec![number.clone()])], None);
        let forget = self.unless("Waiting", at.pattern(vec![at.take(&tick, Vec::new())], None));
        let armed = at.run(&self.helpers["Armed"], vec![number]);
        for (name, pattern, body) in [("Rearm", rearm, armed), ("Forget", forget, at.nil())] {
            let name = self.processes.fresh(name);
            self.declarations.push(at.rule(&name, pattern, Timing::Immediate, body));
            self.running.push(at.run(&name, Vec::new()));
        }
    }

    fn alarm_clock(&mut self, alarms: &[Alarm], at: At) {
        if alarms.is_empty() {
            return;
        }
        let name = self.processes.fresh("Alarms");
        let ring = self.marker("Ring", at);
        let never = self.infinity(at);
        let mut scope = Namespace::default();
        let now = self.helpers["now"].clone();
        let soonest = self.local(&mut scope, "soonest");
        let nexts: Vec<_> =
            alarms.iter().map(|alarm| self.local(&mut scope, &format!("next{}", alarm.number))).collect();
        let mut rings = Vec::new();
        let mut args = vec![at.var(&soonest)];
        for (alarm, next) in alarms.iter().zip(&nexts) {
            let due = Expr::binary(Eq, at.var(next), at.var(&soonest));
            rings.push(at.step(StepKind::Guard(due.clone()), at.run(&ring, vec![at.int(alarm.number), at.var(next)])));
            let after = if alarm.once { never.clone() } else { Expr::binary(Add, at.var(next), alarm.period.clone()) };
            args.push(at.choose(due, after, at.var(next)));
            if !alarm.once {
                self.initial.push(at.run(&ring, vec![at.int(alarm.number), at.int(0)]));
            }
        }
        let mut body = at.parallel(rings.into_iter().chain([at.run(&name, args)]));
        if self.helpers.contains_key("Stopped") {
            body = at.on(self.unless("Stopped", at.pattern(Vec::new(), None)), body);
        }
        body = at.wait(Expr::binary(Sub, at.var(&soonest), at.var(&now)), body);
        body = at.step(StepKind::Guard(Expr::binary(Lt, at.var(&soonest), never)), body);
        let times: Vec<_> = nexts.iter().map(|next| at.var(next)).collect();
        let least = if times.len() == 1 { times[0].clone() } else { at.call("min", times) };
        body = at.step(StepKind::Let(at.name(&soonest), least), body);
        let params = [&now].into_iter().chain(&nexts).map(|param| at.param(param, "real")).collect();
        self.declarations.push(commented(at.process(&name, params, body), "Rings each alarm at its next time."));
        let first = [at.int(0)].into_iter().chain(alarms.iter().map(|alarm| alarm.period.clone()));
        self.running.push(at.run(&name, first.collect()));
    }
}
