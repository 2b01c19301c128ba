//! See [`ioam_fuzz::pipeline`].

#![no_main]

use ioam_fuzz::{pipeline, seeds};

libfuzzer_sys::fuzz_target!(init: seeds::sow(seeds::pipeline), |input: &[u8]| {
    pipeline::run(input);
});
