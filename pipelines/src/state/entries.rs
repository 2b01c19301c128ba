//! The trace entries that a worker has built for the burst in hand.
//!
//! Entries of one type that go between the same ports differ only in the hop limit and in what is
//! measured for each packet. The rest is written once.

use ioam_wire::bytes::set8;
use ioam_wire::option::scalable::{MAX_EXTENDED, Type};
use ioam_wire::option::trace::Field;
use ioam_wire::short::{copy_entry, or_rarely};

/// The longest entry: every field of RFC 9197, the undefined ones too, and the longest snapshot.
const MAX_LEN: usize = 100 + 1024;
/// The transit delay, and six of the scalable trace's types.
const MAX_PACKET_FIELDS: usize = 7;
const SLOTS: usize = 64;
/// The slots that an entry may be in.
const PROBES: usize = 4;

/// What decides an entry's octets, besides the burst and the ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct EntryKey {
    /// The namespace, the kind of trace and its type.
    pub form: u64,
    /// The scalable trace's extended types. `form` says whether there are any.
    extended: [u32; MAX_EXTENDED],
    /// Where the search for it starts.
    slot: u8,
}

impl EntryKey {
    pub fn new(form: u64, extended: [u32; MAX_EXTENDED]) -> Self {
        let bits = extended.iter().fold(form, |bits, &word| bits.rotate_left(13) ^ u64::from(word));
        Self { form, extended, slot: (bits.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8 }
    }

    /// Whether the form says it all.
    pub fn is_short(&self) -> bool {
        self.extended == [0; _]
    }
}

/// A field whose value differs from packet to packet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketField {
    pub of: Type,
    pub at: usize,
    /// What to set in the entry's first word if there is a value.
    pub valid_bit: u32,
}

/// Where each packet has to write to an entry.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Blanks {
    /// Where the hop limit goes. If that is in one place, both are the same.
    pub hop_limit_at: Option<[u16; 2]>,
    /// Where the checksum complement is.
    pub complement_at: Option<u16>,
    field_count: u8,
    fields: [PacketField; MAX_PACKET_FIELDS],
}

impl Default for Blanks {
    fn default() -> Self {
        let unused = PacketField { of: Type::Base(Field::NodeId), at: 0, valid_bit: 0 };
        Self { hop_limit_at: None, complement_at: None, field_count: 0, fields: [unused; _] }
    }
}

impl Blanks {
    #[inline(always)]
    pub fn fields(&self) -> &[PacketField] {
        or_rarely(self.fields.get(..self.field_count.into()), &[])
    }

    pub fn add_field(&mut self, field: PacketField) {
        if let Some(place) = self.fields.get_mut(usize::from(self.field_count)) {
            (*place, self.field_count) = (field, self.field_count + 1);
        }
    }

    pub fn add_hop_limit(&mut self, at: usize) {
        self.hop_limit_at = Some([self.hop_limit_at.map_or(at as u16, |all| all[0]), at as u16]);
    }

    /// Copies `entry` to the start of `place`, with its hop limit.
    #[inline(always)]
    pub fn write(&self, place: &mut [u8], entry: &[u8], hop_limit: u8) {
        copy_entry(place, entry);
        if let Some([first, second]) = self.hop_limit_at {
            set8(place, first.into(), hop_limit);
            set8(place, second.into(), hop_limit);
        }
    }
}

#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Entry {
    /// The burst and the egress port.
    hop: u64,
    form: u64,
    /// The fields that differ from packet to packet are all ones.
    pub bytes: [u8; MAX_LEN],
    extended: [u32; MAX_EXTENDED],
}

#[derive(Debug)]
pub(crate) struct EntryCache(Box<[Entry; SLOTS]>);

impl EntryCache {
    pub fn new() -> Self {
        let blank = Entry { hop: 0, form: 0, bytes: [0; _], extended: [0; _] };
        Self(vec![blank; SLOTS].try_into().expect("there are as many as slots"))
    }

    /// The low bits of `hop` are the port.
    #[inline(always)]
    fn first_slot(hop: u64, key: &EntryKey) -> usize {
        usize::from(key.slot.wrapping_add(hop as u8)) % SLOTS
    }

    /// The entry with a [short](EntryKey::is_short) key, if it is built and in the first place to look.
    #[inline(always)]
    pub fn get_short(&self, hop: u64, key: &EntryKey) -> Option<&Entry> {
        let entry = &self.0[Self::first_slot(hop, key)];
        if entry.hop != hop || entry.form != key.form {
            ioam_wire::short::rarely();
            return None;
        }
        Some(entry)
    }

    /// The entry with any key. `build` fills a new one.
    #[inline(always)]
    pub fn find(&mut self, hop: u64, key: &EntryKey, build: impl FnOnce(&mut [u8])) -> &Entry {
        let mut slot = Self::first_slot(hop, key);
        if !self.holds(slot, hop, key) {
            slot = self.probe(slot, hop, key, build);
        }
        &self.0[slot % SLOTS]
    }

    #[inline(always)]
    fn holds(&self, slot: usize, hop: u64, key: &EntryKey) -> bool {
        let entry = &self.0[slot % SLOTS];
        entry.hop == hop && entry.form == key.form && entry.extended == key.extended
    }

    #[cold]
    #[inline(never)]
    fn probe(
        &mut self,
        first: usize,
        hop: u64,
        key: &EntryKey,
        build: impl FnOnce(&mut [u8]),
    ) -> usize {
        let is_old = |slot: usize| self.0[slot % SLOTS].hop >> u8::BITS != hop >> u8::BITS;
        let found = (first..first + PROBES).find(|&at| is_old(at) || self.holds(at, hop, key));
        let slot = found.unwrap_or(first) % SLOTS;
        if !self.holds(slot, hop, key) {
            let entry = &mut self.0[slot];
            (entry.hop, entry.form, entry.extended) = (hop, key.form, key.extended);
            build(&mut entry.bytes);
        }
        slot
    }
}
