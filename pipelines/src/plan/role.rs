//! What a node is to a namespace.

use ioam_wire::report::detail;

/// What a node is to a namespace, for packets from one port to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Both ports are outside the domain.
    #[default]
    Outside,
    /// The packet enters the domain.
    Encapsulate,
    /// The packet stays inside.
    Transit,
    /// The packet leaves the domain.
    Decapsulate,
}

impl Role {
    #[inline(always)]
    pub(crate) fn is_from_outside(self) -> bool {
        matches!(self, Self::Outside | Self::Encapsulate)
    }

    /// The report details that say where on its path an option is.
    #[inline(always)]
    pub(crate) fn details(self) -> u8 {
        match self {
            Self::Encapsulate => detail::FIRST,
            Self::Decapsulate => detail::LAST,
            Self::Outside | Self::Transit => 0,
        }
    }
}
