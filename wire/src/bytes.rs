//! Big-endian integers at an offset.
//!
//! Reads past the end give zero and writes past the end do nothing: callers check lengths once,
//! where they can name the fault, and a slip cannot take a worker down.

use crate::short::{or_rarely, rarely};

/// The unit of most IOAM lengths, in octets.
pub const WORD: usize = 4;

/// The `N` octets at `at`.
#[inline(always)]
pub fn array<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    match bytes.get(at..).and_then(<[u8]>::first_chunk) {
        Some(chunk) => *chunk,
        None => or_rarely(None, [0; N]),
    }
}

/// Overwrites the `N` octets at `at`.
#[inline(always)]
pub fn set_array<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) {
    match bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        Some(chunk) => *chunk = value,
        None => rarely(),
    }
}

macro_rules! accessors {
    ($($get:ident $set:ident $integer:ty;)+) => {$(
        #[doc = concat!("The `", stringify!($integer), "` at `at`.")]
        #[inline(always)]
        pub fn $get(bytes: &[u8], at: usize) -> $integer {
            <$integer>::from_be_bytes(array(bytes, at))
        }

        #[doc = concat!("Overwrites the `", stringify!($integer), "` at `at`.")]
        #[inline(always)]
        pub fn $set(bytes: &mut [u8], at: usize, value: $integer) {
            set_array(bytes, at, value.to_be_bytes());
        }
    )+};
}

accessors! {
    get8 set8 u8;
    get16 set16 u16;
    get32 set32 u32;
    get64 set64 u64;
    get128 set128 u128;
}

/// Adds `delta` to the 16-bit length at `at`.
#[inline(always)]
pub fn add16(bytes: &mut [u8], at: usize, delta: isize) {
    set16(bytes, at, get16(bytes, at).wrapping_add(delta as u16));
}

/// Adds `delta` to the 8-bit length at `at`.
#[inline(always)]
pub fn add8(bytes: &mut [u8], at: usize, delta: isize) {
    set8(bytes, at, get8(bytes, at).wrapping_add(delta as u8));
}

/// Overwrites the octets at `at` with `value`.
#[inline(always)]
pub fn set_slice(bytes: &mut [u8], at: usize, value: &[u8]) {
    if let Some(target) = bytes.get_mut(at..at + value.len()) {
        target.copy_from_slice(value);
    }
}

/// Sets `len` octets at `at` to `value`.
#[inline]
pub fn fill(bytes: &mut [u8], at: usize, len: usize, value: u8) {
    if let Some(target) = bytes.get_mut(at..at + len) {
        target.fill(value);
    }
}

#[cfg(test)]
pub(crate) fn hex(text: &str) -> std::vec::Vec<u8> {
    let digits: std::vec::Vec<u32> = text.chars().filter_map(|c| c.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}
