//! The junctions at which labels and channels meet, and the pools that lead to them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::pools::{IMMEDIATE, JunctionId, PASSIVE, PoolId, Pools, TIMED};
use crate::engine::{ChannelRef, Compiler, Label, Operator, Use};
use crate::limits;
use crate::model::Model;
use crate::pace::Pace;
use crate::simulate::run::tree::{NodeId, OperatorTree, TreePlace};

#[derive(Default)]
pub struct Routes {
    /// Passive actions come to the junction of the active ones.
    syncs: FxHashMap<(NodeId, Label, Pace), JunctionId>,
    channels: FxHashMap<ChannelRef, JunctionId>,
    pools_of: FxHashMap<(TreePlace, Label, Pace), PoolId>,
}

impl Routes {
    /// The pool into which a label flows from a place.
    pub fn route(
        &mut self,
        place: TreePlace,
        label: Label,
        pace: Pace,
        tree: &OperatorTree,
        compiler: &Compiler,
        pools: &mut Pools,
    ) -> PoolId {
        let top = match pace {
            Pace::Active => TIMED,
            Pace::Passive => PASSIVE,
            Pace::Untimed | Pace::Immediate(_) => IMMEDIATE,
        };
        if place == TreePlace::TOP || label == Label::TAU {
            return top;
        }
        let key = (place, label, pace);
        if let Some(&known) = self.pools_of.get(&key) {
            return known;
        }
        let pool = match compiler.climb(key.1.clone(), tree.above(place)) {
            (label, _, Some(stop)) => {
                let node = stop.node().expect("labels meet at nodes");
                let shared = if pace == Pace::Passive { Pace::Active } else { pace };
                let junction = limits::deeper(|| self.sync(node, label.clone(), shared, tree, compiler, pools));
                let sides = match (pace, pools[junction].passive) {
                    (Pace::Passive, Some(passive)) => passive.sides,
                    (Pace::Passive, None) => {
                        let into = limits::deeper(|| self.route(tree[node].place, label, pace, tree, compiler, pools));
                        pools.admit_passive(junction, into).sides
                    }
                    _ => pools[junction].sides,
                };
                sides[stop.side()]
            }
            _ => top,
        };
        self.pools_of.insert(key, pool);
        pool
    }

    fn sync(
        &mut self,
        node: NodeId,
        label: Label,
        pace: Pace,
        tree: &OperatorTree,
        compiler: &Compiler,
        pools: &mut Pools,
    ) -> JunctionId {
        if let Some(&known) = self.syncs.get(&(node, label.clone(), pace)) {
            return known;
        }
        let into = self.route(tree[node].place, label.clone(), pace, tree, compiler, pools);
        let junction = pools.junction(into, 1.0);
        if pace == Pace::Active {
            pools[junction].kind = tree[node].operator.shape.key.sync_kind().unwrap_or_default();
        }
        let other = if pace == Pace::Active { Pace::Untimed } else { Pace::Active };
        if let Some(&rival) = self.syncs.get(&(node, label.clone(), other)) {
            (pools[junction].rival, pools[rival].rival) = (Some(rival), Some(junction));
        }
        self.syncs.insert((node, label, pace), junction);
        junction
    }

    pub fn channel(&mut self, channel: ChannelRef, model: &Model, pools: &mut Pools) -> JunctionId {
        *self.channels.entry(channel).or_insert_with_key(|channel| match channel.rate(model) {
            f64::INFINITY => pools.junction(IMMEDIATE, 1.0),
            rate => pools.junction(TIMED, rate),
        })
    }

    /// The operator, the label and the pace of a junction that is not a channel.
    pub fn meeting<'a>(
        &'a self,
        junction: JunctionId,
        tree: &'a OperatorTree,
    ) -> Option<(&'a Use<Operator>, &'a Label, Pace)> {
        let ((node, label, pace), _) = self.syncs.iter().find(|(_, id)| **id == junction)?;
        Some((&tree[*node].operator, label, *pace))
    }

    /// Forgets the junctions that are not `kept`.
    pub fn sweep(&mut self, kept: &FxHashSet<JunctionId>) {
        self.pools_of.clear();
        self.syncs.retain(|_, junction| kept.contains(junction));
        self.channels.retain(|_, junction| kept.contains(junction));
    }
}
