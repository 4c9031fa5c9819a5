//! Data that a component holds in place, and the templates that compute with them.
//!
//! In a run, a value that keeps changing is a *datum*: it stands in a shape as a private name does, so all the jobs of
//! a queue share one interned component, whatever their numbers. Unfolding a term over data is partial evaluation. What
//! is left for each step is the *residual*: compiled expressions, and a decision tree that grows as the data turn up.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::binding::{Backend, Bindings};
use super::compiler::Compiler;
use super::intern::Names;
use super::spawn::Surroundings;
use super::template::Part;
use super::unfold::Beginning;
use crate::code::{FormulaId, Formulas};
use crate::diagnostic::{Result, Span};
use crate::model::{Model, Operation, ProcId, Subject, Value, total_weight};

/// A whole number up to this size stays in the shape, where a step on it is worked out once and for all. A definition
/// with several dynamic parameters allows each of them less, so that it has a few hundred shapes at most.
const SMALL: [u64; 5] = if cfg!(test) { [1, 1, 0, 0, 0] } else { [64, 64, 12, 4, 2] };

/// What a compiler needs in order to leave data out of its shapes.
pub struct Data<'m> {
    pub bindings: Bindings,
    pub formulas: Formulas<'m>,
    /// By number, what the residual that is running has computed.
    computed: Vec<Value>,
}

impl<'m> Data<'m> {
    /// There are none if something adds up the weights of offers, which it finds in the shapes.
    pub fn new(compiler: &Compiler<'m>, root: ProcId) -> Option<Self> {
        let model = compiler.model;
        (!model.queries.iter().any(|query| matches!(query.subject, Subject::Offers { channel: Some(_), .. }))).then(
            || Self {
                bindings: Bindings::new(model, &compiler.code, root, Backend::DynamicRun),
                formulas: Formulas::new(model),
                computed: Vec::new(),
            },
        )
    }
}

/// Whether a value is better held as a datum, if it is one of so many that keep changing.
#[inline]
pub fn is_datum(value: &Value, among: usize) -> bool {
    match value {
        Value::Int(n) => n.unsigned_abs() > SMALL.get(among).copied().unwrap_or(0),
        Value::List(_) | Value::Data(_) => !value.items().is_empty() && value.is_data(),
        _ => !matches!(value, Value::Bool(_)) && value.is_data(),
    }
}

pub struct ResidualCode {
    pub beginning: Rc<Beginning>,
    /// The answers that lead here.
    pub answers: Vec<Value>,
    pub steps: Vec<Computation>,
    pub end: Ending,
}

/// The operands may hold data, and the result has this number.
pub enum Computation {
    Constant(u32, Value),
    Formula(u32, FormulaId, Vec<Value>),
    Operation(u32, Operation, Vec<Value>, Span),
    /// Fails unless the datum is a rate, a weight or a distribution.
    CheckRate(u32),
    CheckWeights(Vec<Value>, Span),
}

pub enum Ending {
    /// With the numbers of the results that they need.
    Parts(Vec<u32>, Vec<Part>),
    Switch(DataQuestion, RefCell<FxHashMap<Value, Rc<ResidualCode>>>),
    /// Some error, which unfolding with the values themselves will word.
    Failure,
}

/// About the datum with this number.
#[derive(Clone, Copy)]
pub enum DataQuestion {
    Value(u32),
    IsGeneralDelay(u32),
}

/// The data of a template that is running.
struct Inputs<'a> {
    surroundings: &'a dyn Surroundings,
    given: &'a [u32],
    computed: &'a [Value],
}

impl Inputs<'_> {
    #[inline]
    fn datum(&self, number: u32) -> &Value {
        match self.given.get(number as usize) {
            Some(&name) => self.surroundings.datum(name),
            None => self.computed.get(number as usize).unwrap_or(&Value::Unset),
        }
    }

    #[inline]
    fn value(&self, operand: &Value) -> Value {
        operand.resolved(&|number| self.datum(number))
    }

    fn answer(&self, question: DataQuestion) -> Value {
        match question {
            DataQuestion::Value(number) => self.datum(number).clone(),
            DataQuestion::IsGeneralDelay(number) => {
                Value::Bool(matches!(self.datum(number), Value::Dist(dist) if dist.rate().is_none()))
            }
        }
    }
}

impl Data<'_> {
    #[inline]
    fn compute(&mut self, step: &Computation, model: &Model, place: &dyn Surroundings, given: &[u32]) -> Option<()> {
        let inputs = Inputs { surroundings: place, given, computed: &self.computed };
        let (number, result) = match step {
            Computation::Constant(number, value) => (number, value.clone()),
            Computation::Formula(number, formula, operands) => {
                let mut values = SmallVec::<[Value; 4]>::new();
                operands.iter().for_each(|operand| values.push(inputs.value(operand)));
                (number, self.formulas.evaluate(*formula, &mut values)?)
            }
            Computation::Operation(number, operation, operands, span) => {
                (number, model.operate(operation, operands.iter().map(|it| inputs.value(it)).collect(), *span).ok()?)
            }
            Computation::CheckRate(number) => {
                let value = inputs.datum(*number);
                return (matches!(value, Value::Dist(_)) || (0.0..=f64::MAX).contains(&value.real())).then_some(());
            }
            Computation::CheckWeights(weights, span) => {
                return total_weight(weights.iter().map(|it| inputs.value(it).real()), *span).ok().map(drop);
            }
        };
        if self.computed.len() <= *number as usize {
            self.computed.resize(*number as usize + 1, Value::Unset);
        }
        self.computed[*number as usize] = result;
        Some(())
    }
}

impl Compiler<'_> {
    /// Runs a residual to its end, whose parts are to be spawned with the `names` that it has added to.
    pub(super) fn run_residual(
        &mut self,
        residual: &Rc<ResidualCode>,
        surroundings: &mut dyn Surroundings,
        names: &mut Names,
    ) -> Result<Rc<ResidualCode>> {
        let given = residual.beginning.names;
        debug_assert!(names.len() >= given, "every name that it is given has a number");
        let mut residual = residual.clone();
        loop {
            let data = self.data.as_mut().expect("only data leave a residual");
            let is_sound = residual
                .steps
                .iter()
                .all(|step| data.compute(step, self.model, surroundings, &names[..given]).is_some());
            let inputs = Inputs { surroundings, given: &names[..given], computed: &data.computed };
            residual = match &residual.end {
                Ending::Parts(kept, _) if is_sound => {
                    names.resize(kept.last().map_or(0, |&last| last as usize + 1).max(names.len()), u32::MAX);
                    for &number in kept {
                        names[number as usize] = surroundings.hold(std::mem::take(&mut data.computed[number as usize]));
                    }
                    return Ok(residual);
                }
                Ending::Switch(question, cases) if is_sound => {
                    let answer = inputs.answer(*question);
                    let known = cases.borrow().get(&answer).cloned();
                    known.unwrap_or_else(|| {
                        let answers = [&residual.answers[..], std::slice::from_ref(&answer)].concat();
                        let case = Rc::new(self.specialise(residual.beginning.clone(), answers));
                        cases.borrow_mut().insert(answer, case.clone());
                        case
                    })
                }
                _ => {
                    let beginning = Rc::new(residual.beginning.resolved(&|number| inputs.datum(number)));
                    let end = Ending::Parts(Vec::new(), self.unfold_values(&beginning)?);
                    return Ok(Rc::new(ResidualCode { beginning, answers: Vec::new(), steps: Vec::new(), end }));
                }
            };
        }
    }
}
