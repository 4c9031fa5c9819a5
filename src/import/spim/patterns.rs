//! Patterns, and the shapes after `case`. A name in them always binds, where our shapes would compare a bound one.

use rustc_hash::FxHashMap;

use super::Fallible;
use super::lower::{Denotation, SpimLowering};
use super::tree::{InfixOp, PatternKind, PrefixOp, SpimPattern, SpimValue, ValueKind};
use super::types::{SpimType, TypeHead};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::limits::deeper;
use crate::syntax::{Expr, ExprKind, Name, Term, TermKind};

/// Values that are still to be taken apart, each with its shape.
pub struct Unpacking(pub Vec<(Expr, Expr)>);

impl Unpacking {
    pub fn around(self, body: Term) -> Term {
        let wrap = |body: Term, (value, shape): (Expr, Expr)| {
            Term::new(shape.span.cover(body.span), TermKind::Case(value, vec![(shape, body)]))
        };
        self.0.into_iter().rev().fold(body, wrap)
    }
}

impl SpimPattern {
    pub fn names(&self) -> Vec<&Name> {
        let mut names = Vec::new();
        let mut pending = vec![self];
        while let Some(pattern) = pending.pop() {
            match &pattern.kind {
                PatternKind::Any => {}
                PatternKind::Name(name, _) => names.push(name),
                PatternKind::Tuple(fields) => pending.extend(fields.iter().rev()),
            }
        }
        names
    }
}

pub fn distinct<'n>(names: impl IntoIterator<Item = &'n Name>) -> Fallible<()> {
    let mut seen = FxHashMap::default();
    names.into_iter().try_for_each(|name| match seen.insert(&name.text, name.span) {
        Some(first) => Err(Diagnostic::error(format!("`{}` is bound twice", name.text)).at(name.span).at(first)),
        None => Ok(()),
    })
}

impl SpimLowering<'_> {
    /// Binds a variable, and gives our name for it.
    pub(super) fn bind(&mut self, name: &Name, ty: SpimType, in_shape: bool) -> Name {
        let word = &name.text;
        let is_constructor = self.spellings.is_claimed(word) && self.constructors.contains_key(word);
        let is_bound = self.global_words.contains(word) || self.scope.local(word).is_some();
        let text = match is_constructor || in_shape && is_bound {
            true => self.spellings.fresh(word),
            false => self.spellings.plain(word),
        };
        self.bound.insert(word.clone());
        self.scope.bind(word, Denotation::Value(text.clone(), ty));
        Name { text, span: name.span }
    }

    /// Binds the patterns of a definition or a receive. Gives a name for each value.
    pub(super) fn bind_all(
        &mut self,
        patterns: &[SpimPattern],
        types: &[SpimType],
    ) -> Fallible<(Vec<Name>, Unpacking)> {
        distinct(patterns.iter().flat_map(SpimPattern::names))?;
        let mut names = Vec::new();
        let mut tuples = Vec::new();
        for (pattern, &ty) in patterns.iter().zip(types) {
            names.push(match &pattern.kind {
                PatternKind::Any => Name::new("_", pattern.span),
                PatternKind::Name(name, _) => {
                    let ty = self.annotated(pattern, ty)?;
                    self.bind(name, ty, false)
                }
                PatternKind::Tuple(_) => {
                    let whole = Name { text: self.spellings.fresh("tuple"), span: pattern.span };
                    tuples.push((Expr::name(whole.clone()), self.pattern_shape(pattern, ty)?));
                    whole
                }
            });
        }
        Ok((names, Unpacking(tuples)))
    }

    pub(super) fn pattern_shape(&mut self, pattern: &SpimPattern, ty: SpimType) -> Fallible<Expr> {
        Ok(match &pattern.kind {
            PatternKind::Any => At(pattern.span).var("_"),
            PatternKind::Name(name, _) => {
                let ty = self.annotated(pattern, ty)?;
                Expr::name(self.bind(name, ty, true))
            }
            PatternKind::Tuple(fields) => {
                let types = self.fields(fields.len(), ty, pattern.span)?;
                let shapes = fields.iter().zip(types).map(|(field, ty)| deeper(|| self.pattern_shape(field, ty)));
                At(pattern.span).expr(ExprKind::Tuple(shapes.collect::<Fallible<_>>()?))
            }
        })
    }

    /// The type of a name that is given a value of type `ty`.
    pub(super) fn annotated(&mut self, pattern: &SpimPattern, ty: SpimType) -> Fallible<SpimType> {
        let PatternKind::Name(_, Some(written)) = &pattern.kind else { return Ok(ty) };
        let stated = self.annotation(written)?;
        self.fits(stated, ty, written.span).map(|()| ty)
    }

    fn fits(&mut self, own: SpimType, ty: SpimType, span: Span) -> Fallible<()> {
        if self.types.unify(own, ty) { Ok(()) } else { Err(self.mismatch(&self.types.show(ty), own, span)) }
    }

    /// The types of the fields of `ty`, which the pattern at `span` takes for a tuple of so many.
    pub(super) fn fields(&mut self, count: usize, ty: SpimType, span: Span) -> Fallible<Vec<SpimType>> {
        let fields: Vec<_> = (0..count).map(|_| self.types.unknown()).collect();
        let tuple = self.types.add(TypeHead::Tuple, &fields);
        self.fits(tuple, ty, span).map(|()| fields)
    }

    pub(super) fn case_shape(&mut self, shape: &SpimValue, ty: SpimType) -> Fallible<Expr> {
        let mut names = Vec::new();
        let shape = self.shape(shape, ty, &mut names)?;
        distinct(&names).map(|()| shape)
    }

    fn shapes(&mut self, shapes: &[SpimValue], types: &[SpimType], names: &mut Vec<Name>) -> Fallible<Vec<Expr>> {
        shapes.iter().zip(types).map(|(shape, &ty)| deeper(|| self.shape(shape, ty, names))).collect()
    }

    fn shape(&mut self, shape: &SpimValue, ty: SpimType, names: &mut Vec<Name>) -> Fallible<Expr> {
        let at = At(shape.span);
        let is_number = |value: &SpimValue| matches!(value.kind, ValueKind::Int(_) | ValueKind::Float(_));
        match &shape.kind {
            ValueKind::Any => Ok(at.var("_")),
            ValueKind::Name(name) => {
                names.push(name.clone());
                Ok(Expr::name(self.bind(name, ty, true)))
            }
            ValueKind::Tuple(fields) => {
                let types = self.fields(fields.len(), ty, shape.span)?;
                Ok(at.expr(ExprKind::Tuple(self.shapes(fields, &types, names)?)))
            }
            ValueKind::Construct(name, fields) => {
                let constructor = self.applied_constructor(name, fields.len(), shape.span)?;
                self.fits(constructor.ty, ty, shape.span)?;
                Ok(at.applied(&constructor.name.text, self.shapes(fields, &constructor.fields, names)?))
            }
            ValueKind::Infix(InfixOp::Cons, _) => {
                let element = self.types.unknown();
                let list = self.types.add(TypeHead::List, &[element]);
                self.fits(list, ty, shape.span)?;
                let (first, rest) = shape.elements();
                let first = first.iter().map(|item| deeper(|| self.shape(item, element, names)));
                let first = first.collect::<Fallible<_>>()?;
                Ok(at.list(first, self.shape(rest, ty, names)?))
            }
            ValueKind::Prefix(PrefixOp::Minus, number) if is_number(number) => {
                let warning = Diagnostic::warning("SPiM itself never takes a case with a negative number");
                self.warnings.push(warning.label(shape.span, "here it is compared like any other"));
                self.expect(shape, ty)
            }
            ValueKind::Prefix(..) | ValueKind::Infix(..) => {
                let error = Diagnostic::error("an operator after `case` is not supported").at(shape.span);
                Err(error.note("SPiM would not work it out, and so never take this case; compare with `if`"))
            }
            _ => self.expect(shape, ty),
        }
    }
}
