//! The dependency graph (Gibson and Bruck, 2000): what has to be brought up to date after each command.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::code::Register;
use crate::flat::{Command, Derivation, Flat};

/// What depends on one register is copied into the lists of those who write it, unless it is more than this.
const COPIED: usize = 48;

/// Places in [`Dependencies::items`]. First come derived registers, in order, and then commands.
#[derive(Clone, Copy, Default)]
pub struct Dependents {
    derived: u32,
    immediates: u32,
    rates: u32,
    /// Further dependents, which are shared with other commands, by their places in [`Dependencies::lists`].
    shared: u32,
    end: u32,
}

impl Dependents {
    #[inline(always)]
    pub fn derived(self) -> Range<usize> {
        self.derived as usize..self.immediates as usize
    }

    #[inline(always)]
    pub fn immediates(self) -> Range<usize> {
        self.immediates as usize..self.rates as usize
    }

    #[inline(always)]
    pub fn rates(self) -> Range<usize> {
        self.rates as usize..self.shared as usize
    }

    #[inline(always)]
    pub fn shared(self) -> Range<usize> {
        self.shared as usize..self.end as usize
    }

    pub fn are_only_rates(self) -> bool {
        self.derived == self.rates && self.shared == self.end
    }
}

pub struct Dependencies {
    pub items: Vec<u32>,
    /// One for each command, and then the shared ones.
    pub lists: Vec<Dependents>,
    pub everything: Dependents,
    /// What follows the time.
    pub timed: Dependents,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Dependent {
    Derived(u32),
    Immediate(u32),
    Rate(u32),
}

/// All that a change of one register reaches.
enum Reach {
    Copied(Vec<Dependent>),
    Shared(u32),
}

struct GraphBuilder<'a> {
    flat: &'a Flat,
    readers: Vec<Vec<Dependent>>,
    reaches: FxHashMap<Register, Reach>,
    found: Dependencies,
}

impl Dependencies {
    /// Only the first `rates` commands with rates are kept up to date.
    pub fn new(flat: &Flat, rates: usize) -> Self {
        let derived = (0..).zip(&flat.derived).map(|(index, it)| {
            let reads = match it.derivation {
                Derivation::Code(routine) => flat.program.reads(routine),
                Derivation::Product(propensity) | Derivation::Member { propensity, .. } => propensity.factors.to_vec(),
            };
            (Dependent::Derived(index), reads)
        });
        let factors = |command: &Command| command.propensity.factors.to_vec();
        let immediates = (0..)
            .map(Dependent::Immediate)
            .zip(flat.commands[flat.first_immediate..flat.first_timer].iter().map(factors));
        let rates = (0..).map(Dependent::Rate).zip(flat.commands[..rates].iter().map(factors));
        let mut readers = vec![Vec::new(); flat.program.memory.words.len()];
        let mut all = Vec::new();
        for (reader, reads) in derived.chain(immediates).chain(rates) {
            reads.into_iter().for_each(|register| readers[register.index()].push(reader));
            all.push(reader);
        }
        let lists = vec![Dependents::default(); flat.commands.len()];
        let found = Self { items: Vec::new(), lists, everything: Dependents::default(), timed: Dependents::default() };
        let mut builder = GraphBuilder { flat, readers, reaches: FxHashMap::default(), found };
        for (index, command) in flat.commands.iter().enumerate() {
            builder.found.lists[index] = builder.after(command);
        }
        builder.found.timed = builder.after_writing([flat.window].into_iter());
        builder.found.everything = builder.list(all, Vec::new());
        builder.found
    }
}

impl GraphBuilder<'_> {
    fn after(&mut self, command: &Command) -> Dependents {
        let program = &self.flat.program;
        let by_code = program.writes(command.departure).chain(program.writes(command.effect));
        self.after_writing(command.changes.iter().map(|change| change.counter).chain(by_code))
    }

    fn after_writing(&mut self, registers: impl Iterator<Item = Register>) -> Dependents {
        let mut readers = Vec::new();
        let mut shared = Vec::new();
        for register in registers {
            match self.reach(register) {
                Reach::Copied(reached) => readers.extend(reached),
                Reach::Shared(list) => shared.push(*list),
            }
        }
        self.list(readers, shared)
    }

    fn reach(&mut self, register: Register) -> &Reach {
        if !self.reaches.contains_key(&register) {
            let mut reached = Vec::new();
            let mut open = vec![register];
            let mut seen = rustc_hash::FxHashSet::from_iter([register]);
            while let Some(changed) = open.pop() {
                for &reader in &self.readers[changed.index()] {
                    reached.push(reader);
                    if let Dependent::Derived(index) = reader {
                        open.extend(Some(self.flat.derived[index as usize].register).filter(|&next| seen.insert(next)));
                    }
                }
            }
            let reach = if reached.len() <= COPIED {
                Reach::Copied(reached)
            } else {
                let list = self.list(reached, Vec::new());
                self.found.lists.push(list);
                Reach::Shared(self.found.lists.len() as u32 - 1)
            };
            self.reaches.insert(register, reach);
        }
        &self.reaches[&register]
    }

    fn list(&mut self, mut readers: Vec<Dependent>, mut shared: Vec<u32>) -> Dependents {
        readers.sort_unstable();
        readers.dedup();
        shared.sort_unstable();
        shared.dedup();
        let items = &mut self.found.items;
        let derived = items.len() as u32;
        let immediates = derived + readers.partition_point(|&reader| reader < Dependent::Immediate(0)) as u32;
        let rates = derived + readers.partition_point(|&reader| reader < Dependent::Rate(0)) as u32;
        items.extend(
            readers
                .iter()
                .map(|&(Dependent::Derived(index) | Dependent::Immediate(index) | Dependent::Rate(index))| index),
        );
        let first_shared = items.len() as u32;
        items.extend(shared);
        Dependents { derived, immediates, rates, shared: first_shared, end: items.len() as u32 }
    }
}
