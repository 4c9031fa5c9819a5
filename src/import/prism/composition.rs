//! Which modules become one, and which of their commands are taken together.

use std::collections::BTreeSet;
use std::sync::Arc;

use petgraph::unionfind::UnionFind;

use super::Fallible;
use super::modules::Module;
use super::symbols::{Symbols, unknown};
use super::tree::{PrismModel, PrismSystem, Sharing, SystemKind};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::interner::InternMap;
use crate::limits;

/// Modules that share variables, or all of them if there is a `system` block.
pub struct Group {
    pub name: String,
    pub span: Span,
    pub modules: Vec<usize>,
    pub variables: Vec<usize>,
    pub composite: Composite,
    /// The actions that its commands turn out to have, with none for `tau`.
    pub labels: BTreeSet<Option<Arc<str>>>,
}

/// Modules that take a step together, each with the action of its command. That is a synchronisation vector.
pub type Parties = Vec<(usize, Arc<str>)>;

#[derive(Default)]
pub struct Composite {
    /// For each action of its alphabet, the ways to do it.
    pub visible: InternMap<Arc<str>, Vec<Parties>>,
    pub hidden: Vec<Parties>,
}

impl Composite {
    fn of(index: usize, module: &Module) -> Self {
        let actions = module.commands.iter().filter_map(|command| command.action.clone());
        Self { visible: actions.map(|it| (it.clone(), vec![vec![(index, it)]])).collect(), hidden: Vec::new() }
    }

    fn beside(mut self, mut other: Self, sharing: &Sharing, span: Span) -> Fallible<Self> {
        let shared: BTreeSet<Arc<str>> = match sharing {
            Sharing::Common => other.visible.keys().filter(|&it| self.visible.contains_key(it)).cloned().collect(),
            Sharing::Listed(actions) => actions.iter().map(|action| action.text.clone()).collect(),
        };
        for action in &shared {
            if let Some(own) = self.visible.get_mut(action).filter(|_| !other.visible.contains_key(action)) {
                own.clear();
            }
        }
        for (action, ways) in other.visible {
            let is_shared = shared.contains(&action);
            let own = self.visible.entry(action).or_default();
            if !is_shared {
                own.extend(ways);
            } else if own.len() * ways.len() > limits::PRISM_TERMS / 100 {
                let error = Diagnostic::error("these modules can synchronise in too many ways");
                return Err(error.at(span).with_code(Code::Limit));
            } else {
                *own = own.iter().flat_map(|left| ways.iter().map(|right| [&left[..], right].concat())).collect();
            }
        }
        self.hidden.append(&mut other.hidden);
        Ok(self)
    }
}

pub fn groups(model: &PrismModel, modules: &[Module], symbols: &mut Symbols) -> Fallible<Vec<Group>> {
    let mut classes = UnionFind::new(modules.len());
    let mut users = vec![None; symbols.variables.len()];
    for (index, module) in modules.iter().enumerate() {
        module.variables.iter().for_each(|&variable| _ = classes.union(index, *users[variable].get_or_insert(index)));
        classes.union(index, if model.system.is_some() { 0 } else { index });
    }
    let mut members = InternMap::<usize, [Vec<usize>; 2]>::default();
    (0..modules.len()).for_each(|module| members.entry(classes.find(module)).or_default()[0].push(module));
    for (variable, user) in users.into_iter().enumerate() {
        members.entry(classes.find(user.unwrap_or(0))).or_default()[1].push(variable);
    }
    let group = |[members, variables]: [Vec<usize>; 2]| {
        let span = modules[members[0]].span;
        let names: Vec<&str> = members.iter().map(|&module| &*modules[module].name.text).collect();
        let name = match names[..] {
            [_, _, ..] if names.len() == modules.len() => "Model".to_owned(),
            [first, _, _, ..] => format!("{first}_etc"),
            _ => names.join("_"),
        };
        let composite = match &model.system {
            Some(system) => of_block(system, modules)?,
            None => members.iter().try_fold(Composite::default(), |all, &module| {
                all.beside(Composite::of(module, &modules[module]), &Sharing::Common, span)
            })?,
        };
        let name = symbols.processes.fresh(&name);
        Ok(Group { name, span, modules: members, variables, composite, labels: BTreeSet::new() })
    };
    members.into_values().map(group).collect()
}

fn of_block(system: &PrismSystem, modules: &[Module]) -> Fallible<Composite> {
    let mut unused: InternMap<&str, usize> =
        modules.iter().zip(0..).map(|(it, index)| (&*it.name.text, index)).collect();
    let composite = of_system(system, modules, &mut unused)?;
    match unused.first() {
        Some((name, _)) => Err(Diagnostic::error(format!("the module `{name}` is missing here")).at(system.span)),
        None => Ok(composite),
    }
}

fn of_system(system: &PrismSystem, modules: &[Module], unused: &mut InternMap<&str, usize>) -> Fallible<Composite> {
    let mut part = |part| limits::deeper(|| of_system(part, modules, unused));
    match &system.kind {
        SystemKind::Parallel(sharing, sides) => part(&sides[0])?.beside(part(&sides[1])?, sharing, system.span),
        SystemKind::Relabelled(inner, pairs) => {
            let Composite { visible, hidden } = part(inner)?;
            let mut result = Composite { visible: InternMap::default(), hidden };
            for (action, ways) in visible {
                match pairs.iter().find(|pair| pair.0.text == action).map(|pair| &pair.1) {
                    Some(None) => result.hidden.extend(ways),
                    Some(Some(new)) => result.visible.entry(new.text.clone()).or_default().extend(ways),
                    None => result.visible.entry(action).or_default().extend(ways),
                }
            }
            Ok(result)
        }
        SystemKind::Module(name) => match unused.swap_remove(&*name.text) {
            Some(index) => Ok(Composite::of(index, &modules[index])),
            None if modules.iter().any(|module| module.name.text == name.text) => {
                Err(Diagnostic::error(format!("the module `{}` is used twice", name.text)).at(name.span))
            }
            None => Err(unknown("module", name, unused.keys().copied())),
        },
    }
}
