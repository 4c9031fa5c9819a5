//! Dropping the operators that no longer do anything, without which recursion through `hide`, `rename` or a
//! finished `|[…]|` would pile them up for ever.

use rustc_hash::FxHashSet;

use super::bag::{Bag, Item};
use super::compiler::Compiler;
use super::intern::Use;
use super::label::{Label, Operator, Passage};
use crate::limits;

/// Simplifies a whole state, and keeps the order of its items.
pub fn simplify_state(bag: &mut Bag, compiler: &mut Compiler) {
    let mut listed = false;
    bag.visit(1, &mut |item, _| listed |= matches!(item, Item::Node(operator, _) if !operator.names.is_empty()));
    let mut doable = FxHashSet::default();
    if listed {
        bag.visit(1, &mut |item, _| match item {
            Item::Node(operator, _) if !matches!(operator.shape.key, Operator::Rename(_)) => {}
            _ => doable.extend(item.names()),
        });
    }
    Simplifier { compiler, doable: Some(&doable) }.bag(bag);
}

/// Simplifies a part of a state, whose private actions may live on elsewhere.
pub fn simplify_part(bag: &mut Bag, compiler: &mut Compiler) {
    Simplifier { compiler, doable: None }.bag(bag);
}

struct Simplifier<'a, 'm> {
    compiler: &'a mut Compiler<'m>,
    /// The private names that anything could still do as actions.
    doable: Option<&'a FxHashSet<u32>>,
}

impl Simplifier<'_, '_> {
    fn bag(&mut self, bag: &mut Bag) {
        if bag.0.iter().all(|(item, _)| matches!(item, Item::Component(_))) {
            return;
        }
        for (item, copies) in std::mem::take(&mut bag.0) {
            match item {
                Item::Component(_) => bag.0.push((item, copies)),
                Item::Node(operator, mut sides) => {
                    sides.iter_mut().for_each(|side| limits::deeper(|| self.bag(side)));
                    self.node(operator, sides, copies, bag);
                }
            }
        }
    }

    fn node(&mut self, mut operator: Use<Operator>, mut sides: Vec<Bag>, copies: u64, out: &mut Bag) {
        let span = operator.shape.origin;
        if let Some(doable) = self.doable.filter(|doable| !operator.names.iter().all(|name| doable.contains(name))) {
            let mut filled = operator.filled();
            filled.retain(|label| label.private_name().is_none_or(|name| doable.contains(&name)));
            operator = filled.intern(span, &mut self.compiler.operators);
        }
        if operator.shape.key.is_empty() || changes_nothing(&operator, &sides) {
            let items = sides.into_iter().flat_map(|side| side.0);
            return out.0.extend(items.map(|(item, own)| (item, own.saturating_mul(copies))));
        }
        if let Some(joint) = joint_operator(&operator, &sides, self.compiler) {
            let Some((Item::Node(_, inner), _)) = sides[0].0.pop() else { unreachable!("there is one node below") };
            let joint = joint.intern(span, &mut self.compiler.operators);
            return self.node(joint, inner, copies, out);
        }
        if matches!(operator.shape.key, Operator::Hide(_)) {
            dissolve_inner_hides(&operator, &mut sides[0]);
        }
        out.0.push((Item::Node(operator, sides), copies));
    }
}

fn covered(labels: &[Label], by: &Operator) -> bool {
    let (Operator::Hide(list) | Operator::Sync(list, _)) = by else { return false };
    labels.iter().all(|label| list.iter().any(|entry| entry.covers(label)))
}

/// Whether nothing below can show any of the listed actions: it has finished, hides them, or blocks them.
fn changes_nothing(operator: &Use<Operator>, sides: &[Bag]) -> bool {
    sides.iter().flat_map(|side| &side.0).all(|(item, _)| {
        let Item::Node(inner, below) = item else { return false };
        let stops = match inner.shape.key {
            Operator::Hide(_) => true,
            Operator::Sync(..) => below.iter().any(|side| side.0.is_empty()),
            Operator::Rename(_) => false,
        };
        stops
            && match operator.filled() {
                Operator::Sync(list, _) | Operator::Hide(list) => covered(&list, &inner.filled()),
                Operator::Rename(_) => false,
            }
    })
}

/// One operator for a `hide` right above a `hide`, or a `rename` right above a `rename` unless a throughput counts a
/// name that an action has only between the two.
fn joint_operator(outer: &Use<Operator>, sides: &[Bag], compiler: &Compiler) -> Option<Operator> {
    let [Bag(below)] = sides else { return None };
    let [(Item::Node(inner, _), 1)] = &below[..] else { return None };
    match (outer.filled(), inner.filled()) {
        (Operator::Hide(mut list), Operator::Hide(more)) => {
            list.retain(|label| !more.contains(label));
            Some(Operator::Hide([more, list].concat()))
        }
        (Operator::Rename(second), Operator::Rename(first)) => {
            let plain = |(from, to): &(Label, Label)| from.payload.is_none() && to.payload.is_none();
            if !first.iter().chain(&second).all(plain) {
                return None;
            }
            let after = |operator: &Use<Operator>, label: Label| match operator.passage(&label) {
                Passage::Becomes(renamed) => renamed,
                _ => label,
            };
            let mut pairs: Vec<(Label, Label)> = Vec::new();
            for (from, _) in first.into_iter().chain(second) {
                let between = after(inner, from.clone());
                let to = after(outer, between.clone());
                if between != from && between != to && compiler.counts_some_of(&between) {
                    return None;
                }
                if from != to && pairs.iter().all(|(seen, _)| *seen != from) {
                    pairs.push((from, to));
                }
            }
            Some(Operator::Rename(pairs))
        }
        _ => None,
    }
}

/// `hide a in (P | hide a in Q)` is `hide a in (P | Q)`.
fn dissolve_inner_hides(outer: &Use<Operator>, bag: &mut Bag) {
    for (item, copies) in std::mem::take(&mut bag.0) {
        match item {
            Item::Node(inner, sides) if matches!(inner.filled(), Operator::Hide(list) if covered(&list, &outer.filled())) =>
            {
                let items = sides.into_iter().flat_map(|side| side.0);
                bag.0.extend(items.map(|(item, own)| (item, own.saturating_mul(copies))));
            }
            _ => bag.0.push((item, copies)),
        }
    }
}
