//! The types of ports, which are all that is kept of the checker's types.

use std::sync::Arc;

use petgraph::unionfind::UnionFind;

use super::{Model, TypeId};
use crate::interner::Interner;
use crate::limits;

/// A node of a graph of types.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ValueType {
    pub kind: TypeKind,
    pub parts: Vec<TypeId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum TypeKind {
    /// Its uses leave it open.
    Open,
    Bool,
    /// It has endlessly many values, and this name.
    Endless(Arc<str>),
    List,
    Tuple,
    /// A declared type with its constructors, each with its number of fields. The parts are all those fields.
    Variants(Arc<str>, Vec<(Arc<str>, usize)>),
    /// The one part is the tuple that it carries, or an `Indexed`.
    Channel,
    /// The parts are the types of the index, and last that of the channel at an index.
    Indexed,
}

/// The types of several models, of which some are found to be the same.
pub struct TypeGraph {
    nodes: Vec<ValueType>,
    /// Where each model's types begin.
    pub offsets: Vec<usize>,
    classes: UnionFind<usize>,
}

const NOTHING: usize = 0;
const PLAIN_CHANNEL: usize = 1;

impl TypeGraph {
    pub fn new<'m>(models: impl Iterator<Item = &'m Model>) -> Self {
        let mut nodes = vec![
            ValueType { kind: TypeKind::Tuple, parts: Vec::new() },
            ValueType { kind: TypeKind::Channel, parts: vec![TypeId::new(NOTHING)] },
        ];
        let mut offsets = Vec::new();
        for model in models {
            let offset = nodes.len();
            offsets.push(offset);
            nodes.extend(model.types.iter().map(|ty| ValueType {
                kind: ty.kind.clone(),
                parts: ty.parts.iter().map(|part| TypeId::new(offset + part.index())).collect(),
            }));
        }
        Self { classes: UnionFind::new(nodes.len()), nodes, offsets }
    }

    fn node(&self, ty: TypeId) -> &ValueType {
        &self.nodes[self.classes.find(ty.index())]
    }

    /// Makes two types one, and tells whether they can be. An `int` goes with a `real`, since labels print them alike.
    pub fn unify(&mut self, a: TypeId, b: TypeId) -> bool {
        let mut first = self.node(a).clone();
        let mut second = self.node(b).clone();
        if !self.classes.union(a.index(), b.index()) {
            return true;
        } else if first.kind == TypeKind::Open {
            std::mem::swap(&mut first, &mut second);
        }
        self.nodes[self.classes.find(a.index())] = first.clone();
        let is_number = |kind: &TypeKind| matches!(kind, TypeKind::Endless(name) if ["int", "real"].contains(&&**name));
        let agree = match (&first.kind, &second.kind) {
            (_, TypeKind::Open) => return true,
            (TypeKind::Variants(_, own), TypeKind::Variants(_, other)) => own == other,
            (own, other) => own == other || (is_number(own) && is_number(other)),
        };
        agree
            && first.parts.len() == second.parts.len()
            && first.parts.into_iter().zip(second.parts).all(|(a, b)| limits::deeper(|| self.unify(a, b)))
    }

    /// The types that differ, and the place of each old one among them. An open type becomes a channel with no payload.
    pub fn minimal(mut self) -> (Vec<ValueType>, Vec<TypeId>) {
        let all = (0..self.nodes.len()).map(TypeId::new);
        for ty in all.clone() {
            if let ValueType { kind: TypeKind::Channel, parts } = self.node(ty)
                && self.node(parts[0]).kind == TypeKind::Open
            {
                self.unify(TypeId::new(NOTHING), parts[0]);
            }
        }
        for ty in all.clone() {
            if self.node(ty).kind == TypeKind::Open {
                self.unify(TypeId::new(PLAIN_CHANNEL), ty);
            }
        }
        // Types can contain themselves, so they are told apart as the states of an automaton are (Moore, 1956).
        let mut numbers = vec![TypeId(0); self.nodes.len()];
        loop {
            let mut distinct = Interner::<ValueType>::default();
            let number = |ty: TypeId| {
                let ValueType { kind, parts } = self.node(ty);
                let parts = parts.iter().map(|part| numbers[part.index()]).collect();
                TypeId::new(distinct.insert_full(ValueType { kind: kind.clone(), parts }).0)
            };
            let finer: Vec<TypeId> = all.clone().map(number).collect();
            if finer == numbers {
                return (distinct.into_iter().collect(), numbers);
            }
            numbers = finer;
        }
    }
}
