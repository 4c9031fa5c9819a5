//! Properties, as measures.

use super::modules::Renaming;
use super::operators::{Typed, apply};
use super::rewards::Rewards;
use super::symbols::unknown;
use super::tree::PrismType::{Bool, Double};
use super::tree::{PrismExpr, PrismFilter, PrismKind, PrismOperator};
use super::values::ValueLowering;
use super::{Fallible, unread};
use crate::diagnostic::{Code, Diagnostic, Severity, Span};
use crate::import::Translation;
use crate::import::build::At;
use crate::limits;
use crate::syntax::{BinaryOp, DeclarationKind, Expr, Name};

/// What a part of a property is in our language, which decides where it can stand.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Constant,
    /// What an observable could be.
    State,
    /// A formula about a state.
    Formula,
    Path,
    /// One measure, which has a value in every state.
    Measure,
    /// It has one value for the whole system.
    Filter,
    /// Any other arithmetic over measures or formulas. Only the values of its parts in some states can be had.
    Arithmetic,
}

pub struct Part {
    pub typed: Typed,
    pub level: Level,
}

impl Part {
    pub fn new(expr: Expr, ty: super::tree::PrismType, level: Level) -> Self {
        Self { typed: Typed { expr, ty }, level }
    }
}

pub struct PropertyLowering<'v, 'a> {
    pub rewards: &'v [Rewards],
    pub values: &'v mut ValueLowering<'a>,
    /// The properties that are being written out, by their places.
    active: Vec<usize>,
}

impl<'v, 'a> PropertyLowering<'v, 'a> {
    pub fn new(rewards: &'v [Rewards], values: &'v mut ValueLowering<'a>) -> Self {
        Self { rewards, values, active: Vec::new() }
    }

    /// A property that is not read gets a warning in place of a measure.
    pub fn measures(mut self) -> Fallible<Translation> {
        let mut translation = Translation::default();
        for (place, property) in self.values.model.properties.iter().enumerate() {
            self.active = vec![place];
            let name = property.name.clone();
            let written = property.value.as_ref().map_err(Clone::clone);
            match written.and_then(|written| Ok((self.measure(written)?, name.span.to(written.span)))) {
                Ok((value, span)) => {
                    translation.declarations.push(At(span).declare(DeclarationKind::Measure { name, value }))
                }
                Err(error) if matches!(error.code, Code::UnreadMeasure(_)) => {
                    let warning = error.note(format!("so there is no measure `{}`", name.text));
                    let code = Code::UnreadMeasure(name.text);
                    translation.warnings.push(Diagnostic { severity: Severity::Warning, code, ..warning });
                }
                Err(error) => return Err(error),
            }
        }
        Ok(translation)
    }

    fn measure(&mut self, property: &PrismExpr) -> Fallible<Expr> {
        let at = At(property.span);
        if let PrismKind::ForAll(path) = &property.kind {
            return Ok(at.call("holds", vec![self.condition(path, Level::Path)?]));
        }
        let Part { typed, level } = self.part(property)?;
        let typed = if typed.ty == Bool && level <= Level::Formula { typed } else { self.value_in(property, None)? };
        let is_bare = level == Level::Filter && matches!(typed.expr.kind, crate::syntax::ExprKind::Call(..));
        Ok(if typed.ty == Bool && !is_bare { at.call("holds", vec![typed.expr]) } else { typed.expr }.spanning(at.0))
    }

    /// The one value that it has in some `states`, or else in the first ones.
    fn value_in(&mut self, expr: &PrismExpr, states: Option<&Expr>) -> Fallible<Typed> {
        let at = At(expr.span);
        let Part { typed, level } = self.part(expr)?;
        match (level, &expr.kind) {
            (Level::Constant | Level::Filter, _) => Ok(typed),
            (Level::Measure, _) if states.is_none() && self.values.model.init.is_none() => Ok(typed),
            (Level::Arithmetic, PrismKind::Apply(operator, operands)) => {
                let operands = operands.iter().map(|operand| limits::deeper(|| self.value_in(operand, states)));
                apply(operator, operands.collect::<Fallible<_>>()?, expr.span)
            }
            (Level::Arithmetic, PrismKind::Label(name)) => {
                self.other_property(name, |this, it| this.value_in(it, states))
            }
            _ => {
                let states = states.cloned().unwrap_or_else(|| at.call("initial", Vec::new()));
                let value = at.call("filter", vec![at.var("state"), typed.expr, states]);
                let expr = if typed.ty == Bool { Expr::binary(BinaryOp::Eq, value, at.int(1)) } else { value };
                Ok(Typed { expr, ty: typed.ty })
            }
        }
    }

    /// A truth value, whose level may be at `most` this.
    pub fn condition(&mut self, expr: &PrismExpr, most: Level) -> Fallible<Expr> {
        self.bounded_by(expr, most)?.typed.expect(Bool)
    }

    pub fn bounded_by(&mut self, expr: &PrismExpr, most: Level) -> Fallible<Part> {
        let part = self.part(expr)?;
        match part.level {
            level if level <= most => Ok(part),
            _ if most == Level::Constant => Err(Diagnostic::error("this has to be a constant").at(expr.span)),
            Level::Path => Err(unread("temporal operators in this place", expr.span)),
            Level::Measure => part.typed.expect(Bool).map(|expr| Part::new(expr, Bool, Level::Measure)),
            _ => Err(unread("filters and arithmetic over measures inside another operator", expr.span)),
        }
    }

    pub fn part(&mut self, expr: &PrismExpr) -> Fallible<Part> {
        self.values.spend(1, expr.span)?;
        limits::deeper(|| self.part_here(expr))
    }

    fn part_here(&mut self, expr: &PrismExpr) -> Fallible<Part> {
        let at = At(expr.span);
        let possibly = |path| at.call("possibly", vec![path]);
        Ok(match &expr.kind {
            PrismKind::Apply(operator, operands) if !expr.is_plain => {
                let before = self.values.terms;
                let parts: Vec<Part> = operands.iter().map(|it| self.part(it)).collect::<Fallible<_>>()?;
                let compares =
                    matches!(operator, PrismOperator::Iff | PrismOperator::Binary(BinaryOp::Eq | BinaryOp::Ne));
                self.values.spend(if compares { self.values.terms - before } else { 0 }, expr.span)?;
                combined(operator, parts, expr.span)?
            }
            PrismKind::Literal(_) | PrismKind::Name(_) | PrismKind::Apply(..) => {
                let (typed, mentions) = self.values.noting(|values| values.value(expr, &Renaming::default()))?;
                Part { typed, level: if mentions.variables.is_empty() { Level::Constant } else { Level::State } }
            }
            PrismKind::Label(name) => match (&*name.text, self.values.symbols.labels.get(&name.text)) {
                ("init", _) => Part::new(at.call("initial", Vec::new()), Bool, Level::Formula),
                ("deadlock", _) => Part::new(at.var("deadlock"), Bool, Level::State),
                (_, Some(label)) => Part::new(at.var(&label.text), Bool, Level::State),
                _ => self.other_property(name, Self::part)?,
            },
            PrismKind::Temporal(temporal) if temporal.bound.is_some() => {
                return Err(unread("time bounds on other operators than the outermost of a `P`", expr.span));
            }
            PrismKind::Temporal(temporal) => Part::new(self.temporal(temporal, at)?, Bool, Level::Path),
            PrismKind::Query(query) => self.query(query, at)?,
            PrismKind::Exists(path) => Part::new(possibly(self.condition(path, Level::Path)?), Bool, Level::Formula),
            PrismKind::ForAll(path) => {
                Part::new(at.not(possibly(at.not(self.condition(path, Level::Path)?))), Bool, Level::Formula)
            }
            PrismKind::Filter(filter) => Part { typed: self.filter(filter, at)?, level: Level::Filter },
        })
    }

    fn other_property<T>(
        &mut self,
        name: &Name,
        lower: impl FnOnce(&mut Self, &PrismExpr) -> Fallible<T>,
    ) -> Fallible<T> {
        let model = self.values.model;
        let Some(place) = model.properties.iter().position(|property| property.name.text == name.text) else {
            let labels = model.labels.iter().map(|label| &*label.0.text);
            return Err(unknown("label", name, labels.chain(model.properties.iter().map(|it| &*it.name.text))));
        };
        if self.active.contains(&place) {
            return Err(Diagnostic::error(format!("`{}` is defined in terms of itself", name.text)).at(name.span));
        }
        self.values.spend(self.active.len() + place / 100, name.span)?;
        self.active.push(place);
        let lowered = lower(self, model.properties[place].value.as_ref().map_err(Clone::clone)?);
        self.active.pop();
        lowered
    }

    fn filter(&mut self, PrismFilter { operator, value, states }: &PrismFilter, at: At) -> Fallible<Typed> {
        let states = states.as_ref().map(|states| self.condition(states, Level::Formula)).transpose()?;
        let word = &*operator.text;
        let value = match word {
            "state" | "first" => return self.value_in(value, Some(&states.unwrap_or_else(|| at.bool(true)))),
            "count" | "forall" | "exists" => self.condition(value, Level::Formula)?,
            "min" | "max" | "avg" | "sum" => self.bounded_by(value, Level::Measure)?.typed.expect(Double)?,
            "argmin" | "argmax" | "range" | "print" | "printall" | "store" => {
                return Err(unread(&format!("filters of the kind `{word}`"), operator.span));
            }
            _ => {
                return Err(unknown(
                    "filter",
                    operator,
                    ["min", "max", "avg", "sum", "count", "forall", "exists", "state"],
                ));
            }
        };
        let expr = at.call("filter", [at.var(word), value].into_iter().chain(states).collect());
        Ok(Typed { expr, ty: if matches!(word, "forall" | "exists") { Bool } else { Double } })
    }
}

fn combined(operator: &PrismOperator, parts: Vec<Part>, span: Span) -> Fallible<Part> {
    let levels: Vec<Level> = parts.iter().map(|part| part.level).collect();
    let highest = levels.iter().copied().max().unwrap_or(Level::Constant);
    let are_truths = parts.iter().all(|part| part.typed.ty == Bool);
    let mut typed = apply(operator, parts.into_iter().map(|part| part.typed).collect(), span)?;
    let level = match (operator, &levels[..]) {
        _ if highest <= Level::State => highest,
        (PrismOperator::Binary(op), [Level::Measure, Level::Constant] | [Level::Constant, Level::Measure])
            if op.is_comparison() =>
        {
            Level::Formula
        }
        _ if highest <= Level::Path && are_truths => highest,
        _ if levels.contains(&Level::Path) => return Err(unread("temporal operators inside arithmetic", span)),
        _ => Level::Arithmetic,
    };
    // Two formulas cannot be compared by `==`.
    if let crate::syntax::ExprKind::Binary(op @ (BinaryOp::Eq | BinaryOp::Ne), sides) = &typed.expr.kind
        && are_truths
        && matches!(level, Level::Formula | Level::Path)
    {
        let at = At(span);
        let [left, right] = (**sides).clone();
        let same = at.choose(left, right.clone(), at.not(right));
        typed.expr = if *op == BinaryOp::Eq { same } else { at.not(same) };
    }
    Ok(Part { typed, level })
}
