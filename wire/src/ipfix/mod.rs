//! IPFIX (RFC 7011): element numbers, a message builder and bounds-checked views.
//!
//! ```text
//! message   version 10 (2) | length (2) | export time (4) | sequence (4) | domain (4) | sets
//! set       ID (2) | length (2) | records | padding
//! template  ID (2) | field count (2) | [scope count (2)] | fields
//! field     element ID (2) | length (2) | [enterprise number (4)]
//! ```
//!
//! Nothing here keeps state: the caller remembers templates and counts records.

mod builder;
mod element;
mod message;
mod record;
mod template;
pub mod time;

#[cfg(test)]
mod tests;

use core::fmt;

pub use builder::{Full, MessageBuilder, RecordBuilder};
pub use element::{Element, IoamElement, iana};
pub use message::{Header, Message, Set};
pub use record::{Record, Records, unsigned};
pub use template::{Field, Template, Templates};

/// The port on which collectors listen unless told otherwise.
pub const DEFAULT_PORT: u16 = 4739;
/// The enterprise number that RFC 5612 reserves for documentation; a placeholder.
pub const DEFAULT_ENTERPRISE: u32 = 32473;
/// The length of a message header.
pub const HEADER_LEN: usize = 16;
/// The length of the longest message.
pub const MAX_MESSAGE_LEN: usize = u16::MAX as usize;
/// The lowest ID that a template, and so a data set, can have.
pub const FIRST_TEMPLATE_ID: u16 = 256;

const VERSION: u16 = 10;
const SET_HEADER_LEN: usize = 4;
const TEMPLATE_SET: u16 = 2;
const OPTIONS_TEMPLATE_SET: u16 = 3;
/// Set in an element ID that an enterprise number follows.
const ENTERPRISE_BIT: u16 = 0x8000;
/// The first octet of a three-octet length prefix.
const LONG_PREFIX: u8 = 0xff;

/// Why a message has to be discarded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Malformed {
    /// The version is not 10.
    Version,
    /// The message's length is less than its header, or more than there is.
    MessageLength,
    /// A set's length is less than its header, or reaches past the message.
    SetLength,
    /// A template reaches past its set.
    TemplateLength,
    /// A template's ID is below 256.
    TemplateId,
    /// An options template has no scope, or more scopes than fields.
    ScopeCount,
    /// A template's records would be zero octets long.
    EmptyRecords,
    /// A value reaches past its set.
    RecordLength,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Version => "the version is not 10",
            Self::MessageLength => "the message's length is wrong",
            Self::SetLength => "a set's length does not fit the message",
            Self::TemplateLength => "a template reaches past its set",
            Self::TemplateId => "a template's ID is below 256",
            Self::ScopeCount => "an options template has a wrong scope count",
            Self::EmptyRecords => "a template's records would be empty",
            Self::RecordLength => "a record reaches past its set",
        })
    }
}

impl core::error::Error for Malformed {}

/// Takes `N` octets off the front of `bytes`.
#[inline]
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (head, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*head)
}

#[inline]
fn take_u16(bytes: &mut &[u8]) -> Option<u16> {
    take(bytes).map(u16::from_be_bytes)
}

#[inline]
fn take_u32(bytes: &mut &[u8]) -> Option<u32> {
    take(bytes).map(u32::from_be_bytes)
}
