//! A captured frame, as it is read and written.

use std::time::Duration;

/// The longest frame that is read or written, in octets. It is libpcap's limit too.
pub const MAX_FRAME: usize = 256 * 1024;

/// One Ethernet frame of a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    /// When it was captured, since the Unix epoch; zero if the file does not say.
    pub timestamp: Duration,
    /// Its length on the wire, which exceeds that of `data` if the capture snapped it.
    pub original_len: usize,
    /// The captured octets, from the destination address on.
    pub data: &'a [u8],
}
