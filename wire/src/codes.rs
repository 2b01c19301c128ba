//! Code points that no registry assigns.

use crate::option::Kind;

/// The unassigned code points in use. All nodes of a domain must agree on them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    /// IOAM Option-Type of the pre-allocated scalable trace.
    pub scalable_preallocated: u8,
    /// IOAM Option-Type of the incremental scalable trace.
    pub scalable_incremental: u8,
}

impl Default for Codes {
    fn default() -> Self {
        Self { scalable_preallocated: 126, scalable_incremental: 127 }
    }
}

impl Codes {
    /// What an IOAM Option-Type stands for.
    #[inline]
    pub fn kind(&self, option_type: u8) -> Kind {
        match option_type {
            0 => Kind::Preallocated,
            1 => Kind::Incremental,
            2 => Kind::Pot,
            3 => Kind::E2e,
            4 => Kind::Dex,
            _ if option_type == self.scalable_preallocated => Kind::ScalablePreallocated,
            _ if option_type == self.scalable_incremental => Kind::ScalableIncremental,
            _ => Kind::Unknown,
        }
    }

    /// The IOAM Option-Type of `kind`.
    #[inline]
    pub fn option_type(&self, kind: Kind) -> u8 {
        match kind {
            Kind::Preallocated => 0,
            Kind::Incremental => 1,
            Kind::Pot => 2,
            Kind::E2e => 3,
            Kind::Dex => 4,
            Kind::ScalablePreallocated => self.scalable_preallocated,
            Kind::ScalableIncremental => self.scalable_incremental,
            Kind::Unknown => u8::MAX,
        }
    }
}
