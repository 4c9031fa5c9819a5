//! From nested statements to a row of instructions with jumps.

use super::assembler::{Assembler, Statement};
use super::instruction::{Op, Register, Routine};
use crate::limits;

pub trait LayOut: Sized {
    fn assembler(&mut self) -> &mut Assembler;

    /// Lays out a statement that adds to a counter, inside so many branches.
    fn lay_addition(&mut self, statement: &Statement, depth: usize);

    fn push(&mut self, op: Op) {
        self.assembler().program.ops.push(op);
    }

    fn here(&mut self) -> usize {
        self.assembler().program.ops.len()
    }

    fn routine(&mut self, write: impl FnOnce(&mut Self)) -> Routine {
        let start = self.here() as u32;
        write(self);
        Routine { start, end: self.here() as u32 }
    }

    fn routine_of(&mut self, block: &[Statement]) -> Routine {
        self.routine(|this| this.lay(block, 0))
    }

    fn lay(&mut self, block: &[Statement], depth: usize) {
        for statement in block {
            match statement {
                Statement::Op(op) => self.push(*op),
                Statement::If { condition, then, otherwise } => self.lay_branches(*condition, then, otherwise, depth),
                Statement::Enter { .. } | Statement::AddTokens { .. } => self.lay_addition(statement, depth),
            }
        }
    }

    fn lay_branches(&mut self, condition: Register, then: &[Statement], otherwise: &[Statement], depth: usize) {
        let test = self.here();
        self.push(Op::Skip(0));
        limits::deeper(|| self.lay(then, depth + 1));
        let skip = self.here();
        if !otherwise.is_empty() {
            self.push(Op::Skip(0));
            limits::deeper(|| self.lay(otherwise, depth + 1));
            let length = self.here() - skip - 1;
            self.assembler().program.ops[skip] = Op::Skip(length as u32);
        }
        let length = skip - test - usize::from(otherwise.is_empty());
        self.assembler().program.ops[test] = Op::SkipUnless(condition, length as u32);
    }
}
