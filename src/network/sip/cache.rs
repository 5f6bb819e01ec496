//! The cache of responses that are sent again when a request is retransmitted.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

/// An identifier of fixed size that [`hash_key`] derives from texts of any length.
pub type HashKey = u128;

/// Returns the first 128 bits of the SHA-256 of `parts`.
///
/// Stored watcher ids are made this way too, so the result must not change between releases.
pub fn hash_key(parts: &[&str]) -> HashKey {
    let hash = Sha256::digest(parts.join("\n"));

    let mut prefix = [0; size_of::<HashKey>()];
    prefix.copy_from_slice(&hash[..size_of::<HashKey>()]);
    HashKey::from_be_bytes(prefix)
}

/// Serialised responses by the key of their server transaction.
///
/// The cache never has more than `capacity` responses. Each insertion evicts the responses that are
/// older than `lifetime`, and then the oldest response if the cache is still full.
pub struct ResponseCache {
    responses: HashMap<HashKey, Arc<[u8]>>,
    /// The key and insertion time of each cached response, oldest first.
    insertions: VecDeque<Insertion>,
    lifetime: Duration,
    capacity: usize,
}

struct Insertion {
    key: HashKey,
    time: Instant,
}

impl ResponseCache {
    pub fn new(lifetime: Duration, capacity: usize) -> Self {
        Self {
            responses: HashMap::new(),
            insertions: VecDeque::new(),
            lifetime,
            capacity,
        }
    }

    pub fn get(&self, key: HashKey) -> Option<Arc<[u8]>> {
        self.responses.get(&key).cloned()
    }

    pub fn insert(&mut self, key: HashKey, response: Arc<[u8]>) {
        self.evict();

        let is_new = self.responses.insert(key, response).is_none();
        if is_new {
            let time = Instant::now();
            self.insertions.push_back(Insertion { key, time });
        }
    }

    fn evict(&mut self) {
        while let Some(oldest) = self.insertions.front() {
            let has_expired = oldest.time.elapsed() > self.lifetime;
            let is_full = self.responses.len() >= self.capacity;
            if !has_expired && !is_full {
                return;
            }

            self.responses.remove(&oldest.key);
            self.insertions.pop_front();
        }
    }
}
