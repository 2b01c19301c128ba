//! Hints for tables that are far larger than the caches. Neither changes what memory holds.
//!
//! This is the collector's only `unsafe`; docs/performance.md has what it gains.

#![allow(unsafe_code)]

const HUGE_PAGE: usize = 2 << 20;

/// How many steps ahead a look-up is prepared. It has two cache misses, one after the other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Distance {
    /// Where the slot of an index is fetched.
    Far = 8,
    /// Where what that slot points to is.
    Near = 4,
}

/// Starts to fetch `value` into the cache, and does not wait for it.
#[inline(always)]
pub fn prefetch<T: ?Sized>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of_val(value)).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        let line = std::ptr::from_ref(value).cast::<i8>().wrapping_add(offset);
        // SAFETY: every x86-64 processor has SSE, and a prefetch cannot fault.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(line) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// Asks for transparent huge pages behind `table`, which saves page faults and TLB misses.
pub fn prefer_huge_pages<T>(table: &[T]) {
    let start = table.as_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let len = size_of_val(table).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    #[cfg(target_os = "linux")]
    if len > 0 {
        let pages = start.wrapping_add(skipped).cast_mut().cast();
        // SAFETY: the range lies within `table`, and this advice leaves its content as it is.
        // A kernel without huge pages refuses it, which does no harm.
        unsafe { libc::madvise(pages, len, libc::MADV_HUGEPAGE) };
    }
}
