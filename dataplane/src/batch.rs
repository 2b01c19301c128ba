//! Shows a burst of mbufs to the pipeline as contiguous frames.

use ioam_ffi::{BURST, HEADROOM, Lent, Loans, Mbuf, Pool};
use ioam_pipelines::{Batch, DropReason, Run, Terms, Verdict, WINDOW, Window};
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
    pub loans: &'a mut Loans,
    pub pool: Pool,
    /// A bit for each packet that has no verdict yet.
    pub pending: u64,
}

impl Batch for Received<'_> {
    type Run<'a>
        = Mbufs<'a>
    where
        Self: 'a;

    fn extent(&self) -> (usize, bool) {
        (self.mbufs.len(), self.mbufs.len() == BURST)
    }

    #[inline]
    fn preview(&mut self, mut look: impl FnMut(&Window)) {
        for mbuf in self.mbufs.iter_mut() {
            let (buffer, start, len) = mbuf.room();
            look(Packet::new(buffer, start, len).window().map_or(&[0; _], |window| window));
        }
    }

    #[inline(always)]
    fn pending(&self) -> u64 {
        self.pending
    }

    #[inline(always)]
    fn peek<T>(&mut self, look: impl FnOnce(&mut Packet<'_>) -> Option<T>) -> Option<T> {
        let (buffer, start, len) = self
            .mbufs
            .get_mut(self.pending.trailing_zeros() as usize)
            .filter(|it| !it.is_chained())?
            .room();
        look(&mut Packet::new(buffer, start, len))
    }

    #[inline(always)]
    fn lend(
        &mut self,
        Terms { port, growth, among }: Terms,
        admit: impl FnMut(usize, &mut Window, usize) -> Option<bool>,
    ) -> Mbufs<'_> {
        let (count, lent) = self.loans.lend((self.mbufs, among), growth, admit);
        if count == BURST {
            (*self.routes, self.pending) = ([port; _], 0);
        } else {
            let mut left = among;
            for _ in 0..count {
                self.routes[left.trailing_zeros() as usize % BURST] = port;
                left &= left.wrapping_sub(1);
            }
            self.pending &= !among | left;
        }
        Mbufs(lent)
    }

    #[inline]
    fn next(&mut self, step: impl FnOnce(usize, &mut Packet<'_>) -> Verdict) {
        let index = self.pending.trailing_zeros() as usize;
        let Some((mbuf, slot)) = self.mbufs.get_mut(index).zip(self.routes.get_mut(index)) else {
            return;
        };
        let verdict = if fits_in_place(mbuf, self.scratch.buffers.in_place_limit()) {
            edit_in_place(mbuf, |packet| step(index, packet))
        } else if let Some((buffer, start, len)) = self.scratch.load(mbuf, self.pool) {
            let mut packet = Packet::new(buffer, start, len);
            let verdict = step(index, &mut packet);
            let (start, len) = (packet.start(), packet.len());
            self.scratch.store(mbuf, start, len);
            verdict
        } else {
            Verdict::Drop(DropReason::TooLong)
        };
        *slot = route(verdict, self.fates);
        self.pending &= self.pending - 1;
    }
}

pub(crate) struct Mbufs<'a>(Lent<'a, WINDOW>);

impl Run for Mbufs<'_> {
    #[inline(always)]
    fn count(&self) -> usize {
        self.0.count()
    }

    #[inline(always)]
    fn each_with_len(&mut self, edit: impl FnMut(&mut Window, usize)) {
        self.0.each(edit);
    }

    #[inline(always)]
    fn each_frame(&mut self, edit: impl FnMut(&mut [u8])) {
        self.0.each_frame(edit);
    }

    #[inline(always)]
    fn grow(&mut self, edit: impl FnMut(&mut Window)) {
        self.0.grow(edit);
    }
}

#[inline(always)]
fn fits_in_place(mbuf: &Mbuf, limit: usize) -> bool {
    !mbuf.is_chained() && mbuf.frame_len() <= limit
}

#[inline(always)]
fn edit_in_place<T>(mbuf: &mut Mbuf, step: impl FnOnce(&mut Packet<'_>) -> T) -> T {
    let (buffer, start, len) = mbuf.room();
    let mut packet = Packet::new(buffer, start, len);
    let result = step(&mut packet);
    let edited = (packet.start(), packet.len());
    if edited != (start, len) {
        mbuf.set_frame(edited.0, edited.1);
    }
    result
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
