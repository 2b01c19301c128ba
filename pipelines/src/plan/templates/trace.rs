//! The RFC 9197 trace of a rule.

use ioam_config::{Invalid, Trace, TraceKind};
use ioam_wire::bytes::WORD;
use ioam_wire::option::Kind;
use ioam_wire::option::scalable::Type;
use ioam_wire::option::trace::{Field, HEADER_LEN, Header, MAX_REMAINING, TraceType, flag};

use super::fit::{Fit, snapshot_room};
use super::template::{Sizes, Template, blank};
use crate::plan::namespace::Namespace;

/// The only Trace-Type that may loop back.
pub(crate) const LOOPBACK_TYPE: TraceType = TraceType(Field::NodeId.mask());

pub(super) fn template(
    trace: &Trace,
    namespace: &Namespace,
    fit: Fit,
    in_tunnel: bool,
) -> Result<Template, Invalid> {
    let trace_type = trace_type(trace)?;
    if trace.loopback && trace_type != LOOPBACK_TYPE {
        let cure = "set fields = [\"node_id\"]";
        return Err(Invalid::new("loopback", "RFC 9322 allows it only with node IDs alone", cure));
    } else if trace.loopback && !in_tunnel {
        let cure = "add a tunnel whose src is an address of this node";
        return Err(Invalid::new(
            "loopback",
            "the copies would go to the user, not to this node",
            cure,
        ));
    }
    let snapshot =
        if trace_type.has(Field::Snapshot) { snapshot_room(trace, namespace)? } else { 0 };
    let entry = trace_type.fixed_len() + snapshot;
    let hops =
        fit.hops(trace, Sizes { header: HEADER_LEN, entry, max_data: MAX_REMAINING * WORD })?;

    let (space, incremental) = (hops * entry, trace.kind == TraceKind::Incremental);
    let kind = if incremental { Kind::Incremental } else { Kind::Preallocated };
    let flags =
        u16::from(trace.loopback) * flag::LOOPBACK + trace.active.map_or(0, |_| flag::ACTIVE);
    let mut body = blank(namespace, HEADER_LEN + if incremental { 0 } else { space });
    Header { namespace: namespace.id, flags, remaining: space, trace_type }.emit(&mut body);
    let own_len = trace_type.entry_len(&namespace.snapshot);
    let grows_here = incremental && namespace.participate && own_len <= space;
    let description =
        format!("{} trace, type {:#08x}, {hops} hops of {entry} octets", kind.name(), trace_type.0);
    Ok(Template {
        first_len: body.len() + if grows_here { own_len } else { 0 },
        max_len: HEADER_LEN + space,
        ..Template::fixed(kind, body, description)
    })
}

/// The RFC 9197 fields that `trace` selects, by name or by number.
pub(super) fn trace_type(trace: &Trace) -> Result<TraceType, Invalid> {
    let (key, bits) = match (&trace.fields, trace.trace_type) {
        (Some(fields), None) => {
            let base = fields.iter().filter_map(|name| match name.0.0 {
                Type::Base(field) => Some(field),
                _ => None,
            });
            ("fields", TraceType::of(base).0)
        }
        (None, Some(bits)) => ("type", Invalid::check_range("type", bits, 0..=0xff_ffff)?),
        _ => {
            let cure = "give either fields, such as [\"node_id\"], or type, such as 0x800000";
            return Err(Invalid::new("", "a trace needs one selection of fields", cure));
        }
    };
    let forbidden = bits & (TraceType::UNDEFINED | TraceType::RESERVED);
    if forbidden != 0 {
        let bit = forbidden.leading_zeros() - 8;
        let problem = format!("bit {bit} is reserved, and RFC 9197 has senders leave it clear");
        return Err(Invalid::new(key, problem, format!("use {:#08x}", bits & !forbidden)));
    } else if bits == 0 {
        return Err(nothing_selected(key));
    }
    Ok(TraceType(bits))
}

pub(super) fn nothing_selected(key: &str) -> Invalid {
    Invalid::new(key, "no field is selected", "select one, such as \"node_id\"")
}
