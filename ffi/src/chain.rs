//! Frames that span several mbufs.

use std::iter;

use crate::{HEADROOM, Mbuf, Pool};

impl Mbuf {
    /// A copy of `frame`, chained if it needs to be, unless the pool runs dry.
    pub fn copy_of(frame: &[u8], pool: Pool) -> Option<Self> {
        let mut mbuf = pool.alloc()?;
        let wanted = HEADROOM + frame.len();
        (mbuf.reserve(wanted, pool) >= wanted).then(|| {
            mbuf.scatter(frame);
            mbuf
        })
    }

    /// The data of each segment, in order.
    pub fn segments(&self) -> impl Iterator<Item = &[u8]> {
        self.links().map(Self::data)
    }

    /// Copies the frame to the front of `out` and returns its length, unless it does not fit.
    pub fn gather(&self, out: &mut [u8]) -> Option<usize> {
        self.segments().try_fold(0, |len, data| {
            out.get_mut(len..len + data.len())?.copy_from_slice(data);
            Some(len + data.len())
        })
    }

    /// Adds empty segments until the chain can hold `wanted` bytes or the pool runs dry, and
    /// returns what it can hold. Follow it with [`scatter`](Self::scatter), which frees the unused.
    pub fn reserve(&mut self, wanted: usize, pool: Pool) -> usize {
        let mut capacity = self.capacity();
        let mut count = self.nb_segs();
        let mut end = self.next_mut();
        while let Some(segment) = end {
            end = segment.next_mut();
        }
        while capacity < wanted
            && count < u16::MAX
            && let Some(segment) = pool.alloc()
        {
            capacity += usize::from(segment.buf_len());
            count += 1;
            end = end.insert(segment).next_mut();
        }
        self.set_nb_segs(count);
        capacity
    }

    /// Replaces the frame, using as few of the chain's segments as it takes. Bytes beyond what
    /// [`reserve`](Self::reserve) returned are left out.
    pub fn scatter(&mut self, frame: &[u8]) {
        let capacity = self.capacity();
        let frame = &frame[..frame.len().min(capacity)];
        // Headroom is given up when that saves a segment, or when the frame would not fit.
        let spare = usize::from(self.buf_len()).checked_sub(frame.len());
        let mut start = HEADROOM.min(spare.unwrap_or(capacity - frame.len()));
        let (mut rest, mut count) = (frame, 0);
        let mut segment = &mut *self;
        loop {
            let (room, ..) = segment.room();
            start = start.min(room.len());
            let (part, later) = rest.split_at(rest.len().min(room.len() - start));
            room[start..start + part.len()].copy_from_slice(part);
            segment.set_data_off(start as u16);
            segment.set_data_len(part.len() as u16);
            (rest, start, count) = (later, 0, count + 1);
            if rest.is_empty() {
                *segment.next_mut() = None;
            }
            match segment.next_mut() {
                Some(next) => segment = next,
                None => break,
            }
        }
        self.set_nb_segs(count);
        self.set_pkt_len(frame.len() as u32);
    }

    fn capacity(&self) -> usize {
        self.links().map(|segment| usize::from(segment.buf_len())).sum()
    }

    fn links(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |segment| segment.next().as_ref())
    }
}
