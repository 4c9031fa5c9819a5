//! What machine code calls. Each function gets the part that is running, and those that can fail give 1 if they did.

use super::Caller;
use crate::code::{self, Host, Interpreter, LocationId, Op, Routine};
use crate::diagnostic::Result;
use crate::simulate::run::flat::race::Race;

#[inline(always)]
fn status(part: Caller, outcome: Result<()>) -> i32 {
    outcome.map_err(|error| part.tier.failure = Some(error)).is_err().into()
}

pub extern "C" fn interpret(part: Caller, place: u64) -> i32 {
    let outcome = part.execute(Routine { start: place as u32, end: place as u32 + 1 });
    status(part, outcome)
}

pub extern "C" fn run_slowly(part: Caller, place: u64) -> i32 {
    let program = &part.form.program;
    let interpreter = Interpreter { model: part.model, program };
    let outcome = interpreter.run_slowly(&program.ops[place as usize], &mut part.memory, &mut part.agenda);
    status(part, outcome)
}

/// An instruction with an entry of its own, which saves the dispatch. If it fails, it is run again for the error.
macro_rules! entry {
    ($name:ident, $op:pat, |$part:ident| $outcome:expr) => {
        pub extern "C" fn $name($part: Caller, place: u64) -> i32 {
            if let $op = $part.form.program.ops[place as usize]
                && $outcome.is_some()
            {
                return 0;
            }
            run_slowly($part, place)
        }
    };
}

entry!(move_boxed, Op::MoveBoxed(unary), |part| Some(()).inspect(|()| part.memory.move_boxed(unary)));
entry!(length, Op::Length(unary), |part| Some(()).inspect(|()| part.memory.length(unary)));
entry!(now, Op::Now(to), |part| Some(()).inspect(|()| part.memory.set_real(to, part.agenda.now())));
entry!(element, Op::Element(binary, kind, _), |part| part.memory.element(binary, kind));
entry!(tail, Op::Tail(unary, _), |part| part.memory.tail(unary));
entry!(append, Op::Append(binary, kind, _), |part| part.memory.append(binary, kind));

/// The entry for an instruction that has no machine code.
pub fn entry_for(op: &Op) -> *const () {
    match op {
        Op::MoveBoxed(_) => move_boxed as _,
        Op::Length(_) => length as _,
        Op::Now(_) => now as _,
        Op::Element(..) => element as _,
        Op::Tail(..) => tail as _,
        Op::Append(..) => append as _,
        _ => run_slowly as _,
    }
}

pub extern "C" fn retire(part: Caller, location: u64, copies: f64) -> i32 {
    part.agenda.retire(LocationId(location as u32), copies as u64);
    0
}

pub extern "C" fn start(part: Caller, location: u64, copies: f64) -> i32 {
    let interpreter = Interpreter { model: part.model, program: &part.form.program };
    let outcome = part.agenda.start(interpreter, &part.memory, LocationId(location as u32), copies as i64 as u64);
    status(part, outcome)
}

pub extern "C" fn derive(part: Caller, place: u64) -> i32 {
    let outcome = part.derive(place as u32);
    status(part, outcome)
}

pub extern "C" fn update(part: Caller, place: u64) -> i32 {
    let outcome = part.update(part.shared[place as usize]);
    status(part, outcome)
}

pub extern "C" fn set_immediate(part: Caller, command: u64, weight: f64) -> i32 {
    part.immediates.set(command as u32, weight);
    0
}

pub extern "C" fn set_rate(part: Caller, command: u64, rate: f64) -> i32 {
    if let Race::Many(rates) = &mut part.race {
        rates.set(command as usize, rate);
    }
    0
}

pub extern "C" fn power(part: Caller, base: f64, exponent: f64) -> f64 {
    part.memory.powers.of(base, exponent)
}

pub extern "C" fn least(_: Caller, a: f64, b: f64) -> f64 {
    code::least(a, b)
}

pub extern "C" fn greatest(_: Caller, a: f64, b: f64) -> f64 {
    code::greatest(a, b)
}

pub extern "C" fn exp(_: Caller, x: f64) -> f64 {
    x.exp()
}

pub extern "C" fn ln(_: Caller, x: f64) -> f64 {
    x.ln()
}
