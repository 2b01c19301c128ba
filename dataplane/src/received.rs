//! Shows a burst of mbufs to the pipeline as contiguous frames.

use ioam_ffi::{BURST, HEADROOM, Mbuf, Pool};
use ioam_pipelines::{Burst, DropReason, Packets, Verdict};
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
    #[inline(always)]
    fn extent(&self) -> (usize, bool) {
        (self.mbufs.len(), self.mbufs.len() == BURST)
    }

    #[inline(always)]
    fn preview(&mut self, mut look: impl FnMut(&[u8])) {
        self.mbufs.iter().for_each(|mbuf| look(first_segment(mbuf)));
    }

    #[inline(always)]
    fn peek<T>(&mut self, look: impl FnOnce(&[u8]) -> T) -> Option<T> {
        self.mbufs.first().map(|mbuf| look(first_segment(mbuf)))
    }

    #[cold]
    fn copied(&mut self, index: usize, step: &mut dyn FnMut(&mut Packet<'_>) -> Verdict) {
        let Some((mbuf, slot)) = self.mbufs.get_mut(index).zip(self.routes.get_mut(index)) else {
            return;
        };
        let Some((buffer, start, len)) = self.scratch.load(mbuf, self.pool) else {
            return *slot = route(Verdict::Drop(DropReason::TooLong), self.fates);
        };
        let mut packet = Packet::new(buffer, start, len);
        *slot = route(step(&mut packet), self.fates);
        let (start, len) = (packet.start(), packet.len());
        self.scratch.store(mbuf, start, len);
    }
}

impl Packets for Received<'_> {
    #[inline(always)]
    fn each(
        &mut self,
        from: usize,
        mut step: impl FnMut(usize, &mut Packet<'_>) -> Verdict,
    ) -> usize {
        let (mut end, limit) = (self.mbufs.len().min(BURST), self.scratch.buffers.in_place_limit());
        if limit < usize::MAX {
            end = (from..end).find(|&index| self.mbufs[index].frame_len() > limit).unwrap_or(end);
        }
        let (mbufs, routes) = (&mut self.mbufs[..end], &mut *self.routes);
        for index in from..end {
            let mbuf = &mut mbufs[index];
            let Some(verdict) = mbuf.edit(
                #[inline(always)]
                |buffer, start, len| {
                    let mut packet = Packet::new(buffer, start, len);
                    (step(index, &mut packet), packet.start(), packet.len())
                },
            ) else {
                return index;
            };
            routes[index] = route(verdict, self.fates);
        }
        end
    }
}

#[inline(always)]
fn first_segment(mbuf: &Mbuf) -> &[u8] {
    mbuf.segments().next().unwrap_or_default()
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
