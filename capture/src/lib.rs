//! Reads and writes packet captures.
//!
//! [`Reader`] turns captures as people have them into Ethernet frames, and [`Writer`] writes
//! frames to pcap. Both stream, so a file of any size takes the memory of one frame.
//!
//! The formats are parsed here, because the parser has to tell a cut-off file from a damaged
//! one and must not refuse a capture over metadata that nothing reads.

mod error;
mod frame;
mod input;
mod link;
mod magic;
mod order;
mod pcap;
mod pcapng;
mod progress;
mod reader;
mod sniff;
mod writer;

pub use error::{Error, Fault};
pub use frame::{Frame, MAX_FRAME};
pub use input::Input;
pub use progress::Progress;
pub use reader::Reader;
pub use sniff::Format;
pub use writer::{Writer, ensure_distinct};
