//! The Internet checksum (RFC 1071), and its incremental update (RFC 1624).

use crate::bytes::{get16, set16};

/// One's-complement addition.
#[inline(always)]
pub fn add(a: u16, b: u16) -> u16 {
    let (sum, carry) = a.overflowing_add(b);
    sum + u16::from(carry)
}

/// The one's-complement sum of `bytes`; an odd last octet is padded with zero.
#[inline]
pub fn sum(bytes: &[u8]) -> u16 {
    let (words, rest) = bytes.as_chunks::<4>();
    let mut total: u64 = words.iter().map(|word| u64::from(u32::from_be_bytes(*word))).sum();
    for (index, &octet) in rest.iter().enumerate() {
        total += u64::from(octet) << if index == 1 { 0 } else { 8 };
    }
    let halves = |value: u64| add((value >> 16) as u16, value as u16);
    add(halves(total >> 32), halves(total))
}

/// Updates the checksum at `at` for data whose sum has gone from `old` to `new`.
///
/// A checksum that was wrong stays wrong by as much, so damage is still noticed further on.
#[inline(always)]
pub fn update(frame: &mut [u8], at: usize, old: u16, new: u16) {
    change(frame, at, add(!old, new));
}

/// The same for data whose sum has gone up by `difference`.
#[inline(always)]
pub fn change(frame: &mut [u8], at: usize, difference: u16) {
    if difference != 0 && difference != u16::MAX {
        set16(frame, at, !add(!get16(frame, at), difference));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bytes::hex;

    #[test]
    fn sums_and_updates_match_the_rfc_examples() {
        assert_eq!(sum(&hex("0001 f203 f4f5 f6f7")), 0xddf2);
        assert_eq!(sum(&hex("0001 f203 f4f5 f6")), 0xdcfb);
        let mut checksum = hex("dd2f");
        update(&mut checksum, 0, 0x5555, 0x3285);
        assert_eq!(checksum, [0, 0]);
    }
}
