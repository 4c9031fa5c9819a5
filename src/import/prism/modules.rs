//! The modules, with their renamings carried out and their commands checked.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::symbols::{Symbol, defined_twice, unknown};
use super::tree::*;
use super::values::ValueLowering;
use super::{Fallible, unread};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::limits;
use crate::syntax::{Expr, ExprKind, Name};

/// All its pairs apply at once.
#[derive(Default)]
pub struct Renaming(FxHashMap<Arc<str>, Name>);

impl Renaming {
    pub fn of<'n>(&'n self, name: &'n Name) -> &'n Name {
        self.0.get(&name.text).unwrap_or(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// These pairs, and then this renaming.
    fn after(mut self, pairs: &[[Name; 2]]) -> Fallible<Self> {
        let mut first = FxHashMap::default();
        for [old, new] in pairs {
            if first.insert(old.text.clone(), self.of(new).clone()).is_some() {
                return Err(Diagnostic::error(format!("`{}` is renamed twice", old.text)).at(old.span));
            }
        }
        self.0.extend(first);
        Ok(self)
    }
}

pub struct Instance<'a> {
    pub name: &'a Name,
    pub span: Span,
    pub body: &'a ModuleBody,
    pub renaming: Renaming,
}

impl Instance<'_> {
    pub fn actions(&self) -> impl Iterator<Item = &Name> {
        self.body.commands.iter().filter_map(|command| Some(self.renaming.of(command.action.as_ref()?)))
    }
}

pub fn instances(model: &PrismModel) -> Fallible<Vec<Instance<'_>>> {
    let mut named = FxHashMap::<&str, &PrismModule>::default();
    for module in &model.modules {
        named
            .insert(&module.name.text, module)
            .map_or(Ok(()), |first| Err(defined_twice(&module.name, first.name.span)))?;
    }
    let mut instances = Vec::new();
    let mut size = 0;
    for module in &model.modules {
        let mut renaming = Renaming::default();
        let mut source = module;
        let mut hops = 0..model.modules.len();
        let body = loop {
            match &source.form {
                ModuleForm::Written(body) => break body,
                ModuleForm::Renamed { base, .. } if hops.next().is_none() => {
                    return Err(Diagnostic::error(format!("`{}` is a renaming of itself", base.text)).at(base.span));
                }
                ModuleForm::Renamed { base, pairs } => {
                    size += pairs.len();
                    renaming = renaming.after(pairs)?;
                    source = named.get(&*base.text).ok_or_else(|| unknown("module", base, named.keys().copied()))?;
                }
            }
        };
        size += body.variables.len() + body.commands.len();
        if size > limits::PRISM_TERMS {
            let error = Diagnostic::error("with its renamings written out, the model is too large");
            return Err(error.at(module.name.span).with_code(Code::Limit));
        }
        instances.push(Instance { name: &module.name, span: module.span, body, renaming });
    }
    Ok(instances)
}

pub struct Module {
    pub name: Name,
    pub span: Span,
    pub commands: Vec<Command>,
    /// Those that it has, reads or writes.
    pub variables: BTreeSet<usize>,
}

pub struct Command {
    pub action: Option<Arc<str>>,
    pub is_markovian: bool,
    /// There is none if it is `true`.
    pub guard: Option<Expr>,
    pub branches: Vec<Branch>,
    pub span: Span,
    pub terms: usize,
}

pub struct Branch {
    /// There is none if it is 1.
    pub weight: Option<Expr>,
    pub updates: Vec<(usize, Expr)>,
    pub span: Span,
}

pub fn lower(instances: &[Instance], values: &mut ValueLowering) -> Fallible<Vec<Module>> {
    let mut modules = Vec::new();
    for (index, instance) in instances.iter().enumerate() {
        let is_a_formula = |(old, _): &(&Arc<str>, _)| matches!(values.symbols.get(old), Some(Symbol::Formula(_)));
        if let Some(new) = instance.renaming.0.iter().filter(is_a_formula).map(|it| it.1).min_by_key(|it| it.span.start)
        {
            return Err(unread("renamings of a formula", new.span).note("rename the variables and constants in it"));
        }
        let (commands, mentions): (Vec<Command>, _) = values.noting(|values| {
            instance.body.commands.iter().map(|it| command(it, index, &instance.renaming, values)).collect()
        })?;
        let mut variables = mentions.variables;
        variables.extend(commands.iter().flat_map(|it| &it.branches).flat_map(|it| &it.updates).map(|update| update.0));
        modules.push(Module { name: instance.name.clone(), span: instance.span, commands, variables });
    }
    for (index, variable) in values.symbols.variables.iter().enumerate() {
        variable.owner.inspect(|(owner, _)| _ = modules[*owner].variables.insert(index));
    }
    Ok(modules)
}

fn command(
    written: &PrismCommand,
    module: usize,
    renaming: &Renaming,
    values: &mut ValueLowering,
) -> Fallible<Command> {
    let &PrismCommand { is_markovian, span, .. } = written;
    if is_markovian && values.model.kind != ModelKind::Ma {
        return Err(Diagnostic::error("a command that starts with `<>` needs the type of model `ma`").at(span));
    }
    let before = values.terms;
    let guard = values.value(&written.guard, renaming)?.expect(PrismType::Bool)?;
    let mut branches = Vec::new();
    for branch in &written.branches {
        let weight =
            branch.weight.as_ref().map(|it| values.value(it, renaming)?.expect(PrismType::Double)).transpose()?;
        let mut updates = Vec::<(usize, Expr)>::new();
        for update in &branch.updates {
            let variable = target(update, written, module, renaming, values)?;
            if updates.iter().any(|earlier| earlier.0 == variable) {
                return Err(Diagnostic::error("this variable is updated twice").at(update.variable.span));
            }
            let value =
                values.value(&update.value, renaming)?.expect(values.symbols.variables[variable].declared.ty)?;
            updates.push((variable, value.spanning(update.span)));
        }
        let is_one = |weight: &Expr| matches!(weight.kind, ExprKind::Int(1) | ExprKind::Real(1.0));
        branches.push(Branch { weight: weight.filter(|it| !is_one(it)), updates, span: branch.span });
    }
    Ok(Command {
        action: written.action.as_ref().map(|action| renaming.of(action).text.clone()),
        guard: Some(guard).filter(|guard| !matches!(guard.kind, ExprKind::Bool(true))),
        terms: values.terms - before,
        is_markovian,
        branches,
        span,
    })
}

/// The variable that an update writes, if it may.
fn target(
    update: &PrismUpdate,
    command: &PrismCommand,
    module: usize,
    renaming: &Renaming,
    values: &ValueLowering,
) -> Fallible<usize> {
    let name = renaming.of(&update.variable);
    let error = |why: &str| Err(Diagnostic::error(format!("`{}` {why}", name.text)).at(update.span));
    let Symbol::Variable(variable) = values.symbols.find(name)? else { return error("is no variable") };
    match values.symbols.variables[variable].owner {
        Some((owner, _)) if owner != module => error("belongs to another module, which alone can update it"),
        None if command.action.is_some() => error("is global, so a command with an action cannot update it"),
        _ => Ok(variable),
    }
}
