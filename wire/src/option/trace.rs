//! The pre-allocated and incremental traces of RFC 9197 §4.4.
//!
//! ```text
//! | Namespace-ID (16) | NodeLen (5) | Flags (4) | RemainingLen (7) |
//! | Trace-Type (24)                             | Reserved (8)     |
//! | entries, newest first; a pre-allocated array fills from its end |
//! ```

use crate::Malformed;
use crate::bytes::{WORD, get8, get16, get32, get64, set16, set32, set64};

/// Length of the trace header.
pub const HEADER_LEN: usize = 8;
/// The most words that RemainingLen can state.
pub const MAX_REMAINING: usize = 0x7f;
/// The snapshot of a node that has none: no data, and no schema.
pub const NO_SNAPSHOT: [u8; WORD] = [0, 0xff, 0xff, 0xff];
/// What stands for a transit delay of 2^31 ns or more.
pub const DELAY_OVERFLOW: u32 = 0x8000_0000;

/// Flags, as bits of the 16-bit value at offset 2.
pub mod flag {
    /// A node found no room.
    pub const OVERFLOW: u16 = 0x0400;
    /// Each node returns a copy to the sender (RFC 9322).
    pub const LOOPBACK: u16 = 0x0200;
    /// The packet is a probe and ends at the domain's edge (RFC 9322).
    pub const ACTIVE: u16 = 0x0100;
}

crate::named! {
    /// The defined Trace-Type bits, in the order that an entry holds them.
    pub enum Field {
        NodeId = "node_id", "Hop limit (8 bits) and node ID (24)";
        Interfaces = "interfaces", "Ingress and egress interface ID (16 bits each)";
        TimestampSeconds = "timestamp_seconds", "Seconds of the time of reception";
        TimestampFraction = "timestamp_fraction", "Fraction of the time of reception";
        TransitDelay = "transit_delay", "Nanoseconds spent in the node";
        NamespaceData = "namespace_data", "The namespace's data (32 bits)";
        QueueDepth = "queue_depth", "Buffers in the egress queue";
        ChecksumComplement = "checksum_complement", "Keeps a UDP checksum right";
        NodeIdWide = "node_id_wide", "Hop limit (8 bits) and node ID (56)";
        InterfacesWide = "interfaces_wide", "Ingress and egress interface ID (32 bits each)";
        NamespaceDataWide = "namespace_data_wide", "The namespace's data (64 bits)";
        BufferOccupancy = "buffer_occupancy", "Octets in use in the buffer pool";
        Snapshot = "snapshot", "Opaque state snapshot";
    }
}

impl Field {
    /// The field's bit in a Trace-Type.
    #[inline(always)]
    pub const fn mask(self) -> u32 {
        match self {
            Self::Snapshot => 0x00_0002,
            _ => 0x80_0000 >> self as u32,
        }
    }

    /// The octets that it adds to NodeLen.
    #[inline(always)]
    pub const fn size(self) -> usize {
        match self {
            Self::Snapshot => 0,
            Self::NodeIdWide | Self::InterfacesWide | Self::NamespaceDataWide => 2 * WORD,
            _ => WORD,
        }
    }
}

/// The 24 bits that select an entry's fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TraceType(pub u32);

impl TraceType {
    /// Bits 12 to 21, which have a size but no meaning.
    pub const UNDEFINED: u32 = 0x00_0ffc;
    /// Bit 23.
    pub const RESERVED: u32 = 0x00_0001;
    const SIZED: u32 = 0xff_fffc;
    const WIDE: u32 = 0x00_e000;

    /// Selects `fields`.
    pub fn of(fields: impl IntoIterator<Item = Field>) -> Self {
        Self(fields.into_iter().fold(0, |bits, field| bits | field.mask()))
    }

    /// Whether `field` is selected.
    #[inline(always)]
    pub const fn has(self, field: Field) -> bool {
        self.0 & field.mask() != 0
    }

    /// The selected fields.
    pub fn fields(self) -> impl Iterator<Item = Field> {
        Field::ALL.into_iter().filter(move |&field| self.has(field))
    }

    /// Octets of an entry without its snapshot: four times NodeLen.
    #[inline]
    pub const fn fixed_len(self) -> usize {
        ((self.0 & Self::SIZED).count_ones() + (self.0 & Self::WIDE).count_ones()) as usize * WORD
    }

    /// Octets of an entry of a node whose snapshot, header word included, is `snapshot`.
    #[inline]
    pub const fn entry_len(self, snapshot: &[u8]) -> usize {
        self.fixed_len() + if self.has(Field::Snapshot) { snapshot.len() } else { 0 }
    }

    /// Where `field` starts in an entry, if it is selected.
    #[inline]
    pub fn offset(self, field: Field) -> Option<usize> {
        let earlier = !(field.mask() * 2 - 1);
        self.has(field).then(|| Self(self.0 & earlier).fixed_len())
    }

    /// Fills `entry`, which is [`entry_len`](Self::entry_len) long, asking `value` for each
    /// selected field. A field without a value and every undefined one is all ones.
    #[inline(always)]
    pub fn write_entry(
        self,
        entry: &mut [u8],
        snapshot: &[u8],
        mut value: impl FnMut(Field) -> Option<u64>,
    ) {
        let mut at = 0;
        // Unrolled, so that each call of `value` is for a field known at compile time.
        macro_rules! write_fields {
            ($($field:ident)+) => {$(
                if self.has(Field::$field) {
                    let value = value(Field::$field).unwrap_or(u64::MAX);
                    match Field::$field.size() {
                        WORD => set32(entry, at, value as u32),
                        _ => set64(entry, at, value),
                    }
                    at += Field::$field.size();
                }
            )+};
        }
        write_fields!(NodeId Interfaces TimestampSeconds TimestampFraction TransitDelay);
        write_fields!(NamespaceData QueueDepth ChecksumComplement NodeIdWide InterfacesWide);
        write_fields!(NamespaceDataWide BufferOccupancy);
        if self.0 & (Self::UNDEFINED | Field::Snapshot.mask()) != 0 {
            crate::bytes::fill(entry, at, self.fixed_len() - at, 0xff);
            if self.has(Field::Snapshot) {
                crate::bytes::set_slice(entry, self.fixed_len(), snapshot);
            }
        }
    }
}

/// A trace header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The Namespace-ID.
    pub namespace: u16,
    /// The [`flag`] bits that are set.
    pub flags: u16,
    /// Octets still available: four times RemainingLen.
    pub remaining: usize,
    /// The fields of each entry.
    pub trace_type: TraceType,
}

impl Header {
    /// Reads and checks the header of `body`.
    #[inline]
    pub fn parse(body: &[u8], incremental: bool) -> Result<Self, Malformed> {
        let space = body.len().checked_sub(HEADER_LEN).ok_or(Malformed::ShortOption)?;
        let lengths = get16(body, 2);
        let header = Self {
            namespace: get16(body, 0),
            flags: lengths & 0x0780,
            remaining: (usize::from(lengths) & MAX_REMAINING) * WORD,
            trace_type: TraceType(get32(body, 4) >> 8),
        };
        if usize::from(lengths >> 11) * WORD != header.trace_type.fixed_len() {
            Err(Malformed::NodeLen)
        } else if !incremental && header.remaining > space {
            Err(Malformed::RemainingLen)
        } else {
            Ok(header)
        }
    }

    /// Writes the whole header, as the encapsulating node does.
    pub fn emit(&self, body: &mut [u8]) {
        set16(body, 0, self.namespace);
        set32(body, 4, self.trace_type.0 << 8);
        self.update(body);
    }

    /// Writes back the flags and RemainingLen.
    #[inline]
    pub fn update(&self, body: &mut [u8]) {
        let node_len = self.trace_type.fixed_len() / WORD;
        set16(body, 2, (node_len << 11 | (self.remaining / WORD)) as u16 | self.flags);
    }

    /// Whether a [`flag`] is set.
    #[inline]
    pub fn has(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }

    /// The entries of `body`, which this header came from, newest first.
    pub fn entries<'a>(&self, body: &'a [u8], incremental: bool) -> Entries<'a> {
        let start = HEADER_LEN + if incremental { 0 } else { self.remaining };
        Entries { trace_type: self.trace_type, rest: body.get(start..).unwrap_or_default() }
    }
}

/// The entries of a trace, newest first. Ends after the first error.
#[derive(Clone, Debug)]
pub struct Entries<'a> {
    trace_type: TraceType,
    rest: &'a [u8],
}

impl<'a> Iterator for Entries<'a> {
    type Item = Result<Entry<'a>, Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let rest = core::mem::take(&mut self.rest);
        if rest.is_empty() {
            return None;
        }
        let entry = Entry::parse(self.trace_type, rest);
        if let Ok(entry) = &entry {
            self.rest = &rest[entry.bytes.len()..];
        }
        Some(entry)
    }
}

/// One node's data.
#[derive(Clone, Copy, Debug)]
pub struct Entry<'a> {
    trace_type: TraceType,
    bytes: &'a [u8],
}

impl<'a> Entry<'a> {
    /// The entry that `bytes` starts with.
    #[inline]
    pub fn parse(trace_type: TraceType, bytes: &'a [u8]) -> Result<Self, Malformed> {
        let mut len = trace_type.fixed_len();
        if trace_type.has(Field::Snapshot) {
            len += WORD + usize::from(get8(bytes, len)) * WORD;
        }
        match bytes.get(..len) {
            Some(bytes) if len > 0 => Ok(Self { trace_type, bytes }),
            _ => Err(Malformed::Entries),
        }
    }

    /// The entry as it is on the wire.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// A selected field of fixed size, as it is on the wire: all ones if not populated.
    #[inline]
    pub fn get(&self, field: Field) -> Option<u64> {
        let at = self.trace_type.offset(field)?;
        match field.size() {
            0 => None,
            WORD => Some(get32(self.bytes, at).into()),
            _ => Some(get64(self.bytes, at)),
        }
    }

    /// The snapshot's schema ID and data, if it is selected. The ID is all ones without a schema.
    pub fn snapshot(&self) -> Option<(u32, &'a [u8])> {
        let at = self.trace_type.offset(Field::Snapshot)?;
        Some((get32(self.bytes, at) & 0x00ff_ffff, self.bytes.get(at + WORD..)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bytes::hex;

    #[test]
    fn node_len_counts_wide_fields_twice_and_the_snapshot_not_at_all() {
        for (bits, words) in [(0xc00000, 2), (0xd40000, 4), (0x308002, 4), (0xfff000, 15), (3, 0)] {
            assert_eq!(TraceType(bits).fixed_len(), words * WORD, "{bits:06x}");
        }
    }

    #[test]
    fn entries_with_snapshots_of_different_sizes_are_told_apart() {
        let body = hex("007b0801 80000200 00000000 3e000002 00ffffff 3f000001 01000007 68690000");
        let header = Header::parse(&body, false).unwrap();
        let entries: std::vec::Vec<_> = header
            .entries(&body, false)
            .map(|entry| entry.map(|e| (e.get(Field::NodeId).unwrap(), e.snapshot().unwrap())))
            .collect();
        assert_eq!(
            entries,
            [Ok((0x3e00_0002, (0xff_ffff, &[][..]))), Ok((0x3f00_0001, (7, &b"hi\0\0"[..])))]
        );
    }

    #[test]
    fn data_under_an_empty_trace_type_is_an_error_not_an_endless_list() {
        let body = hex("007b0000 00000000 00000000");
        let header = Header::parse(&body, false).unwrap();
        assert_eq!(header.entries(&body, false).map(|e| e.is_err()).take(5).count(), 1);
    }
}
