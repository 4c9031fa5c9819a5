//! The timers of general delays, in a heap from which any of them can be taken.

use rand::RngExt;
use slab::Slab;

use crate::ids::id_type;
use crate::model::Dist;
use crate::random::Rng;

id_type!(TimerId);

/// Times that differ by no more than this share are one instant. It allows for the rounding of the delays
/// themselves: the sum of three of `fixed(0.1)` meets `fixed(0.3)`.
pub const SAME_INSTANT: f64 = 4.0 * f64::EPSILON;

/// A time, with the error of its rounding, so that however many delays are added up it does not drift.
#[derive(Clone, Copy, Default)]
pub struct Instant {
    pub time: f64,
    error: f64,
}

impl Instant {
    pub const NEVER: Self = Self::at(f64::INFINITY);

    pub const fn at(time: f64) -> Self {
        Self { time, error: 0.0 }
    }

    /// How long after an `earlier` one it is, or 0.
    pub fn since(self, earlier: Self) -> f64 {
        ((self.time - earlier.time) + (self.error - earlier.error)).max(0.0)
    }

    /// Knuth's two-sum.
    #[inline]
    pub fn after(self, delay: f64) -> Self {
        let sum = self.time + delay;
        if sum.is_infinite() {
            return Self::NEVER;
        }
        let added = sum - self.time;
        let error = (self.time - (sum - added)) + (delay - added) + self.error;
        let time = sum + error;
        Self { time, error: error - (time - sum) }
    }
}

struct Timer<T> {
    end: Instant,
    owner: T,
}

/// The highest priority among the timers that end together, and how many have it.
#[derive(Clone, Copy)]
pub struct Tie {
    pub priority: f64,
    pub count: usize,
}

impl Tie {
    /// Draws whether one of these goes before the `others`.
    pub fn goes_before(self, others: Self, rng: &mut Rng) -> bool {
        match self.priority == others.priority {
            true => rng.random_range(0..self.count + others.count) < self.count,
            false => self.priority > others.priority,
        }
    }
}

/// Marks a place in [`Timers::due`].
const DUE: u32 = 1 << 31;
/// The key of the cells behind the heap.
const LAST: u64 = u64::MAX;

pub struct Timers<T> {
    timers: Slab<Timer<T>>,
    /// By timer, its index in the heap or in `due`.
    places: Vec<u32>,
    /// A heap with four children to a node. The bits of times that are not negative are in the order of the times.
    /// Four more keys follow it, so that every node has all its children.
    keys: Vec<u64>,
    heap: Vec<TimerId>,
    /// Those that end at the present instant.
    due: Vec<TimerId>,
    /// By timer, in a model that has priorities.
    priorities: Vec<f64>,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        let (places, heap, due, priorities) = Default::default();
        Self { timers: Slab::new(), places, keys: vec![LAST; 4], heap, due, priorities }
    }
}

/// The key of the latest time that counts as `now`.
#[inline(always)]
fn limit(now: f64) -> u64 {
    (now * (1.0 + SAME_INSTANT)).to_bits()
}

impl<T> Timers<T> {
    pub fn len(&self) -> usize {
        self.timers.len()
    }

    pub fn ends(&self) -> Vec<f64> {
        self.timers.iter().map(|(_, timer)| timer.end.time).collect()
    }

    pub fn running(&self) -> impl Iterator<Item = (TimerId, &T)> {
        self.timers.iter().map(|(id, timer)| (TimerId::new(id), &timer.owner))
    }

    /// What is left of a timer at a time, unless it never ends.
    pub fn rest(&self, id: TimerId, time: f64) -> Option<std::sync::Arc<Dist>> {
        let left = self.end(id).time.is_finite().then(|| self.end(id).since(Instant::at(time)))?;
        Some(Dist { priority: self.priority(id), ..Dist::fixed(left) }.into())
    }

    pub fn clear(&mut self) {
        self.timers.clear();
        self.keys.clear();
        self.keys.resize(4, LAST);
        self.heap.clear();
        self.due.clear();
    }

    pub fn owner(&mut self, id: TimerId) -> &mut T {
        &mut self.timers[id.index()].owner
    }

    #[inline(always)]
    pub fn start(&mut self, end: Instant, owner: T) -> TimerId {
        debug_assert!(end.time >= 0.0);
        let id = TimerId::new(self.timers.insert(Timer { end, owner }));
        if self.places.len() <= id.index() {
            self.places.push(0);
        }
        self.keys.push(LAST);
        self.heap.push(id);
        self.rise(self.heap.len() - 1, end.time.abs().to_bits(), id);
        id
    }

    /// If any timer is given one, each has to be, just after its start.
    pub fn set_priority(&mut self, id: TimerId, priority: f64) {
        self.priorities.resize(self.places.len(), 0.0);
        self.priorities[id.index()] = priority;
    }

    pub fn priority(&self, id: TimerId) -> f64 {
        self.priorities.get(id.index()).copied().unwrap_or(0.0)
    }

    pub fn end(&self, id: TimerId) -> Instant {
        self.timers[id.index()].end
    }

    #[inline(always)]
    pub fn stop(&mut self, id: TimerId) {
        self.timers.remove(id.index());
        let place = self.places[id.index()];
        if place & DUE == 0 {
            return self.take(place as usize);
        }
        self.due.swap_remove((place ^ DUE) as usize);
        if let Some(moved) = self.due.get((place ^ DUE) as usize) {
            self.places[moved.index()] = place;
        }
    }

    /// When the next timer ends.
    #[inline(always)]
    pub fn next(&self, now: Instant) -> Instant {
        match self.heap.first() {
            _ if !self.due.is_empty() || self.keys[0] <= limit(now.time) => now,
            Some(id) => self.timers[id.index()].end,
            None => Instant::NEVER,
        }
    }

    #[inline(always)]
    pub fn next_time(&self, now: f64) -> f64 {
        match self.keys[0] {
            key if !self.due.is_empty() || key <= limit(now) => now,
            LAST => f64::INFINITY,
            key => f64::from_bits(key),
        }
    }

    /// One of the timers that end at `now` and have the highest priority, each as likely as any other. It is still to be stopped.
    #[inline(always)]
    pub fn pick(&mut self, now: Instant, rng: &mut Rng) -> TimerId {
        if self.due.is_empty() && least(self.children(0)).1 > limit(now.time) {
            return self.heap[0];
        }
        let Tie { priority, count } = self.gather(now);
        let place = rng.random_range(0..count as u32) as usize;
        if count == self.due.len() {
            return self.due[place];
        }
        self.due.iter().copied().filter(|&id| self.priority(id) == priority).nth(place).expect("so many have it")
    }

    /// Those that end at `now`, which is the present instant from here on.
    #[inline(never)]
    pub fn gather(&mut self, now: Instant) -> Tie {
        while self.keys[0] <= limit(now.time) {
            let id = self.heap[0];
            self.take(0);
            self.places[id.index()] = self.due.len() as u32 | DUE;
            self.due.push(id);
        }
        if self.priorities.is_empty() && !self.due.is_empty() {
            return Tie { priority: 0.0, count: self.due.len() };
        }
        let priorities = self.due.iter().map(|&id| self.priority(id));
        let priority = priorities.clone().fold(f64::NEG_INFINITY, f64::max);
        Tie { priority, count: priorities.filter(|&own| own == priority).count() }
    }

    #[inline(always)]
    fn children(&self, node: usize) -> &[u64; 4] {
        self.keys[4 * node + 1..].first_chunk().expect("the keys are padded")
    }

    /// Takes an entry out of the heap: its hole sinks to the bottom, and the last entry rises from there.
    #[inline]
    fn take(&mut self, mut hole: usize) {
        let id = self.heap.pop().expect("the entry is in the heap");
        let count = self.heap.len();
        let key = std::mem::replace(&mut self.keys[count], LAST);
        self.keys.pop();
        if hole == count {
            return;
        }
        while 4 * hole + 1 < count {
            let (child, least) = least(self.children(hole));
            let child = 4 * hole + 1 + child;
            self.put(hole, least, self.heap[child]);
            hole = child;
        }
        self.rise(hole, key, id);
    }

    #[inline(always)]
    fn rise(&mut self, mut hole: usize, key: u64, id: TimerId) {
        while hole > 0 && self.keys[(hole - 1) / 4] > key {
            let parent = (hole - 1) / 4;
            self.put(hole, self.keys[parent], self.heap[parent]);
            hole = parent;
        }
        self.put(hole, key, id);
    }

    #[inline(always)]
    fn put(&mut self, place: usize, key: u64, id: TimerId) {
        self.keys[place] = key;
        self.heap[place] = id;
        self.places[id.index()] = place as u32;
    }
}

/// The place of the least key, and that key, without a branch.
#[inline(always)]
fn least(&[a, b, c, d]: &[u64; 4]) -> (usize, u64) {
    let lower = a.min(b);
    let upper = c.min(d);
    let place = std::hint::select_unpredictable(upper < lower, 2 + usize::from(d < c), usize::from(b < a));
    (place, lower.min(upper))
}

#[test]
fn timers_end_in_order_however_they_are_started_and_stopped() {
    let mut rng: Rng = rand::SeedableRng::seed_from_u64(1);
    let mut timers = Timers::default();
    let mut plain: Vec<(f64, TimerId)> = Vec::new();
    let mut now = Instant::default();
    for _ in 0..20_000 {
        let place = match rng.random_range(0..5) {
            0 if !plain.is_empty() => rng.random_range(0..plain.len()),
            1 if !plain.is_empty() => {
                now = timers.next(now);
                assert_eq!(now.time, plain.iter().map(|it| it.0).fold(f64::INFINITY, f64::min));
                let ended = timers.pick(now, &mut rng);
                plain.iter().position(|&it| it == (now.time, ended)).unwrap()
            }
            _ if plain.len() < 90 => {
                let end = now.after(f64::from(rng.random_range(0..200)));
                plain.push((end.time, timers.start(end, ())));
                continue;
            }
            _ => continue,
        };
        timers.stop(plain.swap_remove(place).1);
        assert_eq!(timers.next_time(now.time), timers.next(now).time);
    }
}
