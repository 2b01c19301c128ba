//! The options of draft-brockners-inband-oam-data-01, and VPP's dialect of them.
//!
//! They have no Namespace-ID. Their body is the whole IPv6 option, whose type and length stand
//! where the Namespace-ID would, so [`pot`](super::pot) and [`e2e`](super::e2e) read them too.
//!
//! ```text
//! | Option Type | Opt Data Len | Trace type | Elements-left | slots, filled from the last |
//! ```

use crate::Malformed;
use crate::bytes::{WORD, get8, get32, set8, set32};

/// Length of the header of each option.
pub const HEADER_LEN: usize = 4;
/// The bit of the POT flags with which VPP names the odd profile.
pub const VPP_ODD: u8 = 0x01;
/// VPP's trace-type bit for a loopback reply, to which nodes add nothing.
pub const VPP_REPLY: u8 = 0x40;
/// The trace-type bit that VPP leaves out of the draft's type `0x07`.
pub const EGRESS: u8 = 0x04;
const VPP_FLAGS: u8 = 0x60;
const TYPE: usize = 2;
const LEFT: usize = 3;

crate::named! {
    /// The words of an entry, in order.
    pub enum Word {
        NodeId = "node_id", "Hop limit as received (8 bits) and node ID (24)";
        Interfaces = "interfaces", "Ingress and egress interface ID (16 bits each)";
        Timestamp = "timestamp", "The low 32 bits of Unix time, in a unit that the domain agrees on";
        AppData = "app_data", "The namespace's data";
    }
}

impl Word {
    /// Its bits in a trace type.
    #[inline(always)]
    pub const fn mask(self) -> u8 {
        [0x01, 0x06, 0x08, 0x10][self as usize]
    }
}

/// The header of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The trace type, with VPP's flags.
    pub trace_type: u8,
    /// Slots still free.
    pub left: usize,
}

impl Trace {
    /// Whether the draft defines this trace type, or VPP has it under another number.
    #[inline]
    pub fn is_defined(trace_type: u8) -> bool {
        matches!(trace_type & !VPP_FLAGS, 0x1f | 0x07 | 0x03 | 0x09 | 0x11 | 0x19)
    }

    /// Reads and checks `body`.
    #[inline]
    pub fn parse(body: &[u8]) -> Result<Self, Malformed> {
        let space = body.len().checked_sub(HEADER_LEN).ok_or(Malformed::ShortOption)?;
        let this = Self { trace_type: get8(body, TYPE), left: get8(body, LEFT).into() };
        if !Self::is_defined(this.trace_type) {
            Err(Malformed::TraceType)
        } else if !space.is_multiple_of(this.entry_len()) {
            Err(Malformed::Entries)
        } else if this.left * this.entry_len() > space {
            Err(Malformed::RemainingLen)
        } else {
            Ok(this)
        }
    }

    /// Writes the trace type and Elements-left.
    #[inline]
    pub fn emit(&self, body: &mut [u8]) {
        set8(body, TYPE, self.trace_type);
        set8(body, LEFT, self.left as u8);
    }

    /// The words that each entry has.
    #[inline]
    pub fn words(self) -> impl Iterator<Item = Word> {
        Word::ALL.into_iter().filter(move |word| self.trace_type & word.mask() != 0)
    }

    /// Octets of an entry.
    #[inline]
    pub fn entry_len(self) -> usize {
        self.words().count() * WORD
    }

    /// Fills the next free slot. Returns whether there was one.
    #[inline]
    pub fn push(mut self, body: &mut [u8], mut value: impl FnMut(Word) -> u32) -> bool {
        let Some(left) = self.left.checked_sub(1) else { return false };
        self.left = left;
        self.emit(body);
        for (index, word) in self.words().enumerate() {
            set32(body, HEADER_LEN + left * self.entry_len() + index * WORD, value(word));
        }
        true
    }

    /// The entries of `body`, which this header came from, in path order.
    pub fn entries(self, body: &[u8]) -> impl Iterator<Item = impl Iterator<Item = (Word, u32)>> {
        let filled = body.get(HEADER_LEN + self.left * self.entry_len()..).unwrap_or_default();
        filled.rchunks_exact(self.entry_len().max(WORD)).map(move |entry| {
            self.words().enumerate().map(move |(index, word)| (word, get32(entry, index * WORD)))
        })
    }
}
