//! Patterns as conjunctions over registers.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::FormId;
use super::plan::JoinStep;
use super::symmetry::SymmetryReduction;
use crate::graph::matcher::schema::{KindId, Port, RecordRole, Schema};
use crate::ids::id_type;
use crate::model::{BinaryOp, Builtin, Conversion, Expr, ExprKind, QueryId, Value, Var};

id_type!(
    /// A place for a variable's symbol, a constant, or the record that an atom has matched.
    Register
);

pub type Registers = BTreeSet<Register>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AtomColumn {
    Any,
    /// Equal constants have the same register.
    Constant(Register),
    Variable(Register),
}

#[derive(Clone, Debug)]
pub struct BodyAtom {
    pub kind: KindId,
    pub columns: Vec<AtomColumn>,
    /// Whether it also matches with its first two columns swapped.
    pub both_ways: bool,
    /// Gets twice the record, plus one if it is swapped.
    pub cell: Register,
}

#[derive(Clone, Debug, Default)]
pub struct Body<'m> {
    pub atoms: Vec<BodyAtom>,
    /// Variables that must differ.
    pub distinct: Vec<[Register; 2]>,
    /// The cells of atoms that must match different edges or tokens.
    pub apart: Vec<[Register; 2]>,
    /// In the order in which the language evaluates them.
    pub tests: Vec<Test<'m>>,
    /// How each of its matches stands for many, if it does.
    pub reduction: Option<Arc<SymmetryReduction<'m>>>,
}

#[derive(Clone, Debug)]
pub enum Test<'m> {
    /// An argument that is an expression.
    Equal(Register, Formula<'m>),
    Holds(Formula<'m>),
    Absent(Nested<'m>),
}

#[derive(Clone, Debug)]
pub struct Formula<'m> {
    pub expr: &'m Expr,
    /// Its value, if that is always the same.
    pub constant: Option<Value>,
    pub vars: Vec<(&'m Var, Register)>,
    pub queries: Vec<(QueryId, Nested<'m>)>,
}

/// An `unless` or a query.
#[derive(Clone, Debug)]
pub enum Nested<'m> {
    /// It is the same for all matches, given these parameters, and so is kept up by itself.
    Global(FormId, Registers),
    /// It is searched for around each match.
    Local(Arc<Subquery<'m>>),
}

#[derive(Debug)]
pub struct Subquery<'m> {
    pub body: Body<'m>,
    /// What a `total` adds up.
    pub term: Option<Formula<'m>>,
    pub steps: Vec<JoinStep<'m>>,
    /// Whether whatever fits the steps is one match, there being no tests or counted tokens.
    pub is_bare: bool,
    /// If it only asks for an edge at a node: the node, and the lists to look at.
    pub any_edge: Option<(Register, Vec<Port>)>,
    /// The variables that it takes from outside.
    pub free: Registers,
}

/// One factor of a rate.
#[derive(Clone, Debug)]
pub struct RateFactor<'m> {
    pub formula: Formula<'m>,
    pub divides: bool,
}

impl BodyAtom {
    pub fn variables(&self) -> impl Iterator<Item = Register> + '_ {
        self.columns.iter().filter_map(|column| if let AtomColumn::Variable(r) = column { Some(*r) } else { None })
    }

    /// The variables for its node or its ends, each with the kind of that node.
    pub fn nodes(&self, schema: &Schema) -> impl Iterator<Item = (Register, KindId)> {
        let kind = &schema[self.kind];
        let kinds = (kind.role == RecordRole::Node)
            .then_some(self.kind)
            .into_iter()
            .chain(kind.ends.iter().map(|end| end.node));
        let variable = |(column, kind): (&AtomColumn, _)| {
            if let AtomColumn::Variable(r) = column { Some((*r, kind)) } else { None }
        };
        self.columns.iter().zip(kinds).filter_map(variable)
    }

    /// Whether no one record can match both.
    pub fn excludes(&self, other: &BodyAtom) -> bool {
        let differ = |pair| matches!(pair, (&AtomColumn::Constant(a), &AtomColumn::Constant(b)) if a != b);
        self.kind != other.kind || self.columns.iter().zip(&other.columns).any(differ)
    }
}

impl<'m> Body<'m> {
    /// Every variable that it binds or reads, save those that are private to what is nested in it.
    pub fn variables(&self) -> Registers {
        let bound = self.atoms.iter().flat_map(BodyAtom::variables).chain(self.distinct.iter().flatten().copied());
        bound.chain(self.tests.iter().flat_map(Test::variables)).collect()
    }

    /// Some of the atoms, with all the constraints that need only those and the variables in `given`.
    pub fn restricted(&self, atoms: Vec<BodyAtom>, given: &Registers) -> Self {
        let own: Registers = atoms.iter().flat_map(|atom| atom.variables().chain([atom.cell])).collect();
        let concerns = |used: &Registers| !used.is_subset(given) && used.difference(given).all(|r| own.contains(r));
        let pairs = |pairs: &[[Register; 2]]| pairs.iter().filter(|pair| concerns(&(**pair).into())).copied().collect();
        let tests = self.tests.iter().filter(|test| concerns(&test.variables())).cloned().collect();
        Self { atoms, distinct: pairs(&self.distinct), apart: pairs(&self.apart), tests, reduction: None }
    }
}

impl<'m> Test<'m> {
    pub fn variables(&self) -> Registers {
        match self {
            Self::Equal(register, formula) => formula.variables().into_iter().chain([*register]).collect(),
            Self::Holds(formula) => formula.variables(),
            Self::Absent(nested) => nested.variables().clone(),
        }
    }

    pub fn nested(&self) -> Vec<&Nested<'m>> {
        match self {
            Self::Equal(_, formula) | Self::Holds(formula) => formula.nested().collect(),
            Self::Absent(nested) => vec![nested],
        }
    }

    /// Whether it cannot fail with an error, and reads no global query.
    pub fn is_plain(&self) -> bool {
        match self {
            Self::Equal(..) | Self::Absent(Nested::Global(..)) => false,
            Self::Absent(Nested::Local(local)) => local.body.tests.iter().all(Self::is_plain),
            Self::Holds(formula) => {
                use BinaryOp::*;
                let mut plain = true;
                formula.expr.walk(&mut |expr| {
                    plain &= matches!(
                        expr.kind,
                        ExprKind::Value(_)
                            | ExprKind::Const(_)
                            | ExprKind::Var(_)
                            | ExprKind::Binary(Or | And | Eq | Ne | Lt | Le | Gt | Ge, _)
                            | ExprKind::Builtin(Builtin::Not, _)
                            | ExprKind::Convert(Conversion::Real, _)
                    );
                });
                plain
            }
        }
    }
}

impl<'m> Formula<'m> {
    pub fn variables(&self) -> Registers {
        self.vars.iter().map(|(_, r)| *r).chain(self.nested().flat_map(Nested::variables).copied()).collect()
    }

    pub fn nested(&self) -> impl Iterator<Item = &Nested<'m>> {
        self.queries.iter().map(|(_, nested)| nested)
    }

    /// Whether it can be worked out from these variables, without a look at the graph or the time.
    pub fn follows_from(&self, known: &Registers) -> bool {
        self.queries.is_empty() && !self.expr.reads_time() && self.variables().is_subset(known)
    }

    /// The same for one of its subexpressions.
    pub fn part(&self, expr: &'m Expr) -> Self {
        let mut part = Self { expr, constant: None, vars: Vec::new(), queries: Vec::new() };
        expr.walk(&mut |expr| match &expr.kind {
            ExprKind::Var(var) => part.vars.extend(self.vars.iter().find(|(known, _)| known.slot == var.slot)),
            ExprKind::Query(id) => part.queries.extend(self.queries.iter().find(|(known, _)| known == id).cloned()),
            _ => {}
        });
        part
    }
}

impl<'m> Nested<'m> {
    pub fn variables(&self) -> &Registers {
        match self {
            Self::Global(_, params) => params,
            Self::Local(local) => &local.free,
        }
    }

    /// Visits this and everything in it, each with the bodies that lie between it and here.
    pub fn walk<'a>(&'a self, around: &mut Vec<&'a Body<'m>>, visit: &mut impl FnMut(&'a Self, &[&'a Body<'m>])) {
        visit(self, around);
        if let Self::Local(local) = self {
            around.push(&local.body);
            let inner =
                local.body.tests.iter().flat_map(Test::nested).chain(local.term.iter().flat_map(Formula::nested));
            inner.chain(local.body.arms()).for_each(|nested| nested.walk(around, visit));
            around.pop();
        }
    }
}
