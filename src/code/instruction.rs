//! Registers, and the instructions that work on them.

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::powers::Powers;
use crate::diagnostic::Span;
use crate::ids::id_type;
use crate::model::{Builtin, List, Operation, Sampler, TimeRead, Value};

id_type!(
    /// A variable, a constant or an intermediate result. Each has one [`Type`] for good.
    Register
);
id_type!(FallbackId);
id_type!(LocationId);

/// How a register holds its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Bool,
    Int,
    /// An `int` that is held as a real, as a population is, so that rates can be made of it at once.
    Count,
    Real,
    /// Any [`Value`], beside the words.
    Boxed,
}

impl Type {
    #[inline]
    pub fn of(value: &Value) -> Self {
        match value {
            Value::Bool(_) => Self::Bool,
            Value::Int(_) => Self::Int,
            Value::Real(_) => Self::Real,
            _ => Self::Boxed,
        }
    }
}

/// The most parts that an aggregate has.
const AGGREGATE: usize = 32;

/// A value that is known when the model is compiled, or only when it runs.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Operand {
    Constant(Value),
    Dynamic(Register, Type),
    /// A tuple, constructor or list of numbers, which is not built until something needs it whole.
    Aggregate(Builtin, Arc<[Operand]>),
}

impl Operand {
    pub const UNSET: Self = Self::Constant(Value::Unset);

    pub const TRUE: Self = Self::Constant(Value::Bool(true));

    pub const fn real(x: f64) -> Self {
        Self::Constant(Value::Real(x))
    }

    pub fn constant(&self) -> Option<&Value> {
        if let Self::Constant(value) = self { Some(value) } else { None }
    }

    pub fn kind(&self) -> Type {
        match self {
            Self::Dynamic(_, kind) => *kind,
            Self::Constant(value) => Type::of(value),
            Self::Aggregate(..) => Type::Boxed,
        }
    }

    /// As an aggregate, if its parts are a few numbers.
    pub fn of_parts(maker: &Builtin, parts: &[Operand]) -> Option<Self> {
        let are_numbers = (1..=AGGREGATE).contains(&parts.len()) && parts.iter().all(|part| part.kind() != Type::Boxed);
        (are_numbers && matches!(maker, Builtin::List | Builtin::Construct(_)))
            .then(|| Self::Aggregate(maker.clone(), parts.into()))
    }

    /// Those of an aggregate, or else the operand itself.
    pub fn parts(&self) -> &[Operand] {
        if let Self::Aggregate(_, parts) = self { parts } else { std::slice::from_ref(self) }
    }

    pub fn register(&self) -> Option<Register> {
        if let Self::Dynamic(register, _) = self { Some(*register) } else { None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Unary {
    pub to: Register,
    pub from: Register,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Binary {
    pub to: Register,
    pub left: Register,
    pub right: Register,
}

/// One instruction. A condition holds if any bit of its register is set. Those that can fail have a [`Fallback`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Move(Unary),
    MoveBoxed(Unary),
    Box(Unary, Type),
    Unbox(Unary, Type),
    /// `left` if the condition holds, and else `right`.
    Select(Binary, Register),
    Not(Unary),
    IntToReal(Unary),
    CountToInt(Unary),
    IntAdd(Binary, FallbackId),
    IntSub(Binary, FallbackId),
    IntMul(Binary, FallbackId),
    IntRem(Binary, FallbackId),
    IntMin(Binary),
    IntMax(Binary),
    IntLess(Binary),
    IntAtMost(Binary),
    IntEqual(Binary),
    Add(Binary),
    Sub(Binary),
    Mul(Binary),
    Div(Binary),
    Pow(Binary),
    Min(Binary),
    Max(Binary),
    Less(Binary),
    AtMost(Binary),
    Equal(Binary),
    Abs(Unary),
    Sqrt(Unary),
    Exp(Unary),
    Ln(Unary),
    BoxedEqual(Binary),
    Length(Unary),
    /// Of a list, by its place.
    Element(Binary, Type, FallbackId),
    Tail(Unary, FallbackId),
    /// A list with one more element, of this type.
    Append(Binary, Type, FallbackId),
    /// Any other operation, by the model's evaluator.
    Apply(Register, Type, FallbackId),
    /// The same, for a function whose results are worth remembering.
    Recall(Register, Type, FallbackId),
    /// Copies `left`, which must lie between 0 and `right`.
    Check(Binary, FallbackId),
    /// Adds to a population.
    Count(Unary),
    /// Shares out copies among the branches of a `prob`.
    Split(FallbackId),
    Draw(Register, DelaySource),
    Now(Register),
    /// The ceiling of a rate, or a comparison with the time. Its last operand changes whenever that may have.
    Timed(Register, Type, FallbackId),
    /// Starts the timers of so many copies that come to a location.
    Start(LocationId, Register),
    /// Stops the timers of so many copies that leave.
    Retire(LocationId, Register),
    /// Leaves a term to the dynamic part of a run.
    HandOver(FallbackId),
    Skip(u32),
    SkipUnless(Register, u32),
}

/// Where a time comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DelaySource {
    /// One of the program's samplers.
    Known(u32),
    /// A boxed distribution, or a boxed rate.
    Held(Register, FallbackId),
}

/// All that is needed to do an operation slowly, or to say why it failed.
pub struct Fallback {
    pub task: FallbackTask,
    pub operands: Vec<Operand>,
    /// The function and the process that it is in.
    pub calls: Vec<CallNote>,
}

pub enum FallbackTask {
    Operation(Operation, Span),
    /// Being a rate or a weight.
    Rate(&'static str, Span),
    /// Joining a list and the list of one element.
    Append(Span),
    Copies(Span),
    Matches(Span),
    Total(Span),
    /// The operands are the copies and then the weights. Each branch has a register for its copies.
    Prob(Span, Vec<Register>),
    HandOver(u32),
    Time(TimeRead, Span),
}

/// A definition with its arguments.
#[derive(Clone)]
pub struct CallNote {
    pub name: Arc<str>,
    pub args: Vec<Operand>,
}

/// Some consecutive instructions.
#[derive(Clone, Copy, Default)]
pub struct Routine {
    pub start: u32,
    pub end: u32,
}

impl Routine {
    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// The values of all registers.
#[derive(Clone, Default)]
pub struct Memory {
    pub words: Vec<u64>,
    /// As far as the last boxed register.
    pub boxes: Vec<Value>,
    pub powers: Powers,
    /// Some results of [`Op::Recall`], by site and the words of its operands.
    pub results: FxHashMap<(FallbackId, SmallVec<[u64; 3]>), Value>,
}

impl Memory {
    #[inline(always)]
    pub fn real(&self, register: Register) -> f64 {
        f64::from_bits(self.words[register.index()])
    }

    #[inline(always)]
    pub fn set_real(&mut self, register: Register, value: f64) {
        self.words[register.index()] = value.to_bits();
    }

    #[inline(always)]
    pub fn holds(&self, register: Register) -> bool {
        self.words[register.index()] != 0
    }

    #[inline]
    pub fn value(&self, operand: &Operand) -> Value {
        match *operand {
            Operand::Constant(ref value) => value.clone(),
            Operand::Aggregate(ref maker, ref parts) => self.whole(maker, parts),
            Operand::Dynamic(register, Type::Bool) => Value::Bool(self.holds(register)),
            Operand::Dynamic(register, Type::Int) => Value::Int(self.words[register.index()] as i64),
            Operand::Dynamic(register, Type::Count) => Value::Int(self.real(register) as i64),
            Operand::Dynamic(register, Type::Real) => Value::Real(self.real(register)),
            Operand::Dynamic(register, Type::Boxed) => self.boxes[register.index()].copy(),
        }
    }

    #[inline(never)]
    fn whole(&self, maker: &Builtin, parts: &[Operand]) -> Value {
        match maker {
            Builtin::Construct(name) => Value::Data(Arc::new((name.clone(), self.values(parts)))),
            _ => Value::List(self.values(parts).into()),
        }
    }

    pub fn values(&self, operands: &[Operand]) -> Vec<Value> {
        operands.iter().map(|operand| self.value(operand)).collect()
    }

    #[inline(always)]
    pub fn move_boxed(&mut self, Unary { to, from }: Unary) {
        self.boxes[to.index()] = self.boxes[from.index()].copy();
    }

    #[inline(always)]
    pub fn length(&mut self, Unary { to, from }: Unary) {
        self.words[to.index()] = match &self.boxes[from.index()] {
            Value::List(items) => items.len(),
            Value::Str(text) => text.chars().count(),
            other => other.items().len(),
        } as u64;
    }

    /// This and the next two give nothing if they fail, and have then changed no operand.
    #[inline(always)]
    pub fn element(&mut self, Binary { to, left, right }: Binary, kind: Type) -> Option<()> {
        let element = self.boxes[left.index()].items().get(self.words[right.index()] as usize)?.copy();
        self.set(to, kind, element);
        Some(())
    }

    #[inline(always)]
    pub fn tail(&mut self, Unary { to, from }: Unary) -> Option<()> {
        self.list_from(to, from)?.drop_head().then_some(())
    }

    #[inline(always)]
    pub fn append(&mut self, Binary { to, left, right }: Binary, kind: Type) -> Option<()> {
        let item = match kind {
            Type::Boxed => self.boxes[right.index()].copy(),
            _ => self.value(&Operand::Dynamic(right, kind)),
        };
        self.list_from(to, left).filter(|items| items.len() < crate::limits::LIST_LENGTH)?.push(item);
        Some(())
    }

    /// Copies a list to another register, unless that is the same, for it to be changed there.
    #[inline(always)]
    fn list_from(&mut self, to: Register, from: Register) -> Option<&mut List> {
        if to != from {
            self.boxes[to.index()] = self.boxes[from.index()].clone();
        }
        if let Value::List(items) = &mut self.boxes[to.index()] { Some(items) } else { None }
    }

    #[inline(always)]
    pub fn set(&mut self, register: Register, kind: Type, value: Value) {
        self.words[register.index()] = match (kind, value) {
            (Type::Boxed, value) => return self.boxes[register.index()] = value,
            (Type::Int, Value::Int(n)) => n as u64,
            (Type::Bool | Type::Int, value) => value.is_true().into(),
            (Type::Count | Type::Real, value) => value.real().to_bits(),
        };
    }
}

#[derive(Default)]
pub struct Program {
    pub ops: Vec<Op>,
    pub sites: Vec<Fallback>,
    pub samplers: Vec<Sampler>,
    /// The words that nothing writes.
    pub constants: Vec<Register>,
    /// By register. A constant word serves every type that has its bits.
    pub types: Vec<Type>,
    /// With the constants in place, and all else 0.
    pub memory: Memory,
}

impl Program {
    /// The registers that a routine may read.
    pub fn reads(&self, routine: Routine) -> Vec<Register> {
        let mut read = Vec::new();
        for op in &self.ops[routine.range()] {
            match (*op, op.unary(), op.binary()) {
                (Op::Select(Binary { left, right, .. }, condition), ..) => read.extend([left, right, condition]),
                (_, Some(unary), _) => read.push(unary.from),
                (_, _, Some(binary)) => read.extend([binary.left, binary.right]),
                (
                    Op::Apply(.., site)
                    | Op::Recall(.., site)
                    | Op::Timed(.., site)
                    | Op::Split(site)
                    | Op::HandOver(site),
                    ..,
                ) => {
                    read.extend(
                        self.sites[site.index()].operands.iter().flat_map(Operand::parts).filter_map(Operand::register),
                    );
                }
                (
                    Op::Draw(_, DelaySource::Held(from, _))
                    | Op::Start(_, from)
                    | Op::Retire(_, from)
                    | Op::SkipUnless(from, _),
                    ..,
                ) => read.push(from),
                _ => {}
            }
        }
        read
    }

    /// The locations that a component with timers can leave by another step.
    pub fn retirements(&self) -> impl Iterator<Item = LocationId> {
        self.ops.iter().filter_map(|op| if let Op::Retire(location, _) = op { Some(*location) } else { None })
    }

    /// The registers that a routine sets by its own instructions.
    pub fn results(&self, routine: Routine) -> impl Iterator<Item = Register> {
        let target = |op: &Op| match *op {
            Op::Apply(to, ..) | Op::Recall(to, ..) | Op::Timed(to, ..) => Some(to),
            _ => op.unary().map(|unary| unary.to).or(op.binary().map(|binary| binary.to)),
        };
        self.ops[routine.range()].iter().filter_map(target)
    }

    /// The variables and populations that a routine may change. Intermediate results are not among them.
    pub fn writes(&self, routine: Routine) -> impl Iterator<Item = Register> {
        self.ops[routine.range()].iter().filter_map(|op| match op {
            Op::Move(unary) | Op::MoveBoxed(unary) | Op::Count(unary) => Some(unary.to),
            Op::Tail(Unary { to, from }, _) | Op::Append(Binary { to, left: from, .. }, ..) if to == from => Some(*to),
            _ => None,
        })
    }
}

impl Op {
    fn unary(mut self) -> Option<Unary> {
        self.unary_mut().copied()
    }

    fn binary(mut self) -> Option<Binary> {
        self.binary_mut().copied()
    }

    pub fn unary_mut(&mut self) -> Option<&mut Unary> {
        use Op::*;
        match self {
            Move(it) | MoveBoxed(it) | Box(it, _) | Unbox(it, _) | Not(it) | IntToReal(it) | CountToInt(it) => Some(it),
            Abs(it) | Sqrt(it) | Exp(it) | Ln(it) | Count(it) | Length(it) | Tail(it, _) => Some(it),
            _ => None,
        }
    }

    pub fn binary_mut(&mut self) -> Option<&mut Binary> {
        use Op::*;
        match self {
            IntAdd(it, _) | IntSub(it, _) | IntMul(it, _) | IntRem(it, _) | Check(it, _) | Select(it, _) => Some(it),
            IntMin(it) | IntMax(it) | IntLess(it) | IntAtMost(it) | IntEqual(it) | BoxedEqual(it) => Some(it),
            Add(it) | Sub(it) | Mul(it) | Div(it) | Pow(it) | Min(it) | Max(it) => Some(it),
            Less(it) | AtMost(it) | Equal(it) | Element(it, ..) | Append(it, ..) => Some(it),
            _ => None,
        }
    }
}
