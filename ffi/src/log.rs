//! Keeps DPDK's log off the terminal, and at hand for explaining failures.

use std::{
    cell::RefCell,
    ffi::c_char,
    io::{self, Write},
    slice,
    sync::atomic::{AtomicBool, Ordering},
};

use crate::sys;

/// Bytes of log kept for one call.
const KEPT: usize = 16 * 1024;

static ECHO: AtomicBool = AtomicBool::new(false);

thread_local! {
    /// Has no capacity until [`take`] is called, so a driver that logs on a worker allocates nothing.
    static RECENT: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// Takes over DPDK's log, and copies it to standard error if `echo` is set.
pub(crate) fn capture(echo: bool) -> i32 {
    ECHO.store(echo, Ordering::Relaxed);
    // SAFETY: `sink` is a plain function, valid for the life of the process.
    unsafe { sys::ioam_log_to(Some(sink)) }
}

/// The errors that DPDK has logged on this thread since the last call.
pub(crate) fn take() -> Vec<String> {
    let bytes = RECENT.replace(Vec::with_capacity(KEPT));
    String::from_utf8_lossy(&bytes).lines().map(String::from).collect()
}

unsafe extern "C" fn sink(text: *const c_char, length: usize, is_error: bool) {
    // SAFETY: stdio passes a buffer of `length` readable bytes.
    let text = unsafe { slice::from_raw_parts(text.cast::<u8>(), length) };
    if ECHO.load(Ordering::Relaxed) {
        // There is nowhere to report a failure to log.
        let _ = io::stderr().write_all(text);
    }
    if !is_error {
        return;
    }
    // Fails only while the thread is ending, when nobody is left to read the lines.
    let _ = RECENT.try_with(|recent| {
        let mut recent = recent.borrow_mut();
        let room = recent.capacity() - recent.len();
        recent.extend_from_slice(&text[..length.min(room)]);
    });
}
