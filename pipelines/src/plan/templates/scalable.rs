//! The scalable trace of a rule.

use ioam_config::checks::undefined_field;
use ioam_config::{Invalid, Trace, TraceKind};
use ioam_wire::bytes::WORD;
use ioam_wire::option::Kind;
use ioam_wire::option::scalable::{
    Header, MAX_SEGMENT, MAX_VALIDATED, MAX_WORDS, Room, Shape, Type, Types,
};

use super::fit::{Fit, refuse, snapshot_room};
use super::template::{SegmentSizes, Sizes, Template, blank};
use super::trace;
use crate::plan::namespace::Namespace;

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
