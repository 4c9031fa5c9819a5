//! The channels and processes that some expressions can give, short of those in their variables.

use rustc_hash::FxHashSet;

use super::{ConstId, Expr, ExprKind, FunctionId, Model, Name, ProcId, TermId, TermKind, Value};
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

    /// Goes through all the terms that the `open` ones, and the processes mentioned so far, lead to, and gives them.
    pub fn terms(&mut self, model: &Model, mut open: Vec<TermId>) -> Vec<TermId> {
        let mut seen = FxHashSet::default();
        let mut found = Vec::new();
        while let Some(term) = open.pop().or_else(|| self.procs.pop().map(|proc| model[proc].body)) {
            if seen.insert(term) {
                found.push(term);
                let kind = &model[term].kind;
                kind.expressions().into_iter().for_each(|expr| self.expr(model, expr));
                if let TermKind::Case { arms, .. } = kind {
                    arms.iter().flat_map(|(shape, _)| shape.compared()).for_each(|expr| self.expr(model, expr));
                }
                open.extend(model.successors(term));
            }
        }
        found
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
