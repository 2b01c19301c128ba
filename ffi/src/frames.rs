//! The frames of many mbufs, edited at the same time.

use std::slice;

use arrayvec::ArrayVec;

use crate::{BURST, Mbuf};

/// Shows `edit` the frames of `mbufs` up to the first that is not in one buffer, and returns how many those are.
///
/// `view` is given each one's whole buffer, with the start and length of the frame in it. If `edit` says
/// that any has moved, `place` tells where each now lies. A place outside its buffer is ignored.
#[inline(always)]
pub fn edit_frames<'a, T>(
    mbufs: &'a mut [Mbuf],
    view: impl Fn(&'a mut [u8], usize, usize) -> T,
    edit: impl FnOnce(&mut [T]) -> bool,
    place: impl Fn(&T) -> (usize, usize),
) -> usize {
    // The buffers' sizes are kept here, as the mbufs may have left the first cache by the end.
    let (mut frames, mut sizes) = (ArrayVec::<T, BURST>::new(), [0; BURST]);
    let count = mbufs.len().min(BURST);
    frames.extend(mbufs[..count].iter().zip(&mut sizes).map_while(|(mbuf, size)| {
        mbuf.prefetch();
        let (start, len) = (usize::from(mbuf.data_off()), usize::from(mbuf.data_len()));
        *size = mbuf.buf_len();
        if mbuf.is_chained() || start + len > usize::from(*size) {
            return None;
        }
        // SAFETY: the buffer is `buf_len` bytes of mapped memory, which no other mbuf shares. The caller
        // has given up the mbufs for `'a`, and here only their own fields are touched, which lie outside it.
        let room = unsafe { slice::from_raw_parts_mut(mbuf.buf_addr(), usize::from(*size)) };
        Some(view(room, start, len))
    }));
    if !frames.is_empty() && edit(&mut frames) {
        for ((mbuf, frame), size) in mbufs.iter_mut().zip(&frames).zip(&sizes) {
            let (start, len) = place(frame);
            if start.saturating_add(len) <= usize::from(*size) {
                mbuf.set_data_off(start as u16);
                mbuf.set_data_len(len as u16);
                mbuf.set_pkt_len(len as u32);
            }
        }
    }
    frames.len()
}
