//! IOAM option types. Each works on a body: the option from its Namespace-ID on.

pub mod trace;

crate::named! {
    /// What an option is.
    pub enum Kind {
        Preallocated = "preallocated", "Pre-allocated trace (RFC 9197 §4.4)";
        Incremental = "incremental", "Incremental trace (RFC 9197 §4.4)";
        Pot = "pot", "Proof of transit (RFC 9197 §4.5)";
        E2e = "e2e", "Edge-to-edge (RFC 9197 §4.6)";
        Dex = "dex", "Direct export (RFC 9326)";
        ScalablePreallocated = "scalable_preallocated", "Pre-allocated scalable trace";
        ScalableIncremental = "scalable_incremental", "Incremental scalable trace";
        Unknown = "unknown", "An IOAM Option-Type that this release does not know";
    }
}

impl Kind {
    /// Whether only the two ends of the path look at the option.
    #[inline]
    pub fn is_edge_to_edge(self) -> bool {
        self == Self::E2e
    }

    /// Whether transit nodes write to the option.
    #[inline]
    pub fn changes_en_route(self) -> bool {
        !matches!(self, Self::E2e | Self::Dex)
    }

    /// Whether the option grows at each node.
    #[inline]
    pub fn grows(self) -> bool {
        matches!(self, Self::Incremental | Self::ScalableIncremental)
    }
}
