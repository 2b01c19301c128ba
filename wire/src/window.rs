//! A frame's headers at offsets that need no checks.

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
