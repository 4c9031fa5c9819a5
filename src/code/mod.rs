//! Register code, to which the expressions of every engine are compiled.

mod assembler;
mod expression;
mod formula;
mod instruction;
mod interpreter;
mod layout;
mod powers;

pub use self::assembler::{Assembler, Block, Fragment, Statement};
pub use self::expression::{Owner, Scope, Translate, operation_of};
pub use self::formula::{FormulaId, Formulas};
pub use self::instruction::{
    Binary, Call, Delay, LocationId, Memory, Op, Operand, Program, Register, Routine, Task, Type, Unary,
};
pub use self::interpreter::{Host, Interpreter};
pub use self::layout::Layout;
#[cfg(feature = "jit")]
pub use self::{
    instruction::SiteId,
    interpreter::{greatest, least},
};
