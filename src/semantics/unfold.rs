//! Unfolding: on reaching a term, all of it that is not under a prefix is worked out at once.

mod calls;
mod copies;

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Action, Chance, Form, Process, Semantics, State, next_name};
use crate::diagnostic::{Error, Result, Span};
use crate::limits;
use crate::model::{
    ActionExpr, BinderId, Dist, DistKind, Domain, Expr, FactKind, FactTypeId, Frame, Fresh, Model, Name, Prefix,
    ProcId, SyncKind, TermId, TermKind, Value, Var,
};

/// Unfolds every pending term of a state.
pub(super) fn unfold(semantics: &Semantics, state: State, chance: &mut dyn Chance) -> Result<State> {
    let model = semantics.model;
    let mut unfolding = Unfolding {
        semantics,
        model,
        chance,
        before: &state,
        fresh: state.fresh,
        effects: Vec::new(),
        chances: 0,
        work: 0,
        calls: FxHashMap::default(),
        depth: 0,
        written: FxHashMap::default(),
    };
    let process = unfolding.pending(&state.process)?;
    let Unfolding { fresh, effects, .. } = unfolding;
    let mut state = State { process, fresh, ..state };
    for effect in effects {
        semantics.monitor.check()?;
        match effect {
            Effect::Fact(kind, args, copies) => state.facts.add(model, kind, &args, copies)?,
            Effect::Node(kind, name, attributes) => state.facts.create_node(kind, name, &attributes),
            Effect::Clock(name, dist) => state.clocks.push((name, dist)),
        }
    }
    Ok(state)
}

/// What unfolding does besides giving a process.
enum Effect {
    Fact(FactTypeId, Vec<Value>, u64),
    Node(FactTypeId, Name, Vec<Value>),
    Clock(Name, Arc<Dist>),
}

struct Unfolding<'a> {
    semantics: &'a Semantics<'a>,
    model: &'a Model,
    chance: &'a mut dyn Chance,
    before: &'a State,
    fresh: u32,
    effects: Vec<Effect>,
    /// How often something has been left to chance.
    chances: usize,
    work: usize,
    /// The calls that are being unfolded, each with its depth and the `chances` before it.
    calls: FxHashMap<(ProcId, Vec<Value>), (usize, usize)>,
    depth: usize,
    /// The nodes whose attributes have been set, each with the fact that did it.
    written: FxHashMap<Value, (Vec<Value>, Span)>,
}

/// What stands above a term, up to the nearest prefix.
#[derive(Clone, Copy, Default)]
struct Place {
    in_choice: bool,
    /// Whether it is an alternative of `+` itself, and no part of a parallel composition in one.
    alternative: bool,
    in_when: bool,
}

fn with(frame: &Frame, var: &Var, value: Value) -> Frame {
    let mut frame = frame.clone();
    frame.set(var, value);
    frame
}

fn parallel(parts: Vec<Process>) -> Process {
    Form::Parallel(parts.into_iter().map(|part| (part, 1)).collect()).into()
}

impl Unfolding<'_> {
    fn pending(&mut self, process: &Process) -> Result<Process> {
        match process.form() {
            Form::Pending(term, frame) => self.term(*term, frame, Place::default()),
            // These do not outlive a step of what they hold.
            Form::Prefix(..)
            | Form::Running(..)
            | Form::Choice(_)
            | Form::When(..)
            | Form::Restrict(..)
            | Form::At(..) => Ok(process.clone()),
            form => Ok(form.try_map(|part| self.pending(part))?.into()),
        }
    }

    fn term(&mut self, term: TermId, frame: &Frame, place: Place) -> Result<Process> {
        self.work += 1;
        if self.work > limits::STEPPED_UNFOLDING {
            let message = format!("this unfolds to more than {} terms", limits::STEPPED_UNFOLDING);
            return Err(Error::limit(message).at(self.model[term].span));
        }
        self.semantics.monitor.check()?;
        limits::deeper(|| self.operator(term, &mut frame.clone(), place))
    }

    fn operator(&mut self, term: TermId, frame: &mut Frame, place: Place) -> Result<Process> {
        use TermKind::*;
        let model = self.model;
        let span = self.model[term].span;
        let alternative = Place { in_choice: true, alternative: true, ..place };
        let component = Place { alternative: false, ..place };
        Ok(match &model[term].kind {
            Nil => Process::nil(),
            Prefix { prefix, .. } => self.prefix(term, prefix, frame, place)?,
            If { condition, then, otherwise } => {
                let branch = if model.eval(condition, frame)?.is_true() { then } else { otherwise };
                self.term(*branch, frame, place)?
            }
            Case { value, arms } => {
                let value = model.eval(value, frame)?;
                for (shape, body) in arms {
                    let mut frame = frame.clone();
                    if model.destructure(shape, &value, &mut frame)? {
                        return self.term(*body, &frame, place);
                    }
                }
                Process::nil()
            }
            Copies { count, body } => self.copies(count, *body, frame, component)?,
            When { clocks, body } => {
                let name = |clock| if let Value::Name(name) = clock { Some(name) } else { None };
                let clocks = model.eval_all(clocks, frame)?.into_iter().filter_map(name).collect();
                Form::When(clocks, self.term(*body, frame, Place { in_when: true, ..place })?).into()
            }
            Prob(branches) => self.prob(branches, span, frame, place)?,
            Call { proc, args } => self.call(*proc, model.eval_all(args, frame)?, span, place)?,
            Apply { proc, args } => match model.eval(proc, frame)? {
                Value::Proc(proc) => self.call(proc, model.eval_all(args, frame)?, span, place)?,
                _ => return Err(Error::input("this is no process").at(proc.span)),
            },
            Choice(terms) => Form::Choice(self.all(terms, frame, alternative)?).into(),
            Parallel(terms) => parallel(self.all(terms, frame, component)?),
            Sync { kind, left, actions, right } => {
                let left = self.term(*left, frame, component)?;
                let list = self.actions(actions, frame)?;
                Form::Sync(left, list, self.term(*right, frame, component)?, *kind).into()
            }
            Hide { actions, body } => Form::Hide(self.actions(actions, frame)?, self.term(*body, frame, place)?).into(),
            Rename { pairs, body } => {
                let mut action = |action| Action::evaluate(model, action, frame);
                let pairs = pairs.iter().map(|(from, to)| Ok((action(from)?, action(to)?))).collect::<Result<_>>()?;
                Form::Rename(pairs, self.term(*body, frame, place)?).into()
            }
            Fact { .. } | New { fresh: Fresh::Node { .. }, .. } if place.in_choice => {
                return Err(Error::input("a fact cannot be an alternative of `+`").at(span));
            }
            New { var, binder, fresh, body } => {
                let name = self.new_name(*binder, fresh, frame)?;
                self.term(*body, &with(frame, var, Value::Name(name)), place)?
            }
            Sum { var, domain, body } => Form::Choice(self.indexed(var, domain, *body, frame, alternative)?).into(),
            Par { kind, var, domain, actions, body } => {
                let list = self.actions(actions, frame)?;
                let parts = self.indexed(var, domain, *body, frame, component)?;
                if list.is_empty() || parts.len() < 2 { parallel(parts) } else { all_together(&parts, &list, *kind) }
            }
            Let { var, value, body } => {
                let value = model.eval(value, frame)?;
                self.term(*body, &with(frame, var, value), place)?
            }
            Draw { var, dist, body } => {
                self.chances += 1;
                let drawn = self.drawn(dist, frame, span)?;
                self.term(*body, &with(frame, var, Value::Real(drawn)), place)?
            }
            Set { var, binder, dist, body } => {
                let clock = Name { id: next_name(&mut self.fresh)?, binder: *binder, watched: false, rate: 0.0 };
                self.effects.push(Effect::Clock(clock, self.dist(dist, frame)?));
                self.term(*body, &with(frame, var, Value::Name(clock)), place)?
            }
            Fact { fact, args } => {
                let args = model.eval_all(args, frame)?;
                self.note_write(*fact, &args, span)?;
                self.effects.push(Effect::Fact(*fact, args, 1));
                Process::nil()
            }
        })
    }

    /// Parallel components have no order, so two of them must not disagree about a node's attributes.
    fn note_write(&mut self, fact: FactTypeId, args: &[Value], span: Span) -> Result<()> {
        let (FactKind::Node, [node, attributes @ ..]) = (self.model[fact].kind, args) else { return Ok(()) };
        let (earlier, place) = self.written.entry(node.clone()).or_insert_with(|| (attributes.to_vec(), span));
        if earlier == attributes {
            return Ok(());
        }
        let message = format!("one step sets the attributes of a `{}` node in two ways", self.model[fact].name);
        let sets = |values| format!("this sets ({})", self.model.show_all(values));
        Err(Error::input(message).label(span, sets(attributes)).label(*place, sets(earlier)))
    }

    fn prefix(&self, term: TermId, prefix: &Prefix, frame: &Frame, place: Place) -> Result<Process> {
        if place.in_when && !prefix.can_wait_for_a_clock() {
            let message = "a delay or a `match` cannot be among the first steps after `when`";
            return Err(Error::input(message).at(self.model[term].span));
        }
        Ok(Form::Prefix(term, self.semantics.trim(term, frame)).into())
    }

    fn prob(&mut self, branches: &[(Expr, TermId)], span: Span, frame: &mut Frame, place: Place) -> Result<Process> {
        let mut weights = Vec::new();
        let mut bodies = Vec::new();
        for (weight, body) in branches {
            let weight = self.model.eval(weight, frame)?.rate("weight", weight.span)?;
            if weight > 0.0 {
                weights.push(weight);
                bodies.push(*body);
            }
        }
        let body = match bodies[..] {
            [] => return Err(Error::input("every weight of this `prob` is 0").at(span)),
            [only] => only,
            _ => {
                self.chances += 1;
                bodies[self.chance.pick(&weights)?]
            }
        };
        self.term(body, frame, place)
    }

    fn new_name(&mut self, binder: BinderId, fresh: &Fresh, frame: &mut Frame) -> Result<Name> {
        let mut name = Name { id: next_name(&mut self.fresh)?, binder, watched: self.model[binder].watched, rate: 0.0 };
        match fresh {
            Fresh::Channel { rate: Some(rate) } => name.rate = self.model.eval(rate, frame)?.rate("rate", rate.span)?,
            Fresh::Channel { rate: None } => name.rate = f64::INFINITY,
            Fresh::Action => {}
            Fresh::Node { fact, attributes } => {
                self.effects.push(Effect::Node(*fact, name, self.model.eval_all(attributes, frame)?));
            }
        }
        Ok(name)
    }

    fn all(&mut self, terms: &[TermId], frame: &Frame, place: Place) -> Result<Vec<Process>> {
        terms.iter().map(|term| self.term(*term, frame, place)).collect()
    }

    fn indexed(
        &mut self,
        var: &Var,
        over: &Domain,
        body: TermId,
        frame: &mut Frame,
        at: Place,
    ) -> Result<Vec<Process>> {
        let values = self.model.eval_domain(over, frame)?;
        values.iter().map(|value| self.term(body, &with(frame, var, value.clone()), at)).collect()
    }

    fn actions(&self, actions: &[ActionExpr], frame: &mut Frame) -> Result<Rc<[Action]>> {
        actions.iter().map(|action| Action::evaluate(self.model, action, frame)).collect()
    }

    /// Timers are not kept, so what remains of a clock that still runs is as long as it is drawn.
    fn drawn(&mut self, source: &Expr, frame: &mut Frame, span: Span) -> Result<f64> {
        let dist = match source.children() {
            _ if !source.is_reading() => self.dist(source, frame)?,
            [] => return Ok(self.before.time),
            [clock, ..] => {
                let Value::Name(clock) = self.model.eval(clock, frame)? else { unreachable!("the type is `clock`") };
                let started = self.effects.iter().filter_map(|effect| match effect {
                    Effect::Clock(name, dist) => Some((name, dist)),
                    _ => None,
                });
                let mut running = started.chain(self.before.clocks.iter().map(|(name, dist)| (name, dist)));
                let Some((_, dist)) = running.find(|(name, _)| **name == clock) else { return Ok(0.0) };
                dist.clone()
            }
        };
        if dist.kind == DistKind::Fixed && source.is_reading() {
            return Ok(dist.shift + dist.scale * dist.params[0]);
        }
        self.chance.draw(&dist, span)
    }

    fn dist(&self, dist: &Expr, frame: &mut Frame) -> Result<Arc<Dist>> {
        match self.model.eval(dist, frame)? {
            Value::Dist(dist) => Ok(dist),
            rate => Ok(Arc::new(Dist::exponential(rate.rate("rate", dist.span)?))),
        }
    }
}

/// Parts that all synchronise on one list. The operator is associative, so a balanced tree will do.
fn all_together(parts: &[Process], list: &Rc<[Action]>, kind: SyncKind) -> Process {
    if let [only] = parts {
        return only.clone();
    }
    let (left, right) = parts.split_at(parts.len().div_ceil(2));
    Form::Sync(all_together(left, list, kind), list.clone(), all_together(right, list, kind), kind).into()
}
