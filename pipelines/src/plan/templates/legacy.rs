//! The 2016 trace of a rule.

use ioam_config::{self as config, Dialect, Invalid, TraceKind};
use ioam_wire::option::Kind;
use ioam_wire::option::legacy::{EGRESS, HEADER_LEN, Trace, Word};
use ioam_wire::option::trace::Field;

use super::fit::{Fit, refuse};
use super::template::{Sizes, Template, blank};
use super::{scalable, trace};
use crate::plan::namespace::Namespace;

pub(super) fn template(
    settings: &config::Trace,
    namespace: &Namespace,
    fit: Fit,
) -> Result<Template, Invalid> {
    let keys = [
        ("kind", settings.kind == TraceKind::Incremental),
        ("type", settings.trace_type.is_some()),
        ("active", settings.active.is_some()),
        ("loopback", settings.loopback),
        ("", scalable::is_asked_for(settings)),
    ];
    refuse(&keys, "the 2016 trace", "give only fields and hops")?;
    let mask = |field| match field {
        Field::NodeId => Word::NodeId.mask(),
        Field::Interfaces if namespace.legacy.dialect == Dialect::Vpp => {
            Word::Interfaces.mask() & !EGRESS
        }
        Field::Interfaces => Word::Interfaces.mask(),
        Field::TimestampSeconds | Field::TimestampFraction => Word::Timestamp.mask(),
        Field::NamespaceData => Word::AppData.mask(),
        _ => u8::MAX,
    };
    let trace_type = match trace::trace_type(settings)?.fields().fold(0, |all, f| all | mask(f)) {
        // VPP's name for the type with all four has both interface bits after all.
        0x1b => 0x1f,
        bits if Trace::is_defined(bits) => bits,
        _ => {
            let cure = "select node_id with interfaces, timestamp_fraction, namespace_data, the \
                        last two, or all three";
            return Err(Invalid::new("fields", "the 2016 format has no such trace type", cure));
        }
    };
    let entry = Trace { trace_type, left: 0 }.entry_len();
    let hops = fit.hops(settings, Sizes { header: HEADER_LEN, entry, max_data: usize::MAX })?;
    let mut body = blank(namespace, HEADER_LEN + hops * entry);
    Trace { trace_type, left: hops }.emit(&mut body);
    let description = format!("2016 trace, type {trace_type:#04x}, {hops} hops of {entry} octets");
    Ok(Template::fixed(Kind::LegacyTrace, body, description))
}
