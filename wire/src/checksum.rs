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
    Sum::default().and(bytes).fold()
}

/// A one's-complement sum in the making. It is in the processor's byte order (RFC 1071 §2).
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    #[inline(always)]
    fn plus(self, value: u64) -> Self {
        let (sum, carry) = self.0.overflowing_add(value);
        Self(sum + u64::from(carry))
    }

    /// With `bytes` added, which start at an even offset.
    #[inline(always)]
    pub fn and(mut self, mut bytes: &[u8]) -> Self {
        while let Some((chunk, rest)) = bytes.split_first_chunk::<16>() {
            let both = u128::from_ne_bytes(*chunk);
            (self, bytes) = (self.plus(both as u64).plus((both >> 64) as u64), rest);
        }
        if bytes.is_empty() {
            return self;
        }
        if let Some((chunk, rest)) = bytes.split_first_chunk() {
            (self, bytes) = (self.plus(u64::from_ne_bytes(*chunk)), rest);
        }
        if let Some((chunk, rest)) = bytes.split_first_chunk() {
            (self, bytes) = (self.plus(u32::from_ne_bytes(*chunk).into()), rest);
        }
        match *bytes {
            [] => self,
            [a] => self.plus(u16::from_ne_bytes([a, 0]).into()),
            [a, b] => self.plus(u16::from_ne_bytes([a, b]).into()),
            [a, b, c, ..] => self.plus(u32::from_ne_bytes([a, b, c, 0]).into()),
        }
    }

    /// With `other` taken away.
    #[inline(always)]
    pub fn less(self, other: Self) -> Self {
        self.plus(!other.0)
    }

    /// Its 16 bits.
    #[inline(always)]
    pub fn fold(self) -> u16 {
        // A value plus its own rotation has the sum of its halves, with their carry, on top.
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        u16::from_be((half.wrapping_add(half.rotate_left(16)) >> 16) as u16)
    }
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
