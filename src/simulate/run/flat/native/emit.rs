//! From instructions to Cranelift's. Each computes the same bits as the interpreter, to which it leaves every error.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{AbiParam, Block, InstBuilder, MemFlags, Signature, Type, Value};
use cranelift_frontend::{FunctionBuilder, Variable};
use rustc_hash::FxHashMap;

use super::calls;
use super::lower::{Instruction, LoweredPropensity, Parameter, WeightSink};
use crate::code::{Binary, Op, Register, Unary};
use crate::limits;

/// The value that a parameter has for the commands of one shape.
#[derive(Clone, Copy)]
pub enum Argument {
    Fixed(u64),
    /// So much more than this word of the command's own row.
    Column(usize, i64),
}

/// What the registers are known to hold. Every write goes to memory too.
type Known = FxHashMap<Register, Value>;

pub struct Emitter<'a> {
    pub builder: FunctionBuilder<'a>,
    pub part: Value,
    pub words: Value,
    /// Those of the enabled immediate commands.
    pub places: Value,
    pub columns: Vec<Value>,
    pub arguments: &'a [Argument],
    pub is_constant: &'a [bool],
    /// Where to go when a call has failed.
    pub failure: Block,
    pub known: Known,
    /// Reals that stay in the processor's registers from one event to the next.
    pub residents: Vec<(Register, Variable)>,
}

impl Emitter<'_> {
    fn argument(&mut self, parameter: Parameter) -> Value {
        match self.arguments[parameter as usize] {
            Argument::Fixed(bits) => self.builder.ins().iconst(I64, bits as i64),
            Argument::Column(column, 0) => self.columns[column],
            Argument::Column(column, more) => self.builder.ins().iadd_imm(self.columns[column], more),
        }
    }

    fn address(&mut self, register: Register) -> (Value, i32) {
        debug_assert!(!self.is_constant[register.index()]);
        match self.arguments[register.index()] {
            Argument::Fixed(offset) => (self.words, offset as i32),
            Argument::Column(column, more) => (self.builder.ins().iadd(self.words, self.columns[column]), more as i32),
        }
    }

    fn fixed_real(&self, register: Register) -> Option<f64> {
        let Argument::Fixed(bits) = self.arguments[register.index()] else { return None };
        self.is_constant[register.index()].then(|| f64::from_bits(bits))
    }

    fn cast(&mut self, value: Value, kind: Type) -> Value {
        let is_right = self.builder.func.dfg.value_type(value) == kind;
        if is_right { value } else { self.builder.ins().bitcast(kind, MemFlags::new(), value) }
    }

    fn resident(&self, register: Register) -> Option<Variable> {
        self.residents.iter().find(|(own, _)| *own == register).map(|&(_, variable)| variable)
    }

    fn load(&mut self, register: Register, kind: Type) -> Value {
        let (base, offset) = self.address(register);
        self.builder.ins().load(kind, MemFlags::trusted(), base, offset)
    }

    fn read(&mut self, register: Register, kind: Type) -> Value {
        let value = if let (Some(real), F64) = (self.fixed_real(register), kind) {
            self.builder.ins().f64const(real)
        } else if self.is_constant[register.index()] {
            self.argument(register.0)
        } else if let Some(variable) = self.resident(register) {
            self.builder.use_var(variable)
        } else {
            let value = self.known.get(&register).copied().unwrap_or_else(|| self.load(register, kind));
            *self.known.entry(register).or_insert(value)
        };
        self.cast(value, kind)
    }

    fn write(&mut self, register: Register, value: Value) {
        let (base, offset) = self.address(register);
        self.builder.ins().store(MemFlags::trusted(), value, base, offset);
        self.known.insert(register, value);
        if let Some(variable) = self.resident(register) {
            let value = self.cast(value, F64);
            self.builder.def_var(variable, value);
        }
    }

    /// After a call that may have written any register.
    pub fn forget(&mut self) {
        self.known.clear();
        for (register, variable) in self.residents.clone() {
            let value = self.load(register, F64);
            self.builder.def_var(variable, value);
        }
    }

    fn call(&mut self, function: *const (), args: &[Value], result: Type) -> Value {
        let args = [&[self.part], args].concat();
        let mut signature = Signature::new(self.builder.func.signature.call_conv);
        signature.params.extend(args.iter().map(|&arg| AbiParam::new(self.builder.func.dfg.value_type(arg))));
        signature.returns.push(AbiParam::new(result));
        let signature = self.builder.import_signature(signature);
        let address = self.builder.ins().iconst(I64, function as i64);
        let call = self.builder.ins().call_indirect(signature, address, &args);
        self.builder.inst_results(call)[0]
    }

    fn call_or_fail(&mut self, function: *const (), args: &[Value]) {
        let has_failed = self.call(function, args, I32);
        let next = self.builder.create_block();
        self.builder.ins().brif(has_failed, self.failure, &[], next, &[]);
        self.builder.switch_to_block(next);
    }

    pub fn product(
        &mut self,
        LoweredPropensity { rate, overlap, factors: [first, second] }: LoweredPropensity,
    ) -> Value {
        let is_one = |this: &Self, register| this.fixed_real(register) == Some(1.0);
        let mut product = None;
        if self.fixed_real(overlap) != Some(0.0) {
            let [all, taken] = [second, overlap].map(|register| self.read(register, F64));
            product = Some(self.builder.ins().fsub(all, taken));
        } else if !is_one(self, second) {
            product = Some(self.read(second, F64));
        }
        for register in [first, rate].into_iter().filter(|&register| !is_one(self, register)).collect::<Vec<_>>() {
            let factor = self.read(register, F64);
            product = Some(product.map_or(factor, |product| self.builder.ins().fmul(factor, product)));
        }
        product.unwrap_or_else(|| self.builder.ins().f64const(1.0))
    }

    pub fn instructions(&mut self, instructions: &[Instruction]) {
        // By place, the block that skips lead to, and what is known on all of them.
        let mut landings: FxHashMap<usize, (Block, Known)> = FxHashMap::default();
        let mut is_reached = true;
        for place in 0..=instructions.len() {
            if let Some((block, known)) = landings.remove(&place) {
                if is_reached {
                    self.builder.ins().jump(block, &[]);
                    self.known.retain(|register, value| known.get(register) == Some(value));
                } else {
                    self.known = known;
                }
                self.builder.switch_to_block(block);
                is_reached = true;
            }
            let mut landing = |this: &mut Self, count: u32| {
                let first = || (this.builder.create_block(), this.known.clone());
                let (block, known) = landings.entry(place + 1 + count as usize).or_insert_with(first);
                known.retain(|register, value| this.known.get(register) == Some(value));
                *block
            };
            match instructions.get(place) {
                Some(&Instruction::Op(Op::Skip(count))) => {
                    let block = landing(self, count);
                    self.builder.ins().jump(block, &[]);
                    is_reached = false;
                }
                Some(&Instruction::Op(Op::SkipUnless(condition, count))) => {
                    let condition = self.read(condition, I64);
                    let block = landing(self, count);
                    let next = self.builder.create_block();
                    self.builder.ins().brif(condition, next, &[], block, &[]);
                    self.builder.switch_to_block(next);
                }
                Some(&instruction) => self.instruction(instruction),
                None => {}
            }
        }
    }

    fn instruction(&mut self, instruction: Instruction) {
        let (function, parameter) = match instruction {
            Instruction::Op(op) => return self.op(op),
            Instruction::Weigh(product, sink) => return self.weigh(product, sink),
            Instruction::Count(Binary { to, left, right }, place) => {
                let [left, right] = [left, right].map(|register| self.read(register, F64));
                let count = self.builder.ins().fadd(left, right);
                let size = self.builder.ins().fabs(count);
                let most = self.builder.ins().f64const(limits::POPULATION as f64);
                let is_too_large = self.builder.ins().fcmp(FloatCC::GreaterThan, size, most);
                return self.unless(is_too_large, place, to, F64, |_| count);
            }
            Instruction::Start(location, copies) => {
                let args = [self.argument(location), self.read(copies, F64)];
                return self.call_or_fail(calls::start as _, &args);
            }
            Instruction::Retire(location, copies) => {
                let args = [self.argument(location), self.read(copies, F64)];
                return self.call_or_fail(calls::retire as _, &args);
            }
            Instruction::Interpret(entry, place) => (entry, place),
            Instruction::Derive(place) => (calls::derive as _, place),
            Instruction::Update(place) => (calls::update as _, place),
        };
        let place = self.argument(parameter);
        self.call_or_fail(function, &[place]);
        self.forget();
    }

    fn weigh(&mut self, product: LoweredPropensity, sink: WeightSink) {
        let weight = self.product(product);
        match sink {
            WeightSink::Register(to) => {
                let most = self.builder.ins().f64const(f64::MAX);
                let is_finite = self.builder.ins().fcmp(FloatCC::LessThan, weight, most);
                let weight = self.builder.ins().select(is_finite, weight, most);
                self.write(to, weight);
            }
            WeightSink::Rate(command) => {
                let command = self.argument(command);
                self.call(calls::set_rate as _, &[command, weight], I32);
            }
            WeightSink::Immediate(command) => {
                // Mostly it was not enabled, and is not.
                let command = self.argument(command);
                let offset = self.builder.ins().ishl_imm(command, 2);
                let address = self.builder.ins().iadd(self.places, offset);
                let place = self.builder.ins().uload32(MemFlags::trusted(), address, 0);
                let bits = self.cast(weight, I64);
                let is_news = self.builder.ins().bor(place, bits);
                let [news, next] = [(); 2].map(|()| self.builder.create_block());
                self.builder.ins().brif(is_news, news, &[], next, &[]);
                self.builder.switch_to_block(news);
                self.call(calls::set_immediate as _, &[command, weight], I32);
                self.builder.ins().jump(next, &[]);
                self.builder.switch_to_block(next);
            }
        }
    }

    /// Writes the `usual` result, unless the case is odd. Then the interpreter takes the instruction at this `place`.
    fn unless(
        &mut self,
        is_odd: Value,
        place: Parameter,
        to: Register,
        kind: Type,
        usual: impl FnOnce(&mut Self) -> Value,
    ) {
        let [odd, plain, next] = [(); 3].map(|()| self.builder.create_block());
        let result = self.builder.append_block_param(next, kind);
        self.builder.ins().brif(is_odd, odd, &[], plain, &[]);
        self.builder.set_cold_block(odd);
        self.builder.switch_to_block(odd);
        let place = self.argument(place);
        self.call_or_fail(calls::interpret as _, &[place]);
        self.builder.set_cold_block(self.builder.current_block().expect("the call goes on in a block"));
        let value = self.load(to, kind);
        self.builder.ins().jump(next, &[value.into()]);
        self.builder.switch_to_block(plain);
        let value = usual(self);
        self.builder.ins().jump(next, &[value.into()]);
        self.builder.switch_to_block(next);
        self.write(to, result);
    }

    fn op(&mut self, mut op: Op) {
        use Op::*;
        let on_ints = matches!(
            op,
            Move(_)
                | Select(..)
                | Not(_)
                | IntToReal(_)
                | IntAdd(..)
                | IntSub(..)
                | IntMul(..)
                | IntRem(..)
                | IntMin(_)
                | IntMax(_)
                | IntLess(_)
                | IntAtMost(_)
                | IntEqual(_)
        );
        let kind = if on_ints { I64 } else { F64 };
        if let Some(&mut Unary { to, from }) = op.unary_mut() {
            let value = self.read(from, kind);
            let result = self.unary(op, value);
            return self.write(to, result);
        }
        let Binary { to, left, right } = *op.binary_mut().expect("the other instructions are interpreted");
        let [left, right] = [left, right].map(|register| self.read(register, kind));
        let code = self.builder.ins();
        let ((result, overflows), site) = match op {
            IntAdd(_, site) => (code.sadd_overflow(left, right), site),
            IntSub(_, site) => (code.ssub_overflow(left, right), site),
            IntMul(_, site) => (code.smul_overflow(left, right), site),
            IntRem(_, site) => {
                let is_odd = code.icmp_imm(IntCC::SignedLessThanOrEqual, right, 0);
                return self.unless(is_odd, site.0, to, I64, |this| this.remainder(left, right));
            }
            Check(_, site) => {
                let zero = code.f64const(0.0);
                let is_above = self.builder.ins().fcmp(FloatCC::GreaterThanOrEqual, left, zero);
                let is_below = self.builder.ins().fcmp(FloatCC::GreaterThanOrEqual, right, left);
                let is_inside = self.builder.ins().band(is_above, is_below);
                let is_odd = self.builder.ins().bxor_imm(is_inside, 1);
                return self.unless(is_odd, site.0, to, F64, |this| this.builder.ins().fabs(left));
            }
            _ => {
                let result = self.binary(op, left, right);
                return self.write(to, result);
            }
        };
        self.unless(overflows, site.0, to, I64, |_| result);
    }

    /// By a positive divisor. It is not negative.
    fn remainder(&mut self, dividend: Value, divisor: Value) -> Value {
        let rest = self.builder.ins().srem(dividend, divisor);
        let sign = self.builder.ins().sshr_imm(rest, 63);
        let correction = self.builder.ins().band(sign, divisor);
        self.builder.ins().iadd(rest, correction)
    }

    fn unary(&mut self, op: Op, value: Value) -> Value {
        match op {
            Op::Move(_) => value,
            Op::Not(_) => {
                let truth = self.builder.ins().icmp_imm(IntCC::Equal, value, 0);
                self.builder.ins().uextend(I64, truth)
            }
            Op::IntToReal(_) => self.builder.ins().fcvt_from_sint(F64, value),
            Op::CountToInt(_) => self.builder.ins().fcvt_to_sint_sat(I64, value),
            Op::Abs(_) => self.builder.ins().fabs(value),
            Op::Sqrt(_) => self.builder.ins().sqrt(value),
            Op::Exp(_) => self.call(calls::exp as _, &[value], F64),
            Op::Ln(_) => self.call(calls::ln as _, &[value], F64),
            _ => unreachable!("the other instructions are interpreted"),
        }
    }

    fn binary(&mut self, op: Op, left: Value, right: Value) -> Value {
        let truth = match op {
            Op::Select(_, condition) => {
                let condition = self.read(condition, I64);
                return self.builder.ins().select(condition, left, right);
            }
            Op::IntMin(_) => return self.builder.ins().smin(left, right),
            Op::IntMax(_) => return self.builder.ins().smax(left, right),
            Op::Add(_) => return self.builder.ins().fadd(left, right),
            Op::Sub(_) => return self.builder.ins().fsub(left, right),
            Op::Mul(_) => return self.builder.ins().fmul(left, right),
            Op::Div(_) => return self.builder.ins().fdiv(left, right),
            Op::Pow(_) => return self.call(calls::power as _, &[left, right], F64),
            Op::Min(_) => return self.call(calls::least as _, &[left, right], F64),
            Op::Max(_) => return self.call(calls::greatest as _, &[left, right], F64),
            Op::IntLess(_) => self.builder.ins().icmp(IntCC::SignedLessThan, left, right),
            Op::IntAtMost(_) => self.builder.ins().icmp(IntCC::SignedLessThanOrEqual, left, right),
            Op::IntEqual(_) => self.builder.ins().icmp(IntCC::Equal, left, right),
            Op::Less(_) => self.builder.ins().fcmp(FloatCC::LessThan, left, right),
            Op::AtMost(_) => self.builder.ins().fcmp(FloatCC::LessThanOrEqual, left, right),
            Op::Equal(_) => self.builder.ins().fcmp(FloatCC::Equal, left, right),
            _ => unreachable!("the other instructions are interpreted"),
        };
        self.builder.ins().uextend(I64, truth)
    }
}
