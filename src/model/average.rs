//! What `average(e for a(x, …))` reads of each occurrence of an action.

use super::{Arg, CounterId, Expr, Frame, Model, Timeline, Value};
use crate::diagnostic::{Error, Result};

#[derive(Clone, Debug)]
pub struct Average {
    pub counter: CounterId,
    /// One for each value of the payload, or none for the bare name, which covers every payload.
    pub args: Option<Vec<Arg>>,
    pub condition: Option<Expr>,
    pub value: Expr,
    pub reads_time: bool,
}

impl Average {
    /// There is none if the payload does not fit.
    #[inline]
    pub fn value_for(&self, payload: &[Value], time: f64, model: &Model, frame: &mut Frame) -> Result<Option<f64>> {
        let timeline = self.reads_time.then(|| Timeline::at(time));
        let value = |expr: &Expr, frame: &mut Frame| match &timeline {
            Some(timeline) => model.eval_in(expr, frame, &mut { timeline }),
            None => model.eval(expr, frame),
        };
        if self.args.as_ref().is_some_and(|args| args.len() != payload.len()) {
            return Ok(None);
        }
        for (arg, given) in self.args.iter().flatten().zip(payload) {
            match arg {
                Arg::Bind(var) => frame.set(var, given.copy()),
                Arg::Equal(expr) if !value(expr, frame)?.equals(given) => return Ok(None),
                _ => {}
            }
        }
        if self.condition.as_ref().map(|it| value(it, frame)).transpose()?.is_some_and(|truth| !truth.is_true()) {
            return Ok(None);
        }
        match value(&self.value, frame)?.real() {
            x if x.is_finite() => Ok(Some(x)),
            x => Err(Error::input("this measure has no finite value")
                .label(self.value.span, format!("for the payload ({}), it reads {x}", model.show_all(payload)))),
        }
    }
}
