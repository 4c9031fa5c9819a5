//! The graph of one state, as a plain value.

use smallvec::SmallVec;

use super::symmetry::Remembered;
use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::model::{FactKind, FactTypeId, Model, Name, Value};

/// A token, a node with its attributes, or an edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fact {
    pub kind: FactTypeId,
    /// The nodes, and then the attributes.
    pub args: SmallVec<[Value; 3]>,
}

impl Fact {
    /// The ends of an undirected edge are put in the order of their numbers, so that equal edges are equal.
    pub fn new(model: &Model, kind: FactTypeId, args: impl IntoIterator<Item = Value>) -> Self {
        let mut fact = Self { kind, args: args.into_iter().collect() };
        if is_undirected(model, kind) && node_id(&fact.args[0]) > node_id(&fact.args[1]) {
            fact.args.swap(0, 1);
        }
        fact
    }

    /// The numbers of its nodes.
    pub fn nodes(&self) -> impl Iterator<Item = u32> + '_ {
        self.args.iter().map_while(node_id)
    }
}

pub(super) fn node_id(value: &Value) -> Option<u32> {
    match value {
        Value::Name(name) => Some(name.id),
        _ => None,
    }
}

pub(super) fn is_undirected(model: &Model, kind: FactTypeId) -> bool {
    matches!(model[kind].kind, FactKind::Edge { directed: false, .. })
}

#[inline]
pub(super) fn more_copies(model: &Model, kind: FactTypeId, present: u64, added: u64) -> Result<u64> {
    let total = present.checked_add(added).filter(|&total| total <= limits::POPULATION);
    total.ok_or_else(|| Error::limit(format!("there are more than {} of `{}`", limits::POPULATION, model[kind].name)))
}

/// What a match deletes: one copy of each of these facts.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Taken(pub Vec<Fact>);

/// A multiset of facts. They are listed by type, and within a type in the order in which they came.
#[derive(Clone, Debug, Default)]
pub struct Facts {
    list: Vec<(Fact, u64)>,
    pub(super) symmetry: Remembered,
}

/// Equal facts are not merged, nor are undirected edges turned. That changes no count of matches.
impl FromIterator<(Fact, u64)> for Facts {
    fn from_iter<I: IntoIterator<Item = (Fact, u64)>>(facts: I) -> Self {
        Self::from_list(facts.into_iter().filter(|(_, copies)| *copies > 0).collect())
    }
}

impl Facts {
    /// Not generic, so that its sort is compiled once.
    fn from_list(mut list: Vec<(Fact, u64)>) -> Self {
        list.sort_by_key(|(fact, _)| fact.kind);
        Self { list, ..Self::default() }
    }

    /// Each fact with its number of copies.
    pub fn iter(&self) -> std::slice::Iter<'_, (Fact, u64)> {
        self.list.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn of_type(&self, kind: FactTypeId) -> &[(Fact, u64)] {
        &self.list[self.range(kind)]
    }

    fn range(&self, kind: FactTypeId) -> std::ops::Range<usize> {
        self.list.partition_point(|(fact, _)| fact.kind < kind)
            ..self.list.partition_point(|(fact, _)| fact.kind <= kind)
    }

    fn find_node(&self, kind: FactTypeId, node: &Value) -> Option<usize> {
        self.range(kind).find(|&index| self.list[index].0.args[0] == *node)
    }

    fn find(&self, fact: &Fact) -> Option<usize> {
        self.range(fact.kind).find(|&index| self.list[index].0 == *fact)
    }

    pub fn create_node(&mut self, kind: FactTypeId, name: Name, attributes: &[Value]) {
        self.symmetry.0.take();
        let args = std::iter::once(Value::Name(name)).chain(attributes.iter().cloned()).collect();
        self.list.insert(self.range(kind).end, (Fact { kind, args }, 1));
    }

    /// Adds tokens or edges, or sets a node's attributes. Nothing happens if one of the nodes has been deleted.
    pub fn add(&mut self, model: &Model, kind: FactTypeId, args: &[Value], copies: u64) -> Result<()> {
        self.symmetry.0.take();
        let fact = Fact::new(model, kind, args.iter().cloned());
        let end = |kind, end: usize| self.find_node(kind, &args[end]);
        match model[kind].kind {
            _ if copies == 0 => {}
            FactKind::Node => {
                if let Some(index) = end(kind, 0) {
                    self.list[index].0 = fact;
                }
            }
            FactKind::Edge { from, to, .. } if end(from, 0).and(end(to, 1)).is_none() => {}
            _ => match self.find(&fact) {
                Some(index) => self.list[index].1 = more_copies(model, kind, self.list[index].1, copies)?,
                None => self.list.insert(self.range(kind).end, (fact, more_copies(model, kind, 0, copies)?)),
            },
        }
        Ok(())
    }

    /// Deletes what a match takes, and the edges of the nodes that it takes.
    pub fn remove(&mut self, model: &Model, taken: &Taken) {
        self.symmetry.0.take();
        for gone in &taken.0 {
            if model[gone.kind].kind == FactKind::Node {
                let node = node_id(&gone.args[0]);
                self.list.retain(|(fact, _)| fact.nodes().all(|id| Some(id) != node));
            } else if let Some(index) = self.find(gone) {
                self.list[index].1 -= 1;
                if self.list[index].1 == 0 {
                    self.list.remove(index);
                }
            }
        }
    }
}
