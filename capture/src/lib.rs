//! Reads and writes packet captures.
//!
//! [`Reader`] turns captures as people have them into Ethernet frames, and [`Writer`] writes
//! frames to pcap. Both stream, so a file of any size takes the memory of one frame.
//!
//! The formats are parsed here, because the parser has to tell a cut-off file from a damaged
//! one and must not refuse a capture over metadata that nothing reads.

mod error;
mod input;
mod link;
mod order;
mod pcap;
mod pcapng;
mod progress;
mod reader;
mod sniff;
mod writer;

use std::time::Duration;

pub use error::{Error, Fault};
pub use input::Input;
pub use progress::Progress;
pub use reader::Reader;
pub use sniff::Format;
pub use writer::{Writer, ensure_distinct};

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
