//! The state of a translation, and the items at the top of a program.

use std::sync::Arc;

use im::OrdMap;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Fallible;
use super::annotations::Constructor;
use super::definitions::Definitions;
use super::tree::{ItemKind, PatternKind, SpimItem, SpimPattern, SpimValue, TypeExpr, ValueKind};
use super::types::{SpimType, TypeHead, TypeTable};
use crate::diagnostic::{Diagnostic, Error, Result, Span};
use crate::import::build::At;
use crate::import::names::Spellings;
use crate::import::scope::LexicalScope;
use crate::import::{Translation, sort_messages};
use crate::limits::{self, deeper};
use crate::sort::ColdSort;
use crate::syntax::{Declaration, DeclarationKind, Expr, ExprKind, Name, Term};

#[derive(Clone)]
pub enum Denotation {
    /// A constant, a channel or a variable, under our name.
    Value(Arc<str>, SpimType),
    Definition(usize),
}

pub struct SpimLowering<'a> {
    pub types: TypeTable,
    pub scope: LexicalScope<Denotation>,
    pub type_scope: LexicalScope<SpimType>,
    /// The type variables of the item, or of the copy of a definition, that is being translated.
    pub variables: OrdMap<Arc<str>, SpimType>,
    pub spellings: Spellings,
    /// The words that are declared at the top of the program, also further on.
    pub global_words: FxHashSet<Arc<str>>,
    /// The words that some variable has had.
    pub bound: FxHashSet<Arc<str>>,
    pub type_names: FxHashSet<Arc<str>>,
    pub named_types: Vec<(Name, SpimType)>,
    pub constructors: FxHashMap<Arc<str>, Constructor>,
    pub definitions: Definitions<'a>,
    /// For each word, our names of the channels that are made under it.
    pub channels: FxHashMap<Arc<str>, Vec<Arc<str>>>,
    /// The words under which a `new` inside a process makes channels.
    pub private: FxHashSet<Arc<str>>,
    /// Whether some weight may not be a whole number.
    pub has_fractions: bool,
    /// Whether this is the operand of a `show`, in which SPiM checks no types.
    pub in_show: bool,
    pub warnings: Vec<Diagnostic>,
    /// Each with its type, which can be written only when all its uses have been seen.
    globals: Vec<(Declaration, SpimType)>,
    /// The fields of each constant that is a tuple.
    tuples: FxHashMap<Arc<str>, Vec<Expr>>,
}

/// `words` are all the names in the program's text, which ends at `end`.
pub fn lower(program: &[SpimItem], words: FxHashSet<Arc<str>>, end: Span) -> Result<Translation> {
    let mut lowering = SpimLowering::new(program, words);
    lowering.definitions.plotted.extend(super::plots::plotted(program));
    let mut runs = Vec::new();
    for item in program {
        runs.extend(lowering.global(item)?);
        lowering.variables.clear();
    }
    let scope_at_end = lowering.scope.clone();
    let mut errors = lowering.bodies();
    lowering.scope = scope_at_end;
    let directives = lowering.directives(program, end).map_err(|error| errors.push(error)).unwrap_or_default();
    if !errors.is_empty() {
        sort_messages(&mut errors);
        errors.dedup();
        return Err(Error::several(errors));
    }
    let mut declarations = lowering.type_declarations();
    declarations.extend(lowering.constants_and_channels());
    declarations.extend(lowering.process_declarations());
    declarations.cold_sort_by_key(|declaration| (declaration.span.file, declaration.span.start));
    let system = runs.first().map(|run| At(run.span));
    declarations.extend(system.map(|at| at.declare(DeclarationKind::System(at.parallel(runs)))));
    declarations.extend(directives);
    Ok(Translation { declarations, warnings: lowering.all_warnings() })
}

impl<'a> SpimLowering<'a> {
    fn new(program: &[SpimItem], words: FxHashSet<Arc<str>>) -> Self {
        let declared = program.iter().flat_map(|item| match &item.kind {
            ItemKind::New { name, .. } => vec![name],
            ItemKind::Val { pattern, .. } => pattern.names(),
            ItemKind::Let(group) => group.iter().map(|definition| &definition.name).collect(),
            _ => Vec::new(),
        });
        Self {
            types: TypeTable::default(),
            scope: LexicalScope::default(),
            type_scope: LexicalScope::default(),
            variables: OrdMap::new(),
            spellings: Spellings::new(words),
            global_words: declared.map(|name| name.text.clone()).collect(),
            bound: FxHashSet::default(),
            type_names: FxHashSet::default(),
            named_types: Vec::new(),
            constructors: FxHashMap::default(),
            definitions: Definitions::default(),
            channels: FxHashMap::default(),
            private: FxHashSet::default(),
            has_fractions: false,
            in_show: false,
            warnings: Vec::new(),
            globals: Vec::new(),
            tuples: FxHashMap::default(),
        }
    }

    /// Declares what the item declares, and gives what it runs.
    fn global(&mut self, item: &'a SpimItem) -> Fallible<Option<Term>> {
        match &item.kind {
            ItemKind::New { name, rate, ty } => {
                let (rate, ty) = self.channel(rate.as_ref(), ty)?;
                let ours = Name { text: self.spellings.claim(&name.text), span: name.span };
                self.scope.declare(&name.text, Denotation::Value(ours.text.clone(), ty));
                self.channels.entry(name.text.clone()).or_default().push(ours.text.clone());
                let kind = DeclarationKind::Channel { name: ours, payload: Vec::new(), rate };
                self.globals.push((Declaration::new(item.span, kind), ty));
            }
            ItemKind::Val { pattern, value } => {
                super::patterns::distinct(pattern.names())?;
                let (expr, ty) = self.value(value)?;
                self.constants(pattern, expr, ty, item.span)?;
            }
            ItemKind::Type { name, ty } => self.declare_type(name, ty, true)?,
            ItemKind::Let(group) => self.declare_definitions(group)?,
            ItemKind::Run(process) => return self.process(process).map(Some),
            ItemKind::Sample { .. } | ItemKind::Plot(_) | ItemKind::Directive(_) => {}
        }
        Ok(None)
    }

    /// The rate and the type of a `new`.
    pub(super) fn channel(&mut self, rate: Option<&SpimValue>, ty: &TypeExpr) -> Fallible<(Option<Expr>, SpimType)> {
        let rate = rate.map(|rate| self.expect(rate, SpimType::FLOAT)).transpose()?;
        match self.annotation(ty)? {
            channel if self.types.form(channel) == TypeHead::Chan => Ok((rate, channel)),
            other => Err(self.mismatch("a type of channel", other, ty.span)),
        }
    }

    fn constants(&mut self, pattern: &SpimPattern, value: Expr, ty: SpimType, span: Span) -> Fallible<()> {
        // No operator gives a tuple, so at the top of a program each one is written out or named.
        let fields = match &value.kind {
            ExprKind::Tuple(fields) => Some(fields.clone()),
            ExprKind::Name(name) => self.tuples.get(&name.text).cloned(),
            _ => None,
        };
        match &pattern.kind {
            PatternKind::Any => {}
            PatternKind::Name(name, _) => {
                let ty = self.annotated(pattern, ty)?;
                let ours = Name { text: self.spellings.claim(&name.text), span: name.span };
                self.scope.declare(&name.text, Denotation::Value(ours.text.clone(), ty));
                self.tuples.extend(fields.map(|fields| (ours.text.clone(), fields)));
                let kind = DeclarationKind::Const { name: ours, ty: None, value };
                self.globals.push((Declaration::new(span, kind), ty));
            }
            PatternKind::Tuple(patterns) => {
                let types = self.fields(patterns.len(), ty, pattern.span)?;
                for ((pattern, value), ty) in patterns.iter().zip(fields.into_iter().flatten()).zip(types) {
                    deeper(|| self.constants(pattern, value, ty, span))?;
                }
            }
        }
        Ok(())
    }

    fn constants_and_channels(&mut self) -> Vec<Declaration> {
        let complete = |(mut declaration, ty): (Declaration, SpimType)| {
            let written = |&ty: &SpimType| self.types.written(ty, declaration.span);
            match &mut declaration.kind {
                DeclarationKind::Channel { payload, .. } => payload.extend(self.types.parts(ty).iter().map(written)),
                DeclarationKind::Const { ty: annotation, .. } if self.types.form(ty) == TypeHead::List => {
                    *annotation = Some(written(&ty));
                }
                _ => {}
            }
            declaration
        };
        std::mem::take(&mut self.globals).into_iter().map(complete).collect()
    }

    fn all_warnings(mut self) -> Vec<Diagnostic> {
        sort_messages(&mut self.warnings);
        self.warnings.dedup();
        if self.warnings.len() > limits::MESSAGES {
            self.warnings.truncate(limits::MESSAGES);
            self.warnings.push(Diagnostic::warning("there are more warnings than these"));
        }
        self.warnings
    }

    pub(super) fn mismatch(&self, wanted: &str, found: SpimType, span: Span) -> Diagnostic {
        Diagnostic::error(format!("expected {wanted}, but found {}", self.types.show(found))).at(span)
    }

    /// Fails unless `value`, which has the type `found`, can have the type `wanted`.
    pub(super) fn agree(&mut self, found: SpimType, wanted: SpimType, value: &SpimValue) -> Fallible<()> {
        if self.types.unify(found, wanted) {
            return Ok(());
        }
        let error = self.mismatch(&self.types.show(wanted), found, value.span);
        let is_float = self.types.find(wanted) == SpimType::FLOAT;
        Err(match &value.kind {
            _ if self.types.is_variable(wanted) => error.note("here a type variable stands for one type in all uses"),
            ValueKind::Int(n) if is_float => error.note(format!("write `{n}.0`")),
            ValueKind::Construct(name, _) if is_float => error.note(format!("SPiM has no function `{}`", name.text)),
            _ if is_float && self.types.find(found) == SpimType::INT => error.note("`float_of_int` converts it"),
            _ => error,
        })
    }
}
