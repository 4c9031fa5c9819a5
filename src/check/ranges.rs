//! The ranges of the variables of a `module`, which every call has to keep to.

use std::sync::Arc;

use super::Checker;
use super::expression::{builtin, placeholder};
use super::scope::Scope;
use super::types::Type;
use crate::diagnostic::Diagnostic;
use crate::model::{Builtin, Expr, ExprKind, ProcId, Value, VariableRange};
use crate::syntax::{self, Name, Param};

impl Checker<'_> {
    pub(super) fn declare_ranges(&mut self) {
        for entry in &self.names.procs {
            let ranges = |checker: &mut Self| entry.parts.params.iter().map(|it| checker.range(it)).collect();
            let ranges = self.apart(Scope::of(entry.origin), ranges);
            self.signatures.ranges.push(ranges);
        }
    }

    fn range(&mut self, param: &Param) -> Option<Arc<VariableRange>> {
        let syntax::ExprKind::Range(ends) = &param.ty.kind else { return None };
        let ends = ends.each_ref().map(|end| self.evaluate(|checker| checker.expect(end, Type::INT)));
        let [Some(Value::Int(low)), Some(Value::Int(high))] = ends else { return None };
        if low > high {
            self.report(Diagnostic::error(format!("the range {low}..{high} is empty")).at(param.ty.span));
        }
        Some(Arc::new(VariableRange { variable: param.name.text.clone(), low, high }))
    }

    /// Has each argument of a call checked, unless it is sure to lie in its range.
    pub(super) fn confine(&self, proc: ProcId, args: &mut [Expr]) {
        let ranges = self.signatures.ranges.get(proc.index()).into_iter().flatten();
        for (slot, (arg, range)) in (0..).zip(args.iter_mut().zip(ranges)) {
            let Some(range) = range else { continue };
            match &arg.kind {
                ExprKind::Var(var) if self.scope.owner == proc && var.slot == slot => {}
                ExprKind::Value(Value::Int(value)) if range.holds(*value) => {}
                _ => {
                    let value = std::mem::replace(arg, placeholder());
                    let span = value.span;
                    *arg = builtin(Builtin::Within(range.clone()), vec![value], span);
                }
            }
        }
    }

    /// For a definition that is passed as a value, whose calls are not known.
    pub(super) fn refuse_ranges(&mut self, proc: ProcId, name: &Name) {
        let params = self.names.procs[proc.index()].parts.params;
        if params.iter().any(|param| matches!(param.ty.kind, syntax::ExprKind::Range(_))) {
            self.report(Diagnostic::error("a module with a range can only be called").at(name.span));
        }
    }
}
