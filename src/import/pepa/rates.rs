//! Rates: which are passive, and what they are called.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Fallible;
use super::lower::{defined_twice, undefined};
use super::parser::immediate_action;
use super::tree::{PASSIVE, PepaDefinition, PepaModel};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::import::names::Namespace;
use crate::limits;
use crate::syntax::{BinaryOp, Declaration, DeclarationKind, Expr, ExprKind, Name};

pub struct Rates<'a> {
    named: FxHashMap<Arc<str>, NamedRate>,
    processes: FxHashSet<&'a str>,
    pub names: Namespace,
}

struct NamedRate {
    name: String,
    span: Span,
    is_passive: bool,
    /// Unless it uses a later one.
    value: Option<f64>,
}

pub struct Rate {
    /// The rate, or else the weight.
    value: Expr,
    pub is_passive: bool,
}

impl Rate {
    pub fn written(self) -> Expr {
        let at = At(self.value.span);
        match (self.is_passive, &self.value.kind) {
            (false, _) => self.value,
            (true, ExprKind::Int(1)) => at.var(PASSIVE),
            (true, _) => at.call(PASSIVE, vec![self.value]),
        }
    }
}

impl<'a> Rates<'a> {
    pub fn new(model: &'a PepaModel) -> Fallible<Self> {
        let processes = model.processes.iter().map(|process| &*process.name.text).collect();
        let mut rates = Self { named: FxHashMap::default(), processes, names: Namespace::default() };
        // Those become observables.
        model.processes.iter().for_each(|process| _ = rates.names.reserve(&process.name.text));
        for PepaDefinition { name, .. } in &model.rates {
            let named =
                NamedRate { name: rates.names.keeping(&name.text), span: name.span, is_passive: false, value: None };
            if let Some(first) = rates.named.insert(name.text.clone(), named) {
                return Err(defined_twice(name, first.span));
            }
        }
        for PepaDefinition { name, body, .. } in &model.rates {
            let is_passive = rates.rate(body)?.is_passive;
            let value = rates.value(body);
            rates.named.entry(name.text.clone()).and_modify(|named| {
                named.is_passive = is_passive;
                named.value = value;
            });
        }
        Ok(rates)
    }

    /// The constant of a passive rate is its weight.
    pub fn declaration(&self, definition: &PepaDefinition<Expr>) -> Fallible<Declaration> {
        let Rate { value, is_passive } = self.rate(&definition.body)?;
        let named = &self.named[&definition.name.text];
        if is_passive != named.is_passive {
            return Err(Diagnostic::error("a passive rate has to be defined before it is used").at(value.span));
        }
        let name = At(named.span).name(&named.name);
        Ok(At(definition.span).declare(DeclarationKind::Const { name, ty: None, value }))
    }

    pub fn rate(&self, written: &Expr) -> Fallible<Rate> {
        let at = At(written.span);
        let part = |part| limits::deeper(|| self.rate(part));
        Ok(match &written.kind {
            ExprKind::Call(_, weight) => Rate { value: weight[0].clone().spanning(written.span), is_passive: true },
            ExprKind::Name(name) => {
                let named = self.named.get(&name.text).ok_or_else(|| self.unknown(name))?;
                Rate { value: at.var(&named.name), is_passive: named.is_passive }
            }
            ExprKind::Negate(inner) => {
                let Rate { value, is_passive } = part(inner)?;
                Rate { value: at.negate(value), is_passive }
            }
            ExprKind::Binary(op, sides) => arithmetic(*op, part(&sides[0])?, part(&sides[1])?, written.span)?,
            _ => Rate { value: written.clone(), is_passive: false },
        })
    }

    /// The size of an array.
    pub fn count(&self, written: &Expr) -> Fallible<Expr> {
        let rate = self.rate(written)?;
        match self
            .value(written)
            .filter(|value| !(1.0..=limits::POPULATION as f64).contains(value) || value.fract() != 0.0)
        {
            None if !rate.is_passive => Ok(rate.value),
            _ => Err(Diagnostic::error("the size of an array is a whole number from 1 to 2^53").at(written.span)),
        }
    }

    fn value(&self, written: &Expr) -> Option<f64> {
        let part = |part| limits::deeper(|| self.value(part));
        match &written.kind {
            ExprKind::Int(value) => Some(*value as f64),
            ExprKind::Real(value) => Some(*value),
            ExprKind::Name(name) => self.named.get(&name.text)?.value,
            ExprKind::Negate(inner) => Some(-part(inner)?),
            ExprKind::Binary(BinaryOp::Add, sides) => Some(part(&sides[0])? + part(&sides[1])?),
            ExprKind::Binary(BinaryOp::Sub, sides) => Some(part(&sides[0])? - part(&sides[1])?),
            ExprKind::Binary(BinaryOp::Mul, sides) => Some(part(&sides[0])? * part(&sides[1])?),
            ExprKind::Binary(_, sides) => Some(part(&sides[0])? / part(&sides[1])?),
            _ => None,
        }
    }

    fn unknown(&self, name: &Name) -> Diagnostic {
        if self.processes.contains(&*name.text) {
            let error = Diagnostic::error("ipc's state-dependent rates are not read");
            error.label(name.span, "this is a process").note("a rate is made of numbers and of other rates")
        } else if &*name.text == "immediate" {
            immediate_action(name.span)
        } else {
            undefined("rate", name, self.named.keys().map(|name| &**name).collect())
        }
    }
}

/// Passive weights can be scaled, and added to each other.
fn arithmetic(op: BinaryOp, left: Rate, right: Rate, span: Span) -> Fallible<Rate> {
    let fault = match (op, left.is_passive, right.is_passive) {
        (BinaryOp::Add | BinaryOp::Sub, first, second) if first != second => {
            Some("this mixes active and passive rates")
        }
        (BinaryOp::Mul, true, true) | (BinaryOp::Div, _, true) => Some("a passive rate can only be scaled by a number"),
        _ => None,
    };
    if let Some(fault) = fault {
        return Err(Diagnostic::error(fault).at(span));
    }
    let is_passive = left.is_passive || right.is_passive;
    let is_bare = |rate: &Rate| op == BinaryOp::Mul && rate.is_passive && matches!(rate.value.kind, ExprKind::Int(1));
    let value = match (is_bare(&left), is_bare(&right)) {
        (true, _) => right.value,
        (_, true) => left.value,
        _ => Expr::binary(op, left.value, right.value),
    };
    Ok(Rate { value: value.spanning(span), is_passive })
}
