//! The edge-to-edge option (RFC 9197 §4.6).
//!
//! ```text
//! | Namespace-ID (16) | E2E-Type (16) | sequence number (64 or 32) | seconds | fraction |
//! ```

use crate::bytes::{WORD, get8, get16, get32, get64, set32, set64};
use crate::{Malformed, Timestamp};

/// Length of the header.
pub const HEADER_LEN: usize = 4;
/// The offset of the E2E-Type.
pub const TYPE: usize = 2;

/// The bits of an E2E-Type, which also say where each field is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct E2eType(pub u16);

/// A sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sequence {
    /// Its value.
    pub number: u64,
    /// Whether it has 64 bits rather than 32.
    pub wide: bool,
}

impl E2eType {
    /// A 64-bit sequence number.
    pub const SEQUENCE_WIDE: u16 = 0x8000;
    /// A 32-bit sequence number.
    pub const SEQUENCE: u16 = 0x4000;
    /// Seconds at entry to the domain.
    pub const SECONDS: u16 = 0x2000;
    /// The fraction of that time.
    pub const FRACTION: u16 = 0x1000;

    /// Reads the type of `body`, and checks that its fields are there.
    #[inline(always)]
    pub fn parse(body: &[u8], legacy: bool) -> Result<Self, Malformed> {
        let this = match legacy {
            true => Self::of_legacy(body)?,
            false => Self(get16(body, TYPE)),
        };
        if this.has(Self::SEQUENCE_WIDE) && this.has(Self::SEQUENCE) {
            Err(Malformed::E2eType)
        } else if body.len() < this.body_len() {
            Err(Malformed::ShortOption)
        } else {
            Ok(this)
        }
    }

    /// The type with the same fields as the 2016 option `body`. Only the length tells the draft's
    /// 64-bit sequence number from VPP's 32 bits.
    #[inline]
    fn of_legacy(body: &[u8]) -> Result<Self, Malformed> {
        match (get8(body, TYPE), body.len()) {
            (0, 8) => Ok(Self(Self::SEQUENCE)),
            (0, 12) => Ok(Self(Self::SEQUENCE_WIDE)),
            (_, ..8) => Err(Malformed::ShortOption),
            _ => Err(Malformed::E2eType),
        }
    }

    /// Whether `bit` is set.
    #[inline(always)]
    pub fn has(self, bit: u16) -> bool {
        self.0 & bit != 0
    }

    /// The length of an option of this type.
    #[inline(always)]
    pub fn body_len(self) -> usize {
        self.fraction_at() + usize::from(self.has(Self::FRACTION)) * WORD
    }

    #[inline(always)]
    fn seconds_at(self) -> usize {
        // The two top bits happen to count the sequence number's words.
        HEADER_LEN + usize::from(self.0 >> 14) * WORD
    }

    #[inline(always)]
    fn fraction_at(self) -> usize {
        self.seconds_at() + usize::from(self.has(Self::SECONDS)) * WORD
    }

    /// The sequence number in `body`.
    #[inline(always)]
    pub fn sequence(self, body: &[u8]) -> Option<Sequence> {
        if self.has(Self::SEQUENCE_WIDE) {
            return Some(Sequence { number: get64(body, HEADER_LEN), wide: true });
        }
        let short = || Sequence { number: get32(body, HEADER_LEN).into(), wide: false };
        self.has(Self::SEQUENCE).then(short)
    }

    /// The seconds in `body`; all ones if the sender had none.
    #[inline]
    pub fn seconds(self, body: &[u8]) -> Option<u32> {
        self.has(Self::SECONDS).then(|| get32(body, self.seconds_at()))
    }

    /// The fraction in `body`; all ones if the sender had none.
    #[inline]
    pub fn fraction(self, body: &[u8]) -> Option<u32> {
        self.has(Self::FRACTION).then(|| get32(body, self.fraction_at()))
    }

    /// The time of entry to the domain, if `body` has both its parts.
    #[inline]
    pub fn timestamp(self, body: &[u8]) -> Option<Timestamp> {
        let (seconds, fraction) = self.seconds(body).zip(self.fraction(body))?;
        (seconds != u32::MAX).then_some(Timestamp { seconds, fraction })
    }

    /// Writes the selected fields.
    #[inline(always)]
    pub fn write(self, body: &mut [u8], sequence: u64, time: impl Fn() -> Timestamp) {
        if self.has(Self::SEQUENCE_WIDE) {
            set64(body, HEADER_LEN, sequence);
        } else if self.has(Self::SEQUENCE) {
            set32(body, HEADER_LEN, sequence as u32);
        }
        if self.has(Self::SECONDS) {
            set32(body, self.seconds_at(), time().seconds);
        }
        if self.has(Self::FRACTION) {
            set32(body, self.fraction_at(), time().fraction);
        }
    }
}
