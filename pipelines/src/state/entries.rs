//! The trace entries that a worker has built for the burst in hand.
//!
//! Entries of one type that go between the same ports differ only in the hop limit and in what is
//! measured for each packet. The rest is written once.

use ioam_wire::bytes::set8;
use ioam_wire::option::scalable::{MAX_EXTENDED, Type};
use ioam_wire::short::copy_entry;

/// The longest entry: every field of RFC 9197, the undefined ones too, and the longest snapshot.
const MAX_LEN: usize = 100 + 1024;
/// The transit delay, and six of the scalable trace's types.
const MAX_PACKET_FIELDS: usize = 7;
const SLOTS: usize = 64;
/// The slots that an entry may be in.
const PROBES: usize = 4;

/// What decides an entry's octets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct EntryKey {
    /// The burst and the egress port.
    pub hop: u64,
    /// The namespace, the kind of trace and its type.
    pub form: u64,
}

/// A field whose value differs from packet to packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketField {
    pub of: Type,
    pub at: usize,
    /// What to set in the entry's first word if there is a value.
    pub valid_bit: u32,
}

#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Entry {
    key: EntryKey,
    pub len: usize,
    /// Where the hop limit goes. If that is in one place, both are the same.
    pub hop_limit_at: Option<[u16; 2]>,
    /// Where the checksum complement is.
    pub complement_at: Option<u16>,
    field_count: u8,
    /// Whether the trace's fields fit its NodeLen. If not, nothing else here is set.
    pub is_sound: bool,
    /// The fields that differ from packet to packet are all ones.
    pub bytes: [u8; MAX_LEN],
    /// The scalable trace's extended types, which the key has no room for.
    extended: [u32; MAX_EXTENDED],
    fields: [PacketField; MAX_PACKET_FIELDS],
}

impl Entry {
    #[inline(always)]
    pub fn octets(&self) -> &[u8] {
        self.bytes.get(..self.len).unwrap_or_default()
    }

    #[inline(always)]
    pub fn packet_fields(&self) -> &[PacketField] {
        self.fields.get(..self.field_count.into()).unwrap_or_default()
    }

    /// Whether [`write`](Self::write) leaves nothing more to do.
    #[inline(always)]
    pub fn is_fixed(&self) -> bool {
        self.field_count == 0 && self.complement_at.is_none()
    }

    pub fn add_packet_field(&mut self, field: PacketField) {
        if let Some(place) = self.fields.get_mut(usize::from(self.field_count)) {
            (*place, self.field_count) = (field, self.field_count + 1);
        }
    }

    pub fn add_hop_limit(&mut self, at: usize) {
        self.hop_limit_at = Some([self.hop_limit_at.map_or(at as u16, |all| all[0]), at as u16]);
    }

    /// Copies it to the start of `place`.
    #[inline(always)]
    pub fn write(&self, place: &mut [u8], hop_limit: u8) {
        copy_entry(place, self.octets());
        match self.hop_limit_at {
            Some([0, 0]) => set8(place, 0, hop_limit),
            Some(both) => both.into_iter().for_each(|at| set8(place, at.into(), hop_limit)),
            None => {}
        }
    }
}

#[derive(Debug)]
pub(crate) struct EntryCache(Box<[Entry; SLOTS]>);

impl EntryCache {
    pub fn new() -> Self {
        let unused = PacketField {
            of: Type::Base(ioam_wire::option::trace::Field::NodeId),
            at: 0,
            valid_bit: 0,
        };
        let blank = Entry {
            key: EntryKey::default(),
            len: 0,
            hop_limit_at: None,
            complement_at: None,
            field_count: 0,
            is_sound: false,
            bytes: [0; _],
            extended: [0; _],
            fields: [unused; _],
        };
        Self(vec![blank; SLOTS].try_into().expect("there are as many as slots"))
    }

    #[inline(always)]
    pub fn at(&self, slot: usize) -> &Entry {
        &self.0[slot % SLOTS]
    }

    /// The slot of the entry with this key and these `extended` types. `build` fills a new one.
    #[inline(always)]
    pub fn find(
        &mut self,
        key: EntryKey,
        extended: Option<[u32; MAX_EXTENDED]>,
        build: impl FnOnce(&mut Entry),
    ) -> usize {
        // The low bits of `hop` are the port.
        let mixed = (key.form ^ u64::from(key.hop as u8)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let slot = (mixed >> (u64::BITS - SLOTS.ilog2())) as usize;
        if self.holds(slot, key, extended) { slot } else { self.probe(slot, key, extended, build) }
    }

    #[inline(always)]
    fn holds(&self, slot: usize, key: EntryKey, extended: Option<[u32; MAX_EXTENDED]>) -> bool {
        self.at(slot).key == key && extended.is_none_or(|types| types == self.at(slot).extended)
    }

    #[cold]
    #[inline(never)]
    fn probe(
        &mut self,
        first: usize,
        key: EntryKey,
        extended: Option<[u32; MAX_EXTENDED]>,
        build: impl FnOnce(&mut Entry),
    ) -> usize {
        let is_old = |slot| self.at(slot).key.hop >> u8::BITS != key.hop >> u8::BITS;
        let found = (first..first + PROBES).find(|&at| is_old(at) || self.holds(at, key, extended));
        let slot = found.unwrap_or(first) % SLOTS;
        if !self.holds(slot, key, extended) {
            let entry = &mut self.0[slot];
            (entry.key, entry.extended) = (key, extended.unwrap_or_default());
            (entry.hop_limit_at, entry.complement_at, entry.field_count) = (None, None, 0);
            build(entry);
        }
        slot
    }
}
