//! One packet's buffer, read and written in place with no call into C.

use std::{mem::ManuallyDrop, ptr::NonNull, slice};

use crate::{cpu, sys};

/// Bytes that DPDK leaves free in front of a received frame.
pub const HEADROOM: usize = sys::IOAM_MBUF_HEADROOM as usize;

/// Defines a getter, and optionally a setter, for a field of `struct rte_mbuf`.
macro_rules! field {
    ($offset:ident: $type:ty, $get:ident $(, $set:ident)?) => {
        #[inline(always)]
        pub(crate) fn $get(&self) -> $type {
            // SAFETY: the shim gives the field's offset and asserts its width.
            unsafe { self.0.byte_add(sys::$offset as usize).cast().read() }
        }
        $(
            #[inline(always)]
            pub(crate) fn $set(&mut self, value: $type) {
                // SAFETY: as for the getter, and the mbuf is ours alone.
                unsafe { self.0.byte_add(sys::$offset as usize).cast().write(value) }
            }
        )?
    };
}

/// Sole ownership of a packet: an mbuf and the segments chained to it. Dropping it frees them.
#[derive(Debug)]
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::ioam_mbuf>);

// SAFETY: nothing else refers to the mbuf, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}

impl Mbuf {
    /// # Safety
    /// `raw` is a live mbuf, and neither it nor its buffer is used by anything else.
    pub(crate) unsafe fn from_raw(raw: NonNull<sys::ioam_mbuf>) -> Self {
        Self(raw)
    }

    /// A second handle on the same mbuf.
    ///
    /// # Safety
    /// `self` is neither used nor freed while it is in use.
    #[inline(always)]
    pub(crate) unsafe fn alias(&mut self) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self(self.0))
    }

    field!(IOAM_MBUF_BUF_ADDR: *mut u8, buf_addr);
    field!(IOAM_MBUF_BUF_LEN: u16, buf_len);
    field!(IOAM_MBUF_DATA_OFF: u16, data_off, set_data_off);
    // The data offset, reference count, number of segments and port, all at once.
    field!(IOAM_MBUF_DATA_OFF: u64, rearm_word);
    field!(IOAM_MBUF_DATA_LEN: u16, data_len, set_data_len);
    field!(IOAM_MBUF_PKT_LEN: u32, pkt_len, set_pkt_len);
    field!(IOAM_MBUF_NB_SEGS: u16, nb_segs, set_nb_segs);
    field!(IOAM_MBUF_TAG: u32, user_hash, set_user_hash);

    /// The next segment. `Option<Mbuf>` has the layout of a nullable pointer.
    pub(crate) fn next(&self) -> &Option<Mbuf> {
        // SAFETY: the field is null or points to a segment that this one owns.
        unsafe { self.0.byte_add(sys::IOAM_MBUF_NEXT as usize).cast().as_ref() }
    }

    pub(crate) fn next_mut(&mut self) -> &mut Option<Mbuf> {
        // SAFETY: as for `next`, and the mbuf is ours alone.
        unsafe { self.0.byte_add(sys::IOAM_MBUF_NEXT as usize).cast().as_mut() }
    }

    /// The length of the frame, over all segments.
    #[inline(always)]
    pub fn frame_len(&self) -> usize {
        self.pkt_len() as usize
    }

    /// Whether the frame continues in further segments.
    #[inline(always)]
    pub fn is_chained(&self) -> bool {
        self.nb_segs() != 1
    }

    /// The first segment's whole buffer, with the start and length of the data in it.
    #[inline(always)]
    pub fn room(&mut self) -> (&mut [u8], usize, usize) {
        let (start, len) = (self.data_off().into(), self.data_len().into());
        // SAFETY: the buffer is `buf_len` bytes of mapped memory, ours alone while `self` is borrowed.
        let room = unsafe { slice::from_raw_parts_mut(self.buf_addr(), self.buf_len().into()) };
        (room, start, len)
    }

    /// This segment's data.
    pub(crate) fn data(&self) -> &[u8] {
        // SAFETY: the buffer is `buf_len` bytes of mapped memory, unchanged while `self` is borrowed.
        let room = unsafe { slice::from_raw_parts(self.buf_addr(), self.buf_len().into()) };
        let start = usize::from(self.data_off());
        room.get(start..start + usize::from(self.data_len())).unwrap_or_default()
    }

    /// Says where in [`room`](Self::room) an unchained frame now lies. A range that is not within
    /// the buffer is ignored.
    #[inline(always)]
    pub fn set_frame(&mut self, start: usize, len: usize) {
        if start.saturating_add(len) <= self.buf_len().into() && !self.is_chained() {
            self.set_data_off(start as u16);
            self.set_data_len(len as u16);
            self.set_pkt_len(len as u32);
        }
    }

    /// A number that travels with the packet. It shares its place with a NIC's RSS hash.
    pub fn tag(&self) -> u32 {
        self.user_hash()
    }

    /// Sets the [`tag`](Self::tag).
    pub fn set_tag(&mut self, tag: u32) {
        self.set_user_hash(tag);
    }

    /// Starts loading the first two cache lines of a frame that has just been received. They are
    /// taken to be where a pool puts them, so as not to wait for the mbuf's own fields.
    #[inline(always)]
    pub fn prefetch(&self) {
        const CACHE_LINE: usize = 64;
        let frame =
            self.0.as_ptr().cast::<u8>().wrapping_add(sys::IOAM_MBUF_SIZE as usize + HEADROOM);
        cpu::prefetch(frame);
        cpu::prefetch(frame.wrapping_add(CACHE_LINE));
    }
}

impl Drop for Mbuf {
    fn drop(&mut self) {
        // SAFETY: the mbuf and its chain are ours, and are not used again.
        unsafe { sys::ioam_mbuf_free(self.0.as_ptr()) }
    }
}
