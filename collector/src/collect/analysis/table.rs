//! A map with a limit.

use std::hash::Hash;

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use indexmap::map::Entry;

/// Keeps the first `LIMIT` keys, in the order that they came.
pub struct Table<K, V, const LIMIT: usize> {
    pub entries: IndexMap<K, V, RandomState>,
    /// How often a key was turned away.
    pub refused: u64,
}

impl<K, V, const LIMIT: usize> Default for Table<K, V, LIMIT> {
    fn default() -> Self {
        Self { entries: IndexMap::default(), refused: 0 }
    }
}

impl<K: Hash + Eq, V: Default, const LIMIT: usize> Table<K, V, LIMIT> {
    /// The value of `key`, which is added if there is room.
    #[inline]
    pub fn at(&mut self, key: K) -> Option<&mut V> {
        match self.entries.entry(key) {
            Entry::Vacant(entry) if entry.index() >= LIMIT => {
                self.refused += 1;
                None
            }
            entry => Some(entry.or_default()),
        }
    }
}
