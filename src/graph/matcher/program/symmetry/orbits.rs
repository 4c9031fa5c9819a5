//! Breaking the symmetries of a pattern by an order on its matches, as in Grochow and Kellis, "Network motif discovery
//! using subgraph enumeration and symmetry-breaking" (2007).
//!
//! Each anchor in turn gets an orbit under the symmetries that keep the earlier orbits. Only exchanges are looked for,
//! and greedily. One that is missed costs time, but no match.

use smallvec::SmallVec;

use super::key::Renaming;
use super::{Anchor, Fan, Image, Orbit, Pairs, Swap};
use crate::graph::matcher::program::body::{AtomColumn, Body, BodyAtom, Register, Registers};
use crate::graph::matcher::program::{Gives, PatternCompiler};
use crate::graph::matcher::schema::RecordRole;

/// Matches with fewer symmetries are quicker to list.
const LEAST_SYMMETRIES: f64 = 24.0;
/// Pairs of atoms that are compared before a pattern is left as it is.
const COMPARISONS: usize = 20_000_000;

/// A symmetry that is its own inverse, as far as it has been decided.
#[derive(Clone)]
struct Involution<'m> {
    renaming: Renaming<'m>,
    swaps: Vec<[Register; 2]>,
    /// The cells of the edges that are turned round.
    turned: Registers,
}

type Links = SmallVec<[[Register; 2]; 4]>;

impl Involution<'_> {
    fn link(&mut self, [a, b]: [Register; 2]) {
        self.renaming.images.extend([(a, b), (b, a)]);
        self.swaps.push([a, b]);
    }

    fn is_decided(&self, register: Register) -> bool {
        self.renaming.images.contains_key(&register)
    }

    fn moves(&self, register: Register) -> bool {
        self.renaming.of(register) != register
    }

    /// The further pairs of variables that it takes to exchange two atoms, with the ends of one `turn`ed if that is 1.
    fn links(&self, [a, b]: [&BodyAtom; 2], turn: usize) -> Option<Links> {
        if a.kind != b.kind || a.both_ways != b.both_ways || self.is_decided(b.cell) {
            return None;
        }
        let mut links = Links::new();
        for (position, ours) in a.columns.iter().enumerate() {
            match (*ours, b.columns[if position < 2 { position ^ turn } else { position }]) {
                (AtomColumn::Variable(r), AtomColumn::Variable(s)) => {
                    let earlier = links.iter().find(|link| link.contains(&r) || link.contains(&s));
                    match earlier {
                        Some(link) => (*link == [r, s] || *link == [s, r]).then_some(())?,
                        None if self.is_decided(r) || self.is_decided(s) => {
                            (self.is_decided(r) && self.renaming.of(r) == s).then_some(())?
                        }
                        None => links.push([r, s]),
                    }
                }
                (ours, theirs) => (ours == theirs).then_some(())?,
            }
        }
        Some(links)
    }

    /// Exchanges an atom for the one of the `others` that moves the fewest further variables.
    fn pair(&mut self, atom: &BodyAtom, others: &[BodyAtom]) -> Option<()> {
        let ways = others.iter().flat_map(|other| (0..=usize::from(atom.both_ways)).map(move |turn| (other, turn)));
        let fitting = ways.filter_map(|(other, turn)| Some((self.links([atom, other], turn)?, other, turn)));
        let (links, other, turn) = fitting.min_by_key(|(links, ..)| links.iter().filter(|[a, b]| a != b).count())?;
        links.into_iter().chain([[atom.cell, other.cell]]).for_each(|link| self.link(link));
        self.turned.extend((turn == 1).then_some(atom.cell));
        Some(())
    }

    fn keeps(&self, first: Anchor, others: impl Iterator<Item = Anchor>) -> bool {
        let members: Registers = others.chain([first]).map(Anchor::register).collect();
        members.iter().all(|member| members.contains(&self.renaming.of(*member)))
    }

    fn into_swaps(self) -> Vec<Swap> {
        let swaps =
            self.swaps.iter().map(|&registers| Swap { registers, turn: self.turned.contains(&registers[0]).into() });
        swaps.filter(|swap| swap.registers[0] != swap.registers[1] || swap.turn == 1).collect()
    }
}

struct OrbitSearch<'a, 'm> {
    compiler: &'a PatternCompiler<'m>,
    body: &'a Body<'m>,
    fans: &'a [Fan<'m>],
    gives: &'a Gives<'m>,
    distinct: Pairs,
    apart: Pairs,
    /// It keeps the parameters, and the anchors that have had their turn, in place.
    settled: Involution<'m>,
    orbits: Vec<Orbit>,
    comparisons: usize,
}

impl<'m> PatternCompiler<'m> {
    pub(super) fn orbits(&self, body: &Body<'m>, fans: &[Fan<'m>], given: &Registers, gives: &Gives<'m>) -> Vec<Orbit> {
        let mut renaming = Renaming::identity(self.program.model);
        renaming.images.extend(given.iter().map(|&register| (register, register)));
        let mut search = OrbitSearch {
            compiler: self,
            body,
            fans,
            gives,
            distinct: Pairs::of(&body.distinct),
            apart: Pairs::of(&body.apart),
            settled: Involution { renaming, swaps: Vec::new(), turned: Registers::new() },
            orbits: Vec::new(),
            comparisons: 0,
        };
        let bound: Registers = body.atoms.iter().flat_map(BodyAtom::variables).collect();
        let nodes = &(&body.nodes(&self.program.schema) & &bound) - given;
        let cells = |wanted: fn(RecordRole) -> bool| {
            body.atoms.iter().filter(move |atom| wanted(self.role(atom))).map(|atom| Anchor::Cell(atom.cell))
        };
        let listed = cells(|role| matches!(role, RecordRole::Edge { .. } | RecordRole::ListedToken));
        let counted = cells(|role| role == RecordRole::CountedToken);
        let anchors: Vec<Anchor> = nodes.into_iter().map(Anchor::Node).chain(listed).chain(counted).collect();
        for (place, &first) in anchors.iter().enumerate() {
            search.add_orbit(first, &anchors[place + 1..]);
            if search.comparisons > COMPARISONS {
                return Vec::new();
            }
        }
        let symmetries: f64 = search.orbits.iter().map(|orbit| 1.0 + orbit.others.len() as f64).product();
        if symmetries < LEAST_SYMMETRIES { Vec::new() } else { search.orbits }
    }
}

impl<'m> OrbitSearch<'_, 'm> {
    fn add_orbit(&mut self, first: Anchor, later: &[Anchor]) {
        let mut found: Vec<_> = later.iter().filter_map(|&other| Some((other, self.exchange(first, other)?))).collect();
        while let Some(stray) = found.iter().position(|(_, it)| !it.keeps(first, found.iter().map(|(other, _)| *other)))
        {
            found.remove(stray);
        }
        if !found.is_empty() {
            let others = found.into_iter().map(|(anchor, exchange)| Image { anchor, swaps: exchange.into_swaps() });
            self.orbits.push(Orbit { first, others: others.collect() });
        }
        if let Anchor::Node(node) = first {
            self.settled.renaming.images.insert(node, node);
        }
    }

    fn exchange(&mut self, first: Anchor, other: Anchor) -> Option<Involution<'m>> {
        let atoms = &self.body.atoms;
        let pair = [first.register(), other.register()];
        let mut exchange = self.settled.clone();
        let mut is_counted = false;
        match (first, other) {
            (Anchor::Node(_), Anchor::Node(_)) if self.compiler.differ(&self.distinct, pair) => exchange.link(pair),
            (Anchor::Cell(_), Anchor::Cell(_)) if self.apart.contains(pair) => {
                let [ours, theirs] = pair.map(|cell| atoms.iter().find(|atom| atom.cell == cell));
                is_counted = self.compiler.role(ours?) == RecordRole::CountedToken;
                exchange.pair(ours?, std::slice::from_ref(theirs?))?;
            }
            _ => return None,
        }
        while let Some(atom) =
            atoms.iter().find(|atom| !exchange.is_decided(atom.cell) && atom.variables().any(|it| exchange.moves(it)))
        {
            // Counted tokens can tie. A row stands for a whole number of matches only if they can be put in any order.
            (!is_counted).then_some(())?;
            self.comparisons += atoms.len();
            exchange.pair(atom, atoms)?;
        }
        self.is_symmetry(&exchange).then_some(exchange)
    }

    /// Of an exchange that takes the atoms to each other.
    fn is_symmetry(&self, exchange: &Involution) -> bool {
        let keeps_pairs = |list: &[[Register; 2]], set: &Pairs| {
            list.iter().all(|pair| set.contains(pair.map(|register| exchange.renaming.of(register))))
        };
        let keeps_orbit = |orbit: &Orbit| {
            !exchange.moves(orbit.first.register())
                && exchange.keeps(orbit.first, orbit.others.iter().map(|it| it.anchor))
        };
        let text = |renaming: &Renaming| renaming.conditions(&self.body.tests, self.fans) + &renaming.gives(self.gives);
        self.orbits.iter().all(keeps_orbit)
            && keeps_pairs(&self.body.distinct, &self.distinct)
            && keeps_pairs(&self.body.apart, &self.apart)
            && text(&exchange.renaming) == text(&self.settled.renaming)
    }
}
