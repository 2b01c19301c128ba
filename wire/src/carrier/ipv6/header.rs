//! A Hop-by-Hop or Destination Options header.

use super::padding::{PADN, UNIT};
use crate::Packet;
use crate::bytes::{add8, add16, get8, set8};
use crate::carrier::layout::{Layout, Remains, Slot};
use crate::ip::{protocol, v6};
use crate::short::{chunk, chunk_mut};

/// The option type of IOAM that changes en route.
pub const MUTABLE: u8 = 0x31;
/// The option type of IOAM that does not.
pub const IMMUTABLE: u8 = 0x11;
/// The most whole words within an Opt Data Len of 255.
pub(in crate::carrier) const MAX_BODY: usize = 252;
/// Octets from the start of a new header to its first option.
pub(super) const LEAD: usize = 4;
pub(super) const MAX_HEADER: usize = 256 * UNIT;

#[inline(always)]
pub(super) fn is_ioam(option_type: u8) -> bool {
    option_type == MUTABLE || option_type == IMMUTABLE
}

/// Whether `protocol` announces a header of options.
#[inline(always)]
pub(super) fn has_options(protocol: u8) -> bool {
    matches!(protocol, protocol::HOP_BY_HOP | protocol::DESTINATION)
}

#[inline(always)]
pub(super) fn header_len(frame: &[u8], header: usize) -> usize {
    (usize::from(get8(frame, header + 1)) + 1) * UNIT
}

/// Where new options go: a header that is there, or the place for a new one.
pub(super) struct Place {
    pub protocol: u8,
    pub link: usize,
    pub start: usize,
    /// The header's length so far; zero if it has to be made.
    pub len: usize,
}

impl Place {
    fn find(frame: &[u8], protocol: u8, link: usize, start: usize) -> Self {
        let len = if get8(frame, link) == protocol { header_len(frame, start) } else { 0 };
        Self { protocol, link, start, len }
    }

    /// The Hop-by-Hop header, and the Destination Options header directly after it. That one is
    /// ahead of any Fragment header, so each fragment carries its own.
    pub fn both(frame: &[u8], ip: usize) -> [Self; 2] {
        let hop = Self::find(frame, protocol::HOP_BY_HOP, ip + v6::NEXT_HEADER, ip + v6::LEN);
        let link = if hop.len > 0 { hop.start } else { hop.link };
        let destination = Self::find(frame, protocol::DESTINATION, link, hop.start + hop.len);
        [hop, destination]
    }
}

/// Records that the header at `header` has changed by `delta` octets.
#[inline(always)]
pub(super) fn add_length(frame: &mut [u8], layout: &Layout, header: usize, delta: isize) {
    add8(frame, header + 1, delta / UNIT as isize);
    add_to_payload(frame, layout, delta);
}

#[inline(always)]
pub(super) fn add_to_payload(frame: &mut [u8], layout: &Layout, delta: isize) {
    if let Some(length) = chunk_mut::<2>(frame, layout.network + v6::PAYLOAD_LEN) {
        add16(length, 0, delta);
    }
}

/// Removes the header of `slot`.
#[inline(always)]
pub(super) fn remove_header(packet: &mut Packet<'_>, layout: &Layout, slot: &Slot) -> Remains {
    let frame = packet.bytes_mut();
    let Some(first @ &[next, _, lead]) = chunk(frame, slot.header) else { return Remains::Same };
    let len = header_len(first, 0);
    let is_tunnel = matches!(next, protocol::IPV4 | protocol::IPV6)
        && lead == PADN
        && slot.link == layout.network + v6::NEXT_HEADER;
    set8(frame, slot.link, next);
    add_to_payload(frame, layout, -(len as isize));
    packet.close(slot.header, len);
    if is_tunnel { Remains::BareTunnel } else { Remains::Same }
}
