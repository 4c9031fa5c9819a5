//! SPiM's operators, each of which has a level of its own: `2*3/2` is `2*(3/2)`, and `sqrt x/y` is `sqrt (x/y)`.
//!
//! A row of them gets its shape from Dijkstra's shunting-yard algorithm (1961).

use super::tree::{InfixOp, PrefixOp, SpimValue, ValueKind};
use crate::diagnostic::Span;

pub struct PrefixedAtom {
    pub prefixes: Vec<(PrefixOp, Span)>,
    pub atom: SpimValue,
}

impl InfixOp {
    /// Its sign and its level. A higher level binds tighter.
    pub fn entry(self) -> (&'static str, u8) {
        match self {
            Self::Plus => ("+", 0),
            Self::Minus => ("-", 1),
            Self::Times => ("*", 2),
            Self::Equal => ("=", 3),
            Self::Unequal => ("<>", 4),
            Self::AtMost => ("<=", 5),
            Self::AtLeast => (">=", 6),
            Self::Less => ("<", 7),
            Self::Greater => (">", 8),
            Self::Cons => ("::", 10),
            Self::Divide => ("/", 11),
        }
    }
}

/// An operator whose right operand is being read.
enum Open {
    Prefix(PrefixOp, Span),
    Infix(SpimValue, InfixOp),
}

impl Open {
    fn ends_before(&self, next: InfixOp) -> bool {
        let level = match self {
            Self::Infix(_, InfixOp::Cons) if next == InfixOp::Cons => return false,
            Self::Infix(_, op) => op.entry().1,
            Self::Prefix(PrefixOp::Minus, _) => InfixOp::Minus.entry().1,
            Self::Prefix(..) => 9,
        };
        level >= next.entry().1
    }

    fn close(self, right: SpimValue) -> SpimValue {
        match self {
            Self::Prefix(op, span) => {
                SpimValue { span: span.to(right.span), kind: ValueKind::Prefix(op, Box::new(right)) }
            }
            Self::Infix(left, op) => {
                SpimValue { span: left.span.to(right.span), kind: ValueKind::Infix(op, Box::new([left, right])) }
            }
        }
    }
}

pub fn resolve(first: PrefixedAtom, rest: Vec<(InfixOp, PrefixedAtom)>) -> SpimValue {
    let enter = |open: &mut Vec<Open>, operand: PrefixedAtom| {
        open.extend(operand.prefixes.into_iter().map(|(op, span)| Open::Prefix(op, span)));
        operand.atom
    };
    let mut open = Vec::new();
    let mut value = enter(&mut open, first);
    for (op, operand) in rest {
        while let Some(last) = open.pop_if(|last| last.ends_before(op)) {
            value = last.close(value);
        }
        open.push(Open::Infix(value, op));
        value = enter(&mut open, operand);
    }
    open.into_iter().rev().fold(value, |value, last| last.close(value))
}
