//! The ways in which free names can be identified: a port may be another of its type, or a member of an indexed one.

use std::sync::Arc;

use super::Error;
use crate::limits;
use crate::model::{Interface, Value};

/// Ports, each with the name that takes its place.
pub type Substitution = Vec<(Arc<str>, Value)>;

pub struct Identifications<'a>(&'a Interface);

impl<'a> Identifications<'a> {
    /// The interface must know its members.
    pub fn of(interface: &'a Interface) -> Self {
        Self(interface)
    }

    /// All but the identity, with the fewest pairs first. If some are left out, also the error for when none of these
    /// shows a difference.
    pub fn listed(&self) -> (Vec<Substitution>, Option<Error>) {
        let mut all = self.extensions(&[]);
        let single = all.len();
        let mut beyond = self.0.ports().iter().find_map(|(port, ty)| Some((port, self.0.computed_member(*ty)?))).map(
            |(port, family)| {
                Error::limit(format!("`{port}` can be `{family}(…)` with any of its indices")).note(format!(
                    "write the indices of `{family}` as constants, or restrict it with `new {family} in …`"
                ))
            },
        );
        for next in 0.. {
            let Some(fewer) = all.get(next) else { break };
            all.extend(self.extensions(fewer));
            if all.len() > limits::SUBSTITUTIONS {
                all.truncate(single.min(limits::SUBSTITUTIONS));
                let message = format!("the free names can be identified in more than {} ways", limits::SUBSTITUTIONS);
                beyond = Some(Error::limit(message).note("restrict the ports that the environment does not need"));
                break;
            }
        }
        // A member goes where its family goes.
        let resolved =
            |pairs: &Substitution| pairs.iter().map(|(port, name)| (port.clone(), name.substituted(pairs))).collect();
        (all.iter().map(resolved).collect(), beyond)
    }

    /// Those with one more pair, for a port that comes after all that have given way so far.
    fn extensions(&self, fewer: &[(Arc<str>, Value)]) -> Vec<Substitution> {
        let ports = self.0.ports();
        let is_gone = |port: &Arc<str>| fewer.iter().any(|(gone, _)| gone == port);
        let first = ports.iter().rposition(|(port, _)| is_gone(port)).map_or(0, |last| last + 1);
        let mut longer = Vec::new();
        for (place, (port, ty)) in ports.iter().enumerate().skip(first) {
            let earlier = ports[..place].iter().filter(|(other, own)| own == ty && !is_gone(other));
            let members = self.0.names(*ty).filter(|name| !matches!(name, Value::Port(_))).cloned();
            let others = earlier.map(|(other, _)| Value::Port(other.clone())).chain(members);
            longer.extend(others.map(|other| [fewer, &[(port.clone(), other)]].concat()));
            if longer.len() > limits::SUBSTITUTIONS {
                break;
            }
        }
        longer
    }
}
