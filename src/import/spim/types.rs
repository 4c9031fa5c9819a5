//! SPiM's types, and their unification (Robinson, 1965).

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::diagnostic::Span;
use crate::import::build::At;
use crate::limits::{self, deeper};
use crate::syntax::{self, ExprKind};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SpimType(usize);

impl SpimType {
    pub const INT: Self = Self(0);
    pub const FLOAT: Self = Self(1);
    pub const BOOL: Self = Self(2);
    pub const CHAR: Self = Self(3);
    pub const STRING: Self = Self(4);

    /// The names of those types in SPiM, and ours.
    const BASIC: [[&str; 2]; 5] =
        [["int", "int"], ["float", "real"], ["bool", "bool"], ["char", "string"], ["string", "string"]];

    pub fn basic(name: &str) -> Option<Self> {
        Self::BASIC.iter().position(|names| names[0] == name).map(Self)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TypeHead {
    Basic,
    Unknown,
    /// A type with constructors. It always has a name.
    Data,
    List,
    Tuple,
    Chan,
    Proc,
}

struct TypeNode {
    form: TypeHead,
    parts: Rc<[SpimType]>,
    name: Option<Arc<str>>,
    /// What it has turned out to be. A cycle of links and parts always passes a node with a name.
    link: Option<SpimType>,
}

pub struct TypeTable(Vec<TypeNode>);

impl Default for TypeTable {
    fn default() -> Self {
        Self(
            SpimType::BASIC
                .iter()
                .map(|_| TypeNode { form: TypeHead::Basic, parts: [].into(), name: None, link: None })
                .collect(),
        )
    }
}

impl TypeTable {
    pub fn add(&mut self, form: TypeHead, parts: &[SpimType]) -> SpimType {
        self.0.push(TypeNode { form, parts: parts.into(), name: None, link: None });
        SpimType(self.0.len() - 1)
    }

    pub fn unknown(&mut self) -> SpimType {
        self.add(TypeHead::Unknown, &[])
    }

    pub fn named(&mut self, form: TypeHead, name: Arc<str>) -> SpimType {
        self.0.push(TypeNode { form, parts: [].into(), name: Some(name), link: None });
        SpimType(self.0.len() - 1)
    }

    pub fn find(&self, mut ty: SpimType) -> SpimType {
        while let Some(next) = self.0[ty.0].link {
            ty = next;
        }
        ty
    }

    pub fn form(&self, ty: SpimType) -> TypeHead {
        self.0[self.find(ty).0].form
    }

    pub fn parts(&self, ty: SpimType) -> Rc<[SpimType]> {
        self.0[self.find(ty).0].parts.clone()
    }

    pub fn target(&self, ty: SpimType) -> Option<SpimType> {
        self.0[ty.0].link
    }

    /// Whether `ty` itself was written as `'a`, or left open.
    pub fn is_variable(&self, ty: SpimType) -> bool {
        self.0[ty.0].form == TypeHead::Unknown && self.0[ty.0].name.is_none()
    }

    /// Makes `from` stand for `to`, unless it does already.
    pub fn link(&mut self, from: SpimType, to: SpimType) -> bool {
        let from = self.find(from);
        let differ = from != self.find(to);
        self.0[from.0].link = differ.then_some(to);
        differ
    }

    /// Makes the two types one, or changes nothing if they cannot be.
    pub fn unify(&mut self, a: SpimType, b: SpimType) -> bool {
        let mut pending = vec![(a, b)];
        let mut seen = FxHashSet::default();
        let mut bound = Vec::new();
        while let Some((a, b)) = pending.pop() {
            let roots = (self.find(a), self.find(b));
            let left = self.parts(a);
            let right = self.parts(b);
            match (self.form(a), self.form(b)) {
                _ if roots.0 == roots.1 || !seen.insert(roots) => {}
                (TypeHead::Unknown, _) if !self.holds(b, roots.0) => bound.extend(self.link(a, b).then_some(roots.0)),
                (_, TypeHead::Unknown) if !self.holds(a, roots.1) => bound.extend(self.link(b, a).then_some(roots.1)),
                (x, y) if x == y && !matches!(x, TypeHead::Basic | TypeHead::Data) && left.len() == right.len() => {
                    pending.extend(left.iter().copied().zip(right.iter().copied()));
                }
                _ => {
                    bound.into_iter().for_each(|ty: SpimType| self.0[ty.0].link = None);
                    return false;
                }
            }
        }
        true
    }

    fn holds(&self, whole: SpimType, part: SpimType) -> bool {
        let mut pending = vec![whole];
        let mut seen = FxHashSet::default();
        while let Some(ty) = pending.pop() {
            if seen.insert(self.find(ty)) {
                pending.extend(self.parts(ty).iter());
            }
        }
        seen.contains(&part)
    }

    /// The type in our syntax.
    pub fn written(&self, ty: SpimType, span: Span) -> syntax::Type {
        self.spell(ty, At(span), 1, &mut { limits::SPIM_TYPE })
    }

    /// The type for a message, in SPiM's words.
    pub fn show(&self, ty: SpimType) -> String {
        format!("`{}`", self.spell(ty, At(Span::default()), 0, &mut 20))
    }

    /// Shared parts can make the text far longer than the program, so those beyond the `budget` are left open.
    fn spell(&self, mut ty: SpimType, at: At, language: usize, budget: &mut usize) -> syntax::Type {
        while let TypeNode { name: None, link: Some(next), .. } = self.0[ty.0] {
            ty = next;
        }
        *budget = budget.saturating_sub(1);
        let TypeNode { form, parts, name, .. } = &self.0[ty.0];
        let head = match (name, form) {
            _ if *budget == 0 => return at.var("_"),
            (Some(name), _) => return at.var(name),
            (_, TypeHead::Basic) => return at.var(SpimType::BASIC[ty.0][language]),
            (_, TypeHead::Unknown | TypeHead::Data) => return at.var("_"),
            (_, TypeHead::Chan) if parts.is_empty() => return at.var("chan"),
            (_, TypeHead::Chan) => "chan",
            (_, TypeHead::List) => "list",
            (_, TypeHead::Proc) => "proc",
            (_, TypeHead::Tuple) => "",
        };
        let parts = parts.iter().map(|&part| deeper(|| self.spell(part, at, language, budget))).collect();
        if head.is_empty() { at.expr(ExprKind::Tuple(parts)) } else { at.call(head, parts) }
    }
}
