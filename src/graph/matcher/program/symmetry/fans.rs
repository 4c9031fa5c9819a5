//! Finding the arms of a pattern that are alike and have nothing to do with each other, but that they must differ.

use std::sync::Arc;

use super::key::Renaming;
use super::{Anchor, Fan, Pairs};
use crate::graph::matcher::program::body::{AtomColumn, Body, BodyAtom, Nested, Register, Registers, Subquery, Test};
use crate::graph::matcher::program::plan::Planner;
use crate::graph::matcher::program::{Gives, PatternCompiler};
use crate::graph::matcher::schema::RecordRole;
use crate::sort::ColdSort;

/// Fewer arms are quicker to list.
pub const LEAST_ARMS: usize = 3;
/// Counting takes a table with an entry for each way to have placed some of the arms of each fan.
const TABLE_ENTRIES: usize = 4096;

/// A node with all the atoms that mention it, or an edge or token that has no node to itself.
struct Arm<'m> {
    anchor: Anchor,
    /// Its atoms, and the tests on its private variables.
    body: Body<'m>,
    /// The places of those tests in the pattern.
    tests: Vec<usize>,
    /// The variables that no other atom has.
    private: Registers,
}

impl Arm<'_> {
    fn cells(&self) -> impl Iterator<Item = Register> {
        self.body.atoms.iter().map(|atom| atom.cell)
    }

    fn overlaps(&self, other: &Arm) -> bool {
        self.cells().any(|cell| other.cells().any(|it| it == cell))
            || self.tests.iter().any(|it| other.tests.contains(it))
    }
}

/// Whatever is paired with `register`.
fn partners(pairs: &[[Register; 2]], register: Register) -> Registers {
    pairs.iter().filter(|pair| pair.contains(&register)).flatten().copied().filter(|it| *it != register).collect()
}

impl<'m> PatternCompiler<'m> {
    /// Takes the fans out of a body. What is left binds all the variables that they share.
    pub(super) fn take_fans(&mut self, body: &mut Body<'m>, given: &Registers, gives: &Gives<'m>) -> Vec<Fan<'m>> {
        let mut chosen: Vec<Vec<Arm>> = Vec::new();
        for mut group in self.groups(body, given, gives) {
            if self.must_stay(&group[0], given) {
                group.remove(0);
            }
            chosen.push(group);
            if !self.are_independent(body, &chosen) {
                chosen.pop();
            }
        }
        let arms = || chosen.iter().flatten();
        let taken: Registers = arms().flat_map(|arm| arm.cells().chain(arm.private.iter().copied())).collect();
        let is_kept = |pair: &&[Register; 2]| pair.iter().all(|register| !taken.contains(register));
        let tests = body.tests.iter().enumerate().filter(|(place, _)| arms().all(|arm| !arm.tests.contains(place)));
        let mut core = Body {
            atoms: body.atoms.iter().filter(|atom| !taken.contains(&atom.cell)).cloned().collect(),
            distinct: body.distinct.iter().filter(is_kept).copied().collect(),
            apart: body.apart.iter().filter(is_kept).copied().collect(),
            tests: tests.map(|(_, test)| test.clone()).collect(),
            reduction: None,
        };
        let shared = arms().flat_map(|arm| &arm.body.atoms).flat_map(BodyAtom::variables);
        for variable in &(&shared.collect::<Registers>() - &taken) - given {
            if core.atoms.iter().flat_map(BodyAtom::variables).all(|bound| bound != variable) {
                let Some(atom) = self.node_atom(body, variable) else { return Vec::new() };
                core.atoms.insert(0, atom);
            }
        }
        let fans = chosen.iter().map(|group| self.fan(body, group, &taken)).collect();
        *body = core;
        fans
    }

    /// The sets of arms that are alike, largest first.
    fn groups(&self, body: &Body<'m>, given: &Registers, gives: &Gives<'m>) -> Vec<Vec<Arm<'m>>> {
        let nodes = body.nodes(&self.program.schema);
        let facts = body.atoms.iter().filter(|atom| !matches!(self.role(atom), RecordRole::Node | RecordRole::Derived));
        let anchors =
            nodes.difference(given).map(|node| Anchor::Node(*node)).chain(facts.map(|it| Anchor::Cell(it.cell)));
        let read = gives.variables();
        let mut groups: Vec<(String, Vec<Arm>)> = Vec::new();
        for arm in anchors.map(|anchor| arm_at(anchor, body, given)) {
            let is_counted =
                |atom: &BodyAtom| self.role(atom) == RecordRole::CountedToken && atom.cell != arm.anchor.register();
            // A test that can fail with an error must not be tried where the whole does not match.
            if arm.private.intersection(&nodes).all(|node| *node == arm.anchor.register())
                && arm.private.is_disjoint(&read)
                && arm.body.tests.iter().all(Test::is_plain)
                && !arm.body.atoms.iter().any(is_counted)
            {
                let key = Renaming::identity(self.program.model).body(&arm.body, None, |it| arm.private.contains(it));
                match groups.iter_mut().find(|(known, _)| *known == key) {
                    Some((_, group)) => group.push(arm),
                    None => groups.push((key, vec![arm])),
                }
            }
        }
        let mut groups: Vec<_> =
            groups.into_iter().map(|(_, group)| group).filter(|it| it.len() >= LEAST_ARMS).collect();
        groups.cold_sort_by_key(|group| std::cmp::Reverse(group.len()));
        groups
    }

    /// Whether one such arm must be listed, since it joins several variables, or binds one that is no node.
    fn must_stay(&self, arm: &Arm, given: &Registers) -> bool {
        let variables: Registers = arm.body.atoms.iter().flat_map(BodyAtom::variables).collect();
        let shared = &(&variables - &arm.private) - given;
        shared.len() > 1 || !shared.is_subset(&arm.body.nodes(&self.program.schema))
    }

    /// Whether different anchors are all that the arms ask of each other, and those of a group ask the same of the rest.
    fn are_independent(&self, body: &Body, groups: &[Vec<Arm>]) -> bool {
        let distinct = Pairs::of(&body.distinct);
        let apart = Pairs::of(&body.apart);
        // The edges of a node are none of those whose ends are other nodes.
        let avoids = |arm: &Arm, theirs: &BodyAtom| {
            let is_other = |end: &AtomColumn| match end {
                AtomColumn::Variable(it) => self.differ(&distinct, [*it, arm.anchor.register()]),
                _ => false,
            };
            matches!(arm.anchor, Anchor::Node(_))
                && matches!(self.role(theirs), RecordRole::Edge { .. })
                && theirs.columns[..2].iter().all(is_other)
        };
        let are_compatible = |a: &Arm, b: &Arm| {
            let stay_apart = |ours: &BodyAtom, theirs: &BodyAtom| {
                !apart.contains([ours.cell, theirs.cell]) || avoids(a, theirs) || avoids(b, ours)
            };
            match (a.anchor, b.anchor) {
                _ if a.overlaps(b) => false,
                (Anchor::Cell(_), Anchor::Cell(_)) => true,
                (Anchor::Node(ours), Anchor::Node(theirs)) if !self.differ(&distinct, [ours, theirs]) => false,
                _ => a.body.atoms.iter().all(|ours| b.body.atoms.iter().all(|theirs| stay_apart(ours, theirs))),
            }
        };
        let arms: Vec<&Arm> = groups.iter().flatten().collect();
        let anchors: Registers = arms.iter().map(|arm| arm.anchor.register()).collect();
        let shunned = |arm: &Arm| &partners(&body.distinct, arm.anchor.register()) - &anchors;
        groups.iter().fold(1, |entries: usize, group| entries.saturating_mul(group.len() + 1)) <= TABLE_ENTRIES
            && groups.iter().all(|group| group.iter().all(|arm| shunned(arm) == shunned(&group[0])))
            && (0..arms.len()).all(|at| arms[..at].iter().all(|earlier| are_compatible(earlier, arms[at])))
    }

    /// An atom that only says that a variable is a node.
    fn node_atom(&mut self, body: &Body, variable: Register) -> Option<BodyAtom> {
        let schema = &self.program.schema;
        let (_, kind) = body.atoms.iter().flat_map(|atom| atom.nodes(schema)).find(|(node, _)| *node == variable)?;
        let mut columns = vec![AtomColumn::Any; schema[kind].arity as usize];
        columns[0] = AtomColumn::Variable(variable);
        Some(BodyAtom { kind, columns, both_ways: false, cell: self.register() })
    }

    /// `taken` has the cells and the private variables of all arms.
    fn fan(&mut self, whole: &Body<'m>, group: &[Arm<'m>], taken: &Registers) -> Fan<'m> {
        let first = &group[0];
        let anchor = first.anchor.register();
        let outside = |pairs, register| (&partners(pairs, register) - taken).into_iter().map(move |it| [register, it]);
        let mut body = first.body.clone();
        let mut rivals = Vec::new();
        body.distinct.extend(outside(&whole.distinct, anchor));
        match self.role(&body.atoms[0]) {
            RecordRole::CountedToken => rivals.extend(outside(&whole.apart, anchor).map(|[_, rival]| rival)),
            _ => body.apart.extend(first.cells().flat_map(|cell| outside(&whole.apart, cell))),
        }
        let free =
            &body.variables().into_iter().chain(body.apart.iter().flatten().copied()).collect::<Registers>() - taken;
        let steps = Planner::new(&mut self.program.schema, &body, free.clone()).find(&body.atoms, &[]);
        let local = Subquery { body, term: None, steps, is_bare: false, any_edge: None, free };
        let cells = group.iter().map(|arm| arm.cells().collect()).collect();
        Fan { arm: Nested::Local(Arc::new(local)), anchor: first.anchor, cells, rivals }
    }
}

fn arm_at<'m>(anchor: Anchor, whole: &Body<'m>, given: &Registers) -> Arm<'m> {
    let is_own = |atom: &&BodyAtom| atom.variables().chain([atom.cell]).any(|register| register == anchor.register());
    let atoms: Vec<BodyAtom> = whole.atoms.iter().filter(is_own).cloned().collect();
    let elsewhere: Registers = whole.atoms.iter().filter(|atom| !is_own(atom)).flat_map(BodyAtom::variables).collect();
    let private = &(&atoms.iter().flat_map(BodyAtom::variables).collect::<Registers>() - &elsewhere) - given;
    let tests: Vec<usize> =
        (0..whole.tests.len()).filter(|&place| !whole.tests[place].variables().is_disjoint(&private)).collect();
    let cells: Registers = atoms.iter().map(|atom| atom.cell).collect();
    let body = Body {
        atoms,
        apart: whole.apart.iter().filter(|pair| pair.iter().all(|cell| cells.contains(cell))).copied().collect(),
        tests: tests.iter().map(|&place| whole.tests[place].clone()).collect(),
        ..Body::default()
    };
    Arm { anchor, body, tests, private }
}
