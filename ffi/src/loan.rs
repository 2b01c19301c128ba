//! Many mbufs' headers at once, checked once, for loops that make several passes over them.
//!
//! Only programs that implement the pipeline's deprecated `Batch` have a use for this.

#![allow(deprecated)]

use std::{
    mem::{self, ManuallyDrop, MaybeUninit},
    slice,
};

use crate::{BURST, Mbuf, cpu};

/// The most octets that a loan can take off the front of its frames.
const MAX_SHRINKAGE: usize = 256;

#[derive(Debug)]
struct Loan {
    frame: *mut u8,
    mbuf: ManuallyDrop<Mbuf>,
}

/// The memory behind a [`Lent`].
#[derive(Debug)]
#[deprecated(note = "a pipeline no longer borrows packets")]
pub struct Loans {
    loans: [MaybeUninit<Loan>; BURST],
    /// Aliases of the candidates for a loan, if those are not next to each other.
    picked: [MaybeUninit<Mbuf>; BURST],
}

// SAFETY: its content is used only through a `Lent`, which borrows it and is not `Send`.
unsafe impl Send for Loans {}

impl Default for Loans {
    fn default() -> Self {
        Self {
            loans: [const { MaybeUninit::uninit() }; _],
            picked: [const { MaybeUninit::uninit() }; _],
        }
    }
}

impl Loans {
    /// Shows `admit` each of the `mbufs` whose bit is set in `among`: its place among those, the `N`
    /// octets of its buffer from the frame's start on, and the frame's length. It answers whether to
    /// borrow the mbuf, or `None` to stop before it.
    ///
    /// An mbuf also stops it if it is chained, is too small for that view or for its frame to grow
    /// at the front by `growth`, or has its frame at another offset than the first. Returns how many
    /// it has got past, and those that are borrowed.
    #[inline(always)]
    pub fn lend<'a, const N: usize>(
        &'a mut self,
        (mbufs, among): (&'a mut [Mbuf], u64),
        growth: i16,
        mut admit: impl FnMut(usize, &mut [u8; N], usize) -> Option<bool>,
    ) -> (usize, Lent<'a, N>) {
        let mbufs = pick(mbufs, among, &mut self.picked);
        let growth = isize::from(growth).max(-MAX_SHRINKAGE.cast_signed());
        let least_len = growth.min(0).unsigned_abs();
        let fits = |mbuf: &&Mbuf| {
            let start = usize::from(mbuf.data_off());
            !mbuf.is_chained()
                && start + MAX_SHRINKAGE + N <= mbuf.buf_len().into()
                && growth <= start.cast_signed()
        };
        let Some(model) = mbufs.first().filter(fits) else {
            return (0, Lent { loans: &mut [], start: 0, growth: 0 });
        };
        let (form, start) = ((model.rearm_word(), model.buf_len()), model.data_off());
        let (count, first) = (mbufs.len().min(BURST), self.loans.as_mut_ptr());
        let (mut index, mut next) = (0, first);
        while index < count {
            // SAFETY: the original is borrowed for as long as the alias is used.
            let mbuf = unsafe { mbufs[index].alias() };
            let len = usize::from(mbuf.data_len());
            if mbuf.rearm_word() != form.0 || mbuf.buf_len() != form.1 || len < least_len {
                break;
            }
            let frame = mbuf.buf_addr().wrapping_add(start.into());
            // SAFETY: the view lies within the buffer as the model's does, and that is ours alone.
            let Some(is_wanted) = admit(index, unsafe { &mut *frame.cast() }, len) else { break };
            if is_wanted {
                if growth != 0 {
                    cpu::prefetch(frame.wrapping_offset(-growth));
                }
                // SAFETY: `next` has advanced at most `index` times, which is less than `BURST`.
                unsafe {
                    next.write(MaybeUninit::new(Loan { frame, mbuf }));
                    next = next.add(1);
                }
            }
            index += 1;
        }
        // SAFETY: the slots from `first` up to `next` have just been written.
        let loans =
            unsafe { slice::from_raw_parts_mut(first.cast(), next.offset_from_unsigned(first)) };
        (index, Lent { loans, start, growth })
    }
}

/// Those of `mbufs` whose bit is set in `among`, next to each other. They must not be dropped or
/// moved out.
#[inline(always)]
fn pick<'a>(
    mbufs: &'a mut [Mbuf],
    mut among: u64,
    picked: &'a mut [MaybeUninit<Mbuf>; BURST],
) -> &'a mut [Mbuf] {
    let (first, end) = (among.trailing_zeros(), u64::BITS - among.leading_zeros());
    if among.wrapping_add(among & among.wrapping_neg()) & among == 0 {
        return mbufs.get_mut(first as usize..end as usize).unwrap_or_default();
    }
    let mut count = 0;
    while among != 0
        && let Some(mbuf) = mbufs.get_mut(among.trailing_zeros() as usize)
    {
        // SAFETY: the original is borrowed for as long as the alias is used, and has no other.
        picked[count % BURST].write(ManuallyDrop::into_inner(unsafe { mbuf.alias() }));
        (count, among) = (count + 1, among & (among - 1));
    }
    // SAFETY: so many slots have just been written, as a mask has no more bits than there are slots.
    unsafe { slice::from_raw_parts_mut(picked.as_mut_ptr().cast(), count) }
}

const _: () = assert!(BURST == u64::BITS as usize);

/// Borrowed mbufs. Each buffer has `N` octets from its frame's start on, before and after the frame
/// has grown.
#[derive(Debug)]
pub struct Lent<'a, const N: usize> {
    loans: &'a mut [Loan],
    /// The offset of every frame in its buffer.
    start: u16,
    /// What the frames were checked for, until they have grown by it.
    growth: isize,
}

impl<const N: usize> Lent<'_, N> {
    /// How many there are.
    #[inline(always)]
    pub fn count(&self) -> usize {
        self.loans.len()
    }

    /// Shows `edit` the `N` octets from each frame's start on, and the frame's length.
    #[inline(always)]
    pub fn each(&mut self, mut edit: impl FnMut(&mut [u8; N], usize)) {
        for loan in self.loans.iter() {
            // SAFETY: `lend` has checked that the view lies within the buffer, and it is borrowed.
            edit(unsafe { &mut *loan.frame.cast() }, loan.mbuf.data_len().into());
        }
    }

    /// Shows `edit` each frame.
    #[inline(always)]
    pub fn each_frame(&mut self, mut edit: impl FnMut(&mut [u8])) {
        for loan in self.loans.iter_mut() {
            let (room, start, len) = loan.mbuf.room();
            edit(room.get_mut(start..start + len).unwrap_or_default());
        }
    }

    /// Moves the start of each frame, the first time that it is called, by the growth that they were
    /// lent for. `edit` sees the `N` octets from the old or the new start, whichever is first.
    #[inline(always)]
    pub fn grow(&mut self, edit: impl FnMut(&mut [u8; N])) {
        match mem::take(&mut self.growth) {
            growth @ 1.. => self.move_starts(growth, |_, new| new, edit),
            growth => self.move_starts(growth, |old, _| old, edit),
        }
    }

    #[inline(always)]
    fn move_starts(
        &mut self,
        growth: isize,
        shown: impl Fn(*mut u8, *mut u8) -> *mut u8,
        mut edit: impl FnMut(&mut [u8; N]),
    ) {
        self.start = self.start.wrapping_sub(growth as u16);
        let start = self.start;
        for loan in self.loans.iter_mut() {
            // SAFETY: the alias is used only here. Being a local, it stays in a register.
            let mut mbuf = unsafe { loan.mbuf.alias() };
            let (old, len) = (loan.frame, u32::from(mbuf.data_len()).wrapping_add(growth as u32));
            let new = old.wrapping_offset(-growth);
            loan.frame = new;
            mbuf.set_data_off(start);
            mbuf.set_data_len(len as u16);
            mbuf.set_pkt_len(len);
            // SAFETY: as in `each`.
            edit(unsafe { &mut *shown(old, new).cast() });
        }
    }
}
