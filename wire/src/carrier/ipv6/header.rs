//! A Hop-by-Hop or Destination Options header.

use super::padding::{PADN, UNIT};
use crate::Packet;
use crate::bytes::{add8, add16, get8, get16, set8, set16};
use crate::carrier::layout::{Layout, Remains, Slot};
use crate::ip::{protocol, v6};
use crate::short::{chunk, chunk_mut};
use crate::window::{HeadLen, HeaderOffset, move_head};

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

/// Extension headers that come out of an IPv6 packet whole, and lie next to each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cut {
    /// The offset of the fixed header.
    network: u32,
    /// That of the field which announces the first of them.
    link: u32,
    start: u32,
    len: u32,
    /// What the last of them announces.
    next: u8,
    /// The first octet of options in the first of them.
    lead: u8,
}

impl Cut {
    /// The header of `slot`.
    #[inline]
    pub(super) fn of_header(frame: &[u8], layout: &Layout, slot: &Slot) -> Self {
        Self {
            network: layout.network as u32,
            link: slot.link as u32,
            start: slot.header as u32,
            len: header_len(frame, slot.header) as u32,
            next: get8(frame, slot.header),
            lead: get8(frame, slot.header + 2),
        }
    }

    /// With `later`, if that directly follows.
    pub fn join(self, later: Self) -> Option<Self> {
        let is_next = later.start == self.start + self.len;
        is_next.then_some(Self { len: self.len + later.len, next: later.next, ..self })
    }

    /// What it leaves.
    #[inline]
    pub fn remains(&self) -> Remains {
        let is_first = self.link == self.network + v6::NEXT_HEADER as u32;
        let is_ip = matches!(self.next, protocol::IPV4 | protocol::IPV6);
        if is_first && is_ip && self.lead == PADN { Remains::BareTunnel } else { Remains::Same }
    }

    /// What follows it, and where.
    #[inline(always)]
    pub fn follower(&self) -> (u8, usize) {
        (self.next, self.start as usize + self.len as usize)
    }

    /// The same cut with offsets that need no checks, if it follows the fixed header of a usual frame.
    pub fn trim(&self) -> Option<Trim> {
        let is_first = self.start == self.network + v6::LEN as u32;
        let at = HeadLen::of(self.start as usize).filter(|_| is_first)?;
        Some(Trim { at, next: self.next, len: HeaderOffset::of(self.len as usize)? })
    }

    /// Takes the headers out of a packet with the layout that they were found in.
    #[inline(always)]
    pub fn apply(&self, packet: &mut Packet<'_>) {
        let length_at = self.network as usize + v6::PAYLOAD_LEN;
        // The length is read before the move, so that it need not wait for it.
        let Some(&length) = chunk::<2>(packet.bytes(), length_at) else { return };
        let Some(frame) = packet.close_gap(self.start as usize, self.len as usize) else { return };
        set8(frame, self.link as usize, self.next);
        if let Some(place) = chunk_mut(frame, length_at) {
            *place = u16::from_be_bytes(length).wrapping_sub(self.len as u16).to_be_bytes();
        }
    }
}

/// A [`Cut`] that undoes what a [`Gap`](super::Gap) has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trim {
    at: HeadLen,
    next: u8,
    len: HeaderOffset,
}

impl Trim {
    /// Takes the headers out.
    #[inline(always)]
    pub fn apply(self, packet: &mut Packet<'_>) {
        let (len, field) = (self.len.get(), |field| self.at.field(field));
        let Some(window) = packet.pull(len) else { return self.apply_in_short_buffer(packet) };
        let payload_len = get16(window, field(v6::PAYLOAD_LEN));
        move_head(window, 0, len, self.at);
        set16(window, len + field(v6::PAYLOAD_LEN), payload_len.wrapping_sub(len as u16));
        set8(window, len + field(v6::NEXT_HEADER), self.next);
    }

    #[cold]
    fn apply_in_short_buffer(self, packet: &mut Packet<'_>) {
        let (start, len) = (self.at.get() as u32, self.len.get() as u32);
        let network = start - v6::LEN as u32;
        let link = network + v6::NEXT_HEADER as u32;
        Cut { network, link, start, len, next: self.next, lead: PADN }.apply(packet);
    }
}

impl HeadLen {
    /// The offset of a `field` of the fixed header that ends here.
    #[inline(always)]
    pub(super) fn field(self, field: usize) -> usize {
        self.get().wrapping_sub(v6::LEN - field) % 64
    }
}
