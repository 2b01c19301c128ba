//! Reads the hops in an option, with only the fields that the analysis uses.

use ioam_wire::bytes::{get8, get16, get32, get64};
use ioam_wire::option::dex::{Dex, FLOW_ID, SEQUENCE};
use ioam_wire::option::legacy::{self, Word};
use ioam_wire::option::scalable::{self, Extended, Room, Shape, Type};
use ioam_wire::option::trace::{self, Entry, Field, TraceType};
use ioam_wire::{Malformed, TimeFormat, Timestamp};
use nonmax::{NonMaxU32, NonMaxU64};

use super::packet::{Clock, Hop, Method, Packet, State};
use crate::options::hop::populated;
use crate::options::scalable::{Visit, visits};

const SECOND: u64 = 1_000_000_000;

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

/// How a namespace writes time.
#[derive(Clone, Copy)]
pub struct Time {
    pub format: TimeFormat,
    /// The start of 1970 in that format.
    pub epoch: Timestamp,
}

/// Where the fields are in an entry.
#[derive(Default)]
struct Offsets {
    node: Option<usize>,
    node_wide: Option<usize>,
    ingress: Option<usize>,
    egress: Option<usize>,
    interfaces_wide: Option<usize>,
    seconds: Option<usize>,
    fraction: Option<usize>,
    transit: Option<usize>,
    queue: Option<usize>,
}

impl Offsets {
    #[inline]
    fn of(trace_type: TraceType) -> Self {
        let (mut offsets, mut at) = (Self::default(), 0);
        for field in Field::ALL {
            if trace_type.has(field) {
                offsets.set(field, at);
                at += field.size();
            }
        }
        offsets
    }

    /// An invalid field is all ones, so the valid data bitmap need not be read.
    fn of_shape(shape: &Shape) -> Result<Self, Malformed> {
        // The operator's fields come after all that is read here.
        let unknown = |_| None;
        let mut offsets = Self::default();
        for place in shape.places(unknown) {
            match (place.of, place.range) {
                (Type::Base(field), Some(range)) => offsets.set(field, range.start),
                (Type::Extended(Extended::Ingress), Some(at)) => offsets.ingress = Some(at.start),
                (Type::Extended(Extended::Egress), Some(at)) => offsets.egress = Some(at.start),
                _ => {}
            }
        }
        if shape.fits(unknown) { Ok(offsets) } else { Err(Malformed::NodeLen) }
    }

    #[inline(always)]
    fn set(&mut self, field: Field, at: usize) {
        match field {
            Field::NodeId => self.node = Some(at),
            Field::NodeIdWide => self.node_wide = Some(at),
            Field::Interfaces => (self.ingress, self.egress) = (Some(at), Some(at + 2)),
            Field::InterfacesWide => self.interfaces_wide = Some(at),
            Field::TimestampSeconds => self.seconds = Some(at),
            Field::TimestampFraction => self.fraction = Some(at),
            Field::TransitDelay => self.transit = Some(at),
            Field::QueueDepth => self.queue = Some(at),
            _ => {}
        }
    }

    #[inline]
    fn clock(&self, time: Time) -> Clock {
        Clock {
            period: if self.fraction.is_some() && self.seconds.is_none() { SECOND } else { 0 },
            resolution: time.format.nanos(1).max(1) as u32,
        }
    }

    fn has_short_ids(&self) -> bool {
        self.node.is_some() || self.node_wide.is_none()
    }

    #[inline(always)]
    fn read(&self, entry: &[u8], time: Time) -> Hop {
        let word = |at: Option<usize>| NonMaxU32::new(get32(entry, at?));
        let interface = |short: Option<usize>, wide: usize| {
            let short = short.map(|at| get16(entry, at)).filter(|&id| id != u16::MAX);
            let short = short.and_then(|id| NonMaxU32::new(id.into()));
            short.or_else(|| word(self.interfaces_wide.map(|at| at + wide)))
        };
        let node = self.node.and_then(|at| populated(get32(entry, at).into(), 24));
        let node = node.or_else(|| populated(get64(entry, self.node_wide?), 56));
        let nanos = || {
            let seconds = match self.seconds {
                Some(_) => word(self.seconds)?.get().wrapping_sub(time.epoch.seconds),
                None => 0,
            };
            let fraction = time.format.nanos(word(self.fraction)?.get());
            NonMaxU64::new(u64::from(seconds) * SECOND + fraction)
        };
        Hop {
            state: State::Recorded,
            place: 0,
            hop_limit: node.and(self.node.or(self.node_wide)).map(|at| get8(entry, at)),
            node: node.and_then(NonMaxU64::new),
            time: nanos(),
            transit: word(self.transit),
            queue: word(self.queue),
            ingress: interface(self.ingress, 0),
            egress: interface(self.egress, size_of::<u32>()),
        }
    }
}

/// The form of the last scalable trace, which the next is likely to share.
#[derive(Default)]
pub struct LastShape(Option<Shape>, Offsets);

impl LastShape {
    #[inline]
    fn offsets(&mut self, shape: &Shape) -> Result<&Offsets, Malformed> {
        if self.0.as_ref() != Some(shape) {
            *self = Self(Some(*shape), Offsets::of_shape(shape)?);
        }
        Ok(&self.1)
    }
}

/// Reads an option's hops to a list, in path order, and its other data to a packet.
pub struct Reader<'a> {
    pub packet: &'a mut Packet,
    pub hops: &'a mut Vec<Hop>,
    pub time: Time,
}

impl Reader<'_> {
    #[inline]
    pub fn trace(self, body: &[u8], incremental: bool) -> Result<Extent, Malformed> {
        let header = trace::Header::parse(body, incremental)?;
        let offsets = Offsets::of(header.trace_type);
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
            self.hops.extend(data.rchunks_exact(len).map(|entry| offsets.read(entry, self.time)));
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

    #[inline]
    pub fn scalable(self, body: &[u8], last: &mut LastShape) -> Result<Extent, Malformed> {
        let header = scalable::Header::parse(body)?;
        let offsets = last.offsets(&header.shape)?;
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
        let offsets = Offsets::of(dex.trace_type);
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
