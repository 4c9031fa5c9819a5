//! The verdict on two systems, and what else is worth saying about it.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::pair::DisjointUnion;
use super::quotient::{Reduced, reduce};
use super::refine::WORK_PER_TICK;
use super::{Equivalence, Options};
use crate::diagnostic::{Diagnostic, Result};
use crate::limits;
use crate::lts::{LabelId, Lts};
use crate::monitor::Monitor;

pub struct Comparison {
    pub equivalent: bool,
    /// If they are not equivalent: the coarser relations that do hold, finest first.
    pub coarser: Vec<Equivalence>,
    /// Whether the relation holds without `timelock` but not with it, whichever of the two was asked for.
    pub only_without_timelock: bool,
    pub(super) options: Options,
    pub(super) pair: DisjointUnion,
    pub(super) reduced: Reduced,
}

impl Comparison {
    pub(super) fn new(pair: DisjointUnion, options: &Options, monitor: &dyn Monitor) -> Result<Self> {
        let reduced = reduce(&pair.lts, options, monitor)?;
        let equivalent = pair.disagreements(&reduced, options.relation).is_empty();
        let mut comparison =
            Self { equivalent, coarser: Vec::new(), only_without_timelock: false, options: *options, pair, reduced };
        if !equivalent {
            comparison.coarser = comparison.coarser_relations(monitor);
        }
        if options.relation != Equivalence::Strong
            && equivalent != options.timelock
            && has_tau_cycle(&comparison.pair.lts)
        {
            let other = Options { timelock: !options.timelock, ..*options };
            let verdict =
                comparison.try_to_reduce(&other, monitor).map(|other| comparison.holds(&other, options.relation));
            comparison.only_without_timelock = verdict == Some(!equivalent);
        }
        monitor.check()?;
        Ok(comparison)
    }

    /// What the user should know even if the systems are equivalent.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        warnings(&self.pair.unshared, self.equivalent && self.only_without_timelock)
    }

    fn holds(&self, reduced: &Reduced, relation: Equivalence) -> bool {
        self.pair.disagreements(reduced, relation).is_empty()
    }

    fn coarser_relations(&self, monitor: &dyn Monitor) -> Vec<Equivalence> {
        use Equivalence::*;
        let holding = |reduced: Option<&Reduced>, relations: &[Equivalence]| -> Vec<Equivalence> {
            relations.iter().copied().filter(|&r| reduced.is_some_and(|reduced| self.holds(reduced, r))).collect()
        };
        let reduce_by = |relation| self.try_to_reduce(&Options { relation, ..self.options }, monitor);
        match self.options.relation {
            Weak | Trace | WeakTrace | Simulation | WeakSimulation => Vec::new(),
            Congruence => holding(Some(&self.reduced), &[Weak]),
            _ if !self.pair.lts.has_internal_step() => Vec::new(),
            Branching => holding(reduce_by(Weak).as_ref(), &[Weak]),
            Strong => match holding(reduce_by(Weak).as_ref(), &[Congruence, Weak]) {
                none if none.is_empty() => none,
                weak => [holding(reduce_by(Branching).as_ref(), &[Branching]), weak].concat(),
            },
        }
    }

    /// A further reduction is a courtesy, so it is dropped if it fails or takes too long.
    fn try_to_reduce(&self, options: &Options, monitor: &dyn Monitor) -> Option<Reduced> {
        let ticks_left = AtomicUsize::new(limits::explanation_work(self.pair.lts.size()) / WORK_PER_TICK);
        reduce(&self.pair.lts, options, &BoundedMonitor { monitor, ticks_left }).ok()
    }
}

/// `unshared` has the observables that only one side has.
pub(super) fn warnings(unshared: &[String], holds_only_without_timelock: bool) -> Vec<Diagnostic> {
    let unshared = unshared.iter().map(|name| format!("only one side has the observable `{name}`"));
    let mut warnings: Vec<_> = unshared.map(|text| Diagnostic::warning(text).note("it was not compared")).collect();
    warnings.extend(holds_only_without_timelock.then(|| {
        Diagnostic::warning("the systems are equivalent, but not with `--timelock`")
            .note("one can be caught in a loop of `tau` steps, which stops time, where the other lets time pass")
            .note("so they cannot replace each other beside a delay")
    }));
    warnings
}

/// Whether there is a cycle of `tau` steps, by Kahn's topological sort (1962). Without one, `timelock` makes no
/// difference.
pub(super) fn has_tau_cycle(lts: &Lts) -> bool {
    let successors = |state| {
        let taus = lts.outgoing(state).iter().filter(|step| step.label == LabelId::TAU);
        taus.flat_map(|step| lts.support(step.target)).map(|(next, _)| next)
    };
    let mut entries = vec![0u32; lts.state_count()];
    lts.states().flat_map(successors).for_each(|next| entries[next.index()] += 1);
    let mut free: Vec<_> = lts.states().filter(|state| entries[state.index()] == 0).collect();
    while let Some(state) = free.pop() {
        for next in successors(state) {
            entries[next.index()] -= 1;
            if entries[next.index()] == 0 {
                free.push(next);
            }
        }
    }
    entries.iter().any(|&count| count > 0)
}

/// Cancels after a number of reports. It counts work and not time, so that the outcome is the same on every run.
struct BoundedMonitor<'a> {
    monitor: &'a dyn Monitor,
    ticks_left: AtomicUsize,
}

impl Monitor for BoundedMonitor<'_> {
    fn progress(&self, unit: &str, done: u64, total: Option<u64>) {
        self.ticks_left.store(self.ticks_left.load(Ordering::Relaxed).saturating_sub(1), Ordering::Relaxed);
        self.monitor.progress(unit, done, total);
    }

    fn cancelled(&self) -> bool {
        self.ticks_left.load(Ordering::Relaxed) == 0 || self.monitor.cancelled()
    }
}
