//! The scalable trace: segments, validity bitmaps and extended types.

use ioam_wire::option::scalable::{Header, Room};
use ioam_wire::report::detail;
use ioam_wire::{Malformed, Refusal};

use super::body::Body;
use super::context::{OptionContext, Visited};
use super::entry::complete;
use super::measures::Measures;
use crate::counters::Event;
use crate::plan::Role;

/// The longest header that [`Visited::Stamped`] allows.
const MAX_STAMPED: usize = 16;

/// `index` is the packet's place in the burst.
#[inline(always)]
pub(super) fn visit(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    index: u8,
) -> Result<Visited, Malformed> {
    let mut header = Header::parse(body.bytes())?;
    let slot = context.scalable_entry(header.shape, header.extended);
    if !context.state.entries.at(slot).is_sound {
        return Err(Malformed::NodeLen);
    }
    header.check_space(body.bytes().len(), body.kind().grows())?;
    if context.role == Role::Encapsulate {
        context.state.packet_id = context.state.packet_id.wrapping_add(1);
        header.packet_id = context.state.packet_id;
    }
    let (declines, is_measured) = (context.declines(), Measures::are_asked_by(&header.shape.types));
    // Measuring reads the packet, so it comes before anything moves.
    let taken;
    let measures = match is_measured && !declines {
        true => {
            taken = Measures::take(body, context, &header.shape.types);
            &taken
        }
        false => &Measures::NONE,
    };

    let ends_segment = matches!(header.room, Room::Segment { left: 0, .. });
    if ends_segment && end_segment(body, context, &mut header, index).is_err() {
        return Ok(Visited::Other);
    }
    let mut visited = Visited::Other;
    if !declines || header.valid_nodes.is_none() {
        match make_room(body, context, &mut header) {
            Ok(at) => {
                let (entry, hop_limit) = (context.state.entries.at(slot), body.hop_limit());
                body.write(
                    at,
                    entry.len,
                    #[inline(always)]
                    |place| {
                        entry.write(place, hop_limit);
                        if !entry.is_fixed() {
                            complete(place, entry, measures, context.readings);
                        }
                    },
                );
                let has_state = is_measured || ends_segment || context.role == Role::Encapsulate;
                let moves = body.kind().grows() || header.header_len() > MAX_STAMPED;
                if entry.is_fixed() && !(declines || has_state || moves) {
                    visited = Visited::Stamped { at, entry: slot };
                }
                context.state.counters.count(
                    context.namespace.index,
                    Event::Entries,
                    (!declines).into(),
                );
            }
            Err(refusal) if !refusal.is_lack_of_room() => return Ok(Visited::Other),
            Err(_) => {
                header.overflow = true;
                context.count(Event::Overflowed);
            }
        }
    }
    if let Room::Segment { left, .. } = &mut header.room {
        *left -= 1;
    }
    header.hops = header.hops.saturating_add(1);
    body.write(
        0,
        header.header_len(),
        #[inline(always)]
        |place| header.update(place),
    );
    Ok(visited)
}

/// Reports a full segment as it came, and empties the trace.
#[inline(always)]
fn end_segment(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    header: &mut Header,
    index: u8,
) -> Result<(), Refusal> {
    if context.state.reports.enabled {
        context.state.reports.add_option(body.slot, body.frame());
        context.finish_report(body, index, detail::SEGMENT);
    }
    let (start, len) = (header.header_len(), body.bytes().len() - header.header_len());
    match body.kind().grows() {
        true => context.resize(body, start, -(len as isize))?,
        false => body.write(start, len, |entries| entries.fill(0)),
    }
    context.count(Event::Segments);
    if let Room::Segment { size, left } = &mut header.room {
        *left = *size;
    }
    header.valid_nodes = header.valid_nodes.map(|_| 0);
    header.overflow = false;
    Ok(())
}

/// Finds or makes the place for this node's entry, and books it in `header`.
#[inline(always)]
fn make_room(
    body: &mut Body<'_, '_>,
    context: &mut OptionContext<'_>,
    header: &mut Header,
) -> Result<usize, Refusal> {
    const FULL: Refusal = Refusal::OptionSpace;
    let (start, need, len) = (header.header_len(), header.shape.entry_len, body.bytes().len());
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
    let offset = match body.kind().grows() {
        true => context.resize(body, start, need as isize).map(|()| 0)?,
        false => offset.ok_or(FULL)?,
    };
    header.room = room;
    header.valid_nodes = header.valid_nodes.map(|bits| bits | node_bit.unwrap_or(0));
    Ok(start + offset)
}
