//! A frame's headers at offsets that need no checks.

use crate::bytes::{array, set_array};

/// A [`HeaderOffset`] is less than this.
pub const MAX_HEADERS: usize = 1024;
/// The length of a [`HeaderWindow`].
pub const HEADER_WINDOW: usize = MAX_HEADERS + 64;
/// A buffer from its frame's start on. It may run past the frame's end.
pub type HeaderWindow = [u8; HEADER_WINDOW];

/// An offset that the compiler can see to lie well within a [`HeaderWindow`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct HeaderOffset(u16);

impl HeaderOffset {
    /// `at`, if it is small enough.
    pub fn of(at: usize) -> Option<Self> {
        (at < MAX_HEADERS).then_some(Self(at as u16))
    }

    /// The offset.
    #[inline(always)]
    pub fn get(self) -> usize {
        usize::from(self.0) % MAX_HEADERS
    }
}

/// The lengths of headers that [`move_head`] takes: Ethernet with up to two tags and IPv6, among others.
pub(crate) const HEAD: core::ops::RangeInclusive<usize> = 32..=63;

/// A length within [`HEAD`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HeadLen(u8);

impl HeadLen {
    pub fn of(len: usize) -> Option<Self> {
        HEAD.contains(&len).then(|| Self((len - HEAD.start()) as u8))
    }

    #[inline(always)]
    pub fn get(self) -> usize {
        usize::from(self.0) % 32 + HEAD.start()
    }
}

/// Moves `len` octets of `window` in four pieces, which are all read before any is written.
#[inline(always)]
pub(crate) fn move_head(window: &mut HeaderWindow, from: usize, to: usize, len: HeadLen) {
    let places = [0, 16, len.get() - 32, len.get() - 16];
    let piece = |index: usize| u128::from_ne_bytes(array(window, from + places[index]));
    let pieces = [piece(0), piece(1), piece(2), piece(3)];
    for index in 0..4 {
        set_array(window, to + places[index], pieces[index].to_ne_bytes());
    }
}
