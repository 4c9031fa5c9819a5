//! The names and types in the expressions of a net.

use rustc_hash::FxHashMap;

use super::Fallible;
use super::parser::{self, CAPACITY, TOKENS};
use super::structure::{Net, NetNode, marking, places_read};
use crate::diagnostic::Diagnostic;
use crate::import::build::At;
use crate::import::xml::Field;
use crate::limits;
use crate::syntax::{self, BinaryOp, Expr, ExprKind, Name};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NetType {
    Int,
    Real,
    Bool,
}

#[derive(Clone)]
pub struct NetValue {
    pub expr: Expr,
    pub ty: NetType,
}

/// What `/` makes of two whole numbers.
#[derive(Clone, Copy, PartialEq)]
pub enum Quotient {
    Truncated,
    Real,
}

/// What the names of a net stand for, besides its places.
pub struct Vocabulary {
    quotient: Quotient,
    pub values: FxHashMap<String, NetValue>,
    /// The names that have been looked up.
    pub used: Vec<String>,
    pub warnings: Vec<Diagnostic>,
}

/// Reads the expressions in one field.
pub struct FieldReader<'a> {
    pub field: &'a Field,
    net: &'a Net,
    vocabulary: &'a mut Vocabulary,
    /// Whether a fraction could stand here.
    wants_a_real: bool,
}

impl NetType {
    fn described(self) -> &'static str {
        match self {
            Self::Int => "a whole number",
            Self::Real => "a real",
            Self::Bool => "a condition",
        }
    }
}

impl Vocabulary {
    pub fn new(quotient: Quotient) -> Self {
        Self { quotient, values: FxHashMap::default(), used: Vec::new(), warnings: Vec::new() }
    }

    pub fn reader<'a>(&'a mut self, net: &'a Net, field: &'a Field) -> FieldReader<'a> {
        FieldReader { field, net, vocabulary: self, wants_a_real: false }
    }

    /// A value that may depend on the marking.
    pub fn read(&mut self, net: &Net, field: &Field, ty: NetType) -> Fallible<Expr> {
        self.reader(net, field).expect(&parser::parse(field)?, ty)
    }

    /// A value that may not.
    pub fn constant(&mut self, net: &Net, field: &Field, ty: NetType) -> Fallible<Expr> {
        steady(self.read(net, field, ty)?)
    }
}

pub fn steady(value: Expr) -> Fallible<Expr> {
    match places_read(&value).is_empty() {
        true => Ok(value),
        false => Err(Diagnostic::error("this cannot depend on the marking").at(value.span)),
    }
}

/// A number of tokens, a weight or a rate.
pub fn not_negative(value: Expr) -> Fallible<Expr> {
    match &value.kind {
        ExprKind::Negate(inner) if matches!(inner.kind, ExprKind::Int(1..) | ExprKind::Real(_)) => {
            Err(Diagnostic::error("this cannot be negative").at(value.span))
        }
        _ => Ok(value),
    }
}

impl FieldReader<'_> {
    pub fn at(&self, written: &Expr) -> At {
        At(self.field.locate(written.span.range()))
    }

    pub fn expect(&mut self, written: &Expr, wanted: NetType) -> Fallible<Expr> {
        let outer = std::mem::replace(&mut self.wants_a_real, wanted == NetType::Real);
        let NetValue { expr, ty } = self.value(written)?;
        self.wants_a_real = outer;
        let at = At(expr.span);
        match (ty, wanted, &expr.kind) {
            _ if ty == wanted || (ty, wanted) == (NetType::Int, NetType::Real) => Ok(expr),
            (_, NetType::Int, &ExprKind::Real(x)) if x.fract() == 0.0 && x < limits::POPULATION as f64 => {
                Ok(at.int(x as usize))
            }
            // PIPE works everything out in reals.
            (NetType::Real, NetType::Int, _)
                if self.vocabulary.quotient == Quotient::Real && !places_read(&expr).is_empty() =>
            {
                Ok(at.call("trunc", vec![expr]))
            }
            _ => Err(Diagnostic::error(format!("expected {}, but this is {}", wanted.described(), ty.described()))
                .at(expr.span)),
        }
    }

    fn number(&mut self, written: &Expr) -> Fallible<NetValue> {
        match self.value(written)? {
            NetValue { expr, ty: NetType::Bool } => {
                Err(Diagnostic::error("expected a number, but this is a condition").at(expr.span))
            }
            number => Ok(number),
        }
    }

    fn value(&mut self, written: &Expr) -> Fallible<NetValue> {
        let NetValue { expr, ty } = limits::deeper(|| self.value_here(written))?;
        Ok(NetValue { expr: expr.spanning(self.at(written).0), ty })
    }

    fn value_here(&mut self, written: &Expr) -> Fallible<NetValue> {
        let at = self.at(written);
        Ok(match &written.kind {
            ExprKind::Name(name) => self.named(&at.name(&name.text))?,
            ExprKind::Call(name, args) => self.call(&name.text, args, at)?,
            ExprKind::Not(inner) => NetValue { expr: at.not(self.expect(inner, NetType::Bool)?), ty: NetType::Bool },
            ExprKind::Negate(inner) => {
                let NetValue { expr, ty } = self.number(inner)?;
                NetValue { expr: at.negate(expr), ty }
            }
            ExprKind::Binary(op, sides) => self.binary(*op, sides, at)?,
            ExprKind::Int(_) => NetValue { expr: written.clone(), ty: NetType::Int },
            _ => NetValue { expr: written.clone(), ty: NetType::Real },
        })
    }

    fn named(&mut self, name: &Name) -> Fallible<NetValue> {
        let text = &*name.text;
        if let Some(value) = self.vocabulary.values.get(text) {
            self.vocabulary.used.push(text.to_owned());
            return Ok(value.clone());
        } else if let Some(truth) = [("True", true), ("False", false)].iter().find(|it| it.0.eq_ignore_ascii_case(text))
        {
            return Ok(NetValue { expr: At(name.span).bool(truth.1), ty: NetType::Bool });
        }
        let error = Diagnostic::error(format!("there is no constant `{text}`")).at(name.span);
        let mut known: Vec<&str> = self.vocabulary.values.keys().map(String::as_str).collect();
        known.sort_unstable();
        Err(match (self.net.node(text), syntax::closest(text, known)) {
            (Some(NetNode::Place(_)), _) => error.note(format!("the tokens in the place are `#{text}`")),
            (_, Some(other)) => error.note(format!("did you mean `{other}`?")),
            _ => error,
        })
    }

    fn binary(&mut self, op: BinaryOp, [left, right]: &[Expr; 2], at: At) -> Fallible<NetValue> {
        if matches!(op, BinaryOp::And | BinaryOp::Or) {
            let expr = Expr::binary(op, self.expect(left, NetType::Bool)?, self.expect(right, NetType::Bool)?);
            return Ok(NetValue { expr, ty: NetType::Bool });
        }
        let left = self.number(left)?;
        let right = self.number(right)?;
        let ty = left.ty.max(right.ty);
        let expr = Expr::binary(op, left.expr, right.expr);
        Ok(match op {
            BinaryOp::Div if ty == NetType::Int && self.vocabulary.quotient == Quotient::Truncated => {
                let warning = Diagnostic::warning("GreatSPN drops the fraction when it divides whole numbers").at(at.0);
                self.vocabulary
                    .warnings
                    .extend(self.wants_a_real.then(|| warning.note("write `1.0 / 2`, or `Fract[1, 2]`, to keep it")));
                NetValue { expr: at.call("trunc", vec![expr]), ty }
            }
            BinaryOp::Div => NetValue { expr, ty: NetType::Real },
            BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul => NetValue { expr, ty },
            _ => NetValue { expr, ty: NetType::Bool },
        })
    }

    fn call(&mut self, function: &str, args: &[Expr], at: At) -> Fallible<NetValue> {
        match (function, args) {
            (TOKENS | CAPACITY, [Expr { kind: ExprKind::Text(place), .. }]) => return self.place(function, place, at),
            ("If", [condition, yes, no]) => {
                let condition = self.expect(condition, NetType::Bool)?;
                let yes = self.number(yes)?;
                let no = self.number(no)?;
                return Ok(NetValue { ty: yes.ty.max(no.ty), expr: at.choose(condition, yes.expr, no.expr) });
            }
            _ => {}
        }
        let numbers = args.iter().map(|arg| self.number(arg)).collect::<Fallible<Vec<_>>>()?;
        let ty = numbers.iter().map(|number| number.ty).max().unwrap_or(NetType::Int);
        let args: Vec<Expr> = numbers.into_iter().map(|number| number.expr).collect();
        let ours = function.to_lowercase();
        let (expr, ty) = match (&*ours, &args[..]) {
            ("min" | "max", [_, _]) | ("abs", [_]) => (at.call(&ours, args), ty),
            ("floor" | "ceil" | "round", [_]) => (at.call(&ours, args), NetType::Int),
            ("sqrt" | "exp" | "sin" | "cos" | "tan", [_]) => (at.call(&ours, args), NetType::Real),
            ("pow", [base, exponent]) => (Expr::binary(BinaryOp::Pow, base.clone(), exponent.clone()), ty),
            ("mod", [left, right]) if ty == NetType::Int => {
                (Expr::binary(BinaryOp::Rem, left.clone(), right.clone()), ty)
            }
            ("fract", [left, right]) => (Expr::binary(BinaryOp::Div, left.clone(), right.clone()), NetType::Real),
            _ => {
                return Err(Diagnostic::error(format!(
                    "the function `{function}` is not read, or not with these arguments"
                ))
                .at(at.0)
                .note(
                    "there are If, Min, Max, Abs, Floor, Ceil, Round, Sqrt, Exp, Sin, Cos, Tan, Pow, Mod and Fract",
                ));
            }
        };
        Ok(NetValue { expr, ty })
    }

    /// PIPE may name the one kind of token after the place.
    fn place(&self, function: &str, written: &str, at: At) -> Fallible<NetValue> {
        let id = written.split(',').next().unwrap_or(written).trim();
        let Some(NetNode::Place(place)) = self.net.node(id) else {
            return Err(self.net.suggesting(Diagnostic::error(format!("there is no place `{id}`")).at(at.0), id));
        };
        let expr = match function {
            TOKENS => marking(place, at.0),
            _ => at.expr(ExprKind::Int(self.net.places[place].capacity.unwrap_or(0))),
        };
        Ok(NetValue { expr, ty: NetType::Int })
    }
}
