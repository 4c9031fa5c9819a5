//! What the two sides of a parallel operator make of one action that they share.
//!
//! Under `|<…>|` that follows from their apparent rates (Hillston, "A compositional approach to performance
//! modelling", 1996).

use super::intern::Use;
use super::label::{Label, Operator};
use crate::diagnostic::{Error, Result};
use crate::model::{Model, SyncKind, TermId};
use crate::pace::Pace;

/// All the offers of one action on one side.
#[derive(Clone, Copy, Default)]
pub struct ApparentRate {
    total: f64,
    /// For each pace that is on offer, one of its prefixes.
    untimed: Option<TermId>,
    active: Option<TermId>,
    passive: Option<TermId>,
}

/// How the weights of two offers that meet become that of their step.
#[derive(Clone, Copy)]
pub enum JointRate {
    Product(Pace),
    /// That of the only pair.
    Whole(Pace, f64),
    /// The `rate` of all pairs together is shared out in proportion.
    Shared {
        pace: Pace,
        rate: f64,
        totals: [f64; 2],
    },
}

impl ApparentRate {
    #[inline]
    pub fn add(&mut self, pace: Pace, weight: f64, prefix: TermId) {
        self.total += weight;
        match pace {
            Pace::Active => self.active.get_or_insert(prefix),
            Pace::Passive => self.passive.get_or_insert(prefix),
            Pace::Untimed | Pace::Immediate(_) => self.untimed.get_or_insert(prefix),
        };
    }

    fn timed(&self) -> Option<TermId> {
        self.active.or(self.passive)
    }
}

impl JointRate {
    /// For two `sides` that both offer the `label`.
    #[inline]
    pub fn of(sides: &[ApparentRate; 2], label: &Label, operator: &Use<Operator>, model: &Model) -> Result<Self> {
        let [left, right] = sides;
        if let Some(prefixes) = left.timed().zip(right.untimed).or(left.untimed.zip(right.timed())) {
            return Err(timed_meets_untimed(label, operator, prefixes.into(), model));
        } else if left.untimed.is_some() {
            return Ok(Self::Product(Pace::Untimed));
        } else if operator.shape.key.sync_kind() == Some(SyncKind::Product) {
            let refusal = |prefix| Err(passive_in_product(label, operator, prefix, model));
            return left.passive.or(right.passive).map_or(Ok(Self::Product(Pace::Active)), refusal);
        } else if let Some(prefixes) = sides.iter().find_map(|side| side.active.zip(side.passive)) {
            return Err(active_beside_passive(label, operator, prefixes.into(), model));
        }
        let totals = [left.total, right.total];
        let (pace, rate) = slower(sides.map(|side| side.active.is_some()), totals);
        Ok(Self::Shared { pace, rate, totals })
    }

    /// A short cut for a cooperation with one offer on each side. It gives none unless both are timed.
    #[inline]
    pub fn of_pair(paces: [Pace; 2], weights: [f64; 2]) -> Option<Self> {
        let (pace, rate) = slower(paces.map(|pace| matches!(pace, Pace::Active)), weights);
        paces.iter().all(|pace| matches!(pace, Pace::Active | Pace::Passive)).then_some(Self::Whole(pace, rate))
    }

    #[inline]
    pub fn pace(self) -> Pace {
        let (Self::Product(pace) | Self::Whole(pace, _) | Self::Shared { pace, .. }) = self;
        pace
    }

    #[inline]
    pub fn weight(self, left: f64, right: f64) -> f64 {
        match self {
            Self::Product(_) => left * right,
            Self::Whole(_, rate) => rate,
            Self::Shared { rate, totals, .. } => (left / totals[0]) * (right / totals[1]) * rate,
        }
    }
}

/// The lesser of two apparent rates. A passive one is greater than any that is active.
#[inline]
fn slower(is_active: [bool; 2], [left, right]: [f64; 2]) -> (Pace, f64) {
    match is_active {
        [true, true] => (Pace::Active, left.min(right)),
        [true, false] => (Pace::Active, left),
        [false, true] => (Pace::Active, right),
        [false, false] => (Pace::Passive, left.min(right)),
    }
}

#[cold]
fn timed_meets_untimed(label: &Label, operator: &Use<Operator>, prefixes: [TermId; 2], model: &Model) -> Error {
    let kind = operator.shape.key.sync_kind().unwrap_or_default();
    let sign = kind.brackets().join("…");
    Error::input(format!("`{}` is timed on one side of this `{sign}` and untimed on the other", label.spelling(model)))
        .at(operator.shape.origin)
        .label(model[prefixes[0]].span, "")
        .label(model[prefixes[1]].span, "")
        .note(match kind {
            SyncKind::Product => "a partner that only follows a timed action gives it the rate 1",
            SyncKind::Cooperation => "a partner that only follows a timed action gives it the rate `passive`",
        })
}

#[cold]
fn passive_in_product(label: &Label, operator: &Use<Operator>, prefix: TermId, model: &Model) -> Error {
    Error::input(format!("`{}` is passive, so it has no rate for a `|[…]|` to multiply", label.spelling(model)))
        .at(model[prefix].span)
        .label(operator.shape.origin, "")
        .note("list it in `|<…>|`, or give it the rate 1")
}

#[cold]
fn active_beside_passive(
    label: &Label,
    operator: &Use<Operator>,
    [active, passive]: [TermId; 2],
    model: &Model,
) -> Error {
    Error::input(format!("one side of a cooperation mixes active and passive rates for `{}`", label.spelling(model)))
        .label(model[passive].span, "it is passive here")
        .label(model[active].span, "and active here")
        .label(operator.shape.origin, "in this cooperation")
        .note("a rate and a passive weight cannot be added up to the side's apparent rate")
}

/// For a prefix that has come to the top of a closed system.
#[cold]
pub fn still_passive(prefix: TermId, model: &Model) -> Error {
    Error::input("this action is passive, and no partner gives it a rate")
        .at(model[prefix].span)
        .note("it needs a cooperation that lists it, with an active rate on the other side")
}
