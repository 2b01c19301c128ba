//! The option types, by name.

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
        LegacyTrace = "trace_2016", "Trace in the 2016 format";
        LegacyPot = "pot_2016", "Proof of transit in the 2016 format";
        LegacyE2e = "e2e_2016", "Edge-to-edge in the 2016 format";
        Unknown = "unknown", "An IOAM Option-Type that this release does not know";
    }
}

impl Kind {
    /// Whether only the two ends of the path look at the option.
    #[inline]
    pub fn is_edge_to_edge(self) -> bool {
        matches!(self, Self::E2e | Self::LegacyE2e)
    }

    /// Whether the option is in the [2016 format](legacy).
    #[inline]
    pub fn is_legacy(self) -> bool {
        matches!(self, Self::LegacyTrace | Self::LegacyPot | Self::LegacyE2e)
    }

    /// Whether the option is a proof of transit.
    #[inline]
    pub fn is_pot(self) -> bool {
        matches!(self, Self::Pot | Self::LegacyPot)
    }

    /// Whether transit nodes write to the option.
    #[inline]
    pub fn changes_en_route(self) -> bool {
        !matches!(self, Self::E2e | Self::LegacyE2e | Self::Dex)
    }

    /// Whether the option grows at each node.
    #[inline]
    pub fn grows(self) -> bool {
        matches!(self, Self::Incremental | Self::ScalableIncremental)
    }
}
