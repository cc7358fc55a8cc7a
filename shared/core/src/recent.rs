//! Keeps the last few results of something that takes milliseconds, and is asked for again and again.

use std::collections::VecDeque;
use std::sync::{Mutex, PoisonError};

pub(crate) struct Recent<K, V> {
    kept: usize,
    entries: Mutex<VecDeque<(K, V)>>,
}

impl<K: PartialEq, V: Clone> Recent<K, V> {
    pub(crate) const fn new(kept: usize) -> Self {
        Self { kept, entries: Mutex::new(VecDeque::new()) }
    }

    /// The value for `key`. No lock is held while it is made, so two threads may both make it.
    pub(crate) fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let entries = || self.entries.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, value)) = entries().iter().find(|entry| entry.0 == key) {
            return value.clone();
        }
        let value = make();
        let mut entries = entries();
        entries.truncate(self.kept - 1);
        entries.push_front((key, value.clone()));
        value
    }
}
