//! The transition system of a [`System`]: the one place where it is built, and its export.

use std::io::Write;
use std::sync::Arc;

use super::specification::Content;
use super::{Error, ExploreOptions, Result, System, Warning};
use crate::bisim;
use crate::diagnostic::Sources;
use crate::engine::{self, ChannelUse, Composed, Generation, StateSpace};
use crate::lts::{self, Lts, StateId, aut};
use crate::model::ProcId;
use crate::monitor::Monitor;
use crate::question::EngineKind;

/// How a transition system is to be built.
#[derive(Clone, Debug, Default)]
pub(crate) struct BuildOptions {
    /// A process of the model to take instead of the system's own.
    pub root: Option<ProcId>,
    pub generation: Generation,
    /// If given, any system will do that is equivalent in this way, and so components may be reduced first.
    pub compositional: Option<bisim::Options>,
    /// Whether such a system may lose the names of its actions, since only their marks are read.
    pub anonymous: bool,
}

impl BuildOptions {
    pub fn new(system: &System, options: &ExploreOptions) -> Self {
        let ExploreOptions { closed, observe, count, max_states } = *options;
        let observables = system.model.observables.iter().filter(|_| observe);
        let observe = observables.map(|it| (it.name.to_string(), it.value.clone())).collect();
        let mut generation = Generation { closed, observe, count_actions: count, ..Generation::default() };
        generation.max_states = max_states.unwrap_or(generation.max_states);
        Self { generation, ..Self::default() }
    }
}

/// A transition system with the names of its states.
pub(crate) enum NamedLts<'s> {
    Generated(Box<StateSpace<'s>>),
    /// Built from reduced parts.
    Composed(Box<Composed>),
    Imported(Arc<aut::Imported>),
    /// The classes of another system, each named after one of its states.
    Reduced {
        source: Box<NamedLts<'s>>,
        lts: Box<Lts>,
        representatives: Vec<StateId>,
    },
}

impl<'s> NamedLts<'s> {
    /// The engine that found the states, if one found them all.
    pub fn engine(&self) -> Option<EngineKind> {
        if let Self::Generated(space) = self { Some(space.states.engine()) } else { None }
    }

    pub fn build(system: &'s System, build_options: &BuildOptions, monitor: &dyn Monitor) -> Result<Self> {
        let generation = &build_options.generation;
        if let Content::Transitions(imported) = &system.specification.content {
            let imported = if generation.closed { Arc::new((**imported).clone().close()?) } else { imported.clone() };
            if imported.lts.state_count() > generation.max_states {
                let message = format!("the system has more than {} states", generation.max_states);
                return Err(Error::limit(message));
            }
            return Ok(Self::Imported(imported));
        }
        let root = build_options.root.map_or_else(|| system.root(), Ok)?;
        if let Some(relation) = build_options.compositional {
            // Only the form that minds timelocks survives composition.
            let relation = bisim::Options { timelock: true, observe: true, ..relation };
            let reduce = |lts: &Lts| bisim::minimise(lts, &relation, monitor).map(|it| (it.lts, it.representatives));
            let composed = engine::compose(&system.model, root, generation, build_options.anonymous, &reduce, monitor);
            if let Some(composed) = composed.map_err(|error| system.locate(error))? {
                return Ok(Self::Composed(Box::new(composed)));
            }
        }
        let space = engine::generate(&system.model, root, generation, monitor).map_err(|error| system.locate(error))?;
        super::engines::tell(space.states.engine(), space.states.obstacle().as_ref(), system, monitor);
        Ok(Self::Generated(Box::new(space)))
    }

    pub fn lts(&self) -> &Lts {
        match self {
            Self::Generated(space) => &space.lts,
            Self::Composed(composed) => &composed.lts,
            Self::Imported(imported) => &imported.lts,
            Self::Reduced { lts, .. } => lts,
        }
    }

    pub fn describe(&self, state: StateId) -> String {
        match self {
            Self::Generated(space) => space.states.describe(state),
            Self::Composed(composed) => composed.describe(state),
            Self::Imported(imported) => imported.state_name(state),
            Self::Reduced { source, representatives, .. } => source.describe(representatives[state.index()]),
        }
    }

    /// The states of the largest system that was held on the way to this one.
    pub fn peak_states(&self) -> usize {
        match self {
            Self::Reduced { source, lts, .. } => source.peak_states().max(lts.state_count()),
            Self::Composed(composed) => composed.peak_states,
            _ => self.lts().state_count(),
        }
    }

    /// By declared channel.
    pub fn channel_uses(&self) -> Vec<ChannelUse> {
        match self {
            Self::Generated(space) => space.states.channel_uses(),
            Self::Composed(composed) => composed.channel_uses.clone(),
            Self::Imported(_) => Vec::new(),
            Self::Reduced { source, .. } => source.channel_uses(),
        }
    }
}

/// A file format for transition systems.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// Aldebaran, as CADP and mCRL2 read it. The internal action is written as `tau` unless another label is given.
    Aut { tau: Option<String> },
    /// Graphviz.
    Dot,
    /// A picture of a small system.
    Svg,
    /// Storm's explicit format.
    Drn,
    /// One process per state.
    Imc,
}

/// The states and transitions of a [`System`], or of its quotient.
pub struct TransitionSystem<'s> {
    pub(crate) space: NamedLts<'s>,
    /// What each bit of the actions' marks counts.
    pub(crate) counters: Vec<String>,
}

impl TransitionSystem<'_> {
    pub fn states(&self) -> usize {
        self.space.lts().state_count()
    }

    /// Each source, label and target counts once, with parallel rates added up.
    pub fn transitions(&self) -> usize {
        self.space.lts().transition_count()
    }

    /// The states with no step.
    pub fn deadlocks(&self) -> usize {
        self.space.lts().deadlock_count()
    }

    /// Gives warnings of what the format loses, or what its readers would misread.
    pub fn write(&self, out: &mut dyn Write, format: &Format, monitor: &dyn Monitor) -> Result<Vec<Warning>> {
        let lts = self.space.lts();
        let name = |state| self.space.describe(state);
        let warnings = match format {
            Format::Aut { tau } => aut::write(lts, out, tau.as_deref(), monitor)?,
            Format::Imc => lts::imc::write(lts, out, &name, monitor)?,
            Format::Dot => lts::picture::dot::write(lts, out, &name, monitor).map(|()| Vec::new())?,
            Format::Svg => lts::picture::svg::write(lts, out, &name, monitor).map(|()| Vec::new())?,
            Format::Drn => lts::drn::write(lts, out, &self.counters, monitor)?,
        };
        Ok(Warning::all(warnings, &Sources::default()))
    }
}
