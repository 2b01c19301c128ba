//! The start of a frame as an array, which offsets of a bounded type index without checks.

use ioam_wire::bytes::{array, set_array};
use wide::u8x16;

/// Runs `$body` with the constant `$n` set to the piece of `$span`.
macro_rules! by_piece {
    ($span:expr, |$n:ident| $body:block) => {{
        macro_rules! with {
            ($piece:literal) => {{
                const $n: usize = $piece;
                $body
            }};
        }
        // Comparisons, which predict better than the jump table of a match.
        let piece = $span.piece;
        if piece <= 16 {
            if piece >= 16 {
                with!(16)
            } else if piece >= 8 {
                with!(8)
            } else {
                with!(4)
            }
        } else if piece <= 32 {
            with!(32)
        } else if piece <= 48 {
            with!(48)
        } else {
            with!(64)
        }
    }};
}

/// The most octets of headers that short cuts deal with.
pub(super) const REACH: usize = 512;
/// The most octets that they move or write in one piece.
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

    #[inline(always)]
    pub fn is(self, offset: usize) -> bool {
        self.0 == offset as u16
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
    #[inline(always)]
    pub fn new(len: usize) -> Option<Self> {
        let piece = match len {
            ..8 => 4,
            8..16 => 8,
            16..=32 => 16,
            33..=64 => 32,
            65..=96 => 48,
            _ => 64,
        };
        (4..=MAX_BLOCK)
            .contains(&len)
            .then(|| Self { piece: piece as u8, second: (len - piece) as u8 })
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
        by_piece!(self, |N| {
            set_array::<N>(window, to, array(source, 0));
            set_array::<N>(window, to + self.second(), array(source, self.second()));
        });
    }

    /// Moves octets, at least 16, within `window`.
    #[inline(always)]
    pub fn shift(self, window: &mut Window, from: usize, to: usize) {
        by_piece!(self, |N| {
            // As vectors they stay in registers.
            let mut vectors = [[u8x16::ZERO; 2]; N.div_ceil(16)];
            for (index, pair) in vectors.iter_mut().enumerate() {
                pair[0] = u8x16::new(array(window, from + 16 * index));
                pair[1] = u8x16::new(array(window, from + 16 * index + self.second()));
            }
            for (index, pair) in vectors.iter().enumerate() {
                set_array(window, to + 16 * index, pair[0].to_array());
                set_array(window, to + 16 * index + self.second(), pair[1].to_array());
            }
        });
    }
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
