//! The private names and the data of a run. A name that nothing holds is used again, so a long run needs no more of them.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::dynamic::SpeciesId;
use super::timers::{Instant, TimerId};
use crate::engine::within;
use crate::model::{BinderId, Value};

#[derive(Default)]
pub enum Meaning {
    /// A channel, an action, a node, or a clock that has run out.
    #[default]
    Plain,
    Clock(Box<RunningClock>),
    /// When a general delay ends that began inside a compound alternative.
    End(Box<Instant>),
    /// With the hash of its value, if equal values share it.
    Datum(Option<u32>),
}

pub struct RunningClock {
    pub timer: TimerId,
    pub binder: BinderId,
    /// The species in the state that have an offer under it.
    pub waiting: Vec<SpeciesId>,
}

#[derive(Default)]
struct NameSlot {
    /// Species, nodes of the tree, and the graph. `FREE` once the name has been given back.
    holders: u32,
    meaning: Meaning,
}

const FREE: u32 = u32::MAX;

#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

#[derive(Default)]
pub struct NameTable {
    slots: Vec<NameSlot>,
    free: Vec<u32>,
    /// Those that had no holder at some point in this step.
    loose: Vec<u32>,
    /// By name, as far as the last datum.
    data: Vec<Value>,
    /// Equal data have one name, so that equal components are counted together.
    shared: HashTable<(u32, u32)>,
}

impl NameTable {
    pub fn clear(&mut self) {
        self.slots.clear();
        self.free.clear();
        self.loose.clear();
        self.data.clear();
        self.shared.clear();
    }

    #[inline]
    pub fn fresh(&mut self) -> u32 {
        let name = self.free.pop().unwrap_or_else(|| {
            self.slots.push(NameSlot::default());
            self.slots.len() as u32 - 1
        });
        self.slots[name as usize].holders = 0;
        self.loose.push(name);
        name
    }

    /// The name of a datum. A list is not compared, since that takes as long as it is.
    #[inline]
    pub fn datum_of(&mut self, value: Value) -> u32 {
        let is_short = |value: &Value| !matches!(value, Value::List(_) | Value::Data(_));
        let is_shared = value.items().len() <= 4 && value.items().iter().all(is_short);
        let hash = is_shared.then(|| (FxBuildHasher.hash_one(&value)) as u32);
        let is_it = |&(_, name): &(u32, u32)| self.data[name as usize] == value;
        if let Some(&(_, known)) = hash.and_then(|hash| self.shared.find(spread(hash), is_it)) {
            return known;
        }
        let name = self.fresh();
        if let Some(hash) = hash {
            self.shared.insert_unique(spread(hash), (hash, name), |&(hash, _)| spread(hash));
        }
        if self.data.len() <= name as usize {
            self.data.resize(name as usize + 1, Value::Unset);
        }
        self.data[name as usize] = value;
        self.slots[name as usize].meaning = Meaning::Datum(hash);
        name
    }

    #[inline]
    pub fn data(&self) -> &[Value] {
        &self.data
    }

    #[inline]
    pub fn datum(&self, name: u32) -> &Value {
        self.data.get(name as usize).unwrap_or(&Value::Unset)
    }

    /// A value that lies inside a shape, with the shape's `names` and the values of its data filled in.
    #[inline]
    pub fn filled(&self, value: &Value, names: &[u32]) -> Value {
        match *value {
            Value::Datum(number) => names.get(number as usize).map_or(Value::Unset, |&name| self.datum(name).clone()),
            _ => within(value, names).resolved(&|name| self.datum(name)),
        }
    }

    pub fn all_filled(&self, values: &[Value], names: &[u32]) -> Vec<Value> {
        values.iter().map(|value| self.filled(value, names)).collect()
    }

    #[inline]
    pub fn meaning(&mut self, name: u32) -> &mut Meaning {
        &mut self.slots[name as usize].meaning
    }

    pub fn is_clock(&self, name: u32) -> bool {
        matches!(self.slots[name as usize].meaning, Meaning::Clock(_))
    }

    #[inline]
    pub fn hold(&mut self, names: &[u32]) {
        debug_assert!(
            names.iter().all(|&name| self.slots[name as usize].holders != FREE),
            "a name that is held is in use"
        );
        names.iter().for_each(|&name| self.slots[name as usize].holders += 1);
    }

    #[inline]
    pub fn release(&mut self, names: &[u32]) {
        for &name in names {
            debug_assert!((1..FREE).contains(&self.slots[name as usize].holders), "only a holder lets go");
            self.slots[name as usize].holders -= 1;
            if self.slots[name as usize].holders == 0 {
                self.loose.push(name);
            }
        }
    }

    /// At the end of a step, gives back the names that nothing holds, and has their clocks stopped.
    #[inline(always)]
    pub fn collect(&mut self, mut stop: impl FnMut(TimerId)) {
        while let Some(name) = self.loose.pop() {
            let slot = &mut self.slots[name as usize];
            if slot.holders == 0 {
                slot.holders = FREE;
                match std::mem::take(&mut slot.meaning) {
                    Meaning::Clock(clock) => stop(clock.timer),
                    Meaning::Datum(hash) => self.drop_datum(name, hash),
                    Meaning::Plain | Meaning::End(_) => {}
                }
                self.free.push(name);
            }
        }
    }

    fn drop_datum(&mut self, name: u32, hash: Option<u32>) {
        self.data[name as usize] = Value::Unset;
        if let Some(Ok(entry)) = hash.map(|hash| self.shared.find_entry(spread(hash), |entry| entry.1 == name)) {
            entry.remove();
        }
    }
}
