//! What can be asked of a system. The front end reads these, and the analyses answer them.

/// The bisimilarities.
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
}

impl Equivalence {
    pub(crate) const ALL: [Self; 4] = [Self::Strong, Self::Branching, Self::Weak, Self::Congruence];

    /// The name in `assert`, on the command line and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Strong => "strong",
            Self::Branching => "branching",
            Self::Weak => "weak",
            Self::Congruence => "congruence",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|relation| relation.name() == name)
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
        }
    }
}
