//! The junctions at which labels and channels meet, and the pools that lead to them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::pools::{IMMEDIATE, JunctionId, PoolId, Pools, TIMED};
use crate::engine::{ChannelRef, Compiler, Label, Operator, Use};
use crate::limits;
use crate::model::Model;
use crate::simulate::run::tree::{NodeId, OperatorTree, TreePlace};

#[derive(Default)]
pub struct Routes {
    syncs: FxHashMap<(NodeId, Label, bool), JunctionId>,
    channels: FxHashMap<ChannelRef, JunctionId>,
    pools_of: FxHashMap<(TreePlace, Label, bool), PoolId>,
}

impl Routes {
    /// The pool into which a label flows from a place.
    pub fn route(
        &mut self,
        place: TreePlace,
        label: Label,
        timed: bool,
        tree: &OperatorTree,
        compiler: &Compiler,
        pools: &mut Pools,
    ) -> PoolId {
        let top = if timed { TIMED } else { IMMEDIATE };
        if place == TreePlace::TOP || label == Label::TAU {
            return top;
        }
        let key = (place, label, timed);
        if let Some(&known) = self.pools_of.get(&key) {
            return known;
        }
        let pool = match compiler.climb(key.1.clone(), tree.above(place)) {
            (label, _, Some(stop)) => {
                let node = stop.node().expect("labels meet at nodes");
                let junction = limits::deeper(|| self.sync(node, label, timed, tree, compiler, pools));
                pools[junction].sides[stop.side()]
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
        timed: bool,
        tree: &OperatorTree,
        compiler: &Compiler,
        pools: &mut Pools,
    ) -> JunctionId {
        if let Some(&known) = self.syncs.get(&(node, label.clone(), timed)) {
            return known;
        }
        let into = self.route(tree[node].place, label.clone(), timed, tree, compiler, pools);
        let junction = pools.junction(into, 1.0);
        if let Some(&rival) = self.syncs.get(&(node, label.clone(), !timed)) {
            (pools[junction].rival, pools[rival].rival) = (Some(rival), Some(junction));
        }
        self.syncs.insert((node, label, timed), junction);
        junction
    }

    pub fn channel(&mut self, channel: ChannelRef, model: &Model, pools: &mut Pools) -> JunctionId {
        *self.channels.entry(channel).or_insert_with_key(|channel| match channel.rate(model) {
            f64::INFINITY => pools.junction(IMMEDIATE, 1.0),
            rate => pools.junction(TIMED, rate),
        })
    }

    /// The operator and the label of a junction that is not a channel.
    pub fn meeting<'a>(
        &'a self,
        junction: JunctionId,
        tree: &'a OperatorTree,
    ) -> Option<(&'a Use<Operator>, &'a Label)> {
        let ((node, label, _), _) = self.syncs.iter().find(|(_, id)| **id == junction)?;
        Some((&tree[*node].operator, label))
    }

    /// Forgets the junctions that are not `kept`.
    pub fn sweep(&mut self, kept: &FxHashSet<JunctionId>) {
        self.pools_of.clear();
        self.syncs.retain(|_, junction| kept.contains(junction));
        self.channels.retain(|_, junction| kept.contains(junction));
    }
}
