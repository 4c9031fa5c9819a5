//! The thresholds at which rates jump or bend, as in `where count(A) < 50`.
//!
//! Each comparison in the code of a rate is a *switch*, which is on while its *gap* is above 0. A leap keeps its
//! distance from every switch. The equations take a switch as a steep ramp, so that amounts which are driven against a
//! threshold from both sides slide along it, with the mixture of the two rates that keeps them there (Filippov,
//! "Differential equations with discontinuous righthand sides", 1988). Within a step each switch keeps its [`Mode`].

use crate::code::{Binary, Host, Interpreter, Memory, Op, Register, Routine};
use crate::diagnostic::{Error, Result};
use crate::limits;

/// Of a ramp, beside the numbers that are compared or beside 1 if that is more. It begins at a gap of one width, so that
/// amounts which come to rest at a threshold are equal to it despite their errors.
pub const WIDTH: f64 = 3e-8;
/// A rate that has fallen below 0 by this share of its greatest value has done so by rounding.
const UNDERSHOOT: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Off,
    Ramp,
    On,
}

#[derive(Clone, Copy)]
struct Setting {
    mode: Mode,
    width: f64,
    /// How far up the ramp the gap was when this was made.
    start: f64,
    /// The same at the end of the step that is being tried.
    end: f64,
}

#[derive(Clone, Copy, Default)]
struct Switch {
    /// There is none if the code has not come to it.
    gap: Option<f64>,
    setting: Option<Setting>,
}

/// How code reads its comparisons.
#[derive(Clone, Copy, PartialEq)]
pub enum Reading {
    Exact,
    /// At the start of a step of the equations.
    Settling,
    /// Within one, where amounts are only tried.
    Trying,
}

pub struct Switches {
    pub reading: Reading,
    /// Two for each instruction: whether its right side exceeds its left, and the other way round.
    all: Vec<Switch>,
    /// Those that the code has come to at some time.
    used: Vec<usize>,
    /// For each instruction that checks a rate, the greatest that it has met.
    peaks: Vec<f64>,
}

/// The ways through the ramps of one routine.
#[derive(Default)]
struct Branches {
    truths: Vec<bool>,
    taken: usize,
    share: f64,
}

impl Switches {
    pub fn new(instructions: usize, reading: Reading) -> Self {
        let all = vec![Switch::default(); 2 * instructions];
        Self { reading, all, used: Vec::new(), peaks: vec![0.0; instructions] }
    }

    pub fn is_empty(&self) -> bool {
        self.used.is_empty()
    }

    /// Each switch gets a new mode when the code next comes to it.
    pub fn release(&mut self) {
        self.used.iter().for_each(|&number| self.all[number] = Switch::default());
    }

    /// The numbers and the gaps of the switches that a routine came to when it last ran.
    pub fn gaps(&self, routine: Routine) -> impl Iterator<Item = (usize, f64)> {
        (2 * routine.start as usize..2 * routine.end as usize).filter_map(|number| Some((number, self.gap(number)?)))
    }

    pub fn gap(&self, number: usize) -> Option<f64> {
        self.all[number].gap
    }

    /// Whether the step began at this threshold.
    pub fn is_held(&self, number: usize) -> bool {
        self.all[number].setting.is_some_and(|setting| setting.start.abs() <= 4.0)
    }

    pub fn any_is_held(&self) -> bool {
        self.used.iter().any(|&number| self.is_held(number))
    }

    /// The code has run at the end of a step. Gives the share of that step for which all modes fit.
    pub fn fitting_share(&mut self) -> f64 {
        let mut share = 1f64;
        for &number in &self.used {
            let Switch { gap: Some(gap), setting: Some(setting) } = &mut self.all[number] else { continue };
            setting.end = *gap / setting.width - 1.0;
            if let Some(aim) = setting.mode.way_out(setting.end) {
                share = share.min((aim - setting.start) / (setting.end - setting.start));
            }
        }
        share
    }

    /// It has then run half-way through the step. Tells whether the parabola through the three gaps of some switch
    /// leaves its mode and comes back.
    pub fn any_strays(&self) -> bool {
        self.used.iter().any(|&number| {
            let Switch { gap: Some(gap), setting: Some(Setting { mode, width, start, end }) } = self.all[number] else {
                return false;
            };
            let bend = 4.0 * (gap / width - 1.0 - (start + end) / 2.0);
            let turn = (0.5 + (end - start) / (2.0 * bend)).clamp(0.0, 1.0);
            mode != Mode::Ramp && mode.way_out(start + turn * (end - start) + bend * turn * (1.0 - turn)).is_some()
        })
    }

    /// Runs the code of a rate, which leaves its value in the `result`.
    pub fn run(
        &mut self,
        interpreter: Interpreter,
        (routine, result): (Routine, Register),
        memory: &mut Memory,
        host: &mut impl Host,
    ) -> Result<()> {
        self.all[2 * routine.start as usize..2 * routine.end as usize].iter_mut().for_each(|switch| switch.gap = None);
        let mut branches = Branches::default();
        let mut mixture = 0.0;
        loop {
            (branches.taken, branches.share) = (0, 1.0);
            self.run_once(interpreter, routine, memory, host, &mut branches)?;
            mixture += branches.share * memory.real(result);
            while branches.truths.pop_if(|truth| *truth).is_some() {}
            let Some(last) = branches.truths.last_mut() else { break };
            *last = true;
        }
        memory.set_real(result, mixture);
        Ok(())
    }

    fn run_once(
        &mut self,
        interpreter: Interpreter,
        routine: Routine,
        memory: &mut Memory,
        host: &mut impl Host,
        branches: &mut Branches,
    ) -> Result<()> {
        let is_exact = self.reading == Reading::Exact;
        let mut next = routine.start;
        while next < routine.end {
            let place = next as usize;
            next += 1;
            let reals = |it: Binary| [it.left, it.right].map(|side| memory.real(side));
            let ints = |it: Binary| [it.left, it.right].map(|side| memory.words[side.index()] as i64 as f64);
            match interpreter.program.ops[place] {
                Op::Skip(count) => next += count,
                Op::SkipUnless(condition, count) => next += if memory.holds(condition) { 0 } else { count },
                op @ (Op::Less(it) | Op::AtMost(it) | Op::Equal(it)) if !is_exact => {
                    let [left, right] = reals(it);
                    let share = match op {
                        Op::Less(_) => self.ramp(2 * place, [left, right]),
                        Op::AtMost(_) => 1.0 - self.ramp(2 * place + 1, [right, left]),
                        _ => 1.0 - self.ramp(2 * place, [left, right]) - self.ramp(2 * place + 1, [right, left]),
                    };
                    let is_mixed = self.all[2 * place..][..2].iter().any(Switch::is_a_ramp);
                    memory.words[it.to.index()] = if is_mixed { branches.take(share)? } else { share == 1.0 }.into();
                }
                Op::Check(it, _) if !is_exact && self.forgives(place, memory.real(it.left)) => {
                    memory.set_real(it.to, 0.0)
                }
                op => {
                    let sides = match op {
                        _ if !is_exact => None,
                        Op::Less(it) | Op::AtMost(it) | Op::Equal(it) | Op::Min(it) | Op::Max(it) => Some(reals(it)),
                        Op::IntLess(it) | Op::IntAtMost(it) | Op::IntEqual(it) => Some(ints(it)),
                        Op::IntMin(it) | Op::IntMax(it) => Some(ints(it)),
                        Op::Abs(it) => Some([0.0, memory.real(it.from)]),
                        _ => None,
                    };
                    self.all[2 * place].gap = sides.map(|[left, right]| right - left);
                    interpreter.run(Routine { start: next - 1, end: next }, memory, host)?;
                }
            }
        }
        Ok(())
    }

    /// How far the switch for `low < high` is on. On the ramp that goes on beyond 0 and 1, so that a step is smooth.
    fn ramp(&mut self, number: usize, [low, high]: [f64; 2]) -> f64 {
        let gap = high - low;
        let switch = &mut self.all[number];
        if switch.setting.is_none() && !self.used.contains(&number) {
            self.used.push(number);
        }
        switch.gap = Some(gap);
        let setting = *switch.setting.get_or_insert_with(|| {
            let width = WIDTH * low.abs().min(high.abs()).max(1.0);
            let start = gap / width - 1.0;
            let mode = match start {
                1.0.. => Mode::On,
                _ if start > 0.0 => Mode::Ramp,
                _ => Mode::Off,
            };
            Setting { mode, width, start, end: start }
        });
        match setting.mode {
            Mode::Off => 0.0,
            Mode::Ramp => gap / setting.width - 1.0,
            Mode::On => 1.0,
        }
    }

    /// Whether a rate is negative only because the amounts are not exact.
    fn forgives(&mut self, place: usize, rate: f64) -> bool {
        if self.reading == Reading::Trying {
            return rate < 0.0;
        }
        self.peaks[place] = self.peaks[place].max(rate);
        (-UNDERSHOOT * self.peaks[place]..0.0).contains(&rate)
    }
}

impl Mode {
    /// If a switch that is so far up its ramp has left this mode: a place just inside the next one.
    fn way_out(self, height: f64) -> Option<f64> {
        match self {
            Self::Off if height > 0.5 => Some(0.25),
            Self::On if height < 0.5 => Some(0.75),
            Self::Ramp if height < -0.2 => Some(-0.1),
            Self::Ramp if height > 1.2 => Some(1.1),
            _ => None,
        }
    }
}

impl Switch {
    fn is_a_ramp(&self) -> bool {
        self.setting.is_some_and(|setting| setting.mode == Mode::Ramp)
    }
}

impl Branches {
    /// The truth of the next comparison that holds with this `share`.
    fn take(&mut self, share: f64) -> Result<bool> {
        if self.taken == limits::FLUID_THRESHOLDS {
            let most = limits::FLUID_THRESHOLDS;
            return Err(Error::limit(format!("one rate is at more than {most} thresholds at once")));
        }
        self.truths.extend((self.taken == self.truths.len()).then_some(false));
        let truth = self.truths[self.taken];
        self.taken += 1;
        self.share *= if truth { share } else { 1.0 - share };
        Ok(truth)
    }
}
