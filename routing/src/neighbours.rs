//! The MAC addresses of next hops, which all workers learn and read without a lock.
//!
//! An entry is two atomic words: a keyed hash of the port and address, and the rest.

use std::hash::{BuildHasher, RandomState};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use ioam_wire::Flow;

use crate::interface::Address;

/// Entries besides those that the configuration pins.
const LEARNT: usize = 16_384;
const PROBES: usize = 16;
/// Times count units of 2^30 ns, about a second.
const TICK_SHIFT: u32 = 30;
const TIME_MASK: u64 = (1 << 13) - 1;
/// Ticks for which an answer is trusted.
const TRUSTED: u64 = 30;
/// Unanswered solicitations after which a MAC address is forgotten.
const MAX_TRIES: u64 = 3;
/// In place of the tries: the entry is from the configuration.
const STATIC: u64 = 7;

/// A MAC address in the top 48 bits, or zero; then solicitations since the last answer (3 bits)
/// and the time of the last of either (13 bits).
#[derive(Clone, Copy)]
struct Status(u64);

impl Status {
    fn new(mac: u64, tries: u64, unix_ns: u64) -> Self {
        Self(mac << 16 | tries << 13 | unix_ns >> TICK_SHIFT & TIME_MASK)
    }

    #[inline(always)]
    fn mac(self) -> u64 {
        self.0 >> 16
    }

    #[inline(always)]
    fn tries(self) -> u64 {
        self.0 >> 13 & STATIC
    }

    #[inline(always)]
    fn age(self, unix_ns: u64) -> u64 {
        (unix_ns >> TICK_SHIFT).wrapping_sub(self.0) & TIME_MASK
    }

    #[inline(always)]
    fn is_due(self, unix_ns: u64) -> bool {
        match self.tries() {
            STATIC => false,
            0 => self.mac() == 0 || self.age(unix_ns) >= TRUSTED,
            _ => self.age(unix_ns) >= 1,
        }
    }
}

#[derive(Debug, Default)]
pub struct Neighbour {
    key: AtomicU64,
    status: AtomicU64,
    pinned: bool,
}

impl Neighbour {
    #[inline(always)]
    fn status(&self) -> Status {
        Status(self.status.load(Relaxed))
    }

    /// The MAC address, if it is known and need not be asked for again.
    #[inline(always)]
    pub fn fresh(&self, unix_ns: u64) -> Option<u64> {
        let status = self.status();
        Some(status.mac()).filter(|&mac| mac != 0 && !status.is_due(unix_ns))
    }

    /// The MAC address if it is known, and whether the caller is to ask for it.
    #[inline]
    pub fn resolve(&self, unix_ns: u64) -> (Option<u64>, bool) {
        let (old, mut asks) = (self.status(), false);
        if old.is_due(unix_ns) {
            let mac = if old.tries() < MAX_TRIES { old.mac() } else { 0 };
            let new = Status::new(mac, (old.tries() + 1).min(MAX_TRIES), unix_ns);
            asks = self.status.compare_exchange(old.0, new.0, Relaxed, Relaxed).is_ok();
        }
        (Some(old.mac()).filter(|&mac| mac != 0), asks)
    }

    pub fn learn(&self, mac: u64, unix_ns: u64) {
        if self.status().tries() != STATIC {
            self.status.store(Status::new(mac, 0, unix_ns).0, Relaxed);
        }
    }
}

#[derive(Debug, Default)]
pub struct Neighbours {
    entries: Vec<Neighbour>,
    /// The same in every plan of a process, so that entries can be inherited.
    secret: u64,
}

impl Neighbours {
    pub fn new(pinned: usize) -> Self {
        static SECRET: OnceLock<u64> = OnceLock::new();
        let entries = (0..LEARNT + 8 * pinned + PROBES).map(|_| Neighbour::default()).collect();
        Self { entries, secret: *SECRET.get_or_init(|| RandomState::new().hash_one(0)) }
    }

    #[inline(always)]
    fn key(&self, port: u8, Address { version, bits }: Address) -> u64 {
        let (destination, protocol) = (bits, port << 1 | version as u8);
        Flow { destination, protocol, ..Flow::default() }.keyed_hash(self.secret) | 1
    }

    /// The indices where `key` may be.
    #[inline(always)]
    fn stretch(&self, key: u64) -> std::ops::Range<usize> {
        let starts = self.entries.len().saturating_sub(PROBES);
        let start = ((u128::from(key) * starts as u128) >> u64::BITS) as usize;
        start..start + PROBES
    }

    #[inline(always)]
    fn find_key(&self, key: u64) -> Option<&Neighbour> {
        self.entries.get(self.stretch(key))?.iter().find(|entry| entry.key.load(Relaxed) == key)
    }

    #[inline(always)]
    pub fn find(&self, port: u8, address: Address) -> Option<&Neighbour> {
        self.find_key(self.key(port, address))
    }

    #[inline(always)]
    pub fn at(&self, index: usize) -> Option<&Neighbour> {
        self.entries.get(index)
    }

    /// Finds the entry or makes it, if need be in place of an unanswered or else the oldest one.
    pub fn claim(&self, port: u8, address: Address, unix_ns: u64) -> Option<&Neighbour> {
        let key = self.key(port, address);
        self.find_key(key).or_else(|| self.replace(key, unix_ns))
    }

    fn replace(&self, key: u64, unix_ns: u64) -> Option<&Neighbour> {
        let spare = self.entries.get(self.stretch(key))?.iter().rev().filter(|entry| !entry.pinned);
        let entry = spare.max_by_key(|entry| {
            let status = entry.status();
            (entry.key.load(Relaxed) == 0, status.mac() == 0, status.age(unix_ns))
        })?;
        let old = entry.key.load(Relaxed);
        entry.status.store(0, Relaxed);
        entry.key.compare_exchange(old, key, Relaxed, Relaxed).ok().map(|_| entry)
    }

    /// Makes an entry that stays, with a MAC address that does too if one is given.
    pub fn pin(&mut self, port: u8, address: Address, mac: Option<u64>) -> Option<usize> {
        let key = self.key(port, address);
        let index =
            self.stretch(key).find(|&at| [0, key].contains(self.entries[at].key.get_mut()))?;
        let entry = &mut self.entries[index];
        (*entry.key.get_mut(), entry.pinned) = (key, true);
        if let Some(mac) = mac {
            *entry.status.get_mut() = Status::new(mac, STATIC, 0).0;
        }
        Some(index)
    }

    /// Copies what `old` has learnt.
    pub fn inherit(&self, old: &Self) {
        for entry in &old.entries {
            let (key, status) = (entry.key.load(Relaxed), entry.status());
            if status.mac() != 0
                && let Some(new) = self.find_key(key).or_else(|| self.replace(key, 0))
                && new.status().tries() != STATIC
            {
                // An entry that was static serves until it has been asked about.
                let tries = if status.tries() == STATIC { 1 } else { status.tries() };
                new.status
                    .store(Status::new(status.mac(), tries, status.0 << TICK_SHIFT).0, Relaxed);
            }
        }
    }
}
