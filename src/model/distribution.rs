//! Distributions of delays: their parameters and how they print. `sampler` draws from them.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::Value;
use super::value::bits;
use crate::number;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DistKind {
    Exponential,
    Fixed,
    Uniform,
    Normal,
    Lognormal,
    Erlang,
    Gamma,
    Weibull,
    Pareto,
    Beta,
    Triangular,
    /// Takes one list of reals.
    Empirical,
    /// Takes weights and distributions in turn.
    Mix,
}

impl DistKind {
    /// Each kind with its name and the names of its parameters.
    pub const ALL: [(Self, &str, &[&str]); 13] = [
        (Self::Exponential, "exponential", &["rate"]),
        (Self::Fixed, "fixed", &["t"]),
        (Self::Uniform, "uniform", &["low", "high"]),
        (Self::Normal, "normal", &["mean", "sd"]),
        (Self::Lognormal, "lognormal", &["mu", "sigma"]),
        (Self::Erlang, "erlang", &["k", "rate"]),
        (Self::Gamma, "gamma", &["shape", "rate"]),
        (Self::Weibull, "weibull", &["shape", "scale"]),
        (Self::Pareto, "pareto", &["scale", "shape"]),
        (Self::Beta, "beta", &["a", "b"]),
        (Self::Triangular, "triangular", &["low", "mode", "high"]),
        (Self::Empirical, "empirical", &["times"]),
        (Self::Mix, "mix", &["weight", "distribution"]),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }
}

/// `shift + scale * kind(params)`, with parameters that are known to be sound.
#[derive(Clone, Debug)]
pub struct Dist {
    pub kind: DistKind,
    /// The times of `empirical`, the weights of `mix`, and otherwise the parameters in order.
    pub params: Vec<f64>,
    /// The distributions of `mix`.
    pub parts: Vec<Arc<Dist>>,
    pub scale: f64,
    pub shift: f64,
    /// Among timers that end together, the highest goes first.
    pub priority: f64,
}

#[derive(Clone, Copy)]
pub struct ErlangBranch {
    pub probability: f64,
    pub phases: u32,
    pub rate: f64,
}

impl Dist {
    fn plain(kind: DistKind, params: Vec<f64>) -> Self {
        Self { kind, params, parts: Vec::new(), scale: 1.0, shift: 0.0, priority: 0.0 }
    }

    pub fn exponential(rate: f64) -> Self {
        Self::plain(DistKind::Exponential, vec![rate])
    }

    pub fn fixed(time: f64) -> Self {
        Self::plain(DistKind::Fixed, vec![time])
    }

    pub fn with_priority(&self, priority: f64) -> Result<Self, String> {
        match priority.is_finite() {
            true => Ok(Self { priority, ..self.clone() }),
            false => Err(format!("a priority is a finite number, and not {}", number::tidy(priority))),
        }
    }

    pub fn new(kind: DistKind, args: &[Value]) -> Result<Self, String> {
        let args = if kind == DistKind::Empirical { args[0].items() } else { args };
        let mut dist = Self::plain(kind, Vec::new());
        for arg in args {
            match arg {
                Value::Dist(part) => dist.parts.push(part.clone()),
                number => dist.params.push(number.real()),
            }
        }
        match dist.fault() {
            Some(fault) => Err(format!("{dist} is no distribution of times: {fault}")),
            None => Ok(dist),
        }
    }

    fn fault(&self) -> Option<&'static str> {
        use DistKind::*;
        let p = &self.params[..];
        let negative = p.iter().any(|&x| x < 0.0);
        let positive = p.iter().all(|&x| x > 0.0);
        Some(match self.kind {
            _ if p.iter().any(|x| !x.is_finite()) => "its parameters must be finite numbers",
            Exponential if negative => "the rate is negative",
            Fixed | Uniform | Triangular | Empirical if negative => "a time cannot be negative",
            Uniform if p[0] > p[1] => "`low` is above `high`",
            Triangular if p[0] > p[1] || p[1] > p[2] => "`mode` must lie between `low` and `high`",
            Normal | Lognormal if p[1] < 0.0 => "the deviation is negative",
            Normal if p[1] == 0.0 && p[0] <= 0.0 => "it is never positive",
            Erlang if p[0].fract() != 0.0 => "the number of phases must be whole",
            Erlang | Gamma | Weibull | Pareto | Beta if !positive => "both parameters must be above 0",
            Empirical if p.is_empty() => "the list is empty",
            Mix if self.parts.iter().any(|part| part.priority != 0.0) => "a `priority` has to stand outside the `mix`",
            Mix if negative => "a weight is negative",
            Mix if p.iter().sum::<f64>() == 0.0 => "every weight is 0",
            _ => return None,
        })
    }

    /// The rate, if this is an exponential distribution.
    pub fn rate(&self) -> Option<f64> {
        (self.kind == DistKind::Exponential && self.shift == 0.0).then(|| self.params[0] / self.scale)
    }

    /// If it is made of exponential phases: the Erlang distributions of which it is a mixture.
    pub fn branches(&self) -> Option<Vec<ErlangBranch>> {
        let branch = |phases: f64, rate: f64| ErlangBranch { probability: 1.0, phases: phases as u32, rate };
        let mut branches = match (self.kind, &self.params[..]) {
            _ if self.shift != 0.0 => return None,
            (DistKind::Exponential, &[rate]) => vec![branch(1.0, rate)],
            (DistKind::Erlang | DistKind::Gamma, &[phases, rate]) if phases.fract() == 0.0 && phases < 1e9 => {
                vec![branch(phases, rate)]
            }
            (DistKind::Mix, weights) => {
                let total: f64 = weights.iter().sum();
                let mut all = Vec::new();
                for (part, weight) in self.parts.iter().zip(weights).filter(|(_, weight)| **weight > 0.0) {
                    let weighed =
                        |own: ErlangBranch| ErlangBranch { probability: own.probability * weight / total, ..own };
                    all.extend(crate::limits::deeper(|| part.branches())?.into_iter().map(weighed));
                }
                all
            }
            _ => return None,
        };
        branches.iter_mut().for_each(|branch| branch.rate /= self.scale);
        Some(branches)
    }

    pub fn is_always_zero(&self) -> bool {
        self.kind == DistKind::Fixed && self.least() == 0.0
    }

    pub fn scaled(&self, factor: f64) -> Result<Self, String> {
        let scaled = Self { scale: self.scale * factor, shift: self.shift * factor, ..self.clone() };
        match factor {
            0.0 => Ok(Self { priority: self.priority, ..Self::fixed(0.0) }),
            _ if scaled.scale > 0.0
                && [scaled.scale, scaled.shift, scaled.rate().unwrap_or(0.0)].iter().all(|x| x.is_finite()) =>
            {
                Ok(scaled)
            }
            _ => Err(format!("{self} cannot be scaled by {}", number::tidy(factor))),
        }
    }

    pub fn shifted(&self, by: f64) -> Result<Self, String> {
        let shifted = Self { shift: self.shift + by, ..self.clone() };
        match shifted.shift.is_finite() && shifted.least() >= 0.0 {
            true => Ok(shifted),
            false => {
                Err(format!("{self} cannot be shifted by {}: a time is finite and not negative", number::tidy(by)))
            }
        }
    }

    /// A bound below every time that can be drawn.
    fn least(&self) -> f64 {
        let unscaled = match self.kind {
            DistKind::Fixed | DistKind::Uniform | DistKind::Triangular | DistKind::Pareto => self.params[0],
            DistKind::Empirical => self.params.iter().copied().fold(f64::INFINITY, f64::min),
            DistKind::Mix => self.parts.iter().map(|part| part.least()).fold(f64::INFINITY, f64::min),
            _ => 0.0,
        };
        self.shift + self.scale * unscaled
    }

    fn numbers(&self) -> impl Iterator<Item = u64> {
        self.params.iter().chain([&self.scale, &self.shift, &self.priority]).map(|&x| bits(x))
    }
}

impl PartialEq for Dist {
    fn eq(&self, other: &Self) -> bool {
        self.kind == other.kind && self.numbers().eq(other.numbers()) && self.parts == other.parts
    }
}

impl Eq for Dist {}

impl Hash for Dist {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.kind, self.params.len()).hash(state);
        // A long empirical list is hashed whenever a component holds it.
        self.numbers().take(8).for_each(|bits| bits.hash(state));
    }
}

impl fmt::Display for Dist {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.priority != 0.0 {
            return write!(f, "priority({}, {})", number::exact(self.priority), Self { priority: 0.0, ..self.clone() });
        }
        if self.shift != 0.0 {
            write!(f, "{} + ", number::exact(self.shift))?;
        }
        if self.scale != 1.0 {
            write!(f, "{} * ", number::exact(self.scale))?;
        }
        let show = |(i, &x): (usize, &f64)| match self.parts.get(i) {
            Some(part) => format!("{}, {part}", number::exact(x)),
            None => number::exact(x),
        };
        let args = self.params.iter().enumerate().map(show).collect::<Vec<_>>().join(", ");
        match self.kind {
            DistKind::Empirical => write!(f, "empirical([{args}])"),
            kind => write!(f, "{}({args})", kind.name()),
        }
    }
}
