//! Ethernet and its VLAN tags.

use crate::Malformed;
use crate::bytes::get16;

/// Length of an untagged header.
pub const HEADER_LEN: usize = 14;
/// Offset of the EtherType in an untagged header.
pub const TYPE: usize = 12;
/// Length of one VLAN tag.
pub const TAG_LEN: usize = 4;

/// EtherType of IPv4.
pub const IPV4: u16 = 0x0800;
/// EtherType of IPv6.
pub const IPV6: u16 = 0x86dd;
/// EtherType of ARP.
pub const ARP: u16 = 0x0806;
/// EtherType of unicast MPLS.
pub const MPLS: u16 = 0x8847;
/// EtherType of the Network Service Header.
pub const NSH: u16 = 0x894f;
/// What announces an Ethernet frame within a tunnel.
pub const BRIDGED: u16 = 0x6558;

/// Whether `ether_type` announces a VLAN tag: 802.1Q, 802.1ad or its forerunner.
#[inline(always)]
pub fn is_tag(ether_type: u16) -> bool {
    matches!(ether_type, 0x8100 | 0x88a8 | 0x9100)
}

/// The EtherType after all tags, and the offset of what it announces.
#[inline(always)]
pub fn payload(frame: &[u8]) -> Result<(u16, usize), Malformed> {
    let mut end = HEADER_LEN;
    while end <= frame.len() {
        let ether_type = get16(frame, end - 2);
        if !is_tag(ether_type) {
            return Ok((ether_type, end));
        }
        end += TAG_LEN;
    }
    Err(Malformed::TruncatedHeader)
}

/// The ID in the outermost VLAN tag.
#[inline(always)]
pub fn vlan(frame: &[u8]) -> Option<u16> {
    is_tag(get16(frame, TYPE)).then(|| get16(frame, HEADER_LEN) & 0x0fff)
}
