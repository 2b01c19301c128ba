//! The scalable trace: segments, validity bitmaps and extended types.

use ioam_wire::bytes::{WORD, fill, set_slice};
use ioam_wire::option::Kind;
use ioam_wire::option::scalable::{
    Header, MAX_SEGMENT, MAX_VALIDATED, MAX_WORDS, Room, Shape, Type, Types,
};
use ioam_wire::option::trace::{Field, NO_SNAPSHOT};
use ioam_wire::report::detail;
use ioam_wire::{Malformed, Refusal};

use super::fit::{Fit, Sizes, refuse, snapshot_room};
use super::measures::Measures;
use super::{Site, blank, trace};
use crate::config::{Trace, TraceKind};
use crate::hop::Hop;
use crate::plan::{Namespace, Role, Template, undefined_field};
use crate::{Event, Invalid, Readings};

/// What a trace would take with other segment sizes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SegmentSizes {
    sizes: Sizes,
    /// The largest that its carrier holds.
    pub most: usize,
}

impl SegmentSizes {
    pub fn len(self, hops: usize) -> usize {
        self.sizes.header + hops * self.sizes.entry
    }
}

/// Whether `trace` has anything that RFC 9197 lacks.
pub(super) fn is_asked_for(trace: &Trace) -> bool {
    let mut fields = trace.fields.iter().flatten();
    trace.scalable
        || trace.segment.is_some()
        || trace.valid_nodes
        || trace.valid_data
        || !trace.custom.is_empty()
        || fields.any(|name| matches!(name.0.0, Type::Extended(_)))
}

fn shape(trace: &Trace, namespace: &Namespace) -> Result<Shape, Invalid> {
    let mut types = Types::default();
    for name in trace.fields.iter().flatten() {
        types.insert(name.0.0.position().ok_or_else(|| {
            let problem = "the scalable trace has neither checksum_complement nor buffer_occupancy";
            Invalid::new("fields", problem, "leave the first out, and use buffers for the second")
        })?);
    }
    for name in &trace.custom {
        let field = namespace.custom.iter().find(|field| field.name == *name);
        types.insert(field.ok_or_else(|| undefined_field("custom", name, namespace.id))?.position);
    }
    if types.count() == 0 {
        return Err(trace::nothing_selected("fields"));
    } else if trace.valid_data && types.count() > MAX_VALIDATED {
        let problem = format!("{} fields are selected", types.count());
        return Err(Invalid::new("valid_data", problem, format!("select up to {MAX_VALIDATED}")));
    }
    let shape = Shape { types, valid_data: trace.valid_data, entry_len: 0 };
    let snapshot = if shape.has_snapshot() { snapshot_room(trace, namespace)? } else { 0 };
    let (fixed, _) = shape.fixed_end(|position| namespace.custom_size(position));
    Ok(Shape { entry_len: (fixed + snapshot).next_multiple_of(WORD), ..shape })
}

pub(super) fn template(
    trace: &Trace,
    namespace: &Namespace,
    fit: Fit,
) -> Result<Template, Invalid> {
    let keys = [
        ("type", trace.trace_type.is_some()),
        ("active", trace.active.is_some()),
        ("loopback", trace.loopback),
    ];
    refuse(&keys, "the scalable trace", "remove it, or use an RFC 9197 trace")?;
    let shape = shape(trace, namespace)?;
    let mut header = Header {
        hops: 0,
        packet_id: 0,
        shape,
        extended: shape.types.extended_len(),
        room: Room::Free(0),
        overflow: false,
        valid_nodes: trace.valid_nodes.then_some(0),
    };
    let entry = shape.entry_len;
    let sizes = Sizes { header: header.header_len(), entry, max_data: MAX_WORDS * WORD };
    let (hops, what) = match trace.segment {
        Some(size) => {
            refuse(&[("hops", trace.hops.is_some())], "a trace in segments", "remove it")?;
            let size = Invalid::check_range("segment", size, 1..=MAX_SEGMENT)?;
            header.room = Room::Segment { size: size as u8, left: size as u8 };
            (fit.check("segment", size, sizes)?, "segments of ")
        }
        None => {
            let hops = fit.hops(trace, sizes)?;
            header.room = Room::Free(hops * entry);
            (hops, "")
        }
    };
    let incremental = trace.kind == TraceKind::Incremental;
    let kind = if incremental { Kind::ScalableIncremental } else { Kind::ScalablePreallocated };
    let segment = SegmentSizes { sizes, most: fit.most(sizes).min(MAX_SEGMENT) };
    let mut body = blank(namespace, segment.len(if incremental { 0 } else { hops }));
    header.emit(&mut body);
    let grows_here = incremental && (namespace.participate || !trace.valid_nodes);
    let description = format!("{} trace, {what}{hops} hops of {entry} octets", kind.name());
    Ok(Template {
        first_len: body.len() + if grows_here { entry } else { 0 },
        max_len: segment.len(hops),
        segment: Some(segment),
        ..Template::fixed(kind, body, description)
    })
}

pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let (incremental, namespace) = (site.kind().grows(), site.namespace);
    let mut header = Header::parse(site.body())?;
    header.check(site.body().len(), incremental, |position| namespace.custom_size(position))?;
    if site.role == Role::Encapsulate {
        site.state.packet_id = site.state.packet_id.wrapping_add(1);
        header.packet_id = site.state.packet_id;
    }
    // Measuring reads the packet, so it comes before anything moves.
    let measures = (!site.declines()).then(|| Measures::take(site, &header.shape.types));

    if let Room::Segment { size, left: 0 } = header.room {
        site.report(detail::SEGMENT, None);
        let (start, len) = (header.header_len(), site.body().len() - header.header_len());
        if !incremental {
            fill(site.body_mut(), start, len, 0);
        } else if site.resize(start, -(len as isize)).is_err() {
            return Ok(());
        }
        site.count(Event::Segments);
        header.room = Room::Segment { size, left: size };
        header.valid_nodes = header.valid_nodes.map(|_| 0);
        header.overflow = false;
    }
    if measures.is_some() || header.valid_nodes.is_none() {
        match make_room(site, &mut header) {
            Ok(at) => write_entry(site, &header.shape, at, measures.as_ref()),
            Err(refusal) if !refusal.is_lack_of_room() => return Ok(()),
            Err(_) => {
                header.overflow = true;
                site.count(Event::Overflowed);
            }
        }
    }
    if let Room::Segment { left, .. } = &mut header.room {
        *left -= 1;
    }
    header.hops = header.hops.saturating_add(1);
    header.update(site.body_mut());
    Ok(())
}

/// Finds or makes the place for this node's entry, and books it in `header`.
fn make_room(site: &mut Site<'_, '_>, header: &mut Header) -> Result<usize, Refusal> {
    const FULL: Refusal = Refusal::OptionSpace;
    let (start, need, len) = (header.header_len(), header.shape.entry_len, site.body().len());
    let node_bit = 0x8000_0000u32.checked_shr(header.covered() as u32);
    if header.overflow || header.valid_nodes.is_some() && node_bit.is_none() {
        return Err(FULL);
    }
    let (offset, room) = match header.room {
        Room::Free(free) => {
            (free.checked_sub(need), Room::Free(free.checked_sub(need).ok_or(FULL)?))
        }
        segment => ((len - start).checked_sub((header.entry_count(len) + 1) * need), segment),
    };
    let offset = match site.kind().grows() {
        true => site.resize(start, need as isize).map(|()| 0)?,
        false => offset.ok_or(FULL)?,
    };
    header.room = room;
    header.valid_nodes = header.valid_nodes.map(|bits| bits | node_bit.unwrap_or(0));
    Ok(start + offset)
}

/// Without `measures` the node declines, and its entry is all invalid.
fn write_entry(site: &mut Site<'_, '_>, shape: &Shape, at: usize, measures: Option<&Measures>) {
    let hop_limit = site.hop_limit();
    let Site { packet, slot, hop, namespace, readings, .. } = site;
    let entry = slot.body_mut(packet.bytes_mut()).get_mut(at..).unwrap_or_default();
    fill_entry(entry, shape, (hop, namespace, hop_limit), measures, *readings);
    if measures.is_some() {
        site.count(Event::Entries);
    }
}

/// Writes this node's data, as far as it has any, to `entry`.
fn fill_entry(
    entry: &mut [u8],
    shape: &Shape,
    (hop, namespace, hop_limit): (&Hop<'_>, &Namespace, u8),
    measures: Option<&Measures>,
    readings: &mut dyn Readings,
) {
    let write = measures.map(|measures| {
        move |of: Type, place: &mut [u8]| {
            let value = match of {
                Type::Base(Field::Snapshot) => {
                    let snapshot = &namespace.snapshot[..];
                    let fits = snapshot != NO_SNAPSHOT && snapshot.len() <= place.len();
                    set_slice(place, 0, if fits { snapshot } else { &[] });
                    return fits;
                }
                Type::Base(field) => hop.field(field, namespace, hop_limit, readings),
                Type::Extended(field) if namespace.withholds(field) => None,
                Type::Extended(field) => return measures.write(field, place, hop, readings),
                Type::Other(position) => namespace.custom_at(position).and_then(|own| own.get()),
            };
            super::measures::write_number(place, value)
        }
    });
    shape.write_entry(entry, |position| namespace.custom_size(position), write);
}
