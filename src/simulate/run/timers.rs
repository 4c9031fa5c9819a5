//! The timers of general delays, in a heap from which any of them can be taken.

use rand::RngExt;
use slab::Slab;

use crate::ids::id_type;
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
    /// Its index in `heap`, or in `due`.
    place: u32,
    due: bool,
    owner: T,
}

pub struct Timers<T> {
    timers: Slab<Timer<T>>,
    heap: Vec<(f64, TimerId)>,
    /// Those that end at the present instant.
    due: Vec<TimerId>,
}

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self { timers: Slab::new(), heap: Vec::new(), due: Vec::new() }
    }
}

impl<T> Timers<T> {
    pub fn len(&self) -> usize {
        self.timers.len()
    }

    pub fn ends(&self) -> Vec<f64> {
        self.timers.iter().map(|(_, timer)| timer.end.time).collect()
    }

    pub fn clear(&mut self) {
        self.timers.clear();
        self.heap.clear();
        self.due.clear();
    }

    pub fn owner(&mut self, id: TimerId) -> &mut T {
        &mut self.timers[id.index()].owner
    }

    #[inline]
    pub fn start(&mut self, end: Instant, owner: T) -> TimerId {
        let id = TimerId::new(self.timers.insert(Timer { end, place: 0, due: false, owner }));
        self.heap.push((end.time, id));
        self.rise(self.heap.len() - 1, (end.time, id));
        id
    }

    #[inline]
    pub fn stop(&mut self, id: TimerId) {
        let Timer { place, due, .. } = self.timers.remove(id.index());
        if !due {
            return self.take(place as usize);
        }
        self.due.swap_remove(place as usize);
        if let Some(moved) = self.due.get(place as usize) {
            self.timers[moved.index()].place = place;
        }
    }

    /// When the next timer ends.
    #[inline]
    pub fn next(&self, now: Instant) -> Instant {
        match self.heap.first() {
            _ if !self.due.is_empty() => now,
            Some(&(end, _)) if end <= now.time * (1.0 + SAME_INSTANT) => now,
            Some(&(_, id)) => self.timers[id.index()].end,
            None => Instant::NEVER,
        }
    }

    /// One of the timers that end at `now`, each as likely as any other. It is still to be stopped.
    #[inline]
    pub fn pick(&mut self, now: Instant, rng: &mut Rng) -> TimerId {
        let limit = now.time * (1.0 + SAME_INSTANT);
        if self.due.is_empty() && self.heap.iter().skip(1).take(2).all(|&(end, _)| end > limit) {
            return self.heap[0].1;
        }
        while let Some(&(_, id)) = self.heap.first().filter(|(end, _)| *end <= limit) {
            self.take(0);
            let timer = &mut self.timers[id.index()];
            (timer.place, timer.due) = (self.due.len() as u32, true);
            self.due.push(id);
        }
        self.due[rng.random_range(0..self.due.len() as u32) as usize]
    }

    /// Takes an entry out of the heap: its hole sinks to the bottom, and the last entry rises from there.
    #[inline]
    fn take(&mut self, mut hole: usize) {
        let last = self.heap.pop().expect("the entry is in the heap");
        if hole == self.heap.len() {
            return;
        }
        while let Some(left) = self.heap.get(2 * hole + 1) {
            let child = 2 * hole + 1 + usize::from(self.heap.get(2 * hole + 2).is_some_and(|right| right.0 < left.0));
            self.put(hole, self.heap[child]);
            hole = child;
        }
        self.rise(hole, last);
    }

    #[inline]
    fn rise(&mut self, mut hole: usize, entry: (f64, TimerId)) {
        while hole > 0 && self.heap[(hole - 1) / 2].0 > entry.0 {
            self.put(hole, self.heap[(hole - 1) / 2]);
            hole = (hole - 1) / 2;
        }
        self.put(hole, entry);
    }

    #[inline(always)]
    fn put(&mut self, place: usize, entry: (f64, TimerId)) {
        self.heap[place] = entry;
        self.timers[entry.1.index()].place = place as u32;
    }
}
