//! Lengths and checksums, which a fuzzer cannot guess: judged and made right.

use ioam_wire::bytes::{get16, set16};
use ioam_wire::carrier::Layout;
use ioam_wire::ip::{Ip, Part, Version, protocol, udp, v4, v6};
use ioam_wire::{Codes, ethernet};

/// Not the sum under test.
fn sum(parts: &[&[u8]]) -> u16 {
    let pairs = parts.iter().flat_map(|part| part.chunks(2));
    let total: u64 =
        pairs.map(|it| u64::from(it[0]) << 8 | u64::from(*it.get(1).unwrap_or(&0))).sum();
    (total % 0xffff) as u16
}

/// Both addresses of a packet.
pub fn addresses<'a>(frame: &'a [u8], ip: &Ip) -> &'a [u8] {
    &frame[ip.start..]
        [if ip.version == Version::V4 { v4::SOURCE..v4::LEN } else { v6::SOURCE..v6::LEN }]
}

/// Where the IPv4 header's checksum is, and by how much it is wrong.
pub fn header(frame: &[u8], ip: &Ip) -> Option<(usize, u16)> {
    (ip.version == Version::V4)
        .then(|| (ip.start + v4::CHECKSUM, sum(&[&frame[ip.start..ip.transport]])))
}

/// The same for the checksum of what the packet carries, if that has one.
pub fn transport(frame: &[u8], ip: &Ip) -> Option<(usize, u16)> {
    let data = frame.get(ip.transport..ip.end).filter(|_| ip.part == Part::Whole && !ip.cut)?;
    let (at, has_pseudo_header) = match ip.protocol {
        protocol::UDP if get16(data, udp::CHECKSUM) != 0 => (udp::CHECKSUM, true),
        protocol::TCP => (16, true),
        protocol::ICMPV6 => (2, true),
        protocol::ICMP => (2, false),
        protocol::GRE if get16(data, 0) & 0x8000 != 0 => (4, false),
        _ => return None,
    };
    let len = (data.len() as u16).to_be_bytes();
    let all = [addresses(frame, ip), &[0, ip.protocol], &len, data];
    (at + 2 <= data.len())
        .then(|| (ip.transport + at, sum(&all[if has_pseudo_header { 0 } else { 3 }..])))
}

/// Whether an IPv4 or GRE checksum is all ones. That equals zero, which is what senders write, and what
/// two edits that undo each other leave (RFC 1624).
pub fn has_odd_zero(frame: &[u8], layout: &Layout) -> bool {
    let Some(ip) = &layout.ip else { return false };
    let gre = transport(frame, ip).filter(|_| ip.protocol == protocol::GRE);
    header(frame, ip).into_iter().chain(gre).any(|(at, _)| get16(frame, at) == u16::MAX)
}

/// Makes the outermost IP packet end with the frame, and its checksums right.
pub fn mend(frame: &mut [u8]) {
    let len = frame.len();
    match ethernet::payload(frame) {
        Ok((ethernet::IPV4, at)) => set16(frame, at + v4::TOTAL_LEN, (len - at) as u16),
        Ok((ethernet::IPV6, at)) => {
            set16(frame, at + v6::PAYLOAD_LEN, len.saturating_sub(at + v6::LEN) as u16)
        }
        _ => {}
    }
    let layout = Layout::of(frame, &Codes::default());
    if let Some(ip) = layout.ip.filter(|ip| ip.protocol == protocol::UDP) {
        set16(frame, ip.transport + udp::LENGTH, (len - ip.transport) as u16);
    }
    for ip in [layout.innermost(frame), layout.ip].into_iter().flatten() {
        for checksum in [transport, header] {
            if let Some((at, error)) = checksum(frame, &ip) {
                let right = (u32::from(get16(frame, at)) + 0xffff - u32::from(error)) % 0xffff;
                set16(frame, at, if right == 0 { 0xffff } else { right as u16 });
            }
        }
    }
}
