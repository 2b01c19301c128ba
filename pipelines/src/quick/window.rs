//! Offsets and lengths of bounded types, which index a [`Window`](crate::Window) without checks.

use wide::u8x16;

use crate::WINDOW;

/// The most octets of headers that short cuts deal with.
pub(super) const REACH: usize = 512;
/// The most octets that they write in one piece.
pub(super) const MAX_BLOCK: usize = 128;

const _: () = assert!(REACH + 2 * MAX_BLOCK <= WINDOW);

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
    pub fn piece(self) -> u8 {
        self.piece
    }

    #[inline(always)]
    pub fn second(self) -> usize {
        usize::from(self.second) % MAX_BLOCK
    }
}

/// Calls the copy of a function whose first constant is a [`Span`]'s piece.
macro_rules! by_piece {
    ($span:expr, $function:ident $(::<$more:literal>)? ($($argument:expr),*)) => {
        match $span.piece() {
            4 => $function::<4, $($more)?>($($argument),*),
            8 => $function::<8, $($more)?>($($argument),*),
            16 => $function::<16, $($more)?>($($argument),*),
            32 => $function::<32, $($more)?>($($argument),*),
            _ => $function::<64, $($more)?>($($argument),*),
        }
    };
}
pub(super) use by_piece;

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
