//! The terms of a model as a graph, in which a call leads to the body of its definition.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::model::*;

/// Terms that have some property, each with the term that gives it that.
pub type Witnesses = FxHashMap<TermId, TermId>;

pub struct Flow {
    /// The terms that lead to each term.
    parents: Vec<Vec<TermId>>,
}

pub fn terms(model: &Model) -> impl Iterator<Item = (TermId, &TermKind)> {
    model.terms.iter().enumerate().map(|(index, term)| (TermId::new(index), &term.kind))
}

impl Flow {
    pub fn of(model: &Model) -> Self {
        let mut parents = vec![Vec::new(); model.terms.len()];
        for (id, _) in terms(model) {
            model.successors(id).iter().for_each(|child| parents[child.index()].push(id));
        }
        Self { parents }
    }

    /// Hands a property on from the terms that have it to each term before them that `inherits` it.
    pub fn spread(&self, model: &Model, mut found: Witnesses, inherits: impl Fn(&TermKind) -> bool) -> Witnesses {
        let mut pending: Vec<_> = found.iter().map(|(&term, &witness)| (term, witness)).collect();
        pending.sort_unstable_by(|a, b| b.cmp(a));
        while let Some((term, witness)) = pending.pop() {
            for &parent in &self.parents[term.index()] {
                if !found.contains_key(&parent) && inherits(&model[parent].kind) {
                    found.insert(parent, witness);
                    pending.push((parent, witness));
                }
            }
        }
        found
    }
}

/// The terms that pass the test, each as its own witness.
pub fn select(model: &Model, test: impl Fn(&TermKind) -> bool) -> Witnesses {
    terms(model).filter(|(_, term)| test(term)).map(|(id, _)| (id, id)).collect()
}

/// The definitions that the roots may call, and the facts that those may add.
pub fn reachable(model: &Model, roots: impl Iterator<Item = ProcId>) -> (FxHashSet<ProcId>, FxHashSet<FactTypeId>) {
    let mut pending: Vec<_> = roots.map(|root| model[root].body).collect();
    let mut procs = FxHashSet::default();
    let mut facts = FxHashSet::default();
    while let Some(term) = pending.pop() {
        let term = &model[term].kind;
        let mut called = Vec::new();
        match term {
            TermKind::Fact { fact, .. } | TermKind::New { fresh: Fresh::Node { fact, .. }, .. } => {
                facts.insert(*fact);
            }
            TermKind::Call { proc, args } => {
                called.push(*proc);
                for arg in args {
                    arg.walk(&mut |part| {
                        if let ExprKind::Value(Value::Proc(passed)) = part.kind {
                            called.push(passed);
                        }
                    });
                }
            }
            _ => {}
        }
        pending.extend(called.into_iter().filter(|&proc| procs.insert(proc)).map(|proc| model[proc].body));
        pending.extend(term.children());
    }
    (procs, facts)
}
