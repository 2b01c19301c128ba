//! Ordinary memory that workers use.

const PAGE: usize = 4096;

/// Has the kernel back `words` now rather than under a packet, with huge pages if it has any.
pub fn fault_in(words: &mut [u64]) {
    let skip = words.as_ptr().align_offset(PAGE).min(words.len());
    let aligned = &mut words[skip..];
    // SAFETY: the range is ours, and this advice changes neither its content nor its mapping.
    unsafe {
        libc::madvise(
            aligned.as_mut_ptr().cast(),
            size_of_val(aligned) / PAGE * PAGE,
            libc::MADV_HUGEPAGE,
        )
    };
    for word in words.iter_mut().step_by(PAGE / size_of::<u64>()) {
        // SAFETY: a reference is valid and aligned. Being volatile, the write is not optimised away.
        unsafe { std::ptr::write_volatile(word, *word) };
    }
}

/// Whether the kernel lets this process ask where memory is. DPDK cannot use hugepages otherwise,
/// and an unprivileged container may not.
pub fn may_place() -> bool {
    // SAFETY: with null pointers the call reads and writes nothing.
    let result =
        unsafe { libc::syscall(libc::SYS_get_mempolicy, 0usize, 0usize, 0usize, 0usize, 0usize) };
    result == 0 || std::io::Error::last_os_error().raw_os_error() != Some(libc::EPERM)
}
