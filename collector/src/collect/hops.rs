//! Reads the hops in an option.

use ioam_wire::Malformed;
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};
use ioam_wire::option::legacy::{self, Word};
use ioam_wire::option::scalable::{self, Room};
use ioam_wire::option::trace::{self, Entry, Field};
use nonmax::{NonMaxU32, NonMaxU64};

use super::entry::{Recent, Time};
use super::packet::{Clock, Hop, Method, Packet, State};
use crate::options::hop::populated;
use crate::options::scalable::{Visit, visits};

/// What an option says besides its hops.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    /// The place of the next node.
    pub next: u8,
    /// Whether nodes after the last hop found no room.
    pub overflow: bool,
    /// Whether it is a segment with no hops left.
    pub is_full: bool,
    /// Whether the IDs are of the kind that an exporter has as its observation domain.
    pub short_ids: bool,
    /// The flow ID of a direct export.
    pub flow_id: Option<u32>,
}

/// Reads an option's hops to a list, in path order, and its other data to a packet.
pub struct Reader<'a> {
    pub packet: &'a mut Packet,
    pub hops: &'a mut Vec<Hop>,
    pub time: Time,
    pub recent: &'a mut Recent,
}

impl Reader<'_> {
    #[inline(never)]
    pub fn trace(self, body: &[u8], incremental: bool) -> Result<Extent, Malformed> {
        let header = trace::Header::parse(body, incremental)?;
        let offsets = self.recent.trace(header.trace_type);
        let (entries, len) = (header.entries(body, incremental), header.trace_type.fixed_len());
        let start = trace::HEADER_LEN + if incremental { 0 } else { header.remaining };
        let data = body.get(start..).unwrap_or_default();
        if header.trace_type.has(Field::Snapshot) || len == 0 || !data.len().is_multiple_of(len) {
            for entry in entries {
                self.hops.push(offsets.read(entry?.bytes(), self.time));
            }
            self.hops.reverse();
        } else {
            // Entries of one length can be read in path order.
            let time = self.time;
            self.hops.extend(data.rchunks_exact(len).map(move |entry| offsets.read(entry, time)));
        }
        self.packet.clock = offsets.clock(self.time);
        let overflow = header.has(trace::flag::OVERFLOW);
        Ok(Extent { overflow, short_ids: offsets.has_short_ids(), ..Extent::default() })
    }

    pub fn legacy(self, body: &[u8], unit_ns: u64) -> Result<Extent, Malformed> {
        for entry in legacy::Trace::parse(body)?.entries(body) {
            let mut hop = Hop { state: State::Recorded, ..Hop::GAP };
            let interface = |raw| NonMaxU32::new(populated(raw, 16)? as u32);
            for (word, raw) in entry {
                let raw = u64::from(raw);
                match word {
                    Word::NodeId => {
                        hop.node = populated(raw, 24).and_then(NonMaxU64::new);
                        hop.hop_limit = Some((raw >> 24) as u8);
                    }
                    Word::Interfaces => {
                        (hop.ingress, hop.egress) = (interface(raw >> 16), interface(raw));
                    }
                    Word::Timestamp => {
                        hop.time = populated(raw, 32).and_then(|it| NonMaxU64::new(it * unit_ns));
                    }
                    Word::AppData => {}
                }
            }
            self.hops.push(hop);
        }
        self.packet.clock = Clock { period: unit_ns << u32::BITS, resolution: unit_ns as u32 };
        Ok(Extent { short_ids: true, ..Extent::default() })
    }

    #[inline(never)]
    pub fn scalable(self, body: &[u8]) -> Result<Extent, Malformed> {
        let header = scalable::Header::parse(body)?;
        let offsets = self.recent.scalable(&header.shape)?;
        // Both kinds end with their oldest entry, and read the same.
        if !(body.len() - header.header_len()).is_multiple_of(header.shape.entry_len) {
            return Err(Malformed::Entries);
        }
        for (place, visit) in visits(&header, body) {
            let hop = match visit {
                Visit::Entry(entry) => offsets.read(entry, self.time),
                Visit::Declined(_) => Hop { state: State::Declined, ..Hop::GAP },
                Visit::NoRoom => Hop::GAP,
            };
            self.hops.push(Hop { place: place as u8, ..hop });
        }
        self.packet.clock = offsets.clock(self.time);
        self.packet.id = Some(header.packet_id);
        if let Room::Segment { size, .. } = header.room {
            self.packet.method = Method::Segments(size);
        }
        Ok(Extent {
            next: header.hops,
            is_full: matches!(header.room, Room::Segment { left: 0, .. }),
            short_ids: offsets.has_short_ids(),
            ..Extent::default()
        })
    }

    #[inline]
    pub fn direct(self, body: &[u8]) -> Result<Extent, Malformed> {
        let dex = Dex::parse(body)?;
        let offsets = self.recent.trace(dex.trace_type);
        if let Some(entry) = body.get(dex.body_len()..).filter(|entry| !entry.is_empty()) {
            self.hops.push(offsets.read(Entry::parse(dex.trace_type, entry)?.bytes(), self.time));
        }
        self.packet.clock = offsets.clock(self.time);
        self.packet.id = dex.word(body, SEQUENCE);
        self.packet.method = Method::Direct;
        let flow_id = dex.word(body, FLOW_ID);
        Ok(Extent { flow_id, short_ids: offsets.has_short_ids(), ..Extent::default() })
    }
}
