//! Model checking: whether every path of a transition system has a formula.
//!
//! A formula about paths is negated and made a Büchi automaton (`tableau`), and a path that the automaton accepts is a
//! counterexample (`product`, `lasso`). The conditions inside it, such as `possibly` and the modal operators, are first
//! worked out for every state (`states`, `modal`). That is Emerson and Lei's reduction of CTL* to LTL (1987).
//!
//! The probability of a formula needs a deterministic automaton (`parity`). Like the other measures with a formula in
//! them, it is a basic measure of another system (`reduction`, `quantity`), or is read off the runs (`run_monitor`).
//!
//! The system may be the [prefix](Lts::is_prefix) that a search has built so far. Each condition then has a lower and
//! an upper [`Bound`] (Bruns and Godefroid, "Model checking partial state spaces with 3-valued temporal logics", 1999).
//! So has one that compares a measure with a number within its error.

mod alphabet;
mod filter;
mod lasso;
mod modal;
mod parity;
mod product;
mod quantity;
mod reduction;
mod reward;
mod run_monitor;
mod states;
mod tableau;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use self::lasso::{Ending, Path};
use self::product::Product;
pub use self::quantity::Scheduling;
pub use self::run_monitor::{MonitorState, RunMonitor, SeenState};
use self::states::StateSets;
use self::tableau::Tableau;
use crate::diagnostic::Result;
use crate::formula::{Filter, Formula, FormulaId, Formulas, Quantity};
use crate::lts::{Lts, StateId};
use crate::model::Dist;
use crate::monitor::Monitor;
use crate::solve::Found;

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Holds,
    Fails(Path),
    /// It depends on what lies beyond the prefix.
    Open,
}

/// Which states of a prefix are taken to have a formula.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Bound {
    /// Those that have it however the system goes on.
    Lower,
    /// Those that may have it.
    Upper,
}

impl Bound {
    fn opposite(self) -> Self {
        if self == Self::Lower { Self::Upper } else { Self::Lower }
    }
}

/// The conditions of the formula must have been read in every state, also in those with an urgent step.
pub fn check(
    lts: &Lts,
    formulas: &Formulas,
    root: FormulaId,
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Verdict> {
    let mut sets = StateSets::new(lts, formulas, describe, monitor);
    sets.is_outermost = quantity::outermost(formulas.all(), root);
    match decide(&mut sets, root)? {
        Verdict::Open if !lts.is_prefix() => Err(sets.undecided()),
        verdict => Ok(verdict),
    }
}

/// From the start of a closed system, whose conditions have been read likewise. It has `timers` if it has general delays.
pub fn value(
    lts: &Lts,
    formulas: &Formulas,
    quantity: &Quantity,
    scheduling: Scheduling,
    timers: Option<&[Arc<Dist>]>,
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Found> {
    let mut sets = StateSets::new(lts, formulas, describe, monitor);
    sets.scheduling = scheduling;
    sets.timers = timers;
    sets.value(quantity, None)
}

/// The same from the states of a filter. A truth is 0 or 1.
pub fn filtered(
    lts: &Lts,
    formulas: &Formulas,
    quantity: &Quantity,
    filter: Filter,
    scheduling: Scheduling,
    describe: &dyn Fn(StateId) -> String,
    monitor: &dyn Monitor,
) -> Result<Found> {
    let mut sets = StateSets::new(lts, formulas, describe, monitor);
    sets.scheduling = scheduling;
    sets.filtered(quantity, filter)
}

fn decide(sets: &mut StateSets, mut root: FormulaId) -> Result<Verdict> {
    let StateSets { lts, formulas, .. } = *sets;
    let starts: Vec<StateId> = lts.support(lts.initial).map(|(state, _)| state).collect();
    let mut wanted = false;
    match formulas[root] {
        // The path that `possibly` finds is worth showing.
        Formula::Not(inner) if matches!(formulas[inner], Formula::Possibly(_)) => {
            root = formulas[inner].parts()[0];
            wanted = true;
        }
        _ if sets.is_state_formula(root) => return check_start(sets, root, &starts),
        _ => {}
    }
    let tableau = Tableau::new(formulas, &sets.is_state, root, wanted)?;
    // Unless it is known already, an invariant is decided by one look at each state.
    if let Some((atom, value)) = tableau.awaited_condition() {
        let bound = if value == lts.is_prefix() { Bound::Lower } else { Bound::Upper };
        if !sets.states(atom, bound)?.contains(&value) {
            return Ok(if lts.is_prefix() { Verdict::Open } else { Verdict::Holds });
        }
    }
    let mut product = Product::new(sets, tableau.clone(), Bound::Lower)?;
    if let Some(path) = product.accepted_path(&starts)? {
        return Ok(Verdict::Fails(path));
    } else if !lts.is_prefix() && sets.doubt.is_none() {
        return Ok(Verdict::Holds);
    } else if product.leaves_prefix {
        return Ok(Verdict::Open);
    }
    let may_fail = Product::new(sets, tableau, Bound::Upper)?.accepts_from(&starts)?.contains(&true);
    Ok(if may_fail { Verdict::Open } else { Verdict::Holds })
}

fn check_start(sets: &mut StateSets, root: FormulaId, starts: &[StateId]) -> Result<Verdict> {
    let initial = sets.lts.initial;
    if sets.of_targets(root, Bound::Lower)?.holds(sets.lts, initial) {
        return Ok(Verdict::Holds);
    } else if sets.of_targets(root, Bound::Upper)?.holds(sets.lts, initial) {
        return Ok(Verdict::Open);
    }
    let may_hold = sets.states(root, Bound::Upper)?;
    let start = starts.iter().find(|state| may_hold.get(state.index()) == Some(&false)).unwrap_or(&starts[0]);
    Ok(Verdict::Fails(Path::at(*start)))
}
