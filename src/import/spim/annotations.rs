//! Types as they are written, and the constructors in them.
//!
//! SPiM's types with constructors are structural and ours are declared, so those that share a constructor become one.

use std::rc::Rc;
use std::sync::Arc;

use super::Fallible;
use super::lower::SpimLowering;
use super::tree::{TypeExpr, TypeExprKind};
use super::types::{SpimType, TypeHead};
use crate::check::builtin_names;
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::limits::deeper;
use crate::sort::ColdSort;
use crate::syntax::{Declaration, DeclarationKind, Name, is_keyword};

#[derive(Clone)]
pub struct Constructor {
    /// Our name, where it first occurs.
    pub name: Name,
    pub fields: Rc<[SpimType]>,
    pub ty: SpimType,
}

impl SpimLowering<'_> {
    pub(super) fn annotation(&mut self, ty: &TypeExpr) -> Fallible<SpimType> {
        let (form, parts) = match &ty.kind {
            TypeExprKind::Name(name) => {
                let found = SpimType::basic(&name.text).or(self.type_scope.find(&name.text).copied());
                return found.ok_or_else(|| self.type_scope.unknown("type", name));
            }
            TypeExprKind::Variable(name) => {
                let fresh = self.types.unknown();
                return Ok(*self.variables.entry(name.text.clone()).or_insert(fresh));
            }
            TypeExprKind::Data(constructors) => {
                let known = constructors.iter().find_map(|(name, _)| self.constructors.get(&name.text));
                let data = known.map(|known| known.ty).unwrap_or_else(|| self.nameless_data(&constructors[0].0));
                return deeper(|| self.declare_constructors(data, constructors)).map(|()| data);
            }
            TypeExprKind::Chan(payload) => (TypeHead::Chan, &payload[..]),
            TypeExprKind::Proc(params) => (TypeHead::Proc, &params[..]),
            TypeExprKind::Tuple(fields) => (TypeHead::Tuple, &fields[..]),
            TypeExprKind::List(element) => (TypeHead::List, std::slice::from_ref(&**element)),
        };
        let parts = self.annotations(parts)?;
        Ok(self.types.add(form, &parts))
    }

    fn annotations(&mut self, types: &[TypeExpr]) -> Fallible<Vec<SpimType>> {
        types.iter().map(|ty| deeper(|| self.annotation(ty))).collect()
    }

    fn named_type(&mut self, form: TypeHead, word: &str, span: Span) -> SpimType {
        let taken = is_keyword(word) || word.contains('\'') || ["real", "action", "dist", "clock"].contains(&word);
        let name = if taken || !self.type_names.insert(word.into()) { self.spellings.fresh(word) } else { word.into() };
        let ty = self.types.named(form, Arc::clone(&name));
        self.named_types.push((Name { text: name, span }, ty));
        ty
    }

    fn nameless_data(&mut self, constructor: &Name) -> SpimType {
        let word = self.spellings.fresh(&format!("{}_type", constructor.text));
        self.named_type(TypeHead::Data, &word, constructor.span)
    }

    /// `type name = ty`, in which the name stands for the whole.
    pub(super) fn declare_type(&mut self, name: &Name, ty: &TypeExpr, global: bool) -> Fallible<()> {
        let form = if matches!(ty.kind, TypeExprKind::Data(_)) { TypeHead::Data } else { TypeHead::Unknown };
        let named = self.named_type(form, &name.text, name.span);
        if global {
            self.type_scope.declare(&name.text, named)
        } else {
            self.type_scope.bind(&name.text, named)
        }
        if let TypeExprKind::Data(constructors) = &ty.kind {
            return self.declare_constructors(named, constructors);
        }
        let target = self.annotation(ty)?;
        let circular = || Diagnostic::error(format!("the type `{}` is defined as itself", name.text)).at(ty.span);
        self.types.link(named, target).then_some(()).ok_or_else(circular)
    }

    fn declare_constructors(&mut self, data: SpimType, constructors: &[(Name, Vec<TypeExpr>)]) -> Fallible<()> {
        for (name, _) in constructors {
            if let Some(known) = self.constructors.get(&name.text) {
                self.types.link(known.ty, data);
            }
        }
        for (name, fields) in constructors {
            let fields = self.annotations(fields)?;
            let known = self.constructor(name, fields.len(), Some(data));
            let [now, before] = [&fields[..], &known.fields].map(|fields| self.types.add(TypeHead::Tuple, fields));
            self.types.link(known.ty, data);
            if !self.types.unify(now, before) {
                let message = "a constructor with two sets of fields is not supported";
                let error = Diagnostic::error(message).at(name.span).label(known.name.span, "it has others here");
                return Err(error.note(format!("give one `{}` another name", name.text)));
            }
        }
        Ok(())
    }

    /// The constructor of this name. A value can be its first mention, as SPiM needs no declaration.
    pub(super) fn constructor(&mut self, name: &Name, fields: usize, data: Option<SpimType>) -> Constructor {
        let word = &name.text;
        if !self.constructors.contains_key(word) {
            let taken = self.bound.contains(word) || self.global_words.contains(word);
            let taken = taken || builtin_names().any(|builtin| *builtin == **word);
            let text = if taken { self.spellings.fresh(word) } else { self.spellings.claim(word) };
            let fields = (0..fields).map(|_| self.types.unknown()).collect();
            let ty = data.unwrap_or_else(|| self.nameless_data(name));
            self.constructors.insert(word.clone(), Constructor { name: Name { text, span: name.span }, fields, ty });
        }
        self.constructors[word].clone()
    }

    pub(super) fn type_declarations(&self) -> Vec<Declaration> {
        let mut constructors: Vec<_> = self.constructors.values().collect();
        constructors.cold_sort_by_key(|constructor| (constructor.name.span.file, constructor.name.span.start));
        let mut by_type = rustc_hash::FxHashMap::<_, Vec<_>>::default();
        for Constructor { name, fields, ty } in constructors {
            let at = At(name.span);
            let fields = fields.iter().map(|&field| self.types.written(field, name.span));
            let alternative = at.call(&name.text, fields.collect());
            by_type.entry(self.types.find(*ty)).or_default().push(alternative);
        }
        let declare = |(name, ty): &(Name, SpimType)| {
            let alternatives = match self.types.target(*ty) {
                Some(target) => vec![self.types.written(target, name.span)],
                None => by_type.remove(ty).expect("a named type stands for another, or has constructors"),
            };
            At(name.span).declare(DeclarationKind::Type { name: name.clone(), alternatives })
        };
        self.named_types.iter().map(declare).collect()
    }
}
