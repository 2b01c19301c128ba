//! The lengths of the IP and UDP headers around a carrier.

use super::layout::{Layout, Slot};
use crate::bytes::{add16, get16};
use crate::ip::{Part, protocol, udp};
use crate::{Packet, Refusal};

/// What the packet around a tunnel header means for the options in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Within {
    /// The end of that packet.
    pub end: usize,
    pub fragmented: bool,
    pub sound: bool,
}

impl Within {
    /// For an NSH directly on Ethernet.
    #[inline(always)]
    pub fn frame(frame: &[u8]) -> Self {
        Self { end: frame.len(), fragmented: false, sound: true }
    }

    #[inline(always)]
    pub fn place(self, slot: Slot) -> Slot {
        Slot { fragmented: self.fragmented, sound: self.sound, ..slot }
    }
}

/// Checks that the outermost IP packet's length may change, and by `growth` octets upward.
#[inline(always)]
pub(super) fn check_growth(
    packet: &Packet<'_>,
    layout: &Layout,
    growth: usize,
    max_len: usize,
) -> Result<(), Refusal> {
    const MAX_STATED: usize = u16::MAX as usize;
    let stated = |at| usize::from(get16(packet.bytes(), at));
    let may_be_huge = packet.len() + growth > MAX_STATED;
    match &layout.ip {
        Some(ip) if ip.jumbogram => Err(Refusal::Jumbogram),
        Some(ip) if ip.authenticated => Err(Refusal::Authenticated),
        _ if growth == 0 => Ok(()),
        Some(ip) if may_be_huge && stated(ip.length_at()) + growth > MAX_STATED => {
            Err(Refusal::Mtu)
        }
        _ => packet.check_growth(growth, max_len),
    }
}

/// Checks that the tunnel's packet is not a fragment, whose data cannot change size.
#[inline(always)]
pub(super) fn check_whole(layout: &Layout) -> Result<(), Refusal> {
    if layout.ip.is_some_and(|ip| ip.part != Part::Whole) { Err(Refusal::Fragment) } else { Ok(()) }
}

/// Records in any outer IP and UDP header that what they carry changes by `delta` octets.
#[inline(always)]
pub(super) fn add_to_outer(frame: &mut [u8], layout: &Layout, delta: isize) {
    if let Some(ip) = &layout.ip {
        ip.add_length(frame, delta);
        if ip.protocol == protocol::UDP {
            add16(frame, ip.transport + udp::LENGTH, delta);
        }
    }
}
