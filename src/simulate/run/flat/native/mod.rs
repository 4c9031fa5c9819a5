//! Machine code for the steps of a long run, by Cranelift. It takes the same path as the interpreter, bit for bit.
//!
//! Invariant: the code reads and writes only registers whose places [`Lowering`] has checked, the places of the enabled
//! commands, its own row of arguments, and the [`RaceTrack`] within its bounds. None of those is ever resized.

#![allow(unsafe_code, reason = "it runs the flat form up to twice as fast: see docs/performance.md")]

mod calls;
mod emit;
mod lap;
mod lower;

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{AbiParam, InstBuilder, MemFlags, Value};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module};
use indexmap::IndexMap;
use rustc_hash::{FxBuildHasher, FxHashMap};

use self::emit::{Argument, Emitter};
use self::lap::Runner;
use self::lower::{CodeShape, Lowering};
use super::FlatPart;
use super::race::{Lap, Race, RaceTrack};
use crate::code::Routine;
use crate::diagnostic::{Error, Result};
use crate::flat::Derivation;

/// Events that are interpreted in any case, and further ones for each instruction that has to be lowered or compiled.
/// By then the interpreter has taken about as long as the compiler will.
const FIRST_EVENTS: u64 = 100_000;
const EVENTS_TO_LOWER: u64 = 10;
const EVENTS_TO_COMPILE: u64 = 5_000;

type Caller<'a, 'm> = &'a mut FlatPart<'m>;

/// It is given the part, its registers, the places of its enabled commands, and a row of arguments or the track.
type NativeFunction = unsafe extern "C" fn(*mut (), *mut u64, *const u32, *const u64) -> i32;

#[derive(Default)]
pub struct Tier {
    /// The events of all runs so far, and how many there have to be before the next look.
    events: u64,
    threshold: u64,
    /// By command.
    entries: Vec<Option<NativeCommand>>,
    rows: Vec<u64>,
    lap: Option<NativeFunction>,
    code: Option<ExecutableMemory>,
    failure: Option<Error>,
}

#[derive(Clone, Copy)]
struct NativeCommand {
    function: NativeFunction,
    row: u32,
    is_counted: bool,
}

/// The memory that the functions lie in.
struct ExecutableMemory(Option<JITModule>);

impl Drop for ExecutableMemory {
    fn drop(&mut self) {
        // SAFETY: only the tier that is being dropped knows the functions.
        self.0.take().into_iter().for_each(|module| unsafe { module.free_memory() });
    }
}

/// The commands of one shape, each with the values of its parameters.
type CommandFamily = Vec<(usize, Vec<u64>)>;

/// All that is to be compiled.
struct Lowered {
    families: IndexMap<CodeShape, CommandFamily, FxBuildHasher>,
    lap: Option<(CodeShape, Vec<u64>, Vec<Runner>)>,
}

impl FlatPart<'_> {
    #[inline(always)]
    pub fn warm_up(&mut self, events: u64) {
        self.tier.events += events;
        if self.tier.events > self.tier.threshold {
            self.consider_compiling();
        }
    }

    #[cold]
    fn consider_compiling(&mut self) {
        let size = self.form.program.ops.len() + self.dependents.len() + self.changes.len();
        self.tier.threshold = FIRST_EVENTS + EVENTS_TO_LOWER * size as u64;
        if self.tier.events <= self.tier.threshold {
            return;
        }
        let work = self.lower();
        let shapes = work.families.keys().chain(work.lap.iter().map(|(shape, ..)| shape));
        self.tier.threshold = EVENTS_TO_COMPILE * shapes.map(|shape| 4 + shape.instructions.len() as u64).sum::<u64>();
        if self.tier.events > self.tier.threshold {
            self.compile(work);
        }
    }

    /// Tells whether there is any machine code now.
    #[cfg(test)]
    pub fn compile_at_once(&mut self) -> bool {
        self.compile(self.lower());
        self.tier.code.is_some()
    }

    /// Those of a command, and of the registers that are derived after it.
    fn routines(&self, command: usize) -> impl Iterator<Item = Routine> {
        let derived = self.dependents[self.steps[command].dependents.derived()].iter();
        let code = |&index: &u32| match self.form.derived[index as usize].derivation {
            Derivation::Code(routine) => Some(routine),
            _ => None,
        };
        derived.filter_map(code).chain([self.steps[command].code])
    }

    fn lower(&self) -> Lowered {
        let mut is_constant = vec![false; self.memory.words.len()];
        self.form.program.constants.iter().for_each(|register| is_constant[register.index()] = true);
        let rates = &self.steps[..self.form.first_immediate];
        let lap = matches!(self.race, Race::Few(_)).then(|| {
            let mut lowering = Lowering::new(self, &is_constant);
            let runners = lap::lower(self, &mut lowering);
            (lowering.shape, lowering.values, runners)
        });
        let mut families = IndexMap::<CodeShape, CommandFamily, FxBuildHasher>::default();
        for (command, step) in self.steps[..self.form.first_member].iter().enumerate() {
            let has_rate = command < rates.len();
            let is_in_lap =
                lap.as_ref().is_some_and(|(.., runners)| runners.get(command).is_some_and(Runner::is_complete));
            if step.is_quiet && !(has_rate && step.is_plain) && !is_in_lap {
                let mut lowering = Lowering::new(self, &is_constant);
                if !has_rate {
                    lowering.changes(command);
                }
                lowering.completion(command);
                families.entry(lowering.shape).or_default().push((command, lowering.values));
            }
        }
        Lowered { families, lap }
    }

    /// Where the processor is unknown, or memory cannot be made executable, the interpreter goes on.
    fn compile(&mut self, work: Lowered) {
        self.tier.threshold = u64::MAX;
        let fits = self.memory.words.len() < i32::MAX as usize / 8 && size_of::<usize>() == 8;
        if fits && (work.lap.is_some() || !work.families.is_empty()) {
            self.install(work);
        }
    }

    fn install(&mut self, work: Lowered) -> Option<()> {
        let mut code = ExecutableMemory(Some(module()?));
        let module = code.0.as_mut()?;
        let mut rows = Vec::new();
        let mut commands = Vec::new();
        for (shape, family) in &work.families {
            let (arguments, columns) = arguments(family);
            let function = define(module, shape, &arguments, columns.len(), |code, _| step(code, shape))?;
            for (command, values) in family {
                commands.push((*command, function, u32::try_from(rows.len()).ok()?));
                rows.extend(columns.iter().map(|&parameter| values[parameter]));
            }
        }
        let lap = work.lap.map(|(shape, values, runners)| {
            let arguments: Vec<Argument> = values.into_iter().map(Argument::Fixed).collect();
            define(module, &shape, &arguments, 0, |code, track| lap::emit(code, track, &runners, &shape.instructions))
        });
        let lap = lap.map_or(Some(None), |function| function.map(Some))?;
        module.finalize_definitions().ok()?;
        // SAFETY: `define` gives each function this signature, in the platform's own calling convention.
        let finished =
            |id| unsafe { std::mem::transmute::<*const u8, NativeFunction>(module.get_finalized_function(id)) };
        self.tier.entries = vec![None; self.form.first_member];
        for (command, function, row) in commands {
            let is_counted = self.steps[command].marks != 0;
            self.tier.entries[command] = Some(NativeCommand { function: finished(function), row, is_counted });
        }
        self.tier.lap = lap.map(finished);
        self.tier.rows = rows;
        self.tier.code = Some(code);
        Some(())
    }

    /// Takes a command by its machine code, if it has any. The changes of one with a rate have been made.
    #[inline(always)]
    pub(super) fn native_step(&mut self, command: usize, log: &mut super::Log) -> Option<Result<()>> {
        let NativeCommand { function, row, is_counted } = (*self.tier.entries.get(command)?)?;
        if is_counted {
            log.count(self.steps[command].marks);
        }
        let row = self.tier.rows.as_ptr().wrapping_add(row as usize);
        let words = self.memory.words.as_mut_ptr();
        let places = self.immediates.places();
        // SAFETY: by the invariant.
        let status = unsafe { function(std::ptr::from_mut(self).cast(), words, places, row) };
        Some(if status == 0 { Ok(()) } else { Err(self.failure()) })
    }

    #[inline(always)]
    pub(super) fn native_lap(&mut self) -> Option<Result<Lap>> {
        let function = self.tier.lap?;
        let words = self.memory.words.as_mut_ptr();
        let part = std::ptr::from_mut(self);
        // SAFETY: by the invariant. A lap enables no command, and nothing that it calls uses the track.
        let status = unsafe {
            let track: *mut RaceTrack = &raw mut (*part).track;
            function(part.cast(), words, std::ptr::null(), track.cast())
        };
        Some(match status {
            lap::OUT_OF_DRAWS => Ok(Lap::OutOfDraws),
            lap::WAITING => Ok(Lap::Waiting),
            lap::FAILED => Err(self.failure()),
            winner => Ok(Lap::Won(winner as usize)),
        })
    }

    #[cold]
    fn failure(&mut self) -> Error {
        self.tier.failure.take().expect("a call that fails leaves its error")
    }
}

fn module() -> Option<JITModule> {
    let mut flags = settings::builder();
    let checks = if cfg!(debug_assertions) { "true" } else { "false" };
    for (name, value) in
        [("opt_level", "speed"), ("enable_verifier", checks), ("unwind_info", "false"), ("is_pic", "false")]
    {
        flags.set(name, value).ok()?;
    }
    let isa = cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()?;
    Some(JITModule::new(JITBuilder::with_isa(isa, cranelift_module::default_libcall_names())))
}

/// How the code finds each parameter of a family, and those whose values make up a command's row. A parameter that
/// keeps its distance from another needs no column, and most registers of one component do.
fn arguments(family: &CommandFamily) -> (Vec<Argument>, Vec<usize>) {
    let first = &family[0].1;
    let mut columns = Vec::new();
    let mut known = FxHashMap::<Vec<u64>, usize>::default();
    let argument = |(parameter, &value): (usize, &u64)| {
        let steps: Vec<u64> = family.iter().map(|(_, values)| values[parameter].wrapping_sub(value)).collect();
        if steps.iter().all(|&step| step == 0) {
            return Argument::Fixed(value);
        }
        let column = *known.entry(steps).or_insert_with(|| {
            columns.push(parameter);
            columns.len() - 1
        });
        Argument::Column(column, value.wrapping_sub(first[columns[column]]) as i64)
    };
    (first.iter().enumerate().map(argument).collect(), columns)
}

/// `body` is given the last of the function's arguments, of which so many `columns` have been read.
fn define(
    module: &mut JITModule,
    shape: &CodeShape,
    arguments: &[Argument],
    columns: usize,
    body: impl FnOnce(&mut Emitter, Value),
) -> Option<FuncId> {
    let mut context = module.make_context();
    context.func.signature.params = vec![AbiParam::new(I64); 4];
    context.func.signature.returns.push(AbiParam::new(I32));
    let mut scratch = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut context.func, &mut scratch);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let &[part, words, places, row] = builder.block_params(entry) else { unreachable!("there are four") };
    let columns = (0..columns as i32).map(|it| builder.ins().load(I64, MemFlags::trusted(), row, 8 * it)).collect();
    let failure = builder.create_block();
    builder.set_cold_block(failure);
    let mut code = Emitter {
        builder,
        part,
        words,
        places,
        columns,
        arguments,
        is_constant: &shape.is_constant,
        failure,
        known: FxHashMap::default(),
        residents: Vec::new(),
    };
    body(&mut code, row);
    code.builder.seal_all_blocks();
    code.builder.finalize();
    let id = module.declare_anonymous_function(&context.func.signature).ok()?;
    let outcome = module.define_function(id, &mut context);
    debug_assert!(outcome.is_ok(), "{outcome:?}");
    outcome.ok().map(|()| id)
}

fn step(code: &mut Emitter, shape: &CodeShape) {
    code.instructions(&shape.instructions);
    let success = code.builder.ins().iconst(I32, 0);
    code.builder.ins().return_(&[success]);
    code.builder.switch_to_block(code.failure);
    let failure = code.builder.ins().iconst(I32, 1);
    code.builder.ins().return_(&[failure]);
}
