//! See [`ioam_fuzz::config`].

#![no_main]

use ioam_fuzz::{config, seeds};

libfuzzer_sys::fuzz_target!(init: seeds::sow(seeds::config), |input: &[u8]| {
    config::run(input);
});
