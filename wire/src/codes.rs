//! Code points that no registry assigns.

use crate::option::Kind;

/// The unassigned code points in use. All nodes of a domain must agree on them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    /// IOAM Option-Type of the pre-allocated scalable trace.
    pub scalable_preallocated: u8,
    /// IOAM Option-Type of the incremental scalable trace.
    pub scalable_incremental: u8,
    /// The IPv4 option type.
    pub ipv4_option: u8,
    /// The extended special-purpose labels TBA1 to TBA4.
    pub mpls_labels: [u32; 4],
    /// An ordinary label to send in their place, and whether a flow word follows it.
    pub mpls_ordinary: Option<(u32, bool)>,
    /// The UDP port of VXLAN-GPE; 0 if no port means that.
    pub vxlan_gpe_port: u16,
    /// The Next Protocol of IOAM in VXLAN-GPE.
    pub vxlan_gpe_protocol: u8,
    /// The UDP port of Geneve; 0 if no port means that.
    pub geneve_port: u16,
    /// The Geneve option class.
    pub geneve_class: u16,
    /// The EtherType of IOAM in GRE and Geneve.
    pub ether_type: u16,
    /// The IPv6 option types of the 2016 trace, POT and E2E.
    pub legacy_types: [u8; 3],
    /// The namespace that 2016 options count as. Without one they are not looked for.
    pub legacy_namespace: Option<u16>,
}

impl Default for Codes {
    fn default() -> Self {
        Self {
            scalable_preallocated: 126,
            scalable_incremental: 127,
            ipv4_option: 94,
            mpls_labels: [240, 241, 242, 243],
            mpls_ordinary: None,
            vxlan_gpe_port: 4790,
            vxlan_gpe_protocol: 0x81,
            geneve_port: 6081,
            geneve_class: 0xff00,
            ether_type: 0x88b5,
            legacy_types: [59, 60, 29],
            legacy_namespace: None,
        }
    }
}

const LEGACY: [Kind; 3] = [Kind::LegacyTrace, Kind::LegacyPot, Kind::LegacyE2e];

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

    /// The kind and namespace of an IPv6 option type, if it stands for a 2016 option.
    #[inline]
    pub fn legacy(&self, ipv6_type: u8) -> Option<(Kind, u16)> {
        let namespace = self.legacy_namespace?;
        Some((LEGACY[self.legacy_types.iter().position(|&t| t == ipv6_type)?], namespace))
    }

    /// The IOAM Option-Type of `kind`; for a 2016 option, its IPv6 option type.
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
            Kind::LegacyTrace => self.legacy_types[0],
            Kind::LegacyPot => self.legacy_types[1],
            Kind::LegacyE2e => self.legacy_types[2],
            Kind::Unknown => u8::MAX,
        }
    }
}
