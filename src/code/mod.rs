//! Register code, to which the expressions of every engine are compiled.

mod assembler;
mod expression;
mod formula;
mod instruction;
mod interpreter;
mod layout;
mod powers;

pub use self::assembler::{Assembler, Block, Fragment, Statement};
pub use self::expression::{Scope, ScopeOwner, Translate, operation_of};
pub use self::formula::{FormulaId, Formulas};
pub use self::instruction::{
    Binary, CallNote, DelaySource, FallbackId, FallbackTask, LocationId, Memory, Op, Operand, Program, Register,
    Routine, Type, Unary,
};
pub use self::interpreter::{Host, Interpreter};
#[cfg(feature = "jit")]
pub use self::interpreter::{greatest, least};
pub use self::layout::LayOut;
