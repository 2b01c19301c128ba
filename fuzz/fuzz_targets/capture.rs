//! See [`ioam_fuzz::capture`].

#![no_main]

use ioam_fuzz::{capture, seeds};

libfuzzer_sys::fuzz_target!(init: seeds::sow(seeds::capture), |input: &[u8]| {
    capture::run(input);
});
