//! What keeps a long run sound: freeing caches and dropping idle operators.

use rustc_hash::FxHashMap;

use super::DynamicPart;
use super::members::CopyHolds;
use super::mixture::Mixture;
use super::species::SpeciesId;
use crate::diagnostic::Result;
use crate::engine::{Bag, Item, Operator, Part, Site, Template, simplify_state};
use crate::limits;
use crate::simulate::run::CACHE_FLOOR;
use crate::simulate::run::tree::{NodeId, TreePlace};
use crate::sort::ColdSort;

#[derive(Default)]
pub struct Upkeep {
    /// The depth of the tree when it was last built. There is none before the first components have come.
    depth: Option<u32>,
    /// The size of the caches at which they are looked at again.
    cache_limit: usize,
}

impl Upkeep {
    pub fn restart(&mut self) {
        self.depth = None;
    }
}

/// What lies at a place.
enum Occupant {
    Species(SpeciesId),
    Node(NodeId),
}

impl DynamicPart<'_> {
    #[inline(always)]
    pub fn tidy(&mut self) -> Result<()> {
        let built = *self.upkeep.depth.get_or_insert_with(|| std::mem::take(&mut self.mixture.tree.growth).1);
        if self.garbage.is_due(&self.mixture) {
            self.collect_garbage()?;
        }
        let (work, depth) = self.mixture.tree.growth;
        // Rebuilding changes the order of the pools, so only the run's own history may call for it.
        if depth > 2 * built + 8 && work > 4 * self.mixture.present as u64 {
            self.rebuild()?;
        }
        if self.cache_size() > self.upkeep.cache_limit {
            self.sweep()?;
        }
        Ok(())
    }

    #[inline(always)]
    fn cache_size(&self) -> usize {
        self.mixture.species.len() + self.mixture.tree.nodes.len() + self.compiler.cached() / 4
    }

    #[cold]
    fn sweep(&mut self) -> Result<()> {
        let limit = CACHE_FLOOR + 3 * (self.mixture.present + self.upkeep.depth.unwrap_or(0) as usize);
        if self.cache_size() > limit {
            self.mixture.sweep();
            self.compiler.forget();
            // Only those that compute can grow. The others may be a first state, which takes long to unfold.
            let may_grow = |template: &Template| template.parts.iter().any(|part| matches!(part, Part::Include(..)));
            self.handed_templates.iter_mut().for_each(|kept| kept.retain(|_, template| !may_grow(template)));
            for (_, species) in &mut self.mixture.species {
                species.behaviour = self.compiler.behaviour(&species.component)?;
            }
            self.compiler.drop_unused();
        }
        // Whatever could not be freed is not gone through again until it has grown by half.
        self.upkeep.cache_limit = limit.max(self.cache_size() * 3 / 2);
        if self.cache_size() > 100_000 { crate::memory::check() } else { Ok(()) }
    }

    /// Takes the tree apart, simplifies it, and puts it together again. Timers keep running.
    #[cold]
    fn rebuild(&mut self) -> Result<()> {
        let mixture = &mut self.mixture;
        let species = mixture.touched.iter().filter(|&&id| mixture[id].count > 0);
        let mut occupants: Vec<_> =
            species.map(|&id| (mixture[id].born, mixture[id].place, Occupant::Species(id))).collect();
        let nodes = mixture.tree.nodes.iter();
        occupants
            .extend(nodes.filter_map(|(id, node)| Some((node.born?, node.place, Occupant::Node(NodeId::new(id))))));
        occupants.cold_sort_by_key(|&(born, ..)| born);
        let mut places: FxHashMap<TreePlace, Vec<Occupant>> = FxHashMap::default();
        for (_, place, occupant) in occupants {
            places.entry(place).or_default().push(occupant);
        }
        let mut members = Vec::new();
        let mut bag = take_out(mixture, TreePlace::TOP, &places, &mut members);
        simplify_state(&mut bag, &mut self.compiler);
        // Simplifying keeps the components in their order, so the members come back in the order they left.
        members.reverse();
        (mixture.returning, mixture.cursor, mixture.tree.growth) = (members, TreePlace::TOP, (0, 0));
        for (item, copies) in bag.0 {
            mixture.item(&mut self.compiler, item, copies)?;
        }
        self.upkeep.depth = Some(std::mem::take(&mut mixture.tree.growth).1);
        self.settle()
    }
}

fn take_out(
    mixture: &mut Mixture,
    place: TreePlace,
    places: &FxHashMap<TreePlace, Vec<Occupant>>,
    members: &mut Vec<CopyHolds>,
) -> Bag {
    let take = |occupant: &Occupant| match *occupant {
        Occupant::Species(id) => {
            let item = (Item::Component(mixture[id].component.clone()), mixture[id].count);
            members.append(&mut mixture[id].members);
            mixture.remove_all(id);
            item
        }
        Occupant::Node(id) => {
            let operator = mixture.tree[id].operator.clone();
            let sides = 0..if matches!(operator.shape.key, Operator::Sync(..)) { 2 } else { 1 };
            let sides =
                sides.map(|side| limits::deeper(|| take_out(mixture, TreePlace::new(id, side), places, members)));
            (Item::Node(operator, sides.collect()), 1)
        }
    };
    Bag(places.get(&place).into_iter().flatten().map(take).collect())
}
