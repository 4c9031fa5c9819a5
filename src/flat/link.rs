//! Laying the code out, once every location is known. Populations that never change are folded into the rates.

use rustc_hash::{FxHashMap, FxHashSet};

use super::compose::{Commands, ComponentUpdate, Factor, FactorSource, Party, PartyPool};
use super::location::Locations;
use super::offer::DerivedWeight;
use super::query::Totals;
use super::{Command, Derivation, Derived, Increment, Propensity, Purpose};
use crate::code::{Assembler, Block, LayOut, Op, Operand, Register, Routine, Statement, Type, Unary};

/// A factor of more commands than this is taken out of them, so that a change of it costs one update. This is the
/// partial-propensity method of Ramaswamy, González-Segredo and Sbalzarini (2009).
const HUB: usize = 32;

pub struct Linker<'a> {
    pub code: &'a mut Assembler,
    locations: &'a Locations,
    parts: &'a [ComponentUpdate],
    totals: &'a Totals,
    pools: Vec<PartyPool>,
    definitions: Vec<Option<DerivedWeight>>,
    /// The registers of the definitions and pools that have been laid out.
    placed: FxHashMap<FactorSource, Register>,
    /// The counters that some step changes, and the first values of the others.
    changing: FxHashSet<Register>,
    fixed: FxHashMap<Register, f64>,
    pub derived: Vec<Derived>,
    /// Those that are members of pools.
    pub members: Vec<Command>,
    pub laid_pools: Vec<super::PoolMembers>,
    /// By pool: its place in `laid_pools`.
    pool_numbers: FxHashMap<usize, u32>,
}

/// Whether the timers of a component that leaves are stopped by the command, or have been by the one that ended.
#[derive(Clone, Copy, PartialEq)]
pub enum Departure {
    Step,
    Timer,
}

impl<'a> Linker<'a> {
    #[expect(clippy::too_many_arguments, reason = "these are the parts of a flattener that is taken apart")]
    pub fn new(
        code: &'a mut Assembler,
        locations: &'a Locations,
        parts: &'a [ComponentUpdate],
        totals: &'a Totals,
        pools: Vec<PartyPool>,
        definitions: Vec<DerivedWeight>,
        start: &[Statement],
        entries: &[Block],
    ) -> Self {
        let mut linker = Self {
            code,
            locations,
            parts,
            totals,
            changing: totals.registers.iter().copied().chain(pools.iter().map(|pool| pool.total)).collect(),
            pools,
            definitions: definitions.into_iter().map(Some).collect(),
            placed: FxHashMap::default(),

            fixed: FxHashMap::default(),
            derived: Vec::new(),
            members: Vec::new(),
            laid_pools: Vec::new(),
            pool_numbers: FxHashMap::default(),
        };
        for part in parts {
            let changes = net(linker.changes(part));
            linker.changing.extend(changes.iter().map(|change| change.counter));
            linker.note_conditional(&part.effect, 0);
        }
        linker.note_conditional(start, 0);
        entries.iter().for_each(|entry| linker.note_conditional(entry, 1));
        linker.fixed = net(linker.sure_changes(start)).iter().map(|change| (change.counter, change.by)).collect();
        linker
    }

    /// The counter that a statement adds to, and how many copies.
    fn addition<'s>(&self, statement: &'s Statement) -> Option<(Register, &'s Operand)> {
        match statement {
            Statement::Enter { location, copies } => Some((self.locations[*location].counter, copies)),
            Statement::AddTokens { counter, copies } => Some((*counter, copies)),
            _ => None,
        }
    }

    fn note_conditional(&mut self, block: &[Statement], depth: usize) {
        for statement in block {
            if let Statement::If { then, otherwise, .. } = statement {
                [then, otherwise].into_iter().for_each(|branch| self.note_conditional(branch, depth + 1));
            }
            let unsure = self.addition(statement).filter(|(_, copies)| depth > 0 || copies.constant().is_none());
            self.changing.extend(unsure.map(|(counter, _)| counter));
        }
    }

    fn sure_changes(&self, block: &[Statement]) -> Vec<Increment> {
        let additions = block.iter().filter_map(|statement| self.addition(statement));
        additions.filter_map(|(counter, copies)| Some(Increment { counter, by: copies.constant()?.real() })).collect()
    }

    fn changes(&self, part: &ComponentUpdate) -> Vec<Increment> {
        let leaving = part.taken.iter().copied().chain([self.locations[part.location].counter]);
        leaving.map(|counter| Increment { counter, by: -1.0 }).chain(self.sure_changes(&part.effect)).collect()
    }

    /// With those of the totals that follow the counters.
    fn with_followers(&self, changes: Vec<Increment>) -> Vec<Increment> {
        let mut all = net(changes);
        for Increment { counter, by } in all.clone() {
            let followers = self.totals.followers.get(&counter).into_iter().flatten();
            all.extend(followers.map(|&(counter, share)| Increment { counter, by: by * share }));
        }
        net(all)
    }

    fn value_of(&self, counter: Register) -> Option<f64> {
        (!self.changing.contains(&counter)).then(|| self.fixed.get(&counter).copied().unwrap_or(0.0))
    }

    /// A command that nothing enables, and in which no component leaves.
    pub fn unguarded(&mut self, block: &[Statement]) -> Command {
        let changes = self.with_followers(self.sure_changes(block));
        let effect = self.routine_of(block);
        Command { changes, departure: Routine { end: effect.start, ..effect }, effect, ..Command::default() }
    }

    /// The party without the factors that never change, or nothing if it can never move.
    fn folded(&self, mut party: Party) -> Option<Party> {
        party.factors.retain(|factor| {
            let known = if let FactorSource::Counter(counter) = factor.source { self.value_of(counter) } else { None };
            party.rate *= known.map_or(1.0, |count| (count - f64::from(factor.less)).max(0.0));
            known.is_none()
        });
        (party.rate > 0.0).then_some(party)
    }

    fn without_hubs(&mut self, parties: Vec<Party>) -> Vec<Party> {
        let mut uses = FxHashMap::<Factor, usize>::default();
        parties.iter().flat_map(|party| &party.factors).for_each(|&factor| *uses.entry(factor).or_default() += 1);
        let mut groups = std::collections::BTreeMap::<(Factor, Option<u32>), Vec<Party>>::new();
        let mut rest = Vec::new();
        for mut party in parties {
            match (0..party.factors.len()).max_by_key(|&index| uses[&party.factors[index]]) {
                Some(index) if uses[&party.factors[index]] > HUB => {
                    groups.entry((party.factors.remove(index), party.priority)).or_default().push(party);
                }
                _ => rest.push(party),
            }
        }
        for ((hub, priority), members) in groups {
            let pool = self.pools.len();
            self.pools.push(PartyPool { total: self.code.fresh(Type::Real), members });
            let factors = vec![hub, Factor { source: FactorSource::Pool(pool), less: 0 }];
            rest.push(Party { rate: 1.0, factors, pools: vec![pool], priority, ..Party::default() });
        }
        rest
    }

    /// The commands with rates, the immediate ones, and those of timers.
    pub fn commands(
        &mut self,
        Commands { rates, immediates, timers }: Commands,
        purpose: Purpose,
    ) -> [Vec<Command>; 3] {
        let [rates, immediates] = [rates, immediates].map(|parties| {
            let parties: Vec<Party> = parties.into_iter().filter_map(|party| self.folded(party)).collect();
            let parties = if purpose.is_a_run() { self.without_hubs(parties) } else { parties };
            parties.into_iter().map(|party| self.command(party, Departure::Step)).collect()
        });
        let timers = timers.into_iter().map(|party| self.command(party, Departure::Timer)).collect();
        // An offer without a partner can still be in error.
        (0..self.definitions.len()).for_each(|definition| _ = self.register(FactorSource::Definition(definition)));
        [rates, immediates, timers]
    }

    fn command(&mut self, party: Party, cause: Departure) -> Command {
        let pools = party.pools.iter().map(|&pool| self.pool(pool)).collect();
        let propensity = self.propensity(party.rate, &party.factors);
        debug_assert!(cause == Departure::Timer || party.rate > 0.0, "what can never move has been dropped");
        let parts: Vec<&ComponentUpdate> = party.parts.iter().map(|part| &self.parts[part.index()]).collect();
        let changes = self.with_followers(parts.iter().flat_map(|part| self.changes(part)).collect());
        let departure = self.routine(|this| {
            for part in &parts {
                let location = &this.locations[part.location];
                if cause == Departure::Step && !location.timers.is_empty() {
                    let one = this.code.number(1.0);
                    this.push(Op::Retire(part.location, one));
                }
                location.shares.iter().for_each(|it| this.push(Op::Count(Unary { to: it.total, from: it.refund })));
            }
        });
        let effect = self.routine(|this| parts.iter().for_each(|part| this.lay(&part.effect, 0)));
        let movers = parts.iter().map(|part| part.location).collect();
        let prefix = parts.last().map(|part| part.prefix);
        Command {
            propensity,
            changes,
            departure,
            effect,
            pools,
            priority: party.priority,
            marks: party.marks,
            caption: party.caption,
            payload: party.payload,
            ceilings: party.ceilings,
            movers,
            prefix,
        }
    }

    /// Longer products are made of shorter ones, in a balanced tree.
    fn propensity(&mut self, rate: f64, factors: &[Factor]) -> Propensity {
        let mut pending: Vec<(Register, u32)> = factors.iter().map(|it| (self.register(it.source), it.less)).collect();
        let one = (self.code.number(1.0), 0);
        let is_done =
            |pending: &[(Register, u32)]| pending.len() <= 2 && pending.iter().filter(|it| it.1 > 0).count() <= 1;
        while !is_done(&pending) {
            let mut products = Vec::new();
            let mut rest = pending.into_iter().peekable();
            while let Some(first) = rest.next() {
                let second = rest.next_if(|second| first.1 == 0 || second.1 == 0).unwrap_or(one);
                products.push(if (first.1, second) == (0, one) { first } else { (self.product([first, second]), 0) });
            }
            pending = products;
        }
        pending.resize(2, one);
        Propensity::new(rate, [pending[0], pending[1]])
    }

    fn product(&mut self, factors: [(Register, u32); 2]) -> Register {
        let register = self.code.fresh(Type::Real);
        self.derived.push(Derived { register, derivation: Derivation::Product(Propensity::new(1.0, factors)) });
        register
    }

    fn register(&mut self, source: FactorSource) -> Register {
        match source {
            FactorSource::Counter(counter) => counter,
            _ if self.placed.contains_key(&source) => self.placed[&source],
            FactorSource::Pool(pool) => {
                self.pool(pool);
                self.pools[pool].total
            }
            FactorSource::Definition(index) => {
                let definition = self.definitions[index].take().expect("a definition is laid out once");
                let register = self.definition(definition);
                self.placed.insert(source, register);
                register
            }
        }
    }

    fn definition(&mut self, DerivedWeight { counter, fragment }: DerivedWeight) -> Register {
        let weight = match self.value_of(counter) {
            Some(0.0) => return self.code.number(0.0),
            Some(_) => self.code.inline(fragment),
            None => self.code.choose(counter, fragment, Operand::real(0.0).into()),
        };
        let weight = self.code.load(&weight, Type::Real);
        let block = std::mem::take(&mut self.code.block);
        let routine = self.routine_of(&block);
        // A weight that is constant, or a counter, is not this definition's to report a change of.
        let is_computed = self.code.program.results(routine).any(|result| result == weight);
        let register = if is_computed { weight } else { self.code.fresh(Type::Real) };
        self.derived.push(Derived { register, derivation: Derivation::Code(routine) });
        weight
    }

    fn pool(&mut self, pool: usize) -> u32 {
        if let Some(&known) = self.pool_numbers.get(&pool) {
            return known;
        }
        let total = self.pools[pool].total;
        let parties = std::mem::take(&mut self.pools[pool].members).into_iter().filter_map(|party| self.folded(party));
        let parties: Vec<Party> = parties.collect();
        let commands: Vec<Command> =
            parties.into_iter().map(|party| crate::limits::deeper(|| self.command(party, Departure::Step))).collect();
        let number = self.laid_pools.len() as u32;
        for (index, command) in (0..).zip(&commands) {
            let derivation = Derivation::Member { pool: number, index, propensity: command.propensity };
            self.derived.push(Derived { register: total, derivation });
        }
        self.laid_pools.push(super::PoolMembers { first: self.members.len() as u32, count: commands.len() as u32 });
        self.members.extend(commands);
        self.pool_numbers.insert(pool, number);
        number
    }
}

impl LayOut for Linker<'_> {
    fn assembler(&mut self) -> &mut Assembler {
        self.code
    }

    /// What is sure to be added outside all branches is left to the command's [`Increment`]s.
    fn lay_addition(&mut self, statement: &Statement, depth: usize) {
        let Some((counter, copies)) = self.addition(statement) else { return };
        let from = copies.register().unwrap_or_else(|| self.code.load(copies, Type::Real));
        if depth > 0 || copies.constant().is_none() {
            self.push(Op::Count(Unary { to: counter, from }));
            for &(total, share) in self.totals.followers.get(&counter).into_iter().flatten() {
                let amount = self.code.times(copies, &Operand::real(share));
                let from = self.code.load(&amount, Type::Real);
                let block = std::mem::take(&mut self.code.block);
                self.lay(&block, depth);
                self.push(Op::Count(Unary { to: total, from }));
            }
        }
        let Statement::Enter { location: id, .. } = *statement else { return };
        let location = &self.locations[id];
        for share in &location.shares {
            self.lay(&share.code, depth);
            self.push(Op::Count(Unary { to: share.total, from: share.amount }));
        }
        if !location.timers.is_empty() {
            self.lay(&location.winding, depth);
            self.push(Op::Start(id, from));
        }
    }
}

/// One change for each counter that changes.
fn net(mut changes: Vec<Increment>) -> Vec<Increment> {
    changes.sort_by_key(|change| change.counter);
    let same = changes.chunk_by(|a, b| a.counter == b.counter);
    let sums = same.map(|same| Increment { counter: same[0].counter, by: same.iter().map(|change| change.by).sum() });
    sums.filter(|change| change.by != 0.0).collect()
}
