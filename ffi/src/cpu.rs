//! The cycle counter, prefetching and CPU affinity. None of it needs [`Eal`](crate::Eal).

use std::{io, mem};

const MAX_CPUS: usize = libc::CPU_SETSIZE as usize;

/// The time-stamp counter, or this architecture's equivalent.
#[inline(always)]
pub fn cycles() -> u64 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has RDTSC.
    return unsafe { std::arch::x86_64::_rdtsc() };
    #[cfg(not(target_arch = "x86_64"))]
    // SAFETY: reads a counter register.
    return unsafe { crate::sys::ioam_cycles() };
}

/// Hints that the cache line at `address` is about to be used.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The CPUs on which the calling thread may run.
pub fn affinity() -> io::Result<Vec<usize>> {
    let mut set = empty_set();
    // SAFETY: `set` is as large as the size given.
    if unsafe { libc::sched_getaffinity(0, size_of_val(&set), &mut set) } != 0 {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: every index lies within the set.
    Ok((0..MAX_CPUS).filter(|&cpu| unsafe { libc::CPU_ISSET(cpu, &set) }).collect())
}

/// Confines the calling thread, and those it goes on to start, to `cpus`.
pub fn set_affinity(cpus: &[usize]) -> io::Result<()> {
    let mut set = empty_set();
    for &cpu in cpus.iter().filter(|&&cpu| cpu < MAX_CPUS) {
        // SAFETY: the index lies within the set.
        unsafe { libc::CPU_SET(cpu, &mut set) };
    }
    // SAFETY: `set` is as large as the size given.
    match unsafe { libc::sched_setaffinity(0, size_of_val(&set), &set) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn empty_set() -> libc::cpu_set_t {
    // SAFETY: a CPU set is a bitmap, and all zeros is the empty one.
    unsafe { mem::zeroed() }
}
