//! Which basic measures are read from the same runs.

use std::sync::Arc;

use petgraph::unionfind::UnionFind;

use super::interval::Interval;
use super::range::Range;
use crate::diagnostic::{Error, Result, Span};
use crate::formula::Quantity;
use crate::logic::RunMonitor;
use crate::model::{Basic, BasicId, CounterId, Expr, ExprKind, MeasureId, Model, PathMeasure};
use crate::question::{BasicKind, Statistic};
use crate::simulate::run::RunOptions;
use crate::sort::ColdSort;

/// How the runs of a family end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Horizon {
    /// At a time that the measures name.
    Bounded,
    /// When a condition holds, which may be never.
    Open,
    /// Once the start has long been forgotten.
    Longrun,
}

/// Basic measures that share their runs. The runs of different families are independent.
///
/// A run yields a row of numbers that begins with the value of each member, or with that of its
/// [proxy](Statistic::proxy).
#[derive(Clone, Debug)]
pub struct Family {
    pub horizon: Horizon,
    pub members: Vec<Member>,
    pub watched: Vec<Expr>,
    /// Places among the model's averages.
    pub averages: Vec<usize>,
    /// One for each member that has a formula.
    pub formulas: Vec<MonitoredFormula>,
    /// The members that meet in some measure, sorted.
    pub pairs: Vec<(usize, usize)>,
}

#[derive(Clone, Debug)]
pub struct MonitoredFormula {
    /// Or why runs cannot decide the formula.
    pub monitor: Result<Arc<RunMonitor>>,
    /// The places of its conditions in [`Family::watched`].
    pub conditions: std::ops::Range<usize>,
}

#[derive(Clone, Debug)]
pub struct Member {
    pub basic: BasicId,
    pub span: Span,
    /// Over places in [`Family::watched`] and [`Family::averages`], or a place in [`Family::formulas`].
    pub kind: BasicKind<usize, CounterId>,
    pub statistic: Statistic,
    /// Whether its distribution is wanted.
    pub is_tabulated: bool,
    pub range: Range,
}

impl Member {
    /// Whether it is the mean of the one value that each run gives it.
    pub fn is_plain(&self) -> bool {
        self.statistic == Statistic::Mean && !matches!(self.kind, BasicKind::Average(_))
    }

    pub fn has_variable(&self) -> bool {
        self.is_tabulated || !self.is_plain()
    }

    pub fn has_histogram(&self) -> bool {
        self.is_tabulated || self.share().is_some()
    }

    /// That of a quantile.
    pub fn share(&self) -> Option<f64> {
        if let Statistic::Quantile(share) = self.statistic { Some(share) } else { None }
    }
}

/// What some runs say of one member.
#[derive(Clone, Debug)]
pub struct Finding {
    pub interval: Interval,
    /// Why more runs of the same kind would not pin it down.
    pub obstacle: Option<String>,
}

/// The basic measures in an expression, each once.
pub fn basics_in(expr: &Expr) -> Vec<BasicId> {
    let mut basics = Vec::new();
    expr.walk(&mut |expr| {
        if let ExprKind::Basic(id) = expr.kind {
            basics.push(id);
        }
    });
    basics.cold_sort_by(Ord::cmp);
    basics.dedup();
    basics
}

/// One family for the bounded measures and one for the long-run ones. Open ones share runs only if they share a
/// measure, so that a goal which is never reached does not hold up the others.
pub fn families(model: &Model, measures: &[MeasureId]) -> Vec<Family> {
    let uses: Vec<_> = measures.iter().map(|&id| basics_in(&model[id].value)).collect();
    let horizon = |id: BasicId| Horizon::of(model, id);
    let mut linked = UnionFind::new(model.basics.len());
    for basics in &uses {
        let open: Vec<_> = basics.iter().filter(|&&id| horizon(id) == Horizon::Open).collect();
        open.windows(2).for_each(|pair| _ = linked.union(pair[0].index(), pair[1].index()));
    }
    let mut families: Vec<Family> = Vec::new();
    for &id in uses.iter().flatten() {
        let belongs = |family: &Family| {
            family.horizon == horizon(id)
                && (family.horizon != Horizon::Open || linked.equiv(family.members[0].basic.index(), id.index()))
        };
        let at = families.iter().position(belongs).unwrap_or_else(|| {
            let (members, watched, averages, formulas, pairs) = Default::default();
            families.push(Family { horizon: horizon(id), members, watched, averages, formulas, pairs });
            families.len() - 1
        });
        families[at].admit(model, id);
    }
    families.iter_mut().for_each(|family| family.find_pairs(&uses));
    families
}

impl Horizon {
    fn of(model: &Model, basic: BasicId) -> Self {
        match &model[basic].kind {
            BasicKind::Longrun(_) | BasicKind::Throughput(_) | BasicKind::Average(_) => Self::Longrun,
            BasicKind::Path(place) if matches!(model.path_measures[*place].quantity, Quantity::Timed(it) if it.to.is_finite()) => {
                Self::Bounded
            }
            kind if kind.time_bound().is_some() => Self::Bounded,
            _ => Self::Open,
        }
    }
}

impl Family {
    pub fn place_of(&self, basic: BasicId) -> Option<usize> {
        self.members.iter().position(|member| member.basic == basic)
    }

    pub fn run_options(&self) -> RunOptions {
        use BasicKind::*;
        let kinds = || self.members.iter().map(|member| member.kind);
        RunOptions {
            watched: self.watched.clone(),
            read_often: kinds().any(|kind| !matches!(kind, At(..) | Throughput(_) | Average(_) | Occurrences(..))),
            count_actions: kinds()
                .any(|kind| matches!(kind, Throughput(_) | Average(_) | Occurrences(..) | OccurrencesTo(..) | Path(_))),
            averages: self.averages.clone(),
            ..RunOptions::default()
        }
    }

    pub fn check_finite(&self, row: &[f64]) -> Result<()> {
        match self.members.iter().zip(row).find(|(_, value)| !value.is_finite()) {
            None => Ok(()),
            Some((member, value)) => Err(Error::input("this measure has no finite value")
                .label(member.span, format!("in some state that a run reaches, it reads {value}"))),
        }
    }

    fn admit(&mut self, model: &Model, basic: BasicId) {
        if self.place_of(basic).is_some() {
            return;
        }
        let watch = |expr: &Expr| {
            self.watched.push(expr.clone());
            self.watched.len() - 1
        };
        let kind = match model[basic].kind.map(watch, |&counter| counter) {
            BasicKind::Average(average) => {
                self.averages.push(average);
                BasicKind::Average(self.averages.len() - 1)
            }
            BasicKind::Path(place) => {
                let PathMeasure { formulas, quantity, conditions, extreme, filter } = &model.path_measures[place];
                let monitor = match extreme.is_none() && filter.is_none() {
                    true => RunMonitor::new(formulas, quantity),
                    false => Err(Error::input("runs cannot give a verdict, a filter, a minimum or a maximum")
                        .note("use `imc solve`, or pick the other measures with `--measure`")),
                };
                let monitor = monitor.map(Arc::new).map_err(|error| error.at(model[basic].span));
                self.formulas.push(MonitoredFormula {
                    monitor,
                    conditions: self.watched.len()..self.watched.len() + conditions.len(),
                });
                self.watched.extend_from_slice(conditions);
                BasicKind::Path(self.formulas.len() - 1)
            }
            kind => kind,
        };
        let Basic { span, statistic, .. } = model[basic];
        let range = Range::of_basic(model, &model[basic]);
        self.members.push(Member { basic, span, kind, statistic, is_tabulated: false, range });
    }

    fn find_pairs(&mut self, uses: &[Vec<BasicId>]) {
        for basics in uses {
            let places: Vec<_> = basics.iter().filter_map(|&id| self.place_of(id)).collect();
            self.pairs.extend(places.iter().flat_map(|&a| places.iter().map(move |&b| (a, b))).filter(|(a, b)| a < b));
        }
        self.pairs.cold_sort_by(Ord::cmp);
        self.pairs.dedup();
    }
}
