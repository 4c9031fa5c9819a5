//! What can be asked of a system. The front end reads these, and the analyses answer them.

/// The relations by which two systems can be compared. The first four are bisimilarities.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Equivalence {
    /// Every step is matched by one step, and the rates into every class agree.
    Strong,
    /// Internal steps are ignored where they discard no option.
    Branching,
    /// Internal steps are ignored.
    Weak,
    /// Weak, but a first internal step must be matched, so that related terms can replace each other in a choice.
    #[default]
    Congruence,
    /// The same sequences of steps are possible.
    Trace,
    /// The same sequences of visible steps are possible.
    WeakTrace,
    /// Each side can follow the other step by step.
    Simulation,
    /// Each side can follow the other's visible steps.
    WeakSimulation,
}

impl Equivalence {
    pub(crate) const BISIMILARITIES: [Self; 4] = [Self::Strong, Self::Branching, Self::Weak, Self::Congruence];
    /// Those that come from a preorder, so that one side can refine the other.
    pub(crate) const PREORDERS: [Self; 4] = [Self::Trace, Self::WeakTrace, Self::Simulation, Self::WeakSimulation];

    pub(crate) fn all() -> impl Iterator<Item = Self> + Clone {
        Self::BISIMILARITIES.into_iter().chain(Self::PREORDERS)
    }

    /// The name on the command line and in JSON. An `assert` has `_` in place of `-`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Strong => "strong",
            Self::Branching => "branching",
            Self::Weak => "weak",
            Self::Congruence => "congruence",
            Self::Trace => "trace",
            Self::WeakTrace => "weak-trace",
            Self::Simulation => "simulation",
            Self::WeakSimulation => "weak-simulation",
        }
    }

    /// In either spelling.
    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::all().find(|relation| relation.name() == name.replace('_', "-"))
    }

    pub(crate) fn is_bisimilarity(self) -> bool {
        Self::BISIMILARITIES.contains(&self)
    }

    /// Whether `tau` steps can go unmatched.
    pub(crate) fn abstracts(self) -> bool {
        !matches!(self, Self::Strong | Self::Trace | Self::Simulation)
    }

    /// The bisimilarity by which a system can be reduced first: itself, or a finer one that is quick to work out.
    pub(crate) fn reduction(self) -> Self {
        match self {
            Self::Trace | Self::Simulation => Self::Strong,
            Self::WeakTrace | Self::WeakSimulation => Self::Branching,
            bisimilarity => bisimilarity,
        }
    }
}

/// What a comparison asks besides its relation. Each is a flag of `equiv`, and a word before the relation in `assert`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Qualifiers {
    pub refines: bool,
    pub untimed: bool,
    pub structural: bool,
    pub substitutions: bool,
}

impl Qualifiers {
    pub fn by_name(&mut self) -> [(&'static str, &mut bool); 4] {
        let Self { refines, untimed, structural, substitutions } = self;
        [("refines", refines), ("untimed", untimed), ("structural", structural), ("substitutions", substitutions)]
    }

    /// The names of those that are asked for.
    pub fn names(mut self) -> Vec<&'static str> {
        self.by_name().into_iter().filter(|(_, is_set)| **is_set).map(|(name, _)| name).collect()
    }
}

/// The basic measures, over some form `E` of state expression and `C` of counted event.
/// Times are finite and not negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum BasicKind<E, C> {
    Longrun(E),
    Throughput(C),
    At(f64, E),
    Integral(f64, E),
    Reach(E, Option<f64>),
    TimeTo(E),
    /// By its place among the model's averages.
    Average(usize),
    /// Until the condition holds, of the value.
    IntegralTo(E, E),
    Occurrences(f64, C),
    OccurrencesTo(E, C),
    /// It has a formula in it. By its place among the model's path measures.
    Path(usize),
}

impl<E, C> BasicKind<E, C> {
    /// The same measure over other forms. The expressions are taken in the order in which they are written.
    pub fn map<'a, F, D>(
        &'a self,
        mut read: impl FnMut(&'a E) -> F,
        count: impl FnOnce(&'a C) -> D,
    ) -> BasicKind<F, D> {
        use BasicKind::*;
        match self {
            Longrun(e) => Longrun(read(e)),
            Throughput(counter) => Throughput(count(counter)),
            At(time, e) => At(*time, read(e)),
            Integral(time, e) => Integral(*time, read(e)),
            Reach(goal, time) => Reach(read(goal), *time),
            TimeTo(goal) => TimeTo(read(goal)),
            Average(place) => Average(*place),
            IntegralTo(goal, e) => IntegralTo(read(goal), read(e)),
            Occurrences(time, counter) => Occurrences(*time, count(counter)),
            OccurrencesTo(goal, counter) => OccurrencesTo(read(goal), count(counter)),
            Path(place) => Path(*place),
        }
    }

    /// The time up to which it looks, if it has one of its own.
    pub fn time_bound(&self) -> Option<f64> {
        use BasicKind::*;
        if let At(time, _) | Integral(time, _) | Reach(_, Some(time)) | Occurrences(time, _) = *self {
            Some(time)
        } else {
            None
        }
    }

    /// Whether it adds something up until a goal is reached, and is infinite if that may never be.
    pub fn waits_for_a_goal(&self) -> bool {
        matches!(self, Self::TimeTo(_) | Self::IntegralTo(..) | Self::OccurrencesTo(..))
    }

    /// Whether it is the mean of a random variable, which then has a distribution.
    pub fn is_a_mean(&self) -> bool {
        matches!(self, Self::Longrun(_) | Self::At(..) | Self::Integral(..) | Self::TimeTo(_) | Self::Average(_))
    }
}

/// What is asked of the random variable behind a basic measure.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Statistic {
    #[default]
    Mean,
    Variance,
    /// The least value that it is at most with this probability, which lies strictly between 0 and 1.
    Quantile(f64),
}

impl Statistic {
    /// A function of a value whose mean must have settled before the statistic has.
    #[inline]
    pub fn proxy(self, x: f64) -> f64 {
        if self == Self::Variance { x * x } else { x }
    }
}

/// How a simulation goes through time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Method {
    /// Event by event.
    #[default]
    Exact,
    /// Many events at once, while their rates change little.
    Leap,
    /// The limit for large numbers.
    Ode,
}

impl Method {
    pub const ALL: [Self; 3] = [Self::Exact, Self::Leap, Self::Ode];

    /// The name on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::Leap => "leap",
            Self::Ode => "ode",
        }
    }
}

/// What works out the steps of a model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum EngineKind {
    Flat,
    Dynamic,
    /// A run with a flat and a dynamic part.
    Mixed,
    /// A search with a table of the moves of each component.
    Tables,
    /// A walk on the model's Markov chain.
    Chain,
    /// Decision diagrams over the flat form.
    Symbolic,
}

impl EngineKind {
    /// The name in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Flat => "flat",
            Self::Dynamic => "dynamic",
            Self::Mixed => "mixed",
            Self::Tables => "tables",
            Self::Chain => "chain",
            Self::Symbolic => "symbolic",
        }
    }
}
