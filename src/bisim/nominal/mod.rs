//! The relations between systems that pass names, in their early form (Milner, Parrow and Walker, 1992).
//!
//! Which names an input can bring depends on what either side holds, so the verdict comes from a game on pairs. The
//! witness comes from the two systems written out with a few names, which also confirms it by other means.

mod colours;
mod quotient;
mod traces;

pub use self::colours::Colours;
pub use self::quotient::{Quotient, minimise};
use super::comparison::{has_tau_cycle, warnings};
use super::pair::{append_observations, shared_names};
use super::pairs::PairGame;
use super::{Equivalence, Options, Question, Side, Verdict, Witness, preorder, refuse_chance};
use crate::diagnostic::{ErrorKind, Result};
use crate::lts::nominal::{Automaton, Naming};
use crate::lts::{Lts, StateId};
use crate::monitor::Monitor;

/// One of the two systems.
#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub automaton: &'a Automaton,
    pub skeleton: &'a Lts,
    pub name: &'a str,
    /// Given the spellings of the names in the state's registers.
    pub state_name: &'a dyn Fn(StateId, &[String]) -> String,
}

type Start = Vec<(StateId, f64)>;

/// No new name in a witness is spelt like one of the `ports`.
pub fn decide(operands: [Operand; 2], question: &Question, ports: &[&str], monitor: &dyn Monitor) -> Result<Verdict> {
    let Options { relation, timelock, observe } = question.options;
    operands.iter().try_for_each(|operand| refuse_chance(operand.skeleton, relation))?;
    let mut automaton = Automaton::default();
    let mut unshared = Vec::new();
    if observe {
        (automaton.observations.names, unshared) = shared_names(operands.map(|it| &it.automaton.observations))?;
    }
    let starts = operands.map(|Operand { automaton: side, .. }| {
        append_observations(&mut automaton.observations, &side.observations, &side.states().collect::<Vec<_>>());
        automaton.append(side)
    });
    let both = BothSides { automaton, starts, question, monitor };
    let holds = both.holds(question.options)?;
    let also = |options: Options| both.holds(options).ok();
    let timelock_matters = relation.is_bisimilarity()
        && relation != Equivalence::Strong
        && holds != timelock
        && operands.iter().any(|operand| has_tau_cycle(operand.skeleton))
        && also(Options { timelock: !timelock, ..question.options }) == Some(!holds);
    let witness = (!holds).then(|| {
        let weak = Options { relation: Equivalence::Weak, ..question.options };
        let is_finer = relation.is_bisimilarity() && relation != Equivalence::Weak;
        let may_hold = is_finer && operands.iter().any(|operand| operand.skeleton.has_internal_step());
        let coarser = Vec::from_iter((may_hold && also(weak) == Some(true)).then_some(Equivalence::Weak));
        both.witness(operands, ports).unwrap_or_else(Witness::unexplained).with_remarks(
            relation,
            &coarser,
            timelock_matters,
        )
    });
    monitor.check()?;
    Ok(Verdict { witness, warnings: warnings(&unshared, holds && timelock_matters) })
}

struct BothSides<'a> {
    automaton: Automaton,
    starts: [Start; 2],
    question: &'a Question,
    monitor: &'a dyn Monitor,
}

impl BothSides<'_> {
    fn holds(&self, options: Options) -> Result<bool> {
        let [left, right] = &self.starts;
        if options.relation.is_bisimilarity() {
            return self.are_bisimilar(options);
        }
        Ok(self.is_followed([left, right], options)?
            && (self.question.refines || self.is_followed([right, left], options)?))
    }

    fn game(&self, options: Options) -> PairGame<'_> {
        PairGame::new(&self.automaton, options, self.question.max_pairs, self.monitor)
    }

    /// The verdict of a game that takes about as long as a pass over the states, unless that is too short for it.
    fn quick_game(&self, starts: [&Start; 2], options: Options) -> Result<Option<bool>> {
        let mut game = self.game(options);
        game.allowance = 10_000 + 30 * self.automaton.size();
        match game.decide_starts(starts.map(Vec::as_slice)) {
            Err(error) if error.kind() == ErrorKind::Limit => Ok(None),
            verdict => verdict.map(Some),
        }
    }

    fn are_bisimilar(&self, options: Options) -> Result<bool> {
        let starts = self.starts.each_ref();
        if let Some(verdict) = self.quick_game(starts, options)? {
            return Ok(verdict);
        }
        let colours = Colours::of(&self.automaton, &options, self.monitor)?;
        let mut game = self.game(options);
        game.colours = Some(&colours);
        game.decide_starts(starts.map(Vec::as_slice))
    }

    fn is_followed(&self, starts: [&Start; 2], options: Options) -> Result<bool> {
        let simulation = match options.relation {
            Equivalence::Trace => Equivalence::Simulation,
            Equivalence::WeakTrace => Equivalence::WeakSimulation,
            _ => return self.game(options).decide_starts(starts.map(Vec::as_slice)),
        };
        // The followers together may hold ever more names. A simulation never does, and it implies the inclusion.
        Ok(self.quick_game(starts, Options { relation: simulation, ..options })? == Some(true)
            || traces::are_included(
                &self.automaton,
                starts,
                options.relation.abstracts(),
                self.question.max_pairs,
                self.monitor,
            )?)
    }

    /// Writes both sides out with more and more names, until they differ or have grown too large.
    fn witness(&self, operands: [Operand; 2], ports: &[&str]) -> Option<Witness> {
        let max_states = crate::limits::explanation_work(self.automaton.size()) / 50;
        let mut names = 1;
        loop {
            let write = |start| {
                self.automaton.written_out(start, Naming::Remembering(names), ports, max_states, self.monitor).ok()
            };
            let written = [write(&self.starts[0])?, write(&self.starts[1])?];
            let offsets = [0, operands[0].automaton.state_count()];
            let state_names = [0, 1].map(|side| {
                let written = &written[side];
                move |state| {
                    let (state, names) = written.origin(state);
                    (operands[side].state_name)(StateId::new(state.index() - offsets[side]), &names)
                }
            });
            let sides = [0, 1].map(|side| Side { name: operands[side].name, state_name: &state_names[side] });
            let found = self.difference(written.each_ref().map(|it| &it.lts), sides).ok()?;
            if found.is_some() || !written.iter().any(|it| it.is_cut) {
                debug_assert!(found.is_some(), "with all their names, the systems differ as the game has found");
                return found;
            }
            names += names.div_ceil(3);
        }
    }

    /// What holds of the systems with a few names need not hold with all, so the witness has no remarks.
    fn difference(&self, [left, right]: [&Lts; 2], sides: [Side; 2]) -> Result<Option<Witness>> {
        let options = self.question.options;
        if options.relation.is_bisimilarity() {
            return Ok(super::compare(left, right, &options, self.monitor)?.bare_witness(sides, self.monitor));
        }
        Ok(preorder::difference([left, right], self.question, sides, self.monitor)?.map(|(_, witness)| witness))
    }
}
