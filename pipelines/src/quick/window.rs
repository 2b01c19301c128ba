//! Offsets and lengths of bounded types, which index a [`Window`] without checks.

use ioam_wire::bytes::{array, set_array};
use wide::u8x16;

use crate::{WINDOW, Window};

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

    #[inline(always)]
    pub fn compare(&self, octets: [u8; 16]) -> Agreement {
        Agreement((u8x16::new(octets) & self.mask).cmp_eq(self.value))
    }
}

/// The places in which the octets of one or more comparisons agree.
#[derive(Clone, Copy)]
pub(crate) struct Agreement(u8x16);

impl Agreement {
    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub fn is_complete(self) -> bool {
        self.0.move_mask() == 0xffff
    }
}

/// `N` octets, 4 to 64, in a form that the compiler keeps in registers.
#[derive(Clone, Copy)]
pub(super) struct Piece<const N: usize>(u64, [u8x16; 4]);

impl<const N: usize> Piece<N> {
    #[inline(always)]
    pub fn load(bytes: &[u8], at: usize) -> Self {
        let narrow = match N {
            4 => u32::from_ne_bytes(array(bytes, at)).into(),
            _ => u64::from_ne_bytes(array(bytes, at)),
        };
        // Without an operation on them, the compiler would copy from `bytes` at each store.
        let zero = std::hint::black_box(u8x16::ZERO);
        let wide = |index: usize| u8x16::new(array(bytes, at + 16 * index)) | zero;
        Self(narrow, [wide(0), wide(1), wide(2), wide(3)])
    }

    #[inline(always)]
    pub fn store(self, window: &mut Window, at: usize) {
        match N {
            4 => set_array(window, at, (self.0 as u32).to_ne_bytes()),
            8 => set_array(window, at, self.0.to_ne_bytes()),
            _ => (0..N / 16).for_each(|i| set_array(window, at + 16 * i, self.1[i].to_array())),
        }
    }
}
