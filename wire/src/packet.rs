//! A frame in a buffer with room on either side.

use crate::Refusal;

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
    #[inline]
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
    #[inline]
    pub fn open(&mut self, at: usize, len: usize) {
        if at > self.bytes().len() || self.len + len > self.buffer.len() {
            return;
        }
        let (start, end) = (self.start, self.start + self.len);
        let into_headroom = len.min(start);
        if into_headroom < len {
            self.buffer.copy_within(start + at..end, start + at + len - into_headroom);
        }
        self.start -= into_headroom;
        self.buffer.copy_within(start..start + at, self.start);
        self.len += len;
    }

    /// Takes out the `len` octets at offset `at`, if the frame has them.
    #[inline]
    pub fn close(&mut self, at: usize, len: usize) {
        if at + len <= self.bytes().len() {
            self.buffer.copy_within(self.start..self.start + at, self.start + len);
            self.start += len;
            self.len -= len;
        }
    }

    /// Opens a gap for a positive `delta` and closes one for a negative.
    #[inline]
    pub fn resize(&mut self, at: usize, delta: isize) {
        if delta > 0 {
            self.open(at, delta.unsigned_abs());
        } else if delta < 0 {
            self.close(at, delta.unsigned_abs());
        }
    }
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
