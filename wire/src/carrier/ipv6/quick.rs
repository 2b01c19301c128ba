//! Untagged IPv6 with no extension header, or with one option in a Hop-by-Hop header.

use super::padding::{PADN, UNIT};
use super::{FRAMING, LEAD, MAX_BODY, MUTABLE, header_len, is_ip};
use crate::bytes::{WORD, add8, add16, get8, get16, get32, set_slice, set8, set16};
use crate::carrier::{Carrier, Insertion, Layout, Lone, NewOption};
use crate::ethernet::{self, HEADER_LEN as IP};
use crate::ip::{Ip, is_extension, protocol, v6};
use crate::{Codes, Packet};

/// The offset of what follows the IPv6 header.
pub const HEADER: usize = IP + v6::LEN;
const BODY: usize = HEADER + LEAD + FRAMING;

#[inline(always)]
pub(in crate::carrier) fn glance(frame: &[u8]) -> Option<(Ip, Option<Lone>)> {
    let head = frame.first_chunk::<BODY>()?;
    let payload_len = usize::from(get16(head, IP + v6::PAYLOAD_LEN));
    if head[IP] >> 4 != 6 || payload_len.wrapping_sub(1) >= frame.len() - HEADER {
        return None;
    }
    let (protocol, end) = (head[IP + v6::NEXT_HEADER], HEADER + payload_len);
    let ip = Ip { start: IP, transport: HEADER, end, protocol, ..Ip::default() };
    if protocol != protocol::HOP_BY_HOP {
        return (!is_extension(protocol)).then_some((ip, None));
    }

    let total = header_len(head, HEADER);
    let len = usize::from(head[HEADER + LEAD + 1]).wrapping_sub(2);
    let is_first = get32(head, HEADER + 1) << 8 == u32::from_be_bytes([PADN, 0, MUTABLE, 0]);
    let is_last = match (total - UNIT).wrapping_sub(len) {
        0 => true,
        WORD => get16(frame, HEADER + total - WORD) == u16::from_be_bytes([PADN, 2]),
        _ => false,
    };
    let is_lone = is_first
        && is_last
        && (2 * WORD..256).contains(&len)
        && total <= payload_len
        && !is_extension(head[HEADER]);
    let (option_type, hop_limit) = (head[BODY - 1], head[IP + v6::HOP_LIMIT]);
    let option = Lone { carrier: Carrier::Ipv6, option_type, body: BODY, len, hop_limit };
    is_lone
        .then_some((Ip { transport: HEADER + total, protocol: head[HEADER], ..ip }, Some(option)))
}

/// The hop limit.
#[inline(always)]
pub fn hop_limit(frame: &[u8]) -> u8 {
    get8(frame, IP + v6::HOP_LIMIT)
}

/// Builds the Hop-by-Hop header for [`insert`], if `options` make a [`Lone`] one.
pub fn build<'a>(
    options: &[impl NewOption],
    codes: &Codes,
    buffer: &'a mut [u8; 512],
) -> Option<(&'a [u8], Lone)> {
    const UDP_LEN: u16 = 8;
    buffer.fill(0);
    set16(buffer, ethernet::TYPE, ethernet::IPV6);
    set8(buffer, IP, 6 << 4);
    set16(buffer, IP + v6::PAYLOAD_LEN, UDP_LEN);
    set8(buffer, IP + v6::NEXT_HEADER, protocol::UDP);
    let mut packet = Packet::new(buffer, 0, HEADER + usize::from(UDP_LEN));
    let layout = Layout::of(packet.bytes(), codes);
    let insertion = Insertion { options, codes, max_len: usize::MAX, flow_label: None };
    super::insert(&mut packet, &layout, &insertion).ok()?;
    let option = glance(packet.bytes())?.1?;
    Some((buffer.get(HEADER..HEADER + header_len(buffer, HEADER))?, option))
}

/// Gives a packet without extension headers, which has the room, a Hop-by-Hop header built in advance.
#[inline(always)]
pub fn insert(packet: &mut Packet<'_>, header: &[u8]) {
    let next = get8(packet.bytes(), IP + v6::NEXT_HEADER);
    packet.open(HEADER, header.len());
    let frame = packet.bytes_mut();
    set_slice(frame, HEADER, header);
    set8(frame, HEADER, next);
    set8(frame, IP + v6::NEXT_HEADER, protocol::HOP_BY_HOP);
    add16(frame, IP + v6::PAYLOAD_LEN, header.len() as isize);
}

/// Opens `len` octets, a multiple of 8, after the first `at` of the body of a [`Lone`] option.
/// Does nothing and returns false if the option or a frame of `max_len` has no room.
#[inline(always)]
pub fn grow(packet: &mut Packet<'_>, option: &Lone, at: usize, len: usize, max_len: usize) -> bool {
    let fits = len.is_multiple_of(UNIT)
        && option.len + len <= MAX_BODY
        && packet.check_growth(len, max_len).is_ok();
    if fits {
        packet.open(BODY + at, len);
        let frame = packet.bytes_mut();
        add8(frame, HEADER + 1, (len / UNIT) as isize);
        add8(frame, HEADER + LEAD + 1, len as isize);
        add16(frame, IP + v6::PAYLOAD_LEN, len as isize);
    }
    fits
}

/// Whether [`remove`] will do for the packet `ip`: it cannot be the end of a tunnel.
#[inline(always)]
pub fn is_removable(ip: &Ip) -> bool {
    !is_ip(ip.protocol)
}

/// Removes the Hop-by-Hop header of the packet `ip`, which has a [`Lone`] option.
#[inline(always)]
pub fn remove(packet: &mut Packet<'_>, ip: &Ip) {
    let len = ip.transport - HEADER;
    // Patching after the move keeps its wide loads from waiting on narrow stores.
    packet.close(HEADER, len);
    let frame = packet.bytes_mut();
    set8(frame, IP + v6::NEXT_HEADER, ip.protocol);
    set16(frame, IP + v6::PAYLOAD_LEN, (ip.end - ip.transport) as u16);
}
