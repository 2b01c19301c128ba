//! Pad1 and PadN (RFC 8200 §4.2).

use crate::bytes::{fill, get8, set8};

pub const PAD1: u8 = 0;
pub const PADN: u8 = 1;
/// Options headers are a multiple of this many octets.
pub const UNIT: usize = 8;

/// The length of the option at `at`, padding or not.
#[inline(always)]
pub fn option_len(frame: &[u8], at: usize) -> usize {
    match get8(frame, at) {
        PAD1 => 1,
        _ => 2 + usize::from(get8(frame, at + 1)),
    }
}

/// Where the padding that starts at `at` ends, in a header that ends at `end`.
#[inline]
pub fn skip(frame: &[u8], mut at: usize, end: usize) -> usize {
    while at < end && get8(frame, at) <= PADN {
        at += option_len(frame, at);
    }
    at.min(end)
}

/// Where the padding that ends at `end` starts, in options that start at `at`.
#[inline]
pub fn start_before(frame: &[u8], mut at: usize, end: usize) -> usize {
    let mut start = at;
    while at < end {
        let is_padding = get8(frame, at) <= PADN;
        at += option_len(frame, at);
        if !is_padding {
            start = at;
        }
    }
    start.min(end)
}

/// Writes `len` octets of padding at `at`.
#[inline]
pub fn write(frame: &mut [u8], at: usize, len: usize) {
    fill(frame, at, len, 0);
    if len >= 2 {
        set8(frame, at, PADN);
        set8(frame, at + 1, (len - 2) as u8);
    }
}
