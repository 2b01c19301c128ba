//! Keeps the checksum that covers an option right while the option is edited.

use super::layout::{Cover, Layout, Slot};
use super::protocol::Carrier;
use crate::bytes::{WORD, get8, get16, set16, set32};
use crate::checksum::{Sum, add, change};
use crate::ip::{udp, v4};
use crate::short::chunk_mut;

const GRE_CHECKSUM: usize = 4;

/// The checksum over an option.
#[derive(Clone, Copy, Debug)]
pub struct Checksum {
    cover: Cover,
    /// The start of what it covers.
    start: usize,
}

impl Checksum {
    /// That over the option at `slot`, if there is one.
    #[inline(always)]
    pub fn over(slot: &Slot, layout: &Layout) -> Option<Self> {
        match slot.carrier {
            Carrier::Ipv6 | Carrier::Legacy | Carrier::Mpls => None,
            Carrier::Ipv4 => Some(Self { cover: Cover::Ipv4, start: slot.header }),
            _ => Self::of_tunnel(layout),
        }
    }

    #[inline(always)]
    fn of_tunnel(layout: &Layout) -> Option<Self> {
        let ip = layout.ip.as_ref().filter(|_| layout.cover != Cover::None)?;
        Some(Self { cover: layout.cover, start: ip.transport })
    }

    /// Makes up for edits that have raised the sum of the option at offset `body` by `difference`.
    #[inline(always)]
    pub fn adjust(self, frame: &mut [u8], body: usize, difference: Sum) {
        // IPv4 lets an option start at an odd offset, where its octets count the other way round.
        let (sum, is_odd) = (difference.fold(), (body ^ self.start) & 1 != 0);
        self.add(frame, if is_odd { sum.swap_bytes() } else { sum });
    }

    #[inline(always)]
    fn add(self, frame: &mut [u8], difference: u16) {
        let offset = match self.cover {
            Cover::Ipv4 => v4::CHECKSUM,
            Cover::Udp => udp::CHECKSUM,
            _ => GRE_CHECKSUM,
        };
        let Some(field) = chunk_mut::<2>(frame, self.start + offset) else { return };
        change(field, 0, difference);
        // In UDP, zero would say that there is no checksum.
        if *field == [0; 2] && self.cover == Cover::Udp {
            set16(field, 0, u16::MAX);
        }
    }
}

/// The sum of the headers that an edit may change, taken before it.
///
/// Edits move the rest by whole words, so the payload is never summed.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Seal {
    checksum: Option<Checksum>,
    /// Octets of the frame after those headers.
    tail: usize,
    before: u16,
}

impl Seal {
    /// Prepares for edits of the option at `slot`.
    #[inline(always)]
    pub fn open(frame: &[u8], layout: &Layout, slot: &Slot) -> Self {
        let end = || match slot.carrier {
            Carrier::Ipv4 => slot.header + usize::from(get8(frame, slot.header) & 0x0f) * WORD,
            _ => slot.body + slot.len,
        };
        Self::new(frame, Checksum::over(slot, layout), end)
    }

    /// Prepares for edits of a tunnel's headers up to `end`.
    #[inline(always)]
    pub(super) fn tunnel(frame: &[u8], layout: &Layout, end: usize) -> Self {
        Self::new(frame, Checksum::of_tunnel(layout), || end)
    }

    #[inline(always)]
    fn new(frame: &[u8], checksum: Option<Checksum>, end: impl FnOnce() -> usize) -> Self {
        let Some(covering) = checksum else { return Self { checksum, tail: 0, before: 0 } };
        let tail = frame.len().saturating_sub(end());
        Self { checksum, tail, before: sum(frame, covering, tail) }
    }

    /// Makes up for the edits. `complement` is the offset of a checksum complement field that has
    /// just been filled with ones; a tunnel's checksum then stays as it is.
    #[inline(always)]
    pub fn close(self, frame: &mut [u8], complement: Option<usize>) {
        let Some(checksum) = self.checksum else { return };
        let (before, after) = (self.before, sum(frame, checksum, self.tail));
        match complement.filter(|_| checksum.cover != Cover::Ipv4) {
            Some(at) => set32(frame, at, add(before, !after).into()),
            None => checksum.add(frame, add(!before, after)),
        }
    }
}

/// The sum of what `checksum` covers, but for the frame's last `tail` octets.
fn sum(frame: &[u8], Checksum { cover, start }: Checksum, tail: usize) -> u16 {
    let headers = frame.get(start..frame.len().saturating_sub(tail)).unwrap_or_default();
    let sum = Sum::default().and(headers).fold();
    match cover {
        // The pseudo-header repeats the length.
        Cover::Udp => add(sum, get16(frame, start + udp::LENGTH)),
        _ => sum,
    }
}
