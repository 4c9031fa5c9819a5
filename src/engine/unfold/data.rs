//! Unfolding over data: an expression that uses one is left for each step to compute, and a decision becomes a question.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::{Around, Beginning, Unfolder};
use crate::diagnostic::{Error, Result, Span};
use crate::engine::compiler::Compiler;
use crate::engine::component::Call;
use crate::engine::residual::{Computation, DataQuestion, Ending, ResidualCode, is_datum};
use crate::limits;
use crate::model::*;

/// After so many computations and questions, as in a wide sum or a recursion, the values themselves are asked for.
const STEPS: usize = 48;

/// What one unfolding has left for later.
#[derive(Default)]
pub struct Specialisation {
    /// To the questions that it has not yet come to, last first.
    answers: Vec<Value>,
    /// Since the last question.
    steps: Vec<Computation>,
    kept: Vec<u32>,
    known: FxHashMap<u32, Value>,
    unanswered: Option<DataQuestion>,
    spent: usize,
    has_data: bool,
    /// Whether it is inside a compound alternative, whose offers are combined as values.
    is_suspended: bool,
}

impl Beginning {
    pub fn resolved<'a>(&self, datum: &impl Fn(u32) -> &'a Value) -> Self {
        let values = |values: &[Value]| values.iter().map(|value| value.resolved(datum)).collect();
        let call = |call: &Rc<Call>| Rc::new(Call { proc: call.proc, args: values(&call.args) });
        let mut around = Around { setting: self.around.setting.clone(), call: self.around.call.as_ref().map(call) };
        around.setting.tag = around.setting.tag.as_ref().map(call);
        Self { frame: Frame(values(&self.frame.0)), around, ..*self }
    }
}

impl Compiler<'_> {
    /// Unfolds as far as the `answers` go.
    pub(in crate::engine) fn specialise(&mut self, beginning: Rc<Beginning>, answers: Vec<Value>) -> ResidualCode {
        self.cached += 1;
        let mut unfolder = Unfolder::new(self, beginning.names);
        unfolder.trace = Some(Specialisation {
            answers: answers.iter().rev().cloned().collect(),
            has_data: beginning.frame.0.iter().any(Value::has_data),
            is_suspended: beginning.around.setting.in_choice,
            ..Specialisation::default()
        });
        let outcome = unfolder.begin(&beginning);
        let Specialisation { steps, kept, unanswered, .. } = unfolder.trace.unwrap_or_default();
        let end = match (outcome, unanswered) {
            (Ok(parts), _) => Ending::Parts(kept, parts),
            (Err(_), Some(question)) => Ending::Switch(question, Default::default()),
            (Err(_), None) => Ending::Failure,
        };
        ResidualCode { beginning, answers, steps, end }
    }
}

impl<'m> Unfolder<'_, 'm> {
    fn trace(&mut self) -> &mut Specialisation {
        self.trace.as_mut().expect("there are no data without a trace")
    }

    fn has_data(&self) -> bool {
        self.trace.as_ref().is_some_and(|trace| trace.has_data)
    }

    pub(super) fn may_make_data(&self) -> bool {
        self.trace.as_ref().is_some_and(|trace| !trace.is_suspended && trace.spent < STEPS)
    }

    /// A number for a new datum.
    pub(super) fn next_datum(&mut self) -> u32 {
        self.trace().has_data = true;
        self.names += 1;
        self.names - 1
    }

    fn compute(&mut self, step: impl FnOnce(u32) -> Computation) -> Value {
        let number = self.next_datum();
        let trace = self.trace();
        trace.steps.push(step(number));
        trace.kept.push(number);
        trace.spent += 1;
        Value::Datum(number)
    }

    /// Without an answer, it stops the unfolding.
    fn ask(&mut self, question: DataQuestion) -> Result<Value> {
        let trace = self.trace();
        trace.spent += 1;
        let Some(answer) = trace.answers.pop() else {
            trace.unanswered = Some(question);
            return Err(Error::input("this depends on data"));
        };
        trace.steps.clear();
        Ok(answer)
    }

    /// The value itself, in place of each datum.
    fn known(&mut self, value: Value) -> Result<Value> {
        if !self.has_data() || !value.has_data() {
            return Ok(value);
        }
        let mut numbers = Vec::new();
        value.visit_data(&mut |number| numbers.push(number));
        for number in numbers {
            if !self.trace().known.contains_key(&number) {
                let answer = self.ask(DataQuestion::Value(number))?;
                self.trace().known.insert(number, answer);
            }
        }
        let known = &self.trace().known;
        Ok(value.resolved(&|number| &known[&number]))
    }

    fn know_slots(&mut self, slots: &[u32], frame: &mut Frame) -> Result<()> {
        for &slot in slots {
            if let Some(value) = frame.0.get_mut(slot as usize) {
                *value = self.known(value.clone())?;
            }
        }
        Ok(())
    }

    /// The value of an expression on which the shape of the template depends.
    pub(super) fn decide(&mut self, expr: &'m Expr, frame: &mut Frame) -> Result<Value> {
        let kept = self.trace.as_ref().map_or(0, |trace| trace.kept.len());
        let value = self.value(expr, frame)?;
        self.trace.iter_mut().for_each(|trace| trace.kept.truncate(kept));
        self.known(value)
    }

    pub(super) fn domain(&mut self, domain: &Domain, frame: &mut Frame) -> Result<List> {
        for expr in domain.expressions().into_iter().filter(|_| self.has_data()).collect::<Vec<_>>() {
            self.know_slots(&expr.slots(), frame)?;
        }
        self.model.eval_domain(domain, frame)
    }

    /// Unfolds a term with the values of its variables, and makes no data in it.
    pub(super) fn without_data<T>(
        &mut self,
        term: TermId,
        frame: &mut Frame,
        unfold: impl FnOnce(&mut Self, &mut Frame) -> Result<T>,
    ) -> Result<T> {
        if self.trace.is_none() {
            return unfold(self, frame);
        }
        let free = self.compiler.code.free(term).to_vec();
        self.know_slots(&free, frame)?;
        let outer = std::mem::replace(&mut self.trace().is_suspended, true);
        let outcome = unfold(self, frame);
        self.trace().is_suspended = outer;
        outcome
    }

    pub(super) fn values(&mut self, exprs: &'m [Expr], frame: &mut Frame) -> Result<Vec<Value>> {
        exprs.iter().map(|expr| self.value(expr, frame)).collect()
    }

    /// The value of an expression, which may be a datum or hold some.
    pub(super) fn value(&mut self, expr: &'m Expr, frame: &mut Frame) -> Result<Value> {
        if !self.has_data() || matches!(expr.kind, ExprKind::Var(_)) {
            return self.model.eval(expr, frame);
        }
        let slots = expr.slots();
        let known = &self.trace().known;
        let operand = |&slot: &u32| match frame.0.get(slot as usize).unwrap_or(&Value::Unset) {
            datum @ Value::Datum(number) => known.get(number).unwrap_or(datum).clone(),
            value => value.clone(),
        };
        let operands: Vec<Value> = slots.iter().map(operand).collect();
        if !operands.iter().any(Value::has_data) || !self.may_make_data() {
            self.know_slots(&slots, frame)?;
            return self.model.eval(expr, frame);
        } else if operands.iter().any(Value::has_private_names) {
            return limits::deeper(|| self.part_by_part(expr, frame));
        }
        let formula = self.compiler.data.as_mut().expect("a trace has data").formulas.of(expr);
        Ok(self.compute(|number| Computation::Formula(number, formula, operands)))
    }

    /// No datum holds a private name, so a list or tuple that has both is built and taken apart now.
    fn part_by_part(&mut self, expr: &'m Expr, frame: &mut Frame) -> Result<Value> {
        match &expr.kind {
            ExprKind::Time(read, _) => self.model.read_time(*read, &[], None, expr.span),
            ExprKind::If(parts) => {
                let branch = if self.decide(&parts[0], frame)?.is_true() { 1 } else { 2 };
                self.value(&parts[branch], frame)
            }
            ExprKind::Binary(op @ (BinaryOp::And | BinaryOp::Or), sides) => {
                let left = self.decide(&sides[0], frame)?;
                if left.is_true() == (*op == BinaryOp::Or) { Ok(left) } else { self.value(&sides[1], frame) }
            }
            _ => {
                let operands = self.values(expr.children(), frame)?;
                self.operate(expr.operation().expect("the expression has variables"), operands, expr.span)
            }
        }
    }

    fn operate(&mut self, operation: Operation, operands: Vec<Value>, span: Span) -> Result<Value> {
        use {BinaryOp::*, Builtin::*};
        let builds = matches!(operation, Operation::Builtin(List | Construct(_)));
        let ignores_elements = matches!(
            operation,
            Operation::Builtin(Len | Head | Tail)
                | Operation::Binary(Concat | Index)
                | Operation::IsMadeBy(_)
                | Operation::HasLength(_)
        );
        let has_names = operands.iter().any(Value::has_private_names);
        let is_datum = |value: &Value| matches!(value, Value::Datum(_));
        if has_names && (builds || ignores_elements && !operands.iter().any(is_datum)) {
            return self.model.operate(&operation, operands, span);
        } else if !has_names && operands.iter().any(Value::has_data) && self.may_make_data() {
            return Ok(self.compute(|number| Computation::Operation(number, operation, operands, span)));
        }
        let operands = operands.into_iter().map(|operand| self.known(operand)).collect::<Result<_>>()?;
        self.model.operate(&operation, operands, span)
    }

    fn test(&mut self, operation: Operation, operands: Vec<Value>, span: Span) -> Result<bool> {
        let kept = self.trace().kept.len();
        let truth = self.operate(operation, operands, span)?;
        self.trace().kept.truncate(kept);
        Ok(self.known(truth)?.is_true())
    }

    /// Whether a value has the shape of an arm of a `case`. If so, the arm's variables are bound.
    pub(super) fn has_shape(
        &mut self,
        value: &Value,
        shape: &'m Destructure,
        span: Span,
        frame: &mut Frame,
    ) -> Result<bool> {
        let (first, rest) = match shape {
            Destructure::Equal(expr) if self.has_data() => {
                let wanted = self.value(expr, frame)?;
                return self.test(Operation::Binary(BinaryOp::Eq), vec![wanted, value.clone()], span);
            }
            Destructure::Data(_, fields) if self.has_data() => (fields, None),
            Destructure::List(first, rest) if self.has_data() => (first, rest.as_deref()),
            _ => return self.model.destructure(shape, value, frame),
        };
        if !self.test(shape.outline(), vec![value.clone()], span)? {
            return Ok(false);
        }
        for (place, inner) in (0..).zip(first).filter(|(_, inner)| !matches!(inner, Destructure::Any)) {
            let part =
                self.operate(Operation::Binary(BinaryOp::Index), vec![value.clone(), Value::Int(place)], span)?;
            if !limits::deeper(|| self.has_shape(&part, inner, span, frame))? {
                return Ok(false);
            }
        }
        let Some(rest) = rest else { return Ok(true) };
        let tail = |list, _| self.operate(Operation::Builtin(Builtin::Tail), vec![list], span);
        let others = first.iter().try_fold(value.clone(), tail)?;
        limits::deeper(|| self.has_shape(&others, rest, span, frame))
    }

    /// The arguments of a call: data for the parameters that keep changing, and values for those that are pinned.
    pub(super) fn arguments(&mut self, proc: ProcId, args: &'m [Expr], frame: &mut Frame) -> Result<Vec<Value>> {
        let mut values = self.values(args, frame)?;
        let Some(data) = self.compiler.data.as_ref().filter(|_| self.trace.is_some()) else { return Ok(values) };
        let role = |slot| (data.bindings.is_pinned(proc, slot), data.bindings.is_dynamic(proc, slot));
        let roles: Vec<(bool, bool)> = (0..values.len() as u32).map(role).collect();
        let is_number = |value: &Value| matches!(value, Value::Int(_) | Value::Datum(_));
        let numbers =
            roles.iter().zip(&values).filter(|((_, is_dynamic), value)| *is_dynamic && is_number(value)).count();
        for (value, (is_pinned, is_dynamic)) in values.iter_mut().zip(roles) {
            if is_pinned && matches!(value, Value::Datum(_)) {
                *value = self.known(value.clone())?;
            } else if is_dynamic && self.may_make_data() && is_datum(value, numbers) {
                *value = self.compute(|number| Computation::Constant(number, value.clone()));
            }
        }
        Ok(values)
    }

    /// A rate, a weight or a distribution. If it is a datum, each step checks it.
    pub(super) fn measure(&mut self, expr: &'m Expr, frame: &mut Frame) -> Result<Value> {
        let value = self.value(if self.has_data() { expr.as_rate().unwrap_or(expr) } else { expr }, frame)?;
        if let Value::Datum(number) = value {
            self.trace().steps.push(Computation::CheckRate(number));
        }
        Ok(value)
    }

    pub(super) fn check_weights(&mut self, weights: Vec<Value>, span: Span) {
        self.trace().steps.push(Computation::CheckWeights(weights, span));
    }

    /// The values of a prefix's [`Prefix::operands`], if they depend on data. A delay has one more, which tells whether it
    /// needs a timer, and a match has its priority.
    pub(super) fn operands(&mut self, term: TermId, prefix: &'m Prefix, frame: &mut Frame) -> Result<Vec<Value>> {
        let has_data = |expr: &&Expr| expr.has(|kind| matches!(kind, ExprKind::Var(var) if frame.get(var).has_data()));
        if let Prefix::Match(id) = prefix {
            let model = self.model;
            let priority = model[*id].priority.as_ref().filter(|priority| self.has_data() && has_data(priority));
            return priority.into_iter().map(|priority| self.decide(priority, frame)).collect();
        } else if !self.has_data() || !prefix.operands().iter().any(has_data) {
            return Ok(Vec::new());
        }
        let mut operands = Vec::new();
        match prefix {
            Prefix::Tau | Prefix::Match(_) => {}
            Prefix::Immediate { weight, priority } => {
                operands.push(self.measure(weight, frame)?);
                operands.push(self.decide(priority, frame)?);
            }
            Prefix::Action(action) | Prefix::Timed(action, _) | Prefix::Passive(action, _) => {
                let head = self.decide(&action.action, frame)?;
                let is_read = self.compiler.data.as_ref().is_some_and(|data| data.bindings.reads_payload(&head));
                operands.push(head);
                for expr in &action.payload {
                    operands.push(if is_read { self.decide(expr, frame) } else { self.value(expr, frame) }?);
                }
                if let Prefix::Timed(_, rate) | Prefix::Passive(_, rate) = prefix {
                    operands.push(self.measure(rate, frame)?);
                }
            }
            Prefix::Delay(delay) => {
                operands.push(self.measure(delay, frame)?);
                if let (Value::Datum(number), None) = (&operands[0], delay.as_rate()) {
                    operands.push(self.ask(DataQuestion::IsGeneralDelay(*number))?);
                }
            }
            Prefix::Send { channel, weight, .. } | Prefix::Receive { channel, weight, .. } => {
                operands.push(self.decide(channel, frame)?);
                operands.extend(weight.as_ref().map(|weight| self.measure(weight, frame)).transpose()?);
                let masks = self.model.ranged.get(&term).map_or(&[][..], Vec::as_slice);
                for (place, expr) in prefix.operands().into_iter().skip(operands.len()).enumerate() {
                    let is_read = matches!(prefix, Prefix::Receive { .. }) || masks.iter().any(|mask| mask[place]);
                    operands.push(if is_read { self.decide(expr, frame) } else { self.value(expr, frame) }?);
                }
            }
        }
        Ok(operands)
    }
}
