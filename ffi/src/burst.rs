//! A fixed array of packets, in the form that DPDK's burst calls take.

use std::{
    mem::{self, MaybeUninit},
    ops::{Deref, DerefMut},
    slice,
};

use crate::{Mbuf, sys};

/// The most packets in a burst. Vector receive paths need a multiple of 8.
pub const BURST: usize = 64;

/// Up to [`BURST`] packets, owned. It dereferences to a slice of them.
#[derive(Debug)]
pub struct Burst {
    /// The first `len` are initialised.
    mbufs: [MaybeUninit<Mbuf>; BURST],
    len: usize,
}

impl Default for Burst {
    fn default() -> Self {
        Self { mbufs: [const { MaybeUninit::uninit() }; BURST], len: 0 }
    }
}

impl Burst {
    /// Appends a packet, or hands it back if the burst is full.
    #[inline]
    pub fn push(&mut self, mbuf: Mbuf) -> Result<(), Mbuf> {
        let Some(slot) = self.mbufs.get_mut(self.len) else {
            return Err(mbuf);
        };
        slot.write(mbuf);
        self.len += 1;
        Ok(())
    }

    /// Offers each packet in order to `take`, with its index. Those it hands back stay, in order.
    #[inline]
    pub fn sift(&mut self, mut take: impl FnMut(usize, Mbuf) -> Option<Mbuf>) {
        for index in 0..mem::take(&mut self.len) {
            // SAFETY: the slot was initialised and is read once; `len` never passes `index`.
            let mbuf = unsafe { self.mbufs[index].assume_init_read() };
            if let Some(kept) = take(index, mbuf) {
                self.mbufs[self.len].write(kept);
                self.len += 1;
            }
        }
    }

    /// Frees all the packets in one call.
    #[inline]
    pub fn clear(&mut self) {
        let len = mem::take(&mut self.len);
        if len != 0 {
            // SAFETY: the first `len` mbufs were ours, and the burst no longer counts them.
            unsafe { sys::ioam_mbuf_free_bulk(self.as_raw(), len as u32) }
        }
    }

    /// Frees what the burst holds and lets `receive` fill it.
    ///
    /// # Safety
    /// `receive` writes as many mbufs as it returns, at most as many as asked, and gives them up.
    #[inline(always)]
    pub(crate) unsafe fn fill(
        &mut self,
        receive: impl FnOnce(*mut *mut sys::ioam_mbuf, u16) -> u16,
    ) {
        self.clear();
        self.len = receive(self.as_raw(), BURST as u16).into();
    }

    /// Offers the packets to `send`, and keeps those it does not take.
    ///
    /// # Safety
    /// `send` takes over as many mbufs from the front as it returns, and leaves the others valid.
    #[inline(always)]
    pub(crate) unsafe fn give(
        &mut self,
        send: impl FnOnce(*mut *mut sys::ioam_mbuf, u16) -> u16,
    ) -> usize {
        let sent = usize::from(send(self.as_raw(), self.len as u16));
        self.len -= sent;
        if self.len != 0 {
            self.mbufs[..sent + self.len].rotate_left(sent);
        }
        sent
    }

    #[inline(always)]
    fn as_raw(&mut self) -> *mut *mut sys::ioam_mbuf {
        self.mbufs.as_mut_ptr().cast()
    }
}

impl Deref for Burst {
    type Target = [Mbuf];

    #[inline(always)]
    fn deref(&self) -> &[Mbuf] {
        // SAFETY: the first `len` slots are initialised.
        unsafe { slice::from_raw_parts(self.mbufs.as_ptr().cast(), self.len) }
    }
}

impl DerefMut for Burst {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [Mbuf] {
        // SAFETY: the first `len` slots are initialised.
        unsafe { slice::from_raw_parts_mut(self.mbufs.as_mut_ptr().cast(), self.len) }
    }
}

impl Drop for Burst {
    fn drop(&mut self) {
        self.clear();
    }
}
