//! Reads one node's entry, with only the fields that the analysis uses.

use ioam_wire::option::scalable::{Extended, Shape, Type};
use ioam_wire::option::trace::{Field, TraceType};
use ioam_wire::{Malformed, TimeFormat};
use nonmax::{NonMaxU32, NonMaxU64};

use super::packet::{Clock, Hop, State};
use crate::options::hop::populated;

const SECOND: u64 = 1_000_000_000;

/// A node's hop limit and ID.
type Name = (Option<u8>, Option<NonMaxU64>);

/// How a namespace writes time, in a form that takes no branch to read.
#[derive(Clone, Copy)]
pub struct Time {
    /// The seconds at the start of 1970.
    epoch: u32,
    /// The nanoseconds in 2^32 units of the fraction.
    scale: u64,
}

impl Time {
    #[inline]
    pub fn new(format: TimeFormat, tai_offset: u32) -> Self {
        Self { epoch: format.stamp(0, tai_offset).seconds, scale: 2 * format.nanos(1 << 31) }
    }

    /// Nanoseconds since 1970.
    #[inline(always)]
    fn nanos(self, seconds: u32, fraction: u32) -> Option<NonMaxU64> {
        let fraction = ((u128::from(fraction) * u128::from(self.scale)) >> 32) as u64;
        NonMaxU64::new(u64::from(seconds.wrapping_sub(self.epoch)) * SECOND + fraction)
    }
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
    /// Whether an entry starts with a short ID and has both parts of a time, as most do.
    is_usual: bool,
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
        self.is_usual =
            self.node == Offset(0) && self.seconds.0.checked_add(4) == Some(self.fraction.0);
        let more = [self.interfaces, self.interfaces_wide, [self.transit, self.queue]];
        self.has_more = more.as_flattened().iter().any(|it| it.is_present());
    }

    #[inline]
    pub fn clock(&self, time: Time) -> Clock {
        let repeats = self.fraction.is_present() && !self.seconds.is_present();
        let resolution = (time.scale >> 32).max(1) as u32;
        Clock { period: if repeats { SECOND } else { 0 }, resolution }
    }

    #[inline]
    pub fn has_short_ids(&self) -> bool {
        self.node.is_present() || !self.node_wide.is_present()
    }

    #[inline(always)]
    pub fn read(&self, entry: &[u8], time: Time) -> Hop {
        let ((hop_limit, node), time) =
            self.usual(entry, time).unwrap_or_else(|| self.unusual(entry, time));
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

    /// The name and time of an entry of the usual form in which all is populated.
    #[inline(always)]
    fn usual(&self, entry: &[u8], time: Time) -> Option<(Name, Option<NonMaxU64>)> {
        let stamp = u64::from_be_bytes(self.seconds.octets(entry).filter(|_| self.is_usual)?);
        let (seconds, fraction) = ((stamp >> 32) as u32, stamp as u32);
        let node = u32::from_be_bytes(*entry.first_chunk()?);
        let name = (Some((node >> 24) as u8), NonMaxU64::new(populated(node.into(), 24)?));
        (seconds != u32::MAX && fraction != u32::MAX).then(|| (name, time.nanos(seconds, fraction)))
    }

    #[inline(never)]
    fn unusual(&self, entry: &[u8], time: Time) -> (Name, Option<NonMaxU64>) {
        (self.node(entry), self.nanos(entry, time))
    }

    /// The short ID, if it is populated, or else the wide one.
    #[inline(always)]
    fn node(&self, entry: &[u8]) -> Name {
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
        let fraction = self.fraction.word(entry)?.get();
        match self.seconds.is_present() {
            true => time.nanos(self.seconds.word(entry)?.get(), fraction),
            false => time.nanos(time.epoch, fraction),
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_of_a_usual_entry_may_be_unpopulated() {
        let offsets = Offsets::of(TraceType(0xb0_0000));
        let unix_ns = 1_700_000_000_123_456_000;
        for format in TimeFormat::ALL {
            let stamp = format.stamp(unix_ns, 37);
            for blank in 0..4 {
                let mut words = [0x4000_0005, stamp.seconds, stamp.fraction, 0];
                words[blank] = u32::MAX;
                let hop =
                    offsets.read(words.map(u32::to_be_bytes).as_flattened(), Time::new(format, 37));
                let name = (hop.hop_limit, hop.node.map(|id| id.get()));
                assert_eq!(name, if blank == 0 { (None, None) } else { (Some(64), Some(5)) });
                assert_eq!(hop.time.map(|it| it.get()), [0, 3].contains(&blank).then_some(unix_ns));
            }
        }
    }
}
