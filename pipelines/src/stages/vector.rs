//! The packets on their way through the stages, and what is known of each.

use ioam_wire::Packet;

use crate::host::{BURST, Part, Verdict};
use crate::meta::indices;
use crate::options::Findings;

/// What the parser has found of one packet. It holds until the packet is edited, or its burst ends.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Parsed {
    /// Where its [`PacketMeta`](crate::meta::PacketMeta) is, which others may share.
    pub slot: u16,
    /// Where its IP packet ends.
    pub end: u32,
}

/// A set of packets: a bit for each, from the lowest.
pub(super) type Mask = u64;

pub(super) struct Vector<'a, 'p> {
    pub packets: &'a mut [Packet<'p>],
    pub parsed: [Parsed; BURST],
    pub findings: [Findings; BURST],
    /// Those that have no verdict yet.
    pub live: Mask,
    /// Those that have been edited since they were parsed.
    pub stale: Mask,
    /// Whether any frame has moved or changed size.
    pub has_moved: bool,
    /// The index of the first in its burst.
    first: usize,
    ports: &'a mut [u8],
    ended: &'a mut dyn FnMut(Verdict) -> u8,
}

impl<'a, 'p> Vector<'a, 'p> {
    #[inline(always)]
    pub fn new(Part { packets, first, ports, ended }: Part<'a, 'p>) -> Self {
        let count = packets.len().min(ports.len()).min(BURST);
        Self {
            packets: &mut packets[..count],
            parsed: [Parsed::default(); _],
            findings: [Findings::default(); _],
            live: Mask::MAX.unbounded_shr((BURST - count) as u32),
            stale: 0,
            has_moved: false,
            first,
            ports: &mut ports[..count],
            ended,
        }
    }

    /// The place in its burst of the packet at `index`.
    #[inline(always)]
    pub fn place(&self, index: usize) -> u8 {
        (self.first + index) as u8
    }

    /// Notes that these packets have changed their layout.
    #[inline(always)]
    pub fn edited(&mut self, packets: Mask) {
        (self.stale, self.has_moved) = (self.stale | packets, self.has_moved | (packets != 0));
    }

    /// Has `packets` leave by `port`, unless they end here later.
    #[inline(always)]
    pub fn leave_by(&mut self, packets: Mask, port: u8) {
        if packets.trailing_ones() as usize == self.ports.len() {
            self.ports.fill(port);
        } else {
            indices(packets).for_each(|index| self.ports[index] = port);
        }
    }

    /// Ends the way of the packet at `index`.
    #[cold]
    pub fn end(&mut self, index: usize, verdict: Verdict) {
        self.live &= !(1 << index);
        self.ports[index] = (self.ended)(verdict);
    }
}
