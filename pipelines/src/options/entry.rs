//! Builds this node's entry of each type, once for a burst, and completes it for each packet.

use ioam_wire::bytes::{get32, set_slice, set32};
use ioam_wire::option::scalable::{Shape, Type};
use ioam_wire::option::trace::{Field, NO_SNAPSHOT, TraceType};

use super::context::OptionContext;
use super::measures::{self, Measures, write_number};
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::Namespace;
use crate::state::{Entry, EntryKey, PacketField};

/// Tells the keys of scalable entries from those of RFC 9197.
const SCALABLE: u64 = 1 << 63;

impl OptionContext<'_> {
    /// The cache's slot with the RFC 9197 entry of `trace_type`.
    #[inline(always)]
    pub(super) fn trace_entry(&mut self, trace_type: TraceType) -> usize {
        let Self { hop, namespace, state, readings, .. } = self;
        let (hop, namespace, readings) = (*hop, *namespace, &mut **readings);
        state.entries.find(trace_key(hop, namespace, trace_type), None, move |entry| {
            build_trace(entry, trace_type, hop, namespace, readings)
        })
    }

    /// The same for a scalable trace, which has `extended` bitmaps. If the node declines, the entry is
    /// all invalid.
    #[inline(always)]
    pub(super) fn scalable_entry(&mut self, shape: Shape, extended: usize) -> usize {
        let declines = self.is_declining();
        let Self { hop, namespace, state, readings, .. } = self;
        let (hop, namespace, readings) = (*hop, *namespace, &mut **readings);
        let [base, more @ ..] = shape.types.0;
        let flags = u64::from(shape.valid_data) << 1 | u64::from(extended > 0);
        let form = SCALABLE | flags << 60 | (shape.entry_len as u64) << 48 | u64::from(base) << 16;
        let key = EntryKey { hop: hop.key, form: form | u64::from(namespace.id) << 8 };
        state.entries.find(key, (extended > 0).then_some(more), move |entry| {
            build_scalable(entry, (&shape, declines), hop, namespace, readings)
        })
    }
}

#[inline(always)]
pub(super) fn trace_key(hop: &Hop<'_>, namespace: &Namespace, trace_type: TraceType) -> EntryKey {
    EntryKey { hop: hop.key, form: u64::from(namespace.id) << 32 | u64::from(trace_type.0) << 8 }
}

pub(super) fn build_trace(
    entry: &mut Entry,
    trace_type: TraceType,
    hop: &Hop<'_>,
    namespace: &Namespace,
    readings: &mut dyn Readings,
) {
    (entry.is_sound, entry.len) = (true, trace_type.entry_len(&namespace.snapshot));
    trace_type.write_entry(&mut entry.bytes, &namespace.snapshot, |field| match field {
        Field::TransitDelay => None,
        _ => hop.field(field, namespace, 0, readings),
    });
    entry.complement_at = trace_type.offset(Field::ChecksumComplement).map(|at| at as u16);
    for field in [Field::NodeId, Field::TransitDelay, Field::NodeIdWide] {
        if let Some(at) = trace_type.offset(field) {
            note_if_varying(
                entry,
                PacketField { of: Type::Base(field), at, valid_bit: 0 },
                namespace,
            );
        }
    }
}

fn build_scalable(
    entry: &mut Entry,
    (shape, declines): (&Shape, bool),
    hop: &Hop<'_>,
    namespace: &Namespace,
    readings: &mut dyn Readings,
) {
    let sizes = |position| namespace.custom_size(position);
    (entry.is_sound, entry.len) = (shape.fits(sizes), shape.entry_len);
    if !entry.is_sound {
        return;
    }
    let write = |of: Type, place: &mut [u8]| {
        let value = match of {
            Type::Base(Field::Snapshot) => {
                let snapshot = &namespace.snapshot[..];
                let fits = snapshot != NO_SNAPSHOT && snapshot.len() <= place.len();
                set_slice(place, 0, if fits { snapshot } else { &[] });
                return fits;
            }
            Type::Base(Field::TransitDelay) => None,
            Type::Base(field) => hop.field(field, namespace, 0, readings),
            Type::Extended(field) if namespace.withholds(field) => None,
            Type::Extended(field) => measures::of_burst(field, hop, readings),
            Type::Other(position) => namespace.custom_at(position).and_then(|own| own.get()),
        };
        write_number(place, value)
    };
    shape.write_entry(&mut entry.bytes, sizes, (!declines).then_some(write));
    for place in shape.places(sizes).filter(|_| !declines) {
        if let Some(range) = &place.range {
            let field = PacketField { of: place.of, at: range.start, valid_bit: place.valid_bit() };
            note_if_varying(entry, field, namespace);
        }
    }
}

/// Notes a field of `entry` that each packet has to write to.
fn note_if_varying(entry: &mut Entry, field: PacketField, namespace: &Namespace) {
    match field.of {
        Type::Base(base) if namespace.withheld.has(base) => {}
        Type::Base(Field::NodeId | Field::NodeIdWide) => entry.add_hop_limit(field.at),
        Type::Base(Field::TransitDelay) => entry.add_packet_field(field),
        Type::Extended(it) if measures::is_of_packet(it) && !namespace.withholds(it) => {
            entry.add_packet_field(field)
        }
        _ => {}
    }
}

/// Writes the fields of `entry` that differ from packet to packet to its copy in `place`.
#[inline(never)]
pub(super) fn complete(
    place: &mut [u8],
    entry: &Entry,
    measures: &Measures,
    readings: &mut dyn Readings,
) {
    let mut valid = 0;
    for &PacketField { of, at, valid_bit } in entry.packet_fields() {
        let is_written = match of {
            Type::Extended(field) => measures.write(field, place, at),
            _ => {
                set32(place, at, Hop::transit_delay(readings));
                true
            }
        };
        valid |= if is_written { valid_bit } else { 0 };
    }
    set32(place, 0, get32(place, 0) | valid);
}
