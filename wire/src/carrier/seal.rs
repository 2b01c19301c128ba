//! Keeps the checksum that covers an option right while the option is edited.

use super::{Carrier, Layout, Slot, ipv4};
use crate::bytes::{get16, set16, set32};
use crate::checksum::{add, sum, update};
use crate::ip::{udp, v4};

/// Which checksum covers some headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cover {
    None,
    Ipv4,
    Udp,
    Gre,
}

/// The sum of the headers that an edit may change, taken before it.
///
/// Edits move the rest by whole words, so the payload is never summed.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Seal {
    cover: Cover,
    start: usize,
    /// Octets of the frame after those headers.
    tail: usize,
    before: u16,
}

impl Seal {
    const NONE: Self = Self { cover: Cover::None, start: 0, tail: 0, before: 0 };

    /// Prepares for edits of the option at `slot`.
    #[inline(always)]
    pub fn open(frame: &[u8], layout: &Layout, slot: &Slot) -> Self {
        match slot.carrier {
            Carrier::Ipv6 | Carrier::Legacy | Carrier::Mpls => Self::NONE,
            Carrier::Ipv4 => Self::ipv4(frame, slot.header),
            _ => Self::tunnel(frame, layout, slot.body + slot.len),
        }
    }

    /// Prepares for edits of the IPv4 header at `start`.
    #[inline]
    pub(super) fn ipv4(frame: &[u8], start: usize) -> Self {
        Self::new(frame, Cover::Ipv4, start, start + ipv4::header_len(frame, start))
    }

    /// Prepares for edits of a tunnel's headers up to `end`.
    pub(super) fn tunnel(frame: &[u8], layout: &Layout, end: usize) -> Self {
        match layout.ip {
            Some(ip) if layout.cover != Cover::None => {
                Self::new(frame, layout.cover, ip.transport, end)
            }
            _ => Self::NONE,
        }
    }

    #[inline]
    fn new(frame: &[u8], cover: Cover, start: usize, end: usize) -> Self {
        let this = Self { cover, start, tail: frame.len().saturating_sub(end), before: 0 };
        Self { before: this.sum(frame), ..this }
    }

    #[inline]
    fn sum(&self, frame: &[u8]) -> u16 {
        let end = frame.len().saturating_sub(self.tail);
        let headers = sum(frame.get(self.start..end).unwrap_or_default());
        match self.cover {
            // The pseudo-header repeats the length.
            Cover::Udp => add(headers, get16(frame, self.start + udp::LENGTH)),
            _ => headers,
        }
    }

    /// Makes up for the edits. `complement` is the offset of a checksum complement field that has
    /// just been filled with ones; a tunnel's checksum then stays as it is.
    #[inline(always)]
    pub fn close(self, frame: &mut [u8], complement: Option<usize>) {
        if self.cover != Cover::None {
            self.mend(frame, complement);
        }
    }

    fn mend(self, frame: &mut [u8], complement: Option<usize>) {
        let (before, after) = (self.before, self.sum(frame));
        match (self.cover, complement) {
            (Cover::Ipv4, _) => update(frame, self.start + v4::CHECKSUM, before, after),
            (_, Some(at)) => set32(frame, at, add(before, !after).into()),
            (Cover::Udp, None) => {
                let at = self.start + udp::CHECKSUM;
                update(frame, at, before, after);
                // Zero would say that there is no checksum.
                if get16(frame, at) == 0 {
                    set16(frame, at, u16::MAX);
                }
            }
            (_, None) => update(frame, self.start + super::tunnel::GRE_CHECKSUM, before, after),
        }
    }
}
