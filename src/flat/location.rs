//! Control locations: the choices at which components wait, each with a counter of how many do.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::unfold::UnfoldContext;
use super::{Flattener, GeneralDelay, Obstacle, OperatorSide, Outcome, Threads};
use crate::code::{Block, CallNote, Fragment, LocationId, Operand, Register, Scope, ScopeOwner, Statement, Type};
use crate::diagnostic::Span;
use crate::engine::CodeId;
use crate::ids::id_type;
use crate::model::{Builtin, Frame, Model, ProcId, TermId, Value};

/// How much of a term is shown in a message.
const TERM_LENGTH: usize = 120;

id_type!(
    /// One component of the first state, and whichever one it has become. It is at no more than one location at a
    /// time, so its locations can keep values in registers.
    ThreadId
);

/// A call, with the arguments that the user wrote.
pub struct Unfolded {
    pub proc: ProcId,
    pub args: Vec<Operand>,
}

pub struct Location {
    pub counter: Register,
    pub place: OperatorSide,
    pub thread: Option<ThreadId>,
    /// A prefix, a `+` or a `sum`. There is none where a counted call has come to an end.
    pub term: Option<TermId>,
    pub scope: Scope,
    /// The last call on the way here. Arguments that have been dropped are unset.
    pub call: Option<Rc<Unfolded>>,
    /// What it keeps: its free variables, and from `first_tagged` on the arguments of its call that a query reads.
    variables: Vec<Operand>,
    first_tagged: usize,
    /// Those of the free variables that are in registers, and that are not among those arguments.
    untagged: Vec<Operand>,
    /// For a search only.
    pub alternatives: Vec<ListedAlternative>,
    /// Each gives 1 if some prefix is part of its choice, and else 0. One that always is takes the place of the others.
    pub prefixes: Vec<Fragment>,
    pub timers: Vec<GeneralDelay>,
    /// What finds the guards and distributions of the timers, on entry.
    pub winding: Block,
    /// What it adds to running totals while it is occupied.
    pub shares: Vec<Share>,
}

/// A prefix of a location's choice.
pub struct ListedAlternative {
    pub prefix: TermId,
    pub code: CodeId,
    /// Of its free variables.
    pub values: Vec<Operand>,
    /// It is part of the choice if all of these hold. Each is up to date if those before it hold.
    pub guards: Vec<Register>,
    pub channel: Option<Value>,
    pub weight: Operand,
}

pub struct Share {
    pub total: Register,
    /// Computes `amount` and its negation `refund`.
    pub code: Block,
    pub amount: Register,
    pub refund: Register,
}

#[derive(PartialEq, Eq, Hash)]
struct LocationKey {
    place: OperatorSide,
    thread: Option<ThreadId>,
    code: Option<CodeId>,
    proc: Option<ProcId>,
    /// The free variables, and then the arguments of the call that a query reads.
    values: Vec<Held>,
}

#[derive(PartialEq, Eq, Hash)]
enum Held {
    Constant(Value),
    Variable(Type),
    /// A register for each part.
    Parts(Builtin, Vec<Type>),
}

#[derive(Default)]
pub struct Locations {
    pub all: Vec<Location>,
    known: FxHashMap<LocationKey, LocationId>,
    threads: u32,
}

crate::ids::indexed_by!(Locations: LocationId => all: Location);

/// An operand as an aggregate, if it can be one.
fn in_parts(operand: &Operand) -> Option<Operand> {
    let maker = match operand {
        Operand::Constant(Value::Data(data)) => Builtin::Construct(data.0.clone()),
        Operand::Constant(Value::List(_)) => Builtin::List,
        _ => return matches!(operand, Operand::Aggregate(..)).then(|| operand.clone()),
    };
    Operand::of_parts(&maker, &operand.constant()?.items().iter().cloned().map(Operand::Constant).collect::<Vec<_>>())
}

/// A value that a location has to keep, and the variable that it belongs to.
struct Kept {
    owner: ProcId,
    slot: u32,
    operand: Operand,
}

impl Flattener<'_, '_> {
    /// Emits the code that brings components to the choice `term`, or to their end.
    pub(super) fn enter(
        &mut self,
        term: Option<TermId>,
        scope: &Scope,
        setting: &UnfoldContext,
        span: Span,
    ) -> Outcome<()> {
        let call = setting.call.as_deref();
        let read = call.and_then(|call| self.compiler.watched.reads(call.proc));
        if term.is_none() && read.is_none() {
            return Ok(());
        }
        let mut kept = Vec::new();
        if let Some(term) = term {
            let owner = self.model[term].owner;
            // A module's variables are kept below, as the arguments of its call.
            let is_in_module = call.is_some_and(|call| call.proc == owner) && self.model[owner].is_module;
            let first = if is_in_module { self.model[owner].written as u32 } else { 0 };
            let free = self.compiler.code.free(term).iter().filter(|&&slot| slot >= first);
            kept.extend(free.map(|&slot| Kept { owner, slot, operand: scope.get(slot).clone() }));
        }
        let free_count = kept.len();
        if let Some((call, read)) = call.zip(read) {
            let args = (0..).zip(&call.args).filter(|(slot, _)| read[*slot as usize]);
            kept.extend(args.map(|(slot, operand)| Kept { owner: call.proc, slot, operand: operand.clone() }));
        }
        let thread = self.thread(term, &kept, setting);
        let held = |Kept { owner, slot, operand }: &Kept| match operand {
            Operand::Constant(value)
                if thread.is_none() || !self.bindings.is_dynamic(*owner, *slot) || !value.is_data() =>
            {
                Ok(Held::Constant(value.clone()))
            }
            _ if thread.is_none() => Err(Obstacle::data(span)),
            _ => Ok(match in_parts(operand) {
                Some(Operand::Aggregate(maker, parts)) if self.code.keeps_parts => {
                    Held::Parts(maker, parts.iter().map(Operand::kind).collect())
                }
                _ => Held::Variable(operand.kind()),
            }),
        };
        let values = kept.iter().map(held).collect::<Outcome<_>>()?;
        let code = term.map(|term| self.compiler.code.id(term));
        let key = LocationKey { place: setting.place, thread, code, proc: call.map(|call| call.proc), values };
        let location = match self.locations.known.get(&key) {
            Some(&known) => known,
            None => {
                // Ends are there only for a query, which must not change how the model is run.
                term.map_or(Ok(()), |_| self.grow(span))?;
                self.new_location(key, term, &kept, free_count, call)
            }
        };
        self.assign_variables(location, kept.into_iter().map(|kept| kept.operand).collect());
        self.code.block.push(Statement::Enter { location, copies: setting.copies.clone() });
        Ok(())
    }

    /// Components that will never need a register are counted together, whatever thread they were.
    fn thread(&mut self, term: Option<TermId>, kept: &[Kept], setting: &UnfoldContext) -> Option<ThreadId> {
        let needs_register = |it: &Kept| it.operand.constant().is_none() || self.bindings.is_dynamic(it.owner, it.slot);
        let is_needed = term.is_some_and(|term| self.bindings.needs_registers(term)) || kept.iter().any(needs_register);
        (is_needed && setting.is_single() && self.threads != Threads::None).then_some(())?;
        if !self.is_starting {
            return setting.thread;
        }
        self.locations.threads += 1;
        Some(ThreadId(self.locations.threads))
    }

    fn new_location(
        &mut self,
        key: LocationKey,
        term: Option<TermId>,
        kept: &[Kept],
        free_count: usize,
        call: Option<&Unfolded>,
    ) -> LocationId {
        let operand = |held: &Held| match held {
            Held::Constant(value) => Operand::Constant(value.clone()),
            Held::Variable(kind) => Operand::Dynamic(self.code.fresh(*kind), *kind),
            Held::Parts(maker, kinds) => Operand::Aggregate(
                maker.clone(),
                kinds.iter().map(|&kind| Operand::Dynamic(self.code.fresh(kind), kind)).collect(),
            ),
        };
        let variables: Vec<Operand> = key.values.iter().map(operand).collect();
        let mut scope = Scope {
            owner: term.map_or(ScopeOwner::Nobody, |term| ScopeOwner::Process(self.model[term].owner)),
            slots: Vec::new(),
        };
        let call = call.map(|call| {
            let stays = |slot: u32| key.thread.is_none() || !self.bindings.is_dynamic(call.proc, slot);
            let first_met = |(slot, arg): (u32, &Operand)| {
                if stays(slot) && arg.constant().is_some() { arg.clone() } else { Operand::UNSET }
            };
            let mut args: Vec<Operand> = (0..).zip(&call.args).map(first_met).collect();
            for (kept, variable) in kept.iter().zip(&variables).filter(|(kept, _)| kept.owner == call.proc) {
                args.get_mut(kept.slot as usize).into_iter().for_each(|arg| *arg = variable.clone());
            }
            if scope.owner == ScopeOwner::Process(call.proc) {
                scope.slots.clone_from(&args);
            }
            Rc::new(Unfolded { proc: call.proc, args })
        });
        kept.iter()
            .zip(&variables)
            .take(free_count)
            .for_each(|(kept, variable)| scope.set(kept.slot, variable.clone()));
        let is_tagged =
            |free: &Kept| kept[free_count..].iter().any(|it| (it.owner, it.slot) == (free.owner, free.slot));
        let untagged =
            kept.iter().zip(&variables).filter(|(kept, variable)| variable.register().is_some() && !is_tagged(kept));
        let untagged = untagged.map(|(_, variable)| variable.clone()).collect();
        let id = LocationId::new(self.locations.all.len());
        self.locations.all.push(Location {
            counter: self.code.fresh(Type::Count),
            place: key.place,
            thread: key.thread,
            term,
            scope,
            call,
            variables,
            first_tagged: free_count,
            untagged,
            alternatives: Vec::new(),
            prefixes: Vec::new(),
            timers: Vec::new(),
            winding: Block::new(),
            shares: Vec::new(),
        });
        self.locations.known.insert(key, id);
        id
    }

    /// One at which no component is. It gives a command a counter, or timers.
    pub(super) fn auxiliary_location(&mut self) -> LocationId {
        let key = LocationKey { place: None, thread: None, code: None, proc: None, values: Vec::new() };
        self.new_location(key, None, &[], 0, None)
    }

    /// Sets all the variables of a location at once.
    fn assign_variables(&mut self, location: LocationId, whole_values: Vec<Operand>) {
        let mut variables = Vec::new();
        let mut values = Vec::new();
        for (variable, value) in self.locations[location].variables.iter().zip(whole_values) {
            variables.extend_from_slice(variable.parts());
            match in_parts(&value).filter(|_| matches!(variable, Operand::Aggregate(..))) {
                Some(aggregate) => values.extend_from_slice(aggregate.parts()),
                None => values.push(value),
            }
        }
        for (index, variable) in variables.iter().enumerate() {
            if let (Some(own), Some(value)) = (variable.register(), values[index].register())
                && values.iter().filter(|&other| other == variable || *other == values[index]).count() == 1
                && self.code.change_in_place(own, value)
            {
                values[index] = variable.clone();
            }
        }
        for (index, value) in values.iter_mut().enumerate() {
            if value.constant().is_none() && variables[..index].contains(value) {
                let saved = self.code.fresh(value.kind());
                self.code.assign(saved, value, value.kind());
                *value = Operand::Dynamic(saved, value.kind());
            }
        }
        for (variable, value) in variables.iter().zip(&values).filter(|(variable, value)| variable != value) {
            if let Operand::Dynamic(register, kind) = *variable {
                self.code.assign(register, value, kind);
            }
        }
    }
}

impl Location {
    pub fn variables(&self) -> &[Operand] {
        &self.variables
    }

    pub fn has_variables(&self) -> bool {
        self.variables.iter().any(|variable| variable.register().is_some())
    }

    pub fn tag(&self) -> &[Operand] {
        &self.variables[self.first_tagged..]
    }

    pub fn untagged(&self) -> impl Iterator<Item = &Operand> {
        self.untagged.iter()
    }

    /// A component that is here, for a message. `values` gives those of some operands.
    pub fn describe(&self, model: &Model, values: impl Fn(&[Operand]) -> Vec<Value>) -> String {
        match (self.called(model), self.term) {
            (Some(CallNote { name, args }), _) => model.show_applied(&name, &values(&args)),
            (None, Some(term)) => model.show_term(term, &Frame(values(&self.scope.slots)), TERM_LENGTH),
            (None, None) => "0".to_owned(),
        }
    }

    fn called(&self, model: &Model) -> Option<CallNote> {
        self.call.as_ref().map(|call| CallNote { name: model[call.proc].name.clone(), args: call.args.clone() })
    }
}
