//! The channels and processes that some expressions can give, short of those in their variables.

use rustc_hash::FxHashSet;

use super::{ConstId, Expr, ExprKind, FunctionId, Model, Name, ProcId, Value};
use crate::limits;

#[derive(Default)]
pub struct Mentions {
    /// Declared ones, and ports.
    pub channels: FxHashSet<Value>,
    pub procs: Vec<ProcId>,
    pub names: Vec<Name>,
    constants: FxHashSet<ConstId>,
    functions: FxHashSet<FunctionId>,
}

impl Mentions {
    pub fn is_empty(&self) -> bool {
        self.channels.is_empty() && self.procs.is_empty() && self.names.is_empty()
    }

    pub fn value(&mut self, value: &Value) {
        match value {
            Value::Channel(_) | Value::Port(_) => _ = self.channels.insert(value.clone()),
            Value::Proc(proc) => self.procs.push(*proc),
            Value::Name(name) => self.names.push(*name),
            _ => value.items().iter().for_each(|item| limits::deeper(|| self.value(item))),
        }
    }

    pub fn expr(&mut self, model: &Model, expr: &Expr) {
        expr.walk(&mut |part| match &part.kind {
            ExprKind::Value(value) => self.value(value),
            ExprKind::Const(id) if self.constants.insert(*id) => self.value(&model[*id].value),
            ExprKind::Call(id, _) if self.functions.insert(*id) => self.expr(model, &model[*id].body),
            _ => {}
        });
    }
}
