//! Reads one node's entry, with only the fields that the analysis uses.

use ioam_wire::option::scalable::{Extended, Shape, Type};
use ioam_wire::option::trace::{Field, TraceType};
use ioam_wire::{Malformed, TimeFormat, Timestamp};
use nonmax::{NonMaxU32, NonMaxU64};

use super::packet::{Clock, Hop, State};
use crate::options::hop::populated;

const SECOND: u64 = 1_000_000_000;

/// How a namespace writes time.
#[derive(Clone, Copy)]
pub struct Time {
    pub format: TimeFormat,
    /// The start of 1970 in that format.
    pub epoch: Timestamp,
}

/// Where a field is. One that is absent lies past the end of any entry, so that a single
/// comparison checks for both.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Offset(u16);

impl Default for Offset {
    fn default() -> Self {
        Self(u16::MAX)
    }
}

impl Offset {
    #[inline(always)]
    fn is_present(self) -> bool {
        self != Self::default()
    }

    #[inline(always)]
    fn octets<const N: usize>(self, entry: &[u8]) -> Option<[u8; N]> {
        let at = usize::from(self.0);
        entry.get(at..at + N)?.try_into().ok()
    }

    /// The field's 32 bits, unless they are all ones.
    #[inline(always)]
    fn word(self, entry: &[u8]) -> Option<NonMaxU32> {
        NonMaxU32::new(u32::from_be_bytes(self.octets(entry)?))
    }
}

/// Where the fields are in an entry.
#[derive(Default)]
pub struct Offsets {
    node: Offset,
    node_wide: Offset,
    /// Ingress and egress.
    interfaces: [Offset; 2],
    interfaces_wide: [Offset; 2],
    seconds: Offset,
    fraction: Offset,
    transit: Offset,
    queue: Offset,
    /// Whether there is more to read than an ID and a time.
    has_more: bool,
}

impl Offsets {
    #[cold]
    fn of(trace_type: TraceType) -> Self {
        let (mut offsets, mut at) = (Self::default(), 0);
        for field in trace_type.fields() {
            offsets.set(Type::Base(field), at);
            at += field.size();
        }
        offsets
    }

    /// An invalid field is all ones, so the valid data bitmap need not be read.
    #[cold]
    fn of_shape(shape: &Shape) -> Result<Self, Malformed> {
        // The operator's fields come after all that is read here.
        let unknown = |_| None;
        let mut offsets = Self::default();
        for place in shape.places(unknown) {
            place.range.inspect(|range| offsets.set(place.of, range.start));
        }
        if shape.fits(unknown) { Ok(offsets) } else { Err(Malformed::NodeLen) }
    }

    fn set(&mut self, field: Type, at: usize) {
        let after = |skipped: usize| Offset((at + skipped) as u16);
        match field {
            Type::Base(Field::NodeId) => self.node = after(0),
            Type::Base(Field::NodeIdWide) => self.node_wide = after(0),
            Type::Base(Field::Interfaces) => self.interfaces = [0, 2].map(after),
            Type::Base(Field::InterfacesWide) => self.interfaces_wide = [0, 4].map(after),
            Type::Base(Field::TimestampSeconds) => self.seconds = after(0),
            Type::Base(Field::TimestampFraction) => self.fraction = after(0),
            Type::Base(Field::TransitDelay) => self.transit = after(0),
            Type::Base(Field::QueueDepth) => self.queue = after(0),
            Type::Extended(Extended::Ingress) => self.interfaces[0] = after(0),
            Type::Extended(Extended::Egress) => self.interfaces[1] = after(0),
            _ => {}
        }
        let more = [self.interfaces, self.interfaces_wide, [self.transit, self.queue]];
        self.has_more = more.as_flattened().iter().any(|it| it.is_present());
    }

    #[inline]
    pub fn clock(&self, time: Time) -> Clock {
        let repeats = self.fraction.is_present() && !self.seconds.is_present();
        let resolution = time.format.nanos(1).max(1) as u32;
        Clock { period: if repeats { SECOND } else { 0 }, resolution }
    }

    #[inline]
    pub fn has_short_ids(&self) -> bool {
        self.node.is_present() || !self.node_wide.is_present()
    }

    #[inline(always)]
    pub fn read(&self, entry: &[u8], time: Time) -> Hop {
        let (hop_limit, node) = self.node(entry);
        let time = self.nanos(entry, time);
        let hop = Hop { state: State::Recorded, hop_limit, node, time, ..Hop::GAP };
        if !self.has_more {
            return hop;
        }
        Hop {
            transit: self.transit.word(entry),
            queue: self.queue.word(entry),
            ingress: self.interface(entry, 0),
            egress: self.interface(entry, 1),
            ..hop
        }
    }

    /// The hop limit and the ID, the short one if it is populated.
    #[inline(always)]
    fn node(&self, entry: &[u8]) -> (Option<u8>, Option<NonMaxU64>) {
        let short = self.node.octets(entry).map(u32::from_be_bytes);
        let short_limit = short.map(|raw| (raw >> 24) as u8);
        if let Some(id) = short.and_then(|raw| populated(raw.into(), 24)) {
            return (short_limit, NonMaxU64::new(id));
        }
        let wide = self.node_wide.octets(entry).map(u64::from_be_bytes);
        match wide.and_then(|raw| Some(((raw >> 56) as u8, populated(raw, 56)?))) {
            Some((limit, id)) => (short_limit.or(Some(limit)), NonMaxU64::new(id)),
            None => (None, None),
        }
    }

    #[inline(always)]
    fn nanos(&self, entry: &[u8], time: Time) -> Option<NonMaxU64> {
        let fraction = time.format.nanos(self.fraction.word(entry)?.get());
        let seconds = match self.seconds.octets(entry).map(u32::from_be_bytes) {
            Some(u32::MAX) => return None,
            Some(seconds) => seconds.wrapping_sub(time.epoch.seconds),
            None => 0,
        };
        NonMaxU64::new(u64::from(seconds) * SECOND + fraction)
    }

    #[inline(always)]
    fn interface(&self, entry: &[u8], side: usize) -> Option<NonMaxU32> {
        match self.interfaces[side].octets(entry).map(u16::from_be_bytes) {
            None | Some(u16::MAX) => self.interfaces_wide[side].word(entry),
            Some(id) => NonMaxU32::new(id.into()),
        }
    }
}

/// The forms of the last entries, which the next are likely to share.
#[derive(Default)]
pub struct Recent {
    trace: (TraceType, Offsets),
    scalable: (Option<Shape>, Offsets),
}

impl Recent {
    #[inline]
    pub fn trace(&mut self, trace_type: TraceType) -> &Offsets {
        if self.trace.0 != trace_type {
            self.trace = (trace_type, Offsets::of(trace_type));
        }
        &self.trace.1
    }

    #[inline]
    pub fn scalable(&mut self, shape: &Shape) -> Result<&Offsets, Malformed> {
        if self.scalable.0.as_ref() != Some(shape) {
            self.scalable = (Some(*shape), Offsets::of_shape(shape)?);
        }
        Ok(&self.scalable.1)
    }
}
