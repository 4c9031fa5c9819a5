//! Search plans: the order in which to match atoms, and where to look for each.

use super::body::{AtomColumn, Body, BodyAtom, Formula, Register, Registers, Test};
use crate::graph::matcher::schema::{IndexId, KindId, Port, RecordRole, Schema};

/// Matches one atom.
#[derive(Clone, Debug)]
pub struct JoinStep<'m> {
    pub kind: KindId,
    pub cell: Register,
    pub both_ways: bool,
    /// Whether its record will be a cell of the row that is looked for.
    pub is_own: bool,
    /// Arguments that are worked out before the search, so that they can be looked up.
    pub computed: Vec<(Register, Formula<'m>)>,
    pub access: AccessPath,
    /// Each with its column, and with the one that takes its place if the record is swapped.
    pub binds: Vec<([u32; 2], Register)>,
    pub checks: Vec<([u32; 2], Register)>,
    /// Registers that must differ in these bits: nodes in any, and cells in those of the record.
    pub differ: Vec<([Register; 2], u32)>,
    /// Registers of which the first must not be the greater, in these bits.
    pub ordered: Vec<([Register; 2], u32)>,
    /// Whether there is nothing to check, to differ or to be in order.
    pub always_fits: bool,
}

#[derive(Clone, Debug)]
pub enum AccessPath {
    /// The record is in the cell already.
    Given,
    Node(Register),
    /// The record is in the cell already, and counts only if it is the one edge in these lists of this node.
    GivenAlone(Register, Vec<Port>),
    /// The shorter list of edges, among those of the ends that are known.
    Ends([Option<Register>; 2], [Port; 2]),
    Index {
        index: IndexId,
        links: u32,
        key: Vec<Register>,
    },
}

impl JoinStep<'_> {
    pub fn index(&self) -> Option<IndexId> {
        if let AccessPath::Index { index, .. } = self.access { Some(index) } else { None }
    }

    /// The node and its lists of edges, if any edge in them will do.
    pub fn any_edge(&self) -> Option<(Register, Vec<Port>)> {
        let (node, end, ports) = match self.access {
            AccessPath::Ends([Some(node), None], ports) => (node, 0, ports),
            AccessPath::Ends([None, Some(node)], ports) => (node, 1, ports),
            _ => return None,
        };
        let lists = if self.both_ways { ports.to_vec() } else { vec![ports[end]] };
        (self.computed.is_empty() && self.always_fits).then_some((node, lists))
    }
}

/// An atom that a plan may use to get from what it knows to what it must find.
#[derive(Clone, Debug)]
pub struct Bridge {
    pub atom: BodyAtom,
    /// Whether it tabulates an expression: its last column is then a function of the others.
    pub is_table: bool,
}

/// Builds one plan, a step at a time.
pub struct Planner<'a, 'm> {
    schema: &'a mut Schema,
    /// The cells of the body's atoms.
    own: Registers,
    known: Registers,
    distinct: Vec<[Register; 2]>,
    apart: Vec<[Register; 2]>,
    ordered: Vec<([Register; 2], u32)>,
    computable: Vec<(Register, Formula<'m>)>,
    /// Whether constants alone are worth an index, as they are for a plan that runs often.
    index_constants: bool,
    pub steps: Vec<JoinStep<'m>>,
}

/// How much searching an atom is expected to take, least first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    OneRecord,
    BothEnds,
    Table,
    OneEnd,
    Keyed,
    Bridge,
    UsefulSeeds,
    Filtered,
    Everything,
    OtherSeeds,
}

impl<'a, 'm> Planner<'a, 'm> {
    pub fn new(schema: &'a mut Schema, body: &Body, known: Registers) -> Self {
        // Counted tokens share records, and are told apart by counting.
        let counted =
            |cell| body.atoms.iter().any(|a| a.cell == cell && schema[a.kind].role == RecordRole::CountedToken);
        // Two edges differ anyway if one has an end that differs from both ends of the other.
        let ends = |cell| {
            let edge =
                body.atoms.iter().find(|it| it.cell == cell && matches!(schema[it.kind].role, RecordRole::Edge { .. }));
            edge.map(|edge| [edge.columns[0], edge.columns[1]])
        };
        let differ = |pair: [AtomColumn; 2]| match pair {
            [AtomColumn::Variable(a), AtomColumn::Variable(b)] => {
                body.distinct.contains(&[a, b]) || body.distinct.contains(&[b, a])
            }
            _ => false,
        };
        let is_implied = |pair: &[Register; 2]| match pair.map(ends) {
            [Some(ours), Some(theirs)] => theirs.iter().any(|&end| ours.iter().all(|&other| differ([end, other]))),
            _ => false,
        };
        let apart = body.apart.iter().filter(|pair| !counted(pair[0]) && !is_implied(pair)).copied().collect();
        let distinct = body.distinct.clone();
        let own = body.atoms.iter().map(|atom| atom.cell).collect();
        Self {
            schema,
            own,
            known,
            distinct,
            apart,
            ordered: body.order(),
            computable: Vec::new(),
            index_constants: true,
            steps: Vec::new(),
        }
    }

    pub fn run_once(self) -> Self {
        Self { index_constants: false, ..self }
    }

    /// Lets the plan evaluate the arguments that are expressions, and fail if they do.
    pub fn computing(mut self, body: &Body<'m>) -> Self {
        for test in &body.tests {
            if let Test::Equal(register, formula) = test {
                self.computable.push((*register, formula.clone()));
            }
        }
        self
    }

    pub fn given<'b>(mut self, atoms: impl IntoIterator<Item = &'b BodyAtom>) -> Self {
        atoms.into_iter().for_each(|atom| self.push(atom, Vec::new(), AccessPath::Given));
        self
    }

    /// Adds a step for each of the atoms that has none yet, always taking the cheapest next.
    pub fn find(self, atoms: &[BodyAtom], bridges: &[Bridge]) -> Vec<JoinStep<'m>> {
        self.finding(atoms, bridges).steps
    }

    /// Adds a step for each unused bridge that is quick to check.
    pub fn filtered(mut self, bridges: &[Bridge]) -> Vec<JoinStep<'m>> {
        for Bridge { atom, .. } in bridges.iter().filter(|bridge| !bridge.is_table) {
            let is_decided = atom.variables().all(|register| self.known.contains(&register));
            if is_decided && !self.known.contains(&atom.cell) && self.cost(atom, &[]) <= Cost::BothEnds {
                let access = self.access(atom);
                self.push(atom, Vec::new(), access);
            }
        }
        self.steps
    }

    pub fn finding(mut self, atoms: &[BodyAtom], bridges: &[Bridge]) -> Self {
        loop {
            let open: Vec<&BodyAtom> = atoms.iter().filter(|atom| !self.known.contains(&atom.cell)).collect();
            if open.is_empty() {
                return self;
            }
            let required = open.iter().map(|&atom| ((self.cost(atom, &open), Cost::OneRecord), atom));
            let optional = bridges.iter().filter_map(|bridge| Some((self.bridge_cost(bridge)?, &bridge.atom)));
            if let Some((_, atom)) = required.chain(optional).min_by_key(|(cost, _)| *cost) {
                let computed: Vec<_> = atom.variables().filter_map(|r| self.computation(r)).cloned().collect();
                self.known.extend(computed.iter().map(|(register, _)| *register));
                let access = self.access(atom);
                self.push(atom, computed, access);
            }
        }
    }

    fn computation(&self, register: Register) -> Option<&(Register, Formula<'m>)> {
        let ready = |(target, formula): &&(Register, Formula)| *target == register && formula.follows_from(&self.known);
        self.computable.iter().find(ready).filter(|_| !self.known.contains(&register))
    }

    fn cost(&self, atom: &BodyAtom, open: &[&BodyAtom]) -> Cost {
        let is_keyed = |column: &AtomColumn| match column {
            AtomColumn::Variable(r) => self.known.contains(r) || self.computation(*r).is_some(),
            _ => false,
        };
        let is_constant = |column: &AtomColumn| matches!(column, AtomColumn::Constant(_));
        let keyed = |columns: usize| atom.columns.iter().take(columns).filter(|column| is_keyed(column)).count();
        let shared = |r| open.iter().any(|other| other.cell != atom.cell && other.variables().any(|o| o == r));
        match (self.schema[atom.kind].role, keyed(usize::MAX)) {
            (RecordRole::Node, _) if keyed(1) == 1 => Cost::OneRecord,
            (RecordRole::Edge { .. }, _) if keyed(2) == 2 => Cost::BothEnds,
            (RecordRole::Edge { .. }, _) if keyed(2) == 1 => Cost::OneEnd,
            (_, 1..) if atom.columns.iter().all(|column| is_keyed(column) || is_constant(column)) => Cost::BothEnds,
            (_, 1..) => Cost::Keyed,
            (RecordRole::Seed, _) if atom.variables().any(shared) => Cost::UsefulSeeds,
            (RecordRole::Seed, _) => Cost::OtherSeeds,
            _ if atom.columns.iter().any(is_constant) => Cost::Filtered,
            _ => Cost::Everything,
        }
    }

    fn bridge_cost(&self, Bridge { atom, is_table }: &Bridge) -> Option<(Cost, Cost)> {
        let known: Vec<bool> = atom.variables().map(|register| self.known.contains(&register)).collect();
        let (result, arguments) = known.split_last()?;
        match is_table {
            _ if !known.contains(&true) || !known.contains(&false) => None,
            true => (*result || !arguments.contains(&false)).then_some((Cost::Table, Cost::OneRecord)),
            false => Some((Cost::Bridge, self.cost(atom, &[]))),
        }
    }

    fn known_register(&self, column: &AtomColumn) -> Option<Register> {
        match *column {
            AtomColumn::Constant(register) => Some(register),
            AtomColumn::Variable(register) => self.known.get(&register).copied(),
            AtomColumn::Any => None,
        }
    }

    fn access(&mut self, atom: &BodyAtom) -> AccessPath {
        let known: Vec<Option<Register>> = atom.columns.iter().map(|column| self.known_register(column)).collect();
        let kind = &self.schema[atom.kind];
        match (kind.role, &known[..]) {
            (RecordRole::Node, [Some(node), ..]) => AccessPath::Node(*node),
            (RecordRole::Edge { .. }, &[from, to, ..]) if from.or(to).is_some() => {
                AccessPath::Ends([from, to], [kind.ends[0], kind.ends[1]])
            }
            _ => {
                let worth_it = self.index_constants
                    || atom.variables().any(|register| self.known.contains(&register))
                    || (kind.identity.is_some() && !known.contains(&None));
                let keyed = (0..).zip(known).filter_map(|(column, r)| Some((column, r.filter(|_| worth_it)?)));
                let (columns, key): (Vec<u32>, Vec<Register>) = keyed.unzip();
                let index = self.schema.index(atom.kind, &columns);
                AccessPath::Index { index, links: self.schema.indexes[index.index()].links, key }
            }
        }
    }

    fn push(&mut self, atom: &BodyAtom, computed: Vec<(Register, Formula<'m>)>, access: AccessPath) {
        let mut binds = Vec::new();
        let mut checks = Vec::new();
        for (position, column) in (0..).zip(&atom.columns) {
            let position = [position, if position < 2 { position ^ 1 } else { position }];
            match *column {
                AtomColumn::Any => {}
                AtomColumn::Variable(register) if self.known.insert(register) => binds.push((position, register)),
                AtomColumn::Variable(register) | AtomColumn::Constant(register) => checks.push((position, register)),
            }
        }
        // The columns that a record was found by need no check.
        match access {
            AccessPath::Node(_) | AccessPath::Ends([Some(_), None], _) => {
                checks.retain(|&(position, _)| position[0] != 0)
            }
            AccessPath::Ends([Some(_), Some(_)], _) => checks.retain(|&(position, _)| position[0] > 1),
            AccessPath::Ends([None, Some(_)], _) => checks.retain(|&(position, _)| position[0] != 1),
            _ => {}
        }
        self.known.insert(atom.cell);
        let decided = |pair: &mut [Register; 2]| pair.iter().all(|register| self.known.contains(register));
        let distinct = self.distinct.extract_if(.., decided).map(|pair| (pair, !0));
        let differ: Vec<_> = distinct.chain(self.apart.extract_if(.., decided).map(|pair| (pair, !1))).collect();
        let &BodyAtom { kind, cell, both_ways, .. } = atom;
        let is_own = self.own.contains(&atom.cell);
        let ordered: Vec<_> = self.ordered.extract_if(.., |(pair, _)| decided(pair)).collect();
        let always_fits = checks.is_empty() && differ.is_empty() && ordered.is_empty();
        self.steps.push(JoinStep {
            kind,
            cell,
            both_ways,
            is_own,
            computed,
            access,
            binds,
            checks,
            differ,
            ordered,
            always_fits,
        });
    }
}
