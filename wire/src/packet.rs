//! A frame in a buffer with room on either side.

use core::ops::Range;

use crate::Refusal;
use crate::short::{move_to_end, move_to_start, span_mut};

/// A contiguous Ethernet frame that can grow and shrink in place.
///
/// Edits move the headers in front of them, not the payload, for as long as headroom lasts.
#[derive(Debug)]
pub struct Packet<'a> {
    buffer: &'a mut [u8],
    start: usize,
    len: usize,
}

impl<'a> Packet<'a> {
    /// The `len` octets at `start` of `buffer`. A frame that lies outside the buffer is empty.
    #[inline(always)]
    pub fn new(buffer: &'a mut [u8], start: usize, len: usize) -> Self {
        Self { buffer, start, len }
    }

    /// Where the frame starts in its buffer.
    #[inline(always)]
    pub fn start(&self) -> usize {
        self.start
    }

    /// The frame's length.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether the frame has no octets.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The frame.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.get(self.start..self.start + self.len).unwrap_or_default()
    }

    /// The frame, for edits that keep its length.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.buffer.get_mut(self.start..self.start + self.len).unwrap_or_default()
    }

    /// `N` octets of the buffer from the frame's start on, whatever the frame's length.
    #[inline(always)]
    pub fn window<const N: usize>(&mut self) -> Option<&mut [u8; N]> {
        self.buffer.get_mut(self.start..self.start.wrapping_add(N))?.first_chunk_mut()
    }

    /// Checks that the frame can grow by `growth` octets and stay within `max_len`.
    #[inline(always)]
    pub fn check_growth(&self, growth: usize, max_len: usize) -> Result<(), Refusal> {
        if self.len + growth > max_len {
            Err(Refusal::Mtu)
        } else if self.len + growth > self.buffer.len() {
            Err(Refusal::Buffer)
        } else {
            Ok(())
        }
    }

    /// Makes a gap of `len` octets, with arbitrary content, at offset `at`.
    ///
    /// Does nothing unless [`check_growth`](Self::check_growth) would allow it.
    #[inline(always)]
    pub fn open(&mut self, at: usize, len: usize) {
        if self.buffer.get(self.start..self.start + self.len).is_some() && at <= self.len {
            self.open_gap(at, len);
        }
    }

    /// The same for an offset within the frame. Returns the frame up to the gap, and the gap.
    #[inline(always)]
    pub(crate) fn open_gap(&mut self, at: usize, len: usize) -> Option<(&mut [u8], &mut [u8])> {
        if len > self.start {
            self.start = make_headroom(self.buffer, self.start..self.start + self.len, len)?;
        }
        let start = self.start - len;
        let moved = span_mut(self.buffer, start, at + len)?;
        move_to_start(moved, at);
        (self.start, self.len) = (start, self.len + len);
        moved.split_at_mut_checked(at)
    }

    /// Takes out the `len` octets at offset `at`, if the frame has them.
    #[inline(always)]
    pub fn close(&mut self, at: usize, len: usize) {
        if let Some(moved) = self.bytes_mut().get_mut(..at + len) {
            move_to_end(moved, at);
            (self.start, self.len) = (self.start + len, self.len - len);
        }
    }

    /// Lets `edit` work on a copy of this view. A function that is not inlined then leaves the
    /// view itself in the caller's registers.
    #[doc(hidden)]
    #[inline(always)]
    pub fn lend<T>(&mut self, edit: impl FnOnce(&mut Packet<'_>) -> T) -> T {
        let mut lent = Packet::new(self.buffer, self.start, self.len);
        let result = edit(&mut lent);
        (self.start, self.len) = (lent.start, lent.len);
        result
    }

    /// Opens a gap for a positive `delta` and closes one for a negative.
    #[inline(always)]
    pub fn resize(&mut self, at: usize, delta: isize) {
        if delta > 0 {
            self.open(at, delta.unsigned_abs());
        } else if delta < 0 {
            self.close(at, delta.unsigned_abs());
        }
    }
}

/// Moves `frame` so that it starts at `headroom`, if it fits there.
#[cold]
fn make_headroom(buffer: &mut [u8], frame: Range<usize>, headroom: usize) -> Option<usize> {
    if headroom + frame.len() > buffer.len() {
        return None;
    }
    buffer.copy_within(frame, headroom);
    Some(headroom)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_past_the_headroom_moves_the_payload() {
        let mut buffer = *b"..headbody....";
        let mut packet = Packet::new(&mut buffer, 2, 8);
        assert_eq!(packet.check_growth(7, 100), Err(Refusal::Buffer));
        assert_eq!(packet.check_growth(6, 13), Err(Refusal::Mtu));
        packet.open(4, 6);
        packet.bytes_mut()[4..10].fill(b'-');
        assert_eq!(packet.bytes(), b"head------body");
        packet.close(4, 6);
        assert_eq!((packet.start(), packet.bytes()), (6, &b"headbody"[..]));
    }
}
