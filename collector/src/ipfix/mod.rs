//! Reads IPFIX: messages from a file, records from messages, and IOAM from records.

mod datagram;
mod decoder;
mod file;
mod report;
#[cfg(test)]
mod tests;

pub use datagram::datagram;
pub use decoder::{Data, Decoder, Discard, Summary, Transport};
pub use file::MessageReader;
pub use report::{Report, Section};
