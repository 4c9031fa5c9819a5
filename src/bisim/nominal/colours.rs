//! What an observer sees who can tell one name from all the others, and no more.
//!
//! For that observer a state with a marked register is a state of a plain transition system, so a partition gives it a
//! class: its *colour*. Bisimilar configurations agree in the colour of every name, which rules most pairs out at once.

use crate::bisim::Options;
use crate::bisim::quotient::reduce;
use crate::diagnostic::{Error, Result};
use crate::interner::Interner;
use crate::lts::nominal::{Automaton, Configuration, Edge};
use crate::lts::{Builder, LabelId, StateId, Target, Transition};
use crate::monitor::Monitor;

pub struct Colours {
    /// For each state, where its colours begin: first one for each sort, of a name that it does not hold, and then one
    /// for each register.
    offsets: Vec<u32>,
    sorts: Interner<u32>,
    colours: Vec<StateId>,
}

impl Colours {
    pub fn of(automaton: &Automaton, options: &Options, monitor: &dyn Monitor) -> Result<Self> {
        let mut sorts: Interner<u32> = automaton.states().flat_map(|state| automaton.sorts(state)).copied().collect();
        // Each state needs at least one colour.
        sorts.extend(sorts.is_empty().then_some(u32::MAX));
        let mut origins = Vec::new();
        let mut offsets = Vec::new();
        for state in automaton.states() {
            offsets.push(origins.len() as u32);
            origins.extend(std::iter::repeat_n(state, sorts.len() + automaton.sorts(state).len()));
            if origins.len() > Target::MAX_STATES {
                return Err(Error::limit("the states have too many registers between them"));
            }
        }
        let mut this = Self { offsets, sorts, colours: Vec::new() };
        let mut builder = Builder::new(false);
        builder.labels = automaton.labels.clone();
        for state in automaton.states() {
            if state.0 % 1024 == 0 {
                monitor.check().and_then(|()| crate::memory::check())?;
            }
            this.add_states(automaton, state, &mut builder)?;
        }
        let lts = builder.finish(StateId(0).into(), automaton.observations.select(&origins));
        this.colours = reduce(&lts, options, monitor)?.class_of;
        Ok(this)
    }

    fn add_states(&self, automaton: &Automaton, state: StateId, builder: &mut Builder) -> Result<()> {
        let registers = automaton.sorts(state);
        let absent = self.sorts.iter().map(|&sort| (sort, None));
        for (sort, register) in absent.chain(registers.iter().copied().zip((0..).map(Some))) {
            let mut row = Vec::new();
            for edge in automaton.edges(state) {
                let mention = automaton.mention(edge);
                let arriving = (registers.len() as u32..).zip(&mention.new).filter(|(_, new)| new.sort == sort);
                let arriving = arriving.filter(|_| register.is_none() && mention.is_input).map(|(slot, _)| Some(slot));
                for slot in arriving.chain([register]) {
                    row.push(self.transition(automaton, edge, sort, slot, builder));
                }
            }
            builder.push_state(&mut row)?;
        }
        Ok(())
    }

    /// An edge as it is seen if the marked name, of this sort, is in this `slot`.
    fn transition(
        &self,
        automaton: &Automaton,
        edge: &Edge,
        sort: u32,
        slot: Option<u32>,
        builder: &mut Builder,
    ) -> Transition {
        let holes = automaton.mention(edge).slots.iter().take(63).enumerate();
        let marks = holes.filter(|(_, own)| Some(**own) == slot).fold(0, |marks, (hole, _)| marks | 1 << hole);
        let label: LabelId = if marks == 0 { edge.label } else { builder.labels.marked(edge.label, marks) };
        let mut support = automaton.outcomes(edge).iter().map(|outcome| {
            let register = automaton.sources(outcome).iter().position(|&source| Some(source) == slot);
            (StateId::new(self.place(outcome.state, sort, register)), outcome.probability)
        });
        let target = match support.len() {
            1 => support.next().unwrap_or_default().0.into(),
            _ => builder.target(support.collect()),
        };
        Transition { label, target }
    }

    fn place(&self, state: StateId, sort: u32, register: Option<usize>) -> usize {
        let absent = || self.sorts.get_index_of(&sort).expect("some register has the sort");
        self.offsets[state.index()] as usize + register.map_or_else(absent, |register| self.sorts.len() + register)
    }

    /// That of the name in a register, or of a name of this sort that the state does not hold.
    pub fn of_name(&self, state: StateId, sort: u32, register: Option<usize>) -> StateId {
        self.colours[self.place(state, sort, register)]
    }

    /// Those of the names that a state does not hold.
    pub fn of_state(&self, state: StateId) -> &[StateId] {
        &self.colours[self.offsets[state.index()] as usize..][..self.sorts.len()]
    }

    pub fn agree(&self, automaton: &Automaton, left: &Configuration, right: &Configuration) -> bool {
        let are_found_in = |own: &Configuration, other: &Configuration| {
            own.names.iter().zip(automaton.sorts(own.state)).enumerate().all(|(register, (name, &sort))| {
                let theirs = other.names.iter().position(|it| it == name);
                self.of_name(own.state, sort, Some(register)) == self.of_name(other.state, sort, theirs)
            })
        };
        self.of_state(left.state) == self.of_state(right.state)
            && are_found_in(left, right)
            && are_found_in(right, left)
    }
}
