//! The trace of the 2016 format. Its POT and E2E are those of RFC 9197 in another frame.

use ioam_wire::Malformed;
use ioam_wire::option::legacy::{Trace, VPP_REPLY, Word};
use ioam_wire::option::trace::Field;

use super::body::Body;
use super::context::OptionContext;
use crate::counters::Event;

#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
) -> Result<(), Malformed> {
    let trace = Trace::parse(body.bytes())?;
    if trace.trace_type & VPP_REPLY != 0 || context.ends_unread() || context.declines() {
        return Ok(());
    }
    let OptionContext { hop, namespace, readings, .. } = context;
    // This format wants the hop limit as it was received.
    let hop_limit = body.hop_limit().saturating_add(hop.ingress.peer.is_none().into());
    let value = |word| {
        let value = match word {
            Word::NodeId => hop.field(Field::NodeId, namespace, hop_limit, *readings),
            Word::Interfaces => hop.field(Field::Interfaces, namespace, hop_limit, *readings),
            Word::AppData => hop.field(Field::NamespaceData, namespace, hop_limit, *readings),
            Word::Timestamp if namespace.withheld.has(Field::TimestampFraction) => None,
            Word::Timestamp => Some(hop.unix_ns / namespace.legacy.time_unit as u64),
        };
        value.map_or(u32::MAX, |value| value as u32)
    };
    let mut is_written = false;
    body.write(0, body.slot.len, |bytes| is_written = trace.push(bytes, value));
    context.count(if is_written { Event::Entries } else { Event::Overflowed });
    Ok(())
}
