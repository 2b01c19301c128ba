//! This node's entry in a trace: built once for a burst, and completed for each packet.

use ioam_wire::bytes::{WORD, get32, set_slice, set32};
use ioam_wire::option::legacy::{self, Word};
use ioam_wire::option::scalable::{Shape, Type};
use ioam_wire::option::trace::{Field, NO_SNAPSHOT, TraceType};
use ioam_wire::short::or_rarely;

use super::measures::{self, Measures, write_number};
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::Namespace;
use crate::state::{Blanks, EntryCache, EntryKey, PacketField};

#[derive(Clone, Copy, Debug)]
enum Format {
    Trace(TraceType),
    /// With whether the node declines, which makes every field invalid.
    Scalable(Shape, bool),
    Legacy(legacy::Trace),
}

/// One type of entry in one namespace.
#[derive(Clone, Copy, Debug)]
pub(super) struct EntryType {
    pub key: EntryKey,
    pub len: usize,
    pub blanks: Blanks,
    format: Format,
}

impl EntryType {
    fn new(format: Format, namespace: &Namespace, len: usize) -> Self {
        let (tag, bits, extended) = match format {
            Format::Trace(trace_type) => (0, trace_type.0.into(), [0; _]),
            Format::Legacy(trace) => (1, trace.trace_type.into(), [0; _]),
            Format::Scalable(Shape { types, valid_data, entry_len }, _) => {
                let [base, extended @ ..] = types.0;
                let tag = 2 + u64::from(valid_data) + 2 * u64::from(extended != [0; _]);
                (tag, u64::from(base) | entry_len as u64, extended)
            }
        };
        let key = EntryKey::new(tag << 48 | u64::from(namespace.id) << 32 | bits, extended);
        Self { key, len, blanks: Blanks::default(), format }
    }

    pub fn of_trace(trace_type: TraceType, namespace: &Namespace) -> Self {
        let len = trace_type.entry_len(&namespace.snapshot);
        let mut this = Self::new(Format::Trace(trace_type), namespace, len);
        this.blanks.complement_at =
            trace_type.offset(Field::ChecksumComplement).map(|at| at as u16);
        for field in [Field::NodeId, Field::TransitDelay, Field::NodeIdWide] {
            if let Some(at) = trace_type.offset(field) {
                this.note(PacketField { of: Type::Base(field), at, valid_bit: 0 }, namespace);
            }
        }
        this
    }

    pub fn of_scalable(shape: Shape, namespace: &Namespace, declines: bool) -> Self {
        let mut this = Self::new(Format::Scalable(shape, declines), namespace, shape.entry_len);
        for place in shape.places(|position| namespace.custom_size(position)).filter(|_| !declines)
        {
            if let Some(range) = &place.range {
                this.note(
                    PacketField { of: place.of, at: range.start, valid_bit: place.valid_bit() },
                    namespace,
                );
            }
        }
        this
    }

    pub fn of_legacy(trace: legacy::Trace, namespace: &Namespace) -> Self {
        let mut this = Self::new(Format::Legacy(trace), namespace, trace.entry_len());
        this.note(PacketField { of: Type::Base(Field::NodeId), at: 0, valid_bit: 0 }, namespace);
        this
    }

    /// Notes a field if each packet has to write to it.
    fn note(&mut self, field: PacketField, namespace: &Namespace) {
        match field.of {
            Type::Base(base) if namespace.withheld.has(base) => {}
            Type::Base(Field::NodeId | Field::NodeIdWide) => self.blanks.add_hop_limit(field.at),
            Type::Base(Field::TransitDelay) => self.blanks.add_field(field),
            Type::Extended(it) if measures::is_of_packet(it) && !namespace.withholds(it) => {
                self.blanks.add_field(field)
            }
            _ => {}
        }
    }

    /// The entry that the packets of this burst and these ports share.
    #[inline(always)]
    pub fn shared<'a>(
        &self,
        (hop, namespace): (&Hop<'_>, &Namespace),
        entries: &'a mut EntryCache,
        readings: &mut dyn Readings,
    ) -> &'a [u8] {
        or_rarely(self.padded((hop, namespace), entries, readings).get(..self.len), &[])
    }

    /// The same, and whatever follows it.
    #[inline(always)]
    pub fn padded<'a>(
        &self,
        (hop, namespace): (&Hop<'_>, &Namespace),
        entries: &'a mut EntryCache,
        readings: &mut dyn Readings,
    ) -> &'a [u8] {
        &entries.find(hop.key, &self.key, |bytes| self.build(bytes, hop, namespace, readings)).bytes
    }

    #[inline(never)]
    fn build(
        &self,
        bytes: &mut [u8],
        hop: &Hop<'_>,
        namespace: &Namespace,
        readings: &mut dyn Readings,
    ) {
        match self.format {
            Format::Trace(trace_type) => {
                trace_type.write_entry(
                    bytes,
                    &namespace.snapshot,
                    #[inline(always)]
                    |field| hop.field(field, namespace, readings),
                );
            }
            Format::Scalable(shape, declines) => {
                let write =
                    |of, place: &mut [u8]| write_scalable(of, place, hop, namespace, readings);
                shape.write_entry(
                    bytes,
                    |it| namespace.custom_size(it),
                    (!declines).then_some(write),
                );
            }
            Format::Legacy(trace) => {
                for (index, word) in trace.words().enumerate() {
                    let value = legacy_value(word, hop, namespace, readings);
                    set32(bytes, index * WORD, value.map_or(u32::MAX, |value| value as u32));
                }
            }
        }
    }

    /// Writes the fields that differ from packet to packet to the entry in `place`.
    #[inline(always)]
    pub fn complete(&self, place: &mut [u8], measures: &Measures, readings: &mut dyn Readings) {
        let mut valid = 0;
        for &PacketField { of, at, valid_bit } in self.blanks.fields() {
            let is_written = match of {
                Type::Extended(field) => measures.write(field, place, at),
                _ => {
                    set32(place, at, Hop::transit_delay(readings));
                    true
                }
            };
            valid |= if is_written { valid_bit } else { 0 };
        }
        if valid != 0 {
            set32(place, 0, get32(place, 0) | valid);
        }
    }
}

/// Writes a field of the scalable trace to its `place`, and says whether the node has it.
fn write_scalable(
    of: Type,
    place: &mut [u8],
    hop: &Hop<'_>,
    namespace: &Namespace,
    readings: &mut dyn Readings,
) -> bool {
    let value = match of {
        Type::Base(Field::Snapshot) => {
            let snapshot = &namespace.snapshot[..];
            let fits = snapshot != NO_SNAPSHOT && snapshot.len() <= place.len();
            set_slice(place, 0, if fits { snapshot } else { &[] });
            return fits;
        }
        Type::Base(field) => hop.field(field, namespace, readings),
        Type::Extended(field) if namespace.withholds(field) => None,
        Type::Extended(field) => measures::of_burst(field, hop, readings),
        Type::Other(position) => namespace.custom_at(position).and_then(|own| own.get()),
    };
    write_number(place, value)
}

fn legacy_value(
    word: Word,
    hop: &Hop<'_>,
    namespace: &Namespace,
    readings: &mut dyn Readings,
) -> Option<u64> {
    let field = match word {
        Word::NodeId => Field::NodeId,
        Word::Interfaces => Field::Interfaces,
        Word::AppData => Field::NamespaceData,
        Word::Timestamp if namespace.withheld.has(Field::TimestampFraction) => return None,
        Word::Timestamp => return Some(hop.unix_ns / namespace.legacy.time_unit as u64),
    };
    hop.field(field, namespace, readings)
}
