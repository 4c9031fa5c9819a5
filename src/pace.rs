//! When a step can happen, and which steps rule others out.

/// What the weight of a step means.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Pace {
    /// An action that takes no time. Its weight is a number of derivations.
    #[default]
    Untimed,
    /// Its weight is a rate.
    Active,
    /// It takes its rate from a partner, and its weight is its share of that.
    Passive,
    /// A delay of no time with this priority. Its weight is its share among the others that have it.
    Immediate(u32),
}

/// A state takes no delay, and no `immediate`, while it has a step of a higher precedence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Precedence(u32);

/// The steps with the highest precedence among some.
#[derive(Clone, Copy, Debug, Default)]
pub struct Foremost {
    pub precedence: Precedence,
    /// Of all of them together.
    pub weight: f64,
}

impl Precedence {
    /// Of what lets time pass: a delay, or an action that waits for its environment.
    pub const PATIENT: Self = Self(0);
    /// Of `tau`, and of every action of a closed system.
    pub const URGENT: Self = Self(u32::MAX);

    /// Of an `immediate` with this priority, or else of an urgent step.
    pub fn of(priority: Option<u32>) -> Self {
        priority.map_or(Self::URGENT, |priority| Self(priority + 1))
    }

    pub fn stops_time(self) -> bool {
        self > Self::PATIENT
    }
}
