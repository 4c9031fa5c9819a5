//! The smallest automaton: one state for each class up to renaming, with a register only for each name that matters.
//!
//! A name is *active* in a state if another name in its place makes a difference (Montanari and Pistore, 1995). Colours
//! suggest which states and registers go together, and the game on pairs settles it.

use rustc_hash::FxHashMap;

use super::Colours;
use crate::bisim::pairs::PairGame;
use crate::bisim::{Equivalence, Options};
use crate::diagnostic::{Error, Result};
use crate::interner::Interner;
use crate::limits;
use crate::lts::nominal::{Automaton, Configuration, DraftEdge, Edge, Mention, Names};
use crate::lts::{LabelId, ObservationId, StateId};
use crate::monitor::Monitor;

pub struct Quotient {
    pub automaton: Automaton,
    /// For each new state an old one. Its names are the new state's registers, or beyond those if they do not matter.
    pub representatives: Vec<Configuration>,
}

/// The names that do not matter are numbered from here on.
const IDLE: u32 = 1 << 30;

struct Class {
    /// The active names of each are 0, 1 and so on, and mean the same in all.
    members: Vec<Configuration>,
    sorts: Names,
}

struct Classes<'a> {
    automaton: &'a Automaton,
    colours: &'a Colours,
    game: PairGame<'a>,
    options: Options,
    all: Vec<Class>,
    /// For each state its class, and its place among the members.
    places: Vec<(usize, usize)>,
    /// By the colours of a state and of its active names.
    alike: FxHashMap<Vec<StateId>, Vec<usize>>,
}

pub fn minimise(automaton: &Automaton, options: &Options, max_pairs: usize, monitor: &dyn Monitor) -> Result<Quotient> {
    let colours = &Colours::of(automaton, options, monitor)?;
    let mut game = PairGame::new(automaton, *options, max_pairs, monitor);
    game.colours = Some(colours);
    let mut classes = Classes {
        automaton,
        colours,
        game,
        options: *options,
        all: Vec::new(),
        places: Vec::new(),
        alike: FxHashMap::default(),
    };
    automaton.states().try_for_each(|state| monitor.check().and_then(|()| classes.add(state)))?;
    classes.quotient()
}

impl Classes<'_> {
    /// With their colours, and in the order of those.
    fn active_registers(&mut self, state: StateId) -> Result<Vec<(StateId, usize)>> {
        let own = self.automaton.numbered(state);
        let mut active = Vec::new();
        for (register, &sort) in self.automaton.sorts(state).iter().enumerate() {
            let mut other = own.clone();
            other.names[register] = IDLE;
            if !self.game.decide(&own, &other)? {
                active.push((self.colours.of_name(state, sort, Some(register)), register));
            }
        }
        active.sort_by_key(|&(colour, register)| (colour, self.automaton.sorts(state)[register]));
        Ok(active)
    }

    fn add(&mut self, state: StateId) -> Result<()> {
        let mut active = self.active_registers(state)?;
        let sorts = self.automaton.sorts(state);
        let own_sorts: Names = active.iter().map(|&(_, register)| sorts[register]).collect();
        let key: Vec<StateId> =
            self.colours.of_state(state).iter().copied().chain(active.iter().map(|it| it.0)).collect();
        let arranged = |active: &[(StateId, usize)], idle: u32| {
            let mut names: Names = (idle..).take(sorts.len()).collect();
            (0..).zip(active).for_each(|(name, &(_, register))| names[register] = name);
            Configuration { state, names }
        };
        for class in
            self.alike.get(&key).cloned().unwrap_or_default().into_iter().filter(|&it| self.all[it].sorts == own_sorts)
        {
            for tried in 0.. {
                if tried > limits::PAIRINGS {
                    return Err(Error::limit(format!(
                        "the names of two states can be paired in more than {} ways",
                        limits::PAIRINGS
                    )));
                } else if self.game.decide(&arranged(&active, 2 * IDLE), &self.all[class].members[0])? {
                    self.places.push((class, self.all[class].members.len()));
                    self.all[class].members.push(arranged(&active, IDLE));
                    return Ok(());
                } else if !active.chunk_by_mut(|a, b| (a.0, sorts[a.1]) == (b.0, sorts[b.1])).any(next_permutation) {
                    break;
                }
            }
        }
        self.alike.entry(key).or_default().push(self.all.len());
        self.places.push((self.all.len(), 0));
        self.all.push(Class { members: vec![arranged(&active, IDLE)], sorts: own_sorts });
        Ok(())
    }

    /// The class of a configuration, with the names in that class's registers.
    fn image(&self, Configuration { state, names }: &Configuration) -> (usize, Names) {
        let (class, place) = self.places[state.index()];
        let mut image = Names::from_elem(0, self.all[class].sorts.len());
        for (&register, &name) in self.all[class].members[place].names.iter().zip(names).filter(|it| *it.0 < IDLE) {
            image[register as usize] = name;
        }
        (class, image)
    }

    fn quotient(mut self) -> Result<Quotient> {
        let source = self.automaton;
        let mut labels = source.labels.clone();
        let mut automaton = Automaton::default();
        // A class, and whether this is the state in front of it that the congruence needs.
        let mut found = Interner::<(usize, bool)>::default();
        for &(state, probability) in &source.initial {
            let class = self.places[state.index()].0;
            let stutters =
                self.options.relation == Equivalence::Congruence && self.game.stutters(&Configuration::plain(state))?;
            let number = StateId::new(found.insert_full((class, stutters && !self.is_timelock(class)?)).0);
            match automaton.initial.iter_mut().find(|known| known.0 == number) {
                Some(known) => known.1 += probability,
                None => automaton.initial.push((number, probability)),
            }
        }
        let mut representatives: Vec<Configuration> = Vec::new();
        while let Some(&(class, is_root)) = found.get_index(representatives.len()) {
            let mut edges = if is_root { Vec::new() } else { self.edges(class)? };
            edges.extend((is_root || self.is_timelock(class)?).then(|| {
                let outcomes = [(StateId::new(class), (0..self.all[class].sorts.len() as u32).collect(), 1.0)].into();
                DraftEdge { label: LabelId::TAU, mention: Mention::default(), outcomes }
            }));
            for (state, ..) in edges.iter_mut().flat_map(|edge| &mut edge.outcomes) {
                *state = StateId::new(found.insert_full((state.index(), false)).0);
            }
            automaton.push_state(&self.all[class].sorts, edges, &mut labels)?;
            representatives.push(self.representative(class).clone());
        }
        automaton.labels = labels;
        if self.options.observe {
            automaton.observations =
                source.observations.select(&representatives.iter().map(|it| it.state).collect::<Vec<_>>());
            let roots = automaton.observations.of_state.iter_mut().zip(&found).filter(|(_, (_, is_root))| *is_root);
            roots.for_each(|(observed, _)| *observed = ObservationId::NONE);
        }
        Ok(Quotient { automaton, representatives })
    }

    fn is_stable(&self, member: &Configuration) -> bool {
        self.automaton.edges_with(member.state, LabelId::TAU).is_empty()
    }

    /// A stable member, if there is one.
    fn representative(&self, class: usize) -> &Configuration {
        let members = &self.all[class].members;
        members.iter().find(|member| self.is_stable(member)).unwrap_or(&members[0])
    }

    /// Whether a class is never left by a `tau`, never lets time pass, and the relation can tell that.
    fn is_timelock(&mut self, class: usize) -> Result<bool> {
        let Options { relation, timelock, observe } = self.options;
        let is_seen = timelock || (observe && !self.automaton.observations.names.is_empty());
        Ok(is_seen
            && relation != Equivalence::Strong
            && !self.is_stable(self.representative(class))
            && self.edges(class)?.iter().all(|edge| edge.label != LabelId::TAU))
    }

    /// Those of all members but the inert ones, with classes for their targets. The rates are those of one.
    fn edges(&mut self, class: usize) -> Result<Vec<DraftEdge>> {
        let automaton = self.automaton;
        let representative = self.representative(class).clone();
        let abstracts = self.options.relation != Equivalence::Strong;
        let members = if abstracts { self.all[class].members.clone() } else { vec![representative.clone()] };
        let mut edges = Vec::new();
        let mut symmetries = Interner::<Names>::default();
        for member in &members {
            for edge in automaton.edges(member.state) {
                if abstracts && self.is_inert(member, edge)? {
                    let targets = automaton.outcomes(edge).iter().map(|it| automaton.after(it, &member.names));
                    symmetries.extend(targets.map(|target| self.image(&target).1));
                } else if automaton.labels[edge.label].timing.is_immediate() || *member == representative {
                    edges.extend(self.edge(class, member, edge));
                }
            }
        }
        symmetries.retain(|names| !names.is_sorted());
        self.close_under(&symmetries, edges)
    }

    /// An inert step can permute the names of a class, which then has each action with its names permuted too.
    fn close_under(&self, symmetries: &Interner<Names>, mut edges: Vec<DraftEdge>) -> Result<Vec<DraftEdge>> {
        let key = |edge: &DraftEdge| {
            let outcomes: Vec<_> =
                edge.outcomes.iter().map(|(state, names, p)| (*state, names.clone(), p.to_bits())).collect();
            (edge.label, edge.mention.clone(), outcomes)
        };
        let mut seen: Interner<_> = edges.iter().filter(|_| !symmetries.is_empty()).map(key).collect();
        let most = edges.len() + limits::PAIRINGS;
        for next in 0..most {
            if next == edges.len() {
                return Ok(edges);
            }
            for symmetry in symmetries
                .iter()
                .filter(|_| self.automaton.labels[edges[next].label].timing.is_immediate())
                .collect::<Vec<_>>()
            {
                let moved = |name: &u32| symmetry.get(*name as usize).copied().unwrap_or(*name);
                let DraftEdge { label, mention, outcomes } = &edges[next];
                let image = DraftEdge {
                    label: *label,
                    mention: Mention { slots: mention.slots.iter().map(moved).collect(), ..mention.clone() },
                    outcomes: outcomes
                        .iter()
                        .map(|(state, names, p)| (*state, names.iter().map(moved).collect(), *p))
                        .collect(),
                };
                edges.extend(seen.insert(key(&image)).then_some(image));
            }
        }
        Err(Error::limit(format!(
            "silent steps can permute the names of one state in more than {} ways",
            limits::PAIRINGS
        )))
    }

    fn is_inert(&mut self, member: &Configuration, edge: &Edge) -> Result<bool> {
        let mut stays = edge.label == LabelId::TAU;
        for outcome in self.automaton.outcomes(edge) {
            stays = stays && self.game.decide(member, &self.automaton.after(outcome, &member.names))?;
        }
        Ok(stays)
    }

    /// There is none for the input of a name that does not matter, which is like that of a new one.
    fn edge(&self, class: usize, member: &Configuration, edge: &Edge) -> Option<DraftEdge> {
        let automaton = self.automaton;
        let mention = automaton.mention(edge);
        let new = (self.all[class].sorts.len() as u32..).take(mention.new.len());
        let names: Names = member.names.iter().copied().chain(new).collect();
        let slots = automaton.mentioned(edge, &names);
        let outcome = |it: &crate::lts::nominal::Outcome| {
            let (class, registers) = self.image(&automaton.after(it, &names));
            (StateId::new(class), registers, it.probability)
        };
        let outcomes =
            slots.iter().all(|&name| name < IDLE).then(|| automaton.outcomes(edge).iter().map(outcome).collect())?;
        Some(DraftEdge { label: edge.label, mention: Mention { slots: slots[..].into(), ..mention.clone() }, outcomes })
    }
}

/// Moves on to the next order of the registers, and tells whether there was one. After the last comes the first.
fn next_permutation(run: &mut [(StateId, usize)]) -> bool {
    let Some(turning) = run.windows(2).rposition(|pair| pair[0] < pair[1]) else {
        run.reverse();
        return false;
    };
    let larger = run.iter().rposition(|it| *it > run[turning]).unwrap_or(turning);
    run.swap(turning, larger);
    run[turning + 1..].reverse();
    true
}
