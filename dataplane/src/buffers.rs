//! How large mbufs are, and which frames can be edited in them.

use ioam_ffi::HEADROOM;

/// More than a pipeline adds to one packet: outer headers and two full Hop-by-Hop headers.
pub(crate) const MAX_GROWTH: usize = 8 * 1024;
/// The longest frame that a worker handles.
pub(crate) const MAX_FRAME: usize = 256 * 1024;
/// Allowance for the Ethernet header, VLAN tags and the frame check sequence.
const LINK_OVERHEAD: usize = 64;
/// NICs count their buffers' size in these.
const SIZE_STEP: usize = 1024;
/// What an mbuf costs besides its buffer: its header, and the pool's own header and padding.
const MBUF_OVERHEAD: usize = 512;

/// The size of mbufs, relative to the frames that a node's MTUs allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Buffers {
    /// Bytes of frame that one mbuf holds, besides its headroom.
    pub size: u16,
    /// The longest frame that the largest MTU allows.
    max_frame: usize,
}

impl Buffers {
    /// The least size that is chosen.
    const SMALLEST: usize = 2048;
    /// The greatest size that is chosen. Longer frames are chained.
    const LARGEST: usize = 9728;

    /// Buffers that hold a frame of the largest MTU, within reason.
    pub fn for_mtu(mtu: u16) -> Self {
        let max_frame = usize::from(mtu) + LINK_OVERHEAD;
        let size = max_frame.next_multiple_of(SIZE_STEP).clamp(Self::SMALLEST, Self::LARGEST);
        Self { size: size as u16, max_frame }
    }

    /// The same frames in buffers of another size.
    pub fn with_size(self, size: u16) -> Self {
        Self { size, ..self }
    }

    /// Whether a frame within the MTU can need more than one mbuf.
    pub fn chained(self) -> bool {
        self.max_frame > self.size.into()
    }

    /// The largest MTU that these buffers serve.
    pub fn max_mtu(self) -> u16 {
        (self.max_frame.max(self.size.into()) - LINK_OVERHEAD) as u16
    }

    /// The memory that `count` mbufs take, in bytes.
    pub fn memory(self, count: u32) -> u64 {
        u64::from(count) * (self.room() + MBUF_OVERHEAD) as u64
    }

    /// The longest frame that is sure to have room in its mbuf for whatever it may gain.
    pub(crate) fn in_place_limit(self) -> usize {
        if self.max_frame <= self.room() {
            usize::MAX
        } else {
            self.room().saturating_sub(MAX_GROWTH)
        }
    }

    /// The most that a frame of `len` bytes can grow to.
    pub(crate) fn grown(self, len: usize) -> usize {
        self.max_frame.clamp(len, len + MAX_GROWTH)
    }

    /// Enough mbufs for a frame of `len` bytes and its growth.
    pub(crate) fn segments(self, len: usize) -> u32 {
        (HEADROOM + self.grown(len)).div_ceil(self.room()) as u32
    }

    fn room(self) -> usize {
        HEADROOM + usize::from(self.size)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn jumbo_frames_fit_one_mbuf_and_longer_ones_are_chained() {
        let chosen = |mtu| (Buffers::for_mtu(mtu).size, Buffers::for_mtu(mtu).chained());
        assert_eq!(chosen(1500), (2048, false));
        assert_eq!(chosen(9000), (9216, false));
        assert_eq!(chosen(9600), (9728, false));
        assert_eq!(chosen(16000), (9728, true));
    }
}
