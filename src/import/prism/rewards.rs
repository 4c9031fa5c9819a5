//! Reward structures, as the values that measures add up.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Fallible;
use super::composition::Group;
use super::modules::Renaming;
use super::symbols::{defined_twice, unknown};
use super::tree::{Earner, PrismType, RewardStructure};
use super::values::ValueLowering;
use crate::import::build::{At, join};
use crate::interner::InternMap;
use crate::syntax::{BinaryOp, Expr, ExprKind, Name, row};

pub struct Rewards {
    pub name: Option<Name>,
    /// What a state earns, if any does.
    pub rate: Option<Expr>,
    /// Each action as a value, with what a step with it earns.
    pub impulses: Vec<[Expr; 2]>,
    pub terms: usize,
}

impl Rewards {
    pub fn sum(&self, at: At) -> Expr {
        let impulses = self.impulses.iter().map(|impulse| At(impulse[1].span).call("impulse", impulse.to_vec()));
        join(BinaryOp::Add, self.rate.clone().into_iter().chain(impulses)).unwrap_or_else(|| at.int(0))
    }
}

pub fn lower(groups: &[Group], values: &mut ValueLowering) -> Fallible<Vec<Rewards>> {
    let mut names = InternMap::default();
    for name in values.model.rewards.iter().filter_map(|structure| structure.name.as_ref()) {
        names.insert(&name.text, name.span).map_or(Ok(()), |first| Err(defined_twice(name, first)))?;
    }
    values.model.rewards.iter().map(|structure| rewards(structure, groups, values)).collect()
}

fn rewards(structure: &RewardStructure, groups: &[Group], values: &mut ValueLowering) -> Fallible<Rewards> {
    let before = values.terms;
    let alphabet: FxHashSet<&str> = groups.iter().flat_map(|it| it.composite.visible.keys()).map(|it| &**it).collect();
    let mut of_states = Vec::new();
    let mut of_actions = InternMap::<Option<Arc<str>>, Vec<Expr>>::default();
    for item in &structure.items {
        let at = At(item.guard.span.to(item.value.span));
        let guard = values.value(&item.guard, &Renaming::default())?.expect(PrismType::Bool)?;
        let value = values.value(&item.value, &Renaming::default())?.expect(PrismType::Double)?;
        let value = if matches!(guard.kind, ExprKind::Bool(true)) { value } else { at.choose(guard, value, at.int(0)) };
        match &item.earner {
            Earner::State => of_states.push(value),
            Earner::Transition(Some(action)) if !alphabet.contains(&*action.text) => {
                return Err(unknown("action", action, alphabet));
            }
            Earner::Transition(action) => {
                of_actions.entry(action.as_ref().map(|it| it.text.clone())).or_default().push(value)
            }
        }
    }
    let sum = |values: Vec<Expr>| join(BinaryOp::Add, values).map(row::bracketed);
    let impulse = |(label, items): (Option<Arc<str>>, Vec<Expr>)| {
        let value = sum(items).filter(|_| groups.iter().any(|group| group.labels.contains(&label)))?;
        Some([crate::import::build::as_value(values.symbols.action(label.as_deref(), value.span)), value])
    };
    let impulses = of_actions.into_iter().filter_map(impulse).collect();
    Ok(Rewards { name: structure.name.clone(), rate: sum(of_states), impulses, terms: values.terms - before })
}
