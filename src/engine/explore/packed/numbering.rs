//! Giving packed states their numbers, on a second thread if there is one.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::layout::FieldLayout;
use crate::engine::explore::index::{Index, hash_words};
use crate::lts::{LabelId, ObservationId, StateId};

/// So many look-ups wait for memory side by side.
const TOGETHER: usize = 128;

/// The successors of a run of states.
#[derive(Default)]
pub struct SuccessorBatch {
    pub keys: Vec<u64>,
    pub labels: Vec<LabelId>,
    pub row_ends: Vec<usize>,
    pub observed: Vec<ObservationId>,
    /// The transitions to a distribution: the first of their successors, and a probability for each.
    pub spreads: Vec<(usize, Vec<f64>)>,
    /// Once it has been numbered: a number for each key, and the keys that were new.
    pub numbers: Vec<StateId>,
    pub fresh: Vec<u64>,
}

impl SuccessorBatch {
    pub fn clear(&mut self) {
        self.keys.clear();
        self.labels.clear();
        self.row_ends.clear();
        self.observed.clear();
        self.spreads.clear();
        self.numbers.clear();
        self.fresh.clear();
    }
}

/// The states that have been found.
pub struct Register {
    /// One after another.
    pub keys: Vec<u64>,
    words: usize,
    index: Index,
}

impl Register {
    fn new(first: &[u64]) -> Self {
        let mut index = Index::default();
        index.number(hash_words(first), |_| false);
        Self { keys: first.to_vec(), words: first.len(), index }
    }

    fn number(&mut self, batch: &mut SuccessorBatch) {
        let known = self.keys.len();
        match self.words {
            1 => self.number_each(&batch.keys, 1, &mut batch.numbers),
            words => self.number_each(&batch.keys, words, &mut batch.numbers),
        }
        batch.fresh.extend_from_slice(&self.keys[known..]);
    }

    #[inline(always)]
    fn number_each(&mut self, keys: &[u64], words: usize, numbers: &mut Vec<StateId>) {
        let mut hashes = [0; TOGETHER];
        for keys in keys.chunks(TOGETHER * words) {
            let mut read = 0;
            for (key, hash) in keys.chunks_exact(words).zip(&mut hashes) {
                *hash = hash_words(key);
                read ^= self.index.touch(*hash);
            }
            std::hint::black_box(read);
            for (key, &hash) in keys.chunks_exact(words).zip(&hashes) {
                let same = |state: usize| self.keys[state * words..][..words].iter().zip(key).all(|(a, b)| a == b);
                let (state, new) = self.index.number(hash, same);
                if new {
                    self.keys.extend_from_slice(key);
                }
                numbers.push(state);
            }
        }
    }

    /// Writes every state anew.
    pub fn repack(&mut self, old: &FieldLayout, new: &FieldLayout) {
        let mut keys = vec![0; self.index.len() * new.words];
        self.index = Index::default();
        for (old_key, key) in self.keys.chunks_exact(old.words).zip(keys.chunks_exact_mut(new.words)) {
            old.fields.iter().zip(&new.fields).for_each(|(from, to)| to.set(key, from.get(old_key)));
            self.index.number(hash_words(key), |_| false);
        }
        (self.keys, self.words) = (keys, new.words);
    }
}

/// Numbers batches in the order in which they are handed in, so the numbers do not depend on who does it.
pub struct Clerk {
    register: Arc<Mutex<Register>>,
    done: VecDeque<SuccessorBatch>,
    /// The way to the second thread and back. It ends when these are dropped.
    assistant: Option<(Sender<SuccessorBatch>, Receiver<SuccessorBatch>)>,
    /// How many batches it has. They are all later than those that are done.
    away: usize,
}

impl Clerk {
    pub fn new(first: &[u64]) -> Self {
        Self { register: Arc::new(Mutex::new(Register::new(first))), done: VecDeque::new(), assistant: None, away: 0 }
    }

    pub fn register(&self) -> MutexGuard<'_, Register> {
        self.register.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The batches that have been handed in and not yet collected.
    pub fn pending(&self) -> usize {
        self.done.len() + self.away
    }

    /// Only a large batch is worth the wait for another thread.
    pub fn hand_in(&mut self, mut batch: SuccessorBatch, is_large: bool) {
        if is_large && self.assistant.is_none() && rayon::current_num_threads() > 1 {
            self.assistant = self.hire();
        }
        match &self.assistant {
            Some((sender, _)) if is_large || self.away > 0 => {
                sender.send(batch).expect("the thread lives as long as its channel");
                self.away += 1;
            }
            _ => {
                self.register().number(&mut batch);
                self.done.push_back(batch);
            }
        }
    }

    pub fn collect(&mut self) -> Option<SuccessorBatch> {
        self.done.pop_front().or_else(|| {
            self.away = self.away.checked_sub(1)?;
            Some(self.assistant.as_ref()?.1.recv().expect("the thread lives as long as its channel"))
        })
    }

    fn hire(&self) -> Option<(Sender<SuccessorBatch>, Receiver<SuccessorBatch>)> {
        let (sender, inbox) = channel();
        let (outbox, receiver) = channel();
        let register = self.register.clone();
        let work = move || {
            for mut batch in inbox {
                register.lock().unwrap_or_else(PoisonError::into_inner).number(&mut batch);
                _ = outbox.send(batch);
            }
        };
        std::thread::Builder::new().spawn(work).ok().map(|_| (sender, receiver))
    }
}
