//! A frame in a buffer with room on either side.

use core::ops::Range;

use crate::Refusal;
use crate::short::{chunk_mut, move_to_end, move_to_start, rarely};
use crate::window::HeaderWindow;

/// A contiguous Ethernet frame that can grow and shrink in place.
///
/// Edits move the headers in front of them, not the payload, for as long as headroom lasts.
#[derive(Debug)]
pub struct Packet<'a> {
    buffer: &'a mut [u8],
    /// The frame always lies within the buffer. In 32 bits, the sum of these cannot wrap.
    start: u32,
    len: u32,
}

impl<'a> Packet<'a> {
    /// The `len` octets at `start` of `buffer`. A frame that lies outside the buffer, or outside its
    /// first 4 GiB, is empty.
    #[inline(always)]
    pub fn new(buffer: &'a mut [u8], start: usize, len: usize) -> Self {
        let usable = buffer.len().min(u32::MAX as usize);
        let buffer = &mut buffer[..usable];
        if start.checked_add(len).is_none_or(|end| end > usable) {
            rarely();
            return Self { buffer, start: 0, len: 0 };
        }
        Self { buffer, start: start as u32, len: len as u32 }
    }

    /// Where the frame starts in its buffer.
    #[inline(always)]
    pub fn start(&self) -> usize {
        self.start as usize
    }

    /// The frame's length.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// Whether the frame has no octets.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    fn range(&self) -> Range<usize> {
        self.start()..self.start() + self.len()
    }

    /// The frame.
    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        &self.buffer[self.range()]
    }

    /// The frame, for edits that keep its length.
    #[inline(always)]
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        let range = self.range();
        &mut self.buffer[range]
    }

    /// `N` octets of the buffer from the frame's start on, whatever the frame's length.
    #[inline(always)]
    pub fn window<const N: usize>(&mut self) -> Option<&mut [u8; N]> {
        let window = chunk_mut(self.buffer, self.start as usize);
        if window.is_none() {
            rarely();
        }
        window
    }

    /// Checks that the frame can grow by `growth` octets and stay within `max_len`.
    #[inline(always)]
    pub fn check_growth(&self, growth: usize, max_len: usize) -> Result<(), Refusal> {
        if self.len() + growth <= max_len && self.len() + growth <= self.buffer.len() {
            return Ok(());
        }
        rarely();
        Err(if self.len() + growth > max_len { Refusal::Mtu } else { Refusal::Buffer })
    }

    /// Makes a gap of `len` octets, with arbitrary content, at offset `at`.
    ///
    /// Does nothing unless [`check_growth`](Self::check_growth) would allow it.
    #[inline(always)]
    pub fn open(&mut self, at: usize, len: usize) {
        if at <= self.len() {
            self.open_gap(at, len);
        }
    }

    /// The same for an offset within the frame. Returns the frame up to the gap, and the gap.
    #[inline(always)]
    pub(crate) fn open_gap(&mut self, at: usize, len: usize) -> Option<(&mut [u8], &mut [u8])> {
        if len > self.start() {
            self.start = make_headroom(self.range(), self.buffer, len)?;
        }
        self.open_headroom(at, len)
    }

    /// The same, unless that takes more than the headroom.
    #[inline(always)]
    pub(crate) fn open_headroom(
        &mut self,
        at: usize,
        len: usize,
    ) -> Option<(&mut [u8], &mut [u8])> {
        let (at, len) = (at as u32 as usize, len as u32 as usize);
        let start = self.start().checked_sub(len)?;
        let moved = self.buffer.get_mut(start..start + at + len)?;
        move_to_start(moved, at);
        (self.start, self.len) = (start as u32, self.len + len as u32);
        Some(moved.split_at_mut(at))
    }

    /// Takes out the `len` octets at offset `at`, if the frame has them.
    #[inline(always)]
    pub fn close(&mut self, at: usize, len: usize) {
        if at.saturating_add(len) <= self.len() {
            self.close_gap(at, len);
        }
    }

    /// The same for octets within the frame. Returns the frame up to where they were.
    #[inline(always)]
    pub(crate) fn close_gap(&mut self, at: usize, len: usize) -> Option<&mut [u8]> {
        let (start, at, len) = (self.start(), at as u32 as usize, len as u32 as usize);
        let moved = self.buffer.get_mut(start..start + at + len)?;
        (self.start, self.len) = (self.start + len as u32, self.len - len as u32);
        move_to_end(moved, at);
        moved.get_mut(len..)
    }

    /// Moves the frame's start into the headroom, and returns the window from there on.
    #[inline(always)]
    pub(crate) fn push(&mut self, len: usize) -> Option<&mut HeaderWindow> {
        let start = self.start.checked_sub(len as u32)?;
        let window = chunk_mut(self.buffer, start as usize)?;
        (self.start, self.len) = (start, self.len + len as u32);
        Some(window)
    }

    /// Moves the frame's start past `len` of its octets, and returns the window that it had.
    #[inline(always)]
    pub(crate) fn pull(&mut self, len: usize) -> Option<&mut HeaderWindow> {
        let window = chunk_mut(self.buffer, self.start as usize)?;
        (self.start, self.len) = (self.start + len as u32, self.len - len as u32);
        Some(window)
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
fn make_headroom(frame: Range<usize>, buffer: &mut [u8], headroom: usize) -> Option<u32> {
    if headroom.saturating_add(frame.len()) > buffer.len() {
        return None;
    }
    buffer.copy_within(frame, headroom);
    Some(headroom as u32)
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
