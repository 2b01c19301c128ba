//! The trace of the 2016 format. Its POT and E2E are those of RFC 9197 in another frame.

use ioam_wire::Malformed;
use ioam_wire::option::Kind;
use ioam_wire::option::legacy::{EGRESS, HEADER_LEN, Trace, VPP_REPLY, Word};
use ioam_wire::option::trace::Field;

use super::fit::{Fit, Sizes, refuse};
use super::{Site, blank, scalable, trace};
use crate::config::{self, Dialect, TraceKind};
use crate::plan::{Namespace, Template};
use crate::{Event, Invalid};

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

pub(super) fn visit(site: &mut Site<'_, '_>) -> Result<(), Malformed> {
    let trace = Trace::parse(site.body())?;
    if trace.trace_type & VPP_REPLY != 0 || site.ends_unread() || site.declines() {
        return Ok(());
    }
    // This format wants the hop limit as it was received.
    let hop_limit = site.hop_limit().saturating_add(site.hop.ingress.peer.is_none().into());
    let Site { packet, slot, hop, namespace, readings, .. } = site;
    let written = trace.push(slot.body_mut(packet.bytes_mut()), |word| {
        let value = match word {
            Word::NodeId => hop.field(Field::NodeId, namespace, hop_limit, *readings),
            Word::Interfaces => hop.field(Field::Interfaces, namespace, hop_limit, *readings),
            Word::AppData => hop.field(Field::NamespaceData, namespace, hop_limit, *readings),
            Word::Timestamp if namespace.withheld.has(Field::TimestampFraction) => None,
            Word::Timestamp => Some(hop.unix_ns / namespace.legacy.time_unit as u64),
        };
        value.map_or(u32::MAX, |value| value as u32)
    });
    site.count(if written { Event::Entries } else { Event::Overflowed });
    Ok(())
}
