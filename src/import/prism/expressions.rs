//! The syntax of expressions, from the loosest operator to the tightest.

use super::Fallible;
use super::lexer::PrismToken::{self, *};
use super::parser::{PrismParser, Syntax};
use super::tree::{PrismExpr, PrismKind, PrismOperator};
use crate::import::build::number;
use crate::syntax::{BinaryOp, ExprKind};

/// The levels of the operators that group from the left. `!` stands between the third and the fourth.
const LEVELS: [&[PrismToken]; 7] =
    [&[Iff], &[Or], &[And], &[Equal, Unequal], &[Less, AtMost, Greater, AtLeast], &[Plus, Minus], &[Times, Divide]];
const NEGATED: usize = 3;
const SUM: usize = 5;

pub fn binary_operator(token: PrismToken) -> Option<BinaryOp> {
    Some(match token {
        Or => BinaryOp::Or,
        And => BinaryOp::And,
        Equal => BinaryOp::Eq,
        Unequal => BinaryOp::Ne,
        Less => BinaryOp::Lt,
        AtMost => BinaryOp::Le,
        Greater => BinaryOp::Gt,
        AtLeast => BinaryOp::Ge,
        Plus => BinaryOp::Add,
        Minus => BinaryOp::Sub,
        Times => BinaryOp::Mul,
        Divide => BinaryOp::Div,
        _ => return None,
    })
}

fn applied(operator: PrismOperator, operands: Vec<PrismExpr>) -> PrismExpr {
    let span = operands[0].span.cover(operands[operands.len() - 1].span);
    PrismExpr::new(PrismKind::Apply(operator, operands), span)
}

impl PrismParser<'_> {
    pub fn expression(&mut self) -> Fallible<PrismExpr> {
        let left = self.conditional()?;
        if self.syntax == Syntax::Path { self.binary_temporal(left) } else { Ok(left) }
    }

    pub fn conditional(&mut self) -> Fallible<PrismExpr> {
        self.nested(|parser| {
            let condition = parser.implication()?;
            if !parser.eat(&[Question]) {
                return Ok(condition);
            }
            let yes = parser.conditional()?;
            parser.expect(Colon, "`:`")?;
            Ok(applied(PrismOperator::If, vec![condition, yes, parser.conditional()?]))
        })
    }

    fn implication(&mut self) -> Fallible<PrismExpr> {
        let premise = self.level(0)?;
        match self.eat(&[Implies]) {
            true => Ok(applied(PrismOperator::Implies, vec![premise, self.nested(Self::implication)?])),
            false => Ok(premise),
        }
    }

    /// A number that something else follows, such as a time bound.
    pub fn amount(&mut self) -> Fallible<PrismExpr> {
        self.within(Syntax::Property, |parser| parser.level(SUM))
    }

    fn level(&mut self, level: usize) -> Fallible<PrismExpr> {
        let Some(tokens) = LEVELS.get(level) else { return self.power() };
        if level == NEGATED && self.sees(&[Not]) {
            return self.prefixed(PrismOperator::Not, |parser| parser.level(NEGATED));
        }
        let mut left = self.level(level + 1)?;
        while let Some(token) = self.peek(0).filter(|token| tokens.contains(token)) {
            if self.syntax == Syntax::Path && self.sees(&[Or, Or]) {
                return Err(super::unread("conditional probabilities", self.here()));
            }
            self.take();
            let operator = binary_operator(token).map_or(PrismOperator::Iff, PrismOperator::Binary);
            left = applied(operator, vec![left, self.level(level + 1)?]);
        }
        Ok(left)
    }

    fn power(&mut self) -> Fallible<PrismExpr> {
        let base = self.signed()?;
        match self.eat(&[Power]) {
            true => Ok(applied(PrismOperator::Binary(BinaryOp::Pow), vec![base, self.nested(Self::power)?])),
            false => Ok(base),
        }
    }

    fn signed(&mut self) -> Fallible<PrismExpr> {
        if self.sees(&[Minus]) { self.prefixed(PrismOperator::Negate, Self::signed) } else { self.primary() }
    }

    fn prefixed(
        &mut self,
        operator: PrismOperator,
        operand: fn(&mut Self) -> Fallible<PrismExpr>,
    ) -> Fallible<PrismExpr> {
        let start = self.take();
        let operand = self.nested(operand)?;
        Ok(PrismExpr::new(PrismKind::Apply(operator, vec![operand]), self.since(start)))
    }

    fn primary(&mut self) -> Fallible<PrismExpr> {
        let start = self.here();
        let word = self.word(0);
        let special = if self.syntax == Syntax::Model { None } else { self.property_operand()? };
        let kind = match (special, self.peek(0)) {
            (Some(kind), _) => kind,
            (_, Some(Number)) => PrismKind::Literal(number(word, self.take())?.kind.clone()),
            (_, Some(Word)) if matches!(word, "true" | "false") => {
                self.take();
                PrismKind::Literal(ExprKind::Bool(word == "true"))
            }
            (_, Some(Word)) if self.peek(1) == Some(Open) && !self.declared.contains(word) => self.call()?,
            (_, Some(Word)) => PrismKind::Name(self.name()?),
            (_, Some(Open)) => {
                self.take();
                let mut inner = self.expression()?;
                self.expect(Close, "`)`")?;
                inner.span = self.since(start);
                return Ok(inner);
            }
            _ => return Err(self.unexpected("a value")),
        };
        Ok(PrismExpr::new(kind, self.since(start)))
    }

    /// `min(a, b)`, or `func(min, a, b)`.
    fn call(&mut self) -> Fallible<PrismKind> {
        let mut function = self.name()?;
        self.take();
        if &*function.text == "func" {
            function = self.name()?;
            self.expect(Comma, "`,`")?;
        }
        let arguments = self.list(Self::expression)?;
        self.expect(Close, "`)`")?;
        Ok(PrismKind::Apply(PrismOperator::Function(function), arguments))
    }
}
