//! The numbers that pcap and pcapng files start with.

use crate::order::Order;

const PCAP_MICROSECONDS: u32 = 0xa1b2_c3d4;
pub(crate) const PCAP_NANOSECONDS: u32 = 0xa1b2_3c4d;
/// The type of pcapng's first block. It reads the same in both byte orders.
pub(crate) const SECTION_HEADER: u32 = 0x0a0d_0d0a;

/// If `head` starts a pcap file: its byte order, and the nanoseconds in a unit of the timestamp's
/// fraction.
pub(crate) fn pcap(head: &[u8]) -> Option<(Order, u64)> {
    [(PCAP_MICROSECONDS, 1000), (PCAP_NANOSECONDS, 1)]
        .into_iter()
        .find_map(|(magic, unit)| Some((Order::of_magic(head, magic)?, unit)))
}
