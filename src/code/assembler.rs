//! Writing register code: registers, conversions and branches. What is constant is folded on the way.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::instruction::{
    Binary, CallNote, DelaySource, Fallback, FallbackId, FallbackTask, LocationId, Memory, Op, Operand, Program,
    Register, Type, Unary,
};
use crate::diagnostic::Span;
use crate::model::{Dist, FunctionId, Operation, Sampler, Value};

/// Code before it is laid out, when it is not yet known all that entering a location takes.
#[derive(Clone, Debug)]
pub enum Statement {
    Op(Op),
    If { condition: Register, then: Block, otherwise: Block },
    Enter { location: LocationId, copies: Operand },
    AddTokens { counter: Register, copies: Operand },
}

pub type Block = Vec<Statement>;

/// Some code, and what it computes.
#[derive(Clone)]
pub struct Fragment {
    pub block: Block,
    pub result: Operand,
}

impl From<Operand> for Fragment {
    fn from(result: Operand) -> Self {
        Self { block: Block::new(), result }
    }
}

#[derive(Default)]
pub struct Assembler {
    pub program: Program,
    /// Where statements go.
    pub block: Block,
    /// The functions that are being written out, each with the call that it stands in.
    pub(super) inlined: Vec<(FunctionId, Option<CallNote>)>,
    /// Whether tuples and short lists may stay in their parts.
    pub keeps_parts: bool,
    words: FxHashMap<u64, Register>,
    samplers: FxHashMap<Arc<Dist>, u32>,
}

impl Assembler {
    pub fn fresh(&mut self, kind: Type) -> Register {
        self.program.types.push(kind);
        let memory = &mut self.program.memory;
        memory.words.push(0);
        if kind == Type::Boxed {
            memory.boxes.resize(memory.words.len(), Value::Unset);
        }
        Register::new(memory.words.len() - 1)
    }

    pub fn emit(&mut self, op: Op) {
        self.block.push(Statement::Op(op));
    }

    pub fn site(&mut self, task: FallbackTask, operands: Vec<Operand>, calls: Vec<CallNote>) -> FallbackId {
        self.program.sites.push(Fallback { task, operands, calls });
        FallbackId::new(self.program.sites.len() - 1)
    }

    pub fn sampler(&mut self, dist: &Arc<Dist>) -> DelaySource {
        let samplers = &mut self.program.samplers;
        DelaySource::Known(*self.samplers.entry(dist.clone()).or_insert_with(|| {
            samplers.push(Sampler::new(dist));
            samplers.len() as u32 - 1
        }))
    }

    fn word(&mut self, bits: u64) -> Register {
        let Program { memory: Memory { words, .. }, constants, types, .. } = &mut self.program;
        *self.words.entry(bits).or_insert_with(|| {
            constants.push(Register::new(words.len()));
            types.push(Type::Real);
            words.push(bits);
            Register::new(words.len() - 1)
        })
    }

    pub fn number(&mut self, value: f64) -> Register {
        self.word(value.to_bits())
    }

    /// A register that holds the operand in this way, which its type in the language must allow.
    pub fn load(&mut self, operand: &Operand, wanted: Type) -> Register {
        let (from, kind) = match (operand, wanted) {
            (Operand::Dynamic(from, kind), _) => (*from, *kind),
            (Operand::Aggregate(maker, parts), _) => {
                let register = self.fresh(Type::Boxed);
                let task = FallbackTask::Operation(Operation::Builtin(maker.clone()), Span::default());
                let site = self.site(task, parts.to_vec(), Vec::new());
                self.emit(Op::Apply(register, Type::Boxed, site));
                return register;
            }
            (Operand::Constant(value), Type::Boxed) => {
                let register = self.fresh(Type::Boxed);
                self.program.memory.boxes[register.index()] = value.clone();
                return register;
            }
            (Operand::Constant(Value::Int(n)), Type::Int) => return self.word(*n as u64),
            (Operand::Constant(value), Type::Bool | Type::Int) => return self.word(value.is_true().into()),
            (Operand::Constant(value), Type::Count | Type::Real) => return self.number(value.real()),
        };
        let op: &dyn Fn(Unary) -> Op = match (kind, wanted) {
            (Type::Bool, Type::Int) | (Type::Count, Type::Real) => return from,
            _ if kind == wanted => return from,
            (_, Type::Boxed) => &move |unary| Op::Box(unary, kind),
            (Type::Boxed, _) => &move |unary| Op::Unbox(unary, wanted),
            (Type::Count, Type::Int) => &Op::CountToInt,
            (Type::Bool | Type::Int, Type::Count | Type::Real) => &Op::IntToReal,
            _ => unreachable!("the checker lets no {kind:?} stand for a {wanted:?}"),
        };
        let to = self.fresh(wanted);
        self.emit(op(Unary { to, from }));
        to
    }

    pub fn converted(&mut self, operand: &Operand, wanted: Type) -> Operand {
        match (operand, wanted) {
            (Operand::Constant(value), Type::Count | Type::Real) => Operand::real(value.real()),
            _ => Operand::Dynamic(self.load(operand, wanted), wanted),
        }
    }

    /// If the last instruction takes this `element` from a list, has it give a real. Nothing else may need the element.
    pub fn element_as_real(&mut self, element: &Operand) -> Option<Operand> {
        let Some(&Statement::Op(Op::Element(binary, Type::Boxed, site))) = self.block.last() else { return None };
        (element.register() == Some(binary.to)).then(|| {
            let to = self.fresh(Type::Real);
            self.block.pop();
            self.emit(Op::Element(Binary { to, ..binary }, Type::Real, site));
            Operand::Dynamic(to, Type::Real)
        })
    }

    pub fn assign(&mut self, to: Register, operand: &Operand, kind: Type) {
        let unary = Unary { to, from: self.load(operand, kind) };
        self.emit(if kind == Type::Boxed { Op::MoveBoxed(unary) } else { Op::Move(unary) });
    }

    /// If the last instruction makes the `value` by changing the list in `variable`, has it do that in place. No other
    /// code may need either of the two afterwards.
    pub fn change_in_place(&mut self, variable: Register, value: Register) -> bool {
        match self.block.last_mut() {
            Some(Statement::Op(Op::Tail(Unary { to, from }, _) | Op::Append(Binary { to, left: from, .. }, ..)))
                if (*to, *from) == (value, variable) =>
            {
                *to = variable;
                true
            }
            _ => false,
        }
    }

    /// An operation on one operand of a type, whose result has that type too.
    pub fn unary(&mut self, op: fn(Unary) -> Op, operand: &Operand, kind: Type) -> Operand {
        let from = self.load(operand, kind);
        let to = self.fresh(kind);
        self.emit(op(Unary { to, from }));
        Operand::Dynamic(to, kind)
    }

    /// An operation on two operands of one type, with the type of its result.
    pub fn binary(&mut self, op: impl FnOnce(Binary) -> Op, operands: [&Operand; 2], types: [Type; 2]) -> Operand {
        let [left, right] = operands.map(|operand| self.load(operand, types[0]));
        let to = self.fresh(types[1]);
        self.emit(op(Binary { to, left, right }));
        Operand::Dynamic(to, types[1])
    }

    pub fn not(&mut self, condition: &Operand) -> Operand {
        match condition {
            Operand::Constant(value) => Operand::Constant(Value::Bool(!value.is_true())),
            _ => self.unary(Op::Not, condition, Type::Bool),
        }
    }

    /// The product of two numbers, as a real.
    pub fn times(&mut self, left: &Operand, right: &Operand) -> Operand {
        match (left.constant().map(Value::real), right.constant().map(Value::real)) {
            (Some(left), Some(right)) => Operand::real(left * right),
            (Some(1.0), _) => self.converted(right, Type::Real),
            (_, Some(1.0)) => self.converted(left, Type::Real),
            _ => self.binary(Op::Mul, [left, right], [Type::Real; 2]),
        }
    }

    /// The language's `==`.
    pub fn equal(&mut self, left: &Operand, right: &Operand) -> Operand {
        if let (Some(left), Some(right)) = (left.constant(), right.constant()) {
            return Operand::Constant(Value::Bool(left.equals(right)));
        }
        let kind = common_type(left, right);
        let op = match kind {
            Type::Boxed => Op::BoxedEqual,
            Type::Bool | Type::Int => Op::IntEqual,
            Type::Count | Type::Real => Op::Equal,
        };
        self.binary(op, [left, right], [kind, Type::Bool])
    }

    /// Runs one of two fragments, and gives its result.
    pub fn choose(&mut self, condition: Register, then: Fragment, otherwise: Fragment) -> Operand {
        let kind = match common_type(&then.result, &otherwise.result) {
            Type::Count if then.result.kind() != otherwise.result.kind() => Type::Int,
            kind => kind,
        };
        if then.block.is_empty() && otherwise.block.is_empty() && kind != Type::Boxed {
            return self.binary(|it| Op::Select(it, condition), [&then.result, &otherwise.result], [kind; 2]);
        }
        let to = self.fresh(kind);
        let outer = std::mem::take(&mut self.block);
        let [then, otherwise] = [then, otherwise].map(|Fragment { block, result }| {
            self.block = block;
            self.assign(to, &result, kind);
            std::mem::take(&mut self.block)
        });
        self.block = outer;
        self.block.push(Statement::If { condition, then, otherwise });
        Operand::Dynamic(to, kind)
    }

    /// What a fragment gives if the condition holds, and `otherwise` if not.
    pub fn provided(&mut self, condition: &Operand, then: Fragment, otherwise: Value) -> Operand {
        match condition {
            Operand::Constant(value) if value.is_true() => self.inline(then),
            Operand::Constant(_) => Operand::Constant(otherwise),
            _ => {
                let kind = condition.kind();
                let condition = self.load(condition, if kind == Type::Boxed { Type::Bool } else { kind });
                self.choose(condition, then, Operand::Constant(otherwise).into())
            }
        }
    }

    pub fn inline(&mut self, mut fragment: Fragment) -> Operand {
        self.block.append(&mut fragment.block);
        fragment.result
    }
}

/// The type in which two operands can be compared. Counts are too small to be confused with any other `int`.
pub fn common_type(left: &Operand, right: &Operand) -> Type {
    let is_exact =
        |operand: &Operand| matches!(operand, Operand::Constant(Value::Int(n)) if n.unsigned_abs() < 1 << 53);
    match (left.kind(), right.kind()) {
        (Type::Boxed, _) | (_, Type::Boxed) => Type::Boxed,
        (Type::Real, _) | (_, Type::Real) => Type::Real,
        (left, right) if left == right => left,
        (Type::Count, _) if is_exact(right) => Type::Count,
        (_, Type::Count) if is_exact(left) => Type::Count,
        _ => Type::Int,
    }
}
