//! Frames to test with, built without the code under test. The fuzzer starts from them too.

pub const UDP: u8 = 17;
/// Where the first extension header of an untagged frame starts.
pub const EXTENSIONS: usize = 54;

pub fn hex(text: &str) -> Vec<u8> {
    let digits: Vec<u32> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

pub fn ethernet(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&hex("020000000002 020000000001")[..], &ether_type.to_be_bytes(), payload].concat()
}

/// From 2001:db8:1::1 to 2001:db8:2::2, with hop limit 64.
pub fn ipv6(next: u8, payload: &[u8]) -> Vec<u8> {
    let addresses = hex("20010db8000100000000000000000001 20010db8000200000000000000000002");
    let len = (payload.len() as u16).to_be_bytes();
    ethernet(0x86dd, &[&[0x60, 0, 0, 0][..], &len, &[next, 64], &addresses, payload].concat())
}

/// From 192.0.2.1 to 198.51.100.2, with TTL 64.
pub fn ipv4(protocol: u8, options: &[u8], payload: &[u8]) -> Vec<u8> {
    let len = (20 + options.len() + payload.len()) as u16;
    let mut header = hex(&format!("4500{len:04x} 00010000 40{protocol:02x}0000 c0000201 c6336402"));
    header[0] += options.len() as u8 / 4;
    header.extend(options);
    let checksum = !ones_sum(&header);
    header[10..12].copy_from_slice(&checksum.to_be_bytes());
    ethernet(0x0800, &[&header, payload].concat())
}

pub fn ones_sum(bytes: &[u8]) -> u16 {
    let words =
        bytes.chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)));
    words.fold(0, |sum, word| ((sum + word) & 0xffff) + ((sum + word) >> 16)) as u16
}

pub fn udp(source: u16, destination: u16, data: usize) -> Vec<u8> {
    [hex(&format!("{source:04x}{destination:04x}{:04x}0000", 8 + data)), vec![b'x'; data]].concat()
}

pub fn tcp(flags: u8) -> Vec<u8> {
    hex(&format!("03e80050 00000001 00000000 50{flags:02x}ffff 00000000"))
}

pub fn plain() -> Vec<u8> {
    ipv6(UDP, &udp(1000, 9, 8))
}

/// A UDP packet behind extension headers, the first of which is `next`.
pub fn behind(next: u8, headers: &str) -> Vec<u8> {
    ipv6(next, &[hex(headers), udp(1000, 9, 8)].concat())
}

pub fn tagged(tags: &str, frame: &[u8]) -> Vec<u8> {
    [&frame[..12], &hex(tags), &frame[12..]].concat()
}

pub fn capture(name: &str) -> Vec<Vec<u8>> {
    let path = format!("{}/tests/captures/{name}.pcap", env!("CARGO_MANIFEST_DIR"));
    let mut reader = ioam_capture::Reader::open(path).unwrap();
    std::iter::from_fn(|| reader.next_frame().unwrap().map(|frame| frame.data.to_vec())).collect()
}

/// The body of the first option of a Hop-by-Hop header that ioamd has made.
pub fn first_body(frame: &[u8]) -> &[u8] {
    &frame[EXTENSIONS + 8..EXTENSIONS + 6 + usize::from(frame[EXTENSIONS + 5])]
}

/// A UDP packet with one IOAM option in a Hop-by-Hop header.
pub fn with_option(option_type: u8, body: &str) -> Vec<u8> {
    let body = hex(body);
    let mut header =
        [&[UDP, 0, 1, 0, 0x31, body.len() as u8 + 2, 0, option_type], &body[..]].concat();
    if header.len() % 8 != 0 {
        header.extend([1, 2, 0, 0]);
    }
    header[1] = (header.len() / 8 - 1) as u8;
    ipv6(0, &[header, udp(1000, 9, 8)].concat())
}

/// `payload` after a UDP header with a right checksum, in IPv6 or IPv4.
pub fn in_udp(is_ipv6: bool, port: u16, payload: &[u8]) -> Vec<u8> {
    let datagram =
        [&hex(&format!("c000{port:04x}{:04x}0000", 8 + payload.len())), payload].concat();
    let mut frame = if is_ipv6 { ipv6(UDP, &datagram) } else { ipv4(UDP, &[], &datagram) };
    let (at, sum) = (frame.len() - datagram.len() + 6, !transport_sum(&frame));
    frame[at..at + 2].copy_from_slice(&if sum == 0 { 0xffff } else { sum }.to_be_bytes());
    frame
}

/// The sum that an untagged frame's UDP, GRE or ICMP checksum makes 0xffff.
pub fn transport_sum(frame: &[u8]) -> u16 {
    let (protocol, addresses, start) = match frame[14] >> 4 {
        4 => (frame[23], &frame[26..34], 14 + usize::from(frame[14] & 15) * 4),
        _ => (frame[20], &frame[22..54], 54),
    };
    let pseudo =
        [addresses, &[0, protocol], &((frame.len() - start) as u16).to_be_bytes()].concat();
    ones_sum(
        &[if matches!(protocol, 1 | 47) { &[][..] } else { &pseudo }, &frame[start..]].concat(),
    )
}

/// A GRE packet. `header` has room for a checksum if its flags say so.
pub fn in_gre(is_ipv6: bool, header: &str, payload: &[u8]) -> Vec<u8> {
    let mut gre = [&hex(header), payload].concat();
    if gre[0] & 0x80 != 0 {
        let sum = !ones_sum(&gre);
        gre[4..6].copy_from_slice(&sum.to_be_bytes());
    }
    if is_ipv6 { ipv6(47, &gre) } else { ipv4(47, &[], &gre) }
}

/// An IPv4 UDP packet without its Ethernet header, with an odd length.
pub fn inner() -> Vec<u8> {
    ipv4(UDP, &[], &udp(7, 7, 3)).split_off(14)
}

/// `headers` and then [`inner`].
pub fn over_inner(headers: &str) -> Vec<u8> {
    [hex(headers), inner()].concat()
}

/// Sound packets that have `carrier`.
pub fn with_carrier(carrier: &str) -> Vec<Vec<u8>> {
    let both = |build: &dyn Fn(bool) -> Vec<u8>| vec![build(false), build(true)];
    let nsh = "0fc20201 00000aff";
    let mut frames = match carrier {
        "ipv6" | "ipv6_2016" => vec![plain(), behind(0, "1100 05020000 0100"), ipv6(6, &tcp(2))],
        "ipv4" => vec![ipv4(UDP, &[], &udp(1, 2, 5)), ipv4(6, &[], &tcp(2))],
        "mpls" => {
            ["03e8213f", "03e8203f 03e8313f"].map(|s| ethernet(0x8847, &over_inner(s))).into()
        }
        "vxlan_gpe" => both(&|v6| in_udp(v6, 4790, &over_inner("0c000001 00002a00"))),
        "geneve" | "geneve_next" => [
            both(&|v6| in_udp(v6, 6081, &over_inner("00000800 00002a00"))),
            both(&|v6| in_udp(v6, 6081, &over_inner("02000800 00002a00 01020301 aabbccdd"))),
        ]
        .concat(),
        "gre" => [
            both(&|v6| in_gre(v6, "00000800", &inner())),
            both(&|v6| in_gre(v6, "b0000800 00000000 00000007 00000009", &inner())),
        ]
        .concat(),
        _ => vec![
            ethernet(0x894f, &over_inner(nsh)),
            in_udp(true, 4790, &over_inner(&format!("0c000004 00002a00 {nsh}"))),
            in_gre(false, "8000894f 00000000", &over_inner(nsh)),
        ],
    };
    frames.push(tagged("81000005", &frames[0]));
    frames
}
