//! The transition rules, one function per operator.

mod parallel;
mod prefix;

use std::convert::identity;
use std::rc::Rc;

use super::{Action, Call, Form, Label, Process, Rule, Semantics, State, Step, next_name};
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::model::{Name, Value};

type Steps = Vec<Rc<Step>>;

/// Derives the steps of one state.
pub(super) struct Rules<'a> {
    semantics: &'a Semantics<'a>,
    state: &'a State,
    pub fresh: u32,
    /// The steps of every prefix that has been met.
    pub axioms: Steps,
    /// Those that are held back by a running clock. They are not among `axioms`.
    pub early: Steps,
    conclusions: usize,
    /// By number, the names that processes hold, if symmetric matches are to be one step.
    held: Option<Vec<bool>>,
}

impl<'a> Rules<'a> {
    pub fn new(semantics: &'a Semantics<'a>, state: &'a State) -> Self {
        let held = (semantics.for_session && !state.facts.is_empty()).then(|| {
            let mut held = vec![false; state.fresh as usize];
            state.process.names().iter().for_each(|name| held[name.id as usize] = true);
            held
        });
        Self { semantics, state, fresh: state.fresh, axioms: Vec::new(), early: Vec::new(), conclusions: 0, held }
    }

    /// The steps of the whole state, before maximal progress. Here private names stop being visible.
    pub fn system(&mut self) -> Result<Steps> {
        let source = &self.state.process;
        let mut steps = Vec::new();
        for step in self.steps(source)? {
            match (step.label.action(), step.label.channel()) {
                (Some(action), _) if action.is_private() => {
                    steps.push(self.conclude(step.lift(Rule::New, source, identity).labelled(step.label.hidden()))?);
                }
                (_, Some(channel)) if self.semantics.closed || !matches!(channel.split_index().0, Value::Port(_)) => {}
                _ => steps.push(step),
            }
        }
        if let Some(step) = steps.iter().find(|step| self.semantics.closed && matches!(step.label, Label::Passive(..)))
        {
            return Err(self.pointing(
                Error::input("this action is passive, and no partner gives it a rate"),
                step,
                "",
            ));
        }
        for (clock, dist) in &self.state.clocks {
            let label = match Label::after(dist) {
                Some(Label::General(_)) => Label::Expiry(*clock),
                Some(exponential) => exponential,
                None => continue,
            };
            let unchanged = source.clone();
            steps.push(self.axiom(Rule::Clock(*clock), source, label, 1.0, move |_| unchanged.clone())?);
        }
        if steps.iter().any(|step| step.label.weight().is_some_and(|rate| !(rate * step.count).is_finite())) {
            return Err(Error::input("the rate of a step is more than a real can hold"));
        }
        Ok(steps)
    }

    fn steps(&mut self, source: &Process) -> Result<Steps> {
        limits::deeper(|| match source.form() {
            Form::Pending(..) => Ok(Vec::new()),
            Form::Prefix(term, frame) => self.prefix(source, *term, frame),
            Form::Running(rest, delay) => self
                .each(delay, |step| step.lift(Rule::Prefix, source, identity).labelled(Label::General(rest.clone()))),
            Form::Choice(alternatives) => self.choice(source, alternatives),
            Form::Parallel(members) => self.parallel(source, members),
            Form::Sync(left, list, right, kind) => self.synchronise(source, left, list, right, *kind),
            Form::Hide(list, body) => self.hide(source, list, body),
            Form::Rename(pairs, body) => self.rename(source, pairs, body),
            Form::When(clocks, body) => self.when(source, clocks, body),
            Form::Restrict(names, body) => self.restrict(source, names, body),
            Form::At(call, body) => self.call(source, call, body),
        })
    }

    /// If `P --l--> P'` then `P + Q --l--> P'`, whatever the label.
    fn choice(&mut self, source: &Process, alternatives: &[Process]) -> Result<Steps> {
        let mut steps = Vec::new();
        for alternative in alternatives {
            steps.extend(self.each(alternative, |step| step.lift(Rule::Choice, source, identity))?);
        }
        Ok(steps)
    }

    /// A call moves as its body does, and is left behind.
    fn call(&mut self, source: &Process, call: &Call, body: &Process) -> Result<Steps> {
        self.each(body, |step| step.lift(Rule::Call, source, identity))
            .map_err(|error| self.semantics.in_call(error, call.proc, &call.args))
    }

    /// If `P --l--> P'` then `hide A in P` moves to `hide A in P'`, without the action of `l` if `A` covers it.
    fn hide(&mut self, source: &Process, list: &Rc<[Action]>, body: &Process) -> Result<Steps> {
        self.each(body, |step| {
            let label = if step.label.is_listed(list) { step.label.hidden() } else { step.label.clone() };
            let list = list.clone();
            step.lift(Rule::Hide, source, move |next| Form::Hide(list.clone(), next).into()).labelled(label)
        })
    }

    /// If `P --l--> P'` then `rename f in P --f(l)--> rename f in P'`.
    fn rename(&mut self, source: &Process, pairs: &Rc<[(Action, Action)]>, body: &Process) -> Result<Steps> {
        self.each(body, |step| {
            let label = step.label.action().map_or(step.label.clone(), |action| step.label.with(action.renamed(pairs)));
            let pairs = pairs.clone();
            step.lift(Rule::Rename, source, move |next| Form::Rename(pairs.clone(), next).into()).labelled(label)
        })
    }

    /// If `P --l--> P'` and the clocks have run out, then `when x -> P --l--> P'`.
    fn when(&mut self, source: &Process, clocks: &[Name], body: &Process) -> Result<Steps> {
        let known = self.axioms.len();
        let steps = self.each(body, |step| step.lift(Rule::When, source, identity))?;
        if self.state.clocks.iter().any(|(running, _)| clocks.contains(running)) {
            self.early.extend(self.axioms.drain(known..));
            return Ok(Vec::new());
        }
        Ok(steps)
    }

    /// `new x in P` moves as `P` does with a name for `x` that nothing else has.
    fn restrict(&mut self, source: &Process, names: &[Name], body: &Process) -> Result<Steps> {
        let ids = names.iter().map(|_| next_name(&mut self.fresh)).collect::<Result<Vec<_>>>()?;
        let instance = body.map_names(&mut |name| match names.iter().position(|bound| *bound == name) {
            Some(place) => Name { id: ids[place], ..name },
            None => name,
        });
        self.each(&instance, |step| step.lift(Rule::New, source, identity))
    }

    /// Applies a rule with one premise to every step of `body`.
    fn each(&mut self, body: &Process, rule: impl Fn(&Rc<Step>) -> Step) -> Result<Steps> {
        self.steps(body)?.iter().map(|step| self.conclude(rule(step))).collect()
    }

    fn axiom(
        &mut self,
        rule: Rule,
        source: &Process,
        label: Label,
        count: f64,
        residual: impl Fn(&[Value]) -> Process + 'static,
    ) -> Result<Rc<Step>> {
        let source = source.clone();
        let residual = Rc::new(residual);
        let step = self.conclude(Step { rule, source, label, count, premises: Vec::new(), residual })?;
        self.axioms.push(step.clone());
        Ok(step)
    }

    /// An error with a label at the first prefix of a step.
    fn pointing(&self, error: Error, step: &Step, text: &str) -> Error {
        match step.leaves()[0].source.form() {
            Form::Prefix(term, _) => error.label(self.semantics.model[*term].span, text),
            _ => error,
        }
    }

    fn conclude(&mut self, step: Step) -> Result<Rc<Step>> {
        self.spend().map(|()| Rc::new(step))
    }

    fn spend(&mut self) -> Result<()> {
        self.conclusions += 1;
        if self.conclusions > limits::DERIVATIONS {
            return Err(Error::limit(format!("deriving the steps takes more than {} rules", limits::DERIVATIONS)));
        }
        self.semantics.monitor.check()
    }
}
