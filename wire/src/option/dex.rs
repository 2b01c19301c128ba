//! Direct export (RFC 9326 §3.2).
//!
//! ```text
//! | Namespace-ID (16) | Flags (8) | Extension-Flags (8) |
//! | Trace-Type (24)               | Reserved (8)        |
//! | a word for each extension flag                      |
//! ```
//!
//! In an export, the node's entry follows the option.

use super::trace::{Field, TraceType};
use crate::Malformed;
use crate::bytes::{WORD, get8, get32, set8, set32};

/// Length of the header.
pub const HEADER_LEN: usize = 8;
/// The extension flag of the flow ID.
pub const FLOW_ID: u8 = 0x80;
/// The extension flag of the sequence number.
pub const SEQUENCE: u8 = 0x40;
const EXTENSIONS: usize = 3;

/// The header of a DEX option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dex {
    /// Which optional words follow.
    pub extensions: u8,
    /// What each node exports. The checksum complement and the reserved bit are cleared.
    pub trace_type: TraceType,
}

impl Dex {
    /// Reads and checks `body`.
    #[inline]
    pub fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let ignored = Field::ChecksumComplement.mask() | TraceType::RESERVED;
        let trace_type = TraceType(get32(body, WORD) >> 8 & !ignored);
        let this = Self { extensions: get8(body, EXTENSIONS), trace_type };
        if body.len() < this.body_len() { Err(Malformed::ShortOption) } else { Ok(this) }
    }

    /// Writes the header after the Namespace-ID.
    pub fn emit(&self, body: &mut [u8]) {
        set8(body, EXTENSIONS, self.extensions);
        set32(body, WORD, self.trace_type.0 << 8);
    }

    /// The option's length with its optional words.
    #[inline]
    pub fn body_len(&self) -> usize {
        HEADER_LEN + self.extensions.count_ones() as usize * WORD
    }

    /// The word of the extension `flag`.
    #[inline]
    pub fn word(&self, body: &[u8], flag: u8) -> Option<u32> {
        self.offset(flag).map(|at| get32(body, at))
    }

    /// Overwrites the word of the extension `flag`, if the option has it.
    #[inline]
    pub fn set_word(&self, body: &mut [u8], flag: u8, value: u32) {
        if let Some(at) = self.offset(flag) {
            set32(body, at, value);
        }
    }

    /// The offset of that word.
    #[doc(hidden)]
    #[inline]
    pub fn offset(&self, flag: u8) -> Option<usize> {
        let earlier = self.extensions & !(flag | flag.wrapping_sub(1));
        (self.extensions & flag != 0).then(|| HEADER_LEN + earlier.count_ones() as usize * WORD)
    }
}
