//! Untagged IPv6 with no extension header, or with one option in a Hop-by-Hop header.

use super::padding::{PADN, UNIT};
use super::{FRAMING, LEAD, MUTABLE, header_len, is_ip};
use crate::bytes::{WORD, add16, get8, get16, get32, set_slice, set8, set16};
use crate::carrier::{Glance, Layout, Lone, NewOption};
use crate::ethernet::{self, HEADER_LEN as IP};
use crate::ip::{Ip, is_extension, protocol, v6};
use crate::{Codes, Packet};

/// The offset of what follows the IPv6 header.
pub const HEADER: usize = IP + v6::LEN;
const BODY: usize = HEADER + LEAD + FRAMING;

#[inline(always)]
pub(in crate::carrier) fn glance(frame: &[u8]) -> Glance {
    let Some(head) = frame.first_chunk::<BODY>() else { return Glance::Other };
    let payload_len = usize::from(get16(head, IP + v6::PAYLOAD_LEN));
    if head[IP] >> 4 != 6 || payload_len.wrapping_sub(1) >= frame.len() - HEADER {
        return Glance::Other;
    }
    let protocol = head[IP + v6::NEXT_HEADER];
    if protocol != protocol::HOP_BY_HOP {
        if is_extension(protocol) {
            return Glance::Other;
        }
        let end = HEADER + payload_len;
        return Glance::Plain(Ip { start: IP, transport: HEADER, end, protocol, ..Ip::default() });
    }

    let total = header_len(head, HEADER);
    let len = usize::from(head[HEADER + LEAD + 1]).wrapping_sub(2);
    let is_first = get32(head, HEADER + 1) << 8 == u32::from_be_bytes([PADN, 0, MUTABLE, 0]);
    let is_last = match (total - UNIT).wrapping_sub(len) {
        0 => true,
        WORD => get16(frame, HEADER + total - WORD) == u16::from_be_bytes([PADN, 2]),
        _ => false,
    };
    if is_first
        && is_last
        && (2 * WORD..256).contains(&len)
        && total <= payload_len
        && !is_extension(head[HEADER])
    {
        let hop_limit = head[IP + v6::HOP_LIMIT];
        Glance::Lone(Lone { option_type: head[BODY - 1], body: BODY, len, hop_limit })
    } else {
        Glance::Other
    }
}

/// The hop limit.
#[inline(always)]
pub fn hop_limit(frame: &[u8]) -> u8 {
    get8(frame, IP + v6::HOP_LIMIT)
}

/// Builds the Hop-by-Hop header for [`insert`], if `options` make a [`Glance::Lone`] packet.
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
    super::insert(&mut packet, &layout, options, codes, usize::MAX).ok()?;
    let Glance::Lone(option) = glance(packet.bytes()) else { return None };
    Some((buffer.get(HEADER..HEADER + header_len(buffer, HEADER))?, option))
}

/// Gives a [`Glance::Plain`] packet, which has the room, a Hop-by-Hop header built in advance.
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

/// Removes the Hop-by-Hop header of a [`Glance::Lone`] packet, unless that may end a tunnel.
#[inline(always)]
pub fn remove(packet: &mut Packet<'_>) -> bool {
    let (next, len) = (get8(packet.bytes(), HEADER), header_len(packet.bytes(), HEADER));
    if is_ip(next) {
        return false;
    }
    // Patching after the move keeps its wide loads from waiting on narrow stores.
    packet.close(HEADER, len);
    let frame = packet.bytes_mut();
    set8(frame, IP + v6::NEXT_HEADER, next);
    add16(frame, IP + v6::PAYLOAD_LEN, -(len as isize));
    true
}
