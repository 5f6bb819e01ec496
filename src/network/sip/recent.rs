//! A map that forgets: after a time, and the oldest first when it is full.

use std::collections::{HashMap, VecDeque};
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

pub type Key = u128;

/// A key of fixed size for some texts.
pub fn key(parts: &[&str]) -> Key {
    Sha256::digest(parts.join("\n"))
        .iter()
        .take(16)
        .fold(0, |key, byte| key << 8 | u128::from(*byte))
}

pub struct Recent<T> {
    values: HashMap<Key, T>,
    order: VecDeque<(Instant, Key)>,
    lifetime: Duration,
    capacity: usize,
}

impl<T> Recent<T> {
    pub fn new(lifetime: Duration, capacity: usize) -> Self {
        Self {
            values: HashMap::new(),
            order: VecDeque::new(),
            lifetime,
            capacity,
        }
    }

    pub fn get(&self, key: Key) -> Option<&T> {
        self.values.get(&key)
    }

    /// Returns whether the key is new.
    pub fn insert(&mut self, key: Key, value: T) -> bool {
        while let Some((_, oldest)) = self.order.pop_front_if(|(at, _)| {
            at.elapsed() > self.lifetime || self.values.len() >= self.capacity
        }) {
            self.values.remove(&oldest);
        }
        let is_new = self.values.insert(key, value).is_none();
        self.order.extend(is_new.then(|| (Instant::now(), key)));
        is_new
    }
}
