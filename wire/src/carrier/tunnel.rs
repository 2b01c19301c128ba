//! Finds VXLAN-GPE, Geneve, GRE and NSH headers, and keeps the lengths around them right.
//!
//! IOAM in different layers is independent, so only the outermost tunnel is looked into, and an
//! NSH directly within it. A fault here leaves the outer IP header's own options usable.

use super::seal::Cover;
use super::shim::Chain;
use super::{Carrier, Layout, Slot, geneve};
use crate::bytes::{WORD, add16, get8, get16, get64};
use crate::ip::{Ip, Part, protocol, udp};
use crate::{Codes, Malformed, Refusal, ethernet};

pub(super) const GENEVE_LEN: usize = 8;
pub(super) const GRE_CHECKSUM: usize = 4;
const GPE_LEN: usize = 8;
/// Version 0, the P flag, and reserved octets of zero.
const GPE_MASK: u64 = 0x34ff_ff00_0000_00ff;
const GPE_VALUE: u64 = 0x0400_0000_0000_0000;
/// Version 0, and reserved bits of zero.
const GENEVE_MASK: u64 = 0xc03f_0000_0000_00ff;
/// The flags for the checksum, key and sequence words.
const GRE_WORDS: u16 = 0xb000;
const NSH_BASE_LEN: usize = 8;

/// What the packet around a tunnel header means for the options in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Within {
    /// The end of that packet.
    pub end: usize,
    fragmented: bool,
    sound: bool,
}

impl Within {
    /// For an NSH directly on Ethernet.
    pub fn frame(frame: &[u8]) -> Self {
        Self { end: frame.len(), fragmented: false, sound: true }
    }

    pub fn place(self, slot: Slot) -> Slot {
        Slot { fragmented: self.fragmented, sound: self.sound, ..slot }
    }
}

/// Whether a packet of `protocol`, whose transport header is at `at`, may be a tunnel.
#[inline(always)]
pub(super) fn is_likely(frame: &[u8], protocol: u8, at: usize, codes: &Codes) -> bool {
    let is_known = |port| port == codes.vxlan_gpe_port || port == codes.geneve_port;
    protocol == protocol::GRE
        || protocol == protocol::UDP && is_known(get16(frame, at + udp::DESTINATION))
}

/// Looks into a packet that [`is_likely`] a tunnel.
#[inline(never)]
pub(super) fn scan(frame: &[u8], ip: &Ip, layout: &mut Layout, codes: &Codes) {
    if ip.part == Part::Later || ip.authenticated || ip.jumbogram {
        return;
    }
    let Some((chain, cover)) = find(frame, ip, codes) else { return };
    let mut within = Within { end: ip.end, fragmented: ip.part != Part::Whole, sound: true };
    let stated_end = ip.transport + usize::from(get16(frame, ip.transport + udp::LENGTH));
    if ip.protocol == protocol::UDP && stated_end != ip.end && !ip.cut && !within.fragmented {
        layout.note(Malformed::PacketLength);
        within.sound = false;
    }
    layout.cover = cover;
    if chain.carrier == Carrier::GeneveNext && !geneve::scan(frame, chain, within, layout, codes) {
        return;
    } else if chain.start > ip.end {
        return layout.note(Malformed::TruncatedHeader);
    }
    layout.tunnel = Some(chain).filter(|_| within.sound);
    layout.payload = chain.scan(frame, within, layout, codes);
    if let Some((ethernet::NSH, at)) = layout.payload {
        scan_nsh(frame, at, within, layout, codes);
    }
}

/// The tunnel header in `ip`, if it is of a version that can carry IOAM, and its checksum.
fn find(frame: &[u8], ip: &Ip, codes: &Codes) -> Option<(Chain, Cover)> {
    if ip.protocol == protocol::GRE {
        let (header, flags) = (ip.transport, get16(frame, ip.transport));
        let start = header + (1 + flags.count_ones() as usize) * WORD;
        let cover = if flags >> 15 != 0 { Cover::Gre } else { Cover::None };
        let chain = Chain { carrier: Carrier::Gre, header, start };
        return (flags & !GRE_WORDS == 0).then_some((chain, cover));
    }
    let (header, port) = (ip.transport + udp::LEN, get16(frame, ip.transport + udp::DESTINATION));
    let (carrier, len) = match get64(frame, header) {
        _ if port == 0 => return None,
        words if port == codes.geneve_port && words & GENEVE_MASK == 0 => {
            (Carrier::GeneveNext, GENEVE_LEN + geneve::options_len(frame, header))
        }
        words if port == codes.vxlan_gpe_port && words & GPE_MASK == GPE_VALUE => {
            (Carrier::VxlanGpe, GPE_LEN)
        }
        _ => return None,
    };
    let has_checksum = get16(frame, ip.transport + udp::CHECKSUM) != 0;
    let cover = if has_checksum { Cover::Udp } else { Cover::None };
    Some((Chain { carrier, header, start: header + len }, cover))
}

/// Looks into the Network Service Header (RFC 8300) at `header`.
pub(super) fn scan_nsh(
    frame: &[u8],
    header: usize,
    within: Within,
    layout: &mut Layout,
    codes: &Codes,
) {
    let start = header + usize::from(get8(frame, header + 1) & 0x3f) * WORD;
    if get8(frame, header) >> 6 != 0 {
        return;
    } else if start < header + NSH_BASE_LEN || start > within.end {
        return layout.note(Malformed::HeaderLength);
    }
    let chain = Chain { carrier: Carrier::Nsh, header, start };
    layout.nsh = Some(chain).filter(|_| within.sound);
    layout.payload = chain.scan(frame, within, layout, codes);
}

/// Checks that the tunnel's packet is not a fragment, whose data cannot change size.
pub(super) fn check_whole(layout: &Layout) -> Result<(), Refusal> {
    if layout.ip.is_some_and(|ip| ip.part != Part::Whole) { Err(Refusal::Fragment) } else { Ok(()) }
}

/// Records in any outer IP and UDP header that what they carry changes by `delta` octets.
#[inline]
pub(super) fn add_length(frame: &mut [u8], layout: &Layout, delta: isize) {
    if let Some(ip) = layout.ip {
        ip.add_length(frame, delta);
        if ip.protocol == protocol::UDP {
            add16(frame, ip.transport + udp::LENGTH, delta);
        }
    }
}
