//! The ways in which free names can be identified: the partitions of the ports of each type.

use std::sync::Arc;

use super::Error;
use crate::limits;
use crate::model::{Interface, TypeId};

/// Ports, each with an earlier one that takes its place.
pub type Substitution = Vec<(Arc<str>, Arc<str>)>;

pub struct Identifications<'a>(&'a [(Arc<str>, TypeId)]);

impl<'a> Identifications<'a> {
    pub fn of(interface: &'a Interface) -> Self {
        Self(interface.ports())
    }

    /// All but the identity, with the fewest pairs first. If those are too many, only the ones of one pair, and the
    /// error for when none of them shows a difference.
    pub fn listed(&self) -> (Vec<Substitution>, Option<Error>) {
        let mut all = self.extensions(&[]);
        let single = all.len();
        for next in 0.. {
            let Some(fewer) = all.get(next) else { break };
            all.extend(self.extensions(fewer));
            if all.len() > limits::SUBSTITUTIONS {
                all.truncate(single.min(limits::SUBSTITUTIONS));
                let message = format!("the free names can be identified in more than {} ways", limits::SUBSTITUTIONS);
                return (
                    all,
                    Some(Error::limit(message).note("restrict the ports that the environment does not need")),
                );
            }
        }
        (all, None)
    }

    /// Those with one more pair, for a port that comes after all that have given way so far.
    fn extensions(&self, fewer: &[(Arc<str>, Arc<str>)]) -> Vec<Substitution> {
        let is_gone = |port: &Arc<str>| fewer.iter().any(|(gone, _)| gone == port);
        let first = self.0.iter().rposition(|(port, _)| is_gone(port)).map_or(0, |last| last + 1);
        let mut longer = Vec::new();
        for (place, (port, ty)) in self.0.iter().enumerate().skip(first) {
            let earlier = self.0[..place].iter().filter(|(other, own)| own == ty && !is_gone(other));
            longer.extend(earlier.map(|(other, _)| [fewer, &[(port.clone(), other.clone())]].concat()));
            if longer.len() > limits::SUBSTITUTIONS {
                break;
            }
        }
        longer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn their_number_is_a_product_of_bell_numbers() {
        let ports: Vec<_> = (0..8).map(|port| (Arc::from(port.to_string()), TypeId(u32::from(port >= 5)))).collect();
        let (all, beyond) = Identifications(&ports).listed();
        assert_eq!((1 + all.len(), beyond.is_some()), (52 * 5, false));
        assert!(all.is_sorted_by_key(Vec::len));
    }
}
