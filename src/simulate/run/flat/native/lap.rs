//! A lap of the race among few commands, with their rates and what follows each written into the loop.

use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, MemFlags, Type, Value};

use super::emit::Emitter;
use super::lower::{Instruction, LoweredPropensity, Lowering};
use crate::code::{Op, Register};
use crate::simulate::run::flat::FlatPart;
use crate::simulate::run::flat::race::{Draw, GROUP, RaceTrack};

/// What the function gives, unless it is a winner that is still to be completed.
pub const OUT_OF_DRAWS: i32 = -1;
pub const WAITING: i32 = -2;
pub const FAILED: i32 = -3;

/// More would not fit in the processor's registers beside the sums.
const RESIDENTS: usize = 5;

pub struct Runner {
    rate: LoweredPropensity,
    /// Places in the shape's instructions.
    code: Range<usize>,
    /// Whether the code is all that has to be done when it wins.
    is_complete: bool,
}

impl Runner {
    pub fn is_complete(&self) -> bool {
        self.is_complete
    }
}

fn needs_time(op: &Op) -> bool {
    matches!(op, Op::Start(..) | Op::Retire(..) | Op::Now(_) | Op::Timed(..))
}

/// Those that need the time or enable immediate commands leave the loop, which keeps the time to itself.
pub fn lower(part: &FlatPart, lowering: &mut Lowering) -> Vec<Runner> {
    let runner = |command: usize| {
        let step = &part.steps[command];
        let is_complete = step.is_quiet
            && step.marks == 0
            && step.dependents.immediates().is_empty()
            && step.dependents.shared().is_empty()
            && !part.routines(command).flat_map(|it| &part.form.program.ops[it.range()]).any(needs_time);
        let first = lowering.shape.instructions.len();
        lowering.changes(command);
        if is_complete {
            lowering.completion(command);
        }
        let code = first..lowering.shape.instructions.len();
        Runner { rate: lowering.product(&part.propensities[command]), code, is_complete }
    };
    (0..part.form.first_immediate).map(runner).collect()
}

struct LapBlocks<'a> {
    runners: &'a [Runner],
    instructions: &'a [Instruction],
    /// By command, the sum of its rate and those before it.
    ends: Vec<Value>,
    point: Value,
    head: Block,
    exit: Block,
}

pub fn emit(code: &mut Emitter, track: Value, runners: &[Runner], instructions: &[Instruction]) {
    let field = |code: &mut Emitter, kind: Type, offset: usize| {
        code.builder.ins().load(kind, MemFlags::trusted(), track, offset as i32)
    };
    let set_field = |code: &mut Emitter, value: Value, offset: usize| {
        code.builder.ins().store(MemFlags::trusted(), value, track, offset as i32);
    };
    let [head, body, in_time, fired, waiting, out_of_draws, exit] = [(); 7].map(|()| code.builder.create_block());
    let status = code.builder.append_block_param(exit, I32);
    let leave = |code: &mut Emitter, status: i32| {
        let status = code.builder.ins().iconst(I32, i64::from(status as u32));
        code.builder.ins().jump(exit, &[status.into()]);
    };
    let time = code.builder.declare_var(F64);
    let cursor = code.builder.declare_var(I64);
    for (variable, kind, offset) in
        [(time, F64, offset_of!(RaceTrack, time)), (cursor, I64, offset_of!(RaceTrack, cursor))]
    {
        let value = field(code, kind, offset);
        code.builder.def_var(variable, value);
    }
    let end = field(code, I64, offset_of!(RaceTrack, end));
    code.residents =
        residents(runners, code.is_constant).into_iter().map(|it| (it, code.builder.declare_var(F64))).collect();
    code.forget();
    code.builder.ins().jump(head, &[]);

    code.builder.switch_to_block(head);
    let index = code.builder.use_var(cursor);
    let has_draw = code.builder.ins().icmp(IntCC::UnsignedLessThan, index, end);
    code.builder.ins().brif(has_draw, body, &[], out_of_draws, &[]);

    code.builder.switch_to_block(body);
    let ends = sums(code, runners);
    let total = ends[ends.len() - 1];
    let offset = code.builder.ins().ishl_imm(index, i64::from(size_of::<Draw>().ilog2()));
    let draw = code.builder.ins().iadd(track, offset);
    let [wait, place] = [offset_of!(Draw, wait), offset_of!(Draw, place)]
        .map(|it| code.builder.ins().load(F64, MemFlags::trusted(), draw, (offset_of!(RaceTrack, draws) + it) as i32));
    let delay = code.builder.ins().fdiv(wait, total);
    let now = code.builder.use_var(time);
    let next = code.builder.ins().fadd(now, delay);
    let point = code.builder.ins().fmul(place, total);
    let deadline = field(code, F64, offset_of!(RaceTrack, deadline));
    let is_in_time = code.builder.ins().fcmp(FloatCC::LessThan, next, deadline);
    code.builder.ins().brif(is_in_time, in_time, &[], waiting, &[]);
    code.builder.switch_to_block(in_time);
    let has_winner = code.builder.ins().fcmp(FloatCC::LessThan, point, total);
    code.builder.ins().brif(has_winner, fired, &[], waiting, &[]);

    code.builder.switch_to_block(fired);
    code.builder.def_var(time, next);
    let index = code.builder.ins().iadd_imm(index, 1);
    code.builder.def_var(cursor, index);
    LapBlocks { runners, instructions, ends, point, head, exit }.search(code, 0..runners.len());

    code.builder.switch_to_block(waiting);
    set_field(code, next, offset_of!(RaceTrack, next));
    set_field(code, total, offset_of!(RaceTrack, total));
    leave(code, WAITING);
    code.builder.switch_to_block(out_of_draws);
    leave(code, OUT_OF_DRAWS);
    code.builder.switch_to_block(code.failure);
    leave(code, FAILED);
    [waiting, out_of_draws, exit].into_iter().for_each(|block| code.builder.set_cold_block(block));

    code.builder.switch_to_block(exit);
    for (variable, offset) in [(time, offset_of!(RaceTrack, time)), (cursor, offset_of!(RaceTrack, cursor))] {
        let value = code.builder.use_var(variable);
        set_field(code, value, offset);
    }
    code.builder.ins().return_(&[status]);
}

/// The factors of the rates, if they are few.
fn residents(runners: &[Runner], is_constant: &[bool]) -> Vec<Register> {
    let factors = runners.iter().flat_map(|runner| runner.rate.factors).filter(|factor| !is_constant[factor.index()]);
    let factors: std::collections::BTreeSet<Register> = factors.collect();
    if factors.len() <= RESIDENTS { factors.into_iter().collect() } else { Vec::new() }
}

/// In the order in which the interpreter adds.
fn sums(code: &mut Emitter, runners: &[Runner]) -> Vec<Value> {
    let mut ends: Vec<Value> = Vec::new();
    for group in runners.chunks(GROUP) {
        let before = ends.last().copied();
        let mut within = None;
        for runner in group {
            let rate = code.product(runner.rate);
            let sum = *within.insert(within.map_or(rate, |sum| code.builder.ins().fadd(sum, rate)));
            ends.push(before.map_or(sum, |before| code.builder.ins().fadd(before, sum)));
        }
    }
    ends
}

impl LapBlocks<'_> {
    /// Finds the winner among some commands by halving, and takes its step.
    fn search(&self, code: &mut Emitter, commands: Range<usize>) {
        if commands.len() > 1 {
            let middle = commands.start.midpoint(commands.end);
            let [lower, upper] = [(); 2].map(|()| code.builder.create_block());
            let is_lower = code.builder.ins().fcmp(FloatCC::LessThan, self.point, self.ends[middle - 1]);
            code.builder.ins().brif(is_lower, lower, &[], upper, &[]);
            for (block, half) in [(lower, commands.start..middle), (upper, middle..commands.end)] {
                code.builder.switch_to_block(block);
                self.search(code, half);
            }
            return;
        }
        let runner = &self.runners[commands.start];
        code.known.clear();
        code.instructions(&self.instructions[runner.code.clone()]);
        if runner.is_complete {
            code.builder.ins().jump(self.head, &[]);
        } else {
            let winner = code.builder.ins().iconst(I32, commands.start as i64);
            code.builder.ins().jump(self.exit, &[winner.into()]);
        }
    }
}
