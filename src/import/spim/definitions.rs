//! Definitions. One with type variables is copied for each way in which it is used.

use std::sync::Arc;

use im::OrdMap;
use rustc_hash::FxHashSet;

use super::Fallible;
use super::lower::{Denotation, SpimLowering};
use super::tree::{PatternKind, SpimDefinition, SpimPattern};
use super::types::{SpimType, TypeHead};
use super::waiting::{self, Waits};
use crate::diagnostic::Diagnostic;
use crate::import::build::At;
use crate::import::scope::LexicalScope;
use crate::interner::InternMap;
use crate::limits::{self, deeper};
use crate::syntax::{Declaration, DeclarationKind, Name, Param, Term};

#[derive(Default)]
pub struct Definitions<'a> {
    pub all: InternMap<Arc<str>, DeclaredProcess<'a>>,
    /// The names of those that a plot counts.
    pub plotted: FxHashSet<Arc<str>>,
    copies: Vec<Instantiation>,
}

pub struct DeclaredProcess<'a> {
    pub source: &'a SpimDefinition,
    /// What its body sees: all that comes before its `let`, and the definitions in that.
    scope: LexicalScope<Denotation>,
    type_scope: LexicalScope<SpimType>,
    name: Arc<str>,
    copies: Vec<usize>,
}

struct Instantiation {
    definition: usize,
    name: Arc<str>,
    /// A `proc(…)`.
    ty: SpimType,
    variables: OrdMap<Arc<str>, SpimType>,
    translated: Option<(Vec<Name>, Term)>,
    /// If it is plotted and waits only sometimes: the name under which it is counted. Calls then go by another.
    waiting: Option<Arc<str>>,
}

impl Definitions<'_> {
    /// The name and type of each copy of a definition.
    pub fn copies(&self, definition: usize) -> Vec<(Arc<str>, SpimType)> {
        self.all[definition].copies.iter().map(|&at| (self.copies[at].name.clone(), self.copies[at].ty)).collect()
    }

    /// The same, with the names under which they are counted.
    pub fn counted_copies(&self, definition: usize) -> Vec<(Arc<str>, SpimType)> {
        let copies = self.all[definition].copies.iter().map(|&at| &self.copies[at]);
        copies.map(|copy| (copy.waiting.as_ref().unwrap_or(&copy.name).clone(), copy.ty)).collect()
    }
}

impl<'a> SpimLowering<'a> {
    pub(super) fn declare_definitions(&mut self, group: &'a [SpimDefinition]) -> Fallible<()> {
        let known = self.definitions.all.len();
        for source in group {
            if let Some(first) = self.definitions.all.get(&source.name.text) {
                let error = Diagnostic::error(format!("`{}` is defined twice", source.name.text)).at(source.name.span);
                return Err(error.at(first.source.name.span));
            }
            let number = self.definitions.all.len();
            let name = self.spellings.claim(&source.name.text);
            self.scope.declare(&source.name.text, Denotation::Definition(number));
            let scope = LexicalScope::default();
            let type_scope = self.type_scope.clone();
            self.definitions.all.insert(
                source.name.text.clone(),
                DeclaredProcess { source, scope, type_scope, name, copies: Vec::new() },
            );
            let copy = self.new_copy(number)?;
            if copy.variables.is_empty() {
                self.keep(copy);
            }
        }
        self.definitions.all[known..].values_mut().for_each(|definition| definition.scope = self.scope.clone());
        Ok(())
    }

    fn new_copy(&mut self, definition: usize) -> Fallible<Instantiation> {
        let DeclaredProcess { source, ref type_scope, ref name, .. } = self.definitions.all[definition];
        let name = name.clone();
        let outer_scope = std::mem::replace(&mut self.type_scope, type_scope.clone());
        let outer_variables = std::mem::take(&mut self.variables);
        let params: Fallible<Vec<_>> = source.params.iter().map(|param| self.parameter_type(param)).collect();
        self.type_scope = outer_scope;
        let variables = std::mem::replace(&mut self.variables, outer_variables);
        Ok(Instantiation {
            definition,
            name,
            ty: self.types.add(TypeHead::Proc, &params?),
            variables,
            translated: None,
            waiting: None,
        })
    }

    fn parameter_type(&mut self, param: &SpimPattern) -> Fallible<SpimType> {
        match &param.kind {
            PatternKind::Name(_, Some(ty)) => self.annotation(ty),
            PatternKind::Tuple(fields) => {
                let fields: Fallible<Vec<_>> =
                    fields.iter().map(|field| deeper(|| self.parameter_type(field))).collect();
                Ok(self.types.add(TypeHead::Tuple, &fields?))
            }
            _ => Err(Diagnostic::error("a parameter needs a type, as in `x:chan`").at(param.span)),
        }
    }

    fn keep(&mut self, mut copy: Instantiation) -> (Arc<str>, SpimType) {
        let Definitions { all, copies, plotted, .. } = &mut self.definitions;
        if !all[copy.definition].copies.is_empty() {
            copy.name = self.spellings.fresh(&copy.name);
        }
        let source = all[copy.definition].source;
        if plotted.contains(&source.name.text) && Waits::of_definition(&source.body) == Waits::Sometimes {
            let start = self.spellings.fresh(&format!("{}_start", copy.name));
            copy.waiting = Some(std::mem::replace(&mut copy.name, start));
        }
        all[copy.definition].copies.push(copies.len());
        let kept = (copy.name.clone(), copy.ty);
        copies.push(copy);
        kept
    }

    /// The name and type of a copy that can have the type `wanted`, if any can.
    pub(super) fn instance(
        &mut self,
        definition: usize,
        wanted: SpimType,
        used: &Name,
    ) -> Fallible<(Arc<str>, SpimType)> {
        let copies = self.definitions.copies(definition);
        if let Some(fitting) = copies.iter().find(|copy| self.types.unify(copy.1, wanted)) {
            return Ok(fitting.clone());
        }
        let copy = self.new_copy(definition)?;
        match self.types.unify(copy.ty, wanted) {
            false => Ok((copy.name, copy.ty)),
            true if copies.len() < limits::SPIM_COPIES => Ok(self.keep(copy)),
            true => {
                let message = format!("`{}` is used with more than {} sets of types", used.text, limits::SPIM_COPIES);
                Err(Diagnostic::error(message).at(used.span))
            }
        }
    }

    /// Translates every copy, each after the use that made it, and gives the errors.
    pub(super) fn bodies(&mut self) -> Vec<Diagnostic> {
        let mut errors = Vec::new();
        let mut next = 0;
        let mut unused = 0..self.definitions.all.len();
        while errors.len() <= limits::MESSAGES {
            if next < self.definitions.copies.len() {
                if self.definitions.copies[next].translated.is_none() {
                    errors.extend(self.body(next).err());
                }
                next += 1;
            } else if let Some(definition) = unused.find(|&at| self.definitions.all[at].copies.is_empty()) {
                errors.extend(self.new_copy(definition).map(|copy| self.keep(copy)).err());
            } else {
                break;
            }
        }
        errors
    }

    fn body(&mut self, copy: usize) -> Fallible<()> {
        let Instantiation { definition, ty, .. } = self.definitions.copies[copy];
        let DeclaredProcess { source, ref scope, ref type_scope, .. } = self.definitions.all[definition];
        self.scope = scope.clone();
        self.type_scope = type_scope.clone();
        self.variables = self.definitions.copies[copy].variables.clone();
        let (mut params, binders) = self.bind_all(&source.params, &self.types.parts(ty))?;
        let body = self.process(&source.body)?;
        let mut body = binders.around(body);
        if let Some(name) = self.definitions.copies[copy].waiting.clone() {
            let translated = Some((params.clone(), body.clone()));
            waiting::hand_over(&mut params, &mut body, &name, &mut self.spellings);
            let variables = OrdMap::new();
            self.definitions.copies.push(Instantiation { definition, name, ty, variables, translated, waiting: None });
        }
        self.definitions.copies[copy].translated = Some((params, body));
        Ok(())
    }

    pub(super) fn process_declarations(&mut self) -> Vec<Declaration> {
        let Definitions { all, copies, .. } = std::mem::take(&mut self.definitions);
        let declare = |copy: Instantiation| {
            let source = all[copy.definition].source;
            let (params, body) = copy.translated?;
            let param = |(name, &ty): (Name, &SpimType)| Param { ty: self.types.written(ty, name.span), name };
            let params = params.into_iter().zip(self.types.parts(copy.ty).iter()).map(param).collect();
            let name = Name { text: copy.name, span: source.name.span };
            Some(At(name.span.to(source.body.span)).declare(DeclarationKind::Process {
                name,
                params,
                body,
                is_module: false,
            }))
        };
        copies.into_iter().filter_map(declare).collect()
    }
}
