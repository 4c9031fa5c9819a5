//! Expressions, constants and formulas. A formula becomes a function of the variables that it reads.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Fallible;
use super::modules::Renaming;
use super::operators::{Typed, apply};
use super::symbols::{Symbol, Symbols};
use super::tree::{PrismExpr, PrismKind, PrismModel, PrismOperator, PrismType};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::import::build::At;
use crate::limits;
use crate::syntax::{Declaration, DeclarationKind, Expr, ExprKind, Name, row};

/// What some expressions read, also through formulas.
#[derive(Default)]
pub struct Mentions {
    pub variables: BTreeSet<usize>,
    constants: BTreeSet<usize>,
}

struct LoweredFormula {
    body: Typed,
    mentions: Mentions,
}

#[derive(Clone)]
enum FormulaProgress {
    Waiting,
    Begun,
    Done(Rc<LoweredFormula>),
}

pub struct ValueLowering<'a> {
    pub model: &'a PrismModel,
    pub symbols: Symbols<'a>,
    formulas: Vec<FormulaProgress>,
    mentions: Mentions,
    /// How many the translation has so far.
    pub terms: usize,
}

impl<'a> ValueLowering<'a> {
    pub fn new(model: &'a PrismModel, symbols: Symbols<'a>) -> Self {
        let formulas = vec![FormulaProgress::Waiting; model.formulas.len()];
        Self { model, symbols, formulas, mentions: Mentions::default(), terms: 0 }
    }

    /// Fails if so many more terms make the translation too large.
    pub fn spend(&mut self, terms: usize, span: Span) -> Fallible<()> {
        self.terms = self.terms.saturating_add(terms);
        if self.terms <= limits::PRISM_TERMS {
            return Ok(());
        }
        let error = Diagnostic::error(format!("written out, the model has more than {} terms", limits::PRISM_TERMS));
        Err(error.at(span).with_code(Code::Limit))
    }

    /// Also gives what is read by all that is lowered meanwhile.
    pub fn noting<T>(&mut self, lower: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<(T, Mentions)> {
        let outer = std::mem::take(&mut self.mentions);
        let lowered = lower(self);
        let mentions = std::mem::replace(&mut self.mentions, outer);
        Ok((lowered?, mentions))
    }

    pub fn constants_and_formulas(&mut self) -> Fallible<Vec<Declaration>> {
        let model = self.model;
        let mut declarations = Vec::new();
        for (index, constant) in model.constants.iter().enumerate() {
            let at = At(constant.name.span);
            let value = constant.value.as_ref().map(|it| self.constant(it, constant.ty, &Renaming::default()));
            let value = value.unwrap_or_else(|| Ok(at.var("_")))?;
            let name = at.name(&self.symbols.constants[index]);
            let ty = Some(at.var(constant.ty.ours()));
            declarations.push(At(constant.span).declare(DeclarationKind::Const { name, ty, value }));
        }
        for (index, (name, written)) in model.formulas.iter().enumerate() {
            let LoweredFormula { body, mentions } = &*self.formula(index, name)?;
            let at = At(name.span);
            declarations.push(At(name.span.to(written.span)).declare(DeclarationKind::Function {
                name: at.name(&self.symbols.formulas[index]),
                params: mentions.variables.iter().map(|&it| self.symbols.variables[it].param()).collect(),
                result: at.var(body.ty.ours()),
                body: body.expr.clone(),
            }));
        }
        Ok(declarations)
    }

    /// A value that does not depend on the state.
    pub fn constant(&mut self, expr: &PrismExpr, ty: PrismType, renaming: &Renaming) -> Fallible<Expr> {
        let (value, mentions) = self.noting(|this| this.value(expr, renaming)?.expect(ty))?;
        match mentions.variables.first().map(|&variable| &self.symbols.variables[variable].source.text) {
            Some(name) => {
                Err(Diagnostic::error(format!("this has to be a constant, but reads `{name}`")).at(expr.span))
            }
            None => Ok(value),
        }
    }

    /// Of an expression that is plain.
    pub fn value(&mut self, expr: &PrismExpr, renaming: &Renaming) -> Fallible<Typed> {
        self.spend(1, expr.span)?;
        match &expr.kind {
            PrismKind::Literal(literal) => {
                let ty = match literal {
                    ExprKind::Bool(_) => PrismType::Bool,
                    ExprKind::Int(_) => PrismType::Int,
                    _ => PrismType::Double,
                };
                Ok(Typed { expr: Expr::new(expr.span, literal.clone()), ty })
            }
            PrismKind::Name(name) => self.named(name, renaming),
            PrismKind::Apply(PrismOperator::Binary(_), _) => limits::deeper(|| self.row(expr, renaming)),
            PrismKind::Apply(operator, operands) => {
                let operands = operands.iter().map(|operand| limits::deeper(|| self.value(operand, renaming)));
                apply(operator, operands.collect::<Fallible<_>>()?, expr.span)
            }
            _ => Err(Diagnostic::error("expected a plain value").at(expr.span)),
        }
    }

    /// A sum or the like, of any length.
    fn row(&mut self, mut first: &PrismExpr, renaming: &Renaming) -> Fallible<Typed> {
        let mut rest: Vec<(_, crate::syntax::BinaryOp, _, _)> = Vec::new();
        while let PrismKind::Apply(operator @ PrismOperator::Binary(op), operands) = &first.kind
            && rest.first().is_none_or(|&(_, last, ..)| row::associative(last) == row::associative(*op))
        {
            rest.push((operator, *op, &operands[1], first.span));
            first = &operands[0];
        }
        let mut whole = self.value(first, renaming)?;
        for (operator, _, operand, span) in rest.into_iter().rev() {
            whole = apply(operator, vec![whole, self.value(operand, renaming)?], span)?;
        }
        Ok(Typed { expr: row::bracketed(whole.expr), ty: whole.ty })
    }

    fn named(&mut self, written: &Name, renaming: &Renaming) -> Fallible<Typed> {
        let at = At(written.span);
        let name = renaming.of(written);
        match self.symbols.find(name)? {
            Symbol::Constant(index) => {
                self.mentions.constants.insert(index);
                Ok(Typed { expr: at.var(&self.symbols.constants[index]), ty: self.model.constants[index].ty })
            }
            Symbol::Variable(index) => {
                self.mentions.variables.insert(index);
                let variable = &self.symbols.variables[index];
                Ok(Typed { expr: at.var(&variable.name), ty: variable.declared.ty })
            }
            Symbol::Formula(index) if name.text == written.text => self.call(index, written, renaming),
            Symbol::Formula(index) => self.call(index, written, &Renaming::default()),
        }
    }

    /// A renaming reaches into a formula. If it does more there than to change the arguments, the formula is written out.
    fn call(&mut self, index: usize, name: &Name, renaming: &Renaming) -> Fallible<Typed> {
        let model = self.model;
        let formula = self.formula(index, name)?;
        let Mentions { variables, constants } = &formula.mentions;
        self.spend(variables.len() + constants.len(), name.span)?;
        let mut fits = constants.iter().all(|&constant| !renaming.has(&model.constants[constant].name.text));
        let mut arguments = Vec::new();
        for &variable in variables {
            let variable = &self.symbols.variables[variable];
            let ty = variable.declared.ty;
            let argument = self.named(&Name { span: name.span, ..variable.source.clone() }, renaming)?;
            fits &= argument.ty == ty;
            arguments.push(argument.expr);
        }
        if !fits {
            return limits::deeper(|| self.value(&model.formulas[index].1, renaming));
        }
        self.mentions.constants.extend(constants);
        Ok(Typed { expr: At(name.span).call(&self.symbols.formulas[index], arguments), ty: formula.body.ty })
    }

    fn formula(&mut self, index: usize, mention: &Name) -> Fallible<Rc<LoweredFormula>> {
        let (name, written) = &self.model.formulas[index];
        let formula = match std::mem::replace(&mut self.formulas[index], FormulaProgress::Begun) {
            FormulaProgress::Done(formula) => formula,
            FormulaProgress::Begun => {
                return Err(
                    Diagnostic::error(format!("`{}` is defined in terms of itself", name.text)).at(mention.span)
                );
            }
            FormulaProgress::Waiting => {
                let (body, mentions) =
                    self.noting(|this| limits::deeper(|| this.value(written, &Renaming::default())))?;
                Rc::new(LoweredFormula { body, mentions })
            }
        };
        self.formulas[index] = FormulaProgress::Done(formula.clone());
        Ok(formula)
    }
}
