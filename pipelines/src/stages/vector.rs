//! The packets on their way through the stages, and what is known of each.

use ioam_wire::Packet;

use super::layouts::{Layouts, Parsed};
use crate::host::{BURST, Part, Verdict};
use crate::meta::{PacketMeta, indices};
use crate::options::Findings;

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
    /// Some that are known to share a slot.
    pub alike: Mask,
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
            parsed: const { [Parsed { slot: 0, end: 0 }; _] },
            findings: const { [Findings::NONE; _] },
            live: Mask::MAX.unbounded_shr((BURST - count) as u32),
            stale: 0,
            alike: 0,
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

    /// Takes a `step` on each of `packets`, in any order, with what `plan` has made of its metadata. That
    /// is asked once about all that are alike, and told how many packets it is about.
    #[inline(always)]
    pub fn each<'l, T>(
        &mut self,
        packets: Mask,
        layouts: &'l Layouts,
        mut plan: impl FnMut(&'l PacketMeta, u64) -> T,
        mut step: impl FnMut(usize, &mut Packet<'p>, &T),
    ) {
        // Those are taken for as long as they follow each other.
        let first = (packets & self.alike).trailing_zeros();
        let count = (packets & self.alike).unbounded_shr(first).trailing_ones();
        let alike = Mask::MAX.unbounded_shr(Mask::BITS - count).unbounded_shl(first);
        let run = first as usize..(first + count) as usize;
        if let Some((&parsed, frames)) =
            self.parsed.get(run.start).zip(self.packets.get_mut(run.clone()))
        {
            let planned = plan(layouts.shared(parsed), count.into());
            for (index, packet) in run.zip(frames) {
                step(index, packet, &planned);
            }
        }
        for index in indices(packets & !alike) {
            let Some(packet) = self.packets.get_mut(index) else { return };
            step(index, packet, &plan(layouts.shared(self.parsed[index]), 1));
        }
    }

    /// Notes that these packets have changed their layout.
    #[inline(always)]
    pub fn edited(&mut self, packets: Mask) {
        (self.stale, self.alike) = (self.stale | packets, self.alike & !packets);
        self.has_moved |= packets != 0;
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
