//! See [`ioam_fuzz::ipfix`].

#![no_main]

use ioam_fuzz::{ipfix, seeds};

libfuzzer_sys::fuzz_target!(init: seeds::sow(seeds::ipfix), |input: &[u8]| {
    ipfix::run(input);
});
