//! Frames, built without the code under test.

/// The length of the Ethernet, IPv6 and UDP headers.
pub const UDP_HEADERS: usize = 62;

/// A UDP packet of `len` octets, from 2001:db8:1::1 port `flow` to 2001:db8:2::1 port 9.
pub fn udp(flow: u16, len: usize) -> Vec<u8> {
    let udp_len = u16::try_from(len - 54).unwrap().to_be_bytes();
    let address = |net| std::net::Ipv6Addr::new(0x2001, 0xdb8, net, 0, 0, 0, 0, 1).octets();
    let mut frame = vec![2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x86, 0xdd, 0x60, 0, 0, 0];
    frame.extend(udp_len.into_iter().chain([17, 64]).chain(address(1)).chain(address(2)));
    frame.extend(flow.to_be_bytes().into_iter().chain([0, 9]).chain(udp_len).chain([0, 0]));
    frame.extend(filler(len - UDP_HEADERS));
    frame
}

/// A frame of `len` octets that is not IP.
pub fn other(len: usize) -> Vec<u8> {
    [0xff; 12].into_iter().chain([0x88, 0xb5]).chain(filler(len)).take(len).collect()
}

/// Octets whose period shares no factor with any buffer size.
fn filler(len: usize) -> impl Iterator<Item = u8> {
    (0..251).cycle().take(len)
}
