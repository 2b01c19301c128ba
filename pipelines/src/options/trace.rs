//! The pre-allocated and incremental traces of RFC 9197, with the flags of RFC 9322.

use ioam_wire::Malformed;
use ioam_wire::option::Kind;
use ioam_wire::option::trace::{HEADER_LEN, Header, flag};

use super::context::OptionSite;
use super::entry::EntryType;
use super::trace_update::{HeaderChange, TraceUpdate};
use crate::counters::Event;
use crate::hop::Hop;
use crate::host::Readings;
use crate::plan::{LOOPBACK_TYPE, Namespace, Role};
use crate::state::EntryCache;

/// Gives `None` if there is nothing to do.
pub(super) fn prepare(site: &OptionSite<'_>) -> Result<Option<TraceUpdate>, Malformed> {
    let incremental = site.slot.kind == Kind::Incremental;
    let header = Header::parse(site.body, incremental)?;
    let mut update = TraceUpdate {
        loops_back: header.has(flag::LOOPBACK)
            && header.trace_type == LOOPBACK_TYPE
            && site.role != Role::Encapsulate,
        ends_probe: header.has(flag::ACTIVE) && site.role == Role::Decapsulate,
        ..TraceUpdate::default()
    };
    // Of two kinds of trace in one packet a node fills one (RFC 9197 §4.4).
    if site.ends_unread() && !update.loops_back || !incremental && site.is_beside(Kind::Incremental)
    {
        return Ok(Some(update).filter(TraceUpdate::has_extras));
    }
    update.declined = site.declined();
    if update.declined.is_some() {
        return Ok(Some(update));
    }
    let change = |new: Header, event| {
        HeaderChange::new(site.body, HEADER_LEN, Some(event), |it| new.update(it))
    };
    let entry = EntryType::of_trace(header.trace_type, site.namespace);
    update.overflow =
        change(Header { flags: header.flags | flag::OVERFLOW, ..header }, Event::Overflowed);
    update.header = update.overflow;
    if let Some(booked) = book(header, entry.len) {
        update.entry = Some((entry, HEADER_LEN + if incremental { 0 } else { booked.remaining }));
        update.header = change(booked, Event::Entries);
    }
    Ok(Some(update))
}

/// `header` with the room for an entry of `len` octets taken, if it has that.
fn book(header: Header, len: usize) -> Option<Header> {
    let remaining = header.remaining.checked_sub(len).filter(|_| !header.has(flag::OVERFLOW))?;
    Some(Header { remaining, ..header })
}

/// Writes this node's entry in `body`, a rule's new pre-allocated trace with this `header`. Returns
/// where in it the hop limit goes.
pub(crate) fn prefill(
    (body, header): (&mut [u8], Header),
    (hop, namespace): (&Hop<'_>, &Namespace),
    entries: &mut EntryCache,
    readings: &mut dyn Readings,
) -> Option<[u16; 2]> {
    let entry = EntryType::of_trace(header.trace_type, namespace);
    let booked = book(header, entry.len)?;
    let at = HEADER_LEN + booked.remaining;
    booked.update(body);
    entry.blanks.write(body.get_mut(at..)?, entry.shared((hop, namespace), entries, readings), 0);
    Some(entry.blanks.hop_limit_at?.map(|offset| at as u16 + offset))
}
