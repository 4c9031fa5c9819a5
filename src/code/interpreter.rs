//! Running register code.

use smallvec::SmallVec;

use super::instruction::{
    Binary, DelaySource, Fallback, FallbackId, FallbackTask, LocationId, Memory, Op, Operand, Program, Register,
    Routine, Type, Unary,
};
use crate::diagnostic::{Error, Result};
use crate::graph;
use crate::limits;
use crate::model::{self, BinaryOp, Dist, FollowingRate, Model, Operation, Sampler, Split, TimeRead, Timeline, Value};

/// Results of functions that are kept at once.
const REMEMBERED: usize = 1 << 15;

/// What code needs besides its registers: chance, and timers.
pub trait Host {
    /// Lets each of the copies take a branch.
    fn split(&mut self, copies: u64, probabilities: &[f64]) -> Split;
    fn draw(&mut self, sampler: &Sampler) -> f64;

    /// From the program's sampler with this number.
    fn draw_known(&mut self, _number: u32, sampler: &Sampler) -> f64 {
        self.draw(sampler)
    }

    fn start(&mut self, interpreter: Interpreter, memory: &Memory, location: LocationId, copies: u64) -> Result<()>;
    /// Stops the timers of so many copies, chosen at random.
    fn retire(&mut self, location: LocationId, copies: u64);

    fn now(&self) -> f64 {
        unreachable!("only a run has a time")
    }

    fn timeline(&self) -> Option<&Timeline> {
        None
    }

    fn hand_over(&mut self, _handover: u32, _operands: Vec<Value>) {
        unreachable!("only a run has a dynamic part")
    }
}

#[derive(Clone, Copy)]
pub struct Interpreter<'a> {
    pub model: &'a Model,
    pub program: &'a Program,
}

impl Interpreter<'_> {
    #[inline(always)]
    pub fn run(self, routine: Routine, memory: &mut Memory, host: &mut impl Host) -> Result<()> {
        let ops = &self.program.ops[routine.range()];
        let mut next = 0;
        while let Some(op) = ops.get(next) {
            next += 1;
            let words = &mut memory.words[..];
            match *op {
                Op::Move(Unary { to, from }) => words[to.index()] = words[from.index()],
                Op::Select(Binary { to, left, right }, condition) => {
                    words[to.index()] = words[if words[condition.index()] != 0 { left } else { right }.index()];
                }
                Op::Not(Unary { to, from }) => words[to.index()] = (words[from.index()] == 0).into(),
                Op::IntToReal(Unary { to, from }) => words[to.index()] = (words[from.index()] as i64 as f64).to_bits(),
                Op::IntAdd(binary, site) => self.checked(memory, binary, site, i64::checked_add)?,
                Op::IntSub(binary, site) => self.checked(memory, binary, site, i64::checked_sub)?,
                Op::IntMul(binary, site) => self.checked(memory, binary, site, i64::checked_mul)?,
                Op::IntRem(binary, site) => {
                    self.checked(memory, binary, site, |a, b| (b > 0).then(|| a.rem_euclid(b)))?
                }
                Op::IntMin(binary) => on_ints(words, binary, |a, b| a.min(b) as u64),
                Op::IntMax(binary) => on_ints(words, binary, |a, b| a.max(b) as u64),
                Op::IntLess(binary) => on_ints(words, binary, |a, b| (a < b).into()),
                Op::IntAtMost(binary) => on_ints(words, binary, |a, b| (a <= b).into()),
                Op::IntEqual(binary) => on_ints(words, binary, |a, b| (a == b).into()),
                Op::Add(binary) => on_reals(words, binary, |a, b| (a + b).to_bits()),
                Op::Sub(binary) => on_reals(words, binary, |a, b| (a - b).to_bits()),
                Op::Mul(binary) => on_reals(words, binary, |a, b| (a * b).to_bits()),
                Op::Div(binary) => on_reals(words, binary, |a, b| (a / b).to_bits()),
                Op::Less(binary) => on_reals(words, binary, |a, b| (a < b).into()),
                Op::AtMost(binary) => on_reals(words, binary, |a, b| (a <= b).into()),
                Op::Equal(binary) => on_reals(words, binary, |a, b| (a == b).into()),
                Op::Check(Binary { to, left, right }, site) => {
                    let value = memory.real(left);
                    if !(0.0..=memory.real(right)).contains(&value) {
                        return Err(self.fault(site, memory));
                    }
                    memory.set_real(to, value + 0.0);
                }
                Op::Count(Unary { to, from }) => {
                    let count = memory.real(to) + memory.real(from);
                    if count.abs() > limits::POPULATION as f64 {
                        return Err(model::too_many_copies());
                    }
                    memory.set_real(to, count);
                }
                Op::Start(location, copies) => host.start(self, memory, location, memory.real(copies) as i64 as u64)?,
                Op::Retire(location, copies) => host.retire(location, memory.real(copies) as u64),
                Op::Skip(count) => next += count as usize,
                Op::SkipUnless(condition, count) => {
                    next += if words[condition.index()] == 0 { count as usize } else { 0 }
                }
                _ => self.run_slowly(op, memory, host)?,
            }
        }
        Ok(())
    }

    /// The instructions that take long anyway. Kept apart, they leave the processor's registers to the others.
    #[inline(never)]
    pub fn run_slowly(self, op: &Op, memory: &mut Memory, host: &mut impl Host) -> Result<()> {
        match *op {
            Op::Pow(Binary { to, left, right }) => {
                let power = memory.powers.of(memory.real(left), memory.real(right));
                memory.set_real(to, power);
            }
            Op::Min(binary) => on_reals(&mut memory.words, binary, |a, b| least(a, b).to_bits()),
            Op::Max(binary) => on_reals(&mut memory.words, binary, |a, b| greatest(a, b).to_bits()),
            Op::Abs(Unary { to, from }) => memory.set_real(to, memory.real(from).abs()),
            Op::Sqrt(Unary { to, from }) => memory.set_real(to, memory.real(from).sqrt()),
            Op::Exp(Unary { to, from }) => memory.set_real(to, memory.real(from).exp()),
            Op::Ln(Unary { to, from }) => memory.set_real(to, memory.real(from).ln()),
            Op::CountToInt(Unary { to, from }) => memory.words[to.index()] = memory.real(from) as i64 as u64,
            Op::MoveBoxed(unary) => memory.move_boxed(unary),
            Op::Box(Unary { to, from }, kind) => memory.boxes[to.index()] = memory.value(&Operand::Dynamic(from, kind)),
            Op::Unbox(Unary { to, from }, kind) => memory.set(to, kind, memory.boxes[from.index()].copy()),
            Op::BoxedEqual(Binary { to, left, right }) => {
                memory.words[to.index()] = memory.boxes[left.index()].equals(&memory.boxes[right.index()]).into();
            }
            Op::Length(unary) => memory.length(unary),
            Op::Element(binary, kind, site) => memory.element(binary, kind).ok_or_else(|| self.fault(site, memory))?,
            Op::Tail(unary, site) => memory.tail(unary).ok_or_else(|| self.fault(site, memory))?,
            Op::Append(binary, kind, site) => memory.append(binary, kind).ok_or_else(|| self.fault(site, memory))?,
            Op::Apply(to, kind, site) => {
                let value = self.apply(site, memory)?;
                memory.set(to, kind, value);
            }
            Op::Recall(to, kind, site) => {
                let value = self.recall(site, memory, |memory| self.apply(site, memory))?;
                memory.set(to, kind, value);
            }
            Op::Now(to) => memory.set_real(to, host.now()),
            Op::Timed(to, kind, site) => {
                let value = self.read_time(site, memory, host)?;
                memory.set(to, kind, value);
            }
            Op::HandOver(site) => {
                let Fallback { task: FallbackTask::HandOver(handover), operands, .. } =
                    &self.program.sites[site.index()]
                else {
                    unreachable!("the site is that of a handover")
                };
                host.hand_over(*handover, memory.values(operands));
            }
            Op::Split(site) => self.split(site, memory, host)?,
            Op::Draw(to, delay) => {
                let time = self.draw(delay, memory, host)?;
                memory.set_real(to, time);
            }
            _ => unreachable!("the other instructions are quick"),
        }
        Ok(())
    }

    #[inline(always)]
    pub fn draw(self, delay: DelaySource, memory: &Memory, host: &mut impl Host) -> Result<f64> {
        match delay {
            DelaySource::Known(sampler) => Ok(host.draw_known(sampler, &self.program.samplers[sampler as usize])),
            DelaySource::Held(register, site) => {
                Ok(host.draw(&self.sampler(&memory.boxes[register.index()], site, memory)?))
            }
        }
    }

    pub fn priority(self, delay: DelaySource, memory: &Memory) -> f64 {
        match delay {
            DelaySource::Known(sampler) => self.program.samplers[sampler as usize].priority,
            DelaySource::Held(register, _) => memory.boxes[register.index()].priority(),
        }
    }

    /// The rate of which a site gives the ceiling.
    pub fn rate_now(self, id: FallbackId, memory: &Memory, host: &impl Host) -> Result<f64> {
        let site = &self.program.sites[id.index()];
        let (&FallbackTask::Time(TimeRead::Rate(function), span), [args @ .., _]) = (&site.task, &site.operands[..])
        else {
            unreachable!("the site is that of a ceiling")
        };
        FollowingRate { model: self.model, function, args: &memory.values(args), span }.at(host.now())
    }

    /// What the site of an [`Op::Timed`] gives.
    pub fn read_time(self, id: FallbackId, memory: &mut Memory, host: &impl Host) -> Result<Value> {
        let site = &self.program.sites[id.index()];
        let (&FallbackTask::Time(read, span), [args @ .., _]) = (&site.task, &site.operands[..]) else {
            unreachable!("the site reads the time")
        };
        let value = |memory: &Memory| self.model.read_time(read, &memory.values(args), host.timeline(), span);
        let are_words = args.iter().all(|arg| arg.constant().is_some() || arg.kind() != Type::Boxed);
        if are_words && matches!(read, TimeRead::Rate(_)) { self.recall(id, memory, value) } else { value(memory) }
    }

    #[inline(never)]
    fn sampler(self, delay: &Value, site: FallbackId, memory: &Memory) -> Result<Sampler> {
        match delay {
            Value::Dist(dist) => Ok(Sampler::new(dist)),
            rate if (0.0..=f64::MAX).contains(&rate.real()) => Ok(Sampler::new(&Dist::exponential(rate.real()))),
            _ => Err(self.fault(site, memory)),
        }
    }

    #[inline(always)]
    fn checked(
        self,
        memory: &mut Memory,
        Binary { to, left, right }: Binary,
        site: FallbackId,
        operation: impl Fn(i64, i64) -> Option<i64>,
    ) -> Result<()> {
        match operation(memory.words[left.index()] as i64, memory.words[right.index()] as i64) {
            Some(result) => memory.words[to.index()] = result as u64,
            None => {
                let value = self.apply(site, memory)?;
                memory.set(to, Type::Int, value);
            }
        }
        Ok(())
    }

    /// Does what a site stands for by the model's evaluator, which also has the words for a failure.
    #[inline(never)]
    fn apply(self, site: FallbackId, memory: &Memory) -> Result<Value> {
        let site = &self.program.sites[site.index()];
        if let (FallbackTask::Operation(Operation::Binary(op), _), [left, right]) = (&site.task, &site.operands[..])
            && let Some(value) = Model::try_binary(*op, &memory.value(left), &memory.value(right))
        {
            return Ok(value);
        }
        let values = memory.values(&site.operands);
        let outcome = match site.task {
            FallbackTask::Operation(ref operation, span) => self.model.operate(operation, values, span),
            FallbackTask::Rate(what, span) => values[0].rate(what, span).map(Value::Real),
            FallbackTask::Append(span) => {
                let lists = vec![values[0].clone(), Value::List([values[1].clone()].into())];
                self.model.operate(&Operation::Binary(BinaryOp::Concat), lists, span)
            }
            FallbackTask::Copies(span) => {
                model::copies(&values[0], span).and_then(|_| Err(model::too_many_copies().at(span)))
            }
            FallbackTask::Matches(span) => graph::exact_count(values[0].real(), span).map(Value::Int),
            FallbackTask::HandOver(_) | FallbackTask::Time(..) => unreachable!("the host does these"),
            FallbackTask::Total(span) => Err(Error::input("this total overflows the 64 bits of an `int`").at(span)),
            FallbackTask::Prob(span, _) => {
                model::total_weight(values[1..].iter().map(Value::real), span).map(Value::Real)
            }
        };
        outcome.map_err(|error| {
            site.calls.iter().fold(error, |error, call| {
                error.note(format!("in {}", self.model.show_applied(&call.name, &memory.values(&call.args))))
            })
        })
    }

    fn recall(
        self,
        site: FallbackId,
        memory: &mut Memory,
        find: impl FnOnce(&Memory) -> Result<Value>,
    ) -> Result<Value> {
        let registers = self.program.sites[site.index()].operands.iter().filter_map(Operand::register);
        let key = (site, registers.map(|register| memory.words[register.index()]).collect());
        if let Some(known) = memory.results.get(&key) {
            return Ok(known.clone());
        }
        let value = find(memory)?;
        if memory.results.len() >= REMEMBERED {
            memory.results.clear();
        }
        if !matches!(value, Value::List(_) | Value::Data(_) | Value::Str(_)) {
            memory.results.insert(key, value.clone());
        }
        Ok(value)
    }

    #[cold]
    fn fault(self, site: FallbackId, memory: &Memory) -> Error {
        self.apply(site, memory).expect_err("the evaluator turns down what the code does")
    }

    fn split(self, id: FallbackId, memory: &mut Memory, host: &mut impl Host) -> Result<()> {
        let site = &self.program.sites[id.index()];
        let FallbackTask::Prob(_, branches) = &site.task else { unreachable!("only a `prob` splits") };
        let real = |operand: &Operand| match operand {
            Operand::Constant(value) => value.real(),
            _ => operand.register().map_or(f64::NAN, |register| memory.real(register)),
        };
        let total: f64 = site.operands[1..].iter().map(real).sum();
        if total == 0.0 || total.is_infinite() {
            return Err(self.fault(id, memory));
        }
        let mut possible = SmallVec::<[Register; 8]>::new();
        let mut probabilities = SmallVec::<[f64; 8]>::new();
        for (weight, &branch) in site.operands[1..].iter().map(real).zip(branches).filter(|(weight, _)| *weight > 0.0) {
            possible.push(branch);
            probabilities.push(weight / total);
        }
        let takers = host.split(real(&site.operands[0]) as u64, &probabilities);
        branches.iter().for_each(|&branch| memory.set_real(branch, 0.0));
        takers.into_iter().for_each(|(branch, copies)| memory.set_real(possible[branch], copies as f64));
        Ok(())
    }
}

/// The language's `min`.
pub fn least(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { a.min(b) }
}

pub fn greatest(a: f64, b: f64) -> f64 {
    if a.is_nan() || b.is_nan() { f64::NAN } else { a.max(b) }
}

#[inline(always)]
fn on_ints(words: &mut [u64], Binary { to, left, right }: Binary, operation: impl Fn(i64, i64) -> u64) {
    words[to.index()] = operation(words[left.index()] as i64, words[right.index()] as i64);
}

#[inline(always)]
fn on_reals(words: &mut [u64], Binary { to, left, right }: Binary, operation: impl Fn(f64, f64) -> u64) {
    words[to.index()] = operation(f64::from_bits(words[left.index()]), f64::from_bits(words[right.index()]));
}
