//! Interning: one shared entry per distinct key, with room for what has been worked out about it.

use std::cell::RefCell;
use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash, Hasher};
use std::rc::Rc;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use crate::model::{Name, Value};

/// The numbers of some private names.
pub type Names = SmallVec<[u32; 4]>;

pub trait Key: Eq + Hash {
    /// Where the key was first met, for messages.
    type Origin;
    /// What is worked out on first use.
    type Cache;
}

pub struct Interned<K: Key> {
    serial: u64,
    hash: u64,
    pub key: K,
    pub origin: K::Origin,
    cache: RefCell<Option<Rc<K::Cache>>>,
}

impl<K: Key> Interned<K> {
    /// Counts the entries in the order in which they were first met. That order depends on earlier runs, so
    /// no choice in a simulation may depend on it.
    pub fn serial(&self) -> u64 {
        self.serial
    }

    #[inline]
    pub fn cached(&self) -> Option<Rc<K::Cache>> {
        self.cache.borrow().clone()
    }

    pub fn remember(&self, value: K::Cache) -> Rc<K::Cache> {
        self.cache.borrow_mut().insert(Rc::new(value)).clone()
    }
}

/// An interned key. Comparing and hashing it takes constant time.
pub struct Shared<K: Key>(Rc<Interned<K>>);

impl<K: Key> std::ops::Deref for Shared<K> {
    type Target = Interned<K>;

    #[inline]
    fn deref(&self) -> &Interned<K> {
        &self.0
    }
}

impl<K: Key> Clone for Shared<K> {
    #[inline]
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K: Key> PartialEq for Shared<K> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.0, &other.0)
    }
}

impl<K: Key> Eq for Shared<K> {}

impl<K: Key> Hash for Shared<K> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.serial.hash(state);
    }
}

impl<K: Key> Ord for Shared<K> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.serial.cmp(&other.serial)
    }
}

impl<K: Key> PartialOrd for Shared<K> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub struct InternTable<K: Key> {
    entries: Vec<Shared<K>>,
    index: HashTable<u32>,
    serials: u64,
}

impl<K: Key> Default for InternTable<K> {
    fn default() -> Self {
        Self { entries: Vec::new(), index: HashTable::new(), serials: 0 }
    }
}

impl<K: Key> InternTable<K> {
    pub fn intern(&mut self, key: K, origin: impl FnOnce() -> K::Origin) -> Shared<K> {
        let hash = FxBuildHasher.hash_one(&key);
        if let Some(&at) = self.index.find(hash, |&at| self.entries[at as usize].key == key) {
            return self.entries[at as usize].clone();
        }
        let entry = Interned { serial: self.serials, hash, key, origin: origin(), cache: RefCell::new(None) };
        let shared = Shared(Rc::new(entry));
        self.serials += 1;
        self.index.insert_unique(hash, self.entries.len() as u32, |&at| self.entries[at as usize].hash);
        self.entries.push(shared.clone());
        shared
    }

    /// The entry with this serial number, in a table that has never dropped any.
    pub fn numbered(&self, serial: u64) -> &Shared<K> {
        debug_assert_eq!(self.serials, self.entries.len() as u64);
        &self.entries[serial as usize]
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// Empties the caches, through which entries hold one another in cycles.
    pub fn forget(&self) {
        for entry in &self.entries {
            entry.cache.take();
        }
    }

    /// Drops the entries that nothing holds, newest first, since a key can only hold older entries.
    pub fn drop_unused(&mut self) {
        let mut kept = Vec::new();
        while let Some(entry) = self.entries.pop() {
            if Rc::strong_count(&entry.0) > 1 {
                kept.push(entry);
            }
        }
        self.index.clear();
        for entry in kept.into_iter().rev() {
            self.index.insert_unique(entry.hash, self.entries.len() as u32, |&at| self.entries[at as usize].hash);
            self.entries.push(entry);
        }
    }
}

impl<K: Key> Drop for InternTable<K> {
    fn drop(&mut self) {
        self.forget();
    }
}

/// A shape with private names filled in.
///
/// Inside a shape, private names are numbered from 0 in the order in which they first occur. So all the
/// instances that differ only in their names share one entry, and all that is known about it.
pub struct Use<K: Key> {
    pub shape: Shared<K>,
    /// What each of the shape's numbers stands for here. No two are the same.
    pub names: Names,
}

impl<K: Key> Use<K> {
    pub fn rename(&self, mut new: impl FnMut(u32) -> u32) -> Self {
        Self { shape: self.shape.clone(), names: self.names.iter().map(|&name| new(name)).collect() }
    }

    /// This instance, which lies inside a shape, where that shape's numbers stand for `names`.
    #[inline]
    pub fn within(&self, names: &[u32]) -> Self {
        self.rename(|name| names[name as usize])
    }
}

impl<K: Key> Clone for Use<K> {
    #[inline]
    fn clone(&self) -> Self {
        Self { shape: self.shape.clone(), names: Names::from_slice(&self.names) }
    }
}

impl<K: Key> PartialEq for Use<K> {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.shape == other.shape && self.names.iter().eq(&other.names)
    }
}

impl<K: Key> Eq for Use<K> {}

impl<K: Key> Hash for Use<K> {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.shape.hash(state);
        self.names.iter().for_each(|name| name.hash(state));
    }
}

impl<K: Key> Ord for Use<K> {
    fn cmp(&self, other: &Self) -> Ordering {
        (&self.shape, &self.names).cmp(&(&other.shape, &other.names))
    }
}

impl<K: Key> PartialOrd for Use<K> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// Numbers private names in the order in which it is shown them.
#[derive(Default)]
pub struct Numbering(pub Names);

impl Numbering {
    #[inline]
    pub fn of(&mut self, name: u32) -> u32 {
        self.0.iter().position(|&seen| seen == name).unwrap_or_else(|| {
            self.0.push(name);
            self.0.len() - 1
        }) as u32
    }

    #[inline]
    pub fn value(&mut self, value: &Value) -> Value {
        value.rename(&mut |name| Name { id: self.of(name.id), ..name })
    }

    /// Whether [`Self::value`] gives `known`.
    #[inline(always)]
    pub fn gives(&mut self, value: &Value, known: &Value) -> bool {
        match (value, known) {
            (Value::Name(name), Value::Name(known)) => Name { id: self.of(name.id), ..*name } == *known,
            _ => self.value(value) == *known,
        }
    }
}

/// `value`, which lies inside a shape, where that shape's numbers stand for `names`.
#[inline]
pub fn within(value: &Value, names: &[u32]) -> Value {
    value.rename(&mut |name| Name { id: names[name.id as usize], ..name })
}
