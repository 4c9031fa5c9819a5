//! Reading the time: rates that follow it, and conditions that change with it.
//!
//! A rate that follows the time is simulated by thinning (Lewis and Shedler, 1979). A run sees it as its *ceiling*, which
//! interval arithmetic shows it not to exceed in a window of time, and keeps each event with the chance of the rate over
//! the ceiling. So no peak is too narrow to be met.

use std::cell::{Cell, RefCell};

use rustc_hash::FxHashMap;

use super::{BinaryOp, Expr, ExprKind, Frame, FunctionId, Model, Value};
use crate::diagnostic::{Error, Result, Span};
use crate::number;

/// No ceiling is 0, so that a step which waits for its time counts as possible.
pub const LOWEST_CEILING: f64 = 1e-140;
const HIGHEST_CEILING: f64 = 1e140;
/// A rate that fails from the very end of a run on, such as `5 - now()` at time 5, has this share of the time to spare.
const GRACE: f64 = 2e-12;
/// Spans of time that are tried in one search for a time at which a rate fails.
const TRIES: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum TimeRead {
    /// `now()`
    Now,
    /// `remaining(x)`, of its one argument. Like `Now` in a process, it is only ever what a `let ~` draws.
    Remaining,
    /// A factor of a rate: this function of the arguments and then of the time. It is 1 where there is no time.
    Rate(FunctionId),
    /// In the `where` of a match, `now()` on the left of this comparison with the argument.
    Comparison(BinaryOp),
}

/// The time of a run, as expressions see it.
#[derive(Default)]
pub struct Timeline {
    pub now: Cell<f64>,
    /// The span of time for which ceilings hold.
    pub window: Cell<[f64; 2]>,
    /// The first time at which something that has been evaluated has to be evaluated again.
    pub alarm: Cell<f64>,
    /// Each rate that has been met, with its latest arguments.
    pub rates: RefCell<FxHashMap<FunctionId, Vec<Value>>>,
}

impl Timeline {
    /// One in which no time passes.
    pub fn at(time: f64) -> Self {
        Self { now: time.into(), window: [time; 2].into(), alarm: f64::INFINITY.into(), ..Self::default() }
    }

    pub fn restart(&self, window: [f64; 2]) {
        self.now.set(window[0]);
        self.window.set(window);
        self.alarm.set(f64::INFINITY);
        self.rates.borrow_mut().clear();
    }

    /// What some `work` gives, and the alarm that it sets, which is kept out of this timeline.
    pub fn apart<T>(&self, work: impl FnOnce() -> T) -> (T, f64) {
        let others = self.alarm.replace(f64::INFINITY);
        (work(), self.alarm.replace(others))
    }

    pub fn set_alarm(&self, time: f64) {
        if time > self.now.get() && time < self.alarm.get() {
            self.alarm.set(time);
        }
    }
}

pub fn timeless(span: Span) -> Error {
    Error::input("the time cannot be read here")
        .at(span)
        .note("only a run has a time: use `simulate` or `estimate`, and no constant")
}

impl Expr {
    pub fn reads_time(&self) -> bool {
        self.has(|kind| matches!(kind, ExprKind::Time(..)))
    }

    /// The factor of a rate that follows the time, if it has one: its function and its arguments.
    pub fn following(&self) -> Option<(FunctionId, &[Expr], Span)> {
        match &self.kind {
            ExprKind::Time(TimeRead::Rate(function), args) => Some((*function, args, self.span)),
            ExprKind::Binary(BinaryOp::Mul, sides) => sides[1].following(),
            _ => None,
        }
    }

    /// Whether, as what a `let ~` draws, it is the time or what is left of a clock.
    pub fn is_reading(&self) -> bool {
        matches!(self.kind, ExprKind::Time(TimeRead::Now | TimeRead::Remaining, _))
    }
}

impl Model {
    /// Whether the state expression, or an observable or a query in it, reads the time, and where.
    pub fn time_read_in(&self, expr: &Expr) -> Option<Span> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut open = vec![expr];
        while let Some(expr) = open.pop() {
            match expr.kind {
                ExprKind::Time(..) => return Some(expr.span),
                ExprKind::Query(id) => open.extend(self[id].parts()),
                ExprKind::Observable(id) if seen.insert(id) => open.push(&self[id].value),
                _ => open.extend(expr.children()),
            }
        }
        None
    }

    /// Whether a measure can depend on the time at which its runs start.
    pub fn measures_read_time(&self) -> bool {
        let is_now = |kind: &super::TermKind| matches!(kind, super::TermKind::Draw { dist, .. } if matches!(dist.kind, ExprKind::Time(TimeRead::Now, _)));
        self.follows_time
            || self.terms.iter().any(|term| is_now(&term.kind))
            || self.averages.iter().any(|average| average.reads_time)
            || self.measured_expressions().into_iter().any(|it| self.time_read_in(it).is_some())
    }

    pub fn read_time(&self, read: TimeRead, args: &[Value], timeline: Option<&Timeline>, span: Span) -> Result<Value> {
        match (read, timeline) {
            (TimeRead::Rate(_), None) => Ok(Value::Real(1.0)),
            (TimeRead::Remaining, _) | (_, None) => Err(timeless(span)),
            (TimeRead::Now, Some(timeline)) => Ok(Value::Real(timeline.now.get())),
            (TimeRead::Rate(function), Some(timeline)) => {
                FollowingRate { model: self, function, args, span }.ceiling(timeline).map(Value::Real)
            }
            (TimeRead::Comparison(op), Some(timeline)) => {
                let moment = args[0].real();
                if !matches!(op, BinaryOp::Gt | BinaryOp::Le) {
                    timeline.set_alarm(moment);
                }
                if !matches!(op, BinaryOp::Ge | BinaryOp::Lt) {
                    timeline.set_alarm(moment.next_up());
                }
                Ok(Self::try_binary(op, &Value::Real(timeline.now.get()), &args[0]).unwrap_or_default())
            }
        }
    }

    /// Whether a rate reads the time only as the age of something, as in `now() - born`.
    pub fn is_of_an_age(&self, function: FunctionId) -> bool {
        let time = self[function].params.len() as u32 - 1;
        let is_time = |expr: &Expr| matches!(&expr.kind, ExprKind::Var(var) if var.slot == time);
        let mut others = 0i64;
        self[function].body.walk(&mut |part| match &part.kind {
            ExprKind::Binary(BinaryOp::Sub, sides) => {
                let is_since = |[a, b]: [&Expr; 2]| is_time(a) && b.slots().iter().any(|&slot| slot != time);
                others -= i64::from(is_since([&sides[0], &sides[1]]) || is_since([&sides[1], &sides[0]]));
            }
            _ => others += i64::from(is_time(part)),
        });
        others == 0
    }
}

/// A factor of a rate that follows the time, with its arguments.
pub struct FollowingRate<'a> {
    pub model: &'a Model,
    pub function: FunctionId,
    pub args: &'a [Value],
    pub span: Span,
}

impl FollowingRate<'_> {
    /// It depends on the arguments and the window alone.
    pub fn ceiling(&self, timeline: &Timeline) -> Result<f64> {
        let window = timeline.window.get();
        let sweep = self.model.sweep(self.function, self.args, window);
        self.args.clone_into(timeline.rates.borrow_mut().entry(self.function).or_default());
        if sweep.may_fail || sweep.low < 0.0 {
            let now = timeline.now.get();
            self.at(now)?;
            let fault = self.first_fault([now, window[1]], &mut { TRIES });
            timeline.set_alarm(fault.map_or(f64::INFINITY, |time| (time * (1.0 + 2.0 * GRACE)).next_up()));
        }
        Ok(sweep.high.clamp(LOWEST_CEILING, HIGHEST_CEILING))
    }

    /// It is 0 at a single time at which it has no finite value, since no event falls just there.
    pub fn at(&self, time: f64) -> Result<f64> {
        match self.value(time) {
            Ok(rate) => Ok(if rate.is_finite() { rate } else { 0.0 }),
            Err(error) if self.value(time * (1.0 - GRACE)).is_err() => Err(error),
            Err(_) => Ok(0.0),
        }
    }

    fn value(&self, time: f64) -> Result<f64> {
        let mut frame = Frame(self.args.iter().cloned().chain([Value::Real(time)]).collect());
        let rate = self.model.eval(&self.model[self.function].body, &mut frame)?.real();
        if rate >= 0.0 {
            return Ok(rate);
        }
        let fault = if rate.is_nan() { "stops being a number" } else { "turns negative" };
        let label = format!("from time {} on", number::exact(number::round(time, 10)));
        Err(Error::input(format!("this rate {fault}")).label(self.span, label))
    }

    /// By bisection, of the spans in which it may fail.
    fn first_fault(&self, [from, to]: [f64; 2], tries: &mut usize) -> Option<f64> {
        *tries = tries.checked_sub(1)?;
        let sweep = self.model.sweep(self.function, self.args, [from, to]);
        let middle = from + (to - from) / 2.0;
        if !sweep.may_fail && sweep.low >= 0.0 {
            None
        } else if self.value(from).is_err() {
            Some(from)
        } else if to - from <= GRACE * to {
            self.value(to).is_err().then_some(to)
        } else if self.value(middle).is_err() {
            self.first_fault([from, middle], tries).or(Some(middle))
        } else {
            // Where the arithmetic only overstates the range, no half is to use up all the tries.
            let mut share = *tries / 2;
            *tries -= share;
            let first = self.first_fault([from, middle], &mut share);
            *tries += share;
            first.or_else(|| self.first_fault([middle, to], tries)).or_else(|| self.value(to).is_err().then_some(to))
        }
    }
}
