//! Lists that share their elements, so that `tail(xs)` and `xs ++ [x]` take constant time.
//!
//! A list is a window on a buffer, as a slice is in Go. The first list to grow past the used part of a buffer claims
//! the next cells. Any other that ends at the same place gets a buffer of its own.

#![allow(unsafe_code, reason = "a queue or a recursion that copies its list at each step takes quadratic time")]

use std::cell::UnsafeCell;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use super::Value;

/// A shorter list that has never lost its head is seldom extended twice, and gets no spare cells.
const LONG: usize = 16;

#[derive(Clone)]
pub struct List {
    buffer: Arc<Buffer>,
    start: u32,
    end: u32,
}

/// Invariant: a cell is written at most once, by whoever moved `claimed` past it, and before any list covers it.
struct Buffer {
    claimed: AtomicU32,
    cells: Box<[UnsafeCell<Value>]>,
}

// SAFETY: by the invariant, a cell that two threads can reach is no longer written.
unsafe impl Sync for Buffer {}

// By the invariant too, no panic can leave a list half changed.
impl std::panic::RefUnwindSafe for Buffer {}

impl List {
    fn with_spare(mut items: Vec<Value>, spare: usize) -> Self {
        let end = items.len() as u32;
        items.resize(items.len() + spare, Value::Unset);
        let buffer = Buffer { claimed: AtomicU32::new(end), cells: items.into_iter().map(UnsafeCell::new).collect() };
        Self { buffer: Arc::new(buffer), start: 0, end }
    }

    /// Without its first `count` elements, if it has so many.
    #[inline]
    pub fn after(&self, count: usize) -> Option<Self> {
        (count <= self.len()).then(|| Self { start: self.start + count as u32, ..self.clone() })
    }

    /// Unless it is empty.
    #[inline]
    pub fn drop_head(&mut self) -> bool {
        let has_head = self.start < self.end;
        self.start += u32::from(has_head);
        has_head
    }

    /// The next `count` cells, for this list alone to write, if they are spare.
    #[inline(always)]
    fn claim(&self, count: usize) -> Option<&[UnsafeCell<Value>]> {
        let end = self.end + count as u32;
        let cells = self.buffer.cells.get(self.end as usize..end as usize)?;
        self.buffer.claimed.compare_exchange(self.end, end, Ordering::Relaxed, Ordering::Relaxed).ok().map(|_| cells)
    }

    #[inline(always)]
    pub fn push(&mut self, item: Value) {
        match if may_hold_list(&item) { None } else { self.claim(1) } {
            // SAFETY: this call has just claimed the cell, which is unset, and no list covers it yet.
            Some(cells) => unsafe { cells[0].get().write(item) },
            None => return *self = self.copied(&[item]),
        }
        self.end += 1;
    }

    fn extend(&mut self, more: &[Value]) {
        // An element that holds a list could hold this buffer, which would then never be freed.
        let Some(cells) = (!more.iter().any(may_hold_list)).then(|| self.claim(more.len())).flatten() else {
            return *self = self.copied(more);
        };
        for (cell, item) in cells.iter().zip(more) {
            // SAFETY: this call has just claimed the cell, and no list covers it yet.
            unsafe { *cell.get() = item.clone() };
        }
        self.end += more.len() as u32;
    }

    /// This list, and then `more`.
    pub fn extended(&self, more: &[Value]) -> Self {
        let mut list = self.clone();
        list.extend(more);
        list
    }

    fn copied(&self, more: &[Value]) -> Self {
        let length = self.len() + more.len();
        let may_grow = (self.start > 0 || length > LONG) && !more.iter().any(may_hold_list);
        let spare = if may_grow { (length / 2 + 4).max(LONG) } else { 0 };
        let mut items = Vec::with_capacity(length + spare);
        items.extend_from_slice(self);
        items.extend_from_slice(more);
        Self::with_spare(items, spare)
    }
}

#[inline]
fn may_hold_list(value: &Value) -> bool {
    match value {
        Value::Int(_) | Value::Real(_) => false,
        Value::List(_) => true,
        _ => value.items().iter().any(|field| matches!(field, Value::List(_) | Value::Data(_))),
    }
}

impl Deref for List {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        let cells = &self.buffer.cells[self.start as usize..self.end as usize];
        // SAFETY: a cell has the layout of its content, and those that a list covers are no longer written.
        unsafe { std::slice::from_raw_parts(cells.as_ptr().cast(), cells.len()) }
    }
}

impl From<Vec<Value>> for List {
    fn from(items: Vec<Value>) -> Self {
        Self::with_spare(items, 0)
    }
}

impl<const N: usize> From<[Value; N]> for List {
    fn from(items: [Value; N]) -> Self {
        Vec::from(items).into()
    }
}

impl FromIterator<Value> for List {
    fn from_iter<I: IntoIterator<Item = Value>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl PartialEq for List {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq::<[Value]>(&**self, &**other) || **self == **other
    }
}

impl Hash for List {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        (**self).fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::random::Rng;

    #[test]
    fn every_version_keeps_its_elements() {
        let mut rng = Rng::seed_from_u64(1);
        let mut versions = vec![(List::from([]), Vec::new())];
        for step in 0..3000 {
            let recent = versions.len().saturating_sub(3)..versions.len();
            let (list, plain) = versions[rng.random_range(recent)].clone();
            let more = vec![Value::Int(step); rng.random_range(0..3)];
            versions.push(match list.after(1).filter(|_| rng.random_bool(0.4)) {
                Some(tail) => (tail, plain[1..].to_vec()),
                None => (list.extended(&more), [plain, more].concat()),
            });
        }
        assert!(versions.iter().all(|(list, plain)| **list == plain[..]));
    }

    #[test]
    fn a_queue_is_seldom_copied_and_holds_little_more_than_it_needs() {
        let mut queue: List = (0..1000).map(Value::Int).collect();
        let mut copies = 0;
        for job in 0..10_000 {
            let next = queue.after(1).unwrap().extended(&[Value::Int(job)]);
            copies += usize::from(!Arc::ptr_eq(&next.buffer, &queue.buffer));
            queue = next;
        }
        assert!(copies <= 21 && queue.buffer.cells.len() <= 1504, "{copies}");
    }
}
