//! Expressions that are compiled one by one, for code that is not all known beforehand.

use rustc_hash::FxHashMap;

use super::assembler::{Assembler, Statement};
use super::expression::{Scope, ScopeOwner, Translate, operation_of};
use super::instruction::{LocationId, Memory, Operand, Register, Routine, Type};
use super::interpreter::{Host, Interpreter};
use super::layout::LayOut;
use crate::diagnostic::{Error, Result, Span};
use crate::ids::id_type;
use crate::model::{Expr, Frame, Model, Sampler, Split, Value};

/// Operations and function calls that may go into compiling one expression. A larger one is left to the evaluator.
const WORK: usize = 10_000;

id_type!(FormulaId);

pub struct Formulas<'m> {
    model: &'m Model,
    code: Assembler,
    memory: Memory,
    formulas: Vec<CompiledExpr<'m>>,
    known: FxHashMap<*const Expr, FormulaId>,
    work_left: usize,
}

struct CompiledExpr<'m> {
    expr: &'m Expr,
    slots: Vec<u32>,
    /// One for each list of types that its variables have had.
    versions: Vec<TypedVersion>,
}

struct TypedVersion {
    inputs: Vec<(Register, Type)>,
    compiled: Option<(Routine, Operand)>,
}

impl<'m> Formulas<'m> {
    pub fn new(model: &'m Model) -> Self {
        Self {
            model,
            code: Assembler::default(),
            memory: Memory::default(),
            formulas: Vec::new(),
            known: FxHashMap::default(),
            work_left: 0,
        }
    }

    /// The expression must not read the state.
    pub fn of(&mut self, expr: &'m Expr) -> FormulaId {
        *self.known.entry(expr).or_insert_with(|| {
            self.formulas.push(CompiledExpr { expr, slots: expr.slots(), versions: Vec::new() });
            FormulaId::new(self.formulas.len() - 1)
        })
    }

    /// Its value, unless it is in error. The `values` are those of its [`Expr::slots`].
    #[inline]
    pub fn evaluate(&mut self, id: FormulaId, values: &mut [Value]) -> Option<Value> {
        let fits =
            |version: &TypedVersion| version.inputs.iter().zip(&*values).all(|(it, value)| it.1 == Type::of(value));
        let place = self.formulas[id.index()].versions.iter().position(fits);
        let place = place.unwrap_or_else(|| self.compile(id, values));
        let formula = &self.formulas[id.index()];
        let TypedVersion { inputs, compiled: Some((routine, result)) } = &formula.versions[place] else {
            return formula.interpret(self.model, values);
        };
        for (&(register, kind), value) in inputs.iter().zip(values) {
            self.memory.set(register, kind, std::mem::take(value));
        }
        let interpreter = Interpreter { model: self.model, program: &self.code.program };
        interpreter.run(*routine, &mut self.memory, &mut NoHost).ok()?;
        Some(self.memory.value(result))
    }

    #[cold]
    fn compile(&mut self, id: FormulaId, values: &[Value]) -> usize {
        let inputs: Vec<_> = values.iter().map(Type::of).map(|kind| (self.code.fresh(kind), kind)).collect();
        let CompiledExpr { expr, ref slots, .. } = self.formulas[id.index()];
        let mut scope = Scope { owner: ScopeOwner::Nobody, slots: Vec::new() };
        slots
            .iter()
            .zip(&inputs)
            .for_each(|(&slot, &(register, kind))| scope.set(slot, Operand::Dynamic(register, kind)));
        self.work_left = WORK;
        let fragment = self.fragment(|this| this.expression(expr, &scope));
        let compiled = fragment.ok().map(|fragment| (self.routine_of(&fragment.block), fragment.result));
        let Memory { words, boxes, .. } = &self.code.program.memory;
        self.memory.words.extend_from_slice(&words[self.memory.words.len()..]);
        self.memory.boxes.extend_from_slice(&boxes[self.memory.boxes.len()..]);
        let versions = &mut self.formulas[id.index()].versions;
        versions.push(TypedVersion { inputs, compiled });
        versions.len() - 1
    }
}

impl CompiledExpr<'_> {
    #[cold]
    fn interpret(&self, model: &Model, values: &[Value]) -> Option<Value> {
        let mut frame = Frame(vec![Value::Unset; self.slots.last().map_or(0, |&last| last as usize + 1)]);
        self.slots.iter().zip(values).for_each(|(&slot, value)| frame.0[slot as usize] = value.clone());
        model.eval(self.expr, &mut frame).ok()
    }
}

/// An expression that is too large, or has a constant part that is in error.
pub struct Uncompiled;

impl From<Error> for Uncompiled {
    fn from(_: Error) -> Self {
        Self
    }
}

impl<'m> Translate<'m> for Formulas<'m> {
    type Failure = Uncompiled;

    fn model(&self) -> &'m Model {
        self.model
    }

    fn code(&mut self) -> &mut Assembler {
        &mut self.code
    }

    fn spend(&mut self, _: Span) -> Result<(), Uncompiled> {
        self.work_left = self.work_left.checked_sub(1).ok_or(Uncompiled)?;
        Ok(())
    }

    fn fold(&mut self, expr: &Expr, values: Vec<Value>) -> Result<Value, Uncompiled> {
        Ok(self.model.operate_within(&operation_of(expr), values, expr.span, &mut self.work_left)?)
    }

    fn read_state(&mut self, _: &Expr, _: &Scope) -> Result<Operand, Uncompiled> {
        Err(Uncompiled)
    }
}

impl LayOut for Formulas<'_> {
    fn assembler(&mut self) -> &mut Assembler {
        &mut self.code
    }

    fn lay_addition(&mut self, _: &Statement, _: usize) {
        unreachable!("an expression adds to no counter")
    }
}

struct NoHost;

impl Host for NoHost {
    fn split(&mut self, _: u64, _: &[f64]) -> Split {
        unreachable!("an expression takes no chances")
    }

    fn draw(&mut self, _: &Sampler) -> f64 {
        unreachable!("an expression takes no chances")
    }

    fn start(&mut self, _: Interpreter, _: &Memory, _: LocationId, _: u64) -> Result<()> {
        unreachable!("an expression has no timers")
    }

    fn retire(&mut self, _: LocationId, _: u64) {
        unreachable!("an expression has no timers")
    }
}
