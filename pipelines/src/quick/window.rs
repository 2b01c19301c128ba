//! The start of a frame as an array, which offsets of a bounded type index without checks.

use ioam_wire::bytes::{array, set_array};
use wide::u8x16;

/// The most octets of headers that short cuts deal with.
pub(super) const REACH: usize = 512;
/// The most octets that they write in one piece.
pub(super) const MAX_BLOCK: usize = 128;

/// It may run past the frame's end, so a length check has to come with every use.
pub(super) type Window = [u8; REACH + 2 * MAX_BLOCK];

/// An offset below [`REACH`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct At(u16);

impl At {
    #[inline(always)]
    pub fn new(offset: usize) -> Option<Self> {
        (offset < REACH).then_some(Self(offset as u16))
    }

    /// For an offset that is known to be in reach.
    #[inline(always)]
    pub fn of(offset: usize) -> Self {
        Self(offset as u16)
    }

    #[inline(always)]
    pub fn get(self) -> usize {
        usize::from(self.0) % REACH
    }
}

/// A length from 4 to [`MAX_BLOCK`] octets, which two loads and stores that may overlap can copy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Span {
    /// Octets of each of the two.
    piece: u8,
    /// Where the second starts.
    second: u8,
}

impl Span {
    pub fn new(len: usize) -> Option<Self> {
        let piece = match len {
            4..8 => 4,
            8..16 => 8,
            16..=32 => 16,
            33..=64 => 32,
            65..=MAX_BLOCK => 64,
            _ => return None,
        };
        Some(Self { piece: piece as u8, second: (len - piece) as u8 })
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        usize::from(self.piece) + self.second()
    }

    #[inline(always)]
    fn second(self) -> usize {
        usize::from(self.second) % MAX_BLOCK
    }

    /// Copies from the start of `source` to offset `to` of `window`.
    #[inline(always)]
    pub fn copy(self, source: &[u8; 2 * MAX_BLOCK], window: &mut Window, to: usize) {
        macro_rules! copy {
            ($piece:literal) => {{
                set_array::<$piece>(window, to, array(source, 0));
                set_array::<$piece>(window, to + self.second(), array(source, self.second()));
            }};
        }
        // Comparisons, which predict better than the jump table of a match.
        if self.piece <= 16 {
            if self.piece >= 16 {
                copy!(16)
            } else if self.piece >= 8 {
                copy!(8)
            } else {
                copy!(4)
            }
        } else if self.piece <= 32 {
            copy!(32)
        } else {
            copy!(64)
        }
    }
}

/// The Internet checksum's sum of `len` octets, at most 40, at offset `at`.
#[inline(always)]
pub(super) fn short_sum(window: &Window, at: usize, len: usize) -> u16 {
    const MOST: usize = 40;
    static MASKS: [[u8; MOST]; 2] = [[0xff; MOST], [0; MOST]];
    let (masks, mut sum) = (&MASKS.as_flattened()[MOST - len.min(MOST)..], 0u128);
    for offset in (0..MOST).step_by(8) {
        let mask = u64::from_ne_bytes(array(masks, offset));
        sum += u128::from(u64::from_ne_bytes(array(window, at + offset)) & mask);
    }
    let sum = (sum >> 32) as u64 + u64::from(sum as u32);
    let sum = (sum >> 32) + (sum >> 16 & 0xffff) + (sum & 0xffff);
    // A sum in the other byte order is the sum with its octets swapped.
    u16::from_be(ioam_wire::checksum::add((sum >> 16) as u16, sum as u16))
}

/// Sixteen octets to compare under a mask.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Masked {
    mask: u8x16,
    value: u8x16,
}

impl Masked {
    pub fn new(mask: [u8; 16], value: [u8; 16]) -> Self {
        let mask = u8x16::new(mask);
        Self { mask, value: u8x16::new(value) & mask }
    }

    /// The bits in which `octets` differ.
    #[inline(always)]
    pub fn differences(&self, octets: [u8; 16]) -> u8x16 {
        u8x16::new(octets) & self.mask ^ self.value
    }
}
