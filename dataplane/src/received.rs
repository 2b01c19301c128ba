//! Shows a burst of mbufs to the pipeline as contiguous frames.

use ioam_ffi::{BURST, HEADROOM, Mbuf, Pool, edit_frames};
use ioam_pipelines::{Burst, DropReason, Part, Verdict};
use ioam_wire::Packet;

use crate::{
    Buffers,
    buffers::{MAX_FRAME, MAX_GROWTH},
    egress::DISCARD,
    tally::Fates,
};

/// Where a frame is edited when its mbuf will not do: it is chained, or may lack room to grow.
#[derive(Debug)]
pub(crate) struct Scratch {
    bytes: Box<[u8]>,
    buffers: Buffers,
}

impl Scratch {
    pub fn new(buffers: Buffers) -> Self {
        // Not zeros, so that the pages are touched now rather than under a packet.
        Self { bytes: vec![u8::MAX; MAX_FRAME + MAX_GROWTH].into_boxed_slice(), buffers }
    }

    /// Copies the frame in, and returns its buffer, start and length.
    ///
    /// The mbufs for its growth are taken first, and the buffer is no larger than they can hold.
    /// So [`store`](Self::store) cannot fail: with the pool empty, the pipeline finds no room to
    /// grow, counts that, and forwards the packet.
    #[cold]
    fn load(&mut self, mbuf: &mut Mbuf, pool: Pool) -> Option<(&mut [u8], usize, usize)> {
        let len = mbuf.frame_len();
        let room = mbuf.reserve(self.buffers.grown(len), pool).min(self.bytes.len());
        let start = room.checked_sub(len)?.min(HEADROOM);
        let len = mbuf.gather(&mut self.bytes[start..room])?;
        Some((&mut self.bytes[..room], start, len))
    }

    #[cold]
    fn store(&self, mbuf: &mut Mbuf, start: usize, len: usize) {
        mbuf.scatter(self.bytes.get(start..start + len).unwrap_or_default());
    }
}

/// A received burst, and where its verdicts go.
pub(crate) struct Received<'a> {
    pub mbufs: &'a mut [Mbuf],
    /// For each packet, its egress port or [`DISCARD`].
    pub routes: &'a mut [u8; BURST],
    pub fates: &'a mut Fates,
    pub scratch: &'a mut Scratch,
    pub pool: Pool,
}

impl Burst for Received<'_> {
    fn extent(&self) -> (usize, bool) {
        (self.mbufs.len(), self.mbufs.len() == BURST)
    }

    fn parts(&mut self, mut forward: impl FnMut(Part<'_, '_>) -> bool) {
        let mut first = 0;
        while first < self.mbufs.len() {
            first += self.in_place(first, &mut forward);
            if first < self.mbufs.len() {
                self.copied(first, &mut forward);
                first += 1;
            }
        }
    }
}

impl Received<'_> {
    /// Forwards the packets from index `first` on that can be edited in their mbufs, and counts them.
    #[inline(always)]
    fn in_place(&mut self, first: usize, forward: &mut impl FnMut(Part<'_, '_>) -> bool) -> usize {
        let (mut mbufs, limit) = (&mut self.mbufs[first..], self.scratch.buffers.in_place_limit());
        if limit < usize::MAX {
            let count = mbufs.iter().take_while(|mbuf| mbuf.frame_len() <= limit).count();
            mbufs = &mut mbufs[..count];
        }
        let (ports, fates) = (&mut self.routes[first..], &mut *self.fates);
        let ended = &mut |verdict| route(verdict, fates);
        let edit = |packets: &mut [Packet<'_>]| forward(Part { packets, first, ports, ended });
        edit_frames(mbufs, Packet::new, edit, |packet| (packet.start(), packet.len()))
    }

    /// Forwards the packet at `index` by way of a copy.
    #[cold]
    fn copied(&mut self, index: usize, forward: &mut impl FnMut(Part<'_, '_>) -> bool) {
        let (mbuf, ports, fates) =
            (&mut self.mbufs[index], &mut self.routes[index..], &mut *self.fates);
        let Some((buffer, start, len)) = self.scratch.load(mbuf, self.pool) else {
            return ports[0] = route(Verdict::Drop(DropReason::TooLong), fates);
        };
        let packets = &mut [Packet::new(buffer, start, len)];
        forward(Part { packets, first: index, ports, ended: &mut |verdict| route(verdict, fates) });
        let (start, len) = (packets[0].start(), packets[0].len());
        self.scratch.store(mbuf, start, len);
    }
}

/// The egress port of a packet that goes on. Any other is counted, and marked to be freed.
#[inline(always)]
fn route(verdict: Verdict, fates: &mut Fates) -> u8 {
    match verdict {
        Verdict::Forward(port) => return port,
        Verdict::Consume => fates.consumed += 1,
        Verdict::Drop(reason) => fates.dropped[reason as usize] += 1,
    }
    DISCARD
}
