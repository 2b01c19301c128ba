//! The pre-allocated and incremental traces of RFC 9197, with the flags of RFC 9322.

use ioam_wire::Malformed;
use ioam_wire::bytes::WORD;
use ioam_wire::ip::protocol;
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{HEADER_LEN, Header, flag};
use ioam_wire::short::rarely;

use super::body::Body;
use super::context::{OptionContext, Visited};
use super::entry::{build_trace, complete, trace_key};
use super::measures::Measures;
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::meta::Findings;
use crate::plan::{LOOPBACK_TYPE, Namespace, Role};
use crate::state::EntryCache;

#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    findings: &mut Findings,
    incremental: bool,
) -> Result<Visited, Malformed> {
    let mut header = Header::parse(body.bytes(), incremental)?;
    let (mut loops_back, is_flagged) = (false, header.has(flag::LOOPBACK | flag::ACTIVE));
    if is_flagged && context.role != Role::Encapsulate {
        rarely();
        loops_back = obey_flags(&header, context, findings);
    }
    if header.trace_type == LOOPBACK_TYPE {
        let is_empty = body.layout.ip.as_ref().is_some_and(|ip| ip.protocol == protocol::NONE);
        findings.may_be_loopback_copy |= is_empty;
    }
    // Of two kinds of trace in one packet a node fills one (RFC 9197 §4.4).
    if context.ends_unread() && !loops_back || !incremental && body.is_beside(Kind::Incremental) {
        return Ok(if is_flagged { Visited::Other } else { Visited::Idle });
    } else if context.declines() {
        return Ok(Visited::Other);
    }

    let slot = context.trace_entry(header.trace_type);
    let need = context.state.entries.at(slot).len;
    let at = match book(&mut header, need) {
        Some(at) if !incremental => Some(at),
        Some(_) => match context.resize(body, HEADER_LEN, need as isize) {
            Ok(()) => Some(HEADER_LEN),
            Err(refusal) if refusal.is_lack_of_room() => {
                header.remaining += need;
                None
            }
            Err(_) => return Ok(Visited::Other),
        },
        None => None,
    };
    let Some(at) = at else {
        rarely();
        header.flags |= flag::OVERFLOW;
        body.write(0, WORD, |first| header.update(first));
        context.count(Event::Overflowed);
        return Ok(Visited::Other);
    };
    body.write(0, WORD, |first| header.update(first));
    context.count(Event::Entries);
    let (entry, hop_limit) = (context.state.entries.at(slot), body.hop_limit());
    body.write(
        at,
        need,
        #[inline(always)]
        |place| entry.write(place, hop_limit),
    );
    if !entry.is_fixed() {
        body.write(at, need, |place| complete(place, entry, &Measures::NONE, context.readings));
        body.complement = entry.complement_at.map(|field| at + usize::from(field));
        return Ok(Visited::Other);
    }
    Ok(if is_flagged || incremental {
        Visited::Other
    } else {
        Visited::Stamped { at, entry: slot }
    })
}

/// Takes the room for an entry of `len` octets. Returns its offset in a pre-allocated trace.
#[inline(always)]
fn book(header: &mut Header, len: usize) -> Option<usize> {
    header.remaining = header.remaining.checked_sub(len).filter(|_| !header.has(flag::OVERFLOW))?;
    Some(HEADER_LEN + header.remaining)
}

/// Notes what Loopback and Active ask for. Returns whether a copy goes back.
#[inline(always)]
fn obey_flags(header: &Header, context: &mut OptionContext<'_>, findings: &mut Findings) -> bool {
    let loops_back = header.has(flag::LOOPBACK) && header.trace_type == LOOPBACK_TYPE;
    if loops_back {
        findings.loopback = Some(context.namespace.index as u8);
    }
    if header.has(flag::ACTIVE) && context.role == Role::Decapsulate {
        context.count(Event::ActiveEnded);
        findings.consumed = true;
    }
    loops_back
}

/// Writes this node's entry in `body`, a rule's new trace with this `header`. Returns where in it
/// the hop limit goes.
pub(crate) fn prefill(
    (body, mut header): (&mut [u8], Header),
    (hop, namespace): (&Hop<'_>, &Namespace),
    entries: &mut EntryCache,
    readings: &mut dyn Readings,
) -> Option<[u16; 2]> {
    let slot = entries.find(trace_key(hop, namespace, header.trace_type), None, |entry| {
        build_trace(entry, header.trace_type, hop, namespace, readings)
    });
    let entry = entries.at(slot);
    let at = book(&mut header, entry.len)?;
    header.update(body);
    entry.write(body.get_mut(at..)?, 0);
    Some(entry.hop_limit_at?.map(|offset| at as u16 + offset))
}
