//! A map with a limit.

use std::hash::Hash;

use foldhash::fast::RandomState;
use indexmap::IndexMap;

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
    /// The index of `key`, which is added if there is room.
    #[inline]
    pub fn index(&mut self, key: K) -> Option<usize> {
        self.entries.get_index_of(&key).or_else(|| self.add(key))
    }

    #[cold]
    fn add(&mut self, key: K) -> Option<usize> {
        let has_room = self.entries.len() < LIMIT;
        self.refused += u64::from(!has_room);
        has_room.then(|| self.entries.insert_full(key, V::default()).0)
    }

    /// The value of `key`, likewise.
    #[inline]
    pub fn at(&mut self, key: K) -> Option<&mut V> {
        self.index(key).map(|index| &mut self.entries[index])
    }
}
