//! Proof of transit, POT-Type 0 (RFC 9197 §4.5).
//!
//! ```text
//! | Namespace-ID (16) | POT-Type (8) | Flags (8) | PktID (64) | Cumulative (64) |
//! ```
//!
//! The [2016 format](super::legacy) differs only in its first two octets and its profile bit.

use core::ops::Range;

use crate::Malformed;
use crate::bytes::{WORD, get8, get64, set64};

/// Length of the option.
pub const LEN: usize = 20;
/// The offset of the flags.
pub const FLAGS: usize = 3;
/// The flag that selects the odd profile.
pub const ODD: u8 = 0x80;
/// Where Cumulative is.
pub const CUMULATIVE: Range<usize> = 12..LEN;
const POT_TYPE: usize = 2;
const RANDOM: usize = 4;

/// The content of a POT option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pot {
    /// Whether it names the odd profile.
    pub odd: bool,
    /// PktID, the packet's random number.
    pub random: u64,
    /// The sum of the shares so far.
    pub cumulative: u64,
}

impl Pot {
    /// Reads `body`. Gives `None` for another POT-Type, whose data has to be left alone.
    #[inline(always)]
    pub fn parse(body: &[u8], legacy: bool) -> Result<Option<Self>, Malformed> {
        if body.len() >= WORD && get8(body, POT_TYPE) != 0 {
            return Ok(None);
        } else if body.len() < LEN {
            return Err(Malformed::ShortOption);
        }
        let odd_bits = if legacy { ODD | super::legacy::VPP_ODD } else { ODD };
        Ok(Some(Self {
            odd: get8(body, FLAGS) & odd_bits != 0,
            random: get64(body, RANDOM),
            cumulative: get64(body, CUMULATIVE.start),
        }))
    }

    /// Writes back the two numbers.
    #[inline(always)]
    pub fn update(&self, body: &mut [u8]) {
        set64(body, RANDOM, self.random);
        set64(body, CUMULATIVE.start, self.cumulative);
    }
}
