//! The scalable trace: segments, validity bitmaps and extended types.

use ioam_wire::Malformed;
use ioam_wire::option::scalable::{Header, Room};

use super::context::OptionSite;
use super::entry::EntryType;
use super::measures;
use super::trace_update::{HeaderChange, TraceUpdate};
use crate::counters::Event;
use crate::plan::Role;

pub(super) fn prepare(site: &OptionSite<'_>) -> Result<TraceUpdate, Malformed> {
    let (incremental, namespace, declined) =
        (site.slot.kind.grows(), site.namespace, site.declined());
    let mut header = Header::parse(site.body)?;
    header.check(site.body.len(), incremental, |position| namespace.custom_size(position))?;
    let mut update = TraceUpdate {
        is_numbered: site.role == Role::Encapsulate,
        declined,
        measured: if declined.is_none() { measures::of_packet(&header.shape.types) } else { 0 },
        ..TraceUpdate::default()
    };
    if let Room::Segment { size, left: 0 } = header.room {
        update.segment = Some(header.header_len());
        header.room = Room::Segment { size, left: size };
        header.valid_nodes = header.valid_nodes.map(|_| 0);
        header.overflow = false;
    }
    // Whatever else happens, the node counts itself.
    let change = |mut new: Header, event| {
        if let Room::Segment { left, .. } = &mut new.room {
            *left -= 1;
        }
        new.hops = new.hops.saturating_add(1);
        HeaderChange::new(site.body, header.header_len(), event, |it| new.update(it))
    };
    update.overflow = change(Header { overflow: true, ..header }, Some(Event::Overflowed));
    // A node that declines adds no entry if the bitmap can say so, and else one that is all invalid.
    update.header = match book(header, site.body.len(), incremental) {
        _ if declined.is_some() && header.valid_nodes.is_some() => change(header, None),
        Some((booked, at)) => {
            update.entry =
                Some((EntryType::of_scalable(header.shape, namespace, declined.is_some()), at));
            change(booked, declined.is_none().then_some(Event::Entries))
        }
        None => update.overflow,
    };
    Ok(update)
}

/// `header` with the room for this node's entry taken, and the entry's offset in a body of `len` octets.
fn book(header: Header, len: usize, incremental: bool) -> Option<(Header, usize)> {
    let (start, need) = (header.header_len(), header.shape.entry_len);
    let node_bit = 0x8000_0000u32.checked_shr(header.covered() as u32);
    if header.overflow || header.valid_nodes.is_some() && node_bit.is_none() {
        return None;
    }
    let (offset, room) = match header.room {
        Room::Free(free) => (free.checked_sub(need), Room::Free(free.checked_sub(need)?)),
        segment => ((len - start).checked_sub((header.entry_count(len) + 1) * need), segment),
    };
    let valid_nodes = header.valid_nodes.map(|bits| bits | node_bit.unwrap_or(0));
    Some((Header { room, valid_nodes, ..header }, start + if incremental { 0 } else { offset? }))
}
