//! From LTL to a generalised Büchi automaton with its acceptance on the edges (Couvreur, "On-the-fly verification of
//! linear temporal logic", 1999).
//!
//! A state is a set of obligations, which the rest of the path must meet. An edge reads the present state and step, as
//! in Wolper's definition, and says which `until`s it puts off. A run is accepted if it puts none off for ever. Edges
//! are worked out for one letter at a time, so the letters that a system does not have cost nothing.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::diagnostic::{Error, Result};
use crate::formula::{Event, Formula, FormulaId, Formulas};
use crate::interner::Interner;
use crate::limits;

/// A bit for each atom, or for each `until`.
pub type Bits = u128;

/// What a formula takes as given at each position of a path.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Atom {
    State(FormulaId),
    Step(Event),
}

/// The atoms that may be taken as true at a position, and those that may be taken as false.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Letter {
    pub holding: Bits,
    pub failing: Bits,
}

#[derive(Clone, Copy)]
pub struct BuchiEdge {
    pub target: u32,
    pub postponed: Bits,
}

/// A formula in negation normal form. Its parts are numbers in [`Tableau::nodes`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Ltl {
    Constant(bool),
    Literal(usize, bool),
    And(u32, u32),
    Or(u32, u32),
    Next(u32),
    Until(u32, u32),
    Release(u32, u32),
}

const FALSE: u32 = 0;
const TRUE: u32 = 1;

/// Sorted.
type Obligations = SmallVec<[u32; 8]>;

/// One way to meet some obligations.
#[derive(Clone, Default)]
struct Cover {
    next: Obligations,
    postponed: Bits,
}

#[derive(Clone)]
pub struct Tableau {
    pub atoms: Interner<Atom>,
    pub start: u32,
    root: u32,
    nodes: Interner<Ltl>,
    untils: Interner<u32>,
    states: Interner<Obligations>,
    work: usize,
}

impl Tableau {
    /// The state with no obligation, which accepts every path.
    pub const FULFILLED: u32 = 0;

    /// For the paths on which `root` has the `wanted` truth. Its largest state formulas become atoms.
    pub fn new(formulas: &Formulas, is_state: &[bool], root: FormulaId, wanted: bool) -> Result<Self> {
        let mut tableau = Self {
            atoms: Interner::default(),
            start: 0,
            root: 0,
            nodes: [Ltl::Constant(false), Ltl::Constant(true)].into_iter().collect(),
            untils: Interner::default(),
            states: [Obligations::new()].into_iter().collect(),
            work: 0,
        };
        tableau.root = tableau.normal_form(formulas, is_state, (root, wanted), &mut FxHashMap::default());
        if tableau.atoms.len().max(tableau.untils.len()) > limits::FORMULA_PARTS {
            let most = limits::FORMULA_PARTS;
            return Err(Error::limit(format!("the formula has more than {most} conditions, or things to wait for")));
        }
        tableau.start = tableau.state(tableau.conjuncts(tableau.root))?;
        Ok(tableau)
    }

    pub fn state_count(&self) -> usize {
        self.states.len()
    }

    pub fn until_count(&self) -> usize {
        self.untils.len()
    }

    /// If all that the automaton waits for is a state in which a formula has some truth: that formula and truth.
    pub fn awaited_condition(&self) -> Option<(FormulaId, bool)> {
        let Ltl::Until(TRUE, goal) = self.nodes[self.root as usize] else { return None };
        let Ltl::Literal(atom, value) = self.nodes[goal as usize] else { return None };
        if let Atom::State(formula) = self.atoms[atom] { Some((formula, value)) } else { None }
    }

    fn normal_form(
        &mut self,
        formulas: &Formulas,
        is_state: &[bool],
        (id, wanted): (FormulaId, bool),
        done: &mut FxHashMap<(FormulaId, bool), u32>,
    ) -> u32 {
        if let Some(&known) = done.get(&(id, wanted)) {
            return known;
        }
        let mut part = |id, wanted| limits::deeper(|| self.normal_form(formulas, is_state, (id, wanted), done));
        let node = match formulas[id] {
            Formula::Constant(truth) => Ltl::Constant(truth == wanted),
            Formula::Not(inner) => return part(inner, !wanted),
            Formula::And([a, b]) | Formula::Or([a, b]) if !is_state[id.index()] => {
                let is_conjunction = matches!(formulas[id], Formula::And(_)) == wanted;
                (if is_conjunction { Ltl::And } else { Ltl::Or })(part(a, wanted), part(b, wanted))
            }
            Formula::Next(inner) => Ltl::Next(part(inner, wanted)),
            Formula::Until([a, b]) => {
                (if wanted { Ltl::Until } else { Ltl::Release })(part(a, wanted), part(b, wanted))
            }
            Formula::Does(event) => Ltl::Literal(self.atoms.insert_full(Atom::Step(event)).0, wanted),
            _ => Ltl::Literal(self.atoms.insert_full(Atom::State(id)).0, wanted),
        };
        let number = self.simplified(node);
        done.insert((id, wanted), number);
        number
    }

    fn simplified(&mut self, node: Ltl) -> u32 {
        use Ltl::*;
        match node {
            And(FALSE, _) | And(_, FALSE) => return FALSE,
            Or(TRUE, _) | Or(_, TRUE) => return TRUE,
            And(TRUE, only) | And(only, TRUE) | Or(FALSE, only) | Or(only, FALSE) => return only,
            Next(only @ (TRUE | FALSE)) | Until(_, only @ (TRUE | FALSE)) | Release(_, only @ (TRUE | FALSE)) => {
                return only;
            }
            // So an assumption of strong fairness doubles the states, where it would treble them.
            Or(a, b) => {
                if let (Some(a), Some(b)) = (self.recurring(a), self.recurring(b)) {
                    let either = self.nodes.insert_full(Or(a, b)).0 as u32;
                    let some_day = self.simplified(Until(TRUE, either));
                    return self.simplified(Release(FALSE, some_day));
                }
            }
            Until(a, b) if matches!(self.nodes[b as usize], Until(inner, _) if inner == a) => return b,
            Release(a, b) if matches!(self.nodes[b as usize], Release(inner, _) if inner == a) => return b,
            _ => {}
        }
        let number = self.nodes.insert_full(node).0 as u32;
        self.untils.extend(matches!(node, Until(..)).then_some(number));
        number
    }

    /// The `F`, if this says that `F` holds again and again. `eventually(always(G))` says so of `always(G)`.
    fn recurring(&self, node: u32) -> Option<u32> {
        let inner = |node: u32| self.nodes[node as usize];
        match inner(node) {
            Ltl::Release(FALSE, some_day) => {
                if let Ltl::Until(TRUE, goal) = inner(some_day) {
                    Some(goal)
                } else {
                    None
                }
            }
            Ltl::Until(TRUE, goal) => matches!(inner(goal), Ltl::Release(FALSE, _)).then_some(goal),
            _ => None,
        }
    }

    fn conjuncts(&self, node: u32) -> Obligations {
        let mut open = std::collections::BTreeSet::from([node]);
        let mut found = Obligations::new();
        while let Some(node) = open.pop_last() {
            match self.nodes[node as usize] {
                Ltl::And(a, b) => open.extend([a, b]),
                Ltl::Constant(true) => {}
                _ => found.push(node),
            }
        }
        found.reverse();
        found
    }

    /// `always(F)` brings `F` with it at each step, so the two together are the same state as the first alone.
    fn state(&mut self, mut obligations: Obligations) -> Result<u32> {
        for node in obligations.clone() {
            if let Ltl::Release(_, kept) = self.nodes[node as usize] {
                let implied = self.conjuncts(kept);
                self.spend(implied.len() + obligations.len())?;
                obligations.retain(|it| implied.binary_search(it).is_err());
            }
        }
        let state = self.states.insert_full(obligations).0;
        if state < limits::AUTOMATON_STATES { Ok(state as u32) } else { Err(too_large()) }
    }

    pub fn spend(&mut self, work: usize) -> Result<()> {
        self.work += work;
        if self.work <= limits::AUTOMATON_WORK { Ok(()) } else { Err(too_large()) }
    }

    /// An edge to [`Self::FULFILLED`] is the only one.
    pub fn edges(&mut self, state: u32, letter: Letter) -> Result<Vec<BuchiEdge>> {
        let mut done = FxHashMap::default();
        let mut covers = vec![Cover::default()];
        for node in self.states[state as usize].clone() {
            let own = self.covers(node, letter, &mut done)?;
            covers = self.both(&covers, &own)?;
        }
        let edge = |Cover { next, postponed }| Ok(BuchiEdge { target: self.state(next)?, postponed });
        covers.into_iter().map(edge).collect()
    }

    fn covers(&mut self, node: u32, letter: Letter, done: &mut FxHashMap<u32, Rc<[Cover]>>) -> Result<Rc<[Cover]>> {
        if let Some(known) = done.get(&node) {
            return Ok(known.clone());
        }
        self.spend(20)?;
        let mut part = |this: &mut Self, part| limits::deeper(|| this.covers(part, letter, done));
        let provided = |truth: bool| truth.then(Cover::default).into_iter().collect();
        let again = |postponed| [Cover { next: [node].into_iter().collect(), postponed }];
        let covers: Vec<Cover> = match self.nodes[node as usize] {
            Ltl::Constant(truth) => provided(truth),
            Ltl::Literal(atom, value) => provided(if value { letter.holding } else { letter.failing } >> atom & 1 == 1),
            Ltl::Next(inner) => vec![Cover { next: self.conjuncts(inner), postponed: 0 }],
            Ltl::And(a, b) => {
                let sides = [part(self, a)?, part(self, b)?];
                self.both(&sides[0], &sides[1])?
            }
            Ltl::Or(a, b) => {
                let sides = [part(self, a)?, part(self, b)?];
                self.least(sides.concat())?
            }
            Ltl::Until(a, b) => {
                let bit = self.untils.get_index_of(&node).expect("each `until` has been given a bit");
                let sides = [part(self, a)?, part(self, b)?];
                let later = self.both(&sides[0], &again(1 << bit))?;
                self.least([&sides[1][..], &later].concat())?
            }
            Ltl::Release(a, b) => {
                let sides = [part(self, a)?, part(self, b)?];
                self.both(&[&sides[0][..], &again(0)].concat(), &sides[1])?
            }
        };
        Ok(done.entry(node).or_insert(covers.into()).clone())
    }

    fn both(&mut self, left: &[Cover], right: &[Cover]) -> Result<Vec<Cover>> {
        if left.len() * right.len() > limits::AUTOMATON_EDGES {
            return Err(too_large());
        }
        let mut covers = Vec::new();
        for (a, b) in left.iter().flat_map(|a| right.iter().map(move |b| (a, b))) {
            let mut next: Obligations = a.next.iter().chain(&b.next).copied().collect();
            next.sort_unstable();
            next.dedup();
            self.spend(10 + 2 * next.len())?;
            covers.push(Cover { next, postponed: a.postponed | b.postponed });
        }
        self.least(covers)
    }

    /// Leaves out each cover that asks for all that another one does.
    fn least(&mut self, mut covers: Vec<Cover>) -> Result<Vec<Cover>> {
        covers.sort_by_key(|cover| cover.next.len() + cover.postponed.count_ones() as usize);
        let mut kept = Vec::<(u64, Cover)>::new();
        for cover in covers {
            self.spend(kept.len())?;
            let signature = cover.next.iter().fold(0u64, |bits, node| bits | 1 << (node % 64));
            let asks_less = |(bits, other): &(u64, Cover)| {
                bits & !signature == 0
                    && other.postponed & !cover.postponed == 0
                    && other.next.iter().all(|node| cover.next.binary_search(node).is_ok())
            };
            if !kept.iter().any(asks_less) {
                kept.push((signature, cover));
            }
        }
        Ok(kept.into_iter().map(|(_, cover)| cover).collect())
    }
}

pub fn too_large() -> Error {
    Error::limit("the automaton of this formula is too large")
        .note("it can double with each temporal operator: assert the parts of an `and` one by one, or assume less")
}
