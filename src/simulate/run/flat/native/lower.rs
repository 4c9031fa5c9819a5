//! All that a command does, as one row of instructions in which each register and constant is a numbered parameter.
//!
//! Commands that differ only in their parameters, as the stations of a line do, have the same *shape*.

use rustc_hash::FxHashMap;

use crate::code::{Binary, FallbackId, Op, Register, Routine, Unary};
use crate::flat::{Derivation, Propensity};
use crate::simulate::run::flat::FlatPart;

/// In instructions, a [`Register`] and a [`FallbackId`] are such numbers too. The value of a site is the place of its
/// instruction in the program.
pub type Parameter = u32;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Instruction {
    Op(Op),
    /// Leaves the instruction at this place to the interpreter.
    Interpret(*const (), Parameter),
    /// An [`Op::Count`], with its place.
    Count(Binary, Parameter),
    /// The location, and the copies.
    Start(Parameter, Register),
    Retire(Parameter, Register),
    Weigh(LoweredPropensity, WeightSink),
    /// Updates the member of a pool that has this place among the derived registers.
    Derive(Parameter),
    /// Updates the dependents that commands share, and that have this place.
    Update(Parameter),
}

/// A [`Propensity`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct LoweredPropensity {
    pub rate: Register,
    pub overlap: Register,
    pub factors: [Register; 2],
}

/// What a product is.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum WeightSink {
    Register(Register),
    Immediate(Parameter),
    Rate(Parameter),
}

#[derive(Default, PartialEq, Eq, Hash)]
pub struct CodeShape {
    pub instructions: Vec<Instruction>,
    /// By parameter: whether its value is a constant, and not the offset of a register in bytes.
    pub is_constant: Vec<bool>,
}

pub struct Lowering<'a> {
    part: &'a FlatPart<'a>,
    /// By register.
    is_constant: &'a [bool],
    pub shape: CodeShape,
    pub values: Vec<u64>,
    registers: FxHashMap<Register, Register>,
}

impl<'a> Lowering<'a> {
    pub fn new(part: &'a FlatPart<'a>, is_constant: &'a [bool]) -> Self {
        Self { part, is_constant, shape: CodeShape::default(), values: Vec::new(), registers: FxHashMap::default() }
    }

    fn constant(&mut self, bits: u64) -> Parameter {
        self.values.push(bits);
        self.shape.is_constant.push(true);
        self.values.len() as Parameter - 1
    }

    fn real(&mut self, value: f64) -> Register {
        Register(self.constant(value.to_bits()))
    }

    fn register(&mut self, register: Register) -> Register {
        // Indexing here is what keeps the machine code inside the registers.
        let word = self.part.memory.words[register.index()];
        if self.is_constant[register.index()] {
            return Register(self.constant(word));
        }
        *self.registers.entry(register).or_insert_with(|| {
            self.values.push(8 * u64::from(register.0));
            self.shape.is_constant.push(false);
            Register::new(self.values.len() - 1)
        })
    }

    pub fn product(&mut self, propensity: &Propensity) -> LoweredPropensity {
        LoweredPropensity {
            rate: self.real(propensity.rate),
            overlap: self.real(propensity.overlap),
            factors: propensity.factors.map(|factor| self.register(factor)),
        }
    }

    pub fn changes(&mut self, command: usize) {
        for change in &self.part.form.commands[command].changes {
            let counter = self.register(change.counter);
            let right = self.real(change.by);
            self.shape.instructions.push(Instruction::Op(Op::Add(Binary { to: counter, left: counter, right })));
        }
    }

    /// The code of a command, and what has to be brought up to date after it.
    pub fn completion(&mut self, command: usize) {
        let FlatPart { form, steps, dependents: items, propensities, .. } = self.part;
        let dependents = steps[command].dependents;
        self.routine(steps[command].code);
        for &index in &items[dependents.derived()] {
            let derived = &form.derived[index as usize];
            let instruction = match &derived.derivation {
                Derivation::Code(routine) => {
                    self.routine(*routine);
                    continue;
                }
                Derivation::Product(it) => {
                    Instruction::Weigh(self.product(it), WeightSink::Register(self.register(derived.register)))
                }
                Derivation::Member { .. } => Instruction::Derive(self.constant(index.into())),
            };
            self.shape.instructions.push(instruction);
        }
        for &index in &items[dependents.immediates()] {
            self.weigh(&propensities[form.first_immediate + index as usize], WeightSink::Immediate, index);
        }
        for &index in &items[dependents.rates()] {
            self.weigh(&propensities[index as usize], WeightSink::Rate, index);
        }
        for &list in &items[dependents.shared()] {
            let instruction = Instruction::Update(self.constant(list.into()));
            self.shape.instructions.push(instruction);
        }
    }

    fn weigh(&mut self, propensity: &Propensity, sink: fn(Parameter) -> WeightSink, command: u32) {
        let instruction = Instruction::Weigh(self.product(propensity), sink(self.constant(command.into())));
        self.shape.instructions.push(instruction);
    }

    /// One instruction for each, so that a skip stays right.
    fn routine(&mut self, routine: Routine) {
        for place in routine.range() {
            let instruction = self.instruction(place);
            self.shape.instructions.push(instruction);
        }
    }

    fn instruction(&mut self, place: usize) -> Instruction {
        use Op::*;
        let mut op = self.part.form.program.ops[place];
        match &mut op {
            Start(location, copies) => {
                return Instruction::Start(self.constant(location.0.into()), self.register(*copies));
            }
            Retire(location, copies) => {
                return Instruction::Retire(self.constant(location.0.into()), self.register(*copies));
            }
            MoveBoxed(_) | Box(..) | Unbox(..) | BoxedEqual(_) | Length(_) | Element(..) | Tail(..) | Append(..)
            | Apply(..) | Recall(..) | Split(_) | Draw(..) | Now(_) | Timed(..) | HandOver(_) => {
                return Instruction::Interpret(super::calls::entry_for(&op), self.constant(place as u64));
            }
            IntAdd(_, site) | IntSub(_, site) | IntMul(_, site) | IntRem(_, site) | Check(_, site) => {
                *site = FallbackId(self.constant(place as u64));
            }
            Count(Unary { to, from }) => {
                let binary = Binary { to: self.register(*to), left: self.register(*to), right: self.register(*from) };
                return Instruction::Count(binary, self.constant(place as u64));
            }
            Select(_, condition) | SkipUnless(condition, _) => *condition = self.register(*condition),
            _ => {}
        }
        if let Some(unary) = op.unary_mut() {
            unary.from = self.register(unary.from);
            unary.to = self.register(unary.to);
        } else if let Some(binary) = op.binary_mut() {
            binary.left = self.register(binary.left);
            binary.right = self.register(binary.right);
            binary.to = self.register(binary.to);
        }
        Instruction::Op(op)
    }
}
