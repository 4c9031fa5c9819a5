//! Which instances of a definition a plot counts: those that wait in a choice of its own body.
//!
//! A body such as `if n > 0 then delay@1.0 else (A() | B())` waits only for some arguments. Our `count` cannot tell those
//! from the others, so calls go to a second definition, which enters the counted one only where that waits.

use std::sync::Arc;

use super::tree::{ItemKind, ProcessKind, SpimItem, SpimProcess};
use crate::import::build::At;
use crate::import::names::Spellings;
use crate::limits::deeper;
use crate::syntax::{Expr, Name, Step, StepKind, Term, TermKind};

/// Whether a body comes to a choice, once its `if`, `match`, `val` and `new` are unfolded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waits {
    Always,
    Sometimes,
    Never,
}

impl Waits {
    /// SPiM also keeps the instances of a definition that is just `()`, which so counts its calls.
    pub fn of_definition(mut body: &SpimProcess) -> Self {
        loop {
            match &body.kind {
                ProcessKind::Parallel(parts) if parts.is_empty() => return Self::Always,
                ProcessKind::Parallel(parts) if parts.len() == 1 => body = &parts[0],
                ProcessKind::Block(items) if items.len() == 1 => match &items[0].kind {
                    ItemKind::Run(only) => body = only,
                    _ => return Self::Never,
                },
                _ => return Self::of(body),
            }
        }
    }

    fn of(body: &SpimProcess) -> Self {
        let either = |one: Self, other: Self| if one == other { one } else { Self::Sometimes };
        deeper(|| match &body.kind {
            ProcessKind::Choice(_) => Self::Always,
            ProcessKind::Parallel(parts) if parts.len() == 1 => Self::of(&parts[0]),
            ProcessKind::If(_, yes, no) => either(Self::of(yes), no.as_deref().map_or(Self::Never, Self::of)),
            // No arm may fit.
            ProcessKind::Match(_, arms) => arms.iter().map(|arm| Self::of(&arm.1)).fold(Self::Never, either),
            ProcessKind::Block(items) => {
                let mut runs = items.iter().filter_map(|SpimItem { kind, .. }| match kind {
                    ItemKind::Run(process) => Some(process),
                    _ => None,
                });
                runs.next().filter(|_| runs.next().is_none()).map_or(Self::Never, Self::of)
            }
            _ => Self::Never,
        })
    }
}

/// Replaces the choices of a translated definition by calls of its twin, whose name is `waiting`.
pub fn hand_over(params: &mut [Name], body: &mut Term, waiting: &str, spellings: &mut Spellings) {
    let at = At(body.span);
    let mut survey = Replacement { choices: None, bound: Vec::new() };
    survey.apply(body);

    let mut aliases = Vec::new();
    for param in params.iter_mut().filter(|param| param.is_wildcard() || survey.bound.contains(&param.text)) {
        let alias = Name { text: spellings.fresh("argument"), span: param.span };
        let hidden = std::mem::replace(param, alias.clone());
        aliases.extend((!hidden.is_wildcard()).then(|| StepKind::Let(hidden, Expr::name(alias))));
    }
    let call = at.run(waiting, params.iter().cloned().map(Expr::name).collect());
    Replacement { choices: Some(call), bound: Vec::new() }.apply(body);
    *body = aliases.into_iter().fold(std::mem::replace(body, at.nil()), |rest, alias| at.step(alias, rest));
}

/// What is put in place of the choices that a body unfolds to.
struct Replacement {
    choices: Option<Term>,
    /// The variables of the `let` and `new` on the way. Those of a shape hide no other.
    bound: Vec<Arc<str>>,
}

impl Replacement {
    fn apply(&mut self, term: &mut Term) {
        deeper(|| match &mut term.kind {
            TermKind::If(_, branches) => branches.iter_mut().for_each(|branch| self.apply(branch)),
            TermKind::Case(_, arms) => arms.iter_mut().for_each(|arm| self.apply(&mut arm.1)),
            TermKind::Chain(steps, rest) => {
                let Some(first) = steps.iter().position(|step| !self.unfolds(step)) else { return self.apply(rest) };
                let is_choice = matches!(steps[first].kind, StepKind::Prefix { replicated: false, .. });
                match self.choices.clone().filter(|_| is_choice) {
                    Some(new) if first == 0 => *term = new,
                    Some(new) => {
                        steps.truncate(first);
                        **rest = new;
                    }
                    None => {}
                }
            }
            TermKind::Choice(_) => self.choices.iter().for_each(|new| *term = new.clone()),
            _ => {}
        });
    }

    fn unfolds(&mut self, step: &Step) -> bool {
        match &step.kind {
            StepKind::Let(name, _) => self.bound.push(name.text.clone()),
            StepKind::New(binders) => self.bound.extend(binders.iter().map(|binder| binder.name.text.clone())),
            StepKind::Guard(_) => {}
            _ => return false,
        }
        true
    }
}
