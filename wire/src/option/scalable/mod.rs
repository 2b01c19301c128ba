//! The scalable trace: draft-song-ippm-ioam-scalability-01 behind a header of its own.
//!
//! ```text
//! | Namespace-ID (16)    | NodeLen (8)                  | Hops (8)  |
//! | Packet ID (32)                                                  |
//! | Base trace type (16) | SSize and RHop, or words free | Flags (8) |
//! | up to 4 extended trace types; the valid node bitmap, if flagged |
//! | entries, newest first; a pre-allocated array fills from its end |
//! ```

mod types;

pub use types::{
    Extended, MAX_EXTENDED, MAX_VALIDATED, Place, Position, Shape, Sizes, Type, Types,
};

use super::kind::Kind;
use crate::Malformed;
use crate::bytes::{WORD, get8, get16, get32, set8, set16, set32};

/// Length of the header without its bitmaps.
pub const HEADER_LEN: usize = 12;
/// The most hops in a segment.
pub const MAX_SEGMENT: usize = 15;
/// The most words that NodeLen, and the count of free words, can state.
pub const MAX_WORDS: usize = 255;
/// The offset of Hops.
pub const HOPS: usize = 3;
/// The offset of the packet ID.
pub const PACKET_ID: usize = 4;
/// The offset of the base trace type.
pub const BASE_TYPE: usize = 8;
/// The offset of SSize and RHop, or of the count of free words.
pub const ROOM: usize = 10;
const NODE_LEN: usize = 2;
const FLAGS: usize = 11;

/// The bits of the flags octet.
pub mod flag {
    /// A node found no room.
    pub const OVERFLOW: u8 = 0x80;
    /// Entries open with a valid data bitmap.
    pub const VALID_DATA: u8 = 0x04;
    /// The header has a valid node bitmap.
    pub const VALID_NODES: u8 = 0x02;
    /// The trace is in segment mode.
    pub const SEGMENT: u8 = 0x01;
}

/// What limits a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Room {
    /// It is reported and emptied after each segment.
    Segment {
        /// SSize: hops in a segment.
        size: u8,
        /// RHop: hops left in this one.
        left: u8,
    },
    /// It has so many octets free.
    Free(usize),
}

/// The header of a scalable trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// Nodes that have handled the packet, up to 255.
    pub hops: u8,
    /// Joins the reports of one packet.
    pub packet_id: u32,
    /// The form of the entries.
    pub shape: Shape,
    /// The extended bitmaps on the wire.
    pub extended: usize,
    /// The segment, or the free space.
    pub room: Room,
    /// Whether a node found no room.
    pub overflow: bool,
    /// The valid node bitmap; the first hop is its top bit.
    pub valid_nodes: Option<u32>,
}

impl Header {
    /// Reads `body`, and checks all that does not depend on whether it is incremental.
    #[inline]
    pub fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let (base, room, flags) = (get16(body, BASE_TYPE), get8(body, ROOM), get8(body, FLAGS));
        let mut types = Types::default();
        types.0[0] = u32::from(base & !1) << 16;
        let (mut extended, mut more) = (0, base & 1 != 0);
        while more {
            let word = get32(body, HEADER_LEN + extended * WORD);
            extended += 1;
            *types.0.get_mut(extended).ok_or(Malformed::TraceType)? = word & !1;
            more = word & 1 != 0;
        }
        let entry_len = usize::from(get8(body, NODE_LEN)) * WORD;
        let this = Self {
            hops: get8(body, HOPS),
            packet_id: get32(body, PACKET_ID),
            shape: Shape { types, valid_data: flags & flag::VALID_DATA != 0, entry_len },
            extended,
            room: match flags & flag::SEGMENT {
                0 => Room::Free(usize::from(room) * WORD),
                _ => Room::Segment { size: room >> 4, left: room & 0x0f },
            },
            overflow: flags & flag::OVERFLOW != 0,
            valid_nodes: (flags & flag::VALID_NODES != 0)
                .then(|| get32(body, HEADER_LEN + extended * WORD)),
        };
        match this.room {
            _ if body.len() < this.header_len() => Err(Malformed::ShortOption),
            _ if entry_len == 0 => Err(Malformed::NodeLen),
            _ if this.shape.valid_data && types.count() > MAX_VALIDATED => {
                Err(Malformed::TraceType)
            }
            Room::Segment { size, left } if size == 0 || left > size => Err(Malformed::Segment),
            _ => Ok(this),
        }
    }

    /// Checks the sizes against a body of `len` octets.
    #[inline]
    pub fn check(&self, len: usize, incremental: bool, sizes: impl Sizes) -> Result<(), Malformed> {
        let (space, entry_len) = (len.saturating_sub(self.header_len()), self.shape.entry_len);
        let used = match self.room {
            _ if !self.shape.fits(sizes) => return Err(Malformed::NodeLen),
            _ if incremental => space,
            Room::Free(free) => space.checked_sub(free).ok_or(Malformed::RemainingLen)?,
            Room::Segment { size, .. } if usize::from(size) * entry_len > space => {
                return Err(Malformed::Segment);
            }
            Room::Segment { .. } => 0,
        };
        if used.is_multiple_of(entry_len) { Ok(()) } else { Err(Malformed::Entries) }
    }

    /// The kind that a body of `len` octets seems to be, for a report that does not say. A
    /// pre-allocated trace that is full looks the same as an incremental one, and reads the same.
    pub fn likely_kind(&self, len: usize) -> Kind {
        let has_spare = len > self.header_len() + self.entry_count(len) * self.shape.entry_len;
        let is_full = match self.room {
            Room::Free(free) => free == 0,
            Room::Segment { size, .. } => self.entry_count(len) == size.into(),
        };
        if has_spare || is_full { Kind::ScalablePreallocated } else { Kind::ScalableIncremental }
    }

    /// Octets before the entries.
    #[inline]
    pub fn header_len(&self) -> usize {
        HEADER_LEN + (self.extended + usize::from(self.valid_nodes.is_some())) * WORD
    }

    /// The nodes that have handled the packet since the trace was last empty.
    #[inline]
    pub fn covered(&self) -> usize {
        match self.room {
            Room::Segment { size, left } => size.saturating_sub(left).into(),
            Room::Free(_) => self.hops.into(),
        }
    }

    /// The entries in a body of `len` octets.
    #[inline]
    pub fn entry_count(&self, len: usize) -> usize {
        let written = self.valid_nodes.map_or(self.covered(), |bits| bits.count_ones() as usize);
        written.min(len.saturating_sub(self.header_len()) / self.shape.entry_len.max(1))
    }

    /// Each covered node's place on the whole path, from 0, and its entry if it added one.
    pub fn path<'a>(
        &self,
        body: &'a [u8],
    ) -> impl Iterator<Item = (usize, Option<&'a [u8]>)> + use<'a> {
        let first = usize::from(self.hops).saturating_sub(self.covered());
        let mut entries =
            body.rchunks_exact(self.shape.entry_len.max(1)).take(self.entry_count(body.len()));
        let valid_nodes = self.valid_nodes;
        (0..self.covered()).map(move |index| {
            let added = valid_nodes.is_none_or(|bits| index < 32 && bits << index >> 31 != 0);
            (first + index, if added { entries.next() } else { None })
        })
    }

    /// Writes the whole header after the Namespace-ID, as the encapsulating node does.
    pub fn emit(&self, body: &mut [u8]) {
        let Shape { types, valid_data, entry_len } = self.shape;
        set8(body, NODE_LEN, (entry_len / WORD) as u8);
        set16(body, BASE_TYPE, (types.0[0] >> 16) as u16 | u16::from(self.extended > 0));
        for (index, word) in types.0.iter().skip(1).take(self.extended).enumerate() {
            set32(body, HEADER_LEN + index * WORD, word | u32::from(index + 1 < self.extended));
        }
        let flags = [
            (valid_data, flag::VALID_DATA),
            (self.valid_nodes.is_some(), flag::VALID_NODES),
            (matches!(self.room, Room::Segment { .. }), flag::SEGMENT),
        ];
        set8(body, FLAGS, flags.iter().map(|&(is_set, bit)| u8::from(is_set) * bit).sum());
        self.update(body);
    }

    /// Writes back what nodes change.
    #[inline]
    pub fn update(&self, body: &mut [u8]) {
        set8(body, HOPS, self.hops);
        set32(body, PACKET_ID, self.packet_id);
        let room = match self.room {
            Room::Segment { size, left } => size << 4 | left,
            Room::Free(octets) => (octets / WORD) as u8,
        };
        set8(body, ROOM, room);
        let overflow = u8::from(self.overflow) * flag::OVERFLOW;
        set8(body, FLAGS, get8(body, FLAGS) & !flag::OVERFLOW | overflow);
        if let Some(bits) = self.valid_nodes {
            set32(body, self.header_len() - WORD, bits);
        }
    }
}
